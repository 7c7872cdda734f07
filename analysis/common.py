"""What the studies and benchmarks share."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import emu
from emu.algorithms.agent import Payload
from emu.preflight.case import Case
from emu.runs.agents import make_agents
from emu.store.gains import Delivered
from emu.store.sweep_statistics import PointResult

ROOT = Path(__file__).parents[1]


def unpack(commit: str) -> Path:
    """Return a folder under out/ with the files of a commit."""
    folder = ROOT / "out" / commit.replace("/", "-")
    if not folder.exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
        (folder / "emu-0.1.0.dist-info").mkdir()  # Release 0.1 looks itself up under its old name.
        (folder / "emu-0.1.0.dist-info/METADATA").write_text("Name: emu\nVersion: 0.1.0\n")
    return folder


def counted_sweep(
    source: str, changes: Mapping[str, object], drops: int, vary: Mapping[str, object] | None = None
) -> list[tuple[PointResult, list[dict[str, Any]]]]:
    """Sweep under counted compute, and return each point with the rows of its runs that are not idle."""
    scenario = emu.load_scenario(source, {"compute.model": "counted", **changes})
    with tempfile.TemporaryDirectory() as folder:
        points = emu.sweep(scenario, vary or {}, seeds=drops, db=f"{folder}/runs.db", trace="minimal").points
        rows = emu.query("SELECT * FROM runs WHERE verdict != 'idle'", db=f"{folder}/runs.db")
    return [(point, [row for row in rows if row["point_id"] == k]) for k, point in enumerate(points, 1)]


def median_of(runs: Sequence[Mapping[str, Any]], column: str) -> float:
    """A run without the figure counts as infinite."""
    values = [np.inf if run[column] is None else run[column] for run in runs]
    return float(np.percentile(values, 50, method="inverted_cdf"))


def delivered_of(point: PointResult, figure: str) -> Delivered:
    assert point.delivered
    return point.delivered[figure]


def x2_gain_of(found: Delivered) -> str:
    """With its 95 % interval."""
    assert found.x2_gain is not None and found.x2_gain_interval
    gain, low, high = (f"{100 * each:+z.1f} %" for each in (found.x2_gain, *found.x2_gain_interval))
    return f"{gain} ({low} to {high})"


def is_chosen(label: str) -> bool:
    """Tell whether a label holds one of the command line's words, if there are any."""
    return any(word in label for word in sys.argv[1:] or [""])


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def time_command(*arguments: str) -> float:
    """Return the seconds that one `emu` command takes, start-up included."""
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "emu", *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def agents_in_turn(changes: Mapping[str, object]) -> Iterator[emu.Agent]:
    """Run a consensus method on the paper's network without links, and yield each agent after each step."""
    agents = [own[0] for own in make_agents(Case.read(emu.load_scenario("paper", changes)))]
    inboxes: list[list[tuple[int, Payload]]] = [[] for _ in agents]
    while True:
        steps = [agent.step(inbox) for agent, inbox in zip(agents, inboxes, strict=True)]
        inboxes = [[] for _ in agents]
        for tp, step in enumerate(steps):
            for other, payload in step.sealed_messages():
                inboxes[other].append((tp, payload))
        yield from agents

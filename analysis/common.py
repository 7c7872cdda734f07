"""What the studies and benchmarks share."""

import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import emu
from emu.algorithms.protocol import Payload
from emu.preflight.case import Case
from emu.runs.agents import make_agents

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

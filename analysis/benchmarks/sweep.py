"""Benchmark sweeps: re-timing, two jobs, the parent's memory, and reading a large database.

python -m analysis.benchmarks.sweep
"""

import resource
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from itertools import count
from pathlib import Path
from statistics import median

import emu
from analysis.common import time_command

ONE, LATENCIES = "25us", "0us:475us:25us"


def compare_sweeps(folder: Path) -> None:
    """Time whole commands in turn, and take the median of the ratios, since the machine's speed drifts."""
    names = (f"{folder}/{n}.db" for n in count())

    def timed(latencies: str, seeds: int, jobs: int) -> float:
        grid = f"--vary=x2.latency={latencies}", f"--seeds={seeds}"
        return time_command("sweep", "paper", *grid, f"--jobs={jobs}", f"--db={next(names)}")

    def called(jobs: int) -> float:
        start = time.perf_counter()
        emu.sweep("paper", {"x2.latency": LATENCIES}, db=next(names), jobs=jobs)
        return time.perf_counter() - start

    def show(what: str, pairs: list[tuple[float, float]]) -> None:
        ratios, (slow, fast) = sorted(a / b for a, b in pairs), map(median, zip(*pairs, strict=True))
        print(f"{what}: {slow:.1f} s, {fast:.1f} s, ratio {median(ratios):.2f}", end=" ")
        print(f"({ratios[0]:.2f} to {ratios[-1]:.2f})")

    rows = [(timed(ONE, 20, 1), timed(LATENCIES, 20, 1), timed(LATENCIES, 20, 2)) for _ in range(9)]
    show("20 latencies against one", [(many, one) for one, many, _ in rows])
    show("1 job against 2, 20 drops", [(many, parallel) for _, many, parallel in rows])
    show(
        "1 job against 2, 100 drops", [(timed(LATENCIES, 100, 1), timed(LATENCIES, 100, 2)) for _ in range(3)]
    )
    called(1)  # Loads the libraries and kernels.
    show("1 job against 2, 20 drops, without start-up", [(called(1), called(2)) for _ in range(9)])
    start = time.process_time()
    called(2)
    print(f"The writing process spends {(time.process_time() - start) / 400 * 1e3:.1f} ms on a run")
    (row,) = emu.query("SELECT count(*) AS runs FROM runs", db=folder / "1.db")
    print(f"{row['runs']} runs, {(folder / '1.db').stat().st_size / row['runs'] / 1e3:.1f} kB each")


def parent_memory(database: Path) -> None:
    """Leaves 100,000 runs in the database."""
    peaks = {}

    def note(done: int, total: int) -> None:
        if done in (5_000, total):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            peaks[done] = peak / (2**20 if sys.platform == "darwin" else 2**10)

    vary = {"x2.latency": "0us:495us:5us"}
    scenario = emu.load_scenario("tiny", {"algorithm.max_rounds": 10})
    emu.sweep(scenario, vary, seeds=1000, db=database, name="large", jobs=2, progress=note)
    print(
        "Parent's peak memory: " + ", ".join(f"{mb:.0f} MB after {runs:,} runs" for runs, mb in peaks.items())
    )


def read_large(database: Path) -> None:
    with closing(sqlite3.connect(database)) as connection:
        print(
            f"On {connection.execute('SELECT count(*) FROM runs').fetchone()[0]:,} runs, start-up included:"
        )
    for command in (
        ["query", "SELECT 1"],
        ["runs"],
        ["sweeps"],
        ["sweeps", "large"],
        ["query", "SELECT * FROM point_summary"],
    ):
        seconds = median(time_command(*command, f"--db={database}") for _ in range(5))
        print(f"  emu {' '.join(command)}: {seconds:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        parent_memory(Path(name) / "large.db")  # First, since a higher peak before it would hide growth.
        read_large(Path(name) / "large.db")
        compare_sweeps(Path(name))

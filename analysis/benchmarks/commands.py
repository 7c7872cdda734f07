"""Time commands against another commit: compiling, starting, a long run, and a sweep.

    python -m analysis.benchmarks.commands COMMIT [WORD]

The two versions take turns, each with a cache of its own. Run it on an idle machine. With a WORD, only the
commands that hold it are timed.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from analysis.common import ROOT, unpack

LONG = "--set=compute.model=fixed --set=deadline.hold_rounds=5000 --set=algorithm.max_rounds=5000"
LATENCIES = "--vary=x2.latency=0us:475us:25us --jobs=1"
COMMANDS = {
    "Compiling dual": ("run tiny", 0),
    "Compiling columns": ("run realtime", 0),
    "Starting": ("run tiny", 9),
    "5,000 rounds on dedicated links": (f"run paper {LONG}", 5),
    "A sweep of 20 latencies": ("sweep latency --jobs=1", 3),
    "The same on umi": (f"sweep umi {LATENCIES}", 3),
    "The same on throughput": (f"sweep throughput {LATENCIES}", 3),
}
"""Each with how often it is timed once compiled; if never, its first time counts."""


def seconds(home: Path, command: str, cache: str) -> float:
    if command.startswith("sweep"):  # It would resume.
        Path(f"{cache}.db").unlink(missing_ok=True)
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "emu", *command.split(), f"--db={cache}.db"],
        cwd=home,
        env=os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        homes = {"there": unpack(sys.argv[1]), "here": ROOT}
        for name, (command, repeats) in COMMANDS.items():
            if not all(word in command for word in sys.argv[2:]):
                continue
            cache = "Compiling dual" if repeats else name
            times = [
                [seconds(home, command, f"{folder}/{cache} {side}") for side, home in homes.items()]
                for _ in range(repeats + 1)
            ]
            there, here = np.median(times[-repeats:], axis=0)
            print(f"{name}: {here:.2f} s against {there:.2f}, {here / there:.2f} of the time", flush=True)

"""Compare the measured compute of fresh `emu run` processes with that of runs in a warm process.

    python -m analysis.benchmarks.first_run [SCENARIO ...]

The two take turns, on one drop. Run it on an idle machine.
"""

import json
import os
import subprocess
import sys
from statistics import median
from tempfile import TemporaryDirectory

import emu

SCENARIOS = ("realtime", "umi", "throughput")
SEED, TURNS = 7000, 10


def fresh_ns(source: str, folder: str) -> int:
    arguments = ["run", source, f"--seed={SEED}", f"--db={folder}/runs.db", "--json"]
    return int(json.loads(subprocess.check_output([sys.executable, "-m", "emu", *arguments]))["compute_ns"])


def warm_ns(source: str) -> int:
    """Run twice and keep the second, which follows another run as those of a sweep do."""
    scenario = emu.load_scenario(source, {"seed": SEED})
    emu.run(scenario)
    return int(emu.run(scenario).figures()["compute_ns"])


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the command does.
    with TemporaryDirectory() as folder:
        for source in sys.argv[1:] or SCENARIOS:
            times = [(warm_ns(source), fresh_ns(source, folder)) for _ in range(TURNS)]
            warm, fresh = (median(own) / 1000 for own in zip(*times, strict=True))
            print(
                f"{source}: {fresh:.0f} us fresh and {warm:.0f} us warm, a ratio of {fresh / warm:.2f}",
                flush=True,
            )

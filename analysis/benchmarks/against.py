"""Compare the settling times of `columns` with those of another commit, on this machine.

    python -m analysis.benchmarks.against COMMIT

Each version has its own process, and they take each drop in turn, so that drift affects both alike. The
other commit is unpacked under out/. Run it on an idle machine.
"""

import json
import subprocess
import sys

import numpy as np

from analysis.common import ROOT, unpack

WORKER = """
import json, sys, emu
for line in sys.stdin:
    print(emu.run(emu.load_scenario("realtime", json.loads(line))).settled_ns or "inf", flush=True)
"""
REAL_POWERS = {
    "problem.max_power": "44dBm",
    "problem.noise": "-85dBm",
    "problem.leakage_limit": "-85dBm",
    "problem.alpha": 0,
}
CASES: dict[str, tuple[dict[str, object], int]] = {
    "The paper's channel": ({}, 200),
    "The same, with a coordinator": ({"algorithm.master": "coordinator"}, 100),
    "The same, 10 dB more gain": ({"problem.max_power": "10W", "problem.alpha": 2.5e-5}, 50),
    "The same, 37 TPs on 3nn": ({"network.tps": 37, "x2.topology": "3nn"}, 20),
    "UMi, 32 antennas": (
        REAL_POWERS | {"channel.file": str(ROOT / "tests/data/standard/umi-32-antennas.npy")},
        5,
    ),
}


def settling_ns(worker: subprocess.Popen[str], changes: dict[str, object]) -> float:
    assert worker.stdin
    assert worker.stdout
    print(json.dumps(changes), file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER], cwd=home, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        for home in (unpack(sys.argv[1]), ROOT)
    ]
    for name, (changes, drops) in CASES.items():
        times = [[settling_ns(each, changes | {"seed": k}) for each in workers] for k in range(drops + 1)]
        there, here = np.percentile(times[1:], [50, 90], axis=0, method="inverted_cdf").T / 1e3
        print(
            f"{name}: median {here[0]:,.0f} us against {there[0]:,.0f}, "
            f"{there[0] / here[0]:.2f} times as soon; "
            f"90th percentile {here[1]:,.0f} against {there[1]:,.0f}",
            flush=True,
        )
    for each in workers:
        each.communicate()

"""Measure `wmmse`, and set the throughput of every kind of design side by side.

    python -m analysis.studies.throughput

Prints Markdown rows. Compute is counted, so the machine may be busy.
"""

import tempfile
from types import SimpleNamespace as Run

import numpy as np

import emu

Changes = dict[str, object]
DESIGNS: dict[str, tuple[str, Changes]] = {
    "The paper's problem, by columns to 1 %": ("umi", {"algorithm.name": "columns", "deadline.gap": 0.01}),
    "sum-rate": ("throughput", {"problem.objective": "sum-rate"}),
    "sum-rate, 1 serving TP": ("throughput", {"problem.objective": "sum-rate", "problem.serving_tps": 1}),
    "fair": ("throughput", {}),
    "fair, 1 serving TP": ("throughput", {"problem.serving_tps": 1}),
}


def runs_of(source: str, changes: Changes, drops: int) -> list[Run]:
    with tempfile.TemporaryDirectory() as folder:
        emu.sweep(
            emu.load_scenario(source, changes | {"compute.model": "counted"}),
            {},
            seeds=drops,
            db=f"{folder}/runs.db",
            trace="minimal",
        )
        return [Run(**row) for row in emu.query("SELECT * FROM runs", db=f"{folder}/runs.db")]


def timing(label: str, runs: list[Run]) -> None:
    times = np.array([np.inf if run.settled_ns is None else run.settled_ns / 1e3 for run in runs])
    counts = " | ".join(str((times <= limit).sum()) for limit in (1e12, 1000, 500, 250))
    rounds = np.median([run.settled_round or np.inf for run in runs])
    print(f"| {label} | {len(runs)} | {counts} | {np.median(times):.0f} us | {rounds:.0f} |", flush=True)


def delivered(label: str, runs: list[Run], when: str) -> str:
    means = [
        np.mean([getattr(run, f"{when}{name}_bps_hz") for run in runs])
        for name in ("throughput", "geomean", "p5")
    ]
    shares = [run.deadline_gain_share for run in runs if run.deadline_gain_share is not None]
    share = f"{np.median(shares):.0%}" if shares and when == "deadline_" else ""
    return f"| {label} | {means[0]:.1f} | {means[1]:.2f} | {means[2]:.2f} | {share} |"


if __name__ == "__main__":
    print("| Case | Drops | Settle | In 1 ms | 0.5 ms | 0.25 ms | Median | Round |")
    rows = []
    for label, (source, changes) in DESIGNS.items():
        runs = runs_of(source, changes, 200)
        timing(label, runs)
        if label in ("sum-rate", "fair"):
            rows.append(delivered(f"Uncoordinated, {label}", runs, "baseline_"))
        rows.append(delivered(label, runs, "deadline_"))
    for objective in ("sum-rate", "fair"):
        chosen: Changes = {"problem.objective": objective}
        timing(
            f"{objective}, 18 subbands on 4 cores",
            runs_of("throughput", chosen | {"carrier.subbands": 18, "compute.cores": 4}, 200),
        )
        for model in ("uma", "paper"):
            timing(f"{objective}, {model}", runs_of("throughput", chosen | {"channel.model": model}, 40))
    for cores in (8, 18):
        timing(f"massive, {cores} cores", runs_of("massive", {"compute.cores": cores}, 5))
    print("\n| Design | Sum | Geometric mean | 5th percentile | Share of the gain |", *rows, sep="\n")

"""Measure `proximal` and `columns` on standard channels, and the schedules across latencies.

    python -m analysis.studies.standard_drops

Prints Markdown rows. Compute is counted, so the machine may be busy.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

import emu

DATA = Path(__file__).parents[2] / "tests" / "data" / "standard"
TIGHT = {"algorithm.name": "columns", "deadline.gap": 0.01, "deadline.leakage_excess": "0.01dB"}
Changes = dict[str, object]


def drawn(name: str, drops: int, changes: Changes) -> list[emu.Scenario]:
    return [emu.load_scenario(name, changes | {"seed": seed}) for seed in range(1, drops + 1)]


def sionnas(changes: Changes) -> list[emu.Scenario]:
    return [
        emu.load_scenario(
            name, changes | {"channel.file": DATA / f"{name}.npy", "channel.axes": f"{k},tp,ue,rx,tx"}
        )
        for name in ("umi", "uma")
        for k in range(12)
    ]


def report(label: str, scenarios: Iterable[emu.Scenario]) -> None:
    scenarios = [emu.load_scenario(each, {"compute.model": "counted"}) for each in scenarios]
    runs = [run for run in map(emu.run, scenarios) if run.verdict != "idle"]
    times = [np.inf if run.settled_ns is None else run.settled_ns / 1e6 for run in runs]
    median, late = np.percentile(times, [50, 90], method="inverted_cdf")
    rounds = np.percentile([run.settled_round or np.inf for run in runs], 50, method="inverted_cdf")
    fits = sum(run.verdict == "fits" for run in runs)
    print(
        f"| {label} | {len(runs)} | {np.isfinite(times).sum()} | {fits} "
        f"| {median:.2f}, {late:.2f} ms | {rounds:.0f} | {max(run.rounds for run in runs)} |",
        flush=True,
    )


if __name__ == "__main__":
    print("| Case | Drops | Settle | Fit | Median, 90th percentile | Median round | Most rounds run |")
    # With a hold that never ends, a run of columns is over only when its TPs have stopped.
    for method, changes in (("proximal", {}), ("columns", TIGHT | {"deadline.hold_rounds": 10**6})):
        report(f"{method}, umi", drawn("umi", 200, changes))
        report(f"{method}, uma", drawn("uma", 200, changes))
        report(f"{method}, Sionna's", sionnas(changes))
    alpha = emu.load_scenario("paper").problem.alpha
    for db in (0, 10, 20, 30):
        gain = 10 ** (db / 10)  # More gain is the same problem as more power with less alpha.
        louder = {
            "algorithm.name": "proximal",
            "problem.max_power": f"{gain}W",
            "problem.alpha": alpha / gain,
        }
        report(f"proximal, paper, {db} dB more gain", drawn("paper", 100, louder))
    lossy = {"x2.topology": "3nn", "algorithm.schedule": "bounded", "x2.loss": 0.02}
    report("proximal, umi, 3nn, bounded, 2 % loss", drawn("umi", 200, lossy))
    for schedule in ("bounded", "async"):
        for latency in ("25us", "500us", "2ms"):
            changes = {"algorithm.schedule": schedule, "x2.latency": latency}
            report(f"dual, paper, {schedule}, {latency}", drawn("paper", 100, changes))

"""Measure `proximal` and `columns` on standard channels, and the schedules of `dual` across latencies.

    python -m analysis.studies.standard_drops [proximal | columns | dual]

Prints Markdown rows. Compute is counted, so the machine may be busy.
"""

import numpy as np

import emu
from analysis.common import ROOT, counted_sweep, is_chosen, median_of, print_row
from emu.report.wording import duration

Changes = dict[str, object]
ALPHA = emu.load_scenario("paper").problem.alpha
# With a hold that never ends, a run of columns is over only when its TPs have stopped.
TIGHT: Changes = {
    "algorithm.name": "columns",
    "deadline.gap": 0.01,
    "deadline.leakage_excess": "0.01dB",
    "deadline.hold_rounds": 10**6,
}


def sionnas(name: str) -> Changes:
    return {"channel.file": ROOT / f"tests/data/standard/{name}.npy", "channel.axes": "drop,tp,ue,rx,tx"}


PROXIMAL: dict[str, tuple[str, Changes, int]] = {
    "`umi`": ("umi", {}, 100),
    "`uma`": ("uma", {}, 100),
    "Sionna's UMi": ("umi", sionnas("umi"), 12),
    "Sionna's UMa": ("uma", sionnas("uma"), 12),
    "The paper's channel": ("paper", {}, 100),
    # More gain is the same problem as more power with less alpha.
    "The same with 30 dB more gain": (
        "paper",
        {"problem.max_power": "1000W", "problem.alpha": ALPHA / 1000},
        100,
    ),
    "`umi` with 2 % loss": ("umi", {"x2.loss": 0.02}, 100),
    "`umi` on `3nn`": ("umi", {"x2.topology": "3nn"}, 100),
    "`umi` under `bounded`": ("umi", {"algorithm.schedule": "bounded"}, 100),
    "`umi` with 16 antennas": ("umi", {"network.tx_antennas": 16}, 20),
}


def proximal() -> None:
    print("| Case | Drops | Settle | Fit at 1 dB | At 0.21 dB | Median settling | Median leakage | Largest |")
    for label, (source, changes, drops) in PROXIMAL.items():
        changes = changes | {"algorithm.name": "proximal", "algorithm.max_rounds": 300}
        (loose, runs), (close, _) = counted_sweep(
            source, changes, drops, {"deadline.leakage_excess": "1dB,0.21dB"}
        )
        leakages = [run["deadline_worst_leakage_ratio"] for run in runs]
        times = f"{duration(loose.median_settled_ns)}, {duration(close.median_settled_ns)}"
        print_row(
            label,
            loose.drops,
            loose.fits + loose.misses,
            loose.fits,
            close.fits,
            times,
            f"{np.median(leakages):.2f}",
            f"{max(leakages):.2f}",
        )


def columns() -> None:
    print("| Channel | Drops | Settle | Fit | Median, 95th percentile | Median round | Most rounds run |")
    for name in ("umi", "uma"):
        for label, changes, drops in ((name, {}, 200), (f"Sionna's {name}", sionnas(name), 12)):
            ((point, runs),) = counted_sweep(name, TIGHT | changes, drops)
            times = f"{duration(point.median_settled_ns)}, {duration(point.p95_settled_ns)}"
            print_row(
                label,
                point.drops,
                point.fits + point.misses,
                point.fits,
                times,
                f"{median_of(runs, 'settled_round'):.0f}",
                max(run["rounds"] for run in runs),
            )


def dual() -> None:
    for schedule in ("bounded", "async"):
        points = counted_sweep(
            "paper", {"algorithm.schedule": schedule}, 100, {"x2.latency": "25us,500us,2ms"}
        )
        print_row(schedule, *(point.fits + point.misses for point, _ in points))


if __name__ == "__main__":
    for study in (proximal, columns, dual):
        if is_chosen(study.__name__):
            study()

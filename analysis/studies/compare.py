"""Compare all algorithms on the same drops of `umi`, and of `paper`, at the default tolerance.

    python -m analysis.studies.compare

Prints counted compute beside measured, so run it on an idle machine. readme.py makes the full tables.
"""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import emu
from analysis.common import delivered_of, median_of, print_row
from emu.report.wording import duration

METHODS: dict[str, dict[str, object]] = {
    "columns": {"algorithm.name": "columns", "algorithm.float_bits": 32},
    "proximal": {"algorithm.name": "proximal"},
    "central": {"algorithm.name": "central", "algorithm.stop_gap": 0.05},
    "tracking-admm": {"algorithm.name": "tracking-admm"},
    "dual (the paper)": {"algorithm.name": "dual"},
    "dual, equal budgets": {"algorithm.budgets": "equal"},
    "dual, oracle budgets": {"algorithm.budgets": "oracle"},
    "local": {"algorithm.name": "local"},
}
DRAWN = {
    "columns": "#0072B2",
    "proximal": "#CC79A7",
    "central": "#009E73",
    "tracking-admm": "#E69F00",
    "dual (the paper)": "#D55E00",
}
STUDIES = {
    "umi": ["columns", "proximal", "central", "dual (the paper)", "local"],
    "paper": list(METHODS),
}
TITLES = {"umi": "TR 38.901 UMi", "paper": "The paper's channel"}
BESIDE = [
    ("umi", "columns"),
    ("umi", "proximal"),
    ("umi", "central"),
    ("paper", "dual (the paper)"),
    ("throughput", "wmmse"),
]


class Result(NamedTuple):
    fits: int
    budget: str
    runs: list[dict[str, Any]]


def measure(source: str, name: str, drops: int, db: str) -> Result:
    """Print a Markdown row."""
    scenario = emu.load_scenario(source, METHODS[name] | {"compute.model": "counted"})
    (point,) = emu.sweep(scenario, {}, seeds=drops, db=db, name=name).points
    runs = emu.query("SELECT * FROM sweep_runs WHERE sweep = ? AND verdict != 'idle'", [name], db=db)
    budget = (
        emu.budget(scenario, seeds=drops).latency_budget_ns if point.p95_settled_ns and point.fits else None
    )

    def mean(column: str) -> float:
        return float(np.mean([run[column] for run in runs]))

    cells = [
        name,
        f"{point.fits}/{point.drops}",
        duration(point.median_settled_ns),
        f"{median_of(runs, 'settled_round'):.0f}" if point.median_settled_ns else "-",
        f"{median_of(runs, 'payload_bytes') / 1e3:,.0f}",
        f"{delivered_of(point, 'sum').bps_hz:.1f}",
        f"{median_of(runs, 'deadline_worst_leakage_ratio'):.2f}",
        f"{mean('unserved_ues'):.1f}",
        "none" if budget is None else duration(float(f"{budget:.2g}")),
    ]
    print_row(*cells)
    return Result(point.fits, cells[-1], runs)


def draw(studies: dict[str, dict[str, Result]], path: Path) -> None:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    panels = figure.subplots(1, len(studies), sharey=True)
    for axes, (source, results) in zip(panels, studies.items(), strict=True):
        for name in filter(results.__contains__, DRAWN):
            colour = DRAWN[name]
            times = sorted(
                run["settled_ns"] / 1e6 for run in results[name].runs if run["settled_ns"] is not None
            )
            shares = 100 * np.arange(len(times) + 1) / len(results[name].runs)
            axes.step(
                [1e-3, *times, 1e6],
                [*shares, shares[-1]],
                where="post",
                color=colour,
                label=name,
                linewidth=2,
            )
        axes.axvline(1, color="black", linestyle="--", linewidth=1, label="1 ms TTI")
        axes.set(xscale="log", xlim=(0.05, 100), ylim=(-2, 102), xlabel="Simulated time (ms)")
        axes.set_title(TITLES[source], fontsize=10)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("Drops settled (%)")
    figure.legend(
        *panels[-1].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False,
        columnspacing=1, handlelength=1.5,
    )  # fmt: skip
    figure.savefig(path, dpi=120)


if __name__ == "__main__":
    print("| Method | Scenario | Counted | Measured |")
    for source, name in BESIDE:
        with tempfile.TemporaryDirectory() as folder:
            scenario, vary = (
                emu.load_scenario(source, METHODS.get(name)),
                {"compute.model": "counted,measured"},
            )
            points = emu.sweep(
                scenario, vary, seeds=100, jobs=1, db=f"{folder}/runs.db", trace="minimal"
            ).points
        print(
            f"| {name} | {source} |",
            *(f"{each.fits}, {duration(each.median_settled_ns)} |" for each in points),
            flush=True,
        )

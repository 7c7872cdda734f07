"""The objective, the leakage and the fronthaul load of a run against simulated time."""

from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emu.arrays import Floats
from emu.report.figures import canvas
from emu.report.figures.canvas import Chart, Unit
from emu.report.views import Scores
from emu.report.wording import objective_text
from emu.store.summary import Summary

SLICES = 700
"""A longer trace keeps only its extremes and last value in each of this many slices of the time axis."""
LINEAR_SPAN = 5
"""Time is logarithmic once the axis is this many times longer than the TTI, or than the settling time."""
FLOOR_DB = -30


def convergence_chart(run: Summary, scores: Scores) -> Chart:
    reference = objective_text(run, run.reference_objective or 0)
    objective = f"The objective as a share of the central reference, {reference}"
    least, leakage = f"at least {100 * (1 - scores.gap):g}%", f"at most {scores.leakage_excess_db:+g} dB"
    if scores.worst_leakage_ratio is None:
        caption = (
            f"{objective}. The network is within tolerance while the curve is in the shaded band, {least}. "
            "The reference is a local optimum, so the objective can exceed it."
        )
    elif scores.worst_fronthaul_ratio is None:
        caption = (
            f"{objective}, and the worst leakage over its limit. The network is within tolerance while both "
            f"curves are in the shaded bands: {least} and {leakage}. "
            "The objective can exceed the reference only by leaking too much."
        )
    else:
        caption = (
            f"{objective}, the worst leakage over its limit, and the worst fronthaul load as a share of its "
            "capacity. The network is within tolerance while all three curves are in the shaded bands: "
            f"{least}, {leakage} and at most {100 * (1 + scores.gap):g}%. Under a fronthaul limit the "
            "reference is a local solution, so the objective can exceed it even within all limits."
        )
    return Chart("convergence", "Convergence", caption, partial(draw_convergence, run, scores))


def draw_convergence(run: Summary, scores: Scores) -> Figure:
    assert run.reference_objective
    load = scores.worst_fronthaul_ratio
    count = 1 + (scores.worst_leakage_ratio is not None) + (load is not None)
    figure = canvas.new_figure(canvas.COLUMN_INCHES, 1.3 + 1.1 * count)
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    upper, bottom = panels[0], panels[-1]
    end_ns = max(run.end_ns, run.tti_ns)
    unit = Unit.suiting(end_ns)
    first_ns = min(scores.time_ns[scores.time_ns > 0].min(initial=run.tti_ns), run.tti_ns)
    if end_ns > LINEAR_SPAN * min(run.tti_ns, run.settled_ns or run.tti_ns):
        bottom.set(xscale="log", xlim=(0.7 * first_ns / unit.factor, 1.15 * end_ns / unit.factor))
        canvas.tick_decades(bottom.xaxis)
    else:
        bottom.set_xlim(0, 1.03 * end_ns / unit.factor)
    bottom.set_xlabel(f"Simulated time ({unit.name})")
    times = np.append(scores.time_ns, end_ns) / unit.factor

    share, least = 100 * scores.objective / run.reference_objective, 100 * (1 - scores.gap)
    _staircase(upper, times, share)
    top = 1.08 * max(share.max(), 105)
    if top > 500 and share.min() >= 0:
        upper.set(yscale="log", ylim=(max(0.7 * min(share[share > 0].min(), least), 1), 1.2 * top))
        canvas.tick_decades(upper.yaxis)
    else:
        upper.set_ylim(1.08 * min(share.min(), 0), top)
    upper.set_ylabel("Objective\n(% of reference)")
    band = shade_tolerance(upper, 100, least, upper.get_ylim()[1])

    if scores.worst_leakage_ratio is not None:
        lower = panels[1]
        excess = 10 * np.log10(np.maximum(scores.worst_leakage_ratio, 1e-30))
        _staircase(lower, times, excess)
        shown = np.append(excess[excess > FLOOR_DB], [-2, scores.leakage_excess_db + 1])
        margin = 0.06 * np.ptp(shown)
        lower.set(ylim=(shown.min() - margin, shown.max() + margin), ylabel="Worst leakage\n(dB over limit)")
        shade_tolerance(lower, 0, lower.get_ylim()[0], scores.leakage_excess_db)

    if load is not None:
        most = 100 * (1 + scores.gap)
        _staircase(bottom, times, 100 * load)
        bottom.set(
            ylim=(0, 1.08 * max(100 * load.max(), most)), ylabel="Worst fronthaul load\n(% of capacity)"
        )
        shade_tolerance(bottom, 100, 0, most)

    entries: list[tuple[Artist, str]] = [(band, "Tolerance")]
    marks = (("TTI", run.tti_ns, canvas.TTI_LINE), ("Settled", run.settled_ns, canvas.SETTLED_LINE))
    for name, time_ns, look in marks:
        if time_ns is not None:
            lines = [axes.axvline(time_ns / unit.factor, **look) for axes in panels]
            entries.append((lines[0], f"{name}, {canvas.time_label(time_ns)}"))
    canvas.add_legend(figure, entries, 3)
    figure.align_ylabels()
    return figure


def extremes(positions: Floats, values: Floats) -> list[int]:
    """Return the rows that draw the same curve as all rows would. Positions ascend from 0 to 1."""
    if len(values) <= 3 * SLICES:
        return list(range(len(values)))
    edges = np.unique([0, *np.searchsorted(positions, np.linspace(0, 1, SLICES)), len(values)]).tolist()
    rows = {0}
    for start, stop in pairwise(edges):
        part = values[start:stop]
        rows |= {start + int(part.argmin()), start + int(part.argmax()), stop - 1}
    return sorted(rows)


def _staircase(axes: Axes, times: Floats, values: Floats) -> None:
    """Draw values that each hold until the next time; there is one time more than there are values."""
    left, right = axes.get_xlim()
    times, values = np.maximum(times, left), np.append(values, values[-1])
    logarithmic = axes.get_xscale() == "log"
    rows = extremes(np.log(times / left) / np.log(right / left) if logarithmic else times / right, values)
    axes.plot(times[rows], values[rows], drawstyle="steps-post", color=canvas.BLUE, zorder=3)


def shade_tolerance(axes: Axes, target: float, low: float, high: float) -> Artist:
    axes.axhline(target, color=canvas.GREY, linewidth=0.5)
    return axes.axhspan(low, high, color=canvas.GREEN, alpha=0.15, linewidth=0)

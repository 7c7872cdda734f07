"""Throughput beside the uncoordinated baseline: over the UEs of a run, and over a key of a sweep."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from emu.arrays import Floats
from emu.report.figures import canvas
from emu.report.figures.canvas import Chart
from emu.report.figures.curves import Curve, Part, lay_out_key, make_curve, shown_parts
from emu.report.figures.grid import Key
from emu.store.gains import Gain
from emu.store.tally import PointResult, Sweep

Pick = Callable[[PointResult], Gain | None]
SUM: Pick = attrgetter("throughput")
GEOMEAN: Pick = attrgetter("geomean")
DASHED: dict[str, Any] = {"linestyle": (0, (3, 2)), "linewidth": 0.9}
END: dict[str, Any] = {
    "marker": "X",
    "markersize": 7,
    "linestyle": "none",
    "markeredgecolor": "white",
    "zorder": 5,
}


def rates_chart(rates: Floats) -> Chart:
    """`rates` has a row for each UE: its throughput at the end, at the deadline, and under the baseline."""
    caption = "The UEs' throughputs, beside those with TPs that do not coordinate, on the same drop."
    return Chart("rates", "Throughput of the UEs", caption, partial(_draw_rates, rates))


def _draw_rates(rates: Floats) -> Figure:
    figure = canvas.new_figure(canvas.COLUMN_INCHES, 2.5)
    axes, entries = figure.subplots(), []
    looks: tuple[tuple[str, dict[str, Any]], ...] = (
        ("At the end", {"color": canvas.SKY, "linewidth": 2.6}),
        ("At the deadline", {"color": canvas.BLUE}),
        ("Uncoordinated", {"color": canvas.VERMILION, **DASHED}),
    )
    for values, (name, look) in zip(rates.T, looks, strict=True):
        if np.isnan(values).any():  # emu 0.2 could store such a baseline.
            continue
        shares = np.linspace(0, 100, len(values) + 1)
        (line,) = axes.plot([0, *np.sort(values)], shares, drawstyle="steps-post", **look)
        entries.append((line, name))
    axes.set(xlabel="Throughput of a UE (bit/s/Hz)", ylabel="UEs with no more (%)", ylim=(0, 102))
    axes.grid()
    canvas.add_legend(figure, entries, 3)
    return figure


def gain_chart(sweep: Sweep, keys: Sequence[Key]) -> Chart:
    parts, left_out = shown_parts(sweep, keys)
    caption = (
        "Mean throughput at the deadline, or over the TTIs of a series, and its gain over TPs that do not "
        "coordinate, on the same drops. Bars are 95% intervals. "
        "A cross marks where a gain ends, by interpolation."
    )
    return Chart("throughput", "Throughput and gain", caption + left_out, partial(_draw_gains, keys, parts))


def _draw_gains(keys: Sequence[Key], parts: Sequence[Part]) -> Figure:
    curves = [make_curve(keys[0], points, index, len(parts)) for index, (_, points) in enumerate(parts)]
    columns = [("Sum over the UEs", SUM)]
    if any(point.geomean and point.geomean.bps_hz for _, points in parts for point in points):
        columns.append(("Geometric mean of the UEs", GEOMEAN))
    figure = canvas.new_figure(canvas.PAGE_INCHES if len(columns) > 1 else canvas.COLUMN_INCHES, 4.0)
    panels = figure.subplots(2, len(columns), sharex=True, squeeze=False)
    ends = False
    for (upper, lower), (title, pick) in zip(panels.T, columns, strict=True):
        lay_out_key(lower, keys[0])
        upper.set(title=title, ylabel="Throughput (bit/s/Hz)")
        lower.set_ylabel("Gain over uncoordinated (%)")
        lower.axhline(0, color=canvas.INK, linewidth=0.6)
        for curve in curves:
            _draw_means(upper, curve, _field(curve, pick, "bps_hz"), _field(curve, pick, "interval"))
            marks = {"marker": "_"} if keys[0].numbers is None or len(curve.xs) == 1 else DASHED
            upper.plot(
                curve.xs,
                _field(curve, pick, "baseline_bps_hz"),
                **{"linestyle": "none", **marks},
                color=curve.look["color"],
            )
            gains = 100 * _field(curve, pick, "gain")
            _draw_means(lower, curve, gains, 100 * _field(curve, pick, "gain_interval"))
            if keys[0].numbers:
                ends |= _mark_ends(lower, curve, gains)
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], **curve.look), name or "Delivered")
        for curve, (name, _) in zip(curves, parts, strict=True)
    ]
    entries.append((Line2D([], [], color=canvas.GREY, **DASHED), "Uncoordinated"))
    entries += [(Line2D([], [], color=canvas.GREY, **END), "The gain ends")] * ends
    title = canvas.label(", ".join(key.name for key in keys[1:]), 60)
    canvas.add_legend(figure, entries, 2 * len(columns), title or None)
    figure.align_ylabels()
    return figure


def _field(curve: Curve, pick: Pick, name: str) -> Floats:
    """Return NaN, which breaks the line, where there is no value."""
    missing = (np.nan, np.nan) if name.endswith("interval") else np.nan
    found = [getattr(cell and pick(cell), name, None) for cell in curve.cells]
    return np.array([missing if value is None else value for value in found], float)


def _draw_means(axes: Axes, curve: Curve, means: Floats, intervals: Floats) -> None:
    axes.vlines(curve.xs, *intervals.T, color=curve.look["color"], linewidth=2, alpha=0.3)
    axes.plot(curve.xs, means, **curve.look)
    axes.grid(True, axis="y")


def _mark_ends(axes: Axes, curve: Curve, gains: Floats) -> bool:
    """Mark where the drawn line crosses zero. Return whether it does."""
    scale = axes.xaxis.get_transform()
    points = zip(scale.transform(curve.xs), gains, strict=True)
    crossings = [
        x + (to - x) * a / (a - b) for (x, a), (to, b) in pairwise(points) if a > 0 >= b or b > 0 >= a
    ]
    axes.plot(
        scale.inverted().transform(np.array(crossings)),
        [0] * len(crossings),
        color=curve.look["color"],
        **END,
    )
    return bool(crossings)

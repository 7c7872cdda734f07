"""A sweep's share of drops that fit, and its median settling time, over two keys."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from emu.report.figures import canvas
from emu.report.figures.canvas import Chart, Unit
from emu.report.figures.grid import Key, group, spread
from emu.store.tally import PointResult, Sweep

MAX_MAPS = 6
MAX_TICKS = 12
"""Cells of a larger grid are too small to hold their numbers."""

Cells = dict[tuple[int, int], float | str]
"""By column and row: a value, or the word that says why there is none."""


def heat_map_chart(sweep: Sweep, keys: Sequence[Key]) -> Chart:
    parts = group(sweep.points, keys[2:])
    shown = [parts[index] for index in spread(len(parts), MAX_MAPS)]
    caption = (
        "The share of drops that fit, and the median settling time. A grey cell has no value: its median "
        "drop never settled, or all its drops were idle. A blank cell has no runs."
    )
    if len(shown) < len(parts):
        caption += f" Only {len(shown)} of the {len(parts)} maps are drawn."
    return Chart("heat-map", "Heat map", caption, partial(draw_heat_maps, keys, shown))


def draw_heat_maps(keys: Sequence[Key], parts: Sequence[tuple[str, Sequence[PointResult]]]) -> Figure:
    across, up, *others = keys
    height = 0.9 + 0.2 * bool(others) + 0.22 * min(max(len(up.values), 4), MAX_TICKS)
    figure = canvas.new_figure(canvas.PAGE_INCHES, height * len(parts))
    panels = figure.subplots(len(parts), 2, squeeze=False, gridspec_kw={"wspace": 0.07})
    medians = [p.median_settled_ns for _, points in parts for p in points if p.median_settled_ns is not None]
    ttis = {point.tti_ns for _, points in parts for point in points}
    span = [*medians, *ttis]
    unit = Unit.suiting(max(span))
    low, high = min(span) / unit.factor, max(span) / unit.factor
    scale = LogNorm(low, high) if 0 < 10 * low < high else Normalize(0, high)
    for (left, right), (name, points) in zip(panels, parts, strict=True):
        shares: Cells = {}
        times: Cells = {}
        for point in points:
            cell, median = (across.index(point), up.index(point)), point.median_settled_ns
            shares[cell] = "idle" if point.fit_share is None else round(100 * point.fit_share, 1)
            times[cell] = median / unit.factor if median is not None else "never" if point.drops else "idle"
        mesh = _draw_cells(left, across, up, shares, Normalize(0, 100), "viridis")
        figure.colorbar(mesh, label="Drops that fit (%)", aspect=14, pad=0.03)
        mesh = _draw_cells(right, across, up, times, scale, "viridis_r")
        bar = figure.colorbar(mesh, label=f"Median settling ({unit.name})", aspect=14, pad=0.03)
        if isinstance(scale, LogNorm):
            canvas.tick_decades(bar.ax.yaxis)
        if len(ttis) == 1:
            bar.ax.axhline(min(ttis) / unit.factor, color=canvas.VERMILION, linewidth=1.5, clip_on=False)
            right.set_title(
                f"TTI: {canvas.time_label(min(ttis))}", loc="right", size=7, color=canvas.VERMILION
            )
        if others:
            left.set_title(canvas.label(f"{', '.join(key.name for key in others)} = {name}", 52), loc="left")
    return figure


def _draw_cells(axes: Axes, across: Key, up: Key, cells: Cells, scale: Normalize, colours: str) -> QuadMesh:
    values, blanks = np.full((2, len(up.values), len(across.values)), np.nan)
    for (column, row), value in cells.items():
        if isinstance(value, str):
            blanks[row, column] = 0.2
        else:
            values[row, column] = value
    small = max(values.shape) <= MAX_TICKS
    xs, ys = np.arange(len(across.values) + 1) - 0.5, np.arange(len(up.values) + 1) - 0.5
    look: dict[str, Any] = {"edgecolors": "white", "linewidth": 0.5} if small else {"rasterized": True}
    axes.pcolormesh(xs, ys, blanks, cmap="Greys", vmin=0, vmax=1, **look)
    mesh = axes.pcolormesh(xs, ys, values, norm=scale, cmap=colours, **look)
    if small:
        size = min(7, 52 / len(across.values))
        for (column, row), value in cells.items():
            dark = not isinstance(value, str) and np.dot(mesh.cmap(scale(value)), (0.3, 0.59, 0.11, 0)) < 0.5
            text = value if isinstance(value, str) else f"{value:.3g}"
            axes.text(
                column, row, text, ha="center", va="center", size=size, color="w" if dark else canvas.INK
            )
    for axis, key in ((axes.xaxis, across), (axes.yaxis, up)):
        places = range(0, len(key.values), -(-len(key.values) // MAX_TICKS))
        ticks = [key.ticks[place] for place in places]
        axis.set_ticks(places, ticks)
        axis.set_label_text(key.title)
        if key is across and len(ticks) * max(map(len, ticks)) > 36:
            axis.set_ticklabels(ticks, rotation=40, ha="right", rotation_mode="anchor")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return mesh

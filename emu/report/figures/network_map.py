"""The TPs, their X2 links, the UEs and who serves them, seen from above."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from emu.arrays import Floats
from emu.report.figures import canvas
from emu.report.figures.canvas import Chart, Entries
from emu.report.views import Layout

MAX_NUMBERED_TPS = 100
MAX_VECTOR_LINKS = 1000


def map_chart(layout: Layout) -> Chart:
    if layout.ues is None:
        caption = (
            "The X2 graph. The channel came from a file, which gives no positions: "
            "the UEs are left out, and unless network.sites places them the TPs are on a nominal grid."
        )
    else:
        caption = "The TPs in their cells, the X2 links between them, and the UEs of this drop."
    if len(layout.links) > len(layout.sites):
        caption += f" Of the {len(layout.links):,} X2 links, those that lie in line overlap."
    if layout.ues is not None and layout.serving is not None:
        unserved = len(layout.ues) - len({ue for _, ue in layout.serving})
        caption += (
            " Serving links are those of the precoders at the end of the run, which leave "
            f"{unserved:,} of {len(layout.ues):,} UEs unserved."
        )
    return Chart("map", "Network", caption, partial(draw_map, layout))


def draw_map(layout: Layout) -> Figure:
    figure = canvas.new_figure(canvas.COLUMN_INCHES, 3.5)
    axes = figure.subplots()
    _cells(axes, layout)
    layout = replace(layout, sites=_fanned_out(layout))
    entries = [entry for layer in LAYERS for entry in layer(axes, layout)]
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.margins(0.1 if layout.ues is None else 0.03)
    axes.set_aspect("equal", adjustable="datalim")
    if layout.ues is None:
        axes.set_axis_off()
    canvas.add_legend(figure, entries, 3 if len(entries) > 4 else 4)
    return figure


def _fanned_out(layout: Layout) -> Floats:
    """Move the TPs of one mast apart, each the way that it faces."""
    if layout.sectors == 1:
        return layout.sites
    bearings = np.radians(30 + 360 / layout.sectors * np.arange(len(layout.sites)))
    apart = max(0.3 * layout.sector_radius, 0.2 * np.ptp(layout.sites, axis=0).max() / np.sqrt(len(bearings)))
    return np.asarray(layout.sites + apart * np.column_stack([np.cos(bearings), np.sin(bearings)]))


def _cells(axes: Axes, layout: Layout) -> None:
    if layout.ues is not None:
        angles = np.pi / 6 + np.pi / 3 * np.arange(6)
        corners = layout.sector_radius * np.column_stack([np.cos(angles), np.sin(angles)])
        cells = [site + corners for site in layout.sites[:: layout.sectors]]
        axes.add_collection(PolyCollection(cells, facecolor="#F6F6F6", edgecolor="#C8C8C8", linewidth=0.5))


def _links(axes: Axes, layout: Layout) -> Entries:
    if count := len(layout.links):
        lines = LineCollection(list(layout.sites[np.array(layout.links)]), color=canvas.BLUE)
        lines.set(linewidth=0.8 if count < 200 else 0.3, alpha=float(np.clip(150 / count, 0.03, 0.7)))
        lines.set_rasterized(count > MAX_VECTOR_LINKS)
        axes.add_collection(lines)
        yield Line2D([], [], color=canvas.BLUE, linewidth=0.8), "X2 link"


def _serving(axes: Axes, layout: Layout) -> Entries:
    if layout.ues is not None and layout.serving:
        ends = [np.array([layout.sites[tp], layout.ues[ue]]) for tp, ue in layout.serving]
        width = float(np.clip(10 / np.sqrt(len(layout.ues)), 0.4, 1.4))
        lines = LineCollection(ends, color=canvas.VERMILION, linewidth=width, zorder=2.5)
        lines.set_rasterized(len(ends) > MAX_VECTOR_LINKS)
        axes.add_collection(lines)
        yield Line2D([], [], color=canvas.VERMILION, linewidth=1.4), "Serving link"


def _tps(axes: Axes, layout: Layout) -> Entries:
    size = float(np.clip(55 / np.sqrt(len(layout.sites)), 2.5, 12))
    axes.plot(*layout.sites.T, "o", color=canvas.INK, markersize=size, zorder=4)
    if len(layout.sites) <= MAX_NUMBERED_TPS:
        for tp, (x, y) in enumerate(layout.sites):
            axes.text(
                x, y, str(tp), color="white", size=0.62 * size, ha="center", va="center_baseline", zorder=5
            )
    yield Line2D([], [], marker="o", linestyle="none", color=canvas.INK, markersize=6), "TP"


def _ues(axes: Axes, layout: Layout) -> Entries:
    if layout.ues is None:
        return
    size = float(np.clip(35 / np.sqrt(len(layout.ues)), 1.2, 5))
    filled = {"color": canvas.VERMILION, "mew": 0}
    hollow = {"color": canvas.GREY, "mfc": "white", "mew": size / 7}
    groups: list[tuple[str, Floats, Mapping[str, Any]]] = [("UE", layout.ues, filled)]
    if layout.serving is not None:
        served = np.isin(np.arange(len(layout.ues)), [ue for _, ue in layout.serving])
        groups = [("Served UE", layout.ues[served], filled), ("Unserved UE", layout.ues[~served], hollow)]
    for name, places, look in groups:
        if len(places):
            (dots,) = axes.plot(*places.T, "^", markersize=size, zorder=3, **look)
            yield dots, name


LAYERS = (_links, _serving, _tps, _ues)

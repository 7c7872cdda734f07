"""The objective and the leakage at the end of each TTI of a series."""

from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emu.arrays import Floats
from emu.report.conditions import allowance_sentence
from emu.report.figures import canvas
from emu.report.figures.canvas import Chart
from emu.report.figures.convergence import FLOOR_DB, extremes, shade_tolerance
from emu.report.views import TtiScores
from emu.store.conditions import Conditions


def series_chart(scores: TtiScores, conditions: Conditions) -> Chart:
    caption = "The outputs at the end of each TTI, scored at the samples of that TTI's channel."
    if conditions.reference_period:
        caption += f" A judged TTI fits if it is in the green area. {allowance_sentence([conditions])}"
    return Chart("series", "The series", caption, partial(draw_series, scores, conditions))


def draw_series(scores: TtiScores, conditions: Conditions) -> Figure:
    allowed_db, ttis = conditions.leakage_excess_db, np.arange(len(scores.objective), dtype=float)
    count = 1 if allowed_db is None else 2
    figure = canvas.new_figure(canvas.COLUMN_INCHES, 1.3 + 1.1 * count)
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    upper, entries = panels[0], list[tuple[Artist, str]]()
    if (judged := scores.reference_objective > 0).any():
        share = 100 * scores.objective[judged] / scores.reference_objective[judged]
        _plot(upper, ttis[judged], share)
        upper.set(
            ylabel="Objective\n(% of reference)",
            ylim=(min(1.08 * share.min(), 0), 1.08 * max(share.max(), 105)),
        )
        entries.append(
            (shade_tolerance(upper, 100, 100 * (1 - conditions.gap), upper.get_ylim()[1]), "Tolerance")
        )
    else:
        _plot(upper, ttis, scores.objective)
        upper.set_ylabel(f"Objective ({'bit/s/Hz' if allowed_db is None else 'W'})")
        upper.update_datalim([(0, 0)])
    if allowed_db is not None:
        excess = 10 * np.log10(np.maximum(scores.worst_leakage_ratio, 1e-30))
        _plot(panels[1], ttis, excess)
        shown = np.append(excess[excess > FLOOR_DB], [-2, allowed_db + 1])
        low, high = shown.min() - 0.06 * np.ptp(shown), shown.max() + 0.06 * np.ptp(shown)
        panels[1].set(ylim=(low, high), ylabel="Worst leakage\n(dB over limit)")
        entries = [(shade_tolerance(panels[1], 0, low, allowed_db), "Tolerance")]
    if conditions.warm_up:
        spans = [axes.axvspan(-0.5, conditions.warm_up - 0.5, color=canvas.PALE, zorder=0) for axes in panels]
        entries.append((spans[0], "Warm-up, not counted"))
    panels[-1].set(xlabel="TTI", xlim=(-0.5, len(ttis) - 0.5))
    panels[-1].xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if entries:
        canvas.add_legend(figure, entries, 2)
    figure.align_ylabels()
    return figure


def _plot(axes: Axes, ttis: Floats, values: Floats) -> None:
    rows = extremes(ttis / max(ttis[-1], 1), values)
    axes.plot(
        ttis[rows], values[rows], color=canvas.BLUE, marker="o" if len(ttis) <= 60 else "", markersize=2.5
    )

"""What a report says, and in which order."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from emu.errors import counted
from emu.report import wording
from emu.report.figures.canvas import Chart
from emu.report.figures.convergence import convergence_chart
from emu.report.figures.curves import curves_chart
from emu.report.figures.grid import varied_keys
from emu.report.figures.heat_map import heat_map_chart
from emu.report.figures.network_map import map_chart
from emu.report.figures.throughput import gain_chart, rates_chart
from emu.report.figures.timeline import timeline_chart
from emu.report.figures.transport_map import transport_chart
from emu.report.levels import in_levels
from emu.report.settings import toml_value
from emu.report.views import RunView, SweepView
from emu.report.wording import duration
from emu.store.record import Host
from emu.store.summary import VERDICTS
from emu.store.tally import Sweep


class Table(NamedTuple):
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True, kw_only=True)
class Document:
    stem: str
    """Begins the names of figure files, so it holds nothing that a user typed."""
    title: str
    subtitle: str
    verdict: str | None
    headline: str
    notes: Sequence[str]
    tables: Sequence[Table]
    facts: Sequence[str]
    charts: Sequence[Chart]
    """The main figure comes first."""
    settings: Mapping[str, str]
    hosts: Sequence[str]


def run_document(view: RunView) -> Document:
    run, tables, facts, charts = view.summary, [], [], []
    if run.verdict not in ("failed", "idle"):
        goal = "the last output" if run.settled_ns is None else "settling"
        tables = [
            Table(("", "At the deadline", f"At the end ({duration(run.end_ns)})"), wording.score_rows(run)),
            *([Table(*rates)] if (rates := wording.throughput_table(run)) else []),
            Table((f"Critical path to {goal}", "Time", "Share"), wording.path_rows(run)),
        ]
        facts = [
            wording.precoder_line(run),
            wording.traffic_line(run),
            wording.clock_line(run),
            *filter(None, [wording.bottleneck_line(run), wording.gain_line(run), wording.series_line(run)]),
        ]
    if view.scores:
        charts.append(convergence_chart(run, view.scores))
    if view.timeline:
        charts.append(timeline_chart(run, view.timeline))
    if view.ports:
        charts.append(transport_chart(run, view.ports))
    return Document(
        stem=f"run-{run.run_id}",
        title=f"Run {run.run_id}",
        subtitle=wording.setting_line(run),
        verdict=run.verdict,
        headline=wording.verdict_sentence(run),
        notes=view.notes,
        tables=tables,
        facts=facts,
        charts=[*charts, map_chart(view.layout), *([] if view.rates is None else [rates_chart(view.rates)])],
        settings=_as_toml({"seed": run.seed, **view.settings}),
        hosts=[_host_line(view.host)],
    )


def sweep_document(view: SweepView) -> Document:
    sweep, charts = in_levels(view.sweep), []
    keys = varied_keys(sweep)
    if any(point.drops for point in sweep.points):
        charts.append(curves_chart(sweep, keys))
        if len(keys) > 1:
            charts.append(heat_map_chart(sweep, keys))
        if any(point.throughput for point in sweep.points):
            first = "problem.leakage_limit" not in view.settings  # Otherwise throughput is not the aim.
            charts.insert(0 if first else len(charts), gain_chart(sweep, keys))
    counts = Counter({name: sum(getattr(point, name) for point in sweep.points) for name in VERDICTS})
    verdicts = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
    return Document(
        stem=f"sweep-{sweep.sweep_id}",
        title=f"Sweep {sweep.name}",
        subtitle=f"{counted(counts.total(), 'run', grouped=True)} "
        f"at {counted(len(sweep.points), 'point', grouped=True)}",
        verdict=None,
        headline=_sweep_sentence(sweep),
        notes=wording.sweep_caveats(sweep),
        tables=[Table(*wording.sweep_rows(sweep))],
        facts=[f"Verdicts: {verdicts}."],
        charts=charts,
        settings=_as_toml(view.settings),
        hosts=[_host_line(host) for host in view.hosts],
    )


def _sweep_sentence(sweep: Sweep) -> str:
    points = [point for point in sweep.points if point.drops]
    if not points:
        later = any(point.tti_fit_share is not None for point in sweep.points)
        return "The first TTI of every drop is idle, but later ones are not." if later else wording.ALL_IDLE
    ttis = {point.tti_ns for point in points}
    tti = f"the {duration(min(ttis))} TTI" if len(ttis) == 1 else "the TTI"
    fits, drops = sum(point.fits for point in points), sum(point.drops for point in points)
    sentence = f"{fits:,} of {counted(drops, 'run', grouped=True)} {'fits' if fits == 1 else 'fit'} {tti}."
    if len(points) > 1 and 0 < fits < drops:
        every, none = sum(p.fits == p.drops for p in points), sum(p.fits == 0 for p in points)
        sentence += f" All drops fit at {every:,} of the {len(points):,} points, and none at {none:,}."
    return sentence


def _as_toml(settings: Mapping[str, Any]) -> dict[str, str]:
    return {key: toml_value(value) for key, value in settings.items()}


def _host_line(host: Host) -> str:
    versions = ", ".join(f"{name} {number}" for name, number in json.loads(host.versions).items())
    return f"Run on {host.cpu} ({host.platform}) with {versions}."

"""Gathering what the report of a run shows, from the database or by replay."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import Connection, or_, select

from emu.arrays import Floats
from emu.errors import InputError, describe
from emu.network.events import decode
from emu.network.history import KINDS, NEVER, Table
from emu.preflight.case import Case
from emu.report.settings import shown_settings
from emu.report.terminal.console import duration
from emu.report.views import Layout, Message, Port, RunView, Scores, Step, Timeline, Window
from emu.scenario.faults import Fault
from emu.store import schema
from emu.store.connection import Location, reading
from emu.store.read import read_host, read_setup, read_step_times, read_summary
from emu.store.record import Arrays
from emu.store.summary import Summary

if TYPE_CHECKING:
    from emu.runs.result import Outcome

DEFAULT_ROUNDS = 5
MAX_MESSAGES = 1200

FindMessages = Callable[[Window, int | None], list[Message]]
"""Gives the messages that overlap a window, of all TPs or of one, up to one more than can be drawn."""


def load_run_view(run_id: int, db: Location, window: Window | None = None) -> RunView:
    with reading(db) as connection:
        run, run_id = read_summary(connection, run_id), int(run_id)
        setup = read_setup(connection, run_id)
        host, case = read_host(connection, run_id), Case.restore(setup, run.seed)
        emulated = run.verdict not in ("idle", "failed")
        if emulated and window and window.start_ns >= max(run.end_ns, 1):
            raise InputError(
                f"the window starts at {duration(window.start_ns)}, but run {run_id} ends at "
                f"{duration(run.end_ns)}; choose an earlier --window"
            )
        scores = _scores(case, _stored_trace(connection, run_id)) if emulated else None
        serving, rates = (
            _stored_serving(connection, run),
            _stored_rates(connection, run_id) if emulated else None,
        )
        steps, faults = _stored_steps(connection, run_id), list(map(case.wiring.locate, case.scenario.faults))
        table = schema.ports.c
        query = select(*(table[name] for name in Port._fields)).where(table.run_id == run_id)
        ports = [Port(*row) for row in connection.execute(query)]
        find: FindMessages = partial(_stored_messages, connection, run)
        times = schema.step_times.c
        if emulated and (events := connection.scalar(select(times.events).where(times.run_id == run_id))):
            events = decode(
                Arrays.unpack(events).by_name["events"], read_step_times(connection, run_id, run.tps)
            )
            steps, find = _listed(events[0]), partial(_messages_among, events[1], run)
        timeline = _timeline(run, steps, find, window, faults) if steps else None
    notes = []
    if emulated and not timeline:  # It was stored at the level minimal, or by emu 0.1.
        try:
            outcome = _replay(run_id, db)
        except Exception as error:  # Whatever stops a replay, the stored figures still stand.
            missing = "timeline, curve or serving link"
            if scores:
                missing = "timeline, and the curves have only the stored points"
            notes.append(
                f"There is no {missing}: the run was stored without its events, "
                f"and replaying it failed ({describe(error)})."
            )
        else:
            assert outcome.history and outcome.delivery
            history = outcome.history
            serving = [(tp, ue) for tp, ue in np.argwhere(outcome.delivery.service.serving).tolist()]
            rates = outcome.ue_throughputs()
            trace = history.trace
            columns = [
                trace["time_ns"],
                trace["objective"] * case.unit,
                trace["worst_leakage"],
                trace["worst_load"],
            ]
            scores = _scores(case, np.column_stack(columns))
            steps = _listed(history.steps)
            timeline = _timeline(run, steps, partial(_messages_among, history.messages, run), window, faults)
            ports = [
                Port(*port[:2], case.wiring.name(port.node), port.use, port.drops) for port in history.ports
            ]
    return RunView(
        summary=run,
        settings=shown_settings([setup.settings]),
        host=host,
        layout=_layout(case, serving),
        scores=scores,
        rates=rates,
        timeline=timeline,
        ports=ports,
        notes=notes,
    )


def _replay(run_id: int, db: Location) -> "Outcome":
    from emu.runs.replay import replay_outcome  # Loads the solvers, which most reports do not need.

    return replay_outcome(run_id, db)[0]


def _layout(case: Case, serving: Sequence[tuple[int, int]] | None) -> Layout:
    radius = case.scenario.network.sector_radius
    return Layout(
        sites=case.sites,
        sectors=case.scenario.network.sectors,
        ues=case.ues,
        sector_radius=radius,
        links=list(case.graph.edges),
        serving=serving,
    )


def _scores(case: Case, rows: Any) -> Scores | None:
    """Each row holds a time, an objective in watts, a leakage ratio and a fronthaul ratio."""
    if not len(rows):
        return None
    times, objective, leakage, load = np.array(rows, float).T
    deadline = case.scenario.deadline
    return Scores(
        time_ns=times,
        objective=objective,
        worst_leakage_ratio=leakage if case.scenario.problem.objective == "signal" else None,
        worst_fronthaul_ratio=load if case.scenario.problem.fronthaul_capacity else None,
        gap=deadline.gap,
        leakage_excess_db=deadline.leakage_excess,
    )


def _timeline(
    run: Summary, steps: Sequence[Step], find: FindMessages, window: Window | None, faults: Sequence[Fault]
) -> Timeline:
    window = window or _first_rounds(run, steps)
    last_step_ns = [0] * run.tps
    for step in steps:
        last_step_ns[step.tp] = max(last_step_ns[step.tp], step.end_ns)
    focus, messages = None, find(window, None)
    if len(messages) > MAX_MESSAGES:
        focus, messages = 0, find(window, 0)
    crowded = len(messages) > MAX_MESSAGES
    return Timeline(
        window=window,
        steps=[step for step in steps if step.end_ns >= window.start_ns and step.start_ns <= window.end_ns],
        last_step_ns=last_step_ns,
        messages=[] if crowded else messages,
        focus=focus,
        crowded=crowded,
        faults=faults,
    )


def _first_rounds(run: Summary, steps: Sequence[Step]) -> Window:
    """Return the window up to the first step after the opening rounds, within the run and the TTI."""
    later = (step.start_ns for step in steps if step.round > DEFAULT_ROUNDS)
    return Window(0, min(min(later, default=run.end_ns) or run.tti_ns, run.tti_ns))


def _stored_trace(connection: Connection, run_id: int) -> list[tuple[Any, ...]]:
    trace = schema.trace.c
    query = select(
        trace.time_ns, trace.objective, trace.worst_leakage_ratio, trace.worst_fronthaul_ratio
    ).where(trace.run_id == run_id)
    return [tuple(row) for row in connection.execute(query.order_by(trace.time_ns))]


def _stored_serving(connection: Connection, run: Summary) -> list[tuple[int, int]] | None:
    """Return None if the run failed, or has serving links that its trace level left out."""
    table = schema.serving_links.c
    query = select(table.tp, table.ue).where(table.run_id == run.run_id).order_by(table.tp, table.ue)
    links = [(tp, ue) for tp, ue in connection.execute(query)]
    return links if len(links) == run.serving_links else None


def _stored_rates(connection: Connection, run_id: int) -> Floats | None:
    table = schema.ue_results.c
    columns = [table[f"{when}throughput_bps_hz"] for when in ("", "deadline_", "baseline_")]
    rows = connection.execute(select(*columns).where(table.run_id == run_id, columns[0].is_not(None))).all()
    return np.array(rows, float) if rows else None


def _stored_steps(connection: Connection, run_id: int) -> list[Step]:
    steps = schema.steps.c
    query = select(*(steps[name] for name in Step._fields)).where(steps.run_id == run_id)
    return [Step(*row) for row in connection.execute(query.order_by(steps.id))]


def _stored_messages(connection: Connection, run: Summary, window: Window, tp: int | None) -> list[Message]:
    table = schema.messages.c
    query = select(*(table[name] for name in Message._fields)).where(
        table.run_id == run.run_id,
        table.sent_ns < window.end_ns,
        or_(
            table.delivered_ns >= window.start_ns,
            table.sent_ns >= window.start_ns - run.latency_ns,
            table.delivered_ns.is_(None) & (table.lost == 0),
        ),
    )
    if tp is not None:
        query = query.where(or_(table.src == tp, table.dst == tp))
    return [Message(*row) for row in connection.execute(query.order_by(table.id).limit(MAX_MESSAGES + 1))]


def _listed(steps: Table) -> list[Step]:
    return [Step(*row) for row in steps[list(Step._fields)].tolist()]


def _messages_among(table: Table, run: Summary, window: Window, tp: int | None) -> list[Message]:
    keep = (table["sent_ns"] < window.end_ns) & (
        (table["delivered_ns"] >= window.start_ns)
        | (table["sent_ns"] >= window.start_ns - run.latency_ns)
        | ((table["delivered_ns"] == NEVER) & (table["lost"] == 0))
    )
    if tp is not None:
        keep &= (table["src"] == tp) | (table["dst"] == tp)
    rows = table[np.flatnonzero(keep)[: MAX_MESSAGES + 1]][list(Message._fields)].tolist()
    return [
        Message(src, dst, KINDS[kind], sent_ns, None if delivered_ns == NEVER else delivered_ns, lost)
        for src, dst, kind, sent_ns, delivered_ns, lost in rows
    ]

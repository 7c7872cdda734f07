"""Many TTIs in a row on a channel that moves. The outputs at the end of a TTI are scored on its channel.

Without tracking, a solve starts from silence at a TTI boundary, with that TTI's channel. It lasts until all
TPs have stopped, or for `mobility.max_span` TTIs, and the next one starts at the next boundary. With tracking
there is one solve, whose TPs are told of their channels as it goes. A solve is also cut off once a failure
or a repair has been detected.
"""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from emu.algorithms.protocol import Carry
from emu.network.detection import Knowledge, detect
from emu.network.emulation import Progress
from emu.network.history import History, Outputs
from emu.network.span import SpanObserver
from emu.preflight.case import Case
from emu.problems.rates import Throughput
from emu.runs.agents import StepTimes, emulate_agents
from emu.runs.backdrop import Backdrop
from emu.runs.delivery import deliver
from emu.runs.details import TtiRow, pack_step_times
from emu.runs.result import Outcome
from emu.runs.sounding import Sounding


class _End(NamedTuple):
    """The end of one TTI."""

    now: Case
    known: Case
    """With the channel that the TPs designed for."""
    outputs: Outputs
    solved_in: int
    history: History | None
    """Of the solve that starts in this TTI."""
    dead: frozenset[int]
    """The TPs that the reference does without."""


def add_series(
    first: Outcome,
    step_times: Sequence[StepTimes] = (),
    progress: Progress | None = None,
    backdrop: Backdrop | None = None,
) -> Outcome:
    """Emulate the TTIs of a case that has several, and add them to the outcome of its run on the first.

    `step_times` has the stored times of each solve, for a replay.
    """
    case, mobility = first.case, first.case.scenario.mobility
    if mobility.ttis == 1:
        return first
    backdrop = backdrop or Backdrop(case)
    digest, rows = hashlib.sha256(str(first.summary.fingerprint).encode()), []
    events = hashlib.sha256(str(first.summary.events_fingerprint).encode())
    for tti, end in enumerate((_track if mobility.tracking else _restart)(case, backdrop, iter(step_times))):
        rows.append(_judge(tti, end, backdrop))
        digest.update(end.history.fingerprint().encode() if end.history else b"")
        events.update(end.history.events_fingerprint().encode() if end.history else b"")
        events.update(rows[-1].verdict.encode())
        if progress:
            progress(rows[-1].rounds or 0, len(rows) * first.summary.tti_ns)
    counted = rows[mobility.warm_up :]
    live = [row for row in counted if row.verdict != "idle"]
    means = {
        f"mean_{name}": fmean(getattr(row, name) for row in counted)
        for name in TtiRow._fields
        if name.endswith("_bps_hz")
    }
    summary = replace(
        first.summary,
        fingerprint=digest.hexdigest()[:32],
        events_fingerprint=events.hexdigest()[:16],
        ttis=len(rows),
        tti_fit_share=fmean(row.verdict == "fits" for row in live) if live else None,
        tti_worst_leakage_ratio=max(row.worst_leakage_ratio for row in counted)
        if case.problem.limits_leakage
        else None,
        **means,  # type: ignore[arg-type]
    )
    return replace(first, summary=summary, ttis=rows)


def _restart(case: Case, backdrop: Backdrop, stored: Iterator[StepTimes]) -> Iterator[_End]:
    mobility, deadline, knowledge = case.scenario.mobility, case.scenario.deadline, _knowledge(case)
    carries: list[Carry | None] = []
    pending: list[Outputs] = []
    for tti, now in enumerate(map(case.on, backdrop.channels())):
        history = None
        if not pending:
            start_ns = tti * deadline.tti
            changes = (
                -(-each.start_ns // deadline.tti) - tti for each in knowledge if each.start_ns > start_ns
            )
            span, dead = min(mobility.max_span, mobility.ttis - tti, *changes), _dead_at(knowledge, start_ns)
            span = span if now.channel.any() else 1  # There is nothing to go on solving.
            reference = backdrop.marks(tti, now, now, dead).reference_objective
            observer = SpanObserver(now.watched, reference, deadline, span)
            history = emulate_agents(now, observer, next(stored, None), carries=carries, start_ns=start_ns)
            carries = observer.carries if mobility.warm_start else []
            pending, known, solved_in = observer.at_tti_ends, now, tti
        yield _End(now, known, pending.pop(0), solved_in, history, dead)


def _track(case: Case, backdrop: Backdrop, stored: Iterator[StepTimes]) -> Iterator[_End]:
    mobility, deadline, knowledge = case.scenario.mobility, case.scenario.deadline, _knowledge(case)
    observer = SpanObserver(case.watched, math.inf, deadline, mobility.ttis, scores=False)
    history = emulate_agents(case, observer, next(stored, None), sounding=Sounding(case, backdrop.channels()))
    again, ends = Sounding(case, backdrop.channels()), observer.at_tti_ends
    for tti, now in enumerate(map(case.on, backdrop.channels())):
        known, dead = again.known_at((tti + 1) * deadline.tti - 1), _dead_at(knowledge, tti * deadline.tti)
        yield _End(now, known, ends[min(tti, len(ends) - 1)], 0, None if tti else history, dead)


def _knowledge(case: Case) -> list[Knowledge]:
    return detect(
        case.wiring, list(map(case.wiring.locate, case.scenario.faults)), case.scenario.transport.detection
    )


def _dead_at(knowledge: Sequence[Knowledge], time_ns: int) -> frozenset[int]:
    return next(known.dead for known in reversed(knowledge) if known.start_ns <= time_ns)


def _judge(tti: int, end: _End, backdrop: Backdrop) -> TtiRow:
    now, history, scenario = end.now, end.history, end.now.scenario
    marks = backdrop.marks(tti, now, end.known if scenario.mobility.tracking else now, end.dead)
    delivery = deliver(now, end.outputs, end.known)
    if now.problem.factored:
        score = now.rates.value(delivery.throughputs), 0.0, 0.0
    else:
        score = now.problem.score(end.outputs.designs)
    fits = now.problem.tolerance(marks.reference_objective, scenario.deadline).admits(*score)
    throughput, settled = Throughput.of(delivery.throughputs), history.settled if history else None
    return TtiRow(
        tti=tti,
        solved_in=end.solved_in,
        verdict="idle" if marks.reference_objective <= 0 else "fits" if fits else "misses",
        settled_ns=int(history.trace["time_ns"][settled]) if history and settled is not None else None,
        rounds=int(history.steps["round"].max(initial=0)) if history else None,
        reference_objective=marks.reference_objective * now.unit,
        objective=score[0] * now.unit,
        worst_leakage_ratio=score[1],
        sum_rate_bps_hz=delivery.service.sum_rate,
        reference_rate_bps_hz=marks.reference_sum_rate,
        throughput_bps_hz=throughput.total,
        geomean_bps_hz=throughput.geomean,
        baseline_throughput_bps_hz=marks.baseline.total,
        baseline_geomean_bps_hz=marks.baseline.geomean,
        unserved_ues=delivery.service.unserved_ues,
        step_times=pack_step_times(history) if history else None,
    )

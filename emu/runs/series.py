"""Many TTIs in a row on a fading channel.

A solve starts from silence at a TTI boundary, with that TTI's channel. It lasts until all TPs have stopped,
or for `mobility.max_span` TTIs, and the next one starts at the next boundary. Whatever the TPs output at
the end of a TTI is scored on the channel of that TTI.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from statistics import fmean

import numpy as np

from emu.algorithms.protocol import Carry
from emu.network.emulation import Progress
from emu.network.history import History, Outputs
from emu.network.span import SpanObserver
from emu.problems.service import Service
from emu.runs.agents import StepTimes, emulate_agents
from emu.runs.case import Case
from emu.runs.delivery import deliver
from emu.runs.details import TtiRow, pack_step_times
from emu.runs.result import Outcome
from emu.solvers.reference import solve_reference


def add_series(
    first: Outcome, step_times: Sequence[StepTimes] = (), progress: Progress | None = None
) -> Outcome:
    """Emulate the TTIs of a case that has several, and add them to the outcome of its run on the first.

    `step_times` has the stored times of each solve, for a replay.
    """
    if first.case.scenario.mobility.ttis == 1:
        return first
    digest, rows = hashlib.sha256(str(first.summary.fingerprint).encode()), []
    for row, history in _emulate(first.case, iter(step_times)):
        rows.append(row)
        digest.update(history.fingerprint().encode() if history else b"")
        if progress:
            progress(row.rounds or 0, len(rows) * first.summary.tti_ns)
    live = [row for row in rows if row.verdict != "idle"]
    summary = replace(
        first.summary,
        fingerprint=digest.hexdigest()[:32],
        ttis=len(rows),
        tti_fit_share=fmean(row.verdict == "fits" for row in live) if live else None,
        tti_worst_leakage_ratio=max(row.worst_leakage_ratio for row in rows),
        mean_sum_rate_bps_hz=fmean(row.sum_rate_bps_hz for row in rows),
        mean_reference_rate_bps_hz=fmean(row.reference_rate_bps_hz for row in rows),
    )
    return replace(first, summary=summary, ttis=rows)


def _emulate(case: Case, stored: Iterator[StepTimes]) -> Iterator[tuple[TtiRow, History | None]]:
    """Yield each TTI's row, with the history of the solve if one starts in it."""
    mobility, deadline = case.scenario.mobility, case.scenario.deadline
    carries: list[Carry | None] = []
    pending: list[Outputs] = []
    for tti, now in enumerate(islice(case.in_motion(), mobility.ttis)):
        starts = not pending
        if starts:
            span = min(mobility.max_span, mobility.ttis - tti)
            observer = SpanObserver(now.problem, solve_reference(now.problem).objective, deadline, span)
            history = emulate_agents(now, observer, next(stored, None), carries=carries)
            carries = observer.carries if mobility.warm_start else []
            pending, known, solved_in = observer.at_tti_ends, now, tti
        outputs = pending.pop(0)
        # The TPs make their precoders from the channel that they know.
        service = Service.of(now.problem, deliver(known, outputs).service.precoders)
        reference = solve_reference(now.problem)
        ideal = deliver(now, Outputs(reference.covariances, np.zeros_like(outputs.slack))).service
        score = now.problem.score(outputs.covariances)
        fits = now.problem.tolerance(reference.objective, deadline).admits(*score)
        unit, settled = case.unit, history.settled
        row = TtiRow(
            tti=tti,
            solved_in=solved_in,
            verdict="idle" if reference.objective <= 0 else "fits" if fits else "misses",
            settled_ns=int(history.trace["time_ns"][settled]) if starts and settled is not None else None,
            rounds=int(history.steps["round"].max(initial=0)) if starts else None,
            reference_objective=reference.objective * unit,
            objective=score[0] * unit,
            worst_leakage_ratio=score[1],
            sum_rate_bps_hz=service.sum_rate,
            reference_rate_bps_hz=ideal.sum_rate,
            unserved_ues=service.unserved_ues,
            step_times=pack_step_times(history) if starts else None,
        )
        yield row, history if starts else None

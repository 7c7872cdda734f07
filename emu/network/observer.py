"""The observer, which scores the TPs' outputs at no cost in simulated time and tells them nothing."""

from copy import deepcopy
from typing import NamedTuple, Self

import numpy as np

from emu.algorithms.protocol import Step
from emu.arrays import Complexes
from emu.errors import SolverError
from emu.jit import bind, helper
from emu.network.history import SCORE, History, Outputs, Table, order_messages, order_steps
from emu.problems.signal import SignalProblem
from emu.problems.signal_scores import make_scoreboard, read_scores, replace_output
from emu.scenario.groups.deadline import Deadline

ROUNDING = 1e-9
"""Allowed on top of every tolerance, so that an output exactly on a limit counts as within it."""


class Tolerance(NamedTuple):
    least_objective: float
    most_leakage: float
    most_load: float

    @classmethod
    def around(cls, reference_objective: float, deadline: Deadline) -> Self:
        return cls(
            (1 - deadline.gap - ROUNDING) * reference_objective,
            10 ** (deadline.leakage_excess / 10) + ROUNDING,
            1 + deadline.gap + ROUNDING,
        )


def meets(score: tuple[float, float, float], tolerance: Tolerance) -> bool:
    objective, leakage, load = score
    return (
        objective >= tolerance.least_objective
        and leakage <= tolerance.most_leakage
        and load <= tolerance.most_load
    )


is_within = helper(meets)
"""The same test for compiled code; from Python, calling it would cost more than it saves."""


def check_shape(output: Complexes, shape: tuple[int, ...]) -> None:
    if output.shape != shape:
        raise SolverError(f"an output has shape {output.shape}; it must have (ue, tx, tx), here {shape}")


class Observer:
    """Changes at the same instant are scored together, since the states between them last no time."""

    def __init__(self, problem: SignalProblem, reference_objective: float, deadline: Deadline) -> None:
        self._deadline = deadline
        self._tolerance = Tolerance.around(reference_objective, deadline)
        self._outputs = Outputs(problem.silence(), np.zeros((problem.tps, problem.ues * (problem.ues - 1))))
        self._at_deadline: Outputs | None = None
        board = make_scoreboard(problem)
        self._enter = [
            bind(replace_output, board, tp, self._outputs.covariances[tp]) for tp in range(problem.tps)
        ]
        self._read = bind(read_scores, board)
        self._trace: list[tuple[int, int, bool, float, float, float]] = []
        self._changed_in: int | None = 0
        self.rounds = [0] * problem.tps
        self._running = set(range(problem.tps))
        self._owed: dict[int, int] | None = None
        """While within tolerance: the TPs that have yet to hold it, with the round that each must reach."""

    def note_step(self, now: int, tp: int, step: Step) -> None:
        round, output = step.round, step.output
        self.rounds[tp] = round
        if self._owed and round >= self._owed.get(tp, round + 1):
            del self._owed[tp]
        if output is None:
            return
        if self._at_deadline is None and now > self._deadline.tti:
            self._at_deadline = deepcopy(self._outputs)
        check_shape(output, self._outputs.covariances.shape[1:])
        self._outputs.covariances[tp] = output
        self._outputs.slack[tp] = 0 if step.slack is None else step.slack
        if not self._enter[tp]():
            raise SolverError(f"TP {tp}'s output in round {round} is not finite or exceeds its power limit")
        self._changed_in = max(self._changed_in or 0, round)

    def note_crash(self, now: int, tp: int) -> None:
        """A crashed TP transmits nothing."""
        self.note_step(now, tp, Step(self.rounds[tp], np.zeros_like(self._outputs.covariances[tp])))
        self.note_stop(tp)

    def note_stop(self, tp: int) -> None:
        self._running.discard(tp)
        if self._owed:
            self._owed.pop(tp, None)

    def close_instant(self, now: int, next_event: float) -> int | None:
        """Score what changed at `now`. Return the end of the run if it comes before `next_event`."""
        if self._changed_in is not None:
            score = self._read()
            within = meets(score, self._tolerance)
            self._trace.append((now, self._changed_in, within, *score))
            self._changed_in = None
            if not within:
                self._owed = None
            elif self._owed is None:
                hold = self._deadline.hold_rounds
                self._owed = {tp: self.rounds[tp] + hold for tp in self._running if hold}
        if not self._running:
            return now
        if self._owed == {} and next_event > self._deadline.tti:
            return max(now, self._deadline.tti)
        return now if next_event == np.inf else None

    def history(self, steps: Table, messages: Table, end_ns: int) -> History:
        return History(
            order_steps(steps),
            order_messages(messages, end_ns),
            np.array(self._trace, SCORE),
            end_ns,
            self._outputs,
            self._outputs if self._at_deadline is None else self._at_deadline,
        )

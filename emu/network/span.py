"""Observing a solve that may span several TTIs, and is cut off after the last."""

from copy import deepcopy
from functools import partial

from emu.algorithms.protocol import Carry, Step
from emu.network.history import Outputs
from emu.network.observer import Observer
from emu.problems.problem import Problem
from emu.scenario.groups.deadline import Deadline


class SpanObserver(Observer):
    """Ends a solve only when its TPs stop or its time is up: they cannot know that they have settled."""

    def __init__(
        self, problem: Problem, reference_objective: float, deadline: Deadline, ttis: int, scores: bool = True
    ) -> None:
        """Without `scores`, outputs are only checked: the problem's channel will not stay the true one."""
        super().__init__(problem, reference_objective, deadline)
        if not scores:
            outputs = self._outputs.designs
            self._enter = [partial(problem.allows, tp, output) for tp, output in enumerate(outputs)]
            self._read = lambda: (0.0, 0.0, 0.0)
        self._horizon_ns = ttis * deadline.tti
        self.at_tti_ends: list[Outputs] = []
        self.carries: list[Carry | None] = [None] * problem.tps
        """From each TP's newest step that has ended."""

    def note_step(self, now: int, tp: int, step: Step) -> None:
        self._pass_ttis(now)
        super().note_step(now, tp, step)
        if step.carry is not None:
            self.carries[tp] = deepcopy(step.carry)

    def close_instant(self, now: int, next_event: float) -> int | None:
        super().close_instant(now, next_event)
        tti_end_ns = -(-max(now, 1) // self._deadline.tti) * self._deadline.tti
        if (self._running or self._awaits_crash(now, tti_end_ns)) and next_event <= self._horizon_ns:
            return None
        end_ns = self._horizon_ns if self._running else now
        self._pass_ttis(max(end_ns, 1) + self._deadline.tti)
        return end_ns

    def _pass_ttis(self, now: int) -> None:
        while (len(self.at_tti_ends) + 1) * self._deadline.tti < now:
            self.at_tti_ends.append(deepcopy(self._outputs))

"""Observing a solve that may span several TTIs, and is cut off after the last."""

from copy import deepcopy
from functools import partial

from emu.algorithms.agent import Carry, Step
from emu.network.observer import Observer
from emu.problems.outputs import Outputs
from emu.problems.problem import Problem
from emu.scenario.groups.deadline import Deadline


class SpanObserver(Observer):
    """Ends a solve only when its TPs stop or its time is up: they cannot know that they have settled."""

    def __init__(
        self,
        problem: Problem,
        kind: type[Outputs],
        reference_objective: float,
        deadline: Deadline,
        ttis: int,
        scores: bool = True,
    ) -> None:
        """Without `scores`, outputs are only checked: the problem's channel will not stay the true one."""
        super().__init__(problem, kind, reference_objective, deadline)
        if not scores:
            self._enter = [partial(problem.allows, self.outputs, tp) for tp in range(problem.tps)]
            self._read = lambda: (0.0, 0.0, 0.0)
        self._horizon_ns = ttis * deadline.tti
        self.carries: dict[int, Carry] = {}
        """From each host's newest step that has ended."""

    def note_step(self, now: int, host: int, step: Step) -> None:
        super().note_step(now, host, step)
        if step.carry is not None:
            self.carries[host] = deepcopy(step.carry)

    def close_instant(self, now: int, next_event: float) -> int | None:
        super().close_instant(now, next_event)
        tti_end_ns = -(-max(now, 1) // self._deadline.tti) * self._deadline.tti
        if (self._running or self._awaits_crash(now, tti_end_ns)) and next_event <= self._horizon_ns:
            return None
        return self._horizon_ns if self._running else now

"""What a TP's computing costs in simulated time."""

import gc
import heapq
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from time import perf_counter_ns, thread_time_ns

from threadpoolctl import ThreadpoolController

from emu.algorithms.protocol import Agent, BufferedAgent, CarrierAgent, Inbox, Step
from emu.errors import SolverError
from emu.scenario.groups.compute import Compute
from emu.scenario.settings import for_each_tp

TimedStep = tuple[Step, int, int]
"""A step, with its measured and its wall time in nanoseconds."""
Processor = Callable[[Inbox], TimedStep | None]
"""Runs a TP's next step. None stands for a step that does not end within the run."""

MAX_STEPS_PER_ROUND = 10_000


def clock_name(settings: Compute, agent: type[Agent]) -> str:
    """Say which clock sets the length of a step."""
    if settings.model == "fixed":
        return "fixed"
    return "thread CPU time" if (agent.only_solver or settings.solver) == "fast" else "Clarabel solve time"


class Delay:
    """Turns the measured time of a TP's step into its simulated length."""

    def __init__(self, settings: Compute, tp: int, tps: int) -> None:
        self.scale = for_each_tp(settings.scale, tps)[tp]
        self.fixed_ns = settings.time if settings.model == "fixed" else None

    def __call__(self, measured_ns: int, turns: int = 1) -> int:
        return round(self.scale * (measured_ns if self.fixed_ns is None else self.fixed_ns * turns))


def busiest_core(times: Sequence[int], cores: int) -> int:
    """Return when the last job ends, if each in turn goes to the core that is free first."""
    ends = [0] * max(min(cores, len(times)), 1)
    for time in times:
        heapq.heapreplace(ends, ends[0] + time)
    return max(ends)


def replaying(processor: Processor, times: Iterator[int]) -> Processor:
    """Report stored times instead of the measured ones, and run no step beyond them."""

    def step(inbox: Inbox) -> TimedStep | None:
        if (measured_ns := next(times, None)) is None or (timed := processor(inbox)) is None:
            return None
        return timed[0], measured_ns, timed[2]

    return step


class Stopwatch:
    """The processor that runs an agent for real, and stops it at the round limit."""

    def __init__(self, agent: Agent, max_rounds: int) -> None:
        self._agent, self._max_rounds = agent, max_rounds
        self._buffered = agent if isinstance(agent, BufferedAgent) else None
        self._round = self._steps_in_round = 0

    def __call__(self, inbox: Inbox) -> TimedStep:
        step, cpu_ns, wall_ns = self._measure(inbox)
        self._steps_in_round = 0 if step.round > self._round else self._steps_in_round + 1
        if step.round < max(self._round, 1) or self._steps_in_round > MAX_STEPS_PER_ROUND:
            raise SolverError(f"the algorithm reports round {step.round}; rounds must count up from 1")
        self._round = step.round
        if step.round + (step.output is not None) > self._max_rounds:
            step = step._replace(done=True)
        return step, max(cpu_ns - step.uncharged_ns, 0), wall_ns

    def _measure(self, inbox: Inbox) -> TimedStep:
        agent = self._buffered
        if agent is None:
            wall, cpu = perf_counter_ns(), thread_time_ns()
            step = self._agent.step(inbox)
            return step, thread_time_ns() - cpu, perf_counter_ns() - wall
        agent.load(inbox)
        charged = whole = 0
        for phase in agent.phases if isinstance(agent, CarrierAgent) else ((agent.compute,),):
            slowest = 0
            for job in phase:
                wall, cpu = perf_counter_ns(), thread_time_ns()
                job()
                cpu, wall = thread_time_ns() - cpu, perf_counter_ns() - wall
                slowest, whole = max(slowest, cpu), whole + wall
            charged += slowest
        return agent.unload(), charged, whole


@contextmanager
def undisturbed() -> Iterator[None]:
    """Keep the garbage collector out of measured steps, and keep BLAS on the thread that is measured."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with _thread_pools().limit(limits=1):
            yield
    finally:
        if collecting:
            gc.enable()


_thread_pools = cache(ThreadpoolController)

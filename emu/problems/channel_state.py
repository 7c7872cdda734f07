"""The channel at one time, and the problem that it poses."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from emu.arrays import Complexes
from emu.channels.source import ChannelSource
from emu.problems.long_term_plan import Plan
from emu.problems.problem import Problem
from emu.problems.rates import RateProblem
from emu.problems.registry import find_objective
from emu.scenario.settings import Scenario


@dataclass(frozen=True, eq=False)
class ChannelState:
    """It reads only those keys of its scenario that make the drop, so runs that differ in others share it."""

    scenario: Scenario
    channel: Complexes
    """As `ChannelSource.sampled` gives it."""
    plan: Plan
    time_ns: int = 0

    @classmethod
    def at_start(cls, scenario: Scenario, source: ChannelSource) -> Self:
        serving_tps = scenario.problem.serving_tps if find_objective(scenario).takes_serving_tps else None
        return cls(scenario, source.sampled(scenario, 0), Plan.of(source.gains, scenario, serving_tps))

    @cached_property
    def problem(self) -> Problem:
        return find_objective(self.scenario).pose(self.channel, self.scenario, self.plan)

    @cached_property
    def rates(self) -> RateProblem:
        """What judges throughput, whatever the objective."""
        if isinstance(self.problem, RateProblem):
            return self.problem
        return RateProblem.pose(self.channel, self.scenario, self.plan)

    def without(self, dead: Collection[int]) -> Self:
        """Return the state in which no UE hears these TPs."""
        if not dead:
            return self
        lives = np.array([tp not in dead for tp in range(len(self.channel))])
        plan = replace(self.plan, gains=self.plan.gains * lives[:, None])
        return replace(self, channel=self.channel * lives[:, None, None, None, None], plan=plan)

    def among(self, members: Sequence[int]) -> Problem:
        """Return the problem of some TPs, which are numbered by their places in `members`."""
        problem, chosen = self.problem, list(members)
        if len(chosen) == problem.tps:
            return problem
        return replace(
            problem,
            channel=problem.channel[chosen],
            plan=replace(self.plan, gains=self.plan.gains[chosen]),
            capacity=None if problem.capacity is None else problem.capacity[chosen],
        )

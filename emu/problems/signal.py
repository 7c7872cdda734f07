"""The paper's objective: the most signal, less a penalty for sparsity, within limits on leakage."""

from collections.abc import Sequence
from functools import cached_property
from statistics import fmean
from typing import Self

import numpy as np

from emu.arrays import Complexes
from emu.problems.plan import Plan
from emu.problems.problem import ROUNDING, Problem, Score, Scorer, Tolerance
from emu.problems.subband import Subband
from emu.scenario.groups.deadline import Deadline
from emu.scenario.settings import Scenario, for_each_tp


class SignalProblem(Problem):
    """Each subband is a problem of its own, with an equal share of power, noise and leakage limit."""

    limits_leakage = True
    own_limits = "exceeds its power limit"

    @classmethod
    def pose(cls, channel: Complexes, scenario: Scenario, plan: Plan) -> Self:
        limits = scenario.problem
        gain = limits.max_power / limits.leakage_limit
        given = limits.fronthaul_capacity
        capacity = None if given is None else np.array(for_each_tp(given, len(channel)))
        return cls(
            channel * np.sqrt(gain), plan, limits.noise / limits.leakage_limit, limits.alpha * gain, capacity
        )

    @staticmethod
    def unit(scenario: Scenario) -> float:
        return scenario.problem.leakage_limit

    @cached_property
    def parts(self) -> list[Subband]:
        return [
            Subband(np.ascontiguousarray(channel), self.alpha, self.noise, self.capacity)
            for channel in self.channel.swapaxes(0, 1)
        ]

    def score(self, outputs: Complexes) -> Score:
        return combined([part.score(outputs[:, band]) for band, part in enumerate(self.parts)])

    def tolerance(self, reference_objective: float, deadline: Deadline) -> Tolerance:
        return Tolerance(
            (1 - deadline.gap - ROUNDING) * reference_objective,
            10 ** (deadline.leakage_excess / 10) + ROUNDING,
            1 + deadline.gap + ROUNDING,
        )

    def scorer(self, outputs: Complexes) -> Scorer:
        from emu.problems.signal_scores import SignalScorer  # Loads Numba, which reports do not need.

        return SignalScorer(self.parts, outputs)


def combined(scores: Sequence[Score]) -> Score:
    objectives, leakages, loads = zip(*scores, strict=True)
    return fmean(objectives), max(leakages), max(loads)

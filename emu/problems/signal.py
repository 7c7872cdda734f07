"""The paper's objective: the most signal, less a penalty for sparsity, within limits on leakage."""

from dataclasses import replace
from typing import Self

import numpy as np

from emu.arrays import Complexes, Floats
from emu.problems.problem import ROUNDING, Problem, Scorer, Tolerance
from emu.scenario.groups.deadline import Deadline
from emu.scenario.settings import Scenario, for_each_tp

HUGE_AMPLITUDE = 100


class SignalProblem(Problem):
    """Maximise signal less `alpha` * sum|X|.

    Received powers are in units of the leakage limit, so both limits are 1. In watts, solvers can report a
    wrong answer as optimal.
    """

    name = "signal"

    @classmethod
    def pose(cls, channel: Complexes, scenario: Scenario) -> Self:
        limits = scenario.problem
        gain = limits.max_power / limits.leakage_limit
        given = limits.fronthaul_capacity
        capacity = None if given is None else np.array(for_each_tp(given, len(channel)))
        return cls(
            channel * np.sqrt(gain), limits.alpha * gain, limits.noise / limits.leakage_limit, capacity
        )

    @staticmethod
    def unit(scenario: Scenario) -> float:
        return scenario.problem.leakage_limit

    def objective(self, covariances: Complexes) -> float:
        return float(np.vdot(self.gram, covariances).real - self.alpha * np.abs(covariances).sum())

    def tolerance(self, reference_objective: float, deadline: Deadline) -> Tolerance:
        return Tolerance(
            (1 - deadline.gap - ROUNDING) * reference_objective,
            10 ** (deadline.leakage_excess / 10) + ROUNDING,
            1 + deadline.gap + ROUNDING,
        )

    def scorer(self, covariances: Complexes) -> Scorer:
        from emu.problems.signal_scores import SignalScorer  # Loads Numba, which reports do not need.

        return SignalScorer(self, covariances)

    def rescaled(self) -> tuple[Self, float]:
        """Return an equivalent problem and its unit of power, which shrinks to what leakage lets TPs use."""
        if np.abs(self.channel).max() < HUGE_AMPLITUDE:
            return self, 1.0
        unit = min(1.0, float(self.reach().sum(axis=1).max()))
        return replace(self, channel=self.channel * np.sqrt(unit), alpha=self.alpha * unit), unit

    def reach(self) -> Floats:
        """Bound the power (tp, ue) that can go to a UE without breaking a leakage limit."""
        heard = self.gram.sum(axis=1, keepdims=True) - self.gram
        return np.asarray(1 / np.maximum(np.linalg.eigvalsh(heard)[..., 0] / self.ues, 1))

"""Throughput, and the objectives `sum-rate` and `fair`. Noise and power are 1.

TPs send independent streams. With S and N the covariances of a UE's signal and of all else that it hears,
MMSE combining with successive cancellation reaches log2 det(S + N) - log2 det N on each subband.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from emu.arrays import Complexes, Floats
from emu.problems.plan import Plan
from emu.problems.problem import ROUNDING, Problem, Score, Scorer, Tolerance
from emu.scenario.groups.deadline import Deadline
from emu.scenario.settings import Scenario


class Throughput(NamedTuple):
    """Of the UEs' rates, in bit/s/Hz."""

    total: float
    geomean: float
    p5: float

    @classmethod
    def of(cls, rates: Floats) -> Self:
        return cls(float(rates.sum()), geometric_mean(rates), float(np.percentile(rates, 5)))


def geometric_mean(rates: Floats) -> float:
    return math.exp(np.log(rates).mean()) if rates.min() > 0 else 0.0


class RateProblem(Problem):
    """Maximise the sum of the UEs' rates or, if the plan is `fair`, their geometric mean."""

    limits_leakage = False
    own_limits = "exceeds its power limit or serves a UE that problem.serving_tps rules out"

    @classmethod
    def pose(cls, channel: Complexes, scenario: Scenario, plan: Plan) -> Self:
        return cls(channel * math.sqrt(scenario.problem.max_power / scenario.problem.noise), plan)

    @staticmethod
    def unit(scenario: Scenario) -> float:
        return 1.0

    def ue_rates(self, outputs: Complexes) -> Floats:
        """Return each UE's rate in bit/s/Hz, as a mean over the subbands."""
        return _rates(np.sum([self.heard(tp, own) for tp, own in enumerate(outputs)], axis=0))

    def value(self, rates: Floats) -> float:
        return geometric_mean(rates) if self.plan.fair else float(rates.sum())

    def heard(self, tp: int, output: Complexes) -> Complexes:
        """Return one TP's part of S and of N, with axes (2, subband, ue, rx, rx)."""
        channel = self.channel[tp]
        bands, ues, rx, tx = channel.shape
        if not self.factored:
            sent = np.array([output, output.sum(axis=1, keepdims=True) - output])
            return np.asarray(channel @ sent @ _adjoint(channel))
        streams = channel.reshape(bands, ues * rx, tx) @ output.swapaxes(1, 2).reshape(bands, tx, -1)
        by_ue, each = streams.reshape(bands, ues, rx, ues, -1), np.arange(ues)
        wanted = by_ue[:, each, :, each].swapaxes(0, 1)
        by_ue[:, each, :, each] = 0
        others = streams.reshape(bands, ues, rx, -1)
        return np.array([wanted @ _adjoint(wanted), others @ _adjoint(others)])

    def score(self, outputs: Complexes) -> Score:
        return self.value(self.ue_rates(outputs)), 0.0, 0.0

    def tolerance(self, reference_objective: float, deadline: Deadline) -> Tolerance:
        return Tolerance((1 - deadline.gap - ROUNDING) * reference_objective, math.inf, math.inf)

    def scorer(self, outputs: Complexes) -> Scorer:
        return _RateScorer(self, outputs)


class _RateScorer(Scorer):
    def __init__(self, problem: RateProblem, outputs: Complexes) -> None:
        super().__init__(outputs)
        tps, bands, ues, rx, _ = problem.channel.shape
        self._problem, self._parts = problem, np.zeros((tps, 2, bands, ues, rx, rx), np.complex128)
        self.enter, self.read = [partial(self._enter, tp) for tp in range(tps)], self._read

    def _enter(self, tp: int) -> bool:
        problem, output = self._problem, self._outputs[tp]
        if not problem.allows(tp, output):
            return False
        self._parts[tp] = problem.heard(tp, output)
        return bool(np.isfinite(self._parts[tp]).all())

    def _read(self) -> Score:
        return self._problem.value(_rates(self._parts.sum(axis=0))), 0.0, 0.0


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-2, -1)


def _rates(sums: Complexes) -> Floats:
    signal, disturbance = sums[0], sums[1] + np.eye(sums.shape[-1])
    loud, quiet = np.linalg.slogdet(np.array([signal + disturbance, disturbance])).logabsdet
    return np.asarray(np.maximum(loud - quiet, 0).mean(axis=0) / math.log(2))

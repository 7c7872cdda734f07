"""The design problem of one TTI on the whole carrier: what each objective must say for itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from emu.arrays import Complexes, Floats, Ints
from emu.problems.plan import Plan
from emu.scenario.groups.deadline import Deadline
from emu.scenario.settings import Scenario

ROUNDING = 1e-9
"""Allowed on top of every tolerance, so that an output exactly on a limit counts as within it."""
MOST_POWER = 1 + 1e-5

Score = tuple[float, float, float]
"""The objective, and the worst leakage and fronthaul load as multiples of their limits, or 0 without any."""


class Tolerance(NamedTuple):
    least_objective: float
    most_leakage: float
    most_load: float

    def admits(self, objective: Any, leakage: Any, load: Any) -> Any:
        """Test one score, or arrays of them."""
        return (objective >= self.least_objective) & (leakage <= self.most_leakage) & (load <= self.most_load)


class Scorer(ABC):
    """Scores the outputs of all TPs together, cheaply enough to do so after every change."""

    enter: Sequence[Callable[[], bool]]
    """For each TP: take in its changed output. False if that is not finite or breaks its own limits."""
    read: Callable[[], Score]

    def __init__(self, outputs: Complexes) -> None:
        self._outputs = outputs

    def play(self, tps: Ints, outputs: Complexes, rows: Ints, scores: Floats) -> int:
        """Let TP `tps[k]` switch to `outputs[rows[k]]`, unless that row is 0, and write `scores[k]`.

        Return how many steps were played; they end before the first output that cannot be entered.
        """
        for k, (tp, row) in enumerate(zip(tps, rows, strict=True)):
            if row:
                self._outputs[tp] = outputs[row]
                if not self.enter[tp]():
                    return k
            scores[k] = self.read()
        return len(tps)


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """The choice of outputs (tp, subband, ue, tx, column), in units of a subband's power limit.

    An output is a covariance X or, if the problem is `factored`, a precoder F with X = F F^H.
    """

    channel: Complexes
    """Axes (tp, subband, ue, rx, tx)."""
    plan: Plan
    noise: float = 1.0
    alpha: float = 0.0
    """Weight of the penalty sum|X|."""
    capacity: Floats | None = None
    """Each TP's fronthaul capacity in bit/s/Hz."""
    factored: bool = False

    limits_leakage: ClassVar[bool]
    own_limits: ClassVar[str]
    """Completes "the output is not finite or"."""

    @classmethod
    @abstractmethod
    def pose(cls, channel: Complexes, scenario: Scenario, plan: Plan) -> Self:
        """Scale a channel of amplitude gains, and the scenario's limits, to units that suit solvers."""

    @staticmethod
    @abstractmethod
    def unit(scenario: Scenario) -> float:
        """Return the factor that turns the objective into the figure that is reported."""

    @abstractmethod
    def score(self, outputs: Complexes) -> Score: ...

    @abstractmethod
    def tolerance(self, reference_objective: float, deadline: Deadline) -> Tolerance: ...

    @abstractmethod
    def scorer(self, outputs: Complexes) -> Scorer:
        """Return a scorer of this array, which holds silence and which the caller will change."""

    @property
    def tps(self) -> int:
        return int(self.channel.shape[0])

    @property
    def subbands(self) -> int:
        return int(self.channel.shape[1])

    @property
    def ues(self) -> int:
        return int(self.channel.shape[2])

    @property
    def antennas(self) -> int:
        return int(self.channel.shape[4])

    def allows(self, tp: int, output: Complexes) -> bool:
        """Tell whether a TP's output keeps to its power, and to the UEs that it may serve."""
        if self.factored:
            power = np.einsum("bias,bias->bi", output.view(float), output.view(float))
        else:
            power = np.einsum("biaa->bi", output).real
        return bool(power.sum(axis=1).max() <= MOST_POWER and not power[:, ~self.plan.serving[tp]].any())

    def silence(self) -> Complexes:
        """Return outputs with which no TP transmits."""
        columns = self.plan.streams if self.factored else self.antennas
        return np.zeros((*self.channel.shape[:3], self.antennas, columns), np.complex128)


def covariances_of(precoders: Complexes) -> Complexes:
    """Return F F^H. Links that are off cost neither time nor memory."""
    covariances = np.zeros((*precoders.shape[:-1], precoders.shape[-2]), np.complex128)
    for own, result in zip(precoders, covariances, strict=True):
        used = own.any(axis=(-2, -1))
        result[used] = own[used] @ own[used].conj().swapaxes(1, 2)
    return covariances

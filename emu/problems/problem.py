"""The design problem of one TTI: what all objectives share, and what each must say for itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from emu.arrays import Complexes, Floats, Ints
from emu.scenario.groups.deadline import Deadline
from emu.scenario.settings import Scenario

ROUNDING = 1e-9
"""Allowed on top of every tolerance, so that an output exactly on a limit counts as within it."""

Score = tuple[float, float, float]
"""The objective, and the worst leakage and fronthaul load as multiples of their limits."""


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
    """For each TP: take in its changed covariances. False if they are not finite or exceed its power."""
    read: Callable[[], Score]

    @abstractmethod
    def play(self, tps: Ints, outputs: Complexes, rows: Ints, scores: Floats) -> int:
        """Let TP `tps[k]` switch to `outputs[rows[k]]`, unless that row is 0, and write `scores[k]`.

        Return how many steps were played; they end before the first output that cannot be entered.
        """


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """The choice of covariances X (tp, ue, tx, tx), which are in units of the power limit."""

    channel: Complexes
    """Axes (tp, ue, rx, tx)."""
    alpha: float
    """Weight of the penalty sum|X|."""
    noise: float
    capacity: Floats | None = None
    """Each TP's fronthaul capacity in bit/s/Hz."""

    name: ClassVar[str]

    @classmethod
    @abstractmethod
    def pose(cls, channel: Complexes, scenario: Scenario) -> Self:
        """Scale a channel of amplitude gains, and the scenario's limits, to units that suit solvers."""

    @staticmethod
    @abstractmethod
    def unit(scenario: Scenario) -> float:
        """Return the factor that turns `objective` into the figure that is reported."""

    @abstractmethod
    def objective(self, covariances: Complexes) -> float: ...

    @abstractmethod
    def tolerance(self, reference_objective: float, deadline: Deadline) -> Tolerance: ...

    @abstractmethod
    def scorer(self, covariances: Complexes) -> Scorer:
        """Return a scorer of this array, which holds silence and which the caller will change."""

    @property
    def tps(self) -> int:
        return int(self.channel.shape[0])

    @property
    def ues(self) -> int:
        return int(self.channel.shape[1])

    @property
    def antennas(self) -> int:
        return int(self.channel.shape[3])

    def score(self, covariances: Complexes) -> Score:
        loads = 0.0 if self.capacity is None else self.link_rates(covariances).sum(axis=1) / self.capacity
        return self.objective(covariances), float(self.leakage(covariances).max()), float(np.max(loads))

    @cached_property
    def gram(self) -> Complexes:
        """G[q, j] = H[q, j]^H H[q, j]."""
        return np.ascontiguousarray(self.channel.conj().swapaxes(2, 3) @ self.channel)

    def silence(self) -> Complexes:
        """Return covariances with which no TP transmits."""
        return np.zeros((self.tps, self.ues, self.antennas, self.antennas), np.complex128)

    def received(self, covariances: Complexes) -> Floats:
        """Return at [q, i, j] the power at UE j of what TP q sends to UE i."""
        shape = (self.tps, self.ues, -1)
        first, second = (np.ascontiguousarray(x).reshape(shape).view(float) for x in (covariances, self.gram))
        return np.asarray(first @ second.swapaxes(1, 2))

    def signal_and_leakage(self, covariances: Complexes) -> tuple[Floats, Floats]:
        """Return the signal R (tp, ue), and at [i, j] all that UE i's signal leaks into UE j != i."""
        received = np.maximum(self.received(covariances), 0)
        leakage = received.sum(axis=0)
        np.fill_diagonal(leakage, 0)
        return received.diagonal(axis1=1, axis2=2).copy(), leakage

    def leakage(self, covariances: Complexes) -> Floats:
        return self.signal_and_leakage(covariances)[1]

    def reception(self, covariances: Complexes) -> tuple[Floats, Floats]:
        """Return the signal, and each UE's disturbance N: noise plus all leakage into it."""
        signal, leakage = self.signal_and_leakage(covariances)
        return signal, self.noise + leakage.sum(axis=0)

    def link_rates(self, covariances: Complexes) -> Floats:
        """Return the terms of (16) in bit/s/Hz, with axes (tp, ue)."""
        signal, disturbance = self.reception(covariances)
        return np.asarray(np.log1p(signal / disturbance) / np.log(2))

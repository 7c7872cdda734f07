"""What precoders deliver: serving links, SINR, rates and fronthaul load."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from emu.arrays import Complexes, Floats
from emu.problems.precoders import NEGLIGIBLE
from emu.problems.problem import Problem


@dataclass(frozen=True, eq=False)
class Service:
    """In the units of a `Problem`; rates are in bit/s/Hz."""

    precoders: Complexes
    """Axes (tp, ue, tx, stream)."""
    antenna_power: Floats
    """Axes (tp, ue, tx)."""
    signal: Floats
    disturbance: Floats
    link_rates: Floats
    objective: float
    worst_leakage: float
    sum_rate: float
    """The paper's sum of the links' rates, each TP's part capped by its fronthaul."""

    @classmethod
    def of(cls, problem: Problem, precoders: Complexes) -> Self:
        tp, ue = np.nonzero(precoders.any(axis=(2, 3)))
        covariances = problem.silence()
        covariances[tp, ue] = precoders[tp, ue] @ precoders[tp, ue].conj().swapaxes(1, 2)
        signal, leakage = problem.signal_and_leakage(covariances)
        disturbance = problem.noise + leakage.sum(axis=0)
        rates = np.log1p(signal / disturbance) / np.log(2)
        loads = rates.sum(axis=1)
        return cls(
            precoders,
            np.einsum("qiaa->qia", covariances).real,
            signal,
            disturbance,
            rates,
            problem.objective(covariances),
            float(leakage.max()),
            float((loads if problem.capacity is None else np.minimum(loads, problem.capacity)).sum()),
        )

    @property
    def serving(self) -> NDArray[np.bool_]:
        """Axes (tp, ue)."""
        return np.asarray(self.antenna_power.any(axis=2))

    @property
    def unserved_ues(self) -> int:
        return int((~self.serving.any(axis=0)).sum())

    @property
    def active_antennas(self) -> NDArray[np.int64]:
        """For each TP, the antennas that carry more than a negligible share of its power."""
        power = self.antenna_power.sum(axis=1)
        return np.asarray((power > NEGLIGIBLE * power.sum(axis=1, keepdims=True)).sum(axis=1))

    @property
    def sinr(self) -> Floats:
        """Of each UE's total signal."""
        return np.asarray(self.signal.sum(axis=0) / self.disturbance)

    @property
    def ue_rates(self) -> Floats:
        return np.asarray(np.log1p(self.sinr) / np.log(2))

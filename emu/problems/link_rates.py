"""What precoders deliver by the paper's measures: serving links, SINR, rates and fronthaul load."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from emu.arrays import Complexes, Floats
from emu.problems.problem import Problem

NEGLIGIBLE = 1e-3
"""A link with less than this share of its TP's signal is switched off; so is an antenna counted as idle."""


@dataclass(frozen=True, eq=False)
class Service:
    """Means over the subbands, in the units of a `Problem`; rates are in bit/s/Hz."""

    precoders: Complexes
    """Axes (tp, subband, ue, tx, stream)."""
    antenna_power: Floats
    """Axes (tp, ue, tx)."""
    signal: Floats
    disturbance: Floats
    link_rates: Floats
    ue_rates: Floats
    sum_rate: float
    """The paper's sum of the links' rates, each TP's part capped by its fronthaul."""

    @classmethod
    def of(cls, problem: Problem, precoders: Complexes) -> Self:
        tps, bands, ues, rx, tx = problem.channel.shape
        signal, disturbance = np.zeros((tps, bands, ues)), np.full((bands, ues), problem.noise)
        for channel, own, wanted in zip(problem.channel, precoders, signal, strict=True):
            heard = channel.reshape(bands, -1, tx) @ own.swapaxes(1, 2).reshape(bands, tx, -1)
            parts = heard.view(float).reshape(bands, ues, rx, ues, -1)
            received = np.einsum("bjris,bjris->bij", parts, parts)
            wanted[:] = received.diagonal(axis1=1, axis2=2)
            disturbance += (received * (1 - np.eye(ues))).sum(axis=1)
        rates = np.log1p(signal / disturbance).mean(axis=1) / np.log(2)
        loads = rates.sum(axis=1)
        return cls(
            precoders,
            np.einsum("qbias,qbias->qia", precoders.view(float), precoders.view(float)) / bands,
            signal.mean(axis=1),
            disturbance.mean(axis=0),
            rates,
            np.log1p(signal.sum(axis=0) / disturbance).mean(axis=0) / np.log(2),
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

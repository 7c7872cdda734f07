"""What TPs transmit with: covariances or precoders, in units of a subband's power limit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from emu.arrays import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Outputs(ABC):
    """The newest `output` and `slack` of every TP. An agent declares which subclass it gives."""

    designs: Complexes
    """Axes (tp, subband, ue, tx, column)."""
    slack: Floats | None = None

    @classmethod
    @abstractmethod
    def silent(cls, tps: int, subbands: int, ues: int, antennas: int, streams: int) -> Self: ...

    @abstractmethod
    def covariances(self, power: float = 1.0) -> Complexes:
        """Return the covariances for a power limit of `power`."""

    @abstractmethod
    def powers(self, tp: int) -> Floats:
        """Return what a TP spends, with axes (subband, ue)."""

    @abstractmethod
    def received(self, tp: int, channel: Complexes) -> Complexes:
        """Return the covariances of a TP's signal and interference: (2, sample, subband, ue, rx, rx)."""

    def set(self, tp: int, output: Complexes, slack: Floats | None) -> None:
        self.designs[tp] = output
        if self.slack is not None:
            self.slack[tp] = 0 if slack is None else slack


class Covariances(Outputs):
    @classmethod
    def silent(cls, tps: int, subbands: int, ues: int, antennas: int, streams: int) -> Self:
        designs = np.zeros((tps, subbands, ues, antennas, antennas), np.complex128)
        return cls(designs, np.zeros((tps, subbands, ues * (ues - 1))))

    def covariances(self, power: float = 1.0) -> Complexes:
        return self.designs * power

    def powers(self, tp: int) -> Floats:
        return np.asarray(np.einsum("biaa->bi", self.designs[tp]).real)

    def received(self, tp: int, channel: Complexes) -> Complexes:
        own = self.designs[tp]
        return np.asarray(
            channel @ np.array([own, own.sum(axis=1, keepdims=True) - own])[:, None] @ _adjoint(channel)
        )


class Precoders(Outputs):
    """Each is a matrix F with a column for each stream, and has the covariance F F^H."""

    @classmethod
    def silent(cls, tps: int, subbands: int, ues: int, antennas: int, streams: int) -> Self:
        return cls(np.zeros((tps, subbands, ues, antennas, streams), np.complex128))

    def covariances(self, power: float = 1.0) -> Complexes:
        """Links that are off cost neither time nor memory."""
        covariances = np.zeros((*self.designs.shape[:-1], self.designs.shape[-2]), np.complex128)
        for own, result in zip(self.designs, covariances, strict=True):
            used = own.any(axis=(-2, -1))
            result[used] = power * own[used] @ _adjoint(own[used])
        return covariances

    def powers(self, tp: int) -> Floats:
        parts = self.designs[tp].view(float)
        return np.asarray(np.einsum("bias,bias->bi", parts, parts))

    def received(self, tp: int, channel: Complexes) -> Complexes:
        samples, bands, ues, rx, tx = channel.shape
        streams = channel.reshape(samples, bands, -1, tx) @ self.designs[tp].swapaxes(1, 2).reshape(
            bands, tx, -1
        )
        by_ue, each = streams.reshape(samples, bands, ues, rx, ues, -1), np.arange(ues)
        wanted = np.moveaxis(by_ue[:, :, each, :, each], 0, 2)
        by_ue[:, :, each, :, each] = 0
        others = streams.reshape(samples, bands, ues, rx, -1)
        return np.array([wanted @ _adjoint(wanted), others @ _adjoint(others)])


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-2, -1)

"""One TP's channels, laid out so that what concerns all UEs at once runs along the last axis.

A Hermitian matrix M is held as the real matrix Re M + Im M, which keeps inner products.
"""

import math
from typing import NamedTuple

import numpy as np

from emu.arrays import Complexes, Floats
from emu.kernels.jit import inlined, kernel
from emu.kernels.work import Op, count


class ChannelGram(NamedTuple):
    channel: Complexes
    """Axes (ue, rx, tx)."""
    coordinates: Floats
    """Of each G[j], with axes (entry, ue)."""
    norms: Floats
    """The Frobenius norm of each G[j], which bounds what any column delivers to that UE."""


def make_channel_gram(channel: Complexes) -> ChannelGram:
    ues, _, n = channel.shape
    return ChannelGram(np.array(channel, np.complex128, order="C"), np.zeros((n * n, ues)), np.zeros(ues))


@inlined
def fill_gram(gram: ChannelGram) -> None:
    """Derive the coordinates and norms from the channel."""
    count(Op.PRODUCT, gram.channel.size * (gram.channel.shape[2] + 1) // 2)
    count(Op.ROW, gram.coordinates.size)
    channel, norms = gram.channel, gram.norms
    ues, rx, n = channel.shape
    for a in range(n):
        for b in range(a + 1):
            lower, upper = gram.coordinates[a * n + b], gram.coordinates[b * n + a]
            for j in range(ues):
                entry = 0j
                for r in range(rx):
                    entry += channel[j, r, a].conjugate() * channel[j, r, b]
                lower[j], upper[j] = entry.real + entry.imag, entry.real - entry.imag
    for j in range(ues):
        norms[j] = 0.0
    for row in gram.coordinates:
        for j in range(ues):
            norms[j] += row[j] * row[j]
    for j in range(ues):
        norms[j] = math.sqrt(norms[j])


@kernel
def fill_received(coordinates: Floats, column: Complexes, received: Floats) -> None:
    """Write a column's power at every UE."""
    count(Op.ROW, coordinates.size)
    n = len(column)
    for j in range(len(received)):
        received[j] = 0.0
    for a in range(n):
        for b in range(n):
            row, entry = coordinates[a * n + b], column[a, b].real + column[a, b].imag
            if entry != 0:
                for j in range(len(received)):
                    received[j] += entry * row[j]
    for j in range(len(received)):
        received[j] = max(received[j], 0.0)


@kernel
def combine(coordinates: Floats, weights: Floats, matrix: Complexes) -> None:
    """matrix = sum_j weights[j] G[j]."""
    count(Op.SUM, len(weights) * len(matrix) * (len(matrix) + 1) // 2)
    n = len(matrix)
    for a in range(n):
        for b in range(a + 1):
            lower, upper = coordinates[a * n + b], coordinates[b * n + a]
            plus = minus = 0.0
            for j in range(len(weights)):
                plus += weights[j] * lower[j]
                minus += weights[j] * upper[j]
            matrix[a, b] = complex(0.5 * (plus + minus), 0.5 * (plus - minus))
            matrix[b, a] = matrix[a, b].conjugate()

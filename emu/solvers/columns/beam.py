"""The beam that gives a UE the most signal for its cost: the largest x^H H^H H x / x^H B x.

With B = L L^H, that is the top singular vector of the whitened channel H L^-H. So the eigenvalue problem
is only as large as the shorter side of H, and its accuracy does not depend on the scale of B.
"""

import math
from typing import NamedTuple

import numpy as np

from emu.arrays import Complexes, Floats
from emu.kernels.hermitian import EXACTLY, abs2, argmax, diagonalise, set_identity, times, top_eigenpair
from emu.kernels.jit import inlined
from emu.kernels.work import Op, count


class BeamWork(NamedTuple):
    beam: Complexes
    """The answer, of unit length."""
    whitened: Complexes
    """L^-1 H^H, with axes (rx, tx)."""
    matrices: Complexes
    """Three of the eigenvalue problem's size."""
    values: Floats
    mix: Complexes
    """The weight of each row of `whitened` in the beam."""


def make_beam_work(rx: int, tx: int) -> BeamWork:
    size = rx if rx <= 2 else min(rx, tx)
    return BeamWork(
        np.zeros(tx, np.complex128),
        np.zeros((rx, tx), np.complex128),
        np.zeros((3, size, size), np.complex128),
        np.zeros(size),
        np.zeros(size, np.complex128),
    )


@inlined
def find_beam(channel: Complexes, cost: Complexes, shift: float, beam_work: BeamWork) -> float:
    """Return the largest ratio for B = cost + shift I. `cost` must be PSD, and is overwritten; shift > 0."""
    count(Op.PRODUCT, len(cost) ** 3 // 6 + (len(channel) + 2) * cost.size // 2)
    count(Op.ROOT, 2 * len(cost))
    _factorise(cost, shift)
    _whiten(channel, cost, beam_work.whitened)
    ratio = _strongest_direction(beam_work)
    _unwhiten(cost, beam_work.beam)
    return ratio


@inlined
def _factorise(matrix: Complexes, shift: float) -> None:
    """Put L below the diagonal, and the reciprocals of its diagonal on it."""
    for a in range(len(matrix)):
        row, pivot = matrix[a], matrix[a, a].real
        for b in range(a):
            entry, above = row[b], matrix[b]
            for k in range(b):
                entry -= row[k] * above[k].conjugate()
            row[b] = times(entry, above[b].real)
            pivot -= abs2(row[b])
        row[a] = 1 / math.sqrt(max(pivot + shift, shift))  # Only rounding can take a pivot below the shift.


@inlined
def _whiten(channel: Complexes, factor: Complexes, whitened: Complexes) -> None:
    for a in range(len(factor)):
        row = factor[a]
        for r in range(len(channel)):
            entry, known = channel[r, a].conjugate(), whitened[r]
            for k in range(a):
                entry -= row[k] * known[k]
            known[a] = times(entry, row[a].real)


@inlined
def _strongest_direction(beam_work: BeamWork) -> float:
    """Put the whitened channel's top singular vector in `beam`, and return its gain."""
    whitened, beam, mix = beam_work.whitened, beam_work.beam, beam_work.mix
    (rows, tx), matrices = whitened.shape, beam_work.matrices
    products, size = matrices[0], len(mix)
    if size > 2 or size < rows:  # Else the cost of the probe covers it.
        count(Op.PRODUCT, whitened.size * (size + 3) // 2)
    for r in range(size):
        for s in range(r + 1):
            total = 0j
            if size == rows:
                for a in range(tx):
                    total += whitened[r, a].conjugate() * whitened[s, a]
            else:
                for k in range(rows):
                    total += whitened[k, r] * whitened[k, s].conjugate()
            products[s, r], products[r, s] = total.conjugate(), total
    if size < rows:
        return top_eigenpair(products, beam, matrices[1], matrices[2])
    if size > 2:
        gain = top_eigenpair(products, mix, matrices[1], matrices[2])
    else:  # One rotation is exact.
        set_identity(matrices[1], 1.0)
        diagonalise(products, matrices[1], beam_work.values, EXACTLY, matrices[2])
        top = argmax(beam_work.values)
        gain, mix = beam_work.values[top], matrices[1, top]
    for a in range(tx):
        total = 0j
        for r in range(rows):
            total += mix[r] * whitened[r, a]
        beam[a] = total
    return float(gain)


@inlined
def _unwhiten(factor: Complexes, beam: Complexes) -> None:
    length = 0.0
    for a in range(len(beam) - 1, -1, -1):
        row = factor[a]
        entry = beam[a] = times(beam[a], row[a].real)
        length += abs2(entry)
        for k in range(a):
            beam[k] -= row[k].conjugate() * entry
    scale = 1 / math.sqrt(length)
    for a in range(len(beam)):
        beam[a] = times(beam[a], scale)

"""The beam that gives a UE the most signal for its cost: the largest x^H H^H H x / x^H B x.

With B = L L^H, that is the top singular vector of the whitened channel H L^-H. So the eigenvalue problem
has only as many rows as the UE has antennas, and its accuracy does not depend on the scale of B.
"""

import math
from typing import NamedTuple

import numpy as np

from emu.arrays import Complexes, Floats
from emu.kernels.hermitian import EXACTLY, abs2, argmax, diagonalise, set_identity, times
from emu.kernels.jit import inlined
from emu.kernels.work import Op, count


class BeamWork(NamedTuple):
    beam: Complexes
    """The answer, of unit length."""
    whitened: Complexes
    """L^-1 H^H, with axes (rx, tx)."""
    matrices: Complexes
    """Three of rx by rx."""
    values: Floats


def make_beam_work(rx: int, tx: int) -> BeamWork:
    return BeamWork(
        np.zeros(tx, np.complex128),
        np.zeros((rx, tx), np.complex128),
        np.zeros((3, rx, rx), np.complex128),
        np.zeros(rx),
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
    whitened, beam = beam_work.whitened, beam_work.beam
    products, basis = beam_work.matrices[0], beam_work.matrices[1]
    for r in range(len(whitened)):
        for s in range(r + 1):
            total = 0j
            for a in range(len(beam)):
                total += whitened[r, a].conjugate() * whitened[s, a]
            products[s, r], products[r, s] = total.conjugate(), total
    set_identity(basis, 1.0)
    diagonalise(products, basis, beam_work.values, EXACTLY, beam_work.matrices[2])
    top = argmax(beam_work.values)
    for a in range(len(beam)):
        total = 0j
        for r in range(len(whitened)):
            total += basis[top, r] * whitened[r, a]
        beam[a] = total
    return float(beam_work.values[top])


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

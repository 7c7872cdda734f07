"""One UE's block of the local SDP: maximise tr(A X) - alpha * sum|X| over PSD X of trace 1.

For any Hermitian U with |U| <= alpha entrywise, the largest eigenvalue of A - U bounds the optimum.
Every answer is certified by such a U, through a factorisation rather than an eigenvalue. The optimum
is nearly always one beam, so coordinate ascent on a beam is tried first; ADMM settles the rest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from emu.arrays import Complexes, Floats
from emu.kernels.hermitian import (
    EXACTLY,
    ROUGHLY,
    abs2,
    argmax,
    assign,
    clip,
    compose,
    diagonalise,
    inner,
    is_below,
    l1_norm,
    set_identity,
    set_outer,
    times,
)
from emu.kernels.jit import kernel
from emu.kernels.work import Op, count

MAX_SWEEPS = 16
PATIENT: Any = np.int64(20_000)  # Numba would compile each function once more for a literal.
"""Iterations of ADMM for any block."""
ENOUGH: Any = np.int64(500)
"""For a solver that gets another chance in its next iteration."""
RELAXATION = 1.7

# The matrices and vectors of a Scratch.
DUAL, BASIS, SPLIT, ITERATE, TRIAL, WORK = range(6)
MODULI, VALUES = range(2)


class Scratch(NamedTuple):
    matrices: Complexes
    vectors: Floats
    beam: Complexes


def make_scratch(antennas: int) -> Scratch:
    return Scratch(
        np.zeros((6, antennas, antennas), np.complex128),
        np.zeros((2, antennas)),
        np.zeros(antennas, np.complex128),
    )


@kernel
def solve_block(
    gain: Complexes,
    alpha: float,
    floor: float,
    tolerance: float,
    margin: float,
    most_iterations: int,
    best: Complexes,
    scratch: Scratch,
) -> tuple[float, float]:
    """Return a value reached and an upper bound on the optimum, and put the X that reaches it in `best`.

    The two differ by at most `tolerance` times the value plus `margin`, unless the bound is at most
    `floor`: then the block is of no use to the caller, and the value may be minus infinity. If
    `most_iterations` iterations of ADMM are not enough, the bound is looser.
    """
    count(Op.BLOCK, 1)
    count(Op.ROOT, gain.size // 2)
    dual, work, beam = scratch.matrices[DUAL], scratch.matrices[WORK], scratch.beam
    n = len(gain)
    strongest, size = 0, 0.0
    for a in range(n):
        size += abs(gain[a, a].real)
        if gain[a, a].real > gain[strongest, strongest].real:
            strongest = a
        dual[a, a] = alpha
        for b in range(a):
            dual[a, b] = clip(gain[a, b], alpha)
    if is_below(gain, dual, floor, work):
        return -math.inf, floor
    if alpha == 0:
        value = _top_eigenvalue(gain, 0.0, scratch)
        set_outer(best, scratch.matrices[BASIS, argmax(scratch.vectors[VALUES])])
        return value, value

    # Near a value of zero no relative gap can be reached, and none below rounding error.
    margin += 1e-3 * tolerance * alpha + 1e-13 * size + 1e-300
    for a in range(n):
        beam[a] = 1.0 if a == strongest else 0.0
    value = _ascend(gain, alpha, 0.03 * tolerance, 0.03 * margin, scratch)
    set_outer(best, beam)
    level = max(floor, value + tolerance * abs(value) + margin)
    if _certify_beam(gain, alpha, level, scratch):
        return value, level
    if most_iterations == 0:
        return value, math.inf
    return _admm(gain, alpha, floor, tolerance, margin, most_iterations, value, best, scratch)


@kernel
def _top_eigenvalue(gain: Complexes, weight: float, scratch: Scratch) -> float:
    """Diagonalise gain - weight * dual."""
    trial, basis, values = scratch.matrices[TRIAL], scratch.matrices[BASIS], scratch.vectors[VALUES]
    for a in range(len(gain)):
        for b in range(len(gain)):
            trial[a, b] = gain[a, b] - times(scratch.matrices[DUAL, a, b], weight)
    set_identity(basis, 1.0)
    diagonalise(trial, basis, values, EXACTLY, scratch.matrices[WORK])
    return float(values[argmax(values)])


@kernel
def _normalise(gain: Complexes, alpha: float, beam: Complexes, moduli: Floats) -> float:
    """Scale the beam to unit length, note its moduli, and return its value."""
    count(Op.ROOT, len(beam))
    count(Op.PRODUCT, gain.size // 2)
    length = 0.0
    for a in range(len(beam)):
        length += abs2(beam[a])
    factor = 1 / math.sqrt(length)
    value = total = 0.0
    for a in range(len(beam)):
        beam[a] = times(beam[a], factor)
        moduli[a] = math.sqrt(abs2(beam[a]))
        total += moduli[a]
        coupling = 0j
        for b in range(a):
            coupling += gain[a, b] * beam[b]
        value += gain[a, a].real * abs2(beam[a]) + 2 * (beam[a].conjugate() * coupling).real
    return value - alpha * total * total


@kernel
def _ascend(gain: Complexes, alpha: float, tolerance: float, margin: float, scratch: Scratch) -> float:
    """Improve the beam one antenna at a time, each by the top eigenvector of a 2 by 2 matrix."""
    beam, moduli = scratch.beam, scratch.vectors[MODULI]
    value = _normalise(gain, alpha, beam, moduli)
    for _ in range(MAX_SWEEPS):
        count(Op.PRODUCT, gain.size)
        before = value
        for a in range(len(beam)):
            coupling, others, length = 0j, 0.0, 0.0
            for b in range(len(beam)):
                if b != a:
                    coupling += gain[a, b] * beam[b]
                    others += moduli[b]
                    length += moduli[b] ** 2
            own = moduli[a] ** 2
            if length <= 1e-8 * own or (own == 0 and abs2(coupling) <= (alpha * others) ** 2):
                continue
            count(Op.ROTATION, 1)
            alone = gain[a, a].real - alpha
            cross = (beam[a].conjugate() * coupling).real - alpha * others * moduli[a]
            rest = (value * (length + own) - alone * own - 2 * cross) / length
            strength = math.sqrt(abs2(coupling))
            excess = max(strength - alpha * others, 0.0)
            half = 0.5 * (rest - alone)
            rise = half + math.sqrt(half * half + excess * excess / length)
            if rise > 1e-9 * abs(half):
                moduli[a] = excess / rise
                beam[a] = times(coupling, moduli[a] / strength) if excess > 0 else 0j
                value = alone + rise
        if value - before <= tolerance * abs(value) + margin:
            break
    return _normalise(gain, alpha, beam, moduli)


@kernel
def _certify_beam(gain: Complexes, alpha: float, level: float, scratch: Scratch) -> bool:
    """Build the U for which an optimal beam is an eigenvector of A - U, and test the bound `level`."""
    count(Op.ROOT, gain.size // 2)
    count(Op.PRODUCT, gain.size)
    beam, moduli = scratch.beam, scratch.vectors[MODULI]
    dual, signs = scratch.matrices[DUAL], scratch.matrices[TRIAL, 0]
    n = len(beam)
    total = 0.0
    for a in range(n):
        total += moduli[a]
    for a in range(n):
        if moduli[a] > 0:
            signs[a] = times(beam[a], 1 / moduli[a])
        else:
            coupling = 0j
            for b in range(n):
                coupling += gain[a, b] * beam[b]
            signs[a] = clip(times(coupling, 1 / (alpha * total)), 1.0)
    for a in range(n):
        dual[a, a] = alpha
        for b in range(a):
            if moduli[a] > 0 or moduli[b] > 0:
                dual[a, b] = times(signs[a] * signs[b].conjugate(), alpha)
            else:
                dual[a, b] = clip(gain[a, b], alpha)
            dual[b, a] = dual[a, b].conjugate()
    return is_below(gain, dual, level, scratch.matrices[WORK])


@kernel
def _project_on_simplex(values: Floats) -> None:
    """Shift the values so that the positive ones sum to 1."""
    top = values[argmax(values)]
    for k in range(len(values)):
        values[k] -= top
    shift = -1.0
    for _ in range(len(values)):
        total, above = 0.0, 0
        for k in range(len(values)):
            if values[k] > shift:
                total += values[k]
                above += 1
        shift = (total - 1) / above
    for k in range(len(values)):
        values[k] -= shift


@kernel
def _admm(
    gain: Complexes,
    alpha: float,
    floor: float,
    tolerance: float,
    margin: float,
    most_iterations: int,
    value: float,
    best: Complexes,
    scratch: Scratch,
) -> tuple[float, float]:
    """Alternate between the PSD matrices of trace 1 and the penalty, from `best` and its dual."""
    m = scratch.matrices
    dual, basis, split, iterate, trial, work = m[DUAL], m[BASIS], m[SPLIT], m[ITERATE], m[TRIAL], m[WORK]
    values, n = scratch.vectors[VALUES], len(gain)
    assign(split, best, 1.0)
    set_identity(basis, 1.0)
    rho = 2 * alpha
    for iteration in range(1, most_iterations + 1):
        for a in range(n):
            for b in range(n):
                trial[a, b] = split[a, b] + times(gain[a, b] - dual[a, b], 1 / rho)
        diagonalise(trial, basis, values, ROUGHLY, work)
        _project_on_simplex(values)
        compose(iterate, basis, values)
        count(Op.ROOT, gain.size // 2)
        count(Op.PRODUCT, 3 * gain.size)
        moved = apart = 0.0
        for a in range(n):
            split[a, a] += times(iterate[a, a] - split[a, a], RELAXATION)
            for b in range(a):
                pushed = dual[a, b] + times(split[a, b] + times(iterate[a, b] - split[a, b], RELAXATION), rho)
                dual[a, b] = clip(pushed, alpha)
                shrunk = times(pushed - dual[a, b], 1 / rho)
                moved += abs2(shrunk - split[a, b])
                apart += abs2(shrunk - iterate[a, b])
                split[a, b] = shrunk
                split[b, a], dual[b, a] = shrunk.conjugate(), dual[a, b].conjugate()
        reached = inner(gain, iterate) - alpha * l1_norm(iterate)
        if reached > value:
            value = reached
            assign(best, iterate, 1.0)
        level = max(floor, value + tolerance * abs(value) + margin)
        if is_below(gain, dual, level, work):
            return value, level
        if iteration % 4 == 0:
            imbalance = apart * alpha**2 / (moved * rho**2 + 1e-300)
            if imbalance > 1 and rho < 1e5 * alpha:
                rho *= 2
            elif imbalance < 0.1 and rho > 1e-3 * alpha:
                rho /= 2
        if iteration % 256 == 0:
            set_identity(basis, 1.0)  # Rounding slowly costs the basis its orthogonality.
    return value, _top_eigenvalue(gain, 1.0, scratch)

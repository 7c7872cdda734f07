"""One TP's precoders from its covariances, by the randomisation of the paper's section VIII."""

from typing import NamedTuple

import numpy as np

from emu.arrays import Complexes, Floats
from emu.kernels.hermitian import (
    EXACTLY,
    argmax,
    assign,
    compose,
    diagonalise,
    inner,
    l1_norm,
    set_identity,
    times,
    trace,
)
from emu.kernels.jit import kernel
from emu.kernels.work import Op, count
from emu.problems.link_rates import NEGLIGIBLE

EXACT = 1e-4
"""A factor that keeps all but this share of a link's value is not worth improving on."""


class Recovery(NamedTuple):
    gram: Complexes
    alpha: float
    covariances: Complexes
    slack: Floats
    """For each pair i != j, row by row: how much more the TP may leak."""
    phases: Complexes
    """The random matrices E / sqrt(B), with axes (candidate, stream, tx)."""
    precoders: Complexes
    """The result, with axes (ue, tx, stream)."""
    limits: Floats
    values: Floats
    matrices: Complexes


def make_recovery(
    gram: Complexes, alpha: float, streams: int, candidates: int, rng: np.random.Generator
) -> Recovery:
    """Allocate, and draw the phases, which do not depend on the channel."""
    ues, n, _ = gram.shape
    phases = np.exp(2j * np.pi * rng.random((candidates, streams, n))) / np.sqrt(streams)
    precoders, matrices = np.zeros((ues, n, streams), np.complex128), np.zeros((4, n, n), np.complex128)
    slack, limits = np.zeros(ues * (ues - 1)), np.zeros(ues)
    return Recovery(
        gram, alpha, np.zeros_like(gram), slack, phases, precoders, limits, np.zeros((2, n)), matrices
    )


@kernel
def recover(work: Recovery) -> None:
    """Fill in `precoders`. They use no more power, and give no more signal, than the covariances."""
    total = 0.0
    for i in range(len(work.gram)):
        total += inner(work.gram[i], work.covariances[i])
    for i in range(len(work.gram)):
        for a in range(work.precoders.shape[1]):
            for s in range(work.precoders.shape[2]):
                work.precoders[i, a, s] = 0
        if inner(work.gram[i], work.covariances[i]) > NEGLIGIBLE * total:
            _recover_link(work, i)


@kernel
def _recover_link(work: Recovery, ue: int) -> None:
    """Try the leading eigenvectors, which are exact at low rank, then F = U sqrt(Lambda) E / sqrt(B)."""
    covariance, ues = work.covariances[ue], len(work.gram)
    basis, trial, beams, scratch = work.matrices[0], work.matrices[1], work.matrices[2], work.matrices[3]
    values, spare = work.values[0], work.values[1]
    n, streams = work.precoders.shape[1:]
    assign(trial, covariance, 1.0)
    set_identity(basis, 1.0)
    diagonalise(trial, basis, values, EXACTLY, scratch)
    for j in range(ues):
        work.limits[j] = max(inner(work.gram[j], covariance), 0.0) + 1e-12
        if j != ue:
            work.limits[j] += max(work.slack[ue * (ues - 1) + j - (j > ue)], 0.0)
    for k in range(n):
        spare[k] = values[k] = np.sqrt(max(values[k], 0.0))
    for s in range(streams):
        top = argmax(spare)
        for a in range(n):
            beams[s, a] = times(basis[top, a], spare[top] * (spare[top] > 1e-6 * values[argmax(values)]))
        spare[top] = 0.0
    for k in range(n):
        spare[k] = k < streams
    best = _consider(work, ue, -np.inf)
    whole = work.limits[ue] - work.alpha * l1_norm(covariance)
    if best >= whole - EXACT * abs(whole):
        return
    count(Op.PRODUCT, work.phases.size * n)
    for phases in work.phases:
        for s in range(streams):
            for a in range(n):
                beams[s, a] = 0
                for k in range(n):
                    beams[s, a] += times(basis[k, a], values[k]) * phases[s, k]
        best = _consider(work, ue, best)


@kernel
def _consider(work: Recovery, ue: int, best: float) -> float:
    """Scale the candidate into its limits, and keep it if it beats the best value so far."""
    trial, beams = work.matrices[1], work.matrices[2]
    compose(trial, beams, work.values[1])
    value = inner(work.gram[ue], trial) - work.alpha * l1_norm(trial)
    scale = trace(work.covariances[ue]) / trace(trial)
    for j in range(len(work.gram)):
        if value > 0 and value * scale <= best:
            return best
        received = inner(work.gram[j], trial)
        if received * scale > work.limits[j]:
            scale = work.limits[j] / received
    if value * scale <= best:
        return best
    for a in range(work.precoders.shape[1]):
        for s in range(work.precoders.shape[2]):
            work.precoders[ue, a, s] = times(beams[s, a], np.sqrt(scale))
    return float(value * scale)

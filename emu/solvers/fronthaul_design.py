"""The central design under fronthaul limits: the fixed point of the tangent step, from silence.

Interference is frozen between steps. Optimising it too would raise the objective by making interference
on purpose, which lowers the rates that (16) counts and serves no user.
"""

from collections.abc import Callable

import numpy as np

from emu.arrays import Complexes, Floats
from emu.kernels.work import Op, count
from emu.problems.fronthaul import fill_tangent
from emu.problems.signal_subband import Subband

Solver = Callable[[Subband, Floats | None], tuple[Complexes, Floats]]
"""Solves the SDP with the rows slopes[q] . R[q] <= 1, and returns covariances and leakage prices."""

MAX_STEPS = 30
SETTLED = 1e-3


def precompile() -> None:
    fill_tangent(np.zeros(1), np.ones(1), 1.0, np.zeros(1))


def design(problem: Subband, solve: Solver) -> tuple[Complexes, Floats]:
    """Return covariances within all limits, and the last leakage prices."""
    if problem.capacity is None:
        covariances, prices = solve(problem, None)
        return _within_limits(problem, covariances), prices
    signal, disturbance = problem.reception(problem.silence())
    slopes = np.zeros_like(signal)
    for _ in range(MAX_STEPS):
        for tp, capacity in enumerate(problem.capacity):
            fill_tangent(signal[tp], disturbance, capacity, slopes[tp])
        covariances, prices = solve(problem, slopes)
        count(Op.INNER, covariances.size * problem.ues // 2)
        before = signal.sum(axis=1) + 1e-300
        signal, disturbance = problem.reception(covariances)
        if np.abs(signal.sum(axis=1) - before).sum() <= SETTLED * before.sum():
            break
    return _within_fronthaul(problem, _within_limits(problem, covariances), problem.capacity), prices


def _within_limits(problem: Subband, covariances: Complexes) -> Complexes:
    """Scale away what a solver's tolerance leaves above the power and leakage limits."""
    count(Op.INNER, covariances.size * problem.ues // 2)
    count(Op.COPY, 2 * covariances.size)
    power = np.einsum("qiaa->q", covariances).real
    covariances = covariances / np.maximum(power, 1)[:, None, None, None]
    return np.asarray(covariances / np.maximum(problem.leakage(covariances).max(axis=1), 1)[:, None, None])


def _within_fronthaul(problem: Subband, covariances: Complexes, capacity: Floats) -> Complexes:
    """Turn down the TPs that exceed (16). That lessens interference and raises other rates, so repeat."""
    for _ in range(1000):
        excess = problem.link_rates(covariances).sum(axis=1) / capacity
        if excess.max() <= 1 + 1e-6:
            break
        covariances = covariances / np.maximum(excess, 1)[:, None, None, None]
    return covariances

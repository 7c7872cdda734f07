"""The central SDP by column generation, in compiled code."""

from typing import NamedTuple

import numpy as np

from emu.arrays import Complexes, Floats
from emu.kernels.hermitian import largest
from emu.kernels.jit import bind, inlined, kernel
from emu.problems.subband import Subband
from emu.solvers.columns.channel_gram import ChannelGram, fill_gram, make_channel_gram
from emu.solvers.columns.pricing import (
    Blocks,
    Pricer,
    Search,
    bound_value,
    duals_of,
    find_columns,
    least_price,
    make_blocks,
    make_pricer,
)
from emu.solvers.columns.simplex import Master, make_master, restart, solve_master
from emu.solvers.sdp.block import ENOUGH, PATIENT

MAX_ITERATIONS = 3000
STALLED = 60
"""Iterations without a narrower gap, after which rounding is taken to be in the way."""
BLOCKS_AT_ONCE = 32
ROUGH_ITERATIONS = 6
"""At first a few rough probes at each TP, which follow their centres, raise the objective fastest."""


class _Work(NamedTuple):
    grams: list[ChannelGram]
    blocks: list[Blocks]
    pricer: Pricer
    master: Master
    prices: Floats
    """The master's leakage prices, raised to the TPs' certificates."""
    best_prices: Floats
    gap: float


class ColumnSolver:
    """Solves problems of one size. Columns are kept from one solve to the next, so the channel must stay."""

    modelling_ns = 0

    def __init__(self, shape: tuple[int, ...], gap: float) -> None:
        """`shape` is that of the channel."""
        tps, ues, rx, antennas = shape
        per_tp = 64 + min(ues * ues, 6 * antennas**2, 1000)
        self._columns = np.zeros((tps, per_tp, antennas, antennas), np.complex128)
        self._work = _Work(
            [make_channel_gram(np.zeros((ues, rx, antennas), np.complex128)) for _ in range(tps)],
            [make_blocks(ues, columns) for columns in self._columns],
            make_pricer(ues, rx, antennas, 0.0),
            make_master(tps, ues, per_tp),
            np.zeros(ues * ues),
            np.zeros(ues * ues),
            float(gap),
        )
        self._generate = bind(_generate, self._work)

    def __call__(self, problem: Subband, slopes: Floats | None) -> tuple[Complexes, Floats]:
        """Return the covariances, and the prices of the leakage limits that gave the lowest bound."""
        work, master, pool = self._work, self._work.master, self._work.master.pool
        for gram, channel in zip(work.grams, problem.channel, strict=True):
            gram.channel[:] = channel
        work.pricer.alpha[0], pool.slopes[:] = problem.alpha, 0 if slopes is None else slopes
        self._generate()
        slots = master.columns[: master.size[0]]
        tps, powers = pool.tp[slots], np.maximum(master.weights[slots], 0) * pool.power[slots]
        covariances = problem.silence()
        parts = self._columns[tps, slots % pool.per_tp] * powers[:, None, None]
        np.add.at(covariances, (tps, pool.ue[slots]), parts)
        return covariances, work.best_prices.reshape(problem.ues, -1).copy()


@kernel
def _generate(work: _Work) -> None:
    master, (tps, ues) = work.master, work.master.pool.slopes.shape
    restart(master, 1.0)
    guess = 1e-300
    for q in range(tps):
        fill_gram(work.grams[q])
        guess = max(guess, 1e-3 * min(largest(work.grams[q].norms), 1.0))
    objective = solve_master(master, work.gap)
    least, narrowest, narrowed = np.inf, np.inf, 0
    for iteration in range(1, MAX_ITERATIONS):
        # While the gap is wide, so are the tolerances. They tighten for as long as it does not narrow.
        scale = objective or guess
        allowance = max(work.gap * scale, 0.1 * min(least - objective, scale)) / tps
        tolerance = 0.15 * allowance * max(0.5 ** (iteration - 1 - narrowed), 1 / ues**2)
        admm_iterations = ENOUGH if iteration < narrowed + STALLED // 4 else PATIENT
        search = Search(
            tolerance, least_price(allowance, ues), BLOCKS_AT_ONCE, tolerance, admm_iterations, False
        )
        if iteration <= ROUGH_ITERATIONS:
            search = Search(tolerance, search.least_price, 3, np.inf, 2, False)
        bound = _note_prices(master, work.prices)
        for q in range(tps):
            gram, blocks = work.grams[q], work.blocks[q]
            find_columns(work.pricer, gram, blocks, master, q, search)
            bound += bound_value(work.pricer, gram, blocks, duals_of(master, q), work.prices)
        if bound < least:
            least = bound
            for row in range(len(work.prices)):
                work.best_prices[row] = work.prices[row]
        if iteration % 100 == 0:
            restart(master, 1.0)  # Sheds the rounding errors of many updates.
        objective = solve_master(master, 0.25 * tolerance / scale)
        if least - objective < 0.9 * narrowest:
            narrowest, narrowed = least - objective, iteration
        if least - objective <= work.gap * least or iteration > narrowed + STALLED:
            break


@inlined
def _note_prices(master: Master, leakage_prices: Floats) -> float:
    """Copy the prices of leakage. Return what all limits but those of power cost."""
    rows, cost = len(leakage_prices), 0.0
    for row in range(rows):
        leakage_prices[row] = max(master.prices[row], 0.0)
        cost += leakage_prices[row]
    for price in master.prices[rows + len(master.pool.used) :]:
        cost += max(price, 0.0)
    return cost

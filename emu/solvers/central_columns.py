"""The central SDP by column generation, in compiled code."""

from typing import NamedTuple

import numpy as np

from emu.arrays import Complexes, Floats
from emu.hermitian import assign
from emu.jit import bind, helper, kernel
from emu.problems.signal import SignalProblem
from emu.solvers.block import ENOUGH
from emu.solvers.master import NONE, Master, make_master, put_column, restart, solve_master, spare_slot
from emu.solvers.pricing import Pricer, Sight, find_columns, make_pricer, make_sight, survey

MAX_ITERATIONS = 3000
STALLED = 60
"""Iterations without a narrower gap, after which rounding is taken to be in the way."""
COLUMNS_AT_ONCE = 8


class _Work(NamedTuple):
    sights: Sight
    """Of all TPs, along a first axis."""
    master: Master
    pricer: Pricer
    matrices: Complexes
    """The columns, by slot."""
    prices: Floats
    """The master's prices as the iteration began."""
    best_prices: Floats
    gap: float


class ColumnSolver:
    """Solves problems of one size. Columns are kept from one solve to the next, so the channel must stay."""

    modelling_ns = 0

    def __init__(self, tps: int, ues: int, antennas: int, gap: float) -> None:
        per_tp = 64 + min(ues * ues, 6 * antennas**2, 1000)
        master = make_master(tps, ues, per_tp)
        self._work = _Work(
            make_sight(ues, antennas, tps),
            master,
            make_pricer(ues, antennas, 0.0, COLUMNS_AT_ONCE),
            np.zeros((tps * per_tp, antennas, antennas), np.complex128),
            np.zeros_like(master.prices),
            np.zeros_like(master.prices),
            gap,
        )
        self._generate = bind(_generate, self._work).func

    def __call__(self, problem: SignalProblem, slopes: Floats | None) -> tuple[Complexes, Floats]:
        """Return the covariances, and the prices of the leakage limits that gave the lowest bound."""
        work, master, pool = self._work, self._work.master, self._work.master.pool
        work.sights.gram[:] = problem.gram
        pool.slopes[:] = 0 if slopes is None else slopes
        self._generate(work._replace(pricer=work.pricer._replace(alpha=problem.alpha)))
        slots = master.columns[: master.size[0]]
        parts = (
            work.matrices[slots] * (np.maximum(master.weights[slots], 0) * pool.power[slots])[:, None, None]
        )
        covariances = problem.silence()
        np.add.at(covariances, (slots // pool.per_tp, pool.ue[slots]), parts)
        return covariances, np.maximum(work.best_prices[: problem.ues**2], 0).reshape(problem.ues, -1)


@kernel
def _generate(work: _Work) -> None:
    master, pricer, prices = work.master, work.pricer, work.prices
    tps, ues = work.sights.gram.shape[:2]
    restart(master, 1.0)
    for q in range(tps):
        survey(_sight(work.sights, q), pricer.alpha)
    least, narrowest, narrowed = np.inf, np.inf, 0
    for iteration in range(1, MAX_ITERATIONS):
        objective = solve_master(master, 1e-4 * work.gap)
        bound = 0.0
        for row in range(len(prices)):
            prices[row] = master.prices[row]
            if not 0 <= row - ues * ues < tps:
                bound += max(prices[row], 0.0)
        precision = max(work.gap * objective, 0.02 * min(least - objective, objective)) / (4 * tps)
        for q in range(tps):
            power_price, fronthaul_price = prices[ues * ues + q], prices[ues * ues + tps + q]
            count, best = find_columns(
                pricer,
                _sight(work.sights, q),
                prices,
                power_price,
                fronthaul_price,
                master.pool.slopes[q],
                precision,
                ENOUGH,
            )
            bound += best
            for ue in pricer.chosen[:count]:
                slot = spare_slot(master, q)
                if slot != NONE:
                    put_column(master, slot, ue, pricer.values[ue], pricer.received[ue])
                    assign(work.matrices[slot], pricer.columns[ue], 1.0)
        if bound < least:
            least = bound
            for row in range(len(prices)):
                work.best_prices[row] = prices[row]
        if least - objective < 0.9 * narrowest:
            narrowest, narrowed = least - objective, iteration
        if least - objective <= work.gap * least or iteration > narrowed + STALLED:
            break
        if iteration % 100 == 0:
            restart(master, 1.0)  # Sheds the rounding errors of many updates.
    solve_master(master, 1e-4 * work.gap)


@helper
def _sight(sights: Sight, tp: int) -> Sight:
    return Sight(sights.gram[tp], sights.coordinates[tp], sights.ceiling[tp])

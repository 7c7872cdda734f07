"""A master's side of column exchange: taking in columns, solving, and knowing when to stop."""

import math
from typing import NamedTuple

import numpy as np

from emu.algorithms.columns.batch import (
    BOUND,
    CAPACITY,
    HEADER,
    LENGTH,
    MOST_COLUMNS,
    RECEIVED,
    UE,
    VALUE,
    Wire,
)
from emu.algorithms.columns.guard import Guard, make_guard
from emu.arrays import Floats, Ints
from emu.jit import helper, inlined
from emu.problems.fronthaul import fill_tangent
from emu.solvers.master import NONE, Master, make_master, put_column, restart, solve_master, spare_slot

MOST_TANGENTS = 30
OBJECTIVE, LEAST_BOUND, TANGENTS, MOVED = range(4)
"""The figures of a ledger. MOVED is 1 while the fronthaul's tangent has not come to rest."""


class Ledger(NamedTuple):
    master: Master
    guard: Guard
    gap: float
    noise: float
    figures: Floats
    bounds: Floats
    """Each TP's newest bound on its best value, at the prices that it was last quoted."""
    slots: Ints
    """Where the columns of each TP's newest batch went."""
    capacity: Floats
    """Empty if the fronthaul is unlimited."""
    point: Floats
    """The signals (tp, ue) at which the tangent was taken."""
    vectors: Floats


def slots_per_tp(tps: int) -> int:
    return max(2 * MOST_COLUMNS, 336 // tps)


def make_ledger(tps: int, ues: int, gap: float, noise: float, limited: bool) -> Ledger:
    return Ledger(
        make_master(tps, ues, slots_per_tp(tps)), make_guard(tps, ues), gap, noise,
        np.array([0, math.inf, 0, limited]), np.full(tps, math.inf),
        np.zeros((tps, MOST_COLUMNS), np.int64), np.zeros(tps * limited),
        np.zeros((tps, ues)), np.zeros((3, ues)),
    )  # fmt: skip


@inlined
def take_batch(ledger: Ledger, tp: int, batch: Wire) -> int:
    """Enter a TP's columns, and return how many there were."""
    master, received = ledger.master, ledger.vectors[0]
    width = RECEIVED + len(received)
    count = (int(batch[LENGTH]) - HEADER) // width
    ledger.bounds[tp] = batch[BOUND]
    if len(ledger.capacity) and ledger.capacity[tp] == 0:
        ledger.capacity[tp] = batch[CAPACITY]
        master.pool.slopes[tp] = 1 / (ledger.noise * ledger.capacity[tp] * math.log(2))
    for k in range(count):
        column = batch[HEADER + k * width :]
        for j in range(len(received)):
            received[j] = column[RECEIVED + j]
        slot = ledger.slots[tp, k] = spare_slot(master, tp)
        if slot != NONE:
            put_column(master, slot, int(column[UE]), float(column[VALUE]), received)
    return count


@helper
def note_bound(ledger: Ledger, prices: Floats) -> None:
    """Combine the TPs' bounds. No TP may have been quoted more than these prices."""
    tps, ues = ledger.point.shape
    bound = ledger.bounds.sum()
    for row in range(len(prices)):
        bound += max(prices[row], 0.0)
    for q in range(tps):
        bound -= max(prices[ues * ues + q], 0.0)  # Power is not priced: each TP's bound keeps to its limit.
    ledger.figures[LEAST_BOUND] = min(ledger.figures[LEAST_BOUND], bound)


@inlined
def resolve(ledger: Ledger) -> None:
    ledger.figures[OBJECTIVE] = solve_master(ledger.master, 1e-3 * ledger.gap)


@helper
def is_certified(ledger: Ledger, objective: float) -> bool:
    return bool(objective >= (1 - ledger.gap) * ledger.figures[LEAST_BOUND] and not ledger.figures[MOVED])


@inlined
def move_tangent(ledger: Ledger) -> bool:
    """Take the fronthaul's tangent at the master's solution, if it is due. Return whether it moved.

    Like the reference, this solves each tangent's problem before it takes the next, though only roughly.
    The tangent is at rest when the solution meets (16) and a new tangent would give little more room.
    """
    master, pool, figures, point = ledger.master, ledger.master.pool, ledger.figures, ledger.point
    if not len(ledger.capacity) or figures[OBJECTIVE] < (1 - 3 * ledger.gap) * figures[LEAST_BOUND]:
        return False
    disturbance, slopes = ledger.vectors[1], ledger.vectors[2]
    tps, ues = point.shape
    for j in range(ues):
        disturbance[j] = ledger.noise
    for i in range(ues):
        for j in range(ues):
            disturbance[j] += 1 - master.room[i * ues + j]
    moved = total = excess = 0.0
    for q in range(tps):
        for i in range(ues):
            point[q, i] = 0.0
        for slot in range(q * pool.per_tp, q * pool.per_tp + pool.used[q]):
            point[q, pool.ue[slot]] += max(master.weights[slot], 0.0) * pool.signal[slot]
        signal = point[q]
        fill_tangent(signal, disturbance, ledger.capacity[q], slopes)
        before = after = rate = 0.0
        for i in range(ues):
            before, after = before + pool.slopes[q, i] * signal[i], after + slopes[i] * signal[i]
            rate += math.log1p(signal[i] / disturbance[i])
        excess = max(excess, rate / (ledger.capacity[q] * math.log(2)) - 1)
        total += signal.sum()
        if before > 0.999:
            moved += signal.sum() * abs(1 / after - 1)
    figures[MOVED] = excess > ledger.gap or (moved > ledger.gap * total and figures[TANGENTS] < MOST_TANGENTS)
    if not figures[MOVED]:
        return False
    for q in range(tps):
        fill_tangent(point[q], disturbance, ledger.capacity[q], slopes)
        for i in range(ues):  # Should the tangents cycle, letting them only tighten ends that.
            pool.slopes[q, i] = max(slopes[i], pool.slopes[q, i] * (figures[TANGENTS] >= MOST_TANGENTS))
        ledger.bounds[q] = math.inf
    figures[LEAST_BOUND], figures[TANGENTS] = math.inf, figures[TANGENTS] + 1
    restart(master, 1.0)
    return True

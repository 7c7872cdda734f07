"""A TP's side of column exchange: finding the columns to propose, and building its output.

A round on the network costs a latency, but TPs compete for few limits. So before it sends, a TP *looks
ahead*: it goes on generating its own columns against a trial copy of the master.
"""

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
    ROUND_UP,
    TP,
    UE,
    VALUE,
    Wire,
)
from emu.algorithms.columns.ledger import slots_per_tp
from emu.algorithms.protocol import Tp
from emu.arrays import Complexes, Floats, Ints
from emu.hermitian import add, assign, fill_gram, l1_norm, largest, set_identity, trace
from emu.jit import helper, inlined
from emu.solvers.master import NONE, Master, make_master, put_column, restart, solve_master, spare_slot
from emu.solvers.pricing import Pricer, Sight, describe, find_columns, make_pricer, make_sight, survey

COLUMNS_AT_ONCE = 4
SPARE_COLUMNS = 8
"""Columns that a batch carries beyond those that the trial uses; they help where TPs compete."""
FALLBACK_GAP = 0.1
FALLBACK_PASSES, NOT_AT_ALL, BRIEFLY, PATIENTLY = np.array([2, 0, 3, 100])
"""The fallback is rough, since it must be ready when the first batches arrive. The rest count
iterations of ADMM. They are NumPy integers because Numba would compile a function anew for each literal."""


class Proposer(NamedTuple):
    tp: int
    tps: int
    capacity: float
    noise: float
    gap: float
    channel: Complexes
    sight: Sight
    pricer: Pricer
    trial: Master
    me: int
    """This TP's index in the trial."""
    drafts: Complexes
    """This TP's columns in the trial, by slot."""
    is_new: Ints
    sent: Complexes
    """The columns of the last batch, with their UEs in `sent_ue`."""
    sent_ue: Ints
    kept: Complexes
    """This TP's columns in the master, by slot, with their UEs in `kept_ue`."""
    kept_ue: Ints
    output: Complexes
    used: Complexes
    """The first columns of the output, with their UEs in `used_ue`."""
    used_ue: Ints


def make_proposer(tp: Tp, gap: float, trial_tps: int) -> Proposer:
    """The trial covers all TPs if this one has a master to copy, and else this one alone."""
    per_tp, n = slots_per_tp(tp.tps), tp.antennas
    drafts, kept = np.zeros((2, per_tp, n, n), np.complex128)
    return Proposer(
        tp.index, tp.tps, tp.capacity or 0.0, tp.noise, gap, tp.channel, make_sight(tp.ues, n),
        make_pricer(tp.ues, n, tp.alpha, COLUMNS_AT_ONCE), make_master(trial_tps, tp.ues, per_tp),
        tp.index if trial_tps > 1 else 0, drafts, np.zeros(per_tp, np.int64),
        np.zeros((MOST_COLUMNS, n, n), np.complex128), np.full(MOST_COLUMNS, NONE), kept,
        np.zeros(per_tp, np.int64), np.zeros((tp.ues, n, n), np.complex128),
        np.zeros((MOST_COLUMNS, n, n), np.complex128), np.full(MOST_COLUMNS, NONE),
    )  # fmt: skip


@inlined
def begin(own: Proposer, passes: int) -> float:
    """Prepare the channel, and solve as if alone, from whatever `sent` holds of an earlier TTI.

    Return the bound on this TP's best value at zero prices.
    """
    fill_gram(own.channel, own.sight.gram)
    survey(own.sight, own.pricer.alpha)
    if own.capacity:
        own.trial.pool.slopes[own.me] = 1 / (own.noise * own.capacity * math.log(2))
    for k in range(MOST_COLUMNS):
        ue = own.sent_ue[k]
        if ue != NONE:
            received = own.pricer.received[ue]
            describe(own.sight.coordinates, own.sent[k], received)
            _draft(own, ue, own.sent[k], received[ue] - own.pricer.alpha * l1_norm(own.sent[k]), received)
    solve_master(own.trial, own.gap)
    look_ahead(own, passes, 0.0, own.gap, BRIEFLY)
    return largest(own.sight.ceiling)


@helper
def look_ahead(own: Proposer, passes: int, others: float, gap: float, patience: int) -> float:
    """Price and solve the trial in turn. Return the bound on this TP's best value at the first prices.

    `gap` is relative to `others`, a typical TP's part of the objective, or else to the trial's objective.
    Only the first pass, which gives the bound, spends up to `patience` iterations on a hard block.
    """
    trial, pricer, me, ues = own.trial, own.pricer, own.me, len(own.output)
    prices, first_bound = trial.prices, math.inf
    worth = others or 0.1 * min(largest(own.sight.ceiling), 100.0)  # A low guess, until the trial tells.
    power_row = ues * ues + me
    fronthaul_row = power_row + len(trial.pool.used)
    for k in range(passes):
        count, bound = find_columns(
            pricer, own.sight, prices, prices[power_row], prices[fronthaul_row], trial.pool.slopes[me],
            0.25 * gap * worth, patience if k == 0 else min(patience, BRIEFLY),
        )  # fmt: skip
        first_bound, gain = bound if k == 0 else first_bound, 0.0
        for ue in pricer.chosen[:count]:
            gain = max(gain, _draft(own, ue, pricer.columns[ue], pricer.values[ue], pricer.received[ue]))
        if count == 0 or passes == 1:
            break
        objective = solve_master(trial, 0.1 * gap / own.tps)
        worth = others or objective
        if gain <= gap * worth:
            break
    return first_bound


@inlined
def _draft(own: Proposer, ue: int, column: Complexes, value: float, received: Floats) -> float:
    """Enter a column into the trial, and return its profit at full power."""
    slot = spare_slot(own.trial, own.me)
    if slot == NONE:
        return 0.0
    put_column(own.trial, slot, ue, value, received)
    k = slot - own.me * own.trial.pool.per_tp
    assign(own.drafts[k], column, 1.0)
    own.is_new[k] = 1
    return float(own.trial.profit[slot] / own.trial.pool.power[slot])


@inlined
def write_batch(own: Proposer, bound: float, batch: Wire) -> None:
    """Propose the new columns that the trial uses or would, and the few that come closest to that."""
    trial, pool, ues = own.trial, own.trial.pool, len(own.output)
    first, length, spare = own.me * pool.per_tp, HEADER, 0
    for count in range(MOST_COLUMNS):
        own.sent_ue[count] = NONE
    for count in range(MOST_COLUMNS):
        best, merit = NONE, -math.inf
        for k in range(pool.used[own.me]):
            if own.is_new[k]:
                rank = trial.profit[first + k] / abs(pool.value[first + k]) + 10 * trial.weights[first + k]
                if rank > merit:
                    best, merit = k, rank
        spare += merit <= 0
        if best == NONE or spare > SPARE_COLUMNS:
            break
        slot, column = first + best, batch[length:]
        own.is_new[best], own.sent_ue[count] = 0, pool.ue[slot]
        assign(own.sent[count], own.drafts[best], 1.0)
        column[UE], column[VALUE] = pool.ue[slot], pool.value[slot] / pool.power[slot]
        for j in range(ues):
            column[RECEIVED + j] = pool.leakage[slot, j] * (ROUND_UP / pool.power[slot])
        column[RECEIVED + pool.ue[slot]] = pool.signal[slot] / pool.power[slot]
        length += RECEIVED + ues
    for k in range(pool.used[own.me]):
        own.is_new[k] = 0
    batch[LENGTH], batch[TP], batch[BOUND], batch[CAPACITY] = (
        length,
        own.tp,
        bound * ROUND_UP,
        own.capacity,
    )


@inlined
def fall_back(own: Proposer) -> None:
    """Output the best that is safe whatever the other TPs do: an equal share of every limit.

    The trial must hold only this TP's columns.
    """
    trial, pool = own.trial, own.trial.pool
    restart(trial, 1 / own.tps)
    solve_master(trial, 0.1 * FALLBACK_GAP)
    look_ahead(own, FALLBACK_PASSES, 0.0, FALLBACK_GAP, NOT_AT_ALL)
    first, ues = own.me * pool.per_tp, len(own.output)
    worst, power = own.pricer.merit, 0.0
    for k in range(pool.used[own.me]):
        own.is_new[k] = 0
        if trial.weights[first + k] > 0:
            power += trial.weights[first + k] * pool.power[first + k]
            add(
                own.output[pool.ue[first + k]],
                own.drafts[k],
                trial.weights[first + k] * pool.power[first + k],
            )
    for i in range(ues):  # Safety must not rest on the accuracy of the simplex method.
        if trace(own.output[i]) > 0:
            describe(own.sight.coordinates, own.output[i], worst)
            worst[i] = 0.0
            assign(own.output[i], own.output[i], 1 / max(largest(worst) * own.tps, power, 1.0))


@inlined
def keep(own: Proposer, count: int, slot: int) -> None:
    """Note that the master put a column of the last batch in this of the TP's slots."""
    assign(own.kept[slot], own.sent[count], 1.0)
    own.kept_ue[slot] = own.sent_ue[count]


@inlined
def silence(own: Proposer) -> None:
    for block in own.output:
        if trace(block) != 0:
            set_identity(block, 0.0)
    for k in range(MOST_COLUMNS):
        own.used_ue[k] = NONE


@inlined
def transmit(own: Proposer, slot: int, power: float) -> None:
    """Add a kept column to the output."""
    add(own.output[own.kept_ue[slot]], own.kept[slot], power)
    for k in range(MOST_COLUMNS):
        if own.used_ue[k] == NONE:
            own.used_ue[k] = own.kept_ue[slot]
            assign(own.used[k], own.kept[slot], 1.0)
            break

"""Pricing: one TP's new columns for a master, and a bound on what it could still gain.

A *block* is what the TP sends to one UE i. Its prices form a row: at j != i that of leaking into UE j, and
at i that of the TP's power. To *probe* a block is to find its best column at some such row. That also
gives a *proof*: prices at which no column of the block makes a profit. What a proof exceeds the master's
prices by bounds the block's gain, since no load can exceed 1; blocks with little *excess* are left alone.

The master's prices jump about, and are zero for limits that it has not met yet. So a probe mixes them with
the block's *lead*: its last prices, lowered where its last column left room.
"""

import math
from typing import NamedTuple

import numpy as np

from emu.arrays import Complexes, Floats, Ints
from emu.kernels.hermitian import argmax, assign, l1_norm, largest, set_outer
from emu.kernels.jit import inlined, kernel
from emu.kernels.work import Op, count
from emu.solvers.columns.beam import Beamer, find_beam, make_beamer
from emu.solvers.columns.channel_gram import Sight, combine, describe
from emu.solvers.columns.master import NONE, Master, put_column, spare_slot
from emu.solvers.sdp.block import Scratch, make_scratch, solve_block

LEAST_TRUST, MOST_TRUST = 0.3, 0.42
"""The range of a lead's trust after a probe that pays."""
TRUST_RISE, TRUST_FALL = 1.5, 0.68
NEAR_PROFIT = 0.3
"""A column is entered if it loses less than this share of what it earns."""
PENALTY_MATTERS = 0.27
"""A block is solved exactly if the penalty takes more than this share of its best beam's profit."""


class Blocks(NamedTuple):
    """What a TP knows of its blocks, by UE, and its columns in the master, by slot."""

    proof: Floats
    lead: Floats
    trust: Floats
    """The lead's share in the next probe."""
    worth: Floats
    """What the fronthaul's price left of a unit of signal, when the proof was made; 0 before any probe."""
    columns: Complexes
    is_new: Ints
    """Set for each column that is entered."""


class Pricer(NamedTuple):
    """Working memory."""

    alpha: Floats
    """Holds one number."""
    excess: Floats
    asked: Floats
    """The master's prices for the block in hand."""
    probe: Floats
    received: Floats
    column: Complexes
    matrix: Complexes
    beamer: Beamer
    scratch: Scratch


class Market(NamedTuple):
    """The prices that one TP faces. Negative ones count as zero."""

    leakage: Floats
    """Row by row."""
    power: float
    fronthaul: float
    slopes: Floats
    """The share of the fronthaul that a unit of signal at each UE takes."""


class Search(NamedTuple):
    """How hard one pass looks."""

    tolerance: float
    """The excess below which a block is left alone."""
    least_price: float
    """Added to every price of a probe. A column that pays there gains the master at least this much."""
    most_blocks: int
    sway: float
    """The most that a lead may add to the prices of a probe. A good bound needs it near the tolerance."""
    patience: int
    """Iterations of ADMM for a hard block."""
    alone: bool
    """Whether the master has only this TP's columns. Then a price may also fall to that of a proof."""


def make_blocks(ues: int, columns: Complexes) -> Blocks:
    (proof, lead), (trust, worth) = np.zeros((2, ues, ues)), np.zeros((2, ues))
    return Blocks(proof, lead, trust, worth, columns, np.zeros(len(columns), np.int64))


def make_pricer(ues: int, rx: int, tx: int, alpha: float) -> Pricer:
    excess, asked, probe, received = np.zeros((4, ues))
    column, matrix = np.zeros((2, tx, tx), np.complex128)
    return Pricer(
        np.array([alpha], float),
        excess,
        asked,
        probe,
        received,
        column,
        matrix,
        make_beamer(rx, tx),
        make_scratch(tx),
    )


@inlined
def market_of(master: Master, tp: int) -> Market:
    prices, slopes = master.prices, master.pool.slopes
    tps, ues = slopes.shape
    return Market(
        prices, max(prices[ues * ues + tp], 0.0), max(prices[ues * ues + tps + tp], 0.0), slopes[tp]
    )


@inlined
def least_price(allowance: float, ues: int) -> float:
    """Return a `Search.least_price` that adds at most a tenth of `allowance` to a TP's bound."""
    return 0.1 * allowance / ues**2


@kernel
def find_columns(
    pricer: Pricer, sight: Sight, blocks: Blocks, master: Master, tp: int, search: Search
) -> int:
    """Probe the blocks of most excess, and enter the columns that come near a profit. Return the probes."""
    count(Op.SCAN, 2 * len(pricer.excess))
    excess, market = pricer.excess, market_of(master, tp)
    for ue in range(len(excess)):
        excess[ue] = _assess(pricer, sight, blocks, market, ue, search)
    for probes in range(search.most_blocks):
        ue = argmax(excess)
        if not excess[ue] > search.tolerance:
            return probes
        excess[ue], worth = 0.0, _ask(market, ue, pricer.asked)
        _choose_prices(pricer, sight, blocks, ue, worth, search)
        value = _probe(pricer, sight, blocks, ue, worth, search)
        earned = value - (1 - worth) * pricer.received[ue]
        profit = _follow(pricer, blocks, ue, earned, search)
        if profit > -NEAR_PROFIT * earned:
            _enter(pricer, blocks, master, tp, ue, value)
    return search.most_blocks


@inlined
def enter_column(pricer: Pricer, sight: Sight, blocks: Blocks, master: Master, tp: int, ue: int) -> None:
    """Enter `pricer.column`, which no probe has found."""
    _enter(pricer, blocks, master, tp, ue, _appraise(pricer, sight, ue))


@kernel
def bound_value(pricer: Pricer, sight: Sight, blocks: Blocks, market: Market, raised: Floats) -> float:
    """Bound the TP's best value at these prices, within its power and with no leakage above 1.

    Unless `raised` is empty, it is raised to the proofs used.
    """
    asked, ues = pricer.asked, len(pricer.asked)
    power_price, leakage_excess = market.power, 0.0
    for ue in range(ues):
        worth = _worth(market, ue)
        ceiling = _ceiling(pricer, sight, ue, worth)
        if ceiling <= power_price:
            continue
        _ask(market, ue, asked)
        proof = blocks.proof[ue]
        excess = _excess(proof, asked, ue, 0.0) if blocks.worth[ue] >= worth else math.inf
        if ceiling - asked[ue] <= excess:
            power_price = ceiling
            continue
        leakage_excess += excess - max(proof[ue] - asked[ue], 0.0)
        power_price = max(power_price, proof[ue])
        for j in range(ues if len(raised) else 0):
            raised[ue * ues + j] = max(raised[ue * ues + j], proof[j] * (j != ue))
    return power_price + leakage_excess


@inlined
def _worth(market: Market, ue: int) -> float:
    return float(1 - market.fronthaul * market.slopes[ue])


@inlined
def _ask(market: Market, ue: int, asked: Floats) -> float:
    """Write a block's row of prices, and return what a unit of its signal is worth."""
    count(Op.ROW, len(asked))
    row = market.leakage[ue * len(asked) :]
    for j in range(len(asked)):
        asked[j] = max(row[j], 0.0)
    asked[ue] = market.power
    return _worth(market, ue)


@inlined
def _ceiling(pricer: Pricer, sight: Sight, ue: int, worth: float) -> float:
    """Return a price of power that is a proof by itself."""
    return float(worth * sight.strength[ue] - pricer.alpha[0])


@inlined
def _excess(proof: Floats, asked: Floats, ue: int, least: float) -> float:
    """Sum what the proof exceeds the prices by. A leakage counts for `least` or more, and power for 0."""
    count(Op.SUM, len(asked))
    total = 0.0
    for j in range(len(asked)):
        total += max(proof[j] - asked[j], least)
    power = proof[ue] - asked[ue]
    return float(total - max(power, least) + max(power, 0.0))


@inlined
def _assess(pricer: Pricer, sight: Sight, blocks: Blocks, market: Market, ue: int, search: Search) -> float:
    """Return a block's excess, after adapting its proof to the fronthaul's price."""
    worth, before = _worth(market, ue), blocks.worth[ue]
    excess = _ceiling(pricer, sight, ue, worth) - market.power
    if excess <= 0 or before == 0:
        return float(excess)
    proof, lead = blocks.proof[ue], blocks.lead[ue]
    if worth != before:
        blocks.worth[ue], rise = worth, worth / before
        for j in range(len(proof)):
            proof[j], lead[j] = proof[j] * rise, lead[j] * rise
        proof[ue] += max(rise - 1, 0.0) * pricer.alpha[0] * len(pricer.column)  # The penalty does not rise.
    _ask(market, ue, pricer.asked)
    return float(min(excess, _excess(proof, pricer.asked, ue, -math.inf if search.alone else 0.0)))


@inlined
def _choose_prices(
    pricer: Pricer, sight: Sight, blocks: Blocks, ue: int, worth: float, search: Search
) -> None:
    """Mix the lead into the master's prices."""
    lead, proof, probe = blocks.lead[ue], blocks.proof[ue], pricer.probe
    if not blocks.worth[ue]:  # The first lead is faint, and shuns all victims whose limit is within reach.
        for j in range(len(lead)):
            lead[j], proof[j] = search.tolerance * min(sight.strength[j], 1.0), 0.0
        lead[ue], proof[ue] = search.tolerance, _ceiling(pricer, sight, ue, worth)
        blocks.worth[ue], blocks.trust[ue] = worth, MOST_TRUST
    pull = 0.0
    for j in range(len(lead)):
        pull += abs(lead[j] - pricer.asked[j])
    trust = min(blocks.trust[ue], search.sway / (pull + 1e-300))
    for j in range(len(lead)):
        probe[j] = trust * lead[j] + (1 - trust) * pricer.asked[j] + search.least_price


@inlined
def _probe(pricer: Pricer, sight: Sight, blocks: Blocks, ue: int, worth: float, search: Search) -> float:
    """Find the best column at `pricer.probe`, keep any better proof, and return the column's value.

    The best beam for its cost takes the penalty to be alpha times the trace, which is a lower bound. Where
    the rest of the penalty matters, the block is solved exactly.
    """
    count(Op.PROBE, 1)
    probe, alpha, power_price = pricer.probe, pricer.alpha[0], pricer.probe[ue]
    probe[ue] = 0.0
    combine(sight.coordinates, probe, pricer.matrix)
    ratio = worth * find_beam(sight.channel[ue], pricer.matrix, power_price + alpha, pricer.beamer)
    _keep_proof(pricer, blocks, ue, ratio, max(ratio * (power_price + alpha) - alpha, 0.0), search)
    set_outer(pricer.column, pricer.beamer.beam)
    value = _appraise(pricer, sight, ue)
    signal = pricer.received[ue]
    if alpha and ratio > 1 and signal - value - alpha > PENALTY_MATTERS * worth * signal * (1 - 1 / ratio):
        for j in range(len(probe)):
            pricer.received[j] = -probe[j]
        pricer.received[ue] = worth
        combine(sight.coordinates, pricer.received, pricer.matrix)
        _, above = solve_block(
            pricer.matrix, alpha, min(power_price, pricer.asked[ue]), 1e-9, 0.5 * search.tolerance,
            search.patience, pricer.column, pricer.scratch,
        )  # fmt: skip
        _keep_proof(pricer, blocks, ue, 1.0, above, search)
        value = _appraise(pricer, sight, ue)
    probe[ue] = power_price
    return value


@inlined
def _keep_proof(
    pricer: Pricer, blocks: Blocks, ue: int, scale: float, power_price: float, search: Search
) -> None:
    """Keep the proof that this multiple of the probe's leakage prices gives, if it has less excess."""
    proof, offered, least = blocks.proof[ue], pricer.received, -math.inf if search.alone else 0.0
    for j in range(len(proof)):
        offered[j] = scale * pricer.probe[j]
    offered[ue] = power_price
    if _excess(offered, pricer.asked, ue, least) < _excess(proof, pricer.asked, ue, least):
        for j in range(len(proof)):
            proof[j] = offered[j]


@inlined
def _appraise(pricer: Pricer, sight: Sight, ue: int) -> float:
    """Describe `pricer.column`, and return its value."""
    describe(sight.coordinates, pricer.column, pricer.received)
    return float(pricer.received[ue] - (pricer.alpha[0] * l1_norm(pricer.column) if pricer.alpha[0] else 0.0))


@inlined
def _follow(pricer: Pricer, blocks: Blocks, ue: int, earned: float, search: Search) -> float:
    """Move the lead after a probe, and return the column's profit at the master's prices.

    Each price is scaled by the root of its load, and all so that the column breaks even. The lead loses
    trust whenever it misses, so that probes end up at the master's own prices.
    """
    count(Op.SUM, 3 * len(pricer.asked))
    count(Op.ROW, 5 * len(pricer.asked))
    lead, load, signal = blocks.lead[ue], pricer.received, pricer.received[ue]
    load[ue], cost, lead_cost = 1.0, 0.0, 0.0
    for j in range(len(lead)):
        cost += pricer.asked[j] * load[j]
    for j in range(len(lead)):
        lead[j] = pricer.probe[j] * math.sqrt(load[j])
        lead_cost += lead[j] * load[j]
    scale = max(earned, 0.0) / lead_cost
    for j in range(len(lead)):
        lead[j] *= scale
    if earned - cost > 0.1 * search.tolerance * largest(load):
        blocks.trust[ue] = min(max(TRUST_RISE * blocks.trust[ue], LEAST_TRUST), MOST_TRUST)
    else:
        blocks.trust[ue] *= TRUST_FALL
    load[ue] = signal
    return float(earned - cost)


@inlined
def _enter(pricer: Pricer, blocks: Blocks, master: Master, tp: int, ue: int, value: float) -> None:
    slot = spare_slot(master, tp)
    if slot != NONE:
        put_column(master, slot, ue, value, pricer.received)
        slot -= tp * master.pool.per_tp
        assign(blocks.columns[slot], pricer.column, 1.0)
        blocks.is_new[slot] = 1

"""The paper's consensus on prices and slack, with a primal-dual local step that has no scale.

With limits of 1, and s the TP's share of the slack, a round of TP q is

    ell, s, u   <- mixed with the neighbours': prices averaged, slack shared out, and the largest u kept
    L[i,j]      <- 1 - Q s[i,j], the total leakage as far as this TP knows it
    ell[i,j]    <- max(0, ell[i,j] + sigma g[i,j] u[i] (L[i,j], extrapolated from its last two rises, - 1))
    Z[i]        <- PSD part of Z[i] + (tau / u[i]) (W[i,i] - sum_j ell[i,j] W[i,j] - the cost of power)
    s[i,j]      <- s[i,j] - the rise of the TP's own leakage
    output[i]   <- X[i], scaled down until L[i,j] plus that rise is within a shrinking margin of 1 for all j

Q is the number of TPs, g is a step factor that adapts, and `proximal_step` defines X, Z, W and u. On a full
mesh L is exact, and this is a primal-dual hybrid gradient method. docs/proximal.md explains the rest.
"""

import math
from typing import NamedTuple

from emu.algorithms.agent import Tp
from emu.algorithms.consensus import ConsensusAgent, Exchange, begin_step, post
from emu.algorithms.routes import is_full_mesh
from emu.arrays import Complexes
from emu.kernels.jit import bind, inlined, kernel
from emu.kernels.lanes import LANES, Packs, above, get, larger, packs_for, put, real_packs
from emu.kernels.work import Op, count
from emu.scenario.groups.algorithm import Algorithm
from emu.solvers.sdp.proximal_step import TINY, Blocks, ascend, make_blocks, measure, prepare, unpack


class Tuning(NamedTuple):
    tau: float
    sigma: float
    newer_weight: float
    older_weight: float
    """These two extrapolate a leakage from its last two rises, which damps slow oscillations."""
    least_factor: float
    most_factor: float
    """The range of g."""
    margin_rounds: float
    """In round k, the output may exceed a limit by the share (margin_rounds / k)^2."""


IN_STEP = Tuning(
    tau=1.7,
    sigma=0.5,
    newer_weight=1.5,
    older_weight=0.75,
    least_factor=0.3,
    most_factor=5.0,
    margin_rounds=3.0,
)
STALE = Tuning(
    tau=2.5,
    sigma=0.65,
    newer_weight=0.0,
    older_weight=0.0,
    least_factor=1.0,
    most_factor=1.8,
    margin_rounds=6.0,
)
"""Stale messages come in bursts, so L is noisy and one rise says little about the next."""
FACTOR_GROWTH, FACTOR_DECAY = 0.1, 0.15
"""The most that g gains in a round when a leakage keeps its direction, and loses when it turns."""
LEAST_RISE = 1e-3
"""Smaller rises hardly move g. So rounding cannot part the prices of TPs that do not exchange them."""
STALE_WEIGHT = 0.25
"""Factor on the neighbours' weights where messages may be stale. Mixing is that much slower."""


class State(NamedTuple):
    """Lanes are the UEs i. What concerns a pair of UEs has the axes (pack, j)."""

    channel: Complexes
    blocks: Blocks
    exchange: Exchange
    prices: Packs
    slack: Packs
    mixed_slack: Packs
    """The slack after the last mixing, before the TP's own step."""
    rise: Packs
    """The last change of L."""
    factors: Packs
    """g."""
    leakage: Packs
    worth: Packs
    """u, as far as this TP has heard. It ends each message."""
    sizes: Packs
    """tau / u."""
    scales: Packs
    """The factor from each X to its output."""
    output: Complexes
    tps: float
    tuning: Tuning


class Proximal(ConsensusAgent):
    only_solver = "fast"
    takes_fronthaul = False
    reads = ()
    revision = 3

    @classmethod
    def working_bytes(cls, settings: Algorithm, tps: int, ues: int, antennas: int, links: int) -> int:
        lanes = packs_for(ues) * LANES
        own = 16 * tps * (4 * lanes + 2 * LANES) * antennas**2 + 64 * tps * lanes * ues
        return own + super().working_bytes(settings, tps, lanes, antennas, links)

    def __init__(self, tp: Tp) -> None:
        packs, stale = packs_for(tp.ues), tp.settings.schedule != "sync"
        shape, pace = (packs, tp.ues, LANES), STALE_WEIGHT if stale else 1.0
        # In step on a full mesh, all TPs work out the same prices, so those need not travel.
        agreed = not stale and is_full_mesh(tp.graph)
        size = math.prod(shape)
        super().__init__(tp, stock=size, prices=0 if agreed else size, trailer=packs * LANES)
        exchange = self.exchange = self.exchange._replace(consensus_steps=1)
        exchange.weights[:] = [pace * weight for weight in tp.weights]
        exchange.prices[:], exchange.stock[:] = 0, 1 / tp.tps
        prices = real_packs(packs, tp.ues) if agreed else exchange.prices.reshape(shape)
        slack = exchange.stock.reshape(shape)
        # A TP sees its own change of leakage this many times too large, until that has spread.
        echo = tp.tps * (1 - exchange.weights.sum())
        tuning = STALE if stale else IN_STEP
        tuning = tuning._replace(
            tau=tuning.tau / math.sqrt(echo),
            sigma=tuning.sigma / math.sqrt(echo),
            margin_rounds=tuning.margin_rounds * echo,
        )
        factors = real_packs(packs, tp.ues)
        factors[:] = 1
        self.state = State(
            channel=tp.channel,
            blocks=make_blocks(tp.ues, tp.antennas, tp.alpha),
            exchange=exchange,
            prices=prices,
            slack=slack,
            mixed_slack=slack.copy(),
            rise=real_packs(packs, tp.ues),
            factors=factors,
            leakage=real_packs(packs, tp.ues),
            worth=real_packs(packs),
            sizes=real_packs(packs),
            scales=real_packs(packs),
            output=self.output,
            tps=float(tp.tps),
            tuning=tuning,
        )
        self.compute = bind(_step, self.state)


@kernel
def _step(state: State) -> None:
    exchange = state.exchange
    begin_step(exchange)
    round = exchange.counters[0]
    if round == 1:
        prepare(state.blocks, state.channel, state.worth)
    _share_worth(exchange, state.worth)
    if round > 1:
        _move_prices(state)
    for pack in range(len(state.worth)):
        worth = get(state.worth, (pack,))
        put(state.sizes, (pack,), above(worth, TINY, state.tuning.tau / worth, 0.0))
    ascend(state.blocks, state.prices, state.sizes)
    measure(state.blocks, state.leakage, state.slack)
    _scale_to_limits(state, 1 + (state.tuning.margin_rounds / round) ** 2)
    unpack(state.blocks, state.scales, state.output)
    post(exchange, True)


@inlined
def _share_worth(exchange: Exchange, worth: Packs) -> None:
    """Keep the largest u that any neighbour has told of, and pass it on."""
    trailer = len(exchange.prices) + len(exchange.stock)
    for pack in range(len(worth)):
        for message in exchange.inbox:
            for lane in range(LANES):
                worth[pack, lane] = max(worth[pack, lane], message[trailer + pack * LANES + lane])
        for message in exchange.outbox:
            for lane in range(LANES):
                message[trailer + pack * LANES + lane] = worth[pack, lane]


@inlined
def _move_prices(state: State) -> None:
    """Adapt each pair's step factor, and move its price by the extrapolated excess of leakage."""
    count(Op.LANE, 6 * state.prices.size // LANES)
    tuning = state.tuning
    for pack in range(len(state.worth)):
        size = tuning.sigma * get(state.worth, (pack,))
        for j in range(state.prices.shape[1]):
            slack, before = get(state.slack, (pack, j)), get(state.rise, (pack, j))
            rise = state.tps * (get(state.mixed_slack, (pack, j)) - slack)
            trend = 2 * rise * before / (rise * rise + before * before + LEAST_RISE**2)
            change = trend * above(trend, 0.0, FACTOR_GROWTH, FACTOR_DECAY)
            factor = larger(get(state.factors, (pack, j)) * (1 + change), tuning.least_factor)
            factor = above(factor, tuning.most_factor, tuning.most_factor, factor)
            excess = tuning.newer_weight * rise + tuning.older_weight * before - state.tps * slack
            put(state.prices, (pack, j), larger(get(state.prices, (pack, j)) + size * factor * excess, 0.0))
            put(state.mixed_slack, (pack, j), slack)
            put(state.rise, (pack, j), rise)
            put(state.factors, (pack, j), factor)


@inlined
def _scale_to_limits(state: State, allowed: float) -> None:
    """Find the scales at which no leakage exceeds `allowed`, if the other TPs' are as last heard."""
    count(Op.LANE, state.prices.size // LANES)
    for pack in range(len(state.scales)):
        worst = 0 * get(state.scales, (pack,)) + allowed
        for j in range(state.prices.shape[1]):
            mixed = get(state.mixed_slack, (pack, j))
            own_rise = mixed - get(state.slack, (pack, j))
            worst = larger(worst, 1 - state.tps * mixed + own_rise)
        put(state.scales, (pack,), allowed / worst)

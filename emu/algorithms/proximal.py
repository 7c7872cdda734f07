"""The paper's consensus on prices and slack, with a primal-dual local step that has no scale.

With limits of 1, and s the TP's share of the slack, a round of TP q is

    ell, s, u   <- mixed with the neighbours': prices averaged, slack shared out, and the largest u kept
    ell[i,j]    <- max(0, ell[i,j] - sigma u[i] Q (2 s[i,j] - s_before[i,j]))
    Z[i]        <- PSD part of Z[i] + (tau / u[i]) (W[i,i] - sum_j ell[i,j] W[i,j] - the cost of power)
    s[i,j]      <- s[i,j] - the rise of the TP's own leakage

Q is the number of TPs, and `proximal_step` defines Z, W and u. On a full mesh Q s is exactly 1 less the
total leakage, and this is the primal-dual hybrid gradient method. docs/proximal.md explains the rest.
"""

import math
from typing import NamedTuple

from emu.algorithms.consensus import ConsensusAgent, Exchange, begin_step, post
from emu.algorithms.protocol import Tp
from emu.algorithms.routes import is_full_mesh
from emu.arrays import Complexes
from emu.kernels.jit import bind, inlined, kernel
from emu.kernels.lanes import LANES, Packs, above, get, larger, packs_for, put, real_packs
from emu.kernels.work import Op, count
from emu.scenario.groups.algorithm import Algorithm
from emu.solvers.sdp.proximal_step import TINY, Blocks, ascend, make_blocks, measure, prepare, unpack

TAU, SIGMA = 1.4, 0.85
"""Their product is near the edge of stability, which makes the first rounds fast."""
BOLD_ROUNDS = 40
"""Over as many rounds again, sigma falls to half. That ends the oscillations that some drops have."""
STALE_WEIGHT = 0.25
"""Factor on the neighbours' weights where messages may be stale. Mixing is that much slower."""


class State(NamedTuple):
    """Lanes are the UEs i. Prices, slack and leakage have the axes (pack, j)."""

    channel: Complexes
    blocks: Blocks
    exchange: Exchange
    prices: Packs
    slack: Packs
    slack_before: Packs
    leakage: Packs
    worth: Packs
    """u, as far as this TP has heard. It ends each message."""
    sizes: Packs
    """tau / u."""
    output: Complexes
    tau: float
    sigma: float
    """Includes the factor Q."""
    bold_rounds: float


class Proximal(ConsensusAgent):
    only_solver = "fast"
    takes_fronthaul = False
    reads = ()

    @classmethod
    def working_bytes(cls, settings: Algorithm, tps: int, ues: int, antennas: int, links: int) -> int:
        lanes = packs_for(ues) * LANES
        own = 16 * tps * (4 * lanes + 2 * LANES) * antennas**2 + 48 * tps * lanes * ues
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
        self.state = State(
            tp.channel, make_blocks(tp.ues, tp.antennas, tp.alpha), exchange, prices, slack, slack.copy(),
            real_packs(packs, tp.ues), real_packs(packs), real_packs(packs), self.output,
            TAU / math.sqrt(echo), SIGMA * tp.tps / math.sqrt(echo), BOLD_ROUNDS / pace,
        )  # fmt: skip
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
        _move_prices(state, state.sigma * min(max(state.bold_rounds / round, 0.5), 1.0))
    for pack in range(len(state.worth)):
        worth = get(state.worth, (pack,))
        put(state.sizes, (pack,), above(worth, TINY, state.tau / worth, 0.0))
    ascend(state.blocks, state.prices, state.sizes)
    measure(state.blocks, state.leakage, state.slack)
    unpack(state.blocks, state.output)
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
def _move_prices(state: State, sigma: float) -> None:
    count(Op.MIX, 2 * state.prices.size)
    for pack in range(len(state.worth)):
        size = sigma * get(state.worth, (pack,))
        for j in range(state.prices.shape[1]):
            slack = get(state.slack, (pack, j))
            ahead = 2 * slack - get(state.slack_before, (pack, j))
            put(state.prices, (pack, j), larger(get(state.prices, (pack, j)) - size * ahead, 0.0))
            put(state.slack_before, (pack, j), slack)

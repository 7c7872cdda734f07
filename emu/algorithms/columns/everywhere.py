"""Column exchange with a master at every TP.

In each round every TP's batch reaches every other, along shortest paths. All TPs then do the same
arithmetic on the same numbers, so they agree on the solution, the guard and when to stop. A TP sends a
batch only after it has switched to the last solution, so the batch also confirms that.

The first solution is usually good enough, but the fallbacks are in its way. So a TP that has all first
batches *leaves* its fallback, says so at once with an empty batch, and solves while that travels.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from emu.algorithms.columns.agent import ColumnsAgent
from emu.algorithms.columns.batch import BOUND, MOST_COLUMNS, Wire, batch_size, bundle, make_buffers, unbundle
from emu.algorithms.columns.guard import grant, release
from emu.algorithms.columns.ledger import (
    OBJECTIVE,
    Ledger,
    is_certified,
    make_ledger,
    move_tangent,
    note_bound,
    resolve,
    take_batch,
)
from emu.algorithms.columns.proposer import (
    PATIENTLY,
    Proposer,
    begin,
    fall_back,
    keep,
    look_ahead,
    make_proposer,
    silence,
    transmit,
    write_batch,
)
from emu.algorithms.protocol import Inbox, Step, Tp
from emu.algorithms.routes import tree_from
from emu.arrays import Ints
from emu.hermitian import largest
from emu.jit import inlined, kernel
from emu.scenario.groups.algorithm import Algorithm
from emu.solvers.master import NONE, Pool, copy_master

BEGIN, FALL_BACK, RELAY, MERGE, LEAVE, SOLVE, PROPOSE = range(7)
TASK, MERGES, DONE, STALLS = range(4)
HOLD, HOLD_MERGES = 0.75, 5
"""In the first few merges, outputs stay as they are while the LP beats them by less than this share of
the gap: a switch costs objective for a round, and better bounds may yet certify them."""


class State(NamedTuple):
    own: Proposer
    ledger: Ledger
    batches: Wire
    passes: int
    control: Ints


class Hop(NamedTuple):
    """One TP's part in one hop of a round: whose batches go to which neighbour, and who sends to it."""

    send: dict[int, list[int]]
    wait: tuple[int, ...]


class Everywhere(ColumnsAgent):
    @classmethod
    def working_bytes(cls, settings: Algorithm, tps: int, ues: int, antennas: int, links: int) -> int:
        return 768 * tps * tps * (ues + min(48 * tps, 600))

    def __init__(self, tp: Tp) -> None:
        super().__init__(tp)
        self._hops, self._hop = _plan_hops(tp.graph)[tp.index], 0
        state = State(
            make_proposer(tp, self.gap, tp.tps),
            make_ledger(tp.tps, tp.ues, self.gap, tp.noise, tp.capacity is not None),
            make_buffers(tp, tp.tps, batch_size(tp)),
            1 + tp.settings.lookahead,
            np.zeros(4, np.int64),
        )
        self.state = self.start(_step, state)

    def load(self, inbox: Inbox) -> None:
        for _, payload in inbox:
            unbundle(payload, self.state.batches)

    def unload(self) -> Step:
        control, output = self.state.control, self.state.own.output
        task, merges, done, _ = control.tolist()
        if task in (MERGE, LEAVE):
            self._hop = 0
        if task == MERGE:
            control[TASK] = PROPOSE
            return Step(merges + 1, output, done=bool(done), carry=self.carry())
        hop = self._hops[self._hop]
        send = [(other, bundle(tps, self.state.batches)) for other, tps in hop.send.items()]
        if task in (BEGIN, LEAVE):  # The next task is done while these batches travel.
            control[TASK] = FALL_BACK if task == BEGIN else SOLVE
            return Step(1, None if task == BEGIN else output, send)
        self._hop += 1
        control[TASK] = RELAY if self._hop < len(self._hops) else MERGE
        if task in (FALL_BACK, SOLVE):
            return Step(merges + 1, output, wait=hop.wait, carry=self.carry() if merges else None)
        return Step(merges + 1, send=send, wait=hop.wait)


@lru_cache(maxsize=1)
def _plan_hops(graph: nx.Graph) -> list[list[Hop]]:
    sends: dict[tuple[int, int], dict[int, list[int]]] = {}
    waits: dict[tuple[int, int], set[int]] = {}
    for origin in graph:
        depth = {origin: 0}
        for tp, parent in tree_from(graph, origin).parent.items():
            depth[tp] = depth[parent] + 1
            sends.setdefault((parent, depth[parent]), {}).setdefault(tp, []).append(origin)
            waits.setdefault((tp, depth[parent]), set()).add(parent)
    steps = sends.keys() | waits.keys()
    last = dict(sorted(steps))
    return [
        [
            Hop(sends.get((tp, k), {}), tuple(sorted(waits.get((tp, k), ()))))
            for k in range(last.get(tp, 0) + 1)
        ]
        for tp in range(len(graph))
    ]


@kernel
def _step(state: State) -> None:
    own, ledger, control = state.own, state.ledger, state.control
    task, news = control[TASK], 0
    if task == MERGE:
        news = _take_batches(state)
        if not control[MERGES] and not own.capacity and _outgrow_fallbacks(ledger.master.pool):
            silence(own)
            control[TASK] = task = LEAVE
    if task in (MERGE, SOLVE):
        _solve(state, news + (task == SOLVE))
    elif task == FALL_BACK:
        fall_back(own)
    elif task != RELAY:
        bound, objective = math.inf, ledger.figures[OBJECTIVE]
        if task == BEGIN:
            bound = begin(own, state.passes)
        elif task == PROPOSE and not is_certified(ledger, _aim(state)):
            copy_master(ledger.master, own.trial)
            bound = look_ahead(own, (state.passes + 1) // 2, objective / own.tps, own.gap, PATIENTLY)
        write_batch(own, bound, state.batches[own.tp])


@inlined
def _take_batches(state: State) -> int:
    """Enter every TP's bound, confirmation and columns. Return the number of columns."""
    own, ledger = state.own, state.ledger
    first, news = own.tp * ledger.master.pool.per_tp, 0
    for q in range(own.tps):
        ledger.bounds[q] = state.batches[q, BOUND]
    note_bound(ledger, ledger.master.prices)
    for q in range(own.tps):
        news += take_batch(ledger, q, state.batches[q])
        if state.control[MERGES]:
            release(ledger.guard, q)
    for k in range(MOST_COLUMNS):
        if own.sent_ue[k] != NONE and ledger.slots[own.tp, k] != NONE:
            keep(own, k, ledger.slots[own.tp, k] - first)
    return news


@inlined
def _outgrow_fallbacks(pool: Pool) -> bool:
    """Tell whether any TP's best column leaks more than an equal share. If none does, the fallbacks serve."""
    for q in range(len(pool.used)):
        if pool.used[q] and largest(pool.leakage[q * pool.per_tp]) * len(pool.used) > 1:
            return True
    return False


@inlined
def _aim(state: State) -> float:
    """Return the objective that is to be certified: that of the outputs if they may stay, else the LP's."""
    ledger = state.ledger
    held, objective = float(ledger.guard.value.sum()), float(ledger.figures[OBJECTIVE])
    may_hold = state.control[MERGES] < HOLD_MERGES and not len(ledger.capacity)
    return held if may_hold and held >= (1 - HOLD * ledger.gap) * objective else objective


@inlined
def _solve(state: State, news: int) -> None:
    own, ledger, control = state.own, state.ledger, state.control
    master, guard, pool = ledger.master, ledger.guard, ledger.master.pool
    while True:
        resolve(ledger)
        if not move_tangent(ledger):
            break
        news += 1
    aim = _aim(state)
    if not control[MERGES] or aim != guard.value.sum() or not (news or is_certified(ledger, aim)):
        for q in range(own.tps):
            grant(guard, master, q)
        silence(own)
        first = own.tp * pool.per_tp
        for slot in range(first, first + pool.used[own.tp]):
            if master.weights[slot] > 0:
                power = master.weights[slot] * pool.power[slot] * guard.factor[own.tp, pool.ue[slot]]
                transmit(own, slot - first, power)
    # Two rounds without news leave nothing for the guard to release, so more could change nothing.
    control[STALLS] = 0 if news else control[STALLS] + 1
    control[DONE] = is_certified(ledger, guard.value.sum()) or control[STALLS] >= 2
    control[MERGES] += 1

"""Distributed WMMSE. In a round, a TP updates its precoders a few times and sends its part of S and N.

On a full mesh a TP sends its own part to all. Elsewhere parts are added up along a spanning tree: a neighbour
gets the sum over all TPs on this side of their link. Either way the newest message replaces the last, and
until the first arrives the long-term gains stand in for it. docs/throughput.md explains the rest.
"""

from collections import deque
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from emu.algorithms.protocol import CarrierAgent, Inbox, Step, Tp, Wait, share_out
from emu.algorithms.routes import hub_tree
from emu.arrays import Complexes, Floats, Ints
from emu.jit import bind, inlined, kernel
from emu.lanes import Packs, get, put, real_packs
from emu.pinned import pin
from emu.problems.plan import Plan
from emu.scenario.groups.algorithm import Algorithm
from emu.solvers.wmmse.basis import take_channel, write_output
from emu.solvers.wmmse.cell import Cell, as_sums, cell_bytes, copy_precoders, make_cell, place
from emu.solvers.wmmse.listen import survey, take_stock
from emu.solvers.wmmse.opening import usual_opening
from emu.solvers.wmmse.radiate import radiate
from emu.solvers.wmmse.update import STRIDE, improve, start

STEP, LEARNT, UPDATES, CAUTIOUS = range(4)
"""A step's orders: its number from 0, whether the channel is new, its updates, and whether they are plain."""
WINDOW = 8
"""Exchanges over which progress is judged, on a full mesh."""
SETBACK, MOST_SETBACKS = 0.002, 3
"""After so many falls of the objective by this share, a TP makes one plain update in each round."""
SURVEY, UPDATE = 1, 2
"""The phases of a step. Cores wait for one another between them, to share the UEs' mean rates."""


class State(NamedTuple):
    cell: Cell
    inbox: Packs
    """The newest sums of each partner, with axes (partner, subband)."""
    outbox: Packs
    """One message for all partners, or one for each."""
    unheard: Packs
    """The expected sums of TPs that never send any."""
    relays: int
    orders: Ints
    seen: Floats
    """The logarithm of the objective at the start of the last step."""


class Wmmse(CarrierAgent):
    objectives = ("sum-rate", "fair")
    only_solver = "fast"
    reads = ("stop_gap", "local_updates")
    needs_every_message = True
    alone = False

    @classmethod
    def working_bytes(cls, settings: Algorithm, tps: int, ues: int, antennas: int, links: int) -> int:
        return cell_bytes(tps, ues, antennas) + 1000 * links * ues

    def __init__(self, tp: Tp) -> None:
        super().__init__(tp)
        assert tp.plan
        self.needs_every_message = not tp.tracking
        behind, relays, hops = ({}, False, 0) if self.alone else _partners(tp.graph)[tp.index]
        self.state = state = _make_state(tp, tp.plan, list(behind.values()), relays, self.alone)
        pinned, cores = pin(state), share_out(tp)
        phases = [SURVEY, UPDATE] if len(cores) > 1 else [SURVEY | UPDATE]
        self._phases = [
            [bind(_work, pinned, own.start, own.stop, phase) for own in cores] for phase in phases
        ]
        self._slots = {other: state.inbox[k].reshape(-1) for k, other in enumerate(behind)}
        self._messages = [(other, state.outbox[k * relays].reshape(-1)) for k, other in enumerate(behind)]
        self._output = np.zeros((*tp.channel.shape[:2], tp.antennas, tp.plan.streams), np.complex128)
        in_step = tp.settings.schedule == "sync" and not relays and len(tp.channel) == 1
        self._updates = tp.settings.local_updates or (4 if in_step else 3)
        self._first_updates = usual_opening(tp.plan, len(tp.channel)).first_updates
        self._round, self._setbacks, self._told_to_stop = 0, 0, False
        self._fresh, self._awaited = set[int](), set[int]()
        """Partners heard since the last update, and those not heard since `_progress` last grew."""
        self._progress: deque[float] = deque(maxlen=WINDOW + 1 + 2 * max(hops - 1, 0))

    def learn(self, channel: Complexes) -> None:
        self.state.cell.known[:], self.state.orders[LEARNT] = channel, 1

    def load(self, inbox: Inbox) -> None:
        for sender, payload in inbox:
            slot = self._slots[sender]
            slot[:] = payload[: len(slot)]
            self._told_to_stop |= len(payload) > len(slot)
            self._fresh.add(sender)
        # Were a TP to answer every single message, the messages in flight would multiply.
        early = self._round and self._wait() is Wait.ANY and 2 * len(self._fresh) < len(self._slots)
        self.phases = [] if early and not self._told_to_stop else self._phases
        orders, news = self.state.orders, self._fresh or self.state.orders[LEARNT] or not self._slots
        orders[CAUTIOUS] = self._setbacks >= MOST_SETBACKS
        most = min((self._updates, *self._first_updates[self._round :][:1]))
        orders[UPDATES] = most if news and not orders[CAUTIOUS] else 1

    def unload(self) -> Step:
        if not self.phases:
            return Step(self._round, wait=Wait.ANY, turns=0)
        orders, self._round = self.state.orders, self._round + 1
        orders[STEP], orders[LEARNT] = self._round, 0
        copy_precoders(self.state.cell, self._output)
        done = not self.tp.tracking and (self._told_to_stop or self._is_at_rest())
        self._fresh.clear()
        # One number more tells the partners to stop too.
        send = [(other, np.append(sums, sums[:1]) if done else sums) for other, sums in self._messages]
        return Step(self._round, self._output, send, self._wait(), done, turns=len(share_out(self.tp)[0]))

    def _wait(self) -> tuple[int, ...] | Wait:
        schedule = self.tp.settings.schedule
        if schedule == "sync" or not self._slots:
            return tuple(self._slots)
        return Wait.ANY if schedule == "async" and not self.tp.tracking else Wait.NONE

    def _is_at_rest(self) -> bool:
        """Tell whether the objective has hardly moved while every partner was heard a few times."""
        self._awaited -= self._fresh
        if self._awaited or self._round < 2:
            return False
        self._awaited, progress = set(self._slots), self._progress
        progress.append(float(self.state.seen[0]))
        self._setbacks += len(progress) > 1 and progress[-1] < progress[-2] - SETBACK
        least = self.tp.settings.stop_gap or max(self.tp.gap / 100, 1e-5)
        return len(progress) == progress.maxlen and max(progress) - min(progress) < least


class LocalWmmse(Wmmse):
    """The baseline without messages: a TP serves its own UEs, against the interference that it expects."""

    is_baseline = alone = True


def _make_state(tp: Tp, plan: Plan, behind: list[tuple[int, ...]], relays: bool, alone: bool) -> State:
    """`behind` has the TPs whose parts come from each partner."""
    cell = make_cell(tp.channel, plan, tp.index, alone)
    opening = usual_opening(plan, len(tp.channel))
    opening = opening._replace(interference=(0, 1)) if alone else opening
    expected, shape = as_sums(opening.expected(plan), cell.rx), cell.own.shape[:2]
    inbox = real_packs(len(behind), *shape, dtype=cell.channel.dtype)
    outbox = real_packs(len(behind) if relays else 1, *shape, dtype=cell.channel.dtype)
    for slot, tps in zip(inbox, behind, strict=True):
        slot[:] = expected[list(tps)].sum(axis=0)
    unheard = (np.delete(expected, tp.index, axis=0).sum(axis=0) * alone).astype(inbox.dtype)
    return State(cell, inbox, outbox, unheard, int(relays), np.array([0, 1, 0, 0]), np.zeros(1))


@lru_cache(maxsize=1)
def _partners(graph: nx.Graph) -> list[tuple[dict[int, tuple[int, ...]], bool, int]]:
    """Return for each TP whose parts come from which partner, whether it relays, and the most hops."""
    tps = range(len(graph))
    if all(degree == len(graph) - 1 for _, degree in graph.degree):
        return [({other: (other,) for other in tps if other != tp}, False, 1) for tp in tps]
    tree = hub_tree(graph)
    behind = [{child: tree.below[child] for child in tree.children[tp]} for tp in tps]
    for tp, parent in tree.parent.items():
        behind[tp][parent] = tuple(sorted(set(tps) - set(tree.below[tp])))
    hops = nx.diameter(nx.Graph(list(tree.parent.items())))
    return [(own, True, hops) for own in behind]


@kernel
def _work(state: State, first: int, last: int, phases: int) -> None:
    """One core's part of a step, or of one of its phases."""
    cell, step = state.cell, state.orders[STEP]
    for band in range(first, last if phases & SURVEY else first):
        _gather(state, band)
        if state.orders[LEARNT]:
            take_channel(cell, band)
            radiate(cell, band) if step else start(cell, band)
        survey(cell, band)
    if phases & UPDATE:
        state.seen[0] = take_stock(cell)
        for band in range(first, last):
            improve(cell, band, state.orders[UPDATES], 1.0 if state.orders[CAUTIOUS] else STRIDE)
            write_output(cell, band)
            _post(state, band)


@inlined
def _gather(state: State, band: int) -> None:
    others, inbox = state.cell.others, state.inbox
    for k in range(others.shape[1]):
        total = get(state.unheard, (k,))
        for partner in range(len(inbox)):
            total += get(inbox, (partner, band, k))
        put(others, (band, k), total)


@inlined
def _post(state: State, band: int) -> None:
    """Write the messages. Their diagonals are raised by the most that rounding can take away."""
    cell, outbox = state.cell, state.outbox
    rounding = 2.0**-21 if outbox.itemsize == 4 else 0.0
    for message in range(len(outbox)):
        for k in range(outbox.shape[2]):
            put(outbox, (message, band, k), get(cell.own, (band, k)))
            for partner in range(len(outbox) * state.relays):
                if partner != message:
                    put(
                        outbox,
                        (message, band, k),
                        get(outbox, (message, band, k)) + get(state.inbox, (partner, band, k)),
                    )
        for pack in range(len(cell.cares)):
            for part in range(2):
                for r in range(cell.rx):
                    at = place(cell, pack, part, r, r)
                    put(outbox, (message, band, at), get(outbox, (message, band, at)) * (1 + rounding))

"""Distributed WMMSE. In a round, a TP updates its precoders a few times and sends its part of S and N.

On a full mesh a TP sends its own part to all. Elsewhere parts are added up along a spanning tree: a neighbour
gets the sum over all TPs on this side of their link. Either way the newest message replaces the last, and
until the first arrives the long-term gains stand in for it. A tracking TP also sends when the channel of each
part was measured. docs/throughput.md explains the rest.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from emu.algorithms.agent import CarrierAgent, Inbox, Payload, Step, Tp, Wait, share_out
from emu.algorithms.routes import hub_tree, is_full_mesh
from emu.algorithms.wmmse.correlation import LEVELS
from emu.algorithms.wmmse.step_control import (
    NEW_CHANNEL,
    PLAIN_STEP,
    RESTART,
    STEP,
    STOP,
    UPDATES,
    StepControl,
    end_step,
    make_control,
    plan_step,
)
from emu.algorithms.wmmse.tracking import Tracking, gather_by_trust, make_tracking, no_tracking, review
from emu.arrays import Complexes, Floats
from emu.kernels.jit import bind, inlined, kernel
from emu.kernels.lanes import Packs, get, prefetch, put, real_packs
from emu.kernels.work import Op, count
from emu.problems.long_term_plan import Plan
from emu.scenario.groups.algorithm import Algorithm
from emu.solvers.wmmse.basis import take_channel, write_output
from emu.solvers.wmmse.covariances import update_covariances
from emu.solvers.wmmse.guess import guess_parts, without
from emu.solvers.wmmse.initialisation import default_initialisation
from emu.solvers.wmmse.receivers import average_rates, measure_rates
from emu.solvers.wmmse.state import (
    TpState,
    as_sums,
    attenuated,
    copy_precoders,
    make_state,
    place,
    state_bytes,
)
from emu.solvers.wmmse.update import STEP_SIZE, start, update

REVIEW, MEASURE, UPDATE = 1, 2, 4
"""The phases of a step. Cores wait for one another between them, to share the trust in messages and the UEs'
mean rates. Only a tracking TP has the first, on one core."""


class AgentState(NamedTuple):
    solver: TpState
    inbox: Packs
    """The newest sums of each partner, with axes (partner, subband)."""
    outbox: Packs
    """One message for all partners, or one for each."""
    unheard: Packs
    """The guessed sums of TPs that never send any."""
    relays: int
    control: StepControl
    tracking: Tracking
    seen: Floats
    """The logarithm of the objective at the start of the last step."""


class Wmmse(CarrierAgent):
    objectives = ("sum-rate", "fair")
    counts_work, revision = True, 3
    only_solver = "fast"
    reads = ("stop_gap", "local_updates")
    needs_every_message = True
    alone = False

    @classmethod
    def working_bytes(cls, settings: Algorithm, tps: int, ues: int, antennas: int, links: int) -> int:
        return (
            state_bytes(tps, ues, antennas) + 1000 * links * ues + 16 * tps * ues * (LEVELS * antennas + tps)
        )

    def __init__(self, tp: Tp) -> None:
        super().__init__(tp)
        assert tp.plan
        self.needs_every_message = not tp.tracking
        behind, relays, hops = ({}, False, 0) if self.alone else _partners(tp.graph)[tp.index]
        self.state = state = _make_agent_state(tp, tp.plan, list(behind.values()), relays, hops, self.alone)
        cores = share_out(tp)
        phases = [MEASURE, UPDATE] if len(cores) > 1 else [REVIEW * tp.tracking | MEASURE | UPDATE]
        self._phases = [[bind(_work, state, own.start, own.stop, phase) for own in cores] for phase in phases]
        if tp.tracking and len(cores) > 1:
            self._phases.insert(0, [bind(_work, state, 0, 0, REVIEW)])
        self._slots = {other: (k, state.inbox[k].reshape(-1)) for k, other in enumerate(behind)}
        self._sums = [sums.reshape(-1) for sums in state.outbox]
        self._behind = [np.array(tps) for tps in behind.values()]
        self._senders = (
            [np.delete(np.arange(tp.tps), tps) for tps in self._behind] if relays else [np.array([tp.index])]
        )
        """The TPs whose parts each message has."""
        self._output = np.zeros((*tp.channel.shape[:2], tp.antennas, tp.plan.streams), np.complex128)
        self._wait: tuple[int, ...] | Wait = tuple(behind)
        if behind and tp.settings.schedule != "sync":
            self._wait = Wait.ANY if tp.settings.schedule == "async" and not tp.tracking else Wait.NONE

    def learn(self, channel: Complexes) -> None:
        self.state.solver.known[:], self.state.control.counters[NEW_CHANNEL] = channel, 1

    def load(self, inbox: Inbox) -> None:
        control, times_ns = self.state.control, self.state.tracking.times_ns
        if control.tracking:
            times_ns[self.tp.index], self.state.tracking.slot_ns[0] = self.measured_ns, self.slot_ns
        for sender, payload in inbox:
            k, slot = self._slots[sender]
            slot[:], control.fresh[k] = payload[: len(slot)], 1
            if control.tracking:
                times_ns[self._behind[k]] = payload[len(slot) :].view(np.int64)
            elif len(payload) > len(slot):
                control.counters[STOP] = 1
        # The network card gathers its interrupts. If a TP answered every message, they would multiply.
        early = (
            self._wait is Wait.ANY and control.counters[STEP] and 2 * control.fresh.sum() < len(self._slots)
        )
        self.phases = [] if early and not control.counters[STOP] else self._phases

    def unload(self) -> Step:
        counters = self.state.control.counters.tolist()
        if not self.phases:
            return Step(counters[STEP], wait=Wait.ANY, turns=0)
        copy_precoders(self.state.solver, self._output)
        messages = self._messages(counters[STOP])
        send = [(other, messages[k * self.state.relays]) for k, other in enumerate(self._slots)]
        turns = len(share_out(self.tp)[0])
        return Step(counters[STEP], self._output, send, self._wait, bool(counters[STOP]), turns=turns)

    def _messages(self, stops: int) -> list[Payload]:
        """After the sums come the bytes of their times, or one number that tells the partners to stop too."""
        if self.tp.tracking:
            times_ns, pairs = self.state.tracking.times_ns, zip(self._sums, self._senders, strict=True)
            return [np.concatenate((sums, times_ns[tps].view(sums.dtype))) for sums, tps in pairs]
        return [np.append(sums, sums[:1]) for sums in self._sums] if stops else self._sums


class LocalWmmse(Wmmse):
    """The baseline without messages: a TP serves its own UEs, spares all others, and guesses the rest."""

    is_baseline = alone = True


def _make_agent_state(
    tp: Tp, plan: Plan, behind: list[tuple[int, ...]], relays: bool, hops: int, alone: bool
) -> AgentState:
    """`behind` has the TPs whose parts come from each partner."""
    solver = make_state(tp.channel, replace(plan, serving_tps=1) if alone else plan, tp.index)
    initial = default_initialisation(plan, len(tp.channel))
    guessed, shape = tp.tracking or alone, solver.own.shape[:2]
    expected = (
        guess_parts(plan, solver) if guessed else as_sums(initial.expected(attenuated(plan, solver)), solver)
    )
    inbox = real_packs(len(behind), *shape, dtype=solver.channel.dtype)
    outbox = real_packs(len(behind) if relays else 1, *shape, dtype=solver.channel.dtype)
    for slot, tps in zip(inbox, behind, strict=True):
        slot[:] = expected[list(tps)].sum(axis=0)
    unheard = (without(expected, tp.index) * alone).astype(inbox.dtype)
    in_step = tp.settings.schedule == "sync" and not relays and len(tp.channel) == 1
    updates = tp.settings.local_updates or (4 if in_step else 3)
    control = make_control(
        tp, len(behind), hops, [min(most, updates) for most in (*initial.first_updates, updates)]
    )
    tracking = (
        make_tracking(solver, plan, tp.index, behind, expected) if tp.tracking else no_tracking(inbox.dtype)
    )
    return AgentState(solver, inbox, outbox, unheard, int(relays), control, tracking, np.zeros(1))


@lru_cache(maxsize=1)
def _partners(graph: nx.Graph) -> list[tuple[dict[int, tuple[int, ...]], bool, int]]:
    """Return for each TP whose parts come from which partner, whether it relays, and the most hops."""
    tps = range(len(graph))
    if is_full_mesh(graph):
        return [({other: (other,) for other in tps if other != tp}, False, 1) for tp in tps]
    tree = hub_tree(graph)
    behind = [{child: tree.below[child] for child in tree.children[tp]} for tp in tps]
    for tp, parent in tree.parent.items():
        behind[tp][parent] = tuple(sorted(set(tps) - set(tree.below[tp])))
    hops = nx.diameter(nx.Graph(list(tree.parent.items())))
    return [(own, True, hops) for own in behind]


@kernel
def _work(state: AgentState, first: int, last: int, phases: int) -> None:
    """One core's part of a step, or of one of its phases. The first core also does the step control."""
    solver, counters = state.solver, state.control.counters
    if phases & REVIEW:
        counters[RESTART] = review(
            state.tracking, solver, state.inbox, state.control.fresh, counters[NEW_CHANNEL]
        )
    if phases & MEASURE:
        if first == 0:
            plan_step(state.control)
        for band in range(first, last):
            _fetch(state, band)
            if state.control.tracking:
                gather_by_trust(state.tracking, solver, state.inbox, state.unheard, band)
            else:
                _gather(state, band)
            if counters[NEW_CHANNEL]:
                take_channel(solver, band)
            if counters[RESTART] or not counters[STEP]:
                start(solver, band)
            elif counters[NEW_CHANNEL]:
                update_covariances(solver, band)
            measure_rates(solver, band)
    if phases & UPDATE:
        objective = average_rates(solver)
        for band in range(first, last):
            prefetch(state.outbox[0, band])
            update(solver, band, counters[UPDATES], 1.0 if counters[PLAIN_STEP] else STEP_SIZE)
            write_output(solver, band)
            _post(state, band)
        if first == 0:
            state.seen[0] = objective
            end_step(state.control, objective)


@inlined
def _fetch(state: AgentState, band: int) -> None:
    """Ask for all of a subband at once. Its parts are too short for the CPU to foresee them."""
    solver = state.solver
    prefetch(solver.others[band])
    prefetch(solver.own[band])
    prefetch(solver.channel[band])
    prefetch(solver.precoders[band])
    prefetch(solver.effective[band])
    prefetch(solver.output[band])


@inlined
def _gather(state: AgentState, band: int) -> None:
    count(Op.MIX, (len(state.inbox) + 1) * state.unheard.size)
    others, inbox = state.solver.others, state.inbox
    for k in range(others.shape[1]):
        total = get(state.unheard, (k,))
        for partner in range(len(inbox)):
            total += get(inbox, (partner, band, k))
        put(others, (band, k), total)


@inlined
def _post(state: AgentState, band: int) -> None:
    """Write the messages. Their diagonals are raised by the most that rounding can take away."""
    count(Op.MIX, len(state.outbox) * (1 + len(state.outbox) * state.relays) * state.unheard.size)
    solver, outbox = state.solver, state.outbox
    rounding = 2.0**-21 if outbox.itemsize == 4 else 0.0
    for message in range(len(outbox)):
        for k in range(outbox.shape[2]):
            put(outbox, (message, band, k), get(solver.own, (band, k)))
            for partner in range(len(outbox) * state.relays):
                if partner != message:
                    put(
                        outbox,
                        (message, band, k),
                        get(outbox, (message, band, k)) + get(state.inbox, (partner, band, k)),
                    )
        for pack in range(len(solver.ue_mask)):
            for sample in range(solver.samples):
                for part in range(2):
                    for r in range(solver.rx):
                        at = place(solver, pack, sample, part, r, r)
                        put(outbox, (message, band, at), get(outbox, (message, band, at)) * (1 + rounding))

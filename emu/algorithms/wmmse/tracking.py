"""How far a tracking TP trusts messages, whom it serves, and when it starts anew.

A partner's part is taken as trust * message + (1 - trust) * guess. Without any trust, the TP is `local`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from emu.algorithms.wmmse.correlation import Correlation, correlation_at, make_correlation, take_measurement
from emu.arrays import Floats, Ints
from emu.kernels.jit import inlined, kernel
from emu.kernels.lanes import Packs, above, across, get, put, real_packs
from emu.kernels.work import Op, count
from emu.problems.long_term_plan import Plan
from emu.solvers.wmmse.state import TpState, in_lanes

UNHEARD = -1
"""The time of a TP's part while the guess stands in for it."""
SILENT_GAPS = 8
"""A partner is given up after so many of the usual gaps between its messages."""
HORIZON = 32
"""The steps, or the messages, over which running means are taken."""
TRUST_TO_SERVE = 0.5
"""A TP serves another cell's UE only while its mean trust in that cell's TP is above this."""
LOSS_TO_RESTART = 0.05
"""A TP starts anew once its channels have lost so much of their correlation. At a high SINR, WMMSE turns a
beam so slowly that it would fall ever further behind."""


class Tracking(NamedTuple):
    tp: int
    correlation: Correlation
    times_ns: Ints
    """For each TP, this one included, when the channel of its newest part was measured."""
    slot_ns: Ints
    """When this TTI began. A part is as old as its channel is by then, however soon it arrived."""
    started_ns: Ints
    """When the channel of this TP's latest start was measured."""
    heard: Ints
    """How many TPs had a time at the last step."""
    partner_of: Ints
    """The partner through which each TP's part comes, or -1."""
    strongest: Packs
    """At (tp, pack), 1 if the TP is the UE's strongest of those that come through its partner."""
    at_home: Packs
    """At (tp, pack), 1 if the UE is the TP's own."""
    guesses: Packs
    """For each partner, of the sums that come through it."""
    silent_steps: Ints
    usual_gaps: Floats
    """The mean steps from one message of a partner to the next."""
    trust: Packs
    """At (partner, pack)."""
    home_trust: Packs
    """The running mean of the trust in each UE's own TP."""
    shares: Packs
    """Of the power at a start, if all that may be served are."""


def make_tracking(
    solver: TpState, plan: Plan, tp: int, behind: list[tuple[int, ...]], parts: Packs
) -> Tracking:
    """`behind` has the TPs whose parts come from each partner, and `parts` the guess for each TP."""
    (tps, ues), packs, dtype = plan.gains.shape, len(solver.ue_mask), solver.channel.dtype
    partner_of, strongest = np.full(tps, -1), np.zeros((tps, ues))
    guesses = real_packs(len(behind), parts.shape[1], dtype=dtype)
    for partner, members in enumerate(map(np.array, behind)):
        partner_of[members], guesses[partner] = partner, parts[members].sum(axis=0)
        strongest[members[plan.gains[members].argmax(axis=0)], np.arange(ues)] = 1
    at_home = plan.home == np.arange(tps)[:, None]
    return Tracking(
        tp=tp, correlation=make_correlation(ues, solver.known[0, 0].size, dtype),
        times_ns=np.full(tps, UNHEARD), started_ns=np.zeros(1, np.int64), heard=np.zeros(1, np.int64),
        slot_ns=np.zeros(1, np.int64),
        partner_of=partner_of, strongest=in_lanes(strongest, dtype), at_home=in_lanes(at_home, dtype),
        guesses=guesses, silent_steps=np.zeros(len(behind), np.int64), usual_gaps=np.ones(len(behind)),
        trust=real_packs(len(behind), packs, dtype=dtype), home_trust=real_packs(packs, dtype=dtype),
        shares=solver.shares.copy(),
    )  # fmt: skip


@cache
def no_tracking(dtype: DTypeLike) -> Tracking:
    """Return empty arrays of the same types, so that a TP that does not track runs the same kernel."""
    ints, lanes = np.zeros(0, np.int64), real_packs(0, 0, dtype=dtype)
    return Tracking(
        tp=0, correlation=make_correlation(0, 0, dtype), times_ns=ints, started_ns=ints, heard=ints,
        slot_ns=ints, partner_of=ints, strongest=lanes, at_home=lanes, guesses=lanes, silent_steps=ints,
        usual_gaps=np.zeros(0), trust=lanes, home_trust=real_packs(0, dtype=dtype), shares=lanes,
    )  # fmt: skip


@kernel
def review(tracking: Tracking, solver: TpState, inbox: Packs, fresh: Ints, new_channel: int) -> bool:
    """Bring the trust and the served UEs up to date, and return whether to start anew.

    `fresh` is 1 for each partner heard since the last step. One subband stands for all.
    """
    first = tracking.heard[0] == 0
    if new_channel:
        channel = solver.known[len(solver.known) // 2]
        take_measurement(tracking.correlation, channel, tracking.times_ns[tracking.tp])
    for partner in range(len(fresh)):
        _note_silence(tracking, inbox, partner, fresh[partner])
    for pack in range(len(solver.ue_mask)):
        _weigh_ages(tracking, pack)
    _choose_ues(tracking, solver)
    starts = _has_lost_a_tp(tracking) or first
    if starts or (new_channel and _loss_since_start(tracking, solver) > LOSS_TO_RESTART):
        starts, tracking.started_ns[0] = True, tracking.times_ns[tracking.tp]
    return starts


@inlined
def gather_by_trust(tracking: Tracking, solver: TpState, inbox: Packs, unheard: Packs, band: int) -> None:
    """Add up the partners' parts, and those of TPs that never send any, in `solver.others`."""
    count(Op.MIX, (2 * len(inbox) + 1) * unheard.size)
    entries = len(unheard) // len(solver.ue_mask)
    for pack in range(len(solver.ue_mask)):
        for k in range(pack * entries, (pack + 1) * entries):
            total = get(unheard, (k,))
            for partner in range(len(inbox)):
                trust, guess = get(tracking.trust, (partner, pack)), get(tracking.guesses, (partner, k))
                total += trust * get(inbox, (partner, band, k)) + (1 - trust) * guess
            put(solver.others, (band, k), total)


@inlined
def _note_silence(tracking: Tracking, inbox: Packs, partner: int, heard: int) -> None:
    """Put the guess in place of a silent partner's last message, so that it is not relayed either."""
    count(Op.SCAN, 2)
    steps, limit = tracking.silent_steps[partner] + 1, SILENT_GAPS * tracking.usual_gaps[partner]
    tracking.silent_steps[partner] = 0 if heard else steps
    if heard:
        tracking.usual_gaps[partner] += (min(steps, 2 * limit) - tracking.usual_gaps[partner]) / HORIZON
    elif steps - 1 <= limit < steps:
        count(Op.MIX, inbox[partner].size)
        for tp in range(len(tracking.times_ns)):
            if tracking.partner_of[tp] == partner:
                tracking.times_ns[tp] = UNHEARD
        for band in range(inbox.shape[1]):
            for k in range(inbox.shape[2]):
                put(inbox, (partner, band, k), get(tracking.guesses, (partner, k)))


@inlined
def _weigh_ages(tracking: Tracking, pack: int) -> None:
    """Trust is the fourth power of the correlation. At a UE, a sum is as old as its strongest part."""
    count(Op.LANE, 2 * len(tracking.times_ns))
    times_ns, mean = tracking.times_ns, get(tracking.home_trust, (pack,))
    for partner in range(len(tracking.trust)):
        put(tracking.trust, (partner, pack), 0.0)
    for tp in range(len(times_ns)):
        partner, at_home = tracking.partner_of[tp], get(tracking.at_home, (tp, pack))
        if tp == tracking.tp:
            mean = above(at_home, 0.0, 1.0, mean)
        elif times_ns[tp] == UNHEARD:  # From here, its first message tips the balance.
            mean = above(at_home, 0.0, TRUST_TO_SERVE, mean)
        else:
            alike = correlation_at(tracking.correlation, pack, max(tracking.slot_ns[0] - times_ns[tp], 0))
            trust = (alike * alike) * (alike * alike)
            mean += at_home * (trust - mean) * (1 / HORIZON)
            trust *= get(tracking.strongest, (tp, pack))
            put(tracking.trust, (partner, pack), get(tracking.trust, (partner, pack)) + trust)
    put(tracking.home_trust, (pack,), mean)


@inlined
def _choose_ues(tracking: Tracking, solver: TpState) -> None:
    """The solver serves the UEs that have a share of the power at a start."""
    count(Op.MIX, 2 * solver.shares.size)
    total = 0.0
    for pack in range(len(solver.ue_mask)):
        served = above(get(tracking.home_trust, (pack,)), TRUST_TO_SERVE, 1.0, 0.0)
        for s in range(solver.streams):
            put(solver.shares, (pack, s), served * get(tracking.shares, (pack, s)))
            total += across(get(solver.shares, (pack, s)))
    for pack in range(len(solver.ue_mask) if total else 0):
        for s in range(solver.streams):
            put(solver.shares, (pack, s), get(solver.shares, (pack, s)) * (1 / total))


@inlined
def _has_lost_a_tp(tracking: Tracking) -> bool:
    """Streams that were muted for another TP's sake would be slow to grow again."""
    count(Op.SCAN, len(tracking.times_ns))
    before, tracking.heard[0] = tracking.heard[0], 0
    for tp in range(len(tracking.times_ns)):
        tracking.heard[0] += tracking.times_ns[tp] != UNHEARD
    return bool(tracking.heard[0] < before)


@inlined
def _loss_since_start(tracking: Tracking, solver: TpState) -> float:
    """Each UE's loss of correlation counts by its share of the power."""
    lag_ns, loss = tracking.times_ns[tracking.tp] - tracking.started_ns[0], 0.0
    for pack in range(len(solver.ue_mask)):
        lost = 1 - correlation_at(tracking.correlation, pack, lag_ns)
        for s in range(solver.streams):
            loss += across(lost * get(solver.shares, (pack, s)))
    return loss

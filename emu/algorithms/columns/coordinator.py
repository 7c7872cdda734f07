"""The coordinating TP's part in column exchange: batches in, replies out.

It sends a TP a reply only after that TP has answered its last reply, so an answer confirms a switch. Under
`async` it solves whenever batches have come, and TPs may be working at different prices.
"""

import math
from typing import NamedTuple

import numpy as np

from emu.algorithms.columns.batch_message import LENGTH, Buffer
from emu.algorithms.columns.leakage_envelopes import grant, release, total_value
from emu.algorithms.columns.master_problem import (
    OBJECTIVE,
    TANGENTS,
    MasterProblem,
    is_certified,
    note_bound,
    resolve,
    take_batch,
)
from emu.algorithms.columns.reply_message import (
    CONFIRM,
    FRONTHAUL_PRICE,
    ORDER,
    PROPOSE,
    STOP,
    raise_to_reply,
    write_reply,
)
from emu.arrays import Floats, Ints
from emu.kernels.jit import inlined, kernel
from emu.kernels.work import Op, count

BUSY, ANSWERED, IDLE, REPLY_DUE = range(4)
"""A TP's status. The network card marks ANSWERED, and sends to and marks BUSY those that are REPLY_DUE."""


class Coordinator(NamedTuple):
    problem: MasterProblem
    status: Ints
    columns: Ints
    """The size of each TP's newest batch, until its slots are sent."""
    version: Ints
    """The count of changes that are worth a new reply: as each TP was last sent one, and in the end now."""
    tangent: Floats
    """The number of the tangent with which each TP was last answered."""
    answered: Buffer
    """The last reply with prices that each TP has answered."""
    prices: Floats


def make_coordinator(problem: MasterProblem, replies: Buffer) -> Coordinator:
    tps = len(problem.bounds)
    status, columns = np.zeros((2, tps), np.int64)
    version = np.append(np.full(tps, -1), 0)
    return Coordinator(
        problem,
        status,
        columns,
        version,
        np.zeros(tps),
        np.zeros_like(replies[:tps]),
        np.zeros_like(problem.master.prices),
    )


@inlined
def coordinate(coordinator: Coordinator, batches: Buffer, replies: Buffer) -> None:
    problem, status, version = coordinator.problem, coordinator.status, coordinator.version
    tps, busy, freed = len(status), False, False
    for q in range(tps):
        busy |= status[q] == BUSY
        if status[q] == ANSWERED:
            freed |= _take_answer(coordinator, q, batches[q], replies[q])
    _bound(coordinator)
    changed = resolve(problem)
    solved = is_certified(problem, problem.figures[OBJECTIVE])
    # With nobody at work and the gap still open, all search again, at finer tolerances.
    if changed or freed or not (busy or solved):
        version[tps] += 1
    granted = _grant_outdated(coordinator)
    stop = solved and not busy and (not granted or is_certified(problem, total_value(problem.envelopes)))
    if stop:
        version[tps] += 1
        _grant_outdated(coordinator)
    for q in range(tps):
        if status[q] == REPLY_DUE:
            write_reply(
                problem,
                q,
                coordinator.columns[q],
                STOP if stop else CONFIRM if solved else PROPOSE,
                replies[q],
            )
            coordinator.columns[q], version[q], coordinator.tangent[q] = (
                0,
                version[tps],
                problem.figures[TANGENTS],
            )


@kernel
def _grant_outdated(coordinator: Coordinator) -> bool:
    """Mark for a reply the idle TPs that have missed a change. Return whether there are any."""
    granted = False
    for q in range(len(coordinator.status)):
        if (
            coordinator.status[q] == IDLE
            and coordinator.version[q] < coordinator.version[len(coordinator.status)]
        ):
            grant(coordinator.problem.envelopes, coordinator.problem.master, q)
            coordinator.status[q], granted = REPLY_DUE, True
    return granted


@inlined
def _take_answer(coordinator: Coordinator, tp: int, batch: Buffer, reply: Buffer) -> bool:
    """Take in a TP's answer to `reply`. Return whether it is its first, or frees room under a limit."""
    problem, envelopes = coordinator.problem, coordinator.problem.envelopes
    coordinator.status[tp], before = IDLE, problem.bounds[tp]
    coordinator.columns[tp] = take_batch(problem, tp, batch)
    if reply[LENGTH] == 0:  # Its first batch, made at zero prices.
        problem.bounds[tp] = math.inf if problem.figures[TANGENTS] else problem.bounds[tp]
        return True
    if reply[ORDER] == PROPOSE and coordinator.tangent[tp] == problem.figures[TANGENTS]:
        for k in range(int(reply[LENGTH])):
            coordinator.answered[tp, k] = reply[k]
    else:
        problem.bounds[tp] = before
    return release(envelopes, tp)


@inlined
def _bound(coordinator: Coordinator) -> None:
    """A TP's bound holds at any prices above those that it was sent, so take the highest of each."""
    count(Op.MIX, len(coordinator.prices))
    tps, ues = coordinator.problem.point.shape
    for row in range(len(coordinator.prices)):
        coordinator.prices[row] = 0.0
    for q in range(tps):
        raise_to_reply(coordinator.answered[q], coordinator.prices)
        coordinator.prices[ues * ues + tps + q] = coordinator.answered[q, FRONTHAUL_PRICE]
    note_bound(coordinator.problem, coordinator.prices)

"""The coordinating TP's part in column exchange: batches in, quotes out.

It quotes to a TP only after that TP has answered its last quote, so an answer confirms a switch. Under
`async` it solves whenever batches have come, and TPs may be working at different prices.
"""

import math
from typing import NamedTuple

import numpy as np

from emu.algorithms.columns.batch import LENGTH, Wire
from emu.algorithms.columns.guard import grant, release, total_value
from emu.algorithms.columns.ledger import (
    OBJECTIVE,
    TANGENTS,
    Ledger,
    is_certified,
    note_bound,
    resolve,
    take_batch,
)
from emu.algorithms.columns.quote import (
    CONFIRM,
    FRONTHAUL_PRICE,
    ORDER,
    PROPOSE,
    STOP,
    raise_to_quote,
    write_quote,
)
from emu.arrays import Floats, Ints
from emu.kernels.jit import inlined, kernel
from emu.kernels.work import Op, count

BUSY, ANSWERED, IDLE, QUOTED = range(4)
"""A TP's status. The network card marks ANSWERED, and sends to and marks BUSY those that are QUOTED."""


class Coordinator(NamedTuple):
    ledger: Ledger
    status: Ints
    columns: Ints
    """The size of each TP's newest batch, until its slots are quoted."""
    version: Ints
    """The count of changes that are worth a new quote: as each TP was last quoted, and in the end now."""
    tangent: Floats
    """The number of the tangent with which each TP was last quoted."""
    answered: Wire
    """The last quote with prices that each TP has answered."""
    prices: Floats


def make_coordinator(ledger: Ledger, quotes: Wire) -> Coordinator:
    tps = len(ledger.bounds)
    status, columns = np.zeros((2, tps), np.int64)
    version = np.append(np.full(tps, -1), 0)
    return Coordinator(
        ledger,
        status,
        columns,
        version,
        np.zeros(tps),
        np.zeros_like(quotes[:tps]),
        np.zeros_like(ledger.master.prices),
    )


@inlined
def coordinate(hub: Coordinator, batches: Wire, quotes: Wire) -> None:
    ledger, status, version = hub.ledger, hub.status, hub.version
    tps, busy, freed = len(status), False, False
    for q in range(tps):
        busy |= status[q] == BUSY
        if status[q] == ANSWERED:
            freed |= _hear(hub, q, batches[q], quotes[q])
    _bound(hub)
    changed = resolve(ledger)
    solved = is_certified(ledger, ledger.figures[OBJECTIVE])
    # With nobody at work and the gap still open, all search again, at finer tolerances.
    if changed or freed or not (busy or solved):
        version[tps] += 1
    granted = _grant_outdated(hub)
    stop = solved and not busy and (not granted or is_certified(ledger, total_value(ledger.guard)))
    if stop:
        version[tps] += 1
        _grant_outdated(hub)
    for q in range(tps):
        if status[q] == QUOTED:
            write_quote(
                ledger, q, hub.columns[q], STOP if stop else CONFIRM if solved else PROPOSE, quotes[q]
            )
            hub.columns[q], version[q], hub.tangent[q] = 0, version[tps], ledger.figures[TANGENTS]


@kernel
def _grant_outdated(hub: Coordinator) -> bool:
    """Mark for a quote the idle TPs that have missed a change. Return whether there are any."""
    granted = False
    for q in range(len(hub.status)):
        if hub.status[q] == IDLE and hub.version[q] < hub.version[len(hub.status)]:
            grant(hub.ledger.guard, hub.ledger.master, q)
            hub.status[q], granted = QUOTED, True
    return granted


@inlined
def _hear(hub: Coordinator, tp: int, batch: Wire, quote: Wire) -> bool:
    """Take in a TP's answer to `quote`. Return whether it is its first, or frees room under a limit."""
    ledger, guard = hub.ledger, hub.ledger.guard
    hub.status[tp], before = IDLE, ledger.bounds[tp]
    hub.columns[tp] = take_batch(ledger, tp, batch)
    if quote[LENGTH] == 0:  # Its first batch, made at zero prices.
        ledger.bounds[tp] = math.inf if ledger.figures[TANGENTS] else ledger.bounds[tp]
        return True
    if quote[ORDER] == PROPOSE and hub.tangent[tp] == ledger.figures[TANGENTS]:
        for k in range(int(quote[LENGTH])):
            hub.answered[tp, k] = quote[k]
    else:
        ledger.bounds[tp] = before
    return release(guard, tp)


@inlined
def _bound(hub: Coordinator) -> None:
    """A TP's bound holds at any prices above those that it was quoted, so take the highest of each."""
    count(Op.MIX, len(hub.prices))
    tps, ues = hub.ledger.point.shape
    for row in range(len(hub.prices)):
        hub.prices[row] = 0.0
    for q in range(tps):
        raise_to_quote(hub.answered[q], hub.prices)
        hub.prices[ues * ues + tps + q] = hub.answered[q, FRONTHAUL_PRICE]
    note_bound(hub.ledger, hub.prices)

"""The message in which a coordinator gives a TP its weights and the new prices.

After the header come the slots of the TP's last batch, pairs of slot and power, pairs of row and
price, and under a fronthaul limit the tangent's slopes.
"""

from emu.algorithms.columns.batch import LENGTH, MOST_COLUMNS, TP, Wire
from emu.algorithms.columns.guard import granted_power
from emu.algorithms.columns.ledger import FINENESS, Ledger, allowance, slots_per_tp
from emu.algorithms.columns.proposer import Proposer, keep, silence, transmit
from emu.algorithms.protocol import Tp
from emu.arrays import Floats
from emu.kernels.jit import inlined, kernel
from emu.kernels.work import Op, count
from emu.solvers.columns.master import NONE, restart

ORDER, SLOTS, WEIGHTS, PRICES, POWER_PRICE, FRONTHAUL_PRICE, ALLOWANCE, QUOTED_FINENESS, HEADER = range(2, 11)
PROPOSE, CONFIRM, STOP = range(3)
"""What the TP is to do once it has switched."""
ROUND_DOWN = 1 - 2.0**-23


def quote_size(tp: Tp) -> int:
    per_tp = slots_per_tp(tp.tps, tp.ues, tp.antennas)
    return HEADER + MOST_COLUMNS + 2 * per_tp + 2 * min(tp.ues**2, tp.tps * per_tp) + tp.ues


@inlined
def write_quote(ledger: Ledger, tp: int, columns: int, order: int, quote: Wire) -> None:
    count(Op.SCAN, ledger.master.pool.used[tp] + ledger.master.size[0])
    master, pool = ledger.master, ledger.master.pool
    tps, ues = ledger.point.shape
    first, at = tp * pool.per_tp, HEADER + columns
    for k in range(columns):
        quote[HEADER + k] = NONE if ledger.slots[tp, k] == NONE else ledger.slots[tp, k] - first
    for slot in range(first, first + pool.used[tp]):
        if master.weights[slot] > 0:
            power = granted_power(ledger.guard, master, slot)
            quote[at], quote[at + 1], at = slot - first, power * ROUND_DOWN, at + 2
    quote[TP], quote[ORDER], quote[SLOTS], quote[WEIGHTS] = tp, order, columns, (at - HEADER - columns) // 2
    prices = 0
    if order == PROPOSE:
        for row in master.rows[: master.size[0]]:
            if row < ues * ues and master.prices[row] > 0:
                quote[at], quote[at + 1], at, prices = row, master.prices[row], at + 2, prices + 1
        for i in range(ues if len(ledger.capacity) else 0):
            quote[at], at = pool.slopes[tp, i], at + 1
    quote[POWER_PRICE], quote[FRONTHAUL_PRICE] = (
        master.prices[ues * ues + tp],
        master.prices[ues * ues + tps + tp],
    )
    quote[LENGTH], quote[PRICES] = at, prices
    quote[ALLOWANCE], quote[QUOTED_FINENESS] = allowance(ledger), ledger.figures[FINENESS]


@inlined
def switch(own: Proposer, quote: Wire) -> None:
    for k in range(int(quote[SLOTS])):
        if quote[HEADER + k] != NONE:
            keep(own, k, int(quote[HEADER + k]))
    silence(own)
    weights = quote[HEADER + int(quote[SLOTS]) :]
    for k in range(int(quote[WEIGHTS])):
        transmit(own, int(weights[2 * k]), float(weights[2 * k + 1]))


@kernel
def raise_to_quote(quote: Wire, prices: Floats) -> int:
    """Raise leakage prices to those of a quote. Return where its slopes start."""
    count(Op.SCAN, int(quote[PRICES]))
    at = HEADER + int(quote[SLOTS]) + 2 * int(quote[WEIGHTS])
    for _ in range(int(quote[PRICES])):
        row = int(quote[at])
        prices[row], at = max(prices[row], float(quote[at + 1])), at + 2
    return at


@inlined
def adopt_prices(own: Proposer, quote: Wire) -> None:
    """Empty the trial, which covers this TP alone, and give it the quoted prices."""
    trial, ues = own.trial, len(own.output)
    trial.pool.used[0] = 0
    for i in range(ues):
        trial.pool.first_of_ue[i] = NONE
    restart(trial, 1.0)
    at = raise_to_quote(quote, trial.prices)
    trial.prices[ues * ues], trial.prices[ues * ues + 1] = quote[POWER_PRICE], quote[FRONTHAUL_PRICE]
    for i in range(ues if own.capacity else 0):
        trial.pool.slopes[0, i] = quote[at + i]

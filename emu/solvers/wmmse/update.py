"""One TP's WMMSE update on one subband, with the other TPs' parts of the sums S and N frozen:

    listen    N^-1 and (S + N)^-1 of each UE, its rate, and its weight w
    aim       F[i] = (sum_j w[j] H[j]^H (N^-1 - (S + N)^-1)[j] H[j] + mu I)^-1  w[i] H[i]^H N[i]^-1 H[i] F[i]
    radiate   the TP's own part of S and N

mu is the least price that meets the power limit. Listening subtracts large powers, and so is in double
precision; the rest works on amplitudes.
"""

from emu.kernels.jit import kernel
from emu.kernels.lanes import (
    get,
    put,
)
from emu.solvers.wmmse.aim import aim, aim_first, weigh_channel
from emu.solvers.wmmse.cell import Cell
from emu.solvers.wmmse.listen import listen
from emu.solvers.wmmse.radiate import radiate

STRIDE = 1.5
"""WMMSE maximises a quadratic lower bound, so any stride below 2 still gains."""


@kernel
def start(cell: Cell, band: int) -> None:
    """Regularised zero forcing, with the configured shares of the power."""
    work = cell.work
    for pack in range(len(cell.cares)):
        for r in range(cell.rx):
            for c in range(cell.rx):
                put(work.weight, (r, c), get(cell.shyness, (pack,)) * int(r == c))
            for s in range(cell.streams):
                put(work.pull, (r, s), 1.0 * (r == s))
        weigh_channel(cell, band, pack)
    aim_first(cell, band)
    radiate(cell, band)


@kernel
def improve(cell: Cell, band: int, updates: int, stride: float) -> None:
    """Update so many times, each going `stride` times as far as WMMSE would."""
    for _ in range(updates):
        for pack in range(len(cell.cares)):
            listen(cell, band, pack, stride)
            weigh_channel(cell, band, pack)
        aim(cell, band)
        radiate(cell, band)

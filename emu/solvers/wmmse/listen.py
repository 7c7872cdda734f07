"""What each UE's MMSE receiver makes of the sums S and N, and how much the UE counts."""

import math

from emu.kernels.jit import inlined, kernel
from emu.kernels.lanes import Lanes, Packs, above, across, conj, get, larger, put, real, root
from emu.kernels.work import Op, count
from emu.solvers.wmmse.cell import INTERFERENCE, SIGNAL, Cell, place

SEED = 1e-9
"""Added to the pull on every stream that the TP may send, so that none is lost for good."""
ON_ONE_SUBBAND, ON_SEVERAL = (1.2, 0.37, 0.56), (0.17, 0.6, 1.2)
"""Under `fair`: the change of a UE's mean rate for a unit of change here, its shortest stride, and how fast
that grows with the mean rate."""


@kernel
def survey(cell: Cell, band: int) -> None:
    """Note the rates under `cell.others`, before a round of updates."""
    for pack in range(len(cell.cares)):
        put(cell.rates, (band, pack), _logarithm(_invert_sums(cell, band, pack)))


@kernel
def take_stock(cell: Cell) -> float:
    """Average the surveyed rates over the subbands. Return the objective's logarithm, less a constant."""
    total = ues = 0.0
    for pack in range(len(cell.cares)):
        rate = get(cell.rates, (0, pack))
        for band in range(1, len(cell.rates)):
            rate += get(cell.rates, (band, pack))
        rate, cares = rate * (1 / len(cell.rates)), get(cell.cares, (pack,))
        put(cell.work.means, (pack,), rate)
        total += across(cares * (_logarithm(rate + 1e-9) if cell.fair else rate))
        ues += across(cares)
    return total / max(ues, 1.0) if cell.fair else math.log(total + 1e-300)


@inlined
def listen(cell: Cell, band: int, pack: int, stride: float) -> None:
    """Write `work.weight`, `work.pull` and the strides of one pack of UEs."""
    work = cell.work
    weight = _weigh_ue(cell, band, pack, _invert_sums(cell, band, pack), stride)
    for r in range(cell.rx):
        for c in range(cell.rx):
            put(work.weight, (r, c), weight * (get(work.inverses, (0, r, c)) - get(work.inverses, (1, r, c))))
        for s in range(cell.streams):
            pull = get(work.inverses, (0, r, s)) * SEED
            for c in range(cell.rx):
                pull += get(work.inverses, (0, r, c)) * get(cell.wanted, (band, pack, c, s))
            put(work.pull, (r, s), weight * pull)


@inlined
def _invert_sums(cell: Cell, band: int, pack: int) -> Lanes:
    """Invert N and S + N, and return the ratio of their determinants."""
    count(Op.RECEIVER, cell.rx * cell.rx // 2 + 1)
    inverses = cell.work.inverses
    for r in range(cell.rx):
        for c in range(r + 1):
            quiet = _entry(cell, band, pack, INTERFERENCE, r, c) + 1.0 * (r == c)
            loud = _entry(cell, band, pack, SIGNAL, r, c) + quiet
            put(inverses, (0, c, r), conj(quiet))
            put(inverses, (0, r, c), quiet)
            put(inverses, (1, c, r), conj(loud))
            put(inverses, (1, r, c), loud)
    return larger(_invert(inverses, 1, cell.rx) / _invert(inverses, 0, cell.rx), 1.0)


@inlined
def _entry(cell: Cell, band: int, pack: int, part: int, r: int, c: int) -> Lanes:
    below, over = (band, place(cell, pack, part, r, c)), (band, place(cell, pack, part, c, r))
    imaginary = get(cell.own, over) + get(cell.others, over)
    return get(cell.own, below) + get(cell.others, below) + (1j if c < r else 0j) * imaginary


@inlined
def _invert(matrices: Packs, k: int, size: int) -> Lanes:
    """Invert a matrix of at least I in place, by Gauss-Jordan, and return its determinant."""
    determinant = 0 * real(get(matrices, (k, 0, 0))) + 1
    for p in range(size):
        pivot = larger(real(get(matrices, (k, p, p))), 1.0)
        determinant, inverse = determinant * pivot, 1 / pivot
        for c in range(size):
            put(matrices, (k, p, c), get(matrices, (k, p, c)) * inverse)
        put(matrices, (k, p, p), inverse)
        for r in range(size):
            if r != p:
                factor = get(matrices, (k, r, p))
                for c in range(size):
                    if c != p:
                        put(matrices, (k, r, c), get(matrices, (k, r, c)) - factor * get(matrices, (k, p, c)))
                put(matrices, (k, r, p), -factor * inverse)
    return determinant


@inlined
def _weigh_ue(cell: Cell, band: int, pack: int, ratio: Lanes, stride: float) -> Lanes:
    """Return w: 1, or for `fair` the reciprocal of the UE's mean rate. Choose how far its precoder moves.

    The rate of a weak UE is in proportion to its power, so under `fair` a full stride would overshoot by as
    much as it was off. Other TPs and subbands are taken to be moving the rate the same way as this one.
    """
    if not cell.fair:
        put(cell.work.strides, (pack,), stride)
        return get(cell.cares, (pack,))
    echo, shortest, growth = ON_ONE_SUBBAND if len(cell.rates) == 1 else ON_SEVERAL
    mean = get(cell.work.means, (pack,))
    mean = larger(mean + echo * (_logarithm(ratio) - get(cell.rates, (band, pack))), 0.15 * mean)
    own_stride = shortest + growth * mean
    put(cell.work.strides, (pack,), above(own_stride, stride, stride, own_stride))
    return get(cell.cares, (pack,)) / (mean + 1e-9)


@inlined
def _logarithm(x: Lanes) -> Lanes:
    """To 0.1 % from 1e-10 to 1e10, and smooth, which is all that weights and progress need."""
    count(Op.LANE_ROTATION, 1)
    y = root(root(root(root(x))))
    z = (y - 1) / (y + 1)
    square = z * z
    return 32 * z * (1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9)))))

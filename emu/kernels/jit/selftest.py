"""A program that tries emu's own compiler and loader on records, lanes, counts, libm and results."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from emu.kernels.jit.compiler import compile_kernel
from emu.kernels.jit.definition import Definition
from emu.kernels.jit.loader import Entry
from emu.kernels.jit.pinned import Constant, Pinned
from emu.kernels.lanes import Packs, across, get, put, real_packs, root
from emu.kernels.work import TALLY, Op, count


class _Record(NamedTuple):
    packs: Packs
    rows: int
    factor: float


def _scale(record: _Record) -> None:
    for row in range(record.rows):
        put(record.packs, (row,), record.factor * root(get(record.packs, (row,))))
        count(Op.ROOT, 3)


_SCALE: Any = Definition(_scale, inline=False)


def _probe(records: list[_Record]) -> tuple[float, float]:
    _SCALE(records[1])
    return across(get(records[1].packs, (1,))), math.log2(records[0].factor)


if __name__ == "__main__":
    squares = real_packs(2)
    squares[:] = np.arange(16).reshape(2, 8) ** 2
    pinned = Pinned(([_Record(squares, Constant(2), factor) for factor in (32.0, 0.5)],), ["records"])
    found = Entry(compile_kernel(Definition(_probe, inline=False), pinned.form))(pinned)(), TALLY[Op.ROOT]
    if found != ((sum(range(8, 16)) / 2, 5), 6):
        sys.exit(f"a kernel gave the wrong results {found}")

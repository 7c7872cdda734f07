"""Laying out a TP's buffers as its firmware would at boot: side by side, and already mapped.

Scattered over fresh pages, they would cost a step more in page faults and address translation than
its arithmetic does.
"""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from emu.kernels.lanes import CACHE_LINE_BYTES

State = TypeVar("State", bound=tuple[Any, ...])

HUGE_PAGE_BYTES = 2**21


def packed(state: State, largest_bytes: int) -> State:
    """Return a copy of nested named tuples, with their arrays in one block. No two arrays may overlap.

    Arrays above `largest_bytes`, of which little is ever used, stay where they are.
    """
    arrays = sorted(
        (array for array in _arrays(state) if array.nbytes <= largest_bytes), key=lambda a: a.nbytes
    )
    sizes = [-(-array.nbytes // CACHE_LINE_BYTES) * CACHE_LINE_BYTES for array in arrays]
    block = np.empty(sum(sizes) + 2 * HUGE_PAGE_BYTES, np.uint8)  # NumPy asks for huge pages from 4 MiB on.
    at, moved = -block.ctypes.data % HUGE_PAGE_BYTES, {}
    for array, size in zip(arrays, sizes, strict=True):
        moved[id(array)] = block[at : at + array.nbytes].view(array.dtype).reshape(array.shape)
        at += size
    for array in reversed(arrays):
        moved[id(array)][...] = array
    rebuilt: State = _rebuild(state, moved)
    return rebuilt


def _rebuild(member: Any, moved: dict[int, Any]) -> Any:
    if isinstance(member, tuple):
        return type(member)(*(_rebuild(each, moved) for each in member))
    return moved.get(id(member), member)


def _arrays(state: tuple[Any, ...]) -> Iterator[np.ndarray]:
    for member in state:
        if isinstance(member, tuple):
            yield from _arrays(member)
        elif isinstance(member, np.ndarray):
            yield member

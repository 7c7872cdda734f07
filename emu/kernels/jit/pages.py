"""Mapping a kernel's buffers before it is timed, as a TP's firmware would at boot.

A new array gets its pages only as they are first written, unless the allocator happens to reuse old ones. The
page faults would be charged to the first run of a process, and can cost more than its arithmetic.
"""

from collections.abc import Iterable
from mmap import PAGESIZE

import numpy as np

WHOLE_BYTES, START_BYTES = 2**20, 2**18
"""Of an array above the first size only the start is mapped. Most are reserves, of which little is used."""


def map_pages(arrays: Iterable[np.ndarray]) -> None:
    """Write one byte of each page back as it is. The allocator itself writes around an array below a page."""
    for array in arrays:
        if array.nbytes >= PAGESIZE and array.flags.writeable:
            content = np.frombuffer(array.data, np.uint8, -1 if array.nbytes <= WHOLE_BYTES else START_BYTES)
            content[::PAGESIZE] |= 0
            content[-1] |= 0

"""A kernel's arguments as tables of words, so that it takes one address however many arrays it works on.

By value, a hundred arrays would take longer to pass than most steps do. Compiled code reads a member from its
table when it needs it. A member has one word, and after an array's come the lengths of its axes.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Constant(int):
    """A member that is compiled into the kernels, so that its loops unroll. Each value compiles anew."""


class ArrayForm(NamedTuple):
    dtype: np.dtype[Any]
    ndim: int


class Form(NamedTuple):
    """The layout of a record: each member's name, first word and form.

    That is a `Form`, an `ArrayForm`, `float`, `int`, or the value of a `Constant`.
    """

    title: str
    members: tuple[tuple[str, int, Any], ...]
    words: int


class Pinned:
    """Members are C-contiguous arrays, integers, floats, named tuples, and lists of like named tuples."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self._owners: list[Any] = [arguments]
        self.address, self.form = self._tabulate([arguments])

    def _tabulate(self, records: Sequence[Any]) -> tuple[int, Form]:
        """Write records of one type in a row."""
        words: list[int] = []
        names = getattr(records[0], "_fields", None) or list(map(str, range(len(records[0]))))
        for record in records:
            members, start = [], len(words)
            for name, member in zip(names, record, strict=True):
                form, more = self._encode(member)
                members.append((name, len(words) - start, form))
                words += more
        table = np.array(words, np.int64)
        self._owners.append(table)
        return _address(table), Form(type(records[0]).__name__, tuple(members), len(words) // len(records))

    def _encode(self, member: Any) -> tuple[Any, list[int]]:
        if isinstance(member, np.ndarray):
            if not member.flags.c_contiguous:
                raise ValueError("a kernel takes only C-contiguous arrays")
            return ArrayForm(member.dtype, member.ndim), [_address(member), *member.shape]
        if isinstance(member, tuple | list):
            address, form = self._tabulate(member if isinstance(member, list) else [member])
            return form, [address]
        if isinstance(member, Constant):
            return int(member), []
        if isinstance(member, float):
            return float, list(struct.unpack("q", struct.pack("d", member)))
        return int, [int(member)]


def _address(array: np.ndarray) -> int:
    return int(array.ctypes.data)

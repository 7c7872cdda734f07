"""A kernel's arguments as tables of words, so that it takes one address however many arrays it works on.

By value, a hundred arrays would take longer to pass than most steps do. Compiled code reads a member from its
table when it needs it. A member has one word, or two if it is complex. After an array's come the lengths of
its axes.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_DTYPES = frozenset(map(np.dtype, "?bBhHiIlLqQfdFD"))


class Constant(int):
    """A member that is compiled into the kernels, so that its loops unroll. Each value compiles anew."""


class ArrayForm(NamedTuple):
    dtype: np.dtype[Any]
    ndim: int


class Form(NamedTuple):
    """The layout of a record: each member's name, first word and form.

    That is a `Form`, an `ArrayForm`, the Python type of a number, or the value of a `Constant`.
    """

    title: str
    members: tuple[tuple[str, int, Any], ...]
    words: int


class Pinned:
    """Members are numbers, C-contiguous arrays of numbers, tuples, and lists of like tuples.

    Anything else raises a `TypeError`. A number is widened to 64 bits, or to twice that if it is complex.
    """

    def __init__(self, arguments: tuple[Any, ...], names: Sequence[str]) -> None:
        self.arrays: list[np.ndarray] = []
        """All memory that the kernel can reach, which this keeps alive."""
        self.address, self.form = self._tabulate([arguments], names)

    def _tabulate(self, records: Sequence[Any], names: Sequence[str] = ()) -> tuple[int, Form]:
        """Write records of one form in a row."""
        words: list[int] = []
        forms = []
        for record in records:
            members, start = [], len(words)
            fields = names or getattr(record, "_fields", None) or map(str, range(len(record)))
            for name, member in zip(fields, record, strict=True):
                form, more = self._encode(name, member)
                members.append((name, len(words) - start, form))
                words += more
            forms.append(Form(type(record).__name__, tuple(members), len(words) - start))
            if forms[-1] != forms[0]:
                unlike = [name for name, *_ in set(members) ^ set(forms[0].members)] or ["record"]
                raise TypeError(f"records in a list differ in the type of {min(unlike)}; make them alike")
        table = np.array(words, np.int64)
        self.arrays.append(table)
        return _address(table), forms[0]

    def _encode(self, name: str, member: Any) -> tuple[Any, Sequence[int]]:
        if isinstance(member, np.ndarray):
            columns = [member.dtype[column] for column in member.dtype.names or ()]
            if not _DTYPES.issuperset(columns or [member.dtype]):
                raise TypeError(f"{name} is an array of {member.dtype}; pass one of native numbers")
            if not (member.flags.c_contiguous and member.flags.aligned):
                raise TypeError(f"{name} is not a C-contiguous, aligned array; pass a copy")
            self.arrays.append(member)
            return ArrayForm(member.dtype, member.ndim), [_address(member), *member.shape]
        if isinstance(member, tuple | list):
            records = member if isinstance(member, list) else [member]
            if not (records and all(isinstance(record, tuple) for record in records)):
                raise TypeError(f"the list {name} must hold one or more tuples; pass numbers as an array")
            address, form = self._tabulate(records)
            return form, [address]
        if isinstance(member, Constant):
            return int(member), []
        if isinstance(member, bool | np.bool_):
            return bool, [int(member)]
        if isinstance(member, int | np.integer):
            if not -(2**63) <= int(member) < 2**63:
                raise TypeError(f"{name} is {member}, which does not fit a signed integer of 64 bits")
            return int, [int(member)]
        if isinstance(member, float | np.float32 | np.float16):
            return float, struct.unpack("q", struct.pack("d", member))
        if isinstance(member, complex | np.complex64):
            return complex, struct.unpack("2q", struct.pack("2d", member.real, member.imag))
        raise TypeError(f"{name} is a {type(member).__name__}; pass a number, an array or a tuple of those")


def _address(array: np.ndarray) -> int:
    return int(array.ctypes.data)

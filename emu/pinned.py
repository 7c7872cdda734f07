"""Passing nested named tuples of arrays to kernels by address.

By value, Numba unpacks every array on entry from Python, and copies every descriptor in each call. With a
hundred arrays and cold caches, that takes longer than most steps, and doubles the time to compile. `pin`
writes the descriptors into a table once. Compiled code reads a member from there when it needs it.
"""

import hashlib
import operator
from collections.abc import Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.types.misc import unliteral
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    overload,
    register_model,
    typeof_impl,
    unbox,
)
from numba.np.arrayobj import make_array, populate_array

Record = TypeVar("Record", bound=tuple[Any, ...])

_WORD = ir.IntType(64)


def pin(record: Record) -> Record:
    """Return what stands for `record` in a call of a kernel. Python code goes on using `record` itself.

    Members are C-contiguous arrays, integers, floats, named tuples, and lists of like named tuples.
    """
    if numba.config.DISABLE_JIT:
        return record
    owners: list[Any] = [record]
    address, kind = _tabulate([record], owners)
    handle = _Handle(address)
    handle.kind, handle.owners = kind, owners
    return cast(Record, handle)


class Constant(int):
    """A member that is compiled into the kernels, so that its loops unroll. Each value compiles anew."""


class _Handle(int):
    kind: "_Pointer"
    owners: list[Any]
    """Keeps the tables and arrays alive."""


class _Pointer(types.Type):
    """The address of a record's words: one for each member, and after an array's one for each axis."""

    def __init__(self, title: str, members: dict[str, tuple[int, Any]], words: int) -> None:
        self.members, self.words = members, words
        super().__init__(f"{title}_{hashlib.sha256(str(members).encode()).hexdigest()[:12]}")


def _tabulate(records: Sequence[Any], owners: list[Any]) -> tuple[int, _Pointer]:
    """Write records of one type in a row, and return their address and type."""
    words: list[int] = []
    for record in records:
        members, start = {}, len(words)
        for name, member in zip(record._fields, record, strict=True):
            kind, more = _encode(member, owners)
            members[name] = (len(words) - start, kind)
            words += more
    table = np.array(words, np.int64)
    owners.append(table)
    return table.ctypes.data, _Pointer(type(records[0]).__name__, members, len(words) // len(records))


def _encode(member: Any, owners: list[Any]) -> tuple[Any, list[int]]:
    if isinstance(member, np.ndarray):
        if not member.flags.c_contiguous:
            raise ValueError("only C-contiguous arrays can be pinned")
        array = types.Array(numba.from_dtype(member.dtype), member.ndim, "C")
        return array, [member.ctypes.data, *member.shape]
    if isinstance(member, tuple | list):
        address, kind = _tabulate(member if isinstance(member, list) else [member], owners)
        return kind, [address]
    if isinstance(member, Constant):
        return types.IntegerLiteral(int(member)), []
    if isinstance(member, float):
        return types.float64, [int(np.float64(member).view(np.int64))]
    return types.int64, [int(member)]


@typeof_impl.register(_Handle)  # type: ignore[untyped-decorator]
def _type_of(handle: _Handle, context: Any) -> _Pointer:
    return handle.kind


@register_model(_Pointer)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Pointer) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_Pointer)  # type: ignore[untyped-decorator]
def _unbox(kind: _Pointer, handle: Any, call: Any) -> Any:
    return NativeValue(call.builder.bitcast(call.pyapi.long_as_voidptr(handle), _WORD.as_pointer()))


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _Pointer

    def generic_resolve(self, pointer: _Pointer, name: str) -> Any:
        return unliteral(pointer.members[name][1]) if name in pointer.members else None


@lower_getattr_generic(_Pointer)  # type: ignore[untyped-decorator]
def _read_member(context: Any, builder: Any, pointer: _Pointer, address: Any, name: str) -> Any:
    offset, kind = pointer.members[name]

    def read(word: int, form: Any) -> Any:
        place = builder.gep(address, [_WORD(offset + word)], inbounds=True)
        value = builder.load(builder.bitcast(place, form.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # So loops need not reread it.
        return value

    if isinstance(kind, types.IntegerLiteral):
        return _WORD(kind.literal_value)
    if not isinstance(kind, types.Array):
        return read(0, context.get_value_type(kind))
    array, item = make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    shape = [read(1 + axis, _WORD) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(item))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, read(0, item.as_pointer()), shape, strides, strides[-1], None)
    return array._getvalue()


@intrinsic  # type: ignore[untyped-decorator]
def _advance(typing_context: Any, pointer: _Pointer, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [builder.mul(arguments[1], _WORD(pointer.words))])

    return pointer(pointer, types.int64), generate


@overload(operator.getitem, jit_options={"_nrt": False})
def _index_list(pointer, index):  # type: ignore[no-untyped-def]
    return (lambda pointer, index: _advance(pointer, index)) if isinstance(pointer, _Pointer) else None

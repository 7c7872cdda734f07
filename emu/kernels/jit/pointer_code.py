"""Teaching Numba to read the tables of `pinned`."""

import hashlib
import operator
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from emu.kernels.jit.pinned import ArrayForm, Form

WORD = ir.IntType(64)
_NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64, complex: types.complex128}


class Pointer(types.Type):  # type: ignore[misc]
    """The address of a record's words."""

    def __init__(self, form: Form) -> None:
        self.members = {name: (offset, _type_of(member)) for name, offset, member in form.members}
        self.words = form.words
        super().__init__(f"{form.title}_{hashlib.sha256(repr(form).encode()).hexdigest()[:12]}")


@cache
def _type_of(form: Any) -> Any:
    if isinstance(form, Form):
        return Pointer(form)
    if isinstance(form, ArrayForm):
        return types.Array(numba.from_dtype(form.dtype), form.ndim, "C")
    return _NUMBERS.get(form) or types.IntegerLiteral(form)


@register_model(Pointer)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Pointer) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = Pointer

    def generic_resolve(self, pointer: Pointer, name: str) -> Any:
        return types.unliteral(pointer.members[name][1]) if name in pointer.members else None


@lower_getattr_generic(Pointer)  # type: ignore[untyped-decorator]
def read_member(context: Any, builder: Any, pointer: Pointer, address: Any, name: str) -> Any:
    offset, kind = pointer.members[name]

    def read(word: int, form: Any) -> Any:
        place = builder.gep(address, [WORD(offset + word)], inbounds=True)
        value = builder.load(builder.bitcast(place, form.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # So loops need not reread it.
        return value

    if isinstance(kind, types.IntegerLiteral):
        return WORD(kind.literal_value)
    if kind == types.boolean:
        return builder.trunc(read(0, WORD), context.get_value_type(kind))
    if not isinstance(kind, types.Array):
        return read(0, context.get_value_type(kind))
    array, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    shape = [read(1 + axis, WORD) for axis in range(kind.ndim)]
    strides = [WORD(context.get_abi_sizeof(item))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data, strides, size = read(0, item.as_pointer()), strides[: kind.ndim], strides[-1]
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()


@type_callable(operator.getitem)  # type: ignore[untyped-decorator]
def _type_index(_: Any) -> Any:
    return lambda pointer, index: (
        pointer if isinstance(pointer, Pointer) and isinstance(index, types.Integer) else None
    )


@lower_builtin(operator.getitem, Pointer, types.Integer)  # type: ignore[untyped-decorator]
def _lower_index(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    return builder.gep(values[0], [builder.mul(index, WORD(signature.args[0].words))])

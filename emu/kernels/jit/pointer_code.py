"""Teaching Numba to read the tables of `pinned`."""

import hashlib
import operator
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba.core import types
from numba.core.types.misc import unliteral
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, overload, register_model
from numba.np.arrayobj import make_array, populate_array

from emu.kernels.jit.pinned import ArrayForm, Form

WORD = ir.IntType(64)


class Pointer(types.Type):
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
    return types.float64 if form is float else types.int64 if form is int else types.IntegerLiteral(form)


@register_model(Pointer)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Pointer) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = Pointer

    def generic_resolve(self, pointer: Pointer, name: str) -> Any:
        return unliteral(pointer.members[name][1]) if name in pointer.members else None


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
    if not isinstance(kind, types.Array):
        return read(0, context.get_value_type(kind))
    array, item = make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    shape = [read(1 + axis, WORD) for axis in range(kind.ndim)]
    strides = [WORD(context.get_abi_sizeof(item))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, read(0, item.as_pointer()), shape, strides, strides[-1], None)
    return array._getvalue()


@intrinsic  # type: ignore[untyped-decorator]
def _advance(typing_context: Any, pointer: Pointer, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [builder.mul(arguments[1], WORD(pointer.words))])

    return pointer(pointer, types.int64), generate


@overload(operator.getitem, jit_options={"_nrt": False})
def _index_list(pointer, index):  # type: ignore[no-untyped-def]
    return (lambda pointer, index: _advance(pointer, index)) if isinstance(pointer, Pointer) else None

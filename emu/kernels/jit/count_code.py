"""Teaching Numba to `count`, with one addition to a table that the loader provides."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from emu.kernels.jit.loader import TALLY_SYMBOL
from emu.kernels.jit.pointer_code import WORD
from emu.kernels.work import Op, count


@type_callable(count)  # type: ignore[untyped-decorator]
def _type_count(_: Any) -> Any:
    return lambda op, amount: types.none if isinstance(amount, types.Integer) else None


@lower_builtin(count, types.IntEnumMember, types.Integer)  # type: ignore[untyped-decorator]
def _lower_count(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    module = builder.module
    tally = module.globals.get(TALLY_SYMBOL) or ir.GlobalVariable(
        module, ir.ArrayType(WORD, len(Op)), TALLY_SYMBOL
    )
    place = builder.gep(tally, [WORD(0), values[0]], inbounds=True)
    builder.store(
        builder.add(builder.load(place), context.cast(builder, values[1], signature.args[1], types.int64)),
        place,
    )
    return context.get_dummy_value()

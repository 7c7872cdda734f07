"""Compiling and calling a kernel through Numba's own `njit` and its API for extensions.

It computes and counts as `compiler` does, to the last bit. It is slower to compile and to run.
Nothing is cached, because Numba's cache consists of pickles, which emu does not load.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic, overload

import emu.kernels.jit.count_code
import emu.kernels.jit.lane_code  # noqa: F401
from emu.kernels.jit.definition import DEFINITIONS, Definition
from emu.kernels.jit.loader import provide_symbols
from emu.kernels.jit.pinned import Form, Pinned
from emu.kernels.jit.pointer_code import WORD, Pointer, read_member
from emu.notices import notify


def compile_entry(kernel: Definition, form: Form) -> Callable[[Pinned], Callable[[], Any]]:
    notify("Compiling kernels, as every command must here; 'emu --version --verbose' says why.")
    provide_symbols()
    for each in DEFINITIONS:
        _declare(each)
    called: Any = kernel
    arguments_at = _reader(form)
    compiled = numba.njit((types.intp,))(lambda address: called(*arguments_at(address)))

    def entry(pinned: Pinned) -> Callable[[], Any]:
        call = partial(compiled, pinned.address)
        vars(call)["owner"] = pinned
        return call

    return entry


@cache
def _declare(kernel: Definition) -> None:
    options = {"error_model": "numpy", "forceinline": kernel.inline}
    overload(kernel, jit_options=options, strict=False)(lambda *args, **kwargs: kernel.function)


def _reader(form: Form) -> Any:
    pointer = Pointer(form)
    arguments = types.Tuple([types.unliteral(kind) for _, kind in pointer.members.values()])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table = builder.inttoptr(values[0], WORD.as_pointer())
        members = [read_member(context, builder, pointer, table, name) for name in pointer.members]
        return context.make_tuple(builder, arguments, members)

    return intrinsic(lambda typing_context, address: (arguments(types.intp), generate))

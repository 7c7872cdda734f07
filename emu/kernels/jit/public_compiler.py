"""Compiling, caching and calling a kernel through Numba's own `njit` and its API for extensions.

It computes and counts as `compiler` does, to the last bit. It is slower to compile, to start and to run.
"""

import io
import zipfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from types import FunctionType
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic, overload

import emu.kernels.jit.count_code
import emu.kernels.jit.lane_code  # noqa: F401
from emu.kernels.jit.cache import announce_compiling, path_of, read, write
from emu.kernels.jit.definition import DEFINITIONS, Definition
from emu.kernels.jit.loader import provide_symbols
from emu.kernels.jit.pinned import Form, Pinned
from emu.kernels.jit.pointer_code import WORD, Pointer, read_member

_kernel: Any = None
_arguments_at: Any = None


def _enter(address: int) -> Any:
    """Each entry is a copy of this, with globals of its own. Numba cannot cache it as a closure."""
    return _kernel(*_arguments_at(address))


def compile_entry(kernel: Definition, form: Form) -> Callable[[Pinned], Callable[[], Any]]:
    provide_symbols()
    for each in DEFINITIONS:
        _declare(each)
    # Numba's cache holds only for one place and date of this file, and Numba links functions by name.
    path = path_of(kernel.name, kernel.stamp(), repr(form), __file__, str(Path(__file__).stat().st_mtime))
    function = FunctionType(_enter.__code__, globals() | {"_kernel": kernel, "_arguments_at": _reader(form)})
    function.__qualname__ = f"enter_{path.name[-16:]}"
    compiled = _compile_or_load(function, path)

    def entry(pinned: Pinned) -> Callable[[], Any]:
        call = partial(compiled, pinned.address)
        vars(call)["owner"] = pinned
        return call

    return entry


def _compile_or_load(function: FunctionType, path: Path) -> Any:
    """Numba's cache notices neither damage nor edits of other files, so it is kept in an entry of emu's."""
    with TemporaryDirectory() as folder:
        if content := read(path):
            zipfile.ZipFile(io.BytesIO(content)).extractall(folder)
        else:
            announce_compiling()
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            compiled = numba.njit(cache=True)(function)
        finally:
            numba.config.CACHE_DIR = usual
        compiled.compile((types.intp,))
        if not content:
            with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
                for file in Path(folder).rglob("*"):
                    archive.write(file, file.relative_to(folder))
            write(path, buffer.getvalue())
    return compiled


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

"""Putting a kernel's machine code into memory, and calling it."""

import ctypes
import struct
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from emu.kernels.jit.pinned import Pinned
from emu.kernels.work import TALLY

ENTRY = "emu_entry"
"""Takes the address of the arguments, and that of room for a tuple of results."""
TALLY_SYMBOL = "emu_tally"
_SCALARS = {"": None, "?": ctypes.c_bool, "q": ctypes.c_int64, "d": ctypes.c_double}


class Code(NamedTuple):
    object_file: bytes
    result: str
    """As a format of `struct`."""


class Entry:
    def __init__(self, code: Code) -> None:
        _prepare()
        target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
        self._engine.finalize_object()
        self._result = code.result
        # Of this type, a call keeps the interpreter's lock, and raises the error that a kernel sets.
        prototype = ctypes.PYFUNCTYPE(_SCALARS.get(code.result))
        self._function = prototype(self._engine.get_function_address(ENTRY))

    def __call__(self, pinned: Pinned) -> Callable[[], Any]:
        address: Any = ctypes.c_void_p(pinned.address)
        address.owner = pinned
        if self._result in _SCALARS:
            return partial(self._function, address)
        layout = struct.Struct(self._result)
        function, room, unpack = self._function, ctypes.create_string_buffer(layout.size), layout.unpack
        return lambda: function(address, room) or unpack(room)


@cache
def _prepare() -> None:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.add_symbol(TALLY_SYMBOL, TALLY.ctypes.data)
    for name in ("PyErr_SetString", "PyExc_RuntimeError"):
        llvm.add_symbol(name, ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value)
    if sys.platform == "win32":  # There the linker finds the C library's mathematics only with Numba's help.
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()

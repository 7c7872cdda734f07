"""Putting a kernel's machine code into memory, and calling it."""

import ctypes
import struct
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from emu.errors import EmuError
from emu.kernels.jit.pinned import Pinned
from emu.kernels.work import TALLY

ENTRY = "emu_entry"
"""Takes the address of the arguments, and that of room for a tuple of results."""
TALLY_SYMBOL = "emu_tally"
_SCALARS = {"": None, "?": ctypes.c_bool, "q": ctypes.c_int64, "d": ctypes.c_double}


class Code(NamedTuple):
    object_file: bytes
    result: str
    """As a format of `struct`. That of a tuple starts with @."""

    def __bytes__(self) -> bytes:
        return self.result.encode() + b"\n" + self.object_file

    @classmethod
    def from_bytes(cls, content: bytes) -> "Code":
        result, _, object_file = content.partition(b"\n")
        return cls(object_file, result.decode())


class Entry:
    def __init__(self, code: Code) -> None:
        provide_symbols()
        target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target)
        _require(_undefined_symbols(code.object_file))
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
        self._engine.finalize_object()
        self._result = code.result
        # Of this type, a call keeps the interpreter's lock, and raises the error that a kernel sets.
        prototype = ctypes.PYFUNCTYPE(_SCALARS.get(code.result))
        self._function = prototype(self._engine.get_function_address(ENTRY))

    def __call__(self, pinned: Pinned) -> Callable[[], Any]:
        address: Any = ctypes.c_void_p(pinned.address)
        address.owners = pinned, self
        if self._result in _SCALARS:
            return partial(self._function, address)
        layout = struct.Struct(self._result)
        function, room, unpack = self._function, ctypes.create_string_buffer(layout.size), layout.unpack
        return lambda: function(address, room) or unpack(room)


@cache
def provide_symbols() -> None:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.add_symbol(TALLY_SYMBOL, TALLY.ctypes.data)
    for name in ("PyErr_SetString", "PyExc_RuntimeError"):
        llvm.add_symbol(name, ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value)


def _require(symbols: list[str]) -> None:
    """LLVM would link a missing symbol as address 0, or end the process."""
    if not all(map(llvm.address_of_symbol, symbols)):
        import numba

        numba.njit(lambda: None)()  # Numba provides its own helpers when it first compiles.
        if missing := [name for name in symbols if not llvm.address_of_symbol(name)]:
            raise EmuError(f"a kernel calls {', '.join(missing)}, which no loaded library provides")


def _undefined_symbols(object_file: bytes) -> list[str]:
    """Read them from the symbol table of a 64-bit ELF file."""
    sections = {}
    for section in llvm.ObjectFileRef.from_data(object_file).sections():
        if section.name() in (b".symtab", b".strtab"):
            sections[section.name()] = section.data()
    names, symbols = sections[b".strtab"], struct.iter_unpack("I2xH16x", sections[b".symtab"])
    found = (names[at : names.index(0, at)].decode() for at, section in symbols if at and not section)
    return [name for name in found if name != "_GLOBAL_OFFSET_TABLE_"]  # The linker makes that one.

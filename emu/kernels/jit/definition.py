"""What a kernel is made from, and a stamp that changes whenever that does."""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from functools import update_wrapper
from opcode import EXTENDED_ARG, opmap
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"numpy", "numba", *sys.stdlib_module_names}
_COMPILER = ("lanes.py", "work.py", "jit/pinned.py", "jit/*compiler.py", "jit/*_code.py")
_LOAD_GLOBAL = re.compile(re.escape(bytes([opmap["LOAD_GLOBAL"]])))

DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"
DEFINITIONS: list["Definition"] = []


class Definition:
    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        self.function, self.inline = function, inline
        self.name = f"{function.__module__}.{function.__name__}"
        update_wrapper(self, function)
        DEFINITIONS.append(self)

    def stamp(self) -> str:
        """Hash the bytecode, and every function and constant that it reaches, in whatever module.

        These are the objects that Numba compiles. Their files may have been edited since they were imported.
        """
        return digest(*_describe(self, (), set()))


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:16]


def compiler_stamp() -> str:
    """Hash the files that decide how a kernel is compiled, as they are on disk now."""
    paths = (path for pattern in _COMPILER for path in sorted(Path(__file__).parents[1].glob(pattern)))
    return digest(*(path.read_text(encoding="utf-8") for path in paths))


COMPILER_AT_IMPORT = compiler_stamp()


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """`names` are the attributes that the code at hand may look up."""
    if isinstance(value, Definition):
        yield f"{value.name} {value.inline}"
        yield from _describe_function(value.function, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in _LIBRARIES and (value, names) not in seen:
            seen.add((value, names))
            yield from _describe([vars(value).get(name) for name in names], names, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for member in value:
            yield from _describe(member, names, seen)
    elif isinstance(value, frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_exceptiontable.hex()} {value.co_names} {value.co_varnames}"
        yield from _describe(value.co_consts, names, seen)
    elif isinstance(value, type):
        members = list(value) if issubclass(value, Enum) else getattr(value, "_fields", None)
        yield f"{value} {members} {getattr(value, '_field_defaults', '')}"
    elif isinstance(function := getattr(value, "py_func", value), FunctionType):
        module = function.__module__
        yield f"{module}.{function.__qualname__}"
        if module.partition(".")[0] not in _LIBRARIES and not module.startswith("emu.kernels."):
            yield from _describe_function(function, seen)
            with suppress(OSError):  # An `overload` beside it may say how it is compiled.
                yield Path(function.__code__.co_filename).read_text(encoding="utf-8", errors="replace")
    else:
        yield re.sub(" at 0x[0-9a-fA-F]+", "", repr(value)) if callable(value) else repr(value)


def _describe_function(function: Any, seen: set[Any]) -> Iterator[str]:
    if function not in seen:
        seen.add(function)
        codes = [function.__code__]
        for code in codes:  # The list grows.
            codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
        used = dict.fromkeys(name for code in codes for name in _globals_of(code))
        values = [
            *map(function.__globals__.get, used),
            *(c.cell_contents for c in function.__closure__ or ()),
        ]
        names = tuple(name for code in codes for name in code.co_names)
        yield from _describe([codes[0], function.__defaults__, values], names, seen)


def _globals_of(code: CodeType) -> Iterator[str]:
    """As `dis` would find them, which is too slow for every start."""
    operations, arguments = code.co_code[::2], code.co_code[1::2]
    for match in _LOAD_GLOBAL.finditer(operations):
        at = match.start()
        high = arguments[at - 1] if operations[at - 1] == EXTENDED_ARG else 0
        yield code.co_names[(high << 8 | arguments[at]) >> 1]

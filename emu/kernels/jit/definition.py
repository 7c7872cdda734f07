"""What a kernel is made from, and a stamp that changes whenever that does."""

import hashlib
import marshal
import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import Enum
from functools import update_wrapper
from opcode import EXTENDED_ARG, opmap
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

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
        update_wrapper(cast(Any, self), function)
        DEFINITIONS.append(self)

    def stamp(self) -> str:
        """Hash the bytecode, and every function and constant that it reaches, in whatever module.

        These are the objects that Numba compiles. Their files may have been edited since they were imported.
        """
        texts, seen = [], set[Any]()
        reached: list[Any] = [self]
        for value in reached:  # The list grows.
            text, parts = _describe(value, seen)
            texts.append(text)
            reached += parts
        return digest(*texts)


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:16]


def compiler_stamp() -> str:
    """Hash the files that decide how a kernel is compiled, as they are on disk now."""
    paths = (path for pattern in _COMPILER for path in sorted(Path(__file__).parents[1].glob(pattern)))
    return digest(*(path.read_text(encoding="utf-8") for path in paths))


COMPILER_AT_IMPORT = compiler_stamp()


def _describe(value: Any, seen: set[Any]) -> tuple[str, Sequence[Any]]:
    """Return a text for the value itself, and the values that it refers to."""
    if isinstance(value, Definition):
        text, parts = _describe_function(value.function, seen)
        return f"{value.name} {value.inline} {text}", parts
    if value is None or isinstance(value, int | float):
        return repr(value), ()
    if isinstance(value, ModuleType):
        return value.__name__, ()
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}", ()
    if isinstance(value, tuple):
        return f"{len(value)} {getattr(value, '_fields', '')}", value
    if isinstance(value, type):
        members = value.__members__ if issubclass(value, Enum) else {}
        facts = [getattr(value, name, None) for name in ("_fields", "_field_defaults")]
        if value in seen:
            return repr(value), ()
        seen.add(value)
        return f"{value!r} {facts} {[*members]}", [member.value for member in members.values()]
    if isinstance(function := getattr(value, "py_func", value), FunctionType):
        name = f"{function.__module__}.{function.__qualname__}"
        if name.partition(".")[0] in _LIBRARIES or name.startswith("emu.kernels."):
            return name, ()
        text, parts = _describe_function(function, seen)
        with suppress(OSError):  # An `overload` beside it may say how it is compiled.
            text += Path(function.__code__.co_filename).read_text(encoding="utf-8", errors="replace")
        return name + text, parts
    return re.sub(" at 0x[0-9a-fA-F]+", "", repr(value)), ()


def _describe_function(function: Any, seen: set[Any]) -> tuple[str, list[Any]]:
    if function in seen:
        return "", []
    seen.add(function)
    codes, content, used = [function.__code__], hashlib.sha256(), []
    for code in codes:  # This list grows too, as does that of the parts.
        constants = [each for each in code.co_consts if type(each) is not CodeType]
        codes += [each for each in code.co_consts if type(each) is CodeType]
        facts = code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames, constants
        content.update(marshal.dumps(facts, 2))  # Later versions depend on the counts of references.
        used += _globals_of(code)
    parts = [*map(function.__globals__.get, dict.fromkeys(used)), *(function.__defaults__ or ())]
    parts += [cell.cell_contents for cell in function.__closure__ or ()]
    for part in parts:
        if type(part) is ModuleType and part.__name__.partition(".")[0] not in _LIBRARIES:
            found = [vars(part).get(name) for code in codes for name in code.co_names]
            parts += [each for each in found if type(each) is not ModuleType or _is_new(each, parts)]
    return content.hexdigest(), parts


def _is_new(module: ModuleType, parts: list[Any]) -> bool:
    return all(part is not module for part in parts)


def _globals_of(code: CodeType) -> list[str]:
    """As `dis` would find them, which is too slow for every start."""
    operations, arguments, names = code.co_code[::2], code.co_code[1::2], code.co_names
    return [
        names[(arguments[at] + (arguments[at - 1] << 8 if operations[at - 1] == EXTENDED_ARG else 0)) >> 1]
        for at in map(re.Match.start, _LOAD_GLOBAL.finditer(operations))
    ]

"""Kernels: Numba compiles each once, to machine code that later processes run without loading Numba.

definition       a kernel's function, and its stamp
pinned           a kernel's arguments, as tables in memory
pages            mapping their memory before a timed call
choice           which of the two compilers is in use, after a selftest
compiler         from Python to an object file, through Numba's private parts
loader           from an object file to a call
public_compiler  from Python to a call, through Numba's public API
*_code           what both compilers teach Numba: records, lanes and counts
cache            compiled code on disk
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, ParamSpec, TypeVar, cast

from emu.kernels.jit.definition import DISABLED, Definition
from emu.kernels.jit.pages import map_pages
from emu.kernels.jit.pinned import Form, Pinned

P = ParamSpec("P")
R = TypeVar("R")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` on first use. A kernel cannot allocate: callers pass in all its memory."""
    return function if DISABLED else cast(Callable[P, R], Kernel(function, inline=False))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Like `kernel`, but always compiled into the kernels that call it."""
    return function if DISABLED else cast(Callable[P, R], Kernel(function, inline=True))


def bind(function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> Callable[[], R]:
    """Compile a kernel now, and return a call of it on these arguments that has next to no overhead."""
    if not isinstance(function, Kernel):
        return partial(function, *args, **kwargs)
    pinned = function.pin(args, kwargs)
    call = function.call_on(pinned)
    map_pages(pinned.arrays)
    return call


class Kernel(Definition):
    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        super().__init__(function, inline)
        self._entries: dict[Form, Callable[[Pinned], Callable[[], Any]]] = {}
        self._parameters = function.__code__.co_varnames[: function.__code__.co_argcount]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.call_on(self.pin(args, kwargs))()

    def pin(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Pinned:
        try:
            if kwargs or len(args) != len(self._parameters):
                given = inspect.signature(self.function).bind(*args, **kwargs)
                given.apply_defaults()
                args = given.args
            return Pinned(args, self._parameters)
        except TypeError as error:
            raise TypeError(f"kernel {self.name}: {error}") from None

    def call_on(self, pinned: Pinned) -> Callable[[], Any]:
        if (entry := self._entries.get(pinned.form)) is None:
            from emu.kernels.jit.choice import entry_of

            entry = self._entries[pinned.form] = entry_of(self, pinned.form)
        return entry(pinned)

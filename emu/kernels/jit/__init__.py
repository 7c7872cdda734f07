"""Kernels: Numba compiles each once, to machine code that later processes run without loading Numba.

pinned        a kernel's arguments, as tables in memory
compiler      from Python to machine code, with pointer_code, lane_code and count_code
cache         machine code on disk
loader        from machine code to a call
"""

import os
from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any, ParamSpec, TypeVar, cast

from emu.kernels.jit.pinned import Form, Pinned

P = ParamSpec("P")
R = TypeVar("R")

_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` on first use. A kernel cannot allocate: callers pass in all its memory."""
    return function if _DISABLED else cast(Callable[P, R], Kernel(function, inline=False))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Like `kernel`, but always compiled into the kernels that call it."""
    return function if _DISABLED else cast(Callable[P, R], Kernel(function, inline=True))


def bind(function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> Callable[[], R]:
    """Compile a kernel now, and return a call of it on these arguments that has next to no overhead."""
    return function.bind(args) if isinstance(function, Kernel) else partial(function, *args, **kwargs)


class Kernel:
    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        self.function, self.inline = function, inline
        self._entries: dict[Form, Callable[[Pinned], Callable[[], Any]]] = {}
        update_wrapper(self, function)

    def __call__(self, *args: Any) -> Any:
        return self.bind(args)()

    def bind(self, args: tuple[Any, ...]) -> Callable[[], Any]:
        pinned = Pinned(args)
        if (entry := self._entries.get(pinned.form)) is None:
            from emu.kernels.jit.cache import machine_code
            from emu.kernels.jit.loader import Entry

            entry = self._entries[pinned.form] = Entry(machine_code(self, pinned.form))
        return entry(pinned)

    @property
    def _numba_type_(self) -> Any:
        from emu.kernels.jit.compiler import dispatcher_of

        return dispatcher_of(self)._numba_type_

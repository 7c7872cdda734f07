"""Compilation of kernels with Numba, cached on disk."""

import hashlib
import logging
import os
import re
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.extending import is_jitted

P = ParamSpec("P")
R = TypeVar("R")

# Without its runtime (_nrt) Numba counts no references and refuses to compile an allocation.
# The fast-math flags let sums be vectorised, but keep infinities and NaN meaningful.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp"}}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` on first use. A kernel cannot allocate: callers pass in all its memory."""
    return _compile(function)


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Like `kernel`, for what only compiled code calls. Without an entry from Python it compiles faster."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Like `helper`, but compiled into its callers, since passing many arrays is slow."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def _compile(function: Callable[P, R], **more: bool) -> Callable[P, R]:
    options = {**_OPTIONS, **more, "no_cfunc_wrapper": True}
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("emu")
    saved = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(Path(root) / _stamp(function.__module__))
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        compiled = numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = saved
    return cast(Callable[P, R], compiled)


def bind(function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> partial[R]:
    """Compile a kernel now, and return a call of it on these arguments that skips type dispatch."""
    if not is_jitted(function):  # NUMBA_DISABLE_JIT=1, for debugging.
        return partial(function, *args, **kwargs)
    entry_point = cast(Any, function).compile(tuple(numba.typeof(arg) for arg in args))
    return partial(entry_point, *args, **kwargs)


@cache
def _stamp(module: str) -> str:
    """Hash a module's source with that of the numerical modules that it imports.

    Numba checks only a function's own file, and would miss changes to what that imports.
    """
    source = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
    imported = re.findall(
        r"^from (emu\.(?:jit|hermitian|lanes|pinned|problems|solvers|algorithms|network)\S*) import",
        source,
        re.MULTILINE,
    )
    return hashlib.sha256("".join([source, *map(_stamp, imported)]).encode()).hexdigest()[:16]


class _Announcer(event.Listener):  # type: ignore[misc]
    """Tells the user, once, why nothing seems to happen."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        if not self.announced and compilation.data["dispatcher"].__module__.startswith("emu."):
            self.announced = True
            logging.getLogger("emu").warning(
                "Compiling kernels. This can take a minute; they are cached for later runs."
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())

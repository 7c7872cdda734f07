"""Choosing between emu's own compiler and loader, which start quickly, and Numba's public API."""

import os
import platform
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from emu.errors import InputError, listed
from emu.kernels.jit.cache import path_of, read, root, write
from emu.kernels.jit.definition import DISABLED, Definition
from emu.kernels.jit.loader import Code, Entry
from emu.kernels.jit.pinned import Form, Pinned
from emu.notices import notify
from emu.version import VERSION, version_of

TESTED_PLATFORM = "linux x86_64"
TESTED_NUMBA = ("0.62.0", "0.68.1")
SELFTEST_SECONDS = 300


def entry_of(kernel: Definition, form: Form) -> Callable[[Pinned], Callable[[], Any]]:
    if _reason_for_public_api():
        from emu.kernels.jit.public_compiler import compile_entry

        return compile_entry(kernel, form)
    path = path_of(kernel.name, kernel.stamp(), repr(form))
    if content := read(path):
        return Entry(Code.from_bytes(content))
    notify("Compiling kernels. This can take half a minute; they are cached for later runs.")
    from emu.kernels.jit.compiler import compile_kernel

    code = compile_kernel(kernel, form)
    write(path, bytes(code))
    return Entry(code)


def describe_choice() -> str:
    if DISABLED:
        return "Kernels run as plain Python, because NUMBA_DISABLE_JIT is set."
    if reason := _reason_for_public_api():
        return f"Kernels run through Numba's public API, because {reason}.\nEach command compiles them."
    how = "emu's own loader, which is tested on this platform and Numba, and passed its self-test"
    return f"Kernels run through {how}.\nNumba {version_of('numba')} compiles them into {root()}."


@cache
def _reason_for_public_api() -> str | None:
    """Return None where emu's own loader is safe to use."""
    if asked := os.environ.get("EMU_LOADER"):
        if asked != "numba":
            raise InputError(f"EMU_LOADER is {asked!r}; set it to numba, or unset it")
        return "EMU_LOADER asks for it"
    if (here := f"{sys.platform} {platform.machine()}") != TESTED_PLATFORM:
        return f"emu's own loader is tested on {TESTED_PLATFORM}, not on {here}"
    if (numba := version_of("numba")) not in TESTED_NUMBA:
        return f"emu's own loader is tested with Numba {listed(TESTED_NUMBA)}, not with {numba}"
    if not read(passed := path_of("selftest", VERSION)):
        if failure := _run_selftest():
            return f"emu's own loader failed its self-test ({failure})"
        write(passed, b"passed")
    return None


def _run_selftest() -> str | None:
    """Return why it failed. It has a process of its own, since a failure may be a crash."""
    import subprocess

    command = [sys.executable, "-P", "-m", "emu.kernels.jit.selftest"]
    paths = os.pathsep.join([str(Path(__file__).parents[3]), *filter(None, sys.path)])
    try:
        done = subprocess.run(
            command,
            env=os.environ | {"PYTHONPATH": paths},
            capture_output=True,
            text=True,
            errors="replace",
            timeout=SELFTEST_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    if done.returncode == 0:
        return None
    return done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"

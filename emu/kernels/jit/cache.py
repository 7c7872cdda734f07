"""Compiled code on disk. A cache that is damaged, full or read-only costs time, and nothing else.

An entry is named by all that went into it, so installations and machines can share the folder. None of them
knows what the others still need, so an entry is removed only when nobody has used it for `KEPT_DAYS`.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
import numpy as np
import platformdirs

from emu.kernels.jit.definition import COMPILER_AT_IMPORT, compiler_stamp, digest
from emu.notices import notify
from emu.version import version_of

KEPT_DAYS = 30
_DAY_SECONDS = 86_400


def root() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen) / "emu" if chosen else platformdirs.user_cache_path("emu")


def path_of(name: str, *inputs: str) -> Path:
    return root() / "kernels" / f"{re.sub('[<>]', '', name)}-{digest(*inputs, _toolchain())}"


def read(path: Path) -> bytes | None:
    with suppress(OSError):
        checksum, _, content = path.read_bytes().partition(b"\n")
        if checksum == _checksum(path, content):
            _note_use(path)
            return content
    return None


def write(path: Path, content: bytes) -> None:
    if compiler_stamp() != COMPILER_AT_IMPORT:  # It is imported late, so either version may have run.
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder) / path.name
            draft.write_bytes(_checksum(path, content) + b"\n" + content)
            draft.replace(path)
    except OSError as error:
        notify(
            f"Kernels cannot be cached in {root()} ({error.strerror}), so every command compiles them. "
            "Set NUMBA_CACHE_DIR to a folder that can be written."
        )
    _prune()


def _note_use(path: Path) -> None:
    with suppress(OSError):
        if time.time() - path.stat().st_mtime > _DAY_SECONDS:
            os.utime(path)


def _prune() -> None:
    """Releases 0.1 and 0.2 have a folder for each installation, whose use shows only in times of access."""
    oldest = time.time() - KEPT_DAYS * _DAY_SECONDS
    for entry in [*root().glob("kernels/*"), *root().glob("[0-9a-f]" * 16)]:
        with suppress(OSError):
            reads = [part.stat().st_atime for part in entry.rglob("*") if part.is_file()]
            if max([entry.stat().st_mtime, *reads]) < oldest:
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the name, so that no entry passes for another."""
    return hashlib.sha256(path.name.encode() + b"\n" + content).hexdigest().encode()


@cache
def _toolchain() -> str:
    options = sorted(item for item in os.environ.items() if re.match("NUMBA_(?!CACHE_DIR)", item[0]))
    features = ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    versions = version_of("numba"), llvmlite.__version__, np.__version__, sys.version
    target = llvm.get_process_triple(), llvm.get_host_cpu_name(), features
    return digest(COMPILER_AT_IMPORT, *versions, *target, repr(options))

"""Machine code on disk. A cache that is damaged, full or read-only costs time, and nothing else.

Each installation of emu has a folder. Compiling a kernel removes its code from older sources, and the
folders of installations that are gone.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import llvmlite.binding as llvm
import platformdirs

from emu.kernels.jit.loader import Code
from emu.kernels.jit.pinned import Form
from emu.notices import notify
from emu.version import version_of

if TYPE_CHECKING:
    from emu.kernels.jit import Kernel

_PACKAGE = Path(__file__).resolve().parents[2]
_NUMERICAL = r"^from (emu\.(?:kernels(?!\.jit)|problems|solvers|algorithms|network)\S*) import"


def machine_code(kernel: "Kernel", form: Form) -> Code:
    function = kernel.function
    stem = f"{function.__module__}.{function.__name__}-"
    source = _digest(_stamp(function.__module__), _toolchain())
    path = _root() / _digest(str(_PACKAGE), sys.prefix) / f"{stem}{source}-{_digest(repr(form), _target())}.o"
    if code := _read(path):
        return code
    notify("Compiling kernels. This can take half a minute; they are cached for later runs.")
    from emu.kernels.jit.compiler import compile_kernel

    code = compile_kernel(kernel, form)
    try:
        _write(path, code)
        _sweep_out(path, stem, source)
    except OSError as error:
        notify(
            f"Kernels cannot be cached in {_root()} ({error.strerror}), so every command compiles them. "
            "Set NUMBA_CACHE_DIR to a folder that can be written."
        )
    return code


def _root() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen) / "emu" if chosen else platformdirs.user_cache_path("emu")


def _read(path: Path) -> Code | None:
    with suppress(OSError):
        digest, _, content = path.read_bytes().partition(b"\n")
        if digest == hashlib.sha256(content).hexdigest().encode():
            result, _, object_file = content.partition(b"\n")
            return Code(object_file, result.decode())
    return None


def _write(path: Path, code: Code) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    content = code.result.encode() + b"\n" + code.object_file
    _replace(path.with_name("home"), os.fsencode(_PACKAGE) + b"\n" + os.fsencode(sys.prefix))
    _replace(path, hashlib.sha256(content).hexdigest().encode() + b"\n" + content)


def _replace(path: Path, content: bytes) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder) / path.name
        draft.write_bytes(content)
        draft.replace(path)


def _sweep_out(path: Path, stem: str, source: str) -> None:
    for old in path.parent.glob(f"{stem}*"):
        if not old.name.startswith(stem + source):
            old.unlink(missing_ok=True)
    for folder in _root().iterdir():
        if re.fullmatch("[0-9a-f]{16}", folder.name) and not _is_in_use(folder):
            shutil.rmtree(folder, ignore_errors=True)


def _is_in_use(folder: Path) -> bool:
    """Folders with Numba's own index files are those of emu 0.1."""
    try:
        return all(Path(os.fsdecode(home)).exists() for home in (folder / "home").read_bytes().split(b"\n"))
    except OSError:
        return not any(folder.glob("*/*.nbi"))


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:16]


@cache
def _stamp(module: str) -> str:
    """Hash a module's source with that of the numerical modules that it imports."""
    source = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
    return _digest(source, *map(_stamp, re.findall(_NUMERICAL, source, re.MULTILINE)))


@cache
def _toolchain() -> str:
    sources = (path.read_text(encoding="utf-8") for path in sorted(Path(__file__).parent.glob("*.py")))
    return _digest(*sources, version_of("numba"), sys.version)


@cache
def _target() -> str:
    options = sorted(item for item in os.environ.items() if re.match("NUMBA_(?!CACHE_DIR)", item[0]))
    features = ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    return _digest(llvm.get_process_triple(), llvm.get_host_cpu_name(), features, repr(options))

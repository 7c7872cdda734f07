"""The machine and software that measured a run."""

import json
import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from emu.store.record import Host

PACKAGES = ("emu", "numpy", "scipy", "numba", "simpy", "cvxpy", "clarabel", "networkx")


@cache
def this_host() -> Host:
    versions = {"python": platform.python_version()} | {name: version(name) for name in PACKAGES}
    return Host(_cpu(), f"{platform.system()} {platform.machine()}", json.dumps(versions))


def _cpu() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()

"""The machine and software that measured a run."""

import json
import platform
from contextlib import suppress
from functools import cache
from pathlib import Path

from emu.store.record import Host
from emu.version import VERSION, version_of

PACKAGES = ("numpy", "scipy", "numba", "simpy", "cvxpy", "clarabel", "networkx")


@cache
def this_host() -> Host:
    versions = {"python": platform.python_version(), "emu": VERSION} | {
        name: version_of(name) for name in PACKAGES
    }
    return Host(_cpu(), f"{platform.system()} {platform.machine()}", json.dumps(versions))


def _cpu() -> str:
    """Virtual machines give many generations one name, so the family and model are added."""
    with suppress(OSError, KeyError):
        lines = (
            line.partition(":")
            for line in Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        )
        facts = {name.strip(): value.strip() for name, _, value in lines}
        return f"{facts['model name']}, family {facts['cpu family']} model {facts['model']}"
    return platform.processor() or platform.machine()

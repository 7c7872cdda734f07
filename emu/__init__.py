"""Emulate distributed precoder design over X2 links. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from emu.errors import EmuError, InputError

if TYPE_CHECKING:
    from emu.algorithms.protocol import Agent, Step, Tp, Wait
    from emu.algorithms.registry import register_algorithm
    from emu.report.write import write_report
    from emu.runs.replay import replay
    from emu.runs.result import Run
    from emu.runs.run import Solution, run, solve
    from emu.scenario.files import load_scenario
    from emu.scenario.settings import Scenario
    from emu.store.sql import query
    from emu.store.tally import Sweep
    from emu.study.budget import Budget, budget
    from emu.study.sweep import sweep

__all__ = [
    "Agent",
    "Budget",
    "EmuError",
    "InputError",
    "Run",
    "Scenario",
    "Solution",
    "Step",
    "Sweep",
    "Tp",
    "Wait",
    "budget",
    "load_scenario",
    "query",
    "register_algorithm",
    "replay",
    "run",
    "solve",
    "sweep",
    "write_report",
]

# Imported on first use, so that reading a database does not load the compilers.
_HOMES = {
    "scenario.files": ["load_scenario"],
    "scenario.settings": ["Scenario"],
    "store.sql": ["query"],
    "store.tally": ["Sweep"],
    "study.budget": ["Budget", "budget"],
    "study.sweep": ["sweep"],
    "algorithms.protocol": ["Agent", "Step", "Tp", "Wait"],
    "algorithms.registry": ["register_algorithm"],
    "report.write": ["write_report"],
    "runs.result": ["Run"],
    "runs.run": ["Solution", "run", "solve"],
    "runs.replay": ["replay"],
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(f"emu.{home}"), name))
        raise AttributeError(f"module 'emu' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__

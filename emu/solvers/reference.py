"""The central reference of any objective."""

from collections.abc import Callable
from typing import Any

from emu.problems.problem import Problem
from emu.solvers import signal_reference
from emu.solvers.signal_reference import Reference

_SOLVERS: dict[str, Callable[[Any], Reference]] = {"signal": signal_reference.solve_reference}


def solve_reference(problem: Problem) -> Reference:
    return _SOLVERS[problem.name](problem)

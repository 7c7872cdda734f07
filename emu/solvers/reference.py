"""The central reference of any objective, and the uncoordinated baseline."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import fmean
from typing import Any

import numpy as np

from emu.arrays import Complexes
from emu.problems.problem import Problem
from emu.problems.rates import RateProblem
from emu.problems.signal import SignalProblem


@dataclass(frozen=True, eq=False)
class Reference:
    """A feasible solution, in the units of its problem."""

    outputs: Complexes
    factored: bool
    objective: float
    bound: float | None
    """On the optimum, ignoring any fronthaul limit. None if the solution is only a local optimum."""


def _of_signal(problem: SignalProblem) -> Reference:
    from emu.solvers.signal_reference import solve_subband

    covariances, objectives, bounds = zip(*map(solve_subband, problem.parts), strict=True)
    return Reference(np.stack(covariances, axis=1), False, fmean(objectives), fmean(bounds))


def _of_rates(problem: RateProblem) -> Reference:
    from emu.solvers.wmmse.network import best_of_starts

    precoders, objective = best_of_starts(problem if problem.factored else replace(problem, factored=True))
    return Reference(precoders, True, objective, None)


_SOLVERS: dict[type[Problem], Callable[[Any], Reference]] = {
    SignalProblem: _of_signal,
    RateProblem: _of_rates,
}


@lru_cache(maxsize=1)
def solve_reference(problem: Problem) -> Reference:
    return _SOLVERS[type(problem)](problem)

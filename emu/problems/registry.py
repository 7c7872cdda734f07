"""Objectives by name."""

from emu.problems.problem import Problem
from emu.problems.rates import RateProblem
from emu.problems.signal import SignalProblem
from emu.scenario.settings import Scenario

_OBJECTIVES: dict[str, type[Problem]] = {
    "signal": SignalProblem,
    "sum-rate": RateProblem,
    "fair": RateProblem,
}


def find_objective(scenario: Scenario) -> type[Problem]:
    return _OBJECTIVES[scenario.problem.objective]


def objective_unit(scenario: Scenario) -> float:
    return find_objective(scenario).unit(scenario)

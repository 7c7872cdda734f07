"""Setting up the TPs of a run, and putting them on the network."""

from collections.abc import Sequence

import numpy as np

from emu.algorithms.protocol import Agent, Carry, Tp
from emu.algorithms.registry import find_algorithm
from emu.arrays import Floats
from emu.network.compute import Stopwatch
from emu.network.emulation import Progress, emulate
from emu.network.history import History
from emu.network.observer import Observer
from emu.problems.problem import Problem
from emu.runs.case import Case
from emu.solvers.reference import solve_reference

StepTimes = Sequence[Sequence[int]]
"""The measured nanoseconds of each TP's steps."""


def emulate_agents(
    case: Case,
    observer: Observer,
    step_times: StepTimes | None = None,
    progress: Progress | None = None,
    carries: Sequence[Carry | None] = (),
) -> History:
    settings, agents = case.scenario.algorithm, make_agents(case, carries)
    processors = [
        Stopwatch(agent, settings.max_rounds, step_times[tp] if step_times else None)
        for tp, agent in enumerate(agents)
    ]
    reliable = settings.schedule != "async" or agents[0].needs_every_message
    return emulate(case.scenario, case.graph, processors, observer, reliable, progress)


def make_agents(case: Case, carries: Sequence[Carry | None] = ()) -> list[Agent]:
    """Give each TP a copy of its own channels, and nothing of the others'."""
    scenario, problem = case.scenario, case.problem
    agent = find_algorithm(scenario)
    oracle = _oracle_budgets(problem) if scenario.algorithm.budgets == "oracle" else None
    return [
        agent(
            Tp(
                index=index,
                channel=problem.channel[index].copy(),
                alpha=problem.alpha,
                noise=problem.noise,
                capacity=None if problem.capacity is None else float(problem.capacity[index]),
                graph=case.graph,
                settings=scenario.algorithm,
                solver=scenario.compute.solver,
                gap=scenario.deadline.gap,
                carry=carries[index] if carries else None,
                oracle_budgets=None if oracle is None else oracle[index].copy(),
            )
        )
        for index in range(problem.tps)
    ]


def _oracle_budgets(problem: Problem) -> Floats:
    """Return each TP's leakages at the reference, plus an equal share of what the reference leaves unused."""
    leakage = problem.received(solve_reference(problem).covariances)[:, ~np.eye(problem.ues, dtype=bool)]
    return np.asarray(leakage + (1 - leakage.sum(axis=0)) / problem.tps)

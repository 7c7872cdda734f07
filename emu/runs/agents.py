"""Making a case's agents, and running them on its network."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emu.algorithms.protocol import Agent, CarrierAgent, Carry, Tp
from emu.algorithms.registry import find_algorithm
from emu.arrays import Floats
from emu.network.compute import Meter, Processor, Stopwatch, replaying
from emu.network.detection import Team
from emu.network.emulation import Crew, Emulation, Progress
from emu.network.history import History
from emu.network.node import Pace
from emu.network.observer import Observer
from emu.network.subbands import Subbands
from emu.preflight.case import Case
from emu.problems.signal import SignalProblem
from emu.runs.sounding import Sounding
from emu.solvers.reference import solve_reference

StepTimes = Sequence[Sequence[int]]
"""The measured nanoseconds of each TP's steps."""
Agents = list[list[Agent]]
"""For each TP: one agent for the whole carrier, or one for each subband."""


def emulate_agents(
    case: Case,
    observer: Observer,
    step_times: StepTimes | None = None,
    progress: Progress | None = None,
    *,
    carries: Sequence[Carry | None] = (),
    sounding: Sounding | None = None,
    start_ns: int = 0,
) -> History:
    """With a `sounding` the TPs track its measurements. `start_ns` is the solve's place in a series."""
    scenario, stored = case.scenario, list(map(iter, step_times or ()))

    def staff(team: Team) -> Crew:
        known = sounding.known_at(team.start_ns) if sounding else case
        kept = [carries[tp] for tp in team.members] if carries else ()
        agents = make_agents(known.among(team), kept, tracking=bool(sounding)) if team.members else []
        processors = make_processors(case, agents, endless=bool(sounding))
        if stored:
            processors = [
                replaying(own, stored[tp]) for own, tp in zip(processors, team.members, strict=True)
            ]
        reliable = scenario.algorithm.schedule != "async" or any(own[0].needs_every_message for own in agents)
        pace = (
            Pace(scenario.mobility.step_period, _informer(sounding, known, team, agents))
            if sounding
            else None
        )
        return Crew(processors, reliable, pace)

    return Emulation(scenario, case.graph, case.wiring, start_ns).run(staff, observer, progress)


def _informer(sounding: Sounding, first: Case, team: Team, agents: Agents) -> Callable[[int, int], None]:
    told = [first] * len(agents)

    def inform(place: int, now_ns: int) -> None:
        if (known := sounding.known_at(now_ns)) is not told[place]:
            told[place], channel = known, known.problem.channel[team.members[place]]
            for band, agent in enumerate(agents[place]):
                agent.learn((channel if isinstance(agent, CarrierAgent) else channel[band]).copy())

    return inform


def make_processors(
    case: Case, agents: Agents, endless: bool = False, meter: Meter | None = None
) -> list[Processor]:
    scenario, problem = case.scenario, case.problem
    most = 2**62 if endless else scenario.algorithm.max_rounds
    meter = meter or Meter(case.inputs.profile)
    watches = [[Stopwatch(agent, most, meter) for agent in own] for own in agents]
    cores = scenario.compute.cores
    return [
        own[0] if len(own) == 1 else Subbands(own, cores, problem.ues, problem.antennas) for own in watches
    ]


def make_agents(case: Case, carries: Sequence[Carry | None] = (), tracking: bool = False) -> Agents:
    """Give each TP a copy of its own channels, and nothing of the others'."""
    scenario, problem, kind = case.scenario, case.problem, find_algorithm(case.scenario)
    wants_oracle = scenario.algorithm.budgets == "oracle" and isinstance(problem, SignalProblem)
    oracle = _oracle_budgets(case) if wants_oracle else None
    agents: Agents = []
    for index in range(problem.tps):
        tp = Tp(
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
            oracle_budgets=None,
            objective=scenario.problem.objective,
            plan=case.plan,
            cores=scenario.compute.cores,
            tracking=tracking,
        )
        if issubclass(kind, CarrierAgent):
            agents.append([kind(tp)])
            continue
        kept: Any = tp.carry if tp.carry and problem.subbands > 1 else [tp.carry] * problem.subbands
        budgets: Any = [None] * problem.subbands if oracle is None else oracle[:, index].copy()
        agents.append(
            [
                kind(replace(tp, channel=tp.channel[band], carry=kept[band], oracle_budgets=budgets[band]))
                for band in range(problem.subbands)
            ]
        )
    return agents


def _oracle_budgets(case: Case) -> Floats:
    """Return each TP's leakages at the reference, plus an equal share of what the reference leaves unused."""
    problem = case.problem
    assert isinstance(problem, SignalProblem)
    optimum, pairs = solve_reference(problem).outputs, ~np.eye(problem.ues, dtype=bool)
    leakage = np.array([part.received(optimum[:, band])[:, pairs] for band, part in enumerate(problem.parts)])
    return np.asarray(leakage + (1 - leakage.sum(axis=1, keepdims=True)) / problem.tps)

"""A scenario together with the data of its files: all that a run needs, on any machine."""

import json
from collections.abc import Collection, Hashable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import networkx as nx
import numpy as np

from emu.algorithms.registry import gives_precoders
from emu.arrays import Complexes, Floats
from emu.channels.file import StoredChannels
from emu.channels.layout import hexagonal_sites
from emu.channels.registry import MODELS
from emu.channels.source import ChannelSource
from emu.errors import InputError
from emu.network.detection import Team
from emu.network.topology import build_graph, listed_graph
from emu.network.transport.wiring import Wiring, built_in_wiring, listed_wiring
from emu.preflight.inputs import Files, Inputs
from emu.problems.plan import Plan
from emu.problems.problem import Problem
from emu.problems.rates import RateProblem
from emu.problems.registry import find_objective, objective_unit
from emu.scenario.effects import Stage
from emu.scenario.identity import identity
from emu.scenario.keys import build, override, values_at
from emu.scenario.settings import Scenario
from emu.store.record import Setup


@dataclass(frozen=True, eq=False)
class Case:
    scenario: Scenario
    inputs: Inputs

    @classmethod
    def read(cls, scenario: Scenario, files: Files | None = None) -> Self:
        """Read the scenario's files, unless `files` has them already, and take the sizes from them."""
        files = files or Files()
        inputs, sizes = files.read(scenario)
        case = cls(override(scenario, sizes) if sizes else scenario, inputs)
        try:
            scenario.check_sizes(case.scenario.network.tps, case.scenario.network.tx_antennas)
        except ValueError as error:
            raise InputError(str(error)) from None
        return case

    @classmethod
    def restore(cls, setup: Setup, seed: int) -> Self:
        return cls(build({**setup.settings, "seed": seed}), Inputs(**setup.inputs.by_name, profile=None))

    def retimed(self, scenario: Scenario, inputs: Inputs | None = None) -> Self:
        """Return the case of a scenario that differs only in timing, sharing what has been derived."""
        _ = self.problem, self.rates
        case = copy(self)
        vars(case).update(scenario=scenario, inputs=inputs or self.inputs)
        vars(case).pop("wiring", None)
        return case

    @property
    def drop_key(self) -> Hashable:
        """Cases with the same key have the same problem."""
        return values_at(self.scenario, Stage.DROP), self.inputs.drop_digest

    @property
    def iterates_key(self) -> Hashable:
        """Cases on one drop with the same key differ only in timing."""
        return values_at(self.scenario, Stage.ITERATES), self.inputs.profile

    def setup(self) -> Setup:
        """Return what a database must keep, beside the seed, to restore this case."""
        settings = self.scenario.model_dump(exclude={"seed"})
        return Setup(settings, self.inputs.arrays, json.dumps(identity(self.scenario)))

    @property
    def ue_count(self) -> int:
        network, channel = self.scenario.network, self.inputs.channel
        if self.inputs.ues is not None:
            return len(self.inputs.ues)
        return network.tps * network.ues_per_tp if channel is None else int(channel.shape[-3])

    @cached_property
    def sites(self) -> Floats:
        """Where each TP stands. The sectors of a site follow one another."""
        if self.inputs.sites is not None:
            return self.inputs.sites
        network = self.scenario.network
        masts = hexagonal_sites(network.tps // network.sectors, network.sector_radius)
        return np.repeat(masts, network.sectors, axis=0)

    @cached_property
    def source(self) -> ChannelSource:
        scenario, inputs = self.scenario, self.inputs
        if inputs.channel is not None:
            return StoredChannels(scenario, self.sites, inputs.ues, inputs.channel)
        return MODELS[scenario.channel.model](scenario, self.sites, inputs.ues, inputs.sites is None)

    @property
    def ues(self) -> Floats | None:
        """Where the UEs stand; a channel file does not tell."""
        return self.source.ues

    @cached_property
    def channel(self) -> Complexes:
        """Axes (tp, subband, ue, rx, tx)."""
        return next(self.source.over_time(0, 0.0))

    def on(self, channel: Complexes) -> "Case":
        """Return this case at a later time: with another channel, but the same configuration."""
        case = Case(self.scenario, self.inputs)
        vars(case).update(graph=self.graph, wiring=self.wiring, plan=self.plan, channel=channel)
        return case

    def without(self, dead: Collection[int]) -> "Case":
        """Return the case in which no UE hears these TPs."""
        if not dead:
            return self
        lives = np.array([tp not in dead for tp in range(len(self.channel))])
        case = self.on(self.channel * lives[:, None, None, None, None])
        vars(case)["plan"] = replace(self.plan, gains=self.plan.gains * lives[:, None])
        return case

    def among(self, team: Team) -> "Case":
        """Return what a team's agents are made from."""
        if team.graph is self.graph:
            return self
        members, problem, case = list(team.members), self.problem, self.on(self.channel[list(team.members)])
        plan = replace(self.plan, gains=self.plan.gains[members])
        capacity = None if problem.capacity is None else problem.capacity[members]
        problem = replace(problem, channel=problem.channel[members], plan=plan, capacity=capacity)
        vars(case).update(graph=team.graph, plan=plan, problem=problem)
        return case

    @property
    def watched(self) -> Problem:
        """What the observer checks. Once a failure is detected, other TPs may take over its UEs."""
        if self.scenario.faults and self.scenario.transport.detection is not None:
            return replace(self.problem, plan=replace(self.plan, serving_tps=self.problem.tps))
        return self.problem

    @cached_property
    def plan(self) -> Plan:
        later = self.source.first_with_signal()
        return Plan.of(later[1] if later else self.channel, self.scenario)

    @cached_property
    def problem(self) -> Problem:
        if gives_precoders(self.scenario):
            return self.rates
        return find_objective(self.scenario).pose(self.channel, self.scenario, self.plan)

    @cached_property
    def rates(self) -> RateProblem:
        """What judges the throughput of precoders, whatever the objective."""
        return replace(RateProblem.pose(self.channel, self.scenario, self.plan), factored=True)

    @property
    def subband_power(self) -> float:
        """The watts that a TP may send on one subband, which is the unit of its outputs."""
        return self.scenario.problem.max_power / self.scenario.carrier.subbands

    @property
    def unit(self) -> float:
        """The factor from the problem's objective to the figure that is reported."""
        return objective_unit(self.scenario)

    @cached_property
    def graph(self) -> nx.Graph:
        if self.inputs.links is not None and self.inputs.link_values is not None:
            return listed_graph(self.scenario.network.tps, self.inputs.links, self.inputs.link_values)
        return build_graph(self.scenario.x2.topology, self.sites)

    @cached_property
    def wiring(self) -> Wiring:
        settings, inputs, tps = self.scenario.transport, self.inputs, self.scenario.network.tps
        if not settings.is_switched:
            return Wiring(self.graph, tps, self.scenario.x2.file)
        if (
            inputs.transport_nodes is None
            or inputs.transport_links is None
            or inputs.transport_values is None
        ):
            return built_in_wiring(settings, self.sites)
        graph = listed_graph(len(inputs.transport_nodes), inputs.transport_links, inputs.transport_values)
        return listed_wiring(settings, tps, graph, inputs.transport_nodes.tolist())

"""A scenario together with the data of its files: all that a run needs, on any machine."""

import logging
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Self

import networkx as nx
import numpy as np

from emu.arrays import Complexes, Floats, Ints
from emu.channels.fading import doppler_hz, evolve
from emu.channels.file import read_channel
from emu.channels.layout import distances, drop_ues, hexagonal_sites
from emu.channels.paper import draw_amplitudes, draw_fading
from emu.errors import InputError
from emu.files.deployment import Deployment, read_deployment
from emu.files.stored_arrays import open_arrays
from emu.network.topology import build_graph, listed_graph
from emu.problems.signal import SignalProblem
from emu.runs.magnitude import scale_warning
from emu.scenario.groups.channel import Channel
from emu.scenario.groups.network import MAX_UES, Network
from emu.scenario.keys import build, override
from emu.scenario.settings import Scenario
from emu.store.record import Arrays, Setup
from emu.streams import Purpose, stream


@dataclass(frozen=True, eq=False)
class Inputs:
    """The arrays that came from files."""

    channel: Complexes | None = None
    sites: Floats | None = None
    ues: Floats | None = None
    links: Ints | None = None
    """Pairs of TPs."""
    link_values: Floats | None = None
    """For each link its latency, bandwidth and length, or NaN."""

    @cached_property
    def arrays(self) -> Arrays:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return Arrays({name: array for name, array in given.items() if array is not None})


class Files:
    """Reads the files of many scenarios, such as the points of a sweep, each once."""

    def __init__(self) -> None:
        self._open = lru_cache(maxsize=1)(open_arrays)
        self._channels: dict[Channel, Complexes] = {}
        self._deployments: dict[object, Deployment] = {}
        self._inputs: dict[object, Inputs] = {}
        self._warned: set[str] = set()

    def read(self, scenario: Scenario) -> tuple[Inputs, dict[str, int]]:
        """Return the data of a scenario's files, and the keys of `network` that they set."""
        network, x2, channel = scenario.network, scenario.x2, self._channel(scenario.channel)
        choice = (network.nearest, network.centre, network.tps, channel is not None)
        key = (network.sites, network.ues, *choice, x2.file, x2.override, bool(x2.latency_per_km))
        if key not in self._deployments:
            self._deployments[key] = read_deployment(network, x2, channel is not None)
        found = self._deployments[key]
        inputs = self._inputs.setdefault(
            (key, scenario.channel), Inputs(channel, found.sites, found.ues, found.links, found.link_values)
        )
        return inputs, _sizes(scenario, channel, found)

    def warn(self, topic: str, message: str | None) -> None:
        if message and topic not in self._warned:
            self._warned.add(topic)
            logging.getLogger("emu").warning("%s", message)

    def _channel(self, settings: Channel) -> Complexes | None:
        if settings.file is None:
            return None
        if settings not in self._channels:
            self._channels[settings] = read_channel(self._open(Path(settings.file)), settings)
        return self._channels[settings]


def _sizes(scenario: Scenario, channel: Complexes | None, found: Deployment) -> dict[str, int]:
    network, sizes = scenario.network, {}
    tps, ues = found.tps, None if found.ues is None else len(found.ues)
    if channel is not None:
        claims = (("TPs", tps, network.sites or scenario.x2.file), ("UEs", ues, network.ues))
        for size, (things, count, source) in zip(channel.shape, claims, strict=False):
            if count not in (None, size):
                raise InputError(
                    f"{scenario.channel.file} has {size} {things}, but {source} gives {count}; "
                    "make them agree, and check channel.axes"
                )
        tps, ues, sizes["rx_antennas"], sizes["tx_antennas"] = channel.shape
    if tps:
        sizes["tps"] = tps
    if ues:
        sizes["ues_per_tp"] = -(-ues // (tps or network.tps))
    return sizes


@dataclass(frozen=True, eq=False)
class Case:
    scenario: Scenario
    inputs: Inputs

    @classmethod
    def read(cls, scenario: Scenario, files: Files | None = None) -> Self:
        """Read the scenario's files, unless `files` has them already, and take the sizes from them."""
        files = files or Files()
        inputs, sizes = files.read(scenario)
        case = cls(override(scenario, {"network": sizes}) if sizes else scenario, inputs)
        try:
            scenario.check_sizes(case.scenario.network.tps, case.scenario.network.tx_antennas)
        except ValueError as error:
            raise InputError(str(error)) from None
        spread = inputs.sites is not None or scenario.network.sector_radius != Network().sector_radius
        if inputs.channel is not None or inputs.ues is not None or (spread and case.ue_count <= MAX_UES):
            files.warn("scale", scale_warning(case._gains(), scenario))
        return case

    def _gains(self) -> Floats:
        """Return the power gains (tp, ue), summed over the antennas; for a drawn channel, roughly."""
        if self.inputs.channel is not None:
            return np.asarray((np.abs(self.channel) ** 2).sum(axis=(2, 3)))
        assert self.ues is not None
        network, rng = self.scenario.network, stream(self.scenario.seed, Purpose.CHANNEL)
        amplitudes = draw_amplitudes(distances(self.sites, self.ues), 1, rng)[..., 0, 0]
        return network.rx_antennas * network.tx_antennas * amplitudes**2

    @classmethod
    def restore(cls, setup: Setup, seed: int) -> Self:
        return cls(build({**setup.settings, "seed": seed}), Inputs(**setup.inputs.by_name))

    def retimed(self, scenario: Scenario) -> Self:
        """Return the case of a scenario that differs only in timing, sharing what has been derived."""
        case = copy(self)
        object.__setattr__(case, "scenario", scenario)
        return case

    def setup(self) -> Setup:
        """Return what a database must keep, beside the seed, to restore this case."""
        return Setup(self.scenario.model_dump(exclude={"seed"}), self.inputs.arrays)

    @property
    def ue_count(self) -> int:
        network, channel = self.scenario.network, self.inputs.channel
        if self.inputs.ues is not None:
            return len(self.inputs.ues)
        return network.tps * network.ues_per_tp if channel is None else int(channel.shape[1])

    @cached_property
    def sites(self) -> Floats:
        if self.inputs.sites is not None:
            return self.inputs.sites
        return hexagonal_sites(self.scenario.network.tps, self.scenario.network.sector_radius)

    @cached_property
    def ues(self) -> Floats | None:
        """Where the UEs stand; a channel file does not tell."""
        if self.inputs.ues is not None or self.inputs.channel is not None:
            return self.inputs.ues
        network = self.scenario.network
        rng = stream(self.scenario.seed, Purpose.PLACEMENT)
        return drop_ues(self.sites, network.ues_per_tp, network.sector_radius, rng)

    @cached_property
    def channel(self) -> Complexes:
        """Axes (tp, ue, rx, tx)."""
        if self.inputs.channel is not None:
            return self.inputs.channel
        amplitudes, fading = self._draw()
        return amplitudes * fading

    def _draw(self) -> tuple[Floats, Complexes]:
        assert self.ues is not None
        network, rng = self.scenario.network, stream(self.scenario.seed, Purpose.CHANNEL)
        amplitudes = draw_amplitudes(distances(self.sites, self.ues), network.tx_antennas, rng)
        return amplitudes, draw_fading(
            (network.tps, len(self.ues), network.rx_antennas, network.tx_antennas), rng
        )

    def in_motion(self) -> Iterator["Case"]:
        """Yield this case with the channel of each TTI in turn. Only the fading changes."""
        scenario, (amplitudes, first) = self.scenario, self._draw()
        cycles = doppler_hz(scenario.mobility.speed, scenario.mobility.carrier) * scenario.deadline.tti / 1e9
        for fading in evolve(first, cycles, stream(scenario.seed, Purpose.FADING)):
            case = Case(scenario, replace(self.inputs, channel=amplitudes * fading))
            vars(case)["graph"] = self.graph
            yield case

    @cached_property
    def problem(self) -> SignalProblem:
        return SignalProblem.from_watts(self.channel, self.scenario.problem)

    @cached_property
    def graph(self) -> nx.Graph:
        if self.inputs.links is not None and self.inputs.link_values is not None:
            return listed_graph(self.scenario.network.tps, self.inputs.links, self.inputs.link_values)
        return build_graph(self.scenario.x2.topology, self.sites)

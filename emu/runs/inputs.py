"""The data of a scenario's files."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emu.arrays import Complexes, Floats, Ints
from emu.channels.file import in_full, read_channel
from emu.errors import InputError
from emu.files.deployment import Deployment, read_deployment, read_transport
from emu.files.profile import Profile, built_in_profile
from emu.files.stored_arrays import open_arrays
from emu.scenario.groups.channel import Channel
from emu.scenario.settings import Scenario
from emu.store.record import Arrays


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
    transport_nodes: NDArray[np.str_] | None = None
    """The label and id of each node of the physical network."""
    transport_links: Ints | None = None
    transport_values: Floats | None = None
    profile: Profile | None = None
    """Of a counted run. It is stored apart, since a replay needs only the times that it gave."""

    @cached_property
    def drop_digest(self) -> str | None:
        """Of all but the physical network, which affects only timing."""
        if self.transport_nodes is None:
            return self.arrays.digest
        return Inputs(self.channel, self.sites, self.ues, self.links, self.link_values).arrays.digest

    @cached_property
    def arrays(self) -> Arrays:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return Arrays({name: array for name, array in given.items() if isinstance(array, np.ndarray)})


class Files:
    """Reads the files of many scenarios, such as the points of a sweep, each once."""

    def __init__(self) -> None:
        self._open = lru_cache(maxsize=1)(open_arrays)
        self._read_profile = lru_cache(Profile.read)
        self._channels: dict[Channel, Complexes] = {}
        self._deployments: dict[object, Deployment] = {}
        self._inputs: dict[object, Inputs] = {}

    def read(self, scenario: Scenario) -> tuple[Inputs, dict[str, int]]:
        """Return the data of a scenario's files, and the keys that they set."""
        network, x2, channel = scenario.network, scenario.x2, self._channel(scenario.channel)
        choice = (network.nearest, network.centre, network.tps, network.sectors, channel is not None)
        key = (network.sites, network.ues, *choice, x2.file, x2.override, bool(x2.latency_per_km))
        if key not in self._deployments:
            self._deployments[key] = read_deployment(network, x2, channel is not None)
        found = self._deployments[key]
        whole = (key, scenario.channel, file := scenario.transport.file, profile := self._profile(scenario))
        if whole not in self._inputs:
            transport = read_transport(Path(file), x2) if file else ()
            inputs = Inputs(channel, found.sites, found.ues, found.links, found.link_values, *transport)
            self._inputs[whole] = replace(inputs, profile=profile)
        return self._inputs[whole], _sizes(scenario, channel, found)

    def _profile(self, scenario: Scenario) -> Profile | None:
        if scenario.compute.model != "counted":
            return None
        return (
            self._read_profile(Path(scenario.compute.profile))
            if scenario.compute.profile
            else built_in_profile()
        )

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
        times, stored_tps, subbands, stored_ues, rx, tx = in_full(channel).shape
        for size, (things, count, source) in zip((stored_tps, stored_ues), claims, strict=True):
            if count not in (None, size):
                raise InputError(
                    f"{scenario.channel.file} has {size} {things}, but {source} gives {count}; "
                    "make them agree, and check channel.axes"
                )
        tps, ues, sizes["network.rx_antennas"], sizes["network.tx_antennas"] = stored_tps, stored_ues, rx, tx
        if channel.ndim > 4 and (subbands > 1 or scenario.channel.has_axis("subband")):
            sizes["carrier.subbands"] = subbands
        if scenario.channel.has_axis("time") and "ttis" not in scenario.mobility.model_fields_set:
            sizes["mobility.ttis"] = times
        elif scenario.mobility.ttis > times:
            raise InputError(
                f"mobility.ttis = {scenario.mobility.ttis} is not allowed; "
                f"{scenario.channel.file} has {times} times, so lower it or leave it out"
            )
    if tps:
        sizes["network.tps"] = tps
    if ues:
        sizes["network.ues_per_tp"] = -(-ues // (tps or network.tps))
    return sizes

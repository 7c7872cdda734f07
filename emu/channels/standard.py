"""The channels of TR 38.901, for a scenario."""

from functools import cached_property

import numpy as np

from emu.arrays import Complexes, Floats, Ints
from emu.channels.source import ChannelSource
from emu.channels.tr38901 import ENVIRONMENTS, Drop, draw_drop, place_ues, wrap_offsets
from emu.channels.tr38901.tables import O2I
from emu.random_streams import Purpose, stream
from emu.scenario.settings import Scenario

PRB_HZ = 360_000


class StandardChannels(ChannelSource):
    @cached_property
    def ues(self) -> Floats:
        if self.listed_ues is not None:
            return self.listed_ues
        scenario, network = self.scenario, self.scenario.network
        return place_ues(
            ENVIRONMENTS[scenario.channel.model],
            self.sites[:: network.sectors],
            network.sectors,
            network.ues_per_tp,
            network.sector_radius,
            stream(scenario.seed, Purpose.PLACEMENT),
        )

    @cached_property
    def drop(self) -> Drop:
        scenario, network = self.scenario, self.scenario.network
        masts = self.sites[:: network.sectors]
        wraps = network.wrap_around and self.on_grid
        return draw_drop(
            ENVIRONMENTS[scenario.channel.model],
            masts,
            self.ues,
            frequency_hz=scenario.carrier.frequency,
            tx_antennas=network.tx_antennas,
            rx_antennas=network.rx_antennas,
            rng=stream(scenario.seed, Purpose.CHANNEL),
            sectors=network.sectors,
            offsets=wrap_offsets(len(masts), network.sector_radius) if wraps else None,
            indoor_share=network.indoor_share,
            tilt_deg=network.tilt,
            port_elements=network.port_elements,
        )

    @cached_property
    def gains(self) -> Floats:
        return self.drop.mean_gains()

    @property
    def frequencies(self) -> int:
        """One for each physical resource block (PRB)."""
        return max(round((self.scenario.carrier.bandwidth or 0) / PRB_HZ), super().frequencies)

    def at(self, frequencies: Ints, timing: Scenario, time_ns: int) -> Complexes:
        return self.drop.response(
            self._offsets(frequencies, self.frequencies), *self._motion(timing, time_ns)
        )

    def _at_samples(self, timing: Scenario, time_ns: int) -> Complexes:
        count, samples = self.scenario.carrier.subbands * self.scenario.samples, self.scenario.samples
        offsets = self._offsets(np.arange(count), count)
        # With one sample, stored runs replay only while their channels keep their rounding.
        return self.drop.response(offsets, *self._motion(timing, time_ns), ray_by_ray=samples == 1)

    def _offsets(self, parts: Ints, count: int) -> Floats:
        """Return the centres of some of `count` equal parts of the carrier."""
        return (self.scenario.carrier.bandwidth or 0) * ((parts + 0.5) / count - 0.5)

    def _motion(self, timing: Scenario, time_ns: int) -> tuple[float, Floats]:
        """Return the time in seconds, and each UE's speed in m/s."""
        speed, indoor_speed = timing.mobility.speed, timing.mobility.indoor_speed
        indoors = self.drop.links.condition[0] == O2I
        return time_ns / 1e9, np.where(indoors, speed if indoor_speed is None else indoor_speed, speed) / 3.6

"""The channels of TR 38.901, for a scenario."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np

from emu.arrays import Complexes, Floats
from emu.channels.source import ChannelSource
from emu.channels.tr38901 import ENVIRONMENTS, Drop, draw_drop, place_ues, wrap_offsets
from emu.streams import Purpose, stream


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
        )

    def over_time(self, step_ns: int, speed_km_h: float) -> Iterator[Complexes]:
        carrier = self.scenario.carrier
        centres = (carrier.bandwidth or 0) * ((np.arange(carrier.subbands) + 0.5) / carrier.subbands - 0.5)
        for step in count():
            response = self.drop.response(centres, step * step_ns / 1e9, speed_km_h / 3.6)
            yield np.ascontiguousarray(response.swapaxes(0, 1))

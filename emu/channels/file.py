"""A channel that came from a file."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from emu.arrays import Complexes, Floats
from emu.channels.source import ChannelSource
from emu.scenario.groups.channel import WHOLE_AXES
from emu.scenario.settings import Scenario


class StoredChannels(ChannelSource):
    def __init__(self, scenario: Scenario, sites: Floats, ues: Floats | None, channel: Complexes) -> None:
        super().__init__(scenario, sites, ues, on_grid=False)
        self._channel = channel

    @property
    def ues(self) -> Floats | None:
        return self.listed_ues

    def first_with_signal(self) -> tuple[int, Complexes] | None:
        series = enumerate(islice(self.over_time(0, 0.0), self.scenario.mobility.ttis))
        found = next(((tti, channel) for tti, channel in series if channel.any()), None)
        return found if found and found[0] else None

    def over_time(self, step_ns: int, speed_km_h: float) -> Iterator[Complexes]:
        for channel in in_full(self._channel):
            yield np.repeat(channel, self.scenario.carrier.subbands // channel.shape[1], axis=1)


def in_full(channel: Complexes) -> Complexes:
    """Give what a `ChannelFile` reads all of `WHOLE_AXES`."""
    return channel if channel.ndim == len(WHOLE_AXES) else channel[None, :, None]

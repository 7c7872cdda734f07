"""What tracking TPs know of their channels: measurements with a period, a delay and an error."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emu.channels.paper import draw_fading
from emu.problems.state import ChannelState
from emu.scenario.settings import Scenario
from emu.streams import Purpose, stream


class Sounding:
    """Measurement m is of the channel at m periods. The first is known at once, others after the delay."""

    def __init__(self, scenario: Scenario, states: Iterator[ChannelState]) -> None:
        self._scenario, self._states, self._tti = scenario, states, 0
        self._true = next(states)
        self._number, self._known = 0, self._measure(0)

    def known_at(self, time_ns: int) -> ChannelState:
        """Return the newest measurement, as one object while that lasts. Time only rises."""
        scenario = self._scenario
        period = scenario.mobility.csi_period or scenario.deadline.tti
        number = (time_ns - scenario.mobility.csi_delay) // period
        if number > self._number:
            while self._tti < min(number * period // scenario.deadline.tti, scenario.mobility.ttis - 1):
                self._tti, self._true = self._tti + 1, next(self._states)
            self._number, self._known = number, self._measure(number)
        return self._known

    def _measure(self, number: int) -> ChannelState:
        true, scenario = self._true, self._scenario
        if scenario.mobility.csi_error is None:
            return true
        gains = true.plan.gains * (scenario.problem.noise / scenario.problem.max_power)
        deviation = np.sqrt(gains * 10 ** (scenario.mobility.csi_error / 10))[:, None, :, None, None]
        error = draw_fading(true.channel.shape, stream(scenario.seed, Purpose.SOUNDING, number))
        return replace(true, channel=true.channel + deviation * error)

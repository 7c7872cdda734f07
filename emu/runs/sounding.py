"""What tracking TPs know of their channels: measurements with a period, a delay and an error."""

from collections.abc import Iterator

import numpy as np

from emu.arrays import Complexes
from emu.channels.paper import draw_fading
from emu.preflight.case import Case
from emu.streams import Purpose, stream


class Sounding:
    """Measurement m is of the channel at m periods. The first is known at once, others after the delay."""

    def __init__(self, case: Case, channels: Iterator[Complexes]) -> None:
        self._case, self._channels, self._tti = case, channels, 0
        self._true = next(channels)
        self._number, self._known = 0, self._measure(0)

    def known_at(self, time_ns: int) -> Case:
        """Return the case of the newest measurement, as one object while that lasts. Time only rises."""
        scenario = self._case.scenario
        period = scenario.mobility.csi_period or scenario.deadline.tti
        number = (time_ns - scenario.mobility.csi_delay) // period
        if number > self._number:
            while self._tti < min(number * period // scenario.deadline.tti, scenario.mobility.ttis - 1):
                self._tti, self._true = self._tti + 1, next(self._channels)
            self._number, self._known = number, self._measure(number)
        return self._known

    def _measure(self, number: int) -> Case:
        case, scenario = self._case, self._case.scenario
        if scenario.mobility.csi_error is None:
            return case.on(self._true)
        gains = case.plan.gains * (scenario.problem.noise / scenario.problem.max_power)
        deviation = np.sqrt(gains * 10 ** (scenario.mobility.csi_error / 10))[:, None, :, None, None]
        error = draw_fading(self._true.shape, stream(scenario.seed, Purpose.SOUNDING, number))
        return case.on(self._true + deviation * error)

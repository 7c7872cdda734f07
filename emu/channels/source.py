"""What a run asks of a source of channels."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from emu.arrays import Complexes, Floats, Ints
from emu.random_streams import Purpose, stream
from emu.scenario.settings import Scenario

MOST_SCORED_ENTRIES = 2**23
LEAST_SCORED = 16
SCORINGS = 2
"""Over a series, each frequency is scored about so many times or more."""


class Band(NamedTuple):
    """The true channel at the frequencies that the observer scores. Each counts alike."""

    channel: Complexes
    """Amplitude gains, with axes (frequency, tp, ue, rx, tx)."""
    subbands: Ints
    """The one in which each frequency lies."""


class ChannelSource(ABC):
    """The channels of one drop. Making one is cheap; the work is done when they are first asked for.

    Runs that differ only in timing share a source, so each passes its own scenario as `timing`. The channel
    at time 0 does not depend on that.
    """

    def __init__(self, scenario: Scenario, sites: Floats, listed_ues: Floats | None, on_grid: bool) -> None:
        """`sites` has the position of each TP. `on_grid` is False if they came from a file."""
        self.scenario, self.sites, self.listed_ues, self.on_grid = scenario, sites, listed_ues, on_grid

    @property
    @abstractmethod
    def ues(self) -> Floats | None:
        """Where the UEs stand, if that is known."""

    @property
    @abstractmethod
    def gains(self) -> Floats:
        """At [tp, ue], the power gain from one antenna to another, as a mean over frequency and time."""

    @property
    def frequencies(self) -> int:
        """How many are spread evenly over the carrier. With one for each subband, those are flat."""
        return self.scenario.carrier.subbands

    @abstractmethod
    def at(self, frequencies: Ints, timing: Scenario, time_ns: int) -> Complexes:
        """Return amplitude gains (frequency, tp, ue, rx, tx) at some of the `frequencies`."""

    def held_at(self, timing: Scenario, time_ns: int) -> int:
        """Return the time whose channel stands for this one."""
        return time_ns

    def first_with_signal(self) -> int:
        """Return the first TTI whose channel is not zero, or 0 if there is none."""
        return 0

    def sampled(self, timing: Scenario, time_ns: int) -> Complexes:
        """Return what TPs measure, with axes (tp, subband, ue, row, tx).

        The rows are the UE's antennas at one sample after another, divided by the root of their number. A
        power summed over the rows is then a mean over the samples.
        """
        subbands, samples = self.scenario.carrier.subbands, self.scenario.samples
        channel = self._at_samples(timing, time_ns)
        _, tps, ues, rx, tx = channel.shape
        stacked = channel.reshape(subbands, samples, tps, ues, rx, tx).transpose(2, 0, 3, 1, 4, 5)
        return np.divide(stacked, math.sqrt(samples), order="C").reshape(tps, subbands, ues, -1, tx)

    def band(self, timing: Scenario, time_ns: int, tti: int) -> Band:
        """Take every frequency or, in a long series or a large network, a stratified sample for this TTI."""
        chosen, count = np.arange(self.frequencies), self.scored(timing)
        if count < len(chosen):
            # Each stratum starts at random and is then walked through, so a cycle covers the whole band.
            cycle, turn = divmod(max(tti - timing.mobility.warm_up, 0), ttis := -(-len(chosen) // count))
            starts = stream(timing.seed, Purpose.SCORING, cycle).random(count)
            places = np.arange(count) + (starts + turn / ttis) % 1
            chosen = (places * len(chosen) / count).astype(np.int64)
        return Band(self.at(chosen, timing, time_ns), self._subbands_of(chosen))

    def scored(self, timing: Scenario) -> int:
        """Return how many frequencies a `band` has."""
        network, mobility = timing.network, timing.mobility
        entries = self.gains.size * network.rx_antennas * network.tx_antennas
        wanted = -(-SCORINGS * self.frequencies // max(mobility.ttis - mobility.warm_up, 1))
        least = max(LEAST_SCORED, timing.carrier.subbands)
        return min(max(min(wanted, MOST_SCORED_ENTRIES // entries), least), self.frequencies)

    def _at_samples(self, timing: Scenario, time_ns: int) -> Complexes:
        """Of the n frequencies of a subband, sample k of m is number floor((k + 1/2) n / m)."""
        counts, samples = np.bincount(self._subbands_of(np.arange(self.frequencies))), self.scenario.samples
        chosen = (counts.cumsum() - counts)[:, None] + (2 * np.arange(samples) + 1) * counts[:, None] // (
            2 * samples
        )
        return self.at(chosen.ravel(), timing, time_ns)

    def _subbands_of(self, frequencies: Ints) -> Ints:
        return (2 * frequencies + 1) * self.scenario.carrier.subbands // (2 * self.frequencies)


def unstacked(channel: Complexes, samples: int) -> Complexes:
    """Undo the stacking of `ChannelSource.sampled`: the last axes (row, tx) become (sample, rx, tx)."""
    return channel.reshape(*channel.shape[:-2], samples, -1, channel.shape[-1]) * math.sqrt(samples)

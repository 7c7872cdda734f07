"""What all TPs know of a drop at time 0, because it changes slowly and so counts as configuration."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from emu.arrays import Floats, Ints
from emu.scenario.settings import Scenario


@dataclass(frozen=True, eq=False)
class Plan:
    gains: Floats
    """At [tp, ue], the long-term gain from one antenna to another, at full power over the noise."""
    serving_tps: int
    streams: int
    fair: bool
    samples: int = 1
    """The frequencies of each subband whose rows are stacked in a channel."""

    @classmethod
    def of(cls, gains: Floats, scenario: Scenario, serving_tps: int | None) -> Self:
        limits = scenario.problem
        streams = limits.streams or min(2, scenario.network.tx_antennas)
        gains = gains * (limits.max_power / limits.noise)
        return cls(gains, serving_tps or len(gains), streams, limits.objective == "fair", scenario.samples)

    @cached_property
    def home(self) -> Ints:
        """Each UE's strongest TP."""
        return np.asarray(self.gains.argmax(axis=0))

    @cached_property
    def serving(self) -> NDArray[np.bool_]:
        """At [tp, ue], whether the TP is among the UE's strongest, and so may serve it."""
        ranks = np.argsort(np.argsort(-self.gains, axis=0, kind="stable"), axis=0)
        return np.asarray(ranks < self.serving_tps)

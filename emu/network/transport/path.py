"""The way from one TP to another, through both hosts: what a protocol sees of the network."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from emu.network.transport.link import NO_LOSS, Link, cross
from emu.random_streams import Purpose, stream
from emu.scenario.settings import Scenario

Delays = tuple[int, int, int]
"""What a message spends in propagation, in hosts and in switches. The rest is queueing and serialisation."""
Land = Callable[[Any, int, Sequence[int], Delays], None]
"""Takes a message's ticket, the arrival of its last packet, and the packets lost. It may be called early."""


class Path(ABC):
    is_shared: bool
    """Whether other flows can hold its packets up."""
    can_lose: bool

    def __init__(self, src: int, dst: int, scenario: Scenario, first: Link) -> None:
        """`first` is the link by which it leaves."""
        self.src, self.dst, self.settings, self.first = src, dst, scenario.x2, first
        self._seed, self._jitter, self._host_ns = (
            scenario.seed,
            scenario.x2.jitter,
            scenario.transport.host_delay,
        )
        self.down_ns, self._up_ns = self._host_ns // 2, self._host_ns - self._host_ns // 2
        self._last_arrival_ns = 0

    @abstractmethod
    def carry(self, now: int, size: int, land: Land, ticket: Any, content: object = None) -> int:
        """Send a message, and return when it has left the TP. Those of one `content` can be multicast."""

    @abstractmethod
    def worst_delay_ns(self, size: int) -> int:
        """Return the longest that a message should take from leaving, if all flows send one like it."""

    def turn_ns(self, size: int) -> int:
        """Return how long the TP's port takes over a message like this for each flow that it has."""
        return self.first.durations[size]

    def backoff_ns(self, size: int) -> int:
        """Return a random wait before a retransmission, so that flows do not overflow a buffer again."""
        return 0

    def _jittered(self, arrival: int) -> int:
        arrival += int(self._jitter_stream.integers(self._jitter, endpoint=True))
        self._last_arrival_ns = max(arrival, self._last_arrival_ns)
        return self._last_arrival_ns

    @cached_property
    def _jitter_stream(self) -> np.random.Generator:
        return self._stream(Purpose.JITTER)

    def _stream(self, purpose: Purpose) -> np.random.Generator:
        """Each solve of a series draws anew. The one at time 0 draws as a single run does."""
        return stream(self._seed, purpose, self.src, self.dst, *filter(None, self.first.solve))


class Wire(Path):
    """A dedicated link. Nothing competes for it, so a whole message is timed as it is sent."""

    is_shared = False

    def __init__(self, scenario: Scenario, link: Link) -> None:
        super().__init__(link.src, link.dst, scenario, link)
        self.can_lose, self._delays = link.can_lose, (link.latency, self._host_ns, 0)
        self._is_plain = not (link.loss or link.faults or self._jitter)

    def carry(self, now: int, size: int, land: Land, ticket: Any, content: object = None) -> int:
        link = self.first
        if self._is_plain:
            link.free_ns, arrival = cross(
                now + self.down_ns, link.free_ns, link.durations[size], link.latency
            )
            land(ticket, arrival + self._up_ns, NO_LOSS, self._delays)
        else:
            left, arrival, lost = link.transmit(now + self.down_ns, size)
            arrival = self._jittered(arrival) if self._jitter else arrival
            land(ticket, arrival + self._up_ns, lost, (arrival - left, self._host_ns, 0))
        return link.free_ns

    def worst_delay_ns(self, size: int) -> int:
        return self.first.latency + self._jitter + self._host_ns

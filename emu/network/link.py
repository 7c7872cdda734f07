"""One direction of an X2 link: a FIFO queue, serialisation, then propagation."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from emu.network.faults import LinkFaults, finish_ns
from emu.scenario.faults import Fault
from emu.scenario.groups.x2 import X2
from emu.streams import Purpose, stream


class Link:
    """Works out when a message leaves and arrives. The queue is unbounded."""

    def __init__(self, src: int, dst: int, settings: X2, seed: int, faults: Sequence[Fault] = ()) -> None:
        self.src, self.dst, self.settings, self._seed = src, dst, settings, seed
        self.latency, self.jitter, self.loss = settings.latency, settings.jitter, settings.loss
        self.faults = LinkFaults(faults, src, dst) if faults else None
        self.free_ns = 0
        self._last_arrival_ns = 0
        self._durations: dict[int, int] = {}

    @property
    def can_lose(self) -> bool:
        return self.loss > 0 or bool(self.faults and (self.faults.outages or self.faults.bursts))

    @property
    def is_steady(self) -> bool:
        """Whether arrival times follow from sizes and sending times alone."""
        return not (self.can_lose or self.jitter or self.faults)

    def packets(self, payload_bytes: int) -> int:
        return max(1, -(-payload_bytes // self.settings.packet_payload))

    def serialisation_ns(self, payload_bytes: int) -> int:
        """Return how long a message occupies the link, rounded up to a nanosecond."""
        bits = 8 * (payload_bytes + self.packets(payload_bytes) * self.settings.packet_overhead)
        return -(-bits * 10**9 // self.settings.bandwidth)

    def transmit(self, now: int, payload_bytes: int) -> tuple[int, int, list[int]]:
        """Queue a message. Return when its last packet leaves and arrives, and which packets are lost."""
        duration = self._durations.get(payload_bytes)
        if duration is None:
            duration = self._durations[payload_bytes] = self.serialisation_ns(payload_bytes)
        start, faults = now if now > self.free_ns else self.free_ns, self.faults
        self.free_ns = left = finish_ns(start, duration, faults.speeds) if faults else start + duration
        arrival = left + self.latency
        if self.jitter:
            arrival += int(self._jitter_stream.integers(self.jitter, endpoint=True))
            self._last_arrival_ns = arrival = max(arrival, self._last_arrival_ns)
        if not (self.loss or faults):
            return left, arrival, []
        draws = self._loss_stream.random(self.packets(payload_bytes)).tolist()
        if not faults:
            return left, arrival, [packet for packet, draw in enumerate(draws) if draw < self.loss]
        edges = np.linspace(start, left, len(draws) + 1).tolist()
        chances = (faults.survival(begin, end, end + arrival - left) for begin, end in pairwise(edges))
        return (
            left,
            arrival,
            [k for k, chance in enumerate(chances) if draws[k] < 1 - chance * (1 - self.loss)],
        )

    @cached_property
    def _jitter_stream(self) -> np.random.Generator:
        return stream(self._seed, Purpose.JITTER, self.src, self.dst)

    @cached_property
    def _loss_stream(self) -> np.random.Generator:
        return stream(self._seed, Purpose.LOSS, self.src, self.dst)

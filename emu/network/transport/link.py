"""One direction of a link: a FIFO queue, serialisation, then propagation."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from emu.network.faults import LinkFaults, finish_ns
from emu.random_streams import Purpose, stream
from emu.scenario.faults import Fault
from emu.scenario.groups.x2 import X2

NO_LOSS: Sequence[int] = ()


def cross(now: int, free_ns: int, serialisation_ns: int, latency_ns: int) -> tuple[int, int]:
    """Return when something leaves a link and arrives. Wires, switch ports and `retime` all come here."""
    left = (now if now > free_ns else free_ns) + serialisation_ns
    return left, left + latency_ns


class _Durations(dict[int, int]):
    def __init__(self, settings: X2) -> None:
        self._settings = settings

    def __missing__(self, payload_bytes: int) -> int:
        settings = self._settings
        bits = 8 * (payload_bytes + settings.packets(payload_bytes) * settings.packet_overhead)
        self[payload_bytes] = -(-bits * 10**9 // settings.bandwidth)
        return self[payload_bytes]


class Link:
    """Works out when a message or a packet leaves and arrives. The queue is unbounded."""

    def __init__(
        self,
        src: int,
        dst: int,
        settings: X2,
        seed: int,
        faults: Sequence[Fault] = (),
        solve: Sequence[int] = (),
    ) -> None:
        """`solve` tells its random streams from those of other solves."""
        self.src, self.dst, self.settings, self._seed, self.solve = src, dst, settings, seed, solve
        self.latency, self.loss = settings.latency, settings.loss
        own = [fault for fault in faults if fault.strikes(src, dst)]
        self.faults = LinkFaults(own) if own else None
        self.free_ns = 0
        self.durations = _Durations(settings)
        """How long a message of so many bytes occupies the link, rounded up to a nanosecond."""

    @property
    def can_lose(self) -> bool:
        return self.loss > 0 or bool(self.faults and (self.faults.outages or self.faults.bursts))

    def transmit(self, now: int, payload_bytes: int) -> tuple[int, int, Sequence[int]]:
        """Queue a message. Return when its last packet leaves and arrives, and which packets are lost."""
        duration, faults = self.durations[payload_bytes], self.faults
        if faults:
            start = max(now, self.free_ns)
            duration = finish_ns(start, duration, faults.speeds) - start
        left, arrival = cross(now, self.free_ns, duration, self.latency)
        self.free_ns = left
        if not (self.loss or faults):
            return left, arrival, NO_LOSS
        draws = self._loss_stream.random(self.settings.packets(payload_bytes)).tolist()
        if not faults:
            return left, arrival, [packet for packet, draw in enumerate(draws) if draw < self.loss]
        each, lost = duration / len(draws), []
        for packet, draw in enumerate(draws):
            end = left - (len(draws) - 1 - packet) * each
            if draw < 1 - faults.survival(end - each, end, end + arrival - left) * (1 - self.loss):
                lost.append(packet)
        return left, arrival, lost

    def stream(self, purpose: Purpose) -> np.random.Generator:
        return stream(self._seed, purpose, self.src, self.dst, *self.solve)

    @cached_property
    def _loss_stream(self) -> np.random.Generator:
        return self.stream(Purpose.LOSS)

"""The messages on their way to one TP, and those that have arrived.

A message's arrival time is known once it has joined its last queue. It is filed here at once, and is not
handed out before that time, so waiting for several neighbours costs one SimPy event instead of one each.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from operator import itemgetter

import simpy

from emu.algorithms.protocol import Payload, Wait
from emu.network.path import Delays

Journey = tuple[int, int, Delays]
"""The sending step's row, and the time from sending to arrival, of which the last are parts."""
Parcel = tuple[int, Payload, Journey]
"""It starts with the arrival time."""


class Mailbox:
    def __init__(self, env: simpy.Environment, neighbours: Iterable[int]) -> None:
        self._env = env
        self._queues: dict[int, deque[Parcel]] = {other: deque() for other in sorted(neighbours)}
        self._owed: Mapping[int, int] | None = {}
        self._unsent: set[int] = set()
        self._wake = env.event()

    def file(self, sender: int, parcel: Parcel) -> None:
        queue, unsent, owed = self._queues[sender], self._unsent, self._owed
        queue.append(parcel)
        if sender in unsent and (owed is None or len(queue) >= owed[sender]):
            unsent.remove(sender)
            if not unsent or owed is None:
                self._ring()

    def expect(self, owed: Mapping[int, int] | None) -> simpy.Event:
        """Return an event for when so many messages have arrived from each of some neighbours.

        None stands for one message from anyone. The event's value is the message that decided.
        """
        self._owed, self._wake, queues = owed, simpy.Event(self._env), self._queues
        if owed is None:
            self._unsent = {other for other, queue in queues.items() if not queue}
            ready = len(self._unsent) < len(queues)
        else:
            self._unsent = {other for other, count in owed.items() if len(queues[other]) < count}
            ready = not self._unsent
        if ready:
            self._ring()
        return self._wake

    def take(self, wait: tuple[int, ...] | Wait) -> list[tuple[int, Payload]]:
        queues = self._queues
        if isinstance(wait, tuple):
            return [(other, queues[other].popleft()[1]) for other in wait]
        self._unsent.clear()
        inbox, now = [], self._env.now
        for other, queue in queues.items():
            while queue and queue[0][0] <= now:
                inbox.append((other, queue.popleft()[1]))
        return inbox

    def _ring(self) -> None:
        """Set a timer for the message that ends the wait: the last of those owed, or the first of any."""
        wake, queues = self._wake, self._queues
        if self._owed is not None:
            parcel = max([queues[other][count - 1] for other, count in self._owed.items()], key=_arrival)
        else:
            parcel = min([queue[0] for queue in queues.values() if queue], key=_arrival)

        def open_mailbox(_: simpy.Event) -> None:
            if not wake.triggered:
                wake.succeed(parcel)

        simpy.Timeout(self._env, max(parcel[0] - self._env.now, 0)).callbacks.append(open_mailbox)


_arrival = itemgetter(0)

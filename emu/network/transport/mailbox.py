"""The messages on their way to one TP, and those that have arrived.

A message's arrival time is known once it has joined its last queue. It is filed here at once, and is not
handed out before that time, so waiting for several neighbours costs one SimPy event instead of one each.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from functools import partial
from operator import itemgetter

import simpy

from emu.algorithms.agent import Payload, Wait
from emu.network.transport.path import Delays

Transit = tuple[int, int, Delays]
"""The sending step's row, and the time from sending to arrival, of which the last are parts."""
Arrival = tuple[int, Payload, Transit]
"""It starts with the arrival time."""


class _Wake(simpy.Event):
    def succeed_in(self, delay_ns: float, message: Arrival) -> None:
        self._ok, self._value = True, message
        self.env.schedule(self, delay=delay_ns)


class Mailbox:
    def __init__(self, env: simpy.Environment, neighbours: Iterable[int]) -> None:
        self._env = env
        self._queues: dict[int, deque[Arrival]] = {other: deque() for other in sorted(neighbours)}
        self._owed: Mapping[int, int] | None = {}
        self._unsent: set[int] = set()
        self._wake, self._takes_all = _Wake(env), False

    def file(self, sender: int, message: Arrival) -> None:
        queue, unsent, owed = self._queues[sender], self._unsent, self._owed
        queue.append(message)
        if sender in unsent and (owed is None or len(queue) >= owed[sender]):
            unsent.remove(sender)
            if not unsent or owed is None:
                self._schedule_wake()

    def expect(self, owed: Mapping[int, int] | None, takes_all: bool = True) -> simpy.Event:
        """Return an event for when so many messages have arrived from each of some neighbours.

        None stands for one message from anyone. The event's value is the message that decided. If the TP
        `takes_all` that have arrived, the event comes after the other arrivals of its instant.
        """
        self._owed, self._wake, self._takes_all, queues = owed, _Wake(self._env), takes_all, self._queues
        if owed is None:
            self._unsent = {other for other, queue in queues.items() if not queue}
            ready = len(self._unsent) < len(queues)
        else:
            self._unsent = {other for other, count in owed.items() if len(queues[other]) < count}
            ready = not self._unsent
        if ready:
            self._schedule_wake()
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

    def _schedule_wake(self) -> None:
        """Set a timer for the message that ends the wait: the last of those owed, or the first of any."""
        wake, queues = self._wake, self._queues
        if self._owed is not None:
            message = max([queues[other][count - 1] for other, count in self._owed.items()], key=_time_of)
        else:
            message = min([queue[0] for queue in queues.values() if queue], key=_time_of)
        delay_ns = max(message[0] - self._env.now, 0)
        if self._takes_all:
            simpy.Timeout(self._env, delay_ns).callbacks.append(partial(_wake_once, wake, message))
        else:
            wake.succeed_in(delay_ns, message)


def _wake_once(wake: simpy.Event, message: Arrival, _: simpy.Event) -> None:
    if not wake.triggered:
        wake.succeed(message)


_time_of = itemgetter(0)

"""The clock by which steps are measured."""

import time
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from emu.errors import InputError

READINGS = 40


class Clock(NamedTuple):
    name: str
    read_ns: Callable[[], int]


@cache
def step_clock() -> Clock:
    """Prefer the thread's CPU time, which other processes do not add to.

    Under gVisor and on Windows that ticks every 10 ms or more, whatever resolution Python reports.
    """
    for clock in (Clock("thread CPU time", time.thread_time_ns), Clock("wall time", time.perf_counter_ns)):
        if _is_fine(clock.read_ns):
            return clock
    raise InputError("no clock of this machine can time a few microseconds; set compute.model = counted")


def _is_fine(read_ns: Callable[[], int]) -> bool:
    readings = set()
    for _ in range(READINGS):
        sum(range(400))  # Takes a few microseconds.
        readings.add(read_ns())
    return len(readings) > 0.9 * READINGS

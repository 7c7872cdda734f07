"""What a scenario's faults do to links and TPs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from emu.scenario.faults import OUTAGES, Fault


class Window(NamedTuple):
    start_ns: int
    end_ns: float
    amount: float


def since(faults: Sequence[Fault], start_ns: int) -> list[Fault]:
    """Return the faults on a clock that starts at `start_ns`."""
    return [
        replace(fault, at=fault.at - start_ns, until=None if fault.until is None else fault.until - start_ns)
        for fault in faults
    ]


def _window(fault: Fault, amount: float) -> Window:
    return Window(fault.at, math.inf if fault.until is None else fault.until, amount)


def crash_ns(faults: Sequence[Fault], tp: int) -> float:
    return min((fault.at for fault in faults if fault.kind == "crash" and fault.tp == tp), default=math.inf)


def slowdowns(faults: Sequence[Fault], tp: int) -> list[Window]:
    """Return when a TP runs at less than its speed, and at what share of it."""
    return [
        _window(fault, 1 / (fault.amount or 1))
        for fault in faults
        if fault.kind == "slowdown" and fault.tp == tp
    ]


def finish_ns(start_ns: int, work_ns: int, speeds: Sequence[Window]) -> int:
    """Return when work ends that goes at a share of its speed in some windows. Shares multiply."""
    now, left = float(start_ns), float(work_ns)
    while True:
        speed = math.prod(window.amount for window in speeds if window.start_ns <= now < window.end_ns)
        change = min((edge for window in speeds for edge in window[:2] if edge > now), default=math.inf)
        speed = max(speed, 1e-6)
        if now + left / speed <= change:
            return round(now + left / speed)
        now, left = change, left - (change - now) * speed


class LinkFaults:
    """The faults of one direction of a link. A crash takes its TP's links down."""

    def __init__(self, own: Sequence[Fault]) -> None:
        self.outages = [_window(fault, 1) for fault in own if fault.kind in OUTAGES]
        self.bursts = [_window(fault, fault.amount or 0) for fault in own if fault.kind == "loss-burst"]
        self.speeds = [_window(fault, 1 - (fault.amount or 0)) for fault in own if fault.kind == "traffic"]

    def survival(self, start_ns: float, left_ns: float, arrival_ns: float) -> float:
        """Return the chance that a packet, serialised from `start_ns` to `left_ns`, escapes these faults."""
        if any(start_ns < window.end_ns and arrival_ns > window.start_ns for window in self.outages):
            return 0.0
        return math.prod(
            1 - burst.amount for burst in self.bursts if burst.start_ns <= left_ns < burst.end_ns
        )

"""Telling whoever watches how far a long computation is. Unless someone watches, nothing is shown."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_displays: list[Callable[[str], None]] = []


def report_progress(line: str) -> None:
    """Offer a line for display. Call it often, since the display drops most, but never in a timed step."""
    if _displays:
        _displays[-1](line)


@contextmanager
def progress_shown_by(display: Callable[[str], None]) -> Iterator[None]:
    _displays.append(display)
    try:
        yield
    finally:
        _displays.pop()


@contextmanager
def progress_through(things: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a call that takes how many are done. From then on, that and the time left are what is shown."""
    outer, start, done = _displays[-1:], time.monotonic(), 0

    def show(line: str) -> None:
        if outer and done:
            left = timedelta(seconds=round((time.monotonic() - start) * (total - done) / done))
            outer[0](f"{done:,} of {total:,} {things}, {left} left")
        elif outer:
            outer[0](line)

    def note(count: int) -> None:
        nonlocal done
        done = count
        show("")

    with progress_shown_by(show):
        yield note

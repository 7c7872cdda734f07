"""Telling whoever watches how far a long computation is. Unless someone watches, nothing is shown."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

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

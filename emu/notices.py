"""Notices to the user. Each is given once, however many runs a script or a sweep makes."""

import logging
from collections.abc import Hashable

_given: set[Hashable] = set()


def notify(message: str, topic: Hashable = None) -> None:
    """Log the message, unless it has been given already, or another on the same topic."""
    if (topic or message) not in _given:
        _given.add(topic or message)
        logging.getLogger("emu").warning("%s", message)


def forget_notices() -> None:
    _given.clear()

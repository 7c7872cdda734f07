"""The errors that reach users. Each message names the cause and, where there is one, the fix."""

import math
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any


class EmuError(Exception):
    """Work could not be done, although it was asked for correctly."""


class InputError(EmuError, ValueError):
    """A scenario, file or argument is wrong."""


class SolverError(EmuError):
    """A solver or an algorithm gave no answer that can be trusted."""


def require_finite(figures: Mapping[str, Any]) -> None:
    """Raise a SolverError that names the first figure that is a NaN or an infinity."""
    for name, value in figures.items():
        if isinstance(value, float) and not math.isfinite(value):
            raise SolverError(
                f"{name} came out as {value}; check the scale of the channel against problem.max_power "
                "and problem.noise"
            )


def nearest(word: str, known: Iterable[str]) -> str:
    """Return the known word that looks most like `word`."""
    return get_close_matches(word.lower(), list(known), n=1, cutoff=0)[0]


def listed(words: Iterable[object], conjunction: str = "and") -> str:
    """Return "a, b and c"."""
    *others, last = map(str, words)
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def counted(number: int, noun: str, grouped: bool = False) -> str:
    """Return "1 run" or "2 runs". If `grouped`, thousands are separated."""
    return f"{number:{',' * grouped}} {noun}{'' if number == 1 else 's'}"


def describe(error: BaseException) -> str:
    """Return one line that says what went wrong."""
    text = " ".join(str(error).split())
    return text if isinstance(error, EmuError) else f"{type(error).__name__}: {text}"

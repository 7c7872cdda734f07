"""What every reader of arrays hands back: variables whose shapes are known before their entries are read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from emu.errors import InputError

MAX_LOADED_ENTRIES = 2**27
"""Of an array in a format that can only be read whole."""

Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Stored:
    """One variable of a file. It is an array of numbers if it can be fetched."""

    shape: tuple[int, ...]
    kind: str
    fetch: Callable[[Index], NDArray[Any]] | None = None
    inner_entries: int = 0
    """The numbers in a cell array that do not stack into one array."""

    @property
    def entries(self) -> int:
        return math.prod(self.shape) if self.fetch else self.inner_entries


def loaded_once(path: Path, shape: tuple[int, ...], load: Callable[[], Any]) -> Callable[[Index], Any]:
    whole = cache(load)

    def fetch(index: Index) -> Any:
        check_loadable(path, shape)
        return whole()[index]

    return fetch


def check_loadable(path: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_LOADED_ENTRIES:
        raise InputError(
            f"{path} holds an array of shape {shape}, more than the {MAX_LOADED_ENTRIES:,} entries that "
            "are read whole; save a part of it, or save it as .npy or with save -v7.3"
        )

"""Where TPs and UEs stand, in metres."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from emu.arrays import Floats


def hexagonal_sites(tps: int, sector_radius: float) -> Floats:
    """Return the centres (tp, xy) of `tps` hexagons, ring by ring from the origin."""
    centres = np.array(list(islice(_spiral(), tps))) * np.sqrt(3) * sector_radius
    return np.column_stack([centres.real, centres.imag])


def _spiral() -> Iterator[complex]:
    corners = np.exp(1j * np.pi / 3 * np.arange(7))
    yield 0j
    for ring in count(1):
        for side in range(6):
            for step in range(ring):
                yield (ring - step) * corners[side] + step * corners[side + 1]


def distances(first: Floats, second: Floats) -> Floats:
    """Return the distance from each position in `first` to each in `second`."""
    return np.asarray(np.linalg.norm(first[:, None] - second[None], axis=-1))

"""Fading that changes from TTI to TTI, by Clarke's model of a UE among many scatterers."""

from collections.abc import Iterator

import numpy as np

from emu.arrays import Complexes
from emu.channels.paper import draw_fading

SPEED_OF_LIGHT = 299_792_458.0
PATHS = 16


def doppler_hz(speed_km_h: float, carrier_hz: float) -> float:
    return speed_km_h / 3.6 * carrier_hz / SPEED_OF_LIGHT


def evolve(first: Complexes, cycles_per_step: float, rng: np.random.Generator) -> Iterator[Complexes]:
    """Yield unit-variance fading at steps 0, 1, ..., starting from `first`.

    Each entry is a sum of Gaussian paths from uniform angles, drawn given that they sum to `first`.
    Steps k apart then have the correlation J0(2 pi k * cycles_per_step).
    """
    paths = draw_fading((PATHS, *first.shape), rng) / np.sqrt(PATHS)
    paths += (first - paths.sum(axis=0)) / PATHS
    turn = np.exp(2j * np.pi * cycles_per_step * np.cos(2 * np.pi * rng.random(paths.shape)))
    yield first
    while True:
        paths *= turn
        yield paths.sum(axis=0)

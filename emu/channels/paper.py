"""The paper's channel: path loss, shadowing for each transmit antenna, and Rayleigh fading.

Over time only the fading changes, by Clarke's model of a UE among many scatterers.
Subbands fade independently.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from emu.arrays import Complexes, Floats
from emu.channels.layout import distances
from emu.channels.source import ChannelSource
from emu.streams import Purpose, stream

REFERENCE_LOSS_DB = 60.0
REFERENCE_DISTANCE_M = 10.0
ANTENNA_GAIN_DB = 10.0
PATH_LOSS_EXPONENT = 3.76
SHADOWING_DB = 10.0
NEAREST_M = 1.0
"""The path-loss law has no meaning at the mast, so nearer UEs count as this far away."""
SPEED_OF_LIGHT = 299_792_458.0
PATHS = 16


class PaperChannels(ChannelSource):
    @cached_property
    def ues(self) -> Floats:
        if self.listed_ues is not None:
            return self.listed_ues
        network, rng = self.scenario.network, stream(self.scenario.seed, Purpose.PLACEMENT)
        return drop_ues(self.sites, network.ues_per_tp, network.sector_radius, rng)

    def over_time(self, step_ns: int, speed_km_h: float) -> Iterator[Complexes]:
        scenario, network = self.scenario, self.scenario.network
        rng = stream(scenario.seed, Purpose.CHANNEL)
        amplitudes = draw_amplitudes(distances(self.sites, self.ues), network.tx_antennas, rng)
        shape = (network.tps, len(self.ues), network.rx_antennas, network.tx_antennas)
        cycles, motion = (
            doppler_hz(speed_km_h, scenario.carrier.frequency) * step_ns / 1e9,
            stream(scenario.seed, Purpose.FADING),
        )
        subbands = [evolve(draw_fading(shape, rng), cycles, motion) for _ in range(scenario.carrier.subbands)]
        for fading in zip(*subbands, strict=True):
            yield amplitudes[:, None] * np.stack(fading, axis=1)


def drop_ues(sites: Floats, per_tp: int, sector_radius: float, rng: np.random.Generator) -> Floats:
    """Return positions (ue, xy) at 0.8 to 1 radius from each site; TP 0's UEs come first."""
    draws = rng.random((len(sites) * per_tp, 2))
    offsets = sector_radius * (0.8 + 0.2 * draws[:, 0]) * np.exp(2j * np.pi * draws[:, 1])
    positions: Floats = np.repeat(sites, per_tp, axis=0) + np.column_stack([offsets.real, offsets.imag])
    return positions


def draw_amplitudes(distance: Floats, tx_antennas: int, rng: np.random.Generator) -> Floats:
    """Return the square root of the large-scale gain, with axes (tp, ue, 1, tx)."""
    decades = np.log10(np.maximum(distance, NEAREST_M) / REFERENCE_DISTANCE_M)
    mean_db = ANTENNA_GAIN_DB - REFERENCE_LOSS_DB - 10 * PATH_LOSS_EXPONENT * decades
    shadowing_db = SHADOWING_DB * rng.standard_normal((*distance.shape, 1, tx_antennas))
    return np.asarray(10 ** ((mean_db[:, :, None, None] + shadowing_db) / 20))


def draw_fading(shape: tuple[int, ...], rng: np.random.Generator) -> Complexes:
    """Return independent complex Gaussian entries of unit variance."""
    return np.asarray((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2))


def doppler_hz(speed_km_h: float, carrier_hz: float) -> float:
    return speed_km_h / 3.6 * carrier_hz / SPEED_OF_LIGHT


def evolve(first: Complexes, cycles_per_step: float, rng: np.random.Generator) -> Iterator[Complexes]:
    """Yield unit-variance fading at steps 0, 1, ..., starting from `first`.

    Each entry is a sum of Gaussian paths from uniform angles, drawn given that they sum to `first`.
    Steps k apart then have the correlation J0(2 pi k * cycles_per_step).
    """
    yield first
    paths = draw_fading((PATHS, *first.shape), rng) / np.sqrt(PATHS)
    paths += (first - paths.sum(axis=0)) / PATHS
    turn = np.exp(2j * np.pi * cycles_per_step * np.cos(2 * np.pi * rng.random(paths.shape)))
    while True:
        paths *= turn
        yield paths.sum(axis=0)

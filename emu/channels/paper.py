"""The paper's channel: path loss, shadowing for each transmit antenna, and Rayleigh fading."""

import numpy as np

from emu.arrays import Complexes, Floats

REFERENCE_LOSS_DB = 60.0
REFERENCE_DISTANCE_M = 10.0
ANTENNA_GAIN_DB = 10.0
PATH_LOSS_EXPONENT = 3.76
SHADOWING_DB = 10.0
NEAREST_M = 1.0
"""The path-loss law has no meaning at the mast, so nearer UEs count as this far away."""


def draw_amplitudes(distance: Floats, tx_antennas: int, rng: np.random.Generator) -> Floats:
    """Return the square root of the large-scale gain, with axes (tp, ue, 1, tx)."""
    decades = np.log10(np.maximum(distance, NEAREST_M) / REFERENCE_DISTANCE_M)
    mean_db = ANTENNA_GAIN_DB - REFERENCE_LOSS_DB - 10 * PATH_LOSS_EXPONENT * decades
    shadowing_db = SHADOWING_DB * rng.standard_normal((*distance.shape, 1, tx_antennas))
    return np.asarray(10 ** ((mean_db[:, :, None, None] + shadowing_db) / 20))


def draw_fading(shape: tuple[int, ...], rng: np.random.Generator) -> Complexes:
    """Return independent complex Gaussian entries of unit variance."""
    return np.asarray((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2))

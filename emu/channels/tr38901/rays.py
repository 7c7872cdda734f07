"""Steps 5 to 10 of 7.5: the clusters of links, and their rays.

Rays are in single precision, whose sines are vectorised. That is still 140 dB below the signal.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emu.arrays import Floats
from emu.channels.tr38901.large_scale import SPEED_OF_LIGHT, Links, at_frequency
from emu.channels.tr38901.tables import ANGLE_SCALING, LOS, O2I, SUB_CLUSTERS, Environment

Singles = NDArray[np.float32]

_OFFSETS = np.array(
    [sign * offset for _, part in SUB_CLUSTERS for offset in part for sign in (1, -1)], np.float32
)
RAY_PARTS = np.array([index for index, (_, part) in enumerate(SUB_CLUSTERS) for _ in 2 * part])
"""The sub-cluster of each ray of a cluster."""
_PART_DELAYS = np.array([delay for delay, _ in SUB_CLUSTERS])[RAY_PARTS]
WEAKEST_CLUSTER = 10**-2.5


class Rays(NamedTuple):
    """Every array has the axes (link, ray); the direct path comes last. Angles are in radians."""

    delay: Floats
    aod: Singles
    zod: Singles
    aoa: Singles
    zoa: Singles
    coupling: NDArray[np.complex64]
    """With two first axes: the field's component, theta or phi, on arrival and on departure."""


def turn(radians: NDArray[Any]) -> NDArray[np.complex64]:
    """Return exp(j * radians)."""
    radians = radians.astype(np.float32, copy=False)
    phasors = np.empty(radians.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(radians), np.sin(radians)
    return phasors


def draw_rays(environment: Environment, ghz: float, links: Links, rng: np.random.Generator) -> Rays:
    """`links` has flat arrays. The rays of a link have the mean power 1 in like polarisations."""
    table, direct = environment.conditions, links.condition == LOS

    def column(values: list[Any]) -> Floats:
        """Give each link its condition's values, with axes (value, link, 1)."""
        return np.asarray(np.array(values, float).reshape(len(table), -1)[links.condition].T[..., None])

    counts, scaling, shadowing_db = column(
        [(each.clusters, each.delay_scaling, each.cluster_shadowing_db) for each in table]
    )
    shape, k_db = (len(direct), int(counts.max())), links.k_db[:, None]

    def with_direct_path(*coefficients: float) -> Floats:
        # The polynomials fit usual K-factors, and fall to zero below -10 dB.
        return np.where(direct[:, None], np.polyval(coefficients[::-1], np.maximum(k_db, -8)), 1.0)

    # Steps 5 and 6: delays and powers.
    lateness = np.sort(
        np.where(np.arange(shape[1]) < counts, rng.standard_exponential(shape), np.inf), axis=1
    )
    lateness -= lateness[:, :1]
    power = np.exp(-lateness * (scaling - 1)) * 10 ** (-shadowing_db * rng.standard_normal(shape) / 10)
    power /= power.sum(axis=1, keepdims=True)
    delay = np.where(power > 0, lateness, 0) * scaling * links.ds[:, None]
    delay /= with_direct_path(0.7705, -0.0433, 0.0002, 0.000017)
    specular = direct / (1 + 10 ** (-links.k_db / 10))
    scattered = power * (1 - specular[:, None])
    overall = scattered + specular[:, None] * (np.arange(shape[1]) == 0)
    scattered *= power >= WEAKEST_CLUSTER * power.max(axis=1, keepdims=True)
    strong = (power >= np.sort(power, axis=1)[:, -2:-1])[..., None]

    # Step 7: angles. Step 8 pairs the rays at random, in the two strongest clusters within sub-clusters.
    fall = -np.log(np.maximum(overall / overall.max(axis=1, keepdims=True), 1e-30))
    of_azimuth, of_zenith = column([ANGLE_SCALING[each.clusters] for each in table])
    azimuths = 2 / 1.4 * np.sqrt(fall) / (of_azimuth * with_direct_path(1.1035, -0.028, -0.002, 0.0001))
    zeniths = fall / (of_zenith * with_direct_path(1.3086, 0.0339, -0.0077, 0.0002))

    def angles(profile: Floats, spread: Floats, centre: Floats, within: Floats, line: Floats) -> Singles:
        means = spread[:, None] * (rng.choice([-1, 1], shape) * profile + rng.standard_normal(shape) / 7)
        means += centre[:, None] - direct[:, None] * means[:, :1]
        order = np.argsort(
            rng.random((*shape, len(_OFFSETS)), np.float32) + strong * RAY_PARTS.astype(np.float32)
        )
        rays = (means % 360).astype(np.float32)[..., None] + within.astype(np.float32)[..., None] * _OFFSETS[
            order
        ]
        return np.asarray(_then(rays, line) * np.float32(np.pi / 180))

    c_asd, c_asa, c_zsa = column([each.cluster_spreads for each in table])
    back, up = links.azimuth + 180, 180 - links.zenith
    aod = angles(azimuths, links.asd, links.azimuth, c_asd, links.azimuth)
    aoa = angles(azimuths, links.asa, back, c_asa, back)
    zod = angles(
        zeniths, links.zsd, links.zenith + links.zod_offset, 3 / 8 * links.typical_zsd[:, None], links.zenith
    )
    zoa = angles(zeniths, links.zsa, np.where(links.condition == O2I, 90, up), c_zsa, up)

    # Steps 9 and 10: polarisation and phases.
    rays, (xpr_db, deviation) = (*shape, len(_OFFSETS)), column([each.xpr_db for each in table])[..., None]
    coupling = turn(2 * np.pi * rng.random((2, 2, *rays), np.float32))
    coupling *= np.sqrt(scattered / len(_OFFSETS)).astype(np.float32)[..., None]
    crossed = np.exp(
        (-np.log(10) / 20 * (xpr_db + deviation * rng.standard_normal(rays, np.float32))).astype(np.float32)
    )
    coupling[0, 1] *= crossed
    coupling[1, 0] *= crossed
    line = np.sqrt(specular) * np.exp(-2j * np.pi * links.distance * ghz * 1e9 / SPEED_OF_LIGHT)

    (c_ds,) = column([max(0.25, at_frequency(environment, each.cluster_delay_ns, ghz)) for each in table])
    delays = delay[..., None] + strong * _PART_DELAYS * 1e-9 * c_ds[..., None]
    return Rays(
        _then(delays, np.zeros(len(direct))), aod, _folded(zod), aoa, _folded(zoa),
        _then(coupling, np.diag([1, -1])[..., None] * line),
    )  # fmt: skip


def _then(rays: NDArray[Any], direct: NDArray[Any]) -> NDArray[Any]:
    """Join the last two axes, cluster and ray, and add the direct path."""
    return np.concatenate([rays.reshape(*rays.shape[:-2], -1), direct[..., None].astype(rays.dtype)], axis=-1)


def _folded(zenith: Singles) -> Singles:
    """Reflect into 0 to pi."""
    return np.asarray(np.abs(zenith - 2 * np.pi * np.rint(zenith / (2 * np.pi))))

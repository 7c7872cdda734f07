"""The fronthaul constraint (16), sum_i log2(1 + R[i] / N[i]) <= C, and its tangent."""

import math

from emu.arrays import Floats
from emu.kernels.jit import kernel

LEAST_ROOM = 1e-3
"""The share of its capacity that a TP keeps when the tangent would leave it none."""


@kernel
def fill_tangent(signal: Floats, disturbance: Floats, capacity: float, slopes: Floats) -> None:
    """Write the tangent of (16) at `signal` as slopes . R <= 1, with N fixed at `disturbance`.

    The logarithm is concave, so whatever meets the tangent meets (16).
    """
    room = capacity * math.log(2)
    for i in range(len(signal)):
        slopes[i] = 1 / (disturbance[i] + signal[i])
        if signal[i] > 0:
            room -= math.log1p(signal[i] / disturbance[i]) - slopes[i] * signal[i]
    room = max(room, LEAST_ROOM * capacity)
    for i in range(len(signal)):
        slopes[i] /= room

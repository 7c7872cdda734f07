"""The throughput of a sweep's point, and its gain over the baseline, with 95 % intervals over the drops."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist, fmean, stdev
from typing import Self

Interval = tuple[float, float] | None
"""None for a single drop."""


@dataclass(frozen=True, kw_only=True)
class Gain:
    """Of the sum or the geometric mean of the UEs' throughputs."""

    bps_hz: float
    interval: Interval
    baseline_bps_hz: float
    gain: float | None
    """The ratio of the two means, less 1. None if the baseline is 0."""
    gain_interval: Interval

    @classmethod
    def of(cls, pairs: Sequence[tuple[float, float]]) -> Self:
        """Take each drop's figure with that of its baseline."""
        values, baselines = zip(*pairs, strict=True)
        mean, base = fmean(values), fmean(baselines)
        gain, spread = None, None
        if base > 0:  # Both come from the same drops, so only what a common ratio leaves over is uncertain.
            gain = mean / base - 1
            spread = _interval([gain + (value - mean / base * own) / base for value, own in pairs])
        return cls(
            bps_hz=mean, interval=_interval(values), baseline_bps_hz=base, gain=gain, gain_interval=spread
        )


def _interval(values: Sequence[float]) -> Interval:
    if len(values) < 2:
        return None
    half = _student(len(values) - 1) * stdev(values) / math.sqrt(len(values))
    return fmean(values) - half, fmean(values) + half


def _student(freedom: int) -> float:
    """Return Student's quantile at 0.975, to 0.2 %, without the time that loading SciPy takes."""
    if freedom < 4:
        return (12.706, 4.303, 3.182)[freedom - 1]
    z = NormalDist().inv_cdf(0.975)
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    return sum(term / freedom**power for power, term in enumerate(terms))

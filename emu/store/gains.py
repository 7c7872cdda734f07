"""The throughput of a sweep's point, and its gain over the baseline, with 95 % intervals over the drops."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, stdev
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
    from scipy.special import stdtrit  # Student's quantile. It loads in a third of the time of scipy.stats.

    half = float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / math.sqrt(len(values))
    return fmean(values) - half, fmean(values) + half

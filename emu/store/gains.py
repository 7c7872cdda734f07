"""The throughput of a sweep's point, and its gain over the baselines, with 95 % intervals over the drops."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Self

Interval = tuple[float, float] | None
"""None for a single drop."""


@dataclass(frozen=True, kw_only=True)
class Gain:
    """Of the sum or the geometric mean of the UEs' throughputs at the samples."""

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
        gain, spread = _gain(values, baselines)
        return cls(
            bps_hz=fmean(values),
            interval=_interval(values),
            baseline_bps_hz=fmean(baselines),
            gain=gain,
            gain_interval=spread,
        )


@dataclass(frozen=True, kw_only=True)
class Delivered:
    """Means of one figure of the UEs' delivered throughputs. Those in Mb/s are None without a bandwidth."""

    drops: int
    bps_hz: float
    interval: Interval
    mbps: float | None
    mbps_interval: Interval
    local_bps_hz: float
    local_mbps: float | None
    uncoordinated_bps_hz: float
    uncoordinated_mbps: float | None
    better: str
    """The baseline with the higher mean. A choice for each drop would be a design that nobody can build."""
    x2_gain: float | None
    """The ratio of the run's mean to that of the better baseline, less 1. None if that is 0."""
    x2_gain_interval: Interval
    gain_without_x2: float | None
    """The same of the better baseline over uncoordinated cells."""
    gain_without_x2_interval: Interval

    @classmethod
    def of(cls, triples: Sequence[Sequence[float]], mhz: float | None, drops: int | None = None) -> Self:
        """Take each channel's figure with those of `local` and of uncoordinated cells, in bit/s/Hz."""
        values, local, alone = zip(*triples, strict=True)
        mean, local_mean, alone_mean, interval = fmean(values), fmean(local), fmean(alone), _interval(values)
        name, better = ("local", local) if local_mean >= alone_mean else ("uncoordinated", alone)
        (gain, spread), (free, free_spread) = _gain(values, better), _gain(better, alone)
        return cls(
            drops=drops or len(values),
            bps_hz=mean,
            interval=interval,
            mbps=mhz and mhz * mean,
            mbps_interval=(mhz * interval[0], mhz * interval[1]) if mhz and interval else None,
            local_bps_hz=local_mean,
            local_mbps=mhz and mhz * local_mean,
            uncoordinated_bps_hz=alone_mean,
            uncoordinated_mbps=mhz and mhz * alone_mean,
            better=name,
            x2_gain=gain,
            x2_gain_interval=spread,
            gain_without_x2=free,
            gain_without_x2_interval=free_spread,
        )


def _gain(values: Sequence[float], baselines: Sequence[float]) -> tuple[float | None, Interval]:
    """Both come from the same drops, so only what a common ratio leaves over is uncertain."""
    if (base := fmean(baselines)) <= 0:
        return None, None
    ratio = fmean(values) / base
    left_over = [
        ratio - 1 + (value - ratio * own) / base for value, own in zip(values, baselines, strict=True)
    ]
    return ratio - 1, _interval(left_over)


def _interval(values: Sequence[float]) -> Interval:
    if (count := len(values)) < 2:
        return None
    from scipy.special import stdtrit  # Student's quantile. It loads in a third of the time of scipy.stats.

    mean = fmean(values)
    error = math.dist(values, [mean] * count) / math.sqrt(count * (count - 1))  # `stdev` is slow.
    half = float(stdtrit(count - 1, 0.975)) * error
    return mean - half, mean + half

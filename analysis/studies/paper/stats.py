"""Estimates with 95 % intervals. Arrays hold one value for each drop, and infinity stands for never."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binomtest, bootstrap

Floats = NDArray[np.float64]
RESAMPLES = 4000


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    def show(self, form: str, infinite: str = "never") -> str:
        value, low, high = (infinite if math.isinf(end) else format(end, form) for end in self)
        return f"{value} ({low} to {high})"


def wilson(hits: NDArray[np.bool_]) -> Estimate:
    test = binomtest(int(hits.sum()), len(hits))
    return Estimate(float(test.statistic), *map(float, test.proportion_ci(method="wilson")))


def mean(values: Floats) -> Estimate:
    return _bootstrap(lambda drops: values[drops].mean(axis=1), len(values))


def median(values: Floats) -> Estimate:
    """By nearest rank, as sweeps take it, so that never is not averaged with a time."""
    return _bootstrap(
        lambda drops: np.quantile(values[drops], 0.5, axis=1, method="inverted_cdf"), len(values)
    )


def ratio_of_means(values: Floats, bases: Floats) -> Estimate:
    """Paired: a resample takes the same drops from both."""
    return _bootstrap(lambda drops: _ratio(values[drops].sum(axis=1), bases[drops].sum(axis=1)), len(values))


def geometric_ratio(values: Floats, bases: Floats) -> Estimate | None:
    """The geometric mean of the ratios where both settle, if any do. A median would stick at ties."""
    both = np.isfinite(values) & np.isfinite(bases)
    if not both.any():
        return None
    return Estimate(*map(math.exp, mean(np.log(values[both] / bases[both]))))


def _ratio(values: Floats, bases: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values == bases, 1.0, values / bases)


def _bootstrap(statistic: Callable[[NDArray[np.int64]], Floats], count: int) -> Estimate:
    """Return the percentile interval of a statistic that takes rows of drop indices."""
    drops = np.arange(count)
    value = float(statistic(drops[None])[0])
    if count == 1:
        return Estimate(value, value, value)
    with warnings.catch_warnings(action="ignore"):
        resampled = bootstrap(
            (drops,),
            lambda rows, axis: statistic(np.atleast_2d(rows)),
            n_resamples=RESAMPLES,
            method="percentile",
            random_state=np.random.default_rng(0),
        ).bootstrap_distribution
    # SciPy's own interval interpolates, which has no meaning next to never.
    low, high = np.quantile(resampled, [0.025, 0.975], method="inverted_cdf")
    return Estimate(value, float(low), float(high))

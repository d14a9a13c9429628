"""Intervals and slopes for repeated measurements. Fixed seeds make them repeat."""

import numpy as np
from numpy.typing import ArrayLike

from rdmlib._arrays import Floats

RESAMPLES = 2000


def resampled_means(values: ArrayLike) -> Floats:
    """Bootstrap means over the first axis, whose entries must be independent of each other."""
    array = np.asarray(values, dtype=np.float64)
    n = len(array)
    weights = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), RESAMPLES) / n
    return np.asarray(np.tensordot(weights, array, axes=1), dtype=np.float64)


def mean_interval(values: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The mean over the first axis, and the ends of its 95% percentile bootstrap interval."""
    low, high = np.quantile(resampled_means(values), [0.025, 0.975], axis=0)
    return np.mean(np.asarray(values, dtype=np.float64), axis=0), low, high


def slope(x: ArrayLike, y: ArrayLike) -> Floats:
    """The least-squares slope of log y against log x, along y's last axis.

    It is NaN for a single x, or where some y is not positive.

    >>> float(slope([1, 100], [1, 0.1]).round(6))
    -0.5
    """
    logs = np.log(np.asarray(x, dtype=np.float64))
    logs, heights = logs - logs.mean(), np.asarray(y, dtype=np.float64)
    rise = np.log(np.where(heights > 0, heights, np.nan)) @ logs
    return np.asarray(rise / ((logs @ logs) or np.nan), dtype=np.float64)


def slope_interval(x: ArrayLike, values: ArrayLike) -> tuple[float, float, float]:
    """The log-log slope of the mean of `values`, shape (repeats, len(x)), and its 95% interval."""
    low, high = np.quantile(slope(x, resampled_means(values)), [0.025, 0.975])
    return float(slope(x, np.mean(np.asarray(values), axis=0))), float(low), float(high)

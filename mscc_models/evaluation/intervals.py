"""95% intervals that hold with few scenes. Where none can be had, both ends are NaN.

Samples of one scene are far from independent, so scenes are what is counted. `groups` numbers each
sample's scene, and samples whose score is NaN are left out.
"""

import numpy as np
from scipy import stats

from mscc_data.numerics.types import Array, FloatArray

_FEWEST_SCENES, _FEWEST_FOR_A_TAIL = 3, 80
_TAIL = 0.025
_LEAST_SKEWNESS = 3.0
"""Few scenes seldom hold one of the rare hard ones, so their own skewness shows too little."""
_NONE = np.full(2, np.nan)


def intervals(scores: FloatArray, groups: Array) -> FloatArray:
    """An interval for each of `STATISTICS`, shaped (statistic, 2). The largest score has none."""
    scores, groups = scores[~np.isnan(scores)], groups[~np.isnan(scores)]
    first, median, third, p95, p99 = (
        _quantile_interval(scores, groups, share) for share in (0.25, 0.5, 0.75, 0.95, 0.99)
    )
    best, worst = -_worst_quarter(-scores, groups)[::-1], _worst_quarter(scores, groups)
    trimean = (first + 2 * median + third) / 4
    return np.clip(
        [mean_interval(scores, groups), median, trimean, best, worst, p95, p99, _NONE], 0, None
    )


def mean_interval(scores: FloatArray, groups: Array) -> FloatArray:
    """For the mean of errors, which are skewed upwards."""
    return _skewed_t(_by_scene(scores, groups), 0, _LEAST_SKEWNESS).clip(min=0)


def difference_interval(steps: FloatArray, theirs: FloatArray, groups: Array) -> FloatArray:
    """For the mean of paired differences, ours less theirs.

    Our hard scenes lie above it and theirs below. The steadier method's side is allowed less.
    """
    if len(means := _by_scene(steps, groups)) < _FEWEST_SCENES:
        return _NONE
    variances = np.array([_by_scene(own, groups).var() for own in (theirs, theirs + steps)])
    shares = variances / (variances.sum() or 1)
    return _skewed_t(means, *(_LEAST_SKEWNESS * np.minimum(1, 2 * shares)))


def _by_scene(values: FloatArray, groups: Array) -> FloatArray:
    """A value for each scene, with the mean of `values`. A scene of more samples weighs more."""
    values, groups = values[~np.isnan(values)], groups[~np.isnan(values)]
    if not values.size:
        return values
    counts = np.bincount(groups)
    deviations = np.bincount(groups, values - values.mean())[counts > 0]
    return values.mean() + deviations / counts[counts > 0].mean()


def _skewed_t(values: FloatArray, least_below: float, least_above: float) -> FloatArray:
    """Student's interval, with each end moved out by the Edgeworth term for skewness on its side.

    That term is skewness (2 t^2 + 1) / (6 sqrt n) standard errors.
    """
    if (count := len(values)) < _FEWEST_SCENES:
        return _NONE
    mean, deviation = values.mean(), values.std(ddof=1)
    skewness = (((values - mean) / (deviation or 1)) ** 3).sum() * count / (count - 1) / (count - 2)
    t = stats.t.ppf(1 - _TAIL, count - 1)
    allowed = np.maximum([-skewness, skewness], [least_below, least_above])
    reach = t + allowed * (2 * t**2 + 1) / (6 * count**0.5)
    return mean + reach * [-1, 1] * deviation / count**0.5


def _quantile_interval(scores: FloatArray, groups: Array, share: float) -> FloatArray:
    """By order statistics, as if a scene's samples were all alike, which is the worst case."""
    sizes = np.bincount(groups)
    count = int(sizes.sum() ** 2 / max(1, (sizes**2).sum()))
    low, high = stats.binom.ppf([_TAIL, 1 - _TAIL], count, share) + np.array([0, 1])
    if not 1 <= low < high <= count:
        return _NONE
    return np.quantile(scores, (np.array([low, high]) - 0.5) / count, method="inverted_cdf")


def _worst_quarter(scores: FloatArray, groups: Array) -> FloatArray:
    """That statistic is the third quartile, plus four times the mean excess over it."""
    if len(np.unique(groups)) < _FEWEST_FOR_A_TAIL:
        return _NONE
    quartile = np.quantile(scores, 0.75)
    values = quartile + 4 * (scores - quartile).clip(min=0)
    return _skewed_t(_by_scene(values, groups), 0, 2 * _LEAST_SKEWNESS)

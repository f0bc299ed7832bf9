"""The paper's eight statistics."""

import numpy as np

from mscc_data.numerics.types import FloatArray

STATISTICS = ("mean", "median", "trimean", "best25", "worst25", "p95", "p99", "max")

_QUANTILES = np.array([0.25, 0.5, 0.75, 0.95, 0.99])


def statistics(scores: FloatArray) -> FloatArray:
    """`STATISTICS` of the scores that are not NaN."""
    scores = np.sort(scores[~np.isnan(scores)])
    if not scores.size:
        return np.full(len(STATISTICS), np.nan)
    first, median, third, p95, p99 = np.quantile(scores, _QUANTILES)
    best = scores[: scores.searchsorted(first, "right")].mean()
    worst = scores[scores.searchsorted(third, "left") :].mean()
    trimean = (first + 2 * median + third) / 4
    return np.array([scores.mean(), median, trimean, best, worst, p95, p99, scores[-1]])


def defined_mean(values: FloatArray, axis: int) -> FloatArray:
    """The mean of the values that are not NaN; NaN where there are none."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / (~np.isnan(values)).sum(axis)

"""The eight statistics by which papers on colour constancy summarise a list of errors.

A score of NaN means that the metric is not defined for that sample, and is left out.
"""

import numpy as np

from mscc_data.numerics.types import Array, FloatArray

STATISTICS = ("mean", "median", "trimean", "best25", "worst25", "p95", "p99", "max")
"""The statistics' keys in `summary.json`.

`trimean` is Tukey's weighted mean of the three quartiles. `best25` and `worst25` are the means of
the lowest and the highest quarter of the scores. `p95` and `p99` are percentiles.
"""


def compute_statistics(scores: FloatArray) -> FloatArray:
    """Return the `STATISTICS` of a list of scores, in that order. Without scores, all are NaN."""
    scores = np.sort(scores[~np.isnan(scores)])
    if not scores.size:
        return np.full(len(STATISTICS), np.nan)
    quantiles = np.quantile(scores, [0.25, 0.5, 0.75, 0.95, 0.99])
    first_quartile, median, third_quartile, p95, p99 = quantiles
    trimean = (first_quartile + 2 * median + third_quartile) / 4
    best25 = scores[scores <= first_quartile].mean()
    worst25 = scores[scores >= third_quartile].mean()
    return np.array([scores.mean(), median, trimean, best25, worst25, p95, p99, scores[-1]])


def mean_ignoring_nan(values: FloatArray, axis: int = 0) -> FloatArray:
    """Return the mean along an axis like `np.nanmean`, but with no warning if all are NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / (~np.isnan(values)).sum(axis)


def mean_by_group(scores: FloatArray, groups: Array, group_count: int) -> FloatArray:
    """Average the scores within each group, such as each scene.

    Parameters
    ----------
    scores
        A score for each sample.
    groups
        The number of each sample's group, from 0 to `group_count` - 1.
    group_count
        How many groups there are.

    Returns
    -------
    FloatArray
        A mean for each group. It is NaN for a group that has no defined score.
    """
    is_defined = ~np.isnan(scores)
    sums = np.bincount(groups, weights=np.where(is_defined, scores, 0), minlength=group_count)
    counts = np.bincount(groups, weights=is_defined, minlength=group_count)
    with np.errstate(invalid="ignore"):
        return sums / counts

"""95% confidence intervals for the statistics of errors, which hold even with few scenes.

The samples of one scene are far from independent, so the intervals count scenes, not samples. In
every function, `scores` has one error for each sample, and `groups` has the number (0, 1, 2, ...)
of each sample's scene. Samples whose score is NaN are left out.

An interval is an array of its lower and its upper end. Both are NaN if there are too few scenes.
"""

import numpy as np
from scipy import stats

from mscc_data.numerics.types import Array, FloatArray

_MIN_SCENES = 3  # An estimate of skewness needs three values.
_MIN_SCENES_FOR_QUARTER_MEAN = 80
_TAIL_PROBABILITY = 0.025  # On each side of a 95% interval.

# Errors are skewed: a few scenes are much harder than the rest. A small test set seldom holds one
# of those scenes and so shows too little skewness. The intervals assume at least this much.
_MIN_SKEWNESS = 3.0

_NO_INTERVAL = np.full(2, np.nan)


def statistics_intervals(scores: FloatArray, groups: Array) -> FloatArray:
    """Compute an interval for each of the eight statistics of `statistics.STATISTICS`.

    Returns
    -------
    FloatArray
        Shaped (statistic, 2), in the order mean, median, trimean, best 25%, worst 25%, 95th and
        99th percentile, and maximum. The maximum never has an interval.
    """
    is_defined = ~np.isnan(scores)
    scores = scores[is_defined]
    groups = groups[is_defined]

    mean = mean_interval(scores, groups)
    first_quartile, median, third_quartile, p95, p99 = (
        _quantile_interval(scores, groups, level) for level in (0.25, 0.5, 0.75, 0.95, 0.99)
    )
    trimean = (first_quartile + 2 * median + third_quartile) / 4
    worst25 = _top_quarter_interval(scores, groups)
    # The lowest quarter of the scores is the top quarter of their negatives, with the ends swapped.
    best25 = -_top_quarter_interval(-scores, groups)[::-1]
    # No error is negative, so no interval needs to reach below 0.
    return np.clip([mean, median, trimean, best25, worst25, p95, p99, _NO_INTERVAL], 0, None)


def mean_interval(scores: FloatArray, groups: Array) -> FloatArray:
    """Compute the interval for the mean of errors, which are at least 0 and skewed upwards."""
    interval = _skew_corrected_t_interval(
        _scene_values(scores, groups), min_skewness_below=0, min_skewness_above=_MIN_SKEWNESS
    )
    return interval.clip(min=0)


def difference_interval(
    differences: FloatArray, baseline_scores: FloatArray, groups: Array
) -> FloatArray:
    """Compute the interval for the mean paired difference between a method and a baseline.

    A scene that is hard for the method gives a large positive difference, and a scene that is hard
    for the baseline gives a large negative one. So both ends are corrected for skewness. The
    correction is smaller on the side of whichever of the two varies less from scene to scene.

    Parameters
    ----------
    differences
        For each sample, the method's score minus the baseline's score.
    baseline_scores
        The baseline's score for each sample.
    groups
        The number of each sample's scene.

    Returns
    -------
    FloatArray
        The lower and the upper end. Both are NaN with fewer than three scenes.
    """
    scene_differences = _scene_values(differences, groups)
    if len(scene_differences) < _MIN_SCENES:
        return _NO_INTERVAL
    baseline_variance = _scene_values(baseline_scores, groups).var()
    method_variance = _scene_values(baseline_scores + differences, groups).var()
    variances = np.array([baseline_variance, method_variance])
    variance_shares = variances / (variances.sum() or 1)
    # A side with half of the variance or more gets the whole correction.
    below, above = _MIN_SKEWNESS * np.minimum(1, 2 * variance_shares)
    return _skew_corrected_t_interval(scene_differences, below, above)


def _scene_values(values: FloatArray, groups: Array) -> FloatArray:
    """Reduce the samples' values to one value for each scene, keeping their overall mean.

    Returns
    -------
    FloatArray
        Each scene's mean, if all scenes have equally many samples. Otherwise a scene's deviation
        from the overall mean is scaled by its number of samples over the average number.
    """
    is_defined = ~np.isnan(values)
    values = values[is_defined]
    groups = groups[is_defined]
    if not values.size:
        return values
    sample_counts = np.bincount(groups)
    has_samples = sample_counts > 0
    summed_deviations = np.bincount(groups, weights=values - values.mean())[has_samples]
    return values.mean() + summed_deviations / sample_counts[has_samples].mean()


def _skew_corrected_t_interval(
    values: FloatArray, min_skewness_below: float, min_skewness_above: float
) -> FloatArray:
    """Compute Student's t interval for a mean, widened for skewness.

    Each end moves outwards by the first term of the Edgeworth expansion, which for n values is
    skewness * (2 t^2 + 1) / (6 sqrt(n)) standard errors.

    Parameters
    ----------
    values
        Independent values, one for each scene.
    min_skewness_below, min_skewness_above
        The least skewness to assume towards the lower and towards the upper end. An end takes the
        values' measured skewness instead, if that is larger in its direction.

    Returns
    -------
    FloatArray
        The lower and the upper end.
    """
    count = len(values)
    if count < _MIN_SCENES:
        return _NO_INTERVAL
    mean = values.mean()
    standard_deviation = values.std(ddof=1)
    standardised = (values - mean) / (standard_deviation or 1)
    # The adjusted Fisher-Pearson coefficient.
    skewness = (standardised**3).sum() * count / (count - 1) / (count - 2)

    skewness_by_end = np.maximum([-skewness, skewness], [min_skewness_below, min_skewness_above])
    t = stats.t.ppf(1 - _TAIL_PROBABILITY, count - 1)
    standard_errors_by_end = t + skewness_by_end * (2 * t**2 + 1) / (6 * count**0.5)
    return mean + standard_errors_by_end * [-1, 1] * standard_deviation / count**0.5


def _quantile_interval(scores: FloatArray, groups: Array, level: float) -> FloatArray:
    """Compute the interval for the quantile at `level` (0 to 1), from order statistics."""
    # Kish's effective sample size, for the worst case that a scene's samples are all alike.
    sample_counts = np.bincount(groups)
    effective_count = int(sample_counts.sum() ** 2 / max(1, (sample_counts**2).sum()))

    # The number of independent values below the true quantile is binomial. That gives the ranks,
    # counted from 1, of the two values that enclose the quantile.
    tails = [_TAIL_PROBABILITY, 1 - _TAIL_PROBABILITY]
    low_rank, high_rank = stats.binom.ppf(tails, effective_count, level)
    high_rank += 1
    if not 1 <= low_rank < high_rank <= effective_count:
        return _NO_INTERVAL
    end_levels = (np.array([low_rank, high_rank]) - 0.5) / effective_count
    return np.quantile(scores, end_levels, method="inverted_cdf")


def _top_quarter_interval(scores: FloatArray, groups: Array) -> FloatArray:
    """Compute the interval for the mean of the highest quarter of the scores."""
    if len(np.unique(groups)) < _MIN_SCENES_FOR_QUARTER_MEAN:
        return _NO_INTERVAL
    # That mean equals the third quartile plus four times the mean excess over the quartile. So it
    # is a plain mean of the values below, which are more skewed than the scores themselves.
    third_quartile = np.quantile(scores, 0.75)
    values = third_quartile + 4 * (scores - third_quartile).clip(min=0)
    return _skew_corrected_t_interval(
        _scene_values(values, groups), min_skewness_below=0, min_skewness_above=2 * _MIN_SKEWNESS
    )

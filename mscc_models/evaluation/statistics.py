"""The paper's eight statistics, with intervals from resampling scenes."""

import numpy as np

from mscc_data.numerics.types import Array, FloatArray

STATISTICS = ("mean", "median", "trimean", "best25", "worst25", "p95", "p99", "max")

_RESAMPLES = 1000
_QUANTILES = np.array([0.25, 0.5, 0.75, 0.95, 0.99])


def statistics(scores: FloatArray) -> FloatArray:
    """`STATISTICS` of the scores that are not NaN."""
    return _of_sorted(np.sort(scores[~np.isnan(scores)]))


def resampled_statistics(scores: FloatArray, groups: Array) -> FloatArray:
    """`STATISTICS` of each of 1,000 draws of the groups, which are numbered from 0.

    Samples of one scene are far from independent, so whole scenes are drawn. The draws are the same
    on every call, which lets cameras' results be averaged draw by draw.
    """
    count = int(groups.max()) + 1
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    order = np.argsort(scores)[: np.count_nonzero(~np.isnan(scores))]
    rising, owners = scores[order], groups[order]
    return np.array([_of_sorted(rising.repeat(times[owners])) for times in draws])


def _of_sorted(scores: FloatArray) -> FloatArray:
    if not scores.size:
        return np.full(len(STATISTICS), np.nan)
    places = _QUANTILES * (len(scores) - 1)
    below, above = scores[np.floor(places).astype(int)], scores[np.ceil(places).astype(int)]
    first, median, third, p95, p99 = below + (above - below) * (places % 1)
    best = scores[: scores.searchsorted(first, "right")].mean()
    worst = scores[scores.searchsorted(third, "left") :].mean()
    trimean = (first + 2 * median + third) / 4
    return np.array([scores.mean(), median, trimean, best, worst, p95, p99, scores[-1]])

"""Reducing the scores of many samples to the figures of one row of `summary.json`.

A row is of one model on one camera, or of one model on all the cameras of a type. So each function
takes `scores_by_camera`, which holds the model's scores on each of those cameras. All cameras have
the same samples in the same order.

`groups` has the number (0, 1, 2, ...) of each sample's scene, because the confidence intervals
count scenes and not samples. Each function returns figures by metric key, ready for JSON: a figure
or an interval that cannot be had is None.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mscc_data.numerics.types import Array, BoolArray, FloatArray
from mscc_models.evaluation.intervals import (
    difference_interval,
    mean_interval,
    statistics_intervals,
)
from mscc_models.evaluation.metrics import Metric, diagnostic_metrics_in, main_metrics_in
from mscc_models.evaluation.scoring import Scores
from mscc_models.evaluation.statistics import STATISTICS, compute_statistics, mean_ignoring_nan

Figures = dict[str, Any]


def summarise_metrics(scores_by_camera: Sequence[Scores], groups: Array) -> Figures:
    """Return each main metric's eight statistics and their intervals, averaged over the cameras."""
    figures = {}
    for metric in main_metrics_in(*scores_by_camera):
        scores = _stack_cameras(scores_by_camera, metric)
        values = np.mean([compute_statistics(camera) for camera in scores], axis=0)
        intervals = np.mean([statistics_intervals(camera, groups) for camera in scores], axis=0)
        # The mean can have an interval of its own, from each sample's mean over the cameras.
        intervals[STATISTICS.index("mean")] = mean_interval(mean_ignoring_nan(scores), groups)
        figures[metric.key] = {
            **dict(zip(STATISTICS, map(json_number, values), strict=True)),
            "intervals": dict(zip(STATISTICS, map(_json_interval, intervals), strict=True)),
        }
    return figures


def summarise_subset(
    scores_by_camera: Sequence[Scores], groups: Array, is_selected: BoolArray
) -> Figures:
    """Return the number of selected samples, and each main metric's mean and interval on them."""
    _, selected_groups = np.unique(groups[is_selected], return_inverse=True)
    figures: Figures = {"samples": int(is_selected.sum())}
    for metric in main_metrics_in(*scores_by_camera):
        sample_means = mean_ignoring_nan(_stack_cameras(scores_by_camera, metric))[is_selected]
        figures[metric.key] = {
            "mean": json_number(mean_ignoring_nan(sample_means)),
            "interval": _json_interval(mean_interval(sample_means, selected_groups)),
        }
    return figures


def summarise_diagnostics(scores_by_camera: Sequence[Scores], groups: Array) -> Figures:
    """Return each diagnostic metric's mean and interval. One missing score makes the mean None."""
    figures = {}
    for metric in diagnostic_metrics_in(*scores_by_camera):
        sample_means = _stack_cameras(scores_by_camera, metric).mean(axis=0)
        figures[metric.key] = {
            "mean": json_number(sample_means.mean()),
            "interval": _json_interval(mean_interval(sample_means, groups)),
        }
    return figures


def summarise_differences(
    scores_by_camera: Sequence[Scores], baseline_by_camera: Sequence[Scores], groups: Array
) -> Figures:
    """Compare a model with a baseline sample by sample, in each main metric that both have.

    Returns
    -------
    Figures
        By metric key: the `mean` of the model's score minus the baseline's, its `interval`, and
        `won`, which is the share of samples (0 to 1) on which the model has the lower score.
    """
    figures = {}
    for metric in main_metrics_in(*scores_by_camera):
        if not all(metric.key in scores for scores in (*scores_by_camera, *baseline_by_camera)):
            continue
        baseline = _stack_cameras(baseline_by_camera, metric)
        differences = _stack_cameras(scores_by_camera, metric) - baseline
        # A sample counts only where both the model and the baseline have a score.
        is_unpaired = np.isnan(differences)
        sample_differences = mean_ignoring_nan(differences)
        sample_baseline = mean_ignoring_nan(np.where(is_unpaired, np.nan, baseline))
        interval = difference_interval(sample_differences, sample_baseline, groups)
        wins = np.where(is_unpaired, np.nan, differences < 0)
        figures[metric.key] = {
            "mean": json_number(mean_ignoring_nan(sample_differences)),
            "interval": _json_interval(interval),
            "won": json_number(mean_ignoring_nan(wins.ravel())),
        }
    return figures


def json_number(value: Any) -> float | None:
    """Convert a NumPy number to a float, or to None if it is NaN, which JSON cannot hold."""
    return None if math.isnan(value) else float(value)


def _json_interval(interval: FloatArray) -> list[float] | None:
    return interval.tolist() if np.isfinite(interval).all() else None


def _stack_cameras(scores_by_camera: Sequence[Scores], metric: Metric) -> FloatArray:
    """Return a metric's scores shaped (camera, sample), for the cameras that have the metric."""
    return np.stack([scores[metric.key] for scores in scores_by_camera if metric.key in scores])

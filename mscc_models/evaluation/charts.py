"""The charts of the report page. Each shows all the results of one camera."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mscc_data.pages.charts import Chart
from mscc_models.evaluation.metrics import Metric, main_metrics_in
from mscc_models.evaluation.result import Result
from mscc_models.evaluation.statistics import mean_by_group

_PERCENTILE_LEVELS = np.linspace(0, 1, 101)
_BAR_GROUP_WIDTH = 0.8  # The share of a category's width that its bars fill together.
_HEADROOM = 1.05  # The top of an axis, over the largest value.


class _Series(NamedTuple):
    """A result with its colour. The page's script highlights the marks by `method_index`."""

    result: Result
    colour: str
    method_index: int


def build_charts(results: Sequence[Result], colours: dict[str, str]) -> list[Chart]:
    """Build the charts of one camera.

    Parameters
    ----------
    results
        The camera's results.
    colours
        The colour of each label, in the order of the page's list of methods.

    Returns
    -------
    list[Chart]
        The primary metric's mean by kind of illuminant (if the kinds are known) and by illuminant,
        and then the cumulative distribution of each main metric.
    """
    labels = list(colours)
    all_series = [
        _Series(result, colours[result.label], labels.index(result.label)) for result in results
    ]
    primary_metric = results[0].primary_metric
    charts = []
    if kind_chart := _illuminant_kind_chart(all_series, primary_metric):
        charts.append(kind_chart)
    charts.append(_illuminant_chart(all_series, primary_metric))
    for metric in main_metrics_in(*(result.scores for result in results)):
        scored_series = [series for series in all_series if metric.key in series.result.scores]
        charts.append(_distribution_chart(scored_series, metric))
    return charts


def _illuminant_kind_chart(all_series: list[_Series], metric: Metric) -> Chart | None:
    """Draw a group of bars for each kind of illuminant, with a bar for each result's mean."""
    masks = all_series[0].result.samples.masks_by_illuminant_kind()
    kinds = list(masks)
    if kinds == ["unknown"]:
        return None
    means_by_series = []
    for series in all_series:
        scores = series.result.scores[metric.key]
        means_by_series.append([scores[mask].mean() for mask in masks.values()])

    x_range = (-0.5, len(kinds) - 0.5)  # The kinds are centred on x = 0, 1, 2 and so on.
    y_range = _range_from_zero(means_by_series)
    chart = Chart("Kind of light", f"Mean {metric.title}", x_range, y_range, categories=kinds)
    bar_width = _BAR_GROUP_WIDTH / len(all_series)
    for position, (series, means) in enumerate(zip(all_series, means_by_series, strict=True)):
        for x, (kind, mean) in enumerate(zip(kinds, means, strict=True)):
            left = x - _BAR_GROUP_WIDTH / 2 + position * bar_width
            tooltip = f"{series.result.label} under {kind}: {mean:.2f}"
            chart.add_bar(
                (left, left + bar_width), mean, series.colour, tooltip, series.method_index
            )
    return chart


def _illuminant_chart(all_series: list[_Series], metric: Metric) -> Chart:
    """Draw a dot for each result's mean under each illuminant."""
    samples = all_series[0].result.samples
    illuminants = samples.dataset.illuminants
    _, groups = np.unique(samples.illuminant_indices, return_inverse=True)
    means_by_series = [
        mean_by_group(series.result.scores[metric.key], groups, len(illuminants))
        for series in all_series
    ]
    x_range = (illuminants[0] - 1, illuminants[-1] + 1)
    y_range = _range_from_zero(means_by_series)
    chart = Chart("Illuminant id", f"Mean {metric.title}", x_range, y_range)
    for series, means in zip(all_series, means_by_series, strict=True):
        for illuminant, mean in zip(illuminants, means, strict=True):
            tooltip = f"{series.result.label} under {illuminant}: {mean:.2f}"
            chart.add(illuminant, mean, series.colour, tooltip, series.method_index)
    return chart


def _distribution_chart(all_series: list[_Series], metric: Metric) -> Chart:
    """Draw each result's cumulative distribution of scores. An undefined score is drawn as 0."""
    curves = [
        np.quantile(np.nan_to_num(series.result.scores[metric.key]), _PERCENTILE_LEVELS)
        for series in all_series
    ]
    # The axis ends at the largest 99th percentile, so that one outlier does not squeeze the curves.
    x_max = max(percentiles[99] for percentiles in curves) or 1
    chart = Chart(metric.heading, "Samples at or below, %", (0, x_max), (0, 100))
    percentages = 100 * _PERCENTILE_LEVELS
    for series, percentiles in zip(all_series, curves, strict=True):
        chart.add(percentiles, percentages, series.colour, series.result.label, series.method_index)
    return chart


def _range_from_zero(values: ArrayLike) -> tuple[float, float]:
    """Return the range of an axis from 0 to just above the values, or to 1 if they are all 0."""
    top = _HEADROOM * float(np.max(values))
    return 0, top or 1

"""`report.html`, the page that shows an evaluation. Its template is `scores.html`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data import pages
from mscc_data.numerics.types import Array
from mscc_data.pages.charts import PALETTE
from mscc_models.evaluation.charts import build_charts
from mscc_models.evaluation.result import Result
from mscc_models.evaluation.sample_images import (
    ERROR_MAP_MAX,
    MAX_PICTURED_RESULTS,
    colour_errors,
    describe_sample,
    render_sample,
)
from mscc_models.evaluation.statistics import mean_by_group
from mscc_models.evaluation.summary import Summary
from mscc_models.evaluation.tables import Table, build_tables, describe_conditions, format_score

_MAX_BREAKDOWN_ROWS = 1000
_COLOUR_BAR_STEPS = 256


def write_page(path: Path, summary: Summary, results: Sequence[Result]) -> None:
    """Write the page: tables, charts, and pictures of the best, median and worst samples."""
    labels = list(dict.fromkeys(result.label for result in results))
    colours = {label: PALETTE[index % len(PALETTE)] for index, label in enumerate(labels)}
    results_by_camera: dict[str, list[Result]] = {}
    for result in results:
        results_by_camera.setdefault(result.camera, []).append(result)
    cameras = list(results_by_camera)

    camera_sections = [
        {"charts": build_charts(members, colours), "breakdowns": _breakdown_tables(members)}
        for members in results_by_camera.values()
    ]
    # The page's script finds a result by the positions of its camera and its label in two menus.
    pictured_results = [
        {
            "key": [cameras.index(result.camera), labels.index(result.label)],
            "samples": _example_samples(result),
        }
        for result in results[:MAX_PICTURED_RESULTS]
    ]
    colour_bar = colour_errors(np.linspace(0, ERROR_MAP_MAX, _COLOUR_BAR_STEPS)[None])
    pages.write_page(
        path,
        Path(__file__).with_name("scores.html"),
        conditions=describe_conditions(summary),
        warnings=summary["warnings"],
        tables=build_tables(summary),
        colours=colours,
        cameras=cameras,
        camera_sections=camera_sections,
        pictured_results=pictured_results,
        result_count=len(results),
        colour_bar=pages.image_data_uri(colour_bar, lossless=True),
        error_map_max=ERROR_MAP_MAX,
    )


def _breakdown_tables(results: Sequence[Result]) -> list[Table]:
    """Tabulate one camera's means by scene and by illuminant."""
    samples = results[0].samples
    store = samples.dataset.store
    illuminant_names = [
        f"{illuminant}: {name}"
        for illuminant, name in zip(store.illuminants, store.illuminant_names, strict=True)
    ]
    return [
        _breakdown_table(results, "scene", samples.dataset.scenes, samples.scene_indices),
        _breakdown_table(results, "illuminant", illuminant_names, samples.illuminant_indices),
    ]


def _breakdown_table(
    results: Sequence[Result], noun: str, names: Sequence[str], name_indices: Array
) -> Table:
    """Tabulate the primary metric's mean in each group of samples, with a column for each result.

    Parameters
    ----------
    results
        The results of one camera.
    noun
        What a group is: `scene` or `illuminant`.
    names
        The names of all the groups, including any that have no samples.
    name_indices
        For each sample, the index of its group in `names`.

    Returns
    -------
    Table
        A row for each group that has samples. If those are too many, it keeps the groups on which
        the first result is worst.
    """
    metric = results[0].primary_metric
    used_indices, groups = np.unique(name_indices, return_inverse=True)
    group_count = len(used_indices)
    columns = [mean_by_group(result.scores[metric.key], groups, group_count) for result in results]
    worst_first = np.argsort(-columns[0])
    shown_groups = np.sort(worst_first[:_MAX_BREAKDOWN_ROWS])

    title = f"Mean {metric.title} by {noun}"
    if len(shown_groups) < group_count:
        title += f": the worst {len(shown_groups):,} of {group_count:,}"
    lines = [[noun, *(result.label for result in results)]]
    for group in shown_groups:
        means = [format_score(column[group]) for column in columns]
        lines.append([names[used_indices[group]], *means])
    return Table(title, lines, text_columns=1)


def _example_samples(result: Result) -> list[dict[str, Any]]:
    """Return a title and four embedded pictures for a result's best, median and worst sample."""
    metric = result.primary_metric
    scores = result.scores[metric.key]
    ranking = np.argsort(scores).tolist()
    examples = {"Best": ranking[0], "Median": ranking[len(ranking) // 2], "Worst": ranking[-1]}

    pictures = {}
    for index in set(examples.values()):  # With few samples, two examples may be the same one.
        pictures[index] = [pages.image_data_uri(image) for image in render_sample(result, index)]
    samples = []
    for rank, index in examples.items():
        title = f"{rank}: {describe_sample(result, index)}. {metric.title} {scores[index]:.2f}"
        samples.append({"title": title, "pictures": pictures[index]})
    return samples

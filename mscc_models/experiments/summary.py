"""An experiment's summary: the mean scores by type of camera, beside the paper's figures."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mscc_data.catalogue.entries import default_names, entries
from mscc_data.catalogue.weights import is_paper_store
from mscc_models.evaluation import tables
from mscc_models.evaluation.metrics import main_metrics_in
from mscc_models.evaluation.summary import Row, Summary
from mscc_models.experiments.folder import ExperimentFolder
from mscc_models.experiments.plan import PAPER_METRICS, Experiment, PaperFigures


class EvaluationKey(NamedTuple):
    """What identifies one evaluation of an experiment. `condition` is a condition's title."""

    exposure: float
    condition: str
    method: str
    camera: str


class _RowKey(NamedTuple):
    """What identifies a row of the summary. The field names are saved as keys of the row."""

    exposure: float
    camera_type: str
    method: str
    condition: str


def summarise(
    plan: Experiment,
    split: str,
    folder: ExperimentFolder,
    evaluations: Mapping[EvaluationKey, Summary],
    skipped: list[str],
) -> dict[str, Any]:
    """Average an experiment's evaluations over the cameras of each type.

    Parameters
    ----------
    plan
        The experiment's plan.
    split
        The split that was scored.
    folder
        The output folder, with the store that was trained on.
    evaluations
        The summary of each evaluation, which is of one method on one camera.
    skipped
        The methods that were not scored because they have no released weights.

    Returns
    -------
    dict
        Plain values that can be saved as JSON. Its `rows` run from the highest exposure down.
    """
    store = folder.store
    results_by_row: dict[_RowKey, list[Row]] = {}
    for key, evaluation in evaluations.items():
        camera_type = store.credit(key.camera).kind or "other"
        row_key = _RowKey(key.exposure, camera_type, key.method, key.condition)
        results_by_row.setdefault(row_key, []).append(evaluation["results"][0])

    is_like_paper = (
        is_paper_store(store)
        and not store.held_illuminants
        and split == "test"
        and plan.protocol == "released"
    )
    paper_figures = plan.paper if is_like_paper else []

    warnings = [text for evaluation in evaluations.values() for text in evaluation["warnings"]]
    for row_key, results in results_by_row.items():
        warnings += _row_warnings(row_key, results, folder, shows_paper=bool(paper_figures))

    row_keys = sorted(results_by_row, key=lambda key: (-key.exposure, key.camera_type))
    return {
        "title": plan.title,
        "protocol": plan.protocol,
        "recipe": store.recipe.name,
        "split": split,
        "is_paper_store": is_like_paper,
        "conditions": [condition.title for condition in plan.conditions],
        "samples": {
            key.condition: tables.describe_conditions(evaluation)
            for key, evaluation in evaluations.items()
        },
        "paper_note": plan.paper_note if is_like_paper else "",
        "skipped": list(dict.fromkeys(skipped)),
        "warnings": list(dict.fromkeys(warnings)),
        "rows": [_build_row(key, results_by_row[key], paper_figures) for key in row_keys],
    }


def _row_warnings(
    key: _RowKey, results: list[Row], folder: ExperimentFolder, shows_paper: bool
) -> list[str]:
    """Return warnings if a row averages unlike runs, or other cameras than the paper does."""
    warnings = []
    if differing := folder.find_differing_settings(results):
        warnings.append(
            f"the runs of {key.method} for {key.camera_type} cameras differ in "
            f"{', '.join(differing)}"
        )
    # The catalogue's default cameras, other than the built-in ones, are the paper's.
    paper_cameras = {
        camera
        for camera in default_names("camera", False)
        if entries("camera")[camera].kind == key.camera_type
    }
    scored_cameras = {result["camera"] for result in results}
    if shows_paper and paper_cameras and paper_cameras != scored_cameras:
        warnings.append(
            f"the paper's scores for {key.camera_type} cameras are means over "
            f"{', '.join(sorted(paper_cameras))}, but some new scores beside them are means over "
            "a different set of cameras"
        )
    return warnings


def _build_row(key: _RowKey, results: list[Row], paper_figures: list[PaperFigures]) -> Row:
    """Return each main metric's mean over the cameras' results, and the paper's matching means."""
    row: Row = key._asdict()
    row["cameras"] = [result["camera"] for result in results]
    for metric in main_metrics_in(*results):
        # A mean over only some of the row's cameras would mislead, so then there is none.
        means = [result.get(metric.key, {}).get("mean") for result in results]
        row[metric.key] = None if None in means else float(np.mean(means))

    paper = {(entry.exposure, entry.cameras, entry.method): entry for entry in paper_figures}
    figures = paper.get((key.exposure, key.camera_type, key.method))
    for metric_key in PAPER_METRICS:
        row[f"paper_{metric_key}"] = getattr(figures, metric_key) if figures else None
    return row

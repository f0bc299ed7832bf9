"""The content of `summary.json`: the statistics of an evaluation, and all that they depend on.

The summary has a row in `results` for each model on each camera, and a row in `averages` for each
model on each type of camera. A fingerprint is a checksum by content, by which an experiment later
knows whether the scores are still up to date.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mscc_data import Store
from mscc_data.numerics.types import Array, BoolArray
from mscc_models.data.dataset import StoreDataset
from mscc_models.data.provenance import data_fingerprints, mscc_fingerprint
from mscc_models.data.selection import select_samples
from mscc_models.evaluation import aggregation
from mscc_models.evaluation.metrics import main_metrics_in
from mscc_models.evaluation.result import Result
from mscc_models.evaluation.statistics import mean_by_group
from mscc_models.evaluation.store_samples import StoreSamples
from mscc_models.weights import Card, tensors_fingerprint

Summary = dict[str, Any]
"""The whole content of `summary.json`."""

Row = dict[str, Any]
"""One entry of a summary's `results` or `averages`."""

# For each key of a row (`by_kind`, `by_lights`), the masks of the samples in each named subset.
_Subsets = dict[str, dict[str, BoolArray]]


def summarise(
    settings: dict[str, Any],
    warnings: list[str],
    results: Sequence[Result],
    baseline_labels: Mapping[str, str],
) -> Summary:
    """Build the summary of an evaluation.

    Parameters
    ----------
    settings
        The options of the evaluation, which are saved as they are.
    warnings
        What a reader of the scores should know.
    results
        The scores of each model on each camera. All are of the same scenes and illuminants.
    baseline_labels
        For each camera, the label of the result that the others are compared with. It is empty if
        no comparison was asked for.

    Returns
    -------
    Summary
        Plain values that can be saved as JSON.
    """
    samples = results[0].samples
    dataset = samples.dataset
    store = dataset.store
    groups = _independent_groups(samples)
    subsets = _illuminant_subsets(samples)
    baselines = {
        result.camera: result
        for result in results
        if result.label == baseline_labels.get(result.camera)
    }
    camera_rows = [
        {
            "camera": result.camera,
            **_row_figures([result], baselines, groups, subsets),
            **_provenance(result, settings["misaligned"]),
            "by_scene": _means_by_scene(result),
        }
        for result in results
    ]
    camera_type_rows = [
        {
            "camera_type": camera_type,
            "cameras": [result.camera for result in members],
            **_row_figures(members, baselines, groups, subsets),
        }
        for (camera_type, _), members in _group_by_camera_type(store, results).items()
    ]
    return {
        "settings": settings,
        "digest": store.digest,
        "scenes": list(dataset.scenes),
        "illuminants": len(dataset.illuminants),
        "illuminant_ids": list(dataset.illuminants),
        "subset_of": _illuminant_count_before_subset(dataset),
        "held_illuminants": len(store.held_illuminants),
        "illuminant_set": store.illuminant_set,
        "ms_sensor": store.ms_sensor,
        "split_fingerprint": store.fingerprints().get("split"),
        "warnings": warnings,
        "results": camera_rows,
        "averages": camera_type_rows,
    }


def common_fingerprints(
    store: Store, camera: str, misaligned: bool, scenes: Sequence[str]
) -> dict[str, str]:
    """Return the fingerprints of what any method's scores depend on: the data and mscc's code."""
    return data_fingerprints(store, camera, misaligned, scenes) | {"mscc": mscc_fingerprint()}


def _independent_groups(samples: StoreSamples) -> Array:
    """Return the number of each sample's scene. Tiles and duplicates of a scene share a number."""
    dataset = samples.dataset
    group_names = [dataset.store.scene_record(scene).group for scene in dataset.scenes]
    _, scene_groups = np.unique(group_names, return_inverse=True)
    return scene_groups[samples.scene_indices]


def _illuminant_subsets(samples: StoreSamples) -> _Subsets:
    """Divide the samples by the kind of illuminant, and by whether an illuminant is held out."""
    dataset = samples.dataset
    subsets = {"by_kind": samples.masks_by_illuminant_kind()}
    if dataset.store.held_illuminants:
        held_by_scene = np.array([dataset.store.lit_by_held(scene) for scene in dataset.scenes])
        is_unseen = held_by_scene[dataset.chosen]
        masks = {"seen": ~is_unseen, "unseen": is_unseen}
        subsets["by_lights"] = {name: mask for name, mask in masks.items() if mask.any()}
    return subsets


def _group_by_camera_type(
    store: Store, results: Sequence[Result]
) -> dict[tuple[str, str], list[Result]]:
    """Group the results by their camera's type and their label."""
    grouped: dict[tuple[str, str], list[Result]] = {}
    for result in results:
        camera_type = store.credit(result.camera).kind or "other"
        grouped.setdefault((camera_type, result.label), []).append(result)
    return grouped


def _row_figures(
    results: Sequence[Result], baselines: Mapping[str, Result], groups: Array, subsets: _Subsets
) -> Row:
    """Return the names and figures of one label's results, on one camera or on several."""
    scores = [result.scores for result in results]
    row: Row = {"method": results[0].labelled.method_name, "label": results[0].label}
    row |= aggregation.summarise_metrics(scores, groups)

    is_baseline = any(baselines.get(result.camera) is result for result in results)
    if baselines and not is_baseline:
        baseline_scores = [baselines[result.camera].scores for result in results]
        row["difference"] = {
            "against": baselines[results[0].camera].label,
            **aggregation.summarise_differences(scores, baseline_scores, groups),
        }
    for key, masks in subsets.items():
        row[key] = {
            name: aggregation.summarise_subset(scores, groups, mask) for name, mask in masks.items()
        }
    return row | aggregation.summarise_diagnostics(scores, groups)


def _provenance(result: Result, misaligned: bool) -> Row:
    """Return which weights, code and data a result came from."""
    model = result.labelled.model
    dataset = result.samples.dataset
    reads_misaligned_ms = misaligned and "ms" in model.method.inputs
    fingerprints = common_fingerprints(
        dataset.store, result.camera, reads_misaligned_ms, dataset.scenes
    )
    if state := model.module.state_dict():
        fingerprints["weights"] = tensors_fingerprint(state)
    if model.method.code:
        fingerprints["method"] = model.method.code
    return {
        "weights": result.labelled.weights_name,
        "inputs": list(model.method.inputs),
        "trained_on": _training_data(model.card) if model.card else None,
        "fingerprints": fingerprints,
    }


def _training_data(card: Card) -> Row:
    """Return what the weights' card says about the data that trained them."""
    return {
        "camera": card.camera,
        "ms_sensor": card.ms_sensor,
        "illuminants": card.illuminants,
        "recipe": card.recipe,
        "misaligned": card.misaligned,
        "fingerprints": card.fingerprints,
        "surfaces": list(card.surfaces),
    }


def _means_by_scene(result: Result) -> dict[str, list[float | None]]:
    """Return each main metric's mean on each scene, in the order of the summary's `scenes`."""
    scene_count = len(result.samples.dataset.scenes)
    means_by_metric = {}
    for metric in main_metrics_in(result.scores):
        means = mean_by_group(result.scores[metric.key], result.samples.scene_indices, scene_count)
        means_by_metric[metric.key] = [aggregation.json_number(mean) for mean in means]
    return means_by_metric


def _illuminant_count_before_subset(dataset: StoreDataset) -> int | None:
    """Return how many illuminants `--most-lights` chose from, or None if it left none out."""
    without_limit = select_samples(dataset.store, dataset.scenes, dataset.lights, None)
    count = int(without_limit.any(axis=0).sum())
    return count if count > len(dataset.illuminants) else None

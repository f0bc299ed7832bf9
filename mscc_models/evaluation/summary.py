"""The content of `summary.json`: statistics, differences, and all that they depend on."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mscc_data import Store
from mscc_data.imaging.lights import KINDS
from mscc_data.numerics.types import Array, BoolArray, FloatArray
from mscc_models.data.dataset import StoreDataset
from mscc_models.data.provenance import data_fingerprints, mscc_fingerprint
from mscc_models.data.selection import chosen_samples
from mscc_models.evaluation.intervals import (
    difference_interval,
    mean_interval,
    statistics_intervals,
)
from mscc_models.evaluation.light import LIGHT_METRICS
from mscc_models.evaluation.scoring import METRICS, Result
from mscc_models.evaluation.statistics import STATISTICS, compute_statistics, mean_ignoring_nan
from mscc_models.weights import tensors_fingerprint

Row = dict[str, Any]


def summarise(
    settings: Row, warnings: list[str], results: Sequence[Result], baselines: Mapping[str, str]
) -> Row:
    """`baselines` has, for each camera, the label of the result that the others are set against."""
    dataset = results[0].bench.dataset
    store, scenes, subsets = dataset.store, dataset.scenes, _by_light(dataset)
    # Tiles and duplicates of a scene are one scene to an interval.
    families = np.unique([store.scene_record(s).group for s in scenes], return_inverse=True)[1]
    groups = families.repeat(dataset.chosen.sum(axis=1))
    by_type: dict[tuple[str, str], list[Result]] = {}
    for result in results:
        kind = store.credit(result.labelled.camera).kind or "other"
        by_type.setdefault((kind, result.labelled.label), []).append(result)
    baseline_of = {
        r.labelled.camera: r
        for r in results
        if baselines.get(r.labelled.camera) == r.labelled.label
    }

    def figures(members: list[Result]) -> Row:
        found = {"method": members[0].labelled.method_name, "label": members[0].labelled.label}
        others = [baseline_of.get(member.labelled.camera, member) for member in members]
        is_compared = not any(a is b for a, b in zip(members, others, strict=True))
        difference = {"difference": _difference(members, others, groups)} if is_compared else {}
        by_light = {
            key: {name: _means(members, among, groups) for name, among in own.items()}
            for key, own in subsets.items()
        }
        return (
            found | _statistics(members, groups) | difference | by_light | _light(members, groups)
        )

    return {
        "settings": settings,
        "digest": store.digest,
        "scenes": list(scenes),
        "illuminants": len(dataset.illuminants),
        "illuminant_ids": list(dataset.illuminants),
        "subset_of": _subset_of(dataset),
        "held_illuminants": len(store.held_illuminants),
        "illuminant_set": store.illuminant_set,
        "ms_sensor": store.ms_sensor,
        "split_fingerprint": store.fingerprints().get("split"),
        "warnings": warnings,
        "results": [
            {"camera": r.labelled.camera} | figures([r]) | _origin(r, settings["misaligned"])
            for r in results
        ],
        "averages": [
            {"camera_type": kind, "cameras": [r.labelled.camera for r in members]}
            | figures(members)
            for (kind, _), members in by_type.items()
        ],
    }


def basis(store: Store, camera: str, misaligned: bool, scenes: Sequence[str]) -> dict[str, str]:
    """The fingerprints of what every method's score on these samples depends on."""
    return data_fingerprints(store, camera, misaligned, scenes) | {"mscc": mscc_fingerprint()}


def samples_by_kind(dataset: StoreDataset) -> dict[str, BoolArray]:
    """For each kind of light that it has, which samples are of that kind."""
    kinds = np.array(dataset.store.illuminant_kinds)[np.nonzero(dataset.chosen)[1]]
    return {kind: kinds == kind for kind in KINDS if kind in kinds}


def _origin(result: Result, misaligned: bool) -> Row:
    labelled, dataset = result.labelled, result.bench.dataset
    model, card = labelled.model, labelled.model.card
    misaligned &= "ms" in model.method.inputs
    fingerprints = basis(dataset.store, labelled.camera, misaligned, dataset.scenes)
    if state := model.module.state_dict():
        fingerprints["weights"] = tensors_fingerprint(state)
    if model.method.code:
        fingerprints["method"] = model.method.code
    keys = "camera", "ms_sensor", "illuminants", "recipe", "misaligned", "fingerprints"
    by_scene = result.means_by(np.nonzero(dataset.chosen)[0], len(dataset.scenes))
    return {
        "weights": labelled.weights_name,
        "inputs": list(model.method.inputs),
        "trained_on": card
        and {key: getattr(card, key) for key in keys} | {"surfaces": [*card.surfaces]},
        "fingerprints": fingerprints,
        "by_scene": {
            m: list(map(_number, own)) for m, own in zip(METRICS, by_scene.T, strict=True)
        },
    }


def _subset_of(dataset: StoreDataset) -> int | None:
    """How many lights its own stand for, if they are a subset."""
    count = chosen_samples(dataset.store, dataset.scenes, dataset.lights, None).any(axis=0).sum()
    return int(count) if count > len(dataset.illuminants) else None


def _by_light(dataset: StoreDataset) -> dict[str, dict[str, BoolArray]]:
    """Which samples are of each kind of light, and which of lights that are held back or not."""
    found = {"by_kind": samples_by_kind(dataset)}
    if dataset.store.held_illuminants:
        is_held = np.array(list(map(dataset.store.lit_by_held, dataset.scenes)))[dataset.chosen]
        sides = {"seen": ~is_held, "unseen": is_held}
        found["by_lights"] = {side: among for side, among in sides.items() if among.any()}
    return found


def _means(members: Sequence[Result], among: BoolArray, groups: Array) -> Row:
    row: Row = {"samples": int(among.sum())}
    for metric, cameras in _by_metric(members).items():
        scores = mean_ignoring_nan(cameras, axis=0)[among]
        interval = mean_interval(scores, np.unique(groups[among], return_inverse=True)[1])
        row[metric] = {
            "mean": _number(mean_ignoring_nan(scores, axis=0)),
            "interval": _bounds(interval),
        }
    return row


def _light(members: Sequence[Result], groups: Array) -> Row:
    """Of a method that can be told the light."""
    if not (known := [r.of_light for r in members if r.of_light is not None]):
        return {}
    return {
        metric: {"mean": _number(scores.mean()), "interval": _bounds(mean_interval(scores, groups))}
        for metric, scores in zip(LIGHT_METRICS, np.mean(known, axis=0).T, strict=True)
    }


def _by_metric(members: Sequence[Result]) -> dict[str, FloatArray]:
    """Each metric's scores, shaped (camera, sample)."""
    return dict(zip(METRICS, np.stack([r.scores.T for r in members], axis=1), strict=True))


def _statistics(members: Sequence[Result], groups: Array) -> Row:
    """Of one camera's scores, or the mean of several cameras' statistics."""
    row = {}
    for metric, cameras in _by_metric(members).items():
        values = np.mean([compute_statistics(scores) for scores in cameras], axis=0)
        bounds = np.mean([statistics_intervals(scores, groups) for scores in cameras], axis=0)
        bounds[0] = mean_interval(mean_ignoring_nan(cameras, axis=0), groups)
        row[metric] = dict(zip(STATISTICS, map(_number, values), strict=True))
        row[metric]["intervals"] = dict(zip(STATISTICS, map(_bounds, bounds), strict=True))
    return row


def _difference(members: Sequence[Result], baselines: Sequence[Result], groups: Array) -> Row:
    row: Row = {"against": baselines[0].labelled.label}
    for metric, theirs in _by_metric(baselines).items():
        steps = _by_metric(members)[metric] - theirs
        paired = np.where(np.isnan(steps), np.nan, theirs)
        step, level = (mean_ignoring_nan(values, axis=0) for values in (steps, paired))
        row[metric] = {
            "mean": _number(mean_ignoring_nan(step, axis=0)),
            "interval": _bounds(difference_interval(step, level, groups)),
            "won": _number(
                mean_ignoring_nan(np.where(np.isnan(steps), np.nan, steps < 0).ravel(), 0)
            ),
        }
    return row


def _number(value: Any) -> Any:
    return None if math.isnan(value) else float(value)


def _bounds(interval: FloatArray) -> list[float] | None:
    return interval.tolist() if np.isfinite(interval).all() else None

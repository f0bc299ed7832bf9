"""An experiment: train what it needs, score it all, and set the paper's figures beside ours."""

import json
import os
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np

import mscc_data
from mscc_data import MsccError
from mscc_data.catalogue.entries import defaults, entries, slug
from mscc_data.catalogue.shipped import shipped_files, shipped_or_own
from mscc_data.catalogue.weights import has_released_weights, is_paper_store, released_camera
from mscc_data.formats.text import read_text
from mscc_data.runtime.arguments import listed
from mscc_data.runtime.locks import locked
from mscc_data.runtime.saving import save_whole
from mscc_data.runtime.text import for_markdown, markdown_table, some_of
from mscc_models.evaluation import tables
from mscc_models.evaluation.scoring import METRICS
from mscc_models.experiment_folder import Conditions, ExperimentFolder, Summary
from mscc_models.experiment_stores import Rendering, of_scenes, with_held_lights, with_recipe
from mscc_models.experiment_table import remarks, table
from mscc_models.methods.registry import find_method


class Condition(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A column of the table: which `lights` are scored, and by which other `recipe`."""

    title: str = ""
    lights: Literal["seen", "unseen", "all"] | None = None
    recipe: str = ""


class _Trial(NamedTuple):
    title: str
    folder: ExperimentFolder
    conditions: Conditions

    def key(self, method: str, camera: str) -> tuple[float, str, str, str]:
        return self.conditions["exposure"], self.title, method, camera


_Scores = dict[tuple[float, str, str, str], Summary]
"""By exposure, condition, method and camera."""


class PaperFigures(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The means that the paper gives for a method on a type of camera."""

    method: str
    cameras: str
    exposure: float = 1.0
    delta_e00: float | None = None
    reproduction: float | None = None


class Experiment(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A file of `manifests/experiments/`."""

    title: str
    methods: list[str]
    misaligned: bool = False
    exposures: list[float] = msgspec.field(default_factory=lambda: [1.0])
    protocol: str = "released"
    conditions: list[Condition] = []
    test_lights: str = ""
    most_lights: int | None = None
    minutes: float | None = None
    render: Rendering | None = None
    paper_note: str = ""
    paper: list[PaperFigures] = []


def run_experiment(
    experiment: str | Path,
    store: str | os.PathLike[str],
    output: str | Path,
    *,
    cameras: str | Sequence[str] = (),
    methods: str | Sequence[str] = (),
    released: bool = False,
    split: str = "test",
    most_lights: int | None = None,
    **training: Any,
) -> dict[str, Any]:
    """Run a shipped experiment, such as `aligned` or `open-world`, or a TOML file; or resume it.

    With `released`, the authors' weights are used, and methods that would need training are left
    out. `training` holds options of `mscc-train`. Experiments that share `output` share their runs.

    What is returned covers the cameras and methods asked for. The table that is saved also has
    those of earlier calls, as far as their scores are not out of date.
    """
    plan = _read(experiment)
    plan = msgspec.structs.replace(plan, most_lights=most_lights or plan.most_lights)
    names = {name: find_method(name) for name in listed(methods) or plan.methods}
    if plan.render and Path(store).exists() and not Path(store, "manifest.json").exists():
        store = of_scenes(store, Path(output), plan.render, listed(cameras))
        cameras = [name for name in listed(cameras) if not Path(name).is_file()]
    if plan.test_lights:
        store = with_held_lights(store, Path(output), plan.test_lights)
    opened = mscc_data.open(store)
    options = {key: value for key, value in training.items() if value is not None}
    if plan.minutes and not options.keys() & {"minutes", "epochs"}:
        options["minutes"] = plan.minutes
    folder = ExperimentFolder(Path(output), store, opened, released, options)
    cameras = [opened.credit(camera).name for camera in listed(cameras) or opened.cameras]
    trials = _trials(plan, split, folder)
    found: _Scores = {}
    skipped = []
    for name, method in names.items():
        for camera in cameras:
            is_there = has_released_weights(method.released, released_camera(opened, camera))
            if released and method.objective and not is_there:
                skipped.append(name)
                continue
            weights = folder.weights(name, camera, plan.misaligned)
            for trial in trials:
                scores = trial.folder.scores(name, camera, weights, trial.conditions)
                found[trial.key(name, camera)] = scores
    path = folder.path / f"{slug(Path(experiment).stem)}{'-released' * released}.md"
    with locked(folder.path / ".lock", None):  # Cameras may be run side by side.
        _save_table(path, plan, split, folder, trials, found, skipped)
    return _summary(plan, split, folder, found, skipped) | {"table": str(path)}


def _trials(plan: Experiment, split: str, folder: ExperimentFolder) -> list[_Trial]:
    trials = []
    for condition in plan.conditions or [Condition()]:
        own, lights = folder, {"lights": condition.lights, "most_lights": plan.most_lights}
        if condition.recipe:
            path = with_recipe(folder.location, folder.path, condition.recipe)
            own = replace(
                folder, location=path, store=mscc_data.open(path), variant=slug(condition.recipe)
            )
        shared = {"split": split, "protocol": plan.protocol, "misaligned": plan.misaligned}
        shared |= {key: value for key, value in lights.items() if value or key == "most_lights"}
        trials += [_Trial(condition.title, own, shared | {"exposure": e}) for e in plan.exposures]
    return trials


def _save_table(
    path: Path,
    plan: Experiment,
    split: str,
    folder: ExperimentFolder,
    trials: list[_Trial],
    new: _Scores,
    skipped: list[str],
) -> None:
    before: list[tuple[str, str]] = []
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads(path.with_suffix(".json").read_bytes())
        before = [(row["method"], camera) for row in earlier["rows"] for camera in row["cameras"]]
        skipped = [*earlier["skipped"], *skipped]
    found: _Scores = {}
    stale = []
    for name, camera in dict.fromkeys([*before, *(key[2:] for key in new)]):
        for trial in trials:
            key, is_here = trial.key(name, camera), camera in folder.store.cameras
            if scores := new.get(key) or (
                is_here and trial.folder.current(name, camera, trial.conditions)
            ):
                found[key] = scores
            else:
                stale.append(f"{name} for {camera}")
    summary = _summary(plan, split, folder, found, skipped)
    if stale:
        summary["warnings"].append(
            f"left out, since their scores are out of date or of other conditions: "
            f"{some_of(list(dict.fromkeys(stale)))}. Run the experiment for them again"
        )
    save_whole(path.with_suffix(".json"), json.dumps(summary, indent=2))
    parts = [*map(for_markdown, remarks(summary)), markdown_table(table(summary))]
    save_whole(path, "\n\n".join(parts) + "\n")


def _summary(
    plan: Experiment, split: str, folder: ExperimentFolder, found: _Scores, skipped: list[str]
) -> dict[str, Any]:
    store = folder.store
    rows: dict[tuple[float, str, str, str], list[dict[str, Any]]] = {}
    for (exposure, title, name, camera), scores in found.items():
        kind = store.credit(camera).kind or "other"
        rows.setdefault((exposure, kind, name, title), []).append(scores["results"][0])
    comparable = is_paper_store(store) and split == "test" and plan.protocol == "released"
    comparable &= not store.held_illuminants
    paper = {(f.exposure, f.cameras, f.method): f for f in plan.paper if comparable}
    warnings = [warning for scores in found.values() for warning in scores["warnings"]]
    for (_, kind, name, _), members in rows.items():
        if unlike := folder.unlike_settings(members):
            warnings.append(f"the runs of {name} for {kind} cameras differ in {', '.join(unlike)}")
        papers = {c for c in defaults("camera", False) if entries("camera")[c].kind == kind}
        if paper and papers and papers != {row["camera"] for row in members}:
            warnings.append(
                f"the paper's figures for {kind} cameras are means over "
                f"{', '.join(sorted(papers))}, and some of those beside them are not"
            )
    order = sorted(rows, key=lambda key: (-key[0], key[1]))
    return {
        "title": plan.title,
        "protocol": plan.protocol,
        "recipe": store.recipe.name,
        "split": split,
        "is_paper_store": comparable,
        "conditions": [condition.title for condition in plan.conditions],
        "samples": {key[1]: tables.conditions(scores) for key, scores in found.items()},
        "paper_note": plan.paper_note * comparable,
        "skipped": list(dict.fromkeys(skipped)),
        "warnings": list(dict.fromkeys(warnings)),
        "rows": [_row(key, rows[key], paper.get(key[:3])) for key in order],
    }


def _row(
    key: tuple[float, str, str, str], rows: list[dict[str, Any]], paper: PaperFigures | None
) -> dict[str, Any]:
    row: dict[str, Any] = dict(
        zip(("exposure", "camera_type", "method", "condition"), key, strict=True)
    )
    row["cameras"] = [own["camera"] for own in rows]
    for metric in METRICS:
        means = [own[metric]["mean"] for own in rows]
        row[metric] = None if None in means else float(np.mean(means))
    return row | {f"paper_{metric}": getattr(paper, metric, None) for metric in METRICS}


def _read(name_or_file: str | Path) -> Experiment:
    path, shipped = shipped_or_own("experiment", name_or_file), shipped_files("experiment")
    try:
        return msgspec.convert(tomllib.loads(read_text(path)), Experiment)
    except (tomllib.TOMLDecodeError, msgspec.ValidationError) as error:
        raise MsccError(f"{path}: {error}. Write it like {shipped['aligned']}.") from error

"""An experiment: train what it needs, score it all, and set the paper's figures beside ours."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

import mscc_data
from mscc_data.catalogue.entries import slug
from mscc_data.catalogue.weights import has_released_weights, released_camera
from mscc_data.runtime.arguments import listed
from mscc_data.runtime.locks import locked
from mscc_data.runtime.saving import save_whole
from mscc_data.runtime.text import for_markdown, markdown_table, some_of
from mscc_models.experiments.folder import Conditions, ExperimentFolder
from mscc_models.experiments.plan import Condition, Experiment, read_plan
from mscc_models.experiments.stores import of_scenes, with_held_lights, with_recipe
from mscc_models.experiments.summary import Scores, summarise
from mscc_models.experiments.text import remarks, table
from mscc_models.methods.registry import find_method


class _Trial(NamedTuple):
    title: str
    folder: ExperimentFolder
    conditions: Conditions

    def key(self, method: str, camera: str) -> tuple[float, str, str, str]:
        return self.conditions["exposure"], self.title, method, camera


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
    plan = read_plan(experiment)
    plan = msgspec.structs.replace(plan, most_lights=most_lights or plan.most_lights)
    names = {name: find_method(name) for name in listed(methods) or plan.methods}
    if plan.render and Path(store).exists() and not Path(store, "manifest.json").exists():
        builtin = bool(training.get("builtin"))
        store = of_scenes(
            store, Path(output), plan.render, listed(cameras), plan.test_lights, builtin
        )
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
    found: Scores = {}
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
    return summarise(plan, split, folder, found, skipped) | {"table": str(path)}


def _trials(plan: Experiment, split: str, folder: ExperimentFolder) -> list[_Trial]:
    trials = []
    for condition in plan.conditions or [Condition()]:
        own = folder
        if condition.recipe:
            path = with_recipe(folder.location, folder.path, condition.recipe)
            own = replace(
                folder, location=path, store=mscc_data.open(path), variant=slug(condition.recipe)
            )
        shared: Conditions = {"split": split, "protocol": plan.protocol}
        shared |= {"misaligned": plan.misaligned, "most_lights": plan.most_lights}
        shared |= {"lights": condition.lights} if condition.lights else {}
        trials += [_Trial(condition.title, own, shared | {"exposure": e}) for e in plan.exposures]
    return trials


def _save_table(
    path: Path,
    plan: Experiment,
    split: str,
    folder: ExperimentFolder,
    trials: list[_Trial],
    new: Scores,
    skipped: list[str],
) -> None:
    before: list[tuple[str, str]] = []
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads(path.with_suffix(".json").read_bytes())
        before = [(row["method"], camera) for row in earlier["rows"] for camera in row["cameras"]]
        skipped = [*earlier["skipped"], *skipped]
    found: Scores = {}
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
    summary = summarise(plan, split, folder, found, skipped)
    if stale:
        summary["warnings"].append(
            f"left out, since their scores are out of date or of other conditions: "
            f"{some_of(list(dict.fromkeys(stale)))}. Run the experiment for them again"
        )
    save_whole(path.with_suffix(".json"), json.dumps(summary, indent=2))
    parts = [*map(for_markdown, remarks(summary)), markdown_table(table(summary))]
    save_whole(path, "\n\n".join(parts) + "\n")

"""The work of `mscc-experiment`: train what a plan needs, score it all, and save one table."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

import mscc_data
from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.entries import slug
from mscc_data.catalogue.weights import has_released_weights, released_camera
from mscc_data.runtime.arguments import as_list
from mscc_data.runtime.locks import locked
from mscc_data.runtime.overwriting import foreign_files_error
from mscc_data.runtime.saving import save_atomically
from mscc_data.runtime.text import for_markdown, format_names, markdown_table
from mscc_data.runtime.unused_options import warn_of_unused_options
from mscc_models.evaluation.summary import Summary
from mscc_models.experiments import stores
from mscc_models.experiments.folder import EvaluationOptions, ExperimentFolder
from mscc_models.experiments.plan import Condition, Experiment, read_plan
from mscc_models.experiments.summary import EvaluationKey, summarise
from mscc_models.experiments.text import remarks, table
from mscc_models.methods.registry import find_method

_Evaluations = dict[EvaluationKey, Summary]

_TRAINING_ONLY_OPTIONS = ("epochs", "minutes", "crop", "backbone")


class _SavedRow(msgspec.Struct):
    method: str
    cameras: list[str]


class _SavedTable(msgspec.Struct):
    """The part of a saved table that says which results it holds."""

    rows: list[_SavedRow]
    skipped: list[str]


class _Trial(NamedTuple):
    """One of the plan's conditions at one exposure. Every method is scored in every trial."""

    condition_title: str
    folder: ExperimentFolder  # With the store that this condition is scored on.
    options: EvaluationOptions

    def key(self, method: str, camera: str) -> EvaluationKey:
        return EvaluationKey(self.options["exposure"], self.condition_title, method, camera)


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
    overwrite: bool = False,
    **training: Any,
) -> dict[str, Any]:
    """Run an experiment, or resume it, as `mscc-experiment` does.

    Runs and scores that are already in `output` are used again if they are up to date, even those
    of another experiment.

    Parameters
    ----------
    experiment
        The name of a shipped experiment (``"aligned"``, ``"misaligned"``, ``"without-ms"``,
        ``"exposure"`` or ``"open-world"``), or the path of a TOML file like theirs.
    store
        The path or URL of a store, which is never changed. An experiment that says how to render,
        such as ``"open-world"``, also takes a folder of scenes.
    output
        The folder for the runs, the scores and the table.
    cameras
        The names of the cameras to use. The default is all of the store's. With a folder of scenes,
        these are the cameras to render, and may also be files of curves.
    methods
        The names of the methods to use in place of the experiment's own.
    released
        Whether to train nothing and take the weights that the paper's authors released. A method
        that needs training and has no released weights is then left out.
    split
        Which scenes to score: ``"train"``, ``"val"``, ``"test"`` or ``"all"``.
    most_lights
        Score under at most this many illuminants (1 or more), in place of the experiment's limit.
    overwrite
        Whether to replace files in `output` that no experiment wrote, such as your own notes under
        the name of the table.
    **training
        Options of `mscc_models.train`, such as `epochs` or `minutes`. `device` and `workers` also
        apply to scoring, and `builtin` also applies to rendering a folder of scenes.

    Returns
    -------
    dict
        The summary of the cameras and methods that this call asked for. Its `rows` hold each
        metric's mean by exposure, type of camera, method and condition. Its `table` is the path of
        the saved Markdown table, which also has the results of earlier calls that are up to date.

    Raises
    ------
    MsccError
        If the experiment's file is not valid, a method or camera is unknown, `output` has a foreign
        file in the way, or rendering, training or scoring is refused.
    """
    plan = read_plan(experiment)
    plan = msgspec.structs.replace(plan, most_lights=most_lights or plan.most_lights)
    methods_by_name = {name: find_method(name) for name in as_list(methods) or plan.methods}
    output = Path(output)
    cameras = as_list(cameras)
    table_name = slug(Path(experiment).stem) + ("-released" if released else "")
    table_path = output / f"{table_name}.md"
    if not overwrite:
        _require_no_foreign_table(table_path)
    if released:
        training_only = {f"--{key}": training.get(key) for key in _TRAINING_ONLY_OPTIONS}
        warn_of_unused_options(training_only, "--released trains nothing")

    if plan.render and _is_folder_of_scenes(store):
        builtin = bool(training.get("builtin"))
        store = stores.render_scenes(store, output, plan.render, cameras, plan.test_lights, builtin)
        # In the store, a camera from a file of curves has a name and no longer a path.
        cameras = [find_curves("camera", camera).name for camera in cameras]
    if plan.test_lights:
        store = stores.ensure_held_out_illuminants(store, output, plan.test_lights)
    opened = mscc_data.open(store)
    cameras = [opened.credit(camera).name for camera in cameras or opened.cameras]
    options = _training_options(plan, training)
    folder = ExperimentFolder(output, store, opened, released, options, overwrite=overwrite)
    trials = _list_trials(plan, split, folder)

    evaluations: _Evaluations = {}
    skipped = []
    for name, method in methods_by_name.items():
        for camera in cameras:
            were_released = has_released_weights(method.released, released_camera(opened, camera))
            if released and method.objective and not were_released:
                skipped.append(name)
                continue
            weights = folder.ensure_weights(name, camera, plan.misaligned)
            for trial in trials:
                summary = trial.folder.ensure_scores(name, camera, weights, trial.options)
                evaluations[trial.key(name, camera)] = summary

    # Other processes may be running other cameras into the same folder. This waits for its turn.
    with locked(output / ".lock", None):
        _save_table(table_path, plan, split, folder, trials, evaluations, skipped)
    return summarise(plan, split, folder, evaluations, skipped) | {"table": str(table_path)}


def _is_folder_of_scenes(location: str | os.PathLike[str]) -> bool:
    """Return whether the location is a local path that is not a store."""
    return Path(location).exists() and not Path(location, "manifest.json").exists()


def _training_options(plan: Experiment, user_options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that the user set, with the plan's time limit if they set no length."""
    options = {key: value for key, value in user_options.items() if value is not None}
    if plan.minutes and "minutes" not in options and "epochs" not in options:
        options["minutes"] = plan.minutes
    return options


def _list_trials(plan: Experiment, split: str, folder: ExperimentFolder) -> list[_Trial]:
    """Return a trial for each condition and exposure, and make the stores that they need."""
    trials = []
    for condition in plan.conditions or [Condition()]:
        condition_folder = folder
        if condition.recipe:
            path = stores.add_recipe_effects(
                folder.store_location, folder.path, condition.recipe, folder.overwrite
            )
            condition_folder = replace(
                folder,
                store_location=path,
                store=mscc_data.open(path),
                store_variant=slug(condition.recipe),
            )
        options: EvaluationOptions = {
            "split": split,
            "protocol": plan.protocol,
            "misaligned": plan.misaligned,
            "most_lights": plan.most_lights,
        }
        if condition.lights:
            options["lights"] = condition.lights
        for exposure in plan.exposures:
            trial_options = options | {"exposure": exposure}
            trials.append(_Trial(condition.title, condition_folder, trial_options))
    return trials


def _read_earlier_table(json_path: Path) -> _SavedTable | None:
    """Read the table that an experiment saved, or return None if the file is not such a table."""
    try:
        return msgspec.json.decode(json_path.read_bytes(), type=_SavedTable)
    except (OSError, msgspec.MsgspecError, RecursionError):
        return None


def _require_no_foreign_table(markdown_path: Path) -> None:
    """Raise an `MsccError` if a file has the table's name, and no experiment wrote it."""
    json_path = markdown_path.with_suffix(".json")
    existing = [path for path in (markdown_path, json_path) if path.exists()]
    # The JSON file is always saved first, so it vouches for the Markdown file.
    if existing and _read_earlier_table(json_path) is None:
        raise foreign_files_error(existing, "mscc-experiment")


def _save_table(
    markdown_path: Path,
    plan: Experiment,
    split: str,
    folder: ExperimentFolder,
    trials: list[_Trial],
    new_evaluations: _Evaluations,
    skipped: list[str],
) -> None:
    """Save the table as Markdown and JSON, with the earlier calls' rows that are still current."""
    json_path = markdown_path.with_suffix(".json")
    # Each pair is a method and a camera: first those in the earlier table, then the new ones.
    pairs = []
    if earlier := _read_earlier_table(json_path):
        pairs = [(row.method, camera) for row in earlier.rows for camera in row.cameras]
        skipped = [*earlier.skipped, *skipped]
    pairs += [(key.method, key.camera) for key in new_evaluations]

    evaluations: _Evaluations = {}
    outdated = []
    for method, camera in dict.fromkeys(pairs):
        for trial in trials:
            key = trial.key(method, camera)
            evaluation = new_evaluations.get(key)
            if evaluation is None and camera in folder.store.cameras:
                evaluation = trial.folder.read_current_scores(method, camera, trial.options)
            if evaluation is None:
                outdated.append(f"{method} for {camera}")
            else:
                evaluations[key] = evaluation

    summary = summarise(plan, split, folder, evaluations, skipped)
    if outdated:
        summary["warnings"].append(
            f"the table leaves out {format_names(list(dict.fromkeys(outdated)))}, because those "
            "scores are missing, out of date or made with other settings. Run the experiment "
            "again for those methods and cameras"
        )
    save_atomically(json_path, json.dumps(summary, indent=2))
    paragraphs = [for_markdown(line) for line in remarks(summary)]
    paragraphs.append(markdown_table(table(summary)))
    save_atomically(markdown_path, "\n\n".join(paragraphs) + "\n")

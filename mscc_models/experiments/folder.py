"""The runs and scores that experiments share. Nothing in it is used once it is out of date."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from mscc_data import Store
from mscc_data.catalogue.entries import slug
from mscc_data.runtime.progress import log, warn_of
from mscc_models.data.dataset import scenes_of
from mscc_models.evaluation.job import evaluate
from mscc_models.evaluation.output_folder import read_finished_summary
from mscc_models.evaluation.summary import common_fingerprints
from mscc_models.loading import RELEASED
from mscc_models.methods.own_code import code_fingerprint
from mscc_models.methods.registry import METHODS, find_method
from mscc_models.training.description import OutdatedRun, read_description
from mscc_models.training.job import train
from mscc_models.training.run_folder import RunFolder
from mscc_models.weights import BEST, SETTINGS, Card, read_tensors, tensors_fingerprint

Summary = dict[str, Any]
Conditions = dict[str, Any]
"""The `split`, `protocol`, `misaligned` and `exposure` of an evaluation, and perhaps its lights."""

_ANY_CAMERA = "any_camera"  # No camera's name has an underscore.


@dataclass(frozen=True)
class ExperimentFolder:
    """With `released`, nothing is trained. `options` are those of `mscc-train`."""

    path: Path
    location: str | os.PathLike[str]
    store: Store
    released: bool
    options: dict[str, Any]
    variant: str = ""
    """What sets its store apart from the one that is trained on."""

    def weights(self, name: str, camera: str, misaligned: bool) -> list[str | Path]:
        """Train a method as the paper does, unless that is done or needless."""
        method = find_method(name)
        if method.objective is None or self.released:
            return [RELEASED] * (method.objective is not None)
        name = method.trained_as or name
        misaligned = misaligned and "ms" in method.inputs and not method.uses_curves
        options: dict[str, Any] = self.options | {"misaligned": misaligned}
        if not method.backbone:
            options.pop("backbone", None)
        if not method.uses_curves:
            options.pop("builtin", None)
        if method.starts_from:
            (options["init"],) = self.weights(method.starts_from, camera, False)
        elif misaligned and method.output == "xyz" and method.released:
            (options["init"],) = self.weights(name, camera, False)
            options["spectral_only"] = True
        owner = _ANY_CAMERA if method.uses_curves else camera
        options["camera"] = None if method.uses_curves else camera
        run = self.path / "runs" / owner / (slug(name) + "-misaligned" * misaligned)
        log.info("%s for %s: %s", name, owner.replace("_", " "), run)
        try:
            train(self.location, name, run, **options)
        except OutdatedRun as outdated:
            places = (run.with_name(f"{run.name}.outdated-{n}") for n in itertools.count(1))
            with RunFolder(run).locked():
                aside = run.rename(next(place for place in places if not place.exists()))
            log.warning("%s: %s. Its earlier run is now %s.", name, outdated.cause, aside)
            train(self.location, name, run, **options)
        return [run]

    def scores(
        self, name: str, camera: str, weights: list[str | Path], conditions: Conditions
    ) -> Summary:
        """A method's evaluation, which is made again only if something beneath it has changed."""
        # A user's method without weights may take its numbers from anywhere.
        if (weights or name in METHODS) and (kept := self.current(name, camera, conditions)):
            warn_of(kept["warnings"])
            return kept
        log.info("Scoring %s for %s.", name, camera)
        folder = self._scores_folder(name, camera, conditions, weights == [RELEASED])
        options: dict[str, Any] = {"cameras": camera, "weights": weights, "overwrite": True}
        options |= {key: self.options.get(key) for key in ("device", "workers")}
        return evaluate(self.location, name, folder, **conditions, **options)

    def current(self, name: str, camera: str, conditions: Conditions) -> Summary | None:
        """The evaluation in the folder, if it would come out the same today. No code is run."""
        is_released = self.released and name in METHODS and METHODS[name].objective is not None
        summary = read_finished_summary(self._scores_folder(name, camera, conditions, is_released))
        if summary is None or (summary["settings"] | conditions) != summary["settings"]:
            return None
        row, scenes = summary["results"][0], scenes_of(self.store, conditions["split"])
        misaligned = conditions["misaligned"] and "ms" in row.get("inputs", ())
        expected = common_fingerprints(self.store, camera, misaligned, scenes)
        if name not in METHODS:
            expected["method"] = code_fingerprint(name)
        if run := self._run_of(row):
            if self.released or not (run / BEST).exists():
                return None
            expected["weights"] = tensors_fingerprint(read_tensors(run / BEST, Card)[0])
        is_same = (row["method"], summary["scenes"]) == (name, list(scenes))
        return (
            summary if is_same and expected.items() <= row.get("fingerprints", {}).items() else None
        )

    def unlike_settings(self, rows: Sequence[dict[str, Any]]) -> list[str]:
        """The options in which the runs behind these rows of scores differ."""
        runs = [read_description(run / SETTINGS) for run in filter(None, map(self._run_of, rows))]
        settings = [msgspec.structs.asdict(run.settings) for run in runs]
        differing = {key for own in settings for key in own if own[key] != settings[0][key]}
        return sorted(differing - {"camera", "init", "backbone"})

    def _run_of(self, row: dict[str, Any]) -> Path | None:
        is_run = row["weights"] not in ("", RELEASED)
        owner = row["camera"] if (row["trained_on"] or row)["camera"] else _ANY_CAMERA
        return self.path / "runs" / owner / row["weights"] if is_run else None

    def _scores_folder(
        self, name: str, camera: str, conditions: Conditions, released: bool
    ) -> Path:
        alignment = "misaligned" if conditions["misaligned"] else "aligned"
        stem = "{}-{split}-{protocol}-exposure-{exposure:g}".format(alignment, **conditions)
        stem = "-".join(filter(None, [stem, conditions.get("lights"), self.variant]))
        return self.path / "scores" / stem / camera / (slug(name) + "-released" * released)

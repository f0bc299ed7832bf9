"""An experiment's output folder, whose runs and scores several experiments may share.

    runs/CAMERA/METHOD/                 a run of `mscc-train`
    scores/CONDITIONS/CAMERA/METHOD/    the files of `mscc-eval`

A run or an evaluation that is already there is used again, but only while it is up to date. That
is decided by fingerprints, which are checksums of the data, the weights and the code.
"""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from mscc_data import Store
from mscc_data.catalogue.entries import slug
from mscc_data.runtime.progress import log, log_warnings
from mscc_models.data.dataset import scenes_of
from mscc_models.evaluation.job import evaluate
from mscc_models.evaluation.output_folder import read_finished_summary, require_no_foreign_files
from mscc_models.evaluation.summary import Row, Summary, common_fingerprints
from mscc_models.loading import RELEASED
from mscc_models.methods.registry import METHODS, find_method
from mscc_models.methods.user_code import code_fingerprint
from mscc_models.training.description import OutdatedRun, read_description
from mscc_models.training.job import train
from mscc_models.training.run_folder import RunFolder
from mscc_models.weights import BEST, SETTINGS, Card, read_tensors, tensors_fingerprint

EvaluationOptions = dict[str, Any]
"""Arguments of `evaluate`: `split`, `protocol`, `misaligned`, `exposure`, `most_lights`, and
perhaps `lights`."""

# The folder of the runs that serve every camera. No camera's name has an underscore.
_ANY_CAMERA = "any_camera"

# The runs of one method for different cameras may differ in these settings without a warning.
_PER_CAMERA_SETTINGS = {"camera", "init", "backbone"}


@dataclass(frozen=True)
class ExperimentFolder:
    """An output folder, together with the store that is trained or scored on.

    Attributes
    ----------
    path
        The output folder.
    store_location
        The path or URL of the store.
    store
        The same store, opened.
    uses_released_weights
        Whether to take the weights that the paper's authors released, and train nothing.
    training_options
        The user's options for `mscc-train`.
    store_variant
        If the store is a copy with the effects of another recipe, the name of that recipe. It keeps
        the copy's scores apart from the original's.
    overwrite
        Whether to replace files that no experiment wrote.
    """

    path: Path
    store_location: str | os.PathLike[str]
    store: Store
    uses_released_weights: bool
    training_options: dict[str, Any]
    store_variant: str = ""
    overwrite: bool = False

    def ensure_weights(self, name: str, camera: str, misaligned: bool) -> str | Path | None:
        """Train the method `name` for a camera as the paper does, unless that is already done.

        Returns
        -------
        str or Path or None
            The run's folder; or `released` for the authors' weights; or None for a method that has
            nothing to learn.
        """
        method = find_method(name)
        if method.objective is None:
            return None
        if self.uses_released_weights:
            return RELEASED
        name = method.trained_as or name
        # A method that computes with the sensors' curves has one run for all cameras and for both
        # alignments. A method that reads no MS image cannot tell the alignments apart.
        serves_any_camera = method.uses_curves
        misaligned = misaligned and "ms" in method.inputs and not serves_any_camera

        options = dict(self.training_options)
        options["misaligned"] = misaligned
        options["camera"] = None if serves_any_camera else camera
        if not method.backbone:
            options.pop("backbone", None)
        if not serves_any_camera:
            options.pop("builtin", None)
        if method.starts_from:
            options["init"] = self.ensure_weights(method.starts_from, camera, misaligned=False)
        elif misaligned and method.output == "xyz" and method.released:
            # The paper trains its image networks on aligned data first, and then tunes only their
            # spectral encoder on misaligned data.
            options["init"] = self.ensure_weights(name, camera, misaligned=False)
            options["spectral_only"] = True

        camera_folder = _ANY_CAMERA if serves_any_camera else camera
        run_name = f"{slug(name)}-misaligned" if misaligned else slug(name)
        run = self.path / "runs" / camera_folder / run_name
        log.info("The run of %s for %s is in %s", name, camera_folder.replace("_", " "), run)
        self._train_or_resume(name, run, options)
        return run

    def ensure_scores(
        self, name: str, camera: str, weights: str | Path | None, options: EvaluationOptions
    ) -> Summary:
        """Return the summary of a method's evaluation, scoring only if no current one is saved."""
        # A user's method may take its numbers from anywhere, such as from a file that no
        # fingerprint covers. So it is scored every time.
        saved = self.read_current_scores(name, camera, options) if name in METHODS else None
        if saved:
            log_warnings(saved["warnings"])
            return saved
        scores_path = self._scores_path(name, camera, options, is_released=weights == RELEASED)
        if not self.overwrite:
            require_no_foreign_files(scores_path)
        log.info("Scoring %s for %s.", name, camera)
        return evaluate(
            self.store_location,
            name,
            scores_path,
            cameras=camera,
            weights=weights or (),
            overwrite=True,  # Outdated scores are replaced, whatever their settings were.
            device=self.training_options.get("device"),
            workers=self.training_options.get("workers"),
            **options,
        )

    def read_current_scores(
        self, name: str, camera: str, options: EvaluationOptions
    ) -> Summary | None:
        """Return a saved summary, or None if it is missing or out of date. No user's code runs."""
        is_trainable = name in METHODS and METHODS[name].objective is not None
        is_released = self.uses_released_weights and is_trainable
        summary = read_finished_summary(self._scores_path(name, camera, options, is_released))
        if summary is None or not _includes(summary["settings"], options):
            return None
        row = summary["results"][0]  # Each folder holds one method on one camera.
        scenes = scenes_of(self.store, options["split"])
        if row["method"] != name or summary["scenes"] != list(scenes):
            return None

        reads_misaligned_ms = options["misaligned"] and "ms" in row.get("inputs", ())
        fingerprints = common_fingerprints(self.store, camera, reads_misaligned_ms, scenes)
        if name not in METHODS:
            fingerprints["method"] = code_fingerprint(name)
        if run := self._run_behind(row):
            if self.uses_released_weights or not (run / BEST).exists():
                return None
            tensors, _ = read_tensors(run / BEST, Card)
            fingerprints["weights"] = tensors_fingerprint(tensors)
        return summary if _includes(row.get("fingerprints", {}), fingerprints) else None

    def find_differing_settings(self, rows: Sequence[Row]) -> list[str]:
        """Return the training settings in which the runs behind these rows of scores differ."""
        settings_by_run = []
        for row in rows:
            if run := self._run_behind(row):
                settings = read_description(run / SETTINGS).settings
                settings_by_run.append(msgspec.structs.asdict(settings))
        differing = set()
        for run_settings in settings_by_run:
            first = settings_by_run[0]
            differing |= {key for key, value in run_settings.items() if value != first[key]}
        return sorted(differing - _PER_CAMERA_SETTINGS)

    def _train_or_resume(self, name: str, run: Path, options: dict[str, Any]) -> None:
        """Finish a run. If its code or first weights have changed, move it aside and start anew."""
        try:
            train(self.store_location, name, run, **options)
        except OutdatedRun as outdated:
            candidates = (run.with_name(f"{run.name}.outdated-{n}") for n in itertools.count(1))
            with RunFolder(run).locked():
                free_path = next(path for path in candidates if not path.exists())
                run.rename(free_path)
            log.warning(
                "%s is trained again, because %s. The earlier run was moved to %s.",
                name,
                outdated.cause,
                free_path,
            )
            train(self.store_location, name, run, **options)

    def _run_behind(self, row: Row) -> Path | None:
        """Return the folder of the run whose weights gave a row of scores, if a run did."""
        if row["weights"] in ("", RELEASED):
            return None
        serves_any_camera = row["trained_on"] and not row["trained_on"]["camera"]
        camera_folder = _ANY_CAMERA if serves_any_camera else row["camera"]
        return self.path / "runs" / camera_folder / row["weights"]

    def _scores_path(
        self, name: str, camera: str, options: EvaluationOptions, is_released: bool
    ) -> Path:
        """Return a folder such as `scores/aligned-test-standard-exposure-1/CAMERA/METHOD`."""
        parts = [
            "misaligned" if options["misaligned"] else "aligned",
            options["split"],
            options["protocol"],
            f"exposure-{options['exposure']:g}",
            options.get("lights"),
            self.store_variant,
        ]
        conditions_folder = "-".join(part for part in parts if part)
        method_folder = f"{slug(name)}-released" if is_released else slug(name)
        return self.path / "scores" / conditions_folder / camera / method_folder


def _includes(saved: dict[str, Any], expected: dict[str, Any]) -> bool:
    """Return whether `saved` has every key of `expected`, with the same value."""
    return all(key in saved and saved[key] == value for key, value in expected.items())

"""The checkpoints that a user gave with `--weights`, and which of them suit a method and a camera.

A checkpoint is one of three things:

- a run of `mscc-train`, or a file from a run. It has a card that names its method and its camera;
- the word `released` or `released-aligned`, which stands for the weights of the paper's authors;
- a plain file of weights, which has no card, so that only loading it shows which method it fits.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mscc_data import MsccError, Store
from mscc_data.catalogue.weights import has_released_weights, released_camera
from mscc_models.loading import RELEASED, find_run_weights, load_model, missing_weights_error
from mscc_models.methods.registry import find_method
from mscc_models.weights import Card, read_card

RELEASED_ALIGNED = "released-aligned"
"""Stands for the authors' weights for aligned images, even when the data is misaligned."""

_MAX_PARENT_FOLDERS = 98  # In a short name. Real paths differ long before.


@dataclass(frozen=True)
class Checkpoint:
    """One value of `--weights`.

    Attributes
    ----------
    source
        A path, or the word `released` or `released-aligned`.
    label
        The user's name for the result, from `LABEL=SOURCE`. It is empty if the user gave none.
    card
        What the weights were trained for. Only the checkpoint of a run has a card.
    """

    source: str
    label: str = ""
    card: Card | None = None

    @property
    def is_released(self) -> bool:
        """Whether the checkpoint stands for the authors' weights."""
        return self.source in (RELEASED, RELEASED_ALIGNED)

    @property
    def is_plain_file(self) -> bool:
        """Whether the checkpoint is a file without a card."""
        return self.card is None and not self.is_released

    def is_for_camera(self, store: Store, camera: str) -> bool:
        """Return whether the checkpoint is of a run for this camera, or of a run for any camera."""
        if self.card is None:
            return False
        return self.card.suits("camera", camera, store.fingerprints(camera))

    def short_name(self, parent_count: int = 0) -> str:
        """Return the end of the path, such as `run` or `run/last.safetensors`.

        Parameters
        ----------
        parent_count
            How many further parent folders to put in front.

        Returns
        -------
        str
            A folder's name, or a file's name after its folder's. Released weights keep their word.
        """
        if self.is_released:
            return self.source
        path = Path(os.path.abspath(self.source))  # noqa: PTH100 (a link keeps its own name)
        part_count = parent_count + (2 if path.is_file() else 1)
        return "/".join(path.parts[-part_count:])


class CheckpointSet:
    """All the checkpoints of an evaluation, and a record of which of them were used."""

    def __init__(self, weights: Sequence[str | Path]) -> None:
        # Two spellings of one path count once, unless their labels differ.
        distinct: dict[tuple[str | Path, str], Checkpoint] = {}
        for text in weights:
            checkpoint = parse_checkpoint(os.fspath(text))
            source = checkpoint.source
            location = source if checkpoint.is_released else Path(source).resolve()
            distinct[location, checkpoint.label] = checkpoint
        self._checkpoints = list(distinct.values())
        self._runs = [checkpoint for checkpoint in self._checkpoints if checkpoint.card]
        self._used_sources: set[str] = set()

    def default_methods(self) -> list[str]:
        """Return the names of the runs' methods, which are scored if the user names no method."""
        if not self._runs:
            raise MsccError(
                "there is no method to score. Name a method with --method, or a run with --weights."
            )
        return list(dict.fromkeys(load_model(None, run.source).name for run in self._runs))

    def default_cameras(self, store: Store) -> list[str]:
        """Return the store's cameras that some run is for, or all of them if there are none."""
        cameras_with_runs = [
            camera
            for camera in store.cameras
            if any(run.is_for_camera(store, camera) for run in self._runs)
        ]
        return cameras_with_runs or list(store.cameras)

    def labels(self) -> set[str]:
        """Return the labels that the user gave as `LABEL=SOURCE`."""
        return {checkpoint.label for checkpoint in self._checkpoints if checkpoint.label}

    def mark_used(self, checkpoint: Checkpoint) -> None:
        """Record that a model was loaded from the checkpoint."""
        self._used_sources.add(checkpoint.source)

    def unused_names(self) -> list[str]:
        """Return the short names of the checkpoints that no model was loaded from."""
        return [
            checkpoint.short_name()
            for checkpoint in self._checkpoints
            if checkpoint.source not in self._used_sources
        ]

    def choose(
        self, method_name: str, camera: str, store: Store, misaligned: bool
    ) -> list[Checkpoint]:
        """Choose the checkpoints with which to score a method on one of the store's cameras.

        Returns
        -------
        list[Checkpoint]
            The checkpoints of the most suitable kind that the user gave. After them comes every
            other labelled checkpoint that may fit, since a label asks for a row of results. That
            includes a labelled run of another camera.

        Raises
        ------
        MsccError
            If the user gave no checkpoint at all.
        """
        method = find_method(method_name)
        run_methods = (method_name, method.trained_as)
        runs = [run for run in self._runs if run.card and run.card.method in run_methods]
        camera_runs = [run for run in runs if run.is_for_camera(store, camera)]
        runs_of_same_alignment = [
            run for run in camera_runs if run.card and run.card.misaligned == misaligned
        ]
        released = [checkpoint for checkpoint in self._checkpoints if checkpoint.is_released]
        were_released = has_released_weights(method.released, released_camera(store, camera))
        usable_released = released if were_released else []
        plain_files = [checkpoint for checkpoint in self._checkpoints if checkpoint.is_plain_file]

        kinds_by_preference = (
            runs_of_same_alignment,
            camera_runs,
            usable_released[:1],
            _runs_of_first_camera(runs),
            plain_files,
            # The last two kinds do not fit. Loading them gives the user an error that says why.
            released,
            self._runs,
        )
        best = next((kind for kind in kinds_by_preference if kind), None)
        if best is None:
            raise missing_weights_error(method_name, method)
        also_labelled = [
            checkpoint
            for checkpoint in camera_runs + usable_released + plain_files
            if checkpoint.label and checkpoint not in best
        ]
        chosen = best + also_labelled
        # One label may name a run for each camera. A label without a run for this camera is scored
        # by its first run.
        for run in runs:
            if run.label and all(run.label != checkpoint.label for checkpoint in chosen):
                chosen.append(run)
        return chosen


def parse_checkpoint(text: str) -> Checkpoint:
    """Parse `SOURCE` or `LABEL=SOURCE`, and read the card of the source if it has one."""
    label, _, source = text.partition("=")
    if not source or Path(text).exists():  # A path may itself contain "=".
        label = ""
        source = text
    run_file = None if source in (RELEASED, RELEASED_ALIGNED) else find_run_weights(source)
    return Checkpoint(source, label, read_card(run_file) if run_file else None)


def count_distinguishing_parents(checkpoints: Sequence[Checkpoint]) -> int:
    """Return the least `parent_count` that makes all short names differ, or 0 if none does."""
    for parent_count in range(_MAX_PARENT_FOLDERS + 1):
        names = {checkpoint.short_name(parent_count) for checkpoint in checkpoints}
        if len(names) == len(checkpoints):
            return parent_count
    return 0


def _runs_of_first_camera(runs: list[Checkpoint]) -> list[Checkpoint]:
    """Return the runs that were trained for the same camera as the first run."""
    cameras = [run.card.camera for run in runs if run.card]
    return [run for run, camera in zip(runs, cameras, strict=True) if camera == cameras[0]]

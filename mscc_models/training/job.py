"""The work of `mscc-train`: train a method into a run folder, or resume the run that is there."""

import logging
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import mscc_data
from mscc_data import MsccError, Store
from mscc_data.runtime.progress import log
from mscc_data.runtime.unused_options import warn_of_unused_options
from mscc_models.devices import choose_device
from mscc_models.methods.method import Method, resolve
from mscc_models.methods.registry import METHODS, find_method
from mscc_models.methods.settings import resolve_settings
from mscc_models.training.batches import RunBatches
from mscc_models.training.loop import Trainer
from mscc_models.training.process_group import join_process_group
from mscc_models.training.records import build_card, describe_run
from mscc_models.training.run_folder import RunFolder
from mscc_models.training.start import prepare_start
from mscc_models.weights import BEST


def train(
    store: str | os.PathLike[str] | None,
    method: str,
    output: str | Path,
    *,
    camera: str | None = None,
    device: str | None = None,
    workers: int | None = None,
    checkpoint_seconds: float = 30.0,
    assume_same_code: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Train a method into a run folder, or resume the run that is in the folder.

    A call with more `epochs` or `minutes` than the saved run makes that run longer.

    Parameters
    ----------
    store
        The path or URL of a store that has been split. It may be None for a method that makes
        its own samples from spectral curves.
    method
        A name from `mscc-train --help`, or your own method as `package.module:name`.
    output
        The run's folder.
    camera
        The camera to train for. It is needed if the store has several cameras, unless the
        method serves any camera.
    device
        A torch device, such as `cpu` or `cuda:1`. The default is a GPU, if there is one.
    workers
        The number of processes that load samples. The default is 0 on a CPU, and up to 8 on a GPU.
    checkpoint_seconds
        The time between two saves of the state to resume from, in seconds.
    assume_same_code
        Whether to continue a run of your own method although its source files or the numbers that
        it holds have changed. Use it after an edit that does not affect what the method computes.
    **options
        The other options of `mscc-train`, with underscores. None stands for the default, and a
        method may have defaults of its own.

        - `epochs`: the length of the schedule (300).
        - `minutes`: a time limit that the schedule is fitted into. It changes other defaults.
        - `patience`: stop after so many epochs without a better validation loss; 0 never stops (5).
        - `batch_size`: the samples in a step, over all processes (16).
        - `learning_rate`: the highest learning rate (4e-4).
        - `loss`: `delta-e76` (the default) or `released`, for a method that outputs XYZ.
        - `crop`: train on random squares with this side in pixels; 0 takes whole images (0).
        - `val_samples`: validate on so many samples (all).
        - `misaligned`: whether to train on the misaligned MS images (False).
        - `init`: the weights to start from: `released`, a run's folder or a file.
        - `spectral_only`: with `init`, whether to train only the spectral encoder (False).
        - `backbone`: a file with a pretrained feature extractor, for a method that has one.
        - `seed`: decides the initial weights, the order of the samples and the crops (0).
        - `ms_sensor`: the MS sensor's name or file, for a method that serves any camera.
        - `builtin`: for such a method, whether to use only spectra that need no download (False).

    Returns
    -------
    dict
        A summary: the paths `run` and `weights`; the names `method`, `camera`, `ms_sensor` and
        `recipe`; the `epochs`, `steps` and `seconds` of the whole run; the last `train_loss`; and
        `best_val_loss`, which is None without validation.

    Raises
    ------
    MsccError
        If an argument is wrong, the method has nothing to learn, `output` holds anything but this
        run, another process is training the run, or the loss stops being finite.
    """
    name = find_method(method).trained_as or method
    definition = find_method(name)
    opened_store = _open_store(store, name, definition)
    torch_device = choose_device(device)
    if definition.objective is None:
        raise MsccError(
            f"{name} has nothing to learn, so it needs no training. Score it directly with "
            "mscc-eval."
        )
    options = {
        key: os.fspath(value) if isinstance(value, os.PathLike) else value
        for key, value in options.items()
    }
    options |= {"method": name, "camera": _choose_camera(opened_store, camera, definition)}
    longer_side = max(opened_store.size) if opened_store else 0
    with ExitStack() as stack:
        group = stack.enter_context(join_process_group(torch_device))
        if not group.is_rank_zero:
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.ERROR)
        settings = resolve_settings(options, definition, longer_side, torch_device.type == "cpu")
        start = prepare_start(definition, settings, opened_store)
        objective = resolve(definition.objective)(start.model, opened_store, settings).train()
        batches = RunBatches(objective, group, workers)
        if name in METHODS:  # A user's objective may read any setting.
            _warn_of_unused_options(options, definition, batches)
        description = describe_run(objective, start)
        # Only rank 0 compares a user's method, since the method may hold its process's rank.
        folder = RunFolder(Path(output), assume_same_code or not group.is_rank_zero)
        folder.check(description)
        if group.is_rank_zero:
            stack.enter_context(folder.claim(description))
        card = build_card(objective, start, description)
        state = Trainer(objective, batches, card, folder, group).run(checkpoint_seconds)
    return {
        "run": str(output),
        "weights": str(Path(output, BEST)),
        "method": name,
        "camera": card.camera or "any",
        "ms_sensor": card.ms_sensor,
        "recipe": opened_store.recipe.name if opened_store else None,
        "epochs": state.epoch,
        "steps": state.step,
        "seconds": round(state.seconds, 1),
        "train_loss": state.log[-1].train_loss,
        "best_val_loss": state.best_loss,
    }


def _warn_of_unused_options(options: dict[str, Any], method: Method, batches: RunBatches) -> None:
    """Warn of the given options that cannot change what a built-in method learns."""

    def given(*keys: str) -> dict[str, Any]:
        return {f"--{key.replace('_', '-')}": options.get(key) for key in keys}

    name = options["method"]
    if batches.train_set is None:
        unused = given("crop", "loss", "misaligned", "val_samples")
        warn_of_unused_options(unused, "the run has no store")
    elif batches.are_drawn_by_method:
        warn_of_unused_options(given("crop", "loss"), f"{name} has its own samples and loss")
    elif method.output == "illuminant":
        warn_of_unused_options(given("loss"), f"{name} learns by the illuminant's angular error")


def _open_store(location: str | os.PathLike[str] | None, name: str, method: Method) -> Store | None:
    """Open a finished store, or return None if none is given and the method needs none."""
    if location is None:
        if not method.uses_curves:
            raise MsccError(
                f"{name} needs a store to train on. Give one, as in `mscc-train STORE --method "
                f"{name} -o RUN`."
            )
        return None
    store = mscc_data.open(location)
    store.require_finished()
    return store


def _choose_camera(store: Store | None, camera: str | None, method: Method) -> str:
    """Return the camera to train for or, if the method serves any camera, to validate with."""
    if store is None:
        if camera:
            log.info("The run will serve any camera, so --camera has no effect here.")
        return ""
    if method.uses_curves and store.cameras:
        camera = camera or store.cameras[0]
    return store.credit(camera).name

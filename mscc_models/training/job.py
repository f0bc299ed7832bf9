"""Train a method."""

import logging
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import mscc_data
from mscc_data import MsccError, Store
from mscc_data.runtime.progress import log
from mscc_models.devices import choose_device
from mscc_models.methods.method import Method, resolve
from mscc_models.methods.registry import find_method
from mscc_models.methods.settings import settle
from mscc_models.training.feed import Feed
from mscc_models.training.loop import Trainer
from mscc_models.training.process_group import join_process_group
from mscc_models.training.records import card_of, describe
from mscc_models.training.run_folder import RunFolder
from mscc_models.training.start import starting_model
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
    **options: Any,
) -> dict[str, Any]:
    """Train into the run folder `output`, or resume it, and give a summary.

    `options` are those of `mscc-train`, with underscores: `minutes=10`, `crop=128`, and so on.
    `store` may be None for a method that makes its own samples from curves.
    """
    kind = find_method(method := find_method(method).trained_as or method)
    opened, chosen = _opened(store, method, kind), choose_device(device)
    if kind.objective is None:
        raise MsccError(f"{method} has nothing to learn. Score it with mscc-eval as it is.")
    options = {key: os.fspath(v) if isinstance(v, os.PathLike) else v for key, v in options.items()}
    options |= {"method": method, "camera": _camera(opened, camera, kind)}
    with ExitStack() as stack:
        group = stack.enter_context(join_process_group(chosen))
        if not group.is_rank_zero:
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.ERROR)
        settings = settle(options, kind, max(opened.size) if opened else 0, chosen.type == "cpu")
        start, folder = starting_model(kind, settings, opened), RunFolder(Path(output))
        objective = resolve(kind.objective)(start.model, opened, settings).train()
        feed = Feed(objective, group, workers)
        folder.check(description := describe(objective, start))
        if group.is_rank_zero:
            stack.enter_context(folder.claimed(description))
        card = card_of(objective, start, description)
        state = Trainer(objective, feed, card, folder, group).run(checkpoint_seconds)
    return {
        "run": str(output),
        "weights": str(Path(output, BEST)),
        "method": method,
        "camera": card.camera or "any",
        "ms_sensor": card.ms_sensor,
        "recipe": opened and opened.recipe.name,
        "epochs": state.epoch,
        "steps": state.step,
        "seconds": round(state.seconds, 1),
        "train_loss": state.log[-1].train_loss,
        "best_val_loss": state.best_loss,
    }


def _opened(store: str | os.PathLike[str] | None, name: str, method: Method) -> Store | None:
    if store is None:
        if not method.uses_curves:
            raise MsccError(f"{name} learns from a store. Give one: mscc-train STORE --method ...")
        return None
    (opened := mscc_data.open(store)).require_finished()
    return opened


def _camera(store: Store | None, camera: str | None, method: Method) -> str:
    """The one to train for or, if the weights serve any, to validate with."""
    if store is None:
        if camera:
            log.info("The run will serve any camera, so --camera has no effect here.")
        return ""
    if method.uses_curves and store.cameras:
        camera = camera or store.cameras[0]
    return store.credit(camera).name

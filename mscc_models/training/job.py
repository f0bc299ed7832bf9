"""Train a method on a store."""

import logging
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import torch

import mscc_data
from mscc_data import MsccError, Store
from mscc_data.catalogue.weights import released_camera
from mscc_data.numerics.seeding import keyed_number
from mscc_data.runtime.progress import log, warn_of
from mscc_models.data.dataset import scenes_of
from mscc_models.data.provenance import data_fingerprints, light_sketches, sizes_of
from mscc_models.data.selection import seen_rows
from mscc_models.devices import choose_device
from mscc_models.loading import load_model
from mscc_models.methods.method import Method, resolve
from mscc_models.methods.model import Model
from mscc_models.methods.registry import find_method
from mscc_models.methods.settings import Settings, settle
from mscc_models.released import read_state_dict
from mscc_models.training.description import Description, Identity
from mscc_models.training.feed import Feed
from mscc_models.training.loop import Trainer
from mscc_models.training.run_folder import RunFolder
from mscc_models.training.team import joined
from mscc_models.weights import BEST, Card, load_state, tensors_fingerprint

_MATRICES = ("ill_cct", "cct_base", "cct_2500K", "cct_6500K")


def train(
    store: str | os.PathLike[str],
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
    """
    opened, kind, chosen = mscc_data.open(store), find_method(method), choose_device(device)
    opened.require_finished()
    if kind.objective is None:
        raise MsccError(f"{method} has nothing to learn. Score it with mscc-eval as it is.")
    options = {key: os.fspath(v) if isinstance(v, os.PathLike) else v for key, v in options.items()}
    options |= {"method": method, "camera": opened.credit(camera).name}
    with ExitStack() as stack:
        team = stack.enter_context(joined(chosen))
        if not team.leads:
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.ERROR)
        settings = settle(options, kind, max(opened.size), on_cpu=chosen.type == "cpu")
        torch.manual_seed(settings.seed)
        model, of_start = _starting_model(kind, settings, opened)
        identity, folder = _identity(opened, settings), RunFolder(Path(output))
        of_data = data_fingerprints(
            opened, settings.camera, settings.misaligned, identity.train, identity.val
        )
        description = Description(settings, identity, of_data | of_start)
        folder.check(description)
        objective = resolve(kind.objective)(model, opened, settings).train()
        feed = Feed(objective, team, workers)
        if team.leads:
            stack.enter_context(folder.claimed(description))
        trainer = Trainer(objective, feed, _card(model, description, opened), folder, team)
        state = trainer.run(checkpoint_seconds)
    return {
        "run": str(output),
        "weights": str(Path(output, BEST)),
        "method": method,
        "camera": settings.camera,
        "recipe": opened.recipe.name,
        "epochs": state.epoch,
        "steps": state.step,
        "seconds": round(state.seconds, 1),
        "train_loss": state.log[-1].train_loss,
        "best_val_loss": state.best_loss,
    }


def _identity(store: Store, settings: Settings) -> Identity:
    train, val = scenes_of(store, "train"), scenes_of(store, "val")
    whites = store.calibration(settings.camera).illuminant_rgb.round(6).tolist()
    contents = [[store.scene_record(scene).content for scene in split] for split in (train, val)]
    # Only what differs from the default, so that a later recipe key does not orphan a run.
    described = repr((contents, whites, store.ms_sensor, store.recipe.differences()))
    checksum = f"{keyed_number(described) % 2**128:032x}"
    name = Path(store.location).name
    return Identity(name, store.digest, store.recipe.name, checksum, train, val)


def _starting_model(
    method: Method, settings: Settings, store: Store
) -> tuple[Model, dict[str, str]]:
    """The model, and the fingerprints of the code and the weights that it starts from."""
    name, channels = settings.method, store.ms_shape[0]
    fingerprints = {"method": method.code} if method.code else {}
    if settings.init:
        camera = released_camera(store, settings.camera)
        model = load_model(name, settings.init, camera, ms_channels=channels)
        fingerprints["init"] = tensors_fingerprint(model.module.state_dict())
        warn_of(model.mismatches_with(store, settings.camera))
        expected = _built_with(model, store)
        for key, value in _arguments(method, settings, store).items():
            if key != "reference_pixels" and expected.get(key, value) != value:
                raise MsccError(
                    f"{settings.init} was trained with {key} = {expected[key]}, and "
                    f"{store.location} has {value}. Train without --init."
                )
    else:
        model = Model(name, method, method.build(**_arguments(method, settings, store)))
        untrained = f"{name} starts from random weights"
        if method.starts_from:
            log.warning("%s; --init gives it a run of %s.", untrained, method.starts_from)
        if method.backbone and not settings.backbone:
            log.warning(
                "%s, and the paper's from ImageNet's. --backbone takes %s.",
                untrained,
                method.backbone,
            )
    if settings.backbone:
        fingerprints["backbone"] = _load_backbone(model, Path(settings.backbone))
    if settings.spectral_only:
        _freeze_all_but_spectral_encoder(model, settings)
    return model, fingerprints


def _built_with(model: Model, store: Store) -> dict[str, int | None]:
    if model.card and model.card.arguments:
        return model.card.arguments
    stated = model.method.arguments_of(model.module.state_dict())
    return model.method.accepted(ms_channels=store.ms_shape[0], **stated)


def _arguments(method: Method, settings: Settings, store: Store) -> dict[str, int | None]:
    return method.accepted(
        ms_channels=store.ms_shape[0],
        illuminants=len(seen_rows(store)),
        reference_pixels=store.size[0] * store.size[1] if settings.crop else None,
    )


def _load_backbone(model: Model, path: Path) -> str:
    if not model.method.backbone:
        raise MsccError(f"{model.name} has no backbone. Leave out --backbone.")
    module: Any = model.module
    state = module.with_backbone(given := read_state_dict(path))
    load_state(module, state, path, f"{model.name}, which takes {model.method.backbone}")
    return tensors_fingerprint(given)


def _freeze_all_but_spectral_encoder(model: Model, settings: Settings) -> None:
    if not settings.init:
        raise MsccError(
            "--spectral-only tunes trained weights. Add --init RUN, or --init released."
        )
    for name, parameter in model.module.named_parameters():
        parameter.requires_grad_("spectral_encoder" in name.split("."))
    if not any(parameter.requires_grad for parameter in model.module.parameters()):
        raise MsccError(f"{model.name} has no `spectral_encoder`. Leave out --spectral-only.")


def _card(model: Model, description: Description, store: Store) -> Card:
    settings, data = description.settings, description.data
    earlier, calibration = model.card, store.calibration(settings.camera)
    seen = {mark for scene in (*data.train, *data.val) for mark in store.marks(scene)}
    lights = light_sketches(store, seen_rows(store))
    arguments = (
        _built_with(model, store) if settings.init else _arguments(model.method, settings, store)
    )
    return Card(
        method=settings.method,
        arguments=arguments,
        camera=settings.camera,
        ms_sensor=store.ms_sensor,
        ms_channels=store.ms_shape[0],
        rgb_bits=store.recipe.rgb_bits,
        ms_bits=store.recipe.ms_bits,
        xyz_bits=store.recipe.xyz_bits,
        recipe=store.recipe.name,
        misaligned=settings.misaligned,
        digest=store.digest,
        seen=tuple(sorted(seen.union(earlier.seen if earlier else ()))),
        starts_from_released=bool(earlier and earlier.starts_from_released),
        fingerprints=description.fingerprints,
        illuminants=store.illuminant_set,
        lights_seen=tuple(dict.fromkeys((*lights, *(earlier.lights_seen if earlier else ())))),
        sizes=sizes_of(store),
        knows_spectra=store.illuminant_spectra is not None,
        matrices={name: getattr(calibration, name).tolist() for name in _MATRICES},
    )

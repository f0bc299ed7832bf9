"""The model that a run starts from."""

from pathlib import Path
from typing import Any, NamedTuple

import torch

from mscc_data import MsccError, Store
from mscc_data.catalogue.weights import released_camera
from mscc_data.runtime.progress import log, warn_of
from mscc_models.data.selection import seen_rows
from mscc_models.loading import load_model
from mscc_models.methods.method import Method
from mscc_models.methods.model import Model
from mscc_models.methods.rig import trained_rig
from mscc_models.methods.settings import Settings
from mscc_models.released import read_state_dict
from mscc_models.weights import load_state, tensors_fingerprint


class Start(NamedTuple):
    """A model, what it was built with, and the fingerprints of its code and first weights."""

    model: Model
    arguments: dict[str, int | None]
    fingerprints: dict[str, str]


def starting_model(method: Method, settings: Settings, store: Store | None) -> Start:
    """A new model, or that of `--init`; on the run's curves, if it computes with them."""
    rig = trained_rig(settings, store) if method.uses_curves else None
    channels = rig.ms_channels if rig else store.ms_shape[0] if store else 0
    torch.manual_seed(settings.seed)
    arguments = method.accepted(
        ms_channels=channels,
        illuminants=len(seen_rows(store)) if store else None,
        reference_pixels=store.size[0] * store.size[1] if store and settings.crop else None,
    )
    fingerprints = {"method": method.code} if method.code else {}
    if settings.init:
        camera = released_camera(store, settings.camera) if store else None
        model = load_model(settings.method, settings.init, camera, ms_channels=channels)
        fingerprints["init"] = tensors_fingerprint(model.module.state_dict())
        if store:
            warn_of(model.mismatches_with(store, settings.camera))
        arguments = _built_alike(model, arguments, settings.init, store)
    else:
        model = Model(settings.method, method, method.build(**arguments))
        _warn_of_random_weights(method, settings)
    if settings.backbone:
        fingerprints["backbone"] = _load_backbone(model, Path(settings.backbone))
    if settings.spectral_only:
        _freeze_all_but_spectral_encoder(model, settings)
    return Start(model.on(rig) if rig else model, arguments, fingerprints)


def _built_alike(
    model: Model, asked: dict[str, int | None], init: str, store: Store | None
) -> dict[str, int | None]:
    """What a loaded model was built with, which must suit the data."""
    if not (own := model.card.arguments if model.card else {}):
        stated = model.method.arguments_of(model.module.state_dict())
        own = model.method.accepted(ms_channels=asked.get("ms_channels"), **stated)
    for key, value in asked.items():
        if key != "reference_pixels" and own.get(key, value) != value:
            raise MsccError(
                f"{init} was trained with {key} = {own[key]}, and "
                f"{store.location if store else 'this run'} has {value}. Train without --init."
            )
    return own


def _warn_of_random_weights(method: Method, settings: Settings) -> None:
    untrained = f"{settings.method} starts from random weights"
    if method.starts_from:
        log.warning("%s; --init gives it a run of %s.", untrained, method.starts_from)
    if method.backbone and not settings.backbone:
        log.warning(
            "%s, and the paper's from ImageNet's. --backbone takes %s.", untrained, method.backbone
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

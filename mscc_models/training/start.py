"""The model that a run starts from: a new model, or the model of `--init`."""

from pathlib import Path
from typing import Any, NamedTuple

import torch

from mscc_data import MsccError, Store
from mscc_data.catalogue.weights import released_camera
from mscc_data.runtime.progress import log, log_warnings
from mscc_models.data.selection import training_illuminant_rows
from mscc_models.loading import load_model
from mscc_models.methods.method import Method
from mscc_models.methods.model import Model
from mscc_models.methods.registry import METHODS
from mscc_models.methods.rig import rig_for_training
from mscc_models.methods.settings import Settings
from mscc_models.released import read_state_dict
from mscc_models.training.method_values import value_fingerprints
from mscc_models.weights import load_state, tensors_fingerprint


class Start(NamedTuple):
    """The starting point of a run."""

    model: Model
    arguments: dict[str, int | None]
    """The arguments that the model's network was built with, such as `ms_channels`."""
    fingerprints: dict[str, str]
    """The fingerprints of a user's method, and of the weights of `--init` and `--backbone`."""


def prepare_start(method: Method, settings: Settings, store: Store | None) -> Start:
    """Build or load the model that a run starts from. This seeds torch with the run's seed."""
    # A rig holds the spectral curves of the camera and the MS sensor.
    rig = rig_for_training(settings, store) if method.uses_curves else None
    ms_channels = 0
    if rig:
        ms_channels = rig.ms_channels
    elif store:
        ms_channels = store.ms_shape[0]
    torch.manual_seed(settings.seed)
    arguments = method.accepted(
        ms_channels=ms_channels,
        illuminants=len(training_illuminant_rows(store)) if store else None,
        reference_pixels=store.size[0] * store.size[1] if store and settings.crop else None,
    )
    fingerprints = {"method": method.code} if method.code else {}
    if settings.init:
        camera = released_camera(store, settings.camera) if store else None
        model = load_model(settings.method, settings.init, camera, ms_channels=ms_channels)
        fingerprints["init"] = tensors_fingerprint(model.module.state_dict())
        if store:
            log_warnings(model.mismatches_with(store, settings.camera))
        arguments = _check_loaded_arguments(model, arguments, settings.init, store)
    else:
        model = Model(settings.method, method, method.build(**arguments))
        _warn_of_random_weights(method, settings)
    if settings.method not in METHODS:
        fingerprints |= value_fingerprints(settings.method, method, arguments)
    if settings.backbone:
        fingerprints["backbone"] = _load_backbone(model, Path(settings.backbone))
    if settings.spectral_only:
        _freeze_all_but_spectral_encoder(model, settings)
    return Start(model.with_rig(rig) if rig else model, arguments, fingerprints)


def _check_loaded_arguments(
    model: Model, required: dict[str, int | None], init: str, store: Store | None
) -> dict[str, int | None]:
    """Return the arguments that a loaded model was built with, if they suit the run's data."""
    loaded = model.card.arguments if model.card else {}
    if not loaded:  # The weights record no arguments, so their shapes have to tell.
        inferred = model.method.arguments_of(model.module.state_dict())
        loaded = model.method.accepted(ms_channels=required.get("ms_channels"), **inferred)
    for key, value in required.items():
        # Weights keep the `reference_pixels` that they were trained with, on images of any size.
        if key != "reference_pixels" and loaded.get(key, value) != value:
            raise MsccError(
                f"{init} was trained with {key} = {loaded[key]}, but "
                f"{store.location if store else 'this run'} needs {key} = {value}. Give other "
                "weights, or train without --init."
            )
    return loaded


def _warn_of_random_weights(method: Method, settings: Settings) -> None:
    """Warn if a method that should start from trained weights starts from random weights."""
    untrained = f"{settings.method} starts from random weights"
    if method.starts_from:
        log.warning(
            "%s. To start from trained weights, add --init with a run of %s.",
            untrained,
            method.starts_from,
        )
    if method.backbone and not settings.backbone:
        log.warning(
            "%s, but in the paper it starts from ImageNet weights. To do the same, add "
            "--backbone with %s.",
            untrained,
            method.backbone,
        )


def _load_backbone(model: Model, path: Path) -> str:
    """Load a pretrained feature extractor into a model, and return its weights' fingerprint."""
    if not model.method.backbone:
        raise MsccError(
            f"{model.name} has no backbone (a pretrained feature extractor). Leave out --backbone."
        )
    module: Any = model.module
    backbone_state = read_state_dict(path)
    state = module.with_backbone(backbone_state)
    load_state(module, state, path, f"{model.name}, which takes {model.method.backbone}")
    return tensors_fingerprint(backbone_state)


def _freeze_all_but_spectral_encoder(model: Model, settings: Settings) -> None:
    """Leave only the parameters of a submodule called `spectral_encoder` trainable."""
    if not settings.init:
        raise MsccError(
            "--spectral-only needs trained weights to start from. Add --init RUN, or --init "
            "released."
        )
    for name, parameter in model.module.named_parameters():
        parameter.requires_grad_("spectral_encoder" in name.split("."))
    if not any(parameter.requires_grad for parameter in model.module.parameters()):
        raise MsccError(f"{model.name} has no `spectral_encoder`. Leave out --spectral-only.")

"""Loading the models to score for a camera, each with the label of its row in the results."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from torch import nn

from mscc_data import MsccError, Store
from mscc_data.catalogue.weights import released_camera
from mscc_data.runtime.text import format_names
from mscc_models.evaluation.checkpoints import (
    Checkpoint,
    CheckpointSet,
    count_distinguishing_parents,
)
from mscc_models.loading import RELEASED, as_model, load_model
from mscc_models.methods.model import Model
from mscc_models.methods.registry import find_method
from mscc_models.methods.rig import rig_of
from mscc_models.weights import Card

_MAX_LISTED_LABELS = 20


@dataclass(frozen=True)
class LabelledModel:
    """A model to score on one camera, with the names under which it is reported.

    Attributes
    ----------
    model
        The method with its weights.
    camera
        The name of the camera.
    method_name
        The method's name in the registry, or `package.module:name` for a user's method.
    weights_name
        A short name of the checkpoint, never a whole path. It is `in memory` for a user's module
        object, and empty for a method that has nothing to learn.
    label
        The name of the model's row in the tables. No two models of a camera share a label.
    """

    model: Model
    camera: str
    method_name: str
    weights_name: str
    label: str


def load_labelled_models(
    methods: Mapping[str, nn.Module | None],
    checkpoints: CheckpointSet,
    store: Store,
    camera: str,
    misaligned: bool,
    exposure: float,
) -> list[LabelledModel]:
    """Load each method with the checkpoints that suit one camera best.

    Parameters
    ----------
    methods
        The methods by name. The value is a module that is already in memory, or None for a method
        that is to be looked up by its name.
    checkpoints
        The user's checkpoints. Those that are loaded are marked as used.
    store, camera
        The store to score on, and the name of one of its cameras.
    misaligned
        Whether the misaligned MS images will be scored.
    exposure
        The factor by which the input images will be multiplied.

    Returns
    -------
    list[LabelledModel]
        At least one model for each method, and several if several checkpoints suit it equally.

    Raises
    ------
    MsccError
        If a method cannot be scored on a store, has no checkpoint that fits, or would share its
        label with another.
    """
    models = []
    for name, module in methods.items():
        if module is not None:
            models.append(LabelledModel(as_model(module), camera, name, "in memory", name))
            continue
        method = find_method(name)
        if "shot_rgb" in method.inputs:
            raise MsccError(
                f"{name} takes a raw file's white balance, which a store does not have. Use this "
                "method with mscc-predict."
            )
        if method.objective is None:  # The method learns nothing, and so needs no checkpoint.
            model = load_model(name, None, ms_channels=store.ms_shape[0])
            models.append(LabelledModel(model, camera, name, "", name))
        else:
            models += _load_trained_models(name, checkpoints, store, camera, misaligned)

    for label, count in Counter(labelled.label for labelled in models).items():
        if count > 1:
            raise MsccError(
                f'{count} results for {camera} would be called "{label}". Give them different '
                "labels, as in --weights LABEL=WEIGHTS."
            )
    return [_prepare_for_scoring(labelled, store, exposure) for labelled in models]


def find_baseline(against: str, models: Sequence[LabelledModel]) -> LabelledModel:
    """Return the one model of a camera that `--against` names, by label, weights or method."""
    by_label = [labelled for labelled in models if labelled.label == against]
    by_weights = [labelled for labelled in models if labelled.weights_name == against]
    by_method = [labelled for labelled in models if labelled.method_name == against]
    for matches in (by_label, by_weights, by_method):
        if len(matches) == 1:
            return matches[0]
    choices = by_method or models
    labels = format_names([f'"{labelled.label}"' for labelled in choices], _MAX_LISTED_LABELS)
    raise MsccError(f'--against "{against}" must match exactly one result. Give one of {labels}.')


def _load_trained_models(
    name: str, checkpoints: CheckpointSet, store: Store, camera: str, misaligned: bool
) -> list[LabelledModel]:
    """Load a method once for each of its chosen checkpoints, and label the models."""
    loaded = []
    errors = []
    for checkpoint in checkpoints.choose(name, camera, store, misaligned):
        try:
            model = _load_checkpoint(name, checkpoint, store, camera, misaligned)
        except MsccError as error:
            if not checkpoint.is_plain_file:
                raise
            errors.append(error)  # A file without a card may be meant for another method.
        else:
            loaded.append((checkpoint, model))
            checkpoints.mark_used(checkpoint)
    if not loaded:
        raise errors[0]

    unlabelled = [checkpoint for checkpoint, _ in loaded if not checkpoint.label]
    parent_count = count_distinguishing_parents(unlabelled)
    models = []
    for checkpoint, model in loaded:
        weights_name = checkpoint.short_name(parent_count)
        default_label = f"{name} ({weights_name})" if len(loaded) > 1 else name
        label = checkpoint.label or default_label
        models.append(LabelledModel(model, camera, name, weights_name, label))
    return models


def _load_checkpoint(
    name: str, checkpoint: Checkpoint, store: Store, camera: str, misaligned: bool
) -> Model:
    """Load a method with one checkpoint, and check that it takes the store's MS channels."""
    source = RELEASED if checkpoint.is_released else checkpoint.source
    # The authors tuned a second set of weights on misaligned images. `released-aligned` avoids it.
    wants_tuned_weights = misaligned and checkpoint.source == RELEASED
    ms_channels = store.ms_shape[0]
    authors_camera = released_camera(store, camera)
    model = load_model(name, source, authors_camera, wants_tuned_weights, ms_channels)
    if model.card and "ms" in model.method.inputs and model.card.ms_channels != ms_channels:
        raise _channel_count_error(checkpoint.source, name, model.card, store)
    return model


def _prepare_for_scoring(labelled: LabelledModel, store: Store, exposure: float) -> LabelledModel:
    """Name the model by its label for messages, and give it the store's curves if it uses them."""
    model = replace(labelled.model, name=labelled.label)
    if model.method.uses_curves:
        rig = rig_of(store, labelled.camera, exposure)
        if model.card and model.card.ms_channels != rig.ms_channels:
            raise _channel_count_error(labelled.label, labelled.method_name, model.card, store)
        model = model.with_rig(rig)
    return replace(labelled, model=model)


def _channel_count_error(weights: str, method_name: str, card: Card, store: Store) -> MsccError:
    """Return the error for weights that take another number of MS channels than the store has."""
    return MsccError(
        f"the weights {weights} take {card.ms_channels} MS channels, and {store.location} has "
        f"{store.ms_shape[0]}. Train {method_name} on this store."
    )

"""Which weights each method gets for each camera."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from torch import nn

from mscc_data import MsccError, Store
from mscc_data.catalogue.weights import has_released_weights, released_camera
from mscc_data.runtime.text import some_of
from mscc_models.loading import RELEASED, as_model, lack_of_weights, load_model, own_weights
from mscc_models.methods.model import Model
from mscc_models.methods.registry import find_method
from mscc_models.methods.rig import rig_of
from mscc_models.weights import Card, read_card

RELEASED_ALIGNED = "released-aligned"
"""The authors' aligned weights, even on misaligned data."""

Methods = Mapping[str, nn.Module | None]
"""By name: a module that is in memory, or None for one that the name stands for."""


@dataclass(frozen=True)
class Entrant:
    """A model for one camera. `weights` names them without a path, and `label` names the row."""

    model: Model
    camera: str
    method: str
    weights: str
    label: str


class _Given(NamedTuple):
    source: str
    label: str
    card: Card | None = None

    @property
    def is_released(self) -> bool:
        return self.source in (RELEASED, RELEASED_ALIGNED)


class Offer:
    """The weights that a user gave, each perhaps as `LABEL=WEIGHTS`."""

    def __init__(self, weights: Sequence[str | Path]) -> None:
        places = {}
        for given in (_parsed(os.fspath(text)) for text in weights):
            place = given.source if given.is_released else Path(given.source).resolve()
            places[place, given.label] = given
        self._given = list(places.values())
        self._runs = [given for given in self._given if given.card]
        self._used: set[str] = set()

    def default_methods(self) -> list[str]:
        """Those of the runs."""
        if not self._runs:
            raise MsccError("name a method with --method, or a run with --weights.")
        return list(dict.fromkeys(load_model(None, run.source).name for run in self._runs))

    def default_cameras(self, store: Store) -> list[str]:
        """The store's cameras that the runs belong to; failing those, all."""
        owned = (c for c in store.cameras if any(_is_of(run, store, c) for run in self._runs))
        return list(owned) or list(store.cameras)

    def labels(self) -> set[str]:
        """The names that the user gave to weights."""
        return {given.label for given in self._given} - {""}

    def unused(self) -> list[str]:
        """The weights that no entrant has taken."""
        return [_tail(given, 0) for given in self._given if given.source not in self._used]

    def entrants(
        self, methods: Methods, camera: str, store: Store, misaligned: bool, exposure: float
    ) -> list[Entrant]:
        """Each method with the weights that suit a camera best: several, if they suit alike."""
        found = []
        for name, module in methods.items():
            if module is not None:
                found.append(Entrant(as_model(module), camera, name, "in memory", name))
            elif "shot_rgb" in find_method(name).inputs:
                raise MsccError(
                    f"{name} takes a raw file's white balance, which a store does not have. Use it "
                    "with mscc-predict."
                )
            elif find_method(name).objective is None:
                model = load_model(name, None, ms_channels=store.ms_shape[0])
                found.append(Entrant(model, camera, name, "", name))
            else:
                found += self._trained(name, camera, store, misaligned)
        for label, count in Counter(entrant.label for entrant in found).items():
            if count > 1:
                raise MsccError(
                    f'{count} results for {camera} would be called "{label}". Rename one.'
                )
        return [replace(e, model=_for_scoring(e, store, exposure)) for e in found]

    def _trained(self, name: str, camera: str, store: Store, misaligned: bool) -> list[Entrant]:
        models, faults = {}, []
        for place, given in enumerate(chosen := self._choose(name, camera, store, misaligned)):
            try:
                models[place] = _loaded(name, given, camera, store, misaligned)
            except MsccError as fault:
                if given.card or given.is_released:
                    raise
                faults.append(fault)  # A file without a card may be another method's.
        if not models:
            raise faults[0]
        self._used |= {chosen[place].source for place in models}
        plain = [chosen[place] for place in models if not chosen[place].label]
        tails = (d for d in range(99) if len({_tail(given, d) for given in plain}) == len(plain))
        depth, entrants = next(tails, 0), []
        for place, model in models.items():
            weights = _tail(chosen[place], depth)
            label = chosen[place].label or (f"{name} ({weights})" if len(models) > 1 else name)
            entrants.append(Entrant(model, camera, name, weights, label))
        return entrants

    def _choose(self, name: str, camera: str, store: Store, misaligned: bool) -> list[_Given]:
        method = find_method(name)
        names = name, method.trained_as
        runs = [run for run in self._runs if run.card and run.card.method in names]
        own = [run for run in runs if _is_of(run, store, camera)]
        aligned_alike = [run for run in own if run.card and run.card.misaligned == misaligned]
        released = [given for given in self._given if given.is_released]
        is_released = has_released_weights(method.released, released_camera(store, camera))
        files = [given for given in self._given if not (given.card or given.is_released)]
        owners = [run.card and run.card.camera for run in runs]
        others = [run for run, owner in zip(runs, owners, strict=True) if owner == owners[0]]
        # The last two end in a message that says why they do not fit.
        ranks = (aligned_alike, own, released[:is_released], others, files, released, self._runs)
        if best := next(filter(None, ranks), None):
            named = [given for given in own + released * is_released + files if given.label]
            return best + [given for given in named if given not in best]
        raise lack_of_weights(name, method)


def find_rival(against: str, entrants: Sequence[Entrant]) -> Entrant:
    """The one among a camera's entrants that `--against` names."""
    for key in ("label", "weights", "method"):
        if len(found := [e for e in entrants if getattr(e, key) == against]) == 1:
            return found[0]
    labels = some_of([f'"{entrant.label}"' for entrant in found or entrants], 20)
    raise MsccError(f"--against {against} does not name one result. Give one of {labels}.")


def _parsed(text: str) -> _Given:
    label, _, source = text.partition("=")
    given = _Given(source, label) if source and not Path(text).exists() else _Given(text, "")
    file = None if given.is_released else own_weights(given.source)
    return given._replace(card=read_card(file)) if file else given


def _for_scoring(entrant: Entrant, store: Store, exposure: float) -> Model:
    model = replace(entrant.model, name=entrant.label)
    if not model.method.uses_curves:
        return model
    rig = rig_of(store, entrant.camera, exposure)
    if model.card and model.card.ms_channels != rig.ms_channels:
        raise _other_channels(entrant.label, entrant.method, model.card, store)
    return model.on(rig)


def _other_channels(weights: str, method: str, card: Card, store: Store) -> MsccError:
    return MsccError(
        f"the weights {weights} take {card.ms_channels} MS channels, and {store.location} has "
        f"{store.ms_shape[0]}. Train {method} on this store."
    )


def _is_of(run: _Given, store: Store, camera: str) -> bool:
    return run.card is not None and run.card.is_of("camera", camera, store.fingerprints(camera))


def _tail(given: _Given, depth: int) -> str:
    """A run's name or a file's with its folder's, after `depth` more folders."""
    path = Path(os.path.abspath(given.source))  # noqa: PTH100 (a link keeps its own name)
    return (
        given.source if given.is_released else "/".join(path.parts[-1 - path.is_file() - depth :])
    )


def _loaded(name: str, given: _Given, camera: str, store: Store, misaligned: bool) -> Model:
    source, channels = RELEASED if given.is_released else given.source, store.ms_shape[0]
    is_tuned = misaligned and given.source == RELEASED
    model = load_model(name, source, released_camera(store, camera), is_tuned, channels)
    if model.card and "ms" in model.method.inputs and model.card.ms_channels != channels:
        raise _other_channels(given.source, name, model.card, store)
    return model

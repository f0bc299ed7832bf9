"""Which weights each method gets for each camera, and what a reader of its scores should know."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mscc_data import MsccError, Store
from mscc_data.catalogue.weights import has_released_weights
from mscc_data.runtime.text import counted, some_of
from mscc_models.data.dataset import fingerprints
from mscc_models.loading import RELEASED, load_model, own_weights
from mscc_models.methods.model import Model
from mscc_models.methods.registry import find_method
from mscc_models.weights import read_card

RELEASED_ALIGNED = "released-aligned"
"""The authors' aligned weights, even on misaligned data."""


@dataclass(frozen=True)
class Entrant:
    """A model for one camera. `weights` names them without a path."""

    model: Model
    camera: str
    weights: str
    warnings: tuple[str, ...]


class Offer:
    """The weights that a user gave."""

    def __init__(self, weights: Sequence[str | Path]) -> None:
        self._released = next((str(w) for w in weights if w in (RELEASED, RELEASED_ALIGNED)), None)
        files = {w: own_weights(w) for w in weights if w not in (RELEASED, RELEASED_ALIGNED)}
        self._runs = {w: read_card(file) for w, file in files.items() if file}
        self._checkpoints = [w for w, file in files.items() if file is None]

    def default_methods(self) -> list[str]:
        """Those of the runs."""
        if not self._runs:
            raise MsccError("name a method with --method, or a run with --weights.")
        return list(dict.fromkeys(load_model(None, run).name for run in self._runs))

    def default_cameras(self, store: Store) -> list[str]:
        """The store's cameras that the runs belong to; failing those, all."""
        owners = {card.camera for card in self._runs.values()}
        return [camera for camera in store.cameras if camera in owners] or list(store.cameras)

    def entrant(
        self, name: str, camera: str, store: Store, scenes: Sequence[str], misaligned: bool
    ) -> Entrant:
        """A method with the weights that suit a camera best."""
        weights = self._choose(name, camera, misaligned)
        source = RELEASED if weights == RELEASED_ALIGNED else weights
        channels = store.ms_shape[0]
        model = load_model(name, source, camera, misaligned and weights == RELEASED, channels)
        if model.card and "ms" in model.method.inputs and model.card.ms_channels != channels:
            raise MsccError(
                f"the weights {weights} take {model.card.ms_channels} MS channels, and "
                f"{store.location} has {channels}. Train {name} on this store."
            )
        warnings = _warnings(model, camera, store, scenes, source == RELEASED)
        return Entrant(model, camera, _label(weights), warnings)

    def _choose(self, name: str, camera: str, misaligned: bool) -> str | Path | None:
        method = find_method(name)
        if method.objective is None:
            return None
        runs = [run for run, card in self._runs.items() if card.method == name]
        own = [run for run in runs if self._runs[run].camera == camera]
        own = [run for run in own if self._runs[run].misaligned == misaligned] or own
        if len(own) > 1 or (not own and len(self._checkpoints) > 1):
            named = some_of(list(map(str, own or self._checkpoints)))
            raise MsccError(
                f"{named} could each be the weights of {name}. Score them one at a time."
            )
        released = [self._released] if self._released else []
        fitting = released if has_released_weights(method.released, camera) else []
        # The last two end in a message that says why they do not fit.
        for weights in (*own, *fitting, *runs, *self._checkpoints, *released, *self._runs):
            return weights
        also = ", or --weights released" if method.released else ""
        raise MsccError(f"{name} needs weights. Add --weights RUN{also}.")


def _label(weights: str | Path | None) -> str:
    if weights is None or weights in (RELEASED, RELEASED_ALIGNED):
        return str(weights or "")
    path = Path(weights).absolute()
    return f"{path.parent.name}/{path.name}" if path.is_file() else path.name


def _warnings(
    model: Model, camera: str, store: Store, scenes: Sequence[str], released: bool
) -> tuple[str, ...]:
    if (card := model.card) is None:
        return ()
    found = model.mismatches(camera, store.ms_sensor, store.recipe.name)
    marks = set(card.seen)
    seen = {scene for scene in scenes if fingerprints(store, scene) & marks}
    if released and store.split_source == "paper":
        seen = set(scenes) & {*store.splits["train"], *store.splits["val"]}
    if seen:
        found.append(
            f"the weights of {model.name} had {counted(len(seen), 'scene')} of those scored in "
            f"their training or validation set ({some_of(sorted(seen), 3)}), so their scores are "
            "too good"
        )
    return tuple(found)

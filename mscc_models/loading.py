"""Finding a method's weights, and loading them."""

from dataclasses import replace
from pathlib import Path
from weakref import WeakKeyDictionary

from torch import Tensor, nn

from mscc_data.catalogue.entries import slug
from mscc_data.catalogue.weights import (
    PAPER_LIGHTS,
    PAPER_SIZES,
    paper_fingerprints,
    released_weights,
)
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import warn_of
from mscc_models.methods.method import Method
from mscc_models.methods.model import Model
from mscc_models.methods.own_code import code_fingerprint
from mscc_models.methods.registry import METHODS, described, find_method
from mscc_models.methods.rig import named_rig
from mscc_models.released import read_state_dict, state_for
from mscc_models.weights import (
    BEST,
    CHECKPOINT,
    Card,
    has_card,
    load_state,
    read_tensors,
    with_its_run,
)

RELEASED = "released"

_LOADED: WeakKeyDictionary[nn.Module, tuple[str, Method, Card | None]] = WeakKeyDictionary()


def load(
    method: str,
    weights: str | Path | None = None,
    camera: str | Path | None = None,
    *,
    misaligned: bool = False,
    ms_channels: int = 15,
) -> nn.Module:
    """A method as a module `(rgb, ms)`, ready for inference on batches scaled to 0..1.

    An image model gives XYZ; an estimator gives the light's unit RGB, for `classic_pipeline`.
    `weights` is `released` (for a `camera`, and perhaps `misaligned`), a run, or a file of weights.
    Without them the module is untrained. Weights that serve any camera take its name or its file.
    """
    camera = str(camera) if camera else None
    model = load_for_camera(method, weights, camera, misaligned, ms_channels)
    warn_of(model.mismatches(camera))
    _LOADED[model.module] = model.name, model.method, model.card
    return model.module


def as_model(module: nn.Module) -> Model:
    """A module that is in memory. If `load` gave it, it keeps its card."""
    if module in _LOADED:
        name, method, card = _LOADED[module]
        return Model(name, method, module, card)
    kind = type(module)
    code = code_fingerprint(f"{kind.__module__}:{kind.__qualname__.partition('.')[0]}")
    return Model(kind.__name__, replace(described(module), code=code), module)


def load_for_camera(
    name: str | None,
    weights: str | Path | None,
    camera: str | None,
    misaligned: bool = False,
    ms_channels: int = 15,
) -> Model:
    """As `load_model`, and with the camera's curves if the method computes with them."""
    model = load_model(name, weights, camera, misaligned, ms_channels)
    if not model.method.uses_curves or (camera is None and weights is None):
        return model
    if camera is None:
        raise MsccError(
            f"{model.name} computes with the camera's curves. Give --camera a name of "
            "`mscc-data list camera`, or a file."
        )
    return model.on(named_rig(camera))


def load_model(
    name: str | None,
    weights: str | Path | None,
    camera: str | None = None,
    misaligned: bool = False,
    ms_channels: int = 15,
) -> Model:
    """A method with its weights. A run names its own method, so `name` may then be None."""
    if weights is not None and (path := own_weights(weights)):
        state, card = read_tensors(path, Card)
        return _from_run(name, path, state, with_its_run(path, card))
    if name is None:
        raise MsccError(f"the weights {weights} do not say which method they are of. Add --method.")
    method = find_method(name)
    if weights is None:
        return Model(name, method, method.build(ms_channels=ms_channels).eval())
    path, released = Path(weights), None
    if weights == RELEASED:
        path, released = _released(name, method, camera, misaligned and "ms" in method.inputs)
        if "ms" in method.inputs and ms_channels != released.ms_channels:
            raise MsccError(
                f"the released weights of {name} take the {released.ms_channels} channels of "
                f"{released.ms_sensor}, not {ms_channels}. Train it for this one with mscc-train."
            )
    state = read_state_dict(path)
    module = method.build(ms_channels=ms_channels, **method.arguments_of(state)).eval()
    load_state(module, state_for(path, state, module), path, name)
    return Model(name, method, module, released)


def lack_of_weights(name: str, method: Method) -> MsccError:
    """The error for a method that has to be trained, and was given no weights."""
    also = ", or --weights released" * bool(method.released)
    return MsccError(f"{name} needs weights. Add --weights RUN{also}.")


def own_weights(weights: str | Path) -> Path | None:
    """The file of a run that `weights` names, or None for a checkpoint without a card."""
    if weights == RELEASED:
        return None
    path = Path(weights)
    if path.is_dir() and not (path / BEST).exists():
        raise MsccError(
            f"{path} has no {BEST}: it is not a run, or has not trained yet. Run mscc-train."
        )
    if not path.exists():
        raise MsccError(
            f"{path} does not exist. Give `released`, a run's folder, or a file of weights."
        )
    if path.is_dir():
        return path / BEST
    if path.name == CHECKPOINT and path.with_name(BEST).exists():
        raise MsccError(f"{path} is the state that its run resumes from. Give the run's folder.")
    return path if path.suffix == ".safetensors" and has_card(path) else None


def _from_run(name: str | None, path: Path, state: dict[str, Tensor], card: Card) -> Model:
    if name is None and card.method not in METHODS:
        # Importing runs code, so a file's word is not enough.
        raise MsccError(
            f"{path} is of {card.method}. If you trust that code, name it with --method."
        )
    name = name or card.method
    method = find_method(name)
    if name in METHODS and card.method not in (name, method.starts_from, method.trained_as):
        raise MsccError(
            f"{path} holds weights of {card.method}, not of {name}. Give that method's run."
        )
    module = method.build(**card.arguments).eval()
    load_state(module, state, path, name)
    return Model(name, method, module, card)


def _released(name: str, method: Method, camera: str | None, misaligned: bool) -> tuple[Path, Card]:
    if not method.released:
        have = ", ".join(known for known, other in METHODS.items() if other.released)
        raise MsccError(f"no weights were released for {name}, only for {have}. Use mscc-train.")
    if camera is None:
        raise MsccError("released weights belong to a camera. Name it with --camera.")
    path = released_weights(method.released + "_misaligned" * misaligned, slug(camera))
    return path, Card(
        method=name,
        camera=slug(camera),
        misaligned=misaligned,
        starts_from_released=True,
        fingerprints=paper_fingerprints(slug(camera)),
        illuminants=PAPER_LIGHTS,
        sizes=PAPER_SIZES,
    )

"""Finding a method's weights, and loading them."""

from pathlib import Path

import torch
from torch import Tensor, nn

from mscc_data.catalogue.entries import slug
from mscc_data.catalogue.weights import released_weights
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import warn_of
from mscc_models.methods.method import Method
from mscc_models.methods.model import Model
from mscc_models.methods.registry import METHODS, find_method
from mscc_models.released import read_state_dict, with_our_keys
from mscc_models.weights import BEST, Card, load_state, read_tensors

RELEASED = "released"


def load(
    method: str,
    weights: str | Path | None = None,
    camera: str | None = None,
    *,
    misaligned: bool = False,
    ms_channels: int = 15,
) -> nn.Module:
    """A method as a module `(rgb, ms)`, ready for inference on batches scaled to 0..1.

    An image model gives XYZ; an estimator gives the light's unit RGB, for `classic_pipeline`.
    `weights` is `released` (for a `camera`, and perhaps `misaligned`), a run, or a file of weights.
    Without them the module is untrained.
    """
    model = load_model(method, weights, camera, misaligned, ms_channels)
    warn_of(model.mismatches(camera))
    return model.module


def load_model(
    name: str | None,
    weights: str | Path | None,
    camera: str | None = None,
    misaligned: bool = False,
    ms_channels: int = 15,
) -> Model:
    """As `load`. A run names its own method, so `name` may then be None."""
    if weights is not None and (path := own_weights(weights)):
        state, card = read_tensors(path, Card)
        return _from_run(name, path, state, card)
    if name is None:
        raise MsccError(f"the weights {weights} do not say which method they are of. Add --method.")
    method = find_method(name)
    module = method.build(ms_channels=ms_channels).eval()
    if weights is None:
        return Model(name, method, module)
    path, described = Path(weights), None
    if weights == RELEASED:
        misaligned = misaligned and "ms" in method.inputs
        described = Card(method=name, camera=slug(camera or "none"), misaligned=misaligned)
        path = _released_file(method, described, camera)
    load_state(module, with_our_keys(read_state_dict(path), module), path, name)
    return Model(name, method, module, described)


def own_weights(weights: str | Path) -> Path | None:
    """The safetensors file that `weights` names, or None for the authors' kind."""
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
    return path if path.suffix == ".safetensors" else None


def choose_device(name: str | None) -> torch.device:
    """The device of that name; by default a GPU, if there is one."""
    try:
        device = torch.device(name or ("cuda" if torch.cuda.is_available() else "cpu"))
        torch.zeros(1, device=device).cpu()  # `meta` makes tensors, but without values.
    except (RuntimeError, AssertionError, ImportError) as error:
        raise MsccError(
            f'the device "{name}" cannot be used here. Give cpu, or leave it out.'
        ) from error
    return device


def _from_run(name: str | None, path: Path, state: dict[str, Tensor], card: Card) -> Model:
    if name is None and card.method not in METHODS:
        # Importing runs code, so a file's word is not enough.
        raise MsccError(
            f"{path} is of {card.method}. If you trust that code, name it with --method."
        )
    name = name or card.method
    method = find_method(name)
    if name in METHODS and card.method not in (name, method.starts_from):
        raise MsccError(
            f"{path} holds weights of {card.method}, not of {name}. Give that method's run."
        )
    module = method.build(**card.arguments).eval()
    load_state(module, state, path, name)
    return Model(name, method, module, card)


def _released_file(method: Method, card: Card, camera: str | None) -> Path:
    if not method.released:
        have = ", ".join(name for name, other in METHODS.items() if other.released)
        raise MsccError(
            f"no weights were released for {card.method}, only for {have}. Use mscc-train."
        )
    if camera is None:
        raise MsccError("released weights belong to a camera. Name it with --camera.")
    return released_weights(method.released + "_misaligned" * card.misaligned, card.camera)

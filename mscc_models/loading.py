"""Finding a method's weights, and loading them into its network.

Weights have one of three sources:

- a run of `mscc-train`, whose files carry a card (see `weights.py`) that names the method;
- the word `released`, for the checkpoints that the paper's authors released for each camera;
- any other checkpoint, such as a state dict that torch saved, which has no card.
"""

from dataclasses import replace
from pathlib import Path
from weakref import WeakKeyDictionary

from torch import nn

from mscc_data.catalogue.entries import slug
from mscc_data.catalogue.weights import (
    PAPER_ILLUMINANTS,
    PAPER_SIZES,
    fetch_released_weights,
    paper_fingerprints,
)
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log_warnings
from mscc_models.methods.method import Method
from mscc_models.methods.model import Model
from mscc_models.methods.registry import METHODS, find_method, method_from_module
from mscc_models.methods.rig import rig_with_camera
from mscc_models.methods.user_code import code_fingerprint
from mscc_models.released import extract_state, read_state_dict
from mscc_models.weights import (
    BEST,
    CHECKPOINT,
    Card,
    add_run_details,
    has_card,
    load_state,
    read_tensors,
)

RELEASED = "released"
"""The value of `weights` that stands for the checkpoints of the paper's authors."""

# The name, method and card of each network that `load` has returned. A value must not be a `Model`,
# whose reference to the network would keep the entry alive for ever.
_LOADED_MODULES: WeakKeyDictionary[nn.Module, tuple[str, Method, Card | None]] = WeakKeyDictionary()


def load(
    method: str,
    weights: str | Path | None = None,
    camera: str | Path | None = None,
    *,
    misaligned: bool = False,
    ms_channels: int = 15,
) -> nn.Module:
    """Load a method's network with its weights, ready for inference.

    A warning is logged if the weights belong to another camera, come from an unfinished run, or
    were trained with other code than a user's method has now.

    Parameters
    ----------
    method
        The name of a built-in method, which `mscc-train --help` lists, or a method of your own as
        `package.module:name`.
    weights
        A run's folder, a file of weights, or `released` for the checkpoint of the paper's authors,
        which is downloaded on first use. By default the network is untrained.
    camera
        The camera's name in `mscc-data list camera`. Released weights need it, because each camera
        has its own. So do the weights of a method that computes with the camera's spectral curves,
        for which it may also be a file of curves. For other weights it is optional, and is only
        compared with the camera that they were trained for.
    misaligned
        Whether to take the released weights that were trained on misaligned MS images. It has no
        effect on other weights, or on a method that does not read the MS image. The default is
        False.
    ms_channels
        The number of the MS sensor's channels. The default, 15, is that of the paper's sensor. It
        has no effect on a run's weights, which record their own number.

    Returns
    -------
    torch.nn.Module
        The network, on the CPU and in evaluation mode. Call it as `module(rgb, ms)`, with linear
        images of 0..1 shaped (batch, 3, y, x) and (batch, channel, ms_y, ms_x). An image that the
        method does not read may be None. The network returns either XYZ shaped like `rgb`, or the
        illuminant's RGB as unit vectors shaped (batch, 3), which `classic_pipeline` takes.

    Raises
    ------
    MsccError
        If the method is unknown, if the weights are missing, damaged or do not fit the method, or
        if a camera is needed and not given.
    """
    camera = str(camera) if camera else None
    model = load_for_camera(method, weights, camera, misaligned, ms_channels)
    log_warnings(model.mismatches(camera))
    _LOADED_MODULES[model.module] = (model.name, model.method, model.card)
    return model.module


def as_model(module: nn.Module) -> Model:
    """Wrap a network as a `Model`. A network that `load` returned keeps its name and its card."""
    if module in _LOADED_MODULES:
        name, method, card = _LOADED_MODULES[module]
        return Model(name, method, module, card)
    module_class = type(module)
    # For a nested class, this is the class or function at the top level that contains it.
    top_level_name = module_class.__qualname__.partition(".")[0]
    code = code_fingerprint(f"{module_class.__module__}:{top_level_name}")
    method = replace(method_from_module(module), code=code)
    return Model(module_class.__name__, method, module)


def load_for_camera(
    name: str | None,
    weights: str | Path | None,
    camera: str | None,
    misaligned: bool = False,
    ms_channels: int = 15,
) -> Model:
    """Load a model as `load_model` does, and give it the camera's curves if it needs them."""
    model = load_model(name, weights, camera, misaligned, ms_channels)
    if not model.method.uses_curves:
        return model
    if camera is not None:
        return model.with_rig(rig_with_camera(camera))
    if weights is None:
        return model  # An untrained network may get its curves later.
    raise MsccError(
        f"{model.name} needs the camera's spectral curves. Add --camera with a name from "
        "`mscc-data list camera`, or with a file of curves."
    )


def load_model(
    name: str | None,
    weights: str | Path | None,
    camera: str | None = None,
    misaligned: bool = False,
    ms_channels: int = 15,
) -> Model:
    """Build a method's network, and load its weights.

    Parameters
    ----------
    name
        The method's name. It may be None for a run of a built-in method, whose card has the name.
    weights
        A run's folder, a file of weights, `released`, or None for an untrained network.
    camera
        The name of the camera whose released weights to take.
    misaligned
        Whether to take the released weights that were trained on misaligned MS images.
    ms_channels
        The number of the MS sensor's channels, unless the weights are a run's.

    Returns
    -------
    Model
        The model, in evaluation mode. It has a card if its weights are a run's or are released.

    Raises
    ------
    MsccError
        If the method is not known, or if the weights are missing, damaged or do not fit it.
    """
    if weights is not None and (run_file := find_run_weights(weights)):
        return _load_run(name, run_file)
    if name is None:
        raise MsccError(
            f"the weights {weights} do not say which method they belong to. Add --method."
        )
    method = find_method(name)
    if weights is None:
        return Model(name, method, method.build(ms_channels=ms_channels).eval())

    path = Path(weights)
    card = None
    if weights == RELEASED:
        path, card = _fetch_released(name, method, camera, misaligned, ms_channels)
    state = read_state_dict(path)
    module = method.build(ms_channels=ms_channels, **method.arguments_of(state)).eval()
    load_state(module, extract_state(path, state, module), path, name)
    return Model(name, method, module, card)


def missing_weights_error(name: str, method: Method) -> MsccError:
    """Build the error for a method that has to be trained, and was given no weights."""
    alternative = ", or --weights released" if method.released else ""
    return MsccError(f"{name} needs weights. Add --weights RUN{alternative}.")


def find_run_weights(weights: str | Path) -> Path | None:
    """Find the file of weights, if `weights` names weights that `mscc-train` saved.

    Parameters
    ----------
    weights
        A run's folder, a file of weights, or `released`.

    Returns
    -------
    Path or None
        The file, which for a folder is the run's best weights. None for released weights and for
        any other checkpoint without a card.

    Raises
    ------
    MsccError
        If the path does not exist, is a folder without weights, or is a run's training state.
    """
    if weights == RELEASED:
        return None
    path = Path(weights)
    if not path.exists():
        raise MsccError(
            f"{path} does not exist. Give `released`, a run's folder, or a file of weights."
        )
    if path.is_dir():
        if not (path / BEST).exists():
            raise MsccError(
                f"{path} has no {BEST}, so it is not a training run, or the run has not saved any "
                "weights yet. Give the output folder of mscc-train."
            )
        return path / BEST
    if path.name == CHECKPOINT and path.with_name(BEST).exists():
        raise MsccError(
            f"{path} is a checkpoint for resuming training, not a file of weights. Give the run's "
            "folder instead."
        )
    return path if path.suffix == ".safetensors" and has_card(path) else None


def _load_run(name: str | None, path: Path) -> Model:
    """Load weights that have a card into the named method, or else into the card's method."""
    state, saved_card = read_tensors(path, Card)
    card = add_run_details(path, saved_card)
    if name is None and card.method not in METHODS:
        # Importing a user's method runs its code, so the user has to name it, and not only a file.
        raise MsccError(
            f"{path} holds weights of {card.method}, which is not a built-in method. Loading them "
            f"runs that method's code. If you trust the code, add --method {card.method}."
        )
    name = name or card.method
    method = find_method(name)
    compatible_methods = (name, method.starts_from, method.trained_as)
    if name in METHODS and card.method not in compatible_methods:
        raise MsccError(
            f"{path} holds weights of {card.method}, not of {name}. Give a run of {name}, or "
            "change --method."
        )
    module = method.build(**card.arguments).eval()
    load_state(module, state, path, name)
    return Model(name, method, module, card)


def _fetch_released(
    name: str, method: Method, camera: str | None, misaligned: bool, ms_channels: int
) -> tuple[Path, Card]:
    """Return the file of a released checkpoint, downloaded if need be, and a card for it."""
    if not method.released:
        available = ", ".join(key for key, candidate in METHODS.items() if candidate.released)
        raise MsccError(
            f"no weights were released for {name}, only for {available}. Train {name} with "
            "mscc-train."
        )
    if camera is None:
        raise MsccError("each camera has its own released weights. Name the camera with --camera.")
    reads_ms = "ms" in method.inputs
    misaligned = misaligned and reads_ms
    checkpoint_name = f"{method.released}_misaligned" if misaligned else method.released
    camera = slug(camera)
    path = fetch_released_weights(checkpoint_name, camera)
    card = Card(
        method=name,
        camera=camera,
        misaligned=misaligned,
        starts_from_released=True,
        fingerprints=paper_fingerprints(camera),
        illuminants=PAPER_ILLUMINANTS,
        sizes=PAPER_SIZES,
    )
    if reads_ms and ms_channels != card.ms_channels:
        raise MsccError(
            f"the released weights of {name} take the {card.ms_channels} channels of "
            f"{card.ms_sensor}, but this MS sensor has {ms_channels}. Train {name} for this "
            "sensor with mscc-train."
        )
    return path, card

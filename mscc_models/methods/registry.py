"""The built-in methods by name, and the import of a user's own method.

Importing this module does not import torch, since `--help` lists the methods from it. A method's
parts are therefore named as text, such as `.qu:Qu` for the class `Qu` in `methods/qu.py`.
"""

from dataclasses import replace
from math import inf
from typing import Any

from mscc_data.runtime.arguments import as_list
from mscc_data.runtime.errors import MsccError, unknown_name_error
from mscc_models.methods import cmkan, ms_fit, ms_matrix
from mscc_models.methods.method import Method, resolve
from mscc_models.methods.user_code import code_fingerprint, unload_if_edited


def _illuminant_estimator(module: str, input_name: str = "rgb", **fields: Any) -> Method:
    """Define a method that estimates the illuminant from a single input."""
    return Method(module, (input_name,), "illuminant", **fields)


def _grey_edge(order: int | None, power: float) -> Method:
    """Define a grey-edge estimator by the order of its derivative and its Minkowski power."""
    arguments = {"order": order, "power": power}
    return _illuminant_estimator(".grey_edge:GreyEdge", arguments=arguments, objective=None)


def _given_illuminant(input_name: str) -> Method:
    """Define a method whose estimate of the illuminant is simply one of its inputs."""
    return _illuminant_estimator(".grey_edge:TrueIlluminant", input_name, objective=None)


def _lpienet(width: int, released: str) -> Method:
    return Method(".lpienet:LpieNet", arguments={"width": width}, released=released)


_TRIAL_MS_CHANNELS = 15  # Those of the paper's MS sensor.
_SQUEEZENET = "torchvision's squeezenet1_1 state dict"
# The networks that turn RGB into XYZ in the paper that mscc reproduces; see `docs/paper.md`.
_PAPER_NETWORKS = {
    "lpienet": _lpienet(16, "SpectralLPIENet"),
    "lpienet-small": _lpienet(8, "SpectralLPIENet_small"),
    "cmkan-light": cmkan.METHOD,
}
_PAPER_NETWORKS_WITHOUT_MS = {
    f"{name}-no-ms": replace(method, inputs=("rgb",), released="")
    for name, method in _PAPER_NETWORKS.items()
}

METHODS = {
    "grey-world": _grey_edge(order=None, power=1),
    "white-patch": _grey_edge(order=None, power=inf),
    "shades-of-grey": _grey_edge(order=None, power=5),
    "general-grey-world": _grey_edge(order=0, power=5),
    "grey-edge-1": _grey_edge(order=1, power=5),
    "grey-edge-2": _grey_edge(order=2, power=5),
    "true-illuminant": _given_illuminant("illuminant_rgb"),
    "as-shot": _given_illuminant("shot_rgb"),
    "convmean": _illuminant_estimator(".convmean:ConvMean", released="ConvMean"),
    "spectral-convmean": _illuminant_estimator(
        ".convmean:ConvMean", "ms", released="SpectralConvMean"
    ),
    "fc4": _illuminant_estimator(".fc4:Fc4", backbone=_SQUEEZENET),
    "spectral-fc4": _illuminant_estimator(".fc4:Fc4", "ms", backbone=_SQUEEZENET),
    "qu": _illuminant_estimator(".qu:Qu", objective=".qu:GreyObjective"),
    "qu-finetuned": _illuminant_estimator(".qu:Qu", starts_from="qu"),
    **_PAPER_NETWORKS,
    **_PAPER_NETWORKS_WITHOUT_MS,
    "ms-matrix": ms_matrix.METHOD,
    "ms-fit": ms_fit.METHOD,
    "ms-fit-local": ms_fit.LOCAL,
}

EXAMPLES = {"best": "ms-fit", "released": "lpienet", "classic": "grey-world"}
"""The methods that the examples in the commands' help texts show."""

AS_SHOT_METHOD = "as-shot"
"""The default method for a raw file. It uses the white balance that the camera recorded."""


def find_method(name: str) -> Method:
    """Return a built-in method, or import a user's method.

    Parameters
    ----------
    name
        A key of `METHODS`, or `package.module:name` for a `Method` or an `nn.Module` class.

    Returns
    -------
    Method
        The method. A user's method without trainable parameters gets no objective.

    Raises
    ------
    MsccError
        If the name is unknown, or the user's method cannot be imported or built.
    """
    if name in METHODS:
        return METHODS[name]
    if ":" not in name:
        remedy = (
            f"choose from {', '.join(METHODS)}, or give your own method as `package.module:Class`"
        )
        raise unknown_name_error("method", name, METHODS, remedy)
    import torch

    method = _import_user_method(name)
    if not set(method.inputs) <= {"rgb", "ms"} or method.output not in ("xyz", "illuminant"):
        raise MsccError(
            f'{name}: `inputs` may hold only "rgb" and "ms", and `output` must be "xyz" or '
            '"illuminant".'
        )
    try:
        with torch.random.fork_rng(devices=[]):  # The trial must not use up random numbers.
            trial_module = method.build(ms_channels=_TRIAL_MS_CHANNELS)
    except TypeError as error:
        raise MsccError(
            f"{name} cannot be built: {error}. Its constructor must work when it is given no "
            "argument other than `ms_channels`."
        ) from error
    is_trainable = any(parameter.requires_grad for parameter in trial_module.parameters())
    return method if is_trainable else replace(method, objective=None)


def _import_user_method(name: str) -> Method:
    """Import `package.module:name`, and return its `Method` with the fingerprint of its code."""
    from torch import nn

    try:
        unload_if_edited(name)
        imported = resolve(name)
        module_class = resolve(imported.module) if isinstance(imported, Method) else imported
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise MsccError(
            f"{name} cannot be imported: {error}. Run the command in the module's folder, or "
            "install its package."
        ) from error
    if not (isinstance(module_class, type) and issubclass(module_class, nn.Module)):
        raise MsccError(
            f"{name} is not a torch.nn.Module class. Make it a subclass of torch.nn.Module."
        )
    method = imported if isinstance(imported, Method) else method_from_module(module_class)
    return replace(method, inputs=tuple(as_list(method.inputs)), code=code_fingerprint(name))


def method_from_module(module: Any) -> Method:
    """Make a `Method` from the `inputs` and `output` of a user's `nn.Module` class or instance."""
    module_class = module if isinstance(module, type) else type(module)
    inputs = tuple(as_list(getattr(module, "inputs", Method.inputs)))
    return Method(module_class, inputs, getattr(module, "output", Method.output))

"""Every method by name. This imports no torch, since `--help` lists the methods from it."""

from dataclasses import replace
from math import inf
from typing import Any

from mscc_data.runtime.arguments import listed
from mscc_data.runtime.errors import MsccError, unknown_name
from mscc_models.methods import cmkan, ms_fit, ms_matrix
from mscc_models.methods.method import Method, resolve
from mscc_models.methods.own_code import code_fingerprint, follow_edits


def _estimator(module: str, image: str = "rgb", **others: Any) -> Method:
    return Method(module, (image,), "illuminant", **others)


def _classic(order: int | None, power: float) -> Method:
    arguments = {"order": order, "power": power}
    return _estimator(".grey_edge:GreyEdge", arguments=arguments, objective=None)


def _lpienet(width: int, released: str) -> Method:
    return Method(".lpienet:LpieNet", arguments={"width": width}, released=released)


_SQUEEZENET = "torchvision's squeezenet1_1 state dict"
_PAPERS = {
    "lpienet": _lpienet(16, "SpectralLPIENet"),
    "lpienet-small": _lpienet(8, "SpectralLPIENet_small"),
    "cmkan-light": cmkan.METHOD,
}

METHODS = {
    "grey-world": _classic(None, 1),
    "white-patch": _classic(None, inf),
    "shades-of-grey": _classic(None, 5),
    "general-grey-world": _classic(0, 5),
    "grey-edge-1": _classic(1, 5),
    "grey-edge-2": _classic(2, 5),
    "true-illuminant": _estimator(".grey_edge:TrueIlluminant", "illuminant_rgb", objective=None),
    "as-shot": _estimator(".grey_edge:TrueIlluminant", "shot_rgb", objective=None),
    "convmean": _estimator(".convmean:ConvMean", released="ConvMean"),
    "spectral-convmean": _estimator(".convmean:ConvMean", "ms", released="SpectralConvMean"),
    "fc4": _estimator(".fc4:Fc4", backbone=_SQUEEZENET),
    "spectral-fc4": _estimator(".fc4:Fc4", "ms", backbone=_SQUEEZENET),
    "qu": _estimator(".qu:Qu", objective=".qu:GreyObjective"),
    "qu-finetuned": _estimator(".qu:Qu", starts_from="qu"),
    **_PAPERS,
    **{f"{name}-no-ms": replace(m, inputs=("rgb",), released="") for name, m in _PAPERS.items()},
    "ms-matrix": ms_matrix.METHOD,
    "ms-fit": ms_fit.METHOD,
    "ms-fit-local": ms_fit.LOCAL,
}

EXAMPLES = {"best": "ms-fit", "released": "lpienet", "classic": "grey-world"}
"""The methods that the commands' examples show."""

CAMERAS_OWN = "as-shot"
"""The method for a raw file, where none is named."""


def find_method(name: str) -> Method:
    """A method of the registry, or a user's `package.module:name`: a `Method`, or a bare class."""
    if name in METHODS:
        return METHODS[name]
    if ":" not in name:
        remedy = f"there are {', '.join(METHODS)}, and your own as package.module:Class"
        raise unknown_name("method", name, METHODS, remedy)
    import torch

    method = _imported(name)
    if not set(method.inputs) <= {"rgb", "ms"} or method.output not in ("xyz", "illuminant"):
        raise MsccError(
            f'{name}: `inputs` may hold "rgb" and "ms", and `output` is "xyz" or "illuminant".'
        )
    try:
        with torch.random.fork_rng(devices=[]):
            learns = any(p.requires_grad for p in method.build(ms_channels=15).parameters())
    except TypeError as error:
        raise MsccError(
            f"{name} cannot be built: {error}. Let it take only `ms_channels`."
        ) from error
    return method if learns else replace(method, objective=None)


def _imported(name: str) -> Method:
    from torch import nn

    try:
        follow_edits(name)
        found = resolve(name)
        module = resolve(found.module) if isinstance(found, Method) else found
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise MsccError(
            f"{name} cannot be imported: {error}. Run the command in the module's folder, or "
            "install its package."
        ) from error
    if not (isinstance(module, type) and issubclass(module, nn.Module)):
        raise MsccError(f"{name} is not a torch.nn.Module class. Derive it from that.")
    found = found if isinstance(found, Method) else described(module)
    return replace(found, inputs=tuple(listed(found.inputs)), code=code_fingerprint(name))


def described(module: Any) -> Method:
    """The method that a user's bare class stands for, or an instance of one."""
    kind = module if isinstance(module, type) else type(module)
    inputs = tuple(listed(getattr(module, "inputs", Method.inputs)))
    return Method(kind, inputs, getattr(module, "output", Method.output))

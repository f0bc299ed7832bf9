"""Every method by name: how it is built, what it reads, and how it is trained."""

import importlib
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import torch
from torch import nn

from mscc_data.runtime.errors import MsccError, unknown_name
from mscc_models.methods.cmkan.network import CmKanLight
from mscc_models.methods.convmean import ConvMean
from mscc_models.methods.fc4 import Fc4
from mscc_models.methods.grey_edge import GreyEdge, TrueIlluminant
from mscc_models.methods.lpienet import LpieNet
from mscc_models.methods.ms_matrix.network import MsMatrix
from mscc_models.methods.qu import Qu


@dataclass(frozen=True)
class Method:
    """A method, apart from its weights."""

    factory: Callable[..., nn.Module]
    inputs: tuple[str, ...] = ("rgb", "ms")
    output: Literal["xyz", "illuminant"] = "xyz"
    objective: Literal["supervised", "unsupervised", "matrix"] | None = "supervised"
    """None for a method that has nothing to learn."""
    batch_size: int = 16
    hurried_rate: float = 1e-3
    """The learning rate of a run with a time limit."""
    released: str = ""
    """The name of the authors' checkpoint."""
    starts_from: str = ""
    """The method whose weights it goes on from."""

    def build(self, **arguments: int | None) -> nn.Module:
        """A new module, given those of `arguments` that it takes."""
        return self.factory(**self.accepted(**arguments))

    def accepted(self, **arguments: int | None) -> dict[str, int | None]:
        """Those of `arguments` that its factory names. One that reads no MS gets no channels."""
        if "ms" not in self.inputs:
            arguments["ms_channels"] = None
        named = inspect.signature(self.factory).parameters
        return {key: value for key, value in arguments.items() if key in named}


def _estimator(factory: Callable[..., nn.Module], image: str = "rgb") -> Method:
    return Method(factory, (image,), "illuminant")


def _classic(order: int | None, power: float) -> Method:
    return replace(_estimator(partial(GreyEdge, order, power)), objective=None)


_IMAGE_MODELS = {
    "lpienet": Method(partial(LpieNet, width=16), released="SpectralLPIENet"),
    "lpienet-small": Method(partial(LpieNet, width=8), released="SpectralLPIENet_small"),
    "cmkan-light": Method(
        CmKanLight, batch_size=8, hurried_rate=4e-3, released="SpectralCmKAN_light"
    ),
}

METHODS = {
    "grey-world": _classic(None, 1),
    "white-patch": _classic(None, torch.inf),
    "shades-of-grey": _classic(None, 5),
    "general-grey-world": _classic(0, 5),
    "grey-edge-1": _classic(1, 5),
    "grey-edge-2": _classic(2, 5),
    "true-illuminant": Method(TrueIlluminant, ("illuminant_rgb",), "illuminant", None),
    "convmean": replace(_estimator(ConvMean), released="ConvMean"),
    "spectral-convmean": replace(_estimator(ConvMean, "ms"), released="SpectralConvMean"),
    "fc4": _estimator(Fc4),
    "spectral-fc4": _estimator(Fc4, "ms"),
    "qu": replace(_estimator(Qu), objective="unsupervised"),
    "qu-finetuned": replace(_estimator(Qu), starts_from="qu"),
    **_IMAGE_MODELS,
    **{
        f"{name}-no-ms": replace(method, inputs=("rgb",), released="")
        for name, method in _IMAGE_MODELS.items()
    },
    "ms-matrix": Method(MsMatrix, objective="matrix", batch_size=64),
}


def find_method(name: str) -> Method:
    """A method of the registry, or a user's `package.module:Class`."""
    if name in METHODS:
        return METHODS[name]
    if ":" not in name:
        remedy = f"there are {', '.join(METHODS)}, and your own as package.module:Class"
        raise unknown_name("method", name, METHODS, remedy)
    factory = _import_class(name)
    method = Method(
        factory, tuple(getattr(factory, "inputs", Method.inputs)), getattr(factory, "output", "xyz")
    )
    if not set(method.inputs) <= {"rgb", "ms"} or method.output not in ("xyz", "illuminant"):
        raise MsccError(
            f'{name}: `inputs` may hold "rgb" and "ms", and `output` is "xyz" or "illuminant".'
        )
    try:
        with torch.random.fork_rng(devices=[]):
            learns = any(
                parameter.requires_grad for parameter in method.build(ms_channels=15).parameters()
            )
    except TypeError as error:
        raise MsccError(
            f"{name} cannot be built: {error}. Let it take only `ms_channels`."
        ) from error
    return method if learns else replace(method, objective=None)


def _import_class(name: str) -> type[nn.Module]:
    module, _, attribute = name.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # A command, unlike `python`, does not look there.
    try:
        found = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise MsccError(
            f"{name} cannot be imported: {error}. Run the command in the module's folder, or "
            "install its package."
        ) from error
    if not (isinstance(found, type) and issubclass(found, nn.Module)):
        raise MsccError(f"{name} is not a torch.nn.Module class. Derive it from that.")
    return found

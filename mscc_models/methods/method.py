"""What a method declares. It names its parts, so that `--help` can list it without torch."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Part = str | Callable[..., Any]
"""A class or function, or its name as `package.module:name`. A leading dot is `methods/`."""


@dataclass(frozen=True)
class Method:
    """A method, apart from its weights."""

    module: Part
    """Its `nn.Module`, which may take `ms_channels`, `illuminants` and `reference_pixels`."""
    inputs: tuple[str, ...] = ("rgb", "ms")
    """Or a white that it is told: a store's `illuminant_rgb`, or a raw file's `shot_rgb`."""
    output: Literal["xyz", "illuminant"] = "xyz"
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """What else the module is built with."""
    objective: Part | None = ".objective:Objective"
    """The `Objective` that it learns by, or None if it has nothing to learn."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Its own defaults for the options of `mscc-train`, such as `batch_size`."""
    timed_rate: float = 1e-3
    """The learning rate of a run with a time limit, unless `defaults` has one."""
    anneals_by_step: bool = False
    """Whether its rate always warms up and falls smoothly, as it does under a time limit."""
    sized_by: tuple[str, ...] = ("rgb", "ms")
    """The inputs whose size its weights get used to. Another size is warned of."""
    explain: Part | None = None
    """A function `(module, rgb, ms)` that gives a `Correction`, or an `Explanation`."""
    told: Part | None = None
    """A function `(module, rgb, ms, lights)` that gives XYZ under the true spectra (batch, 31, y,
    x). Evaluation then scores that too, and the `spectrum` or `spectrum_map` that it explains."""
    uses_curves: bool = False
    """Whether its module's `use` takes a `Rig`. A run serves any camera, and needs no store."""
    trained_as: str = ""
    """The method whose runs it shares."""
    released: str = ""
    """The name of the authors' checkpoint. The module's `released_keys` rename what it holds."""
    starts_from: str = ""
    """The method whose weights it goes on from."""
    backbone: str = ""
    """What `--backbone` takes. The module's `with_backbone` makes a state dict of that."""
    code: str = field(default="", compare=False, repr=False)
    """The fingerprint of a user's code. mscc sets it."""

    def build(self, **offered: int | None) -> Any:
        """A new module, given those of the `offered` arguments that it takes."""
        return resolve(self.module)(**self.arguments, **self.accepted(**offered))

    def arguments_of(self, state: Mapping[str, Any]) -> dict[str, int]:
        """What weights without a card were built with, if the module's `arguments_of` can tell."""
        return getattr(resolve(self.module), "arguments_of", lambda state: {})(state)

    def accepted(self, **offered: int | None) -> dict[str, int | None]:
        """The `offered` arguments that its module names. One that reads no MS gets no channels."""
        if "ms" not in self.inputs:
            offered["ms_channels"] = None
        named = inspect.signature(resolve(self.module)).parameters.keys() - self.arguments.keys()
        return {key: value for key, value in offered.items() if key in named}


def resolve(part: Part) -> Any:
    """What a part stands for."""
    if not isinstance(part, str):
        return part
    module, _, name = part.partition(":")
    return getattr(importlib.import_module(module, __package__), name)

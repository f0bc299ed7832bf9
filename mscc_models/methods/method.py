"""The definition of a method: its network, its inputs and output, and how it is trained.

A definition may name its classes and functions as text, so that `--help` can list the methods
without importing torch.
"""

import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Part = str | Callable[..., Any]
"""A class or function, or its name as `package.module:name`.

A name that starts with a dot, such as `.qu:Qu`, is relative to `mscc_models.methods`.
"""


@dataclass(frozen=True)
class Method:
    """The definition of a method of colour correction, without its weights.

    Only `module` is required. An attribute that holds a class or a function also takes its name,
    as `package.module:name`. "MS" stands for the multispectral sensor beside the camera.

    Attributes
    ----------
    module
        The network's `nn.Module` class. An instance is called as `module(rgb, ms)`, with images
        shaped (batch, channel, y, x) of 0..1. If the constructor has any of these parameters, mscc
        fills them in: `ms_channels`, the number of the MS sensor's channels; `illuminants`, the
        number of training illuminants; and `reference_pixels`, the number of pixels in a whole
        training image if the run trains on crops.
    inputs
        The images that the network reads: `rgb`, `ms` or both. A built-in method may instead take
        a known white as a third argument: `illuminant_rgb`, the true white of a rendered sample,
        or `shot_rgb`, the white that the camera chose for a raw file (DNG's AsShotNeutral).
    output
        `xyz` for an XYZ image shaped like `rgb`, or `illuminant` for the illuminant's RGB, shaped
        (batch, 3).
    arguments
        Further keyword arguments for the network's constructor.
    objective
        The `Objective` class that trains the network, or None if there is nothing to learn.
    defaults
        The method's own defaults for the options of `mscc-train`, such as `{"batch_size": 8}`.
    timed_rate
        The learning rate of a run with `--minutes`, unless `defaults` has a `learning_rate` or
        the run starts from `--init`.
    anneals_by_step
        Whether the learning rate always warms up and then falls at every step, as it does with
        `--minutes`. Otherwise it falls once an epoch.
    sized_by
        The inputs whose image size the weights adapt to. Using the weights on another size gives
        a warning.
    explain
        A function `(module, rgb, ms)` that returns the colour transform and the estimates for a
        batch, as an `mscc_models.Correction` or an `mscc_models.Explanation`.
    told
        A function `(module, rgb, ms, spectra)` that returns XYZ given the oracle illuminant: the
        true spectrum at each pixel, shaped (batch, 31, y, x). Evaluation then also scores that
        XYZ, and the estimate of the illuminant's spectrum that `explain` returns.
    uses_curves
        Whether the network computes with the spectral curves of the camera and the MS sensor,
        which mscc passes to `module.use(rig)` as a `Rig`. One run then serves any camera, and
        needs no store if the objective makes its own samples.
    trained_as
        The name of another method whose runs this method uses, in place of runs of its own.
    released
        The name of the checkpoint that the paper's authors released. The network's attribute
        `released_keys` maps that checkpoint's keys to the network's.
    starts_from
        The name of the method whose trained weights this method fine-tunes.
    backbone
        A description of the file that `--backbone` takes, if the method has a pretrained feature
        extractor. `module.with_backbone(state)` returns the network's state dict with that file's
        tensors in it.
    code
        The fingerprint of the source files of a user's method. mscc sets it.
    """

    module: Part
    inputs: tuple[str, ...] = ("rgb", "ms")
    output: Literal["xyz", "illuminant"] = "xyz"
    arguments: Mapping[str, Any] = field(default_factory=dict)
    objective: Part | None = ".objective:Objective"
    defaults: Mapping[str, Any] = field(default_factory=dict)
    timed_rate: float = 1e-3
    anneals_by_step: bool = False
    sized_by: tuple[str, ...] = ("rgb", "ms")
    explain: Part | None = None
    told: Part | None = None
    uses_curves: bool = False
    trained_as: str = ""
    released: str = ""
    starts_from: str = ""
    backbone: str = ""
    code: str = field(default="", compare=False, repr=False)

    def build(self, **offered: int | None) -> Any:
        """Build a new, untrained network.

        Parameters
        ----------
        **offered
            Arguments that the constructor may take, such as `ms_channels=15`. Those that it does
            not take are ignored.

        Returns
        -------
        torch.nn.Module
            The network.
        """
        module_class = resolve(self.module)
        return module_class(**self.arguments, **self.accepted(**offered))

    def arguments_of(self, state: Mapping[str, Any]) -> dict[str, int]:
        """Infer a network's constructor arguments from weights that do not record them.

        Parameters
        ----------
        state
            The network's state dict.

        Returns
        -------
        dict
            What the network class's own `arguments_of(state)` returns. It is empty if the class
            has no such function.
        """
        module_class = resolve(self.module)
        return module_class.arguments_of(state) if hasattr(module_class, "arguments_of") else {}

    def accepted(self, **offered: int | None) -> dict[str, int | None]:
        """Select the arguments that the network's constructor takes.

        Parameters
        ----------
        **offered
            Arguments that the constructor may take, such as `ms_channels=15`.

        Returns
        -------
        dict
            The arguments that the constructor has a parameter for, and that `arguments` does not
            set already. `ms_channels` is None for a method that does not read the MS image.
        """
        if "ms" not in self.inputs:
            offered["ms_channels"] = None
        parameters = inspect.signature(resolve(self.module)).parameters
        open_parameters = parameters.keys() - self.arguments.keys()
        return {key: value for key, value in offered.items() if key in open_parameters}


def resolve(part: Part) -> Any:
    """Import the object that `package.module:name` names. Return any other part unchanged."""
    if not isinstance(part, str):
        return part
    module, _, name = part.partition(":")
    return getattr(importlib.import_module(module, __package__), name)

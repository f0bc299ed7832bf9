"""The settings of a run, which decide its weights, and their defaults."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType

from mscc_data import MsccError
from mscc_data.runtime.progress import log
from mscc_models.methods.method import Method

_PositiveInt = Annotated[int, Meta(ge=1, le=10**9)]
_NonNegativeInt = Annotated[int, Meta(ge=0, le=10**9)]
_MAX_SEED = 2**64 - 1  # The largest that torch takes.
# The paper's schedule takes days on a CPU. A run with a time limit instead ends when its time
# does, at a low learning rate, and spends little of that time on validation.
_TIME_LIMIT_DEFAULTS = {"epochs": None, "patience": 0, "val_samples": 32}
_TIME_LIMIT_CROP = 128


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The options of `mscc-train`. The defaults are those in the code of the paper's authors."""

    method: str
    camera: str
    """The camera's name. It is empty for a run without a store."""
    misaligned: bool = False
    """Whether to train on the misaligned MS images."""
    init: str | None = None
    """The weights to start from: `released`, a run's folder or a file."""
    backbone: str | None = None
    """A file with the weights of a pretrained feature extractor."""
    spectral_only: bool = False
    """Whether to train only the network's `spectral_encoder`."""
    epochs: _PositiveInt | None = 300
    """The length of the schedule, or None if only `minutes` limits it."""
    minutes: Annotated[float, Meta(gt=0, le=1e7)] | None = None
    """The time limit, if there is one."""
    patience: _NonNegativeInt = 5
    """Training stops after so many epochs without a better validation loss. 0 never stops."""
    batch_size: _PositiveInt = 16
    """The number of samples in a step, over all processes."""
    learning_rate: Annotated[float, Meta(gt=0, le=1e30)] = 4e-4
    """The highest learning rate of the schedule."""
    loss: Literal["delta-e76", "released"] = "delta-e76"
    """The loss of a method that outputs XYZ: that of the paper, or that of the authors' code."""
    crop: _NonNegativeInt = 0
    """The side of the random training crops, in pixels. 0 takes whole images."""
    val_samples: _PositiveInt | None = None
    """The number of validation samples, or None for all."""
    seed: Annotated[int, Meta(ge=0)] = 0
    # The next two are saved only if they are given. Earlier releases refuse fields that they do
    # not know, and can so still read the settings of other runs.
    ms_sensor: str | UnsetType = UNSET
    """The MS sensor's name or file, for a method that computes with spectral curves."""
    builtin: bool | UnsetType = UNSET
    """Whether such a method uses only illuminants and reflectances that need no download."""

    def __post_init__(self) -> None:
        if self.seed > _MAX_SEED:  # Worded like msgspec's own messages.
            raise ValueError(f"Expected `int` <= {_MAX_SEED} - at `seed`")


def resolve_settings(
    options: dict[str, Any], method: Method, longer_side: int, on_cpu: bool
) -> Settings:
    """Fill in the defaults of a run's options, and check the result.

    Parameters
    ----------
    options
        Values for fields of `Settings`. None stands for the default.
    method
        The method, whose own defaults come before those of `Settings`.
    longer_side
        The longer side of the store's images in pixels, or 0 without a store.
    on_cpu
        Whether the run trains on a CPU.

    Returns
    -------
    Settings
        The complete settings.
    """
    given = {key: value for key, value in options.items() if value is not None}
    if not given.get("builtin"):
        given.pop("builtin", None)  # The command passes False for a flag that was not given.
    curve_options = sorted(given.keys() & {"ms_sensor", "builtin"})
    if curve_options and not method.uses_curves:
        raise MsccError(
            f"--{curve_options[0].replace('_', '-')} does not apply to {given['method']}, which "
            "learns only from a store's images and uses the store's MS sensor. Leave out that "
            "option."
        )
    defaults = dict(method.defaults)
    if "minutes" in given:
        defaults |= _TIME_LIMIT_DEFAULTS
        if "init" not in given:
            defaults.setdefault("learning_rate", method.timed_rate)
        is_slow = method.output == "xyz" and on_cpu and longer_side > _TIME_LIMIT_CROP
        if is_slow and "crop" not in defaults and "crop" not in given:
            defaults["crop"] = _TIME_LIMIT_CROP
            log.info(
                "With --minutes on a CPU, training uses square crops that are %d pixels wide. "
                "Add --crop 0 to train on whole images.",
                _TIME_LIMIT_CROP,
            )
    try:
        return msgspec.convert(defaults | given, Settings)
    except msgspec.ValidationError as error:
        message = str(error).replace("`$.", "`")  # msgspec calls the field `epochs` `$.epochs`.
        raise MsccError(f"{message}. See `mscc-train --help`.") from error

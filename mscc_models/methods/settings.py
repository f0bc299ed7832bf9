"""Everything that decides a run's weights, and the defaults for what a user leaves open."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType

from mscc_data import MsccError
from mscc_data.runtime.progress import log
from mscc_models.methods.method import Method

_Count = Annotated[int, Meta(ge=1, le=10**9)]
_Whole = Annotated[int, Meta(ge=0, le=10**9)]
_TIMED = {"epochs": None, "patience": 0, "val_samples": 32}
_TIMED_CROP = 128


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The options of `mscc-train`. The defaults are those that the authors released."""

    method: str
    camera: str
    misaligned: bool = False
    init: str | None = None
    backbone: str | None = None
    spectral_only: bool = False
    epochs: _Count | None = 300
    minutes: Annotated[float, Meta(gt=0, le=1e7)] | None = None
    patience: _Whole = 5
    batch_size: _Count = 16
    learning_rate: Annotated[float, Meta(gt=0, le=1e30)] = 4e-4
    loss: Literal["delta-e76", "released"] = "delta-e76"
    crop: _Whole = 0
    val_samples: _Count | None = None
    seed: Annotated[int, Meta(ge=0)] = 0
    # Saved only if given, so that copies of mscc that lack them still read other runs.
    ms_sensor: str | UnsetType = UNSET
    builtin: bool | UnsetType = UNSET

    def __post_init__(self) -> None:
        if self.seed >= 2**64:  # More than torch takes.
            raise ValueError(f"Expected `int` <= {2**64 - 1} - at `seed`")


def settle(options: dict[str, Any], method: Method, size: int, on_cpu: bool) -> Settings:
    """The settings, given the options that are not None and the images' longer side."""
    given = {key: value for key, value in options.items() if value is not None}
    if not given.get("builtin"):
        given.pop("builtin", None)
    if not method.uses_curves and (keys := sorted(given.keys() & {"ms_sensor", "builtin"})):
        raise MsccError(
            f"{given['method']} learns from a store alone, with the store's MS sensor. Leave out "
            f"--{keys[0].replace('_', '-')}."
        )
    defaults = dict(method.defaults)
    if "minutes" in given:
        # The paper's schedule takes days on a CPU. This one ends, annealed, when the time does.
        defaults |= _TIMED
        if "init" not in given:
            defaults.setdefault("learning_rate", method.timed_rate)
        is_slow = method.output == "xyz" and on_cpu and size > _TIMED_CROP
        if is_slow and "crop" not in defaults | given:
            defaults["crop"] = _TIMED_CROP
            log.info(
                "On a CPU, a time limit means crops of %d pixels; --crop 0 takes whole images.",
                _TIMED_CROP,
            )
    try:
        return msgspec.convert(defaults | given, Settings)
    except msgspec.ValidationError as error:
        raise MsccError(f"{str(error).replace('`$.', '`')}. See `mscc-train --help`.") from error

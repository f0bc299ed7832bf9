"""Everything that decides a run's weights, and the defaults for what a user leaves open."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from mscc_data import MsccError, Store
from mscc_data.runtime.progress import log
from mscc_models.methods.registry import Method

_Count = Annotated[int, Meta(ge=1)]
_SHORT_RUN_CROP = 128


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
    patience: Annotated[int, Meta(ge=0)] = 5
    batch_size: _Count
    learning_rate: Annotated[float, Meta(gt=0, le=1e30)] = 4e-4
    loss: Literal["delta-e76", "released"] = "delta-e76"
    crop: Annotated[int, Meta(ge=0)] = 0
    val_samples: _Count | None = None
    seed: Annotated[int, Meta(ge=0)] = 0


def settle(options: dict[str, Any], method: Method, store: Store, on_cpu: bool) -> Settings:
    """The settings, given the options that are not None."""
    given = {key: value for key, value in options.items() if value is not None}
    defaults: dict[str, Any] = {"batch_size": method.batch_size}
    if method.objective == "matrix":
        defaults |= {"learning_rate": 8e-3, "patience": 0, "epochs": 60, "val_samples": 256}
    if "minutes" in given:
        # The paper's schedule takes days on a CPU. This one ends, annealed, when the time does.
        defaults |= {"epochs": None, "patience": 0, "val_samples": 32}
        is_image_model = method.output == "xyz" and method.objective != "matrix"
        if "init" not in given:
            defaults.setdefault("learning_rate", method.hurried_rate)
        if is_image_model and on_cpu and "crop" not in given and max(store.size) > _SHORT_RUN_CROP:
            defaults["crop"] = _SHORT_RUN_CROP
            log.info(
                "On a CPU, a time limit means crops of %d pixels; --crop 0 takes whole images.",
                _SHORT_RUN_CROP,
            )
    try:
        return msgspec.convert(defaults | given, Settings)
    except msgspec.ValidationError as error:
        raise MsccError(f"{str(error).replace('`$.', '`')}. See `mscc-train --help`.") from error

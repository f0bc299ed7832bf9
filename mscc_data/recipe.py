"""The choices that turn a scene into codes."""

import math
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from mscc_data.numerics.fingerprints import fingerprint
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID

Side = Annotated[int, Meta(ge=1, le=65_536)]
Sensor = Literal["rgb", "ms", "xyz"]
_WIDEST_SPLINE = 16  # Pixels between its samples: twice the paper's.
_OF_VERSION_2 = ("iso_stops", "noise_floor", "mixed_light", "ms_shift")
_Bits = Annotated[int, Meta(ge=4, le=16)]
_FullWell = Annotated[float, Meta(ge=1, le=1e12)]
_ReadNoise = Annotated[float, Meta(ge=0, le=1e6)]


class Recipe(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Every setting that shapes a store's pixels. The defaults are the paper's.

    The files in `manifests/recipes/` explain each one.
    """

    name: str = "paper"
    stretch: bool = True
    max_reflectance: Annotated[float, Meta(ge=1, le=16)] = 2.0
    integration_step: Literal[1, 10] = 10
    rgb_bits: _Bits = 12
    ms_bits: _Bits = 10
    xyz_bits: _Bits = 12
    rounding: Literal["floor", "nearest"] = "floor"
    ms_reduction: Side = 8
    ms_size: tuple[Side, Side] | None = None
    ms_resampling: Literal["spline", "area"] = "spline"
    noise: bool = False
    rgb_full_well: _FullWell = 10_000.0
    rgb_read_noise: _ReadNoise = 2.0
    ms_full_well: _FullWell = 5_000.0
    ms_read_noise: _ReadNoise = 3.0
    exposure_stops: Annotated[float, Meta(ge=0, le=10)] = 0.0
    seed: Annotated[int, Meta(ge=0)] = 0
    iso_stops: Annotated[float, Meta(ge=0, le=10)] = 0.0
    noise_floor: Annotated[float, Meta(ge=0, le=1)] = 0.0
    mixed_light: bool = False
    ms_shift: Annotated[float, Meta(ge=0, le=30)] = 0.0

    def __post_init__(self) -> None:
        if (self.iso_stops or self.noise_floor) and not self.noise:
            raise ValueError("`iso_stops` and `noise_floor` need `noise = true`")

    @property
    def is_of_version_1(self) -> bool:
        """Whether it uses none of the keys that need a store of version 2."""
        return not any(getattr(self, key) for key in _OF_VERSION_2)

    def as_saved(self) -> dict[str, Any]:
        """Its keys, less the unused ones that a reader of version 1 would refuse."""
        settings = msgspec.to_builtins(self).items()
        return {key: value for key, value in settings if value or key not in _OF_VERSION_2}

    @property
    def wavelengths(self) -> FloatArray:
        """Where illuminants and sensitivities are sampled, in nm."""
        return np.arange(GRID[0], GRID[-1] + 1, self.integration_step)

    @property
    def cube_scale(self) -> float:
        """The reflectance that the top value of a 16-bit cube stands for."""
        return 1.0 if self.stretch else self.max_reflectance

    @property
    def fingerprint(self) -> str:
        """Of the settings that are not the paper's, so that a later key changes none."""
        return fingerprint(self.differences())

    def bits(self, sensor: Sensor) -> int:
        """The depth of a sensor's codes."""
        return {"rgb": self.rgb_bits, "ms": self.ms_bits, "xyz": self.xyz_bits}[sensor]

    def electrons(self, sensor: Sensor, gain: Any = 1) -> tuple[Any, Any]:
        """The full well and the read noise of the camera or the MS sensor, at an ISO gain.

        The noise floor comes after the amplifier, so it counts for fewer electrons at a high gain.
        """
        full_well = getattr(self, f"{sensor}_full_well") / gain
        read_noise, floor = getattr(self, f"{sensor}_read_noise"), self.noise_floor * full_well
        if self.noise_floor:
            squared = read_noise * read_noise + floor * floor
            read_noise = math.sqrt(squared) if isinstance(squared, float) else squared**0.5
        return full_well, read_noise

    def for_sensor(self, kind: str) -> "Recipe":
        """This recipe, but with one pixel for an `ambient` sensor, unless it states a size."""
        if kind != "ambient" or self._has_own_ms_size:
            return self
        return msgspec.structs.replace(self, ms_size=(1, 1), ms_resampling="area")

    @property
    def _has_own_ms_size(self) -> bool:
        return (self.ms_size, self.ms_reduction) != (None, Recipe().ms_reduction)

    def ms_size_for(self, size: tuple[int, int]) -> tuple[int, int]:
        """The height and width of the MS image beside an RGB image of `size`."""
        height, width = (max(1, round(side / self.ms_reduction)) for side in size)
        return self.ms_size or (height, width)

    def for_size(self, size: tuple[int, int]) -> "Recipe":
        """This recipe, but averaging if it makes the MS image one pixel high or wide.

        A spline would give the scene's first row or column. The paper's own setting is left alone.
        """
        is_line = self._has_own_ms_size and 1 in self.ms_size_for(size)
        return msgspec.structs.replace(self, ms_resampling="area") if is_line else self

    def ms_caveat(self, size: tuple[int, int]) -> str:
        """Why the MS image of a scene of `size` is not what a sensor sees, if it is not."""
        height, width = self.ms_size_for(size)
        is_sparse = max(size[0] / height, size[1] / width) > _WIDEST_SPLINE or 1 in (height, width)
        return (
            f"the MS image of {height}x{width} holds single points of the scene, from its top left "
            'corner on, where a sensor would average. Render with ms_resampling = "area"'
        ) * (is_sparse and self.ms_resampling == "spline")

    def differences(self, other: "Recipe | None" = None) -> list[str]:
        """The settings that differ from another's, or from the paper's. The name is not one."""
        ours, theirs = map(msgspec.structs.asdict, (self, other or Recipe()))
        return [
            f"{key} = {ours[key]}, not {theirs[key]}"
            for key in ours
            if key != "name" and ours[key] != theirs[key]
        ]

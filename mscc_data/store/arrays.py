"""The table of a store's arrays. Whatever depends on an array's kind follows from its row."""

from typing import Literal, NamedTuple

from mscc_data.recipe import Sensor


class Kind(NamedTuple):
    """What an array holds, and how it is made."""

    dtype: str
    dimensions: tuple[str, ...]
    """Of one chunk. The manifest gives each its length."""
    spare_bits: int
    """How many bits of a value compression usually saves."""
    source: str = ""
    """The array that it is made from; none for what comes from a scene's own files."""
    step: Literal["reduce", "warp", "codes", "fractions", "srgb"] | None = None
    sensor: Sensor | None = None
    """Whose curves and depth it has. `rgb` gives an array a camera; `xyz` sees by D65."""
    along: Literal["illuminant", "band"] | None = None
    """What its chunks run over. Unless that is `illuminant`, a sensor sees by illuminant E."""


_IMAGE = ("channel", "y", "x")
_MS_IMAGE = ("ms_channel", "ms_y", "ms_x")
_MS_CUBE = ("band", "ms_y", "ms_x")

KINDS = {
    "cube": Kind("<u2", ("y", "x"), 1, along="band"),
    "valid": Kind("?", ("y", "x"), 8),
    "xyz": Kind("<u2", _IMAGE, 4, "cube", "codes", "xyz"),
    "srgb": Kind("u1", _IMAGE, 2, "cube", "srgb", "xyz"),
    "rgb": Kind("<u2", _IMAGE, 4, "cube", "codes", "rgb", "illuminant"),
    "rgb_neutral": Kind("<u2", _IMAGE, 4, "cube", "codes", "rgb"),
    "ms_cube": Kind("<i4", _MS_CUBE, 6, "cube", "reduce"),
    "ms": Kind("<u2", _MS_IMAGE, 2, "ms_cube", "codes", "ms", "illuminant"),
    "ms_neutral": Kind("<f8", _MS_IMAGE, 13, "ms_cube", "fractions", "ms"),
    "ms_cube_misaligned": Kind("<i4", _MS_CUBE, 6, "cube", "warp"),
    "ms_misaligned": Kind("<u2", _MS_IMAGE, 2, "ms_cube_misaligned", "codes", "ms", "illuminant"),
    "ms_neutral_misaligned": Kind("<f8", _MS_IMAGE, 13, "ms_cube_misaligned", "fractions", "ms"),
}


def kind_of(array: str) -> Kind:
    """The row of an array such as `xyz` or `rgb/canon-r5`."""
    return KINDS[family(array)]


def family(array: str) -> str:
    """An array's name without its camera."""
    return array.partition("/")[0]


def camera_of(array: str) -> str:
    """The camera that an array belongs to, or an empty string."""
    return array.partition("/")[2]


def is_per_camera(name: str) -> bool:
    """Whether each camera has an array of this name."""
    return name in KINDS and KINDS[name].sensor == "rgb"


def is_cube(array: str) -> bool:
    """Whether an array holds reflectances, from which images are rendered."""
    return "band" in (kind_of(array).along, *kind_of(array).dimensions)


def is_misaligned(array: str) -> bool:
    """Whether a warp lies on the way from the scene to this array."""
    return bool(array) and (kind_of(array).step == "warp" or is_misaligned(kind_of(array).source))


def camera_arrays(camera: str) -> list[str]:
    """The arrays that are rendered for a camera."""
    return [f"{name}/{camera}" for name in KINDS if is_per_camera(name)]


def shared_arrays(*, misaligned: bool) -> list[str]:
    """The arrays of no camera: those of every rendered store, or those that `misalign` adds."""
    return [name for name in KINDS if not is_per_camera(name) and is_misaligned(name) == misaligned]

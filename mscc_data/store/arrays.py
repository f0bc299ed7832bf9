"""The table of the kinds of array that a store can hold.

An array's data type, dimensions, bit depth and rendering all follow from its row in `KINDS`.

An array that belongs to a camera has a name such as ``"rgb/canon-r5"``. The part before the slash
is the array's *family*, which is its key in `KINDS`. Any other array is shared by all cameras, and
its name is its family. A *neutral* image is one under the equal-energy illuminant E.
"""

from typing import Literal, NamedTuple

from mscc_data.recipe import SensorRole


class Kind(NamedTuple):
    """What the arrays of one family hold, and how they are made.

    Attributes
    ----------
    dtype
        The data type of the values, as numpy names it.
    dimensions
        The names of the dimensions of one chunk. `Manifest.layout` gives their lengths.
    spare_bits
        How many bits of a value compression usually saves, for estimates of a store's size.
    source
        The array from which this one is made. It is empty for an array that comes straight from a
        scene's files.
    step
        How the array is made from `source`. ``"reduce"`` resizes a cube to the MS image's size, and
        ``"warp"`` first warps the cube by the scene's homography. ``"codes"`` renders a sensor's
        quantised image, ``"fractions"`` an unquantised image from 0 to 1, and ``"srgb"`` an 8-bit
        sRGB picture.
    sensor
        The sensor whose curves and bit depth the array has, or None for a cube or a mask. With
        ``"rgb"``, each camera has such an array. With ``"xyz"``, the illuminant is D65.
    along
        The dimension along which a shard has several chunks, or None if a shard is a single chunk.
        Unless this is ``"illuminant"``, a camera's or MS sensor's image is under illuminant E.
    """

    dtype: str
    dimensions: tuple[str, ...]
    spare_bits: int
    source: str = ""
    step: Literal["reduce", "warp", "codes", "fractions", "srgb"] | None = None
    sensor: SensorRole | None = None
    along: Literal["illuminant", "band"] | None = None


_IMAGE = ("channel", "y", "x")
_MS_IMAGE = ("ms_channel", "ms_y", "ms_x")
_MS_CUBE = ("band", "ms_y", "ms_x")

KINDS = {
    # The columns are: dtype, dimensions, spare_bits, source, step, sensor, along.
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
    """Look up the kind of an array, which is named like ``"xyz"`` or ``"rgb/canon-r5"``."""
    return KINDS[family(array)]


def family(array: str) -> str:
    """Return an array's name without its camera: ``"rgb"`` for ``"rgb/canon-r5"``."""
    return array.partition("/")[0]


def camera_of(array: str) -> str:
    """Return the name of the camera that an array belongs to, or "" for a shared array."""
    return array.partition("/")[2]


def is_per_camera(name: str) -> bool:
    """Return whether `name` is a family of which each camera has its own array, as "rgb" is."""
    return name in KINDS and KINDS[name].sensor == "rgb"


def is_cube(array: str) -> bool:
    """Return whether an array holds reflectances, from which images are rendered."""
    kind = kind_of(array)
    return kind.along == "band" or "band" in kind.dimensions


def is_misaligned(array: str) -> bool:
    """Return whether an array is a warped cube, or is made from a warped cube."""
    kind = kind_of(array)
    if kind.step == "warp":
        return True
    return is_misaligned(kind.source) if kind.source else False


def camera_arrays(camera: str) -> list[str]:
    """List the names of the arrays that are rendered for a camera."""
    return [f"{name}/{camera}" for name in KINDS if is_per_camera(name)]


def shared_arrays(*, misaligned: bool) -> list[str]:
    """List the names of arrays that belong to no camera.

    Parameters
    ----------
    misaligned
        If false, list the arrays that every rendered store has. If true, list the arrays that
        `mscc_data.misalign` adds.

    Returns
    -------
    list of str
        The names, in the order of `KINDS`.
    """
    return [name for name in KINDS if not is_per_camera(name) and is_misaligned(name) == misaligned]

"""A cube as its file has it, and what a format of cubes declares."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from mscc_data.formats.guards import Sign
from mscc_data.formats.picture_files.picture import Gamma, Picture
from mscc_data.note import Note
from mscc_data.numerics.types import Array, BoolArray, FloatArray
from mscc_data.scene import Rectangle


@dataclass
class StoredCube:
    """Three axes of values, and what the file says about them.

    The bands lie along `band_axis` if `axis_is_stated`; otherwise it only settles a tie between
    axes of equal length. The other two axes are y, then x. A true value is
    `values * gain + offset`, where either may have an entry a band.
    """

    values: Array
    band_axis: int | None = None
    axis_is_stated: bool = False
    wavelengths: Array | None = None
    units: str = ""
    dataset: tuple[str, FloatArray] | None = None
    """The public dataset whose layout this is, and its wavelengths."""
    gain: float | FloatArray = 1.0
    offset: float | FloatArray = 0.0
    top: float = 1.0
    """If the gain only makes fractions of codes: the code that stands for 1."""
    gamma: Gamma = 1.0
    """What makes the true values linear."""
    no_data: tuple[float, ...] = ()
    valid_range: tuple[float, float] = (-math.inf, math.inf)
    """Both of these are of `values` as they are."""
    exposure: float | None = None
    good_bands: BoolArray | None = None
    valid: BoolArray | None = None
    hidden: tuple[Rectangle, ...] = ()
    is_radiance: bool = False
    notes: list[Note] = field(default_factory=list)


@dataclass(frozen=True)
class CubeFormat:
    """A kind of file that holds a cube. A search of a folder finds it by its `suffixes`."""

    title: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, str | None], StoredCube]
    """Given the file, and the `--key` that chooses among several cubes."""
    damage: tuple[Sign, ...] = ()
    companions: tuple[str, ...] = ()
    """The suffixes of the files that may lie beside it, under the same stem."""
    find: Callable[[Path], list[Path]] = lambda path: []
    """For a scene of several files: all of them, given any one."""


def of_picture(picture: Picture, axis_is_stated: bool) -> StoredCube:
    """The cube of an image whose channels are its bands."""
    cube = StoredCube(picture.pixels, 0, axis_is_stated, gain=1 / picture.top, notes=picture.notes)
    cube.valid, cube.gamma, cube.top = picture.valid, picture.gamma, picture.top
    return cube

"""The types that all readers of cubes share: what a reader returns, and how it is registered."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from mscc_data.formats.guards import DamageSign
from mscc_data.formats.picture_files.picture import Gamma, Picture
from mscc_data.note import Note
from mscc_data.numerics.types import Array, BoolArray, FloatArray
from mscc_data.scene import Rectangle

MAX_PICTURE_CHANNELS = 4
"""An array with no more channels than RGB and alpha may be a picture rather than a cube."""


class PublicDataset(NamedTuple):
    """A public dataset whose files state no wavelengths, and its known wavelengths in nm."""

    name: str
    wavelengths: FloatArray


@dataclass
class StoredCube:
    """A hyperspectral cube as its file stores it, together with the file's metadata.

    A reader fills in what the file states, without scaling the values. `formats/scenes.py` then
    computes `values * gain + offset`, undoes the gamma, and masks the missing values.

    Attributes
    ----------
    values
        The stored numbers, with three axes. The two axes that are not the bands are y, then x.
    band_axis
        The axis that holds the bands. Unless `axis_is_stated`, this is only the format's usual
        axis, which decides if several axes are as long as the list of wavelengths.
    axis_is_stated
        Whether `band_axis` is certain.
    wavelengths
        The wavelength of each band as the file states it, or None if the file states none.
    wavelength_unit
        The unit of `wavelengths` as the file spells it. It is empty if the file states none.
    dataset
        The public dataset whose layout the file has, if any.
    gain, offset
        The factor and the offset that convert stored numbers to physical values. Each is a single
        number, or has one entry for each band.
    full_scale
        The full scale: the integer code that stands for 1, if `gain` does nothing but map the codes
        to 0..1. Otherwise 1.
    gamma
        The encoding that remains after `gain` and `offset` have been applied.
    no_data
        The stored numbers that mark a missing value.
    valid_range
        The lowest and the highest stored number that is not a missing value.
    exposure
        The exposure time, in the file's own unit. Only ratios of exposure times are used.
    good_bands
        One flag for each band, false if the file lists the band as bad. None means all are good.
    valid
        A mask (y, x) that is false where a pixel has no data. None means that all pixels are valid.
    hidden_regions
        Regions that hold data but are blanked when rendering, such as a white reference.
    is_radiance
        Whether the values are radiance rather than reflectance.
    notes
        What the reader assumed or changed.
    """

    values: Array
    band_axis: int | None = None
    axis_is_stated: bool = False
    wavelengths: Array | None = None
    wavelength_unit: str = ""
    dataset: PublicDataset | None = None
    gain: float | FloatArray = 1.0
    offset: float | FloatArray = 0.0
    full_scale: float = 1.0
    gamma: Gamma = 1.0
    no_data: tuple[float, ...] = ()
    valid_range: tuple[float, float] = (-math.inf, math.inf)
    exposure: float | None = None
    good_bands: BoolArray | None = None
    valid: BoolArray | None = None
    hidden_regions: tuple[Rectangle, ...] = ()
    is_radiance: bool = False
    notes: list[Note] = field(default_factory=list)


@dataclass(frozen=True)
class CubeFormat:
    """A file format that holds a cube.

    Attributes
    ----------
    title
        The format's name, for messages.
    suffixes
        The lower-case suffixes by which a search of a folder finds the format's files.
    read
        The reader, `read(path, key)`. `key` is the value of `--key`, which chooses among several
        cubes in one file, or None.
    damage_signs
        The names of the libraries, and the exception types, whose errors in `read` mean that the
        file is damaged. Any other exception counts as a failure of mscc or of the machine.
    companions
        The suffixes of the data files or sidecar files that can lie beside the main file and share
        its stem.
    find_files
        For a format whose scenes can have several files: a function that takes one of the files
        and returns all of them, with the main file first. It returns an empty list if it finds no
        such scene.
    """

    title: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, str | None], StoredCube]
    damage_signs: tuple[DamageSign, ...] = ()
    companions: tuple[str, ...] = ()
    find_files: Callable[[Path], list[Path]] = lambda path: []


def cube_from_picture(picture: Picture, axis_is_stated: bool) -> StoredCube:
    """Wrap a picture as a cube. Set `axis_is_stated` if the bands surely lie along axis 0."""
    return StoredCube(
        picture.pixels,
        band_axis=0,
        axis_is_stated=axis_is_stated,
        gain=1 / picture.full_scale,
        full_scale=picture.full_scale,
        gamma=picture.gamma,
        valid=picture.valid,
        notes=picture.notes,
    )

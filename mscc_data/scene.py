"""A hyperspectral image as it was read from its files."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.types import BoolArray, FloatArray


class Rectangle(NamedTuple):
    """A rectangular region of an image.

    Attributes
    ----------
    x, y
        The region's first column and first row, counted from 0 at the image's top left corner.
    width, height
        The region's size in pixels.
    """

    x: int
    y: int
    width: int
    height: int

    @property
    def slices(self) -> tuple[slice, slice]:
        """The rows and the columns that the region covers, as an index into an image (y, x)."""
        rows = slice(self.y, self.y + self.height)
        columns = slice(self.x, self.x + self.width)
        return rows, columns


@dataclass(frozen=True, eq=False)
class Scene:
    """A hyperspectral image with its wavelengths, as `mscc_data.read_scene` returns it.

    Attributes
    ----------
    name
        The scene's name, which comes from the name of its file or folder.
    cube
        The spectrum of each pixel, as finite floats shaped (band, y, x). The scale that the file
        states has been applied. If the values are reflectances, 1 is a perfect white.
    wavelengths
        The wavelength of each band in nm, in rising order, shaped (band,).
    valid
        A mask shaped (y, x) that is false where the file has no data. The cube is 0 at such pixels.
        None means that every pixel is valid.
    hidden
        The regions that hold data but are masked when the scene is rendered, such as a white
        reference in the picture. Each is a named tuple ``(x, y, width, height)`` in pixels.
    is_radiance
        Whether the cube is known to hold radiance and not reflectance. A radiance still contains
        the illuminant of the capture.
    notes
        What mscc assumed, converted or left out when it read the file.

    Raises
    ------
    ValueError
        If the cube does not have three dimensions and one band for each wavelength, or if the
        wavelengths do not rise.
    """

    name: str
    cube: FloatArray
    wavelengths: FloatArray
    valid: BoolArray | None = None
    hidden: tuple[Rectangle, ...] = ()
    is_radiance: bool = False
    notes: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        if self.cube.ndim != 3 or len(self.cube) != len(self.wavelengths):
            raise ValueError(
                "a cube must be shaped (band, height, width) with one band for each of its "
                f"{len(self.wavelengths)} wavelengths, but the shape is {self.cube.shape}"
            )
        if np.any(np.diff(self.wavelengths) <= 0):
            raise ValueError("wavelengths must be strictly increasing")

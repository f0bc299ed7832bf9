"""A hyperspectral image as it was read from its files."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.types import BoolArray, FloatArray


class Rectangle(NamedTuple):
    """A region in pixels, from the top left corner."""

    x: int
    y: int
    width: int
    height: int

    @property
    def slices(self) -> tuple[slice, slice]:
        """The rows and columns that it covers."""
        return slice(self.y, self.y + self.height), slice(self.x, self.x + self.width)


@dataclass(frozen=True, eq=False)
class Scene:
    """A cube that carries its wavelengths.

    `cube` is (band, y, x), finite, with the file's scale applied; `wavelengths` are in nm and
    rise. `valid` is (y, x) and false where the file has no data (the cube is 0 there); None means
    that every pixel is valid. `hidden` regions hold data but are blanked when rendering, as a
    white reference is. `notes` says what the reader assumed or left out.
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
                f"a cube of shape {self.cube.shape} does not fit "
                f"{len(self.wavelengths)} wavelengths"
            )
        if np.any(np.diff(self.wavelengths) <= 0):
            raise ValueError("wavelengths must rise")

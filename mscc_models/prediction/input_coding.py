"""The user's description of the numbers in an image file, and the scaling that follows from it.

A file holds either floats on the scale 0..1, or *codes*: the integers that a sensor puts out, from
0 to `2**bits - 1`. An image's *role* is `rgb` for the camera's image, and `ms` for the MS sensor's.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mscc_data import MsccError
from mscc_data.formats.picture_files.picture import Gamma, linearise

MAX_BITS = 32
MAX_FLOAT_VALUE = 2
"""Floats may exceed 1 a little. Floats above this limit are probably codes."""


@dataclass(frozen=True)
class InputCoding:
    """The user's description of the numbers in an image file.

    Attributes
    ----------
    role
        `rgb` or `ms`. The options that describe the image start with this word.
    bits
        The bit depth of the codes, or None if the user gave none.
    black
        The black level, in codes. For a file of floats, a level below 1 is on the floats' scale.
    gamma
        The encoding of the values, which overrides the file's. None takes the file's.
    white
        The level at which the sensor clips, in codes, or None if the user gave none. For a file of
        floats, a level of up to 2 is on the floats' scale.

    Raises
    ------
    MsccError
        If the bit depth or the white level could suit no file.
    """

    role: str
    bits: int | None = None
    black: float = 0
    gamma: Gamma | None = None
    white: float | None = None

    def __post_init__(self) -> None:
        if self.bits is not None and self.bits not in range(1, MAX_BITS + 1):
            raise MsccError(
                f"--{self.role}-bits {self.bits} is no bit depth. Give a whole number from 1 to "
                f"{MAX_BITS}."
            )
        if self.white is not None and not 0 < self.white < math.inf:  # NaN fails this test too.
            raise MsccError(
                f"--{self.role}-white must be above 0 and finite, not {self.white:g}. Give the "
                "value that the file has where the sensor clips."
            )

    def choose_bits(self, stated_bits: int | None, default_bits: int) -> int:
        """Return the user's bit depth, the file's, or else a default that holds the white level."""
        bits_of_white = math.ceil(self.white or 0).bit_length()
        return self.bits or stated_bits or min(max(default_bits, bits_of_white), MAX_BITS)

    def in_linear_codes(self, max_code: int, file_has_floats: bool, gamma: Gamma) -> Self:
        """Convert the levels from a file's own values, which have this gamma, to linear codes."""
        black = self.black
        white = self.white
        if file_has_floats and 0 < black < 1:
            black *= max_code
        if file_has_floats and white is not None and white <= MAX_FLOAT_VALUE:
            white *= max_code
        if white is not None and gamma != 1:
            white = float(linearise(np.array(white / max_code), gamma)) * max_code
        return replace(self, black=black, white=white)

    def code_range(self, highest_code: float, nominal_white: float | None = None) -> float:
        """Return the distance from the black level to the white level, in codes.

        Parameters
        ----------
        highest_code
            The highest value that the file can hold.
        nominal_white
            The white level if the user gave none. The default is `highest_code`.

        Returns
        -------
        float
            The distance, which is above 0.

        Raises
        ------
        MsccError
            If the white level is above the highest code, or the black level is not between 0 and
            the white level.
        """
        white = self.white or nominal_white or highest_code
        if white > highest_code:
            raise MsccError(
                f"--{self.role}-white {white:g} is above the highest code, {highest_code:g}. Give "
                f"the level in the file's own values, or the bit depth with --{self.role}-bits."
            )
        if not 0 <= self.black < white:
            raise MsccError(
                f"--{self.role}-black must be at least 0 and below {white:g}, not "
                f"{self.black:g}. Give the black level in the same units as the file's values."
            )
        return white - self.black

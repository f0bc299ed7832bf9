"""Curves as their file has them."""

from dataclasses import dataclass, field

from mscc_data.numerics.types import FloatArray


@dataclass
class CurveSet:
    """`values` is (curve, wavelength), with NaN for an empty cell; `wavelengths` have any order.

    `title` tells it from the other cameras or sheets in its file. `names` may be empty.
    """

    values: FloatArray
    wavelengths: FloatArray
    names: list[str] = field(default_factory=list)
    title: str = ""
    notes: list[str] = field(default_factory=list)

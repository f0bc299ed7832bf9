"""Curves as their file has them, and what a format of curves declares."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import Sign
from mscc_data.formats.wavelengths import in_nanometres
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


def stated(
    path: Path, values: Any, wavelengths: Any, names: list[str], title: str = ""
) -> CurveSet:
    """The curves of a format that tells its wavelengths from its values, but not their unit."""
    notes: list[str] = []
    nanometres = in_nanometres(path, np.array(wavelengths, float), "", notes)
    return CurveSet(np.atleast_2d(values), nanometres, list(map(str, names)), title, notes)


@dataclass(frozen=True)
class CurveFormat:
    """A kind of file that holds curves. Its suffix, its first bytes or its text may show it."""

    read: Callable[[Path, str], list[CurveSet]]
    """Given the file and, if the format has a `pattern`, its text."""
    suffixes: tuple[str, ...] = ()
    starts: tuple[bytes, ...] = ()
    pattern: str | None = None
    damage: tuple[Sign, ...] = ()

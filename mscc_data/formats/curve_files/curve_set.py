"""Curves as their file has them, and what a format of curves declares."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import Sign
from mscc_data.formats.wavelengths import in_nanometres
from mscc_data.note import Note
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
    notes: list[Note] = field(default_factory=list)
    heading: str = ""
    """What the file says above or about these curves, which may state their unit."""

    def select(self, rows: list[int]) -> "CurveSet":
        """These curves alone."""
        names = [self.names[row] for row in rows] if self.names else []
        return replace(self, values=self.values[rows], names=names, notes=[*self.notes])


def stated(
    path: Path,
    values: Any,
    wavelengths: Any,
    names: list[str],
    title: str = "",
    heading: str = "",
    unit: str = "",
) -> CurveSet:
    """The curves of a format that tells its wavelengths from its values."""
    notes: list[Note] = []
    nanometres = in_nanometres(path, np.array(wavelengths, float), unit, notes)
    return CurveSet(np.atleast_2d(values), nanometres, list(map(str, names)), title, notes, heading)


@dataclass(frozen=True)
class CurveFormat:
    """A kind of file that holds curves. Its suffix, its first bytes or its text may show it."""

    read: Callable[[Path, str], list[CurveSet]]
    """Given the file and, if the format has a `pattern`, its text."""
    suffixes: tuple[str, ...] = ()
    starts: tuple[bytes, ...] = ()
    pattern: str | None = None
    damage: tuple[Sign, ...] = ()

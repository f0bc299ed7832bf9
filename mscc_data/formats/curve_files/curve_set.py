"""The two types that every format of curves uses: what a reader returns, and how it is chosen."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import DamageSign
from mscc_data.formats.wavelengths import in_nanometres
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError


class NoCurves(MsccError):
    """A file or a sheet is intact, but holds nothing that could be curves."""


@dataclass
class CurveSet:
    """Curves that share their wavelengths, as they stand in a file.

    A file may hold several sets, such as one for each camera, sheet or block of rows. Unlike
    `Spectra`, a set may have missing values, and wavelengths that are unsorted or repeated.

    Attributes
    ----------
    values
        The values in the file's unit, shaped (curve, wavelength). A missing value is NaN.
    wavelengths
        The wavelengths in nm, in any order.
    names
        The name of each curve, or an empty list if the file does not name the curves.
    title
        What tells this set from the file's other sets, such as the name of a camera or a sheet.
    notes
        What the reader assumed or left out.
    heading
        The text that the file has above or about these curves. It may state the unit of the values.
    full_scale
        The value of a perfect reflector, 1 or 100, if the file's format or its numbers prove it.
    sheet
        The name of the workbook's sheet, or of the MATLAB table, that the curves come from.
    problem
        Why that sheet gives no curves. Only an empty set, which stands for the sheet, has one.
    """

    values: FloatArray
    wavelengths: FloatArray
    names: list[str] = field(default_factory=list)
    title: str = ""
    notes: list[Note] = field(default_factory=list)
    heading: str = ""
    full_scale: float | None = None
    sheet: str = ""
    problem: MsccError | None = None

    def select(self, rows: list[int]) -> "CurveSet":
        """Return a new set with the curves of the given rows, in the given order."""
        names = [self.names[row] for row in rows] if self.names else []
        return replace(self, values=self.values[rows], names=names, notes=list(self.notes))


def name_sheet(path: Path, sheet: str) -> Path:
    """Return `FILE#SHEET`, by which messages name a sheet, or the file if there is no sheet."""
    return Path(f"{path}#{sheet}") if sheet else path


def make_curve_set(
    path: Path,
    values: Any,
    wavelengths: Any,
    names: list[str],
    *,
    title: str = "",
    heading: str = "",
    wavelength_unit: str = "",
) -> CurveSet:
    """Build a curve set from parsed values, converting the wavelengths to nanometres.

    Parameters
    ----------
    path
        The file that the curves come from. It is used only in error messages.
    values
        The values, shaped (curve, wavelength), or (wavelength,) for a single curve.
    wavelengths
        The wavelengths in the file's unit, as numbers or as strings of numbers.
    names, title, heading
        As in `CurveSet`.
    wavelength_unit
        The wavelengths' unit as the file spells it. If it is empty, the unit is guessed.

    Returns
    -------
    CurveSet
        The curves, with a note if the wavelengths were guessed to be in another unit than nm.
    """
    notes: list[Note] = []
    nanometres = in_nanometres(path, np.array(wavelengths, float), wavelength_unit, notes)
    names = [str(name) for name in names]
    return CurveSet(np.atleast_2d(values), nanometres, names, title, notes, heading)


def give_unique_titles(sets: list[CurveSet], noun: str) -> None:
    """Make the titles of a file's sets differ, in place.

    A set without a title is called after its only curve, if no other set has a curve of that name.
    Otherwise its title is `noun` with the set's number, such as "block 2".
    """
    name_counts = Counter(name for curves in sets for name in curves.names)
    titles: set[str] = set()
    for number, curves in enumerate(sets, start=1):
        has_own_name = len(curves.names) == 1 and name_counts[curves.names[0]] == 1
        curves.title = curves.title or (curves.names[0] if has_own_name else f"{noun} {number}")
        if curves.title in titles:
            curves.title += f" {number}"
        titles.add(curves.title)


@dataclass(frozen=True)
class CurveFormat:
    """A file format of curves: how to recognise such a file, and how to read it.

    A file has the format if any one of `suffixes`, `signatures` and `text_pattern` matches.

    Attributes
    ----------
    read
        Returns the file's curve sets, given the file's path, its decoded text, and the user's
        wavelengths in nm or None. A format without a `text_pattern` must ignore the text, which may
        be empty. The user's wavelengths serve only curves for which the file states none.
    suffixes
        The suffixes of the file's name, in lower case and with the dot.
    signatures
        The bytes that the file may start with.
    text_pattern
        A regular expression to search the file's text for, or None for a binary format.
    damage_signs
        The names of libraries, and the types of exceptions, whose errors in `read` mean that the
        file is damaged. Any other error is reported as a failure of mscc or of the machine.
    """

    read: Callable[[Path, str, FloatArray | None], list[CurveSet]]
    suffixes: tuple[str, ...] = ()
    signatures: tuple[bytes, ...] = ()
    text_pattern: str | None = None
    damage_signs: tuple[DamageSign, ...] = ()

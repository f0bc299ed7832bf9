"""Recognise wavelengths in files, band names and options, and convert them to nanometres.

In this module a unit is represented by its length in nanometres: 1 for nanometres, 1e3 for
micrometres and 1e9 for metres. Multiplying wavelengths by their unit gives nanometres.
"""

import math
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mscc_data.formats.guards import LONGEST_SIDE, diagnose_read_errors
from mscc_data.formats.text import read_text
from mscc_data.note import Note
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError

GivenWavelengths = str | os.PathLike[str] | Sequence[float] | FloatArray
"""Wavelengths as a user gives them: `FIRST:LAST:STEP`, the path of a file, or the numbers."""

# The range of wavelengths that mscc accepts, from the ultraviolet to the far infrared.
MIN_WAVELENGTH_NM = 100.0
MAX_WAVELENGTH_NM = 30_000.0
MAX_USUAL_WAVELENGTH_NM = 3_000.0
"""Few spectra end beyond this wavelength. A unit is guessed only if the spectrum starts below."""

NANOMETRE = 1.0
MICROMETRE = 1e3
ANGSTROM = 0.1
_METRE = 1e9
# The lower-case spellings of each unit. U+03BC is the Greek mu, and U+00E5 is the a with a ring.
_UNIT_SPELLINGS = (
    (r"nm|nanomet.*", NANOMETRE),
    (r"[u\u03bc]m|micro.*", MICROMETRE),
    (r"mm|millimet.*", 1e6),
    (r"m|met(er|re)s?", _METRE),
    (r"\u00e5|angstr.*", ANGSTROM),
)
_SPELLINGS_OF_NO_UNIT = ("", "unknown", "<unspecified>")

# A number without a sign, such as "400", "400.5" or "4e2".
_NUMBER = r"\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_FIRST_LAST_STEP = re.compile(rf"\s*({_NUMBER}):({_NUMBER}):(-?{_NUMBER})\s*")
# How far the number of steps from FIRST to LAST may be from a whole number.
_STEP_COUNT_TOLERANCE = 0.05

# A number with its unit inside a band's name, such as "550 nm" or "0,55_um".
_NUMBER_WITH_UNIT = re.compile(
    r"(?P<number>\d+(?:[.,]\d+)?)[ _]*(?P<unit>nm|nanomet|[u\u03bc]m\b|micro)", re.IGNORECASE
)
# Any number inside a band's name, such as "3" and "0.55" in "Band 3 (0.55)".
_NUMBER_IN_LABEL = re.compile(r"(?<![\d.])\d+(?:\.\d+)?")
_MAX_NUMBERS_PER_LABEL = 8
_LETTER_OR_UNDERSCORE = re.compile(r"[^\W\d]")

# What a file of wavelengths may hold beside numbers: comments, quotes, brackets, "nm" and "um".
_LIST_DECORATION = re.compile(r"#.*|[\"'\[\]{}]|\s*[nu\u03bc]m\b")
_SEPARATORS_WITHOUT_COMMA = r"[;\s]+"
_SEPARATORS_WITH_COMMA = r"[,;\s]+"


def guess_unit(values: Array) -> float | None:
    """Guess the unit of a list of wavelengths from the size of the numbers.

    Parameters
    ----------
    values
        One or more numbers that may be wavelengths, in any order.

    Returns
    -------
    float or None
        The unit's length in nanometres: 1, 1e3 (micrometres) or 1e9 (metres). None if the numbers
        are not wavelengths of light in any of these units, or only count up from 0 or 1.
    """
    numbers = np.asarray(values, np.float64)
    rises_by_one = np.array_equal(numbers, np.arange(len(numbers)) + numbers[0])
    is_band_index = rises_by_one and numbers[0] <= 1
    if is_band_index or not np.isfinite(numbers).all():
        return None
    for unit in (NANOMETRE, MICROMETRE, _METRE):
        has_plausible_start = MIN_WAVELENGTH_NM <= unit * numbers.min() <= MAX_USUAL_WAVELENGTH_NM
        if has_plausible_start and unit * numbers.max() <= MAX_WAVELENGTH_NM:
            return unit
    return None


def in_nanometres(path: Path, values: Array, unit_name: str, notes: list[Note]) -> FloatArray:
    """Convert wavelengths to nanometres.

    Parameters
    ----------
    path
        The file that the wavelengths come from. It is used only in the error message.
    values
        The wavelengths, shaped (wavelength,).
    unit_name
        The unit as the file spells it, such as "nm" or "Micrometers". If the name is empty or says
        that the unit is unknown, the unit is guessed from the size of the values.
    notes
        A warning is appended to this list if a unit other than nanometres is guessed.

    Returns
    -------
    FloatArray
        The wavelengths in nanometres, in the order of `values`.

    Raises
    ------
    MsccError
        If the unit is not recognised, or a wavelength lies outside 100 to 30,000 nm.
    """
    spelling = unicodedata.normalize("NFKC", unit_name).strip().lower()
    if spelling in _SPELLINGS_OF_NO_UNIT:
        unit = guess_unit(values)
        if unit and unit != NANOMETRE:
            guess = "micrometres" if unit == MICROMETRE else "metres"
            notes.append(
                Note.warning(
                    "wavelength-unit", f"assumed that the wavelengths are in {guess}, by their size"
                )
            )
    else:
        unit = _parse_unit(spelling)

    # Without a unit every wavelength becomes NaN, which fails the check of the range.
    nanometres = np.asarray(values, np.float64) * (unit or math.nan)
    if not (nanometres.min() >= MIN_WAVELENGTH_NM and nanometres.max() <= MAX_WAVELENGTH_NM):
        stated_range = f"{values[0]:g} to {values[-1]:g} {unit_name}".rstrip()
        raise MsccError(
            f"{path}: the values {stated_range} are not wavelengths of light "
            f"({MIN_WAVELENGTH_NM:,g} to {MAX_WAVELENGTH_NM:,g} nm), or their unit is not known. "
            "State the wavelengths in nm."
        )
    if unit == NANOMETRE:
        return nanometres
    # Rounding makes 0.41 micrometres in single precision exactly 410 nm, a wavelength of the grid.
    return np.round(nanometres, 4)


def _parse_unit(spelling: str) -> float | None:
    """Return the length in nanometres of the unit with this lower-case name, or None if unknown."""
    for pattern, unit in _UNIT_SPELLINGS:
        if re.fullmatch(pattern, spelling):
            return unit
    return None


def wavelengths_in_labels(labels: Sequence[str]) -> tuple[FloatArray, str] | None:
    """Find the wavelengths in the names of bands, such as `550 nm` or `Band 3 (0.55)`.

    Parameters
    ----------
    labels
        The name of each band.

    Returns
    -------
    tuple or None
        One wavelength for each band, not yet converted to nanometres, and the name of their unit:
        "nm", "um", or "" if the labels state no unit. None if the labels hold no wavelengths.
    """
    labels = [unicodedata.normalize("NFKC", label) for label in labels]
    return _find_numbers_with_unit(labels) or _find_numbers_without_unit(labels)


def _find_numbers_with_unit(labels: list[str]) -> tuple[FloatArray, str] | None:
    """Return each label's number and the first label's unit, if every label has both."""
    matches = [match for label in labels if (match := _NUMBER_WITH_UNIT.search(label))]
    numbers = [match["number"] for match in matches]
    if len(matches) != len(labels) or len(set(numbers)) < 2:
        return None
    unit_name = "nm" if matches[0]["unit"].lower().startswith("n") else "um"
    return np.array([float(number.replace(",", ".")) for number in numbers]), unit_name


def _find_numbers_without_unit(labels: list[str]) -> tuple[FloatArray, str] | None:
    """Try the first number of every label, then the second, until the numbers are wavelengths."""
    numbers_by_label = [
        _NUMBER_IN_LABEL.findall(label)[:_MAX_NUMBERS_PER_LABEL] for label in labels
    ]
    if len({len(numbers) for numbers in numbers_by_label}) != 1:
        return None
    has_words = any(_LETTER_OR_UNDERSCORE.search(label) for label in labels)
    for candidate in np.array(numbers_by_label, np.float64).T:
        unit = guess_unit(candidate)
        # Whole numbers only count the bands if they are too small for nanometres ("Band 2"), or if
        # they follow one another in labels with words ("Band 401", "Band 402").
        is_whole = not (candidate % 1).any()
        is_serial_number = has_words and (np.abs(np.diff(candidate)) == 1).all()
        is_band_index = is_whole and (unit != NANOMETRE or is_serial_number)
        if unit and np.ptp(candidate) > 0 and not is_band_index:
            return candidate, ""
    return None


def is_wavelength_range(text: str) -> bool:
    """Return whether a text has the form FIRST:LAST:STEP."""
    return _FIRST_LAST_STEP.fullmatch(text) is not None


def parse_wavelengths_option(given: GivenWavelengths | None) -> FloatArray | None:
    """Resolve the value of the `--wavelengths` option to wavelengths in nanometres.

    Parameters
    ----------
    given
        A range such as "400:700:10", the path of a text or `.npy` file that lists the wavelengths,
        or the numbers themselves. Their unit is guessed from their size.

    Returns
    -------
    FloatArray or None
        The wavelengths in nanometres, or None if `given` is None.

    Raises
    ------
    MsccError
        If the range is malformed, the file cannot be read, or the numbers are not wavelengths.
    """
    if given is None:
        return None
    if not isinstance(given, str | os.PathLike):
        return _guess_nanometres(Path("wavelengths"), np.ravel(given))
    path = Path(given)
    if range_match := _FIRST_LAST_STEP.fullmatch(str(given)):
        return _guess_nanometres(path, _expand_range(range_match))
    if not path.is_file():
        raise MsccError(
            f'--wavelengths "{given}" is neither a file nor a range. Give a range as '
            'FIRST:LAST:STEP, such as "400:700:10".'
        )
    with diagnose_read_errors(path, "a list of wavelengths", "numpy"):
        if path.suffix.lower() == ".npy":
            return _guess_nanometres(path, np.load(path, allow_pickle=False).ravel())
        return _guess_nanometres(path, _read_wavelength_list(path))


def _guess_nanometres(source: Path, values: Array) -> FloatArray:
    """Convert wavelengths of an unstated unit to nanometres, without a note about the guess."""
    return in_nanometres(source, values, unit_name="", notes=[])


def _expand_range(range_match: re.Match[str]) -> FloatArray:
    """List the numbers of a range that is written as FIRST:LAST:STEP, including both ends."""
    first, last, step = map(float, range_match.groups())
    step_count = abs((last - first) / step) if step else math.inf
    if (
        not 1 <= step_count < LONGEST_SIDE
        or abs(step_count - round(step_count)) > _STEP_COUNT_TOLERANCE
    ):
        raise MsccError(
            f'--wavelengths "{range_match.string}": steps of {step:g} do not lead from {first:g} '
            f"to {last:g}. The number of steps must be a whole number from 1 to "
            f'{LONGEST_SIDE - 1:,}. Give FIRST:LAST:STEP, such as "400:700:10".'
        )
    return np.linspace(first, last, round(step_count) + 1)


def _read_wavelength_list(path: Path) -> FloatArray:
    """Read a text file's wavelengths: the only column that can hold them, or else all numbers."""
    text = unicodedata.normalize("NFKC", read_text(path))
    lines = [_LIST_DECORATION.sub("", line) for line in text.split("\n")]
    # A comma is taken first for a decimal mark, and then for a separator.
    for separators in (_SEPARATORS_WITHOUT_COMMA, _SEPARATORS_WITH_COMMA):
        rows = _parse_numeric_lines(lines, separators)
        is_table = len(rows) > 1 and len({len(row) for row in rows}) == 1
        if is_table:
            wavelength_columns = [column for column in np.array(rows).T if guess_unit(column)]
            if len(wavelength_columns) == 1:
                return np.array(wavelength_columns[0])
        all_numbers = np.array([number for row in rows for number in row])
        if len(all_numbers) > 1 and guess_unit(all_numbers):
            return all_numbers
    raise MsccError(f"{path} does not list wavelengths. Write one wavelength on each line, in nm.")


def _parse_numeric_lines(lines: list[str], separators: str) -> list[list[float]]:
    """Split each line at the pattern `separators`, and parse the lines that hold only numbers."""
    rows = []
    for line in lines:
        cells = re.split(separators, line.strip(" \t,;"))
        cells = [cell.replace(",", ".", 1) for cell in cells]
        if all(re.fullmatch(_NUMBER, cell) for cell in cells):
            rows.append([float(cell) for cell in cells])
    return rows

"""Interpret the text in a table's cell: as a number in any locale, a wavelength, or a channel.

A point and a comma can each be the *decimal mark* or the thousands separator, so `1,234` alone is
ambiguous. Numbers are therefore parsed in two steps. `find_decimal_marks` looks through a whole
table for numbers that leave no doubt, and `parse_number` uses the result for the ambiguous numbers.

The functions that take a cell expect text that `tidy` has cleaned.
"""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from mscc_data.numerics.types import FloatArray

Table = list[list[str]]
"""The text of a table's cells, row by row. The rows may differ in length."""

COMMENT = r"#(?![A-Z/0]+[!?]|N/A).*"
"""Matches from a `#` to the end of the line, but not a spreadsheet's error such as `#DIV/0!`."""

RGB_CHANNELS = (0, 1, 2)
"""What `find_rgb_channel` returns for red, green and blue."""

_NUMBER = (
    r"[-+]?"
    r"(?:\d{1,3}(?:[ ']\d{3})+[\d.,]*"  # Thousands set apart by spaces or apostrophes: 1 234,5
    r"|\d[\d.,]*"  # Or digits with any points and commas: 1,234.5
    r"|[.,]\d+)"  # Or only decimals: .5
    r"(?<!,)"  # The digits do not end with a comma.
    r"(?:[eE][-+]?\d+)?"
)
_NUMBER_CELL = re.compile(rf"(?P<number>{_NUMBER}) ?(?P<percent_sign>%?)")
# U+03BB is the Greek lambda, U+03BC is the Greek mu, and U+00E5 is the a with a ring.
_WAVELENGTH_UNIT = r"[nu\u03bc]m|nanomet[a-z]+|micro(?:ns?|met[a-z]+)|\u00e5|angstroms?"
# The unit of the values, which some meters write after each wavelength: "(mW/m2/nm)" or "[%]".
_VALUE_UNIT = r"[\[(](?=.*(?:[/%]|nm|w\b|a\.?u|count|rel))\D.*[\])]|[a-z\u03bc]*(?:w|mol)/\S+"
_WAVELENGTH_CELL = re.compile(
    r"(?:spectral data |spec_|nm[ _]?|(?:wl?|\u03bb)[ _]?=? ?)?"  # An optional prefix, as "w=".
    rf"(?P<number>{_NUMBER})"
    rf"[ _]?[\[(]?(?P<unit>{_WAVELENGTH_UNIT})?[\])]?"  # An optional unit, perhaps in brackets.
    rf"(?: ?(?P<value_unit>{_VALUE_UNIT}))?(?: ?[:=])?",
    re.IGNORECASE,
)
# Numbers as Python writes them, each followed by a semicolon. `++` and `*+` never backtrack.
_PLAIN_NUMBERS = re.compile(r"(?:-?\d++(?:\.\d++)?(?:[eE][-+]?\d++)?;)*+", re.ASCII)
# For each mark, the numbers in which the mark could separate thousands, such as 1,234 or 1.234.567.
_THOUSANDS_PATTERNS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}

_MINUS_SIGN_OR_DASH = re.compile(r"[\u2212\u2010-\u2014]")
_TYPOGRAPHIC_APOSTROPHE = "\u2019"
_INVISIBLE_CHARACTER_OR_CURLY_QUOTE = re.compile(r"[\u200b-\u200f\u2060\u201c\u201d\u2018]")

_SPELLINGS_OF_MISSING = {"", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none"}
_RGB_CHANNEL_SPELLINGS = (
    {"r", "red", "rot", "rouge", "rojo", "rosso"},
    {"g", "green", "grün", "gruen", "vert", "verde"},
    {"b", "blue", "blau", "bleu", "azul", "blu"},
)
_RUN_OF_LETTERS = re.compile(r"[^\W\d_]+")


def tidy(cell: str) -> str:
    """Remove a cell's quotes, outer spaces and leading `=`, and make typographic signs ASCII."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
        cell = _MINUS_SIGN_OR_DASH.sub("-", cell)
        cell = cell.replace(_TYPOGRAPHIC_APOSTROPHE, "'")
        cell = _INVISIBLE_CHARACTER_OR_CURLY_QUOTE.sub("", cell)
    return cell.strip().removeprefix("=").strip("\"' ")


def cell_at(row: list[str], column: int) -> str:
    """Return a row's cell in the given column, or "" if the row is too short."""
    return row[column] if column < len(row) else ""


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or has a sign for a missing value such as `N/A`."""
    return cell.lower() in _SPELLINGS_OF_MISSING


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number, or a percentage, in some locale."""
    return _NUMBER_CELL.fullmatch(cell) is not None


def are_plain_numbers(row: list[str]) -> bool:
    """Return whether a row is not empty and `float` can parse each cell, with no locale to guess.

    The row is tested with one match, which is much faster for a large table than testing each cell.

    Returns
    -------
    bool
        True if every cell is a number as Python writes it, such as `-1.5e-3`.
    """
    text = ";".join(row) + ";"
    has_one_semicolon_per_cell = text.count(";") == len(row)
    return has_one_semicolon_per_cell and _PLAIN_NUMBERS.fullmatch(text) is not None


def extract_wavelength_text(cell: str) -> str | None:
    """Return the number in a cell such as `400`, `400 nm` or `Spectral Data 400[nm]`, or None."""
    match = _WAVELENGTH_CELL.fullmatch(cell)
    return match["number"] if match else None


def format_wavelength(nanometres: float) -> str:
    """Write a cell from which the table reader recovers exactly this wavelength."""
    # With an exponent, the decimal point cannot be mistaken for a thousands separator.
    return f"{nanometres:.17e} nm"


def extract_units(cell: str) -> tuple[str, str]:
    """Return the units of the wavelength and of the values in a cell such as `400nm(W/m2/nm)`."""
    match = _WAVELENGTH_CELL.fullmatch(cell)
    return (match["unit"] or "", match["value_unit"] or "") if match else ("", "")


def find_decimal_marks(numbers: Iterable[str]) -> set[str]:
    """Find out whether a table's numbers use decimal points or decimal commas.

    Parameters
    ----------
    numbers
        The cells of the table that hold numbers.

    Returns
    -------
    set of str
        Each of "." and "," that is certainly the decimal mark of some number. For example, `0,5`
        proves that the comma is a decimal mark, whereas `1,234` proves nothing.
    """
    decimal_marks = set()
    for number in numbers:
        mark = _find_last_mark(number)
        is_new_mark = mark not in decimal_marks and mark in number
        if is_new_mark and not _THOUSANDS_PATTERNS[mark].fullmatch(number):
            decimal_marks.add(mark)
    return decimal_marks


def parse_number(cell: str, decimal_marks: set[str]) -> float:
    """Parse a cell as a number in any locale.

    Parameters
    ----------
    cell
        The cell's text.
    decimal_marks
        The result of `find_decimal_marks` for the cell's table. It is used only if the number is
        ambiguous by itself. If the set is empty, `1.234` has a decimal point, and `1,234` is
        refused.

    Returns
    -------
    float
        The number, or NaN for a missing value. A percentage is divided by 100.

    Raises
    ------
    ValueError
        If the cell is not a number, or stays ambiguous. The message is written for the user.
    """
    if is_missing(cell):
        return math.nan
    match = _NUMBER_CELL.fullmatch(cell)
    if not match:
        raise ValueError(f'"{cell}" is not a number. Correct it, or empty the cell')
    number = match["number"].replace(" ", "").replace("'", "")

    decimal_mark = _find_last_mark(number)
    is_ambiguous = _THOUSANDS_PATTERNS[decimal_mark].fullmatch(number)
    if is_ambiguous:
        table_uses_both_marks = len(decimal_marks) == 2
        if table_uses_both_marks or (not decimal_marks and decimal_mark == ","):
            raise ValueError(
                f'the "{decimal_mark}" in "{cell}" could mark decimals or thousands. Save the '
                "numbers with decimal points and without thousands separators"
            )
        decimal_mark = "," if "," in decimal_marks else "."
    thousands_mark = "." if decimal_mark == "," else ","

    whole, _, decimals = number.partition(decimal_mark)
    if (
        (thousands_mark in whole and not _THOUSANDS_PATTERNS[thousands_mark].fullmatch(whole))
        or "." in decimals
        or "," in decimals
    ):
        raise ValueError(f'"{cell}" is not a number. Correct it')
    value = float(number.replace(thousands_mark, "").replace(decimal_mark, "."))
    return value / 100 if match["percent_sign"] else value


def parse_numbers(texts: Iterable[str]) -> FloatArray:
    """Clean and parse all the numbers of one table. Raise a ValueError as `parse_number` does."""
    clean_texts = [tidy(text) for text in texts]
    decimal_marks = find_decimal_marks(clean_texts)
    return np.array([parse_number(text, decimal_marks) for text in clean_texts])


def _find_last_mark(number: str) -> str:
    """Return whichever of "." and "," comes last in a number, or "." if the number has neither."""
    return "," if number.rfind(",") > number.rfind(".") else "."


def find_rgb_channel(name: str) -> int | None:
    """Return 0, 1 or 2 for a name such as `R`, `Green (a.u.)` or `blue_ssf`, and otherwise None."""
    words = set(_RUN_OF_LETTERS.findall(name.lower()))
    channels = [channel for channel in RGB_CHANNELS if words & _RGB_CHANNEL_SPELLINGS[channel]]
    return channels[0] if len(channels) == 1 else None


def are_rgb_names(names: Iterable[str]) -> bool:
    """Return whether the names are exactly one each of red, green and blue, in any order."""
    channels = [find_rgb_channel(name) for name in names]
    return len(channels) == len(RGB_CHANNELS) and set(channels) == set(RGB_CHANNELS)

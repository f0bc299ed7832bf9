"""Read curves from a text table whose cells are separated by a delimiter or by spaces.

This covers CSV and TSV files, the exports of Sekonic, UPRtek and OceanView, and the camspec
database of camera sensitivities by Jiang et al. The camspec database states no wavelengths. For
each camera it has a line with the name, and one line of values for each of R, G and B.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.cells import Table
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet
from mscc_data.formats.curve_files.table import GIVE_WAVELENGTHS, read_table
from mscc_data.formats.wavelengths import MIN_WAVELENGTH_NM
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

# The comma is tried last, since a table with another delimiter may have decimal commas.
_DELIMITERS = ("\t", ";", "|", ",")
# The space inside a wavelength such as "400 nm". U+00B5 and U+03BC are the two forms of mu,
# and U+00C5 and U+212B are those of the sign for angstroms.
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\d)\s+(?=[nu\u00b5\u03bc]m\b|[\u00c5\u212b]\b)")
_QUOTED_TEXT_OR_WORD = re.compile(r'"[^"]*"|\S+')
_INTEGER_OR_BLANK = re.compile(r"\s*-?\d*\s*")
# The line in which OceanView states how many wavelengths follow.
_OCEAN_PIXEL_COUNT = re.compile(r"Number of Pixels in (?:Processed )?Spectrum:\s*(?P<count>\d+)")

_CAMSPEC_WAVELENGTHS = np.arange(400.0, 721.0, 10.0)
_CAMSPEC_CHANNELS = ("R", "G", "B")
# A number that is followed by a semicolon, a tab, or spaces and another number.
_SEPARATOR_OTHER_THAN_COMMA = re.compile(r"\d[;\t]|\d +\d")

# An instrument's settings may use another separator than its table, and pass for a small table.
# So further separators are tried until one gives this many wavelengths.
_MIN_WAVELENGTHS_TO_STOP = 20
# A table as small as a list of settings does not outweigh an error in the file's large table.
_MAX_NUMBERS_IN_SETTING = 8
_LINE_OF_NUMBERS = re.compile(r"(?m)^[ \t]*\d")


class _Reading(NamedTuple):
    """The cells and the curves that one separator gives."""

    separator: str
    table: Table
    sets: list[CurveSet]


def read(path: Path, text: str, wavelengths: FloatArray | None) -> list[CurveSet]:
    """Read the curves of a text table, with the separator that gives the most wavelengths."""
    if cameras := _read_camspec(text, wavelengths):
        return cameras
    errors = []
    readings = []
    for separator, table in split_with_each_separator(text):
        try:
            sets = read_table(path, table, is_aligned=separator != " ", wavelengths=wavelengths)
        except MsccError as error:
            errors.append(error)
            continue
        if sets:
            readings.append(_Reading(separator, table, sets))
            if _count_wavelengths(readings[-1]) >= _MIN_WAVELENGTHS_TO_STOP:
                break
    if readings:
        reading = max(readings, key=_count_wavelengths)
        has_large_table = len(_LINE_OF_NUMBERS.findall(text)) >= _MIN_WAVELENGTHS_TO_STOP
        if errors and has_large_table and _count_wavelengths(reading) < _MAX_NUMBERS_IN_SETTING:
            raise errors[0]
        if reading.separator == ",":
            _refuse_ambiguous_commas(path, reading.table, reading.sets[0])
        _refuse_truncated_export(path, text, reading.sets[0])
        return reading.sets
    if errors:
        raise errors[0]
    raise MsccError(
        f"{path} has no row or column of wavelengths with values beside it. Save a table with the "
        f"wavelengths, in nm, in its first column, or {GIVE_WAVELENGTHS}."
    )


def _count_wavelengths(reading: _Reading) -> int:
    """Count the wavelengths of all sets that one separator gives."""
    return sum(len(curves.wavelengths) for curves in reading.sets)


def split_with_each_separator(text: str) -> Iterator[tuple[str, Table]]:
    """Split a text into cells in each plausible way.

    Yields
    ------
    separator
        Each of tab, semicolon, vertical bar and comma that occurs in two lines or more, or in the
        text's only line. The last separator is always " ", which stands for any white space.
    table
        The cells that this separator gives.
    """
    lines = text.split("\n")
    filled_line_count = sum(1 for line in lines if line)
    min_lines_with_delimiter = 2 if filled_line_count >= 2 else 1
    for delimiter in _DELIMITERS:
        if sum(delimiter in line for line in lines) >= min_lines_with_delimiter:
            yield delimiter, _split_at_delimiter(text, lines, delimiter)
    yield " ", [_split_at_spaces(line) for line in lines]


def _split_at_delimiter(text: str, lines: list[str], delimiter: str) -> Table:
    """Split a text as CSV with quotes, or split its `lines` plainly if the quotes are broken."""
    try:
        table = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        table = []
    # A lone quote in a title makes the CSV reader take all the following lines for one cell.
    if len(table) < len(lines) / 2:
        return [line.split(delimiter) for line in lines]
    return table


def _split_at_spaces(line: str) -> list[str]:
    """Split a line at white space, but not inside quotes or between a number and its unit."""
    return _QUOTED_TEXT_OR_WORD.findall(_SPACE_BEFORE_UNIT.sub("", line))


def _refuse_ambiguous_commas(path: Path, table: Table, curves: CurveSet) -> None:
    """Raise an MsccError for rows such as `400,0,25`, which may hold two values or only 0.25."""
    rows = [row for row in table if row and cells.extract_wavelength_text(cells.tidy(row[0]))]
    has_only_integers = all(_INTEGER_OR_BLANK.fullmatch(cell) for row in rows for cell in row[1:])
    # A header with a name for each curve would settle the number of columns.
    has_several_unnamed_curves = len(curves.values) > 1 and not curves.names
    if rows and has_only_integers and has_several_unnamed_curves:
        example = ",".join(rows[0])[:60]
        raise MsccError(
            f'{path}: in "{example}", commas could mark decimals or columns. Save the file with '
            "semicolons between the columns or with decimal points, or name every column in a "
            "header."
        )


def _refuse_truncated_export(path: Path, text: str, curves: CurveSet) -> None:
    """Raise an MsccError if an OceanView export has fewer wavelengths than its header states."""
    match = _OCEAN_PIXEL_COUNT.search(text)
    if match and int(match["count"]) > len(curves.wavelengths):
        raise MsccError(
            f"{path} promises {match['count']} values, but has {len(curves.wavelengths)}. "
            "Copy it again."
        )


def _read_camspec(text: str, given: FloatArray | None) -> list[CurveSet]:
    """Read a text in camspec's layout as one set for each camera. Return [] for other layouts."""
    cameras = _split_camspec_by_camera(text)
    all_cells = (cell for _, rows in cameras for row in rows for cell in row)
    decimal_marks = cells.find_decimal_marks(all_cells)
    sets = []
    for name, rows in cameras:
        values = np.array(
            [[cells.parse_number(cell, decimal_marks) for cell in row] for row in rows]
        )
        starts_with_wavelengths = values[0].min() > MIN_WAVELENGTH_NM
        if len(rows) != len(_CAMSPEC_CHANNELS) or starts_with_wavelengths:
            return []
        note = Note.info(
            "camspec-layout", "has camspec's layout: R, G and B from 400 to 720 nm by 10"
        )
        curves = CurveSet(values, _CAMSPEC_WAVELENGTHS, list(_CAMSPEC_CHANNELS), name, [note])
        if given is not None and len(given) == len(_CAMSPEC_WAVELENGTHS):
            curves = replace(curves, wavelengths=given, notes=[])
        sets.append(curves)
    return sets


def _split_camspec_by_camera(text: str) -> list[tuple[str, Table]]:
    """Pair each line of text with the rows of numbers below it. Return [] if a row does not fit."""
    cameras: list[tuple[str, Table]] = []
    for raw_line in text.split("\n"):
        line = raw_line.strip(" \t,;")
        if not line:
            continue
        has_other_separator = _SEPARATOR_OTHER_THAN_COMMA.search(line)
        separators = r"[;\s]+" if has_other_separator else r"[,\s]+"
        row = [cells.tidy(cell) for cell in re.split(separators, line)]
        is_name = len(row) < 2 or not all(map(cells.is_number, row))
        if is_name:
            cameras.append((cells.tidy(line), []))
        elif cameras and len(row) == len(_CAMSPEC_WAVELENGTHS):
            _, rows_of_last_camera = cameras[-1]
            rows_of_last_camera.append(row)
        else:
            return []
    return [(name, rows) for name, rows in cameras if rows]


# The empty pattern matches every text, so this format takes each file that no other format takes.
FORMAT = CurveFormat(read, text_pattern="", damage_signs=(ValueError,))

"""Convert tables that lack a single row or column of wavelengths into tables that have one.

Three special layouts are recognised:

- *Pairs*: one curve, with several pairs of a wavelength and a value on each line.
  For example: `400 0.1 410 0.2 420 0.3`.
- *First and step*: one curve on each line, whose wavelengths are given by a first wavelength,
  perhaps a last wavelength, and a step. For example: `red, 400, 10, 0.1, 0.2, 0.3, ...`.
- *A meter's log*: one measurement on each line, below a header that numbers the columns of the
  spectrum. For example: `Time, Lux, E380, E381, ...` or `Time, Lux, Spectrum[0], Spectrum[1], ...`.
"""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.cells import Table, cell_at
from mscc_data.formats.curve_files.labels import LETTER
from mscc_data.formats.curve_files.wavelength_axis import BLUE_END_NM, RED_END_NM
from mscc_data.formats.wavelengths import (
    MAX_WAVELENGTH_NM,
    MICROMETRE,
    MIN_WAVELENGTH_NM,
    NANOMETRE,
)
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

# Limits for the layout of pairs.
_MIN_PAIRS = 6
_PAIRS_IN_QUICK_TEST = 40
_MAX_NUMBERS_IN_TEXT_ROW = 3

# Limits for the layout with a first wavelength and a step.
_MAX_NAME_CELLS = 3
_MIN_NUMBERS_IN_CURVE_ROW = 11

# Limits for a meter's log.
_MAX_ROWS_SEARCHED_FOR_HEADER = 200
_MIN_SPECTRAL_COLUMNS = 30
_MAX_COLUMNS_SEARCHED_FOR_WAVELENGTHS = 3
_MIN_WAVELENGTHS_DOWN = 7
# Konica Minolta's CL-500A numbers its spectral columns without stating these wavelengths.
_CL_500A_WAVELENGTHS = range(360, 781)
# A column's name with exactly one number in it, such as "E380" or "Spectrum[0]".
_NUMBERED_NAME = re.compile(r"(?P<prefix>\D*)(?P<number>\d+(?:\.\d+)?)(?P<suffix>\D*)")


def convert_special_layout(
    path: Path, table: Table, given: FloatArray | None, notes: list[Note]
) -> Table | None:
    """Convert a table from one of the special layouts to an ordinary one.

    Parameters
    ----------
    path
        The file that the table comes from. It is used only in the error message.
    table
        The table's cleaned cells.
    given
        The user's wavelengths in nm, or None. They serve a log that only numbers its columns.
    notes
        What is assumed about the layout is appended to this list.

    Returns
    -------
    Table or None
        A table with one row or column of wavelengths, or None if the layout is not a special one.

    Raises
    ------
    MsccError
        If the table is a meter's log whose wavelengths are neither stated nor known.
    """
    return (
        _convert_pairs(table, notes)
        or convert_first_and_step(table, notes)
        or _convert_meter_log(path, table, given, notes)
    )


def _try_parse_numbers(texts: list[str]) -> list[float]:
    """Parse cells as numbers, or return an empty list if any cell is malformed."""
    try:
        return list(cells.parse_numbers(texts))
    except ValueError:
        return []


def _convert_pairs(table: Table, notes: list[Note]) -> Table | None:
    """Rewrite the layout of pairs with one pair in each row, or return None for another layout."""
    numeric_rows: Table = []
    text_rows: Table = []
    heading_rows: Table = []  # The text rows above the first numeric row.
    names_its_pairs = False
    for raw_row in table:
        row = [cell for cell in raw_row if cell]
        if not row:
            continue
        if cells.are_plain_numbers(row) or all(map(cells.is_number, row)):
            numeric_rows.append(row)
        else:
            text_rows.append(row)
            if not numeric_rows:
                heading_rows.append(row)
                names_its_pairs = names_its_pairs or _names_several_pairs(raw_row)

    has_several_pairs_in_a_row = any(len(row) >= 4 for row in numeric_rows)
    if (
        names_its_pairs
        or not has_several_pairs_in_a_row
        or any(len(row) % 2 for row in numeric_rows)
    ):
        return None
    if any(sum(map(cells.is_number, row)) > _MAX_NUMBERS_IN_TEXT_ROW for row in text_rows):
        return None  # The table has named rows of values, below a row of wavelengths.
    width = len(numeric_rows[0])
    if heading_rows and len(heading_rows[-1]) == width:
        value_column_names = heading_rows[-1][1::2]
        if len(set(value_column_names)) > 1:
            return None  # Different names mean that the table has several curves side by side.

    pairs = _order_pairs(numeric_rows)
    if pairs is None:
        return None
    notes.append(
        Note.info(
            "pairs-layout", "took the numbers for one curve's pairs of a wavelength and a value"
        )
    )
    # A header with a name for every column is cut down to the two columns that remain.
    heading_rows = [row[:2] if len(row) == width else row for row in heading_rows]
    return heading_rows + pairs


def _names_several_pairs(row: list[str]) -> bool:
    """Return whether a row names a curve above each pair, as `Red,,Blue,` and `R,R,B,B` do."""
    names = [name for name in row[::2] if name]
    pairs = zip(row[::2], row[1::2], strict=False)
    return len(set(names)) > 1 and all(second in ("", first) for first, second in pairs)


def _order_pairs(rows: Table) -> Table | None:
    """List the pairs line by line, or else column by column, so that the wavelengths rise."""
    line_by_line = [row[start : start + 2] for row in rows for start in range(0, len(row), 2)]
    if _have_rising_wavelengths(line_by_line):
        return line_by_line
    column_by_column = []
    for start in range(0, max(map(len, rows)), 2):
        column_by_column += [row[start : start + 2] for row in rows if start < len(row)]
    if _have_rising_wavelengths(column_by_column):
        return column_by_column
    return None


def _have_rising_wavelengths(pairs: Table) -> bool:
    """Return whether the first numbers of the pairs are strictly rising wavelengths in nm."""
    # Most tables fail on their first pairs, which spares parsing all of a large table.
    first_numbers = _try_parse_numbers([pair[0] for pair in pairs[:_PAIRS_IN_QUICK_TEST]])
    if not _is_rising(first_numbers) or first_numbers[0] < MIN_WAVELENGTH_NM:
        return False
    numbers = _try_parse_numbers([pair[0] for pair in pairs])
    return len(pairs) >= _MIN_PAIRS and _is_rising(numbers) and numbers[-1] <= MAX_WAVELENGTH_NM


def _is_rising(numbers: list[float]) -> bool:
    """Return whether there are at least two numbers, and each is larger than the one before."""
    return len(numbers) > 1 and bool((np.diff(numbers) > 0).all())


class Sampling(NamedTuple):
    """Evenly spaced wavelengths in nm."""

    first: float
    step: float
    wavelength_count: int

    def is_plausible(self) -> bool:
        """Return whether these could be an instrument's wavelengths over the visible range."""
        if not (200 <= self.first <= BLUE_END_NM and 0.1 <= self.step <= 25):
            return False
        last = self.first + self.step * (self.wavelength_count - 1)
        return RED_END_NM <= last <= 2600


def convert_first_and_step(table: Table, notes: list[Note]) -> Table | None:
    """Rewrite the first-and-step layout below a row of wavelengths, or return None for another."""
    curve_rows = []
    samplings = set()
    for row in table:
        name, numbers = _split_name_from_numbers(row)
        if len(numbers) < _MIN_NUMBERS_IN_CURVE_ROW:
            continue
        sampling, values = _split_sampling_from_values(numbers)
        curve_rows.append([name, *values])
        samplings.add(sampling)
        if len(samplings) > 1:
            return None  # In this layout, all curves have the same wavelengths.
    if not samplings:
        return None
    sampling = samplings.pop()
    if not sampling.is_plausible():
        return None

    first, step, wavelength_count = sampling
    notes.append(
        Note.warning(
            "steps-layout",
            f"assumed that each row gives its first wavelength, {first:g}, and its step, {step:g}",
        )
    )
    # With an exponent, the decimal point cannot be mistaken for a thousands separator.
    wavelengths = [f"{first + step * index:.6e}" for index in range(wavelength_count)]
    return [["nm", *wavelengths], *curve_rows]


def _split_name_from_numbers(row: list[str]) -> tuple[str, list[str]]:
    """Return the text before a row's first number, and the cells from that number on."""
    for start, cell in enumerate(row[: _MAX_NAME_CELLS + 1]):
        if cells.is_number(cell):
            numbers = row[start:]
            while not numbers[-1]:
                numbers.pop()
            return " ".join(row[:start]).strip(), numbers
    return "", []


def _split_sampling_from_values(numbers: list[str]) -> tuple[Sampling, list[str]]:
    """Read a row's numbers as `first, last, step, values...`, or else `first, step, values...`."""
    first, second, third = map(_parse_number_or_zero, numbers[:3])
    if second > first and third != 0:
        # If the second number is the last wavelength, the row has this many values.
        implied_count = (second - first) / third + 1
        if abs(implied_count + 3 - len(numbers)) < 0.01:
            values = numbers[3:]
            return Sampling(first, step=third, wavelength_count=len(values)), values
    values = numbers[2:]
    return Sampling(first, step=second, wavelength_count=len(values)), values


def _parse_number_or_zero(cell: str) -> float:
    """Parse a cell as a number, or return 0 if the cell is malformed."""
    numbers = _try_parse_numbers([cell])
    return numbers[0] if numbers else 0


def _convert_meter_log(
    path: Path, table: Table, given: FloatArray | None, notes: list[Note]
) -> Table | None:
    """Reduce a meter's log to its first column and its spectra, or return None for other tables."""
    for index, row in enumerate(table[:_MAX_ROWS_SEARCHED_FOR_HEADER]):
        if cells.are_plain_numbers(row):
            continue
        numbers_by_column = _find_numbered_columns(row)
        if len(numbers_by_column) < _MIN_SPECTRAL_COLUMNS:
            continue
        rows_below = table[index + 1 :]
        if _has_wavelengths_down(rows_below):
            continue  # The header numbers the curves of an ordinary table, as in "Sample 1".

        counts_from_zero_or_one = min(map(float, numbers_by_column.values())) <= 1
        if counts_from_zero_or_one:
            wavelengths_by_column = _assign_wavelengths(path, row, numbers_by_column, given, notes)
        else:
            wavelengths_by_column = numbers_by_column

        columns = list(wavelengths_by_column)
        if 0 not in columns:
            columns.insert(0, 0)  # The first column, often the time, names each measurement.
        converted = [[wavelengths_by_column.get(column, "nm") for column in columns]]
        for measurement in rows_below:
            if any(measurement):
                converted.append([cell_at(measurement, column) for column in columns])
        return converted
    return None


def _find_numbered_columns(header: list[str]) -> dict[int, str]:
    """Find the largest group of names that differ only in a number. Map their columns to it."""
    matches = {}
    for column, cell in enumerate(header):
        match = _NUMBERED_NAME.fullmatch(cell)
        if match and LETTER.search(match["prefix"]):
            matches[column] = match
    if not matches:
        return {}
    affix_counts = Counter(match.group("prefix", "suffix") for match in matches.values())
    commonest_affixes, _ = affix_counts.most_common(1)[0]
    return {
        column: match["number"]
        for column, match in matches.items()
        if match.group("prefix", "suffix") == commonest_affixes
    }


def _assign_wavelengths(
    path: Path,
    header: list[str],
    numbers_by_column: dict[int, str],
    given: FloatArray | None,
    notes: list[Note],
) -> dict[int, str]:
    """Map counted columns to the given wavelengths, or else to those of the CL-500A."""
    columns = sorted(numbers_by_column, key=lambda column: float(numbers_by_column[column]))
    if given is not None and len(given) == len(columns):
        return {
            column: cells.format_wavelength(nm) for column, nm in zip(columns, given, strict=True)
        }
    if len(numbers_by_column) != len(_CL_500A_WAVELENGTHS):
        first_name = header[min(numbers_by_column)]
        raise MsccError(
            f"{path} has {len(numbers_by_column)} numbered spectral columns, such as "
            f'"{first_name}", but states no wavelengths. Write the wavelengths, in nm, into the '
            "header."
        )
    notes.append(
        Note.warning(
            "cl-500a-wavelengths",
            "assumed a Konica Minolta CL-500A's wavelengths, 360 to 780 nm by 1",
        )
    )
    return dict(zip(columns, map(str, _CL_500A_WAVELENGTHS), strict=True))


def _has_wavelengths_down(rows: Table) -> bool:
    """Return whether one of the first columns has ordered wavelengths over the visible range."""
    for column in range(_MAX_COLUMNS_SEARCHED_FOR_WAVELENGTHS):
        texts = [cells.extract_wavelength_text(cell_at(row, column)) for row in rows]
        numbers = _try_parse_numbers([text for text in texts if text])
        is_ordered = _is_rising(numbers) or _is_rising(numbers[::-1])
        if len(numbers) < _MIN_WAVELENGTHS_DOWN or not is_ordered:
            continue
        for unit in (NANOMETRE, MICROMETRE):
            reaches_blue = MIN_WAVELENGTH_NM <= min(numbers) * unit <= BLUE_END_NM
            reaches_red = max(numbers) * unit >= RED_END_NM
            if reaches_blue and reaches_red:
                return True
    return False

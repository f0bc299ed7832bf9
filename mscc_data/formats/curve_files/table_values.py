"""Parse the values beside one column of wavelengths in a table, and report any bad cell."""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import cells, table_headers
from mscc_data.formats.curve_files.cells import Table, cell_at
from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.formats.curve_files.labels import COMMENT_START, LETTER, MIN_WAVELENGTHS
from mscc_data.formats.curve_files.wavelength_axis import (
    MOSTLY_ORDERED_SHARE,
    WavelengthAxis,
    is_evenly_spaced,
    parse_wavelengths,
    share_in_one_direction,
)
from mscc_data.formats.wavelengths import in_nanometres
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_names

# A few figures, such as X, Y and Z, fill at most this many cells, and this share of the rows.
_MAX_FIGURES = 7
_MAX_SHARE_OF_FIGURES = 0.25


def read_curves_along(path: Path, axis: WavelengthAxis, is_aligned: bool) -> list[CurveSet]:
    """Read each column of numbers beside a column of wavelengths as a curve.

    Parameters
    ----------
    path
        The file that the table comes from. It is used only in error messages.
    axis
        The table, the column of wavelengths, and the rows to read.
    is_aligned
        Whether a cell's position in its row always tells its column. If not, as in text that was
        split at spaces, a row with a missing value is refused, since its columns are uncertain.

    Returns
    -------
    list of CurveSet
        One set, or one set for each camera if the headers name several cameras.

    Raises
    ------
    MsccError
        If a cell or a row is malformed. The message gives its line or column in the file.
    """
    columns = find_value_columns(axis)
    figure_columns = [column for column in columns if _holds_figures(axis, column)]
    if len(figure_columns) == len(columns):
        figure_columns = []  # Without a fuller column beside them, the numbers are short curves.
    columns = [column for column in columns if column not in figure_columns]
    _refuse_rows_without_wavelength(path, axis, columns)
    values = _parse_values(path, axis, columns, figure_columns, is_aligned)
    if not columns:
        cause = "there are no values beside the wavelengths. Add them"
        raise _make_row_error(path, axis, axis.rows[0], cause)

    # The axis may be one block of a longer column, so the block's decimal mark is guessed anew.
    wavelength_cells = [axis.table[row][axis.column] for row in axis.rows]
    wavelength_texts = [cells.extract_wavelength_text(cell) or "" for cell in wavelength_cells]
    notes = _note_assumptions(axis, figure_columns)
    wavelengths = in_nanometres(path, parse_wavelengths(wavelength_texts), axis.unit_name, notes)

    heading = table_headers.read_heading(axis, is_aligned)
    curves = CurveSet(values.T, wavelengths, notes=notes, heading=heading)
    headers = table_headers.read_headers(axis, columns, is_aligned)
    return table_headers.name_curves(curves, headers)


def _note_assumptions(axis: WavelengthAxis, figure_columns: list[int]) -> list[Note]:
    """Name the lines and columns that were taken for figures, and warn of a doubtful axis."""
    notes = []
    row_noun, column_noun = ("column", "line") if axis.is_transposed else ("line", "column")
    for noun, indices in ((row_noun, axis.figure_rows), (column_noun, figure_columns)):
        if indices:
            numbers = format_names([str(index + 1) for index in indices])
            text = f"assumed that {noun} {numbers} holds totals or other figures, and left it out"
            notes.append(Note.warning("figures-left-out", text))
    is_ordered = share_in_one_direction(np.diff(axis.wavelengths)) > MOSTLY_ORDERED_SHARE
    if not (axis.is_labelled or is_ordered or is_evenly_spaced(axis.wavelengths)):
        text = "assumed that the unsorted numbers before the values are wavelengths"
        notes.append(Note.warning("unsorted-wavelengths", text))
    return notes


def _make_row_error(path: Path, axis: WavelengthAxis, row: int, cause: str) -> MsccError:
    """Build an error about a row of the axis's table, which is a column of a transposed file."""
    line_or_column = "column" if axis.is_transposed else "line"
    return MsccError(f"{path}, {line_or_column} {row + 1}: {cause}.")


def find_value_columns(axis: WavelengthAxis) -> list[int]:
    """Return the columns that hold curves: all columns of numbers but the axis and a row index."""
    width = max(len(axis.table[row]) for row in axis.rows)
    columns = []
    for column in range(width):
        is_row_index = column < axis.column and _counts_the_rows(axis, column)
        if column != axis.column and not is_row_index and _has_enough_numbers(axis, column):
            columns.append(column)
    return columns


def _holds_figures(axis: WavelengthAxis, column: int) -> bool:
    """Return whether a column only lists some figures: after their labels, or in its top cells."""
    middle_row = axis.table[axis.rows[len(axis.rows) // 2]]
    if cells.is_number(cell_at(middle_row, column)):
        return False  # Figures do not reach that far. This spares a curve the slower tests.
    column_cells = [cell_at(axis.table[row], column) for row in axis.rows]
    positions = [position for position, cell in enumerate(column_cells) if cells.is_number(cell)]
    if len(positions) > len(axis.rows) / 2:
        return False
    if all(_follows_label(axis.table[axis.rows[position]], column) for position in positions):
        return True
    is_at_top = positions[-1] < _MAX_FIGURES
    return is_at_top and len(positions) <= _MAX_SHARE_OF_FIGURES * len(axis.rows)


def _follows_label(row: list[str], column: int) -> bool:
    """Return whether the cell before a row's number is a word, as in `CCT, 3000`."""
    label = row[column - 1] if column else ""
    is_other_cell = cells.is_missing(label) or cells.extract_wavelength_text(label)
    return not is_other_cell and LETTER.search(label) is not None


def _counts_the_rows(axis: WavelengthAxis, column: int) -> bool:
    """Return whether a column numbers the rows from 0 or from 1, as the index of pandas does."""
    for first_number in (0, 1):
        numbered_rows = enumerate(axis.rows, start=first_number)
        if all(cell_at(axis.table[row], column) == str(number) for number, row in numbered_rows):
            return True
    return False


def _has_enough_numbers(axis: WavelengthAxis, column: int) -> bool:
    """Return whether a column has numbers in enough of the axis's rows to be a curve."""
    number_count = 0
    for row in axis.rows:
        if cells.is_number(cell_at(axis.table[row], column)):
            number_count += 1
            if number_count == MIN_WAVELENGTHS:
                return True
    return False


def _refuse_rows_without_wavelength(path: Path, axis: WavelengthAxis, columns: list[int]) -> None:
    """Raise an MsccError if a row between the axis's rows has values but no valid wavelength."""
    skipped_rows = set(range(axis.rows[0], axis.rows[-1])) - set(axis.rows)
    for index in sorted(skipped_rows):
        row = axis.table[index]
        has_values = any(cells.is_number(cell_at(row, column)) for column in columns)
        if has_values and not COMMENT_START.match(row[0]):
            cell = cell_at(row, axis.column)
            cause = (
                f'"{cell}" is not a wavelength. Correct it, or remove the values that belong to it'
            )
            raise _make_row_error(path, axis, index, cause)


def _parse_values(
    path: Path,
    axis: WavelengthAxis,
    columns: list[int],
    figure_columns: list[int],
    is_aligned: bool,
) -> FloatArray:
    """Parse the cells of the value columns into an array shaped (wavelength, curve)."""
    value_cells = [[cell_at(axis.table[row], column) for column in columns] for row in axis.rows]
    parse_cell = _choose_number_parser(value_cells)
    last_column = max([axis.column, *columns])
    values = np.empty((len(axis.rows), len(columns)))
    for position, row in enumerate(axis.rows):
        try:
            values[position] = list(map(parse_cell, value_cells[position]))
        except ValueError as error:
            raise _make_row_error(path, axis, row, str(error)) from None
        # A surplus number suggests that a value was split, for example at a decimal comma.
        line = axis.table[row]
        has_surplus_number = any(
            cells.is_number(line[column]) and not _follows_label(line, column)
            for column in range(last_column + 1, len(line))
            if column not in figure_columns
        )
        if has_surplus_number and not axis.is_transposed:
            cause = "this line has more numbers than the other lines. Correct it"
            raise _make_row_error(path, axis, row, cause)
        if not is_aligned and np.isnan(values[position]).any():
            cause = "a number is missing, compared with the other lines. Fill it in"
            raise _make_row_error(path, axis, row, cause)
    return values


def _choose_number_parser(value_cells: Table) -> Callable[[str], float]:
    """Return the fast `float` if it suits every cell, or else a parser for the table's locale."""
    if all(map(cells.are_plain_numbers, value_cells)):
        return float
    numbers = filter(cells.is_number, itertools.chain.from_iterable(value_cells))
    return functools.partial(cells.parse_number, decimal_marks=cells.find_decimal_marks(numbers))

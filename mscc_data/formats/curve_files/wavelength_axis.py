"""Find the wavelengths in a table of cells: down a column, or across a row.

A user's table may have titles, comments, instrument settings and other columns of numbers, and it
may have no header. Each column that could hold wavelengths is therefore given a score, and the best
column wins. Wavelengths across a row are found by transposing the table, so that later steps deal
only with wavelengths down a column.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mscc_data.formats.curve_files import cells, labels, table_extent
from mscc_data.formats.curve_files.cells import Table, cell_at
from mscc_data.formats.curve_files.labels import (
    COMMENT_START,
    MAX_HEADER_ROWS,
    MIN_WAVELENGTHS,
    WAVELENGTH_LABEL,
)
from mscc_data.formats.wavelengths import ANGSTROM, MAX_USUAL_WAVELENGTH_NM, NANOMETRE, guess_unit
from mscc_data.numerics.types import FloatArray

MOSTLY_ORDERED_SHARE = 0.8
"""Wavelengths are mostly ordered if more than this share of their steps go in one direction."""
RANGE_OF_PLOTS_NM = (250, 1200)
"""Numbers with little other sign of being wavelengths have to lie in this range."""

_ANGSTROM_NAME = "angstrom"
_MAX_COLUMNS_SEARCHED = 40
_MAX_CELLS_TO_TRANSPOSE = 5 * 10**7
# The rows are not searched if a long column reaches this score.
_CONVINCING_SCORE = 6
_MIN_ROWS_OF_LONG_AXIS = 20
# Wavelengths span the visible range if they reach from the blue end to the red end.
BLUE_END_NM = 450
RED_END_NM = 650


class WavelengthAxis(NamedTuple):
    """A column of a table that could hold the wavelengths. Rows and columns count from 0.

    Attributes
    ----------
    table
        The table in which the wavelengths run down a column.
    is_transposed
        Whether `table` is the transpose of the file's table, whose wavelengths run across a row.
    column
        The column of `table` that holds the wavelengths.
    rows
        The rows of `table` that have a wavelength in that column, in rising order.
    wavelengths
        The wavelength of each of `rows`, in the file's unit.
    score
        How much the column looks like wavelengths, from 0 to 10.
    is_labelled
        Whether a header or a unit says that the column holds wavelengths.
    unit_name
        The unit of `wavelengths` if the table states it, or "" if it has to be guessed.
    figure_rows
        The rows that have a number in the column, but were taken for a meter's figures.
    heading_start
        The first row of `table` that may belong to the heading above `rows`. It is more than 0
        only if another block of rows stands above.
    """

    table: Table
    is_transposed: bool
    column: int
    rows: list[int]
    wavelengths: FloatArray
    score: int
    is_labelled: bool
    unit_name: str
    figure_rows: list[int]
    heading_start: int = 0

    def cell_above(self) -> str:
        """Return the cell directly above the first wavelength, or "" if there is none."""
        return cell_at(self.table[self.rows[0] - 1], self.column) if self.rows[0] else ""


def find_wavelength_axis(table: Table) -> WavelengthAxis | None:
    """Return the column or row that is most likely to hold the wavelengths, or None if none can."""
    candidates = _find_candidates(table, is_transposed=False)
    has_convincing_column = any(
        axis.score >= _CONVINCING_SCORE and len(axis.rows) >= _MIN_ROWS_OF_LONG_AXIS
        for axis in candidates
    )
    if not has_convincing_column:
        candidates += _find_candidates(_transpose(table), is_transposed=True)
    return max(candidates, key=lambda axis: (axis.score, len(axis.rows)), default=None)


def _transpose(table: Table) -> Table:
    """Transpose a table with its comment rows blanked. A very large table gives an empty one."""
    rows = [row if _has_content(row) else [] for row in table]
    width = max(map(len, rows), default=0)
    if len(rows) * width > _MAX_CELLS_TO_TRANSPOSE:
        return []
    return [list(column) for column in itertools.zip_longest(*rows, fillvalue="")]


def _has_content(row: list[str]) -> bool:
    """Return whether a row has any cells and is not a comment."""
    return bool(row) and not COMMENT_START.match(row[0])


def _find_candidates(table: Table, is_transposed: bool) -> list[WavelengthAxis]:
    """Return each of the table's first columns that could hold the wavelengths."""
    numeric_columns = find_numeric_columns(table)
    width = max(map(len, table), default=0)
    candidates = []
    for column in range(min(width, _MAX_COLUMNS_SEARCHED)):
        if axis := try_column_as_axis(table, numeric_columns, column, is_transposed):
            candidates.append(axis)
    return candidates


def find_numeric_columns(table: Table) -> dict[int, list[int]]:
    """Map the index of each row, except comments and empty rows, to its columns with numbers."""
    numeric_columns = {}
    for index, row in enumerate(table):
        if _has_content(row):
            numeric_columns[index] = [
                column for column, cell in enumerate(row) if cells.is_number(cell)
            ]
    return numeric_columns


def try_column_as_axis(
    table: Table, numeric_columns: dict[int, list[int]], column: int, is_transposed: bool
) -> WavelengthAxis | None:
    """Test whether a column could hold the table's wavelengths, and score the column.

    Parameters
    ----------
    table
        The table to search.
    numeric_columns
        The result of `find_numeric_columns` for the table.
    column
        The column to test.
    is_transposed
        Whether the table is the transpose of the file's table.

    Returns
    -------
    WavelengthAxis or None
        The column with its rows and its score, or None if the column cannot hold the wavelengths.
    """
    texts_by_row = {}
    for row in numeric_columns:
        if text := cells.extract_wavelength_text(cell_at(table[row], column)):
            texts_by_row[row] = text

    # The column is judged only by the rows that have a value beside the wavelength.
    rows = [row for row in texts_by_row if numeric_columns[row] not in ([], [column])]
    rows = _drop_settings_above_header(table, column, rows, texts_by_row)
    if len(rows) < MIN_WAVELENGTHS:
        return None
    numbers = _parse_leniently([texts_by_row[row] for row in rows])
    table_rows = table_extent.drop_figures(table, column, rows, numbers)
    figure_rows = sorted(set(rows) - set(table_rows))
    if figure_rows:
        numbers = _parse_leniently([texts_by_row[row] for row in table_rows])
    if len(numbers) < MIN_WAVELENGTHS or np.isnan(numbers).any():
        return None

    # These rows include the first row of values, since a cell such as "400 nm" is a label too.
    top_rows = table[max(0, table_rows[0] - MAX_HEADER_ROWS) : table_rows[0] + 1]
    if not is_transposed and _is_summary_column_of_log(top_rows, column):
        return None
    top_cells = [cell_at(row, column) for row in top_rows]
    unit_name = _find_stated_unit(top_cells)
    is_labelled = bool(unit_name) or any(_has_wavelength_label(row, column) for row in top_rows)
    # Angstroms are never guessed, since counts have the same size.
    scale = ANGSTROM if unit_name == _ANGSTROM_NAME else 1
    is_x = any(map(labels.is_x_name, top_cells))
    is_first_of_pair = column == 0 and numeric_columns[table_rows[0]] == [0, 1]
    score = _score_wavelengths(numbers * scale, is_labelled, may_be_plot=is_x or is_first_of_pair)
    if score is None:
        return None

    other_texts = {row: text for row, text in texts_by_row.items() if row not in figure_rows}
    rows = _add_rows_without_values(table_rows, numbers, other_texts)
    wavelengths = try_parse_wavelengths([texts_by_row[row] for row in rows])
    if wavelengths is None:
        return None
    return WavelengthAxis(
        table, is_transposed, column, rows, wavelengths, score, is_labelled, unit_name, figure_rows
    )


def _has_wavelength_label(row: list[str], column: int) -> bool:
    """Return whether a row labels a column as wavelengths, and does not just give a setting."""
    label = cell_at(row, column)
    is_setting = labels.is_figure_name(label) and cells.is_number(cell_at(row, column + 1))
    return WAVELENGTH_LABEL.search(label) is not None and not is_setting


def _find_stated_unit(top_cells: list[str]) -> str:
    """Return the unit in the first wavelength's cell, or angstroms if a header states them."""
    *header_cells, first_cell = top_cells
    unit_name, _ = cells.extract_units(first_cell)
    if unit_name:
        return _ANGSTROM_NAME if unit_name[0].lower() in "a\u00e5" else unit_name
    return _ANGSTROM_NAME if any(map(labels.names_angstroms, header_cells)) else ""


def _drop_settings_above_header(
    table: Table, column: int, rows: list[int], texts_by_row: dict[int, str]
) -> list[int]:
    """If most `rows` are below the column's header, drop the others: they are meter settings."""
    for index, row in enumerate(table):
        is_header = index not in texts_by_row and WAVELENGTH_LABEL.search(cell_at(row, column))
        if is_header:
            rows_below = [other for other in rows if other > index]
            return rows_below if len(rows_below) > len(rows) / 2 else rows
    return rows


def _is_summary_column_of_log(top_rows: Table, column: int) -> bool:
    """Return whether a column is a figure such as "Peak wavelength" in a meter's log.

    A log is a wide table with one measurement in each row: first such figures, then the spectrum.

    Parameters
    ----------
    top_rows
        The header rows, followed by the first row of values.
    column
        The column to test.

    Returns
    -------
    bool
        True if the table is wide and the last header row names the column as such a figure.
    """
    if len(top_rows) < 2:
        return False
    label = cell_at(top_rows[-2], column)
    is_wide = max(map(len, top_rows)) > _MAX_COLUMNS_SEARCHED
    return is_wide and labels.is_summary_name(label)


def _score_wavelengths(numbers: FloatArray, is_labelled: bool, may_be_plot: bool) -> int | None:
    """Score from 0 to 10 how much numbers look like wavelengths, or return None if they do not."""
    unit = guess_unit(numbers)
    steps = np.diff(numbers)
    if not unit or not steps.any():
        return None
    shortest_nm = unit * numbers.min()
    longest_nm = unit * numbers.max()
    is_in_nanometres = unit == NANOMETRE
    is_ordered = bool((steps >= 0).all() or (steps <= 0).all())
    is_mostly_ordered = share_in_one_direction(steps) > MOSTLY_ORDERED_SHARE
    is_even = is_evenly_spaced(numbers)

    # Values between 0 and 1 pass for micrometres too easily, and raw counts for nanometres.
    # Unordered numbers therefore need further evidence.
    is_plot = (
        may_be_plot and RANGE_OF_PLOTS_NM[0] <= shortest_nm and longest_nm <= RANGE_OF_PLOTS_NM[1]
    )
    has_pattern_of_nanometres = is_in_nanometres and (is_even or is_mostly_ordered or is_plot)
    if not (is_ordered or is_labelled or has_pattern_of_nanometres):
        return None
    if longest_nm > MAX_USUAL_WAVELENGTH_NM and not (is_labelled or is_even):
        return None

    spans_visible = shortest_nm <= BLUE_END_NM and longest_nm >= RED_END_NM
    is_long = len(numbers) >= _MIN_ROWS_OF_LONG_AXIS
    is_typical = spans_visible and is_in_nanometres and is_long and (is_ordered or is_even)
    strong_signs = [is_labelled, is_ordered, is_in_nanometres, is_typical]
    weak_signs = [spans_visible, is_even]
    return 2 * strong_signs.count(True) + weak_signs.count(True)


def share_in_one_direction(steps: FloatArray) -> float:
    """Return the share of the steps that do not fall, or that do not rise, whichever is larger."""
    return max((steps >= 0).mean(), (steps <= 0).mean())


def is_evenly_spaced(numbers: FloatArray) -> bool:
    """Return whether no gap between the distinct, sorted numbers is over twice the smallest gap."""
    gaps = np.diff(np.sort(numbers))
    gaps = gaps[gaps > 0]
    return bool(gaps.size > 0 and np.ptp(gaps) <= gaps.min())


def _add_rows_without_values(
    rows: list[int], wavelengths: FloatArray, texts_by_row: dict[int, str]
) -> list[int]:
    """Add the rows among and next to `rows` that have a wavelength but no number beside it.

    The values of such a row may be mistyped. The row has to be part of the axis, so that the
    mistake is reported instead of being skipped.

    Parameters
    ----------
    rows
        The rows that have both a wavelength and a value.
    wavelengths
        The wavelength of each of `rows`.
    texts_by_row
        The text of the wavelength in every row that has one.

    Returns
    -------
    list of int
        The rows with a wavelength, up to one row beyond each end of `rows`.
    """
    first_row = rows[0]
    last_row = rows[-1]
    # A number just above the values may be a setting, so it has to continue the wavelengths.
    if first_row - 1 in texts_by_row:
        above, first = _parse_leniently([texts_by_row[first_row - 1], texts_by_row[first_row]])
        largest_gap = np.diff(np.sort(wavelengths)).max()
        if 0 < abs(above - first) <= 2 * largest_gap:
            first_row -= 1
    # A number just below may be a count or a total, so it has to be of the wavelengths' size.
    if last_row + 1 in texts_by_row:
        below, _ = _parse_leniently([texts_by_row[last_row + 1], texts_by_row[last_row]])
        if wavelengths.min() / 2 <= below <= 2 * wavelengths.max():
            last_row += 1
    return [row for row in texts_by_row if first_row <= row <= last_row]


def parse_wavelengths(texts: list[str]) -> FloatArray:
    """Parse a column of wavelengths in any locale. Raise a ValueError if one is malformed."""
    if _are_plain(texts):
        return np.array(texts, float)
    decimal_marks = _find_decimal_marks(texts)
    return np.array([cells.parse_number(text, decimal_marks) for text in texts])


def try_parse_wavelengths(texts: list[str]) -> FloatArray | None:
    """Parse a column of wavelengths in any locale, or return None if one is malformed."""
    try:
        return parse_wavelengths(texts)
    except ValueError:
        return None


def _parse_leniently(texts: list[str]) -> FloatArray:
    """Parse a column of wavelengths in any locale, with NaN for each one that is malformed."""
    if _are_plain(texts):
        return np.array(texts, float)
    decimal_marks = _find_decimal_marks(texts)
    numbers = []
    for text in texts:
        try:
            numbers.append(cells.parse_number(text, decimal_marks))
        except ValueError:
            numbers.append(math.nan)
    return np.array(numbers)


def _are_plain(texts: list[str]) -> bool:
    """Return whether the fast `float` reads a column of wavelengths rightly."""
    return cells.are_plain_numbers(texts) and _find_decimal_marks(texts) == {"."}


def _find_decimal_marks(texts: list[str]) -> set[str]:
    """Return the decimal marks that a column of wavelengths proves, or else the likely one."""
    return cells.find_decimal_marks(texts) or {_guess_decimal_mark(texts)}


def _guess_decimal_mark(texts: list[str]) -> str:
    """Guess the decimal mark of wavelengths in which every mark could also separate thousands."""
    shortest = min(texts, key=len)
    # A mark that even the shortest wavelength has is decimal: 400,125 is not in the thousands.
    if "," in shortest:
        return ","
    # A mark that only the longer wavelengths have separates thousands, as in 1.000 beside 995.
    if "." not in shortest and any("." in text for text in texts):
        return ","
    return "."

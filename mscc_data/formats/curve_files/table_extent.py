"""Tell a table's own rows from the figures that a meter lists above and below them.

Settings and totals that have a label in the column of the wavelengths are never taken for rows of
the table. This module deals with those that have a number there, as the last line has here::

    775,0.21
    780,0.20
    W/m2,Lux
    8.5,290
"""

import itertools
from dataclasses import dataclass

import numpy as np

from mscc_data.formats.curve_files import cells, labels
from mscc_data.formats.curve_files.cells import Table, cell_at
from mscc_data.formats.wavelengths import MAX_USUAL_WAVELENGTH_NM, MIN_WAVELENGTH_NM, guess_unit
from mscc_data.numerics.types import FloatArray

# A run of this many wavelengths is a table, and no list of figures.
_MIN_ROWS_OF_TABLE = 8
# Rows continue a table if they start at most this many of its steps away.
_MAX_STEPS_TO_CONTINUE = 3
# More rows than this that look like the table's own are not left out as figures.
_MAX_LOOKALIKE_FIGURES = 3
_EVEN_STEP_TOLERANCE = 0.01  # As a share of the step.


@dataclass(frozen=True)
class _Column:
    """The numbers in a column that may hold wavelengths, by their rows, with the table."""

    table: Table
    index: int
    numbers: dict[int, float]
    lowest: float
    highest: float
    """A number from `lowest` to `highest` could be one of this table's wavelengths."""

    def is_wavelength(self, row: int) -> bool:
        """Return whether a row's number could be one of the table's wavelengths."""
        return self.lowest <= self.numbers[row] <= self.highest

    def steps(self, rows: list[int]) -> FloatArray:
        """Return the differences between the numbers of consecutive `rows`."""
        return np.diff([self.numbers[row] for row in rows])

    def has_other_shape(self, row: int, model_row: int) -> bool:
        """Return whether a row has a number in a column in which `model_row` has none."""
        return any(
            cells.is_number(cell) and not cells.is_number(cell_at(self.table[model_row], column))
            for column, cell in enumerate(self.table[row])
            if column != self.index
        )


def drop_figures(table: Table, column: int, rows: list[int], numbers: FloatArray) -> list[int]:
    """Leave out the rows that hold a meter's figures instead of a wavelength and its values.

    Parameters
    ----------
    table
        The table's cleaned cells.
    column
        The column that may hold the wavelengths.
    rows
        The rows that have a number in that column and a number beside it, in rising order.
    numbers
        The number in that column for each of `rows`, or NaN if the number is malformed.

    Returns
    -------
    list of int
        The rows of the table itself. They are all of `rows` if there is no long run of wavelengths.
    """
    parts = _split_at_text(table, column, rows)
    longest = max(parts, key=len)
    if len(longest) < _MIN_ROWS_OF_TABLE:
        return rows
    numbers_by_row = dict(zip(rows, numbers.tolist(), strict=True))
    # The quartiles show the unit and the range, whatever figures stand at the ends.
    ordered = np.sort([numbers_by_row[row] for row in longest])
    quartiles = ordered[[len(ordered) // 4, 3 * len(ordered) // 4]]
    unit = guess_unit(quartiles)
    if unit is None:
        return rows
    highest = max(MAX_USUAL_WAVELENGTH_NM / unit, 2 * quartiles[1])
    axis = _Column(table, column, numbers_by_row, MIN_WAVELENGTH_NM / unit, highest)

    rows = [row for part in _keep_parts_of_table(axis, parts, longest) for row in part]
    first_figures = _find_leading_figures(axis, rows)
    last_figures = _find_leading_figures(axis, rows[::-1])
    return rows[len(first_figures) : len(rows) - len(last_figures)]


def _split_at_text(table: Table, column: int, rows: list[int]) -> list[list[int]]:
    """Split `rows` wherever a title or a label stands between two of them."""
    parts = [[rows[0]]]
    for above, row in itertools.pairwise(rows):
        if any(_is_text_row(between, column) for between in table[above + 1 : row]):
            parts.append([])
        parts[-1].append(row)
    return parts


def _is_text_row(row: list[str], column: int) -> bool:
    """Return whether a row has a label in `column`, or has only text. A comment does not count."""
    if not any(row) or labels.COMMENT_START.match(row[0]):
        return False
    if cell := cell_at(row, column):
        return cells.extract_wavelength_text(cell) is None
    return not any(map(cells.is_number, row))


def _keep_parts_of_table(
    axis: _Column, parts: list[list[int]], longest: list[int]
) -> list[list[int]]:
    """Keep the parts that are blocks of wavelengths, and those that continue such a block."""
    reach = _MAX_STEPS_TO_CONTINUE * np.median(np.abs(axis.steps(longest)))
    is_block = [part is longest or _is_block(axis, part) for part in parts]
    is_kept = list(is_block)
    for index, (upper, lower) in enumerate(itertools.pairwise(parts)):
        distance = abs(axis.numbers[lower[0]] - axis.numbers[upper[-1]])
        if 0 < distance <= reach and (is_block[index] or is_block[index + 1]):
            is_kept[index] = is_kept[index + 1] = True
    return list(itertools.compress(parts, is_kept))


def _is_block(axis: _Column, part: list[int]) -> bool:
    """Return whether rows are a table of their own: by their number, or by their header."""
    wavelength_count = sum(map(axis.is_wavelength, part))
    if wavelength_count <= len(part) / 2:
        return False
    label = cell_at(axis.table[part[0] - 1], axis.index) if part[0] else ""
    has_header = labels.is_axis_name(label) and not labels.is_figure_name(label)
    return wavelength_count >= (labels.MIN_WAVELENGTHS if has_header else _MIN_ROWS_OF_TABLE)


def _find_leading_figures(axis: _Column, rows: list[int]) -> list[int]:
    """Return the first of `rows` that are figures, though no text sets them off from the others."""
    start = _find_start_of_even_steps(axis, rows)
    model_row = rows[start or len(rows) // 2]
    figures: list[int] = []
    lookalike_count = 0
    for position, row in enumerate(rows[: len(rows) // 2]):
        has_other_shape = axis.has_other_shape(row, model_row)
        is_set_off = position < start and (has_other_shape or _has_comment(axis, row, model_row))
        if axis.is_wavelength(row) and not is_set_off:
            break
        figures.append(row)
        # Another curve's rows may have another shape too, but they have no words.
        has_words = any(cell and not cells.is_number(cell) for cell in axis.table[row])
        lookalike_count += not (has_other_shape and (has_words or not axis.is_wavelength(row)))
    return figures if lookalike_count <= _MAX_LOOKALIKE_FIGURES else []


def _find_start_of_even_steps(axis: _Column, rows: list[int]) -> int:
    """Return the position from which the numbers step evenly to the middle of `rows`, or else 0."""
    steps = axis.steps(rows)
    middle = len(steps) // 2
    is_uneven = ~(np.abs(steps - steps[middle]) < _EVEN_STEP_TOLERANCE * abs(steps[middle]))
    start = int(np.flatnonzero(is_uneven[:middle]).max(initial=-1)) + 1
    return start if middle - start >= _MIN_ROWS_OF_TABLE / 2 else 0


def _has_comment(axis: _Column, row: int, other_row: int) -> bool:
    """Return whether a comment stands between two rows."""
    between = axis.table[min(row, other_row) + 1 : max(row, other_row)]
    return any(labels.COMMENT_START.match(line[0]) for line in between if line)

"""Where the wavelengths are in a grid of cells: down a column, or across a row."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.layouts import Grid
from mscc_data.formats.wavelengths import unit_of
from mscc_data.numerics.types import FloatArray

FEWEST_WAVELENGTHS = 3
_COLUMNS_TRIED = 40
HEADER_ROWS = 4
_SURE, _MANY, _LONGEST = 6, 20, 3_000
_MOST_CELLS = 5 * 10**7
_A_FIGURE = re.compile(
    r"(peak|dom\w*|centroid|cent(er|re))\W*(wave|wl|lambda|\u03bb)", re.IGNORECASE
)
LABEL = re.compile(r"wave|welle|long|lungh|lambda|\u03bb|\bwl\b|\b[nu\u03bc]m\b", re.IGNORECASE)
COMMENT = re.compile(r"(#(?!N/A)|//|%(?!$)|!)\s*")


class Axis(NamedTuple):
    """A column that could be the wavelengths, and the rows in which it has one."""

    merit: int
    grid: Grid
    column: int
    rows: list[int]
    across: bool
    wavelengths: FloatArray
    """Of those rows, in the file's unit."""
    top: int = 0
    """The first row that may be a heading of these."""


def best_axis(grid: Grid) -> Axis | None:
    """The column, or else the row, that is likeliest to hold the wavelengths."""
    axes = _axes(grid, across=False)
    if not any(axis.merit >= _SURE and len(axis.rows) >= _MANY for axis in axes):
        live = [row if row and not COMMENT.match(row[0]) else [] for row in grid]
        if len(live) * max(map(len, live), default=0) <= _MOST_CELLS:
            turned = [list(column) for column in itertools.zip_longest(*live, fillvalue="")]
            axes += _axes(turned, across=True)
    return max(axes, key=lambda axis: (axis.merit, len(axis.rows)), default=None)


def cell_at(row: list[str], column: int) -> str:
    """Empty past the row's end."""
    return row[column] if column < len(row) else ""


def number_columns(grid: Grid) -> dict[int, list[int]]:
    """For each row but the comments, the columns in which it holds a number."""
    return {
        index: [column for column, cell in enumerate(row) if cells.is_number(cell)]
        for index, row in enumerate(grid)
        if row and not COMMENT.match(row[0])
    }


def _axes(grid: Grid, across: bool) -> list[Axis]:
    numbers = number_columns(grid)
    width = min(_COLUMNS_TRIED, max(map(len, grid), default=0))
    axes = (axis_in(grid, numbers, column, across) for column in range(width))
    return [axis for axis in axes if axis]


def axis_in(grid: Grid, numbers: dict[int, list[int]], column: int, across: bool) -> Axis | None:
    """A column as an axis, if it could be one. `numbers` is the grid's `number_columns`."""
    found = {row: w for row in numbers if (w := cells.wavelength_in(cell_at(grid[row], column)))}
    rows = [row for row in found if numbers[row] not in ([], [column])]
    labels = (i for i, r in enumerate(grid) if i not in found and LABEL.search(cell_at(r, column)))
    header = next(labels, -1)
    if sum(row > header for row in rows) > len(rows) / 2:
        rows = [row for row in rows if row > header]  # Numbers above it are the meter's settings.
    if len(rows) < FEWEST_WAVELENGTHS:
        return None
    try:
        values = as_wavelengths([found[row] for row in rows])
    except ValueError:
        return None
    steps, spacing, unit = np.diff(values), np.diff(np.sort(values)), unit_of(values)
    ordered = bool((steps >= 0).all() or (steps <= 0).all())
    above = grid[max(0, rows[0] - HEADER_ROWS) : rows[0] + 1]
    is_figure = any(_A_FIGURE.search(cell_at(row, column)) for row in above[:-1][-1:])
    if is_figure and not across and max(map(len, above)) > _COLUMNS_TRIED:
        return None  # One of a log's own figures, before its spectrum.
    labelled = any(LABEL.search(cell_at(row, column)) for row in above)
    gaps = spacing[spacing > 0]
    is_even = gaps.size > 0 and np.ptp(gaps) <= gaps.min()
    in_runs = max((steps >= 0).mean(), (steps <= 0).mean()) > 0.8
    # Values between 0 and 1 pass for micrometres too easily, and counts for nanometres.
    if not (unit and steps.any() and (ordered or labelled or (unit == 1 and (is_even or in_runs)))):
        return None
    if unit * values.max() > _LONGEST and not (labelled or is_even):
        return None
    spans_visible = unit * values.min() <= 450 and unit * values.max() >= 650
    merit = 2 * (labelled + ordered + (unit == 1)) + spans_visible + is_even
    merit += 2 * (spans_visible and unit == 1 and len(rows) >= _MANY and (ordered or is_even))
    # A wavelength whose values are all mistyped is still a row, so that it is reported.
    before = (
        as_wavelengths([found[rows[0] - 1], found[rows[0]]])
        if rows[0] - 1 in found
        else [np.inf, 0]
    )
    first = rows[0] - (abs(before[0] - before[1]) <= 2 * spacing.max())
    rows = [row for row in found if first <= row <= rows[-1] + 1]
    try:
        values = as_wavelengths([found[row] for row in rows])
    except ValueError:
        return None
    return Axis(int(merit), grid, column, rows, across, values)


def as_wavelengths(numbers: list[str]) -> FloatArray:
    """Texts as numbers, with the decimal mark that wavelengths make likely."""
    # 400,125 is not in the thousands, but 1,000 beside 995 is.
    shortest = min(numbers, key=len)
    fallback = "," if "," in shortest or ("." not in shortest and "." in "".join(numbers)) else "."
    marks = cells.decimal_marks(numbers) or {fallback}
    return np.array([cells.to_float(number, marks) for number in numbers])

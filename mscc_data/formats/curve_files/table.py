"""Curves in a grid of cells, with the wavelengths down a column or across a row."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.formats.wavelengths import in_nanometres, unit_of
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

Grid = list[list[str]]

_FEWEST_WAVELENGTHS = 3
_COLUMNS_TRIED = 40
_HEADER_ROWS = 4
_SURE = 6
_LABEL = re.compile(r"wave|welle|long|lungh|lambda|\u03bb|\bwl\b|\b[nu\u03bc]m\b", re.IGNORECASE)
_COMMENT = re.compile(r"(#(?!N/A)|//|%(?!$)|!)\s*")


class _Axis(NamedTuple):
    """A column that could be the wavelengths, and the rows in which it has one."""

    merit: int
    grid: Grid
    column: int
    rows: list[int]
    across: bool


def read_grid(path: Path, rows: Grid, aligned: bool = True) -> list[CurveSet] | None:
    """The curves among titles, comments and totals; None if nothing looks like wavelengths.

    In a grid that is not `aligned`, a header may have more or fewer cells than there are columns.
    """
    grid = [_without_comment([cells.tidy(cell) for cell in row]) for row in rows]
    axes = _axes(grid, across=False)
    if not any(axis.merit >= _SURE for axis in axes):
        live = (row if row and not _COMMENT.match(row[0]) else [] for row in grid)
        turned = [list(column) for column in itertools.zip_longest(*live, fillvalue="")]
        axes += _axes(turned, across=True)
    if not axes:
        return None
    return _extract(path, max(axes, key=lambda axis: (axis.merit, len(axis.rows))), aligned)


def _without_comment(row: list[str]) -> list[str]:
    """The row up to a comment that follows its numbers."""
    for position, cell in enumerate(row):
        if "#" in cell and not cell.startswith("#N/A") and cells.wavelength_in(row[0]):
            return [*row[:position], cell.partition("#")[0].strip()]
    return row


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _axes(grid: Grid, across: bool) -> list[_Axis]:
    numbers = {
        index: [column for column, cell in enumerate(row) if cells.is_number(cell)]
        for index, row in enumerate(grid)
        if row and not _COMMENT.match(row[0])
    }
    width = min(_COLUMNS_TRIED, max(map(len, grid), default=0))
    axes = (_axis(grid, numbers, column, across) for column in range(width))
    return [axis for axis in axes if axis]


def _axis(grid: Grid, numbers: dict[int, list[int]], column: int, across: bool) -> _Axis | None:
    """`numbers` has the columns in which each row holds one."""
    found = {row: w for row in numbers if (w := cells.wavelength_in(_cell(grid[row], column)))}
    rows = [row for row in found if numbers[row] not in ([], [column])]
    labels = (i for i, r in enumerate(grid) if i not in found and _LABEL.search(_cell(r, column)))
    header = next(labels, -1)
    if sum(row > header for row in rows) > len(rows) / 2:
        rows = [row for row in rows if row > header]  # Numbers above it are the meter's settings.
    if len(rows) < _FEWEST_WAVELENGTHS:
        return None
    try:
        values = _wavelengths([found[row] for row in rows])
    except ValueError:
        return None
    steps, spacing, unit = np.diff(values), np.diff(np.sort(values)), unit_of(values)
    ordered = bool((steps >= 0).all() or (steps <= 0).all())
    above = grid[max(0, rows[0] - _HEADER_ROWS) : rows[0] + 1]
    labelled = any(_LABEL.search(_cell(row, column)) for row in above)
    # Values between 0 and 1 pass for micrometres too easily.
    if not (unit and steps.any() and (ordered or labelled or unit == 1)):
        return None
    spans_visible = unit * values.min() <= 450 and unit * values.max() >= 650
    is_even = np.ptp(spacing) <= spacing.min()
    merit = 2 * (labelled + ordered + (unit == 1)) + spans_visible + is_even
    # A wavelength whose values are all mistyped is still a row, so that it is reported.
    before = (
        _wavelengths([found[rows[0] - 1], found[rows[0]]]) if rows[0] - 1 in found else [np.inf, 0]
    )
    first = rows[0] - (abs(before[0] - before[1]) <= 2 * spacing.max())
    rows = [row for row in found if first <= row <= rows[-1] + 1]
    return _Axis(int(merit), grid, column, rows, across)


def _wavelengths(numbers: list[str]) -> FloatArray:
    # 400,125 is not in the thousands, but 1,000 beside 995 is.
    shortest = min(numbers, key=len)
    fallback = "," if "," in shortest or ("." not in shortest and "." in "".join(numbers)) else "."
    marks = cells.decimal_marks(numbers) or {fallback}
    return np.array([cells.to_float(number, marks) for number in numbers])


def _extract(path: Path, axis: _Axis, aligned: bool) -> list[CurveSet]:
    grid, notes = axis.grid, list[str]()
    rows = _finest_block(axis, notes)
    columns = _value_columns(axis, rows)

    def fault(row: int, cause: object) -> MsccError:
        return MsccError(f"{path}, {'column' if axis.across else 'line'} {row + 1}: {cause}.")

    for row in sorted(set(range(rows[0], rows[-1])) - set(rows)):
        has_values = any(cells.is_number(_cell(grid[row], column)) for column in columns)
        if has_values and not _COMMENT.match(grid[row][0]):
            label = _cell(grid[row], axis.column)
            raise fault(row, f'"{label}" is not a wavelength. Correct it, or remove its values')
    texts = [[_cell(grid[row], column) for column in columns] for row in rows]
    marks = cells.decimal_marks(filter(cells.is_number, itertools.chain(*texts)))
    values = np.empty((len(rows), len(columns)))
    for position, (row, line) in enumerate(zip(rows, texts, strict=True)):
        try:
            values[position] = [cells.to_float(cell, marks) for cell in line]
        except ValueError as error:
            raise fault(row, error) from None
        extra = (cell for c, cell in enumerate(grid[row]) if c > max(axis.column, *columns, 0))
        if not axis.across and any(map(cells.is_number, extra)):
            raise fault(row, "it has more numbers than the other lines. Correct it")
        if not aligned and np.isnan(values[position]).any():
            raise fault(row, "it has fewer numbers than the other lines. Correct it")
    if not columns:
        raise fault(rows[0], "there are no values beside the wavelengths. Add them")
    listed = _wavelengths([cells.wavelength_in(grid[row][axis.column]) or "" for row in rows])
    curves = CurveSet(values.T, in_nanometres(path, listed, "", notes), notes=notes)
    return _named(curves, _headers(axis, axis.rows[0], columns, aligned))


def _finest_block(axis: _Axis, notes: list[str]) -> list[int]:
    """Sekonic's meters list their spectrum by 5 nm, and again by 1 nm."""
    labels = [axis.grid[row][axis.column] for row in axis.rows]
    starts = [position for position, label in enumerate(labels) if label == labels[0]]
    if len(starts) == 1 or not labels[0].lower().startswith("spectral data"):
        return axis.rows
    notes.append("took the finest of the file's spectra")
    spans = itertools.pairwise([*starts, len(labels)])
    return max((axis.rows[start:stop] for start, stop in spans), key=len)


def _value_columns(axis: _Axis, rows: list[int]) -> list[int]:
    columns = []
    for column in range(max(len(axis.grid[row]) for row in rows)):
        texts = [_cell(axis.grid[row], column) for row in rows]
        numbers = sum(map(cells.is_number, texts))
        is_counter = column < axis.column and any(
            texts == [str(first + n) for n in range(len(texts))] for first in (0, 1)
        )
        if column != axis.column and numbers >= _FEWEST_WAVELENGTHS and not is_counter:
            columns.append(column)
    return columns


def _headers(axis: _Axis, first_row: int, columns: list[int], aligned: bool) -> Grid:
    """What the rows above the values say of each column, nearest first."""
    above = [row for row in axis.grid[:first_row] if any(row)][: -_HEADER_ROWS - 1 : -1]
    headers = []
    for nearness, row in enumerate(above):
        row = [_COMMENT.sub("", row[0], count=1), *row[1:]]
        row = row if aligned else [cell for cell in row if cell]
        label = _cell(row, axis.column)
        names = [_cell(row, column) for column in columns]
        if not aligned and axis.column == 0 and len(row) >= len(columns):
            names = row[-len(columns) :]
        is_words = not any(map(cells.is_number, names))
        fits = aligned or len(row) - len(columns) in (0, 1)
        is_channels = all(cells.channel_of(name) is not None for name in names)
        if _LABEL.search(label) or not label or is_channels or (is_words and fits and not nearness):
            headers.append(names)
    return headers


def _named(curves: CurveSet, headers: Grid) -> list[CurveSet]:
    """The curves under their names: a set a camera, in a table such as Image Engineering's."""
    count = len(curves.values)
    for channels, titles in itertools.permutations(headers, 2):
        triples = [slice(start, start + 3) for start in range(0, count, 3)]
        if (
            count > 3
            and all({*map(cells.channel_of, channels[part])} == {0, 1, 2} for part in triples)
            and all(len({*titles[part]} - {""}) == 1 for part in triples)
        ):
            values, wavelengths, notes = curves.values, curves.wavelengths, curves.notes
            return [
                CurveSet(values[p], wavelengths, channels[p], max(titles[p]), [*notes])
                for p in triples
            ]
    complete = [names for names in headers if not any(map(cells.is_empty, names))]
    curves.names = max(complete, key=lambda names: len(set(names)), default=[])
    return [curves]

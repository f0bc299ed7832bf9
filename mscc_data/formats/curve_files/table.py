"""The curves that lie along a grid's wavelengths, with their names and titles."""

import functools
import itertools
import re
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import alignment, cells, layouts
from mscc_data.formats.curve_files.axes import (
    COMMENT,
    FEWEST_WAVELENGTHS,
    HEADER_ROWS,
    LABEL,
    Axis,
    as_wavelengths,
    axis_in,
    best_axis,
    cell_at,
    number_columns,
)
from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.formats.curve_files.layouts import Grid
from mscc_data.formats.wavelengths import in_nanometres
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError

_AXIS_NAME = re.compile(
    r"[\[(]?(wave|welle|long|lungh|lambda|\u03bb|(wl|x|[nu\u03bc]m)\d*\b)", re.IGNORECASE
)
_UNNAMED = re.compile(r"|[xy]\d*|values?", re.IGNORECASE)


def read_grid(path: Path, rows: Grid, aligned: bool = True) -> list[CurveSet] | None:
    """The curves among titles, comments and totals; None if nothing looks like wavelengths.

    In a grid that is not `aligned`, a header may have more or fewer cells than there are columns.
    """
    grid = [_without_comment([cells.tidy(cell) for cell in row]) for row in rows]
    notes: list[Note] = []
    usual = layouts.rewritten(path, grid, notes)
    if not (axis := best_axis(usual)):
        return None
    aligned |= usual is not grid
    sets = _side_by_side(path, axis, aligned) or _one_after_another(path, axis, aligned)
    for curves in sets:
        curves.notes[:0] = notes
    return sets


def _side_by_side(path: Path, main: Axis, aligned: bool) -> list[CurveSet]:
    """The curves of a table in which each has its own column of wavelengths, if it is one."""
    grid, span = main.grid, (main.wavelengths.min(), main.wavelengths.max())
    width = max(len(grid[row]) for row in main.rows)
    starts = [c for c in range(width) if c == main.column or _is_own_axis(main, c, span)]
    starts = [c for c in starts if c + 1 not in starts and c + 1 < width]
    if len(starts) < 2 or main.column not in starts:
        return []
    sets = []
    for start, stop in itertools.pairwise([*starts, None]):
        part = [row[start:stop] for row in grid]
        if not (axis := axis_in(part, number_columns(part), 0, main.across)):
            return []
        curves = _extract(path, axis, aligned)[0]
        if len(curves.values) == 1 and _UNNAMED.fullmatch("".join(curves.names)):
            above = (cell for row in part[: axis.rows[0]][::-1][:HEADER_ROWS] for cell in row)
            curves.names = [c for c in above if not (_UNNAMED.fullmatch(c) or LABEL.search(c))][:1]
        sets.append(curves)
    return [alignment.joined(path, sets)]


def _is_own_axis(main: Axis, column: int, span: tuple[float, float]) -> bool:
    texts = filter(
        None, (cells.wavelength_in(cell_at(main.grid[row], column)) for row in main.rows)
    )
    try:
        (start,), width = as_wavelengths([first := next(texts, "0")]), span[1] - span[0]
        if not max(span[0] - width, span[0] / 2) <= start <= span[1] + width:
            return False
        values = as_wavelengths([first, *texts])
    except ValueError:
        return False
    steps, reach = np.diff(values), np.ptp(span) / 3
    is_ordered = len(steps) > 1 and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.9
    is_near = span[0] - reach <= values.min() and values.max() <= span[1] + reach
    above = [
        row for row in main.grid[max(0, main.rows[0] - HEADER_ROWS) : main.rows[0]] if any(row)
    ]
    label = cell_at(above[-1], column) if above else ""
    is_alike = bool(label) and label == cell_at(above[-1], main.column)
    is_called_so = is_alike or not label or bool(_AXIS_NAME.match(label))
    return bool(
        is_ordered and is_called_so and np.ptp(values) > reach / 2 and (is_near or is_alike)
    )


def _one_after_another(path: Path, axis: Axis, aligned: bool) -> list[CurveSet]:
    """A set for each block of rows. A block ends where the wavelengths start again."""
    steps, span = np.diff(axis.wavelengths), np.ptp(axis.wavelengths)
    direction = 1 if (steps > 0).mean() >= 0.5 else -1
    bounds = [0, *(np.flatnonzero(steps * direction < -span / 2) + 1), len(axis.wavelengths)]
    spans = list(itertools.pairwise(bounds))
    if len(spans) == 1 or not all(
        stop - start >= FEWEST_WAVELENGTHS
        and (steps[start : stop - 1] * direction >= 0).mean() > 0.9
        for start, stop in spans
    ):
        return _extract(path, axis, aligned)
    blocks, top = [], 0
    for start, stop in spans:
        rows = axis.rows[start:stop]
        blocks.append(axis._replace(rows=rows, top=top))
        top = rows[-1] + 1
    if axis.grid[axis.rows[0]][axis.column].lower().startswith("spectral data"):
        # Sekonic's meters list their spectrum by 5 nm, and again by 1 nm.
        (finest,) = _extract(path, max(blocks, key=lambda block: len(block.rows)), aligned)
        finest.notes.append(Note.info("finest-spectrum", "took the finest of the file's spectra"))
        return [finest]
    sets: list[CurveSet] = []
    for number, block in enumerate(blocks, 1):
        for curves in _extract(path, block, aligned):
            curves.title = curves.title or _block_title(block) or f"block {number}"
            if any(curves.title == other.title for other in sets):
                curves.title += f" {number}"
            if not any(np.array_equal(curves.values, other.values) for other in sets[-1:]):
                sets.append(curves)
    return sets


def _block_title(block: Axis) -> str:
    """The text that stands beside each of its rows, or else the first above it."""
    first, last = (block.grid[block.rows[end]] for end in (0, -1))
    beside = [a for a, b in zip(first, last, strict=False) if a == b and re.search(r"[^\W\d]", a)]
    lines = (row for row in block.grid[block.top : block.rows[0]] if any(row))
    above = next((row for row in lines if not _AXIS_NAME.match(cell_at(row, block.column))), [])
    return " ".join(COMMENT.sub("", next(filter(None, beside or above), ""), count=1).split())


def _without_comment(row: list[str]) -> list[str]:
    """The row up to a comment that follows its numbers."""
    for position, cell in enumerate(row):
        if "#" in cell and not cell.startswith("#N/A") and cells.wavelength_in(row[0]):
            return [*row[:position], cell.partition("#")[0].strip()]
    return row


def _extract(path: Path, axis: Axis, aligned: bool) -> list[CurveSet]:
    grid, rows, notes = axis.grid, axis.rows, list[Note]()
    columns = _value_columns(axis, rows)

    def fault(row: int, cause: object) -> MsccError:
        return MsccError(f"{path}, {'column' if axis.across else 'line'} {row + 1}: {cause}.")

    for row in sorted(set(range(rows[0], rows[-1])) - set(rows)):
        has_values = any(cells.is_number(cell_at(grid[row], column)) for column in columns)
        if has_values and not COMMENT.match(grid[row][0]):
            label = cell_at(grid[row], axis.column)
            raise fault(row, f'"{label}" is not a wavelength. Correct it, or remove its values')
    texts = [[cell_at(grid[row], column) for column in columns] for row in rows]
    is_plain = all(map(cells.are_plain, texts))
    marks = cells.decimal_marks(
        () if is_plain else filter(cells.is_number, itertools.chain(*texts))
    )
    to_float = float if is_plain else functools.partial(cells.to_float, marks=marks)
    values = np.empty((len(rows), len(columns)))
    for position, (row, line) in enumerate(zip(rows, texts, strict=True)):
        try:
            values[position] = list(map(to_float, line))
        except ValueError as error:
            raise fault(row, error) from None
        extra = grid[row][max(axis.column, *columns, 0) + 1 :]
        if not axis.across and any(map(cells.is_number, extra)):
            raise fault(row, "it has more numbers than the other lines. Correct it")
        if not aligned and np.isnan(values[position]).any():
            raise fault(row, "it has fewer numbers than the other lines. Correct it")
    if not columns:
        raise fault(rows[0], "there are no values beside the wavelengths. Add them")
    listed = as_wavelengths([cells.wavelength_in(grid[row][axis.column]) or "" for row in rows])
    curves = CurveSet(values.T, in_nanometres(path, listed, "", notes), notes=notes)
    # A line with a number beside its words gives one of the meter's own figures.
    lines = (
        row
        for row in grid[axis.top : rows[0]]
        if not any(map(cells.is_number, row[1:]) if aligned else ())
    )
    curves.heading = "\n".join(" ".join(row) for row in lines)
    return _named(curves, _headers(axis, axis.rows[0], columns, aligned))


def _value_columns(axis: Axis, rows: list[int]) -> list[int]:
    columns = []
    for column in range(max(len(axis.grid[row]) for row in rows)):
        texts = (cell_at(axis.grid[row], column) for row in rows)
        numbers = len(list(itertools.islice(filter(cells.is_number, texts), FEWEST_WAVELENGTHS)))
        is_counter = column < axis.column and any(
            all(cell_at(axis.grid[row], column) == str(n) for n, row in enumerate(rows, first))
            for first in (0, 1)
        )
        if column != axis.column and numbers >= FEWEST_WAVELENGTHS and not is_counter:
            columns.append(column)
    return columns


def _headers(axis: Axis, first_row: int, columns: list[int], aligned: bool) -> Grid:
    """What the rows above the values say of each column, nearest first."""
    above = [row for row in axis.grid[axis.top : first_row] if any(row)][: -HEADER_ROWS - 1 : -1]
    headers = []
    for nearness, row in enumerate(above):
        row = [COMMENT.sub("", row[0], count=1), *row[1:]]
        row = row if aligned else [cell for cell in row if cell]
        label = cell_at(row, axis.column)
        names = [cell_at(row, column) for column in columns]
        if not aligned and axis.column == 0 and len(row) >= len(columns):
            names = row[-len(columns) :]
        is_words = not any(map(cells.is_number, names))
        fits = aligned or len(row) - len(columns) in (0, 1)
        is_channels = all(cells.channel_of(name) is not None for name in names)
        if LABEL.search(label) or not label or is_channels or (is_words and fits and not nearness):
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
                CurveSet(
                    values[p], wavelengths, channels[p], max(titles[p]), [*notes], curves.heading
                )
                for p in triples
            ]
    complete = [names for names in headers if not any(map(cells.is_empty, names))]
    curves.names = max(complete, key=lambda names: len(set(names)), default=[])
    return [curves]

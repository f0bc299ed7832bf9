"""Find the curves in a table of cells, such as a CSV file or a sheet of a workbook.

Once the wavelengths are found, the curves can be arranged in three ways:

- One column of wavelengths, with one column for each curve.
- *Side by side*: several columns of wavelengths, each followed by the columns of its curves.
- *Stacked*: several blocks of rows, one below the other, in each of which the wavelengths restart.
"""

import itertools
import re
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import alignment, cells, layouts
from mscc_data.formats.curve_files.cells import Table, cell_at
from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.formats.curve_files.table_values import read_curves_along
from mscc_data.formats.curve_files.wavelength_axis import (
    COMMENT_START,
    MAX_HEADER_ROWS,
    MIN_WAVELENGTHS,
    WAVELENGTH_LABEL,
    WavelengthAxis,
    find_numeric_columns,
    find_wavelength_axis,
    share_in_one_direction,
    try_column_as_axis,
    try_parse_wavelengths,
)
from mscc_data.note import Note

# The start of a name for a column of wavelengths, such as "Wavelength", "(nm)" or "X2". The
# German, French, Spanish and Italian words for wavelength begin with "welle", "long" and "lungh".
_AXIS_NAME = re.compile(
    r"[\[(]?(wave|welle|long|lungh|lambda|\u03bb|(wl|x|[nu\u03bc]m)\d*\b)", re.IGNORECASE
)
# A name that says nothing about a curve: the empty name, or a name such as "Y2" or "value".
_GENERIC_NAME = re.compile(r"|[xy]\d*|values?", re.IGNORECASE)
_LETTER_OR_UNDERSCORE = re.compile(r"[^\W\d]")
# Wavelengths count as ordered if more than this share of their steps go in one direction.
_ORDERED_SHARE = 0.9
# A further column of wavelengths may reach beyond the main one by this share of the main one's
# span, and must itself cover at least the second share of that span.
_MAX_OVERHANG_SHARE = 1 / 3
_MIN_SPAN_SHARE = 1 / 6


def read_table(path: Path, rows: Table, is_aligned: bool = True) -> list[CurveSet]:
    """Read the curves in a table, skipping any titles, comments and totals around them.

    Parameters
    ----------
    path
        The file that the table comes from. It is used only in error messages.
    rows
        The raw text of the table's cells.
    is_aligned
        Whether a cell's position in its row always tells its column. This is false for text that
        was split at spaces: there an empty cell disappears, and a name may become several cells.

    Returns
    -------
    list of CurveSet
        One set for each block of rows, or for each camera if the headers name several cameras. The
        list is empty if nothing in the table looks like wavelengths.

    Raises
    ------
    MsccError
        If the table has wavelengths, but a value is malformed or ambiguous.
    """
    table = [_strip_trailing_comment([cells.tidy(cell) for cell in row]) for row in rows]
    layout_notes: list[Note] = []
    if converted := layouts.convert_special_layout(path, table, layout_notes):
        table = converted
        is_aligned = True
    axis = find_wavelength_axis(table)
    if axis is None:
        return []
    sets = _read_side_by_side(path, axis, is_aligned) or _read_blocks(path, axis, is_aligned)
    for curves in sets:
        curves.notes = layout_notes + curves.notes
    return sets


def _strip_trailing_comment(row: list[str]) -> list[str]:
    """Cut a row that starts with a wavelength at its first `#`. Leave other rows as they are."""
    for column, cell in enumerate(row):
        has_comment = "#" in cell and not cell.startswith("#N/A")
        if has_comment and cells.extract_wavelength_text(row[0]):
            return [*row[:column], cell.partition("#")[0].strip()]
    return row


def _read_side_by_side(path: Path, main_axis: WavelengthAxis, is_aligned: bool) -> list[CurveSet]:
    """Read a table with several columns of wavelengths as one set. Return [] for other tables."""
    axis_columns = _find_axis_columns(main_axis)
    if len(axis_columns) < 2 or main_axis.column not in axis_columns:
        return []
    sets = []
    for start, stop in itertools.pairwise([*axis_columns, None]):
        subtable = [row[start:stop] for row in main_axis.table]
        axis = try_column_as_axis(
            subtable,
            find_numeric_columns(subtable),
            column=0,
            is_transposed=main_axis.is_transposed,
        )
        if axis is None:
            return []
        curves = read_curves_along(path, axis, is_aligned)[0]
        if len(curves.values) == 1 and _GENERIC_NAME.fullmatch("".join(curves.names)):
            # The curve's real name may stand above its wavelengths, or in a higher row.
            name = _find_name_above(axis)
            curves.names = [name] if name else []
        sets.append(curves)
    return [alignment.merge_curve_sets(path, sets)]


def _find_axis_columns(main_axis: WavelengthAxis) -> list[int]:
    """Return the columns that hold wavelengths and are directly followed by another column."""
    width = max(len(main_axis.table[row]) for row in main_axis.rows)
    columns = [
        column
        for column in range(width)
        if column == main_axis.column or _is_another_axis(main_axis, column)
    ]
    # Of neighbouring columns of wavelengths, only the last one has values after it.
    return [column for column in columns if column + 1 not in columns and column + 1 < width]


def _is_another_axis(main_axis: WavelengthAxis, column: int) -> bool:
    """Return whether a column holds wavelengths in about the same range as the main axis."""
    table = main_axis.table
    shortest = main_axis.wavelengths.min()
    longest = main_axis.wavelengths.max()
    span = longest - shortest

    # Most columns fail on their first number, so the other cells are examined only afterwards.
    column_cells = (cell_at(table[row], column) for row in main_axis.rows)
    texts = (text for cell in column_cells if (text := cells.extract_wavelength_text(cell)))
    first_text = next(texts, None)
    if first_text is None:
        return False
    first = try_parse_wavelengths([first_text])
    # This range is generous, but stays well above 0, which is where most columns of values begin.
    lowest_plausible = max(shortest - span, shortest / 2)
    if first is None or not lowest_plausible <= first[0] <= longest + span:
        return False
    numbers = try_parse_wavelengths([first_text, *texts])
    if numbers is None:
        return False

    steps = np.diff(numbers)
    is_ordered = len(steps) > 1 and share_in_one_direction(steps) > _ORDERED_SHARE
    is_wide_enough = np.ptp(numbers) > _MIN_SPAN_SHARE * span
    margin = _MAX_OVERHANG_SHARE * span
    is_in_range = shortest - margin <= numbers.min() and numbers.max() <= longest + margin

    header = _find_nearest_header_row(main_axis)
    label = cell_at(header, column)
    has_same_label = bool(label) and label == cell_at(header, main_axis.column)
    label_allows_axis = not label or _AXIS_NAME.match(label) is not None
    is_like_main_axis = has_same_label or (label_allows_axis and is_in_range)
    return bool(is_ordered and is_wide_enough and is_like_main_axis)


def _rows_above(axis: WavelengthAxis) -> Table:
    """Return the few rows just above an axis's values, with the nearest row first."""
    first_row = axis.rows[0]
    return axis.table[max(0, first_row - MAX_HEADER_ROWS) : first_row][::-1]


def _find_nearest_header_row(axis: WavelengthAxis) -> list[str]:
    """Return the nearest row above an axis's values that is not blank, or an empty row."""
    return next((row for row in _rows_above(axis) if any(row)), [])


def _find_name_above(axis: WavelengthAxis) -> str:
    """Return the nearest cell above the values that could be a curve's name, or ""."""
    for row in _rows_above(axis):
        for cell in row:
            if not _GENERIC_NAME.fullmatch(cell) and not WAVELENGTH_LABEL.search(cell):
                return cell
    return ""


def _read_blocks(path: Path, axis: WavelengthAxis, is_aligned: bool) -> list[CurveSet]:
    """Read a table with one column of wavelengths, which may be divided into stacked blocks."""
    blocks = _split_into_blocks(axis)
    if len(blocks) == 1:
        return read_curves_along(path, axis, is_aligned)

    first_wavelength_cell = axis.table[axis.rows[0]][axis.column]
    if first_wavelength_cell.lower().startswith("spectral data"):
        # Sekonic's meters list one spectrum twice: in steps of 5 nm, and in steps of 1 nm. Their
        # wavelength cells read like "Spectral Data 380[nm]".
        finest_block = max(blocks, key=lambda block: len(block.rows))
        (curves,) = read_curves_along(path, finest_block, is_aligned)
        curves.notes.append(Note.info("finest-spectrum", "took the finest of the file's spectra"))
        return [curves]

    sets: list[CurveSet] = []
    for number, block in enumerate(blocks, start=1):
        for curves in read_curves_along(path, block, is_aligned):
            curves.title = curves.title or _find_block_title(block) or f"block {number}"
            if any(curves.title == earlier.title for earlier in sets):
                curves.title += f" {number}"
            # Some meters' programs save the same measurement twice, which adds no curve.
            repeats_previous_set = bool(sets) and np.array_equal(curves.values, sets[-1].values)
            if not repeats_previous_set:
                sets.append(curves)
    return sets


def _split_into_blocks(axis: WavelengthAxis) -> list[WavelengthAxis]:
    """Split an axis where its wavelengths restart. Keep it whole if a part is short or jumbled."""
    steps = np.diff(axis.wavelengths)
    # If the wavelengths mostly fall, the signs are flipped, so that a usual step is positive.
    direction = 1 if (steps > 0).mean() >= 0.5 else -1
    forward_steps = steps * direction
    # The wavelengths restart where they jump back by more than half of their whole range.
    restarts = np.flatnonzero(forward_steps < -np.ptp(axis.wavelengths) / 2) + 1

    blocks = []
    heading_start = 0
    for start, stop in itertools.pairwise([0, *restarts, len(axis.wavelengths)]):
        if stop - start < MIN_WAVELENGTHS:
            return [axis]
        is_ordered = (forward_steps[start : stop - 1] >= 0).mean() > _ORDERED_SHARE
        if not is_ordered:
            return [axis]
        rows = axis.rows[start:stop]
        wavelengths = axis.wavelengths[start:stop]
        block = axis._replace(rows=rows, wavelengths=wavelengths, heading_start=heading_start)
        blocks.append(block)
        heading_start = rows[-1] + 1
    return blocks


def _find_block_title(block: WavelengthAxis) -> str:
    """Return the text that is repeated beside a block's rows, or else the text above the block."""
    text = _find_repeated_text(block) or _find_text_above(block)
    text = COMMENT_START.sub("", text, count=1)
    return " ".join(text.split())


def _find_repeated_text(block: WavelengthAxis) -> str:
    """Return the first cell with letters that is equal in a block's first and last rows, or ""."""
    first_row = block.table[block.rows[0]]
    last_row = block.table[block.rows[-1]]
    for first_cell, last_cell in zip(first_row, last_row, strict=False):
        if first_cell == last_cell and _LETTER_OR_UNDERSCORE.search(first_cell):
            return first_cell
    return ""


def _find_text_above(block: WavelengthAxis) -> str:
    """Return the first text in a block's heading, skipping the row of column names, or ""."""
    for row in block.table[block.heading_start : block.rows[0]]:
        names_the_columns = _AXIS_NAME.match(cell_at(row, block.column))
        if any(row) and not names_the_columns:
            return next(cell for cell in row if cell)
    return ""

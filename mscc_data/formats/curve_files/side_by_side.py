"""Read a table with several columns of wavelengths, each followed by the columns of its curves.

Plot digitisers save such tables. Each curve then has its own range and its own number of points,
and the points that were added later are out of order.
"""

import itertools
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import alignment, cells, labels
from mscc_data.formats.curve_files.blocks import read_blocks
from mscc_data.formats.curve_files.cells import Table, cell_at
from mscc_data.formats.curve_files.curve_set import CurveSet, give_unique_titles
from mscc_data.formats.curve_files.labels import GENERIC_NAME, MIN_WAVELENGTHS, WAVELENGTH_LABEL
from mscc_data.formats.curve_files.table_values import find_value_columns
from mscc_data.formats.curve_files.wavelength_axis import (
    MOSTLY_ORDERED_SHARE,
    RANGE_OF_PLOTS_NM,
    WavelengthAxis,
    find_numeric_columns,
    is_evenly_spaced,
    share_in_one_direction,
    try_column_as_axis,
    try_parse_wavelengths,
)
from mscc_data.formats.wavelengths import NANOMETRE, guess_unit
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_names

# A further column of wavelengths may reach beyond the main one by this share of the main one's
# span, and must itself cover at least the second share of that span.
_MAX_OVERHANG_SHARE = 1 / 3
_MIN_SPAN_SHARE = 1 / 6


def read_side_by_side(path: Path, main_axis: WavelengthAxis, is_aligned: bool) -> list[CurveSet]:
    """Read a table with several columns of wavelengths.

    Parameters
    ----------
    path
        The file that the table comes from. It is used only in error messages.
    main_axis
        The table, with the column that looks most like wavelengths.
    is_aligned
        Whether a cell's position in its row always tells its column.

    Returns
    -------
    list of CurveSet
        One set with all curves, unless the table has several cameras or blocks. The list is empty
        if the table has only one column of wavelengths.

    Raises
    ------
    MsccError
        If a cell is malformed, or if curves stand before their wavelengths.
    """
    width = max(len(main_axis.table[row]) for row in main_axis.rows)
    all_columns = _find_paired_columns(main_axis, width) or [
        column
        for column in range(width)
        if column == main_axis.column or _is_another_axis(main_axis, column)
    ]
    # Of neighbouring columns of wavelengths, only the last one has values after it.
    columns = [column for column in all_columns if column + 1 not in [*all_columns, width]]
    _refuse_curves_before_wavelengths(path, main_axis, all_columns, width)
    if len(columns) < 2 or main_axis.column not in columns:
        return []
    notes = _note_assumptions(main_axis, all_columns)

    sets = []
    for start, stop in itertools.zip_longest(columns, columns[1:]):
        axis = _cut_out(main_axis, start, stop)
        if axis is None and not cell_at(_find_nearest_header_row(main_axis), start):
            return []  # Nothing says that the column holds wavelengths, so it is a curve.
        if axis is None:
            raise MsccError(
                f"{path} has several sets of wavelengths, but set {columns.index(start) + 1} has "
                f"fewer than {MIN_WAVELENGTHS} wavelengths with values. Remove or complete it."
            )
        own_sets = read_blocks(path, axis, is_aligned)
        curves = own_sets[0]
        is_one_curve = len(own_sets) == 1 and len(curves.values) == 1
        if is_one_curve and GENERIC_NAME.fullmatch("".join(curves.names)):
            # The curve's real name may stand above its wavelengths, or in a higher row.
            name = _find_name_above(axis)
            curves.names = [name] if name else []
        sets += own_sets

    if len(sets) == len(columns):
        sets = [alignment.merge_curve_sets(path, sets)]
    else:
        give_unique_titles(sets, "block")
    for curves in sets:
        curves.notes = curves.notes + notes
    return sets


def _cut_out(main_axis: WavelengthAxis, start: int, stop: int | None) -> WavelengthAxis | None:
    """Return the axis of the table that consists of the columns from `start` to before `stop`."""
    # A comment is marked only in its first cell, so it must not be cut.
    subtable = [
        row[:1] if start and row and labels.COMMENT_START.match(row[0]) else row[start:stop]
        for row in main_axis.table
    ]
    header_row = main_axis.rows[0] - 1
    if header_row >= 0:
        subtable[header_row] = main_axis.table[header_row][start:stop]
    numeric_columns = find_numeric_columns(subtable)
    return try_column_as_axis(subtable, numeric_columns, 0, main_axis.is_transposed)


def _refuse_curves_before_wavelengths(
    path: Path, main_axis: WavelengthAxis, axis_columns: list[int], width: int
) -> None:
    """Raise an MsccError if each curve has wavelengths of its own, in the column after it."""
    if len(axis_columns) < 2 or axis_columns[-1] != width - 1:
        return
    curve_columns = set(find_value_columns(main_axis)) - set(axis_columns)
    follow_curves = all(column - 1 in curve_columns for column in axis_columns)
    # Two equal columns of wavelengths serve both curves, wherever they stand.
    are_equal = len(axis_columns) == 2 and all(
        len({cell_at(main_axis.table[row], column) for column in axis_columns}) == 1
        for row in main_axis.rows
    )
    if follow_curves and not are_equal:
        raise alignment.make_unpaired_error(path)


def _note_assumptions(main_axis: WavelengthAxis, axis_columns: list[int]) -> list[Note]:
    """Warn of numbers before the first wavelengths, and of wavelengths that have no label."""
    notes = []
    if any(column < axis_columns[0] for column in find_value_columns(main_axis)):
        text = "assumed that the numbers before the first wavelengths are no curve"
        notes.append(Note.warning("leading-columns", text))
    header = _find_nearest_header_row(main_axis)
    if not all(cell_at(header, column) for column in axis_columns):
        numbers = format_names([str(column + 1) for column in axis_columns])
        noun = "lines" if main_axis.is_transposed else "columns"
        text = f"assumed that the {noun} {numbers} hold wavelengths, each for the values after it"
        notes.append(Note.warning("wavelength-columns", text))
    return notes


def _read_numbers(main_axis: WavelengthAxis, column: int) -> FloatArray | None:
    """Parse a column beside the main axis as wavelengths. Return None if it has too few."""
    column_cells = (cell_at(main_axis.table[row], column) for row in main_axis.rows)
    texts = [text for cell in column_cells if (text := cells.extract_wavelength_text(cell))]
    return try_parse_wavelengths(texts) if len(texts) >= MIN_WAVELENGTHS else None


def _find_paired_columns(main_axis: WavelengthAxis, width: int) -> list[int]:
    """Return every second column if the table consists of pairs of wavelengths and values."""
    # The curves of such a table may have any ranges, as the narrow channels of an MS sensor have.
    header = _find_nearest_header_row(main_axis)
    lowest, highest = RANGE_OF_PLOTS_NM
    first_column = main_axis.column % 2
    if (width - first_column) % 2 != 0:
        return []
    main_steps = np.diff(main_axis.wavelengths)
    is_main_axis_even = np.allclose(main_steps, main_steps[0])
    columns = []
    for column in range(first_column, width, 2):
        numbers = _read_numbers(main_axis, column)
        if numbers is None:
            continue
        label, value_label = cell_at(header, column), cell_at(header, column + 1)
        is_named_as_pair = labels.is_axis_name(label) or value_label in ("", label)
        is_in_range = lowest <= numbers.min() < numbers.max() <= highest
        is_ordered = share_in_one_direction(np.diff(numbers)) > MOSTLY_ORDERED_SHARE
        if not (is_named_as_pair and is_in_range and is_ordered):
            return []
        # Beside an even table's wavelengths, a full but uneven column is rather a rising curve.
        is_full = len(numbers) == len(main_axis.rows)
        if is_full and is_main_axis_even and not is_evenly_spaced(numbers):
            return []
        values = _read_numbers(main_axis, column + 1)
        if values is None or guess_unit(values) == NANOMETRE:
            return []
        columns.append(column)
    return columns


def _is_another_axis(main_axis: WavelengthAxis, column: int) -> bool:
    """Return whether a column holds wavelengths: by its label, or by a range like the main one."""
    header = _find_nearest_header_row(main_axis)
    label = cell_at(header, column)
    main_label = cell_at(header, main_axis.column)
    has_same_label = bool(label) and _without_digits(label) == _without_digits(main_label)
    if label and not (has_same_label or labels.is_axis_name(label)):
        return False

    shortest = main_axis.wavelengths.min()
    longest = main_axis.wavelengths.max()
    span = longest - shortest
    # Most columns fail on their first number, so the other cells are examined only afterwards.
    column_cells = (cell_at(main_axis.table[row], column) for row in main_axis.rows)
    first_text = next(filter(None, map(cells.extract_wavelength_text, column_cells)), None)
    first = try_parse_wavelengths([first_text]) if first_text else None
    # This range is generous, but stays well above 0, which is where most columns of values begin.
    if first is None or not shortest / 4 <= first[0] <= 4 * longest:
        return False
    numbers = _read_numbers(main_axis, column)
    if numbers is None:
        return False

    are_both_x = labels.is_x_name(label) and labels.is_x_name(main_label)
    is_named_alike = are_both_x or (has_same_label and labels.is_axis_name(label))
    if is_named_alike and np.ptp(numbers) > 0:
        return guess_unit(numbers) == guess_unit(main_axis.wavelengths)
    is_ordered = share_in_one_direction(np.diff(numbers)) > MOSTLY_ORDERED_SHARE
    is_wide_enough = np.ptp(numbers) > _MIN_SPAN_SHARE * span
    margin = _MAX_OVERHANG_SHARE * span
    is_in_range = shortest - margin <= numbers.min() and numbers.max() <= longest + margin
    starts_near = max(shortest - span, shortest / 2) <= first[0] <= longest + span
    return bool(is_ordered and is_wide_enough and starts_near and (has_same_label or is_in_range))


def _without_digits(label: str) -> str:
    """Remove the number that tells repeated labels apart, as in "nm.1" or "Wavelength 2"."""
    return label.rstrip("0123456789._ ") or label


def _rows_above(axis: WavelengthAxis) -> Table:
    """Return the few rows just above an axis's values, with the nearest row first."""
    first_row = axis.rows[0]
    return axis.table[max(0, first_row - labels.MAX_HEADER_ROWS) : first_row][::-1]


def _find_nearest_header_row(axis: WavelengthAxis) -> list[str]:
    """Return the nearest row above an axis's values that is not blank, or an empty row."""
    return next((row for row in _rows_above(axis) if any(row)), [])


def _find_name_above(axis: WavelengthAxis) -> str:
    """Return the nearest cell above the values that could be a curve's name, or ""."""
    for row in _rows_above(axis):
        for cell in row:
            if not GENERIC_NAME.fullmatch(cell) and not WAVELENGTH_LABEL.search(cell):
                return cell
    return ""

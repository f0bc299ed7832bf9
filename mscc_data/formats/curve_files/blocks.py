"""Read a table with one column of wavelengths, which may be divided into stacked blocks of rows."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import alignment, cells, labels
from mscc_data.formats.curve_files.cells import cell_at
from mscc_data.formats.curve_files.curve_set import CurveSet, give_unique_titles
from mscc_data.formats.curve_files.labels import COMMENT_START, LETTER, MIN_WAVELENGTHS
from mscc_data.formats.curve_files.table_values import find_value_columns, read_curves_along
from mscc_data.formats.curve_files.wavelength_axis import WavelengthAxis, share_in_one_direction
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.text import format_names

# Wavelengths count as ordered if more than this share of their steps go in one direction.
_ORDERED_SHARE = 0.9


def read_blocks(path: Path, axis: WavelengthAxis, is_aligned: bool) -> list[CurveSet]:
    """Read the curves beside one column of wavelengths.

    Parameters
    ----------
    path
        The file that the table comes from. It is used only in error messages.
    axis
        The table, the column of wavelengths, and the rows to read.
    is_aligned
        Whether a cell's position in its row always tells its column.

    Returns
    -------
    list of CurveSet
        One set for each block of rows, or for each camera if the headers name several cameras.
    """
    blocks = [
        block
        for part in _split_at_titles(axis)
        for block in _split_at_restarts(path, part, is_aligned)
    ]
    if len(blocks) == 1 or _fill_different_columns(blocks):
        return read_curves_along(path, axis, is_aligned)

    first_wavelength_cell = axis.table[axis.rows[0]][axis.column]
    if first_wavelength_cell.lower().startswith("spectral data"):
        # Sekonic's meters list one spectrum twice: in steps of 5 nm, and in steps of 1 nm. Their
        # wavelength cells read like "Spectral Data 380[nm]".
        finest_block = max(blocks, key=lambda block: len(block.rows))
        sets = read_curves_along(path, finest_block, is_aligned)
        for curves in sets:
            curves.notes.append(
                Note.info("finest-spectrum", "took the finest of the file's spectra")
            )
        return sets

    sets = []
    for block in blocks:
        for curves in read_curves_along(path, block, is_aligned):
            curves.title = curves.title or _find_block_title(block)
            sets.append(curves)
    give_unique_titles(sets, "block")
    return _drop_repeated_sets(sets)


def _fill_different_columns(blocks: list[WavelengthAxis]) -> bool:
    """Return whether each block has columns of its own, so that one header serves all blocks."""
    columns = [column for block in blocks for column in find_value_columns(block)]
    return len(set(columns)) == len(columns)


def _drop_repeated_sets(sets: list[CurveSet]) -> list[CurveSet]:
    """Leave out each set that equals the one before, as some meters' programs save it twice."""
    kept = [sets[0]]
    repeated_titles = []
    for previous, curves in itertools.pairwise(sets):
        has_same_values = np.array_equal(curves.values, previous.values)
        if has_same_values and np.array_equal(curves.wavelengths, previous.wavelengths):
            repeated_titles.append(curves.title)
        else:
            kept.append(curves)
    if repeated_titles:
        text = f"left out {format_names(repeated_titles)}, which repeats the block before it"
        for curves in kept:
            curves.notes.append(Note.info("repeated-block", text))
    return kept


def _forward_steps(axis: WavelengthAxis) -> FloatArray:
    """Return the steps between the wavelengths, with the sign that makes a usual step positive."""
    steps = np.diff(axis.wavelengths)
    return steps if (steps > 0).mean() >= 0.5 else -steps


def _cut(axis: WavelengthAxis, starts: Sequence[int]) -> list[WavelengthAxis]:
    """Cut an axis before each of the given positions. Keep it whole if a part would be short."""
    blocks = []
    heading_start = axis.heading_start
    for start, stop in itertools.pairwise([0, *starts, len(axis.rows)]):
        if stop - start < MIN_WAVELENGTHS:
            return [axis]
        rows = axis.rows[start:stop]
        wavelengths = axis.wavelengths[start:stop]
        block = axis._replace(rows=rows, wavelengths=wavelengths, heading_start=heading_start)
        blocks.append(block)
        heading_start = rows[-1] + 1
    return blocks


def _split_at_titles(axis: WavelengthAxis) -> list[WavelengthAxis]:
    """Split an axis where the table names another curve: in a header, a title or a column."""
    table = axis.table
    steps = _forward_steps(axis)
    first_header = table[axis.rows[0] - 1] if axis.rows[0] else []
    starts = []
    for position, (above, row) in enumerate(itertools.pairwise(axis.rows), start=1):
        goes_back = steps[position - 1] < 0
        if row == above + 1 and not goes_back:
            continue
        titles = [line for line in table[above + 1 : row] if _is_title(line)]
        # A header that is the same as the first one only starts a new page of the same table.
        has_new_header = labels.is_axis_name(cell_at(first_header, axis.column)) and any(
            line != first_header and cell_at(line, axis.column) == first_header[axis.column]
            for line in titles
        )
        has_new_name = _find_words(axis, above) != _find_words(axis, row)
        if has_new_header or (goes_back and (titles or has_new_name)):
            starts.append(position)
    return _cut(axis, starts)


def _is_title(row: list[str]) -> bool:
    """Return whether a row has text and no number, and is not a comment."""
    return any(row) and not COMMENT_START.match(row[0]) and not any(map(cells.is_number, row))


def _find_words(axis: WavelengthAxis, row: int) -> list[str]:
    """Return the cells with text that stand beside a row's wavelength, such as a curve's name."""
    return [
        cell
        for column, cell in enumerate(axis.table[row])
        if column != axis.column and not cells.is_missing(cell) and not cells.is_number(cell)
    ]


def _split_at_restarts(path: Path, axis: WavelengthAxis, is_aligned: bool) -> list[WavelengthAxis]:
    """Split an axis where its wavelengths restart. Keep it whole if a part is short or jumbled."""
    steps = _forward_steps(axis)
    # The wavelengths restart where they jump back by more than half of their whole range, or by any
    # amount after a blank line or a comment.
    is_long_jump = steps < -np.ptp(axis.wavelengths) / 2
    is_jump_after_break = (steps < 0) & (np.diff(axis.rows) > 1)
    for is_restart in (is_long_jump | is_jump_after_break, is_long_jump):
        blocks = _cut(axis, (np.flatnonzero(is_restart) + 1).tolist())
        if len(blocks) > 1 and all(map(_is_ordered, blocks)):
            return [axis] if _are_added_points(path, blocks, is_aligned) else blocks
    return [axis]


def _is_ordered(block: WavelengthAxis) -> bool:
    """Return whether nearly all steps of a block's wavelengths go in one direction."""
    return share_in_one_direction(np.diff(block.wavelengths)) > _ORDERED_SHARE


def _are_added_points(path: Path, blocks: list[WavelengthAxis], is_aligned: bool) -> bool:
    """Return whether the later blocks are only a few further points on the first block's curve."""
    first_block, *later_blocks = blocks
    for block in later_blocks:
        has_same_wavelengths = np.isin(block.wavelengths, first_block.wavelengths).all()
        if has_same_wavelengths or len(block.rows) > len(first_block.rows) / 2:
            return False
    first, *others = (
        curves for block in blocks for curves in read_curves_along(path, block, is_aligned)
    )
    return all(alignment.lies_on(curves, first) for curves in others)


def _find_block_title(block: WavelengthAxis) -> str:
    """Return the text that is repeated beside a block's rows, or else the text above the block."""
    text = _find_repeated_text(block) or _find_text_above(block)
    text = COMMENT_START.sub("", text, count=1)
    return " ".join(text.split())


def _find_repeated_text(block: WavelengthAxis) -> str:
    """Return the first cell with letters that is equal in a block's first and last rows, or ""."""
    last_words = _find_words(block, block.rows[-1])
    first_words = _find_words(block, block.rows[0])
    return next((cell for cell in first_words if cell in last_words and LETTER.search(cell)), "")


def _find_text_above(block: WavelengthAxis) -> str:
    """Return the first text in a block's heading, skipping the row of column names, or ""."""
    for row in block.table[block.heading_start : block.rows[0]]:
        names_the_columns = labels.is_axis_name(cell_at(row, block.column))
        if any(row) and not names_the_columns:
            return next(cell for cell in row if cell)
    return ""

"""Read the text above the values of a table, and name the curves from that text.

The *heading* is all the free text above the values, which may state their unit. A *header* is one
row of that text with a cell for each curve. A table may have several headers, such as one with the
names of cameras, one with the names of channels, and one with units.

Two functions here take `is_aligned`, which says whether a cell's position in its row always tells
its column. It is false for text that was split at spaces, where a name may become several cells.
"""

import itertools
import re

from mscc_data.formats.curve_files import cells, labels
from mscc_data.formats.curve_files.cells import Table, cell_at
from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.formats.curve_files.labels import COMMENT_START, MAX_HEADER_ROWS, WAVELENGTH_LABEL
from mscc_data.formats.curve_files.wavelength_axis import WavelengthAxis

_CHANNELS_PER_CAMERA = 3
# A sign that a text is a unit, as in "umol/m2/s/nm", "W m-2 nm-1" or "%".
_SIGN_OF_UNIT = re.compile(r"[/%]|nm-1")


def read_heading(axis: WavelengthAxis, is_aligned: bool) -> str:
    """Return the text above an axis's values, a line for each row, and any unit beside them."""
    lines = []
    for row in axis.table[axis.heading_start : axis.rows[0]]:
        # A row with a number after its first cell gives one of the meter's own figures, such as
        # the illuminance. The unit in such a row is not the unit of the curves.
        is_meter_figure = is_aligned and any(map(cells.is_number, row[1:]))
        if not is_meter_figure:
            lines.append(" ".join(row))
    return "\n".join([*lines, *_find_unit_in_rows(axis)])


def _find_unit_in_rows(axis: WavelengthAxis) -> list[str]:
    """Return the unit of the values if each row repeats it, as a list of one text or of none."""
    first_row = axis.table[axis.rows[0]]
    last_row = axis.table[axis.rows[-1]]
    _, unit_after_wavelength = cells.extract_units(first_row[axis.column])
    repeated_cells = [
        cell
        for cell, last_cell in zip(first_row, last_row, strict=False)
        if cell == last_cell and not cells.is_number(cell)
    ]
    text = " ".join([unit_after_wavelength, *repeated_cells]).strip()
    return [text] if _SIGN_OF_UNIT.search(text) else []


def read_headers(axis: WavelengthAxis, columns: list[int], is_aligned: bool) -> Table:
    """Find the rows above the values that could name the curves.

    Parameters
    ----------
    axis
        The table, with the column and the rows of its wavelengths.
    columns
        The columns that hold the curves.
    is_aligned
        Whether a cell's position in its row always tells its column.

    Returns
    -------
    Table
        The headers, with the one nearest to the values first. Each has one cell for each curve.
    """
    rows_above = [row for row in axis.table[axis.heading_start : axis.rows[0]] if any(row)]
    nearest_rows = reversed(rows_above[-MAX_HEADER_ROWS:])
    headers = []
    for distance, raw_row in enumerate(nearest_rows):
        # A header may be written as a comment, as `numpy.savetxt` writes it.
        row = [COMMENT_START.sub("", raw_row[0], count=1), *raw_row[1:]]
        if not is_aligned:
            row = [cell for cell in row if cell]
        if not is_aligned and axis.column == 0 and len(row) >= len(columns):
            # The label of the wavelengths may have any number of words, so count from the end.
            names = row[-len(columns) :]
        else:
            names = [cell_at(row, column) for column in columns]

        axis_label = cell_at(row, axis.column)
        if is_aligned and cells.is_number(axis_label):
            continue  # The row is one of a meter's figures.
        names_wavelengths = WAVELENGTH_LABEL.search(axis_label)
        has_fitting_axis_label = not axis_label or (
            names_wavelengths and not labels.is_figure_name(axis_label)
        )
        names_rgb_channels = all(cells.find_rgb_channel(name) is not None for name in names)
        # A date or a range is no more a name than a number is.
        are_words = all(_is_word(name) for name in names if name)
        has_fitting_length = is_aligned or len(row) in (len(columns), len(columns) + 1)
        is_nearest_row_of_words = distance == 0 and are_words and has_fitting_length
        if has_fitting_axis_label or names_rgb_channels or is_nearest_row_of_words:
            headers.append(names)
    return headers


def _is_word(cell: str) -> bool:
    """Return whether a cell has a letter or a percent sign, and is not a number."""
    return bool(labels.LETTER.search(cell) or "%" in cell) and not cells.is_number(cell)


def name_curves(curves: CurveSet, headers: Table) -> list[CurveSet]:
    """Name the curves of a set from its headers.

    Parameters
    ----------
    curves
        A set without names. It may be changed in place.
    headers
        The result of `read_headers` for the set.

    Returns
    -------
    list of CurveSet
        One set for each camera, if one header repeats R, G and B and another header names the
        cameras, as in Image Engineering's table. Otherwise only `curves`, named by the header that
        has the most distinct names and no missing name.
    """
    for channel_header, camera_header in itertools.permutations(headers, 2):
        if cameras := _split_by_camera(curves, channel_header, camera_header):
            return cameras
    complete_headers = [names for names in headers if not any(map(cells.is_missing, names))]
    curves.names = max(complete_headers, key=lambda names: len(set(names)), default=[])
    return [curves]


def _split_by_camera(
    curves: CurveSet, channel_header: list[str], camera_header: list[str]
) -> list[CurveSet]:
    """Make a set of every three curves, or return [] unless each three are one camera's RGB."""
    curve_count = len(curves.values)
    if curve_count <= _CHANNELS_PER_CAMERA:
        return []
    cameras = []
    for start in range(0, curve_count, _CHANNELS_PER_CAMERA):
        triple = slice(start, start + _CHANNELS_PER_CAMERA)
        # A camera's name may stand above each of its channels, or above only one of them.
        camera_names = {name for name in camera_header[triple] if name}
        if len(camera_names) != 1 or not cells.are_rgb_names(channel_header[triple]):
            return []
        camera = CurveSet(
            curves.values[triple],
            curves.wavelengths,
            names=channel_header[triple],
            title=camera_names.pop(),
            notes=list(curves.notes),
            heading=curves.heading,
        )
        cameras.append(camera)
    return cameras

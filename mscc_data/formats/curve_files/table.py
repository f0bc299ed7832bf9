"""Find the curves in a table of cells, such as a CSV file or a sheet of a workbook.

Once the wavelengths are found, the curves can be arranged in three ways:

- One column of wavelengths, with one column for each curve.
- `side_by_side`: several columns of wavelengths, each followed by the columns of its curves.
- Stacked `blocks` of rows, one below the other, in each of which the wavelengths restart.
"""

from pathlib import Path

from mscc_data.formats.curve_files import bare_values, cells, labels, layouts, single_column
from mscc_data.formats.curve_files.blocks import read_blocks
from mscc_data.formats.curve_files.cells import Table
from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.formats.curve_files.side_by_side import read_side_by_side
from mscc_data.formats.curve_files.wavelength_axis import WavelengthAxis, find_wavelength_axis
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

GIVE_WAVELENGTHS = "give them after the file's name, as in FILE@400:700:10"
"""The remedy for curves whose file states no wavelengths."""


def read_table(
    path: Path, rows: Table, is_aligned: bool = True, wavelengths: FloatArray | None = None
) -> list[CurveSet]:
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
    wavelengths
        The user's wavelengths in nm, for a table that has only values.

    Returns
    -------
    list of CurveSet
        One set for each block of rows, or for each camera if the headers name several cameras. The
        list is empty if nothing in the table looks like wavelengths.

    Raises
    ------
    MsccError
        If the table has wavelengths, but a value is malformed or ambiguous, or if the table's
        values do not fit the wavelengths that the user or its heading gives.
    """
    table = [_strip_trailing_comment([cells.tidy(cell) for cell in row]) for row in rows]
    layout_notes: list[Note] = []
    converted = (
        bare_values.add_wavelengths(path, table, wavelengths, layout_notes)
        or single_column.convert_single_column(path, table, layout_notes)
        or layouts.convert_special_layout(path, table, wavelengths, layout_notes)
    )
    if converted:
        table = converted
        is_aligned = True
    axis = find_wavelength_axis(table)
    if axis is None:
        bare_values.refuse_wrong_count(path, table, wavelengths)
        return []
    _refuse_pixels(path, axis)
    sets = read_side_by_side(path, axis, is_aligned) or read_blocks(path, axis, is_aligned)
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


def _refuse_pixels(path: Path, axis: WavelengthAxis) -> None:
    """Raise an MsccError if the header says that the supposed wavelengths are pixels."""
    label = axis.cell_above()
    is_setting = any(map(cells.is_number, axis.table[axis.rows[0] - 1]))
    if labels.names_pixels(label) and not axis.is_labelled and not is_setting:
        raise MsccError(
            f'{path}: "{label}" holds the pixel coordinates of a picture or a detector, not '
            "wavelengths. Calibrate the axes, and export the wavelengths in nm."
        )

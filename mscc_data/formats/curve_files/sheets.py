"""Read the named tables of one file: the sheets of a workbook, or the tables of a MATLAB file.

A fault in one sheet must not stop the user from picking another. So a sheet that gives no curves
becomes an empty set that carries its error, and `selection` decides whether that error matters.
"""

from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files.cells import Table
from mscc_data.formats.curve_files.curve_set import CurveSet, NoCurves, name_sheet
from mscc_data.formats.curve_files.table import GIVE_WAVELENGTHS, read_table
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError


def read_sheets(
    path: Path, tables: dict[str, Table], wavelengths: FloatArray | None
) -> list[CurveSet]:
    """Read the curves of every sheet. A set without a title of its own gets its sheet's name."""
    sets = []
    for sheet, table in tables.items():
        source = name_sheet(path, sheet)
        try:
            own_sets = read_table(source, table, wavelengths=wavelengths)
        except MsccError as error:
            own_sets = [make_unread_sheet(sheet, error)]
        if not own_sets:
            problem = NoCurves(
                f"{source} has no row or column of wavelengths with values beside it. Put the "
                f"wavelengths, in nm, in the first column, or {GIVE_WAVELENGTHS}."
            )
            own_sets = [make_unread_sheet(sheet, problem)]
        for curves in own_sets:
            curves.sheet = sheet
            curves.title = curves.title or sheet
        sets += own_sets
    return sets


def make_unread_sheet(sheet: str, problem: MsccError) -> CurveSet:
    """Build the empty set that stands for a sheet which gives no curves."""
    return CurveSet(np.empty((0, 0)), np.empty(0), title=sheet, sheet=sheet, problem=problem)


def format_cell(value: object) -> str:
    """Convert a cell's value to text from which the table reader recovers exactly that value."""
    if value is None:
        return ""
    if not isinstance(value, float):
        return str(value)
    if value.is_integer():
        return str(int(value))
    # With an exponent, the point in 1.234 cannot be mistaken for a thousands separator.
    return f"{value:.17e}"

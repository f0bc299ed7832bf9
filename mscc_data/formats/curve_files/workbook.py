"""Read curves from an Excel workbook (`.xlsx`), which is a zip archive of XML files.

This module also receives the files in Excel's old binary format and all other zip archives, so that
they are refused with a message that says what to do.
"""

import warnings
import zipfile
from pathlib import Path

from mscc_data.formats.curve_files.cells import Table
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet
from mscc_data.formats.curve_files.table import read_table
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_bytes

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
_MAX_UNPACKED_BYTES = 100 * 10**6
_MAX_CELLS = 5 * 10**6


def read(path: Path, _text: str) -> list[CurveSet]:
    """Read the curves of every sheet. A set without a title of its own gets its sheet's name."""
    with path.open("rb") as file:
        if file.read(len(_OLD_EXCEL_SIGNATURE)) == _OLD_EXCEL_SIGNATURE:
            raise MsccError(f"{path} is in Excel's old binary format. Save it as xlsx or CSV.")
    _check_archive(path)
    sets = []
    for sheet_name, table in _read_sheets(path).items():
        for curves in read_table(path, table):
            curves.title = curves.title or sheet_name
            sets.append(curves)
    if not sets:
        raise MsccError(
            f"{path}: no sheet has a row or column of wavelengths with values beside it. "
            "Put the wavelengths, in nm, in the first column."
        )
    return sets


def _check_archive(path: Path) -> None:
    """Raise an MsccError if a zip archive is not an Excel workbook, or is too large to unpack."""
    with zipfile.ZipFile(path) as archive:
        member_names = archive.namelist()
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
    if not any(name.startswith("xl/workbook") for name in member_names):
        if "content.xml" in member_names:
            raise MsccError(f"{path} is an OpenDocument file. Save it as xlsx or CSV.")
        raise MsccError(f"{path} is a zip archive. Unpack it.")
    if unpacked_bytes > _MAX_UNPACKED_BYTES:
        raise _make_size_error(path)


def _read_sheets(path: Path) -> dict[str, Table]:
    """Read the cells of each sheet as text, by the sheet's name. A formula gives its result."""
    import openpyxl

    tables = {}
    cell_count = 0
    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it cannot read, but these hold no values.
        warnings.simplefilter("ignore")
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some programs state the size of a sheet wrongly.
            table = []
            for row in sheet.iter_rows(values_only=True):
                cell_count += len(row) + 1  # Adding 1 limits the number of empty rows too.
                if cell_count > _MAX_CELLS:
                    raise _make_size_error(path)
                table.append([format_cell(value) for value in row])
            tables[sheet.title] = table
    return tables


def _make_size_error(path: Path) -> MsccError:
    """Build the error for a workbook that is beyond the limits."""
    return MsccError(
        f"{path} holds more than {format_bytes(_MAX_UNPACKED_BYTES)} or more than {_MAX_CELLS:,} "
        "cells. Save only the curves in a new file."
    )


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


FORMAT = CurveFormat(
    read, signatures=(_ZIP_SIGNATURE, _OLD_EXCEL_SIGNATURE), damage_signs=("zipfile", "openpyxl")
)

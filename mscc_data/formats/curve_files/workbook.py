"""Read curves from an Excel workbook (`.xlsx`), which is a zip archive of XML files.

This module also receives the files in Excel's old binary format and all other zip archives, so that
they are refused with a message that says what to do.
"""

import warnings
import zipfile
from pathlib import Path

from mscc_data.formats.curve_files.cells import Table
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet
from mscc_data.formats.curve_files.sheets import format_cell, read_sheets
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_bytes

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
_MAX_UNPACKED_BYTES = 100 * 10**6
_MAX_CELLS = 5 * 10**6


def read(path: Path, _text: str, wavelengths: FloatArray | None) -> list[CurveSet]:
    """Read the curves of every sheet."""
    with path.open("rb") as file:
        if file.read(len(_OLD_EXCEL_SIGNATURE)) == _OLD_EXCEL_SIGNATURE:
            raise MsccError(f"{path} is in Excel's old binary format. Save it as xlsx or CSV.")
    _check_archive(path)
    return read_sheets(path, _load_sheets(path), wavelengths)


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


def _load_sheets(path: Path) -> dict[str, Table]:
    """Read the cells of each sheet as text, by the sheet's name. A formula gives its result."""
    from openpyxl.reader.excel import ExcelReader

    tables: dict[str, Table] = {}
    cell_count = 0
    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it cannot read, but these hold no values.
        warnings.simplefilter("ignore")
        reader = ExcelReader(file, read_only=True, data_only=True)
        # A chart holds no values, and openpyxl fails on some sheets that consist of a chart.
        reader.read_chartsheet = lambda sheet, _: tables.update({sheet.name: []})
        reader.read()
        for sheet in reader.wb.worksheets:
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


FORMAT = CurveFormat(
    read, signatures=(_ZIP_SIGNATURE, _OLD_EXCEL_SIGNATURE), damage_signs=("zipfile", "openpyxl")
)

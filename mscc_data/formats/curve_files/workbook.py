"""Excel workbooks."""

import warnings
import zipfile
from pathlib import Path

from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet
from mscc_data.formats.curve_files.layouts import Grid
from mscc_data.formats.curve_files.table import read_grid
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import byte_count

_MOST_UNPACKED_BYTES = 100 * 10**6
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MOST_CELLS = 5 * 10**6


def read(path: Path, _: str) -> list[CurveSet]:
    """The curves of every sheet that has some."""
    with path.open("rb") as file:
        if file.read(len(_OLD_EXCEL)) == _OLD_EXCEL:
            raise MsccError(f"{path} is in Excel's old binary format. Save it as xlsx or CSV.")
    found = []
    for title, grid in _sheets(path).items():
        for curves in read_grid(path, grid) or ():
            curves.title = curves.title or title
            found.append(curves)
    if not found:
        raise MsccError(
            f"{path}: no sheet has a row or column of wavelengths with values beside it. "
            "Put the wavelengths, in nm, in the first column."
        )
    return found


def _sheets(path: Path) -> dict[str, Grid]:
    import openpyxl

    too_large = MsccError(
        f"{path} holds more than {byte_count(_MOST_UNPACKED_BYTES)} or {_MOST_CELLS:,} cells. "
        "Save the curves alone."
    )
    with zipfile.ZipFile(path) as archive:
        if not any(name.startswith("xl/workbook") for name in archive.namelist()):
            is_ods = "content.xml" in archive.namelist()
            kind = (
                "an OpenDocument file. Save it as xlsx or CSV"
                if is_ods
                else "a zip archive. Unpack it"
            )
            raise MsccError(f"{path} is {kind}.")
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise too_large
    sheets: dict[str, Grid] = {}
    count = 0
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of styles and extensions, which hold no values.
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some programs state them wrongly.
            grid = sheets[sheet.title] = []
            for row in sheet.iter_rows(values_only=True):
                if (count := count + len(row) + 1) > _MOST_CELLS:
                    raise too_large
                grid.append([cell_text(value) for value in row])
    return sheets


def cell_text(value: object) -> str:
    """A value as text that no locale misreads: 1.234 as a number is not in the thousands."""
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.17e}"
    return "" if value is None else str(int(value) if isinstance(value, float) else value)


FORMAT = CurveFormat(read, starts=(b"PK\x03\x04", _OLD_EXCEL), damage=("zipfile", "openpyxl"))

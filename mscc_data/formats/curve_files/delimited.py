"""Text tables: CSV and TSV, the exports of Sekonic, UPRtek and OceanView, and camspec's list."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet
from mscc_data.formats.curve_files.layouts import Grid
from mscc_data.formats.curve_files.table import read_grid
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError

_CAMSPEC_WAVELENGTHS = np.arange(400.0, 721.0, 10.0)


def read(path: Path, text: str) -> list[CurveSet]:
    """The curves, with the first separator that makes sense of the text."""
    if cameras := _camspec(text):
        return cameras
    faults = []
    for separator, grid in grids(text):
        try:
            found = read_grid(path, grid, aligned=separator != " ")
        except MsccError as fault:
            faults.append(fault)
            continue
        if found:
            if separator == ",":
                _refuse_split_decimals(path, grid, found[0])
            _refuse_cut_export(path, text, found[0])
            return found
    if faults:
        raise faults[0]
    raise MsccError(
        f"{path} has no row or column of wavelengths with values beside it. Save a table with the "
        "wavelengths, in nm, in its first column."
    )


def grids(text: str) -> Iterator[tuple[str, Grid]]:
    """The text's cells, by each separator that it may have."""
    lines = text.split("\n")
    for separator in "\t;|,":
        if sum(separator in line for line in lines) >= min(2, sum(map(bool, lines)) or 1):
            try:
                reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
                grid = list(reader)
            except csv.Error:
                grid = []
            if len(grid) < len(lines) / 2:  # A lone quote in a title has swallowed the table.
                grid = [line.split(separator) for line in lines]
            yield separator, grid
    joined = (re.sub(r"(?<=\d)\s+(?=[nu\u00b5\u03bc]m\b)", "", line) for line in lines)
    yield " ", [re.findall(r'"[^"]*"|\S+', line) for line in joined]


def _refuse_split_decimals(path: Path, grid: Grid, curves: CurveSet) -> None:
    """`400,0,25` may be one value with a decimal comma, or two."""
    rows = [row for row in grid if row and cells.wavelength_in(cells.tidy(row[0]))]
    only_digits = all(re.fullmatch(r"\s*-?\d*\s*", cell) for row in rows for cell in row[1:])
    if rows and only_digits and len(curves.values) > 1 and not curves.names:
        raise MsccError(
            f'{path}: in "{",".join(rows[0])[:60]}", commas could mark decimals or columns. Save '
            "it with semicolons or decimal points, or name every column in a header."
        )


def _refuse_cut_export(path: Path, text: str, curves: CurveSet) -> None:
    promised = re.search(r"Number of Pixels in (?:Processed )?Spectrum:\s*(\d+)", text)
    if promised and int(promised[1]) > len(curves.wavelengths):
        raise MsccError(
            f"{path} promises {promised[1]} values, but has {len(curves.wavelengths)}. "
            "Copy it again."
        )


def _camspec(text: str) -> list[CurveSet]:
    """Jiang et al.'s list: a camera's name, then its R, G and B from 400 to 720 nm by 10."""
    lines = [line for line in (line.strip(" \t,;") for line in text.split("\n")) if line]
    cameras: list[tuple[str, Grid]] = []
    for line in lines:
        separator = r"[;\s]+" if re.search(r"\d[;\t]|\d +\d", line) else r"[,\s]+"
        row = [cells.tidy(cell) for cell in re.split(separator, line)]
        if len(row) < 2 or not all(map(cells.is_number, row)):
            cameras.append((cells.tidy(line), []))
        elif cameras and len(row) == len(_CAMSPEC_WAVELENGTHS):
            cameras[-1][1].append(row)
        else:
            return []
    cameras = [(name, rows) for name, rows in cameras if rows]
    marks = cells.decimal_marks(cell for _, rows in cameras for row in rows for cell in row)
    found = []
    for name, rows in cameras:
        values = np.array([[cells.to_float(cell, marks) for cell in row] for row in rows])
        if len(rows) != 3 or values[0].min() > 100:  # The second: a row of wavelengths.
            return []
        note = Note.info(
            "camspec-layout", "has camspec's layout: R, G and B from 400 to 720 nm by 10"
        )
        found.append(CurveSet(values, _CAMSPEC_WAVELENGTHS, ["R", "G", "B"], name, [note]))
    return found


FORMAT = CurveFormat(read, pattern="", damage=(ValueError,))

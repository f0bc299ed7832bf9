"""Read curves that are saved as pixel coordinates in the picture of a plot, as R's colorSpec does.

The file has sections. `[Control]` lists some points of the plot, each as its x and y in pixels and
then its wavelength and value. Every other section is one curve, with the x and y of its points::

    [Control]
    x    y    nm   value
    50   420  400  0
    650  420  700  0
    50   20   400  1

    [Red]
    50   418
"""

import re
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, make_curve_set
from mscc_data.formats.curve_files.labels import COMMENT_START
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

_SECTION_START = r'(?im)^[ \t"]*\[({name})\][ \t",;]*$'
_CONTROL = "control"
_CONTROL_COLUMNS = 4
# The control points may miss the fitted map by this share of their range.
_MAX_RESIDUAL = 0.02
# Rounding removes the fit's error in the last digits, so that curves share their wavelengths.
_SIGNIFICANT_DECIMALS = 9


def read(path: Path, text: str, _wavelengths: FloatArray | None) -> list[CurveSet]:
    """Read each curve as a set, by the affine map that fits the control points."""
    heading, *parts = re.split(_SECTION_START.format(name=r"[^\]\n]+"), text)
    sections = list(zip(parts[::2], parts[1::2], strict=True))
    controls = [body for name, body in sections if name.lower() == _CONTROL]
    if len(controls) != 1 or len(sections) < 2:
        raise MsccError(
            f"{path} lists pixel coordinates, which need one section [Control] and a section for "
            "each curve. Correct it."
        )
    matrix = _fit_map(path, _read_points(path, "Control", controls[0], _CONTROL_COLUMNS))

    sets = []
    for name, body in sections:
        if name.lower() != _CONTROL:
            points = _with_ones(_read_points(path, name, body, width=2)) @ matrix
            wavelengths, values = points.round(_SIGNIFICANT_DECIMALS).T
            curves = make_curve_set(path, values, wavelengths, [name], title=name, heading=heading)
            curves.notes.append(
                Note.info("pixel-coordinates", "converted pixel coordinates by the control points")
            )
            sets.append(curves)
    return sets


def _read_points(path: Path, name: str, body: str, width: int) -> FloatArray:
    """Parse a section's lines, below any header, into an array shaped (point, `width`)."""
    rows: cells.Table = []
    for line in body.split("\n"):
        line = line.strip(" \t,;")
        row = [cells.tidy(cell) for cell in re.split(r"[;|\s]+", line)]
        if len(row) != width or row[0].endswith(","):
            row = [cells.tidy(cell) for cell in re.split(r"[,\s]+", line)]
        is_header = not rows and not any(map(cells.is_number, row))
        if not line or is_header or COMMENT_START.match(line):
            continue
        if len(row) != width:
            raise MsccError(
                f'{path}: the line "{line}" of [{name}] must have {width} numbers. Correct it.'
            )
        rows.append(row)
    if len(rows) < 2:
        raise MsccError(f"{path}: [{name}] has fewer than two points. Complete it, or remove it.")
    return cells.parse_numbers(cell for row in rows for cell in row).reshape(-1, width)


def _with_ones(pixels: FloatArray) -> FloatArray:
    """Append a column of ones to points shaped (point, 2), for an affine map."""
    return np.c_[pixels, np.ones(len(pixels))]


def _fit_map(path: Path, control: FloatArray) -> FloatArray:
    """Fit the matrix, shaped (3, 2), that takes (x, y, 1) to a wavelength and a value."""
    pixels = _with_ones(control[:, :2])
    targets = control[:, 2:]
    if np.isfinite(control).all() and np.linalg.matrix_rank(pixels) == pixels.shape[1]:
        matrix = np.linalg.lstsq(pixels, targets)[0]
        residuals = np.abs(pixels @ matrix - targets)
        if (residuals <= _MAX_RESIDUAL * np.ptp(targets, axis=0)).all():
            return matrix
    raise MsccError(
        f"{path} lists pixel coordinates, but its control points do not describe two linear axes. "
        "Give three or more points that are not on one line, or export the curves in nm."
    )


FORMAT = CurveFormat(
    read, text_pattern=_SECTION_START.format(name=_CONTROL), damage_signs=(ValueError,)
)

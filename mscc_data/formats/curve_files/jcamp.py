"""Read spectra from an uncompressed JCAMP-DX file.

JCAMP-DX is a text format for spectroscopy. A file is a list of records of the form `##LABEL=value`,
in one or more blocks that each start with `##TITLE=`. A spectrum is in the record XYDATA or
XYPOINTS, whose first line states one of two forms:

- `(X++(Y..Y))`: each line has a wavelength and several values. The wavelengths are evenly spaced
  from the record FIRSTX to the record LASTX.
- `(XY..XY)`: pairs of a wavelength and a value.
"""

import math
import re
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, make_curve_set
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

_Block = dict[str, str]
"""The value of each record in a block, by the record's label in upper case."""

_COMMENT = re.compile(r"\$\$.*")
_RECORD_START = re.compile(r"(?m)^\s*##")
_IGNORED_IN_LABELS = re.compile(r"[\s_/-]")
# A number, or a question mark for a missing value. An exponent needs its sign, as in `1E+5`. In
# the compressed forms a bare E stands for a digit, so `1E5` is refused as compressed.
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]\d+)?|\?")
_NOT_A_SEPARATOR = re.compile(r"[^\s,;]")
_DATA_LABELS = ("XYDATA", "XYPOINTS")


def read(path: Path, text: str, _wavelengths: FloatArray | None) -> list[CurveSet]:
    """Read each spectrum in the file as a set of one curve, with its block's title."""
    sets = [
        _read_spectrum(path, block, label)
        for block in _parse_blocks(text)
        for label in _DATA_LABELS
        if label in block
    ]
    if not sets:
        raise MsccError(f"{path} is JCAMP-DX without XYDATA or XYPOINTS. Save the curves as CSV.")
    return sets


def _parse_blocks(text: str) -> list[_Block]:
    """Split a file into blocks of records. If a block repeats a label, the first record counts."""
    _, *records = _RECORD_START.split(_COMMENT.sub("", text))
    blocks: list[_Block] = [{}]
    for record in records:
        raw_label, _, value = record.partition("=")
        label = _IGNORED_IN_LABELS.sub("", raw_label).upper()
        if label == "TITLE":
            blocks.append({})
        blocks[-1].setdefault(label, value.strip())
    return blocks


def _read_spectrum(path: Path, block: _Block, data_label: str) -> CurveSet:
    """Read the spectrum in the block's record `data_label`, and apply the block's scale factors."""
    form, _, data = block[data_label].partition("\n")
    text_between_numbers = _NUMBER.sub("", data)
    if _NOT_A_SEPARATOR.search(text_between_numbers):
        raise MsccError(
            f"{path} is JCAMP-DX whose values are compressed or damaged. Export it uncompressed, "
            "or as CSV."
        )
    rows = [_parse_line(line) for line in data.split("\n")]

    is_evenly_spaced = "++" in form
    if is_evenly_spaced:
        # FIRSTX and LASTX are true wavelengths already, so XFACTOR does not apply.
        values = np.array([value for row in rows for value in row[1:]])
        wavelengths = np.linspace(float(block["FIRSTX"]), float(block["LASTX"]), len(values))
    else:
        pairs = np.array([number for row in rows for number in row]).reshape(-1, 2)
        wavelengths = pairs[:, 0] * float(block.get("XFACTOR", 1))
        values = pairs[:, 1]

    count = len(values)
    stated_count = float(block.get("NPOINTS", count))
    if count > stated_count:
        raise MsccError(
            f"{path} has a block of {count} points, but its NPOINTS is {block['NPOINTS']}. Export "
            "it again."
        )
    if "END" not in block or count == 0 or count != stated_count:
        raise MsccError(f"{path} is cut short: a block lacks points, or its END. Copy it again.")
    return make_curve_set(
        path,
        values * float(block.get("YFACTOR", 1)),
        wavelengths,
        names=[],
        title=block.get("TITLE", ""),
        heading=block.get("YUNITS", ""),  # The heading is searched for the values' unit.
        wavelength_unit=block.get("XUNITS", ""),
    )


def _parse_line(line: str) -> list[float]:
    """Parse the numbers in a line of data, with NaN for a missing value."""
    return [math.nan if number == "?" else float(number) for number in _NUMBER.findall(line)]


FORMAT = CurveFormat(
    read,
    # The file starts with the record TITLE or JCAMP-DX.
    text_pattern=r"(?i)\A\s*##\s*(TITLE|JCAMP)[\w -]*=",
    damage_signs=(ValueError, KeyError),  # These exceptions mean that the file is damaged.
)

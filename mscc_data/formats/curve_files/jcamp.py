"""JCAMP-DX: one block or several, of pairs or of rows that start with a wavelength."""

import re
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, stated
from mscc_data.runtime.errors import MsccError

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]\d+)?|\?")


def read(path: Path, text: str) -> list[CurveSet]:
    """A set for each block that has data."""
    blocks: list[dict[str, str]] = [{}]
    for record in re.split(r"(?m)^\s*##", re.sub(r"\$\$.*", "", text))[1:]:
        label, _, value = record.partition("=")
        if (key := re.sub(r"[\s_/-]", "", label).upper()) == "TITLE":
            blocks.append({})
        blocks[-1].setdefault(key, value.strip())
    found = [_curve(path, b, key) for b in blocks for key in ("XYDATA", "XYPOINTS") if key in b]
    if not found:
        raise MsccError(f"{path} is JCAMP-DX without XYDATA or XYPOINTS. Save the curves as CSV.")
    return found


def _curve(path: Path, block: dict[str, str], key: str) -> CurveSet:
    form, _, table = block[key].partition("\n")
    if re.search(r"[^\s,;]", _NUMBER.sub("", table)):
        raise MsccError(
            f"{path} is JCAMP-DX whose values are compressed or damaged. Export it uncompressed, "
            "or as CSV."
        )
    rows = [
        [float(n.replace("?", "nan")) for n in _NUMBER.findall(line)] for line in table.split("\n")
    ]
    if "++" in form:
        values = np.array([value for row in rows for value in row[1:]])
        wavelengths = np.linspace(float(block["FIRSTX"]), float(block["LASTX"]), len(values))
    else:
        wavelengths, values = np.array([n for row in rows for n in row]).reshape(-1, 2).T
        wavelengths = wavelengths * float(block.get("XFACTOR", 1))
    if "END" not in block or not 0 < len(values) == float(block.get("NPOINTS", len(values))):
        raise MsccError(f"{path} is cut short: a block lacks some of its points. Copy it again.")
    title, values = block.get("TITLE", ""), values * float(block.get("YFACTOR", 1))
    return stated(
        path, values, wavelengths, [], title, block.get("YUNITS", ""), block.get("XUNITS", "")
    )


FORMAT = CurveFormat(
    read, pattern=r"(?i)\A\s*##\s*(TITLE|JCAMP)[\w -]*=", damage=(ValueError, KeyError)
)

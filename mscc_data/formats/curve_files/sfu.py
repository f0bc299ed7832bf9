"""The lights, surfaces and sensors of Simon Fraser University: values alone, under a `#!` line."""

import re
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, stated
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError

_SAMPLING = r"(?m)^#!.*\bn=\d.*"
_USUAL = {"n": "101", "o": "380", "s": "4"}


def read(path: Path, text: str) -> list[CurveSet]:
    """The curves, one after another, each of `n` values from `o` nm by `s`."""
    line = re.search(_SAMPLING, text)
    keys = _USUAL | dict(re.findall(r"\b([nos])=(\S+)", line[0] if line else ""))
    values, count = np.array(re.sub(r"#.*", "", text).split(), np.float64), int(keys["n"])
    if not values.size or not count or values.size % count:
        raise MsccError(
            f"{path} has {values.size:,} values, which are not whole curves of {count}. "
            "Copy it again."
        )
    wavelengths = float(keys["o"]) + float(keys["s"]) * np.arange(count)
    curves = stated(path, values.reshape(-1, count), wavelengths, [])
    if not line:
        curves.notes.append(
            Note.warning("sfu-wavelengths", "assumed SFU's usual wavelengths, 380 to 780 nm by 4")
        )
    return [curves]


FORMAT = CurveFormat(
    read, (".illum", ".reflect", ".spect"), pattern=_SAMPLING, damage=(ValueError,)
)

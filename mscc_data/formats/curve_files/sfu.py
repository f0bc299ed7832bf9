"""Read the illuminants, reflectances and sensitivities of Simon Fraser University (SFU).

Such a file lists only values, one curve after another. A line such as `#! n=101 o=380 s=4` gives
the wavelengths: `n` is their number, `o` is the first wavelength in nm, and `s` is the step in nm.
Any other line that starts with `#` is a comment.
"""

import re
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, make_curve_set
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

# A line that starts with `#!` and states `n`.
_SAMPLING_LINE = r"(?m)^#!.*\bn=\d.*"
# One setting on that line, as a key and a value.
_SAMPLING_SETTING = re.compile(r"\b([nos])=(\S+)")
_DEFAULT_SAMPLING = {"n": "101", "o": "380", "s": "4"}
_COMMENT = re.compile(r"#.*")


def read(path: Path, text: str, given: FloatArray | None) -> list[CurveSet]:
    """Read all curves. Without a `#!` line, take the given wavelengths or SFU's usual."""
    sampling = dict(_DEFAULT_SAMPLING)
    sampling_line = re.search(_SAMPLING_LINE, text)
    if sampling_line:
        sampling.update(_SAMPLING_SETTING.findall(sampling_line[0]))
        given = None

    values = np.array(_COMMENT.sub("", text).split(), np.float64)
    wavelength_count = int(sampling["n"]) if given is None else len(given)
    if values.size == 0 or wavelength_count == 0 or values.size % wavelength_count != 0:
        raise MsccError(
            f"{path} has {values.size:,} values, but must have one or more complete curves of "
            f"{wavelength_count} values each. Copy it again."
        )
    first = float(sampling["o"])
    step = float(sampling["s"])
    wavelengths = first + step * np.arange(wavelength_count) if given is None else given
    curves = make_curve_set(path, values.reshape(-1, wavelength_count), wavelengths, names=[])
    if not sampling_line and given is None:
        curves.notes.append(
            Note.warning("sfu-wavelengths", "assumed SFU's usual wavelengths, 380 to 780 nm by 4")
        )
    return [curves]


FORMAT = CurveFormat(
    read,
    suffixes=(".illum", ".reflect", ".spect"),
    text_pattern=_SAMPLING_LINE,
    damage_signs=(ValueError,),
)

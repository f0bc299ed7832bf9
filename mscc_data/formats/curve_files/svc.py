"""Read the `.sig` files of the field spectrometers of the Spectra Vista Corporation (SVC).

Such a file has settings of the form `key= value`, and then the line `data=`. Each line below that
has a wavelength, the reference's signal, the target's signal and the reflectance in percent. The
file does not name these columns.
"""

import re
from pathlib import Path

from mscc_data.formats.curve_files import delimited
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet
from mscc_data.formats.curve_files.meaning import PERCENT
from mscc_data.numerics.types import FloatArray

_COLUMN_NAMES = ("Reference", "Target", "Reflectance %")
_SETTING = re.compile(r"(?m)^.*=.*$")


def read(path: Path, text: str, wavelengths: FloatArray | None) -> list[CurveSet]:
    """Read the table below the settings, and name its columns."""
    # The settings list numbers too. They are blanked, which keeps the line numbers of messages.
    sets = delimited.read(path, _SETTING.sub("", text), wavelengths)
    for curves in sets:
        if len(curves.values) == len(_COLUMN_NAMES):
            curves.names = list(_COLUMN_NAMES)
            curves.full_scale = PERCENT
    return sets


FORMAT = CurveFormat(read, text_pattern=r"Spectra\sVista\sSIG\sData", damage_signs=(ValueError,))

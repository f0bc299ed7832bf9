"""Spectra in a CGATS table, such as ArgyllCMS's `.sp`."""

import re
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, stated
from mscc_data.runtime.errors import MsccError

_CGATS_WAVELENGTH = re.compile(
    r"(?:SPEC_|SPECTRAL_(?:NM_?)?|NM_?|R_)(\d+(?:\.\d+)?)", re.IGNORECASE
)


def read(path: Path, text: str) -> list[CurveSet]:
    """The spectra of the file's first table."""
    words = [word for word in re.findall(r'"[^"\n]*"|#.*|[^\s"]+', text) if word[0] != "#"]
    if "END_DATA" not in words:
        raise MsccError(f"{path} is cut short: it has no END_DATA. Copy it again.")
    fields = words[words.index("BEGIN_DATA_FORMAT") + 1 : words.index("END_DATA_FORMAT")]
    entries = words[words.index("BEGIN_DATA") + 1 : words.index("END_DATA")]
    bands = {i: float(m[1]) for i, f in enumerate(fields) if (m := _CGATS_WAVELENGTH.fullmatch(f))}
    if not bands or not entries or len(entries) % len(fields):
        raise MsccError(f"{path} has no whole rows of fields such as SPEC_400. Export the spectra.")
    table = np.array(entries).reshape(-1, len(fields))
    wavelengths = np.array(list(bands.values()))
    if {"SPECTRAL_START_NM", "SPECTRAL_END_NM"} <= set(words):
        # The fields' names are rounded to whole nanometres.
        ends = (words[words.index(f"SPECTRAL_{end}_NM") + 1] for end in ("START", "END"))
        first, last = cells.to_floats(ends)
        exact = np.linspace(first, last, len(bands))
        wavelengths = exact if np.abs(exact - wavelengths).max() <= 0.5 else wavelengths
    label = next((fields.index(f) for f in ("SAMPLE_NAME", "SAMPLE_ID") if f in fields), None)
    names = [] if label is None else [cells.tidy(name) for name in table[:, label]]
    values = cells.to_floats(table[:, list(bands)].ravel().tolist()).reshape(len(table), -1)
    return [stated(path, values, wavelengths, names)]


FORMAT = CurveFormat(read, pattern="BEGIN_DATA_FORMAT", damage=(ValueError,))

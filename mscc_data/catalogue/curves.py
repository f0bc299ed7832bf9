"""Cameras, MS sensors and illuminants, by name or from a user's file."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from mscc_data.catalogue import builtin as models
from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import Entry, entries, find_entry, slug
from mscc_data.credit import Credit, Curves
from mscc_data.formats.curve_files.meaning import Units
from mscc_data.formats.curves import read_curves_for_rendering, split_choices
from mscc_data.formats.text import CODE_PAGE_NOTE
from mscc_data.runtime.progress import tell
from mscc_data.spectra import Spectra

CurveSection = Literal["camera", "ms-sensor", "illuminants"]

_MODELS = {
    "camera": models.measured_camera,
    "ms-sensor": models.gaussian_sensor,
    "illuminants": models.illuminant_families,
}


def find_curves(section: CurveSection, name_or_file: str | Path, builtin: bool = False) -> Curves:
    """The curves of a catalogue entry, or of `FILE[#NAME][@UNITS]`."""
    text = str(name_or_file)
    path, pick, units = split_choices(text)
    looks_like_file = path.exists() or bool(path.suffix) or len(path.parts) > 1
    if text not in entries(section) and looks_like_file:
        return _from_file(section, path, pick, units)
    entry = find_entry(section, text, builtin)
    spectra = _MODELS[section](entry.model) if entry.model else _downloaded(section, entry)
    return Curves(spectra, entry.credit)


def _from_file(section: CurveSection, path: Path, pick: str | None, units: Units | None) -> Curves:
    spectra = _read(section, path, pick, units)
    for note in spectra.notes:
        if note != CODE_PAGE_NOTE:  # That one has been told.
            tell(path, note)
    title = pick if pick and section == "camera" else path.stem
    return Curves(spectra, Credit(slug(title), title, source=path.name))


def _downloaded(section: CurveSection, entry: Entry) -> Spectra:
    (path,) = fetch(entry).values()
    if entry.wavelengths is None:
        return _read(section, path, None, None)
    first, last, step = entry.wavelengths
    values = np.load(path, allow_pickle=False)
    names = tuple(f"ILL{row:03d}" for row in range(len(values)))
    return Spectra(values, np.arange(first, last + step / 2, step), names)


def _read(section: CurveSection, path: Path, pick: str | None, units: Units | None) -> Spectra:
    kind: Any = section.replace("-", " ")
    return read_curves_for_rendering(path, kind, pick, units)

"""Cameras, MS sensors and illuminants, by name or from a user's file."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mscc_data.catalogue import builtin as models
from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import Entry, entries, find_entry, slug
from mscc_data.credit import Credit, Curves
from mscc_data.formats.curve_files.meaning import Units
from mscc_data.formats.curves import read_curves_for_rendering, split_choices
from mscc_data.formats.text import CODE_PAGE_NOTE, read_text
from mscc_data.imaging.lights import kind_in
from mscc_data.note import log_note
from mscc_data.spectra import Spectra

CurveSection = Literal["camera", "ms-sensor", "illuminants"]

_LAMP_RANGE = np.arange(380.0, 781.0)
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
    if entry.parts:
        return _gathered(entry)
    spectra = _MODELS[section](entry.model) if entry.model else _downloaded(section, entry)
    if section != "illuminants" or entry.sampled:
        return Curves(spectra, entry.credit)
    spectra = spectra.select(range(entry.skip, len(spectra.names)))
    names, kinds = zip(*_labels(entry, len(spectra.names)), strict=True)
    return Curves(replace(spectra, names=names), entry.credit, kinds, "bands")


def _gathered(entry: Entry) -> Curves:
    parts = {
        name: find_curves("illuminants", name).select(ids) for name, ids in entry.parts.items()
    }
    values = [
        np.interp(_LAMP_RANGE, part.spectra.wavelengths, curve)
        for part in parts.values()
        for curve in part.spectra.values
    ]
    names = tuple(name for part in parts.values() for name in part.spectra.names)
    kinds = tuple(kind for part in parts.values() for kind in part.kinds)
    return Curves(Spectra(np.array(values), _LAMP_RANGE, names), entry.credit, kinds, "bands")


def _labels(entry: Entry, count: int) -> list[tuple[str, str]]:
    """Each light's name and kind, from its source's own words."""
    paths, titles, kinds = fetch(entry), [""] * count, [entry.kind] * count
    if entry.labels in paths:
        rows = list(csv.DictReader(read_text(paths[entry.labels]).splitlines()))
        titles, kinds = [row["name"] for row in rows], [kind_in(row["type"]) for row in rows]
    elif entry.labels:
        from scipy.io import loadmat

        titles = [str(cell[0]) for cell in loadmat(next(iter(paths.values())))[entry.labels][0]]
        kinds = list(map(kind_in, titles))
    names = (" ".join([f"{entry.name}-{id}", *title.split()]) for id, title in enumerate(titles))
    return list(zip(names, kinds, strict=True))


def _from_file(section: CurveSection, path: Path, pick: str | None, units: Units | None) -> Curves:
    spectra = _read(section, path, pick, units)
    for note in spectra.notes:
        if note.code != CODE_PAGE_NOTE.code:  # `read_text` has logged that note.
            log_note(path, note)
    title = pick if pick and section == "camera" else path.stem
    credit = Credit(slug(title), title, source=path.name)
    return Curves(spectra, credit, sampling="as needed" if section == "illuminants" else "points")


def _downloaded(section: CurveSection, entry: Entry) -> Spectra:
    path = next(iter(fetch(entry).values()))
    if entry.wavelengths is None:
        return _read(section, path, None, None)
    first, last, step = entry.wavelengths
    values = np.load(path, allow_pickle=False)
    names = tuple(f"ILL{row:03d}" for row in range(len(values)))
    return Spectra(values, np.arange(first, last + step / 2, step), names)


def _read(section: CurveSection, path: Path, pick: str | None, units: Units | None) -> Spectra:
    kind: Any = section.replace("-", " ")
    return read_curves_for_rendering(path, kind, pick, units)

"""Cameras, MS sensors and illuminants, by name or from a user's file."""

import csv
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np

from mscc_data.catalogue import builtin as models
from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import Entry, entries, find_entry, slug
from mscc_data.credit import Credit, IlluminantSet
from mscc_data.formats.curve_files.meaning import Units
from mscc_data.formats.curves import read_curves_for_rendering, split_choices
from mscc_data.formats.text import CODE_PAGE_NOTE, read_text
from mscc_data.imaging.lights import kind_in
from mscc_data.note import log_note
from mscc_data.sensor import Sensor
from mscc_data.spectra import Spectra

SensorSection = Literal["camera", "ms-sensor"]
CurveSection = Literal[SensorSection, "illuminants"]

_LAMP_RANGE = np.arange(380.0, 781.0)
_LEADING_LABEL = re.compile(r"[A-Za-z][A-Za-z0-9]*")
_MODELS = {
    "camera": models.measured_camera,
    "ms-sensor": models.gaussian_sensor,
    "illuminants": models.illuminant_families,
}


@overload
def find_curves(
    section: SensorSection, name_or_file: str | Path, builtin: bool = False
) -> Sensor: ...
@overload
def find_curves(
    section: Literal["illuminants"], name_or_file: str | Path, builtin: bool = False
) -> IlluminantSet: ...
def find_curves(
    section: CurveSection, name_or_file: str | Path, builtin: bool = False
) -> Sensor | IlluminantSet:
    """Find a camera, an MS sensor or a set of illuminants.

    Parameters
    ----------
    section
        The section of the catalogue, which says what the curves are of.
    name_or_file
        A name of the catalogue, or ``FILE[#NAME][@UNITS]``.
    builtin
        Whether to refuse an entry of the catalogue that has to be downloaded.

    Returns
    -------
    Sensor or IlluminantSet
        The curves on their own wavelengths, with their credit.
    """
    text = str(name_or_file)
    path, pick, units = split_choices(text)
    looks_like_file = path.exists() or bool(path.suffix) or len(path.parts) > 1
    if text not in entries(section) and looks_like_file:
        return _from_file(section, path, pick, units)
    entry = find_entry(section, text, builtin)
    if entry.parts:
        return _gathered(entry)
    spectra = _MODELS[section](entry.model) if entry.model else _downloaded(section, entry)
    if section == "illuminants":
        return _catalogue_illuminants(entry, spectra)
    return Sensor(
        spectra,
        entry.credit,
        kind="ambient" if entry.kind == "ambient" else "imaging",
        channel_labels=entry.channels,
        # The built-in cameras are measurements that come with colour-science.
        is_model=section == "ms-sensor" and bool(entry.model),
    )


def _catalogue_illuminants(entry: Entry, spectra: Spectra) -> IlluminantSet:
    """Give the spectra of a catalogue entry their names and kinds."""
    if entry.sampled:
        return IlluminantSet(spectra, entry.credit)
    spectra = spectra.select(range(entry.skip, len(spectra.names)))
    names, kinds = zip(*_labels(entry, len(spectra.names)), strict=True)
    return IlluminantSet(replace(spectra, names=names), entry.credit, kinds, "bands")


def _gathered(entry: Entry) -> IlluminantSet:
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
    return IlluminantSet(
        Spectra(np.array(values), _LAMP_RANGE, names), entry.credit, kinds, "bands"
    )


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


def _from_file(
    section: CurveSection, path: Path, pick: str | None, units: Units | None
) -> Sensor | IlluminantSet:
    spectra = _read(section, path, pick, units)
    for note in spectra.notes:
        if note.code != CODE_PAGE_NOTE.code:  # `read_text` has logged that note.
            log_note(path, note)
    title = pick if pick and section == "camera" else path.stem
    credit = Credit(slug(title), title, source=path.name)
    if section == "illuminants":
        return IlluminantSet(spectra, credit, sampling="as needed")
    return Sensor(spectra, credit, channel_labels=_channel_labels(spectra.names))


def _channel_labels(names: tuple[str, ...]) -> tuple[str, ...]:
    """Take labels such as `F1` from curves' names such as `F1 415 nm`, if every curve has one."""
    matches = [_LEADING_LABEL.match(name) for name in names]
    labels = tuple(match[0] for match in matches if match)
    is_one_each = len({label.lower() for label in labels}) == len(names)
    return labels if is_one_each else ()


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

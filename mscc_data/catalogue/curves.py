"""Finding the curves of a camera, an MS sensor or a set of illuminants.

The curves come from an entry of the catalogue or from a user's file. They stay on the wavelengths
on which they were measured, until a recipe resamples them.
"""

import csv
import re
from dataclasses import replace
from pathlib import Path
from typing import Literal, overload

import numpy as np

from mscc_data.catalogue.builtin import load_measured_camera, make_gaussian_sensor, make_illuminants
from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import Entry, entries, find_entry, slug
from mscc_data.credit import Credit, IlluminantSet, Origin
from mscc_data.formats.curves import CurveSource, read_curves_for_rendering, split_choices
from mscc_data.formats.text import CODE_PAGE_NOTE, read_text
from mscc_data.imaging.illuminants import guess_kind
from mscc_data.runtime.arguments import parse_ids
from mscc_data.runtime.progress import log_note
from mscc_data.sensor import Sensor
from mscc_data.spectra import Spectra

SensorSection = Literal["camera", "ms-sensor"]
CurveSection = Literal[SensorSection, "illuminants"]

_GATHERED_WAVELENGTHS = np.arange(380.0, 781.0)
"""The wavelengths, in nm, to which the parts of a gathered set of illuminants are interpolated."""

_LEADING_LABEL = re.compile(r"[A-Za-z][A-Za-z0-9]*")
_BUILTIN_CURVE_MAKERS = {
    "camera": load_measured_camera,
    "ms-sensor": make_gaussian_sensor,
    "illuminants": make_illuminants,
}
_CURVE_KINDS: dict[CurveSection, Literal["camera", "ms sensor", "illuminants"]] = {
    "camera": "camera",
    "ms-sensor": "ms sensor",
    "illuminants": "illuminants",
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
        A name of the catalogue, or ``FILE[#NAME][@UNITS][@FIRST:LAST:STEP]``. An exact name of the
        catalogue wins over a file of that name.
    builtin
        Whether to refuse an entry of the catalogue that has to be downloaded.

    Returns
    -------
    Sensor or IlluminantSet
        The curves on their own wavelengths, with their credit.

    Raises
    ------
    MsccError
        If the name is unknown, if a download fails or is refused, or if the file is not usable.
    """
    text = str(name_or_file)
    source = split_choices(text)
    path = source.path
    looks_like_file = path.exists() or bool(path.suffix) or len(path.parts) > 1
    if text not in entries(section) and looks_like_file:
        return _read_user_file(section, source)

    entry = find_entry(section, text, builtin)
    if entry.parts:
        return _gather_illuminants(entry)
    if entry.model:
        spectra = _BUILTIN_CURVE_MAKERS[section](entry.model)
    else:
        spectra = _download_curves(section, entry)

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


def _download_curves(section: CurveSection, entry: Entry) -> Spectra:
    """Fetch the files of a catalogue entry, and read the curves from the first file."""
    path, *_ = fetch(entry).values()
    if entry.wavelengths is None:
        return read_curves_for_rendering(path, _CURVE_KINDS[section], pick=None)

    # The file is a bare array of illuminants, without wavelengths or names.
    first, last, step = entry.wavelengths
    wavelengths = np.arange(first, last + step / 2, step)
    values = np.load(path, allow_pickle=False)
    names = tuple(f"ILL{row:03d}" for row in range(len(values)))
    return Spectra(values, wavelengths, names)


def _catalogue_illuminants(entry: Entry, spectra: Spectra) -> IlluminantSet:
    """Give the spectra of a catalogue entry their names, kinds and origins."""
    spectra = spectra.select(range(entry.skip, len(spectra.names)))
    origins = _list_origins(entry, len(spectra.names))
    if entry.sampled:
        return IlluminantSet(spectra, entry.credit, origins=origins)
    titles, kinds = _read_titles_and_kinds(entry, len(spectra.names))
    names = tuple(
        " ".join([f"{entry.name}-{index}", *title.split()]) for index, title in enumerate(titles)
    )
    return IlluminantSet(
        replace(spectra, names=names), entry.credit, tuple(kinds), "bands", origins
    )


def _list_origins(entry: Entry, count: int) -> tuple[Origin, ...]:
    """Say of each of an entry's illuminants whether it was measured or modelled."""
    origin_by_id = {id: origin for origin, ids in entry.origins.items() for id in parse_ids(ids)}
    return tuple(origin_by_id.get(id, "unknown") for id in range(count))


def _read_titles_and_kinds(entry: Entry, count: int) -> tuple[list[str], list[str]]:
    """Read what the source calls each illuminant, and guess each kind from the source's words."""
    if not entry.labels:
        return [""] * count, [entry.kind] * count

    paths = fetch(entry)
    if entry.labels in paths:
        lines = read_text(paths[entry.labels]).splitlines()
        rows = list(csv.DictReader(lines))
        return [row["name"] for row in rows], [guess_kind(row["type"]) for row in rows]

    from scipy.io import loadmat

    matlab_file, *_ = paths.values()
    cells = loadmat(matlab_file)[entry.labels][0]
    titles = [str(cell[0]) for cell in cells]
    return titles, [guess_kind(title) for title in titles]


def _gather_illuminants(entry: Entry) -> IlluminantSet:
    """Join the illuminants that an entry takes from other entries into one set."""
    curves = []
    names: list[str] = []
    kinds: list[str] = []
    origins: list[Origin] = []
    for part_name, illuminant_ids in entry.parts.items():
        part = find_curves("illuminants", part_name).select(illuminant_ids)
        for curve in part.spectra.values:
            curves.append(np.interp(_GATHERED_WAVELENGTHS, part.spectra.wavelengths, curve))
        names += part.spectra.names
        kinds += part.kinds
        origins += part.origins
    spectra = Spectra(np.array(curves), _GATHERED_WAVELENGTHS, tuple(names))
    return IlluminantSet(spectra, entry.credit, tuple(kinds), "bands", tuple(origins))


def _read_user_file(section: CurveSection, source: CurveSource) -> Sensor | IlluminantSet:
    """Read a user's curves, log the reader's notes, and credit the curves to the file."""
    path, pick, units, wavelengths = source
    spectra = read_curves_for_rendering(path, _CURVE_KINDS[section], pick, units, wavelengths)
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
    distinct_labels = {label.lower() for label in labels}
    return labels if len(distinct_labels) == len(names) else ()

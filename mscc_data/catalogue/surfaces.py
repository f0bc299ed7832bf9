"""Libraries of reflectances, by name or from a user's file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import entries, find_entry
from mscc_data.formats.curves import read_spectra, split_choices
from mscc_data.imaging.reflectances import measured_reflectances
from mscc_data.note import log_note
from mscc_data.runtime.arguments import listed
from mscc_data.runtime.errors import MsccError
from mscc_data.spectra import GRID, Spectra, coverage_notes

_BRIGHTEST = 2.0  # A fluorescent surface may pass 1; counts and percentages go far beyond.


def read_surfaces(names: str | Path | Sequence[str | Path] = "all") -> Spectra:
    """Measured reflectances of 0..1 on the 31-band grid, for painting or training.

    Each of `names` is a library of `mscc-data list surfaces`, `all` of those, or a file of curves.
    """
    asked = (entries("surfaces") if name == "all" else [name] for name in map(str, listed(names)))
    parts = [_library(name) for name in dict.fromkeys(name for group in asked for name in group)]
    if not parts:
        raise MsccError("no library of surfaces is named. Give one, or `all`.")
    labels = tuple(name for part in parts for name in part.names)
    return Spectra(np.concatenate([part.values for part in parts]).clip(0, 1), GRID, labels)


def _library(name: str) -> Spectra:
    path = split_choices(name)[0]
    if name not in entries("surfaces") and (path.exists() or path.suffix):
        return _of_file(path, read_spectra(name))
    entry = find_entry("surfaces", name)
    if entry.model:
        values = measured_reflectances()
    else:
        spectra = read_spectra(*fetch(entry).values())
        values = np.array([np.interp(GRID, spectra.wavelengths, row) for row in spectra.values])
    return Spectra(values, GRID, tuple(f"{entry.name}-{id}" for id in range(len(values))))


def _of_file(path: Path, spectra: Spectra) -> Spectra:
    try:
        notes = spectra.notes + coverage_notes(spectra.wavelengths)
    except MsccError as error:
        raise MsccError(f"{path}: {error}") from None
    for note in notes:
        log_note(path, note)
    if (largest := (spectra := spectra.at(GRID)).values.max()) > _BRIGHTEST:
        raise MsccError(
            f"{path} has values up to {largest:g}, so they are not reflectances of 0..1. If they "
            "are percentages, divide them by 100."
        )
    return spectra

"""Reading libraries of surface reflectances, from the catalogue or from a user's file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import entries, find_entry
from mscc_data.formats.curve_files.gaps import cover_grid
from mscc_data.formats.curve_files.meaning import MAX_REFLECTANCE
from mscc_data.formats.curves import read_reflectances, read_spectra, split_choices
from mscc_data.imaging.reflectances import measured_reflectances
from mscc_data.runtime.arguments import as_list
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log_note
from mscc_data.spectra import GRID, Spectra


def read_surfaces(names: str | Path | Sequence[str | Path] = "all") -> Spectra:
    """Read measured surface reflectances, for painting synthetic scenes or for training.

    Parameters
    ----------
    names
        One library or several. Each is a name that ``mscc-data list surfaces`` shows, or a file of
        curves that `read_spectra` can read. Its reflectances are on a scale of 0 to 1, or are
        percentages that the file marks as such. The default, ``"all"``, stands for every library of
        the catalogue. A library that is named twice is read once. Every library of the catalogue
        but ``"builtin-surfaces"`` is downloaded on first use.

    Returns
    -------
    Spectra
        The reflectances in the order of `names`, clipped to the range 0 to 1. The values are shaped
        (surface, 31): from 400 to 700 nm in steps of 10 nm.

    Raises
    ------
    MsccError
        If `names` is empty, if a name is unknown, or if a download fails. Also if a file cannot be
        read, covers too little of 400 to 700 nm, or has values above 2 that are not marked as
        percentages.
    """
    library_names: list[str] = []
    for name in map(str, as_list(names)):
        library_names += entries("surfaces") if name == "all" else [name]
    if not library_names:
        raise MsccError(
            "no library of surfaces was given. Give the name or file of a library, or `all`."
        )

    libraries = [_read_library(name) for name in dict.fromkeys(library_names)]
    reflectances = np.concatenate([library.values for library in libraries])
    surface_names = tuple(name for library in libraries for name in library.names)
    return Spectra(reflectances.clip(0, 1), GRID, surface_names)


def _read_library(name_or_file: str) -> Spectra:
    """Read one library, and resample it to the 31 bands."""
    path = split_choices(name_or_file).path
    looks_like_file = path.exists() or bool(path.suffix)
    if name_or_file not in entries("surfaces") and looks_like_file:
        return _check_and_resample(path, read_reflectances(name_or_file))

    entry = find_entry("surfaces", name_or_file)
    if entry.model:
        values = measured_reflectances()
    else:
        (downloaded_file,) = fetch(entry).values()
        spectra = read_spectra(downloaded_file)
        values = np.array([np.interp(GRID, spectra.wavelengths, row) for row in spectra.values])
    names = tuple(f"{entry.name}-{index}" for index in range(len(values)))
    return Spectra(values, GRID, names)


def _check_and_resample(path: Path, spectra: Spectra) -> Spectra:
    """Resample the curves of a user's file to the 31 bands, if they can be reflectances."""
    try:
        spectra = cover_grid(spectra)
    except MsccError as error:
        raise MsccError(f"{path}: {error}") from None
    for note in spectra.notes:
        log_note(path, note)

    resampled = spectra.at(GRID)
    largest = resampled.values.max()
    if largest > MAX_REFLECTANCE:
        raise MsccError(
            f"{path} has values up to {largest:g}, but reflectances must be on a scale of 0 to 1. "
            "If the values are percentages, write % in their header or divide them by 100. If they "
            "are counts, add a column named Reference, with the counts of a white."
        )
    return resampled

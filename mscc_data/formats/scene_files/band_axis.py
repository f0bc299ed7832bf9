"""Decide which wavelengths a stored cube has, and which of its three axes holds the bands.

Many files state neither. The band axis is then the axis that is as long as the list of wavelengths.
"""

from pathlib import Path

import numpy as np

from mscc_data.formats.guards import NotACube, format_shape
from mscc_data.formats.scene_files.stored import MAX_PICTURE_CHANNELS, PublicDataset, StoredCube
from mscc_data.formats.wavelengths import in_nanometres
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.spectra import GRID

# Two lists of wavelengths agree if no band differs by more than this.
_AGREEMENT_TOLERANCE_NM = 0.5
# Wavelengths are evenly spaced if their steps vary by no more than this.
_EVEN_STEP_TOLERANCE_NM = 0.1


def choose_wavelengths(
    path: Path, stored: StoredCube, user_wavelengths: FloatArray | None
) -> FloatArray:
    """Choose a cube's wavelengths, and add a note to `stored` about any assumption.

    The first of these that applies is taken:

    1. The wavelengths that the file states.
    2. The user's, unless they fit no axis and the file belongs to a known public dataset.
    3. Those of the public dataset, if they fit an axis.
    4. 400 to 700 nm in steps of 10 nm, if an axis has the length 31.

    Parameters
    ----------
    path
        The cube's file or folder, for messages.
    stored
        The cube as it was read.
    user_wavelengths
        The value of `--wavelengths` in nm, or None.

    Returns
    -------
    FloatArray
        The wavelengths in nm, in the order of the stored bands.

    Raises
    ------
    NotACube
        If there are no wavelengths, and the array has the shape of a colour picture.
    MsccError
        If there are no wavelengths for any other array, or the file's are not those of light.
    """
    shape = stored.values.shape
    if stored.wavelengths is not None:
        stated = in_nanometres(path, stored.wavelengths, stored.wavelength_unit, stored.notes)
        if user_wavelengths is not None and _wavelengths_differ(user_wavelengths, stated):
            stored.notes.append(
                Note.warning(
                    "own-wavelengths",
                    "assumed that the file's own wavelengths are right, not --wavelengths",
                )
            )
        return stated

    possible_band_counts = [shape[axis] for axis in _possible_band_axes(stored)]
    if user_wavelengths is not None and (
        len(user_wavelengths) in possible_band_counts or stored.dataset is None
    ):
        return user_wavelengths
    if stored.dataset is not None and len(stored.dataset.wavelengths) in possible_band_counts:
        stored.notes.append(_dataset_note(stored.dataset))
        return stored.dataset.wavelengths
    if len(GRID) in possible_band_counts:
        stored.notes.append(
            Note.warning(
                "default-wavelengths",
                "assumed 400 to 700 nm by 10, since its 31 bands have no wavelengths; "
                "--wavelengths gives others",
            )
        )
        return GRID

    looks_like_picture = min(shape) <= MAX_PICTURE_CHANNELS and not stored.axis_is_stated
    error_class = NotACube if looks_like_picture else MsccError
    raise error_class(
        f"{path} holds {format_shape(shape)} values, but no wavelengths. Give the wavelengths with "
        "--wavelengths, either as FIRST:LAST:STEP or as a file that lists them."
    )


def choose_band_axis(path: Path, stored: StoredCube, band_count: int) -> int:
    """Return the axis of a stored cube that holds its bands.

    Parameters
    ----------
    path
        The cube's file or folder, for messages.
    stored
        The cube as it was read. It gets a warning if the axis has to be assumed.
    band_count
        The number of wavelengths.

    Returns
    -------
    int
        The axis of length `band_count`. Among several such axes, the format's usual one is taken.

    Raises
    ------
    MsccError
        If no axis has that length, or several have it and none of them is the usual one.
    """
    shape = stored.values.shape
    matching_axes = [axis for axis in _possible_band_axes(stored) if shape[axis] == band_count]
    if not matching_axes:
        raise MsccError(
            f"{path} holds {format_shape(shape)} values, but there are {band_count} wavelengths, "
            "which is not the number of bands. Give one wavelength for each band."
        )
    if len(matching_axes) == 1:
        return matching_axes[0]
    if stored.band_axis in matching_axes:
        stored.notes.append(
            Note.warning(
                "band-axis", f"assumed that axis {stored.band_axis} holds the bands, as is usual"
            )
        )
        return stored.band_axis
    raise MsccError(
        f"{path} holds {format_shape(shape)} values, so more than one axis could be its "
        f"{band_count} bands. Save it in HDF5 as `spec`, with the bands first."
    )


def _possible_band_axes(stored: StoredCube) -> list[int]:
    return [stored.band_axis or 0] if stored.axis_is_stated else [0, 1, 2]


def _wavelengths_differ(first: FloatArray, second: FloatArray) -> bool:
    return len(first) != len(second) or np.abs(first - second).max() > _AGREEMENT_TOLERANCE_NM


def _dataset_note(dataset: PublicDataset) -> Note:
    """Return the note that the wavelengths are those of the dataset whose layout the file has."""
    name, wavelengths = dataset
    code = f"{name.lower()}-layout"
    text = f"has {name}'s layout: {wavelengths[0]:g} to {wavelengths[-1]:g} nm"
    if np.ptp(np.diff(wavelengths)) > _EVEN_STEP_TOLERANCE_NM:
        text += ", unevenly"
    # Cubes of 31 or 32 bands are common enough for Foster's layout to be a coincidence.
    if name == "Foster" and len(wavelengths) < 33:
        return Note.warning(code, f"assumed that it {text}")
    return Note.info(code, text)

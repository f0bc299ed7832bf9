"""Finding spectral sensitivities for the camera that took a raw file.

The catalogue may hold a measurement of that camera model. If it holds none, the curves of its other
cameras are the prior from which `imaging/curve_estimation.py` estimates the sensitivities.
"""

import functools

import numpy as np

from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.download import fetch_together
from mscc_data.catalogue.entries import entries, slug
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID


def find_camera_names(make_and_model: str) -> list[str]:
    """Find the catalogue's measurements of a camera model.

    Parameters
    ----------
    make_and_model
        The camera, such as ``"Canon EOS R5"``. Case, spaces and punctuation are ignored.

    Returns
    -------
    list of str
        The name of each measurement. There may be none, or several.
    """
    wanted = _letters_and_digits(make_and_model)
    return [
        entry.name
        for entry in entries("camera").values()
        if wanted in map(_letters_and_digits, (entry.title, *entry.aliases))
    ]


@functools.cache
def load_typical_cameras(builtin: bool = False) -> dict[str, FloatArray]:
    """Load the sensitivities of every camera that the catalogue does not mark as `unusual`.

    Parameters
    ----------
    builtin
        Whether to leave out the cameras that have to be downloaded.

    Returns
    -------
    dict
        Each camera's curves by its name, shaped (3, 31): from 400 to 700 nm in steps of 10 nm.
    """
    cameras = [entry for entry in entries("camera").values() if not entry.unusual]
    if builtin:
        cameras = [entry for entry in cameras if entry.model]
    fetch_together(cameras, "the catalogue's cameras")

    sensitivities = {}
    for entry in cameras:
        spectra = find_curves("camera", entry.name).spectra
        sensitivities[entry.name] = np.array(spectra.at(GRID).values)
    return sensitivities


def _letters_and_digits(title: str) -> str:
    return slug(title).replace("-", "")

"""The catalogue's cameras, as they help with a camera that took a raw file."""

import functools

import numpy as np

from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.download import fetch_together
from mscc_data.catalogue.entries import entries, slug
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID


def cameras_called(make_and_model: str) -> list[str]:
    """The names of the measurements of a camera model. There may be several."""
    wanted = _letters(make_and_model)
    return [
        entry.name
        for entry in entries("camera").values()
        if wanted in map(_letters, (entry.title, *entry.aliases))
    ]


@functools.cache
def usual_cameras(builtin: bool = False) -> dict[str, FloatArray]:
    """By name, the curves (3, 31) of all ordinary cameras, or of those that need no download."""
    usual = [e for e in entries("camera").values() if not e.unusual and (e.model or not builtin)]
    fetch_together([entry for entry in usual if entry.files], "the catalogue's cameras")
    return {e.name: np.array(find_curves("camera", e.name).spectra.at(GRID).values) for e in usual}


def _letters(title: str) -> str:
    return slug(title).replace("-", "")

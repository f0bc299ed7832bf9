"""The measured reflectances that come with colour-science, and so need no download."""

import functools

import numpy as np

from mscc_data.numerics.colour_science import cached_on_disk, import_colour
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID

# The charts' names in colour-science: two measurements of the ColorChecker, and the Preferred
# Memory Colour chart.
_CHARTS = ("cc_ohta", "babel_average", "PMC")


@functools.cache
@cached_on_disk
def measured_reflectances() -> FloatArray:
    """Return the patches of three charts, the CIE 2017 test samples and rawtoaces' training set.

    rawtoaces is the ACES project's tool for characterising cameras.

    Returns
    -------
    FloatArray
        Reflectances of 0..1 from 400 to 700 nm, shaped (surface, 31).
    """
    colour = import_colour()
    spectra = []
    for chart in _CHARTS:
        spectra += colour.SDS_COLOURCHECKERS[chart].values()
    spectra += colour.quality.cfi2017.load_TCS_CIE2017(colour.SpectralShape(380, 780, 5)).to_sds()
    spectra += colour.characterisation.read_training_data_rawtoaces_v1().to_sds()
    on_grid = [np.interp(GRID, spectrum.wavelengths, spectrum.values) for spectrum in spectra]
    return np.clip(on_grid, 0, 1)

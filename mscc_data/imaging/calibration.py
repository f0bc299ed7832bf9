"""Calibrating a camera from its curves, as the dataset of Cogo et al. (CVPR 2026) does.

A ColorChecker is simulated under several illuminants, and a 3x3 matrix from its white-balanced RGB
to its XYZ under D65 is fitted by least squares. The published dataset has matrices for row vectors,
XYZ = RGB @ M, and so does this module. Other code takes them as a `CameraProfile`.
"""

from dataclasses import dataclass

import numpy as np

from mscc_data.imaging.colorimetry import colour_temperature, d65, observer
from mscc_data.imaging.fitted_matrices import (
    COOL_KELVIN,
    WARM_KELVIN,
    FittedMatrices,
    interpolate_by_mireds,
)
from mscc_data.imaging.formation import band_response
from mscc_data.numerics.colour_science import cached_on_disk, import_colour
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID

_BLACK_BODY_STEP_KELVIN = 500
_METRES_PER_NANOMETRE = 1e-9
_MAX_PATCH_CODE = 2**12 - 1


@dataclass(frozen=True, eq=False)
class Calibration:
    """One camera's calibration as a store saves it, under the names of the published dataset.

    The matrices are shaped (3, 3), and multiply row vectors: ``xyz = rgb @ matrix``.

    Attributes
    ----------
    illuminant_rgb
        The response to a perfect white under each illuminant, of length 1, shaped (illuminant, 3).
    ill_cct
        From such a response to the illuminant's XYZ, which gives its colour temperature.
    cct_base
        From raw RGB under the equal-energy illuminant E to XYZ under D65.
    cct_2500K
        From white-balanced RGB under a black body of 2500 K to XYZ under D65.
    cct_6500K
        The same for 6500 K.
    cct_interp
        Those two matrices, interpolated for each illuminant's colour temperature, and shaped
        (illuminant, 3, 3).
    """

    illuminant_rgb: FloatArray
    ill_cct: FloatArray
    cct_base: FloatArray
    cct_2500K: FloatArray
    cct_6500K: FloatArray
    cct_interp: FloatArray


def matrices_of(calibration: Calibration) -> FittedMatrices:
    """Return the matrices of a calibration in the form that a `CameraProfile` holds."""
    return FittedMatrices.from_saved(vars(calibration))


def unit_white(sensor: FloatArray, illuminants: FloatArray) -> FloatArray:
    """Compute the responses to a perfect white, of length 1, shaped (illuminant, channel)."""
    return _normalise(illuminants @ sensor.T)


def calibrate(camera: FloatArray, illuminants: FloatArray, wavelengths: FloatArray) -> Calibration:
    """Calibrate a camera from its spectral sensitivities.

    Parameters
    ----------
    camera
        The sensitivities, shaped (3, wavelength).
    illuminants
        The spectra for which whites and interpolated matrices are wanted, shaped (illuminant,
        wavelength). The other matrices do not depend on them.
    wavelengths
        The wavelengths of both, in nm.

    Returns
    -------
    Calibration
        The whites and the matrices.
    """
    matching_functions = observer(wavelengths)
    black_bodies = _black_bodies(wavelengths)
    white_to_xyz = _least_squares(
        unit_white(camera, black_bodies), unit_white(matching_functions, black_bodies)
    )
    patches = _colorchecker_reflectances()
    patch_xyz = _record(patches, matching_functions, d65(wavelengths)[0])

    def white_under(illuminant: FloatArray) -> FloatArray:
        perfect_white = np.ones((1, len(GRID)))
        return _normalise(_record(perfect_white, camera, illuminant))

    def fit_under(illuminant: FloatArray) -> FloatArray:
        balanced_rgb = _record(patches, camera, illuminant) / white_under(illuminant)
        return _least_squares(balanced_rgb, patch_xyz)

    warm = fit_under(black_bodies[0])
    cool = fit_under(black_bodies[-1])
    equal_energy = np.ones(len(wavelengths))
    # Dividing the rows by the white folds the white balance into the matrix.
    base = fit_under(equal_energy) / white_under(equal_energy).T

    illuminant_rgb = unit_white(camera, illuminants)
    temperatures = colour_temperature(illuminant_rgb @ white_to_xyz)
    return Calibration(
        illuminant_rgb=illuminant_rgb,
        ill_cct=white_to_xyz,
        cct_base=base,
        cct_2500K=warm,
        cct_6500K=cool,
        cct_interp=interpolate_by_mireds(warm, cool, temperatures),
    )


@cached_on_disk
def _black_bodies(wavelengths: FloatArray) -> FloatArray:
    """Return Planck's spectra from 2500 K to 6500 K, shaped (temperature, wavelength)."""
    temperatures = np.arange(WARM_KELVIN, COOL_KELVIN + 1, _BLACK_BODY_STEP_KELVIN)
    planck_law = import_colour().colorimetry.planck_law
    return planck_law(wavelengths * _METRES_PER_NANOMETRE, temperatures).T


@cached_on_disk
def _colorchecker_reflectances() -> FloatArray:
    """Return Ohta's measurements of the ColorChecker's patches, shaped (24, 31)."""
    patches = import_colour().SDS_COLOURCHECKERS["cc_ohta"].values()
    return np.array([np.interp(GRID, patch.wavelengths, patch.values) for patch in patches])


def _record(reflectances: FloatArray, sensor: FloatArray, illuminant: FloatArray) -> FloatArray:
    """Simulate a 12-bit capture of reflectances (patch, 31), as values (patch, channel) of 0..1."""
    signals = reflectances @ band_response(sensor, illuminant[None])[0].T
    return np.round(np.clip(signals, 0, 1) * _MAX_PATCH_CODE) / _MAX_PATCH_CODE


def _least_squares(source: FloatArray, target: FloatArray) -> FloatArray:
    """Fit the matrix for which `source @ matrix` is nearest to `target`."""
    return np.linalg.lstsq(source, target, rcond=None)[0]


def _normalise(rows: FloatArray) -> FloatArray:
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)

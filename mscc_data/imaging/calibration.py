"""A camera's white points and colour matrices. Colours are row vectors: XYZ = RGB @ M."""

import functools
from dataclasses import dataclass

import numpy as np

from mscc_data.imaging.formation import band_response
from mscc_data.numerics.colour_science import import_colour, remembered
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID, Spectra

_WARM, _COOL = 2500.0, 6500.0
_PATCH_TOP = 4095


@dataclass(frozen=True, eq=False)
class Calibration:
    """One camera's calibration, under the names of the published dataset."""

    illuminant_rgb: FloatArray
    """(illuminant, 3): the unit response to a perfect white."""
    ill_cct: FloatArray
    """From an illuminant's unit RGB to its XYZ, for finding its colour temperature."""
    cct_base: FloatArray
    """From raw RGB under illuminant E to XYZ under D65."""
    cct_2500K: FloatArray
    """From white-balanced RGB under a black body of 2500 K to XYZ under D65."""
    cct_6500K: FloatArray
    """The same for 6500 K."""
    cct_interp: FloatArray
    """(illuminant, 3, 3): those two, blended by each illuminant's colour temperature."""


@remembered
def d65(wavelengths: FloatArray) -> FloatArray:
    """CIE illuminant D65, shaped (1, wavelength)."""
    table = import_colour().SDS_ILLUMINANTS["D65"]
    # The CIE defines D65 between its table's entries as linear.
    return np.interp(wavelengths, table.wavelengths, table.values)[None]


@remembered
def observer(wavelengths: FloatArray) -> FloatArray:
    """The CIE 1931 2 degree observer, shaped (3, wavelength)."""
    table = import_colour().MSDS_CMFS["CIE 1931 2 Degree Standard Observer"]
    return Spectra(table.values.T, table.wavelengths, ("X", "Y", "Z")).at(wavelengths).values


def truth_white() -> FloatArray:
    """The XYZ of a perfect white under D65, on a store's scale: its largest is 1."""
    white = observer(GRID) @ d65(GRID)[0]
    return white / white.max()


def unit_white(sensor: FloatArray, illuminants: FloatArray) -> FloatArray:
    """The response to a perfect white, of length 1, shaped (illuminant, channel)."""
    return _unit(illuminants @ sensor.T)


def calibrate(camera: FloatArray, illuminants: FloatArray, wavelengths: FloatArray) -> Calibration:
    """Calibrate a camera (3, wavelength) for illuminants (illuminant, wavelength)."""
    eye, black_bodies, patches = observer(wavelengths), _black_bodies(wavelengths), _patches()
    ill_cct = _fit(unit_white(camera, black_bodies), unit_white(eye, black_bodies))
    truth = _capture(patches, eye, d65(wavelengths)[0])

    def balanced_fit(illuminant: FloatArray) -> tuple[FloatArray, FloatArray]:
        white = _unit(_capture(np.ones((1, len(GRID))), camera, illuminant))
        return _fit(_capture(patches, camera, illuminant) / white, truth), white

    warm, _ = balanced_fit(black_bodies[0])
    cool, _ = balanced_fit(black_bodies[-1])
    base, white = balanced_fit(np.ones(len(wavelengths)))

    illuminant_rgb = unit_white(camera, illuminants)
    blended = blend_matrices(warm, cool, colour_temperature(illuminant_rgb @ ill_cct))
    return Calibration(illuminant_rgb, ill_cct, base / white.T, warm, cool, blended)


@remembered
def _black_bodies(wavelengths: FloatArray) -> FloatArray:
    temperatures = np.arange(_WARM, _COOL + 1, 500)
    return import_colour().colorimetry.planck_law(wavelengths * 1e-9, temperatures).T


@remembered
def _patches() -> FloatArray:
    checker = import_colour().SDS_COLOURCHECKERS["cc_ohta"].values()
    return np.array([np.interp(GRID, patch.wavelengths, patch.values) for patch in checker])


def blend_matrices(warm: FloatArray, cool: FloatArray, temperatures: FloatArray) -> FloatArray:
    """The matrices of 2500 K and 6500 K, blended in mireds for each temperature, and beyond."""
    share = ((1 / temperatures - 1 / _COOL) / (1 / _WARM - 1 / _COOL))[:, None, None]
    return share * warm + (1 - share) * cool


def _capture(reflectances: FloatArray, sensor: FloatArray, illuminant: FloatArray) -> FloatArray:
    """Patches (patch, band) as a 12-bit sensor records them, shaped (patch, channel)."""
    signals = reflectances @ band_response(sensor, illuminant[None])[0].T
    return np.round(np.clip(signals, 0, 1) * _PATCH_TOP) / _PATCH_TOP


def colour_temperature(xyz: FloatArray) -> FloatArray:
    """Robertson's correlated colour temperature of rows of XYZ, in kelvin."""
    x, y, z = xyz.T
    u, v = (part[:, None] / (x + 15 * y + 3 * z)[:, None] for part in (4 * x, 6 * y))
    mireds, line_u, line_v, slope = _isotemperature_lines().T
    distances = (v - line_v - slope * (u - line_u)) / np.hypot(1, slope)
    # The two lines that a colour lies between. Past either end of the table, the last line holds.
    is_past = distances[:, 1:] <= 0
    after = np.where(is_past.any(axis=1), is_past.argmax(axis=1) + 1, len(mireds) - 1)
    to_before, to_after = (distances[np.arange(len(xyz)), line] for line in (after - 1, after))
    to_after = np.where(after > 1, np.minimum(to_after, 0), 0)
    share = to_after / np.where(to_after == 0, 1, to_after - to_before)
    return 1e6 / (share * mireds[after - 1] + (1 - share) * mireds[after])


def bounded_temperature(xyz: FloatArray) -> FloatArray:
    """The same within the ends of Robertson's table, for estimates that are no light's colour."""
    with np.errstate(all="ignore"):
        return np.clip(np.nan_to_num(colour_temperature(xyz), nan=6500), 1e6 / 600, 1e12)


@functools.cache
@remembered
def _isotemperature_lines() -> FloatArray:
    table = import_colour().temperature.robertson1968.DATA_ISOTEMPERATURE_LINES_ROBERTSON1968
    return np.array(table)


def _fit(source: FloatArray, target: FloatArray) -> FloatArray:
    return np.linalg.lstsq(source, target, rcond=None)[0]


def _unit(rows: FloatArray) -> FloatArray:
    unit: FloatArray = rows / np.linalg.norm(rows, axis=-1, keepdims=True)
    return unit

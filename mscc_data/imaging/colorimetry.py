"""The CIE's standard observer and illuminant D65, and correlated colour temperature."""

import functools

import numpy as np

from mscc_data.numerics.colour_science import cached_on_disk, import_colour
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID, Spectra

_MIREDS_TIMES_KELVIN = 1e6
# Robertson's table runs from 600 mireds to (almost) 0.
_MIN_KELVIN = _MIREDS_TIMES_KELVIN / 600
_MAX_KELVIN = 1e12
_FALLBACK_KELVIN = 6500


@cached_on_disk
def d65(wavelengths: FloatArray) -> FloatArray:
    """Return CIE illuminant D65 at wavelengths in nm, shaped (1, wavelength)."""
    table = import_colour().SDS_ILLUMINANTS["D65"]
    # The CIE defines D65 between its table's entries as linear.
    return np.interp(wavelengths, table.wavelengths, table.values)[None]


@cached_on_disk
def observer(wavelengths: FloatArray) -> FloatArray:
    """Return the CIE 1931 2 degree observer at wavelengths in nm, shaped (3, wavelength)."""
    table = import_colour().MSDS_CMFS["CIE 1931 2 Degree Standard Observer"]
    return Spectra(table.values.T, table.wavelengths, ("X", "Y", "Z")).at(wavelengths).values


def truth_white() -> FloatArray:
    """Return the XYZ of a perfect white under D65, scaled as in a store: the largest is 1."""
    white = observer(GRID) @ d65(GRID)[0]
    return white / white.max()


def colour_temperature(xyz: FloatArray) -> FloatArray:
    """Compute correlated colour temperatures by the method of Robertson (1968).

    The method finds the two isotemperature lines between which a chromaticity lies, and
    interpolates their reciprocal temperatures by the distances to them.

    Parameters
    ----------
    xyz
        The illuminants' XYZ at any scale, shaped (illuminant, 3).

    Returns
    -------
    FloatArray
        Temperatures in kelvin, shaped (illuminant,). Past an end of the table, that end holds.
    """
    x, y, z = xyz.T
    # These are the coordinates of the CIE 1960 UCS diagram.
    denominator = x + 15 * y + 3 * z
    u = (4 * x / denominator)[:, None]
    v = (6 * y / denominator)[:, None]
    mireds, line_u, line_v, slope = _isotemperature_lines().T
    signed_distances = (v - line_v - slope * (u - line_u)) / np.hypot(1, slope)

    # The lines run from cool to warm, and the distance changes its sign at the wanted temperature.
    is_warmer_line = signed_distances[:, 1:] <= 0
    last_line = len(mireds) - 1
    warmer = np.where(is_warmer_line.any(axis=1), is_warmer_line.argmax(axis=1) + 1, last_line)
    cooler = warmer - 1
    rows = np.arange(len(xyz))
    to_cooler = signed_distances[rows, cooler]
    to_warmer = signed_distances[rows, warmer]
    # A distance of 0 gives all the weight to the warmer line, as is wanted at the table's ends.
    to_warmer = np.where(cooler > 0, np.minimum(to_warmer, 0), 0)
    cooler_weight = to_warmer / np.where(to_warmer == 0, 1, to_warmer - to_cooler)
    interpolated = cooler_weight * mireds[cooler] + (1 - cooler_weight) * mireds[warmer]
    return _MIREDS_TIMES_KELVIN / interpolated


def bounded_temperature(xyz: FloatArray) -> FloatArray:
    """Compute `colour_temperature`, with a finite result even for XYZ that no illuminant has."""
    with np.errstate(all="ignore"):
        temperatures = np.nan_to_num(colour_temperature(xyz), nan=_FALLBACK_KELVIN)
        return np.clip(temperatures, _MIN_KELVIN, _MAX_KELVIN)


@functools.cache
@cached_on_disk
def _isotemperature_lines() -> FloatArray:
    """Return Robertson's table, whose columns are mireds, u, v and the line's slope."""
    table = import_colour().temperature.robertson1968.DATA_ISOTEMPERATURE_LINES_ROBERTSON1968
    return np.array(table)

"""The curves and homographies that need no download.

The catalogue entry of each has a `model` table, from which a function of this module computes the
values. The `builtin.toml` files in `sensors/`, `illuminants/` and `manifests/` hold those tables.
"""

from statistics import NormalDist
from typing import Any

import numpy as np

from mscc_data.catalogue.entries import slug
from mscc_data.imaging.geometry import HOMOGRAPHY_SIDE
from mscc_data.numerics.colour_science import cached_on_disk, import_colour
from mscc_data.numerics.seeding import hash_to_integer
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import Spectra

# Values are rounded, because exponentials differ in their last bit between processors, and rendered
# pixels must not differ.
_DECIMALS = 9
_MATRIX_DECIMALS = 12

_QUANTILE_STEPS = 2**32


def load_measured_camera(model: dict[str, Any]) -> Spectra:
    """Load the sensitivities of the camera that colour-science calls ``model["table"]``."""
    table = _camera_table(model["table"])
    return Spectra(table[1:], table[0], ("R", "G", "B"))


@cached_on_disk
def _camera_table(name: str) -> FloatArray:
    """Return four rows: the wavelengths in nm, and the red, green and blue sensitivities."""
    table = import_colour().MSDS_CAMERA_SENSITIVITIES[name]
    return np.vstack([table.wavelengths, table.values.T])


def make_gaussian_sensor(model: dict[str, Any]) -> Spectra:
    """Model each channel of an MS sensor as a Gaussian on top of a constant floor.

    Parameters
    ----------
    model
        ``channels`` is the number of channels. ``peak`` is the central wavelength and ``width`` the
        full width at half maximum, both in nm. ``height`` is the largest sensitivity, and ``floor``
        is a fraction of the height. Each of these four lists either every channel's value, or only
        the first and the last, in which case the values between are evenly spaced.

    Returns
    -------
    Spectra
        The sensitivities from 400 to 700 nm in steps of 1 nm, each named after its peak.
    """
    wavelengths = np.arange(400.0, 701.0)
    peak = _channel_values(model, "peak")
    width = _channel_values(model, "width")
    height = _channel_values(model, "height")
    floor = _channel_values(model, "floor")

    half_widths_from_peak = 2 * (wavelengths - peak) / width
    gaussians = 0.5 ** (half_widths_from_peak**2)
    sensitivities = height * (floor + (1 - floor) * gaussians)
    names = tuple(f"{nm:.0f} nm" for nm in peak[:, 0])
    return Spectra(np.round(sensitivities, _DECIMALS), wavelengths, names)


def _channel_values(model: dict[str, Any], key: str) -> FloatArray:
    """Return one parameter of the model for every channel, shaped (channel, 1)."""
    values = model[key]
    if len(values) == 2:
        first, last = values
        values = np.linspace(first, last, model["channels"])
    return np.array(values)[:, None]


def make_illuminants(model: dict[str, Any]) -> Spectra:
    """Collect standard and measured illuminants from colour-science.

    Parameters
    ----------
    model
        The members of each family, such as ``{"daylight": ["D65", 4000]}``. A string names a table
        of colour-science. A number is a temperature in kelvin: of CIE daylight in the family
        ``daylight``, and of a black body in any other family.

    Returns
    -------
    Spectra
        The spectral power distributions from 380 to 780 nm in steps of 5 nm, each with a peak of 1.
        Their names are like ``daylight-d65`` and ``daylight-4000k``.
    """
    wavelengths = np.arange(380.0, 781.0, 5.0)
    illuminants = [(family, member) for family, members in model.items() for member in members]
    names = tuple(_illuminant_name(family, member) for family, member in illuminants)
    return Spectra(_illuminant_spectra(illuminants, wavelengths), wavelengths, names)


def _illuminant_name(family: str, member: str | int) -> str:
    suffix = slug(member) if isinstance(member, str) else f"{member}k"
    return f"{family}-{suffix}"


@cached_on_disk
def _illuminant_spectra(
    illuminants: list[tuple[str, str | int]], wavelengths: FloatArray
) -> FloatArray:
    """Return a spectrum with a peak of 1 for each family and member, as the rows of an array."""
    tables = (_illuminant_table(family, member) for family, member in illuminants)
    curves = np.array([np.interp(wavelengths, table.wavelengths, table.values) for table in tables])
    peaks = curves.max(axis=1, keepdims=True)
    return np.round(curves / peaks, _DECIMALS)


def _illuminant_table(family: str, member: str | int) -> Any:
    """Return one member of a family as a `colour.SpectralDistribution`."""
    colour = import_colour()
    if isinstance(member, str):
        is_standard = member in colour.SDS_ILLUMINANTS
        tables = colour.SDS_ILLUMINANTS if is_standard else colour.SDS_LIGHT_SOURCES
        return tables[member]
    if family == "daylight":
        chromaticity = colour.temperature.CCT_to_xy_CIE_D(member)
        return colour.sd_CIE_illuminant_D_series(chromaticity)
    return colour.sd_blackbody(member)


def draw_homographies(model: dict[str, Any]) -> FloatArray:
    """Draw homographies that zoom, shear, shift and tilt an image about its centre.

    The draws have a fixed seed, so one model always gives the same matrices.

    Parameters
    ----------
    model
        ``count`` is the number of homographies. Each of ``zoom``, ``shear``, ``shift_x``,
        ``shift_y`` (in pixels) and ``perspective`` (per pixel) is the mean and the standard
        deviation of a normal distribution.

    Returns
    -------
    FloatArray
        The matrices, shaped (homography, 3, 3), for an image of 512x512 pixels.
    """
    return np.array([_draw_homography(model, index) for index in range(model["count"])])


def _draw_homography(model: dict[str, Any], index: int) -> FloatArray:
    def draw_normal(key: str, axis: str = "") -> float:
        step = hash_to_integer("built-in", index, key, axis) % _QUANTILE_STEPS
        # The middle of the step is never 0 or 1, where the inverse distribution is infinite.
        quantile = (step + 0.5) / _QUANTILE_STEPS
        mean, standard_deviation = model[key]
        return round(NormalDist(mean, standard_deviation).inv_cdf(quantile), _DECIMALS)

    zoom = draw_normal("zoom")
    matrix = np.array(
        [
            [zoom, draw_normal("shear", "x"), draw_normal("shift_x")],
            [draw_normal("shear", "y"), zoom, draw_normal("shift_y")],
            [draw_normal("perspective", "x"), draw_normal("perspective", "y"), 1.0],
        ]
    )
    # The matrix acts about the origin. So move the image's centre there first, and back afterwards.
    centre = (HOMOGRAPHY_SIDE - 1) / 2
    matrix[:, 2] -= centre * (matrix[:, 0] + matrix[:, 1])
    matrix[:2] += centre * matrix[2]
    return np.round(matrix / matrix[2, 2], _MATRIX_DECIMALS)

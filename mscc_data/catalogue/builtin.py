"""The curves and homographies that need no download, from their entries' `model` tables."""

from statistics import NormalDist
from typing import Any

import numpy as np

from mscc_data.catalogue.entries import slug
from mscc_data.imaging.geometry import HOMOGRAPHY_SIDE
from mscc_data.numerics.colour_science import import_colour, remembered
from mscc_data.numerics.seeding import keyed_number
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import Spectra

# Exponentials differ in their last bit between processors; pixels must not.
_DECIMALS = 9


def measured_camera(model: dict[str, Any]) -> Spectra:
    """One of colour-science's cameras."""
    table = _camera_table(model["table"])
    return Spectra(table[1:], table[0], ("R", "G", "B"))


@remembered
def _camera_table(name: str) -> FloatArray:
    table = import_colour().MSDS_CAMERA_SENSITIVITIES[name]
    return np.vstack([table.wavelengths, table.values.T])


def gaussian_sensor(model: dict[str, Any]) -> Spectra:
    """Gaussian channels on a floor. Two values are the first and the last channel's."""
    wavelengths = np.arange(400.0, 701.0)
    listed = (model[key] for key in ("peak", "width", "height", "floor"))
    peak, width, height, floor = (
        (np.linspace(v[0], v[1], model["channels"]) if len(v) == 2 else np.array(v))[:, None]
        for v in listed
    )
    bell = 0.5 ** ((2 * (wavelengths - peak) / width) ** 2)
    values = np.round(height * (floor + (1 - floor) * bell), _DECIMALS)
    return Spectra(values, wavelengths, tuple(f"{nm:.0f} nm" for nm in peak[:, 0]))


def illuminant_families(model: dict[str, Any]) -> Spectra:
    """Illuminants with a peak of 1, each named after its family and itself."""
    wavelengths = np.arange(380.0, 781.0, 5.0)
    members = [(family, member) for family, listed in model.items() for member in listed]
    names = (f"{family}-{slug(m) if isinstance(m, str) else f'{m}k'}" for family, m in members)
    return Spectra(_illuminants(members, wavelengths), wavelengths, tuple(names))


@remembered
def _illuminants(members: list[tuple[str, str | int]], wavelengths: FloatArray) -> FloatArray:
    tables = (_illuminant(*member) for member in members)
    curves = np.array([np.interp(wavelengths, t.wavelengths, t.values) for t in tables])
    return np.round(curves / curves.max(axis=1, keepdims=True), _DECIMALS)


def _illuminant(family: str, member: str | int) -> Any:
    colour = import_colour()
    if isinstance(member, str):
        standard = member in colour.SDS_ILLUMINANTS
        return (colour.SDS_ILLUMINANTS if standard else colour.SDS_LIGHT_SOURCES)[member]
    if family == "daylight":
        return colour.sd_CIE_illuminant_D_series(colour.temperature.CCT_to_xy_CIE_D(member))
    return colour.sd_blackbody(member)


def drawn_homographies(model: dict[str, Any]) -> FloatArray:
    """Matrices (homography, 3, 3) that zoom, shear, shift and tilt about the image's centre."""
    return np.array([_homography(model, index) for index in range(model["count"])])


def _homography(model: dict[str, Any], index: int) -> FloatArray:
    def draw(key: str, axis: str = "") -> float:
        quantile = (keyed_number("built-in", index, key, axis) % 2**32 + 0.5) / 2**32
        return round(NormalDist(*model[key]).inv_cdf(quantile), _DECIMALS)

    zoom, centre = draw("zoom"), (HOMOGRAPHY_SIDE - 1) / 2
    matrix = np.array(
        [
            [zoom, draw("shear", "x"), draw("shift_x")],
            [draw("shear", "y"), zoom, draw("shift_y")],
            [draw("perspective", "x"), draw("perspective", "y"), 1.0],
        ]
    )
    matrix[:, 2] -= centre * (matrix[:, 0] + matrix[:, 1])
    matrix[:2] += centre * matrix[2]
    return np.round(matrix / matrix[2, 2], 12)

"""A raw file's colour matrices, used as chapter 6 of the DNG specification 1.4 describes.

A raw file has a set of matrices for up to three calibration illuminants. For any other illuminant,
two sets are interpolated by inverse colour temperature. Three sets, which version 1.6 added, are
interpolated by chromaticity, since a third illuminant often differs in tint and not in temperature.
Matrices multiply column vectors.
"""

import functools
import itertools
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from mscc_data.imaging.colorimetry import (
    bounded_temperature,
    colour_temperature,
    observer,
    truth_white,
)
from mscc_data.numerics.colour_science import cached_on_disk, import_colour
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID

# From XYZ to the cone responses of the Bradford chromatic adaptation transform.
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_ITERATIONS = 10
# An estimated white may be the colour of no real illuminant. These floors keep the result finite.
_MIN_WHITE = 1e-6
_MIN_CONE_SHARE = 0.01

_VISIBLE_WAVELENGTHS = np.arange(380.0, 781.0)
_SECOND_RADIATION_CONSTANT = 1.4388e7  # Planck's c2, in nm K.
_MIN_RELATIVE_POWER = 1e-3


@dataclass(frozen=True, eq=False)
class CustomIlluminant:
    """A calibration illuminant that is given by values, as in DNG's IlluminantData, not by name.

    Attributes
    ----------
    xyz
        Its CIE XYZ at any scale, shaped (3,).
    spectrum
        Its relative spectral power from 400 to 700 nm, shaped (31,).
    """

    xyz: FloatArray
    spectrum: FloatArray

    @classmethod
    def from_chromaticity(cls, xy: FloatArray) -> Self:
        """Make an illuminant with a smooth spectrum. Raise ValueError if no light has this xy."""
        xyz = np.append(xy, 1 - xy.sum())
        if not (xyz > 0).all():
            raise ValueError("no light has this chromaticity")
        # A black body of the same temperature is tinted until it has the same chromaticity.
        (kelvin,) = bounded_temperature(xyz[None])
        black_body = GRID**-5.0 / np.expm1(_SECOND_RADIATION_CONSTANT / (GRID * kelvin))
        tinted = observer(GRID) / observer(GRID).sum(axis=0) * black_body
        spectrum = np.linalg.solve(observer(GRID) @ tinted.T, xyz) @ tinted
        return cls(xyz, (spectrum / spectrum.max()).clip(min=_MIN_RELATIVE_POWER))

    @classmethod
    def from_spectrum(cls, wavelengths: FloatArray, powers: FloatArray) -> Self:
        """Make an illuminant of powers at wavelengths in nm. Raise ValueError if they are none."""
        if len(wavelengths) < 2 or not (np.diff(wavelengths) > 0).all():
            raise ValueError("the wavelengths do not rise")
        fine_powers = np.interp(_VISIBLE_WAVELENGTHS, wavelengths, powers)
        # Each band is a triangular mean, so that a lamp's lines between the bands are not lost.
        distances = np.abs(_VISIBLE_WAVELENGTHS - GRID[:, None]) / (GRID[1] - GRID[0])
        spectrum = np.maximum(1 - distances, 0) @ fine_powers
        if not spectrum.max() > 0:  # NaN fails this test too.
            raise ValueError("the spectrum has no visible power")
        return cls(observer(_VISIBLE_WAVELENGTHS) @ fine_powers, spectrum / spectrum.max())


@dataclass(frozen=True, eq=False)
class ColourMatrix:
    """A camera's matrices for one calibration illuminant, each shaped (3, 3).

    Attributes
    ----------
    illuminant
        A standard illuminant's name in colour-science, such as ``"D65"``, or another illuminant.
    from_xyz
        DNG's ColorMatrix, from XYZ to the RGB of the camera model's reference unit.
    to_unit
        DNG's AnalogBalance times CameraCalibration, from the reference unit's RGB to this unit's.
    forward
        DNG's ForwardMatrix, from the reference unit's white-balanced RGB to XYZ under D50.
    """

    illuminant: str | CustomIlluminant
    from_xyz: FloatArray
    to_unit: FloatArray = field(default_factory=lambda: np.eye(3))
    forward: FloatArray | None = None

    @property
    def spectrum(self) -> FloatArray:
        """The illuminant's relative spectral power from 400 to 700 nm, shaped (31,)."""
        return self._described_illuminant().spectrum

    @property
    def illuminant_xyz(self) -> FloatArray:
        """The illuminant's CIE XYZ at any scale, shaped (3,)."""
        return self._described_illuminant().xyz

    def _described_illuminant(self) -> CustomIlluminant:
        if isinstance(self.illuminant, CustomIlluminant):
            return self.illuminant
        return _describe_standard_illuminant(self.illuminant)


@dataclass(frozen=True, eq=False)
class DngMatrices:
    """A camera's matrices for one, two or three calibration illuminants.

    In the methods, a "white" is the camera's raw RGB of a perfect white reflector, shaped (3,).
    """

    by_illuminant: tuple[ColourMatrix, ...]

    def camera_white(self, illuminant_xyz: FloatArray) -> FloatArray:
        """Return the white under an illuminant of the given XYZ."""
        return self._xyz_to_camera(illuminant_xyz) @ illuminant_xyz

    def illuminant_xyz(self, white: FloatArray) -> FloatArray:
        """Return the XYZ of the illuminant that gives this white."""
        white = _positive(white)
        # The matrix depends on the illuminant that it is used to find, so we iterate.
        xyz = self._first_guess(white)
        for _ in range(_ITERATIONS):
            xyz = np.linalg.solve(self._xyz_to_camera(xyz), white)
        return xyz

    def matrix_to_xyz(self, white: FloatArray) -> FloatArray:
        """Return the matrix from raw RGB under the illuminant of this white to XYZ under D65."""
        white = _positive(white)
        white = white / white.max()
        weights = self._weights(self.illuminant_xyz(white))
        to_reference_unit = np.linalg.inv(self._interpolate("to_unit", weights))
        if all(matrix.forward is not None for matrix in self.by_illuminant):
            # Dividing the columns by the white folds the white balance into the matrix.
            reference_to_xyz = self._interpolate("forward", weights) / (to_reference_unit @ white)
            to_xyz = reference_to_xyz @ to_reference_unit
        else:
            to_xyz = np.linalg.solve(self._interpolate("from_xyz", weights), to_reference_unit)
        return _adapt_to_d65(to_xyz, white)

    def _first_guess(self, white: FloatArray) -> FloatArray:
        """Choose the XYZ from which the search for the illuminant of a white starts."""
        if len(self.by_illuminant) < 3:
            return truth_white()

        def cosine_to_white(xyz: FloatArray) -> float:
            own_white = self.camera_white(xyz)
            return float(own_white @ white / np.linalg.norm(own_white))

        # Three sets can give one white under several illuminants. The one nearest to a calibration
        # illuminant is the likeliest.
        return max((matrix.illuminant_xyz for matrix in self.by_illuminant), key=cosine_to_white)

    def _weights(self, illuminant_xyz: FloatArray) -> FloatArray:
        """Weigh the matrices for an illuminant. Beyond their range, the nearer one counts alone."""
        calibration_xyz = [matrix.illuminant_xyz for matrix in self.by_illuminant]
        if len(calibration_xyz) == 3:
            corners = np.array([_chromaticity_uv(xyz) for xyz in calibration_xyz])
            return _triangle_weights(corners, _chromaticity_uv(illuminant_xyz))
        with np.errstate(all="ignore"):
            *known, wanted = 1 / colour_temperature(np.array([*calibration_xyz, illuminant_xyz]))
            span = known[0] - known[-1]
            first_weight = (wanted - known[-1]) / span if span else 1.0
        first_weight = np.clip(np.nan_to_num(first_weight), 0, 1)
        weights = np.array([first_weight, 1 - first_weight])
        return weights[: len(self.by_illuminant)]

    def _xyz_to_camera(self, illuminant_xyz: FloatArray) -> FloatArray:
        """Return the matrix from XYZ to this unit's RGB, under an illuminant of the given XYZ."""
        weights = self._weights(illuminant_xyz)
        return self._interpolate("to_unit", weights) @ self._interpolate("from_xyz", weights)

    def _interpolate(self, attribute: str, weights: FloatArray) -> FloatArray:
        """Return the weighted sum of one attribute of the illuminants' `ColourMatrix` values."""
        matrices = [getattr(matrix, attribute) for matrix in self.by_illuminant]
        return np.tensordot(weights, matrices, axes=1)


def _chromaticity_uv(xyz: FloatArray) -> FloatArray:
    """Return the coordinates (2,) in the CIE 1960 UCS diagram, which are finite for any XYZ."""
    x, y, z = _positive(xyz)
    return np.array([4 * x, 6 * y]) / (x + 15 * y + 3 * z)


def _triangle_weights(corners: FloatArray, point: FloatArray) -> FloatArray:
    """Return the barycentric coordinates (3,) of the place in a triangle nearest to a point."""
    equations = np.vstack([corners.T, np.ones(3)])
    exact, *_ = np.linalg.lstsq(equations, np.append(point, 1))
    candidates = [exact / exact.sum()] if exact.min() >= 0 else []
    # For a point outside the triangle, the nearest place is on one of the edges.
    for start, end in itertools.combinations(range(3), 2):
        edge = corners[end] - corners[start]
        along = np.clip((point - corners[start]) @ edge / (edge @ edge), 0, 1) if edge.any() else 0
        weights = np.zeros(3)
        weights[[start, end]] = 1 - along, along
        candidates.append(weights)
    return min(candidates, key=lambda weights: float(np.linalg.norm(weights @ corners - point)))


def _adapt_to_d65(to_xyz: FloatArray, white: FloatArray) -> FloatArray:
    """Follow a matrix by the Bradford adaptation that takes `white` to a store's D65 white."""
    cones = _BRADFORD @ to_xyz @ white
    cones = np.maximum(cones, _MIN_CONE_SHARE * np.abs(cones).max())
    gains = _BRADFORD @ truth_white() / cones
    return np.linalg.solve(_BRADFORD, gains[:, None] * _BRADFORD @ to_xyz)


def _positive(white: FloatArray) -> FloatArray:
    return np.nan_to_num(white.astype(np.float64), nan=1).clip(min=_MIN_WHITE)


@functools.cache
def _describe_standard_illuminant(name: str) -> CustomIlluminant:
    wavelengths, powers = _standard_illuminant_table(name)
    if name.startswith("FL"):  # The lines of a fluorescent lamp lie between the grid's bands.
        return CustomIlluminant.from_spectrum(wavelengths, powers)
    spectrum = np.interp(GRID, wavelengths, powers / powers.max())
    return CustomIlluminant(observer(GRID) @ spectrum, spectrum)


@cached_on_disk
def _standard_illuminant_table(name: str) -> FloatArray:
    """Return colour-science's table of an illuminant, as a row of wavelengths and one of powers."""
    table = import_colour().SDS_ILLUMINANTS[name]
    return np.array([table.wavelengths, table.values])

"""A raw file's colour matrices, used as chapter 6 of the DNG specification 1.4 describes.

A raw file has a set of matrices for one or two standard illuminants. For any other illuminant the
two sets are interpolated by inverse colour temperature. Matrices multiply column vectors.
"""

from dataclasses import dataclass, field

import numpy as np

from mscc_data.imaging.colorimetry import colour_temperature, observer, truth_white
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


@dataclass(frozen=True, eq=False)
class ColourMatrix:
    """A camera's matrices for one calibration illuminant, each shaped (3, 3).

    Attributes
    ----------
    illuminant
        The standard illuminant, by its name in colour-science, such as ``"D65"``.
    from_xyz
        DNG's ColorMatrix, from XYZ to the RGB of the camera model's reference unit.
    to_unit
        DNG's AnalogBalance times CameraCalibration, from the reference unit's RGB to this unit's.
    forward
        DNG's ForwardMatrix, from the reference unit's white-balanced RGB to XYZ under D50.
    """

    illuminant: str
    from_xyz: FloatArray
    to_unit: FloatArray = field(default_factory=lambda: np.eye(3))
    forward: FloatArray | None = None

    @property
    def spectrum(self) -> FloatArray:
        """The illuminant's relative spectral power from 400 to 700 nm, shaped (31,)."""
        return _standard_illuminant(self.illuminant)


@dataclass(frozen=True, eq=False)
class DngMatrices:
    """A camera's matrices for one or two calibration illuminants.

    In the methods, a "white" is the camera's raw RGB of a perfect white reflector, shaped (3,).
    """

    by_illuminant: tuple[ColourMatrix, ...]

    def camera_white(self, illuminant_xyz: FloatArray) -> FloatArray:
        """Return the white under an illuminant of the given XYZ."""
        return self._xyz_to_camera(illuminant_xyz) @ illuminant_xyz

    def illuminant_xyz(self, white: FloatArray) -> FloatArray:
        """Return the XYZ of the illuminant that gives this white."""
        white = _positive(white)
        # The matrix depends on the illuminant that it is used to find, so we iterate from D65.
        xyz = truth_white()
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

    def _weights(self, illuminant_xyz: FloatArray) -> FloatArray:
        """Weigh the matrices for an illuminant. Beyond their range, the nearer one counts alone."""
        calibration_xyz = [observer(GRID) @ matrix.spectrum for matrix in self.by_illuminant]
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


def _adapt_to_d65(to_xyz: FloatArray, white: FloatArray) -> FloatArray:
    """Follow a matrix by the Bradford adaptation that takes `white` to a store's D65 white."""
    cones = _BRADFORD @ to_xyz @ white
    cones = np.maximum(cones, _MIN_CONE_SHARE * np.abs(cones).max())
    gains = _BRADFORD @ truth_white() / cones
    return np.linalg.solve(_BRADFORD, gains[:, None] * _BRADFORD @ to_xyz)


def _positive(white: FloatArray) -> FloatArray:
    return np.nan_to_num(white.astype(np.float64), nan=1).clip(min=_MIN_WHITE)


@cached_on_disk
def _standard_illuminant(name: str) -> FloatArray:
    table = import_colour().SDS_ILLUMINANTS[name]
    return np.interp(GRID, table.wavelengths, table.values / table.values.max())

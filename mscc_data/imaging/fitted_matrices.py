"""Colour matrices that were fitted to a camera's curves, used as in Cogo et al. (CVPR 2026).

There is one matrix for a black body of 2500 K and one for 6500 K. For any other illuminant they are
interpolated by inverse colour temperature, and extrapolated beyond that range.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mscc_data.imaging.colorimetry import bounded_temperature
from mscc_data.numerics.types import FloatArray

WARM_KELVIN = 2500.0
COOL_KELVIN = 6500.0


@dataclass(frozen=True, eq=False)
class FittedMatrices:
    """Three matrices shaped (3, 3), which multiply column vectors.

    In the methods, a "white" is the camera's raw RGB of a perfect white reflector, of length 1.

    Attributes
    ----------
    white_to_xyz
        From a white to the XYZ of its illuminant, which gives the colour temperature.
    warm
        From white-balanced RGB under a black body of 2500 K to XYZ under D65.
    cool
        The same for 6500 K.
    """

    white_to_xyz: FloatArray
    warm: FloatArray
    cool: FloatArray

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> "FittedMatrices":
        """Convert matrices for row vectors, under the names that `Calibration` gives them."""
        return cls(
            white_to_xyz=np.asarray(saved["ill_cct"]).T,
            warm=np.asarray(saved["cct_2500K"]).T,
            cool=np.asarray(saved["cct_6500K"]).T,
        )

    def illuminant_xyz(self, white: FloatArray) -> FloatArray:
        """Return the XYZ of the illuminant that gives a white (3,), at an arbitrary scale."""
        return white @ self.white_to_xyz.T

    def matrix_to_xyz(self, white: FloatArray) -> FloatArray:
        """Return the matrix from raw RGB under the illuminant of a white (3,) to XYZ under D65."""
        whites = white[None]
        temperatures = bounded_temperature(whites @ self.white_to_xyz.T)
        return self.matrices_to_xyz(whites, temperatures)[0]

    def matrices_to_xyz(self, whites: FloatArray, temperatures: FloatArray) -> FloatArray:
        """Return `matrix_to_xyz` for whites (n, 3) whose temperatures (n,) in kelvin are known."""
        # Dividing the columns by the white folds the white balance into the matrix.
        return interpolate_by_mireds(self.warm, self.cool, temperatures) / whites[:, None, :]


def interpolate_by_mireds(
    warm: FloatArray, cool: FloatArray, temperatures: FloatArray
) -> FloatArray:
    """Blend the matrices of 2500 K and 6500 K for temperatures (n,), into matrices (n, 3, 3)."""
    warm_weights = (1 / temperatures - 1 / COOL_KELVIN) / (1 / WARM_KELVIN - 1 / COOL_KELVIN)
    warm_weights = warm_weights[:, None, None]
    return warm_weights * warm + (1 - warm_weights) * cool

"""A camera's colour profile: its matrices, its curves, and where each came from."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mscc_data.imaging.dng_matrices import DngMatrices
from mscc_data.imaging.fitted_matrices import FittedMatrices
from mscc_data.numerics.types import FloatArray

MatricesOrigin = Literal["curves", "raw-file", "store", "weights"]
CurvesOrigin = Literal["named", "make-and-model", "estimated", "store"]


@dataclass(frozen=True, eq=False)
class CameraProfile:
    """What is known of how a camera sees colour. `Store.profile` gives the profile of a camera.

    Every matrix multiplies column vectors: ``xyz = matrix @ rgb``.

    Attributes
    ----------
    name
        The camera's name.
    matrices
        The colour matrices for one or more illuminants, with the rule that interpolates them:
        either a raw file's `DngMatrices`, or the `FittedMatrices` of the paper.
    matrices_origin
        Whether the matrices were fitted to the ``"curves"``, or were read from a ``"raw-file"``,
        from a rendered dataset (``"store"``) or from a trained model's file (``"weights"``).
    curves
        The spectral sensitivities at 400, 410, ... 700 nm, shaped (3, 31), if they are known.
    curves_origin
        Whether the user ``"named"`` the curves, mscc's catalogue of cameras has them for a raw
        file's ``"make-and-model"``, they were ``"estimated"`` from the matrices, or a ``"store"``
        holds them. It is None if there are no curves.
    """

    name: str
    matrices: DngMatrices | FittedMatrices
    matrices_origin: MatricesOrigin
    curves: FloatArray | None = None
    curves_origin: CurvesOrigin | None = None

    def illuminant_xyz(self, white: FloatArray) -> FloatArray:
        """Find the colour of an illuminant from the camera's response to it.

        Parameters
        ----------
        white
            The camera's raw RGB of a perfect white reflector, shaped (3,), at any scale.

        Returns
        -------
        FloatArray
            The illuminant's CIE XYZ, shaped (3,), at an arbitrary scale.
        """
        return self.matrices.illuminant_xyz(white)

    def matrix_to_xyz(self, white: FloatArray) -> FloatArray:
        """Return the matrix that white-balances raw RGB and converts it to XYZ.

        Parameters
        ----------
        white
            The camera's raw RGB of a perfect white reflector under the scene's illuminant, shaped
            (3,), at any scale. Each value must be above 0.

        Returns
        -------
        FloatArray
            A matrix shaped (3, 3) from raw RGB to CIE XYZ under D65. A white whose largest
            channel is 1 becomes a white whose largest component, Z, is about 1. The ground truth
            of a rendered dataset has the same scale.
        """
        # Fitted matrices were fitted to whites of length 1. DNG matrices take a white at any scale.
        return self.matrices.matrix_to_xyz(white / np.linalg.norm(white))

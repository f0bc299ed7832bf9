"""The classic pipeline: white balance by an estimated illuminant, and then a colour matrix."""

import numpy as np
import torch
from torch import Tensor

from mscc_data import CameraProfile
from mscc_data.imaging.calibration import Calibration, matrices_of
from mscc_data.imaging.fitted_matrices import FittedMatrices
from mscc_data.numerics.types import FloatArray
from mscc_models.colour import unit
from mscc_models.protocols import STANDARD, Protocol
from mscc_models.transforms import MatrixTransform

_MIN_WHITE = 1e-6  # White balance divides by each channel.
_WHITE_LEVELS = 1024  # Pixels whose whites round to the same levels share a colour matrix.


def classic_pipeline(
    rgb: Tensor,
    estimate: Tensor,
    calibration: CameraProfile | Calibration,
    protocol: Protocol = STANDARD,
) -> Tensor:
    """White-balance raw images by estimates of the illuminant, and convert them to XYZ.

    The colour matrix is the camera's for the colour temperature of each estimate.

    Parameters
    ----------
    rgb
        Linear camera RGB without white balance, shaped (batch, 3, y, x), from 0 to 1.
    estimate
        The camera's RGB of the illuminant at any scale, shaped (batch, 3). It may also be a map
        with an estimate for each pixel, shaped (batch, 3, y, x).
    calibration
        The camera, as `Store.profile` or `Store.calibration` gives it.
    protocol
        Decides how an estimate's colour temperature is computed.

    Returns
    -------
    Tensor
        CIE XYZ under D65, with the shape of `rgb`, clipped to the range from 0 to 1.
    """
    profile = _as_profile(calibration)
    if estimate.ndim == 2:
        return classic_transform(estimate, profile, protocol).apply(rgb).clamp(0, 1)
    images = [
        _convert_by_pixel(pixels, pixel_estimates, profile, protocol)
        for pixels, pixel_estimates in zip(rgb.flatten(2), estimate.flatten(2), strict=True)
    ]
    return torch.stack(images).view_as(rgb)


def classic_transform(
    estimate: Tensor, profile: CameraProfile, protocol: Protocol = STANDARD
) -> MatrixTransform:
    """Return the classic pipeline's transform for estimates of the illuminant (batch, 3)."""
    matrices = _matrices(_usable_whites(estimate), profile, protocol)
    return MatrixTransform(torch.from_numpy(matrices))


def _as_profile(camera: CameraProfile | Calibration) -> CameraProfile:
    if isinstance(camera, CameraProfile):
        return camera
    return CameraProfile("", matrices_of(camera), "store")


def _convert_by_pixel(
    rgb: Tensor, estimate: Tensor, profile: CameraProfile, protocol: Protocol
) -> Tensor:
    """Convert one image (3, pixel) to XYZ, by an estimate of the illuminant (3, pixel)."""
    whites = _usable_whites(estimate.T)
    levels = np.rint(whites * (_WHITE_LEVELS - 1))
    group_keys = levels @ [1, _WHITE_LEVELS, _WHITE_LEVELS**2]
    _, first_pixels, group_of_pixel = np.unique(group_keys, return_index=True, return_inverse=True)
    group_whites = whites[first_pixels]
    # A group shares the colour matrix alone. Each pixel is balanced by its own exact white.
    balanced_to_xyz = _matrices(group_whites, profile, protocol) * group_whites[:, None, :]
    matrices = torch.from_numpy(balanced_to_xyz[group_of_pixel] / whites[:, None, :]).to(rgb)
    xyz = (matrices.mT * rgb.T[:, :, None]).sum(dim=1)
    return xyz.T.clamp(0, 1)


def _usable_whites(estimates: Tensor) -> FloatArray:
    """Make estimates (n, 3) finite, positive and of length 1, whatever a method gave."""
    finite = estimates.detach().cpu().double().nan_to_num(nan=0, posinf=1, neginf=0)
    positive = unit(finite).clamp(min=_MIN_WHITE)
    return unit(positive).numpy()


def _matrices(whites: FloatArray, profile: CameraProfile, protocol: Protocol) -> FloatArray:
    """Return the matrices (n, 3, 3) from raw RGB to XYZ, for whites (n, 3)."""
    if isinstance(profile.matrices, FittedMatrices):
        # A protocol takes the matrix for row vectors, as the paper's code does.
        temperatures = protocol.temperature(whites, profile.matrices.white_to_xyz.T)
        return profile.matrices.matrices_to_xyz(whites, temperatures)
    return np.array([profile.matrix_to_xyz(white) for white in whites])

"""The classic pipeline, which turns an estimate of the light into XYZ."""

import numpy as np
import torch
from torch import Tensor

from mscc_data.imaging.calibration import Calibration, blend_matrices
from mscc_data.numerics.types import FloatArray
from mscc_models.colour import unit
from mscc_models.protocols import STANDARD, Protocol

_DIMMEST = 1e-6
_LEVELS = 1024  # Whites that agree to so many levels share a matrix.


def classic_pipeline(
    rgb: Tensor, estimate: Tensor, calibration: Calibration, protocol: Protocol = STANDARD
) -> Tensor:
    """White-balance raw images (batch, 3, y, x) by estimates (batch, 3), and convert them to XYZ.

    The matrix is the camera's for each estimate's colour temperature. The result is within 0..1.
    An estimate may also be a map (batch, 3, y, x).
    """
    if estimate.ndim == 4:
        pairs = zip(rgb.flatten(2), estimate.flatten(2), strict=True)
        return torch.stack([_by_pixel(*pair, calibration, protocol) for pair in pairs]).view_as(rgb)
    from_raw = classic_matrices(estimate, calibration, protocol).to(rgb)
    return (from_raw @ rgb.flatten(2)).view(rgb.shape).clamp(0, 1)


def classic_matrices(
    estimate: Tensor, calibration: Calibration, protocol: Protocol = STANDARD
) -> Tensor:
    """For estimates (batch, 3), the matrices (batch, 3, 3) that make XYZ of columns of raw RGB."""
    white = _white(estimate)
    return torch.from_numpy(_matrices(white, calibration, protocol) / white[:, :, None]).mT


def _by_pixel(
    rgb: Tensor, estimate: Tensor, calibration: Calibration, protocol: Protocol
) -> Tensor:
    white = _white(estimate.T)
    levels = np.rint(white * (_LEVELS - 1)) @ [1, _LEVELS, _LEVELS**2]
    _, first, place = np.unique(levels, return_index=True, return_inverse=True)
    matrices = _matrices(white[first], calibration, protocol)[place] / white[:, :, None]
    return (torch.from_numpy(matrices).to(rgb) * rgb.T[:, :, None]).sum(1).T.clamp(0, 1)


def _white(estimates: Tensor) -> FloatArray:
    finite = estimates.detach().cpu().double().nan_to_num(0, 1, 0)
    return unit(unit(finite).clamp(min=_DIMMEST)).numpy()


def _matrices(whites: FloatArray, calibration: Calibration, protocol: Protocol) -> FloatArray:
    temperatures = protocol.temperature(whites, calibration.ill_cct)
    return blend_matrices(calibration.cct_2500K, calibration.cct_6500K, temperatures)

"""The classic pipeline, which turns an estimate of the light into XYZ."""

import torch
from torch import Tensor

from mscc_data.imaging.calibration import Calibration, blend_matrices
from mscc_models.colour import unit
from mscc_models.protocols import STANDARD, Protocol

_DIMMEST = 1e-6


def classic_pipeline(
    rgb: Tensor, estimate: Tensor, calibration: Calibration, protocol: Protocol = STANDARD
) -> Tensor:
    """White-balance raw images (batch, 3, y, x) by estimates (batch, 3), and convert them to XYZ.

    The matrix is the camera's for each estimate's colour temperature. The result is within 0..1.
    """
    finite = estimate.detach().cpu().double().nan_to_num(0, 1, 0)
    white = unit(unit(finite).clamp(min=_DIMMEST)).numpy()
    temperatures = protocol.temperature(white, calibration.ill_cct)
    matrices = blend_matrices(calibration.cct_2500K, calibration.cct_6500K, temperatures)
    from_raw = torch.from_numpy(matrices / white[:, :, None]).to(rgb)
    return (from_raw.mT @ rgb.flatten(2)).view(rgb.shape).clamp(0, 1)

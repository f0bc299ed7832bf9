"""The root polynomial of Finlayson, Mackiewicz and Hurlbert (2015), which scales with exposure."""

import torch
from torch import Tensor

from mscc_models.methods.layers import pixel_runs

TERMS = ("R", "G", "B", "sqrt(RG)", "sqrt(GB)", "sqrt(BR)")

_PIXELS_AT_ONCE = 2**16


def root_terms(rgb: Tensor) -> Tensor:
    """The `TERMS` of colours (..., 3, pixel)."""
    # The floor is below any code; it keeps the root's gradient finite.
    roots = rgb.clamp(min=1e-20).sqrt()
    return torch.cat([rgb, roots * roots.roll(-1, -2)], dim=-2)


def apply_matrix(matrix: Tensor, rgb: Tensor) -> Tensor:
    """XYZ (batch, 3, y, x) of raw images, by matrices (batch, 3, 6)."""
    runs = pixel_runs(rgb.flatten(2), _PIXELS_AT_ONCE, 2)
    return torch.cat([matrix @ root_terms(run) for run in runs], dim=2).reshape(rgb.shape)

"""The root polynomial of Finlayson, Mackiewicz and Hurlbert (2015), of the second degree.

Unlike the terms of an ordinary polynomial, every term is proportional to the exposure. So a
transform that was fitted at one exposure holds at any other.
"""

import torch
from torch import Tensor

LINEAR_TERMS = ("R", "G", "B")
ROOT_TERMS = (*LINEAR_TERMS, "sqrt(RG)", "sqrt(GB)", "sqrt(BR)")

ROOT_FLOOR = 1e-20
"""Values are raised to this floor, far below any code, so that the root's gradient is finite."""


def root_terms(rgb: Tensor) -> Tensor:
    """Expand colours shaped (..., 3, pixel) into their `ROOT_TERMS`, shaped (..., 6, pixel)."""
    roots = rgb.clamp(min=ROOT_FLOOR).sqrt()
    roots_of_next_channel = roots.roll(-1, dims=-2)
    return torch.cat([rgb, roots * roots_of_next_channel], dim=-2)

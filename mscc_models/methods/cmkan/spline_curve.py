"""cmKAN's colour curve: for each output and input, a cubic B-spline plus a SiLU."""

import torch
from torch import Tensor
from torch.nn import functional

_SPLINES, _KNOT_STEP, _FIRST_CENTRE = 8, 0.2, -0.2

CURVE_NUMBERS = 9 * _SPLINES + 9 + 9


def identity_curve() -> Tensor:
    """The numbers of the curve that gives its input, from 0 to 1."""
    centres = _FIRST_CENTRE + _KNOT_STEP * torch.arange(_SPLINES)
    return torch.cat([centres.repeat(9), torch.eye(3).flatten(), torch.zeros(9)])


def apply_curve(numbers: Tensor, colours: Tensor) -> Tensor:
    """Colours (batch, 3, pixel) through their curves (batch, 90, pixel).

    The numbers are c (3, 3, 8), p (3, 3) and r (3, 3). Output o is the sum over inputs i of
    r[o,i] SiLU(x_i) + p[o,i] sum_j c[o,i,j] B_j(x_i).
    """
    coefficients, spline_weights, silu_weights = numbers.split([9 * _SPLINES, 9, 9], dim=1)
    splines = (coefficients.unflatten(1, (3, 3, _SPLINES)) * _basis(colours)[:, None]).sum(3)
    smooth = silu_weights.unflatten(1, (3, 3)) * functional.silu(colours)[:, None]
    return torch.addcmul(smooth, spline_weights.unflatten(1, (3, 3)), splines).sum(2)


def _basis(colours: Tensor) -> Tensor:
    """B_j(x), shaped (batch, 3, 8, pixel). The knots are even, so all are one shifted bell."""
    places = ((colours - _FIRST_CENTRE) / _KNOT_STEP)[:, :, None]
    centres = torch.arange(_SPLINES, dtype=colours.dtype, device=colours.device)
    nearness = 2 - (places - centres[:, None]).abs()
    return torch.add(nearness.relu() ** 3, (nearness - 1).relu() ** 3, alpha=-4) / 6

"""cmKAN's colour curve, which is one layer of a Kolmogorov-Arnold network (KAN).

The curve maps a colour x to three outputs. Output o is the sum over the inputs i of

    r[o, i] SiLU(x[i]) + p[o, i] sum_j c[o, i, j] B_j(x[i]),

where the B_j are 8 cubic B-splines on the even knots -0.6, -0.4, ..., 1.6. A curve's 90 parameters
are the spline coefficients c (3, 3, 8), the spline weights p (3, 3) and the SiLU weights r (3, 3),
flattened in that order.
"""

import torch
from torch import Tensor
from torch.nn import functional

_SPLINE_COUNT = 8
_KNOT_STEP = 0.2
_FIRST_CENTRE = -0.2  # The input at which B_0 peaks.
_PAIR_COUNT = 3 * 3  # Of an output and an input.
_PARAMETER_GROUPS = [_PAIR_COUNT * _SPLINE_COUNT, _PAIR_COUNT, _PAIR_COUNT]  # c, p and r.

PARAMETER_COUNT = sum(_PARAMETER_GROUPS)


def identity_curve() -> Tensor:
    """Return the 90 parameters of the curve that leaves colours of 0..1 unchanged."""
    # B-splines that are weighted by their own centres add up to the straight line y = x.
    centres = _FIRST_CENTRE + _KNOT_STEP * torch.arange(_SPLINE_COUNT)
    coefficients = centres.repeat(_PAIR_COUNT)
    spline_weights = torch.eye(3).flatten()
    silu_weights = torch.zeros(_PAIR_COUNT)
    return torch.cat([coefficients, spline_weights, silu_weights])


def apply_curve(parameters: Tensor, colours: Tensor) -> Tensor:
    """Pass each pixel's colour through that pixel's own curve.

    Parameters
    ----------
    parameters
        The curves' parameters, shaped (batch, 90, pixel).
    colours
        Colours shaped (batch, 3, pixel), usually of 0..1.

    Returns
    -------
    Tensor
        The mapped colours, shaped (batch, 3, pixel).
    """
    coefficients, spline_weights, silu_weights = parameters.split(_PARAMETER_GROUPS, dim=1)
    coefficients = coefficients.unflatten(1, (3, 3, _SPLINE_COUNT))
    # From here on, tensors are shaped (batch, output, input, pixel).
    splines = (coefficients * _b_spline_basis(colours)[:, None]).sum(3)
    silu_terms = silu_weights.unflatten(1, (3, 3)) * functional.silu(colours)[:, None]
    terms = torch.addcmul(silu_terms, spline_weights.unflatten(1, (3, 3)), splines)
    return terms.sum(2)


def _b_spline_basis(colours: Tensor) -> Tensor:
    """Evaluate each B_j at colours (batch, 3, pixel), giving (batch, 3, 8, pixel)."""
    # On even knots, every B_j is the same function of the distance d from its centre, in knot
    # steps: (max(2 - d, 0)^3 - 4 max(1 - d, 0)^3) / 6.
    positions = ((colours - _FIRST_CENTRE) / _KNOT_STEP)[:, :, None]
    centres = torch.arange(_SPLINE_COUNT, dtype=colours.dtype, device=colours.device)
    distances = (positions - centres[:, None]).abs()
    # A spline is 0 beyond two knot steps from its centre.
    steps_to_edge = 2 - distances
    outer_cubic = steps_to_edge.relu() ** 3
    inner_cubic = (steps_to_edge - 1).relu() ** 3
    return torch.add(outer_cubic, inner_cubic, alpha=-4) / 6

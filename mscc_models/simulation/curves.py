"""Spectral curves as tensors. The last axis holds the 31 bands, from 400 to 700 nm."""

import math

import torch
from torch import Tensor

from mscc_data.spectra import GRID
from mscc_models.simulation.rng import RandomGenerator

WAVELENGTHS = torch.tensor(GRID).float()
"""The wavelength of each band, in nm."""
BAND_STEP = 10
"""The distance between two bands, in nm."""

_MIN_EXPONENT = -30  # Keeps a Gaussian's tails above the subnormal numbers, which are slow.

# Cosine k has k half periods across the bands, and the amplitude 1 / k.
_COSINE_ORDERS = torch.arange(1, 9)[:, None]
_COSINES = (math.pi * _COSINE_ORDERS * torch.linspace(0, 1, len(GRID))).cos() / _COSINE_ORDERS


def gaussians(peaks: Tensor, deviations: Tensor | float) -> Tensor:
    """Make Gaussian curves (..., 31) of height 1 from peaks and standard deviations (...) in nm."""
    offsets = torch.tensor(GRID).to(peaks) - peaks[..., None]
    exponents = -0.5 * (offsets / torch.as_tensor(deviations)[..., None]) ** 2
    return exponents.clamp(min=_MIN_EXPONENT).exp()


def shift_curves(curves: Tensor, shifts: Tensor) -> Tensor:
    """Shift curves towards the red, with linear interpolation.

    Parameters
    ----------
    curves
        The curves, shaped (count, 31).
    shifts
        Each curve's shift in nm, shaped (count, 1). A negative shift is towards the blue.

    Returns
    -------
    Tensor
        The shifted curves. Beyond either end of a curve, the value at that end is repeated.
    """
    last_band = len(GRID) - 1
    positions = (torch.arange(len(GRID)) - shifts / BAND_STEP).clamp(0, last_band)
    band_below = positions.long().clamp(max=last_band - 1)
    value_below = curves.gather(1, band_below)
    value_above = curves.gather(1, band_below + 1)
    return value_below.lerp(value_above, positions - band_below)


def scale_to_unit_mean(spectra: Tensor) -> Tensor:
    """Divide each spectrum (..., 31) by its mean, and return the result as float32."""
    return (spectra / spectra.mean(-1, keepdim=True)).float()


def draw_smooth_curves(count: int, rng: RandomGenerator, *, terms: int) -> Tensor:
    """Draw smooth curves around 0, each a sum of cosines with normally distributed amplitudes.

    Parameters
    ----------
    count
        The number of curves.
    rng
        The source of random numbers.
    terms
        The number of cosines, up to 8. Cosine k has k half periods across the bands, and its
        amplitude has the standard deviation 1 / k.

    Returns
    -------
    Tensor
        The curves, shaped (count, 31).
    """
    return rng.normal(count, terms) @ _COSINES[:terms]

"""Random cameras, units of an MS sensor and noise levels, so that training meets many of each."""

import math

import torch
from torch import Tensor

from mscc_models.simulation.capture import Noise, response
from mscc_models.simulation.curves import BAND_STEP, gaussians
from mscc_models.simulation.rng import RandomGenerator

# A typical camera's red, green and blue curves, as Gaussians. Wavelengths are in nm.
_CAMERA_PEAKS = (600.0, 535.0, 462.0)
_CAMERA_DEVIATIONS = (32.0, 42.0, 32.0)
_CAMERA_HEIGHTS = (0.65, 1.0, 0.75)
# How random cameras differ from the typical one.
_PEAK_STD = 8
_LOG_WIDTH_STD = 0.15
_LOG_HEIGHT_STD = 0.15
# Crosstalk is a broad Gaussian, of which each channel gets some.
_CROSSTALK_PEAK = 545.0
_CROSSTALK_DEVIATION = 85.0
_MAX_CROSSTALK = 0.1

_SHIFT_PROBABILITY = 0.5
_SHIFT_STD = 3  # In nm.
_SAME_WIDTH_PROBABILITY = 0.6
_SHARPEN_PROBABILITY = 0.3  # Among the units whose width changes. The others are blurred.

_NOISE_PROBABILITY = 0.5
_MAX_FULL_WELL = 10_000
_MAX_GAIN = 60  # At this gain, the noise is about a phone's at ISO 3200.
_READ_NOISE = 2.0  # In electrons.
_DARK_SIGNAL = 0.004  # The shot noise of this share of the full well adds to the read noise.


def typical_camera() -> Tensor:
    """Return the curves (3, 31) of a typical camera, each with the height 1."""
    return gaussians(torch.tensor(_CAMERA_PEAKS), torch.tensor(_CAMERA_DEVIATIONS))


def draw_cameras(count: int, rng: RandomGenerator) -> Tensor:
    """Draw plausible cameras, so that training favours no real camera.

    Returns
    -------
    Tensor
        Sensitivities shaped (count, 3, 31). The largest of a camera's three curves sums to 1.
    """
    peaks = torch.tensor(_CAMERA_PEAKS) + rng.normal(count, 3, std=_PEAK_STD)
    deviations = torch.tensor(_CAMERA_DEVIATIONS) * rng.normal(count, 3, std=_LOG_WIDTH_STD).exp()
    crosstalk_shape = gaussians(torch.tensor(_CROSSTALK_PEAK), _CROSSTALK_DEVIATION)
    crosstalk = _MAX_CROSSTALK * rng.uniform(count, 3, 1) ** 2 * crosstalk_shape
    heights = torch.tensor(_CAMERA_HEIGHTS) * rng.normal(count, 3, std=_LOG_HEIGHT_STD).exp()
    curves = (gaussians(peaks, deviations) + crosstalk) * heights[..., None]
    equal_energy = torch.ones(1)
    return response(curves, equal_energy)


def draw_sensor_units(sensitivities: Tensor, count: int, rng: RandomGenerator) -> Tensor:
    """Draw units of a sensor, whose curves differ a little from the nominal curves.

    Half of the units are shifted by a few nm. Some are also blurred or sharpened, by as much as a
    curve that is averaged over each band differs from one that is sampled at each band. Both
    changes are small, so the first and the second derivative of the curves describe them.

    Parameters
    ----------
    sensitivities
        The nominal curves, shaped (channel, 31).
    count
        The number of units.
    rng
        The source of random numbers.

    Returns
    -------
    Tensor
        The units' curves, shaped (count, channel, 31). No value is negative.
    """
    slope_per_nm = torch.gradient(sensitivities, dim=1)[0] / BAND_STEP
    second_difference = torch.diff(
        sensitivities, n=2, dim=1, prepend=sensitivities[:, :1], append=sensitivities[:, -1:]
    )
    # Averaging with a triangle that reaches to the next bands adds 1/12 of the second difference.
    blur = second_difference / 12

    shifts = rng.normal(count, 1, 1, std=_SHIFT_STD)
    shifts *= rng.bernoulli(_SHIFT_PROBABILITY, count, 1, 1)
    keeps_width = rng.bernoulli(_SAME_WIDTH_PROBABILITY, count, 1, 1)
    is_sharpened = rng.bernoulli(_SHARPEN_PROBABILITY, count, 1, 1)
    blur_sign = torch.where(keeps_width, 0, torch.where(is_sharpened, -1, 1))
    return (sensitivities + shifts * slope_per_nm + blur_sign * blur).relu()


def draw_noise(count: int, rng: RandomGenerator) -> Noise:
    """Draw noise levels for `count` samples: none for half, and up to a phone's at ISO 3200."""
    # Squaring the exponent makes low gains more frequent than high gains.
    gain = _MAX_GAIN ** (rng.uniform(count, 1, 1) ** 2)
    is_noisy = rng.bernoulli(_NOISE_PROBABILITY, count, 1, 1)
    full_well = _MAX_FULL_WELL / gain
    read_noise = (_READ_NOISE**2 + _DARK_SIGNAL * full_well).sqrt()
    return Noise(torch.where(is_noisy, full_well, math.inf), read_noise)

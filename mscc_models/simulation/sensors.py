"""Random cameras, multispectral (MS) sensors and noise levels, so that training meets many of each.

Curves have 31 bands, from 400 to 700 nm in steps of 10 nm. The numbers below set plausible ranges,
and are not measurements of any one device.
"""

import math

import torch
from torch import Tensor

from mscc_models.simulation.capture import Noise, response_matrix
from mscc_models.simulation.curves import BAND_STEP, gaussians
from mscc_models.simulation.rng import RandomGenerator

# A typical camera's red, green and blue curves, as Gaussians. A width is the Gaussian's standard
# deviation. Peaks and widths are in nm.
_CAMERA_PEAKS = (600.0, 535.0, 462.0)
_CAMERA_WIDTHS = (32.0, 42.0, 32.0)
_CAMERA_HEIGHTS = (0.65, 1.0, 0.75)
# How random cameras differ from the typical one.
_PEAK_STD = 8
_LOG_WIDTH_STD = 0.15
_LOG_HEIGHT_STD = 0.15
# Crosstalk is a broad Gaussian, of which each channel gets some.
_CROSSTALK_PEAK = 545.0
_CROSSTALK_WIDTH = 85.0
_MAX_CROSSTALK = 0.1

# How a unit, which is one manufactured copy of a sensor, differs from the nominal curves.
_SHIFT_PROBABILITY = 0.5
_SHIFT_STD = 3  # In nm.
_SAME_WIDTH_PROBABILITY = 0.6
_SHARPEN_PROBABILITY = 0.3  # Among the units whose width changes. The others are blurred.

# The range of noise. A higher gain means that fewer electrons fill the range of the codes.
_NOISE_PROBABILITY = 0.5
_MAX_FULL_WELL = 10_000  # In electrons, at the gain 1.
_MAX_GAIN = 60  # At this gain, the noise is about a phone's at ISO 3200.
_READ_NOISE = 2.0  # In electrons.
_DARK_SIGNAL = 0.004  # The shot noise of this share of the full well adds to the read noise.


def typical_camera() -> Tensor:
    """Return the curves (3, 31) of a typical camera, each with the height 1."""
    return gaussians(torch.tensor(_CAMERA_PEAKS), torch.tensor(_CAMERA_WIDTHS))


def draw_cameras(count: int, rng: RandomGenerator) -> Tensor:
    """Draw plausible cameras, so that training favours no real camera.

    Returns
    -------
    Tensor
        Sensitivities shaped (count, 3, 31). The largest of a camera's three curves sums to 1.
    """
    peaks = torch.tensor(_CAMERA_PEAKS) + rng.normal(count, 3, std=_PEAK_STD)
    widths = torch.tensor(_CAMERA_WIDTHS) * rng.normal(count, 3, std=_LOG_WIDTH_STD).exp()
    crosstalk_shape = gaussians(torch.tensor(_CROSSTALK_PEAK), _CROSSTALK_WIDTH)
    # Squaring makes weak crosstalk more frequent than strong crosstalk.
    crosstalk = _MAX_CROSSTALK * rng.uniform(count, 3, 1) ** 2 * crosstalk_shape
    heights = torch.tensor(_CAMERA_HEIGHTS) * rng.normal(count, 3, std=_LOG_HEIGHT_STD).exp()
    curves = (gaussians(peaks, widths) + crosstalk) * heights[..., None]
    # Under an equal-energy illuminant, the response matrix is just the normalised curves.
    equal_energy = torch.ones(1)
    return response_matrix(curves, equal_energy)


def draw_sensor_units(sensitivities: Tensor, count: int, rng: RandomGenerator) -> Tensor:
    """Draw manufactured copies (units) of a sensor, whose curves differ a little from the nominal.

    Half of the units are shifted by a few nm. Some are also blurred or sharpened. The blur
    equals the effect of averaging a curve over each band. Both changes are small, so the first and
    the second derivative of the curves describe them.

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
    """Draw noise levels for `count` samples.

    Returns
    -------
    Noise
        Half of the samples have no noise. The others have at most that of a phone at ISO 3200.
    """
    # Squaring the exponent makes low gains more frequent than high gains.
    gain = _MAX_GAIN ** (rng.uniform(count, 1, 1) ** 2)
    is_noisy = rng.bernoulli(_NOISE_PROBABILITY, count, 1, 1)
    full_well = _MAX_FULL_WELL / gain
    read_noise = (_READ_NOISE**2 + _DARK_SIGNAL * full_well).sqrt()
    # Relative to an infinite full well, both the shot noise and the read noise vanish.
    return Noise(torch.where(is_noisy, full_well, math.inf), read_noise)

"""Choose the 32x32 MS pixels that ms-fit works on, whatever the sensor and the image's size.

An imaging sensor's pixels are sampled on an even grid. An ambient sensor gives only one *reading*,
the scene's mean. Pixels are then *synthesised* from that reading and from the RGB image's colours.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from mscc_models.devices import can_branch_on
from mscc_models.methods.ms_fit.linear_solver import solve

GRID_SIDE = 32
"""The number of pixels along each side of the grid."""
MIN_IMAGE_PIXELS = 32
"""An MS image of fewer pixels counts as a single reading of the scene's mean."""

_CLIP_TOLERANCE = 0.002  # A value this near to 1 counts as clipped.
_BLANK_LEVEL = 1e-9  # An MS image whose mean is below this in all channels tells nothing.
_SUBSTITUTE_READING_LEVEL = 0.1  # The largest channel of a reading that is guessed from the RGB.

_BRIGHTNESS_VARIANCE = 10.0  # Added to the prior, so that a change of brightness is always likely.
_RGB_NOISE_VARIANCE = 1e-4
_MIN_BAND_WEIGHT = 1e-4  # So that a band that no channel sees gets the mean of all channels.


class PixelSet(NamedTuple):
    """A set of MS pixels for each image of a batch."""

    values: Tensor
    """Shaped (batch, pixel, channel). Pixels that were clipped are black."""
    is_synthetic: Tensor
    """Shaped (batch, 1): 1 if the pixels were synthesised, and 0 if they were measured."""


def select_pixels(
    rgb: Tensor, ms: Tensor, sensor: Tensor, camera: Tensor, prior: Tensor
) -> PixelSet:
    """Sample each MS image on the grid, or synthesise pixels if the image cannot provide them.

    Pixels are synthesised if the MS image is a single reading, is black, or is clipped everywhere.
    In the last two cases, even the reading is guessed from the RGB image.

    Parameters
    ----------
    rgb, ms
        The raw images from 0 to 1, each shaped (batch, channel, y, x). Their sizes may differ.
    sensor, camera
        The curves of the MS sensor (channel, 31) and of the camera (3, 31).
    prior
        The covariance of reflectances, shaped (31, 31).

    Returns
    -------
    PixelSet
        The grid's 1,024 pixels, row by row.
    """
    ms_pixel_count = ms.shape[2] * ms.shape[3]
    measured = black_out_clipped(_sample_grid(ms))
    reading = measured.mean(1)
    is_blank = reading.amax(1, keepdim=True) < _BLANK_LEVEL
    if can_branch_on(ms) and ms_pixel_count >= MIN_IMAGE_PIXELS and not is_blank.any():
        return PixelSet(measured, is_synthetic=is_blank.to(reading.dtype))

    colours = _sample_grid(rgb).clamp(min=0)
    # The tiny term gives a black RGB image the colour of a flat spectrum.
    mean_colour = colours.mean(1) + 1e-12 * camera.sum(1)
    guess = _rough_spectrum(mean_colour, camera) @ sensor.T
    guess = _SUBSTITUTE_READING_LEVEL * guess / guess.amax(1, keepdim=True)
    reading = torch.where(is_blank, guess, reading)

    # The count is compared as a tensor, so that an ONNX graph decides for each input's size.
    count_per_image = torch.full_like(reading[:, :1], 0) + ms_pixel_count
    is_synthetic = is_blank | (count_per_image < MIN_IMAGE_PIXELS)
    synthetic = synthesise_ms_pixels(reading, colours, sensor, camera, prior)
    values = torch.where(is_synthetic[..., None], synthetic, measured)
    return PixelSet(values, is_synthetic.to(values.dtype))


def black_out_clipped(pixels: Tensor) -> Tensor:
    """Set a pixel (..., channel) to black if a channel is at 1, and set negative values to 0."""
    is_unclipped = (pixels - 1).abs().amin(-1, keepdim=True) > _CLIP_TOLERANCE
    return pixels.clamp(min=0) * is_unclipped


def synthesise_ms_pixels(
    reading: Tensor, colours: Tensor, sensor: Tensor, camera: Tensor, prior: Tensor
) -> Tensor:
    """Make MS pixels whose mean is about one reading, and which vary as the RGB pixels do.

    Each pixel's spectrum is taken to be the scene's mean spectrum times a smooth curve. That curve
    is the Wiener estimate from the pixel's colour divided by the mean colour. This needs no
    illuminant, and the result is much the same for any camera.

    Parameters
    ----------
    reading
        The MS sensor's reading of the scene's mean, shaped (batch, channel).
    colours
        Raw RGB pixels, shaped (batch, pixel, 3).
    sensor
        The MS sensor's curves, shaped (channel, 31).
    camera
        The camera's curves, shaped (3, 31) or (batch, 3, 31).
    prior
        The covariance of reflectances, shaped (31, 31).

    Returns
    -------
    Tensor
        The MS pixels, shaped (batch, pixel, channel).
    """
    mean_spectrum = _rough_spectrum(reading, sensor)[:, None]
    # Each channel's response sums to 1, so that a flat curve of 1 gives 1 in every channel.
    rgb_response = functional.normalize(camera * mean_spectrum, p=1, dim=-1, eps=1e-30)
    ms_response = functional.normalize(sensor * mean_spectrum, p=1, dim=-1, eps=1e-30)

    cross_covariance = rgb_response @ (prior + _BRIGHTNESS_VARIANCE)
    noise_covariance = _RGB_NOISE_VARIANCE * torch.eye(3, device=rgb_response.device)
    rgb_covariance = cross_covariance @ rgb_response.mT + noise_covariance
    rgb_to_ms = solve(rgb_covariance, cross_covariance @ ms_response.mT)

    relative_colours = (colours + 1e-12) / (colours.mean(1, keepdim=True) + 1e-12)
    return (relative_colours @ rgb_to_ms).clamp(min=0) * reading[:, None]


def grid_positions(side: int) -> Tensor:
    """Return the y and x (cell, 2) of a square grid's cell centres, row by row, in -0.5..0.5."""
    steps = (torch.arange(side) + 0.5) / side - 0.5
    return torch.cartesian_prod(steps, steps)


def sample_blocks(image: Tensor, block_side: int) -> Tensor:
    """Take a square block of pixels from the middle of each of the grid's cells.

    Parameters
    ----------
    image
        Images of any size, shaped (batch, channel, y, x). A small image gives repeated pixels.
    block_side
        The number of pixels along a block's side. A block starts at the cell's middle pixel, and
        runs upwards and to the left.

    Returns
    -------
    Tensor
        The blocks side by side, shaped (batch, channel, 32 * block_side, 32 * block_side).
    """
    # The middle of cell i lies at (2 i + 1) / (2 * GRID_SIDE) of the image's side.
    odd_numbers = torch.arange(1, 2 * GRID_SIDE, 2, device=image.device)[:, None]
    steps_back = torch.arange(block_side, device=image.device)

    def indices_along(length: int) -> Tensor:
        middles = odd_numbers * length // (2 * GRID_SIDE)
        return (middles - steps_back).clamp(min=0).flatten()

    height, width = image.shape[2:]
    return image.index_select(2, indices_along(height)).index_select(3, indices_along(width))


def _sample_grid(image: Tensor) -> Tensor:
    """Return the middle pixel of each cell of the grid, shaped (batch, pixel, channel)."""
    # Single pixels, because a mean would hide their clipping and would blur small white objects.
    return sample_blocks(image, 1).flatten(2).mT


def _rough_spectrum(signals: Tensor, curves: Tensor) -> Tensor:
    """Guess a spectrum (batch, 31) that is never negative, from signals (batch, channel).

    Returns
    -------
    Tensor
        At each band, a mean of the channels' levels, in which the channels that are most sensitive
        to that band weigh most.
    """
    band_weights = (curves / curves.amax(1, keepdim=True)).square() + _MIN_BAND_WEIGHT
    channel_levels = signals / curves.sum(1) + 1e-20
    return channel_levels @ (band_weights / band_weights.sum(0))

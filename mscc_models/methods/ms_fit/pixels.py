"""The set of MS pixels that ms-fit looks at, whatever the sensor and the image's size."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from mscc_models.devices import can_branch_on
from mscc_models.methods.ms_fit.closed_form import noise_shape, solve

SIDE = 32
FEWEST = 32
"""An MS image of fewer pixels counts as one reading of the scene's mean."""

_CLIP_WIDTH = 0.002
_MEDIAN_OF_TWO_SQUARES = 1.386  # Of chi-squared with two degrees of freedom.
_FLAT = 10.0  # Added to the prior, so that a pixel's brightness costs nothing.


class Pixels(NamedTuple):
    """A set of pixels for each image."""

    values: Tensor
    """(batch, pixel, channel). Those that were clipped are black."""
    is_spread: Tensor
    """(batch, 1): 1 if they come from `spread`, and 0 if they were measured."""


def pixels_of(rgb: Tensor, ms: Tensor, sensor: Tensor, camera: Tensor, prior: Tensor) -> Pixels:
    """A grid of `SIDE` x `SIDE`, row by row, from images (batch, channel, y, x).

    Where the MS image is a mere reading, black or all clipped, the RGB image stands in for it.
    """
    measured = unclipped(_grid(ms))
    mean = measured.mean(1)
    is_blank = mean.amax(1, keepdim=True) < 1e-9
    if can_branch_on(ms) and ms.shape[2] * ms.shape[3] >= FEWEST and not is_blank.any():
        return Pixels(measured, is_blank.to(mean.dtype))
    colours = _grid(rgb).clamp(min=0)
    seen = _spectrum(colours.mean(1) + 1e-12 * camera.sum(1), camera) @ sensor.T
    mean = torch.where(is_blank, 0.1 * seen / seen.amax(1, keepdim=True), mean)
    count = torch.full_like(mean[:, :1], 0) + ms.shape[2] * ms.shape[3]
    is_spread = is_blank | (count < FEWEST)
    values = torch.where(
        is_spread[..., None], spread(mean, colours, sensor, camera, prior), measured
    )
    return Pixels(values, is_spread.to(values.dtype))


def unclipped(pixels: Tensor) -> Tensor:
    """Pixels (..., channel), black where a channel is at the top of its range."""
    return pixels.clamp(min=0) * ((pixels - 1).abs().amin(-1, keepdim=True) > _CLIP_WIDTH)


def spread(mean: Tensor, colours: Tensor, sensor: Tensor, camera: Tensor, prior: Tensor) -> Tensor:
    """MS pixels with this mean (batch, channel), that vary as the colours (batch, pixel, 3) do.

    Each is the mean spectrum times the smooth curve that gives its colour. That needs no light,
    and comes out much the same through any camera.
    """
    spectrum = _spectrum(mean, sensor)[:, None]
    seen, felt = (
        functional.normalize(curves * spectrum, 1, -1, 1e-30) for curves in (camera, sensor)
    )
    covariance = seen @ (prior + _FLAT)
    normal = covariance @ seen.mT + 1e-4 * torch.eye(3, device=seen.device)
    relative = (colours + 1e-12) / (colours.mean(1, keepdim=True) + 1e-12)
    return (relative @ solve(normal, covariance @ felt.mT)).clamp(min=0) * mean[:, None]


def rgb_noise(rgb: Tensor) -> Tensor:
    """The variance (batch,) of a value at the image's mean level, over that level squared.

    It is the median over a grid of 2x2 blocks, of how their diagonals differ in colour. Texture
    differs mostly in brightness, and few blocks hold an edge.
    """
    a, b, c, d = (
        _samples(rgb, 2)
        .view(-1, 3, SIDE, 2, SIDE, 2)
        .permute(3, 5, 0, 2, 4, 1)
        .reshape(4, -1, SIDE**2, 3)
    )
    colour = (a + b + c + d).clamp(min=0) / 4
    level = colour.mean((1, 2), keepdim=True) + 1e-12
    step, along = (a - b - c + d) / (2 * level), functional.normalize(colour / level, dim=2)
    across = step - along * (step * along).sum(2, keepdim=True)
    variances = across.square().sum(2) / noise_shape((colour / level).mean(2))
    return variances.topk(SIDE**2 // 2).values[:, -1] / _MEDIAN_OF_TWO_SQUARES


def grid_places(side: int) -> Tensor:
    """The centres (cell, 2) of a square grid's cells, row by row, from -0.5 to 0.5."""
    steps = (torch.arange(side) + 0.5) / side - 0.5
    return torch.cartesian_prod(steps, steps)


def _grid(image: Tensor) -> Tensor:
    # Single pixels, since a mean would hide their clipping and blur small white things.
    return _samples(image, 1).flatten(2).mT


def _samples(image: Tensor, block: int) -> Tensor:
    """A square of `block` pixels a side from the middle of each of the grid's cells."""
    odd = torch.arange(1, 2 * SIDE, 2, device=image.device)[:, None]
    steps = torch.arange(block, device=image.device)
    rows, columns = (
        (odd * side // (2 * SIDE) - steps).clamp(min=0).flatten() for side in image.shape[2:]
    )
    return image.index_select(2, rows).index_select(3, columns)


def _spectrum(signals: Tensor, curves: Tensor) -> Tensor:
    """A rough spectrum (batch, 31) that is never negative: each channel speaks for its bands."""
    shares = (curves / curves.amax(1, keepdim=True)).square() + 1e-4
    return (signals / curves.sum(1) + 1e-20) @ (shares / shares.sum(0))

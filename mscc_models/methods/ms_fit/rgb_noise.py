"""Measure the noise of an RGB image, so that the colour matrix can avoid amplifying it.

An image's noise is one number: the variance of a value at the image's mean level, divided by the
square of that level. This number does not change when the image is scaled.
"""

from torch import Tensor
from torch.nn import functional

from mscc_models.methods.ms_fit.pixels import GRID_SIDE, sample_blocks

# At the image's mean level, the variance is taken to have these two parts.
_SHOT_NOISE_SHARE = 0.9
_CONSTANT_NOISE_SHARE = 0.1

_CHI_SQUARED_MEDIAN = 1.386  # With two degrees of freedom.


def relative_variance(levels: Tensor) -> Tensor:
    """Return the variance at multiples of the image's mean level, relative to that at the mean."""
    return _SHOT_NOISE_SHARE * levels + _CONSTANT_NOISE_SHARE


def estimate_rgb_noise(rgb: Tensor) -> Tensor:
    """Estimate the noise of raw images (batch, 3, y, x) from a grid of blocks of 2x2 pixels.

    The difference between a block's two diagonals cancels any smooth shading. Texture changes
    mostly the brightness, so only the part of that difference that changes the colour is kept. Few
    blocks lie on an edge, so the median over the blocks ignores edges.

    Returns
    -------
    Tensor
        Each image's noise, shaped (batch,).
    """
    block_count = GRID_SIDE**2
    blocks = sample_blocks(rgb, 2).view(-1, 3, GRID_SIDE, 2, GRID_SIDE, 2)
    # The four corners come first. Each is shaped (batch, block, 3).
    corners = blocks.permute(3, 5, 0, 2, 4, 1).reshape(4, -1, block_count, 3)
    bottom_right, bottom_left, top_right, top_left = corners

    block_means = (bottom_right + bottom_left + top_right + top_left).clamp(min=0) / 4
    mean_level = block_means.mean((1, 2), keepdim=True) + 1e-12
    block_colours = block_means / mean_level
    # Halving gives this sum of four values the variance of one value.
    difference = (bottom_right - bottom_left - top_right + top_left) / (2 * mean_level)

    brightness_direction = functional.normalize(block_colours, dim=2)
    brightness_change = (difference * brightness_direction).sum(2, keepdim=True)
    colour_change = difference - brightness_direction * brightness_change
    # Two of the three dimensions remain, so noise gives these values a chi-squared distribution.
    squared_changes = colour_change.square().sum(2) / relative_variance(block_colours.mean(2))
    # The smallest of the larger half is the median. ONNX has no operator for a median.
    median = squared_changes.topk(block_count // 2).values[:, -1]
    return median / _CHI_SQUARED_MEDIAN

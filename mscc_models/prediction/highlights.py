"""Detection and recovery of clipped highlights in a camera's linear RGB of 0..1.

In a clipped highlight, all three channels have the same top value. White balance then raises red
and blue above green, which turns the highlight pink. Recovery gives such a pixel the illuminant's
colour, so that it comes out neutral.

A pixel's *highlight blend*, from 0 to 1, says how far the finished picture blends it towards pure
white.
"""

import torch
from torch import Tensor

CLIPPING_ONSET = 0.99
"""The value above which recovery begins to change a pixel."""
CLIPPED_LEVEL = 0.998
"""The value from which a channel counts as wholly clipped."""

# A clipped pixel's highlight blend rises from 0 to 1 between these two levels of its weakest
# channel. The levels are relative to the brightest white that the camera records without clipping.
_WHITENESS_ONSET = 0.8
_FULL_WHITENESS_LEVEL = 0.95
_MIN_WHITE_CHANNEL = 1e-3  # Prevents a division by zero.


def recover_highlights(rgb: Tensor, illuminant_rgb: Tensor) -> Tensor | None:
    """Limit each clipped pixel, in place, to the brightest white that the camera can record.

    A colour that is clipped in one channel and dim in another gets no highlight blend, and so keeps
    its hue.

    Parameters
    ----------
    rgb
        The camera's linear RGB without white balance, shaped (3, y, x), from 0 to 1.
    illuminant_rgb
        The camera's response to white under the illuminant, shaped (3,), at any scale.

    Returns
    -------
    Tensor or None
        Each pixel's highlight blend, shaped (y, x), or None if no pixel is clipped.
    """
    if rgb.max() <= CLIPPING_ONSET:
        return None
    brightest_white = (illuminant_rgb / illuminant_rgb.max()).clamp(min=_MIN_WHITE_CHANNEL)
    brightest_white = brightest_white.view(3, 1).to(rgb)
    largest_channel = rgb.amax(dim=0)
    is_highlight = largest_channel > CLIPPING_ONSET
    highlights = rgb[:, is_highlight]

    # Recovery fades in, so that a highlight gets no hard edge.
    strength = _ramp(largest_channel[is_highlight], CLIPPING_ONSET, CLIPPED_LEVEL)
    limited = highlights.minimum(brightest_white)
    rgb[:, is_highlight] = highlights.lerp(limited, strength)

    weakest_channel = (highlights / brightest_white).amin(dim=0)
    nearness_to_white = _ramp(weakest_channel, _WHITENESS_ONSET, _FULL_WHITENESS_LEVEL)
    highlight_blend = torch.zeros_like(largest_channel)
    highlight_blend[is_highlight] = strength * nearness_to_white
    return highlight_blend


def is_clipped(pixels: Tensor) -> Tensor:
    """Tell for each pixel of a tensor (channel, ...) whether any of its channels is clipped."""
    # A value well above 1 does not count, since it shows that 1 is not the top of the range.
    distance_from_top = (pixels - 1).abs().amin(dim=0)
    return distance_from_top <= 1 - CLIPPED_LEVEL


def can_clip(rgb: Tensor) -> bool:
    """Tell whether 1 may be the top of an image's range. An image of floats can go beyond 1."""
    highest_clipped_value = 2 - CLIPPED_LEVEL  # As far above 1 as `CLIPPED_LEVEL` is below.
    return rgb.max().item() <= highest_clipped_value


def _ramp(values: Tensor, low: float, high: float) -> Tensor:
    """Map `low` to 0 and `high` to 1 linearly, and limit the result to 0..1."""
    return ((values - low) / (high - low)).clamp(0, 1)

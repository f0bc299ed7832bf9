"""Clipped highlights. White balance would turn them pink, since their channels end together."""

import torch
from torch import Tensor

UNCLIPPED, _CLIPPED = 0.99, 0.998
_WHITE = 0.8, 0.95  # Of the brightest white that the camera records whole.


class Highlights:
    """Mends those of an image whose light has this camera RGB."""

    def __init__(self, white: Tensor) -> None:
        self._white = (white / white.max()).clamp(min=1e-3).view(3, 1)

    def mend(self, rgb: Tensor) -> Tensor | None:
        """In place, bring clipped pixels of (3, y, x) down to white; give their whiteness (y, x).

        A colour that is clipped in one channel and dim in another keeps its hue.
        """
        if rgb.max() <= UNCLIPPED:
            return None
        peaks, white = rgb.amax(0), self._white.to(rgb)
        where = peaks > UNCLIPPED
        pixels, clipped = rgb[:, where], _ramp(peaks[where], UNCLIPPED, _CLIPPED)
        rgb[:, where] = pixels.lerp(pixels.minimum(white), clipped)
        whiteness = torch.zeros_like(peaks)
        whiteness[where] = clipped * _ramp((pixels / white).amin(0), *_WHITE)
        return whiteness


def is_clipped(rgb: Tensor) -> Tensor:
    """For pixels (channel, ...), whether a channel is at the top of its range."""
    return (rgb - 1).abs().amin(0) <= 1 - _CLIPPED


def can_clip(rgb: Tensor) -> bool:
    """Whether 1 is the top of an image's range. Floats may go beyond."""
    return rgb.max().item() <= 2 - _CLIPPED


def _ramp(values: Tensor, low: float, high: float) -> Tensor:
    return ((values - low) / (high - low)).clamp(0, 1)

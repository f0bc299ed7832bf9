"""The classic estimators of the illuminant, which need no training.

Van de Weijer and Gevers (2005) showed that grey-world, white-patch, shades-of-grey and grey-edge
are one family: the illuminant is each channel's Minkowski norm of the image, or of its derivative.
The file also has the oracle, which is given the true illuminant.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.colour import unit

# The Gaussian filter's standard deviation and radius, in pixels.
_SIGMA = 2.0
_RADIUS = 6


class GreyEdge(nn.Module):
    """Estimates the illuminant as each channel's Minkowski norm of a derivative of the image.

    Parameters
    ----------
    order
        The order of the Gaussian derivative: 1 or 2. Order 0 is the smoothed image, and None is
        the image as it is.
    power
        The power of the Minkowski norm: 1 for the sum, up to infinity for the maximum.
    """

    filters: Tensor

    def __init__(self, order: int | None, power: float) -> None:
        super().__init__()
        self.order = order
        self.power = power
        self.register_buffer("filters", _gaussian_filters().float(), persistent=False)

    def forward(self, rgb: Tensor, ms: Tensor | None = None) -> Tensor:
        """Estimate the illuminant's RGB (batch, 3), of length 1, from images (batch, 3, y, x)."""
        return unit(minkowski_norm(self._derivative_magnitude(rgb), self.power))

    def _derivative_magnitude(self, rgb: Tensor) -> Tensor:
        """Return the magnitude of the derivative of `order`, for each channel and pixel."""
        if self.order is None:
            return rgb.abs()
        smooth, first_derivative, second_derivative = self.filters.to(rgb)
        padded = functional.pad(rgb, (_RADIUS, _RADIUS, _RADIUS, _RADIUS), mode="replicate")

        def convolve(along_x: Tensor, along_y: Tensor) -> Tensor:
            filtered_rows = functional.conv2d(padded, along_x.expand(3, 1, 1, -1), groups=3)
            return functional.conv2d(filtered_rows, along_y[:, None].expand(3, 1, -1, 1), groups=3)

        if self.order == 0:
            return convolve(smooth, smooth).abs()
        # Order 1 is sqrt(Ix^2 + Iy^2), and order 2 is sqrt(Ixx^2 + Iyy^2 + 2 Ixy^2).
        derivative = first_derivative if self.order == 1 else second_derivative
        squares = convolve(derivative, smooth).square() + convolve(smooth, derivative).square()
        if self.order == 2:
            squares = squares + 2 * convolve(first_derivative, first_derivative).square()
        return squares.sqrt()


class TrueIlluminant(nn.Module):
    """Returns a known illuminant. With the true illuminant, it is the bound on every estimator."""

    def forward(self, rgb: Tensor, ms: Tensor | None, illuminant_rgb: Tensor) -> Tensor:
        """Return `illuminant_rgb`, shaped (batch, 3), and ignore the images."""
        return illuminant_rgb


def minkowski_norm(values: Tensor, power: float | Tensor) -> Tensor:
    """Compute (sum of values ** power) ** (1 / power) over the pixels of each channel.

    Parameters
    ----------
    values
        Numbers of 0 or more, shaped (batch, channel, y, x).
    power
        1 or more. Infinity gives the maximum.

    Returns
    -------
    Tensor
        The norms, shaped (batch, channel).
    """
    largest = values.detach().amax((2, 3))
    if isinstance(power, float) and power == torch.inf:
        return largest
    # Relative to the largest value, so that the powers neither overflow nor vanish. The clamp
    # guards against dividing by 0 in a black channel.
    relative = values / largest.clamp(min=1e-30)[:, :, None, None]
    return largest * relative.pow(power).sum((2, 3)) ** (1 / power)


def _gaussian_filters() -> Tensor:
    """Return the Gaussian filter and its first and second derivatives, shaped (3, tap)."""
    x = torch.arange(-_RADIUS, _RADIUS + 1, dtype=torch.float64)
    gaussian = torch.exp(-(x**2) / (2 * _SIGMA**2))
    first_derivative = x * gaussian
    second_derivative = (x**2 / _SIGMA**4 - 1 / _SIGMA**2) * gaussian
    second_derivative -= second_derivative.mean()  # So that a constant image gives 0.
    # Each filter is scaled to give exactly 1 for its test signal: 1, x and x^2 / 2.
    return torch.stack(
        [
            gaussian / gaussian.sum(),
            first_derivative / (first_derivative @ x),
            second_derivative / (second_derivative @ (x**2 / 2)),
        ]
    )

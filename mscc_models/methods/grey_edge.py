"""The grey-edge family (van de Weijer and Gevers, 2005), and the bound on every estimator."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.colour import unit

_REACH, _SIGMA = 6, 2.0


class GreyEdge(nn.Module):
    """The light as each channel's Minkowski norm of the derivative of `order`.

    Order 0 is the smoothed image, and None the image as it is.
    """

    filters: Tensor

    def __init__(self, order: int | None, power: float) -> None:
        super().__init__()
        self.order, self.power = order, power
        self.register_buffer("filters", _filters().float(), persistent=False)

    def forward(self, rgb: Tensor, ms: Tensor | None = None) -> Tensor:
        return unit(minkowski_norm(self._feature(rgb), self.power))

    def _feature(self, rgb: Tensor) -> Tensor:
        if self.order is None:
            return rgb.abs()
        smooth, first, second = self.filters.to(rgb)
        bordered = functional.pad(rgb, (_REACH,) * 4, mode="replicate")

        def filtered(across: Tensor, down: Tensor) -> Tensor:
            rows = functional.conv2d(bordered, across.expand(3, 1, 1, -1), groups=3)
            return functional.conv2d(rows, down[:, None].expand(3, 1, -1, 1), groups=3)

        if self.order == 0:
            return filtered(smooth, smooth).abs()
        derivative = first if self.order == 1 else second
        squares = filtered(derivative, smooth).square() + filtered(smooth, derivative).square()
        mixed = 2 * filtered(first, first).square() if self.order == 2 else 0
        return (squares + mixed).sqrt()


class TrueIlluminant(nn.Module):
    """Gives the light that it is told."""

    def forward(self, rgb: Tensor, ms: Tensor | None, illuminant_rgb: Tensor) -> Tensor:
        return illuminant_rgb


def minkowski_norm(values: Tensor, power: float | Tensor) -> Tensor:
    """The norm of each channel of (batch, channel, y, x), which is not negative."""
    largest = values.detach().amax((2, 3))
    if isinstance(power, float) and power == torch.inf:
        return largest
    # Relative to the largest, so that the powers neither overflow nor vanish.
    relative = values / largest.clamp(min=1e-30)[:, :, None, None]
    return largest * relative.pow(power).sum((2, 3)) ** (1 / power)


def _filters() -> Tensor:
    """The smoother, and the first and second derivative."""
    x = torch.arange(-_REACH, _REACH + 1, dtype=torch.float64)
    bell = torch.exp(-(x**2) / (2 * _SIGMA**2))
    first, second = x * bell, (x**2 / _SIGMA**4 - 1 / _SIGMA**2) * bell
    second -= second.mean()
    return torch.stack([bell / bell.sum(), first / (first @ x), second / (second @ (x**2 / 2))])

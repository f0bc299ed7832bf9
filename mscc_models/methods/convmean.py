"""ConvMean (Gong, 2019), as the paper's authors altered it."""

import torch
from torch import Tensor, nn

from mscc_models.colour import unit
from mscc_models.methods.grey_edge import minkowski_norm
from mscc_models.methods.layers import channels_last, conv

_RELEASED_KEYS = {
    r"^conv1": "first",
    r"^convI": "second",
    r"^conv2": "colour",
    r"^nl1": "first_slope",
    r"^nlI": "second_slope",
    r"^poolN\.norm_type": "power",
}


class ConvMean(nn.Module):
    """Estimates the light from the RGB image or, given `ms_channels`, from the MS image."""

    released_keys = _RELEASED_KEYS

    def __init__(self, ms_channels: int | None) -> None:
        super().__init__()
        self.is_spectral = ms_channels is not None
        self.first = nn.Conv2d(ms_channels or 3, 7, 3, padding=1, padding_mode="replicate")
        self.second, self.colour = conv(7, 14, 3), conv(14, 3)
        self.first_slope, self.second_slope = nn.PReLU(init=1), nn.PReLU(init=1)
        self.pool = nn.MaxPool2d(2, stride=1, padding=1)
        self.power = nn.Parameter(torch.tensor(1.001))
        self.colour.bias = nn.Parameter(torch.ones(3))
        # Positive weights, since a channel that starts below the floor everywhere never learns.
        with torch.no_grad():
            for layer in (self.first, self.second, self.colour):
                layer.weight.abs_().div_(layer.weight.sum((1, 2, 3), keepdim=True))

    def forward(self, rgb: Tensor, ms: Tensor) -> Tensor:
        features = channels_last(255 * (ms if self.is_spectral else rgb))
        features = self.pool(self.first_slope(self.first(features)))
        features = self.pool(self.second_slope(self.second(features)))
        colours = self.pool(self.colour(features).clamp(min=1e-20)).contiguous()
        return unit(minkowski_norm(colours, (self.power - 1).abs() + 1))

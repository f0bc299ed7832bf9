"""ConvMean, an estimator of the illuminant.

It follows Gong (2019), "Convolutional Mean", with the changes of Cogo et al. Three small
convolutions turn the image into local estimates of the illuminant, and a Minkowski norm with a
learned power pools those into one estimate.
"""

import torch
from torch import Tensor, nn

from mscc_models.colour import unit
from mscc_models.methods.grey_edge import minkowski_norm
from mscc_models.methods.layers import channels_last, conv

_INPUT_SCALE = 255  # The released weights take images of 0..255.
_MIN_ESTIMATE = 1e-20  # Keeps the local estimates positive, as the Minkowski norm needs.
# Regular expressions for the keys of the authors' checkpoints, and the names that replace them.
_RELEASED_KEYS = {
    r"^conv1": "first",
    r"^convI": "second",
    r"^conv2": "colour",
    r"^nl1": "first_slope",
    r"^nlI": "second_slope",
    r"^poolN\.norm_type": "power",
}


class ConvMean(nn.Module):
    """Estimates the illuminant from the RGB image or, given `ms_channels`, from the MS image."""

    released_keys = _RELEASED_KEYS

    def __init__(self, ms_channels: int | None) -> None:
        super().__init__()
        self.is_spectral = ms_channels is not None
        self.first = nn.Conv2d(ms_channels or 3, 7, 3, padding=1, padding_mode="replicate")
        self.second = conv(7, 14, 3)
        self.colour = conv(14, 3)
        self.first_slope = nn.PReLU(init=1)
        self.second_slope = nn.PReLU(init=1)
        self.pool = nn.MaxPool2d(2, stride=1, padding=1)
        # Just above 1, since the `abs` in `forward` has no gradient at exactly 1.
        self.power = nn.Parameter(torch.tensor(1.001))
        self.colour.bias = nn.Parameter(torch.ones(3))
        # Each filter starts as a weighted average. With negative weights, a channel could start
        # below `_MIN_ESTIMATE` everywhere, and would then never learn.
        with torch.no_grad():
            for layer in (self.first, self.second, self.colour):
                layer.weight.abs_()
                layer.weight.div_(layer.weight.sum((1, 2, 3), keepdim=True))

    def forward(self, rgb: Tensor, ms: Tensor) -> Tensor:
        """Estimate the illuminant's RGB (batch, 3), of length 1, from images of 0..1."""
        image = ms if self.is_spectral else rgb
        features = channels_last(_INPUT_SCALE * image)
        features = self.pool(self.first_slope(self.first(features)))
        features = self.pool(self.second_slope(self.second(features)))
        local_estimates = self.colour(features).clamp(min=_MIN_ESTIMATE)
        local_estimates = self.pool(local_estimates).contiguous()
        power = (self.power - 1).abs() + 1  # A norm needs a power of at least 1.
        return unit(minkowski_norm(local_estimates, power))

"""FC4, an estimator of the illuminant.

It follows Hu, Wang and Lin (2017), "FC4: Fully Convolutional Color Constancy with
Confidence-weighted Pooling". The network gives each region of the image a local estimate of the
illuminant and a confidence. The result is the sum of the estimates, weighted by their confidence.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.colour import unit
from mscc_models.methods.layers import channels_last, conv

_MIN_SIDE = 224  # An image with a shorter side is resized to a square of this side.


class Fc4(nn.Module):
    """Estimates the illuminant from the RGB image or, given `ms_channels`, from the MS image.

    The backbone, `features`, is SqueezeNet 1.1 up to its seventh Fire module, under torchvision's
    names. The `head` outputs four channels: a local estimate's R, G and B, and its confidence.
    """

    def __init__(self, ms_channels: int | None) -> None:
        super().__init__()
        self.is_spectral = ms_channels is not None
        pool = nn.MaxPool2d(3, stride=2, ceil_mode=True)
        self.features = nn.Sequential(
            nn.Conv2d(ms_channels or 3, 64, 3, stride=2),
            nn.ReLU(),
            pool,
            Fire(64, 16),
            Fire(128, 16),
            pool,
            Fire(128, 32),
            Fire(256, 32),
            pool,
            Fire(256, 48),
            Fire(384, 48),
            Fire(384, 64),
        )
        for layer in self.features.modules():
            if isinstance(layer, nn.Conv2d):
                nn.init.kaiming_uniform_(layer.weight, nonlinearity="relu")
        output_layer = conv(64, 4)
        # A positive bias, so that no output starts at 0 behind its ReLU, where it cannot learn.
        output_layer.bias = nn.Parameter(torch.ones(4))
        self.head = nn.Sequential(
            nn.MaxPool2d(2, stride=1),
            nn.Conv2d(512, 64, 6, padding=3),
            nn.ReLU(),
            nn.Dropout(0.5),
            output_layer,
            nn.ReLU(),
        )

    def forward(self, rgb: Tensor, ms: Tensor) -> Tensor:
        """Estimate the illuminant's RGB (batch, 3), of length 1, from images of 0..1."""
        image = ms if self.is_spectral else rgb
        if min(image.shape[2:]) < _MIN_SIDE:
            image = functional.interpolate(image, _MIN_SIDE, mode="bilinear")
        features = self.features(channels_last(image))
        local_estimates, confidence = self.head(features).split([3, 1], dim=1)
        weighted_estimates = unit(local_estimates) * confidence
        return unit(weighted_estimates.sum((2, 3)))

    def with_backbone(self, squeezenet_state: dict[str, Tensor]) -> dict[str, Tensor]:
        """Combine SqueezeNet's pretrained weights with this network's head.

        Returns
        -------
        dict
            A state dict for this network. It lacks any key of the backbone that
            `squeezenet_state` lacks, so that loading it reports a wrong file.
        """
        # SqueezeNet's first layer takes three channels, so a network for MS images keeps its own.
        kept_prefixes = ("head.", "features.0.") if self.is_spectral else ("head.",)
        current = self.state_dict()
        pretrained = {key: squeezenet_state[key] for key in current if key in squeezenet_state}
        kept = {key: tensor for key, tensor in current.items() if key.startswith(kept_prefixes)}
        return pretrained | kept


class Fire(nn.Module):
    """SqueezeNet's Fire module. It outputs eight times as many channels as it squeezes to."""

    def __init__(self, in_channels: int, squeezed_channels: int) -> None:
        super().__init__()
        self.squeeze = conv(in_channels, squeezed_channels)
        self.expand1x1 = conv(squeezed_channels, 4 * squeezed_channels)
        self.expand3x3 = conv(squeezed_channels, 4 * squeezed_channels, 3)

    def forward(self, features: Tensor) -> Tensor:
        """Squeeze the channels, and concatenate their 1x1 and 3x3 expansions."""
        squeezed = self.squeeze(features).relu()
        return torch.cat([self.expand1x1(squeezed), self.expand3x3(squeezed)], dim=1).relu()

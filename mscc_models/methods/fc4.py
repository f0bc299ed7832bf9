"""FC4 (Hu, Wang and Lin, 2017): local estimates of the light, weighted by their confidence."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.colour import unit
from mscc_models.methods.layers import channels_last, conv

_SMALLEST_SIDE = 224


class Fc4(nn.Module):
    """Estimates the light from the RGB image or, given `ms_channels`, from the MS image.

    `features` is SqueezeNet 1.1 up to its seventh Fire module, under torchvision's names.
    """

    def __init__(self, ms_channels: int | None) -> None:
        super().__init__()
        self.is_spectral = ms_channels is not None
        pool = nn.MaxPool2d(3, stride=2, ceil_mode=True)
        self.features = nn.Sequential(
            *(nn.Conv2d(ms_channels or 3, 64, 3, stride=2), nn.ReLU(), pool),
            *(Fire(64, 16), Fire(128, 16), pool),
            *(Fire(128, 32), Fire(256, 32), pool),
            *(Fire(256, 48), Fire(384, 48), Fire(384, 64)),
        )
        for layer in self.features.modules():
            if isinstance(layer, nn.Conv2d):
                nn.init.kaiming_uniform_(layer.weight, nonlinearity="relu")
        last = conv(64, 4)
        last.bias = nn.Parameter(torch.ones(4))  # So that no output starts dead behind its ReLU.
        self.head = nn.Sequential(
            nn.MaxPool2d(2, stride=1),
            *(nn.Conv2d(512, 64, 6, padding=3), nn.ReLU(), nn.Dropout(0.5)),
            *(last, nn.ReLU()),
        )

    def forward(self, rgb: Tensor, ms: Tensor) -> Tensor:
        image = ms if self.is_spectral else rgb
        if min(image.shape[2:]) < _SMALLEST_SIDE:
            image = functional.interpolate(image, _SMALLEST_SIDE, mode="bilinear")
        colours, confidence = self.head(self.features(channels_last(image))).split([3, 1], dim=1)
        return unit((unit(colours) * confidence).sum((2, 3)))

    def with_backbone(self, given: dict[str, Tensor]) -> dict[str, Tensor]:
        """Its state with SqueezeNet's `features`, but for a first layer that has other inputs."""
        own, kept = self.state_dict(), ("head.", "features.0.") if self.is_spectral else "head."
        state = {key: given[key] for key in own if key in given}
        return state | {key: own[key] for key in own if key.startswith(kept)}


class Fire(nn.Module):
    """SqueezeNet's module, which gives eight times the channels that it squeezes to."""

    def __init__(self, inputs: int, squeezed: int) -> None:
        super().__init__()
        self.squeeze = conv(inputs, squeezed)
        self.expand1x1 = conv(squeezed, 4 * squeezed)
        self.expand3x3 = conv(squeezed, 4 * squeezed, 3)

    def forward(self, features: Tensor) -> Tensor:
        features = self.squeeze(features).relu()
        return torch.cat([self.expand1x1(features), self.expand3x3(features)], dim=1).relu()

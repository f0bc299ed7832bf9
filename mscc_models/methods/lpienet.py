"""LPIENet, a U-Net that turns a camera's RGB image into XYZ.

It follows Conde et al. (2023), "Perceptual Image Enhancement for Smartphone Real-Time
Applications". Cogo et al. add a second encoder for the multispectral (MS) image, whose features are
added to the RGB features at each of the three levels.
"""

import itertools

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.methods.layers import (
    channels_last,
    conv,
    crop_like,
    depthwise_conv,
    pad_to_multiple,
    resize_like,
)

_SIDE_MULTIPLE = 4  # The RGB encoder halves the image twice.
_INITIAL_OUTPUT_SCALE = 0.05
# Regular expressions for the keys of the authors' checkpoints, and the names that replace them.
# They are applied in this order. "bock" is the checkpoints' own spelling.
_RELEASED_KEYS = {
    r"^_(rgb_encoder|spectral_encoder|decoder)s": r"\1",
    r"^_inverse_bock\._conv2": "shortcut",
    r"^_inverse_bock\._conv0": "detail.0",
    r"^_inverse_bock\._dw_conv": "detail.1",
    r"^_inverse_bock\._conv1": "detail.3",
    r"^_attention_tail\._conv0": "gate.0",
    r"^_attention_tail\._conv1": "gate.2",
    r"^_attention_tail\._conv2": "gate.4",
    r"_spatial_attention_conv": "spatial_gate",
    r"_channel_attention_conv0": "channel_gate.0",
    r"_channel_attention_conv1": "channel_gate.2",
    r"_out_conv": "merge",
    r"_conv0": "spatial.0",
    r"_dw_conv": "spatial.1",
    r"_conv1": "spatial.3",
    r"_conv2": "pointwise.0",
    r"_conv3": "pointwise.2",
}


class LpieNet(nn.Module):
    """Predicts the difference between an RGB image and its XYZ, and adds it to the image.

    Parameters
    ----------
    ms_channels
        The number of the MS image's channels, or None for a network without the MS encoder.
    width
        The number of feature channels at the first level. Each deeper level has twice as many.
    """

    released_keys = _RELEASED_KEYS

    def __init__(self, ms_channels: int | None, width: int) -> None:
        super().__init__()
        self.rgb_encoder = _build_encoder(3, width)
        self.spectral_encoder = _build_encoder(ms_channels, width) if ms_channels else None
        # The second stage takes the first stage's output together with a skip connection.
        self.decoder = nn.ModuleList([_stage(4 * width, 2 * width), _stage(4 * width, width)])
        # `shortcut` and `detail` are the two branches of the last inverted residual block.
        self.shortcut = conv(2 * width, 3)
        self.detail = _build_separable_conv(2 * width, 3)
        self.gate = nn.Sequential(conv(3, 3, 7), nn.ReLU(), conv(3, 3, 5), nn.ReLU(), conv(3, 3, 3))
        # Training starts near the network that returns its input.
        with torch.no_grad():
            for parameter in (*self.shortcut.parameters(), *self.detail[-1].parameters()):
                parameter.mul_(_INITIAL_OUTPUT_SCALE)

    def forward(self, rgb: Tensor, ms: Tensor | None = None) -> Tensor:
        """Convert RGB images (batch, 3, y, x) of 0..1 to XYZ, helped by MS images of any size."""
        levels = self._encode(rgb, ms)
        features = levels.pop()
        for stage in self.decoder:
            features = resize_like(stage(features), levels[-1])
            features = torch.cat([features, levels.pop()], dim=1)
        residual = self.shortcut(features).relu() + self.detail(features)
        residual = residual * self.gate(residual).sigmoid()
        return rgb + crop_like(residual, rgb)

    def _encode(self, rgb: Tensor, ms: Tensor | None) -> list[Tensor]:
        """Return each level's sum of RGB and MS features, from the finest level to the coarsest."""
        features = channels_last(pad_to_multiple(rgb, _SIDE_MULTIPLE))
        levels = []
        for level, stage in enumerate(self.rgb_encoder):
            if level > 0:
                features = functional.max_pool2d(features, 2)
            features = stage(features)
            levels.append(features)
        if self.spectral_encoder:
            assert ms is not None
            ms_features = channels_last(ms)
            for level, stage in enumerate(self.spectral_encoder):
                ms_features = stage(ms_features)
                levels[level] = levels[level] + resize_like(ms_features, levels[level])
        return levels


class ResidualBlock(nn.Module):
    """The paper's inverted residual block: a spatial step and then a pointwise step."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.spatial = _build_separable_conv(width, width)
        self.pointwise = nn.Sequential(conv(width, width), nn.ELU(), conv(width, width))

    def forward(self, features: Tensor) -> Tensor:
        """Add the output of each step to that step's input."""
        features = features + self.spatial(features)
        return features + self.pointwise(features)


class AttentionBlock(nn.Module):
    """Spatial and channel attention, both computed from statistics over each pixel's channels."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.spatial_gate = conv(2, width, 3)
        self.channel_gate = nn.Sequential(conv(1, width), nn.ReLU(), conv(width, width))
        self.merge = conv(2 * width, width)

    def forward(self, features: Tensor) -> Tensor:
        """Weight the features by each attention map, merge the two results, and add them on."""
        mean = features.mean(1, keepdim=True)
        maximum = features.amax(1, keepdim=True)
        spatial_logits = self.spatial_gate(channels_last(torch.cat([mean, maximum], dim=1)))
        gated = [
            features * logits.sigmoid() for logits in (spatial_logits, self.channel_gate(mean))
        ]
        return features + self.merge(torch.cat(gated, dim=1))


def _build_separable_conv(in_channels: int, out_channels: int) -> nn.Sequential:
    """Build a pointwise convolution, a depthwise one, an ELU and a second pointwise one."""
    return nn.Sequential(
        conv(in_channels, out_channels),
        depthwise_conv(out_channels),
        nn.ELU(),
        conv(out_channels, out_channels),
    )


def _build_encoder(in_channels: int, width: int) -> nn.ModuleList:
    """Build three stages, which output `width` channels, and twice and four times as many."""
    channel_counts = (in_channels, width, 2 * width, 4 * width)
    return nn.ModuleList(
        _stage(inputs, outputs) for inputs, outputs in itertools.pairwise(channel_counts)
    )


def _stage(in_channels: int, width: int) -> nn.Sequential:
    """Build one level of an encoder or of the decoder, which outputs `width` channels."""
    return nn.Sequential(
        conv(in_channels, width, 3),
        ResidualBlock(width),
        ResidualBlock(width),
        AttentionBlock(width),
    )

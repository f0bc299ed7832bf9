"""LPIENet, after Conde et al. (2023): a U-Net, here with a second encoder for the MS image."""

import itertools

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.methods.layers import channels_last, conv, cropped, depthwise, padded, resized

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
    """`width` is that of the first level. With `ms_channels` of None it has no MS branch."""

    released_keys = _RELEASED_KEYS

    def __init__(self, ms_channels: int | None, width: int) -> None:
        super().__init__()
        widths = (width, 2 * width, 4 * width)

        def encoder(channels: int) -> nn.ModuleList:
            return nn.ModuleList(_stage(*pair) for pair in itertools.pairwise((channels, *widths)))

        self.rgb_encoder = encoder(3)
        self.spectral_encoder = encoder(ms_channels) if ms_channels else None
        self.decoder = nn.ModuleList([_stage(4 * width, 2 * width), _stage(4 * width, width)])
        self.shortcut, self.detail = conv(2 * width, 3), _separable(2 * width, 3)
        self.gate = nn.Sequential(conv(3, 3, 7), nn.ReLU(), conv(3, 3, 5), nn.ReLU(), conv(3, 3, 3))
        # Training starts near the network that changes nothing.
        with torch.no_grad():
            for parameter in (*self.shortcut.parameters(), *self.detail[-1].parameters()):
                parameter.mul_(0.05)

    def forward(self, rgb: Tensor, ms: Tensor | None = None) -> Tensor:
        features, levels = channels_last(padded(rgb, 4)), list[Tensor]()
        for level, stage in enumerate(self.rgb_encoder):
            features = stage(functional.max_pool2d(features, 2) if level else features)
            levels.append(features)
        if self.spectral_encoder:
            assert ms is not None
            spectral = channels_last(ms)
            for level, stage in enumerate(self.spectral_encoder):
                spectral = stage(spectral)
                levels[level] = levels[level] + resized(spectral, levels[level])
        features = levels.pop()
        for stage in self.decoder:
            features = torch.cat([resized(stage(features), levels[-1]), levels.pop()], dim=1)
        change = self.shortcut(features).relu() + self.detail(features)
        return rgb + cropped(change * self.gate(change).sigmoid(), rgb)


class ResidualBlock(nn.Module):
    """A spatial step and a pointwise step, each added to its input."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.spatial = _separable(width, width)
        self.pointwise = nn.Sequential(conv(width, width), nn.ELU(), conv(width, width))

    def forward(self, features: Tensor) -> Tensor:
        features = features + self.spatial(features)
        return features + self.pointwise(features)


class AttentionBlock(nn.Module):
    """Two gates, from each pixel's mean and maximum over its channels."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.spatial_gate = conv(2, width, 3)
        self.channel_gate = nn.Sequential(conv(1, width), nn.ReLU(), conv(width, width))
        self.merge = conv(2 * width, width)

    def forward(self, features: Tensor) -> Tensor:
        mean, most = features.mean(1, keepdim=True), features.amax(1, keepdim=True)
        spatial = self.spatial_gate(channels_last(torch.cat([mean, most], dim=1)))
        gated = [features * gate.sigmoid() for gate in (spatial, self.channel_gate(mean))]
        return features + self.merge(torch.cat(gated, dim=1))


def _separable(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        conv(inputs, outputs), depthwise(outputs), nn.ELU(), conv(outputs, outputs)
    )


def _stage(inputs: int, width: int) -> nn.Sequential:
    return nn.Sequential(
        conv(inputs, width, 3), ResidualBlock(width), ResidualBlock(width), AttentionBlock(width)
    )

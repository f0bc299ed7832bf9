"""cmKAN-light, after Nikonorov et al. (2025): a generator predicts each pixel's colour curve."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.methods.layers import (
    channels_last,
    conv,
    cropped,
    depthwise,
    padded,
    pixel_runs,
    resized,
)
from mscc_models.methods.spline_curve import CURVE_NUMBERS, apply_curve, identity_curve

_WIDTH, _FEATURES, _HEADS, _BASIS = 12, 15, 3, 30
_PIXELS_AT_ONCE = 2**13


class CmKanLight(nn.Module):
    """With `ms_channels` of None it has no MS branch.

    The generator makes each feature unit over all pixels, so what it gives depends on the image's
    size. With `reference_pixels`, every image is scaled as one of that many pixels is, which lets a
    model that was trained on crops work on whole images.
    """

    def __init__(self, ms_channels: int | None, reference_pixels: int | None = None) -> None:
        super().__init__()
        self.encoder = Encoder(ms_channels)
        self.modulator = Modulator(reference_pixels)
        self.head = FeedForward(_FEATURES, CURVE_NUMBERS)
        # Training starts near the curve that changes nothing.
        with torch.no_grad():
            self.head.project.weight *= 0.1
        self.head.project.bias = nn.Parameter(identity_curve())

    def forward(self, rgb: Tensor, ms: Tensor | None = None) -> Tensor:
        image = padded(rgb, 2, least=4)
        hidden = self.head.hidden(self.modulator(self.encoder(channels_last(image), ms)))
        return cropped(self.curve(hidden, image), rgb)

    def curve(self, hidden: Tensor, image: Tensor) -> Tensor:
        """The head's last layer and the curve, run by run: a pixel's 90 numbers are never kept."""
        weight, bias = self.head.project.weight.flatten(1), self.head.project.bias
        assert bias is not None
        length = max(256, _PIXELS_AT_ONCE // hidden.shape[0])
        features = pixel_runs(hidden.permute(0, 2, 3, 1).flatten(1, 2), length, 1)
        colours = pixel_runs(image.flatten(2), length, 2)
        weights = weight.expand(hidden.shape[0], -1, -1)
        parts = [
            apply_curve(torch.baddbmm(bias[:, None], weights, run.mT), colour)
            for run, colour in zip(features, colours, strict=True)
        ]
        return torch.cat(parts, dim=2).reshape(image.shape)


class ChannelNorm(nn.LayerNorm):
    """LayerNorm over each pixel's channels."""

    def forward(self, input: Tensor) -> Tensor:
        return super().forward(input.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)


class FeedForward(nn.Module):
    """Pointwise, depthwise, ReLU, pointwise."""

    def __init__(self, channels: int, outputs: int) -> None:
        super().__init__()
        self.mix, self.spread = conv(channels, channels), depthwise(channels)
        self.project = conv(channels, outputs)

    def hidden(self, features: Tensor) -> Tensor:
        """All but the last layer."""
        return self.spread(self.mix(features)).relu_()

    def forward(self, features: Tensor) -> Tensor:
        return self.project(self.hidden(features))


class SpectralEncoder(nn.Module):
    """From the MS image, a map of features and one code for the whole image."""

    def __init__(self, ms_channels: int) -> None:
        super().__init__()
        self.local = nn.Sequential(conv(ms_channels, 16, 3), nn.ReLU(), conv(16, 16, 3), nn.ReLU())
        self.down = nn.Conv2d(16, 32, 3, stride=2, padding=1)
        self.code = nn.Linear(32, 16)

    def forward(self, ms: Tensor) -> tuple[Tensor, Tensor]:
        features = self.local(channels_last(ms))
        return features, self.code(self.down(features).relu().mean((2, 3)))


class AnchoredAttention(nn.Module):
    """Attention between channels, which passes through a few anchors."""

    def __init__(self) -> None:
        super().__init__()

        def halving(groups: int) -> nn.Conv2d:
            return nn.Conv2d(_WIDTH, _WIDTH, 3, stride=2, groups=groups)

        self.query, self.key = halving(_WIDTH), halving(1)
        self.anchor = nn.Sequential(halving(_WIDTH), conv(_WIDTH, _WIDTH // 2))
        self.value, self.project = conv(_WIDTH, _WIDTH), conv(_WIDTH, _WIDTH)
        self.query_temperature = nn.Parameter(torch.ones(_HEADS, 1, 1))
        self.key_temperature = nn.Parameter(torch.ones(_HEADS, 1, 1))

    def forward(self, features: Tensor, guide: Tensor) -> Tensor:
        bordered = functional.pad(features, (1, 1, 1, 1), mode="reflect")
        query, key, anchor = (
            functional.normalize(layer(bordered).flatten(2).contiguous(), dim=2).unflatten(
                1, (_HEADS, -1)
            )
            for layer in (self.query, self.key, self.anchor)
        )
        to_anchors = (self.query_temperature * (query @ anchor.mT)).softmax(-1)
        from_anchors = (self.key_temperature * (anchor @ key.mT)).softmax(-1)
        # The heads' mixing and the projection are one matrix for each image.
        projection = self.project.weight.view(_WIDTH, _HEADS, -1)
        mixing = torch.einsum("ohc,bhcd->bhdo", projection, to_anchors @ from_anchors).flatten(1, 2)
        values = (self.value(features) * guide).permute(0, 2, 3, 1)
        return (
            (values.flatten(1, 2) @ mixing + self.project.bias)
            .reshape(values.shape)
            .permute(0, 3, 1, 2)
        )


class Encoder(nn.Module):
    """Fifteen features a pixel, from the image and the MS image."""

    def __init__(self, ms_channels: int | None) -> None:
        super().__init__()
        self.lighting = nn.Sequential(conv(4, _WIDTH), conv(_WIDTH, _WIDTH, 5, groups=4))
        self.gain, self.guide = conv(_WIDTH, 3), conv(_WIDTH, _WIDTH)
        self.spectral_encoder = SpectralEncoder(ms_channels) if ms_channels else None
        if ms_channels:
            self.spectral_map, self.spectral_gate = conv(16, _WIDTH), nn.Linear(16, _WIDTH)
        self.attention_norm, self.attention = ChannelNorm(_WIDTH), AnchoredAttention()
        self.refine = nn.Sequential(ChannelNorm(_WIDTH), FeedForward(_WIDTH, _WIDTH))
        self.merge = nn.Sequential(ChannelNorm(_FEATURES), FeedForward(_FEATURES, _FEATURES))

    def forward(self, image: Tensor, ms: Tensor | None) -> Tensor:
        red, green, blue = image.unbind(1)
        with_grey = torch.stack([red, green, blue, (red + green + blue) / 3], dim=3)
        lighting = self.lighting(with_grey.permute(0, 3, 1, 2))
        lit = torch.addcmul(image, image, self.gain(lighting))
        guide, small = functional.avg_pool2d(lighting, 2), _haar(lit)
        if self.spectral_encoder:
            features, code = self.spectral_encoder(ms)
            guide = guide + self.spectral_gate(code)[:, :, None, None]
            small = small + resized(self.spectral_map(features), small)
        small = small + self.attention(self.attention_norm(small), self.guide(guide))
        small = small + self.refine(small)
        return self.merge(torch.cat([lit, resized(small, lit)], dim=1))


def _haar(image: Tensor) -> Tensor:
    signs = image.new_tensor([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    kernel = torch.kron(torch.eye(3).to(image), signs / 2).view(_WIDTH, 3, 2, 2)
    return functional.conv2d(image, kernel, stride=2)


class Modulator(nn.Module):
    """Each pixel's features as a blend of a learned basis."""

    def __init__(self, reference_pixels: int | None) -> None:
        super().__init__()
        self.reference_pixels = reference_pixels
        self.query = nn.Sequential(ChannelNorm(_FEATURES), conv(_FEATURES, _FEATURES))
        self.basis = nn.Parameter(torch.rand(1, _FEATURES, _BASIS))
        self.key, self.value = (
            nn.Conv1d(_FEATURES, _FEATURES, 1),
            nn.Conv1d(_FEATURES, _FEATURES, 1),
        )
        self.norm = ChannelNorm(_FEATURES)

    def forward(self, features: Tensor) -> Tensor:
        image = self.query(features).permute(0, 2, 3, 1)
        query = image.flatten(1, 2)
        squares = image.square().sum(1).mean(1) / image.shape[1]
        lengths = (squares * (self.reference_pixels or query.shape[1])).clamp(min=1e-24).sqrt()
        # Dividing the keys by the queries' lengths spares a pass over the image.
        key = functional.normalize(self.key(self.basis), dim=2) / lengths[:, :, None]
        value = self.value(self.basis)[0].T
        runs = pixel_runs(query, max(256, 2 * _PIXELS_AT_ONCE // query.shape[0]), 1)
        blended = torch.cat([(run @ key).relu_() @ value for run in runs], dim=1)
        return self.norm(blended.reshape(image.shape).permute(0, 3, 1, 2))

"""The encoder of cmKAN's generator (Nikonorov et al., 2025), which gives each pixel 15 features.

1. The illumination estimator computes illumination features, and a gain that relights the image.
2. A Haar wavelet transform halves the relit image's size. Features of the multispectral (MS) image
   are added to the result.
3. The colour transformer, guided by the illumination features, refines that result by attention
   between channels and by a feed-forward network.
4. The result is enlarged again, and merged with the relit image.

Images and features are shaped (batch, channel, y, x).
"""

from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.methods.cmkan.chunks import (
    MIN_SQUARED_LENGTH,
    join_pixels,
    normalise_and_project,
    split_pixels,
    sum_of_squares,
)
from mscc_models.methods.layers import channels_last, conv, depthwise_conv, resize_like

_WIDTH = 12  # The channels inside the encoder: four Haar sub-bands for each of R, G and B.
_HEADS = 3
_MS_FEATURES = 16

FEATURES = 3 + _WIDTH
"""The number of channels that the encoder outputs."""


class Encoder(nn.Module):
    """Computes features from the RGB image and, unless `ms_channels` is None, the MS image."""

    def __init__(self, ms_channels: int | None) -> None:
        super().__init__()
        # The illumination estimator. Its four inputs are R, G, B and their mean.
        self.lighting_mix = conv(4, _WIDTH)
        self.lighting_spread = conv(_WIDTH, _WIDTH, 5, groups=4)
        self.gain = conv(_WIDTH, 3)
        self.guide = conv(_WIDTH, _WIDTH)
        # The MS branch.
        self.spectral_encoder = SpectralEncoder(ms_channels) if ms_channels else None
        if ms_channels:
            self.spectral_map = conv(_MS_FEATURES, _WIDTH)
            self.spectral_gate = nn.Linear(_MS_FEATURES, _WIDTH)
        # The colour transformer.
        self.attention_norm = nn.LayerNorm(_WIDTH)
        self.attention = AnchoredAttention()
        self.refine_norm = nn.LayerNorm(_WIDTH)
        self.refine = FeedForward(_WIDTH, _WIDTH)
        # The merge at the full size.
        self.merge_norm = nn.LayerNorm(FEATURES)
        self.merge = FeedForward(FEATURES, FEATURES)

    def forward(self, image: Tensor, ms: Tensor | None) -> Tensor:
        """Compute features (batch, 15, y, x) from RGB images whose height and width are even."""
        illumination = self._illumination_features(image)
        relit = torch.addcmul(image, image, self.gain(illumination))  # image * (1 + gain)
        guide = functional.avg_pool2d(illumination, 2)
        half_size = _haar_transform(relit)
        if self.spectral_encoder:
            ms_features, ms_summary = self.spectral_encoder(ms)
            guide = guide + self.spectral_gate(ms_summary)[:, :, None, None]
            half_size = half_size + resize_like(self.spectral_map(ms_features), half_size)
        # torch's LayerNorm works on the last axis, so the channels go there and back.
        normalised = self.attention_norm(half_size.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)
        half_size = half_size + self.attention(normalised, self.guide(guide))
        half_size = half_size + self.refine(self.refine_norm, half_size)
        combined = torch.cat([relit, resize_like(half_size, relit)], dim=1)
        return self.merge(self.merge_norm, combined)

    def _illumination_features(self, image: Tensor) -> Tensor:
        """Compute `lighting_spread(lighting_mix([R, G, B, mean]))` in a single convolution."""
        assert self.lighting_mix.bias is not None
        # Rewrite the first layer as a matrix (12, 4) that takes [R, G, B, 1]. The weight of the
        # mean is shared among R, G and B, and the bias becomes the weight of a channel of ones.
        mix = self.lighting_mix.weight.flatten(1)
        rgb_weights = mix[:, :3] + mix[:, 3:] / 3
        affine = torch.cat([rgb_weights, self.lighting_mix.bias[:, None]], dim=1)
        # The second layer has 4 groups (g), each of 3 outputs (o) and 3 inputs (i), and a 5x5
        # kernel (y, x). The index c runs over [R, G, B, 1].
        spread = self.lighting_spread.weight.view(4, 3, 3, 5, 5)
        kernel = torch.einsum("goiyx,gic->gocyx", spread, affine.view(4, 3, 4)).flatten(0, 1)
        # The convolution pads the channel of ones with zeros, so the first layer's bias does not
        # reach beyond the image's border, just as with two separate layers.
        with_ones = functional.pad(image.permute(0, 2, 3, 1), (0, 1), value=1).permute(0, 3, 1, 2)
        return functional.conv2d(with_ones, kernel, self.lighting_spread.bias, padding=2)


class SpectralEncoder(nn.Module):
    """Encodes the MS image, both pixel by pixel and as a whole."""

    def __init__(self, ms_channels: int) -> None:
        super().__init__()
        self.local = nn.Sequential(
            conv(ms_channels, _MS_FEATURES, 3),
            nn.ReLU(),
            conv(_MS_FEATURES, _MS_FEATURES, 3),
            nn.ReLU(),
        )
        self.down = nn.Conv2d(_MS_FEATURES, 2 * _MS_FEATURES, 3, stride=2, padding=1)
        self.code = nn.Linear(2 * _MS_FEATURES, _MS_FEATURES)

    def forward(self, ms: Tensor) -> tuple[Tensor, Tensor]:
        """Return a feature map (batch, 16, y, x), and a summary (batch, 16) of each whole image."""
        features = self.local(channels_last(ms))
        pooled = self.down(features).relu().mean((2, 3))
        return features, self.code(pooled)


class AnchoredAttention(nn.Module):
    """Attention between channels, in which queries reach keys only through a few anchors.

    The channels are divided among three heads. In each head, the result is
    softmax(Q A') softmax(A K') V, with a learned temperature inside each softmax. Each row of the
    queries Q, keys K, anchors A and values V is one channel over all pixels.
    """

    def __init__(self) -> None:
        super().__init__()

        def halving_conv(groups: int) -> nn.Conv2d:
            return nn.Conv2d(_WIDTH, _WIDTH, 3, stride=2, groups=groups)

        self.query = halving_conv(groups=_WIDTH)
        self.key = halving_conv(groups=1)
        self.anchor = nn.Sequential(halving_conv(groups=_WIDTH), conv(_WIDTH, _WIDTH // 2))
        self.value = conv(_WIDTH, _WIDTH)
        self.project = conv(_WIDTH, _WIDTH)
        self.query_temperature = nn.Parameter(torch.ones(_HEADS, 1, 1))
        self.key_temperature = nn.Parameter(torch.ones(_HEADS, 1, 1))

    def forward(self, features: Tensor, guide: Tensor) -> Tensor:
        """Mix the channels of `features`. The values are multiplied by `guide`, of equal shape."""
        padded = functional.pad(features, (1, 1, 1, 1), mode="reflect")
        query = _split_into_heads(self.query(padded))
        key = _split_into_heads(self.key(padded))
        anchor = _split_into_heads(self.anchor(padded))
        to_anchors = (self.query_temperature * (query @ anchor.mT)).softmax(-1)
        from_anchors = (self.key_temperature * (anchor @ key.mT)).softmax(-1)
        # The attention and the output projection are merged into one matrix (input, output) for
        # each image. The indices are batch, head, a head's channels c and d, and output.
        projection = self.project.weight.view(_WIDTH, _HEADS, -1)
        attention_weights = to_anchors @ from_anchors
        mixing = torch.einsum("ohc,bhcd->bhdo", projection, attention_weights).flatten(1, 2)
        values = (self.value(features) * guide).permute(0, 2, 3, 1)  # (batch, y, x, channel)
        mixed = values.flatten(1, 2) @ mixing + self.project.bias
        return mixed.reshape(values.shape).permute(0, 3, 1, 2)


class FeedForward(nn.Module):
    """A pointwise convolution, a depthwise one, a ReLU and a second pointwise one.

    A LayerNorm comes first. The caller passes it in, so that it can be merged with the first layer.
    """

    def __init__(self, in_channels: int, out_channels: int) -> None:
        super().__init__()
        self.mix = conv(in_channels, in_channels)
        self.spread = depthwise_conv(in_channels)
        self.project = conv(in_channels, out_channels)

    def forward(self, norm: nn.LayerNorm, features: Tensor) -> Tensor:
        """Apply `norm` and then all layers to features (batch, channel, y, x)."""
        return self.project(self.hidden(norm, split_pixels(features), reference=features))

    def hidden(self, norm: nn.LayerNorm, chunks: Iterable[Tensor], reference: Tensor) -> Tensor:
        """Apply `norm` and all layers but the last to an image's chunks (batch, channel, pixel).

        Returns
        -------
        Tensor
            Features (batch, channel, y, x) with the height and width of `reference`.
        """
        mixed_chunks = normalise_and_project(norm, self.mix, chunks)
        return self.spread(join_pixels(mixed_chunks, reference)).relu_()


def _split_into_heads(features: Tensor) -> Tensor:
    """Scale each channel to length 1 over all pixels, shaped (batch, head, channel, pixel)."""
    rows = features.flatten(2).contiguous()
    if torch.compiler.is_exporting():  # `sum_of_squares` keeps onnxruntime's rounding small.
        squared_lengths = sum_of_squares([rows.mT], features).clamp(min=MIN_SQUARED_LENGTH)
        rows = rows / squared_lengths.sqrt()[:, :, None]
    else:
        rows = functional.normalize(rows, dim=2)
    return rows.unflatten(1, (_HEADS, -1))


def _haar_transform(image: Tensor) -> Tensor:
    """Turn each of R, G and B into its four Haar wavelet sub-bands, at half the image's size."""
    # Each row is a 2x2 filter: the sum, then the vertical, horizontal and diagonal differences.
    signs = image.new_tensor([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    identity = image.new_ones(3).diag()  # Keeps the three colours apart.
    kernel = torch.kron(identity, signs / 2).view(_WIDTH, 3, 2, 2)
    return functional.conv2d(image, kernel, stride=2)

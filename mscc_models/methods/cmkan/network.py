"""cmKAN's generator, and the model that applies its curves."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.devices import split_for_cache
from mscc_models.methods.cmkan.spline_curve import CURVE_NUMBERS, apply_curve, identity_curve
from mscc_models.methods.layers import (
    channels_last,
    conv,
    cropped,
    depthwise,
    padded,
    resized,
)

_WIDTH, _FEATURES, _HEADS, _BASIS = 12, 15, 3, 30
_PIXELS_AT_ONCE = 2**15
_RELEASED_KEYS = {
    r".*\.encoder\.(down1|spec_proj2)\..*": "",  # The Haar kernel, and a layer never used.
    r"^layers\.0\.generator\.": "",
    r"\.body\.": ".",
    r"estimator\.conv1": "lighting_mix",
    r"estimator\.depth_conv": "lighting_spread",
    r"estimator\.conv2": "gain",
    r"illu_down1\.1": "guide",
    r"spec_encoder\.conv1": "spectral_encoder.local",
    r"spec_encoder\.down\.0": "spectral_encoder.down",
    r"spec_encoder\.fc": "spectral_encoder.code",
    r"spec_proj1": "spectral_map",
    r"spec_gate": "spectral_gate",
    r"trans1\.norm1": "attention_norm",
    r"trans1\.attn": "attention",
    r"trans1\.norm2": "refine_norm",
    r"trans1\.ffn": "refine",
    r"temperature_a": "query_temperature",
    r"temperature_v": "key_temperature",
    r"q_proj": "query",
    r"k_proj": "key",
    r"v_proj": "value",
    r"a_proj": "anchor",
    r"project_out|pointwise2": "project",
    r"pointwise1": "mix",
    r"depthwise": "spread",
    r"conv_out\.0": "merge_norm",
    r"conv_out\.1": "merge",
    r"^conv_reproj": "head",
    r"^basis": "modulator.basis",
    r"^norm1": "modulator.query_norm",
    r"^q\.": "modulator.query.",
    r"^k\.": "modulator.key.",
    r"^v\.": "modulator.value.",
    r"^norm2": "modulator.norm",
}


class CmKanLight(nn.Module):
    """With `ms_channels` of None it has no MS branch.

    The generator makes each feature unit over all pixels, so what it gives depends on the image's
    size. With `reference_pixels`, every image is scaled as one of that many pixels is, which lets a
    model that was trained on crops work on whole images.
    """

    released_keys = _RELEASED_KEYS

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
        runs = zip(_runs(self.hidden(image, ms)), _runs(image), strict=True)
        # Run by run, so that a pixel's 90 numbers are never kept.
        parts = [apply_curve(_pointwise(self.head.project, run), colours) for run, colours in runs]
        return cropped(torch.cat(parts, dim=2).reshape(image.shape), rgb)

    def hidden(self, image: Tensor, ms: Tensor | None) -> Tensor:
        """What the head's last layer turns into each pixel's curve."""
        features = self.encoder(channels_last(image), ms)
        return self.head.hidden(self.modulator.norm, self.modulator(features), features)


def _runs(image: Tensor) -> tuple[Tensor, ...]:
    """An image as runs (batch, channel, pixel), on which steps within a pixel are fastest."""
    return split_for_cache(image.flatten(2), max(256, _PIXELS_AT_ONCE // image.shape[0]), 2)


def _pointwise(layer: nn.Conv2d, run: Tensor) -> Tensor:
    assert layer.bias is not None
    weights = layer.weight.flatten(1).expand(run.shape[0], -1, -1)
    return (weights @ run).add_(layer.bias[:, None])


def _normed(norm: nn.LayerNorm, layer: nn.Conv2d, runs: Iterable[Tensor]) -> Iterator[Tensor]:
    """LayerNorm over each pixel's channels, then a pointwise layer, as (batch, pixel, channel).

    torch's own LayerNorm is several times slower on so few channels.
    """
    assert layer.bias is not None
    weight, channels = layer.weight.flatten(1), len(norm.weight)
    centring = weight.new_ones(channels).diag() - 1 / channels
    scaled, bias = (weight * norm.weight).T, weight @ norm.bias + layer.bias
    for run in runs:
        centred = centring.expand(run.shape[0], -1, -1) @ run
        standard = centred * ((centred * centred).mean(1, keepdim=True) + norm.eps).rsqrt()
        yield torch.baddbmm(bias, standard.mT, scaled.expand(run.shape[0], -1, -1))


def _image(parts: Iterable[Tensor], like: Tensor) -> Tensor:
    """Parts (batch, pixel, channel) as an image of the size of `like`."""
    pixels = torch.cat(list(parts), dim=1)
    return pixels.reshape(like.shape[0], *like.shape[2:], pixels.shape[2]).permute(0, 3, 1, 2)


def _sum_of_squares(runs: list[Tensor], like: Tensor) -> Tensor:
    """Over all pixels of runs (batch, pixel, channel).

    onnxruntime adds float32 values one by one, and so loses a photograph's later pixels to
    rounding. An export therefore adds up each row first.
    """
    if torch.compiler.is_exporting():
        return (runs[0] * runs[0]).unflatten(1, like.shape[2:]).sum(2).sum(1)
    return torch.stack([(run * run).sum(1) for run in runs]).sum(0)


def _unit_rows(image: Tensor) -> Tensor:
    """Each channel as a row (batch, channel, pixel) of length 1."""
    rows = image.flatten(2).contiguous()
    if torch.compiler.is_exporting():
        return rows / _sum_of_squares([rows.mT], image).clamp(min=1e-24).sqrt()[:, :, None]
    return functional.normalize(rows, dim=2)


class FeedForward(nn.Module):
    """After a LayerNorm: pointwise, depthwise, ReLU, pointwise."""

    def __init__(self, channels: int, outputs: int) -> None:
        super().__init__()
        self.mix, self.spread = conv(channels, channels), depthwise(channels)
        self.project = conv(channels, outputs)

    def hidden(self, norm: nn.LayerNorm, runs: Iterable[Tensor], like: Tensor) -> Tensor:
        """All but the last layer."""
        return self.spread(_image(_normed(norm, self.mix, runs), like)).relu_()

    def forward(self, norm: nn.LayerNorm, features: Tensor) -> Tensor:
        return self.project(self.hidden(norm, _runs(features), features))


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
        units = (_unit_rows(layer(bordered)) for layer in (self.query, self.key, self.anchor))
        query, key, anchor = (rows.unflatten(1, (_HEADS, -1)) for rows in units)
        to_anchors = (self.query_temperature * (query @ anchor.mT)).softmax(-1)
        from_anchors = (self.key_temperature * (anchor @ key.mT)).softmax(-1)
        # The heads' mixing and the projection are one matrix for each image.
        projection = self.project.weight.view(_WIDTH, _HEADS, -1)
        mixing = torch.einsum("ohc,bhcd->bhdo", projection, to_anchors @ from_anchors).flatten(1, 2)
        values = (self.value(features) * guide).permute(0, 2, 3, 1)
        mixed = values.flatten(1, 2) @ mixing + self.project.bias
        return mixed.reshape(values.shape).permute(0, 3, 1, 2)


class Encoder(nn.Module):
    """Fifteen features a pixel, from the image and the MS image."""

    def __init__(self, ms_channels: int | None) -> None:
        super().__init__()
        self.lighting_mix = conv(4, _WIDTH)
        self.lighting_spread = conv(_WIDTH, _WIDTH, 5, groups=4)
        self.gain, self.guide = conv(_WIDTH, 3), conv(_WIDTH, _WIDTH)
        self.spectral_encoder = SpectralEncoder(ms_channels) if ms_channels else None
        if ms_channels:
            self.spectral_map, self.spectral_gate = conv(16, _WIDTH), nn.Linear(16, _WIDTH)
        self.attention_norm, self.attention = nn.LayerNorm(_WIDTH), AnchoredAttention()
        self.refine_norm, self.refine = nn.LayerNorm(_WIDTH), FeedForward(_WIDTH, _WIDTH)
        self.merge_norm, self.merge = nn.LayerNorm(_FEATURES), FeedForward(_FEATURES, _FEATURES)

    def forward(self, image: Tensor, ms: Tensor | None) -> Tensor:
        lighting = self._lighting(image)
        lit = torch.addcmul(image, image, self.gain(lighting))
        guide, small = functional.avg_pool2d(lighting, 2), _haar(lit)
        if self.spectral_encoder:
            features, code = self.spectral_encoder(ms)
            guide = guide + self.spectral_gate(code)[:, :, None, None]
            small = small + resized(self.spectral_map(features), small)
        normed = self.attention_norm(small.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)
        small = small + self.attention(normed, self.guide(guide))
        small = small + self.refine(self.refine_norm, small)
        return self.merge(self.merge_norm, torch.cat([lit, resized(small, lit)], dim=1))

    def _lighting(self, image: Tensor) -> Tensor:
        """The 5x5 layer of the pointwise one of [image, its mean], as one dense convolution.

        The first layer's bias enters through a channel of ones, which is padded as it would be.
        """
        assert self.lighting_mix.bias is not None
        mix = self.lighting_mix.weight.flatten(1)
        affine = torch.cat([mix[:, :3] + mix[:, 3:] / 3, self.lighting_mix.bias[:, None]], dim=1)
        spread = self.lighting_spread.weight.view(4, 3, 3, 5, 5)
        kernel = torch.einsum("goiyx,gic->gocyx", spread, affine.view(4, 3, 4)).flatten(0, 1)
        with_ones = functional.pad(image.permute(0, 2, 3, 1), (0, 1), value=1).permute(0, 3, 1, 2)
        return functional.conv2d(with_ones, kernel, self.lighting_spread.bias, padding=2)


def _haar(image: Tensor) -> Tensor:
    signs = image.new_tensor([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    kernel = torch.kron(image.new_ones(3).diag(), signs / 2).view(_WIDTH, 3, 2, 2)
    return functional.conv2d(image, kernel, stride=2)


class Modulator(nn.Module):
    """Each pixel's features as a blend of a learned basis."""

    def __init__(self, reference_pixels: int | None) -> None:
        super().__init__()
        self.reference_pixels = reference_pixels
        self.query_norm, self.query = nn.LayerNorm(_FEATURES), conv(_FEATURES, _FEATURES)
        self.basis = nn.Parameter(torch.rand(1, _FEATURES, _BASIS))
        self.key, self.value = (nn.Conv1d(_FEATURES, _FEATURES, 1) for _ in range(2))
        self.norm = nn.LayerNorm(_FEATURES)

    def forward(self, features: Tensor) -> Iterator[Tensor]:
        """The runs of the result, before `norm`."""
        queries = list(_normed(self.query_norm, self.query, _runs(features)))
        squares = _sum_of_squares(queries, features)
        if self.reference_pixels:
            squares = squares / (features.shape[2] * features.shape[3]) * self.reference_pixels
        # Dividing the keys by the queries' lengths spares a pass over the image.
        lengths = squares.clamp(min=1e-24).sqrt()[:, None]
        key = functional.normalize(self.key(self.basis), dim=2).mT / lengths
        value = self.value(self.basis).expand(features.shape[0], -1, -1)
        return (value @ (key @ run.mT).relu_() for run in queries)

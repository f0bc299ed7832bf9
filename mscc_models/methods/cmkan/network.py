"""cmKAN-light: a generator network predicts a colour curve for each pixel, which maps RGB to XYZ.

It follows Nikonorov et al. (2025), "Color Matching Using Hypernetwork-Based Kolmogorov-Arnold
Networks", with the branch for the multispectral (MS) image that Cogo et al. add. The generator has
three parts: an encoder (`encoder.py`), the colour feature modulator, and a head that outputs the
parameters of each pixel's curve (`spline_curve.py`).

Work within single pixels is done on chunks of pixels, which `chunks.py` explains.
"""

from collections.abc import Iterator

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.methods.cmkan.chunks import (
    MIN_SQUARED_LENGTH,
    apply_pointwise,
    normalise_and_project,
    split_pixels,
    sum_of_squares,
)
from mscc_models.methods.cmkan.encoder import FEATURES, Encoder, FeedForward
from mscc_models.methods.cmkan.spline_curve import PARAMETER_COUNT, apply_curve, identity_curve
from mscc_models.methods.layers import channels_last, conv, crop_like, pad_to_multiple

_BASIS_SIZE = 30
_INITIAL_OUTPUT_SCALE = 0.1
# Regular expressions for the keys of the authors' checkpoints, and the names that replace them.
# They are applied in this order, and a key that becomes empty is dropped.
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
    """Converts an RGB image to XYZ through a colour curve that it predicts for each pixel.

    Parameters
    ----------
    ms_channels
        The number of the MS image's channels, or None for a network without the MS branch.
    reference_pixels
        The modulator scales each feature to length 1 over all pixels, so the output depends on
        the image's size. If this number is given, every image is scaled as if it had so many
        pixels. That lets a network that was trained on crops work on whole images.
    """

    released_keys = _RELEASED_KEYS

    def __init__(self, ms_channels: int | None, reference_pixels: int | None = None) -> None:
        super().__init__()
        self.encoder = Encoder(ms_channels)
        self.modulator = Modulator(reference_pixels)
        self.head = FeedForward(FEATURES, PARAMETER_COUNT)
        # Training starts near the curve that returns its input.
        with torch.no_grad():
            self.head.project.weight *= _INITIAL_OUTPUT_SCALE
        self.head.project.bias = nn.Parameter(identity_curve())

    def forward(self, rgb: Tensor, ms: Tensor | None = None) -> Tensor:
        """Convert RGB images (batch, 3, y, x) of 0..1 to XYZ, helped by MS images of any size."""
        # The encoder halves the image, and its padding by reflection then needs 2 pixels a side.
        image = pad_to_multiple(rgb, 2, min_side=4)
        hidden_chunks = split_pixels(self.hidden(image, ms))
        xyz_chunks = []
        # Chunk by chunk, so that the 90 parameters of each pixel never exist for a whole image.
        for hidden, colours in zip(hidden_chunks, split_pixels(image), strict=True):
            curve_parameters = apply_pointwise(self.head.project, hidden)
            xyz_chunks.append(apply_curve(curve_parameters, colours))
        return crop_like(torch.cat(xyz_chunks, dim=2).reshape(image.shape), rgb)

    def hidden(self, image: Tensor, ms: Tensor | None) -> Tensor:
        """Compute the features (batch, 15, y, x) that the head's last layer turns into curves."""
        features = self.encoder(channels_last(image), ms)
        modulated_chunks = self.modulator(features)
        return self.head.hidden(self.modulator.norm, modulated_chunks, reference=features)


class Modulator(nn.Module):
    """The colour feature modulator, which rewrites a pixel's features as a blend of a basis.

    It is a form of attention. The pixels give the queries, and a learned basis of 30 vectors gives
    the keys and the values. `CmKanLight` explains `reference_pixels`.
    """

    def __init__(self, reference_pixels: int | None) -> None:
        super().__init__()
        self.reference_pixels = reference_pixels
        self.query_norm = nn.LayerNorm(FEATURES)
        self.query = conv(FEATURES, FEATURES)
        self.basis = nn.Parameter(torch.rand(1, FEATURES, _BASIS_SIZE))
        self.key = nn.Conv1d(FEATURES, FEATURES, 1)
        self.value = nn.Conv1d(FEATURES, FEATURES, 1)
        self.norm = nn.LayerNorm(FEATURES)  # The head applies it, together with its first layer.

    def forward(self, features: Tensor) -> Iterator[Tensor]:
        """Modulate features (batch, 15, y, x), and return chunks (batch, 15, pixel) lazily."""
        batch_size, _, height, width = features.shape
        queries = list(normalise_and_project(self.query_norm, self.query, split_pixels(features)))
        squared_lengths = sum_of_squares(queries, features)
        if self.reference_pixels:
            squared_lengths = squared_lengths / (height * width) * self.reference_pixels
        query_lengths = squared_lengths.clamp(min=MIN_SQUARED_LENGTH).sqrt()[:, None]
        # Each channel of the queries should have length 1 over all pixels. Dividing the keys by
        # those lengths has the same effect, and spares a pass over the image.
        keys = functional.normalize(self.key(self.basis), dim=2).mT / query_lengths
        values = self.value(self.basis).expand(batch_size, -1, -1)
        return (values @ (keys @ chunk.mT).relu_() for chunk in queries)

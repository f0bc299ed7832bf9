"""ms-matrix: one root-polynomial colour transform an image, from the MS image's pixels alone.

The network sees those pixels as an unordered set with the exposure divided out, and the transform
is homogeneous in RGB. So alignment cannot matter, and the result scales with the exposure.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from mscc_data.spectra import GRID
from mscc_models.methods.layers import pixel_runs

TERMS = ("R", "G", "B", "sqrt(RG)", "sqrt(GB)", "sqrt(BR)")

_WIDTH, _HEADS, _HIDDEN = 64, 4, 256
_NOISE_FLOOR = 0.02  # Of a bright pixel; below it, logarithms would magnify quantisation.
_PIXELS_AT_ONCE = 2**16


class Estimate(NamedTuple):
    """What ms-matrix makes of a batch of MS images."""

    matrix: Tensor
    """(batch, 3, 6): XYZ = matrix @ the `TERMS` of raw RGB."""
    illuminant_rgb: Tensor
    """(batch, 3): the camera's response to a perfect white."""
    spectrum: Tensor
    """(batch, 31): the light from 400 to 700 nm by 10, with a mean of 1."""
    logits: Tensor
    """(batch, illuminant): how well each of the training lights fits."""


class MsMatrix(nn.Module):
    """Blends what it has learned for each of `illuminants` training lights, and corrects the blend.

    The corrections carry it to lights that it has never seen.
    """

    feature_mean: Tensor
    whitening: Tensor
    spectra: Tensor
    log_whites: Tensor

    def __init__(self, ms_channels: int, illuminants: int = 102) -> None:
        super().__init__()
        self.register_buffer("feature_mean", torch.zeros(ms_channels))
        self.register_buffer("whitening", torch.eye(ms_channels))
        self.register_buffer("spectra", torch.ones(illuminants, len(GRID)))
        self.register_buffer("log_whites", torch.zeros(illuminants, 3))
        self.matrices = nn.Parameter(torch.eye(3, len(TERMS)).repeat(illuminants, 1, 1))
        self.pixel, self.context = (
            nn.Linear(ms_channels, _WIDTH),
            nn.Linear(ms_channels, _WIDTH, False),
        )
        self.refine = nn.Linear(_WIDTH, _WIDTH)
        self.attention = nn.Linear(_WIDTH, _HEADS)
        pooled = _HEADS * (_WIDTH + ms_channels) + ms_channels
        self.summary = nn.Sequential(nn.Linear(pooled, _HIDDEN), nn.LayerNorm(_HIDDEN), nn.SiLU())
        self.reason = nn.Sequential(
            nn.Linear(_HIDDEN, _HIDDEN), nn.SiLU(), nn.Linear(_HIDDEN, _HIDDEN)
        )
        self.recognise = nn.Linear(_HIDDEN, illuminants)
        self.correct = nn.Linear(_HIDDEN, 3 * len(TERMS) + 3 + len(GRID))
        for parameter in self.correct.parameters():
            nn.init.zeros_(parameter)

    def forward(self, rgb: Tensor, ms: Tensor) -> Tensor:
        return apply_matrix(self.estimate(ms).matrix, rgb)

    def estimate(self, ms: Tensor) -> Estimate:
        """The light and the transform for MS images (batch, channel, y, x)."""
        state = self.summary(self._pool(ms))
        state = state + self.reason(state)
        logits = self.recognise(state)
        shares = logits.softmax(1)
        matrix, white, spectrum = (0.03 * self.correct(state)).split(
            [3 * len(TERMS), 3, len(GRID)], 1
        )
        white = (shares @ self.log_whites + white).exp()
        balanced = (shares @ self.matrices.flatten(1) + matrix).unflatten(1, (3, len(TERMS)))
        spectrum = shares @ self.spectra * (3 * spectrum).exp()
        # White balance scales each term, so it folds into the matrix.
        from_raw = balanced / root_terms(white[:, :, None]).mT
        return Estimate(from_raw, white, spectrum / spectrum.mean(1, keepdim=True), logits)

    def _pool(self, ms: Tensor) -> Tensor:
        logs, brightness = log_pixels(ms)
        pixels = (logs.mT - self.feature_mean) @ self.whitening
        brightest = (
            brightness.square() / brightness.square().sum(2, keepdim=True).clamp(min=1e-12)
        ) @ pixels
        features = (self.pixel(pixels) + self.context(brightest)).relu_()
        features = self.refine(features).relu_()
        # Weighted by brightness, so that a black border or a mask counts for nothing.
        attention = (self.attention(features).mT + (brightness + 1e-6).log()).softmax(2)
        pooled = (attention @ features, attention @ pixels, brightest)
        return torch.cat([part.flatten(1) for part in pooled], dim=1)


def log_pixels(ms: Tensor) -> tuple[Tensor, Tensor]:
    """Logarithms (batch, channel, pixel) and brightness (batch, 1, pixel), without the exposure."""
    pixels = ms.flatten(2).clamp(min=0)
    brightness = pixels.mean(1, keepdim=True)
    bright = brightness.square().sum(2, keepdim=True) / brightness.sum(2, keepdim=True).clamp(
        min=1e-20
    )
    bright = bright.clamp(min=1e-20)
    return (pixels / bright + _NOISE_FLOOR).log(), brightness / bright


def root_terms(rgb: Tensor) -> Tensor:
    """The `TERMS` of colours (batch, 3, pixel) (Finlayson, Mackiewicz and Hurlbert, 2015)."""
    # The floor is below any code; it keeps the root's gradient finite.
    roots = rgb.clamp(min=1e-20).sqrt()
    return torch.cat([rgb, roots * roots.roll(-1, 1)], dim=1)


def apply_matrix(matrix: Tensor, rgb: Tensor) -> Tensor:
    """XYZ (batch, 3, y, x) of raw images, by matrices (batch, 3, 6)."""
    runs = pixel_runs(rgb.flatten(2), _PIXELS_AT_ONCE, 2)
    return torch.cat([matrix @ root_terms(run) for run in runs], dim=2).reshape(rgb.shape)

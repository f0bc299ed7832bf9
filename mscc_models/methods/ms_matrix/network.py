"""The network of ms-matrix, and what it says of an image."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from mscc_data.spectra import GRID
from mscc_models.transforms import Correction, MatrixTransform
from mscc_models.transforms.root_polynomial import ROOT_TERMS, root_terms

_WIDTH, _HEADS, _HIDDEN = 48, 4, 256
_TAIL = 10
_MOST_STEP = 6.0  # Of a logarithm. One sample in a million asks for one that would overflow.
_NOISE_FLOOR = 0.02  # Of a bright pixel; below it, logarithms would magnify quantisation.


class Estimate(NamedTuple):
    """What ms-matrix makes of a batch of MS images."""

    matrix: Tensor
    """(batch, 3, 6): XYZ = matrix @ the `ROOT_TERMS` of raw RGB."""
    illuminant_rgb: Tensor
    """(batch, 3): the camera's response to a perfect white."""
    spectrum: Tensor
    """(batch, 31): the light from 400 to 700 nm by 10, with a mean of 1."""
    logits: Tensor
    """(batch, illuminant): how well each of the training lights fits."""


class MsMatrix(nn.Module):
    """Blends what it has learned for each of `illuminants` training lights, and corrects the blend.

    A light shows in the image's mean log-spectrum, its signature, most plainly in the directions in
    which surfaces vary least. So a training light's share of the blend falls with the distance to
    its signature. What the blend leaves unexplained drives the corrections, which carry the model
    to lights that it has never seen.
    """

    feature_mean: Tensor
    pixel_whitening: Tensor
    signature_whitening: Tensor
    spectra: Tensor
    log_whites: Tensor
    fits: Tensor

    def __init__(self, ms_channels: int, illuminants: int = 102) -> None:
        super().__init__()
        self.register_buffer("feature_mean", torch.zeros(ms_channels))
        self.register_buffer("pixel_whitening", torch.eye(ms_channels))
        self.register_buffer("signature_whitening", torch.eye(ms_channels))
        self.register_buffer("spectra", torch.ones(illuminants, len(GRID)))
        self.register_buffer("log_whites", torch.zeros(illuminants, 3))
        self.signatures = nn.Parameter(torch.zeros(illuminants, ms_channels))
        self.register_buffer("fits", torch.eye(3, len(ROOT_TERMS)).repeat(illuminants, 1, 1))
        self.refinements = nn.Parameter(torch.zeros(illuminants, 3, len(ROOT_TERMS)))
        self.pixel = nn.Linear(ms_channels, _WIDTH, bias=False)
        self.context = nn.Linear(ms_channels, _WIDTH)
        self.refine = nn.Linear(_WIDTH, _WIDTH)
        self.attention = nn.Linear(_WIDTH, _HEADS, bias=False)
        pooled = _HEADS * (_WIDTH + ms_channels) + ms_channels
        self.summary = nn.Sequential(nn.Linear(pooled, _HIDDEN), nn.LayerNorm(_HIDDEN), nn.SiLU())
        self.recognise = nn.Linear(_HIDDEN, ms_channels + 1)
        self.reason = nn.Sequential(
            *(nn.Linear(_HIDDEN + 2 * ms_channels, _HIDDEN), nn.SiLU()),
            *(nn.Linear(_HIDDEN, _HIDDEN), nn.SiLU()),
        )
        self.correct = nn.Linear(_HIDDEN, 3 * len(ROOT_TERMS) + 3 + len(GRID))
        for parameter in (*self.recognise.parameters(), *self.correct.parameters()):
            nn.init.zeros_(parameter)

    @staticmethod
    def arguments_of(state: dict[str, Tensor]) -> dict[str, int]:
        """What a module with these weights was built with."""
        found = (len(tensor) for key, tensor in state.items() if key.endswith("log_whites"))
        return {"illuminants": next(found, 102)}

    def forward(self, rgb: Tensor, ms: Tensor) -> Tensor:
        return MatrixTransform(self.estimate(ms).matrix).apply(rgb)

    def estimate(self, ms: Tensor) -> Estimate:
        """The light and the transform for MS images (batch, channel, y, x)."""
        logs, brightness = log_pixels(ms)
        logs = logs.mT - self.feature_mean
        signature = bright_mean(logs, brightness)
        state = self.summary(self._pool(logs, brightness, signature))
        shift, sharpness = self.recognise(state).split([signature.shape[1], 1], dim=1)
        signature = signature @ self.signature_whitening + shift
        distances = (signature[:, None] - self.signatures).square().sum(2)
        # Student's t, not a Gaussian, so that an unknown light is not forced onto the nearest.
        logits = -_TAIL * (0.3 * sharpness).exp() * (distances / _TAIL).log1p()
        shares = logits.softmax(1)
        explained = shares @ self.signatures
        evidence = [state, (signature - explained).asinh(), explained.asinh()]
        state = self.reason(torch.cat(evidence, 1))
        matrix, white, spectrum = self.correct(state).split(
            [3 * len(ROOT_TERMS), 3, len(GRID)], dim=1
        )
        # The factors set how fast each part learns.
        matrices = (self.fits + 0.1 * self.refinements).flatten(1)
        white = (shares @ self.log_whites + (0.03 * white).clamp(-_MOST_STEP, _MOST_STEP)).exp()
        balanced = (shares @ matrices + 0.01 * matrix).unflatten(1, (3, len(ROOT_TERMS)))
        spectrum = shares @ self.spectra * (0.1 * spectrum).clamp(-_MOST_STEP, _MOST_STEP).exp()
        # White balance scales each term, so it folds into the matrix.
        from_raw = balanced / root_terms(white[:, :, None]).mT
        return Estimate(from_raw, white, spectrum / spectrum.mean(1, keepdim=True), logits)

    def _pool(self, logs: Tensor, brightness: Tensor, signature: Tensor) -> Tensor:
        pixels, whole = logs @ self.pixel_whitening, signature @ self.pixel_whitening
        pixels = pixels - whole[:, None]  # So they show the surfaces, whatever the light.
        features = (self.pixel(pixels) + self.context(whole)[:, None]).relu_()
        features = self.refine(features).relu_()
        # Weighted by brightness, so that a black border or a mask counts for nothing.
        attention = (self.attention(features).mT + (brightness + 1e-6).log()).softmax(2)
        pooled = (attention @ features, attention @ pixels, whole)
        return torch.cat([part.flatten(1) for part in pooled], dim=1)


def explain(module: MsMatrix, rgb: Tensor, ms: Tensor) -> Correction:
    """The light, and the one matrix that corrects the image."""
    matrix, white, spectrum, _ = module.estimate(ms)
    return Correction(MatrixTransform(matrix), white, spectrum)


def bright_mean(features: Tensor, brightness: Tensor) -> Tensor:
    """The mean of features (batch, pixel, channel), with each pixel weighted by its brightness."""
    return ((brightness / brightness.sum(2, keepdim=True).clamp(min=1e-12)) @ features)[:, 0]


def log_pixels(ms: Tensor) -> tuple[Tensor, Tensor]:
    """Logarithms (batch, channel, pixel) and brightness (batch, 1, pixel), without the exposure."""
    pixels = ms.flatten(2).clamp(min=0)
    brightness = pixels.mean(1, keepdim=True)
    bright = bright_mean(brightness.mT, brightness)[:, :, None].clamp(min=1e-20)
    return (pixels / bright + _NOISE_FLOOR).log(), brightness / bright

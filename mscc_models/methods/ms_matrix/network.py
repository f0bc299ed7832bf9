"""The network of ms-matrix, which estimates an illuminant and a colour matrix from an MS image.

An image's *signature* is the mean logarithm of its MS pixels. The illuminant shows in the signature
most plainly along the directions in which surfaces vary least, so signatures are compared on axes
that magnify those directions. The network keeps a signature, a spectrum, a white point and a matrix
for each training illuminant. For an image, it does four things:

1. It summarises the scene's surfaces by attention over the pixels.
2. It moves the image's signature to allow for those surfaces.
3. It blends the training illuminants, each with a share that falls with the distance between the
   illuminant's signature and the image's.
4. It corrects the blend from what the blend leaves unexplained. This carries the model to
   illuminants that it has never seen.

The names of layers and buffers are keys of saved weights, and the optimiser's saved state depends
on the order in which the parameters are created. Change neither.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from mscc_data.spectra import GRID
from mscc_models.transforms import Correction, MatrixTransform
from mscc_models.transforms.root_polynomial import ROOT_TERMS, root_terms

_DEFAULT_ILLUMINANTS = 102  # As many as the paper has.
_PIXEL_FEATURES = 48
_ATTENTION_HEADS = 4
_STATE_SIZE = 256
_MATRIX_SHAPE = (3, len(ROOT_TERMS))
_CORRECTION_SIZES = [3 * len(ROOT_TERMS), 3, len(GRID)]  # The matrix, the white and the spectrum.

_DEGREES_OF_FREEDOM = 10  # Of Student's t distribution.
# A share of a bright pixel's value. Below it, a logarithm would magnify quantisation.
_NOISE_FLOOR = 0.02

# These factors set how fast each part learns.
_SHARPNESS_SCALE = 0.3
_REFINEMENT_SCALE = 0.1
_MATRIX_CORRECTION_SCALE = 0.01
_WHITE_CORRECTION_SCALE = 0.03
_SPECTRUM_CORRECTION_SCALE = 0.1
# Without this limit, about one sample in a million asks for a correction that would overflow.
_MAX_LOG_CORRECTION = 6.0


class Estimate(NamedTuple):
    """What ms-matrix estimates from a batch of MS images."""

    matrix: Tensor
    """Shaped (batch, 3, 6). XYZ is this matrix times the `ROOT_TERMS` of raw RGB."""
    illuminant_rgb: Tensor
    """The camera's response to a perfect white, shaped (batch, 3)."""
    spectrum: Tensor
    """The illuminant from 400 to 700 nm in steps of 10, with a mean of 1, shaped (batch, 31)."""
    logits: Tensor
    """How well each training illuminant fits the image, shaped (batch, illuminant)."""


class MsMatrix(nn.Module):
    """Converts raw RGB images to XYZ, with one matrix for each image.

    The buffers and `signatures` are computed from the training data before training starts.

    Parameters
    ----------
    ms_channels
        The number of the MS sensor's channels.
    illuminants
        The number of training illuminants.
    """

    feature_mean: Tensor
    """The mean (channel,) of the training pixels' logarithms."""
    pixel_whitening: Tensor
    """The matrix (channel, channel) that whitens the pixels' logarithms."""
    signature_whitening: Tensor
    """The matrix (channel, channel) that whitens how signatures vary under one illuminant."""
    spectra: Tensor
    """Each training illuminant's spectrum (illuminant, 31), with a mean of 1."""
    log_whites: Tensor
    """The logarithm of each training illuminant's camera RGB, shaped (illuminant, 3)."""
    fits: Tensor
    """Each training illuminant's least-squares matrix (illuminant, 3, 6), for balanced RGB."""

    def __init__(self, ms_channels: int, illuminants: int = _DEFAULT_ILLUMINANTS) -> None:
        super().__init__()
        self.register_buffer("feature_mean", torch.zeros(ms_channels))
        self.register_buffer("pixel_whitening", torch.eye(ms_channels))
        self.register_buffer("signature_whitening", torch.eye(ms_channels))
        self.register_buffer("spectra", torch.ones(illuminants, len(GRID)))
        self.register_buffer("log_whites", torch.zeros(illuminants, 3))
        self.register_buffer("fits", torch.eye(*_MATRIX_SHAPE).repeat(illuminants, 1, 1))
        self.signatures = nn.Parameter(torch.zeros(illuminants, ms_channels))
        # What training adds to `fits`.
        self.refinements = nn.Parameter(torch.zeros(illuminants, *_MATRIX_SHAPE))

        # Step 1. Two layers compute each pixel's features, and `context` adds the image's
        # signature to the first of those layers.
        self.pixel = nn.Linear(ms_channels, _PIXEL_FEATURES, bias=False)
        self.context = nn.Linear(ms_channels, _PIXEL_FEATURES)
        self.refine = nn.Linear(_PIXEL_FEATURES, _PIXEL_FEATURES)
        self.attention = nn.Linear(_PIXEL_FEATURES, _ATTENTION_HEADS, bias=False)
        pooled_size = _ATTENTION_HEADS * (_PIXEL_FEATURES + ms_channels) + ms_channels
        self.summary = nn.Sequential(
            nn.Linear(pooled_size, _STATE_SIZE), nn.LayerNorm(_STATE_SIZE), nn.SiLU()
        )
        # Steps 2 and 3. This layer gives the signature's shift, and the sharpness of the blend.
        self.recognise = nn.Linear(_STATE_SIZE, ms_channels + 1)
        # Step 4.
        self.reason = nn.Sequential(
            nn.Linear(_STATE_SIZE + 2 * ms_channels, _STATE_SIZE),
            nn.SiLU(),
            nn.Linear(_STATE_SIZE, _STATE_SIZE),
            nn.SiLU(),
        )
        self.correct = nn.Linear(_STATE_SIZE, sum(_CORRECTION_SIZES))
        # An untrained network neither shifts nor corrects, and so returns the plain blend.
        for parameter in (*self.recognise.parameters(), *self.correct.parameters()):
            nn.init.zeros_(parameter)

    @staticmethod
    def arguments_of(state: dict[str, Tensor]) -> dict[str, int]:
        """Read from a state dict how many illuminants its module was built with."""
        for key, tensor in state.items():
            if key.endswith("log_whites"):
                return {"illuminants": len(tensor)}
        return {"illuminants": _DEFAULT_ILLUMINANTS}

    def forward(self, rgb: Tensor, ms: Tensor) -> Tensor:
        """Convert raw images (batch, 3, y, x) to XYZ, given MS images (batch, channel, y, x)."""
        return MatrixTransform(self.estimate(ms).matrix).apply(rgb)

    def estimate(self, ms: Tensor) -> Estimate:
        """Estimate the illuminant and the matrix of MS images shaped (batch, channel, y, x)."""
        logs, brightness = log_pixels(ms)
        logs = logs - self.feature_mean
        signature = brightness_weighted_mean(logs, brightness)
        state = self.summary(self._pool_pixels(logs, brightness, signature))

        shift, sharpness = self.recognise(state).split([signature.shape[1], 1], dim=1)
        signature = signature @ self.signature_whitening + shift
        logits = self._illuminant_logits(signature, sharpness)
        shares = logits.softmax(1)

        blend_signature = shares @ self.signatures
        residual = signature - blend_signature
        # asinh keeps small values as they are, and compresses large ones.
        state = self.reason(torch.cat([state, residual.asinh(), blend_signature.asinh()], 1))
        matrix, white, spectrum = self._correct_blend(shares, self.correct(state))
        return Estimate(matrix, white, spectrum, logits)

    def _pool_pixels(self, logs: Tensor, brightness: Tensor, signature: Tensor) -> Tensor:
        """Summarise the pixels' logarithms (batch, pixel, channel) as one vector for each image."""
        pixels = logs @ self.pixel_whitening
        mean_pixel = signature @ self.pixel_whitening
        # Relative to their mean, the pixels show the surfaces, whatever the illuminant is.
        pixels = pixels - mean_pixel[:, None]
        features = (self.pixel(pixels) + self.context(mean_pixel)[:, None]).relu_()
        features = self.refine(features).relu_()
        # Attention is proportional to brightness, so a black border or a mask has no weight.
        attention_weights = (self.attention(features).mT + (brightness + 1e-6).log()).softmax(2)
        pooled = (attention_weights @ features, attention_weights @ pixels, mean_pixel)
        return torch.cat([part.flatten(1) for part in pooled], dim=1)

    def _illuminant_logits(self, signature: Tensor, sharpness: Tensor) -> Tensor:
        """Score each training illuminant (batch, illuminant) by how near its signature lies."""
        squared_distances = (signature[:, None] - self.signatures).square().sum(2)
        # The likelihood is like Student's t and not a Gaussian. With its heavy tails, an unknown
        # illuminant is not forced on to the nearest training illuminant.
        exponent = -_DEGREES_OF_FREEDOM * (_SHARPNESS_SCALE * sharpness).exp()
        return exponent * (squared_distances / _DEGREES_OF_FREEDOM).log1p()

    def _correct_blend(self, shares: Tensor, corrections: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the matrix, the white and the spectrum: each blended by `shares` and corrected."""
        matrix_correction, white_correction, spectrum_correction = corrections.split(
            _CORRECTION_SIZES, dim=1
        )
        matrices = (self.fits + _REFINEMENT_SCALE * self.refinements).flatten(1)
        log_white = shares @ self.log_whites + _limit(_WHITE_CORRECTION_SCALE * white_correction)
        white = log_white.exp()
        balanced_matrix = shares @ matrices + _MATRIX_CORRECTION_SCALE * matrix_correction
        spectrum = shares @ self.spectra
        spectrum = spectrum * _limit(_SPECTRUM_CORRECTION_SCALE * spectrum_correction).exp()
        # White balance only scales each term, so it can be made a part of the matrix.
        matrix = balanced_matrix.unflatten(1, _MATRIX_SHAPE) / root_terms(white[:, :, None]).mT
        return matrix, white, spectrum / spectrum.mean(1, keepdim=True)


def explain(module: MsMatrix, rgb: Tensor, ms: Tensor) -> Correction:
    """Return each image's transform and estimated illuminant. Only the MS image is used."""
    estimate = module.estimate(ms)
    return Correction(MatrixTransform(estimate.matrix), estimate.illuminant_rgb, estimate.spectrum)


def brightness_weighted_mean(values: Tensor, brightness: Tensor) -> Tensor:
    """Average values (batch, pixel, channel) over the pixels, by weights (batch, 1, pixel)."""
    shares = brightness / brightness.sum(2, keepdim=True).clamp(min=1e-12)
    return (shares @ values)[:, 0]


def log_pixels(ms: Tensor) -> tuple[Tensor, Tensor]:
    """Divide the exposure out of MS images (batch, channel, y, x), and take logarithms.

    Returns
    -------
    logs : Tensor
        The logarithms, shaped (batch, pixel, channel). Those of a bright pixel are near 0.
    brightness : Tensor
        Each pixel's mean over the channels, shaped (batch, 1, pixel). A bright pixel has about 1.
    """
    pixels = ms.flatten(2).clamp(min=0)
    brightness = pixels.mean(1, keepdim=True)
    # A bright pixel's brightness is the mean brightness, weighted by the brightness itself.
    bright_level = brightness_weighted_mean(brightness.mT, brightness)[:, :, None].clamp(min=1e-20)
    logs = (pixels / bright_level + _NOISE_FLOOR).log()
    return logs.mT, brightness / bright_level


def _limit(log_correction: Tensor) -> Tensor:
    return log_correction.clamp(-_MAX_LOG_CORRECTION, _MAX_LOG_CORRECTION)

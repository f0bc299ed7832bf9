"""The network that estimates an illuminant's spectrum from a set of MS pixels.

The network has two *stages*. Each stage summarises the pixels, and compares the image's
*signature* (its mean log colour, on whitened axes) with a library of known illuminants. The stage
moves the signature to allow for the scene's surfaces, takes the blend of illuminants that the
library returns, and corrects that blend.

A *white* is the sensor's response to a perfect white reflector. Each stage sees the pixels divided
by a guess of the white. The first stage uses the image's mean, as grey world does. The second uses
the first stage's estimate, so what it learns about surfaces holds under any illuminant.

An optional third part estimates how the illuminant varies across the image.

The names of layers and buffers are keys of saved weights, and the optimiser's saved state depends
on the order in which the layers are created. Change neither.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_data.spectra import GRID
from mscc_models.methods.ms_fit.illuminant_library import LOG_FLOOR, IlluminantLibrary, log_colour
from mscc_models.methods.ms_fit.pixels import PixelSet

_PIXEL_FEATURES = 48
_LOCAL_FEATURES = 32
_STATE_SIZE = 128
_ATTENTION_HEADS = 4

# A share of a bright pixel's value. Below it, a logarithm would magnify quantisation.
_NOISE_FLOOR = 0.01
# The first stage takes means of the pixels, weighted by these powers of their brightness.
_BRIGHTNESS_POWERS = (0.5, 2.0, 5.0)
_INITIAL_ATTENTION_POWERS = (0.75, 2)  # The heads start evenly spaced in this range.
_MIN_ATTENTION_POWER = 0.25
_MAX_LOG_PRECISION = 8
_OUTPUT_INITIAL_SCALE = 0.05

# The standard deviations of the Gaussian windows around a point, as shares of the image's side.
_WINDOW_DEVIATIONS = (0.1, 0.22)
_INVERSE_POSITION_VARIANCE = 12  # Positions that are uniform in -0.5..0.5 have the variance 1/12.
# These factors set how fast the two outputs of the local part learn.
_LOCAL_CORRECTION_SCALE = 2
_GATE_SCALE = 4


class Estimate(NamedTuple):
    """The illuminants of a batch, and the intermediate results that the local estimate reuses."""

    spectrum: Tensor
    """The final estimate (batch, 31), with a mean of 1."""
    first_spectrum: Tensor
    """The first stage's estimate (batch, 31), with a mean of 1."""
    state: Tensor
    """The second stage's summary of each image, shaped (batch, state)."""
    features: Tensor
    """The second stage's features of each pixel, shaped (batch, pixel, feature)."""
    colours: Tensor
    """The pixels as the second stage saw them, shaped (batch, pixel, channel)."""
    log_brightness: Tensor
    """Shaped (batch, 1, pixel)."""


class LocalEstimate(NamedTuple):
    """The illuminants at some points of each image."""

    spectra: Tensor
    """Shaped (batch, point, 31), each with a mean of 1."""
    varies_logit: Tensor
    """The logit (batch,) of the probability that the illuminant varies across the image."""


class NormalisedPixels(NamedTuple):
    """Pixels without their exposure. A pixel's brightness is its mean over the channels."""

    values: Tensor
    """The pixels (batch, pixel, channel), scaled so that a bright pixel's brightness is 1."""
    brightness_shares: Tensor
    """Each pixel's share of the image's total brightness, shaped (batch, 1, pixel)."""
    log_brightness: Tensor
    """The logarithm of each scaled pixel's brightness, shaped (batch, 1, pixel)."""
    mean: Tensor
    """The mean (batch, channel) of the scaled pixels, weighted by their brightness."""


class _StageInput(NamedTuple):
    """An image as one stage sees it, relative to that stage's guess of the white."""

    colours: Tensor
    """The whitened logarithms of the pixels divided by the white: (batch, pixel, channel)."""
    mean_colour: Tensor
    """The mean (batch, channel) of `colours`, weighted by brightness."""
    context: Tensor
    """The encoded white, and whether the pixels are synthetic: (batch, channel + 1)."""
    signature: Tensor
    """The image's signature (batch, channel), which does not depend on the white."""


class IlluminantEstimator(nn.Module):
    """Estimates the illuminant of a whole image and, on request, at points of the image."""

    pixel_axes: Tensor
    """The matrix (channel, channel) that whitens `log_ratios`. It is fitted before training."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("pixel_axes", torch.eye(channels))
        self.library = IlluminantLibrary(channels)
        # Two layers compute each pixel's features for the second stage. `context` adds what the
        # whole image has in common to the first of those layers.
        self.pixel = nn.Linear(channels, _PIXEL_FEATURES, bias=False)
        self.context = nn.Linear(channels + 1, _PIXEL_FEATURES)
        self.refine = nn.Linear(_PIXEL_FEATURES, _PIXEL_FEATURES)
        self.attention = _AttentionLogits(_PIXEL_FEATURES, _ATTENTION_HEADS)
        self.first = _Stage((len(_BRIGHTNESS_POWERS) + 1) * channels, channels)
        self.second = _Stage(_ATTENTION_HEADS * (_PIXEL_FEATURES + channels), channels)
        self.local = _LocalHead(channels)

    def forward(self, pixel_set: PixelSet) -> Estimate:
        """Estimate each image's illuminant. The pixels' order and exposure make no difference."""
        pixels = remove_exposure(pixel_set.values)

        first_input = self._stage_input(pixels, pixels.mean + LOG_FLOOR, pixel_set.is_synthetic)
        statistics = self._pool_by_brightness(pixels, first_input.colours)
        first_spectrum, state = self.first(statistics, first_input, 0.0, self.library)

        white = self.library.white(first_spectrum.detach())
        second_input = self._stage_input(pixels, white, pixel_set.is_synthetic)
        colours = second_input.colours
        features = _pixel_layer(self.pixel, colours, self.context(second_input.context))
        features = self.refine(features.flatten(0, 1)).relu_().view_as(features)
        attention_weights = self.attention(features, pixels.log_brightness).softmax(2)
        pooled_features = (attention_weights @ features).flatten(1)
        pooled_colours = (attention_weights @ colours).flatten(1)
        statistics = torch.cat([pooled_features, pooled_colours], 1)
        spectrum, state = self.second(statistics, second_input, state, self.library)
        return Estimate(spectrum, first_spectrum, state, features, colours, pixels.log_brightness)

    def estimate_locally(
        self, estimate: Estimate, positions: Tensor, points: Tensor
    ) -> LocalEstimate:
        """Estimate the illuminant at some points, as a correction of the whole image's illuminant.

        Parameters
        ----------
        estimate
            The result of `forward`.
        positions
            Where the pixels lie, in -0.5..0.5, shaped (pixel, 2) or (batch, pixel, 2).
        points
            Where the illuminant is wanted, shaped (point, 2) or (batch, point, 2).

        Returns
        -------
        LocalEstimate
            The spectra. The corrections are scaled by the probability that the illuminant varies,
            so that an image with one illuminant keeps one.
        """
        coefficients, varies_logit = self.local(estimate, positions, points)
        corrections = coefficients @ self.library.shapes
        # Detached, or the colour loss would close the gate before the corrections were any good.
        gate = varies_logit.detach().sigmoid()[:, None, None]
        gated_corrections = corrections * gate
        log_spectrum = (estimate.spectrum[:, None] + LOG_FLOOR).log()
        return LocalEstimate(_exp_with_unit_mean(log_spectrum + gated_corrections), varies_logit)

    def _stage_input(
        self, pixels: NormalisedPixels, white: Tensor, is_synthetic: Tensor
    ) -> _StageInput:
        """Describe the pixels relative to a guess of the white, shaped (batch, channel)."""
        colours = log_ratios(pixels.values, pixels.mean, white) @ self.pixel_axes
        context = torch.cat([self.library.encode_white(log_colour(white)), is_synthetic], 1)
        signature = self.library.signature(log_colour(pixels.mean + LOG_FLOOR))
        mean_colour = (pixels.brightness_shares @ colours)[:, 0]
        return _StageInput(colours, mean_colour, context, signature)

    def _pool_by_brightness(self, pixels: NormalisedPixels, colours: Tensor) -> Tensor:
        """Summarise each image by three weighted mean colours and by each channel's maximum."""
        # The softmax of power * log(brightness) is brightness**power, scaled to a sum of 1.
        weights = [(power * pixels.log_brightness).softmax(2) for power in _BRIGHTNESS_POWERS]
        mean_colours = (torch.cat(weights, 1) @ colours).flatten(1)
        relative_maxima = pixels.values.amax(1) / (pixels.mean + LOG_FLOOR)
        maximum_colour = (relative_maxima + _NOISE_FLOOR).log() @ self.pixel_axes
        return torch.cat([mean_colours, maximum_colour], 1)


class _Stage(nn.Module):
    """Turns statistics of the pixels into a query of the library, and corrects the answer."""

    def __init__(self, statistics_size: int, channels: int) -> None:
        super().__init__()
        self.summary = nn.Linear(statistics_size + 2 * channels + 1, _STATE_SIZE)
        self.norm = nn.LayerNorm(_STATE_SIZE)
        # `allow` makes the query, which allows for the surfaces. `feedback` reads the answer.
        self.allow = _start_small(nn.Linear(_STATE_SIZE, 2 * channels + 1))
        self.feedback = nn.Linear(2 * channels, _STATE_SIZE)
        self.reason = _ResidualBlock()
        self.correct = _start_small(nn.Linear(_STATE_SIZE, len(GRID)))

    def forward(
        self,
        statistics: Tensor,
        image: _StageInput,
        previous_state: Tensor | float,
        library: IlluminantLibrary,
    ) -> tuple[Tensor, Tensor]:
        """Return the estimated spectrum (batch, 31), and the state (batch, state) to pass on."""
        inputs = torch.cat([statistics, image.mean_colour, image.context], 1)
        state = self.norm(self.summary(inputs) + previous_state)

        channels = image.signature.shape[1]
        shift, log_precision, sharpness = self.allow(state).split([channels, channels, 1], 1)
        signature = image.signature + shift
        precision = log_precision.clamp(max=_MAX_LOG_PRECISION).exp()
        match = library(signature, precision, sharpness)

        # asinh keeps small residuals as they are, and compresses large ones.
        answer = torch.cat([match.residual.asinh(), match.white], 1)
        state = self.reason(state + self.feedback(answer))
        log_spectrum = match.log_spectrum + self.correct(state) @ library.shapes
        return _exp_with_unit_mean(log_spectrum), state


class _LocalHead(nn.Module):
    """Reads how the pixels around a point differ from all pixels of the image."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        pooling_count = len(_WINDOW_DEVIATIONS) + 1
        self.pixel = nn.Linear(_PIXEL_FEATURES, _LOCAL_FEATURES, bias=False)
        self.context = nn.Linear(_STATE_SIZE, _LOCAL_FEATURES)
        self.attention = _AttentionLogits(_LOCAL_FEATURES, 1)
        self.summary = nn.Linear(pooling_count * (_LOCAL_FEATURES + channels), _STATE_SIZE)
        # `whole` reads the state of the whole image. `step` gives the correction and the gate.
        self.whole = nn.Linear(_STATE_SIZE, _STATE_SIZE, bias=False)
        self.reason = _ResidualBlock()
        self.step = _start_small(nn.Linear(_STATE_SIZE, len(GRID) + 1))

    def forward(
        self, estimate: Estimate, positions: Tensor, points: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the corrections' coefficients (batch, point, 31) and the gate's logit (batch,)."""
        features = _pixel_layer(self.pixel, estimate.features, self.context(estimate.state))
        logits = self.attention(features, estimate.log_brightness)
        poolings = _local_pooling_weights(logits, positions, points)

        weights = torch.stack(poolings, 2).flatten(1, 2)  # (batch, point * pooling, pixel)
        pooled = torch.cat([weights @ features, weights @ estimate.colours], 2)
        pooled_by_point = pooled.unflatten(1, (-1, len(poolings))).flatten(2)
        state = self.reason(self.summary(pooled_by_point) + self.whole(estimate.state)[:, None])
        coefficients, gate_logits = self.step(state).split([len(GRID), 1], 2)
        return _LOCAL_CORRECTION_SCALE * coefficients, _GATE_SCALE * gate_logits.mean((1, 2))


def _local_pooling_weights(logits: Tensor, positions: Tensor, points: Tensor) -> list[Tensor]:
    """Weight the pixels so that a weighted sum tells how a point differs from the whole image.

    Parameters
    ----------
    logits
        How much each pixel is to be trusted, shaped (batch, 1, pixel).
    positions, points
        Where the pixels lie (..., pixel, 2), and the points of interest (..., point, 2).

    Returns
    -------
    list[Tensor]
        Weights shaped (batch, point, pixel), which sum to 0 over the pixels: one tensor for each
        Gaussian window around the points, and one for the linear trend across the image.
    """
    global_weights = logits.softmax(2)
    # The squared distances lack the points' own squares, which would not change the softmax.
    squared_distances = positions.square().sum(-1)[..., None, :] - 2 * points @ positions.mT
    poolings = []
    for deviation in _WINDOW_DEVIATIONS:
        window_weights = (logits - squared_distances / (2 * deviation**2)).softmax(2)
        poolings.append(window_weights - global_weights)
    # A window at the image's edge sees only inwards. A linear trend reaches out to the edge.
    centroid = global_weights @ positions
    slope_weights = _INVERSE_POSITION_VARIANCE * global_weights
    poolings.append(slope_weights * ((points - centroid) @ (positions - centroid).mT))
    return poolings


class _AttentionLogits(nn.Module):
    """Scores pixels for attention. Darker pixels score lower, so that black has no weight."""

    def __init__(self, feature_count: int, heads: int) -> None:
        super().__init__()
        self.score = nn.Linear(feature_count, heads, bias=False)
        self.powers = nn.Parameter(torch.linspace(*_INITIAL_ATTENTION_POWERS, heads)[:, None])

    def forward(self, features: Tensor, log_brightness: Tensor) -> Tensor:
        """Return logits (batch, head, pixel) for features (batch, pixel, feature)."""
        scores = self.score(features).mT
        return scores + self.powers.clamp(min=_MIN_ATTENTION_POWER) * log_brightness


class _ResidualBlock(nn.Module):
    """A two-layer perceptron with a skip connection, between two layer normalisations."""

    def __init__(self) -> None:
        super().__init__()
        self.before = nn.LayerNorm(_STATE_SIZE)
        self.after = nn.LayerNorm(_STATE_SIZE)
        self.inner = nn.Linear(_STATE_SIZE, _STATE_SIZE)
        self.outer = nn.Linear(_STATE_SIZE, _STATE_SIZE)

    def forward(self, state: Tensor) -> Tensor:
        hidden = functional.silu(self.inner(self.before(state)))
        return self.after(state + self.outer(hidden))


def remove_exposure(pixels: Tensor) -> NormalisedPixels:
    """Divide each image's pixels (batch, pixel, channel) by the brightness of a bright pixel."""
    brightness = pixels.mean(2)[:, None]
    shares = brightness / brightness.sum(2, keepdim=True).clamp(min=1e-18)
    # A bright pixel's brightness is the mean brightness, weighted by the brightness itself.
    bright_level = (shares * brightness).sum(2, keepdim=True).clamp(min=1e-18)
    values = pixels / bright_level
    log_brightness = (brightness / bright_level + 1e-12).log()
    return NormalisedPixels(values, shares, log_brightness, mean=(shares @ values)[:, 0])


def log_ratios(pixels: Tensor, mean: Tensor, white: Tensor) -> Tensor:
    """Return the logarithms of pixels divided by a white.

    Parameters
    ----------
    pixels
        The pixels, shaped (batch, pixel, channel).
    mean, white
        The pixels' weighted mean, and the white on any scale, each shaped (batch, channel).

    Returns
    -------
    Tensor
        The logarithms, with the shape of `pixels`. Those of a bright pixel are near 0.
    """
    white_at_mean_level = white * (mean / white).mean(1, keepdim=True).clamp(min=1e-9)
    return (pixels / white_at_mean_level[:, None] + _NOISE_FLOOR).log()


def _pixel_layer(layer: nn.Linear, pixels: Tensor, context: Tensor) -> Tensor:
    """Compute relu(layer(pixel) + context) for each pixel, with one `context` for each image."""
    weight = layer.weight.T.expand(pixels.shape[0], -1, -1)
    return torch.baddbmm(context[:, None], pixels, weight).relu_()


def _start_small(layer: nn.Linear) -> nn.Linear:
    """Shrink a layer's initial output, so that an untrained network returns the library's blend."""
    layer.weight.data *= _OUTPUT_INITIAL_SCALE
    nn.init.zeros_(layer.bias)
    return layer


def _exp_with_unit_mean(log_spectra: Tensor) -> Tensor:
    """Turn log spectra (..., 31) into spectra with a mean of 1."""
    return log_spectra.softmax(-1) * len(GRID)

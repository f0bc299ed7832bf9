"""The network that estimates a light's spectrum from a set of MS pixels.

It looks twice. Each look allows for the surfaces, finds the lights of a library that explain the
rest, and corrects their blend. The second sees the pixels divided by the first one's white, so what
it learns of surfaces holds under any light.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_data.spectra import GRID
from mscc_models.methods.ms_fit.library import Library, log_colour
from mscc_models.methods.ms_fit.pixels import Pixels

_WIDTH, _HEADS, _HIDDEN, _LOCAL_WIDTH = 48, 4, 128, 32
_NOISE_FLOOR = 0.01  # Of a bright pixel; below it, logarithms would magnify quantisation.
_POWERS = (0.5, 2.0, 5.0)  # Of the brightness, by which the first look averages.
_WINDOWS = (0.1, 0.22)  # Standard deviations, as shares of the image's side.


class Estimate(NamedTuple):
    """What the network makes of a batch. Spectra are (batch, 31), with a mean of 1."""

    spectrum: Tensor
    first_spectrum: Tensor
    state: Tensor
    features: Tensor
    """(batch, pixel, feature)."""
    colours: Tensor
    """(batch, pixel, channel): as the second look saw them."""
    log_brightness: Tensor


class _View(NamedTuple):
    """Pixels divided by a white."""

    colours: Tensor
    mean_colour: Tensor
    white: Tensor
    signature: Tensor


class LightEstimator(nn.Module):
    """The light of the whole image and, by `at`, of places in it."""

    pixel_axes: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("pixel_axes", torch.eye(channels))
        self.library = Library(channels)
        self.pixel = nn.Linear(channels, _WIDTH, bias=False)
        self.context = nn.Linear(channels + 1, _WIDTH)
        self.refine = nn.Linear(_WIDTH, _WIDTH)
        self.attention = _Attention(_WIDTH, _HEADS)
        self.first = _Look((len(_POWERS) + 1) * channels, channels)
        self.second = _Look(_HEADS * (_WIDTH + channels), channels)
        self.local = _LocalPart(channels)

    def forward(self, pixels: Pixels) -> Estimate:
        values, shares, log_brightness = weighed(pixels.values)
        mean = (shares @ values)[:, 0]
        view = self._view(values, shares, mean, mean + 1e-4, pixels.is_spread)
        means = torch.cat([(power * log_brightness).softmax(2) for power in _POWERS], 1)
        peak = (values.amax(1) / (mean + 1e-4) + _NOISE_FLOOR).log() @ self.pixel_axes
        pooled = torch.cat([(means @ view.colours).flatten(1), peak], 1)
        first, state = self.first(pooled, view, 0.0, self.library)

        view = self._view(
            values, shares, mean, self.library.white(first.detach()), pixels.is_spread
        )
        features = _pixel_layer(self.pixel, view.colours, self.context(view.white))
        features = self.refine(features.flatten(0, 1)).relu_().view_as(features)
        heeded = self.attention(features, log_brightness).softmax(2)
        pooled = torch.cat([(heeded @ part).flatten(1) for part in (features, view.colours)], 1)
        spectrum, state = self.second(pooled, view, state, self.library)
        return Estimate(spectrum, first, state, features, view.colours, log_brightness)

    def at(self, estimate: Estimate, places: Tensor, centres: Tensor) -> tuple[Tensor, Tensor]:
        """The spectra (batch, centre, 31) at `centres`, given the pixels' `places` (..., 2); and
        the logit (batch,) that the light varies at all."""
        steps, logit = self.local(estimate, places, centres)
        # The colours' loss would shut the gate before the steps had learned anything.
        steps = steps @ self.library.shapes * logit.detach().sigmoid()[:, None, None]
        return _with_mean_one((estimate.spectrum[:, None] + 1e-4).log() + steps), logit

    def _view(
        self, values: Tensor, shares: Tensor, mean: Tensor, white: Tensor, is_spread: Tensor
    ) -> _View:
        colours = log_ratios(values, mean, white) @ self.pixel_axes
        described = torch.cat([self.library.described(log_colour(white)), is_spread], 1)
        signature = self.library.signature(log_colour(mean + 1e-4))
        return _View(colours, (shares @ colours)[:, 0], described, signature)


class _Look(nn.Module):
    def __init__(self, pooled: int, channels: int) -> None:
        super().__init__()
        self.summary = nn.Linear(pooled + 2 * channels + 1, _HIDDEN)
        self.norm = nn.LayerNorm(_HIDDEN)
        self.allow = _quiet(nn.Linear(_HIDDEN, 2 * channels + 1))
        self.feedback = nn.Linear(2 * channels, _HIDDEN)
        self.reason = _Reasoning()
        self.correct = _quiet(nn.Linear(_HIDDEN, len(GRID)))

    def forward(
        self, pooled: Tensor, view: _View, state: Tensor | float, library: Library
    ) -> tuple[Tensor, Tensor]:
        state = self.norm(
            self.summary(torch.cat([pooled, view.mean_colour, view.white], 1)) + state
        )
        channels = view.signature.shape[1]
        shift, log_precision, sharpness = self.allow(state).split([channels, channels, 1], 1)
        match = library(view.signature + shift, log_precision.clamp(max=8).exp(), sharpness)
        state = self.reason(state + self.feedback(torch.cat([match.rest.asinh(), match.white], 1)))
        return _with_mean_one(match.log_spectrum + self.correct(state) @ library.shapes), state


class _LocalPart(nn.Module):
    """How the pixels around a place depart from all of them. A gate keeps a single light single."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.pixel = nn.Linear(_WIDTH, _LOCAL_WIDTH, bias=False)
        self.context = nn.Linear(_HIDDEN, _LOCAL_WIDTH)
        self.attention = _Attention(_LOCAL_WIDTH, 1)
        self.summary = nn.Linear((len(_WINDOWS) + 1) * (_LOCAL_WIDTH + channels), _HIDDEN)
        self.whole = nn.Linear(_HIDDEN, _HIDDEN, bias=False)
        self.reason = _Reasoning()
        self.step = _quiet(nn.Linear(_HIDDEN, len(GRID) + 1))

    def forward(self, estimate: Estimate, places: Tensor, centres: Tensor) -> tuple[Tensor, Tensor]:
        features = _pixel_layer(self.pixel, estimate.features, self.context(estimate.state))
        trust = self.attention(features, estimate.log_brightness)
        overall = trust.softmax(2)
        apart = places.square().sum(-1)[..., None, :] - 2 * centres @ places.mT
        weights = [(trust - apart / (2 * width**2)).softmax(2) - overall for width in _WINDOWS]
        # The trend across the whole image, since a window at its edge sees only inwards.
        middle = overall @ places
        weights.append(12 * overall * ((centres - middle) @ (places - middle).mT))
        stacked = torch.stack(weights, 2).flatten(1, 2)
        pooled = torch.cat([stacked @ features, stacked @ estimate.colours], 2)
        state = self.summary(pooled.unflatten(1, (-1, len(weights))).flatten(2))
        state = self.reason(state + self.whole(estimate.state)[:, None])
        step, gate = self.step(state).split([len(GRID), 1], 2)
        return 2 * step, 4 * gate.mean((1, 2))


class _Attention(nn.Module):
    """Logits (batch, head, pixel) that rise with brightness, so that black counts for nothing."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.score = nn.Linear(width, heads, bias=False)
        self.powers = nn.Parameter(torch.linspace(0.75, 2, heads)[:, None])

    def forward(self, features: Tensor, log_brightness: Tensor) -> Tensor:
        return self.score(features).mT + self.powers.clamp(min=0.25) * log_brightness


class _Reasoning(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.before, self.after = nn.LayerNorm(_HIDDEN), nn.LayerNorm(_HIDDEN)
        self.inner, self.outer = nn.Linear(_HIDDEN, _HIDDEN), nn.Linear(_HIDDEN, _HIDDEN)

    def forward(self, state: Tensor) -> Tensor:
        return self.after(state + self.outer(functional.silu(self.inner(self.before(state)))))


def weighed(pixels: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Pixels without their exposure; each one's share and log brightness, (batch, 1, pixel)."""
    brightness = pixels.mean(2)[:, None]
    shares = brightness / brightness.sum(2, keepdim=True).clamp(min=1e-18)
    bright = (shares * brightness).sum(2, keepdim=True).clamp(min=1e-18)
    return pixels / bright, shares, (brightness / bright + 1e-12).log()


def log_ratios(values: Tensor, mean: Tensor, white: Tensor) -> Tensor:
    """The logarithms of pixels over a white, scaled so that a bright one is near 0."""
    scale = white * (mean / white).mean(1, keepdim=True).clamp(min=1e-9)
    return (values / scale[:, None] + _NOISE_FLOOR).log()


def _pixel_layer(layer: nn.Linear, pixels: Tensor, context: Tensor) -> Tensor:
    weight = layer.weight.T.expand(pixels.shape[0], -1, -1)
    return torch.baddbmm(context[:, None], pixels, weight).relu_()


def _quiet(layer: nn.Linear) -> nn.Linear:
    """So that the library alone answers at first."""
    layer.weight.data *= 0.05
    nn.init.zeros_(layer.bias)
    return layer


def _with_mean_one(log_spectra: Tensor) -> Tensor:
    return log_spectra.softmax(-1) * len(GRID)

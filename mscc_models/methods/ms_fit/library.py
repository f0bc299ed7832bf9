"""The lights that the estimator knows by heart, and how well each explains an image."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from mscc_data.spectra import GRID
from mscc_models.methods import layers

SIZE = 1536

_TAIL = 10.0
_DIMMEST = 0.02  # Of a light's mean. Darker bands matter little, and their logarithms run wild.


class Match(NamedTuple):
    """The blend of lights that fits a signature."""

    log_spectrum: Tensor
    white: Tensor
    """Its white, as `Library.described` gives it."""
    rest: Tensor
    """What it leaves unexplained."""


class Library(nn.Module):
    """An image's *signature* is its mean log colour, on axes along which scenes vary alike.

    Surfaces are smooth and lamps are not, so those axes magnify what tells one light from another.
    """

    sensor: Tensor
    centre: Tensor
    white_axes: Tensor
    signature_axes: Tensor
    scene_colour: Tensor
    white_of_signature: Tensor
    signatures: Tensor
    log_spectra: Tensor
    slopes: Tensor
    shapes: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("sensor", bells(torch.linspace(410, 690, channels), 300 / channels))
        for name in ("centre", "scene_colour"):
            self.register_buffer(name, torch.zeros(channels))
        for name in ("white_axes", "signature_axes", "white_of_signature"):
            self.register_buffer(name, torch.eye(channels))
        self.register_buffer("signatures", torch.zeros(SIZE, channels))
        self.register_buffer("log_spectra", torch.zeros(SIZE, len(GRID)))
        self.register_buffer("slopes", torch.zeros(channels, len(GRID)))
        self.register_buffer("shapes", 0.1 * torch.eye(len(GRID)))
        self.log_chances = nn.Parameter(torch.zeros(SIZE))

    def white(self, spectra: Tensor) -> Tensor:
        """The sensor's response to a perfect white, with a mean of 1."""
        white = spectra @ self.sensor.T
        return white / white.mean(1, keepdim=True) + 1e-4

    def described(self, log_white: Tensor) -> Tensor:
        """A white on axes along which lights vary alike."""
        return (log_white - self.centre) @ self.white_axes

    def signature(self, log_mean: Tensor) -> Tensor:
        """Of an image's mean, or of a white plus `scene_colour`."""
        return (log_mean - self.scene_colour - self.centre) @ self.signature_axes

    def forward(self, signature: Tensor, precision: Tensor, sharpness: Tensor) -> Match:
        known, heeded = self.signatures, precision * signature
        distances = (heeded * signature).sum(1, keepdim=True).addmm(precision, known.square().T)
        distances = distances.addmm_(heeded, known.T, alpha=-2).relu_()
        # Student's t, not a Gaussian, so that an unknown light is not forced onto the nearest.
        power = (_TAIL + known.shape[1]) / 2 * (0.3 * sharpness.clamp(max=10)).exp()
        shares = (self.log_chances - power * (distances + _TAIL).log()).softmax(1)
        explained, log_spectrum = shares @ known, shares @ self.log_spectra
        rest = signature - explained
        return Match(log_spectrum + rest @ self.slopes, explained @ self.white_of_signature, rest)

    @torch.no_grad()
    def fit_axes(self, means: Tensor, spectra: Tensor) -> None:
        """From images' means (image, channel) and their true lights."""
        log_means, log_whites = log_colour(means), log_colour(self.white(spectra))
        self.centre.copy_(log_whites.mean(0))
        self.scene_colour.copy_((log_means - log_whites).mean(0))
        self.white_axes.copy_(whitening(log_means, 1e-4))
        self.signature_axes.copy_(whitening(log_means - log_whites, 1e-5))
        self.white_of_signature.copy_(torch.linalg.solve(self.signature_axes, self.white_axes))
        variances, directions = torch.linalg.eigh(_logs(spectra).T.cov())
        self.shapes.copy_(0.15 * (directions * variances.clamp(min=1e-4) ** 0.25).T)

    @torch.no_grad()
    def hold(self, lights: Tensor, chances: Tensor) -> None:
        """Take these `SIZE` lights."""
        self.signatures.copy_(self.signature(log_colour(self.white(lights)) + self.scene_colour))
        self.log_spectra.copy_(_logs(lights))
        self.log_chances.copy_(chances.log())

    @torch.no_grad()
    def fit_slopes(self, means: Tensor, spectra: Tensor) -> None:
        """By least squares: what a signature's step away from the blend says of the spectrum."""
        signatures = self.signature(log_colour(means))
        self.slopes.zero_()
        match = self(signatures, torch.ones_like(signatures), torch.zeros(len(means), 1))
        missing = _logs(spectra) - match.log_spectrum
        normal = match.rest.T @ match.rest + 10 * torch.eye(signatures.shape[1])
        missing -= missing.mean(1, keepdim=True)
        self.slopes.copy_(torch.linalg.solve(normal, match.rest.T @ missing))


def log_colour(signals: Tensor) -> Tensor:
    """Logarithms less their mean over the channels."""
    logs = signals.log()
    return logs - logs.mean(-1, keepdim=True)


def whitening(rows: Tensor, floor: float) -> Tensor:
    """`layers.whitening` about their mean, worked out in float64."""
    return layers.whitening((rows - rows.mean(0)).double(), floor).float()


def bells(peaks: Tensor, deviations: Tensor | float) -> Tensor:
    """Gaussian curves (..., 31) of height 1."""
    offsets = torch.tensor(GRID).to(peaks) - peaks[..., None]
    return (-0.5 * (offsets / torch.as_tensor(deviations)[..., None]) ** 2).clamp(min=-30).exp()


def _logs(spectra: Tensor) -> Tensor:
    return (spectra + _DIMMEST).log()

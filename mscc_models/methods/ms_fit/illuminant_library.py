"""A library of known illuminants, and the blend of them that best explains an image.

A *white* is the MS sensor's response to a perfect white reflector under an illuminant. A *log
colour* is the logarithm of each channel, less the mean of those logarithms, so it does not depend
on the exposure. An image's mean log colour is about its illuminant's white plus its surfaces'.

A *signature* is a log colour on whitened axes, along each of which the surfaces of scenes vary by
the same amount. Reflectances are smooth and many lamps are not, so these axes magnify the fine
structure that tells one illuminant from another. An image is matched with the illuminants whose
signatures lie near its own.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from mscc_data.spectra import GRID
from mscc_models.methods import layers
from mscc_models.simulation.curves import gaussians

LIBRARY_SIZE = 1536
LOG_FLOOR = 1e-4
"""What is added to a white, a mean or a spectrum on a scale of 1, before a logarithm."""

# Added to a spectrum with a mean of 1. Darker bands matter little, and their logarithms are wild.
_SPECTRUM_FLOOR = 0.02

_DEGREES_OF_FREEDOM = 10.0  # Of Student's t distribution.
_SHARPNESS_SCALE = 0.3
_MAX_SHARPNESS = 10

# A direction with less variance than its floor is not magnified any further.
_WHITE_VARIANCE_FLOOR = 1e-4
_SIGNATURE_VARIANCE_FLOOR = 1e-5
_SHAPE_VARIANCE_FLOOR = 1e-4
_SHAPE_SCALE = 0.15
_SLOPE_RIDGE = 10


class Match(NamedTuple):
    """The blend of the library's illuminants that explains each signature of a batch."""

    log_spectrum: Tensor
    """The blend's log spectrum (batch, 31), with a linear correction for the residual."""
    white: Tensor
    """The blend's white (batch, channel), as `IlluminantLibrary.encode_white` would give it."""
    residual: Tensor
    """The part of the signature (batch, channel) that the blend does not explain."""


class IlluminantLibrary(nn.Module):
    """Holds the illuminants, and the axes on which they are compared with an image.

    The buffers are computed once before training, by `fit_axes`, `set_illuminants` and
    `fit_slopes`. Only `log_chances` is learned. The attributes' names are keys of saved weights.
    """

    sensor: Tensor
    """The MS sensor's curves (channel, 31) for which the library was built."""
    centre: Tensor
    """The mean log colour (channel,) of the training illuminants' whites."""
    scene_colour: Tensor
    """The mean log colour (channel,) that a scene's surfaces add to the white."""
    white_axes: Tensor
    """The matrix (channel, channel) that whitens log colours by how whole images vary."""
    signature_axes: Tensor
    """The matrix (channel, channel) that whitens log colours by how surfaces alone vary."""
    white_of_signature: Tensor
    """The matrix (channel, channel) from the signature axes to the white axes."""
    signatures: Tensor
    """Each illuminant's signature, shaped (illuminant, channel)."""
    log_spectra: Tensor
    """Each illuminant's log spectrum, shaped (illuminant, 31)."""
    slopes: Tensor
    """The matrix (channel, 31) from a match's residual to a correction of its log spectrum."""
    shapes: Tensor
    """The basis (31, 31) in which the network corrects log spectra: scaled principal components."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        # Until a real sensor is set, the channels are Gaussians that cover the bands evenly.
        placeholder_sensor = gaussians(torch.linspace(410, 690, channels), 300 / channels)
        self.register_buffer("sensor", placeholder_sensor)
        for name in ("centre", "scene_colour"):
            self.register_buffer(name, torch.zeros(channels))
        for name in ("white_axes", "signature_axes", "white_of_signature"):
            self.register_buffer(name, torch.eye(channels))
        self.register_buffer("signatures", torch.zeros(LIBRARY_SIZE, channels))
        self.register_buffer("log_spectra", torch.zeros(LIBRARY_SIZE, len(GRID)))
        self.register_buffer("slopes", torch.zeros(channels, len(GRID)))
        self.register_buffer("shapes", 0.1 * torch.eye(len(GRID)))
        # The logarithm of each illuminant's prior probability, up to a constant.
        self.log_chances = nn.Parameter(torch.zeros(LIBRARY_SIZE))

    def white(self, spectra: Tensor) -> Tensor:
        """Return the whites (batch, channel) of illuminants (batch, 31), with a mean of about 1."""
        white = spectra @ self.sensor.T
        return white / white.mean(1, keepdim=True) + LOG_FLOOR

    def encode_white(self, log_white: Tensor) -> Tensor:
        """Centre and whiten the log colours (batch, channel) of whites, as input for a network."""
        return (log_white - self.centre) @ self.white_axes

    def signature(self, log_mean: Tensor) -> Tensor:
        """Return the signatures of images, from the log colours (batch, channel) of their means."""
        return (log_mean - self.scene_colour - self.centre) @ self.signature_axes

    def forward(self, signature: Tensor, precision: Tensor, sharpness: Tensor) -> Match:
        """Blend the library's illuminants, each by its probability given an image's signature.

        Parameters
        ----------
        signature
            The images' signatures, shaped (batch, channel).
        precision
            The weight of each axis in the distance between signatures, shaped (batch, channel).
        sharpness
            Shaped (batch, 1). Above 0, the blend favours the nearest illuminants more.

        Returns
        -------
        Match
            The blend for each image.
        """
        # The squared distance sum(p (s - k)^2) to each known signature k is expanded to
        # sum(p s^2) + sum(p k^2) - 2 sum(p s k), so that it takes only two matrix products.
        weighted_signature = precision * signature
        distances = (weighted_signature * signature).sum(1, keepdim=True)
        distances = distances.addmm(precision, self.signatures.square().T)
        distances = distances.addmm_(weighted_signature, self.signatures.T, alpha=-2).relu_()

        # The likelihood is Student's t and not a Gaussian. With its heavy tails, an illuminant that
        # is not in the library is not forced on to the nearest one.
        t_exponent = (_DEGREES_OF_FREEDOM + self.signatures.shape[1]) / 2
        exponent = t_exponent * (_SHARPNESS_SCALE * sharpness.clamp(max=_MAX_SHARPNESS)).exp()
        logits = self.log_chances - exponent * (distances + _DEGREES_OF_FREEDOM).log()
        probabilities = logits.softmax(1)

        blend_signature = probabilities @ self.signatures
        blend_log_spectrum = probabilities @ self.log_spectra
        residual = signature - blend_signature
        return Match(
            log_spectrum=blend_log_spectrum + residual @ self.slopes,
            white=blend_signature @ self.white_of_signature,
            residual=residual,
        )

    @torch.no_grad()
    def fit_axes(self, means: Tensor, spectra: Tensor) -> None:
        """Fit the axes to images' means (image, channel) and true illuminants (image, 31)."""
        log_means = log_colour(means)
        log_whites = log_colour(self.white(spectra))
        log_surfaces = log_means - log_whites
        self.centre.copy_(log_whites.mean(0))
        self.scene_colour.copy_(log_surfaces.mean(0))
        self.white_axes.copy_(whitening_matrix(log_means, _WHITE_VARIANCE_FLOOR))
        self.signature_axes.copy_(whitening_matrix(log_surfaces, _SIGNATURE_VARIANCE_FLOOR))
        self.white_of_signature.copy_(torch.linalg.solve(self.signature_axes, self.white_axes))

        variances, components = torch.linalg.eigh(_log_spectra(spectra).T.cov())
        # Each component is scaled by the square root of its standard deviation.
        component_scales = variances.clamp(min=_SHAPE_VARIANCE_FLOOR) ** 0.25
        self.shapes.copy_(_SHAPE_SCALE * (components * component_scales).T)

    @torch.no_grad()
    def set_illuminants(self, spectra: Tensor, prior_weights: Tensor) -> None:
        """Fill the library with spectra (LIBRARY_SIZE, 31), each with a prior weight."""
        # An illuminant's signature is that of an average scene under the illuminant.
        log_means = log_colour(self.white(spectra)) + self.scene_colour
        self.signatures.copy_(self.signature(log_means))
        self.log_spectra.copy_(_log_spectra(spectra))
        self.log_chances.copy_(prior_weights.log())

    @torch.no_grad()
    def fit_slopes(self, means: Tensor, spectra: Tensor) -> None:
        """Fit `slopes` by ridge regression, to images' means and their true illuminants."""
        signatures = self.signature(log_colour(means))
        self.slopes.zero_()
        match = self(signatures, torch.ones_like(signatures), torch.zeros(len(means), 1))
        errors = _log_spectra(spectra) - match.log_spectrum
        errors -= errors.mean(1, keepdim=True)  # A spectrum's scale does not matter.
        ridge = _SLOPE_RIDGE * torch.eye(signatures.shape[1])
        normal_matrix = match.residual.T @ match.residual + ridge
        self.slopes.copy_(torch.linalg.solve(normal_matrix, match.residual.T @ errors))


def log_colour(signals: Tensor) -> Tensor:
    """Return the logarithms of signals (..., channel), less their mean over the channels."""
    logs = signals.log()
    return logs - logs.mean(-1, keepdim=True)


def whitening_matrix(rows: Tensor, variance_floor: float) -> Tensor:
    """Return the matrix that gives rows a variance of 1 in each direction well above the floor."""
    centred = rows - rows.mean(0)
    return layers.whitening(centred.double(), variance_floor).float()


def _log_spectra(spectra: Tensor) -> Tensor:
    return (spectra + _SPECTRUM_FLOOR).log()

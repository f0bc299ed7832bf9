"""Wiener estimation: recover reflectances from MS pixels, once the illuminant is known.

An MS pixel is m = A r + noise, where r is a reflectance of 31 bands and A is the sensor's curves
times the illuminant. There are fewer channels than bands, so the estimate needs a prior: the
covariance K of reflectances, which says that nearby bands are alike. The best linear estimate is

    r = K A' (A K A' + v I)^-1 m

where ' is the transpose, and v is the variance of the noise relative to the scale of the prior.
The *noise ratio* v is estimated from each image's own pixels.
"""

import torch
from torch import Tensor, nn

from mscc_data.spectra import GRID
from mscc_models.methods.ms_fit.linear_solver import solve
from mscc_models.simulation.capture import response_matrix

# The noise ratio v ranges from that of a clean image to that of a very noisy one.
_MIN_NOISE_RATIO = 2e-5
_INITIAL_NOISE_RATIO = 5e-4
_MAX_NOISE_RATIO = 0.1

# The prior is the sum of three kernels, each with a weight and a correlation length in nm. The two
# exponential kernels allow sharp steps in a reflectance, and the Gaussian one allows smooth bumps.
_EXPONENTIAL_WEIGHT = 0.63
_EXPONENTIAL_LENGTH = 150
_GAUSSIAN_WEIGHT = 0.27
_GAUSSIAN_LENGTH = 40
_LONG_EXPONENTIAL_WEIGHT = 0.1
_LONG_EXPONENTIAL_LENGTH = 400

_CONVERSION_NOISE_RATIO = 1e-4  # Keeps a conversion between two sensors from amplifying noise.


def reflectance_prior() -> Tensor:
    """Return the covariance K of a reflectance's bands, shaped (31, 31), with a diagonal of 1."""
    distances = torch.tensor(abs(GRID[:, None] - GRID)).float()
    exponential = _EXPONENTIAL_WEIGHT * (-distances / _EXPONENTIAL_LENGTH).exp()
    gaussian = _GAUSSIAN_WEIGHT * (-((distances / _GAUSSIAN_LENGTH) ** 2) / 2).exp()
    long_exponential = _LONG_EXPONENTIAL_WEIGHT * (-distances / _LONG_EXPONENTIAL_LENGTH).exp()
    return exponential + gaussian + long_exponential


def channel_conversion(source: Tensor, target: Tensor, prior: Tensor) -> Tensor:
    """Compute the matrix that converts one sensor's pixels to those of a similar sensor.

    A target pixel is the source pixel, plus the response of the curves' difference to the spectrum.
    Only that small term needs the spectrum, for which the Wiener estimate stands in. So two sensors
    with the same curves give exactly the identity.

    Parameters
    ----------
    source, target
        The two sensors' curves at any scale, each shaped (channel, 31).
    prior
        The covariance of spectra, shaped (31, 31).

    Returns
    -------
    Tensor
        The matrix (channel, channel), for pixels as column vectors. It keeps the source's scale.
    """
    difference = target * (source.sum() / target.sum()) - source
    identity = torch.eye(len(source), device=source.device)
    signal_covariance = source @ prior @ source.T
    noise_covariance = _CONVERSION_NOISE_RATIO * signal_covariance.diagonal().mean() * identity
    to_spectrum = solve(signal_covariance + noise_covariance, source @ prior).T
    return identity + difference @ to_spectrum


class WienerEstimator(nn.Module):
    """Recovers reflectances. It learns nothing, and is a module so that `.to` moves its prior."""

    prior: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("prior", reflectance_prior(), persistent=False)

    def forward(self, pixels: Tensor, sensor: Tensor, illuminants: Tensor) -> tuple[Tensor, Tensor]:
        """Estimate the reflectance of each pixel, under the illuminant of the pixel's cell.

        Parameters
        ----------
        pixels
            MS pixels, shaped (batch, cell, pixel, channel). A cell is a rectangle of the image that
            has one illuminant.
        sensor
            The MS sensor's curves, shaped (channel, 31).
        illuminants
            Each cell's illuminant, shaped (batch, cell, 31).

        Returns
        -------
        reflectances : Tensor
            Shaped (batch, cell, pixel, 31). They scale with the exposure, and may be negative.
        noise_ratio : Tensor
            Each image's noise ratio v, shaped (batch,).
        """
        ms_response = response_matrix(sensor, illuminants)  # A
        cross_covariance = ms_response @ self.prior  # A K
        identity = torch.eye(ms_response.shape[2], device=ms_response.device)
        signal_covariance = cross_covariance @ ms_response.mT  # A K A'
        noise_ratio = _estimate_noise_ratio(pixels, signal_covariance, identity)
        pixel_covariance = signal_covariance + noise_ratio[:, None, None, None] * identity
        return pixels @ solve(pixel_covariance, cross_covariance), noise_ratio


def _estimate_noise_ratio(pixels: Tensor, signal_covariance: Tensor, identity: Tensor) -> Tensor:
    """Estimate v by one step of the evidence maximisation of MacKay (1992).

    A Wiener estimate with an initial v splits the pixels into a signal and a residual, and splits
    the channels' degrees of freedom between the two. With energy meaning a sum of squares,

        ratio = (residual energy / noise's freedom) / (signal energy / signal's freedom)

    One step falls far short if the ratio is above the initial value v0. In that case v is
    ratio**2 / v0, and otherwise v is the ratio. Finally v is clamped to a plausible range.

    Returns
    -------
    Tensor
        Each image's noise ratio, shaped (batch,).
    """
    channel_count = identity.shape[0]
    pixel_covariance = signal_covariance + _INITIAL_NOISE_RATIO * identity
    inverse = solve(pixel_covariance, identity.expand_as(signal_covariance))
    coefficients = pixels @ inverse  # (A K A' + v0 I)^-1 m

    trace_of_inverse = (inverse * identity).sum((2, 3)).mean(1)
    noise_degrees_of_freedom = _INITIAL_NOISE_RATIO * trace_of_inverse
    residuals = _INITIAL_NOISE_RATIO * coefficients
    noise_variance = residuals.square().sum((1, 2, 3)) / noise_degrees_of_freedom
    signal_energy = (coefficients @ signal_covariance * coefficients).sum((1, 2, 3))
    signal_variance = signal_energy / (channel_count - noise_degrees_of_freedom)

    ratio = noise_variance / signal_variance.clamp(min=1e-30)
    rise = (ratio / _INITIAL_NOISE_RATIO).clamp(min=1)
    return (ratio * rise).clamp(_MIN_NOISE_RATIO, _MAX_NOISE_RATIO)

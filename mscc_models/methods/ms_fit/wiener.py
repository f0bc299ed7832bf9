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
from mscc_models.simulation.capture import response

_MIN_NOISE_RATIO = 2e-5
_INITIAL_NOISE_RATIO = 5e-4
_MAX_NOISE_RATIO = 0.1

# The prior is the sum of three kernels. Each has a weight, and a correlation length in nm.
_ROUGH_WEIGHT = 0.63
_ROUGH_LENGTH = 150
_SMOOTH_WEIGHT = 0.27
_SMOOTH_LENGTH = 40
_BROAD_WEIGHT = 0.1
_BROAD_LENGTH = 400


def reflectance_prior() -> Tensor:
    """Return the covariance K of a reflectance's bands, shaped (31, 31), with a diagonal of 1."""
    distances = torch.tensor(abs(GRID[:, None] - GRID)).float()
    rough = _ROUGH_WEIGHT * (-distances / _ROUGH_LENGTH).exp()
    smooth = _SMOOTH_WEIGHT * (-((distances / _SMOOTH_LENGTH) ** 2) / 2).exp()
    broad = _BROAD_WEIGHT * (-distances / _BROAD_LENGTH).exp()
    return rough + smooth + broad


class WienerEstimator(nn.Module):
    """Recovers reflectances. It learns nothing, and is a module only to move with the device."""

    prior: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("prior", reflectance_prior(), persistent=False)

    def forward(self, pixels: Tensor, sensor: Tensor, illuminants: Tensor) -> tuple[Tensor, Tensor]:
        """Estimate the reflectance of each pixel, under the illuminant of the pixel's cell.

        Parameters
        ----------
        pixels
            MS pixels, grouped by the cells of the image, shaped (batch, cell, pixel, channel).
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
        ms_response = response(sensor, illuminants)  # A
        cross_covariance = ms_response @ self.prior  # A K
        identity = torch.eye(ms_response.shape[2], device=ms_response.device)
        signal_covariance = cross_covariance @ ms_response.mT  # A K A'
        noise_ratio = _estimate_noise_ratio(pixels, signal_covariance, identity)
        pixel_covariance = signal_covariance + noise_ratio[:, None, None, None] * identity
        return pixels @ solve(pixel_covariance, cross_covariance), noise_ratio


def _estimate_noise_ratio(pixels: Tensor, signal_covariance: Tensor, identity: Tensor) -> Tensor:
    """Estimate v by one step of the evidence maximisation of MacKay (1992).

    A Wiener estimate with an initial v splits the pixels into a signal and a residual, and splits
    the channels' degrees of freedom between the two. The new v is the residual's energy for each of
    its degrees of freedom, divided by the same for the signal.

    Returns
    -------
    Tensor
        Each image's noise ratio, shaped (batch,).
    """
    channel_count = identity.shape[0]
    pixel_covariance = signal_covariance + _INITIAL_NOISE_RATIO * identity
    inverse = solve(pixel_covariance, identity.expand_as(signal_covariance))
    coefficients = pixels @ inverse

    trace_of_inverse = (inverse * identity).sum((2, 3)).mean(1)
    noise_freedom = _INITIAL_NOISE_RATIO * trace_of_inverse
    residuals = _INITIAL_NOISE_RATIO * coefficients
    noise_variance = residuals.square().sum((1, 2, 3)) / noise_freedom
    signal_energy = (coefficients @ signal_covariance * coefficients).sum((1, 2, 3))
    signal_variance = signal_energy / (channel_count - noise_freedom)

    ratio = noise_variance / signal_variance.clamp(min=1e-30)
    # One step falls far short when the ratio rises, so a rise is applied twice.
    rise = (ratio / _INITIAL_NOISE_RATIO).clamp(min=1)
    return (ratio * rise).clamp(_MIN_NOISE_RATIO, _MAX_NOISE_RATIO)

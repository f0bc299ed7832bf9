"""Weighted least squares: fit the matrix that takes a camera's raw RGB to XYZ in one scene.

The scene's reflectances, the illuminant and the camera's curves give each pixel's raw RGB. The same
reflectances give each pixel's true XYZ under D65. The fit finds the 3x6 matrix from the root
polynomial of the RGB (R, G, B, sqrt(RG), sqrt(GB), sqrt(BR)) to the XYZ. Three things refine it:

- The pixels are weighted so that the squared error in XYZ resembles CIEDE2000.
- A few smooth *prior reflectances* of every hue join the scene's with a small weight. They keep the
  matrix reasonable for colours that the scene's MS pixels lack.
- If the real RGB image is noisy, the computed RGB gets such noise too. The fit then prefers a
  matrix that amplifies noise less.
"""

import math

import torch
from torch import Tensor, nn

from mscc_data.imaging.colorimetry import d65, observer
from mscc_data.spectra import GRID
from mscc_models.colour import LAB_WHITE
from mscc_models.methods.ms_fit.linear_solver import solve
from mscc_models.methods.ms_fit.rgb_noise import relative_variance
from mscc_models.simulation.capture import response_matrix
from mscc_models.transforms.root_polynomial import root_terms

_PRIOR_SHARE = 0.001  # The weight of all prior reflectances, as a share of the pixels' weight.
_PRIOR_HUES = 12
# For each hue there are three cosines, with so many half periods across the bands and amplitudes.
_PRIOR_HALF_PERIODS = (1.0, 1.7, 2.5)
_PRIOR_AMPLITUDES = (0.5, 0.9, 0.8)

# Luminances are relative to a bright pixel's.
_DARK_LUMINANCE = 0.05  # Below about this luminance, a pixel's weight stops growing.
_MIN_XYZ_FOR_CHROMA = _DARK_LUMINANCE / 4
_BRIGHT_PIXEL_LUMINANCE = 0.3  # For CIELAB, a bright pixel counts as a middle grey.
_CHROMA_TOLERANCE = 0.02  # The tolerated error grows by this share for each unit of chroma.

_RIDGE = 1e-8  # Relative to the first element of the normal matrix.

# Pixel i of a channel gets the quantile (i * stride) % modulus. The modulus is a prime above the
# number of reflectances, so no quantile is used twice in a channel.
_QUANTILE_STRIDES = (397, 691, 263)
_QUANTILE_MODULUS = 1063

# Each row makes a new term from the root polynomial's: G, and then differences between terms. The
# root polynomial's own terms are so alike that float32 could not solve their normal equations.
_TERM_DIFFERENCES = (
    (0, 1, 0, 0, 0, 0),
    (1, -1, 0, 0, 0, 0),
    (0, -1, 1, 0, 0, 0),
    (-0.5, -0.5, 0, 1, 0, 0),
    (0, -0.5, -0.5, 0, 1, 0),
    (-0.5, 0, -0.5, 0, 0, 1),
)


def truth_response() -> Tensor:
    """Return the matrix (3, 31) from a reflectance to its XYZ under D65, on a store's scale."""
    return response_matrix(torch.tensor(observer(GRID)), torch.tensor(d65(GRID)[0])).float()


class MatrixFitter(nn.Module):
    """Fits colour matrices. It learns nothing, and is a module only to move with the device.

    Parameters
    ----------
    pixel_count
        The number of reflectances that each image is fitted on.
    """

    xyz_response: Tensor
    prior_reflectances: Tensor
    term_differences: Tensor
    roots_to_ab: Tensor
    fixed_noise: Tensor

    def __init__(self, pixel_count: int) -> None:
        super().__init__()
        prior_reflectances = _prior_reflectances()
        constants = {
            "xyz_response": truth_response(),
            "prior_reflectances": prior_reflectances,
            "term_differences": torch.tensor(_TERM_DIFFERENCES),
            "roots_to_ab": _roots_to_ab(),
            "fixed_noise": _fixed_normal_numbers(pixel_count + len(prior_reflectances)),
        }
        for name, values in constants.items():
            self.register_buffer(name, values, persistent=False)

    def forward(
        self,
        reflectances: Tensor,
        pixel_weights: Tensor,
        camera: Tensor,
        illuminants: Tensor,
        rgb_noise: Tensor,
    ) -> Tensor:
        """Fit a matrix for each cell of each image. Every cell's fit uses all of an image's pixels.

        Parameters
        ----------
        reflectances
            The scene's reflectances on any scale, shaped (batch, pixel, 31).
        pixel_weights
            1 for a pixel to use and 0 for a pixel to ignore, shaped (batch, pixel).
        camera
            The camera's curves, shaped (3, 31).
        illuminants
            Each cell's illuminant, shaped (batch, cell, 31).
        rgb_noise
            The noise to allow for, shaped (batch,): the variance of a value at the image's mean
            level, divided by the square of that level.

        Returns
        -------
        Tensor
            The matrices from the root polynomial of raw RGB to XYZ, shaped (batch, cell, 3, 6).
        """
        reflectances, pixel_weights = self._append_prior(reflectances, pixel_weights)
        xyz = reflectances @ self.xyz_response.T  # (batch, pixel, 3)
        fit_weights = self._perceptual_weights(xyz, pixel_weights)

        camera_response = response_matrix(camera, illuminants)  # (batch, cell, 3, 31)
        white = camera_response.sum(-1, keepdim=True).clamp(min=1e-4)
        raw = (camera_response.flatten(1, 2) @ reflectances.mT).unflatten(1, (-1, 3))
        raw = self._add_fixed_noise(raw, pixel_weights, rgb_noise)
        terms = self.term_differences @ root_terms(raw / white)  # (batch, cell, 6, pixel)

        weighted_terms = terms * fit_weights[:, None, None]
        normal_matrix = weighted_terms @ terms.mT
        identity = torch.eye(normal_matrix.shape[-1], device=normal_matrix.device)
        ridge = _RIDGE * normal_matrix[..., :1, :1] * identity
        fitted = solve(normal_matrix + ridge, weighted_terms @ xyz[:, None]).mT
        # White balance only scales each term, so it can be made a part of the matrix.
        return fitted @ self.term_differences / root_terms(white).mT

    def _append_prior(self, reflectances: Tensor, pixel_weights: Tensor) -> tuple[Tensor, Tensor]:
        """Scale reflectances to a bright pixel, and append the prior's reflectances and weights."""
        luminance = (reflectances @ self.xyz_response[1]).clamp(min=0) * pixel_weights
        # A bright pixel's luminance is the mean luminance, weighted by the luminance itself.
        bright_luminance = luminance.square().sum(1) / luminance.sum(1).clamp(min=1e-18)
        scaled = reflectances / bright_luminance.clamp(min=1e-12)[:, None, None]

        prior = self.prior_reflectances.expand(reflectances.shape[0], -1, -1)
        prior_count = prior.shape[1]
        # Adding 1 leaves the prior some weight when no pixel is usable.
        total_weight = pixel_weights.sum(1, keepdim=True) + 1
        prior_weights = (_PRIOR_SHARE / prior_count * total_weight).expand(-1, prior_count)
        return torch.cat([scaled, prior], 1), torch.cat([pixel_weights, prior_weights], 1)

    def _perceptual_weights(self, xyz: Tensor, pixel_weights: Tensor) -> Tensor:
        """Weight pixels (batch, pixel) as CIEDE2000 does: dark and weak colours count more."""
        cube_roots = xyz.clamp(min=_MIN_XYZ_FOR_CHROMA).log().div_(3).exp_()
        chroma = (cube_roots @ self.roots_to_ab).norm(dim=2)
        # Lightness is a cube root of luminance. The square of its slope falls as the power -4/3.
        squared_slope = (xyz[..., 1].clamp(min=0) + _DARK_LUMINANCE) ** (-4 / 3)
        return pixel_weights * squared_slope / (1 + _CHROMA_TOLERANCE * chroma) ** 2

    def _add_fixed_noise(self, raw: Tensor, pixel_weights: Tensor, rgb_noise: Tensor) -> Tensor:
        """Add noise to raw RGB (batch, cell, 3, pixel), from the same normal numbers every time."""
        pixel_shares = pixel_weights / pixel_weights.sum(1, keepdim=True)
        mean_level = (raw.mean(2) @ pixel_shares[..., None])[..., None] + 1e-9
        variances = rgb_noise[:, None, None, None] * relative_variance(raw.relu() / mean_level)
        return (raw + variances.sqrt() * mean_level * self.fixed_noise).relu()


def _prior_reflectances() -> Tensor:
    """Return smooth reflectances (36, 31) with a level of 1: three cosines for each of 12 hues."""
    half_periods = torch.tensor(_PRIOR_HALF_PERIODS)[:, None, None]
    amplitudes = torch.tensor(_PRIOR_AMPLITUDES)[:, None, None]
    angles = half_periods * torch.linspace(0, math.pi, len(GRID))
    phases = torch.arange(_PRIOR_HUES)[:, None] * math.tau / _PRIOR_HUES
    return (1 + amplitudes * (angles + phases).cos()).flatten(0, 1)


def _roots_to_ab() -> Tensor:
    """Return the matrix (3, 2) from the cube roots of X, Y and Z to CIELAB's a* and b*."""
    scales = (_BRIGHT_PIXEL_LUMINANCE / torch.tensor(LAB_WHITE)) ** (1 / 3)
    # CIELAB defines a* = 500 (x - y) and b* = 200 (y - z), for the cube roots x, y and z.
    return scales[:, None] * torch.tensor([[500, 0], [-500, 200], [0, -200]])


def _fixed_normal_numbers(count: int) -> Tensor:
    """Return evenly spread quantiles (3, count) of the normal distribution, in a mixed order."""
    indices = torch.arange(count)
    ranks = torch.stack([indices * stride for stride in _QUANTILE_STRIDES]) % _QUANTILE_MODULUS
    return torch.special.ndtri((ranks + 0.5) / _QUANTILE_MODULUS)

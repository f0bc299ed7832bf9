"""Random reflectances for the training scenes of ms-fit, and the errors of measured reflectances.

Reflectances are shaped (count, 31), and all wavelengths are in nm. The ranges in this module are
design choices that make plausible curves. They are not fitted to measurements.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from mscc_data import read_surfaces
from mscc_data.spectra import GRID
from mscc_models.simulation.curves import WAVELENGTHS, draw_smooth_curves, gaussians, shift_curves
from mscc_models.simulation.rng import RandomGenerator

BUILTIN_SET = "builtin-surfaces"
SET_SHARES = {
    BUILTIN_SET: 0.3,
    "vrhel": 0.25,
    "munsell": 0.17,
    "nickerson": 0.08,
    "dupont": 0.08,
    "colorchecker-sg": 0.06,
    "skin": 0.06,
}
"""The catalogue's sets of measured reflectances, and how often each set is drawn from."""

_VIOLET_END = 400
_RED_END = 700

_REAL_PIXEL_PROBABILITY = 0.15
_RECOLOUR_PROBABILITY = 0.5
_RECOLOUR_SHIFT_STD = 10
_RECOLOUR_LOG_EXPONENT_STD = 0.3

_GREY_PROBABILITY = 0.15
_MIN_GREY = 0.03
_GREY_RANGE = 0.87
_MAX_GREY_TINT = 0.08

# The absorption bands of a leaf's pigments, as Gaussians.
_PIGMENT_PEAKS = (420.0, 480.0, 610.0, 672.0)
_PIGMENT_DEVIATIONS = (35.0, 25.0, 40.0, 20.0)
_PIGMENT_STRENGTHS = (1.0, 0.7, 0.4, 0.85)
_PIGMENT_ABSORBANCE_SCALE = 2.5  # Multiplies those strengths in the greenest leaf.
_BROWN_LOST_IN_LEAVES = 0.8  # The greenest leaf lacks this share of the brown absorbance.

# The standard deviations of the logarithm of an instrument's gain.
_MAX_SMOOTH_ERROR_STD = 0.07
_MAX_BAND_ERROR_STD = 0.05
_END_ERROR_STD = 0.15
_END_ERROR_REACH = 12
_RED_END_ERROR_SHARE = 0.4  # The error at the red end, relative to the error at the violet end.

_MAX_STRAY_LIGHT = 0.05
_STRAY_LIGHT_BAND_STD = 0.1


class InstrumentErrors(NamedTuple):
    """How hyperspectral cameras spoil reflectances: each records reflectance * gain + offset."""

    gains: Tensor
    """The error of each band's calibration, near 1, shaped (count, 31)."""
    stray_light: Tensor
    """The offset, relative to the scene's brightest pixel, shaped (count, 31)."""


def draw_surfaces(
    set_names: tuple[str, ...], real_pixels: Tensor | None, count: int, rng: RandomGenerator
) -> Tensor:
    """Draw reflectances: measured ones, pixels of real scenes, recoloured copies, and greys.

    Parameters
    ----------
    set_names
        The keys of `SET_SHARES` to draw from.
    real_pixels
        The reflectances (pixel, 31) of real scenes, if there are any. A pixel is drawn in
        proportion to its brightness.
    count
        The number of reflectances.
    rng
        The source of random numbers.

    Returns
    -------
    Tensor
        The reflectances, shaped (count, 31).
    """
    surfaces = _draw_measured(set_names, count, rng)
    if real_pixels is not None:
        brightness = real_pixels.mean(1) + 1e-9  # Not 0, so that black scenes can be drawn from.
        pixels = real_pixels[rng.categorical(brightness, count)]
        surfaces = torch.where(rng.bernoulli(_REAL_PIXEL_PROBABILITY, count, 1), pixels, surfaces)
    recoloured = _recolour(surfaces, rng)
    surfaces = torch.where(rng.bernoulli(_RECOLOUR_PROBABILITY, count, 1), recoloured, surfaces)
    greys = _draw_greys(count, rng)
    return torch.where(rng.bernoulli(_GREY_PROBABILITY, count, 1), greys, surfaces)


def draw_natural_surfaces(count: int, rng: RandomGenerator) -> Tensor:
    """Draw reflectances of stone, soil, wood and leaves, of which the measured sets have few.

    Each is exp(-absorbance), for a brown absorbance plus that of a leaf's pigments.

    Returns
    -------
    Tensor
        The reflectances, shaped (count, 31), in order of greenness. The first 60% have no pigments,
        and the rest have more and more.
    """
    # Brown materials absorb most at the violet end. Iron oxides add a step in the green.
    violet_absorbance = rng.uniform(count, 1, low=0.2, high=2.5)
    brown_reach = rng.uniform(count, 1, low=80, high=330)
    brown = violet_absorbance * _decay_from(_VIOLET_END, brown_reach)
    step_height = 0.6 * rng.uniform(count, 1) ** 3  # Cubed, so that most steps are low.
    step_wavelength = rng.uniform(count, 1, low=500, high=580)
    step_width = 20
    brown += step_height * ((step_wavelength - WAVELENGTHS) / step_width).sigmoid()

    pigment_bands = gaussians(torch.tensor(_PIGMENT_PEAKS), torch.tensor(_PIGMENT_DEVIATIONS))
    strength_factors = rng.uniform(count, len(_PIGMENT_PEAKS), low=0.7, high=1.3)
    pigments = (torch.tensor(_PIGMENT_STRENGTHS) * strength_factors) @ pigment_bands

    greenness = torch.linspace(-1.5, 1, count).relu()[:, None]  # 0 for the first 60%, then up to 1.
    absorbance = brown * (1 - _BROWN_LOST_IN_LEAVES * greenness)
    absorbance += _PIGMENT_ABSORBANCE_SCALE * greenness * pigments
    albedo = rng.uniform(count, 1, low=0.15, high=0.65)
    surface_reflection = rng.uniform(count, 1, high=0.1)
    return albedo * ((-absorbance).exp() + surface_reflection)


def draw_instrument_errors(count: int, rng: RandomGenerator) -> InstrumentErrors:
    """Draw the errors of `count` hyperspectral cameras. Both errors are largest at the ends."""
    smooth_error_std = rng.uniform(count, 1, high=_MAX_SMOOTH_ERROR_STD)
    smooth_errors = smooth_error_std * draw_smooth_curves(count, rng, terms=4)
    band_errors = rng.uniform(count, 1, high=_MAX_BAND_ERROR_STD) * rng.normal(count, len(GRID))
    violet_end = _decay_from(_VIOLET_END, _END_ERROR_REACH)
    red_end = _RED_END_ERROR_SHARE * _decay_from(_RED_END, _END_ERROR_REACH)
    end_errors = rng.normal(count, 2, std=_END_ERROR_STD) @ torch.stack([violet_end, red_end])
    gains = (smooth_errors + band_errors + end_errors).exp()

    # The spectrum of the stray light is flat, with a rise towards each end.
    stray_spectrum = rng.uniform(count, 1)
    violet_rise = rng.uniform(count, 1, high=3)
    violet_reach = rng.uniform(count, 1, low=15, high=55)
    stray_spectrum = stray_spectrum + violet_rise * _decay_from(_VIOLET_END, violet_reach)
    red_rise = rng.uniform(count, 1, high=1.5)
    red_reach = rng.uniform(count, 1, low=15, high=65)
    stray_spectrum += red_rise * _decay_from(_RED_END, red_reach)
    stray_level = _MAX_STRAY_LIGHT * rng.uniform(count, 1) ** 2
    band_factors = rng.normal(count, len(GRID), std=_STRAY_LIGHT_BAND_STD).exp()
    return InstrumentErrors(gains, stray_level * stray_spectrum * band_factors)


def _draw_measured(set_names: tuple[str, ...], count: int, rng: RandomGenerator) -> Tensor:
    """Draw measured reflectances. A set's share is divided equally between its reflectances."""
    reflectances = []
    weights = []
    for name in set_names:
        values = torch.tensor(read_surfaces(name).values).float()
        reflectances.append(values)
        weights.append(torch.full((len(values),), SET_SHARES[name] / len(values)))
    return torch.cat(reflectances)[rng.categorical(torch.cat(weights), count)]


def _recolour(surfaces: Tensor, rng: RandomGenerator) -> Tensor:
    """Shift reflectances in wavelength, and raise them to a power, as more or less dye would."""
    count = len(surfaces)
    shifts_nm = -rng.normal(count, 1, std=_RECOLOUR_SHIFT_STD)
    exponents = rng.normal(count, 1, std=_RECOLOUR_LOG_EXPONENT_STD).exp()
    # A measured value may be slightly negative, and such a value has no real power.
    return shift_curves(surfaces, shifts_nm).clamp(min=1e-4) ** exponents


def _draw_greys(count: int, rng: RandomGenerator) -> Tensor:
    """Draw nearly neutral reflectances, from black to white."""
    # The exponent makes dark greys more frequent than light greys.
    albedo = _MIN_GREY + _GREY_RANGE * rng.uniform(count, 1) ** 1.5
    tint_strength = rng.uniform(count, 1, high=_MAX_GREY_TINT)
    greys = albedo * (tint_strength * draw_smooth_curves(count, rng, terms=4)).exp()
    # White pigments absorb at the violet end. Half of the greys have such a pigment.
    violet_absorption = rng.uniform(count, 1, high=0.7) * rng.bernoulli(0.5, count, 1)
    reach = rng.uniform(count, 1, low=8, high=20)
    return greys * (1 - violet_absorption * _decay_from(_VIOLET_END, reach))


def _decay_from(wavelength: float, reach: Tensor | float) -> Tensor:
    """Return curves that are 1 at `wavelength`, and fall by a factor of e every `reach` nm."""
    return (-(WAVELENGTHS - wavelength).abs() / reach).exp()

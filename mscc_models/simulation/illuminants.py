"""Random illuminants for training: changed copies of measured ones, synthetic lamps, and pairs.

Spectra are shaped (..., 31) and have a mean of 1. No illuminant that leaves this module is the
*twin* of a held-out illuminant, which means that none lies within `TWIN_DEGREES` of one. Nor is any
blend of a pair.

There are two ways to draw. `draw_varied_illuminants` covers as many real illuminants as it can.
`draw_nearby_illuminants` stays near the colours of a few given illuminants.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mscc_data.imaging.colorimetry import observer
from mscc_data.imaging.illuminants import TWIN_DEGREES, have_twin
from mscc_data.numerics.types import BoolArray, FloatArray
from mscc_data.spectra import GRID
from mscc_models.simulation.curves import (
    WAVELENGTHS,
    draw_smooth_curves,
    gaussians,
    scale_to_unit_mean,
    shift_curves,
)
from mscc_models.simulation.measured_illuminants import MeasuredIlluminants
from mscc_models.simulation.rng import RandomGenerator

# Planck's second radiation constant c2, for wavelengths in nm and temperatures in mired (1e6 / K).
_PLANCK_C2 = 14.388
_REFERENCE_WAVELENGTH = 550

# For `draw_varied_illuminants`.
_LAMP_PROBABILITY = 0.55
_BLEND_PROBABILITY = 0.5
_MAX_BLEND_SHARE = 0.5
_SHIFT_PROBABILITY = 0.5
_SHIFT_STD = 5.0  # In nm.
_MAX_MIRED_STD = 22.0
_WARM_BIAS = 0.3  # The mean change of the colour temperature, in standard deviations.
_MAX_RIPPLE = 0.1
_ROUGH_RIPPLE_STD = 0.5  # Of single bands, relative to the smooth part of the ripple.
_LAMP_MIRED_RANGE = (140, 500)  # From about 7100 K to 2000 K.
_LAMP_TINT = 0.05  # The size of the smooth curve that moves a lamp's colour off a black body's.

# For `draw_nearby_illuminants`.
_NEARBY_TILT = 0.12

# For `draw_share_maps`. Distances are shares of the image's side.
_SLOPE_RANGE = (0.4, 1.8)
_POOL_PROBABILITY = 0.5
_POOL_HEIGHT_STD = 0.4
_POOL_SQUARED_RADIUS_RANGE = (0.02, 0.12)
_EDGE_PROBABILITY = 0.3
_MAX_LINE_OFFSET = 0.25


class _Band(NamedTuple):
    """The ranges, in nm, of a Gaussian emission band's peak and of its standard deviation."""

    peak: tuple[float, float]
    deviation: tuple[float, float]


class _Emitter(NamedTuple):
    """How the red, the green or the blue part of a synthetic lamp is drawn."""

    main: _Band
    """A band that every lamp has, such as a diode's. Its power is 1."""
    extra: _Band
    """A second band that some lamps have, such as a phosphor's. Its mean power is 1."""
    extra_probability: float
    lines: dict[int, float]
    """The wavelengths, in nm, of lines of mercury and rare earths, and their mean powers."""


class _LampFamily(NamedTuple):
    """How synthetic lamps are drawn."""

    emitters: tuple[_Emitter, _Emitter, _Emitter]
    lines_probability: float
    """The probability that a lamp has lines, as a fluorescent tube does."""
    line_deviation: tuple[float, float]
    min_amount: float
    """The least amount of each emitter in a lamp, as a share of the largest amount."""


_VARIED_LAMPS = _LampFamily(
    emitters=(
        _Emitter(
            main=_Band(peak=(590, 655), deviation=(7, 55)),
            extra=_Band(peak=(570, 680), deviation=(8, 70)),
            extra_probability=0.5,
            lines={611: 0.8},
        ),
        _Emitter(
            main=_Band(peak=(515, 570), deviation=(10, 55)),
            extra=_Band(peak=(490, 590), deviation=(8, 60)),
            extra_probability=0.5,
            lines={488: 0.4, 546: 1.2, 580: 0.4},
        ),
        _Emitter(
            main=_Band(peak=(435, 470), deviation=(7, 22)),
            extra=_Band(peak=(405, 495), deviation=(8, 30)),
            extra_probability=0.3,
            lines={405: 0.4, 436: 0.8},
        ),
    ),
    lines_probability=0.4,
    line_deviation=(4, 6),
    min_amount=0.02,
)
# These lamps have a wider range of widths, and weaker lines.
_NEARBY_LAMPS = _LampFamily(
    emitters=(
        _Emitter(
            main=_Band(peak=(595, 650), deviation=(5, 55)),
            extra=_Band(peak=(570, 680), deviation=(8, 70)),
            extra_probability=0.6,
            lines={612: 0.3},
        ),
        _Emitter(
            main=_Band(peak=(510, 570), deviation=(5, 55)),
            extra=_Band(peak=(485, 590), deviation=(8, 70)),
            extra_probability=0.6,
            lines={546: 0.3, 578: 0.3},
        ),
        _Emitter(
            main=_Band(peak=(425, 475), deviation=(5, 55)),
            extra=_Band(peak=(400, 490), deviation=(8, 70)),
            extra_probability=0.6,
            lines={405: 0.15, 436: 0.15, 488: 0.15},
        ),
    ),
    lines_probability=0.4,
    line_deviation=(2.5, 6),
    min_amount=0.03,
)


def draw_varied_illuminants(
    measured: MeasuredIlluminants, count: int, rng: RandomGenerator
) -> Tensor:
    """Draw measured illuminants, and change or replace many of them.

    An illuminant that does not stay as measured may be replaced by a synthetic lamp, blended with
    another measured illuminant, and shifted in wavelength. It is then tilted and rippled.

    Returns
    -------
    Tensor
        The spectra, shaped (count, 31).
    """
    rows = rng.categorical(measured.weights, count)
    originals = measured.spectra[rows]
    others = measured.spectra[rng.categorical(measured.weights, count)]

    is_lamp = rng.bernoulli(_LAMP_PROBABILITY, count, 1)
    spectra = torch.where(is_lamp, _draw_white_lamps(count, rng), originals)
    # Cubing makes small shares of the other illuminant the most frequent.
    other_share = _MAX_BLEND_SHARE * rng.uniform(count, 1) ** 3
    other_share *= rng.bernoulli(_BLEND_PROBABILITY, count, 1)
    spectra = spectra.lerp(others, other_share)
    blue_shifts = rng.normal(count, 1, std=_SHIFT_STD) * rng.bernoulli(_SHIFT_PROBABILITY, count, 1)
    spectra = shift_curves(spectra, -blue_shifts)
    spectra = scale_to_unit_mean(spectra * _draw_filters(count, rng))

    stays_as_measured = rng.uniform(count) < measured.unchanged_probability[rows]
    stays_as_measured |= torch.from_numpy(have_twin(spectra.numpy(), measured.held_out))
    return torch.where(stays_as_measured[:, None], originals, spectra)


def draw_nearby_illuminants(
    illuminants: Tensor, held_out: FloatArray, camera: Tensor, count: int, rng: RandomGenerator
) -> Tensor:
    """Draw new illuminants whose colours lie among the colours of some given illuminants.

    The first half are blends of two given illuminants, tilted by a smooth curve. The second half
    are synthetic lamps that have, for the camera, about the colour of such a blend.

    Parameters
    ----------
    illuminants
        The given spectra, shaped (illuminant, 31), each with a mean of 1.
    held_out
        Spectra (illuminant, 31) to avoid. A given illuminant replaces each new twin of these.
    camera
        The camera's sensitivities, shaped (3, 31).
    count
        The number of new illuminants.
    rng
        The source of random numbers.

    Returns
    -------
    Tensor
        The spectra, shaped (count, 31).
    """
    first, second = rng.choice(illuminants, 2, count)
    # This is the Beta(0.5, 0.5) distribution, with which most blends lie near one of their ends.
    second_share = rng.uniform(count, 1, high=math.pi / 2).sin().square()
    tilts = (_NEARBY_TILT * draw_smooth_curves(count, rng, terms=4)).exp()
    blends = scale_to_unit_mean(first.lerp(second, second_share) * tilts)

    blend_count = count // 2
    emitters = _draw_emitters(_NEARBY_LAMPS, count - blend_count, rng)
    lamps = _mix_emitters(emitters, blends[blend_count:], camera, _NEARBY_LAMPS.min_amount)
    spectra = torch.cat([blends[:blend_count], lamps])

    twin_rows = np.flatnonzero(have_twin(spectra.double().numpy(), held_out))
    spectra[twin_rows] = illuminants[twin_rows % len(illuminants)]
    return spectra


def draw_pairs(
    illuminants: Tensor, measured: MeasuredIlluminants, count: int, rng: RandomGenerator
) -> Tensor:
    """Draw pairs of illuminants that shine on a scene together.

    Parameters
    ----------
    illuminants
        The spectra to draw from, shaped (illuminant, 31).
    measured
        The measured illuminants. In every other pair, the second illuminant is a measured daylight.
    count
        The number of pairs, which must be even.
    rng
        The source of random numbers.

    Returns
    -------
    Tensor
        The pairs, shaped (count, 2, 31). If a blend of a pair would be the twin of a held-out
        illuminant, that pair has its first illuminant twice.
    """
    pairs = rng.choice(illuminants, count, 2)
    if measured.is_daylight.any():
        daylights = measured.spectra[measured.is_daylight]
        pairs[::2, 1] = rng.choice(daylights, count // 2)
    has_twin = torch.from_numpy(_has_twin_among_blends(pairs.double().numpy(), measured.held_out))
    pairs[has_twin, 1] = pairs[has_twin, 0]
    return pairs


def draw_share_maps(positions: Tensor, rng: RandomGenerator) -> Tensor:
    """Draw how two illuminants share each scene: a slope, perhaps with a round pool and an edge.

    Parameters
    ----------
    positions
        Points in each scene, from -0.5 to 0.5 along both axes, shaped (batch, point, 2).
    rng
        The source of random numbers.

    Returns
    -------
    Tensor
        The second illuminant's share at each point, from 0 to 1, shaped (batch, point, 1).
    """
    count = len(positions)
    pool_offsets = positions - rng.uniform(count, 1, 2) + 0.5
    squared_distances = pool_offsets.square().sum(2, keepdim=True)
    pool_height = rng.normal(count, 1, 1, std=_POOL_HEIGHT_STD)
    low, high = _POOL_SQUARED_RADIUS_RANGE
    squared_radius = rng.uniform(count, 1, 1, low=low, high=high)
    pool = pool_height / (1 + squared_distances / squared_radius)

    slope = rng.uniform(count, 1, 1, low=_SLOPE_RANGE[0], high=_SLOPE_RANGE[1])
    shares = 0.5 + slope * _draw_distances_from_line(positions, rng)
    shares += pool * rng.bernoulli(_POOL_PROBABILITY, count, 1, 1)

    edge_height = rng.uniform(count, 1, 1) * rng.bernoulli(_EDGE_PROBABILITY, count, 1, 1)
    side_of_edge = _draw_distances_from_line(positions, rng).sign()
    return (shares + edge_height * (side_of_edge / 2)).clamp(0, 1)


def _draw_distances_from_line(positions: Tensor, rng: RandomGenerator) -> Tensor:
    """Draw a line near each scene's centre, and return the signed distances (batch, point, 1)."""
    count = len(positions)
    direction = rng.normal(count, 2, 1)
    unit_normal = direction / direction.norm(dim=1, keepdim=True)
    point_on_line = rng.uniform(count, 1, 2, low=-_MAX_LINE_OFFSET, high=_MAX_LINE_OFFSET)
    point_on_line *= rng.uniform(count, 1, 1)
    return (positions - point_on_line) @ unit_normal


def _draw_filters(count: int, rng: RandomGenerator) -> Tensor:
    """Draw factors (count, 31) that change a spectrum's colour temperature and add a ripple."""
    mired_std = rng.uniform(count, 1, high=_MAX_MIRED_STD)
    mired_shift = mired_std * (rng.normal(count, 1) + _WARM_BIAS)
    # By Wien's approximation, this is the logarithm of the ratio of two black bodies' spectra.
    log_warming = _PLANCK_C2 * mired_shift * (1 / _REFERENCE_WAVELENGTH - 1 / WAVELENGTHS)
    smooth_ripple = draw_smooth_curves(count, rng, terms=8)
    rough_ripple = rng.normal(count, len(GRID), std=_ROUGH_RIPPLE_STD)
    log_ripple = rng.uniform(count, 1) * (_MAX_RIPPLE * (smooth_ripple + rough_ripple))
    return (log_warming + log_ripple).exp()


def _draw_white_lamps(count: int, rng: RandomGenerator) -> Tensor:
    """Draw synthetic lamps (count, 31) that look to the eye about like a black body."""
    emitters = _draw_emitters(_VARIED_LAMPS, count, rng)
    mireds = rng.uniform(count, 1, low=_LAMP_MIRED_RANGE[0], high=_LAMP_MIRED_RANGE[1])
    relative_wavelengths = WAVELENGTHS / _REFERENCE_WAVELENGTH
    black_bodies = relative_wavelengths**-5 / (_PLANCK_C2 * mireds / WAVELENGTHS).expm1()
    tints = (_LAMP_TINT * draw_smooth_curves(count, rng, terms=2)).exp()
    targets = scale_to_unit_mean(black_bodies * tints)
    eye = torch.tensor(observer(GRID)).float()
    return _mix_emitters(emitters, targets, eye, _VARIED_LAMPS.min_amount)


def _draw_emitters(family: _LampFamily, count: int, rng: RandomGenerator) -> Tensor:
    """Draw the spectra (count, 3, 31) of the red, green and blue emitters of `count` lamps."""
    has_lines = rng.bernoulli(family.lines_probability, count, 1)
    spectra = []
    for emitter in family.emitters:
        main = _draw_bands(emitter.main, count, rng)
        extra_power = _draw_powers(emitter.extra_probability, count, rng)
        extra = extra_power * _draw_bands(emitter.extra, count, rng)
        lines = []
        for wavelength, mean_power in emitter.lines.items():
            line_power = mean_power * _draw_powers(1, count, rng)
            line = _Band(peak=(wavelength, wavelength), deviation=family.line_deviation)
            lines.append(line_power * _draw_bands(line, count, rng))
        spectra.append(main + extra + has_lines * torch.stack(lines).sum(0))
    return torch.stack(spectra, 1)


def _draw_bands(band: _Band, count: int, rng: RandomGenerator) -> Tensor:
    """Draw Gaussian emission bands (count, 31) that each sum to 1."""
    deviations = rng.log_uniform(count, low=band.deviation[0], high=band.deviation[1])
    peaks = rng.uniform(count, low=band.peak[0], high=band.peak[1])
    shapes = gaussians(peaks, deviations)
    return shapes / shapes.sum(1, keepdim=True)


def _draw_powers(probability: float, count: int, rng: RandomGenerator) -> Tensor:
    """Draw powers (count, 1) that are exponential with the given probability, and otherwise 0."""
    return rng.exponential(count, 1) * rng.bernoulli(probability, count, 1)


def _mix_emitters(emitters: Tensor, targets: Tensor, viewer: Tensor, min_amount: float) -> Tensor:
    """Mix each lamp's three emitters so that the lamp has the colour of a target spectrum.

    Parameters
    ----------
    emitters
        The emitters' spectra, shaped (lamp, 3, 31).
    targets
        The spectra whose colours are to be matched, shaped (lamp, 31).
    viewer
        The curves (3, 31) of the eye or the camera for which the colours match.
    min_amount
        The least amount of an emitter, as a share of the largest. If an exact match needs less, or
        a negative amount, the match is only approximate.

    Returns
    -------
    Tensor
        The lamps' spectra, shaped (lamp, 31).
    """
    emitter_colours = emitters @ viewer.T
    target_colours = targets @ viewer.T
    amounts = torch.linalg.solve_ex(emitter_colours.mT, target_colours)[0]
    # Emitters whose colours are not independent have no solution.
    amounts = amounts.nan_to_num(nan=1, posinf=1, neginf=1)
    amounts = amounts.maximum(min_amount * amounts.abs().amax(1, keepdim=True))
    return scale_to_unit_mean((amounts[:, None] @ emitters)[:, 0])


def _has_twin_among_blends(pairs: FloatArray, held_out: FloatArray) -> BoolArray:
    """Tell for each pair (pair, 2, 31) whether some blend of it is a held-out illuminant's twin.

    The blend that is nearest to an illuminant is the illuminant's projection on to the plane of the
    pair. The projection is a true blend only if it has a positive amount of both spectra.

    Returns
    -------
    BoolArray
        One value for each pair.
    """
    first = _scale_to_unit_length(pairs[:, 0])
    second = _scale_to_unit_length(pairs[:, 1])
    overlap = (first * second).sum(axis=1)
    determinant = 1 - overlap**2
    min_squared_cosine = np.cos(np.radians(TWIN_DEGREES)) ** 2
    has_twin = np.zeros(len(pairs), bool)
    for illuminant in _scale_to_unit_length(held_out):
        first_cosine = first @ illuminant
        second_cosine = second @ illuminant
        # The next three values are all multiplied by the determinant, which may be 0.
        first_amount = first_cosine - overlap * second_cosine
        second_amount = second_cosine - overlap * first_cosine
        squared_cosine = first_cosine * first_amount + second_cosine * second_amount
        is_near = squared_cosine >= min_squared_cosine * determinant
        has_twin |= is_near & (first_amount > 0) & (second_amount > 0)
    return has_twin


def _scale_to_unit_length(spectra: FloatArray) -> FloatArray:
    return spectra / np.linalg.norm(spectra, axis=1, keepdims=True)

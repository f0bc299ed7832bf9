"""Two illuminants in one scene: where each one shines, and how much each one adds to a signal.

This module uses only arithmetic and square roots, whose results are the same on every machine.
Positions in an image run from -0.5 to 0.5 along both axes.
"""

import numpy as np

from mscc_data.imaging.formation import MAX_CUBE_CODE, sum_in_order
from mscc_data.imaging.geometry import Window
from mscc_data.numerics.seeding import hash_to_integer
from mscc_data.numerics.types import Codes, FloatArray

_SLOPE_RANGE = (0.5, 1.4)  # The change of the share across the image.

_POOL_COUNT = 2
_POOL_RADIUS_RANGE = (0.15, 0.4)
_POOL_CENTRE_RANGE = (-0.5, 0.5)
_POOL_HEIGHT_RANGE = (-0.5, 0.5)  # What a pool adds to the share at its centre.

_MAX_SHADOWS = 2
_SHADOW_PROBABILITY = 0.5
_EDGE_POSITION_RANGE = (-0.3, 0.3)
_EDGE_CURVATURE_RANGE = (-1.5, 1.5)
_PENUMBRA_WIDTH_RANGE = (0.004, 0.03)
_SHADOW_OPACITY_RANGE = (0.6, 0.95)


class _KeyedRandom:
    """A short sequence of random numbers that follows from a key."""

    _LENGTH = 64  # More than one map needs.

    def __init__(self, *key: str | int) -> None:
        words = np.random.PCG64(hash_to_integer(*key)).random_raw(self._LENGTH)
        # A float64 holds 53 bits, so the lowest 11 bits of each 64-bit word are dropped.
        fractions = (words >> np.uint64(11)) / 2.0**53
        self._fractions = iter(fractions.tolist())

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * next(self._fractions)

    def bernoulli(self, probability: float) -> bool:
        return next(self._fractions) < probability

    def direction(self) -> tuple[float, float]:
        """Draw the x and the y of a unit vector."""
        x = self.uniform(-1, 1)
        y = self.uniform(-1, 1)
        length = float(np.sqrt(x * x + y * y)) or 1.0
        return x / length, y / length


def draw_share_map(window: Window, *key: str | int) -> Codes:
    """Draw the first illuminant's share of the luminance at each pixel of a window.

    The map is a slope across the image, with round pools in which either illuminant is stronger.
    Up to two shadows then each block most of one illuminant.

    Parameters
    ----------
    window
        The part of the image to compute. Every window of an image is cut from the same map.
    *key
        What the map is for. The same key gives the same map.

    Returns
    -------
    Codes
        The shares, shaped (y, x). `MAX_CUBE_CODE` means that only the first illuminant shines.
    """
    rng = _KeyedRandom("map", *key)
    height, width = window.size
    y = ((np.arange(height)[window.rows] + 0.5) / height - 0.5)[:, None]
    x = (np.arange(width)[window.columns] + 0.5) / width - 0.5

    first_luminance = _smoothstep(_draw_slope_with_pools(x, y, rng).clip(0, 1))
    second_luminance = 1 - first_luminance
    for _ in range(_MAX_SHADOWS):
        if rng.bernoulli(_SHADOW_PROBABILITY):
            shadow = _draw_shadow(x, y, rng)
            blocked_luminance = second_luminance if rng.bernoulli(0.5) else first_luminance
            blocked_luminance *= 1 - rng.uniform(*_SHADOW_OPACITY_RANGE) * shadow
    total_luminance = first_luminance + second_luminance
    return np.rint(first_luminance / total_luminance * MAX_CUBE_CODE).astype(np.uint16)


def _draw_slope_with_pools(x: FloatArray, y: FloatArray, rng: _KeyedRandom) -> FloatArray:
    """Draw a smooth field (y, x) around 0.5: a tilted plane plus round bumps and dips."""
    direction_x, direction_y = rng.direction()
    slope = rng.uniform(*_SLOPE_RANGE)
    field = (0.5 + slope * direction_x * x) + slope * direction_y * y
    for _ in range(_POOL_COUNT):
        radius = rng.uniform(*_POOL_RADIUS_RANGE)
        offset_x = (x - rng.uniform(*_POOL_CENTRE_RANGE)) / radius
        offset_y = (y - rng.uniform(*_POOL_CENTRE_RANGE)) / radius
        pool_height = rng.uniform(*_POOL_HEIGHT_RANGE)
        field += pool_height / ((1 + offset_x * offset_x) + offset_y * offset_y)
    return field


def _draw_shadow(x: FloatArray, y: FloatArray, rng: _KeyedRandom) -> FloatArray:
    """Draw a mask (y, x) that is 1 on one side of a soft parabolic edge, and 0 on the other."""
    normal_x, normal_y = rng.direction()
    offset_x = x - rng.uniform(*_EDGE_POSITION_RANGE)
    offset_y = y - rng.uniform(*_EDGE_POSITION_RANGE)
    curvature = rng.uniform(*_EDGE_CURVATURE_RANGE)
    penumbra_width = rng.uniform(*_PENUMBRA_WIDTH_RANGE)
    along_edge = normal_y * offset_x - normal_x * offset_y
    depth = (normal_x * offset_x + normal_y * offset_y) + curvature * along_edge * along_edge
    return (0.5 + depth / penumbra_width).clip(0, 1)


def _smoothstep(values: FloatArray) -> FloatArray:
    """Map values from 0 to 1 on to an S-shaped curve that is flat at both ends."""
    return values * values * (3 - 2 * values)


def white_per_luminance(
    sensor: FloatArray, illuminants: FloatArray, luminosity: FloatArray
) -> FloatArray:
    """Compute a sensor's response to a perfect white under illuminants of unit luminance.

    Parameters
    ----------
    sensor
        Spectral sensitivities, shaped (channel, wavelength).
    illuminants
        Spectral power distributions, shaped (illuminant, wavelength).
    luminosity
        The observer's Y curve, shaped (wavelength,).

    Returns
    -------
    FloatArray
        The response of the channel that responds most, shaped (illuminant,).
    """
    whites = sum_in_order(illuminants[:, None] * sensor)
    luminances = sum_in_order(illuminants * luminosity)
    return whites.max(axis=1) / luminances


def first_illuminant_weight(luminance_share: FloatArray, whites: FloatArray) -> FloatArray:
    """Convert the first illuminant's share of the luminance to its weight in a sensor's signal.

    The signal under each illuminant alone is scaled so that a perfect white reaches the top code.
    The two signals therefore stand for different luminances, which the weight makes up for.

    Parameters
    ----------
    luminance_share
        The first illuminant's share of the luminance, from 0 to 1, shaped (y, x).
    whites
        The `white_per_luminance` of the first and the second illuminant.

    Returns
    -------
    FloatArray
        The weights, from 0 to 1, shaped (y, x). The second illuminant has the remaining weight.
    """
    first_white = luminance_share * whites[0]
    return first_white / (first_white + (1 - luminance_share) * whites[1])

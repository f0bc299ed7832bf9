"""sRGB's curve, and the 8-bit preview of the truth, which is the same on any machine."""

import functools

import numpy as np

from mscc_data.numerics.types import Array, FloatArray

# IEC 61966-2-1.
FROM_XYZ = ((3.2406, -1.5372, -0.4986), (-0.9689, 1.8758, 0.0415), (0.0557, -0.2040, 1.0570))
_LEVELS = 2**20


def encoded(linear: FloatArray) -> FloatArray:
    """Linear values, clipped to 0..1, on sRGB's curve."""
    linear = linear.clip(0, 1)
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def decoded(values: FloatArray) -> FloatArray:
    """Values on sRGB's curve as linear ones."""
    return np.where(values <= 0.04045, values / 12.92, ((np.abs(values) + 0.055) / 1.055) ** 2.4)


def srgb_codes(xyz: FloatArray) -> Array:
    """XYZ (3, y, x) as floored 8-bit sRGB (3, y, x)."""
    x, y, z = xyz
    linear = np.stack([a * x + b * y + c * z for a, b, c in FROM_XYZ])
    return _codes().take(np.rint(np.clip(linear, 0, 1) * _LEVELS).astype(np.intp))


@functools.cache
def _codes() -> Array:
    """The code of each linear level. A table, as the last bit of a power varies by processor."""
    starts = decoded(np.arange(1, 256, dtype=np.float64) / 255)
    levels: Array = np.rint(starts * _LEVELS).astype(np.intp)
    widths: Array = np.diff(levels, prepend=0, append=_LEVELS + 1)
    return np.repeat(np.arange(256, dtype=np.uint8), widths)

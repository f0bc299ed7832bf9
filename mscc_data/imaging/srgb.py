"""The sRGB colour space of IEC 61966-2-1: its matrix, its transfer function and 8-bit codes."""

import functools

import numpy as np

from mscc_data.numerics.types import Array, FloatArray

FROM_XYZ = ((3.2406, -1.5372, -0.4986), (-0.9689, 1.8758, 0.0415), (0.0557, -0.2040, 1.0570))
"""The rows of the matrix from XYZ to linear sRGB."""

# The transfer function is a straight line near black, and a power law above a threshold.
_LINEAR_THRESHOLD = 0.0031308
_ENCODED_THRESHOLD = 0.04045
_SLOPE = 12.92
_SCALE = 1.055
_OFFSET = 0.055
_GAMMA = 2.4

# The look-up table of 8-bit codes divides the linear range 0..1 into this many steps.
_TABLE_STEPS = 2**20


def encode(linear: FloatArray) -> FloatArray:
    """Clip linear values to 0..1, and apply sRGB's transfer function (gamma encoding)."""
    linear = linear.clip(0, 1)
    return np.where(
        linear <= _LINEAR_THRESHOLD, _SLOPE * linear, _SCALE * linear ** (1 / _GAMMA) - _OFFSET
    )


def decode(values: FloatArray) -> FloatArray:
    """Convert gamma-encoded sRGB values, where white is 1, to linear values."""
    # `where` computes both branches, and without `abs` a negative value would give a warning.
    return np.where(
        values <= _ENCODED_THRESHOLD,
        values / _SLOPE,
        ((np.abs(values) + _OFFSET) / _SCALE) ** _GAMMA,
    )


def srgb_codes(xyz: FloatArray) -> Array:
    """Convert an XYZ image (3, y, x) to 8-bit sRGB, with the same result on any processor.

    A store's preview of its ground truth is made in this way.

    Returns
    -------
    Array
        Gamma-encoded sRGB as uint8, rounded down, shaped (3, y, x).
    """
    x, y, z = xyz
    # The product is written out, because a BLAS product's last bit depends on the processor.
    linear = np.stack([row[0] * x + row[1] * y + row[2] * z for row in FROM_XYZ])
    table_indices = np.rint(np.clip(linear, 0, 1) * _TABLE_STEPS).astype(np.intp)
    # A table replaces the power law, whose last bit depends on the processor too.
    return _floored_code_table().take(table_indices)


@functools.cache
def _floored_code_table() -> Array:
    """Return a look-up table from evenly spaced linear levels of 0..1 to floored 8-bit codes."""
    # Each of the codes 1 to 255 starts at the linear value that it decodes to.
    thresholds = decode(np.arange(1, 256, dtype=np.float64) / 255)
    first_indices: Array = np.rint(thresholds * _TABLE_STEPS).astype(np.intp)
    entries_per_code: Array = np.diff(first_indices, prepend=0, append=_TABLE_STEPS + 1)
    return np.repeat(np.arange(256, dtype=np.uint8), entries_per_code)

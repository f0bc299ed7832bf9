"""From XYZ on a store's scale to a picture for a screen."""

import functools

import cv2
import numpy as np

from mscc_data.imaging.srgb import FROM_XYZ, encoded
from mscc_data.numerics.strips import in_strips
from mscc_data.numerics.types import Array, FloatArray

_BRIGHT_SHARE, _MOST_MEAN, _MOST_BRIGHTNESS = 0.01, 0.3, 64.0
# A store's white has Z = 1. This gives the camera's brightest white Y = 1.
_LEAST_BRIGHTNESS = 1.09
_SAMPLES_A_SIDE = 256


def sensible_brightness(xyz: FloatArray) -> float:
    """The factor that makes 1% of an image (3, y, x) white, unless its mean would pass 30%."""
    step = max(1, min(xyz.shape[1:]) // _SAMPLES_A_SIDE)
    samples = xyz[:, ::step, ::step].reshape(3, -1)
    bright = np.quantile((np.array(FROM_XYZ) @ samples).max(0), 1 - _BRIGHT_SHARE)
    fullest = max(bright, samples[1].mean() / _MOST_MEAN, 1 / _MOST_BRIGHTNESS)
    # Rounded as it is printed, so that it can be given again.
    return float(f"{max(1 / fullest, _LEAST_BRIGHTNESS):.3g}")


def linear_srgb(xyz: FloatArray, brightness: float, whiteness: FloatArray | None) -> FloatArray:
    """Of XYZ (3, y, x): (y, x, 3) of 0..1, which is white as far as `whiteness` (y, x) is 1."""
    linear = np.asarray(cv2.transform(cv2.merge(list(xyz)), brightness * np.array(FROM_XYZ)))
    np.clip(linear, 0, 1, out=linear)
    if whiteness is not None and whiteness.any():
        linear += (1 - linear) * whiteness[..., None]
    return linear


def picture(xyz: FloatArray, brightness: float, whiteness: FloatArray | None, bits: int) -> Array:
    """`linear_srgb` as codes (y, x, 3) of 8 or 16 bits."""
    table = _codes(bits)
    codes = np.empty((*xyz.shape[1:], 3), table.dtype)

    def encode(rows: slice) -> None:
        linear = linear_srgb(
            xyz[:, rows], brightness, None if whiteness is None else whiteness[rows]
        )
        linear *= len(table) - 1
        table.take(np.rint(linear, out=linear).astype(np.intp), out=codes[rows], mode="clip")

    in_strips(encode, len(codes))
    return codes


@functools.cache
def _codes(bits: int) -> Array:
    """The code of each linear level. The levels are finer than the darkest codes."""
    levels = np.linspace(0, 1, 2 ** max(16, bits + 4) + 1)
    return np.rint(encoded(levels) * (2**bits - 1)).astype(f"uint{bits}")

"""Conversion of a corrected image from XYZ to an sRGB picture for a screen.

The XYZ is on a store's scale, where a perfect white under D65 has Z = 1. "Brightness" is the factor
by which the XYZ is multiplied before it is clipped to sRGB's range. "Whiteness" marks the clipped
highlights: it says for each pixel, from 0 to 1, how far its colour is blended towards white.
"""

import functools

import cv2
import numpy as np

from mscc_data.imaging.srgb import FROM_XYZ, encode
from mscc_data.numerics.strips import process_in_strips
from mscc_data.numerics.types import Array, FloatArray

_CLIPPED_PIXEL_SHARE = 0.01
_MAX_MEAN_LUMINANCE = 0.3
_MAX_BRIGHTNESS = 64.0
# D65 has Z / Y = 1.09, so this brightness gives the camera's brightest white Y = 1.
_MIN_BRIGHTNESS = 1.09
_MIN_SAMPLES_PER_SIDE = 256


def auto_brightness(xyz: FloatArray, headroom: float = 1.0) -> float:
    """Choose a brightness for an XYZ image (3, y, x), as a camera's automatic exposure would.

    Returns
    -------
    float
        The factor at which 1% of the pixels reach 1 in a channel of linear sRGB, or a smaller
        factor if the mean luminance would then exceed 0.3. It is at least 1.09, and at most 64
        times `headroom`, the factor by which the image is known to be dark on purpose.
    """
    stride = max(1, min(xyz.shape[1:]) // _MIN_SAMPLES_PER_SIDE)
    samples = xyz[:, ::stride, ::stride].reshape(3, -1)
    largest_channel = (np.array(FROM_XYZ) @ samples).max(0)
    highlight_level = np.quantile(largest_channel, 1 - _CLIPPED_PIXEL_SHARE)
    mean_luminance = samples[1].mean()
    lowest_level = 1 / (_MAX_BRIGHTNESS * headroom)
    white_level = max(highlight_level, mean_luminance / _MAX_MEAN_LUMINANCE, lowest_level)
    brightness = max(1 / white_level, _MIN_BRIGHTNESS)
    # Only three digits are printed. With the same rounding, a user can give the value again.
    return float(f"{brightness:.3g}")


def linear_srgb(
    xyz: FloatArray, brightness: float, highlight_blend: FloatArray | None
) -> FloatArray:
    """Convert an XYZ image to linear sRGB.

    Parameters
    ----------
    xyz
        The image, shaped (3, y, x).
    brightness
        The factor by which the image is multiplied.
    highlight_blend
        How far each pixel is blended towards white, from 0 to 1, shaped (y, x). None blends none.

    Returns
    -------
    FloatArray
        Linear sRGB clipped to 0..1, shaped (y, x, 3).
    """
    matrix = brightness * np.array(FROM_XYZ)
    # `merge` puts the channels last, and `transform` multiplies each pixel by the matrix.
    linear = np.asarray(cv2.transform(cv2.merge(list(xyz)), matrix))
    np.clip(linear, 0, 1, out=linear)
    if highlight_blend is not None and highlight_blend.any():
        linear += (1 - linear) * highlight_blend[..., None]
    return linear


def to_srgb_codes(
    xyz: FloatArray, brightness: float, highlight_blend: FloatArray | None, bits: int
) -> Array:
    """Convert an XYZ image to the integer codes of an sRGB picture.

    Parameters
    ----------
    xyz, brightness, highlight_blend
        As for `linear_srgb`.
    bits
        The picture's bit depth: 8 or 16.

    Returns
    -------
    Array
        Gamma-encoded sRGB as uint8 or uint16, shaped (y, x, 3).
    """
    table = _encoding_table(bits)
    _, height, width = xyz.shape
    codes = np.empty((height, width, 3), table.dtype)

    def encode_strip(rows: slice) -> None:
        strip_highlight_blend = None if highlight_blend is None else highlight_blend[rows]
        levels = linear_srgb(xyz[:, rows], brightness, strip_highlight_blend)
        levels *= len(table) - 1
        np.rint(levels, out=levels)
        table.take(levels.astype(np.intp), out=codes[rows], mode="clip")

    process_in_strips(encode_strip, height)
    return codes


@functools.cache
def _encoding_table(bits: int) -> Array:
    """Return a look-up table from evenly spaced linear levels of 0..1 to sRGB codes."""
    # Near black, sRGB's curve has a slope of 12.92. With 4 more bits, no code is skipped there.
    linear_bits = max(16, bits + 4)
    levels = np.linspace(0, 1, 2**linear_bits + 1)
    max_code = 2**bits - 1
    return np.rint(encode(levels) * max_code).astype(f"uint{bits}")

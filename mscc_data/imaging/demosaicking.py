"""Demosaicking: interpolation of red, green and blue at every pixel of a camera's mosaic.

In a mosaic, each pixel has measured only the colour of its filter. The filters repeat a small tile,
the colour filter array (CFA) pattern: 2x2 for Bayer sensors, and 6x6 for Fujifilm's X-Trans.

The method is colour-difference interpolation. Green has the most pixels, and is interpolated first.
Red and blue follow from their differences to green, which are smoother than the colours themselves.
"""

import cv2
import numpy as np

from mscc_data.numerics.types import Array, FloatArray

FILTER_RADIUS = 7
"""The largest distance, in pixels, at which one pixel of a mosaic affects the result at another."""

# The estimator of Hamilton and Adams (1997). In a row of a Bayer mosaic two colours alternate. This
# kernel estimates, at each pixel, the neighbours' colour minus the pixel's colour.
_HAMILTON_ADAMS_KERNEL = np.array([[-0.25, 0.5, -0.5, 0.5, -0.25]], np.float32)
_GRADIENT_KERNEL = np.array([[-1, 0, 1]], np.float32)
_BILINEAR_KERNEL = np.array([0.5, 1, 0.5], np.float32)
_WIDE_KERNEL = np.array([1, 3, 4, 3, 1], np.float32)
_WIDE_MEAN_KERNEL = _WIDE_KERNEL[None] / _WIDE_KERNEL.sum()
_MIN_GREEN_SHARE = 0.5


def repeat_tile(tile: Array, top: int, shape: tuple[int, ...]) -> Array:
    """Repeat a tile (y, x, ...) over a strip of an image.

    Parameters
    ----------
    tile
        The pattern, whose first value lies at the whole image's top left pixel.
    top
        The row of the image at which the strip starts.
    shape
        The strip's height and width.

    Returns
    -------
    Array
        A new array with the tile's value at each pixel of the strip.
    """
    tile_rows = (top + np.arange(shape[0])) % tile.shape[0]
    tile_columns = np.arange(shape[1]) % tile.shape[1]
    return tile.take(tile_columns, axis=1).take(tile_rows, axis=0)


def can_demosaic(cfa_pattern: Array) -> bool:
    """Return whether a 2x2 or 6x6 tile of filter colours has the layout that `demosaic` needs."""
    is_green = cfa_pattern == 1
    has_red_and_blue = 0 in cfa_pattern and 2 in cfa_pattern
    if not has_red_and_blue or is_green.mean() < _MIN_GREEN_SHARE:
        return False
    if cfa_pattern.shape == (2, 2):
        # The two greens of a Bayer tile lie both on its main diagonal, or both off it.
        return is_green.trace() in (0, 2)
    # Every pixel needs each colour within the reach of that colour's kernel, also at the borders.
    colours = repeat_tile(cfa_pattern, 0, (2 * len(cfa_pattern),) * 2)
    kernels = (_WIDE_KERNEL, _BILINEAR_KERNEL, _WIDE_KERNEL)
    masks = [(colours == colour).astype(np.float32) for colour in range(3)]
    return all(_convolve(mask, kernel).all() for mask, kernel in zip(masks, kernels, strict=True))


def demosaic(mosaic: FloatArray, cfa_pattern: Array, top: int = 0) -> list[FloatArray]:
    """Interpolate all three colours at every pixel of a mosaic, or of a strip of its rows.

    Parameters
    ----------
    mosaic
        Linear float32 values shaped (y, x). They must be white-balanced, because only then are the
        colour differences smooth.
    cfa_pattern
        The filters' colours, with 0 for red, 1 for green and 2 for blue. The shape is (2, 2) for a
        Bayer sensor and (6, 6) for an X-Trans sensor.
    top
        The row of the whole image at which `mosaic` starts.

    Returns
    -------
    list of FloatArray
        The red, green and blue planes, each shaped (y, x).
    """

    def filter_mask(colour: int) -> FloatArray:
        """Return 1 at the pixels whose filter has this colour, and 0 elsewhere."""
        return repeat_tile((cfa_pattern == colour).astype(np.float32), top, mosaic.shape)

    demosaic_sensor = _demosaic_bayer if cfa_pattern.shape == (2, 2) else _demosaic_x_trans
    return demosaic_sensor(mosaic, filter_mask(0), filter_mask(1), filter_mask(2))


def _demosaic_bayer(
    mosaic: FloatArray, red_mask: FloatArray, green_mask: FloatArray, blue_mask: FloatArray
) -> list[FloatArray]:
    """Interpolate green along edges, and then the differences of red and blue bilinearly."""
    green_minus_colour = _edge_directed_difference(mosaic, green_mask)
    green = mosaic + green_minus_colour * (1 - green_mask)
    # On Bayer's red or blue pixels, this kernel's weights add up to 1 wherever it is centred.
    red = green - _convolve(green_minus_colour * red_mask, _BILINEAR_KERNEL)
    blue = green - _convolve(green_minus_colour * blue_mask, _BILINEAR_KERNEL)
    return [red, green, blue]


def _demosaic_x_trans(
    mosaic: FloatArray, red_mask: FloatArray, green_mask: FloatArray, blue_mask: FloatArray
) -> list[FloatArray]:
    """Interpolate green, and then the differences of red and blue, by normalised convolution."""
    green_minus_colour = _normalised_convolution(mosaic, green_mask, _BILINEAR_KERNEL) - mosaic
    green = mosaic + green_minus_colour * (1 - green_mask)

    def interpolate_colour(mask: FloatArray) -> FloatArray:
        difference = _normalised_convolution(green_minus_colour, mask, _WIDE_KERNEL)
        return np.where(mask > 0, mosaic, green - difference)

    return [interpolate_colour(red_mask), green, interpolate_colour(blue_mask)]


def _edge_directed_difference(mosaic: FloatArray, green_mask: FloatArray) -> FloatArray:
    """Estimate green minus the measured colour at the red and blue pixels of a Bayer mosaic.

    The difference is estimated once along rows and once along columns. Each estimate is weighted by
    the inverse square of its local gradient, as in Pekkucuksen and Altunbasak (2010), so that the
    estimate along an edge counts more than the estimate across the edge.

    Returns
    -------
    FloatArray
        The differences, shaped (y, x). The values at green pixels have no use.
    """
    # At a green pixel, the Hamilton-Adams kernel gives the difference with the opposite sign.
    signs = 1 - 2 * green_mask
    horizontal, horizontal_variation = _difference_along(mosaic, signs, is_vertical=False)
    vertical, vertical_variation = _difference_along(mosaic, signs, is_vertical=True)
    horizontal_weight = vertical_variation / (horizontal_variation + vertical_variation)
    return np.asarray(vertical + (horizontal - vertical) * horizontal_weight, np.float32)


def _difference_along(
    mosaic: FloatArray, signs: FloatArray, *, is_vertical: bool
) -> tuple[FloatArray, FloatArray]:
    """Return the smoothed colour difference in one direction, and its squared local gradient."""

    def filter_along(image: FloatArray, row_kernel: FloatArray) -> FloatArray:
        kernel = row_kernel.T if is_vertical else row_kernel
        return np.asarray(cv2.filter2D(image, -1, kernel))

    difference = filter_along(mosaic, _HAMILTON_ADAMS_KERNEL) * signs
    gradient = np.abs(filter_along(difference, _GRADIENT_KERNEL))
    # The small constant gives both directions the same weight in a flat area.
    variation = np.square(_convolve(gradient, _WIDE_KERNEL)) + 1e-12
    return filter_along(difference, _WIDE_MEAN_KERNEL), variation


def _normalised_convolution(values: FloatArray, mask: FloatArray, kernel: FloatArray) -> FloatArray:
    """Return, at each pixel, the kernel-weighted mean of the nearby values where the mask is 1."""
    return _convolve(values * mask, kernel) / _convolve(mask, kernel)


def _convolve(image: FloatArray, kernel: FloatArray) -> FloatArray:
    """Convolve an image with a symmetric 1-D kernel along both axes."""
    return np.asarray(cv2.sepFilter2D(image, -1, kernel, kernel))

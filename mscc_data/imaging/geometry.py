"""Resizing and warping of integer cubes, with the same result on any processor.

A cube is shaped (band, y, x), and a size is (height, width). A homography is a 3x3 matrix that maps
a source pixel (x, y, 1) to its destination.

A floating-point sum depends on the order of its terms, which varies between processors and
libraries. So the weights here are rounded to multiples of a power of two. Every sum then fits in
the 53 bits of a float64, or in an integer, and is exact in any order.
"""

import functools
import math
from typing import Literal, NamedTuple

import numpy as np

from mscc_data.numerics.types import Array, FloatArray

Resampling = Literal["spline", "area"]
"""How to resize: by cubic spline interpolation, or by the mean over each new pixel's area."""

HOMOGRAPHY_SIDE = 512
"""The catalogue's homographies are given for a square image with this side, in pixels."""

_EDGE_TOLERANCE = 1e-6  # In pixels. A corner that misses a pixel by less does so only by rounding.

# Resizing rounds its weights, and its result after the first axis, to multiples of these steps.
_WEIGHT_STEP = 2.0**-28
_INTERMEDIATE_STEP = 2.0**-4
_CHUNK_ROWS = 8

# Warping rounds its source coordinates to 1 / _SUBPIXELS of a pixel.
_SUBPIXELS = 32
# Warping reads from an image with a black border of these widths, in pixels. Coordinates are
# clipped to one pixel outside the image, and bilinear interpolation also reads the next pixel.
_BORDER_BEFORE = 1
_BORDER_AFTER = 2


class Window(NamedTuple):
    """A rectangular part of an image.

    Attributes
    ----------
    rows, columns
        The part, as slices that have a start and a stop, but no step.
    size
        The height and width of the whole image.
    """

    rows: slice
    columns: slice
    size: tuple[int, int]

    def crop(self, image: Array) -> Array:
        """Crop an array (..., y, x) to this window, without a copy."""
        return image[..., self.rows, self.columns]


def resize(cube: Array, size: tuple[int, int], resampling: Resampling) -> Array:
    """Resize each band of a 16-bit cube, first vertically and then horizontally.

    Returns
    -------
    Array
        A cube shaped (band, *size). It is int32, because a spline can overshoot the 16-bit range.
    """
    band_count, source_height, source_width = cube.shape
    height, width = size
    vertical_weights = _taps(source_height, height, resampling)
    horizontal_weights = _taps(source_width, width, resampling).T
    blocks = _nonzero_blocks(vertical_weights)

    resized = np.empty((band_count, height, width), np.int32)
    intermediate = np.empty((height, source_width))
    for band, image in enumerate(cube):
        for target_rows, source_rows in blocks:
            weights = vertical_weights[target_rows, source_rows]
            np.matmul(weights, image[source_rows].astype(np.float64), out=intermediate[target_rows])
        # Without this rounding, the second product would need more than 53 bits.
        intermediate = np.rint(intermediate / _INTERMEDIATE_STEP) * _INTERMEDIATE_STEP
        resized[band] = np.rint(intermediate @ horizontal_weights)
    return resized


def _nonzero_blocks(weights: FloatArray) -> list[tuple[slice, slice]]:
    """Cover the non-zero values of a resampling matrix with blocks of a few rows each.

    A product by blocks skips most of the zeros, and keeps its pixels in the processor's cache.

    Returns
    -------
    list of tuple of slice
        Each block's target pixels (the matrix's rows) and source pixels (the matrix's columns).
    """
    blocks = []
    for start in range(0, len(weights), _CHUNK_ROWS):
        targets = slice(start, start + _CHUNK_ROWS)
        used_sources = np.flatnonzero(weights[targets].any(axis=0))
        blocks.append((targets, slice(used_sources[0], used_sources[-1] + 1)))
    return blocks


@functools.lru_cache(maxsize=32)
def _taps(source_length: int, target_length: int, resampling: Resampling) -> FloatArray:
    """Return the matrix (target pixel, source pixel) that resamples one axis of an image."""
    if resampling == "spline":
        weights = _spline_weights(source_length, target_length)
    else:
        weights = _area_weights(source_length, target_length)
    return np.rint(weights / _WEIGHT_STEP) * _WEIGHT_STEP


def _spline_weights(source_length: int, target_length: int) -> FloatArray:
    """Compute the matrix of cubic B-spline interpolation with mirrored borders, as scipy's `zoom`.

    Interpolation has two linear steps. A prefilter turns the source pixels into the spline's
    coefficients, and then the spline is evaluated at the target pixels.

    Returns
    -------
    FloatArray
        The product of both steps, shaped (target pixel, source pixel).
    """
    if source_length == 1:
        return np.ones((target_length, 1))
    weights = _evaluate_b_splines(source_length, target_length)
    _apply_spline_prefilter(weights)
    return np.ascontiguousarray(weights.T)


def _evaluate_b_splines(source_length: int, target_length: int) -> FloatArray:
    """Return 6 times each source pixel's B-spline at each target pixel, shaped (source, target)."""
    # The first and the last target pixel lie exactly on the first and the last source pixel.
    spacing = (source_length - 1) / max(1, target_length - 1)
    targets = np.arange(target_length)
    positions = targets * spacing
    mirror_period = 2 * source_length - 2

    values = np.zeros((source_length, target_length))
    # At any position, only the B-splines of the four nearest knots are not zero.
    for offset in (-1, 0, 1, 2):
        knots = np.floor(positions).astype(int) + offset
        distances = np.abs(positions - knots)
        # The cubic B-spline is ((2 - d)^3 - 4 (1 - d)^3) / 6, where a negative bracket counts as 0.
        outer = np.maximum(2 - distances, 0)
        inner = np.maximum(1 - distances, 0)
        mirrored_knots = np.minimum(knots % mirror_period, -knots % mirror_period)
        values[mirrored_knots, targets] += outer * outer * outer - 4 * inner * inner * inner
    return values


def _apply_spline_prefilter(weights: FloatArray) -> None:
    """Turn weights (source, target) of a spline's coefficients into weights of pixels, in place.

    Six times a pixel is the sum of three neighbouring coefficients, weighted by 1, 4 and 1. The
    transpose of this tridiagonal system is solved by the Thomas algorithm, in a fixed order.
    """
    length = len(weights)
    diagonal = np.full(length, 4.0)
    subdiagonal = np.ones(length)
    superdiagonal = np.ones(length)
    # At a mirrored border, the one neighbour counts twice.
    subdiagonal[1] = 2
    superdiagonal[-2] = 2

    # Forward elimination.
    for row in range(1, length):
        factor = subdiagonal[row] / diagonal[row - 1]
        diagonal[row] -= factor * superdiagonal[row - 1]
        weights[row] -= factor * weights[row - 1]
    # Back substitution.
    weights[-1] /= diagonal[-1]
    for row in reversed(range(length - 1)):
        weights[row] = (weights[row] - superdiagonal[row] * weights[row + 1]) / diagonal[row]


def _area_weights(source_length: int, target_length: int) -> FloatArray:
    """Return the share of each target pixel that each source pixel covers, as (target, source)."""
    # The axis is measured in units that make all pixel edges integers: a target pixel is
    # `source_length` units wide, and a source pixel is `target_length` units wide.
    target_starts = np.arange(target_length)[:, None] * source_length
    target_ends = target_starts + source_length
    source_starts = np.arange(source_length) * target_length
    source_ends = source_starts + target_length
    overlaps = np.minimum(target_ends, source_ends) - np.maximum(target_starts, source_starts)
    return np.maximum(overlaps, 0) / source_length


def scale_homography(
    homography: FloatArray, size: tuple[int, int], given_for: tuple[int, int] | None = None
) -> FloatArray:
    """Convert a homography to the same movement of an image of another size.

    Parameters
    ----------
    homography
        The matrix, shaped (3, 3).
    size
        The height and width of the image that is to be warped.
    given_for
        The height and width of the image that the matrix refers to. The default is 512x512.

    Returns
    -------
    FloatArray
        The matrix for an image of `size`.
    """
    height, width = size
    given_height, given_width = given_for or (HOMOGRAPHY_SIDE, HOMOGRAPHY_SIDE)
    scale = np.array([width / given_width, height / given_height, 1])
    # This is S @ homography @ inv(S), where S is the diagonal matrix of `scale`.
    return homography * scale[:, None] / scale


def covered_region(
    homography: FloatArray, size: tuple[int, int], paper_crop: bool = True
) -> tuple[range, range]:
    """Find the rectangle of an image that still has content after the image is warped.

    Parameters
    ----------
    homography, size
        The matrix, and the height and width of the image that it warps.
    paper_crop
        Whether to drop the last covered row and column, as the code of Cogo et al. does.

    Returns
    -------
    rows, columns : range
        The pixels that lie between the four warped corners. Either range may be empty.
    """
    height, width = size
    # Both results are shaped (top or bottom, left or right).
    corner_x, corner_y = _project(
        homography, x=np.array([[0, width - 1]]), y=np.array([[0], [height - 1]])
    )
    if not (np.isfinite(corner_x).all() and np.isfinite(corner_y).all()):
        return range(0), range(0)
    rows = _pixels_between(corner_y[0].max(), corner_y[1].min(), height, paper_crop)
    columns = _pixels_between(corner_x[:, 0].max(), corner_x[:, 1].min(), width, paper_crop)
    return rows, columns


def _pixels_between(first: float, last: float, length: int, paper_crop: bool) -> range:
    """Return the pixels from one coordinate to another, along an axis of `length` pixels."""
    if paper_crop:
        start = math.ceil(first)
        stop = math.floor(last)
    else:
        start = math.ceil(first - _EDGE_TOLERANCE)
        stop = math.floor(last + _EDGE_TOLERANCE) + 1
    return range(max(0, start), min(length, stop))


def warp(cube: Array, homography: FloatArray, paper_crop: bool = True) -> Array:
    """Warp each band of a 16-bit cube by a homography, with bilinear interpolation.

    Source coordinates are rounded to 1/32 pixel. OpenCV does the same, but only in some versions
    and for some types, and the pixels must not depend on which version is installed.

    Returns
    -------
    Array
        The warped uint16 cube, cropped to its `covered_region`, which explains `paper_crop`.
    """
    band_count, height, width = cube.shape
    rows, columns = covered_region(homography, (height, width), paper_crop)
    source_x, source_y = _project(
        _adjugate(homography), x=np.array(columns)[None, :], y=np.array(rows)[:, None]
    )
    left_column, right_weight = _split_coordinates(source_x, width)
    top_row, bottom_weight = _split_coordinates(source_y, height)
    left_weight = _SUBPIXELS - right_weight
    top_weight = _SUBPIXELS - bottom_weight

    # Each pixel has four neighbours in the source. They are addressed in the flattened image with
    # its border, by their offsets from the top left neighbour.
    row_length = _BORDER_BEFORE + width + _BORDER_AFTER
    top_left = top_row * row_length + left_column
    neighbours = [
        (0, top_weight * left_weight),
        (1, top_weight * right_weight),
        (row_length, bottom_weight * left_weight),
        (row_length + 1, bottom_weight * right_weight),
    ]
    total_weight = _SUBPIXELS**2

    warped = np.empty((band_count, len(rows), len(columns)), np.uint16)
    for band, image in enumerate(cube):
        pixels = np.pad(image, (_BORDER_BEFORE, _BORDER_AFTER)).ravel()
        total = sum(pixels[offset:].take(top_left) * weight for offset, weight in neighbours)
        warped[band] = (total + total_weight // 2) // total_weight  # Round to the nearest integer.
    return warped


def _split_coordinates(coordinates: FloatArray, length: int) -> tuple[Array, Array]:
    """Split coordinates along an axis of `length` pixels into whole pixels and fractions.

    Returns
    -------
    pixels : Array
        The pixel at or before each coordinate, counted in the image with its black border.
    subpixels : Array
        The distance from that pixel to the coordinate, in 32nds of a pixel.
    """
    clipped = np.clip(np.nan_to_num(coordinates, nan=-1.0), -1, length)
    fixed_point = np.rint(clipped * _SUBPIXELS).astype(np.intp)
    pixels, subpixels = np.divmod(fixed_point, _SUBPIXELS)
    return pixels + _BORDER_BEFORE, subpixels.astype(np.int32)


def _project(homography: FloatArray, x: Array, y: Array) -> tuple[FloatArray, FloatArray]:
    """Map points by a homography, and return their new x and y, which may be infinite or NaN."""
    scaled_x, scaled_y, scale = (row[0] * x + row[1] * y + row[2] for row in homography)
    with np.errstate(divide="ignore", invalid="ignore"):
        return scaled_x / scale, scaled_y / scale


def _adjugate(matrix: FloatArray) -> FloatArray:
    """Return a 3x3 matrix's inverse up to a factor, which does not matter for a homography."""
    # `np.linalg.inv` uses LAPACK, whose last bit depends on the processor.
    first, second, third = matrix
    columns = [np.cross(second, third), np.cross(third, first), np.cross(first, second)]
    return np.stack(columns, axis=1)

"""Resizing and warping of integer cubes. As in `formation`, every sum is exact."""

import functools
import math
from typing import Literal, NamedTuple

import numpy as np

from mscc_data.numerics.types import Array, FloatArray

Resampling = Literal["spline", "area"]

HOMOGRAPHY_SIDE = 512
"""Homographies are given for a square image of this side."""

_TAP_STEP = 2.0**-28
_ROW_STEP = 2.0**-4
_SUBPIXELS = 32
_ROWS_AT_ONCE = 8


class Window(NamedTuple):
    """A rectangle of an image of `size`, as slices with both ends and no step."""

    rows: slice
    columns: slice
    size: tuple[int, int]

    def of(self, image: Array) -> Array:
        """That part of an array whose last axes are y and x."""
        return image[..., self.rows, self.columns]


def resize(cube: Array, size: tuple[int, int], resampling: Resampling) -> Array:
    """An integer cube (band, y, x) at another size, as int32, since splines overshoot."""
    down = _taps(cube.shape[1], size[0], resampling)
    across = _taps(cube.shape[2], size[1], resampling).T
    out = np.empty((len(cube), *size), np.int32)
    rows, pieces = np.empty((size[0], cube.shape[2])), _pieces(down)
    for band, image in enumerate(cube):
        for target, source in pieces:
            np.matmul(down[target, source], image[source].astype(np.float64), out=rows[target])
        # Rounded between the two products, or the second would need more than 53 bits.
        rows = np.rint(rows / _ROW_STEP) * _ROW_STEP
        out[band] = np.rint(rows @ across)
    return out


def _pieces(taps: FloatArray) -> list[tuple[slice, slice]]:
    """Blocks of a matrix that leave out most of its zeros, and keep their pixels in the cache."""
    targets = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(taps), _ROWS_AT_ONCE)]
    used = (np.flatnonzero(taps[target].any(axis=0)) for target in targets)
    return [(t, slice(u[0], u[-1] + 1)) for t, u in zip(targets, used, strict=True)]


@functools.lru_cache(maxsize=32)
def _taps(source: int, target: int, resampling: Resampling) -> FloatArray:
    """The (target, source) matrix that resamples one axis."""
    taps = _spline_taps(source, target) if resampling == "spline" else _area_taps(source, target)
    return np.rint(taps / _TAP_STEP) * _TAP_STEP


def _spline_taps(source: int, target: int) -> FloatArray:
    """Cubic B-spline interpolation between mirrored borders, as scipy's `zoom` does it."""
    if source == 1:
        return np.ones((target, 1))
    places = np.arange(target) * ((source - 1) / max(1, target - 1))
    taps, period = np.zeros((source, target)), 2 * source - 2
    for knots in np.floor(places).astype(int) + np.arange(-1, 3)[:, None]:
        far, near = (np.maximum(reach - np.abs(places - knots), 0) for reach in (2, 1))
        mirrored = np.minimum(knots % period, -knots % period)
        taps[mirrored, np.arange(target)] += far * far * far - 4 * near * near * near
    # From the spline's coefficients to pixels: a tridiagonal system, solved in a fixed order.
    below, above, diagonal = np.ones(source), np.ones(source), np.full(source, 4.0)
    below[1] = above[-2] = 2
    for row in range(1, source):
        factor = below[row] / diagonal[row - 1]
        diagonal[row] -= factor * above[row - 1]
        taps[row] -= factor * taps[row - 1]
    taps[-1] /= diagonal[-1]
    for row in range(source - 2, -1, -1):
        taps[row] = (taps[row] - above[row] * taps[row + 1]) / diagonal[row]
    return np.ascontiguousarray(taps.T)


def _area_taps(source: int, target: int) -> FloatArray:
    # In units of 1 / target source pixels, where all edges are integers.
    starts, pixels = np.arange(target)[:, None] * source, np.arange(source) * target
    overlap = np.minimum(starts + source, pixels + target) - np.maximum(starts, pixels)
    return np.maximum(overlap, 0) / source


def scale_homography(matrix: FloatArray, size: tuple[int, int]) -> FloatArray:
    """The homography that moves an image of `size` as `matrix` moves a 512x512 one."""
    scale = np.array([size[1], size[0], HOMOGRAPHY_SIDE]) / HOMOGRAPHY_SIDE
    return matrix * scale[:, None] / scale


def covered_region(matrix: FloatArray, size: tuple[int, int]) -> tuple[range, range]:
    """The rows and columns that lie between the warped image's corners. Either may be empty."""
    height, width = size
    x, y = _project(matrix, np.array([[0, width - 1]]), np.array([[0], [height - 1]]))
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return range(0), range(0)
    rows = range(max(0, math.ceil(y[0].max())), min(height, math.floor(y[1].min())))
    columns = range(max(0, math.ceil(x[:, 0].max())), min(width, math.floor(x[:, 1].min())))
    return rows, columns


def warp(cube: Array, matrix: FloatArray) -> Array:
    """A 16-bit cube warped bilinearly by a source-to-destination homography, and cropped.

    Source coordinates are rounded to 1/32 pixel. OpenCV does so too, but only in some versions and
    for some types, and pixels must not depend on which is installed.
    """
    _, height, width = cube.shape
    rows, columns = covered_region(matrix, (height, width))
    x, y = _project(_adjugate(matrix), np.array(columns)[None, :], np.array(rows)[:, None])
    left, across = _split(x, width)
    upper, down = _split(y, height)
    stride = width + 3
    corner = upper * stride + left
    back, up = _SUBPIXELS - across, _SUBPIXELS - down
    taps = [(0, up * back), (1, up * across), (stride, down * back), (stride + 1, down * across)]
    out = np.empty((len(cube), len(rows), len(columns)), np.uint16)
    for band, image in enumerate(cube):
        padded = np.pad(image, (1, 2)).ravel()
        total = sum(padded[offset:].take(corner) * weight for offset, weight in taps)
        out[band] = (total + _SUBPIXELS**2 // 2) // _SUBPIXELS**2
    return out


def _split(coordinate: FloatArray, side: int) -> tuple[Array, Array]:
    """The pixel before each coordinate, in an image with a black border, and the 32nds past it."""
    inside = np.clip(np.nan_to_num(coordinate, nan=-1.0), -1, side)
    whole, part = np.divmod(np.rint(inside * _SUBPIXELS).astype(np.intp), _SUBPIXELS)
    return whole + 1, part.astype(np.int32)


def _project(matrix: FloatArray, x: Array, y: Array) -> tuple[FloatArray, FloatArray]:
    u, v, w = (row[0] * x + row[1] * y + row[2] for row in matrix)
    with np.errstate(divide="ignore", invalid="ignore"):
        return u / w, v / w


def _adjugate(matrix: FloatArray) -> FloatArray:
    """The inverse up to scale, without LAPACK, whose last bit depends on the processor."""
    first, second, third = matrix
    return np.stack([np.cross(second, third), np.cross(third, first), np.cross(first, second)], 1)

"""From a camera's mosaic to its red, green and blue at every pixel."""

import cv2
import numpy as np

from mscc_data.numerics.types import Array, FloatArray

REACH = 7
"""No pixel further away than this has a part in a result."""

_OTHER_LESS_OWN = np.array([[-0.25, 0.5, -0.5, 0.5, -0.25]], np.float32)
_SLOPE = np.array([[-1, 0, 1]], np.float32)
_TENT, _WIDE_TENT = (np.array(taps, np.float32) for taps in ([0.5, 1, 0.5], [1, 3, 4, 3, 1]))


def repeated(tile: Array, top: int, shape: tuple[int, ...]) -> Array:
    """A tile (y, x, ...) laid over the rows from `top` on."""
    across = tile.take(np.arange(shape[1]) % tile.shape[1], axis=1)
    return across.take((top + np.arange(shape[0])) % len(tile), axis=0)


def demosaic(mosaic: FloatArray, tile: Array, top: int = 0) -> list[FloatArray]:
    """The three colours of a white-balanced mosaic (y, x), whose rows start at the frame's `top`.

    `tile` has 0, 1 and 2 for the filters: Bayer's 2x2, or X-Trans' 6x6. Green comes first, and the
    others follow by their difference from it, which changes less than they do.
    """
    reds, greens, blues = (
        repeated((tile == colour).astype(np.float32), top, mosaic.shape) for colour in range(3)
    )
    if is_bayer := tile.shape == (2, 2):
        to_green = _along_edges(mosaic, greens)
    else:
        to_green = _spread(mosaic, greens, _TENT) / _smoothed(greens, _TENT) - mosaic
    green, colours = mosaic + to_green * (1 - greens), []
    for sites in (reds, blues):
        if is_bayer:  # Its tents add up to 1 everywhere.
            colours.append(green - _spread(to_green, sites, _TENT))
        else:
            near = _spread(to_green, sites, _WIDE_TENT) / _smoothed(sites, _WIDE_TENT)
            colours.append(np.where(sites > 0, mosaic, green - near))
    return [colours[0], green, colours[1]]


def _along_edges(mosaic: FloatArray, greens: FloatArray) -> FloatArray:
    """Green less a site's own colour, after Hamilton and Adams (1997), along rows and columns.

    The direction in which that difference changes less counts more, as in Pekkucuksen and
    Altunbasak (2010).
    """
    signs, differences, changes = 1 - 2 * greens, [], []
    for turned in (np.asarray, np.transpose):
        difference = cv2.filter2D(mosaic, -1, turned(_OTHER_LESS_OWN)) * signs
        differences.append(
            cv2.filter2D(difference, -1, turned(_WIDE_TENT[None] / _WIDE_TENT.sum()))
        )
        slopes = np.abs(cv2.filter2D(difference, -1, turned(_SLOPE)))
        changes.append(np.square(_smoothed(slopes, _WIDE_TENT)) + 1e-12)
    across, down = differences
    return np.asarray(down + (across - down) * (changes[1] / (changes[0] + changes[1])), np.float32)


def _spread(values: FloatArray, sites: FloatArray, taps: FloatArray) -> FloatArray:
    return _smoothed(values * sites, taps)


def _smoothed(values: FloatArray, taps: FloatArray) -> FloatArray:
    return np.asarray(cv2.sepFilter2D(values, -1, taps, taps))

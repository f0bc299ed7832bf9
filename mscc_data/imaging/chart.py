"""Where a ColorChecker's 24 patches lie in an image, and what colours they should have."""

import cv2
import numpy as np

from mscc_data.imaging.colorimetry import d65, observer
from mscc_data.numerics.colour_science import import_colour, remembered
from mscc_data.numerics.types import BoolArray, FloatArray
from mscc_data.spectra import GRID

NAMES = (
    *("dark skin", "light skin", "blue sky", "foliage", "blue flower", "bluish green"),
    *("orange", "purplish blue", "moderate red", "purple", "yellow green", "orange yellow"),
    *("blue", "green", "red", "yellow", "magenta", "cyan"),
    *("white", "neutral 8", "neutral 6.5", "neutral 5", "neutral 3.5", "black"),
)
MIDDLE_GREYS = slice(19, 23)
SAMPLED = 0.4
"""The side of a sampled square, as a share of the distance between patches."""

_CENTRES = np.array([(column, row) for row in range(4) for column in range(6)], np.float64)
_CORNERS = _CENTRES[[0, 5, 23, 18]]
_SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * SAMPLED / 2


@remembered
def reference() -> FloatArray:
    """The XYZ (24, 3) of BabelColor's mean of 30 charts, under D65. A perfect white has Y = 1."""
    patches = import_colour().SDS_COLOURCHECKERS["babel_average"].values()
    spectra = np.array([np.interp(GRID, patch.wavelengths, patch.values) for patch in patches])
    eye = observer(GRID) * d65(GRID)
    return spectra @ eye.T / eye[1].sum()


def around(corners: FloatArray) -> FloatArray | None:
    """Four points (x, y) in the order of a walk around them, unless one lies within the others."""
    steps = corners - corners.mean(0)
    walk = corners[np.argsort(np.arctan2(steps[:, 1], steps[:, 0]))]
    (ax, ay), (bx, by) = ((np.roll(walk, -turn, 0) - walk).T for turn in (1, -1))
    return walk if (ax * by - ay * bx > 0).all() else None


def layouts(walk: FloatArray) -> list[FloatArray]:
    """The sampled squares (patch, corner, xy), for each way that the chart may lie."""
    found = []
    for order in (np.roll(way, turn, 0) for way in (walk, walk[::-1]) for turn in range(4)):
        warp = cv2.getPerspectiveTransform(_CORNERS.astype("f4"), order.astype("f4"))
        found.append(np.asarray(cv2.perspectiveTransform(_CENTRES[:, None] + _SQUARE, warp), float))
    return found


def pixels_in(square: FloatArray, image: FloatArray) -> FloatArray:
    """The pixels (channel, pixel) of an image (channel, y, x) in a square (corner, xy)."""
    points = np.rint(square).astype(np.int32).clip(0, np.array(image.shape[:0:-1], np.int32) - 1)
    (left, top), (right, bottom) = points.min(0), points.max(0) + 1
    mask = np.zeros((bottom - top, right - left), np.uint8)
    cv2.fillConvexPoly(mask, points - points.min(0), 1)
    inside: BoolArray = mask.view(bool)
    return image[:, top:bottom, left:right][:, inside]


def likeness(colours: FloatArray) -> float:
    """The correlation of 24 colours with the chart's, whatever the exposure and white balance."""
    ours, theirs = (
        np.log(xyz.clip(min=0) + 0.02 * xyz.max() + 1e-12) for xyz in (colours, reference())
    )
    ours, theirs = ours - ours.mean(0), theirs - theirs.mean(0)
    return float((ours * theirs).sum() / (np.linalg.norm(ours) * np.linalg.norm(theirs) + 1e-9))

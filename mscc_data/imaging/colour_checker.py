"""The 24-patch ColorChecker: where its patches lie in an image, and their reference colours.

The chart has 4 rows of 6 patches. Patches are numbered row by row, from dark skin (0) to black
(23). A user gives the centres of the four corner patches in any order, so the chart may lie in any
of 8 orientations. The right orientation is the one whose colours correlate best with the reference.

Points in an image are (x, y), in pixels.
"""

import cv2
import numpy as np

from mscc_data.imaging.colorimetry import d65, observer
from mscc_data.numerics.colour_science import cached_on_disk, import_colour
from mscc_data.numerics.types import BoolArray, FloatArray
from mscc_data.spectra import GRID

PATCH_NAMES = (
    *("dark skin", "light skin", "blue sky", "foliage", "blue flower", "bluish green"),
    *("orange", "purplish blue", "moderate red", "purple", "yellow green", "orange yellow"),
    *("blue", "green", "red", "yellow", "magenta", "cyan"),
    *("white", "neutral 8", "neutral 6.5", "neutral 5", "neutral 3.5", "black"),
)
"""The names of the patches, row by row."""

MIDDLE_GREYS = slice(19, 23)
"""The four neutral patches between white and black."""

# These are in the chart's coordinates, whose unit is the distance from one patch to the next.
_PATCH_CENTRES = np.array([(column, row) for row in range(4) for column in range(6)], np.float64)
_CORNER_PATCH_CENTRES = _PATCH_CENTRES[[0, 5, 23, 18]]  # Clockwise from the top left.
_SAMPLED_SIDE = 0.4
_SAMPLED_SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * _SAMPLED_SIDE / 2

# This share of the largest value is added before the logarithm, to limit the noise of dark patches.
_LOG_OFFSET_SHARE = 0.02


@cached_on_disk
def reference_xyz() -> FloatArray:
    """Return the patches' XYZ under D65, from BabelColor's mean reflectances of 30 charts.

    Returns
    -------
    FloatArray
        XYZ shaped (24, 3), scaled so that a perfect white has Y = 1.
    """
    patches = import_colour().SDS_COLOURCHECKERS["babel_average"].values()
    reflectances = np.array([np.interp(GRID, patch.wavelengths, patch.values) for patch in patches])
    xyz_weights = observer(GRID) * d65(GRID)
    white_y = xyz_weights[1].sum()
    return reflectances @ xyz_weights.T / white_y


def order_corners(corners: FloatArray) -> FloatArray | None:
    """Sort four points into the order in which they lie around their centre.

    Returns
    -------
    FloatArray or None
        The sorted points, shaped (4, xy), or None if they do not form a convex quadrilateral.
    """
    from_centre = corners - corners.mean(0)
    angles = np.arctan2(from_centre[:, 1], from_centre[:, 0])
    ordered = corners[np.argsort(angles)]

    next_x, next_y = (np.roll(ordered, -1, axis=0) - ordered).T
    previous_x, previous_y = (np.roll(ordered, 1, axis=0) - ordered).T
    # A convex outline turns the same way at every corner, so all cross products have one sign.
    cross_products = next_x * previous_y - next_y * previous_x
    return ordered if (cross_products > 0).all() else None


def locate_patches(corners: FloatArray) -> list[FloatArray]:
    """Locate the square to sample in each patch, for each orientation that the chart may have.

    Parameters
    ----------
    corners
        The centres of the four corner patches in order around the chart, shaped (4, xy).

    Returns
    -------
    list of FloatArray
        The corners of the squares, shaped (patch, corner, xy), for 8 orientations: the four
        rotations, and their mirror images.
    """
    squares_on_chart = _PATCH_CENTRES[:, None] + _SAMPLED_SQUARE
    squares_by_orientation = []
    for outline in (corners, corners[::-1]):
        for quarter_turns in range(4):
            image_corners = np.roll(outline, quarter_turns, axis=0)
            homography = cv2.getPerspectiveTransform(
                _CORNER_PATCH_CENTRES.astype(np.float32), image_corners.astype(np.float32)
            )
            squares = cv2.perspectiveTransform(squares_on_chart, homography)
            squares_by_orientation.append(np.asarray(squares, float))
    return squares_by_orientation


def pixels_in(square: FloatArray, image: FloatArray) -> FloatArray:
    """Return the pixels (channel, pixel) of an image (channel, y, x) in a square (corner, xy)."""
    _, height, width = image.shape
    last_pixel = np.array([width - 1, height - 1], np.int32)
    corners = np.rint(square).astype(np.int32).clip(0, last_pixel)
    left, top = corners.min(0)
    right, bottom = corners.max(0) + 1

    # The mask covers only the square's bounding box, because the image may be large.
    mask = np.zeros((bottom - top, right - left), np.uint8)
    cv2.fillConvexPoly(mask, corners - corners.min(0), 1)
    is_inside: BoolArray = mask.view(bool)
    return image[:, top:bottom, left:right][:, is_inside]


def correlation_with_reference(xyz: FloatArray) -> float:
    """Compute how well 24 measured colours, as XYZ (24, 3), correlate with the reference colours.

    Returns
    -------
    float
        The correlation of the logarithms, from -1 to 1. Each channel's mean logarithm is
        subtracted first, so exposure and white balance hardly matter.
    """
    measured = _centred_logarithm(xyz)
    expected = _centred_logarithm(reference_xyz())
    norms = np.linalg.norm(measured) * np.linalg.norm(expected)
    return float((measured * expected).sum() / (norms + 1e-9))


def _centred_logarithm(xyz: FloatArray) -> FloatArray:
    """Return the logarithm of colours (patch, 3), minus each channel's mean over the patches."""
    logarithm = np.log(xyz.clip(min=0) + _LOG_OFFSET_SHARE * xyz.max() + 1e-12)
    return logarithm - logarithm.mean(0)

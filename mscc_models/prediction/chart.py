"""Scoring a ColorChecker in a corrected capture, and drawing a picture of the sampled patches.

The user gives the centres of the chart's four corner patches. A square is sampled in each of the 24
patches, and its mean colour is compared with the reference colour by Delta E00 (CIEDE2000). Points
are (x, y), in pixels of the upright image.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

from mscc_data import MsccError
from mscc_data.formats import pictures
from mscc_data.imaging import colour_checker, display
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import format_names
from mscc_models.colour import delta_e00, xyz_to_lab
from mscc_models.prediction.highlights import is_clipped

# The short side spans 3 steps from patch to patch, and each step needs at least 2 pixels.
_MIN_SIDE_PIXELS = 6
_MIN_CORRELATION = 0.8  # Colours that correlate less with the reference are not a ColorChecker's.
_MAX_CLIPPED_SHARE = 0.05  # A patch with a larger share of clipped pixels is warned of.
_MIN_LUMINANCE = 1e-9  # Keeps the logarithm of a black patch finite.

# The picture of the chart. The sizes are in its pixels.
_PICTURE_LONG_SIDE = 1000
_MARGIN_SHARE = 1 / 8  # Of the chart's longer extent.
_FONT_SIZE = 20
_LINE_WIDTH = 2
_LABEL_GAP = 4


def parse_corners(option: str | Sequence[float]) -> FloatArray:
    """Parse and check the value of `--chart`.

    Parameters
    ----------
    option
        Eight numbers, or a text of them: the x and y of each corner patch's centre. The patches may
        come in any order.

    Returns
    -------
    FloatArray
        The four points in order around the chart, shaped (4, xy).

    Raises
    ------
    MsccError
        If there are not eight finite numbers, or if the points do not enclose a chart.
    """
    numbers = re.split(r"[\s,;]+", option.strip()) if isinstance(option, str) else option
    try:
        points = np.array(numbers, np.float64).reshape(4, 2)
    except ValueError:
        points = None
    if points is None or not np.isfinite(points).all():
        raise MsccError(
            f'--chart needs 8 numbers, not "{option}". Give X,Y for the centre of each of the '
            "four corner patches."
        )
    corners = colour_checker.order_corners(points)
    if corners is None or _shortest_side(corners) < _MIN_SIDE_PIXELS:
        raise MsccError(
            f'the points of --chart "{option}" are not the corners of a chart: they are too close '
            "together, or do not form a convex shape. Give the centres of the four corner "
            "patches, in pixels."
        )
    return corners


def chart_picture_path(output: Path) -> Path:
    """Return the path of the chart's picture, which lies beside the corrected image."""
    return output.with_name(f"{output.stem}-chart.png")


@dataclass(frozen=True, eq=False)
class ChartScores:
    """The colour errors of a chart's 24 patches.

    Attributes
    ----------
    squares
        The corners of the square that was sampled in each patch, shaped (patch, corner, xy).
    errors
        Each patch's Delta E00 from its reference colour.
    exposure
        The factor by which the image was multiplied before the comparison.
    """

    squares: FloatArray
    errors: list[float]
    exposure: float

    def summary(self) -> dict[str, Any]:
        """Return the scores as plain values, for the capture's report."""
        return {
            "mean_delta_e00": float(np.mean(self.errors)),
            "delta_e00": dict(zip(colour_checker.PATCH_NAMES, self.errors, strict=True)),
            "exposure": self.exposure,
        }

    def draw(self, xyz: FloatArray) -> bytes:
        """Draw the chart, with each sampled square outlined and labelled with its error.

        Parameters
        ----------
        xyz
            The corrected image, shaped (3, y, x).

        Returns
        -------
        bytes
            A PNG file. Half of each square is filled with the patch's reference colour.
        """
        points = self.squares.reshape(-1, 2)
        margin = np.ptp(points, axis=0).max() * _MARGIN_SHARE
        top_left = (points.min(axis=0) - margin).clip(min=0).astype(int)
        left, top = top_left
        right, bottom = (points.max(axis=0) + margin + 1).astype(int)
        codes = _to_srgb_codes(xyz[:, top:bottom, left:right], self.exposure)

        scale = _PICTURE_LONG_SIDE / max(codes.shape)
        resized = cv2.resize(codes, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        picture = Image.fromarray(resized)
        # Adding 0.5 moves from a pixel's index to its centre.
        squares_in_picture = (self.squares - top_left + 0.5) * scale
        _annotate(picture, squares_in_picture, self.errors)
        return pictures.encode_picture(np.asarray(picture), ".png")


class Chart:
    """A ColorChecker at a known place in a capture, in an orientation that is not yet known.

    Parameters
    ----------
    path
        The capture's RGB file, for messages.
    corners
        The result of `parse_corners`.
    rgb
        The camera's image before correction, shaped (1, 3, y, x). Only that image shows which
        patches are clipped.

    Raises
    ------
    MsccError
        If a corner lies outside the image.
    """

    def __init__(self, path: Path, corners: FloatArray, rgb: Tensor) -> None:
        height, width = rgb.shape[2:]
        for x, y in corners:
            if not (0 <= x <= width - 1 and 0 <= y <= height - 1):
                raise MsccError(
                    f"--chart: the point ({x:g}, {y:g}) lies outside {path}, whose upright "
                    f"picture is {width} pixels wide and {height} high. Take the coordinates from "
                    "the corrected picture."
                )
        image = rgb[0].cpu().numpy()
        self._path = path
        self._squares_by_orientation = colour_checker.locate_patches(corners)
        self._clipped_by_orientation = [
            _list_clipped_patches(squares, image) for squares in self._squares_by_orientation
        ]

    def score(self, xyz: FloatArray) -> ChartScores:
        """Score the patches, in the orientation whose colours best match the reference colours.

        Parameters
        ----------
        xyz
            The corrected image, shaped (3, y, x).

        Returns
        -------
        ChartScores
            The errors after the exposure is matched. The colour is not adjusted, so an error of
            white balance counts.
        """
        colours_by_orientation = [
            _mean_colours(squares, xyz) for squares in self._squares_by_orientation
        ]
        correlations = [
            colour_checker.correlation_with_reference(colours) for colours in colours_by_orientation
        ]
        orientation = int(np.argmax(correlations))
        if correlations[orientation] < _MIN_CORRELATION:
            log.warning(
                "%s shows no ColorChecker at the points of --chart. Check the points in the "
                "picture of the chart that is saved beside the output.",
                self._path,
            )
        if clipped_names := self._clipped_by_orientation[orientation]:
            log.warning(
                "%s: these patches of the chart are clipped, so their errors are not reliable: "
                "%s. Use a lower exposure.",
                self._path,
                format_names(clipped_names),
            )

        measured_xyz = colours_by_orientation[orientation]
        exposure = _match_exposure(measured_xyz)
        measured_lab = xyz_to_lab(torch.from_numpy(measured_xyz * exposure))
        reference_lab = xyz_to_lab(torch.from_numpy(colour_checker.reference_xyz()))
        errors = delta_e00(measured_lab, reference_lab).tolist()
        return ChartScores(self._squares_by_orientation[orientation], errors, exposure)


def _shortest_side(corners: FloatArray) -> float:
    """Return the length of the shortest side of a polygon (corner, xy)."""
    sides = corners - np.roll(corners, 1, axis=0)
    return float(np.hypot(sides[:, 0], sides[:, 1]).min())


def _list_clipped_patches(squares: FloatArray, rgb: FloatArray) -> list[str]:
    """Name the patches that have too many clipped pixels in an uncorrected image (3, y, x)."""
    names = []
    for name, square in zip(colour_checker.PATCH_NAMES, squares, strict=True):
        pixels = torch.from_numpy(colour_checker.pixels_in(square, rgb))
        clipped_share = is_clipped(pixels).float().mean().item()
        if clipped_share > _MAX_CLIPPED_SHARE:
            names.append(name)
    return names


def _mean_colours(squares: FloatArray, xyz: FloatArray) -> FloatArray:
    """Average an image (3, y, x) within each square, which gives colours shaped (patch, 3)."""
    means = [
        colour_checker.pixels_in(square, xyz).mean(axis=1, dtype=np.float64) for square in squares
    ]
    return np.array(means)


def _match_exposure(measured_xyz: FloatArray) -> float:
    """Return the factor that gives the middle greys the reference's geometric mean luminance."""
    reference_luminance = colour_checker.reference_xyz()[colour_checker.MIDDLE_GREYS, 1]
    measured_luminance = measured_xyz[colour_checker.MIDDLE_GREYS, 1].clip(min=_MIN_LUMINANCE)
    log_ratios = np.log(reference_luminance / measured_luminance)
    return float(np.exp(log_ratios.mean()))


def _to_srgb_codes(xyz: FloatArray, brightness: float) -> Array:
    """Convert an XYZ image (3, y, x) to 8-bit sRGB (y, x, 3)."""
    return display.to_srgb_codes(xyz, brightness, highlight_blend=None, bits=8)


def _annotate(picture: Image.Image, squares: FloatArray, errors: list[float]) -> None:
    """Outline each square, fill half of it with the reference colour, and write its error below."""
    canvas = ImageDraw.Draw(picture)
    font = ImageFont.load_default(_FONT_SIZE)
    reference_as_image = (
        colour_checker.reference_xyz().T[:, None].astype(np.float32)
    )  # One row of 24 pixels.
    reference_colours = _to_srgb_codes(reference_as_image, brightness=1)[0]
    for square, colour, error in zip(squares, reference_colours, errors, strict=True):
        outline = [(x, y) for x, y in square.tolist()]
        triangle = outline[1:]
        canvas.polygon(triangle, fill=tuple(colour.tolist()))
        canvas.polygon(outline, outline="white", width=_LINE_WIDTH)
        below_square = (square[:, 0].mean(), square[:, 1].max() + _LABEL_GAP)
        canvas.text(
            below_square,
            f"{error:.1f}",
            fill="white",
            font=font,
            anchor="mt",  # The middle of the text's top edge.
            stroke_width=_LINE_WIDTH,
            stroke_fill="black",
        )

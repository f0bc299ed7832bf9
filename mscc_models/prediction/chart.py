"""A ColorChecker in a capture: each patch's error, and a picture of what was sampled."""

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
from mscc_data.formats.pictures import encode_picture
from mscc_data.imaging import chart, display
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import some_of
from mscc_models.colour import delta_e00, xyz_to_lab
from mscc_models.prediction.highlights import is_clipped

_LEAST_PITCH = 2  # Pixels from one patch to the next.
_LEAST_LIKENESS, _MOST_CLIPPED = 0.8, 0.05
_PICTURE_SIDE = 1000


def corners_of(given: str | Sequence[float]) -> FloatArray:
    """The centres (4, xy) of the corner patches, given in any order."""
    try:
        parts = re.split(r"[\s,;]+", given.strip()) if isinstance(given, str) else given
        points = np.array(parts, np.float64).reshape(4, 2)
    except ValueError:
        points = np.full((4, 2), np.nan)
    if not np.isfinite(points).all():
        raise MsccError(
            f"--chart {given} is not 8 numbers. Give X,Y of the centre of each corner patch."
        )
    walk = chart.around(points)
    if walk is None or np.hypot(*(walk - np.roll(walk, 1, 0)).T).min() < 3 * _LEAST_PITCH:
        raise MsccError(
            f"--chart {given} are not the corners of a chart: they enclose too little. Give the "
            "centres of the four corner patches, in pixels."
        )
    return walk


def picture_beside(output: Path) -> Path:
    """Where the picture of the sampled patches goes."""
    return output.with_name(f"{output.stem}-chart.png")


class Chart:
    """The chart between some corners. It is made from the raw image, which shows the clipping."""

    def __init__(self, path: Path, corners: FloatArray, rgb: Tensor) -> None:
        image, (height, width) = rgb[0].cpu().numpy(), rgb.shape[2:]
        for x, y in corners:
            if not (0 <= x <= width - 1 and 0 <= y <= height - 1):
                raise MsccError(
                    f"--chart: {x:g},{y:g} lies outside {path}, which upright is {width} pixels "
                    f"wide and {height} high. Read the corners off the corrected picture."
                )
        self._path, self._layouts = path, chart.layouts(corners)
        patches = ([chart.pixels_in(square, image) for square in own] for own in self._layouts)
        self._clipped = [list(map(_is_much_clipped, own)) for own in patches]

    def score(self, xyz: FloatArray) -> "Scores":
        """Of the corrected image (3, y, x), as the chart is likeliest to lie."""
        means = [
            np.array([chart.pixels_in(square, xyz).mean(1, np.float64) for square in layout])
            for layout in self._layouts
        ]
        likeness = list(map(chart.likeness, means))
        best = int(np.argmax(likeness))
        if likeness[best] < _LEAST_LIKENESS:
            log.warning("%s shows no ColorChecker there. Check the chart's picture.", self._path)
        if clipped := [
            n for n, is_so in zip(chart.NAMES, self._clipped[best], strict=True) if is_so
        ]:
            log.warning("%s: clipping spoils the chart's %s.", self._path, some_of(clipped))
        greys = (
            own[chart.MIDDLE_GREYS, 1].clip(min=1e-9) for own in (chart.reference(), means[best])
        )
        exposure = float(np.exp(np.log(np.divide(*greys)).mean()))
        pair = (torch.from_numpy(own) for own in (means[best] * exposure, chart.reference()))
        return Scores(self._layouts[best], delta_e00(*map(xyz_to_lab, pair)).tolist(), exposure)


def _is_much_clipped(pixels: FloatArray) -> bool:
    return is_clipped(torch.from_numpy(pixels)).float().mean().item() > _MOST_CLIPPED


@dataclass(frozen=True, eq=False)
class Scores:
    """Each patch's sampled square and Delta E00, once the image is multiplied by `exposure`."""

    squares: FloatArray
    errors: list[float]
    exposure: float

    def summary(self) -> dict[str, Any]:
        """For the result."""
        return {
            "mean_delta_e00": float(np.mean(self.errors)),
            "delta_e00": dict(zip(chart.NAMES, self.errors, strict=True)),
            "exposure": self.exposure,
        }

    def picture(self, xyz: FloatArray) -> bytes:
        """A PNG of the chart. In each sampled square, one half has the colour that is due."""
        points = self.squares.reshape(-1, 2)
        margin = np.ptp(points, axis=0).max() / 8
        start = (points.min(0) - margin).clip(min=0).astype(int)
        right, bottom = (points.max(0) + margin + 1).astype(int)
        codes = display.picture(xyz[:, start[1] : bottom, start[0] : right], self.exposure, None, 8)
        scale = _PICTURE_SIDE / max(codes.shape)
        shown = Image.fromarray(cv2.resize(codes, None, None, scale, scale, cv2.INTER_AREA))
        pen, font = ImageDraw.Draw(shown), ImageFont.load_default(20)
        due = display.picture(chart.reference().T[:, None].astype(np.float32), 1, None, 8)[0]
        for square, colour, error in zip(self.squares, due, self.errors, strict=True):
            corners = (square - start + 0.5) * scale
            outline = list(map(tuple, corners.tolist()))
            pen.polygon(outline[1:], tuple(colour.tolist()))
            pen.polygon(outline, outline="white", width=2)
            below = corners[:, 0].mean(), corners[:, 1].max() + 4
            pen.text(
                below, f"{error:.1f}", "white", font, "mt", stroke_width=2, stroke_fill="black"
            )
        return encode_picture(np.asarray(shown), ".png")

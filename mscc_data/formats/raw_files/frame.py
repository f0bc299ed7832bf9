"""A sensor's codes with all that is needed to make linear RGB of them, and the making."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from mscc_data.formats.picture_files.picture import upright
from mscc_data.formats.raw_files.opcodes import GainMap
from mscc_data.imaging.demosaicking import FILTER_RADIUS, demosaic, repeat_tile
from mscc_data.numerics.strips import in_strips
from mscc_data.numerics.types import Array, FloatArray

_SATURATED = 0.985  # Real sensors saturate a little below their white level.
_GAPS = np.ones((3, 3), np.uint8)


@dataclass
class Frame:
    """`codes` is (y, x, plane): one plane behind a `tile` of filters, or three without."""

    codes: Array
    tile: Array | None
    black: FloatArray
    """A tile (y, x, plane) of its own."""
    white: FloatArray
    """For each plane."""
    orientation: int = 1
    black_by_row: FloatArray | None = None
    black_by_column: FloatArray | None = None
    gain_maps: list[GainMap] = field(default_factory=list)
    late_gain_maps: list[GainMap] = field(default_factory=list)
    """Those for the demosaicked image."""

    def linear_rgb(self) -> FloatArray:
        """The upright image (3, y, x) of 0..1, without white balance. What was clipped is 1."""
        height, width = self.codes.shape[:2]
        image = np.empty(
            (3, *((width, height) if self.orientation >= 5 else (height, width))), "f4"
        )
        # Each orientation undoes itself, but the two quarter turns undo each other.
        as_stored = upright(image, {6: 8, 8: 6}.get(self.orientation, self.orientation))
        balance = self._balance()

        def develop(rows: slice) -> None:
            top = max(0, rows.start - FILTER_RADIUS)
            for plane, colour in zip(
                self._colours(top, rows.stop + FILTER_RADIUS, balance), as_stored, strict=True
            ):
                colour[rows] = plane[rows.start - top : rows.stop - top].clip(0, 1)

        in_strips(develop, height)
        return image

    def _colours(self, top: int, bottom: int, balance: FloatArray) -> list[FloatArray]:
        planes, height = self._scaled(top, bottom), len(self.codes)
        clipped = [plane >= _SATURATED for plane in planes]
        for gain_map in self.gain_maps:
            gain_map.apply(planes, top, height)
        if self.tile is not None:
            (mosaic,), (sites,) = planes, clipped
            balanced = mosaic * repeat_tile(balance[self.tile], top, mosaic.shape)
            colours = demosaic(balanced, self.tile, top)
            planes = [colour / gain for colour, gain in zip(colours, balance, strict=True)]
            clipped = (
                _between(sites, repeat_tile(self.tile, top, sites.shape)) if sites.any() else []
            )
        for gain_map in self.late_gain_maps:
            gain_map.apply(planes, top, height)
        for plane, mask in zip(planes, clipped, strict=False):
            plane[mask] = 1
        return planes

    def _scaled(self, top: int, bottom: int) -> list[FloatArray]:
        planes = []
        for place, codes in enumerate(np.moveaxis(self.codes[top:bottom], 2, 0)):
            black = repeat_tile(self.black[..., place].astype(np.float32), top, codes.shape)
            if self.black_by_row is not None:
                black += self.black_by_row[top:bottom, None]
            if self.black_by_column is not None:
                black += self.black_by_column
            planes.append((codes - black) / (np.float32(self.white[place]) - black))
        return planes

    def _balance(self) -> FloatArray:
        """Gains that make the mean grey. Only then are the colours' differences smooth."""
        if self.tile is None:
            return np.ones(3, np.float32)
        side, means = len(self.tile), np.zeros(self.tile.shape)
        for row, column in np.ndindex(self.tile.shape):
            means[row, column] = self.codes[row :: 8 * side, column :: 8 * side].mean()
        means = np.array([means[self.tile == colour].mean() for colour in range(3)])
        means = (means - self.black.mean()).clip(min=1e-3)
        return (means.max() / means).clip(max=8).astype(np.float32)


def _between(clipped: Array, filters: Array) -> list[Array]:
    """For each colour, its clipped sites and the pixels between them."""
    sites = ((clipped & (filters == colour)).view(np.uint8) for colour in range(3))
    return [cv2.morphologyEx(own, cv2.MORPH_CLOSE, _GAPS).view(bool) for own in sites]

"""A sensor's raw codes, and their conversion to linear RGB.

The steps follow chapter 5 of the DNG specification 1.4: subtract the black level, scale the white
level to 1, apply the gain maps and demosaic. The image is processed in strips of rows, which keeps
the intermediate arrays small.
"""

from dataclasses import dataclass, field
from pathlib import Path

import cv2
import numpy as np

from mscc_data.formats.picture_files.picture import upright
from mscc_data.formats.raw_files.dng_checks import CONVERSION_ADVICE
from mscc_data.formats.raw_files.opcodes import GainMap
from mscc_data.imaging.clipping import sampling_step
from mscc_data.imaging.demosaicking import FILTER_RADIUS, can_demosaic, demosaic, repeat_tile
from mscc_data.numerics.strips import process_in_strips
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError

# A value counts as saturated from this level on, because real sensors saturate a little below
# their white level.
SATURATION_LEVEL = 0.985
_CLOSING_KERNEL = np.ones((3, 3), np.uint8)

# TIFF's orientations 5 to 8 exchange height and width.
_FIRST_TRANSPOSING_ORIENTATION = 5
# The two quarter turns undo each other. Every other orientation undoes itself.
_INVERSE_ORIENTATIONS = {6: 8, 8: 6}

# The gains that make the mean grey are estimated from every 8th tile, along both axes.
_GREY_WORLD_TILE_STRIDE = 8
_MAX_GREY_WORLD_GAIN = 8
_MIN_MEAN_SIGNAL = 1e-9  # As a share of the white level.


@dataclass
class Frame:
    """A sensor's codes, with everything that is needed to convert them to linear RGB.

    Attributes
    ----------
    codes
        The raw values, shaped (y, x, plane). A mosaic has one plane, and a linear DNG has three.
    cfa_pattern
        The repeating tile (y, x) of the colour filter array, with 0 for red, 1 for green and 2 for
        blue. It is None if the codes have three planes.
    black_levels
        A repeating tile of black levels, shaped (y, x, plane). Its size need not be the filters'.
    white_levels
        The code of full exposure in each plane.
    orientation
        TIFF's Orientation, from 1 to 8: how the codes must be turned to be upright.
    black_by_row, black_by_column
        What is added to the black level in each row and in each column, if anything.
    gain_maps_before_demosaicking, gain_maps_after_demosaicking
        The corrections of lens shading, from a DNG's OpcodeList2 and OpcodeList3.
    scaled_size
        The height and width at which the pixels are square, or None if they are square already.
    has_floats
        Whether the file stores floats, which may lie anywhere outside the black and white levels.
    """

    codes: Array
    cfa_pattern: Array | None
    black_levels: FloatArray
    white_levels: FloatArray
    orientation: int = 1
    black_by_row: FloatArray | None = None
    black_by_column: FloatArray | None = None
    gain_maps_before_demosaicking: list[GainMap] = field(default_factory=list)
    gain_maps_after_demosaicking: list[GainMap] = field(default_factory=list)
    scaled_size: tuple[int, int] | None = None
    has_floats: bool = False

    @property
    def highest_black_level(self) -> float:
        """A level that no pixel's black level exceeds."""
        deltas = (self.black_by_row, self.black_by_column)
        return float(self.black_levels.max() + sum(d.max() for d in deltas if d is not None))

    def sample_colours(self) -> FloatArray:
        """Take measured values of each colour from an even grid of places.

        Returns
        -------
        FloatArray
            Red, green and blue, shaped (3, place), with the mean black level at 0 and the white
            level at 1. One level for all pixels keeps equal codes equal.
        """
        if self.cfa_pattern is None:
            tile_side = 1
            sites = [(0, 0, plane) for plane in range(3)]
        else:
            tile_side = len(self.cfa_pattern)
            places = [np.argwhere(self.cfa_pattern == colour)[0] for colour in range(3)]
            sites = [(row, column, 0) for row, column in places]
        tile_rows, tile_columns = (side // tile_side for side in self.codes.shape[:2])
        whole_tiles = self.codes[: tile_rows * tile_side, : tile_columns * tile_side]
        step = tile_side * sampling_step(tile_rows * tile_columns)
        samples = np.array(
            [whole_tiles[row::step, column::step, plane] for row, column, plane in sites],
            np.float32,
        ).reshape(3, -1)
        black = self.black_levels.mean(axis=(0, 1))[:, None]
        samples -= black
        samples /= self.white_levels[:, None] - black
        return samples

    def linear_rgb(self) -> FloatArray:
        """Convert the codes to an upright image in the camera's RGB, without white balance.

        Returns
        -------
        FloatArray
            Values of 0..1 as float32, shaped (3, y, x). A saturated value is exactly 1.
        """
        height, width = self.codes.shape[:2]
        is_transposed = self.orientation >= _FIRST_TRANSPOSING_ORIENTATION
        upright_size = (width, height) if is_transposed else (height, width)
        image = np.empty((3, *upright_size), np.float32)
        # The strips are written through this view of the image, which lies as the codes do.
        inverse_orientation = _INVERSE_ORIENTATIONS.get(self.orientation, self.orientation)
        sensor_view = upright(image, inverse_orientation)
        balance_gains = self._grey_world_gains()

        def convert_strip(rows: slice) -> None:
            # Demosaicking needs some rows above and below the strip, which are then dropped.
            top = max(0, rows.start - FILTER_RADIUS)
            planes = self._convert_rows(top, rows.stop + FILTER_RADIUS, balance_gains)
            kept_rows = slice(rows.start - top, rows.stop - top)
            for plane, output in zip(planes, sensor_view, strict=True):
                output[rows] = plane[kept_rows].clip(0, 1)

        process_in_strips(convert_strip, height)
        if self.scaled_size is None:
            return image
        return _resize(image, self.scaled_size[::-1] if is_transposed else self.scaled_size)

    def _convert_rows(self, top: int, bottom: int, balance_gains: FloatArray) -> list[FloatArray]:
        """Convert the rows from `top` up to `bottom` to planes (y, x) of red, green and blue."""
        image_height = len(self.codes)
        planes = self._normalise_rows(top, bottom)
        # Saturation is detected first, because the gain maps change its level.
        saturation_masks = [plane >= SATURATION_LEVEL for plane in planes]
        for gain_map in self.gain_maps_before_demosaicking:
            gain_map.apply(planes, top, image_height)

        if self.cfa_pattern is not None:
            (mosaic,) = planes
            (is_saturated,) = saturation_masks
            planes = _demosaic_balanced(mosaic, self.cfa_pattern, top, balance_gains)
            saturation_masks = _demosaic_saturation(is_saturated, self.cfa_pattern, top)

        for gain_map in self.gain_maps_after_demosaicking:
            gain_map.apply(planes, top, image_height)
        for plane, mask in zip(planes, saturation_masks, strict=False):
            plane[mask] = 1
        return planes

    def _normalise_rows(self, top: int, bottom: int) -> list[FloatArray]:
        """Scale some rows of each plane, so that the black level is 0 and the white level is 1."""
        planes = []
        for index, codes in enumerate(np.moveaxis(self.codes[top:bottom], 2, 0)):
            black_tile = self.black_levels[..., index].astype(np.float32)
            black = repeat_tile(black_tile, top, codes.shape)
            if self.black_by_row is not None:
                black += self.black_by_row[top:bottom, None]
            if self.black_by_column is not None:
                black += self.black_by_column
            white = np.float32(self.white_levels[index])
            planes.append((codes.astype(np.float32, copy=False) - black) / (white - black))
        return planes

    def _grey_world_gains(self) -> FloatArray:
        """Estimate the gains (3,) that give a mosaic's red, green and blue the same mean."""
        if self.cfa_pattern is None:
            return np.ones(3, np.float32)
        stride = _GREY_WORLD_TILE_STRIDE * len(self.cfa_pattern)
        filter_means = np.zeros(self.cfa_pattern.shape)
        for row, column in np.ndindex(self.cfa_pattern.shape):
            filter_means[row, column] = self.codes[row::stride, column::stride].mean()
        colour_means = [filter_means[self.cfa_pattern == colour].mean() for colour in range(3)]
        signals = np.array(colour_means) - self.black_levels.mean()
        signals = signals.clip(min=_MIN_MEAN_SIGNAL * self.white_levels.max())
        gains: FloatArray = signals.max() / signals
        return gains.clip(max=_MAX_GREY_WORLD_GAIN).astype(np.float32)


def check_filter_tile(path: Path, tile: Array | None) -> None:
    """Refuse a file whose tile of filter colours cannot be demosaicked, or that has no tile."""
    if tile is None or not can_demosaic(tile):
        raise MsccError(
            f"{path} has a colour filter pattern that is neither Bayer nor X-Trans. "
            f"{CONVERSION_ADVICE}."
        )


def _resize(image: FloatArray, size: tuple[int, int]) -> FloatArray:
    """Resample an image (3, y, x) of 0..1 to a height and width, without overshoot at edges."""
    height, width = size
    is_enlarged = height > image.shape[1] or width > image.shape[2]
    interpolation = cv2.INTER_LINEAR if is_enlarged else cv2.INTER_AREA
    resized = np.empty((3, height, width), np.float32)
    for plane, output in zip(image, resized, strict=True):
        cv2.resize(plane, (width, height), output, interpolation=interpolation)
    return resized.clip(0, 1, out=resized)


def _demosaic_balanced(
    mosaic: FloatArray, cfa_pattern: Array, top: int, gains: FloatArray
) -> list[FloatArray]:
    """White-balance a strip of a mosaic, as `demosaic` needs, demosaic it, and undo the gains."""
    balanced = mosaic * repeat_tile(gains[cfa_pattern], top, mosaic.shape)
    planes = demosaic(balanced, cfa_pattern, top)
    return [plane / gain for plane, gain in zip(planes, gains, strict=True)]


def _demosaic_saturation(is_saturated: Array, cfa_pattern: Array, top: int) -> list[Array]:
    """Mark, for each colour, its saturated pixels in a strip of a mosaic and the gaps between them.

    Returns
    -------
    list of Array
        Masks (y, x) for red, green and blue, or an empty list if no pixel is saturated.
    """
    if not is_saturated.any():
        return []
    filter_colours = repeat_tile(cfa_pattern, top, is_saturated.shape)
    masks = []
    for colour in range(3):
        measured = (is_saturated & (filter_colours == colour)).view(np.uint8)
        masks.append(cv2.morphologyEx(measured, cv2.MORPH_CLOSE, _CLOSING_KERNEL).view(bool))
    return masks

"""Split the raw frame of an imaging multispectral (MS) sensor into its channels.

Such a sensor has a mosaic of filters, as a Bayer sensor has: a small tile, of 4 x 4 filters for
example, repeats across the frame. The user describes the tile with `--ms-mosaic`, which `read_tile`
parses. `Tile.split` then turns each tile of a frame into one multispectral pixel.
"""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from mscc_data.formats.curve_files import cells as table_cells
from mscc_data.formats.guards import diagnose_read_errors
from mscc_data.formats.text import read_text
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_names

UNUSED = -1
"""The channel number of a filter whose values are to be ignored."""

_MAX_TILE_SIDE = 32
_MAX_TILE_FILE_BYTES = 10**5

# A value of 0..1 counts as clipped (saturated) from this level on, since sensors often saturate a
# few codes below the largest.
_CLIPPING_LEVEL = 0.998

# Interpolation is used only if it divides the colour variation between neighbouring pixels by more
# than this number. It divides that of real scenes by over 2, and that of noise by less than 1.5.
_MIN_SMOOTHING_FACTOR = 1.5

# Before the logarithm, this share of a channel's mean is added so that dark pixels do not dominate.
_DARK_OFFSET_SHARE = 0.05
_LOG_EPSILON = 1e-9  # Keeps the logarithm of a black channel finite.

# Rows by columns, such as `4x4`.
_TILE_SIZE = re.compile(r"(?P<rows>[1-9]\d?)[xX](?P<columns>[1-9]\d?)")

# A table typed on the command line, such as `0,1/2,3` or `[[0, 1], [2, 3]]`. It must contain a
# comma or a space, since text such as `1/2` could be a path.
_INLINE_TABLE = re.compile(r"[-\d\s,;/\[\]]*[,\s][-\d\s,;/\[\]]*")
_INLINE_ROW_SEPARATOR = re.compile(r"[;/]")
_CELL_SEPARATOR = re.compile(r"[\s,;|\[]")

# A whole number, also when it is written as a float: `3`, `3.0` or `3.000e+00`.
_WHOLE_NUMBER = re.compile(r"[-+]?\d{1,9}(\.0*)?([eE]\+?0?\d)?")


@dataclass(frozen=True, eq=False)
class Tile:
    """The pattern of filters that repeats across an MS sensor.

    Attributes
    ----------
    channels
        The channel number of each filter, shaped (row, column). Channels are numbered from 0, and
        several filters may belong to one channel. `UNUSED` marks a filter to ignore.
    source
        The file or the option that the tile came from, for messages.
    """

    channels: Array
    source: str

    @property
    def channel_count(self) -> int:
        """The number of channels."""
        return int(self.channels.max()) + 1

    def split(self, path: Path, frame: FloatArray) -> FloatArray:
        """Convert a mosaic frame to a multispectral image with one pixel for each tile.

        Each filter sees a different part of its tile, which gives gradients and edges a false
        spectrum. Each filter's values are therefore interpolated to the centre of the tile. The
        values are left as they are if interpolation does not make neighbouring pixels clearly more
        alike in colour. That happens behind a diffuser, or in a simulation in which a whole tile
        sees the same spectrum.

        Parameters
        ----------
        path
            The frame's file, for messages.
        frame
            Linear values of 0..1, shaped (y, x).

        Returns
        -------
        FloatArray
            Values of 0..1, shaped (channel, y / tile height, x / tile width).

        Raises
        ------
        MsccError
            If the frame does not consist of whole tiles.
        """
        tile_height, tile_width = self.channels.shape
        if frame.shape[0] % tile_height or frame.shape[1] % tile_width:
            raise MsccError(
                f"{path} has {frame.shape[0]} rows and {frame.shape[1]} columns, which is not a "
                f"multiple of the {tile_height}x{tile_width} tile of {self.source}. Crop the frame "
                "to whole tiles, or give the tile of this sensor."
            )
        as_sampled = self._extract_channels(frame, interpolate=False)
        interpolated = self._extract_channels(frame, interpolate=True)
        sampled_variation = _spatial_colour_variation(as_sampled)
        if sampled_variation > _MIN_SMOOTHING_FACTOR * _spatial_colour_variation(interpolated):
            return interpolated
        return as_sampled

    def _extract_channels(self, frame: FloatArray, interpolate: bool) -> FloatArray:
        """Average each channel's filters in each tile. A clipped filter makes the result 1."""
        tile_height, tile_width = self.channels.shape
        channel_images = []
        for channel in range(self.channel_count):
            positions = np.argwhere(self.channels == channel)
            # A plane holds one filter's value from every tile.
            planes = [frame[row::tile_height, column::tile_width] for row, column in positions]
            is_clipped = np.max(planes, axis=0) >= _CLIPPING_LEVEL
            if interpolate:
                # Positions are (y, x) as fractions of a tile, whose centre is at 0.5.
                filter_centres = (positions + 0.5) / (tile_height, tile_width)
                offsets_to_centre = 0.5 - filter_centres
                planes = list(map(_interpolate_at_offset, planes, offsets_to_centre))
            channel_images.append(np.where(is_clipped, np.float32(1), np.mean(planes, axis=0)))
        return np.array(channel_images)


def _interpolate_at_offset(plane: FloatArray, offset: FloatArray) -> FloatArray:
    """Sample a plane bilinearly at each pixel's position plus an offset (y, x) of under a pixel."""
    distances_to_neighbours = np.abs(offset[:, None] - (-1, 0, 1))
    kernel_y, kernel_x = np.maximum(1 - distances_to_neighbours, 0)
    shifted = cv2.sepFilter2D(
        plane, ddepth=-1, kernelX=kernel_x, kernelY=kernel_y, borderType=cv2.BORDER_REPLICATE
    )
    return np.asarray(shifted, np.float32)


def _spatial_colour_variation(image: FloatArray) -> float:
    """Sum the differences between neighbours' log spectra in an image (channel, y, x)."""
    dark_offset = _DARK_OFFSET_SHARE * image.mean(axis=(1, 2), keepdims=True)
    log_spectra = np.log(image + dark_offset + _LOG_EPSILON)
    log_spectra -= log_spectra.mean(axis=0)  # Differences in brightness alone must not count.
    vertical = np.abs(np.diff(log_spectra, axis=1)).sum()
    horizontal = np.abs(np.diff(log_spectra, axis=2)).sum()
    return float(vertical + horizontal)


def read_tile(description: str | Path) -> Tile:
    """Parse the value of `--ms-mosaic`.

    Parameters
    ----------
    description
        A size such as `4x4`, whose filters are numbered row by row; rows of channel numbers such
        as `0,1/2,3`; or the path of a text file with a table of channel numbers. A single row of
        4, 9, 16, ... numbers is folded into a square.

    Returns
    -------
    Tile
        The tile that is described.

    Raises
    ------
    MsccError
        If the table cannot be read, is not rectangular, is too large, or skips a channel.
    """
    source = f"--ms-mosaic {description}"
    if size := _TILE_SIZE.fullmatch(str(description)):
        height = int(size["rows"])
        width = int(size["columns"])
        rows = np.arange(height * width).reshape(height, width).tolist()
    elif isinstance(description, str) and _INLINE_TABLE.fullmatch(description):
        rows = _parse_table(source, _INLINE_ROW_SEPARATOR.sub("\n", description))
    else:
        source = str(description)
        path = Path(description)
        with diagnose_read_errors(path, "a table"):
            rows = _parse_table(source, read_text(path, _MAX_TILE_FILE_BYTES))

    if len(rows) == 1:
        side = math.isqrt(len(rows[0]))
        if side**2 == len(rows[0]):
            rows = np.reshape(rows, (side, side)).tolist()
    row_lengths = {len(row) for row in rows}
    if len(row_lengths) != 1:
        raise MsccError(
            f"{source} is not a table whose rows have equal lengths. Give a tile, such as "
            '"4x4" or "0,1/2,3".'
        )
    channels = np.array(rows)
    _check_channel_numbers(source, channels)
    return Tile(channels, source)


def _check_channel_numbers(source: str, channels: Array) -> None:
    """Refuse a tile that is too large, or whose channels are not numbered from 0 without gaps."""
    if max(channels.shape) > _MAX_TILE_SIDE:
        raise MsccError(
            f"{source} has more rows or columns than the limit of {_MAX_TILE_SIDE}. Give one tile, "
            "and not the whole sensor."
        )
    remedy = f"Number the channels from 0, and unused filters {UNUSED}."
    if channels.max() >= _MAX_TILE_SIDE**2:
        raise MsccError(f"{source} has a channel {channels.max()}, which is too high. {remedy}")
    last_channel = max(channels.max(), 0)
    missing = [str(channel) for channel in range(last_channel + 1) if channel not in channels]
    if missing:
        raise MsccError(f"{source} lacks channel {format_names(missing)}. {remedy}")
    if channels.min() < UNUSED:
        raise MsccError(f"{source} has a channel {channels.min()}. {remedy}")


def _parse_table(source: str, text: str) -> list[list[int]]:
    """Return the rows of whole numbers in a text, skipping comments, titles and footers."""
    without_comments = re.sub(table_cells.COMMENT, "", text)
    # A closing bracket ends a row, as in `[[0, 1], [2, 3]]`.
    lines = without_comments.replace("]", "\n").splitlines()
    rows = []
    for line in lines:
        # `tidy` removes quotes and spaces.
        tidy_cells = map(table_cells.tidy, _CELL_SEPARATOR.split(line))
        row = [cell for cell in tidy_cells if cell]
        invalid = [cell for cell in row if not _WHOLE_NUMBER.fullmatch(cell)]
        if invalid:
            # A title or a footer is mostly words. A row with one typing error is mostly numbers,
            # and a row of fractions is all numbers. Both are errors.
            is_title = len(invalid) > len(row) / 2 and not all(map(table_cells.is_number, invalid))
            if not is_title:
                raise MsccError(
                    f'{source}: "{invalid[0]}" is not the number of a channel. Correct it.'
                )
        elif row:
            rows.append([int(float(cell)) for cell in row])
    return rows

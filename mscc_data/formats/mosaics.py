"""An imaging MS sensor's frame, in which a small tile of filters repeats."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.guards import reading
from mscc_data.formats.text import read_text
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import some_of

UNUSED = -1

_LONGEST_SIDE = 32
_CLIPPED = 0.998
_SMOOTHER = 1.5  # Real scenes gain over 2 times; noise alone gains less than this.
_WHOLE = re.compile(r"[-+]?\d{1,9}(\.0*)?([eE]\+?0?\d)?")
_EXAMPLE = "such as 4x4, or 0,1/2,3"


@dataclass(frozen=True, eq=False)
class Tile:
    """The channel (y, x) behind each filter, from 0, and what the user called the tile."""

    channels: Array
    source: str

    @property
    def count(self) -> int:
        """How many channels it has."""
        return int(self.channels.max()) + 1

    def split(self, path: Path, frame: FloatArray) -> FloatArray:
        """A frame (y, x) of 0..1 as an image (channel, y, x) with one pixel for each tile.

        Each filter sees its own part of a tile, which would give every slope and edge a false
        spectrum, so its values are interpolated to the tile's centre. They stay as they are if that
        makes the spectra no smoother, as behind a diffuser or in a simulation of whole tiles.
        """
        down, across = self.channels.shape
        if frame.shape[0] % down or frame.shape[1] % across:
            raise MsccError(
                f"{path} has {frame.shape[0]} rows and {frame.shape[1]} columns, which the "
                f"{down}x{across} tile of {self.source} does not divide. Crop it to whole tiles, "
                "or give its own tile."
            )
        plain, centred = (self._channels(frame, is_centred) for is_centred in (False, True))
        return centred if _roughness(plain) > _SMOOTHER * _roughness(centred) else plain

    def _channels(self, frame: FloatArray, is_centred: bool) -> FloatArray:
        """Filters of one channel are averaged. If one of them is clipped, so is their mean."""
        (down, across), image = self.channels.shape, []
        for channel in range(self.count):
            places = np.argwhere(self.channels == channel)
            planes = [frame[row::down, column::across] for row, column in places]
            is_clipped = np.max(planes, axis=0) >= _CLIPPED
            if is_centred:
                offsets = 0.5 - (places + 0.5) / (down, across)
                planes = list(map(_shifted, planes, offsets))
            image.append(np.where(is_clipped, np.float32(1), np.mean(planes, axis=0)))
        return np.array(image)


def _shifted(plane: FloatArray, offset: FloatArray) -> FloatArray:
    """The values at each pixel's place plus an offset (y, x) of under a pixel."""
    down, across = np.maximum(1 - np.abs(offset[:, None] - (-1, 0, 1)), 0)
    return np.asarray(
        cv2.sepFilter2D(plane, -1, across, down, borderType=cv2.BORDER_REPLICATE), "f4"
    )


def _roughness(image: FloatArray) -> float:
    """How much the spectra of neighbours differ, brightness aside."""
    logs = np.log(image + 0.05 * image.mean((1, 2), keepdims=True) + 1e-9)
    logs -= logs.mean(0)
    return float(sum(np.abs(np.diff(logs, axis=axis)).sum() for axis in (1, 2)))


def read_tile(given: str | Path) -> Tile:
    """Of a file with a table, of rows such as `0,1/2,3`, or of `4x4`, which counts row by row."""
    source = f"--ms-mosaic {given}"
    if sides := re.fullmatch(r"([1-9]\d?)[xX]([1-9]\d?)", str(given)):
        rows = np.arange(int(sides[1]) * int(sides[2])).reshape(int(sides[1]), -1).tolist()
    elif isinstance(given, str) and re.fullmatch(r"[-\d\s,;/\[\]]*[,\s][-\d\s,;/\[\]]*", given):
        rows = _rows(source, re.sub(r"[;/]", "\n", given))
    else:
        with reading(Path(given), "a table"):
            rows = _rows(source := str(given), read_text(Path(given), 10**5))
    if len(rows) == 1 and (side := math.isqrt(len(rows[0]))) ** 2 == len(rows[0]):
        rows = np.reshape(rows, (side, side)).tolist()
    if len({len(row) for row in rows}) != 1:
        raise MsccError(f"{source} is no table with rows of one length. Give a tile, {_EXAMPLE}.")
    channels = np.array(rows)
    if max(channels.shape) > _LONGEST_SIDE or channels.max() >= _LONGEST_SIDE**2:
        raise MsccError(f"{source} is past the limit of {_LONGEST_SIDE} a side. Give one tile.")
    absent = [
        str(channel) for channel in range(max(channels.max(), 0) + 1) if channel not in channels
    ]
    if absent or channels.min() < UNUSED:
        fault = f"lacks channel {some_of(absent)}" if absent else f"has a channel {channels.min()}"
        raise MsccError(
            f"{source} {fault}. Number the channels from 0, and unused filters {UNUSED}."
        )
    return Tile(channels, source)


def _rows(source: str, text: str) -> list[list[int]]:
    rows = []
    for line in re.sub(cells.COMMENT, "", text).replace("]", "\n").splitlines():
        row = [cell for part in re.split(r"[\s,;|\[]", line) if (cell := cells.tidy(part))]
        wrong = [cell for cell in row if not _WHOLE.fullmatch(cell)]
        # Titles and footers are mostly words. A row with one slip is not.
        if wrong and (len(wrong) <= len(row) / 2 or all(map(cells.is_number, wrong))):
            raise MsccError(f'{source}: "{wrong[0]}" is not the number of a channel. Correct it.')
        if row and not wrong:
            rows.append([int(float(cell)) for cell in row])
    return rows

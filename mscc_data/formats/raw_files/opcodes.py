"""The steps that a DNG file asks its reader to take. Of those, gain maps are taken."""

import struct
from dataclasses import dataclass, replace

import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray

GAIN_MAP, MAP_POLYNOMIAL = 9, 8

_GAIN_MAP_HEAD = struct.Struct(">10I4dI")
_COLOURLESS = {
    **dict.fromkeys((1, 2, 14), "correction of lens distortion"),
    **dict.fromkeys((4, 5), "repair of bad pixels"),
    3: "correction of vignetting",
    6: "trim",
}


def split_opcodes(listed: bytes) -> list[tuple[int, bytes]]:
    """Each opcode's id and parameters."""
    found, place = [], 4
    for _ in range(int.from_bytes(listed[:4])):
        id, _, _, length = struct.unpack_from(">4I", listed, place)
        found.append((id, listed[place + 16 : (place := place + 16 + length)]))
    return found


def omission(id: int) -> Note:
    """The note on an opcode that is not applied. It is a warning if colours may depend on it."""
    if id in _COLOURLESS:
        return Note.info("opcode-skipped", f"did not apply its {_COLOURLESS[id]}")
    what = "gain map of the stored values" if id == GAIN_MAP else f"opcode {id}"
    return Note.warning(
        "colour-opcode-skipped",
        f"assumed that colours are right without its {what}, which was not applied",
    )


@dataclass(frozen=True, eq=False)
class GainMap:
    """Gains for lens shading, on a coarse grid, for some rows, columns and planes of an image."""

    rows: range
    columns: range
    planes: range
    origin: tuple[float, float]
    spacing: tuple[float, float]
    """Both of these are (down, across), as shares of the image's sides."""
    gains: FloatArray
    """(plane, row, column). The last plane serves the image's further ones."""

    @classmethod
    def parse(cls, parameters: bytes) -> "GainMap":
        """Of an opcode's parameters. ValueError if they make no sense."""
        top, left, bottom, right, plane, planes, *rest = _GAIN_MAP_HEAD.unpack_from(parameters)
        down, across, rows, columns, *grid, depth = rest
        gains = np.frombuffer(parameters, ">f4", offset=_GAIN_MAP_HEAD.size).astype(np.float32)
        gains = np.moveaxis(gains.reshape(rows, columns, depth), 2, 0)
        spacing = (grid[0] if rows > 1 else 1.0, grid[1] if columns > 1 else 1.0)
        if not (np.isfinite([*grid, gains.max()]).all() and min(*spacing, gains.min()) > 0):
            raise ValueError("its gain map has gains or spacings that are not above 0")
        if bottom <= top or right <= left:  # An empty area stands for the whole image.
            top, left, bottom, right = 0, 0, 2**32, 2**32
        area = range(top, bottom, down), range(left, right, across), range(plane, plane + planes)
        return cls(*area, (grid[2], grid[3]), spacing, gains)

    def without(self, top: int, left: int) -> "GainMap":
        """For the image less so many of its first rows and columns."""
        rows, columns = (
            range(own.start - cut, own.stop - cut, own.step)[own.start < cut :]
            for own, cut in ((self.rows, top), (self.columns, left))
        )
        return replace(self, rows=rows, columns=columns)

    def apply(self, planes: list[FloatArray], top: int, height: int) -> None:
        """Multiply, in place, planes (y, x) that hold an image's rows from `top` on."""
        count, width = planes[0].shape
        before = len(range(self.rows.start, top, self.rows.step))
        rows = range(self.rows.start, min(self.rows.stop, top + count), self.rows.step)[before:]
        columns = range(self.columns.start, min(self.columns.stop, width), self.columns.step)
        if not rows or not columns:
            return
        down, across = self._shares(0, rows, height), self._shares(1, columns, width)
        area = np.s_[rows.start - top : rows.stop - top : rows.step, columns.start : columns.stop]
        for place, plane in enumerate(planes[self.planes.start : self.planes.stop]):
            gains = self.gains[min(place, len(self.gains) - 1)]
            plane[area][:, :: columns.step] *= down @ gains @ across.T

    def _shares(self, axis: int, pixels: range, side: int) -> FloatArray:
        """Each grid point's share (pixel, point) of some pixels along an axis."""
        points = np.arange(self.gains.shape[1 + axis], dtype=np.float32)
        centres = (np.arange(pixels.start, pixels.stop, pixels.step) + 0.5) / side
        places = ((centres - self.origin[axis]) / self.spacing[axis]).clip(0, points[-1])
        return np.maximum(1 - np.abs(places.astype(np.float32)[:, None] - points), 0)

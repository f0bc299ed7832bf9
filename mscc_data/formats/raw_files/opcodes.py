"""The opcodes of a DNG file: processing steps that the file asks its reader to apply.

Chapter 7 of the DNG specification 1.4 defines them. mscc applies only the GainMap opcode, which
corrects lens shading. For the other opcodes, it writes a note.
"""

import struct
from dataclasses import dataclass, replace

import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray

# The ids of opcodes.
MAP_POLYNOMIAL = 8
GAIN_MAP = 9
# By id, the purposes of the opcodes that do not change colours.
_COLOUR_NEUTRAL_OPCODES = {
    **dict.fromkeys((1, 2, 14), "correction of lens distortion"),
    **dict.fromkeys((4, 5), "repair of bad pixels"),
    3: "correction of vignetting",
    6: "trim",
}
# By id, the opcodes that change colours, with their names in the specification.
_COLOUR_OPCODES = {
    7: "table of values (MapTable)",
    MAP_POLYNOMIAL: "polynomial (MapPolynomial)",
    GAIN_MAP: "gain map of the stored values",
    10: "offset for each row (DeltaPerRow)",
    11: "offset for each column (DeltaPerColumn)",
    12: "gain for each row (ScalePerRow)",
    13: "gain for each column (ScalePerColumn)",
}

# A list of opcodes begins with their count. All its numbers are big-endian.
_COUNT_BYTES = 4
# An opcode begins with its id, a DNG version, its flags and the length of its parameters.
_OPCODE_HEADER = struct.Struct(">4I")
# The parameters of a gain map begin with 8 numbers for its area, and 7 for its grid.
_GAIN_MAP_HEADER = struct.Struct(">10I4dI")
_BEYOND_ANY_IMAGE = 2**32


def split_opcodes(opcode_list: bytes) -> list[tuple[int, bytes]]:
    """Split the value of an OpcodeList tag into each opcode's id and parameters."""
    opcodes = []
    count = int.from_bytes(opcode_list[:_COUNT_BYTES])
    offset = _COUNT_BYTES
    for _ in range(count):
        opcode_id, _version, _flags, length = _OPCODE_HEADER.unpack_from(opcode_list, offset)
        offset += _OPCODE_HEADER.size
        opcodes.append((opcode_id, opcode_list[offset : offset + length]))
        offset += length
    return opcodes


def skipped_opcode_note(opcode_id: int) -> Note:
    """Make the note on an opcode that is not applied: a warning if colours may depend on it."""
    if opcode_id in _COLOUR_NEUTRAL_OPCODES:
        purpose = _COLOUR_NEUTRAL_OPCODES[opcode_id]
        return Note.info("opcode-skipped", f"did not apply its {purpose}")
    name = _COLOUR_OPCODES.get(opcode_id, f"opcode {opcode_id}")
    return Note.warning(
        "colour-opcode-skipped",
        f"assumed that colours are right without its {name}, which was not applied",
    )


@dataclass(frozen=True, eq=False)
class GainMap:
    """Gains that correct lens shading. They lie on a coarse grid, and are interpolated bilinearly.

    Attributes
    ----------
    rows, columns, planes
        The part of the image to which the gains apply. With steps of 2, the rows and columns
        select one colour of a Bayer mosaic.
    origin
        The (y, x) of the first grid point, as shares of the image's height and width.
    spacing
        The (y, x) distance between grid points, in the same units.
    gains
        The gains, shaped (plane, grid row, grid column). If `planes` selects more planes than the
        gains have, the gains' last plane is used for the rest.
    """

    rows: range
    columns: range
    planes: range
    origin: tuple[float, float]
    spacing: tuple[float, float]
    gains: FloatArray

    @classmethod
    def parse(cls, parameters: bytes) -> "GainMap":
        """Decode the parameters of a GainMap opcode.

        Returns
        -------
        GainMap
            The map, whose rows and columns count from the corner of the sensor's active area.

        Raises
        ------
        ValueError, struct.error
            If the parameters have the wrong length, or a gain or a step is not above 0.
        """
        header = _GAIN_MAP_HEADER.unpack_from(parameters)
        top, left, bottom, right, first_plane, plane_count, row_step, column_step = header[:8]
        grid_rows, grid_columns, spacing_y, spacing_x, origin_y, origin_x, grid_planes = header[8:]
        gains = np.frombuffer(parameters, ">f4", offset=_GAIN_MAP_HEADER.size).astype(np.float32)
        gains = np.moveaxis(gains.reshape(grid_rows, grid_columns, grid_planes), 2, 0)

        # Along an axis with a single grid point, the file's spacing has no meaning, and may be 0.
        spacing = (spacing_y if grid_rows > 1 else 1.0, spacing_x if grid_columns > 1 else 1.0)
        is_finite = np.isfinite([spacing_y, spacing_x, origin_y, origin_x, gains.max()]).all()
        if not (is_finite and min(*spacing, gains.min()) > 0):
            raise ValueError(
                "its gain map has values that are not finite, or gains or spacings that are not "
                "above 0"
            )

        if bottom <= top or right <= left:  # An empty area stands for the whole image.
            top = left = 0
            bottom = right = _BEYOND_ANY_IMAGE
        return cls(
            rows=range(top, bottom, row_step),
            columns=range(left, right, column_step),
            planes=range(first_plane, first_plane + plane_count),
            origin=(origin_y, origin_x),
            spacing=spacing,
            gains=gains,
        )

    def crop(self, top: int, left: int) -> "GainMap":
        """Return the map for the image without its first `top` rows and `left` columns."""
        rows = _shift_range(self.rows, top)
        columns = _shift_range(self.columns, left)
        return replace(self, rows=rows, columns=columns)

    def apply(self, planes: list[FloatArray], top: int, image_height: int) -> None:
        """Multiply a strip of an image by the gains, in place.

        Parameters
        ----------
        planes
            The strip's planes, each shaped (y, x) and as wide as the image.
        top
            The row of the image at which the strip starts.
        image_height
            The height of the whole image, in pixels.
        """
        strip_height, width = planes[0].shape
        rows_above_strip = _range_below(self.rows, top)
        rows = _range_below(self.rows, top + strip_height)[len(rows_above_strip) :]
        columns = _range_below(self.columns, width)
        if not rows or not columns:
            return

        row_weights = self._interpolation_weights(0, rows, image_height)
        column_weights = self._interpolation_weights(1, columns, width)
        strip_rows = slice(rows.start - top, rows.stop - top, rows.step)
        strip_columns = slice(columns.start, columns.stop, columns.step)
        for index, plane in enumerate(planes[self.planes.start : self.planes.stop]):
            gains = self.gains[min(index, len(self.gains) - 1)]
            plane[strip_rows, strip_columns] *= row_weights @ gains @ column_weights.T

    def _interpolation_weights(self, axis: int, pixels: range, image_length: int) -> FloatArray:
        """Return the weights (pixel, grid point) of linear interpolation along y (0) or x (1)."""
        grid_points = np.arange(self.gains.shape[1 + axis], dtype=np.float32)
        centres = (np.arange(pixels.start, pixels.stop, pixels.step) + 0.5) / image_length
        # Outside the grid, the nearest grid point's gain is used.
        positions = ((centres - self.origin[axis]) / self.spacing[axis]).clip(0, grid_points[-1])
        distances = np.abs(positions.astype(np.float32)[:, None] - grid_points)
        return np.maximum(1 - distances, 0)


def _range_below(pixels: range, limit: int) -> range:
    """Return the pixels of a range that lie below a limit."""
    return range(pixels.start, min(pixels.stop, limit), pixels.step)


def _shift_range(pixels: range, removed_count: int) -> range:
    """Renumber a range of pixels for an axis whose first `removed_count` pixels are removed."""
    shifted = range(pixels.start - removed_count, pixels.stop - removed_count, pixels.step)
    return shifted[len(_range_below(shifted, 0)) :]

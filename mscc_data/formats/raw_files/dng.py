"""Reading of a DNG file as a `Frame`, by the DNG specification 1.7.

LibRaw decodes the usual kinds of storage, and `dng_pixels` the others. In both cases the levels,
the gain maps and the shape of the pixels come from the file's tags, since LibRaw rounds them or
leaves them out. `dng_tags` lists what is done with each tag.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import check_size
from mscc_data.formats.raw_files import dng_checks, dng_pixels, libraw, opcodes
from mscc_data.formats.raw_files.dng_checks import CONVERSION_ADVICE
from mscc_data.formats.raw_files.dng_tags import DngTags
from mscc_data.formats.raw_files.frame import Frame, check_filter_tile
from mscc_data.note import Note
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError

# Values of the tag NewSubfileType.
_MAIN_IMAGE = 0
_TRANSPARENCY_MASK = 4
_ENHANCED_IMAGE = 16
_NOTES_ON_OTHER_IMAGES = {
    _TRANSPARENCY_MASK: Note.warning(
        "mask-skipped", "assumed that all pixels are valid: its transparency mask was not applied"
    ),
    _ENHANCED_IMAGE: Note.info(
        "enhanced-image-skipped", "read its raw image, and not the enhanced image beside it"
    ),
}

_BAYER_SIZE = (2, 2)
_QUAD_BAYER_SIZE = (4, 4)
_X_TRANS_SIZE = (6, 6)
_RED_GREEN_BLUE = {0, 1, 2}  # The colours' codes in the tag CFAPattern.

_UPRIGHT = 1
_ORIENTATIONS = range(1, 9)
_MAX_SCALE = 8  # Real pixels are at most twice as long as they are wide.
_MAX_EXPOSURE_STOPS = 32
_LOSSY_WHITE_LEVEL = 255


class Dng:
    """A DNG file.

    Parameters
    ----------
    path
        The file's path.
    file
        The open `tifffile.TiffFile`.
    notes
        A list to which notes are appended on what was applied, skipped or assumed.

    Attributes
    ----------
    tags : DngTags
        The tags that change pixels or colours.

    Raises
    ------
    MsccError
        If the file is damaged, or is of a kind that mscc does not read.
    """

    def __init__(self, path: Path, file: Any, notes: list[Note]) -> None:
        self._path = path
        self._notes = notes
        first_page = file.pages.first
        pages = (first_page, *(first_page.pages or ()))
        self._page = _find_raw_page(path, pages)
        dng_checks.check_storage(path, self._page)
        self.tags = DngTags(path, first_page, self._page)
        self.tags.refuse_unsupported()
        self._filter_tile = self._read_filter_tile() if self.tags.is_mosaic else None
        self._scale_factors = self._read_scale_factors()
        self._is_lossy = bool(self._page.compression == dng_checks.LOSSY_JPEG)
        # Adobe's lossy files have polynomials that make their values linear. LibRaw applies those,
        # but gives a lossy file without them a tone curve of its own.
        opcode_ids = [opcode_id for opcode_id, _ in self._read_opcodes("OpcodeList2")]
        self._is_mapped_by_libraw = self._is_lossy and opcodes.MAP_POLYNOMIAL in opcode_ids

        notes += self.tags.notes_on_skipped_tags()
        image_kinds = {page.subfiletype for page in pages}
        notes += [note for kind, note in _NOTES_ON_OTHER_IMAGES.items() if kind in image_kinds]

    @property
    def exposure_gain(self) -> float:
        """The factor by which the file asks that its picture be brightened."""
        values = [self.tags.get(name) for name in ("BaselineExposure", "BaselineExposureOffset")]
        stops = sum(np.nansum(value.numbers[:1]) for value in values if value)
        return float(2 ** np.clip(stops, -_MAX_EXPOSURE_STOPS, _MAX_EXPOSURE_STOPS))

    @contextmanager
    def open_frame(self) -> Iterator[Frame]:
        """Decode the raw image.

        Yields
        ------
        Frame
            The frame. Its codes may be LibRaw's memory, which is freed when the block ends.
        """
        if self._is_mapped_by_libraw:
            self._check_lossy_storage()
        elif self._is_lossy or not dng_checks.suits_libraw(self._page):
            stored = dng_pixels.decode_pixels(self._path, self._page)
            yield self._complete(self._frame_from_tags(self._linearise(stored)))
            return

        with libraw.open_raw(self._path) as raw:
            if self._read_interleave_factors() != (1, 1):
                stored = np.atleast_3d(raw.raw_image)[..., : self._page.samplesperpixel]
                yield self._complete(self._frame_from_tags(stored, raw.white_level))
                return
            # The tags count from the corner of the active area. LibRaw rounds a mosaic's margins up
            # to whole tiles, so its frame may lack the first rows or columns of that area.
            rows, columns = self.tags.active_area
            skipped_rows = max(0, raw.sizes.top_margin - rows.start)
            skipped_columns = max(0, raw.sizes.left_margin - columns.start)
            frame = libraw.visible_frame(self._path, raw, is_dng=True)
            yield self._complete(frame, skipped_rows, skipped_columns)

    def _check_lossy_storage(self) -> None:
        """Refuse a lossy file with polynomials, unless LibRaw applies them to the right values."""
        black_levels = self._read_black_tile(self._page.samplesperpixel)
        white_levels = self.tags.numbers("WhiteLevel")
        has_plain_white = white_levels is None or (white_levels == _LOSSY_WHITE_LEVEL).all()
        other_mappings = ("LinearizationTable", "BlackLevelDeltaV", "BlackLevelDeltaH")
        has_mapping = black_levels.any() or any(name in self.tags for name in other_mappings)
        if has_mapping or not has_plain_white or not dng_checks.suits_libraw(self._page):
            raise MsccError(
                f"{self._path} is a lossy DNG that has strips, levels or a table besides its "
                f"polynomials, which LibRaw misreads. {CONVERSION_ADVICE}."
            )

    def _linearise(self, stored: Array) -> Array:
        """Look stored integers up in the LinearizationTable, or make stored floats finite."""
        table = self.tags.numbers("LinearizationTable")
        if stored.dtype.kind != "f":
            # Values beyond the table's end get its last entry.
            return stored if table is None else table.astype(np.float32).take(stored, mode="clip")
        if table is not None:
            raise self.tags.damage("LinearizationTable", "no meaning for floating-point values")
        if not np.isfinite([stored.min(), stored.max()]).all():
            text = "assumed black for the values that are not numbers, and white for infinite ones"
            self._notes.append(Note.warning("not-finite", text))
            stored[np.isnan(stored)] = 0
            np.nan_to_num(stored, copy=False, neginf=0)
        return stored

    def _frame_from_tags(self, stored: Array, default_white: float | None = None) -> Frame:
        """Make a frame of the linearised values (y, x, plane) of the whole stored image."""
        for axis, factor in enumerate(self._read_interleave_factors()):
            stored = dng_pixels.deinterleave(stored, factor, axis)
        plane_count = stored.shape[2]
        (orientation,) = self.tags.integers("Orientation", (_UPRIGHT,))
        return Frame(
            codes=stored[self.tags.active_area],
            cfa_pattern=self._filter_tile,
            black_levels=np.zeros((1, 1, plane_count)),
            white_levels=np.full(plane_count, default_white or self._default_white_level()),
            orientation=orientation if orientation in _ORIENTATIONS else _UPRIGHT,
            has_floats=dng_checks.holds_floats(self._page),
        )

    def _default_white_level(self) -> float:
        """Return the white level of a file that does not state one."""
        if dng_checks.holds_floats(self._page):
            return 1
        table = self.tags.numbers("LinearizationTable")
        return float(2**self._page.bitspersample - 1 if table is None else table.max())

    def _complete(self, frame: Frame, skipped_rows: int = 0, skipped_columns: int = 0) -> Frame:
        """Add the levels, gain maps and scale to a frame that lacks the first rows or columns."""
        if not self._is_mapped_by_libraw:
            self._set_levels(frame, skipped_rows, skipped_columns)
        self._add_gain_maps(frame, skipped_rows, skipped_columns)
        self._set_scale(frame)
        return frame

    def _read_interleave_factors(self) -> tuple[int, ...]:
        """Read into how many fields the rows are split, and the columns."""
        factors = []
        for name in ("RowInterleaveFactor", "ColumnInterleaveFactor"):
            (factor,) = self.tags.integers(name, (1,))
            if factor < 1:
                raise self.tags.damage(name, "a value below 1")
            factors.append(factor)
        return tuple(factors)

    def _read_filter_tile(self) -> Array:
        """Read the tile (y, x) of the filters' colours, and refuse one that is not demosaicked."""
        size = self.tags.integers("CFARepeatPatternDim", _BAYER_SIZE)
        if size not in (_BAYER_SIZE, _X_TRANS_SIZE):
            kind = "quad-Bayer or other 4x4" if size == _QUAD_BAYER_SIZE else "{}x{}".format(*size)
            raise MsccError(
                f"{self._path} has a {kind} colour filter pattern, which mscc does not read. "
                f"{CONVERSION_ADVICE}, or shoot in the camera's binned mode."
            )
        colours = self.tags.numbers("CFAPattern", size[0] * size[1])
        if colours is None:
            raise MsccError(
                f"{self._path} is a mosaic without the tag CFAPattern, so the colours of its "
                "filters are unknown. Add that tag, or copy the file again."
            )
        if set(colours) != _RED_GREEN_BLUE:
            raise MsccError(
                f"{self._path} has colour filters other than red, green and blue. "
                f"{CONVERSION_ADVICE}."
            )
        tile = colours.astype(int).reshape(size)
        check_filter_tile(self._path, tile)
        return tile

    def _set_levels(self, frame: Frame, skipped_rows: int, skipped_columns: int) -> None:
        """Replace a frame's black and white levels by those of the tags."""
        height, width, plane_count = frame.codes.shape
        if (white_levels := self.tags.numbers("WhiteLevel")) is not None:
            frame.white_levels = np.resize(white_levels, plane_count)
        black_tile = self._read_black_tile(plane_count)
        frame.black_levels = np.roll(black_tile, (-skipped_rows, -skipped_columns), axis=(0, 1))
        frame.black_by_row = self._read_black_deltas("BlackLevelDeltaV", skipped_rows, height)
        frame.black_by_column = self._read_black_deltas("BlackLevelDeltaH", skipped_columns, width)

    def _read_black_tile(self, plane_count: int) -> FloatArray:
        """Read the repeating tile of black levels, shaped (y, x, plane)."""
        levels = self.tags.numbers("BlackLevel")
        if levels is None:
            return np.zeros((1, 1, plane_count))
        rows, columns = self.tags.integers("BlackLevelRepeatDim", (1, 1))
        if levels.size == 1:
            rows = columns = 1
        if levels.size not in (rows * columns, rows * columns * plane_count):
            raise self.tags.damage("BlackLevel", "another size than BlackLevelRepeatDim states")
        # The product repeats a level that is stated only once for all planes.
        return levels.reshape(rows, columns, -1) * np.ones(plane_count)

    def _read_black_deltas(self, name: str, skipped: int, count: int) -> FloatArray | None:
        """Read the offsets of the black level for `count` rows or columns after the `skipped`."""
        deltas = self.tags.numbers(name)
        if deltas is None:
            return None
        if len(deltas) < skipped + count:
            raise self.tags.damage(name, f"{len(deltas):,} values for {skipped + count:,} pixels")
        return deltas[skipped : skipped + count]

    def _read_opcodes(self, name: str) -> list[tuple[int, bytes]]:
        """Read the id and the parameters of each opcode in one of the three lists."""
        value = self.tags.get(name)
        return opcodes.split_opcodes(value.data) if value else []

    def _add_gain_maps(self, frame: Frame, skipped_rows: int, skipped_columns: int) -> None:
        """Add the file's gain maps to a frame, and write a note on each other kind of opcode."""
        gain_maps_by_tag = {
            # The first list acts on the values as they are stored, which only the decoder sees.
            "OpcodeList1": None,
            "OpcodeList2": frame.gain_maps_before_demosaicking,
            "OpcodeList3": frame.gain_maps_after_demosaicking,
        }
        skipped_notes = []
        for tag, gain_maps in gain_maps_by_tag.items():
            has_applied_polynomials = self._is_mapped_by_libraw and tag == "OpcodeList2"
            for opcode_id, parameters in self._read_opcodes(tag):
                if opcode_id == opcodes.GAIN_MAP and gain_maps is not None:
                    gain_map = opcodes.GainMap.parse(parameters)
                    gain_maps.append(gain_map.crop(skipped_rows, skipped_columns))
                elif not (opcode_id == opcodes.MAP_POLYNOMIAL and has_applied_polynomials):
                    skipped_notes.append(opcodes.skipped_opcode_note(opcode_id))

        if any(gain_maps_by_tag.values()):
            self._notes.append(Note.info("gain-map", "applied its gain map, for lens shading"))
        self._notes.extend(dict.fromkeys(skipped_notes))  # Each note only once.

    def _read_scale_factors(self) -> FloatArray:
        """Read the factors (y, x) that make the pixels square, from the tag DefaultScale."""
        value = self.tags.get("DefaultScale")
        if value is None or np.isnan(value.numbers).all():  # Some cameras write 0/0 for "none".
            return np.ones(2)
        factors = value.numbers[::-1]  # The tag has the horizontal factor first.
        if len(factors) != 2 or not ((factors >= 1 / _MAX_SCALE) & (factors <= _MAX_SCALE)).all():
            fault = f"other values than two factors of 1/{_MAX_SCALE} to {_MAX_SCALE}"
            raise self.tags.damage("DefaultScale", fault)
        return factors

    def _set_scale(self, frame: Frame) -> None:
        """Give a frame the size at which its pixels are square."""
        factors = self._scale_factors
        stored_size = frame.codes.shape[:2]
        height, width = (max(1, round(side)) for side in factors * stored_size)
        if (height, width) != stored_size:
            check_size(self._path, (3, height, width), 1, self._path.stat().st_size)
            frame.scaled_size = (height, width)
            text = "stretched it by {1:g} across and {0:g} down, as its DefaultScale says"
            self._notes.append(Note.info("default-scale", text.format(*factors)))


def _find_raw_page(path: Path, pages: tuple[Any, ...]) -> Any:
    """Find the raw image among the file's first page and that page's sub-pages."""
    raw_kinds = (dng_checks.PHOTOMETRIC_CFA, dng_checks.PHOTOMETRIC_LINEAR_RAW)
    for page in pages:
        if page.subfiletype == _MAIN_IMAGE and page.photometric in raw_kinds:
            return page
    raise MsccError(f"{path} is cut short or damaged: it has no raw image. Copy it again.")

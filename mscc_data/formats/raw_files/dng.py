"""Reading of a DNG file's tags, for the values that LibRaw rounds or leaves out.

These values are the exact black and white levels, the gain maps, the colour matrices and the
white as shot. Chapter 4 of the DNG specification 1.4 defines the tags.
"""

from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.raw_files import dng_checks, opcodes
from mscc_data.formats.raw_files.frame import Frame
from mscc_data.formats.raw_files.identification import join_make_and_model
from mscc_data.imaging.dng_matrices import ColourMatrix, DngMatrices
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

_MAIN_IMAGE = 0  # The value of the tag NewSubfileType for an image that is no preview or mask.
_RATIONAL_TYPES = (5, 10)  # TIFF's RATIONAL and SRATIONAL.

# colour-science's name for each value of Exif's LightSource, which CalibrationIlluminant uses.
_ILLUMINANT_BY_CODE = {
    **dict.fromkeys((3, 17), "A"),
    **dict.fromkeys((1, 4, 9, 20), "D55"),
    **dict.fromkeys((10, 21), "D65"),
    **dict.fromkeys((11, 22), "D75"),
    **dict.fromkeys((2, 14), "FL2"),
    12: "FL1",
    13: "FL8",
    15: "FL3",
    16: "FL4",
    18: "B",
    19: "C",
    23: "D50",
    24: "ISO 7589 Studio Tungsten",
}


class Dng:
    """The tags of a DNG file.

    Parameters
    ----------
    path
        The file's path.
    file
        The open `tifffile.TiffFile`. It may be closed once this object is made.
    notes
        A list to which the methods append notes on what they applied, skipped or assumed.

    Raises
    ------
    MsccError
        If the file is damaged, or is of a kind that LibRaw would misread.
    """

    def __init__(self, path: Path, file: Any, notes: list[Note]) -> None:
        self._path = path
        self._notes = notes
        first_page = file.pages.first
        raw_page = _find_raw_page(path, first_page)
        # All values are read now, because tifffile reads a long value only when it is asked for.
        self._tags = {
            tag.name: _tag_value(tag) for page in (first_page, raw_page) for tag in page.tags
        }
        dng_checks.check_storage(path, raw_page)
        if raw_page.photometric == dng_checks.PHOTOMETRIC_CFA:
            dng_checks.check_filters(path, self._tags)
        self._is_rescaled = dng_checks.is_rescaled_by_libraw(raw_page)

    @property
    def make_and_model(self) -> str:
        """The camera's name, from the tags Make and Model, or else from UniqueCameraModel."""
        name = join_make_and_model(self._tags.get("Make"), self._tags.get("Model"))
        return name or join_make_and_model("", self._tags.get("UniqueCameraModel"))

    @property
    def channel_gains(self) -> FloatArray:
        """The gains (3,) that the camera applied to red, green and blue before it stored them."""
        gains = self._read_numbers("AnalogBalance", 3)
        return gains if gains is not None and gains.min() > 0 else np.ones(3)

    def colour_matrices(self) -> DngMatrices | None:
        """Read the matrices of the first two calibration illuminants. None means none is usable."""
        candidates = [self._read_calibration(number) for number in (1, 2)]
        matrices = tuple(matrix for matrix in candidates if matrix is not None)
        return DngMatrices(matrices) if matrices else None

    def as_shot_white(self, matrices: DngMatrices | None) -> FloatArray | None:
        """Read the camera's estimate of the illuminant.

        Parameters
        ----------
        matrices
            The result of `colour_matrices`. It is needed if the file states only a chromaticity.

        Returns
        -------
        FloatArray or None
            The raw RGB (3,) of a white surface, or None if the file has no usable estimate.
        """
        white = self._read_numbers("AsShotNeutral", 3)
        chromaticity = self._read_numbers("AsShotWhiteXY", 2)
        if white is None and chromaticity is not None and matrices:
            xyz = np.append(chromaticity, 1 - chromaticity.sum())
            white = matrices.camera_white(xyz)
        return white if white is not None and white.min() > 0 else None

    def amend_frame(self, frame: Frame, margins: tuple[int, int]) -> None:
        """Give a frame the file's exact levels and its gain maps, in place.

        Parameters
        ----------
        frame
            The frame as LibRaw decoded it.
        margins
            The numbers of rows at the top and of columns at the left that LibRaw left out.
        """
        # The tags count from the corner of the active area. LibRaw rounds a mosaic's margins up to
        # even numbers, so its frame may lack the first row or column of that area.
        active_area = self._tags.get("ActiveArea", (0, 0))
        skipped_rows, skipped_columns = (
            max(0, margin - int(start)) for margin, start in zip(margins, active_area, strict=False)
        )
        if not self._is_rescaled:
            self._set_levels(frame, skipped_rows, skipped_columns)
        self._add_gain_maps(frame, skipped_rows, skipped_columns)

    def _set_levels(self, frame: Frame, skipped_rows: int, skipped_columns: int) -> None:
        """Replace a frame's black and white levels by those of the tags."""
        height, width, plane_count = frame.codes.shape
        if (white_levels := self._read_numbers("WhiteLevel")) is not None:
            frame.white_levels = np.resize(white_levels, plane_count)
        black_tile = self._read_black_tile(plane_count)
        frame.black_levels = np.roll(black_tile, (-skipped_rows, -skipped_columns), axis=(0, 1))
        # `reshape` raises an error if a damaged tag has too few values.
        if (by_row := self._read_numbers("BlackLevelDeltaV")) is not None:
            frame.black_by_row = by_row[skipped_rows:][:height].reshape(height)
        if (by_column := self._read_numbers("BlackLevelDeltaH")) is not None:
            frame.black_by_column = by_column[skipped_columns:][:width].reshape(width)

    def _read_black_tile(self, plane_count: int) -> FloatArray:
        """Read the repeating tile of black levels, shaped (y, x, plane)."""
        levels = self._read_numbers("BlackLevel")
        if levels is None:
            return np.zeros((1, 1, plane_count))
        tile_size = self._tags.get("BlackLevelRepeatDim", (1, 1)) if levels.size > 1 else (1, 1)
        # The product repeats a level that is stated only once for all planes.
        return levels.reshape(*tile_size, -1) * np.ones(plane_count)

    def _add_gain_maps(self, frame: Frame, skipped_rows: int, skipped_columns: int) -> None:
        """Add the file's gain maps to a frame, and write a note on each other kind of opcode."""
        gain_maps_by_tag = {
            # The first list acts on the values as they are stored, which only LibRaw sees.
            "OpcodeList1": None,
            "OpcodeList2": frame.gain_maps_before_demosaicking,
            "OpcodeList3": frame.gain_maps_after_demosaicking,
        }
        skipped_notes = []
        for tag, gain_maps in gain_maps_by_tag.items():
            opcode_list = bytes(self._tags.get(tag, b""))
            for opcode_id, parameters in opcodes.split_opcodes(opcode_list):
                is_applied_by_libraw = opcode_id == opcodes.MAP_POLYNOMIAL and self._is_rescaled
                if opcode_id == opcodes.GAIN_MAP and gain_maps is not None:
                    gain_map = opcodes.GainMap.parse(parameters)
                    gain_maps.append(gain_map.crop(skipped_rows, skipped_columns))
                elif not is_applied_by_libraw:
                    skipped_notes.append(opcodes.skipped_opcode_note(opcode_id))

        if any(gain_maps_by_tag.values()):
            self._notes.append(Note.info("gain-map", "applied its gain map, for lens shading"))
        self._notes.extend(dict.fromkeys(skipped_notes))  # Each note only once.

    def _read_calibration(self, number: int) -> ColourMatrix | None:
        """Read the matrices of calibration illuminant 1 or 2, if its ColorMatrix is usable."""
        from_xyz = self._read_matrix(f"ColorMatrix{number}")
        unit_calibration = self._read_matrix(f"CameraCalibration{number}")
        forward = self._read_matrix(f"ForwardMatrix{number}")
        if from_xyz is None:
            return None

        # The specification allows CameraCalibration only if these two signatures match.
        camera_signature = self._tags.get("CameraCalibrationSignature", "")
        profile_signature = self._tags.get("ProfileCalibrationSignature", "")
        if unit_calibration is None or len({camera_signature, profile_signature}) > 1:
            unit_calibration = np.eye(3)
        illuminant = self._read_illuminant(number)
        to_unit = self.channel_gains[:, None] * unit_calibration

        equal_energy_white = (to_unit @ from_xyz).sum(1)
        if equal_energy_white.min() <= 0:
            text = f"assumed that ColorMatrix{number} is wrong: its white is negative"
            self._notes.append(Note.warning("matrix-ignored", text))
            return None
        return ColourMatrix(illuminant, from_xyz, to_unit, forward)

    def _read_illuminant(self, number: int) -> str:
        """Return the name of calibration illuminant 1 or 2, or D65 if it is not a known one."""
        code = self._tags.get(f"CalibrationIlluminant{number}", 0)  # 0 means "not stated".
        if code and code not in _ILLUMINANT_BY_CODE:
            text = f"assumed that its ColorMatrix{number} is for D65"
            self._notes.append(Note.warning("matrix-illuminant", text))
        return _ILLUMINANT_BY_CODE.get(code, "D65")

    def _read_matrix(self, tag: str) -> FloatArray | None:
        """Read a 3x3 matrix. None means that the tag is absent, or that the matrix is singular."""
        values = self._read_numbers(tag, 9)
        if values is None:
            return None
        matrix = values.reshape(3, 3)
        return matrix if np.linalg.matrix_rank(matrix) == 3 else None

    def _read_numbers(self, tag: str, count: int | None = None) -> FloatArray | None:
        """Read a tag's `count` numbers, or by default all of them. None means the tag is absent."""
        if tag not in self._tags:
            return None
        values = np.ravel(self._tags[tag]).astype(np.float64)
        has_right_count = values.size == count if count else values.size > 0
        if not (has_right_count and np.isfinite(values).all()):
            raise MsccError(
                f"{self._path} is damaged: its tag {tag} has the wrong number of values, or a "
                "value that is not finite. Copy the file again."
            )
        return values


def _find_raw_page(path: Path, first_page: Any) -> Any:
    """Find the raw image, which is the file's first page or one of that page's sub-pages."""
    raw_kinds = (dng_checks.PHOTOMETRIC_CFA, dng_checks.PHOTOMETRIC_LINEAR_RAW)
    for page in (first_page, *(first_page.pages or ())):
        if page.subfiletype == _MAIN_IMAGE and page.photometric in raw_kinds:
            return page
    raise MsccError(f"{path} is cut short or damaged: it has no raw image. Copy it again.")


def _tag_value(tag: Any) -> Any:
    """Return a tag's value, with fractions as floats. A denominator of 0 gives NaN."""
    if tag.dtype not in _RATIONAL_TYPES:
        return tag.value
    numerators, denominators = np.reshape(tag.value, (-1, 2)).T.astype(np.float64)
    return numerators / np.where(denominators == 0, np.nan, denominators)

"""A DNG file's tags, for what LibRaw rounds, leaves out or misreads."""

from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import check_size
from mscc_data.formats.raw_files import opcodes
from mscc_data.formats.raw_files.frame import Frame
from mscc_data.formats.raw_files.names import camera_title
from mscc_data.imaging.dng_matrices import ColourMatrix, DngMatrices
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

CONVERT = "Convert it to a linear, uncompressed DNG"

_CFA, _LINEAR_RAW, _FLOATS = 32803, 34892, 3
_NONE, _LOSSLESS_JPEG, _DEFLATE, _LOSSY_JPEG, _JPEG_XL = 1, 7, 8, 34892, 52546
_RATIONALS = (5, 10)
_SHORTEST_SIDE = 22
_LIGHTS = {  # By Exif's LightSource.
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
    """The tags of an open file. One that LibRaw would misread is refused."""

    def __init__(self, path: Path, file: Any, notes: list[Note]) -> None:
        self._path, self._notes, first = path, notes, file.pages.first
        pages = (page for page in (first, *(first.pages or ())) if page.subfiletype == 0)
        self._page = next((page for page in pages if page.photometric in (_CFA, _LINEAR_RAW)), None)
        if self._page is None:
            raise MsccError(f"{path} is cut short or damaged: it has no raw image. Copy it again.")
        # Read now, since tifffile leaves long ones in the file.
        self._tags = {t.name: _value(t) for page in (first, self._page) for t in page.tags}
        self._check_storage(self._page)
        self._check_filters(self._page)
        self._is_rescaled = self._page.compression == _LOSSY_JPEG or (
            self._page.sampleformat == _FLOATS
        )

    @property
    def camera(self) -> str:
        """Its make and model."""
        named = camera_title(self._tags.get("Make"), self._tags.get("Model"))
        return named or camera_title("", self._tags.get("UniqueCameraModel"))

    @property
    def channel_gains(self) -> FloatArray:
        """What the camera multiplied its channels by, before it stored them."""
        gains = self._numbers("AnalogBalance", 3)
        return gains if gains is not None and gains.min() > 0 else np.ones(3)

    def matrices(self) -> DngMatrices | None:
        """Its first two colour matrices, if it has any."""
        matrices = tuple(filter(None, map(self._colour_matrix, "12")))
        return DngMatrices(matrices) if matrices else None

    def white(self, matrices: DngMatrices | None) -> FloatArray | None:
        """The camera's RGB of the light, as the camera judged it."""
        white, xy = self._numbers("AsShotNeutral", 3), self._numbers("AsShotWhiteXY", 2)
        if white is None and xy is not None and matrices:
            white = matrices.camera_white(np.r_[xy, 1 - xy.sum()])
        return white if white is not None and white.min() > 0 else None

    def amend(self, frame: Frame, margins: tuple[int, int]) -> None:
        """Give a frame its exact levels and its gain maps. LibRaw left out these `margins`."""
        active = self._tags.get("ActiveArea", (0, 0))
        # LibRaw makes a mosaic's margins even.
        skipped = [
            max(0, margin - int(start)) for margin, start in zip(margins, active, strict=False)
        ]
        if not self._is_rescaled:
            self._set_levels(frame, skipped)
        omitted = []
        for number, maps in enumerate((None, frame.gain_maps, frame.late_gain_maps), 1):
            listed = bytes(self._tags.get(f"OpcodeList{number}", b""))
            for id, parameters in opcodes.split_opcodes(listed):
                if id == opcodes.GAIN_MAP and maps is not None:
                    maps.append(opcodes.GainMap.parse(parameters).without(*skipped))
                elif not (id == opcodes.MAP_POLYNOMIAL and self._is_rescaled):  # LibRaw's part.
                    omitted.append(opcodes.omission(id))
        if frame.gain_maps or frame.late_gain_maps:
            self._notes.append(Note.info("gain-map", "applied its gain map, for lens shading"))
        self._notes += dict.fromkeys(omitted)

    def _set_levels(self, frame: Frame, skipped: list[int]) -> None:
        height, width, planes = frame.codes.shape
        if (white := self._numbers("WhiteLevel")) is not None:
            frame.white = np.resize(white, planes)
        if (black := self._numbers("BlackLevel")) is not None:
            sides = self._tags.get("BlackLevelRepeatDim", (1, 1)) if black.size > 1 else (1, 1)
            tile = black.reshape(*sides, -1) * np.ones(planes)
        else:
            tile = np.zeros((1, 1, planes))
        frame.black = np.roll(tile, (-skipped[0], -skipped[1]), (0, 1))
        if (steps := self._numbers("BlackLevelDeltaV")) is not None:
            frame.black_by_row = steps[skipped[0] :][:height].reshape(height)
        if (steps := self._numbers("BlackLevelDeltaH")) is not None:
            frame.black_by_column = steps[skipped[1] :][:width].reshape(width)

    def _colour_matrix(self, number: str) -> ColourMatrix | None:
        from_xyz, to_unit, forward = (
            self._matrix(name + number)
            for name in ("ColorMatrix", "CameraCalibration", "ForwardMatrix")
        )
        if from_xyz is None:
            return None
        signatures = {
            self._tags.get(f"{of}CalibrationSignature", "") for of in ("Camera", "Profile")
        }
        to_unit = np.eye(3) if to_unit is None or len(signatures) > 1 else to_unit
        if (code := self._tags.get(f"CalibrationIlluminant{number}", 0)) not in _LIGHTS and code:
            self._notes.append(
                Note.warning(
                    "matrix-illuminant", f"assumed that its ColorMatrix{number} is for D65"
                )
            )
        to_unit = self.channel_gains[:, None] * to_unit
        if (to_unit @ from_xyz).sum(1).min() <= 0:
            self._notes.append(
                Note.warning(
                    "matrix-ignored",
                    f"assumed that ColorMatrix{number} is wrong: its white is negative",
                )
            )
            return None
        return ColourMatrix(_LIGHTS.get(code, "D65"), from_xyz, to_unit, forward)

    def _matrix(self, name: str) -> FloatArray | None:
        values = self._numbers(name, 9)
        is_usable = values is not None and np.linalg.matrix_rank(values.reshape(3, 3)) == 3
        return values.reshape(3, 3) if values is not None and is_usable else None

    def _numbers(self, name: str, count: int | None = None) -> FloatArray | None:
        if name not in self._tags:
            return None
        values = np.ravel(self._tags[name]).astype(np.float64)
        if not np.isfinite(values).all() or values.size != (count or values.size or 1):
            raise MsccError(f"{self._path} is damaged: its {name} makes no sense. Copy it again.")
        return values

    def _check_storage(self, page: Any) -> None:
        path, size = self._path, self._path.stat().st_size
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        if (end := max(ends, default=size + 1)) > size:
            raise MsccError(
                f"{path} is cut short: it has {size:,} bytes, and its image ends at {end:,}. "
                "Copy it again."
            )
        check_size(path, page.shape, 2, size)
        known = (_NONE, _DEFLATE) if page.sampleformat == _FLOATS else (_NONE, _LOSSLESS_JPEG)
        if page.compression not in (*known, _LOSSY_JPEG):
            name = {_JPEG_XL: "JPEG XL", _DEFLATE: "zlib"}.get(page.compression, page.compression)
            raise MsccError(
                f"{path} is compressed with {getattr(name, 'name', name)}, which LibRaw does not "
                "read for such values. Save it uncompressed, or with lossless JPEG."
            )
        if min(page.imagelength, page.imagewidth) < _SHORTEST_SIDE:
            raise MsccError(
                f"{path} has a side under {_SHORTEST_SIDE} pixels, which LibRaw does not read. "
                "Give a larger image."
            )
        if page.planarconfig != 1 and page.samplesperpixel > 1:
            raise MsccError(
                f"{path} has its colours in separate planes, which LibRaw misreads. Save it with "
                "each pixel's colours together."
            )

    def _check_filters(self, page: Any) -> None:
        if page.photometric == _LINEAR_RAW:
            return
        sides = tuple(self._tags.get("CFARepeatPatternDim", (2, 2)))
        if sides not in ((2, 2), (6, 6)) or self._tags.get("CFALayout", 1) != 1:
            kind = (
                "quad-Bayer or other 4x4"
                if sides == (4, 4)
                else "staggered or {}x{}".format(*sides)
            )
            raise MsccError(
                f"{self._path} has a {kind} tile of filters, which LibRaw misreads. {CONVERT}, or "
                "shoot in the camera's binned mode."
            )
        colours, used = (
            self._tags.get(f"CFA{name}", (0, 1, 2)) for name in ("PlaneColor", "Pattern")
        )
        if tuple(colours) != (0, 1, 2) or set(used) != {0, 1, 2}:
            raise MsccError(f"{self._path} has other filters than red, green and blue. {CONVERT}.")


def _value(tag: Any) -> Any:
    if tag.dtype not in _RATIONALS:
        return tag.value
    numerators, denominators = np.reshape(tag.value, (-1, 2)).T.astype(np.float64)
    return numerators / np.where(denominators == 0, np.nan, denominators)

"""The tags of the DNG specification, up to version 1.7.1, that change pixels or colours.

`RULES` says what mscc does with each: it applies the tag, names it in a note, or refuses the file.
The tags of TIFF itself, which say how the pixels are stored, are the subject of `dng_pixels`.

The specification's other tags change no result. They hold names, digests, previews, depth maps and
masks for editing, or they guide steps that mscc does not take: noise reduction, sharpening and the
automatic darkening of shadows.
"""

from collections.abc import Callable
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mscc_data.formats.raw_files.dng_checks import CONVERSION_ADVICE, PHOTOMETRIC_CFA
from mscc_data.formats.tiff_directories import TagValue, TiffStructure
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

_NEWEST_VERSION = (1, 7, 1, 0)


class Treatment(Enum):
    """What mscc does with a tag."""

    APPLIED = auto()
    NOTED = auto()
    """It is named in a note. It asks for a look or a framing, and the colours are right without."""
    WARNED = auto()
    """It is named in a warning, since the colours may be wrong without it."""
    REFUSED = auto()


_Condition = Callable[[FloatArray, "DngTags"], bool]


class Rule(NamedTuple):
    """A tag's code, its treatment, and what the tag stands for, in the words of a message."""

    code: int
    treatment: Treatment
    meaning: str = ""
    has_effect: _Condition | None = None
    """Tells from the tag's values and the other tags whether it asks for anything. None is yes."""


def _differs_from(*default: float) -> _Condition:
    """Make the condition that a tag's values are not its default. Some write 0/0 for that."""
    return lambda values, _: tuple(values) != default and not np.isnan(values).all()


def _in_mosaic(condition: _Condition) -> _Condition:
    """Limit a condition to mosaics, since a demosaicked file may keep the tags of its source."""
    return lambda values, tags: tags.is_mosaic and condition(values, tags)


def _is_smaller_than_image(crop_size: FloatArray, tags: "DngTags") -> bool:
    rows, columns = tags.active_area
    return tuple(crop_size) != (columns.stop - columns.start, rows.stop - rows.start)


def _lacks_black_level(_: FloatArray, tags: "DngTags") -> bool:
    return "BlackLevel" not in tags


def _is_newer_version(version: FloatArray, _: "DngTags") -> bool:
    return tuple(version) > _NEWEST_VERSION


_APPLIED = Treatment.APPLIED
_NOTED = Treatment.NOTED
_WARNED = Treatment.WARNED
_REFUSED = Treatment.REFUSED

RULES = {
    # From the stored values to linear ones.
    "DNGBackwardVersion": Rule(50707, _REFUSED, "a format newer than DNG 1.7", _is_newer_version),
    "RowInterleaveFactor": Rule(50975, _APPLIED),
    "ColumnInterleaveFactor": Rule(52547, _APPLIED),
    "SubTileBlockSize": Rule(50974, _REFUSED, "its pixels in blocks", _differs_from(1, 1)),
    "LinearizationTable": Rule(50712, _APPLIED),
    "BlackLevelRepeatDim": Rule(50713, _APPLIED),
    "BlackLevel": Rule(50714, _APPLIED),
    "BlackLevelDeltaH": Rule(50715, _APPLIED),
    "BlackLevelDeltaV": Rule(50716, _APPLIED),
    "MaskedAreas": Rule(50830, _WARNED, "black level from masked pixels", _lacks_black_level),
    "WhiteLevel": Rule(50717, _APPLIED),
    "LinearResponseLimit": Rule(50734, _NOTED, "limit of linear response", _differs_from(1)),
    # `opcodes` says which of the steps in a list are applied, and which are named in a note.
    "OpcodeList1": Rule(51008, _APPLIED),
    "OpcodeList2": Rule(51009, _APPLIED),
    "OpcodeList3": Rule(51022, _APPLIED),
    # The colour filters.
    "CFARepeatPatternDim": Rule(33421, _APPLIED),
    "CFAPattern": Rule(33422, _APPLIED),
    "CFAPlaneColor": Rule(
        50710,
        _REFUSED,
        "colour filters other than red, green and blue, in this order",
        _in_mosaic(_differs_from(0, 1, 2)),
    ),
    "CFALayout": Rule(50711, _REFUSED, "staggered colour filters", _in_mosaic(_differs_from(1))),
    "BayerGreenSplit": Rule(50733, _NOTED, "matching of the greens", _in_mosaic(_differs_from(0))),
    "ChromaBlurRadius": Rule(50737, _NOTED, "chroma blur", _differs_from(0)),
    # The geometry.
    "Orientation": Rule(274, _APPLIED),
    "ActiveArea": Rule(50829, _APPLIED),
    "DefaultScale": Rule(50718, _APPLIED),
    "BestQualityScale": Rule(50780, _NOTED, "enlargement", _differs_from(1)),
    "DefaultCropOrigin": Rule(50719, _NOTED, "crop", _differs_from(0, 0)),
    "DefaultCropSize": Rule(50720, _NOTED, "crop", _is_smaller_than_image),
    "DefaultUserCrop": Rule(51125, _NOTED, "crop", _differs_from(0, 0, 1, 1)),
    # From the camera's RGB to XYZ.
    "AsShotNeutral": Rule(50728, _APPLIED),
    "AsShotWhiteXY": Rule(50729, _APPLIED),
    "AnalogBalance": Rule(50727, _APPLIED),
    "CalibrationIlluminant1": Rule(50778, _APPLIED),
    "CalibrationIlluminant2": Rule(50779, _APPLIED),
    "CalibrationIlluminant3": Rule(52529, _APPLIED),
    "IlluminantData1": Rule(52533, _APPLIED),
    "IlluminantData2": Rule(52534, _APPLIED),
    "IlluminantData3": Rule(52535, _APPLIED),
    "ColorMatrix1": Rule(50721, _APPLIED),
    "ColorMatrix2": Rule(50722, _APPLIED),
    "ColorMatrix3": Rule(52531, _APPLIED),
    "CameraCalibration1": Rule(50723, _APPLIED),
    "CameraCalibration2": Rule(50724, _APPLIED),
    "CameraCalibration3": Rule(52530, _APPLIED),
    "CameraCalibrationSignature": Rule(50931, _APPLIED),
    "ProfileCalibrationSignature": Rule(50932, _APPLIED),
    "ForwardMatrix1": Rule(50964, _APPLIED),
    "ForwardMatrix2": Rule(50965, _APPLIED),
    "ForwardMatrix3": Rule(52532, _APPLIED),
    "ReductionMatrix1": Rule(50725, _NOTED, "matrices for more than three colours"),
    "ReductionMatrix2": Rule(50726, _NOTED, "matrices for more than three colours"),
    "ReductionMatrix3": Rule(52538, _NOTED, "matrices for more than three colours"),
    "ColorimetricReference": Rule(
        50879, _WARNED, "rendering for a display, which is already in the pixels", _differs_from(0)
    ),
    "ExtraCameraProfiles": Rule(50933, _NOTED, "other profiles"),
    "ProfileHueSatMapDims": Rule(50937, _NOTED, "hue and saturation table"),
    "ProfileHueSatMapData1": Rule(50938, _NOTED, "hue and saturation table"),
    "ProfileHueSatMapData2": Rule(50939, _NOTED, "hue and saturation table"),
    "ProfileHueSatMapData3": Rule(52537, _NOTED, "hue and saturation table"),
    "ProfileHueSatMapEncoding": Rule(51107, _NOTED, "hue and saturation table", _differs_from(0)),
    # The look of the finished picture.
    "BaselineExposure": Rule(50730, _NOTED, "exposure", _differs_from(0)),
    "BaselineExposureOffset": Rule(51109, _NOTED, "exposure", _differs_from(0)),
    "ShadowScale": Rule(50739, _NOTED, "scale of the shadows", _differs_from(1)),
    "ProfileToneCurve": Rule(50940, _NOTED, "tone curve"),
    "ProfileDynamicRange": Rule(52551, _NOTED, "dynamic range for display"),
    "ProfileGainTableMap": Rule(52525, _NOTED, "local tone mapping"),
    "ProfileGainTableMap2": Rule(52544, _NOTED, "local tone mapping"),
    "ProfileLookTableDims": Rule(50981, _NOTED, "look table"),
    "ProfileLookTableData": Rule(50982, _NOTED, "look table"),
    "ProfileLookTableEncoding": Rule(51108, _NOTED, "look table", _differs_from(0)),
    "RGBTables": Rule(52543, _NOTED, "look table"),
    "AsShotICCProfile": Rule(50831, _NOTED, "ICC profile"),
    "AsShotPreProfileMatrix": Rule(50832, _NOTED, "ICC profile"),
    "CurrentICCProfile": Rule(50833, _NOTED, "ICC profile"),
    "CurrentPreProfileMatrix": Rule(50834, _NOTED, "ICC profile"),
}
"""The treatment of each tag, by the tag's name in the specification."""


class DngTags:
    """The values that a DNG file has for the tags of `RULES`. `name in tags` tests for one.

    Parameters
    ----------
    path
        The file.
    first_page, raw_page
        The `tifffile.TiffPage` that comes first in the file, and the one that holds the raw image.

    Attributes
    ----------
    path : Path
        The file.
    is_mosaic : bool
        Whether the raw image has one colour in each pixel.

    Raises
    ------
    MsccError
        If the file ends before the values of one of these tags do.
    """

    def __init__(self, path: Path, first_page: Any, raw_page: Any) -> None:
        self.path = path
        self.is_mosaic = bool(raw_page.photometric == PHOTOMETRIC_CFA)
        self._stored_size = (raw_page.imagelength, raw_page.imagewidth)
        self._values: dict[str, TagValue] = {}
        with path.open("rb") as file:
            tiff = TiffStructure(file)
            entries = tiff.read_directory(first_page.offset).entries
            entries |= tiff.read_directory(raw_page.offset).entries
            for name, rule in RULES.items():
                if rule.code not in entries:
                    continue
                try:
                    self._values[name] = tiff.read_value(entries[rule.code])
                except EOFError as error:
                    raise MsccError(
                        f"{path} is cut short or damaged: its tag {name} lies beyond the end of "
                        "the file. Copy it again."
                    ) from error

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def get(self, name: str) -> TagValue | None:
        """Return a tag's unchecked content, or None if the file lacks the tag."""
        return self._values.get(name)

    def text(self, name: str) -> str:
        """Return a tag's text, which is empty if the file lacks the tag."""
        return self._values[name].text if name in self else ""

    def numbers(self, name: str, count: int | None = None) -> FloatArray | None:
        """Read a tag's `count` numbers, or by default all of them. None means the tag is absent."""
        if name not in self:
            return None
        values = self._values[name].numbers
        has_right_count = values.size == count if count else values.size > 0
        if not (has_right_count and np.isfinite(values).all()):
            raise self.damage(name, "the wrong number of values, or a value that is not finite")
        return values

    def integers(self, name: str, default: tuple[int, ...]) -> tuple[int, ...]:
        """Read a tag that has as many whole numbers as its default."""
        values = self.numbers(name, len(default))
        return default if values is None else tuple(int(value) for value in values)

    @property
    def active_area(self) -> tuple[slice, slice]:
        """The rows and the columns of the stored image that were exposed to light."""
        height, width = self._stored_size
        top, left, bottom, right = self.integers("ActiveArea", (0, 0, height, width))
        rows = slice(top, min(bottom, height))
        columns = slice(left, min(right, width))
        if not all(0 <= pixels.start < pixels.stop for pixels in (rows, columns)):
            raise self.damage("ActiveArea", "no pixel of the image inside it")
        return rows, columns

    def damage(self, name: str, fault: str) -> MsccError:
        """Build the error for a tag that has the given fault."""
        return MsccError(
            f"{self.path} is damaged: its tag {name} has {fault}. Copy the file again."
        )

    def refuse_unsupported(self) -> None:
        """Raise `MsccError` if a tag asks for something without which the pixels are wrong."""
        if refused := self._describe(Treatment.REFUSED):
            raise MsccError(
                f"{self.path} has {refused}, which mscc does not read. {CONVERSION_ADVICE}."
            )

    def notes_on_skipped_tags(self) -> list[Note]:
        """Name the tags that ask for something and are not applied, in one note for each level."""
        notes = []
        if noted := self._describe(Treatment.NOTED):
            notes.append(Note.info("tag-skipped", f"did not apply its {noted}"))
        if warned := self._describe(Treatment.WARNED):
            text = f"assumed that colours are right without regard to its {warned}"
            notes.append(Note.warning("colour-tag-skipped", text))
        return notes

    def _describe(self, treatment: Treatment) -> str:
        """List the file's effective tags of one treatment, as in `crop (DefaultCropSize)`."""
        names_by_meaning: dict[str, list[str]] = {}
        for name, value in self._values.items():
            rule = RULES[name]
            if rule.treatment is not treatment:
                continue
            if rule.has_effect is None or rule.has_effect(value.numbers, self):
                names_by_meaning.setdefault(rule.meaning, []).append(name)
        parts = [f"{meaning} ({', '.join(names)})" for meaning, names in names_by_meaning.items()]
        return ", ".join(parts)

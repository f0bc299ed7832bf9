"""The Exif tags that a finished picture takes over from its source: camera, lens, time, exposure.

Only the tags of `_CARRIED_TAGS` are taken over. So the place (GPS), the maker's notes, serial
numbers and people's names never reach a result. The Exif standard 2.32 defines the tags.
"""

import io
import re
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from mscc_data.formats.images import PNG_SIGNATURE
from mscc_data.formats.tiff_directories import (
    ASCII,
    LONG,
    RATIONAL,
    SHORT,
    SIGNED_RATIONAL,
    UNDEFINED,
    TagValue,
    TiffStructure,
)

ExifValue = str | bytes | tuple[float, ...]
Exif = Mapping[str, ExifValue]
"""Values by the names of their tags, such as `{"Make": "Canon", "FNumber": (2.8,)}`."""

EXIF_DIRECTORY_CODE = 34665
"""The code of the tag in a file's main directory that holds the offset of the Exif directory."""

SOFTWARE_CODE = 305
"""The code of the tag that names the program which saved a file."""


class _Tag(NamedTuple):
    """How a tag is stored. `length` is the number of values, unless the tag is a text."""

    code: int
    value_type: int
    length: int = 1
    may_be_zero: bool = False
    """False if 0 is what a camera writes for a value that it does not know."""


_CARRIED_TAGS = {
    "Make": _Tag(271, ASCII),
    "Model": _Tag(272, ASCII),
    "DateTime": _Tag(306, ASCII),
    "ExposureTime": _Tag(33434, RATIONAL),
    "FNumber": _Tag(33437, RATIONAL),
    "ExposureProgram": _Tag(34850, SHORT),
    "PhotographicSensitivity": _Tag(34855, SHORT),  # The ISO speed.
    "SensitivityType": _Tag(34864, SHORT),
    "StandardOutputSensitivity": _Tag(34865, LONG),
    "RecommendedExposureIndex": _Tag(34866, LONG),
    "ISOSpeed": _Tag(34867, LONG),
    "DateTimeOriginal": _Tag(36867, ASCII),
    "DateTimeDigitized": _Tag(36868, ASCII),
    "OffsetTime": _Tag(36880, ASCII),
    "OffsetTimeOriginal": _Tag(36881, ASCII),
    "OffsetTimeDigitized": _Tag(36882, ASCII),
    "ShutterSpeedValue": _Tag(37377, SIGNED_RATIONAL),
    "ApertureValue": _Tag(37378, RATIONAL),
    "BrightnessValue": _Tag(37379, SIGNED_RATIONAL),
    "ExposureBiasValue": _Tag(37380, SIGNED_RATIONAL, may_be_zero=True),
    "MaxApertureValue": _Tag(37381, RATIONAL),
    "SubjectDistance": _Tag(37382, RATIONAL),
    "MeteringMode": _Tag(37383, SHORT),
    "Flash": _Tag(37385, SHORT, may_be_zero=True),
    "FocalLength": _Tag(37386, RATIONAL),
    "SubSecTime": _Tag(37520, ASCII),
    "SubSecTimeOriginal": _Tag(37521, ASCII),
    "SubSecTimeDigitized": _Tag(37522, ASCII),
    "ExposureMode": _Tag(41986, SHORT, may_be_zero=True),
    "FocalLengthIn35mmFilm": _Tag(41989, SHORT),
    "LensSpecification": _Tag(42034, RATIONAL, length=4),
    "LensMake": _Tag(42035, ASCII),
    "LensModel": _Tag(42036, ASCII),
}
# The tags that describe the finished picture, and so are never taken from the source.
_OWN_TAGS = {
    "Orientation": _Tag(274, SHORT),
    "Software": _Tag(SOFTWARE_CODE, ASCII),
    "ExifOffset": _Tag(EXIF_DIRECTORY_CODE, LONG),
    "ExifVersion": _Tag(36864, UNDEFINED),
    "ColorSpace": _Tag(40961, SHORT),
}
_ALL_TAGS = _CARRIED_TAGS | _OWN_TAGS
# These belong in a file's main directory, and all others in its Exif directory.
_MAIN_TAGS = ("Make", "Model", "Orientation", "Software", "DateTime")
# The codes of DNG's UniqueCameraModel and LensInfo, which stand in for a missing Exif tag.
_DNG_STAND_INS = {"Model": 50708, "LensSpecification": 50736}

_EXIF_VERSION = b"0232"
_LARGEST_VALUES = {SHORT: 2**16 - 1, LONG: 2**32 - 1}
_LARGEST_FRACTION_TERM = 2**31 - 1
_MAX_TEXT_LENGTH = 255  # All tags together must fit into one JPEG segment of 64 KiB.
_LITTLE_ENDIAN_HEADER = b"II*\0\x08\0\0\0"  # The first directory follows at once, at byte 8.

_SEARCHED_BYTES = 2**20
# A TIFF header lies at the start of a file, in the box CMT1 of a Canon CR3, in the Exif block of a
# JPEG or of a Fujifilm RAF's preview, or in the block TTW of a Minolta MRW.
_TIFF_HEADER = re.compile(rb"(?:\A|CMT1|Exif\0\0|\0TTW.{4})(II|MM)", re.DOTALL)
_CR3_EXIF_HEADER = re.compile(rb"CMT2(II|MM)")
_PNG_CHUNK_HEADER = struct.Struct(">I4s")
_PNG_CHECKSUM_BYTES = 4


def read_exif(path: Path) -> dict[str, ExifValue]:
    """Read the tags that a finished picture takes over, from a raw file, TIFF, JPEG or PNG.

    Returns
    -------
    dict
        The values by tag name. A tag that is damaged, or that states no value, is left out.
    """
    codes = {tag.code for tag in _CARRIED_TAGS.values()} | set(_DNG_STAND_INS.values())
    stored = read_stored_tags(path, codes)
    values: dict[str, ExifValue] = {}
    for name, tag in _CARRIED_TAGS.items():
        value = stored.get(tag.code) or stored.get(_DNG_STAND_INS.get(name, tag.code))
        if value and tag.value_type == ASCII:
            values[name] = value.text
        elif value and value.value_type != ASCII:
            values[name] = tuple(value.numbers[: tag.length].tolist())
    return keep_stated(values)


def keep_stated(exif: Exif) -> dict[str, ExifValue]:
    """Leave out the values that are empty, that stand for "unknown", or that no tag can hold."""
    return {name: value for name, value in exif.items() if _is_stated(_ALL_TAGS[name], value)}


def read_stored_tags(path: Path, codes: set[int]) -> dict[int, TagValue]:
    """Read the tags with these codes from a file's main and Exif directories, where possible."""
    values = {}
    with path.open("rb") as file:
        for start in _find_tiff_headers(file):
            with suppress(EOFError, ValueError):
                for code, value in _read_structure(TiffStructure(file, start), codes):
                    values[code] = value
    return values


def split_directories(exif: Exif) -> tuple[dict[int, ExifValue], Exif]:
    """Split tags into those of the main directory, by code, and those of the Exif directory."""
    main_tags = {_ALL_TAGS[name].code: exif[name] for name in _MAIN_TAGS if name in exif}
    return main_tags, {name: value for name, value in exif.items() if name not in _MAIN_TAGS}


def encode_exif_directory(exif: Exif, offset: int) -> bytes:
    """Encode the Exif directory, for this offset in a little-endian TIFF structure."""
    return _encode_directory({**exif, "ExifVersion": _EXIF_VERSION}, offset)


def encode_exif(exif: Exif) -> bytes:
    """Encode tags as a whole TIFF structure, which is how JPEG and PNG files hold them."""
    _, exif_tags = split_directories(exif)
    main_tags = {name: value for name, value in exif.items() if name not in exif_tags}
    main_offset = len(_LITTLE_ENDIAN_HEADER)
    if not exif_tags:
        return _LITTLE_ENDIAN_HEADER + _encode_directory(main_tags, main_offset)
    # The main directory's length does not depend on the offset that it holds.
    main_length = len(_encode_directory(main_tags | {"ExifOffset": (0,)}, main_offset))
    exif_offset = main_offset + main_length
    main_directory = _encode_directory(main_tags | {"ExifOffset": (exif_offset,)}, main_offset)
    return _LITTLE_ENDIAN_HEADER + main_directory + encode_exif_directory(exif_tags, exif_offset)


def _find_tiff_headers(file: BinaryIO) -> list[int]:
    """Return the positions of the TIFF headers whose directories may hold Exif tags."""
    file_start = file.read(_SEARCHED_BYTES)
    if file_start.startswith(PNG_SIGNATURE):
        return _find_png_exif(file)
    main_header = _TIFF_HEADER.search(file_start)
    if not main_header:
        return []
    is_cr3 = main_header[0].startswith(b"CMT1")
    exif_header = _CR3_EXIF_HEADER.search(file_start) if is_cr3 else None
    return [header.start(1) for header in (main_header, exif_header) if header]


def _find_png_exif(file: BinaryIO) -> list[int]:
    """Return the position of the content of a PNG file's chunk eXIf, if it has one."""
    file.seek(len(PNG_SIGNATURE))
    while len(header := file.read(_PNG_CHUNK_HEADER.size)) == _PNG_CHUNK_HEADER.size:
        length, chunk_type = _PNG_CHUNK_HEADER.unpack(header)
        if chunk_type == b"eXIf":
            return [file.tell()]
        file.seek(length + _PNG_CHECKSUM_BYTES, io.SEEK_CUR)
    return []


def _read_structure(tiff: TiffStructure, codes: set[int]) -> Iterator[tuple[int, TagValue]]:
    """Yield the wanted tags of a structure's first directory, and then of its Exif directory."""

    def read_wanted(offset: int) -> Iterator[tuple[int, TagValue]]:
        for code, entry in tiff.read_directory(offset).entries.items():
            if code in codes:
                with suppress(EOFError):
                    yield code, tiff.read_value(entry)

    # Many raw files have their Exif tags in the main directory, as the standard TIFF/EP allows.
    yield from read_wanted(tiff.first_offset)
    if pointer := tiff.read_directory(tiff.first_offset).entries.get(EXIF_DIRECTORY_CODE):
        for offset in tiff.read_value(pointer).integers[:1]:
            yield from read_wanted(offset)


def _is_stated(tag: _Tag, value: ExifValue) -> bool:
    """Tell whether a value says something, and fits its tag."""
    if isinstance(value, str | bytes):
        # An unknown time is written as spaces or zeros between colons.
        is_blank_time = isinstance(value, str) and ":" in value and not value.strip(" :0")
        return 0 < len(value) <= _MAX_TEXT_LENGTH and not is_blank_time
    # One unknown part of a lens's specification, written as 0/0, does not spoil the others.
    known = np.array([number for number in value if not np.isnan(number)])
    if len(value) != tag.length or not known.size or not (known.any() or tag.may_be_zero):
        return False
    largest = _LARGEST_VALUES.get(tag.value_type, _LARGEST_FRACTION_TERM)
    smallest = -largest if tag.value_type == SIGNED_RATIONAL else 0
    return bool(smallest <= known.min() and known.max() <= largest)


def _encode_directory(exif: Exif, offset: int) -> bytes:
    """Encode one directory, for this offset in a little-endian TIFF structure."""
    from PIL.TiffImagePlugin import IFDRational, ImageFileDirectory_v2

    def to_fraction(number: float) -> IFDRational:
        if np.isnan(number):
            return IFDRational(0, 0)
        largest_denominator = int(_LARGEST_FRACTION_TERM / max(abs(number), 1))
        return IFDRational(Fraction(number).limit_denominator(largest_denominator))

    directory = ImageFileDirectory_v2(_LITTLE_ENDIAN_HEADER)
    for name, value in exif.items():
        tag = _ALL_TAGS[name]
        directory.tagtype[tag.code] = tag.value_type
        if isinstance(value, str):
            directory[tag.code] = value.encode()  # Pillow would replace all but ASCII letters.
        elif isinstance(value, bytes):
            directory[tag.code] = value
        else:
            convert = int if tag.value_type in _LARGEST_VALUES else to_fraction
            directory[tag.code] = tuple(convert(number) for number in value)
    return directory.tobytes(offset)

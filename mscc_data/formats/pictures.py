"""Encode pictures as PNG, JPEG or TIFF files, with Exif tags and, for sRGB, an ICC profile."""

import functools
import io
import struct
import warnings
import zlib
from importlib.metadata import version
from pathlib import Path

import numpy as np

from mscc_data.formats.exif import (
    EXIF_DIRECTORY_CODE,
    SOFTWARE_CODE,
    Exif,
    encode_exif,
    encode_exif_directory,
    read_stored_tags,
    split_directories,
)
from mscc_data.formats.images import JPEG_SUFFIXES, PNG_SIGNATURE, TIFF_SUFFIXES, encode_png_chunk
from mscc_data.formats.picture_files.picture import EXIF_COLOUR_SPACE_SRGB
from mscc_data.numerics.strips import process_in_strips
from mscc_data.numerics.types import Array

SUFFIXES = (".png", *JPEG_SUFFIXES, *TIFF_SUFFIXES)
"""The suffixes of the formats that can be written."""

_JPEG_QUALITY = 95
_NO_CHROMA_SUBSAMPLING = 0  # Pillow's number for 4:4:4.
_JPEG_EXIF_PREFIX = b"Exif\0\0"

_UPRIGHT = 1  # A value of the tag Orientation.
# tifffile writes no Exif directory, and drops a tag that points to one. So the pointer is written
# under the unassigned code just before its own, which keeps the tags in order, and is renamed.
_PLACEHOLDER_CODE = EXIF_DIRECTORY_CODE - 1

_PNG_COLOUR_TYPE_RGB = 2
_PNG_SECOND_CHUNK_TYPE = 37  # The offset: after the signature, the chunk IHDR and a length.
_PNG_PROFILE_START = b"iCCPsRGB\0"
_PNG_FILTER_SUB = 1  # Each byte is stored as its difference from that of the pixel to the left.
_ZLIB_HEADER = b"\x78\x01"  # Deflate with a 32 KiB window, at the fastest level.

# Where the header of an ICC profile holds the date and time at which the profile was created.
_ICC_DATE_START = 24
_ICC_DATE_END = 36


def encode_picture(
    codes: Array, suffix: str, exif: Exif | None = None, *, is_srgb: bool = True
) -> bytes:
    """Encode an upright picture as a file, whose tag Software is "mscc" and the version.

    Parameters
    ----------
    codes
        The pixels, shaped (y, x, 3), as uint8. PNG also takes uint16, and TIFF any type.
    suffix
        One of `SUFFIXES`, which selects the file format.
    exif
        The tags that the picture takes over from its source, if any.
    is_srgb
        Whether the pixels are sRGB. If not, the file states no colour space.

    Returns
    -------
    bytes
        The content of the file.
    """
    tags = {**(exif or {}), "Software": _software(), "Orientation": (_UPRIGHT,)}
    if exif and is_srgb:
        tags["ColorSpace"] = (EXIF_COLOUR_SPACE_SRGB,)
    profile = _srgb_profile() if is_srgb else None
    if suffix == ".png":
        return _encode_png(codes, tags, profile)
    if suffix in TIFF_SUFFIXES:
        return _encode_tiff(codes, tags, profile)
    from PIL import Image

    content = io.BytesIO()
    Image.fromarray(codes).save(
        content,
        "JPEG",
        quality=_JPEG_QUALITY,
        subsampling=_NO_CHROMA_SUBSAMPLING,
        icc_profile=profile,
        exif=_JPEG_EXIF_PREFIX + encode_exif(tags),
    )
    return content.getvalue()


def is_written_by_mscc(path: Path) -> bool:
    """Tell whether a file is a picture that `encode_picture` made, and no editor has saved anew."""
    software_tag = read_stored_tags(path, {SOFTWARE_CODE}).get(SOFTWARE_CODE)
    software = software_tag.text if software_tag else ""
    return software.startswith("mscc ") or _is_of_untagged_release(path, software)


def _is_of_untagged_release(path: Path, software: str) -> bool:
    """Know a picture from before the tag by its profile's fixed date and its encoder's traces."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as picture:
            has_own_profile = picture.info.get("icc_profile") == _srgb_profile()
            file_format = picture.format
    except (OSError, ValueError, Image.DecompressionBombError):
        return False
    # An editor may keep the profile, but it saves the file in its own way.
    if file_format == "PNG":
        with path.open("rb") as file:
            file.seek(_PNG_SECOND_CHUNK_TYPE)
            return has_own_profile and file.read(len(_PNG_PROFILE_START)) == _PNG_PROFILE_START
    return has_own_profile and software == ("tifffile.py" if file_format == "TIFF" else "")


@functools.cache
def _software() -> str:
    return f"mscc {version('mscc')}"


def _encode_tiff(pixels: Array, tags: Exif, profile: bytes | None) -> bytes:
    """Encode pixels (y, x, 3) as a TIFF file."""
    import tifffile

    main_tags, exif_tags = split_directories(tags)
    extra_tags = [
        (code, "s", 0, value.encode(), True)
        if isinstance(value, str)
        else (code, "H", 1, value, True)
        for code, value in main_tags.items()
    ]
    if exif_tags:
        extra_tags.append((_PLACEHOLDER_CODE, "I", 1, (0,), True))
    content = io.BytesIO()
    tifffile.imwrite(
        content,
        pixels,
        byteorder="<",
        photometric="rgb",
        iccprofile=profile,
        software=False,
        extratags=extra_tags,
    )
    if exif_tags:
        _append_exif_directory(content, exif_tags)
    return content.getvalue()


def _append_exif_directory(content: io.BytesIO, exif_tags: Exif) -> None:
    """Add an Exif directory to a little-endian TIFF file, and point its placeholder tag at it."""
    import tifffile

    content.seek(0)
    with tifffile.TiffFile(content) as file:
        if file.is_bigtiff:
            return  # Exif's offsets of 32 bits cannot reach the end of such a file.
        placeholder = file.pages.first.tags[_PLACEHOLDER_CODE]
    length = content.seek(0, io.SEEK_END)
    content.write(bytes(length % 2))  # A directory starts at an even offset.
    offset = content.tell()
    content.write(encode_exif_directory(exif_tags, offset))
    content.seek(placeholder.offset)
    content.write(struct.pack("<2H2I", EXIF_DIRECTORY_CODE, placeholder.dtype, 1, offset))


def _encode_png(codes: Array, tags: Exif, profile: bytes | None) -> bytes:
    """Encode pixels (y, x, 3) as a PNG file."""
    # No library is used, because Pillow cannot write 16-bit colour, OpenCV cannot embed a profile,
    # and both compress on only one core.
    height, width, _ = codes.shape
    bit_depth = 8 * codes.itemsize
    # The three zeros select the standard compression, the standard filters and no interlacing.
    header = struct.pack(">2I5B", width, height, bit_depth, _PNG_COLOUR_TYPE_RGB, 0, 0, 0)
    chunks = [encode_png_chunk(b"IHDR", header)]
    if profile:
        # The profile's name ends with a zero byte. The second zero byte selects zlib compression.
        chunks.append(encode_png_chunk(b"iCCP", b"sRGB\0\0" + zlib.compress(profile)))
    chunks += [
        # Many programs read PNG's own keyword for the software, and not its Exif tags.
        encode_png_chunk(b"tEXt", b"Software\0" + _software().encode()),
        encode_png_chunk(b"eXIf", encode_exif(tags)),
        *(encode_png_chunk(b"IDAT", part) for part in _compress_scanlines(codes)),
        encode_png_chunk(b"IEND", b""),
    ]
    return b"".join([PNG_SIGNATURE, *chunks])


def _compress_scanlines(codes: Array) -> list[bytes]:
    """Return PNG's zlib stream for pixels (y, x, 3), in parts that were compressed in parallel."""
    height = len(codes)
    # A scanline is one byte that names its filter, followed by the filtered bytes of one row.
    scanlines = np.empty((height, 1 + codes[0].nbytes), np.uint8)

    def compress_strip(rows: slice) -> bytes:
        """Fill some rows of `scanlines`, and compress them without a header or a checksum."""
        strip = scanlines[rows]
        _apply_sub_filter(codes[rows], out=strip)
        # A negative `wbits` gives raw deflate blocks. Z_SYNC_FLUSH ends them on a whole byte, so
        # that the blocks of all strips can follow each other in one stream.
        compressor = zlib.compressobj(level=1, wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
        flush_mode = zlib.Z_FINISH if rows.stop == height else zlib.Z_SYNC_FLUSH
        return compressor.compress(strip.data) + compressor.flush(flush_mode)

    parts = process_in_strips(compress_strip, height)
    parts[0] = _ZLIB_HEADER + parts[0]
    parts[-1] += zlib.adler32(scanlines.data).to_bytes(4)  # A zlib stream ends with this checksum.
    return parts


def _apply_sub_filter(codes: Array, out: Array) -> None:
    """Write the scanlines of pixels (y, x, 3) to `out` (y, byte), using PNG's filter "Sub"."""
    pixel_bytes = 3 * codes.itemsize
    big_endian = codes.astype(codes.dtype.newbyteorder(">"), copy=False)
    row_bytes = big_endian.view(np.uint8).reshape(len(codes), -1)
    out[:, 0] = _PNG_FILTER_SUB
    filtered = out[:, 1:]
    filtered[:, :pixel_bytes] = row_bytes[:, :pixel_bytes]  # The first pixel has no left neighbour.
    np.subtract(
        row_bytes[:, pixel_bytes:], row_bytes[:, :-pixel_bytes], out=filtered[:, pixel_bytes:]
    )


@functools.cache
def _srgb_profile() -> bytes:
    """Return Little CMS's sRGB profile, with a fixed date so that the output is reproducible."""
    from PIL import ImageCms

    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    fixed_date = struct.pack(">6H", 2000, 1, 1, 0, 0, 0)  # Year, month, day, hour, minute, second.
    return profile[:_ICC_DATE_START] + fixed_date + profile[_ICC_DATE_END:]

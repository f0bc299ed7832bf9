"""Encode sRGB pictures as PNG, JPEG or TIFF files with an embedded sRGB ICC profile."""

import functools
import io
import struct
import zlib

import numpy as np

from mscc_data.formats.images import JPEG_SUFFIXES, PNG_SIGNATURE, TIFF_SUFFIXES, encode_png_chunk
from mscc_data.numerics.strips import process_in_strips
from mscc_data.numerics.types import Array

SUFFIXES = (".png", *JPEG_SUFFIXES, *TIFF_SUFFIXES)
"""The suffixes of the formats that can be written."""

_JPEG_QUALITY = 95
_NO_CHROMA_SUBSAMPLING = 0  # Pillow's number for 4:4:4.

_PNG_COLOUR_TYPE_RGB = 2
_PNG_FILTER_SUB = 1  # Each byte is stored as its difference from that of the pixel to the left.
_ZLIB_HEADER = b"\x78\x01"  # Deflate with a 32 KiB window, at the fastest level.

# Where the header of an ICC profile holds the date and time at which the profile was created.
_ICC_DATE_START = 24
_ICC_DATE_END = 36


def encode_picture(codes: Array, suffix: str) -> bytes:
    """Encode an sRGB picture as a file.

    Parameters
    ----------
    codes
        sRGB-encoded pixels, shaped (y, x, 3), as uint8. PNG and TIFF also take uint16.
    suffix
        One of `SUFFIXES`, which selects the file format.

    Returns
    -------
    bytes
        The content of the file.
    """
    if suffix == ".png":
        return _encode_png(codes)
    content = io.BytesIO()
    if suffix in TIFF_SUFFIXES:
        import tifffile

        tifffile.imwrite(content, codes, photometric="rgb", iccprofile=_srgb_profile())
    else:
        from PIL import Image

        Image.fromarray(codes).save(
            content,
            "JPEG",
            quality=_JPEG_QUALITY,
            subsampling=_NO_CHROMA_SUBSAMPLING,
            icc_profile=_srgb_profile(),
        )
    return content.getvalue()


def _encode_png(codes: Array) -> bytes:
    """Encode pixels (y, x, 3) as a PNG file."""
    # No library is used, because Pillow cannot write 16-bit colour, OpenCV cannot embed a profile,
    # and both compress on only one core.
    height, width, _ = codes.shape
    bit_depth = 8 * codes.itemsize
    # The three zeros select the standard compression, the standard filters and no interlacing.
    header = struct.pack(">2I5B", width, height, bit_depth, _PNG_COLOUR_TYPE_RGB, 0, 0, 0)
    # The profile's name ends with a zero byte. The second zero byte selects zlib compression.
    profile = b"sRGB\0\0" + zlib.compress(_srgb_profile())
    chunks = [
        encode_png_chunk(b"IHDR", header),
        encode_png_chunk(b"iCCP", profile),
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

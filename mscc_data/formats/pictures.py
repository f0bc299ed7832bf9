"""Finished pictures, in files that say that they are sRGB."""

import functools
import io
import struct
import zlib

import numpy as np

from mscc_data.formats.images import JPEG_SUFFIXES, PNG_START, TIFF_SUFFIXES, png_chunk
from mscc_data.numerics.strips import in_strips
from mscc_data.numerics.types import Array

SUFFIXES = (".png", *JPEG_SUFFIXES, *TIFF_SUFFIXES)

_ZLIB_START = b"\x78\x01"
_LESS_LEFT, _TRUE_COLOUR = 1, 2  # PNG's numbers for a filter and a colour type.


def encode_picture(codes: Array, suffix: str) -> bytes:
    """The file for sRGB codes (y, x, 3) of 8 bits, or of 16 in a PNG or TIFF."""
    if suffix == ".png":
        return _png(codes)
    content = io.BytesIO()
    if suffix in TIFF_SUFFIXES:
        import tifffile

        tifffile.imwrite(content, codes, photometric="rgb", iccprofile=_profile())
    else:
        from PIL import Image

        Image.fromarray(codes).save(
            content, "JPEG", quality=95, subsampling=0, icc_profile=_profile()
        )
    return content.getvalue()


def _png(codes: Array) -> bytes:
    """Pillow has no 16-bit colour, OpenCV no profile, and both compress on one core."""
    height, width, _ = codes.shape
    lines, step = np.empty((height, 1 + codes[0].nbytes), np.uint8), 3 * codes.itemsize

    def compress(rows: slice) -> bytes:
        stored = codes[rows].astype(codes.dtype.newbyteorder(">"), copy=False).view(np.uint8)
        plain, own = stored.reshape(len(stored), -1), lines[rows]
        own[:, 0], own[:, 1 : 1 + step] = _LESS_LEFT, plain[:, :step]
        np.subtract(plain[:, step:], plain[:, :-step], out=own[:, 1 + step :])
        # Bare deflate blocks that end on a whole byte can follow each other in one stream.
        stream = zlib.compressobj(1, wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
        end = zlib.Z_FINISH if rows.stop == height else zlib.Z_SYNC_FLUSH
        return stream.compress(own.data) + stream.flush(end)

    parts = in_strips(compress, height)
    parts[0] = _ZLIB_START + parts[0]
    parts[-1] += zlib.adler32(lines.data).to_bytes(4)
    chunks = [
        (b"IHDR", struct.pack(">2I5B", width, height, 8 * codes.itemsize, _TRUE_COLOUR, 0, 0, 0)),
        (b"iCCP", b"sRGB\0\0" + zlib.compress(_profile())),
        *((b"IDAT", part) for part in parts),
        (b"IEND", b""),
    ]
    return b"".join([PNG_START, *(png_chunk(*chunk) for chunk in chunks)])


@functools.cache
def _profile() -> bytes:
    """Little CMS's sRGB profile, with a fixed date, so that the same picture has the same bytes."""
    from PIL import ImageCms

    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]

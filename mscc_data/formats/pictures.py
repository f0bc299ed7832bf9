"""Finished pictures, in files that say that they are sRGB."""

import functools
import io
import struct
import zlib

import numpy as np

from mscc_data.formats.images import JPEG_SUFFIXES, PNG_START, TIFF_SUFFIXES, png_chunk
from mscc_data.numerics.types import Array

SUFFIXES = (".png", *JPEG_SUFFIXES, *TIFF_SUFFIXES)

_CHUNK_BYTES = 2**24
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
    """Pillow has no 16-bit colour, and OpenCV no profile. libdeflate is faster than either, too."""
    import imagecodecs

    height, width, _ = codes.shape
    stored = codes.astype(codes.dtype.newbyteorder(">"), copy=False).view(np.uint8)
    rows, step = stored.reshape(height, -1), 3 * codes.itemsize
    lines = np.empty((height, 1 + rows.shape[1]), np.uint8)
    lines[:, 0], lines[:, 1 : 1 + step] = _LESS_LEFT, rows[:, :step]
    np.subtract(rows[:, step:], rows[:, :-step], out=lines[:, 1 + step :])
    data = bytes(imagecodecs.deflate_encode(lines.tobytes(), level=1))
    chunks = [
        (b"IHDR", struct.pack(">2I5B", width, height, 8 * codes.itemsize, _TRUE_COLOUR, 0, 0, 0)),
        (b"iCCP", b"sRGB\0\0" + zlib.compress(_profile())),
        *(
            (b"IDAT", data[start : start + _CHUNK_BYTES])
            for start in range(0, len(data), _CHUNK_BYTES)
        ),
        (b"IEND", b""),
    ]
    return b"".join([PNG_START, *(png_chunk(*chunk) for chunk in chunks)])


@functools.cache
def _profile() -> bytes:
    """Little CMS's sRGB profile, with a fixed date, so that the same picture has the same bytes."""
    from PIL import ImageCms

    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]

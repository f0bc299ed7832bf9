"""Checks of how a DNG file stores its raw image: whether it can be read, and whether by LibRaw.

In this module, `page` is the `tifffile.TiffPage` that holds the file's raw image.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import check_size
from mscc_data.formats.raw_files.truncation import cut_short_error
from mscc_data.runtime.errors import MsccError

CONVERSION_ADVICE = "Convert it to a linear, uncompressed DNG"
"""The way out that errors suggest for a raw file of an unsupported kind."""

# Values of the tag PhotometricInterpretation: a mosaic, or an image with all colours in each pixel.
PHOTOMETRIC_CFA = 32803
PHOTOMETRIC_LINEAR_RAW = 34892

# Values of the tag SampleFormat, and the numbers of bits that each may have.
_UNSIGNED_INTEGER = 1
_FLOATING_POINT = 3
_BIT_DEPTHS = {_UNSIGNED_INTEGER: range(8, 33), _FLOATING_POINT: (16, 24, 32)}
_MAX_LIBRAW_BITS = 16

# Values of the tag Compression.
_UNCOMPRESSED = 1
_LOSSLESS_JPEG = 7
LOSSY_JPEG = 34892
JPEG_COMPRESSIONS = (_LOSSLESS_JPEG, LOSSY_JPEG)
DEFLATE_COMPRESSIONS = (8, 32946)
_JPEG_XL = 52546

# The frame header of a lossless JPEG: its marker, its length, the bits and size, and 1 component.
_ONE_COMPONENT_FRAME = re.compile(rb"\xff\xc3\x00\x0b.{5}\x01", re.DOTALL)
_JPEG_HEADER_BYTES = 512

_INTERLEAVED = 1  # A value of the tag PlanarConfiguration.
NO_PREDICTOR = 1  # A value of the tag Predictor.

_BYTES_PER_CODE = 2
_MIN_SIDE = 22  # LibRaw's limit, in pixels.


def holds_floats(page: Any) -> bool:
    """Return whether the raw image has floating-point values."""
    return bool(page.sampleformat == _FLOATING_POINT)


def has_separate_planes(page: Any) -> bool:
    """Return whether the raw image stores its colours one after the other."""
    return bool(page.planarconfig != _INTERLEAVED and page.samplesperpixel > 1)


def suits_libraw(page: Any) -> bool:
    """Return whether LibRaw finds all of the raw image's values, and does not round them."""
    if holds_floats(page) or page.bitspersample > _MAX_LIBRAW_BITS:
        return False
    if has_separate_planes(page) or page.parent.is_bigtiff:
        return False
    if page.compression in JPEG_COMPRESSIONS:
        if page.samplesperpixel > 1 and _has_one_lossless_component(page):
            return False
        return bool(page.is_tiled or len(page.dataoffsets) == 1)
    if page.compression != _UNCOMPRESSED or page.predictor != NO_PREDICTOR or page.is_tiled:
        return False
    # LibRaw reads on from the first strip, wherever the others are.
    strip_distances = np.diff(page.dataoffsets)
    return np.array_equal(strip_distances, page.databytecounts[:-1])


def _has_one_lossless_component(page: Any) -> bool:
    """Return whether a lossless JPEG holds all colours as one wide grey image, as DNG allows."""
    file = page.parent.filehandle
    file.seek(page.dataoffsets[0])
    return _ONE_COMPONENT_FRAME.search(file.read(_JPEG_HEADER_BYTES)) is not None


def check_storage(path: Path, page: Any) -> None:
    """Check that a DNG's raw image is complete, and is stored in a way that mscc reads.

    Raises
    ------
    MsccError
        If the file is cut short, or the image's size, colours, values or compression are not
        supported.
    """
    file_bytes = path.stat().st_size
    segments = zip(page.dataoffsets, page.databytecounts, strict=False)
    # An image without any data counts as cut short too.
    image_end = max((offset + length for offset, length in segments), default=file_bytes + 1)
    if image_end > file_bytes:
        raise cut_short_error(path, image_end)
    check_size(path, page.shape, _BYTES_PER_CODE, file_bytes)
    check_size(path, page.chunks, _BYTES_PER_CODE, file_bytes)
    _check_values(path, page)
    if min(page.imagelength, page.imagewidth) < _MIN_SIDE:
        raise MsccError(
            f"{path} is less than {_MIN_SIDE} pixels high or wide, which is too small for a raw "
            "file. Give a larger image."
        )
    if page.samplesperpixel != (1 if page.photometric == PHOTOMETRIC_CFA else 3):
        raise MsccError(f"{path} has colours other than red, green and blue. Give an RGB capture.")


def _check_values(path: Path, page: Any) -> None:
    """Refuse a type of values that DNG does not define, or a compression that is not read."""
    if page.bitspersample not in _BIT_DEPTHS.get(page.sampleformat, ()):
        raise MsccError(
            f"{path} has a SampleFormat or BitsPerSample that DNG does not define. Save it with "
            "unsigned integers of 8 to 32 bits, or with floats of 16, 24 or 32 bits."
        )
    is_integer_jpeg = page.compression in JPEG_COMPRESSIONS and not holds_floats(page)
    if is_integer_jpeg or page.compression in (_UNCOMPRESSED, *DEFLATE_COMPRESSIONS):
        return
    # tifffile gives an enum member for a compression that it knows, and otherwise a number.
    tifffile_name = getattr(page.compression, "name", page.compression)
    name = "JPEG XL" if page.compression == _JPEG_XL else tifffile_name
    raise MsccError(
        f"{path} is compressed with {name}, which mscc does not read in such a DNG. Save it "
        "uncompressed, with deflate, or as integers with lossless JPEG."
    )

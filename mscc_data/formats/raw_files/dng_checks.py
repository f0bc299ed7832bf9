"""Checks that refuse a DNG file which LibRaw would misread, or would reject without a clear cause.

In this module, `page` is the `tifffile.TiffPage` that holds the file's raw image.
"""

from pathlib import Path
from typing import Any

from mscc_data.formats.guards import check_size
from mscc_data.runtime.errors import MsccError

CONVERSION_ADVICE = "Convert it to a linear, uncompressed DNG"
"""The way out that errors suggest for a raw file of an unsupported kind."""

# Values of the tag PhotometricInterpretation: a mosaic, or an image with all colours in each pixel.
PHOTOMETRIC_CFA = 32803
PHOTOMETRIC_LINEAR_RAW = 34892

# A value of the tag SampleFormat.
_FLOATING_POINT = 3

# Values of the tag Compression.
_UNCOMPRESSED = 1
_LOSSLESS_JPEG = 7
_DEFLATE = 8
_LOSSY_JPEG = 34892
_JPEG_XL = 52546
_COMPRESSION_NAMES = {_JPEG_XL: "JPEG XL", _DEFLATE: "zlib"}

_INTERLEAVED = 1  # A value of the tag PlanarConfiguration.
_RECTANGULAR = 1  # A value of the tag CFALayout.
_RED_GREEN_BLUE = (0, 1, 2)  # The colours' codes in the tags CFAPlaneColor and CFAPattern.

_BAYER_SIZE = (2, 2)
_QUAD_BAYER_SIZE = (4, 4)
_X_TRANS_SIZE = (6, 6)

_BYTES_PER_CODE = 2
_MIN_SIDE = 22  # LibRaw's limit, in pixels.


def is_rescaled_by_libraw(page: Any) -> bool:
    """Return whether LibRaw changes the stored values, so that the level tags no longer apply."""
    return bool(page.compression == _LOSSY_JPEG or page.sampleformat == _FLOATING_POINT)


def check_storage(path: Path, page: Any) -> None:
    """Check that a DNG's raw image is complete, and is stored in a way that LibRaw reads.

    Raises
    ------
    MsccError
        If the file is cut short, or the image's size, compression or layout is not supported.
    """
    file_bytes = path.stat().st_size
    segments = zip(page.dataoffsets, page.databytecounts, strict=False)
    # An image without any data counts as cut short too.
    image_end = max((offset + length for offset, length in segments), default=file_bytes + 1)
    if image_end > file_bytes:
        raise MsccError(
            f"{path} is cut short: it has {file_bytes:,} bytes, and its image ends at "
            f"{image_end:,}. Copy it again."
        )
    check_size(path, page.shape, _BYTES_PER_CODE, file_bytes)
    _check_compression(path, page)
    if min(page.imagelength, page.imagewidth) < _MIN_SIDE:
        raise MsccError(
            f"{path} is less than {_MIN_SIDE} pixels high or wide, which is too small for LibRaw. "
            "Give a larger image."
        )
    if page.planarconfig != _INTERLEAVED and page.samplesperpixel > 1:
        raise MsccError(
            f"{path} has its colours in separate planes, which LibRaw misreads. Save it with "
            "each pixel's colours together."
        )


def _check_compression(path: Path, page: Any) -> None:
    """Refuse a compression that LibRaw does not read for the image's type of values."""
    lossless = _DEFLATE if page.sampleformat == _FLOATING_POINT else _LOSSLESS_JPEG
    if page.compression in (_UNCOMPRESSED, lossless, _LOSSY_JPEG):
        return
    # tifffile gives an enum member for a compression that it knows, and otherwise a number.
    tifffile_name = getattr(page.compression, "name", page.compression)
    name = _COMPRESSION_NAMES.get(page.compression, tifffile_name)
    raise MsccError(
        f"{path} is compressed with {name}, which LibRaw does not read for this file's type of "
        "values (integer or floating-point). Save it uncompressed, or as integers with lossless "
        "JPEG."
    )


def check_filters(path: Path, tags: dict[str, Any]) -> None:
    """Check the colour filter array that a DNG's tags, given by name, describe.

    Raises
    ------
    MsccError
        If the filters are not red, green and blue in a rectangular tile of 2x2 or 6x6.
    """
    tile_size = tuple(tags.get("CFARepeatPatternDim", _BAYER_SIZE))
    is_rectangular = tags.get("CFALayout", _RECTANGULAR) == _RECTANGULAR
    if tile_size not in (_BAYER_SIZE, _X_TRANS_SIZE) or not is_rectangular:
        if tile_size == _QUAD_BAYER_SIZE:
            kind = "quad-Bayer or other 4x4"
        else:
            kind = "staggered or {}x{}".format(*tile_size)
        raise MsccError(
            f"{path} has a {kind} colour filter pattern, which LibRaw misreads. "
            f"{CONVERSION_ADVICE}, or shoot in the camera's binned mode."
        )

    plane_colours = tags.get("CFAPlaneColor", _RED_GREEN_BLUE)
    filter_colours = tags.get("CFAPattern", _RED_GREEN_BLUE)
    if tuple(plane_colours) != _RED_GREEN_BLUE or set(filter_colours) != set(_RED_GREEN_BLUE):
        raise MsccError(
            f"{path} has colour filters other than red, green and blue. {CONVERSION_ADVICE}."
        )

"""Decoding of the stored image of a DNG file, for the kinds of storage that LibRaw gets wrong.

LibRaw rounds floats to whole codes, misreads deflate without a predictor, and takes strips to
follow each other in the file. tifffile cannot undo the predictors for 24-bit floats, or those that
only DNG has. So the strips or tiles, together called *segments*, are put together here.

In this module, `page` is the `tifffile.TiffPage` that holds the file's raw image.
"""

import itertools
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.raw_files import dng_checks
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

# A predictor stores each value as its difference from the pixel that lies this far to the left.
_INTEGER_PREDICTOR_DISTANCES = {2: 1, 34892: 2, 34893: 4}
_FLOAT_PREDICTOR_DISTANCES = {3: 1, 34894: 2, 34895: 4}

_FLOAT24_BYTES = 3
_WHOLE_INTEGER_BITS = (8, 16, 32)


def decode_pixels(path: Path, page: Any) -> Array:
    """Decode a DNG's raw image, with its masked margins.

    Returns
    -------
    Array
        The stored values, shaped (y, x, plane), as float32, uint16 or uint32.

    Raises
    ------
    MsccError
        If the predictor is unknown, or if a strip or tile is missing or damaged.
    """
    _check_predictor(path, page)
    height, width, plane_count = page.imagelength, page.imagewidth, page.samplesperpixel
    integer_type = np.uint16 if page.bitspersample <= 16 else np.uint32
    value_type = np.float32 if dng_checks.holds_floats(page) else integer_type
    image = np.empty((height, width, plane_count), value_type)

    segment_height = page.tilelength if page.is_tiled else page.rowsperstrip
    segment_width = page.tilewidth if page.is_tiled else width
    segment_planes = 1 if dng_checks.has_separate_planes(page) else plane_count
    starts = (
        range(0, plane_count, segment_planes),
        range(0, height, segment_height),
        range(0, width, segment_width),
    )
    damage = MsccError(f"{path} is damaged: its pixels cannot be decoded. Copy it again.")
    if min(len(page.dataoffsets), len(page.databytecounts)) < math.prod(map(len, starts)):
        raise damage

    segments = zip(itertools.product(*starts), page.dataoffsets, page.databytecounts, strict=False)
    with path.open("rb") as file:
        for (plane, top, left), offset, length in segments:
            # A segment at the image's edge may be stored larger than its part of the image.
            target = image[top:, left:, plane:][:segment_height, :segment_width, :segment_planes]
            rows, columns, _ = target.shape
            file.seek(offset)
            try:
                shape = (segment_height, segment_width, segment_planes)
                target[:] = _decode_segment(file.read(length), page, shape, rows)[:, :columns]
            except (ValueError, zlib.error) as error:
                raise damage from error
    return image


def deinterleave(stored: Array, factor: int, axis: int) -> Array:
    """Put rows or columns in order that are stored in fields, such as the even and then the odd."""
    if factor == 1:
        return stored
    field_of_each = np.arange(stored.shape[axis]) % factor
    stored_order = np.argsort(field_of_each, kind="stable")
    return stored.take(np.argsort(stored_order), axis)


def _check_predictor(path: Path, page: Any) -> None:
    """Refuse a predictor that is unknown, or that is not defined for the image's values."""
    if dng_checks.holds_floats(page):
        known = _FLOAT_PREDICTOR_DISTANCES
    else:
        known = _INTEGER_PREDICTOR_DISTANCES if page.bitspersample in _WHOLE_INTEGER_BITS else {}
    if page.predictor != dng_checks.NO_PREDICTOR and page.predictor not in known:
        raise MsccError(
            f"{path} has the Predictor {int(page.predictor)}, which DNG does not define for its "
            "type of values. Save it uncompressed."
        )


def _decode_segment(data: bytes, page: Any, shape: tuple[int, int, int], rows: int) -> Array:
    """Decode the first `rows` rows of a segment whose full shape is (y, x, plane)."""
    import imagecodecs

    height, width, plane_count = shape
    if page.compression in dng_checks.JPEG_COMPRESSIONS:
        is_lossy = page.compression == dng_checks.LOSSY_JPEG
        decoded = imagecodecs.jpeg8_decode(data) if is_lossy else imagecodecs.ljpeg_decode(data)
        # The JPEG image has the segment's values in their order, but may have another shape.
        return decoded.reshape(-1, width, plane_count)[:rows].reshape(rows, width, plane_count)

    row_length = math.ceil(width * plane_count * page.bitspersample / 8)
    if page.compression in dng_checks.DEFLATE_COMPRESSIONS:
        data = _inflate(data, max_length=height * row_length)
    row_bytes = np.frombuffer(data, np.uint8, rows * row_length).reshape(rows, row_length)
    if dng_checks.holds_floats(page):
        values = _decode_floats(row_bytes, page, plane_count)
    else:
        values = _decode_integers(row_bytes, page, width, plane_count)
    return values.reshape(rows, width, plane_count)


def _inflate(data: bytes, max_length: int) -> bytes:
    """Decompress a zlib stream. Raise ValueError if it is unfinished or too long."""
    decompressor = zlib.decompressobj()
    # With room for one more byte, the decompressor reaches the checksum at the stream's end.
    content = decompressor.decompress(data, max_length + 1)
    if not decompressor.eof:
        raise ValueError("the compressed data do not end where they should")
    return content


def _decode_floats(row_bytes: Array, page: Any, plane_count: int) -> Array:
    """Convert the bytes (row, byte) of floats with 16, 24 or 32 bits to their values."""
    import imagecodecs

    value_bytes = page.bitspersample // 8
    byte_order = page.parent.byteorder
    if distance := _FLOAT_PREDICTOR_DISTANCES.get(page.predictor):
        # A row has the most significant bytes of all its values first, and so on down to the least
        # significant. The differences are taken between those bytes.
        by_significance = _accumulate(row_bytes, distance * plane_count)
        row_bytes = by_significance.reshape(len(row_bytes), value_bytes, -1).swapaxes(1, 2)
        byte_order = ">"
    flat_bytes = row_bytes.ravel()
    if value_bytes == _FLOAT24_BYTES:
        return np.asarray(imagecodecs.float24_decode(flat_bytes.tobytes(), byteorder=byte_order))
    return flat_bytes.view(f"{byte_order}f{value_bytes}")


def _decode_integers(row_bytes: Array, page: Any, width: int, plane_count: int) -> Array:
    """Convert the bytes (row, byte) of unsigned integers to their values."""
    import imagecodecs

    bits = page.bitspersample
    if bits not in _WHOLE_INTEGER_BITS:
        # Such values are packed from the most significant bit on, whatever the file's byte order.
        value_type = np.min_scalar_type(2**bits - 1)
        packed = row_bytes.tobytes()
        return imagecodecs.packints_decode(packed, value_type, bits, runlen=width * plane_count)
    values = row_bytes.view(f"{page.parent.byteorder}u{bits // 8}")
    if distance := _INTEGER_PREDICTOR_DISTANCES.get(page.predictor):
        return _accumulate(values, distance * plane_count)
    return values


def _accumulate(differences: Array, stride: int) -> Array:
    """Add to each integer (row, column) the result `stride` columns before it, wrapping around."""
    value_type = differences.dtype.newbyteorder("=")
    values = np.empty(differences.shape, value_type)
    for first in range(stride):
        np.cumsum(differences[:, first::stride], 1, value_type, out=values[:, first::stride])
    return values

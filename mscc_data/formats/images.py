"""Decode and encode the pixels of ordinary image files, such as PNG, TIFF and JPEG.

Images keep their full bit depth, and colour channels are in the order R, G, B, alpha. Tags such as
gamma and orientation are ignored here; the package `picture_files` applies them.

A PNG file is a signature followed by chunks. Each chunk holds the length of its data (4 bytes,
big-endian), its type (4 letters), the data, and a CRC-32 of the type and the data (4 bytes).
"""

import io
import warnings
import zlib
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from mscc_data.formats.guards import check_size, damage_error, diagnose_read_errors
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

TIFF_SUFFIXES = (".tif", ".tiff")
JPEG_SUFFIXES = (".jpg", ".jpeg")
IMAGE_SUFFIXES = (".png", *TIFF_SUFFIXES, ".pgm", ".ppm", ".bmp", *JPEG_SUFFIXES)

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
TIFF_SIGNATURES = (b"II", b"MM")
"""The first bytes of a little-endian and of a big-endian TIFF file."""

# Where a PNG file states its size, in its first chunk (IHDR).
_PNG_WIDTH_FIELD = slice(16, 20)
_PNG_HEIGHT_FIELD = slice(20, 24)

# The length, the type and the checksum of a PNG chunk each have this size.
_PNG_FIELD_BYTES = 4

# This bit is set in the first letter of a chunk's type if the image can be decoded without it.
_PNG_ANCILLARY_BIT = 0x20


def read_image(path: Path, content: bytes | None = None) -> Array:
    """Decode the pixels of an image file.

    Parameters
    ----------
    path
        The file.
    content
        The file's bytes, if the caller has already read them.

    Returns
    -------
    Array
        The pixels, shaped (channel, y, x), in the file's own number type.

    Raises
    ------
    MsccError
        If the file is damaged, too large or not an image.
    """
    with diagnose_read_errors(path, "an image", "cv2", "imageio", "tifffile"):
        if content is None:
            content = path.read_bytes()
        if content.startswith(TIFF_SIGNATURES):
            return _decode_tiff(path, content)
        check_size(path, _read_declared_shape(path, content), itemsize=2, stored_bytes=len(content))
        # Decode from bytes, since OpenCV cannot open every path on Windows.
        pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise MsccError(f"{path} is damaged: its pixels cannot be decoded. Copy it again.")
    if pixels.ndim == 2:
        return pixels[None]
    return _swap_red_and_blue(np.moveaxis(pixels, 2, 0))


def encode_image(image: Array, suffix: str = ".png") -> bytes:
    """Encode an RGB image (3, y, x) in the file format of `suffix`, without colour metadata."""
    pixels = np.ascontiguousarray(np.moveaxis(_swap_red_and_blue(image), 0, 2))
    _, encoded = cv2.imencode(suffix, pixels)
    return encoded.tobytes()


def encode_png_chunk(chunk_type: bytes, data: bytes) -> bytes:
    """Return a complete PNG chunk: the length, the type, the data and the checksum."""
    length = len(data).to_bytes(_PNG_FIELD_BYTES)
    checksum = zlib.crc32(data, zlib.crc32(chunk_type)).to_bytes(_PNG_FIELD_BYTES)
    return length + chunk_type + data + checksum


def check_first_series(path: Path, tiff_file: Any, file_bytes: int) -> None:
    """Check that the main image of a TIFF file has a valid shape, number type and size.

    tifffile groups a file's pages into "series", of which the first is the main image. It reports
    whatever the tags say, even if they are damaged.

    Parameters
    ----------
    path
        The file, for messages.
    tiff_file
        The open `tifffile.TiffFile`.
    file_bytes
        The size of the file.

    Raises
    ------
    MsccError
        If the tags describe no image, or an implausibly large one.
    """
    images = (tiff_file.series[0], tiff_file.pages.first) if tiff_file.series else ()
    if not images or not all(map(_describes_image, images)):
        raise MsccError(f"{path} is damaged: its tags describe no image. Copy it again.")
    series = tiff_file.series[0]
    check_size(path, series.shape, series.dtype.itemsize, file_bytes)


def _describes_image(series_or_page: Any) -> bool:
    """Return whether a TIFF series or page has a number type and at least two non-empty axes."""
    if series_or_page is None or not series_or_page.dtype:
        return False
    shape = series_or_page.shape
    return len(shape) >= 2 and all(isinstance(side, int) and side > 0 for side in shape)


def _decode_tiff(path: Path, content: bytes) -> Array:
    """Decode a TIFF file's main image as (channel, y, x). Pages and samples become channels."""
    import tifffile

    with tifffile.TiffFile(io.BytesIO(content)) as tiff_file:
        check_first_series(path, tiff_file, len(content))
        series = tiff_file.series[0]
        pixels = series.asarray()
        if series.axes.endswith("S"):  # tifffile's letter for the samples of a pixel.
            pixels = np.moveaxis(pixels, -1, 0)
    return pixels.reshape(-1, *pixels.shape[-2:])


def _swap_red_and_blue(image: Array) -> Array:
    """Convert an image (channel, y, x) from RGB(A) to OpenCV's BGR(A), or back."""
    channel_order = [2, 1, 0, 3][: len(image)]
    return image[channel_order]


def _read_declared_shape(path: Path, content: bytes) -> tuple[int, ...]:
    """Return the shape that an image's header states. A PNG file is also checked for damage."""
    if content.startswith(PNG_SIGNATURE):
        _check_png_chunks(path, content)
        height = int.from_bytes(content[_PNG_HEIGHT_FIELD])
        width = int.from_bytes(content[_PNG_WIDTH_FIELD])
        return height, width
    import imageio.v3 as imageio

    try:
        with warnings.catch_warnings():
            # Pillow warns about images above its own size limit, which is lower than mscc's.
            warnings.simplefilter("ignore")
            return tuple(imageio.improps(content, plugin="pillow", index=0).shape)
    except OSError as error:
        refuse_other_kind(path)
        raise MsccError(f"{path} is not an image, or is damaged. Copy it again.") from error


def _check_png_chunks(path: Path, png: bytes) -> None:
    """Raise `MsccError` if a PNG file is truncated, or a critical chunk has a wrong checksum.

    This is not left to libpng, which prints its own messages and reads on after some errors.
    """
    chunk_start = len(PNG_SIGNATURE)
    chunk_type = b""
    while chunk_type != b"IEND":
        type_start = chunk_start + _PNG_FIELD_BYTES
        data_start = type_start + _PNG_FIELD_BYTES
        data_end = data_start + int.from_bytes(png[chunk_start:type_start])
        chunk_end = data_end + _PNG_FIELD_BYTES
        if chunk_end > len(png):
            raise damage_error(path)
        chunk_type = png[type_start:data_start]
        is_critical = not chunk_type[0] & _PNG_ANCILLARY_BIT
        stored_checksum = int.from_bytes(png[data_end:chunk_end])
        actual_checksum = zlib.crc32(memoryview(png)[type_start:data_end])
        if is_critical and actual_checksum != stored_checksum:
            raise MsccError(f"{path} is damaged: a checksum is wrong. Copy it again.")
        chunk_start = chunk_end

"""Ordinary image files, with every bit and the channels in their own order."""

import io
import warnings
import zlib
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from mscc_data.formats.guards import check_size, reading
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

TIFF_SUFFIXES, JPEG_SUFFIXES = (".tif", ".tiff"), (".jpg", ".jpeg")
IMAGE_SUFFIXES = (".png", *TIFF_SUFFIXES, ".pgm", ".ppm", ".bmp", *JPEG_SUFFIXES)

PNG_START = b"\x89PNG\r\n\x1a\n"


def read_image(path: Path, content: bytes | None = None) -> Array:
    """An image as (channel, y, x). `content` is the file's, if it has been read already."""
    with reading(path, "an image", "cv2", "imageio", "tifffile"):
        content = path.read_bytes() if content is None else content
        if content[:2] in (b"II", b"MM"):
            return _tiff(path, content)
        check_size(path, _declared_size(path, content), 2, len(content))
        # From bytes, since OpenCV cannot open every path on Windows.
        pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise MsccError(f"{path} is damaged: its pixels cannot be decoded. Copy it again.")
    return pixels[None] if pixels.ndim == 2 else _swap_red_and_blue(np.moveaxis(pixels, 2, 0))


def encode_image(image: Array, suffix: str = ".png") -> bytes:
    """The file for an RGB image (3, y, x)."""
    pixels = np.ascontiguousarray(np.moveaxis(_swap_red_and_blue(image), 0, 2))
    return cv2.imencode(suffix, pixels)[1].tobytes()


def png_chunk(kind: bytes, body: bytes) -> bytes:
    """With its length and checksum."""
    return len(body).to_bytes(4) + kind + body + zlib.crc32(body, zlib.crc32(kind)).to_bytes(4)


def _swap_red_and_blue(image: Array) -> Array:
    return image[[2, 1, 0, 3][: len(image)]]


def _declared_size(path: Path, content: bytes) -> tuple[int, ...]:
    if content.startswith(PNG_START):
        _check_chunks(path, content)
        return int.from_bytes(content[20:24]), int.from_bytes(content[16:20])
    import imageio.v3 as imageio

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow's own, lower, size limit.
            return tuple(imageio.improps(content, plugin="pillow", index=0).shape)
    except OSError as error:
        refuse_other_kind(path)
        raise MsccError(f"{path} is not an image, or is damaged. Copy it again.") from error


def _check_chunks(path: Path, png: bytes) -> None:
    """libpng prints its own complaints, and reads on past some of them."""
    place, kind = len(PNG_START), b""
    while kind != b"IEND":
        end = place + 8 + int.from_bytes(png[place : place + 4])
        if end + 4 > len(png):
            raise MsccError(f"{path} is cut short or damaged. Copy it again.")
        kind, is_critical = png[place + 4 : place + 8], not png[place + 4] & 32
        checksum = zlib.crc32(memoryview(png)[place + 4 : end])
        if is_critical and checksum != int.from_bytes(png[end : end + 4]):
            raise MsccError(f"{path} is damaged: a checksum is wrong. Copy it again.")
        place = end + 4


def first_series(path: Path, file: Any, size: int) -> Any:
    """The main image of an open TIFF file. tifffile passes on whatever damaged tags say."""
    for image in (file.series[0], file.pages.first) if file.series else (None,):
        sides = image.shape if image is not None and image.dtype else ()
        if len(sides) < 2 or not all(isinstance(side, int) and side > 0 for side in sides):
            raise MsccError(f"{path} is damaged: its tags describe no image. Copy it again.")
    check_size(path, file.series[0].shape, file.series[0].dtype.itemsize, size)
    return file.series[0]


def _tiff(path: Path, content: bytes) -> Array:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(content)) as file:
        series = first_series(path, file, len(content))
        pixels = series.asarray()
        if series.axes.endswith("S"):
            pixels = np.moveaxis(pixels, -1, 0)
    return pixels.reshape(-1, *pixels.shape[-2:])

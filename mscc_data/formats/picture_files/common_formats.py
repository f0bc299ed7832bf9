"""Read PNG, JPEG, BMP and Netpbm (PGM and PPM) images.

OpenCV decodes the pixels. Pillow parses the tags of PNG and JPEG files.
"""

import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mscc_data.formats.images import read_image
from mscc_data.formats.picture_files.picture import (
    EXIF_COLOUR_SPACE_SRGB,
    EXIF_GAMMA_TAG,
    IGNORED_PROFILE_NOTE,
    Gamma,
    Picture,
    full_scale,
)
from mscc_data.note import Note

_PNG_START = b"\x89PNG"
_JPEG_START = b"\xff\xd8"

# P2 and P3 are grey and colour images in text form. P5 and P6 are the same in binary form.
_NETPBM_START = re.compile(rb"P[2356]\s")
_BINARY_NETPBM_STARTS = (b"P5", b"P6")
_NETPBM_COMMENT = re.compile(rb"#[^\n]*")
_MAX_NETPBM_HEADER_BYTES = 4096

_ORIENTATION_TAG = 0x0112
_EXIF_DIRECTORY_TAG = 0x8769  # Points to the group of tags that holds ColorSpace and Gamma.
_COLOUR_SPACE_TAG = 0xA001

_PNG_BIT_DEPTH_OFFSET = 24

# PNG's chunk cICP: its length of 4, its type, a byte for the primaries, and a byte for the transfer
# function.
_CICP_CHUNK = re.compile(rb"\0\0\0\x04cICP.(?P<transfer>.)", re.DOTALL)
# The transfer functions that mscc can undo, by their numbers in ITU-T H.273.
_CICP_GAMMAS: dict[int, Gamma] = {4: 2.2, 5: 2.8, 8: 1.0, 13: "srgb"}


def decode_picture(path: Path, content: bytes) -> Picture:
    """Decode an image and its tags from `content`, the bytes of the file `path`."""
    pixels = read_image(path, content)
    picture = Picture(pixels, full_scale(pixels))
    has_alpha = len(pixels) in (2, 4)  # Grey or RGB, with one more channel.
    if has_alpha:
        picture.convert_alpha_to_mask()
    if _NETPBM_START.match(content):
        _apply_netpbm_maximum(picture, content)
    elif content.startswith((_PNG_START, _JPEG_START)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow warns about malformed tags.
            _apply_tags(picture, content)
    return picture


def _apply_netpbm_maximum(picture: Picture, content: bytes) -> None:
    """Set the picture's full scale to the maximum value that its Netpbm header states."""
    # OpenCV stretches 8-bit codes in text form to 0..255. It leaves all other codes as they are.
    is_stretched = picture.full_scale <= 255 and not content.startswith(_BINARY_NETPBM_STARTS)
    if is_stretched:
        return
    # After its first two bytes, the header lists the width, the height and the maximum value.
    header = _NETPBM_COMMENT.sub(b" ", content[2:_MAX_NETPBM_HEADER_BYTES])
    maximum = float(header.split()[2])
    if maximum:
        picture.full_scale = maximum


def _apply_tags(picture: Picture, content: bytes) -> None:
    """Apply the gamma, the transparent grey level and the orientation of a PNG or JPEG file."""
    from PIL import Image, JpegImagePlugin, PngImagePlugin

    is_png = content.startswith(_PNG_START)
    pillow_class = PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile
    tags: dict[Any, Any] = pillow_class(io.BytesIO(content)).info
    exif = Image.Exif()
    exif.load(tags.get("exif", b""))
    _set_gamma(picture, content, tags, exif.get_ifd(_EXIF_DIRECTORY_TAG))

    transparent_level = tags.get("transparency")
    if len(picture.pixels) == 1 and isinstance(transparent_level, int):
        # OpenCV stretches codes of 1, 2 or 4 bits to 0..255, so the level must be stretched too.
        stored_maximum = 2 ** content[_PNG_BIT_DEPTH_OFFSET] - 1
        stretch = picture.full_scale // stored_maximum
        picture.add_mask(picture.pixels[0] != transparent_level * stretch)
    picture.turn_upright(exif.get(_ORIENTATION_TAG))


def _set_gamma(
    picture: Picture, content: bytes, tags: Mapping[Any, Any], exif_tags: Mapping[int, Any]
) -> None:
    """Set the gamma that a PNG or JPEG file declares, or note that linear values are assumed."""
    is_png = content.startswith(_PNG_START)
    cicp_transfer = _find_cicp_transfer(content) if is_png else None
    # The tags are tested in the order of precedence that the PNG specification gives them.
    if cicp_transfer is not None and cicp_transfer in _CICP_GAMMAS:
        picture.gamma = _CICP_GAMMAS[cicp_transfer]
    elif cicp_transfer is not None or tags.get("icc_profile"):
        picture.notes.append(IGNORED_PROFILE_NOTE)
    elif "srgb" in tags or exif_tags.get(_COLOUR_SPACE_TAG) == EXIF_COLOUR_SPACE_SRGB:
        picture.gamma = "srgb"
    elif tags.get("gamma"):
        # PNG states the exponent that encoded the values, such as 0.45455.
        picture.gamma = round(1 / tags["gamma"], 3)
    elif exif_tags.get(EXIF_GAMMA_TAG):
        picture.gamma = round(float(exif_tags[EXIF_GAMMA_TAG]), 3)
    elif not is_png:
        picture.notes.append(
            Note.warning(
                "assumed-linear",
                "assumed linear values, though JPEG seldom has those; --gamma gives others",
            )
        )


def _find_cicp_transfer(png: bytes) -> int | None:
    """Return the number of the transfer function in a PNG file's cICP chunk, if there is one."""
    before_pixels = png[: png.find(b"IDAT")]
    chunk = _CICP_CHUNK.search(before_pixels)
    return ord(chunk["transfer"]) if chunk else None

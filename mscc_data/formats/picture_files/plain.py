"""PNG, JPEG, BMP and PGM. OpenCV gives their pixels, and Pillow their tags."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

from mscc_data.formats.images import read_image
from mscc_data.formats.picture_files.picture import ICC_NOTE, Picture, full_scale
from mscc_data.note import Note

_ORIENTATION, _EXIF_PART, _COLOUR_SPACE, _GAMMA = 0x0112, 0x8769, 0xA001, 0xA500
_CICP_GAMMAS: dict[int, float | str] = {4: 2.2, 5: 2.8, 8: 1.0, 13: "srgb"}


def read(path: Path, content: bytes) -> Picture:
    """The image of a file that has this content."""
    picture = Picture(pixels := read_image(path, content), full_scale(pixels))
    if len(pixels) in (2, 4):
        picture.take_alpha()
    if re.match(rb"P[2356]\s", content):
        _add_maxval(picture, content)
    elif content.startswith((b"\x89PNG", b"\xff\xd8")):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _add_tags(picture, content)
    return picture


def _add_maxval(picture: Picture, content: bytes) -> None:
    numbers = re.sub(rb"#[^\n]*", b" ", content[2:4096]).split()
    # OpenCV stretches only the 8-bit codes that are written as text.
    if picture.top > 255 or content[:2] in (b"P5", b"P6"):
        picture.top = float(numbers[2]) or picture.top


def _add_tags(picture: Picture, content: bytes) -> None:
    from PIL import Image, JpegImagePlugin, PngImagePlugin

    is_png = content.startswith(b"\x89PNG")
    kind = PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile
    tags: dict[Any, Any] = kind(io.BytesIO(content)).info
    exif = Image.Exif()
    exif.load(tags.get("exif", b""))
    details = exif.get_ifd(_EXIF_PART)
    cicp = (
        re.search(rb"\0\0\0\x04cICP.(.)", content[: content.find(b"IDAT")], re.DOTALL)
        if is_png
        else None
    )
    # In the order of precedence that PNG gives them.
    if cicp and ord(cicp[1]) in _CICP_GAMMAS:
        picture.gamma = _CICP_GAMMAS[ord(cicp[1])]
    elif cicp or tags.get("icc_profile"):
        picture.notes.append(ICC_NOTE)
    elif "srgb" in tags or details.get(_COLOUR_SPACE) == 1:
        picture.gamma = "srgb"
    elif tags.get("gamma") or details.get(_GAMMA):
        picture.gamma = round(1 / tags["gamma"] if tags.get("gamma") else float(details[_GAMMA]), 3)
    elif not is_png:
        picture.notes.append(
            Note.warning(
                "assumed-linear",
                "assumed linear values, though JPEG seldom has those; --gamma gives others",
            )
        )
    if len(picture.pixels) == 1 and isinstance(key := tags.get("transparency"), int):
        picture.mask(picture.pixels[0] != key * (picture.top // (2 ** content[24] - 1)))
    picture.turn_upright(exif.get(_ORIENTATION))

"""Identification of a raw file: its camera's make and model, and whether the file is a DNG.

LibRaw knows the make and model, but rawpy does not pass them on. Most raw formats hold a TIFF
directory near their start, so the tags are read from that directory.
"""

import re
import struct
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

# The codes of the TIFF tags.
MAKE = 271
MODEL = 272
DNG_VERSION = 50706

_SEARCHED_BYTES = 2**20
# A TIFF header begins with its byte order, II or MM. The header lies at the start of the file, in
# the CMT1 box of a Canon CR3, or in the Exif block of the preview of a Fujifilm RAF.
_TIFF_BYTE_ORDER = re.compile(rb"(?:\A|CMT1|Exif\0\0)(II|MM)")
# TIFF's magic number, 42, follows the byte order.
_MAGIC_NUMBERS = {b"II": b"*\0", b"MM": b"\0*"}

_COMPANY_SUFFIX = re.compile(r"(?i)\s+(corporation|imaging|optical|camera|company|co\.|inc\.?$).*")


def read_tags(path: Path) -> dict[int, Any]:
    """Read the tags `MAKE`, `MODEL` and `DNG_VERSION` from a file's first TIFF directory.

    Returns
    -------
    dict
        The values by tag code. A tag is left out if it cannot be read from the file's first MiB.
    """
    from PIL import Image

    with path.open("rb") as file:
        file_start = file.read(_SEARCHED_BYTES)
    match = _TIFF_BYTE_ORDER.search(file_start)
    if not match:
        return {}

    # Some makers use another magic number, which Pillow refuses. So the standard one is put in.
    byte_order = match[1]
    magic_number = _MAGIC_NUMBERS[byte_order]
    tiff = byte_order + magic_number + file_start[match.end() + len(magic_number) :]
    exif = Image.Exif()
    with warnings.catch_warnings(), suppress(SyntaxError, ValueError, struct.error):
        warnings.simplefilter("ignore")
        exif.load(tiff)
        return {code: exif[code] for code in (MAKE, MODEL, DNG_VERSION) if code in exif}
    return {}


def join_make_and_model(make: object, model: object) -> str:
    """Join the values of the Make and Model tags, either of which may be None, into one name.

    Returns
    -------
    str
        The name, without words such as "Corporation" and without a repeated make. For example,
        `NIKON CORPORATION` and `NIKON D700` give `NIKON D700`.
    """
    brand = _COMPANY_SUFFIX.sub("", _clean_text(make))
    model_name = _clean_text(model)
    first_word_of_brand = re.split(r"\W", brand.lower())[0]
    if model_name.lower().startswith(first_word_of_brand):
        return model_name
    return f"{brand} {model_name}".strip()


def _clean_text(value: object) -> str:
    """Return a tag's text up to its first NUL, with single spaces between the words."""
    text, _, _ = str(value or "").partition("\0")
    return " ".join(text.split())

"""Identification of a raw file: its camera's make and model, and whether the file is a DNG.

LibRaw knows the make and model, but rawpy does not pass them on. Most raw formats hold a TIFF
directory near their start, so the tags are read from that directory.
"""

import re
from pathlib import Path
from typing import Any

from mscc_data.formats.exif import read_stored_tags

# The codes of the TIFF tags.
MAKE = 271
MODEL = 272
DNG_VERSION = 50706
UNIQUE_CAMERA_MODEL = 50708

_COMPANY_SUFFIX = re.compile(r"(?i)\s+(corporation|imaging|optical|camera|company|co\.|inc\.?$).*")


def read_tags(path: Path) -> dict[int, Any]:
    """Read the tags that identify a file's camera and format.

    Returns
    -------
    dict
        The text of `MAKE`, `MODEL` and `UNIQUE_CAMERA_MODEL`, and the bytes of `DNG_VERSION`, by
        tag code. A tag is left out if it cannot be read.
    """
    stored = read_stored_tags(path, {MAKE, MODEL, UNIQUE_CAMERA_MODEL, DNG_VERSION})
    return {code: tag.data if code == DNG_VERSION else tag.text for code, tag in stored.items()}


def name_camera(tags: dict[int, Any]) -> str:
    """Name the camera by the tags Make and Model, or else by a DNG's UniqueCameraModel."""
    name = join_make_and_model(tags.get(MAKE), tags.get(MODEL))
    return name or _clean_text(tags.get(UNIQUE_CAMERA_MODEL))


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

"""A raw file's make and model. rawpy does not give LibRaw's."""

import re
import struct
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

MAKE, MODEL, DNG_VERSION = 271, 272, 50706

_SEARCHED_BYTES = 2**20
# A TIFF header: at the start, where makers vary its number, or in a CR3's box or a RAF's preview.
_HEADER = re.compile(rb"(?:\A|CMT1|Exif\0\0)(II|MM)")


def first_tags(path: Path) -> dict[int, Any]:
    """Those of a file's first TIFF directory, as far as they can be read from its start."""
    from PIL import Image

    with path.open("rb") as file:
        start = file.read(_SEARCHED_BYTES)
    if not (found := _HEADER.search(start)):
        return {}
    exif, number = Image.Exif(), b"*\0" if found[1] == b"II" else b"\0*"
    with warnings.catch_warnings(), suppress(SyntaxError, ValueError, struct.error):
        warnings.simplefilter("ignore")
        exif.load(found[1] + number + start[found.end() + 2 :])
        return {code: exif[code] for code in (MAKE, MODEL, DNG_VERSION) if code in exif}
    return {}


def camera_title(make: object, model: object) -> str:
    """`Nikon D700` of `NIKON CORPORATION` and `NIKON D700`, in the case that the file has."""
    make, model = (" ".join(str(name or "").partition("\0")[0].split()) for name in (make, model))
    make = re.sub(r"(?i)\s+(corporation|imaging|optical|camera|company|co\.|inc\.?$).*", "", make)
    is_repeated = model.lower().startswith(re.split(r"\W", make.lower())[0])
    return model if is_repeated else f"{make} {model}".strip()

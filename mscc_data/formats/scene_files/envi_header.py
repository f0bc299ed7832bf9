"""Parse the text header (`.hdr`) of an ENVI file.

A header has entries of the form `key = value`. A list is written in braces, and may span several
lines. A semicolon starts a comment if it begins a line or follows a space. Directly after a number
in a list, it separates the numbers as a comma does. For example:

    ENVI
    bands = 3
    interleave = bsq
    wavelength = {450.0, 550.0,
                  650.0}

A header in ESRI's syntax is translated into the same entries.
"""

import re
from pathlib import Path

import numpy as np

from mscc_data.formats.guards import NotACube
from mscc_data.formats.scene_files import esri
from mscc_data.formats.text import read_text
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

# Radiance's high-dynamic-range pictures also have the suffix `.hdr`.
_RADIANCE_SIGNATURE = b"#?"

_ENTRY = re.compile(
    r"""
    ^([^=\n{}]+)=[ \t]*     # The key and the equals sign, followed by
    (?:
        \s*\{([^}]*)(\}?)   # either a list and its closing brace, which may be missing,
        | (.*)              # or the rest of the line.
    )
    """,
    re.MULTILINE | re.VERBOSE,
)
_COMMENT_LINE = re.compile(r"^[ \t]*;.*$", re.MULTILINE)
_TRAILING_COMMENT = re.compile(r"\s;.*")
_LIST_ITEM = re.compile(r"[^,;\s]+")
# `512` or `512.0`, perhaps followed by a comment. Eighteen digits always fit a 64-bit integer.
_WHOLE_NUMBER = re.compile(r"(?P<digits>\d{1,18})(\.0*)?\s*(;.*)?")


class EnviHeader:
    """The entries of an ENVI or ESRI header. Keys are in lower case, with spaces between words.

    Parameters
    ----------
    path
        The header file, which is read at once.

    Raises
    ------
    NotACube
        If the file is a Radiance picture.
    MsccError
        If the file is not text, or ends inside a list.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            if file.read(len(_RADIANCE_SIGNATURE)) == _RADIANCE_SIGNATURE:
                raise NotACube(f"{path} is a Radiance picture, not an ENVI header.")
        text = _COMMENT_LINE.sub("", read_text(path))
        self._entries = esri.translate_to_envi(text) if esri.is_esri_header(text) else {}
        for written_key, list_content, closing_brace, plain_value in _ENTRY.findall(text):
            key = " ".join(written_key.replace("_", " ").lower().split())
            if list_content and not closing_brace:
                raise self.error(f"the list `{key}` is cut short", "Copy the file again.")
            value = _TRAILING_COMMENT.sub("", list_content or plain_value)
            self._entries[key] = value.strip().strip("\"'")

    def error(self, cause: str, remedy: str) -> MsccError:
        """Return an error, for the caller to raise, whose message names the header file."""
        return MsccError(f"{self.path}: {cause}. {remedy}")

    def text(self, key: str) -> str:
        """Return an entry's value, without braces or quotes, or "" if the entry is missing."""
        return self._entries.get(key, "")

    def integer(self, key: str, default: int | None = None) -> int:
        """Return an entry's value as a whole number.

        Parameters
        ----------
        key
            The entry.
        default
            The result if the entry is missing. Without a default, the entry is required, and its
            value must be at least 1.

        Returns
        -------
        int
            The entry's value, which is never negative, or `default`.

        Raises
        ------
        MsccError
            If the value is not a whole number, or a required entry is missing or 0.
        """
        text = self.text(key)
        is_required = default is None
        if not text and default is not None:
            return default
        number = _WHOLE_NUMBER.fullmatch(text)
        if not number or (is_required and int(number["digits"]) == 0):
            minimum = 1 if is_required else 0
            raise self.error(
                f"`{key}` is missing, or is not a whole number of at least {minimum}",
                "Correct it, or check that the file is an ENVI header.",
            )
        return int(number["digits"])

    def numbers(self, key: str, count: int) -> FloatArray | None:
        """Return an entry that must list `count` numbers, or None if it is missing or empty."""
        items = _LIST_ITEM.findall(self.text(key))
        if not items:
            return None
        if len(items) != count:
            raise self.error(
                f"`{key}` has {len(items)} entries, not {count}",
                "Correct it, with points for decimals and commas between the entries.",
            )
        try:
            return np.array(items, np.float64)
        except ValueError:
            raise self.error(f"`{key}` holds text where numbers belong", "Correct it.") from None

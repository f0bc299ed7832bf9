"""Text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import tell
from mscc_data.runtime.text import byte_count

MOST_TEXT_BYTES = 32 * 10**6

# UTF-32 first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int = MOST_TEXT_BYTES) -> str:
    """A file's text in whichever usual encoding it has, with `\\n` between its lines."""
    with path.open("rb") as file:
        content = file.read(limit + 1)
    if len(content) > limit:
        raise MsccError(
            f"{path} is larger than the {byte_count(limit)} that such a file may have. "
            "Check that it is the right one."
        )
    text = _decode(path, content).replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise MsccError(f"{path} is not a text file. Check that it is the right one.")
    return re.sub(r"\r+\n|\r", "\n", text)


def parse_xml(path: Path, text: str) -> Element:
    """The root of a document from `path`. Entities, which can expand without bound, are refused."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        # The text is decoded already, so its declared encoding no longer holds.
        root: Element = ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*\?>", "", text))
    except DefusedXmlException as error:
        raise MsccError(
            f"{path}: its XML declares entities, which are not read. Remove the DOCTYPE."
        ) from error
    except ParseError as error:
        raise MsccError(f"{path}: its XML is damaged: {error}. Export it again.") from error
    return root


def _decode(path: Path, content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    start = content[:400]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if len(start) / 4 < high_bytes.count(0) > 0.9 * start.count(0):
            return content.decode(encoding, "replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Legacy code pages agree on digits and signs, so only names can suffer.
        tell(path, "assumed a Western code page; save it as UTF-8 if its names come out wrong")
        return content.decode("cp1252", "replace")

"""Text files as editors and spreadsheets save them."""

import codecs
import gzip
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from mscc_data.formats.guards import reading
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.note import Note, log_note
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import byte_count

MOST_TEXT_BYTES = 32 * 10**6
CODE_PAGE_NOTE = Note.warning(
    "code-page", "assumed a Western code page; save it as UTF-8 if its names come out wrong"
)

# UTF-32 first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int = MOST_TEXT_BYTES, notes: list[Note] | None = None) -> str:
    """A file's text in whichever usual encoding it has, with `\\n` between its lines.

    It may be gzipped. What is assumed is told, and added to `notes`.
    """
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    with (
        reading(path, "gzipped text", "gzip", "zlib"),
        (gzip.open if is_packed else open)(path, "rb") as source,
    ):
        content = source.read(limit + 1)
    if len(content) > limit:
        if not is_packed:
            refuse_other_kind(path)
        raise MsccError(
            f"{path} is larger than the {byte_count(limit)} that such a file may have. "
            "Check that it is the right one."
        )
    text, note = _decode(content)
    text = re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\0\x1a"))
    if "\0" in text:
        text = _without_padding(path, text)
    if note:
        log_note(path, note)
        if notes is not None:
            notes.append(note)
    return text


def _without_padding(path: Path, text: str) -> str:
    """Instruments pad their header's fields with NULs. Among the numbers, those are damage."""
    if len(re.findall(r"[\x01-\x08\x0e-\x19\ufffd]", text)) > len(text) / 100:
        refuse_other_kind(path)
        raise MsccError(
            f"{path} is a binary file of a kind that mscc does not read. Export it as text."
        )
    for line in re.finditer(r"(?m)^[-+.,;\d\t eE]*\0[-+.,;\d\t eE\0]*$", text):
        follows_numbers = re.search(r"\d[ \t]*\n\Z", text[max(0, line.start() - 9) : line.start()])
        if re.search(r"\0[^\0]*\d", line[0]) and (follows_numbers or line[0][0] != "\0"):
            raise MsccError(
                f"{path}, line {text.count(chr(10), 0, line.start()) + 1}: NULs stand among the "
                "numbers, so a part is lost. Copy it again."
            )
    return re.sub(r"\0+", " ", text)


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


def _decode(content: bytes) -> tuple[str, Note | None]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace"), None
    start = content[:400]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if len(start) / 4 < high_bytes.count(0) > 0.9 * start.count(0):
            return content.decode(encoding, "replace"), None
    try:
        return content.decode(), None
    except UnicodeDecodeError:
        # Legacy code pages agree on digits and signs, so only names can suffer.
        return content.decode("cp1252", "replace"), CODE_PAGE_NOTE

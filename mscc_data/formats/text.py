"""Read text and XML files, in the encodings in which editors, spreadsheets and meters save them."""

import codecs
import gzip
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from mscc_data.formats.guards import diagnose_read_errors
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log_note
from mscc_data.runtime.text import format_bytes

MAX_TEXT_BYTES = 32 * 10**6
GZIP_SIGNATURE = b"\x1f\x8b"
CODE_PAGE_NOTE = Note.warning(
    "code-page", "assumed a Western code page; save it as UTF-8 if its names come out wrong"
)

# UTF-32 comes first, since its little-endian byte order mark begins with the mark of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# How much of a file without a byte order mark is examined for signs of UTF-16.
_UTF16_PROBE_BYTES = 400

# A line ending other than a plain line feed: that of Windows, or that of the classic Mac OS.
_FOREIGN_LINE_ENDING = re.compile(r"\r+\n|\r")
# A control character that text does not have, or the replacement for a byte that did not decode.
_BINARY_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19\ufffd]")
# A whole line that has at least one NUL, and otherwise only numbers and separators.
_NUMERIC_LINE_WITH_NUL = re.compile(r"(?m)^[-+.,;\d\t eE]*\0[-+.,;\d\t eE\0]*$")
_DIGIT_AFTER_NUL = re.compile(r"\0[^\0]*\d")
_DIGIT_AT_END_OF_LAST_LINE = re.compile(r"\d[ \t]*\n\Z")
# How many characters before a line are searched for the digit that ends the previous line.
_LOOK_BEHIND_CHARACTERS = 9
_XML_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")


def read_text(path: Path, limit: int = MAX_TEXT_BYTES, notes: list[Note] | None = None) -> str:
    """Read a text file in UTF-8, UTF-16, UTF-32 or a Western code page, gzipped or not.

    Parameters
    ----------
    path
        The file to read.
    limit
        The largest size that the text may have, in bytes after decompression.
    notes
        If the encoding has to be guessed, `CODE_PAGE_NOTE` is appended to this list. The note is
        logged whether or not a list is given.

    Returns
    -------
    str
        The text, with a line feed between lines, and without byte order marks or NUL characters.

    Raises
    ------
    MsccError
        If the file is too large, is binary, or is damaged.
    """
    text, encoding_note = _decode(_read_bytes(path, limit))
    # Some programs end a file with NULs, or with the end-of-file character of DOS (0x1A).
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    text = _FOREIGN_LINE_ENDING.sub("\n", text)
    if "\0" in text:
        _refuse_binary_file(path, text)
        _refuse_nuls_among_numbers(path, text)
        # The remaining NULs are harmless: instruments pad the fields of their headers with NULs.
        text = re.sub(r"\0+", " ", text)
    if encoding_note:
        log_note(path, encoding_note)
        if notes is not None:
            notes.append(encoding_note)
    return text


def parse_xml(path: Path, text: str) -> Element:
    """Parse an XML document safely.

    Parameters
    ----------
    path
        The file that the text comes from. It is used only in error messages.
    text
        The decoded document.

    Returns
    -------
    Element
        The document's root element.

    Raises
    ------
    MsccError
        If the XML is malformed, or if it declares entities, which can expand without bound.
    """
    from defusedxml import DefusedXmlException, ElementTree

    try:
        # The text is decoded already, so the encoding in its declaration does not apply.
        root: Element = ElementTree.fromstring(_XML_DECLARATION.sub("", text))
    except DefusedXmlException as error:
        raise MsccError(
            f"{path}: its XML declares entities, which mscc does not read. Remove the DOCTYPE."
        ) from error
    except ParseError as error:
        raise MsccError(f"{path}: its XML is damaged: {error}. Export it again.") from error
    return root


def _read_bytes(path: Path, limit: int) -> bytes:
    """Read a file's bytes, decompressing gzip, and refuse a file with more than `limit` bytes."""
    with path.open("rb") as file:
        is_gzipped = file.read(len(GZIP_SIGNATURE)) == GZIP_SIGNATURE
    open_file = gzip.open if is_gzipped else open
    with (
        diagnose_read_errors(path, "gzipped text", "gzip", "zlib"),
        open_file(path, "rb") as source,
    ):
        content = source.read(limit + 1)
    if len(content) > limit:
        if not is_gzipped:
            refuse_other_kind(path)
        raise MsccError(
            f"{path} is larger than {format_bytes(limit)}, which is the limit for such a file. "
            "Check that it is the right file."
        )
    return content


def _decode(content: bytes) -> tuple[str, Note | None]:
    """Decode a file's bytes. Return the text, and a warning if a code page had to be assumed."""
    if encoding := _detect_utf16_or_utf32(content):
        return content.decode(encoding, "replace"), None
    try:
        return content.decode("utf-8"), None
    except UnicodeDecodeError:
        # Legacy code pages agree on digits and signs, so a wrong guess can spoil only names.
        return content.decode("cp1252", "replace"), CODE_PAGE_NOTE


def _detect_utf16_or_utf32(content: bytes) -> str | None:
    """Return the name of the codec if the bytes are UTF-16 or UTF-32, and otherwise None."""
    for byte_order_mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(byte_order_mark):
            return encoding

    # Without a byte order mark, UTF-16 shows itself in that ASCII characters have a zero high byte.
    probe = content[:_UTF16_PROBE_BYTES]
    character_count = len(probe) / 2
    for encoding, high_bytes in (("utf-16-le", probe[1::2]), ("utf-16-be", probe[::2])):
        zero_count = high_bytes.count(0)
        is_mostly_ascii = zero_count > character_count / 2
        has_nearly_all_zeros_of_probe = zero_count > 0.9 * probe.count(0)
        if is_mostly_ascii and has_nearly_all_zeros_of_probe:
            return encoding
    return None


def _refuse_binary_file(path: Path, text: str) -> None:
    """Raise an MsccError if more than 1% of the characters cannot be text."""
    if len(_BINARY_CHARACTER.findall(text)) > len(text) / 100:
        refuse_other_kind(path)
        raise MsccError(
            f"{path} is a binary file of a kind that mscc does not read. Export it as text."
        )


def _refuse_nuls_among_numbers(path: Path, text: str) -> None:
    """Raise an MsccError if NULs have numbers before and after them, which means lost data."""
    for match in _NUMERIC_LINE_WITH_NUL.finditer(text):
        line = match[0]
        text_before = text[max(0, match.start() - _LOOK_BEHIND_CHARACTERS) : match.start()]
        follows_numeric_line = _DIGIT_AT_END_OF_LAST_LINE.search(text_before)
        has_numbers_before = follows_numeric_line or not line.startswith("\0")
        has_numbers_after = _DIGIT_AFTER_NUL.search(line)
        if has_numbers_before and has_numbers_after:
            line_number = text.count("\n", 0, match.start()) + 1
            raise MsccError(
                f"{path}, line {line_number}: there are NUL bytes among the numbers, so part of "
                "the data is lost. Copy the file again."
            )

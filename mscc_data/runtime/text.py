"""Escaping and formatting of text for messages, Markdown and spreadsheets.

The names of scenes and curves come from users' files. A terminal, a Markdown viewer or a
spreadsheet could take such a name as a command, so each destination has an escaping function.
"""

import re
import unicodedata
from collections.abc import Sequence

_UNSAFE_IN_TERMINAL = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f"  # Control characters, except tab and newline.
    r"\u202a-\u202e\u2066-\u2069"  # Marks that change the direction of the text.
    r"\ud800-\udfff]"  # Surrogates, which stand for undecodable bytes in file names.
)
_MARKDOWN_PUNCTUATION = re.compile(r"([\\`*_\[\]|~#!$])")
_FORMULA_PREFIXES = ("=", "+", "-", "@")


def normalise_unicode(text: str) -> str:
    """Normalise text to Unicode's form NFC, in which an accented letter is one character."""
    # macOS's file names store the letter and its accent separately, unlike typed names.
    return unicodedata.normalize("NFC", text)


def for_terminal(text: str) -> str:
    """Replace control characters by visible backslash escapes. Tabs and newlines are kept."""
    return _UNSAFE_IN_TERMINAL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def for_markdown(text: str) -> str:
    """Escape text as one line that Markdown shows literally, also inside a table cell."""
    line = " ".join(for_terminal(text).splitlines())
    line = _MARKDOWN_PUNCTUATION.sub(r"\\\1", line)  # Puts a backslash before each mark.
    return line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """Format rows as a Markdown table with escaped cells. The first row is the header."""
    escaped_rows = []
    for row in rows:
        escaped_rows.append([for_markdown(cell) for cell in row])
    header, *body = escaped_rows
    separator = ["---"] * len(header)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, separator, *body))


def for_spreadsheet(text: str) -> str:
    """Put an apostrophe before a CSV cell's text if a spreadsheet would run it as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_PREFIXES) else text


def format_bytes(count: float) -> str:
    """Format a number of bytes in decimal units, such as `4.5 GB`."""
    for unit, unit_bytes in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= unit_bytes:
            return f"{count / unit_bytes:.1f} {unit}"
    return f"{count:.0f} bytes"


def format_count(count: int, noun: str) -> str:
    """Format a count with its noun in the singular or plural: `1 scene`, `1,144 scenes`."""
    plural_ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{plural_ending}"


def format_names(names: list[str], max_shown: int = 5) -> str:
    """Join the first names with commas, and count the remaining names: `a, b and 3 more`."""
    shown = ", ".join(names[:max_shown])
    if len(names) > max_shown:
        return f"{shown} and {len(names) - max_shown:,} more"
    return shown

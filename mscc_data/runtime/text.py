"""Users' names, made safe for the places that would otherwise interpret them."""

import re
import unicodedata
from collections.abc import Sequence

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_MARKDOWN = re.compile(r"([\\`*_\[\]|~#!$])")


def composed(text: str) -> str:
    """`text` with each accented letter as one character, as macOS's file names do not have it."""
    return unicodedata.normalize("NFC", text)


def for_terminal(text: str) -> str:
    """`text` with escape sequences and other control characters spelt out."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def for_markdown(text: str) -> str:
    """`text` as one line that Markdown shows literally, in a table cell too."""
    line = _MARKDOWN.sub(r"\\\1", " ".join(for_terminal(text).splitlines()))
    return line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_table(lines: Sequence[Sequence[str]]) -> str:
    """Lines of cells, the first being the header."""
    header, *rows = (map(for_markdown, line) for line in lines)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(lines[0]), *rows))


def for_spreadsheet(text: str) -> str:
    """`text` as a CSV cell; an apostrophe leads what a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def byte_count(count: float) -> str:
    """A size in decimal units, such as `4.5 GB`."""
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:.1f} {unit}"
    return f"{count:.0f} bytes"


def counted(count: int, noun: str) -> str:
    """`1 scene`, `1,144 scenes`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(names: list[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest

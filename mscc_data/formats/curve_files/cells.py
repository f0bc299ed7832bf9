"""What a cell of a table says: a number in any locale, a wavelength, or a channel."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

COMMENT = r"#(?![A-Z/0]+[!?]|N/A).*"  # A spreadsheet's errors, such as #DIV/0!, are none.

_NUMBER = r"[-+]?(?:\d{1,3}(?:[ ']\d{3})+[\d.,]*|\d[\d.,]*|[.,]\d+)(?<!,)(?:[eE][-+]?\d+)?"
_VALUE = re.compile(rf"({_NUMBER}) ?(%?)")
_WAVELENGTH = re.compile(
    rf"(?:spectral data |spec_|nm ?|[w\u03bb] ?=? ?)?({_NUMBER}) ?[\[(]?(?:[nu\u03bc]m)?[\])]?",
    re.IGNORECASE,
)
_PLAIN_LINE = re.compile(r"(?:-?\d++(?:\.\d++)?(?:[eE][-+]?\d++)?;)*+", re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_EMPTY = {"", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none"}
_CHANNELS = (
    {"r", "red", "rot", "rouge", "rojo", "rosso"},
    {"g", "green", "grün", "gruen", "vert", "verde"},
    {"b", "blue", "blau", "bleu", "azul", "blu"},
)


def tidy(cell: str) -> str:
    """A cell without the quotes, odd spaces and typographic signs that programs add."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
        cell = re.sub(r"[\u2212\u2010-\u2014]", "-", cell).replace("\u2019", "'")
        cell = re.sub(r"[\u200b-\u200f\u2060\u201c\u201d\u2018]", "", cell)
    return cell.strip().removeprefix("=").strip("\"' ")


def is_empty(cell: str) -> bool:
    """Whether a cell stands for no value."""
    return cell.lower() in _EMPTY


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some locale."""
    return _VALUE.fullmatch(cell) is not None


def wavelength_in(cell: str) -> str | None:
    """The number in `400`, `400 nm` or `Spectral Data 400[nm]`."""
    match = _WAVELENGTH.fullmatch(cell)
    return match[1] if match else None


def decimal_marks(numbers: Iterable[str]) -> set[str]:
    """The marks that some of these numbers prove to be decimal, as `0,5` does and `1,234` not."""
    proven = set()
    for cell in numbers:
        mark = "," if cell.rfind(",") > cell.rfind(".") else "."
        if mark not in proven and mark in cell and not _GROUPED[mark].fullmatch(cell):
            proven.add(mark)
    return proven


def to_float(cell: str, marks: set[str]) -> float:
    """A number's value, given its table's `decimal_marks`. ValueError says why it has none."""
    if is_empty(cell):
        return math.nan
    if not (match := _VALUE.fullmatch(cell)):
        raise ValueError(f'"{cell}" is not a number. Correct it, or empty the cell')
    digits = match[1].replace(" ", "").replace("'", "")
    mark = "," if digits.rfind(",") > digits.rfind(".") else "."
    if _GROUPED[mark].fullmatch(digits):
        if len(marks) == 2 or (not marks and mark == ","):
            raise ValueError(
                f'in "{cell}", "{mark}" could mark decimals or thousands. '
                "Save the numbers with decimal points and no other marks"
            )
        mark = next(iter(marks), ".")
    whole, _, decimals = digits.partition(mark)
    other = "." if mark == "," else ","
    if (other in whole and not _GROUPED[other].fullmatch(whole)) or re.search("[.,]", decimals):
        raise ValueError(f'"{cell}" is not a number. Correct it')
    plain = f"{whole.replace(other, '')}.{decimals}" if mark in digits else whole.replace(other, "")
    return float(plain) / (100 if match[2] else 1)


def are_plain(line: list[str]) -> bool:
    """Whether all are numbers as Python writes them, which a large table is read faster for."""
    text = ";".join(line) + ";"
    return text.count(";") == len(line) and _PLAIN_LINE.fullmatch(text) is not None


def to_floats(texts: Iterable[str]) -> Any:
    """An array of the numbers of one table."""
    tidied = list(map(tidy, texts))
    marks = decimal_marks(tidied)
    return np.array([to_float(text, marks) for text in tidied])


def channel_of(name: str) -> int | None:
    """0, 1 or 2 for a name such as `R`, `Green (a.u.)` or `blue_ssf`."""
    words = set(re.findall(r"[^\W\d_]+", name.lower()))
    found = [channel for channel, spellings in enumerate(_CHANNELS) if words & spellings]
    return found[0] if len(found) == 1 else None

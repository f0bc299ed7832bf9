"""An ambient sensor's one reading, as a row or a column of a text table."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.delimited import grids
from mscc_data.formats.guards import reading
from mscc_data.formats.text import read_text
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import some_of
from mscc_data.spectra import GRID

SUFFIXES = (".csv", ".tsv", ".txt")

_FEWEST = 3
_NEAREST = 12.0  # nm. A unit's peaks, and a datasheet's editions, differ by about 10.
_NO_BAND = re.compile(
    r"(?<![a-z])(clear|clr|vis|n?ir|near.?(ir|infrared)|infrared|fd|flicker|dark|a?gain|[at]?time\w*"
    r"|tint|astep|date\w*|integration|exposure|temp\w*|index|id|sample|frame|lux|cct)(?![a-z])",
    re.IGNORECASE,
)
_BAND = re.compile(r"(?i)(f|ch(annel)?|band)[ _]?(\d+|z|y|xl)(\W.*|_.*)?|\d{3}(\.\d+)? ?(nm)?:?")
_WAVELENGTH = re.compile(r"(?<![\d.])((?:[3-9]|10)\d\d(?:\.\d+)?)(?!\d)")

_Column = tuple[str, str]
"""Its name, which may be empty, and its cell."""


def read_counts(
    path: Path, count: int, labels: Sequence[str], peaks: Sequence[float], notes: list[Note]
) -> FloatArray:
    """The counts of a sensor's channels, in its order. What was passed over is added to `notes`.

    The file's names are matched with the sensor's `labels`, or else its `peaks`, if it has those.
    """
    with reading(path, "a table"):
        columns = _columns(path, read_text(path))
    bands = [column for column in columns if not _NO_BAND.search(column[0])]
    bands = _by_label(bands, labels) or _by_wavelength(path, bands, count, peaks) or bands
    if len(bands) != count:
        named = some_of([name for name, _ in bands if name], 20)
        raise MsccError(
            f"{path} has {len(bands)} bands{f' ({named})' * bool(named)}, but the weights take "
            f"{count}. Name its columns in a header, so that Clear and NIR are known, or give "
            "weights for this sensor."
        )
    if passed := [column[0] for column in columns if not any(column is band for band in bands)]:
        notes.append(
            Note.info(
                "channels-ignored",
                f"passed over {some_of([name or 'a column' for name in passed], 10)}",
            )
        )
    return _numbers(path, bands)


def _columns(path: Path, text: str) -> list[_Column]:
    text = re.sub(rf"(?m)^\s*{cells.COMMENT}", "", text)
    lines = [line for line in text.split("\n") if line.strip()]
    # A title or a footer may leave the table's separator in one line alone.
    for _, grid in (pair for part in (text, *lines[:9]) for pair in grids(part)):
        rows = [tidied for row in grid if any(tidied := list(map(cells.tidy, row)))]
        if columns := _across(path, rows) or _down(path, rows):
            return columns
    raise MsccError(f"{path} has no row of counts. Save a header, and one row of numbers below it.")


def _across(path: Path, rows: list[list[str]]) -> list[_Column]:
    places = [n for n, row in enumerate(rows) if _is_mostly_numbers(row)]
    if len(places) > 1 and _are_wavelengths(rows[places[0]]):
        places = places[1:]
    if not places or (len(places) > _FEWEST and max(map(len, rows)) <= _FEWEST + 1):
        return []
    if len(places) > 1:
        raise MsccError(
            f"{path} has {len(places)} rows of counts. Keep the one that was read with the picture."
        )
    row = rows[places[0]]
    filled = sum(map(bool, row))
    headers = [own for own in rows[: places[0]] if sum(map(bool, own)) > max(2, filled / 2)]
    if not headers:
        return [("", cell) for cell in row if cell]
    # Of several rows, such as names above units, the last may say nothing.
    header = max(headers, key=lambda own: (len(set(own)), len(own) == len(row)))
    if any(header[len(row) :]) or any(row[len(header) :]):
        raise MsccError(
            f"{path} has {sum(map(bool, header))} names, but {filled} values. Save one value "
            "below each name, with a decimal point if it needs one."
        )
    pairs = list(zip(header, row, strict=False))
    is_index = not header[0] and all(header[1 : len(pairs)])  # As pandas saves it.
    return [(name, cell) for name, cell in pairs[is_index:] if name or cell]


def _down(path: Path, rows: list[list[str]]) -> list[_Column]:
    """A line for each band: its count, and perhaps its name, number or wavelength."""
    lines = [row for row in rows if any(map(cells.is_number, row)) or any(map(_is_band, row))]
    table = [list(column) for column in zip_longest(*lines, fillvalue="")]
    numeric = [own for own in table if _is_mostly_numbers(own)]
    values = [own for own in numeric if not (_is_counted(own) or _are_wavelengths(own))]
    if len(values) > 1:
        raise MsccError(
            f"{path} has several columns of numbers, or one with decimal commas. Save a header, "
            "and one row of numbers below it."
        )
    if not (values := values or numeric[-1:]):
        return []
    named = [own for own in table if own is not values[0] and sum(map(_is_band, own)) >= _FEWEST]
    named = named or [own for own in table if own not in numeric and all(own)][:1]
    return [(" ".join(own[n] for own in named), cell) for n, cell in enumerate(values[0])]


def _is_band(cell: str) -> bool:
    return _BAND.fullmatch(cell) is not None


def _is_counted(column: list[str]) -> bool:
    return column in ([str(first + n) for n in range(len(column))] for first in (0, 1))


def _is_mostly_numbers(row: list[str]) -> bool:
    return sum(map(cells.is_number, row)) >= max(_FEWEST, sum(map(bool, row)) / 2)


def _are_wavelengths(row: list[str]) -> bool:
    numbers = [cell for cell in row if cells.is_number(cell)]
    return all(map(_WAVELENGTH.fullmatch, numbers)) and len(set(numbers)) == len(numbers)


def _by_label(bands: list[_Column], labels: Sequence[str]) -> list[_Column]:
    words = [set(re.findall(r"[a-z\d]+", name.lower())) for name, _ in bands]
    found = [
        [b for b, own in zip(bands, words, strict=True) if key.lower() in own] for key in labels
    ]
    return [own[0] for own in found] if all(len(own) == 1 for own in found) else []


def _by_wavelength(
    path: Path, bands: list[_Column], count: int, peaks: Sequence[float]
) -> list[_Column]:
    stated = [_WAVELENGTH.search(name) for name, _ in bands]
    wavelengths = np.array([float(found[1]) for found in stated if found])
    if len(wavelengths) < max(len(bands), count) or len(set(wavelengths)) < count:
        return []
    if len(peaks) != count:
        is_kept = (wavelengths <= GRID[-1] + 2 * _NEAREST) | (len(bands) == count)
        return [band for band, kept in zip(bands, is_kept, strict=True) if kept]
    from scipy.optimize import linear_sum_assignment

    apart = np.abs(np.subtract.outer(peaks, wavelengths))
    channels, chosen = linear_sum_assignment(apart**2)
    if (misses := apart[channels, chosen]).max() > _NEAREST:
        raise MsccError(
            f"{path} has no band near {peaks[misses.argmax()]:g} nm, which the weights take. Give "
            "weights for this sensor."
        )
    return [bands[place] for place in chosen]


def _numbers(path: Path, bands: list[_Column]) -> FloatArray:
    texts = [cell for _, cell in bands]
    dotted = [cell for cell in texts if "." in cell]
    are_grouped = all(re.fullmatch(r"[1-9]\d?\.\d{3}", cell) for cell in dotted)
    if dotted and are_grouped and any(re.fullmatch(r"\d{2,3}", cell) for cell in texts):
        raise MsccError(
            f'{path}: in "{dotted[0]}", "." could mark decimals or thousands. Save the counts '
            "without marks for thousands."
        )
    try:
        counts = cells.to_floats(texts)
    except ValueError as error:
        raise MsccError(f"{path}: {error}.") from error
    if not np.isfinite(counts).all():
        place = int(np.isfinite(counts).argmin())
        raise MsccError(f"{path} has no count for {bands[place][0] or place + 1}. Fill it in.")
    return counts

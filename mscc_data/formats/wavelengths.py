"""Wavelengths as files and users state them."""

import math
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mscc_data.formats.guards import LONGEST_SIDE, reading
from mscc_data.formats.text import read_text
from mscc_data.note import Note
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError

GivenWavelengths = str | os.PathLike[str] | Sequence[float] | FloatArray

_SHORTEST, _LONGEST = 100.0, 30_000.0
_UNITS = (
    (r"nm|nanomet.*", 1.0),
    (r"[u\u03bc]m|micro.*", 1e3),
    (r"mm|millimet.*", 1e6),
    (r"m|met(er|re)s?", 1e9),
    (r"\u00e5|angstr.*", 0.1),
)
_NUMBER = r"\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_WITH_UNIT = re.compile(r"(\d+(?:[.,]\d+)?)[ _]*(nm|nanomet|[u\u03bc]m\b|micro)", re.IGNORECASE)


def unit_of(values: Array) -> float | None:
    """The nanometres in the unit that makes these numbers wavelengths of light, if any does."""
    numbers = np.asarray(values, np.float64)
    counts = np.array_equal(numbers, np.arange(len(numbers)) + numbers[0]) and numbers[0] <= 1
    if counts or not np.isfinite(numbers).all():
        return None
    fits = (u for u in (1.0, 1e3, 1e9) if _SHORTEST <= u * numbers.min() <= 3_000)
    return next((unit for unit in fits if unit * numbers.max() <= _LONGEST), None)


def in_nanometres(path: Path, values: Array, units: str, notes: list[Note]) -> FloatArray:
    """Wavelengths in the stated `units`, or else in those that their size shows, as nm."""
    spelt = unicodedata.normalize("NFKC", units).strip().lower()
    unit = next((unit for pattern, unit in _UNITS if re.fullmatch(pattern, spelt)), None)
    if unit is None and spelt in ("", "unknown", "<unspecified>"):
        unit = unit_of(values)
        if unit and unit != 1:
            name = "micrometres" if unit == 1e3 else "metres"
            notes.append(
                Note.warning(
                    "wavelength-unit", f"assumed that the wavelengths are in {name}, by their size"
                )
            )
    nanometres = np.asarray(values, np.float64) * (unit or math.nan)
    if not (nanometres.min() >= _SHORTEST and nanometres.max() <= _LONGEST):
        raise MsccError(
            f"{path}: {values[0]:g} to {values[-1]:g} {units}".rstrip()
            + " are not wavelengths of light. State them in nm."
        )
    # Rounded, since 0.41 micrometres in single precision must still meet the grid.
    return nanometres if unit == 1 else np.round(nanometres, 4)


def in_labels(labels: Sequence[str]) -> tuple[FloatArray, str] | None:
    """The wavelengths in bands' names, such as `550 nm` or `Band 3 (0.55)`, and their unit."""
    texts = [unicodedata.normalize("NFKC", label) for label in labels]
    united = [match for text in texts if (match := _WITH_UNIT.search(text))]
    if len(united) == len(texts) and len({match[1] for match in united}) > 1:
        name = "nm" if united[0][2].lower().startswith("n") else "um"
        return np.array([float(match[1].replace(",", ".")) for match in united]), name
    rows = [re.findall(r"(?<![\d.])\d+(?:\.\d+)?", text)[:8] for text in texts]
    if len(set(map(len, rows))) != 1:
        return None
    has_words = any(re.search(r"[^\W\d]", text) for text in texts)
    for column in np.array(rows, np.float64).T:
        unit, is_whole = unit_of(column), not (column % 1).any()
        is_counter = is_whole and (
            unit != 1 or (has_words and (np.abs(np.diff(column)) == 1).all())
        )
        if unit and np.ptp(column) and not is_counter:
            return column, ""
    return None


def given_wavelengths(given: GivenWavelengths | None) -> FloatArray | None:
    """Wavelengths in nm from `FIRST:LAST:STEP`, a file that lists them, or numbers."""
    if given is None:
        return None
    if not isinstance(given, str | os.PathLike):
        return in_nanometres(Path("wavelengths"), np.ravel(given), "", [])
    path = Path(given)
    if span := re.fullmatch(rf"\s*({_NUMBER}):({_NUMBER}):(-?{_NUMBER})\s*", str(given)):
        first, last, step = map(float, span.groups())
        steps = abs((last - first) / step) if step else math.inf
        if not 1 <= steps < LONGEST_SIDE or abs(steps - round(steps)) > 0.05:
            raise MsccError(
                f"--wavelengths {given}: steps of {step:g} do not lead from {first:g} to {last:g}. "
                "Give FIRST:LAST:STEP, such as 400:700:10."
            )
        return in_nanometres(path, np.linspace(first, last, round(steps) + 1), "", [])
    if not path.is_file():
        raise MsccError(
            f"--wavelengths {given} is neither FIRST:LAST:STEP, such as 400:700:10, nor a file."
        )
    with reading(path, "a list of wavelengths", "numpy"):
        if path.suffix.lower() == ".npy":
            return in_nanometres(path, np.load(path, allow_pickle=False).ravel(), "", [])
        return in_nanometres(path, _listed(path), "", [])


def _listed(path: Path) -> FloatArray:
    """The wavelengths in a row, a column, or the one column of a table that holds such."""
    text = unicodedata.normalize("NFKC", read_text(path))
    lines = [re.sub(r"#.*|[\"'\[\]{}]|\s*[nu\u03bc]m\b", "", line) for line in text.split("\n")]
    for separators in (r"[;\s]+", r"[,;\s]+"):  # With decimal commas, and without.
        cells = (re.split(separators, line.strip(" \t,;")) for line in lines)
        rows = [
            [float(cell.replace(",", ".")) for cell in row]
            for row in cells
            if all(re.fullmatch(_NUMBER, cell.replace(",", ".", 1)) for cell in row)
        ]
        if len(rows) > 1 and len({len(row) for row in rows}) == 1:
            columns = [column for column in np.array(rows).T if unit_of(column)]
            if len(columns) == 1:
                return np.array(columns[0])
        listed = np.array([number for row in rows for number in row])
        if len(listed) > 1 and unit_of(listed):
            return listed
    raise MsccError(f"{path} does not list wavelengths. Write one a line, in nm.")

"""Tables that have no one row or column of wavelengths, rewritten as tables that have."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError

Grid = list[list[str]]

_FEWEST_IN_A_ROW = 10
_CL_500A = range(360, 781)
_NUMBERED = re.compile(r"(\D*)(\d+(?:\.\d+)?)(\D*)")


def rewritten(path: Path, grid: Grid, notes: list[Note]) -> Grid:
    """The grid in a usual layout; as it is, if it has none of the others."""
    return _of_pairs(grid, notes) or _of_steps(grid, notes) or _of_log(path, grid, notes) or grid


def _floats(texts: list[str]) -> list[float]:
    try:
        return list(cells.to_floats(texts))
    except ValueError:
        return []


def _of_pairs(grid: Grid, notes: list[Note]) -> Grid | None:
    """Several pairs of a wavelength and a value on each line, which go on across or down."""
    filled = [[cell for cell in row if cell] for row in grid]
    is_data = [
        bool(row) and (cells.are_plain(row) or all(map(cells.is_number, row))) for row in filled
    ]
    rows = [row for row, flag in zip(filled, is_data, strict=True) if flag]
    if max(map(len, rows), default=0) < 4 or any(len(row) % 2 for row in rows):
        return None
    others = (row for row, flag in zip(filled, is_data, strict=True) if not flag)
    if any(sum(map(cells.is_number, row)) > 3 for row in others):
        return None  # Named rows of values, under a row of wavelengths.
    above = [row for row in filled[: is_data.index(True)] if row]
    if above and len(above[-1]) == len(rows[0]) and len(set(above[-1][1::2])) > 1:
        return None  # Curves with names of their own.
    across = [row[start : start + 2] for row in rows for start in range(0, len(row), 2)]
    starts = range(0, max(map(len, rows)), 2)
    down = [row[start : start + 2] for start in starts for row in rows if start < len(row)]
    for pairs in (across, down):
        if _rise(first := _floats([pair[0] for pair in pairs[:40]])) and first[0] >= 100:
            wavelengths = _floats([pair[0] for pair in pairs])
            if len(pairs) >= 6 and _rise(wavelengths) and wavelengths[-1] <= 30_000:
                notes.append(
                    Note.info(
                        "pairs-layout",
                        "took the numbers for one curve's pairs of a wavelength and a value",
                    )
                )
                return [row[:2] if len(row) == len(rows[0]) else row for row in above] + pairs
    return None


def _rise(numbers: list[float]) -> bool:
    return len(numbers) > 1 and bool((np.diff(numbers) > 0).all())


def _of_steps(grid: Grid, notes: list[Note]) -> Grid | None:
    """Rows of a name, a first wavelength, perhaps a last one, a step, and the values."""
    rows, samplings = [], set()
    for row in grid:
        start = next((place for place, cell in enumerate(row[:4]) if cells.is_number(cell)), None)
        end = max((place + 1 for place, cell in enumerate(row) if cell), default=0)
        if start is not None and len(values := row[start:end]) > _FEWEST_IN_A_ROW:
            first, second, third = ((_floats([text]) or [0])[0] for text in values[:3])
            count = (second - first) / third + 1 if second > first and third else 0
            has_last = abs(count + 3 - len(values)) < 0.01
            rows.append([" ".join(row[:start]).strip(), *values[3 if has_last else 2 :]])
            samplings.add((first, third if has_last else second, len(rows[-1]) - 1))
            if len(samplings) > 1:
                return None
    first, step, count = samplings.pop() if samplings else (0, 0, 0)
    if not (
        200 <= first <= 450 and 0.1 <= step <= 25 and 650 <= first + step * (count - 1) <= 2600
    ):
        return None
    notes.append(
        Note.warning(
            "steps-layout",
            f"assumed that each row gives its first wavelength, {first:g}, and its step, {step:g}",
        )
    )
    return [["nm", *(f"{first + step * place:.6e}" for place in range(count))], *rows]


def _of_log(path: Path, grid: Grid, notes: list[Note]) -> Grid | None:
    """A meter's log, whose header numbers a spectrum's columns, as `Spectrum[0]` or `E380` do."""
    for place, row in enumerate(grid[:200]):
        if cells.are_plain(row):
            continue
        parts = [_NUMBERED.fullmatch(cell) for cell in row]
        forms = Counter((m[1], m[3]) for m in parts if m and re.search(r"[^\W\d]", m[1]))
        form, count = forms.most_common(1)[0] if forms else (None, 0)
        if count < 3 * _FEWEST_IN_A_ROW or _has_wavelengths_down(grid[place + 1 :]):
            continue
        numbers = {column: m[2] for column, m in enumerate(parts) if m and (m[1], m[3]) == form}
        if float(min(numbers.values(), key=float)) <= 1:
            if count != len(_CL_500A):
                raise MsccError(
                    f"{path} numbers its {count} spectral columns, as {row[min(numbers)]}, but "
                    "states no wavelengths. Write those, in nm, into its header."
                )
            in_order = sorted(numbers, key=lambda column: float(numbers[column]))
            numbers = dict(zip(in_order, map(str, _CL_500A), strict=True))
            notes.append(
                Note.warning(
                    "cl-500a-wavelengths",
                    "assumed a Konica Minolta CL-500A's wavelengths, 360 to 780 nm by 1",
                )
            )
        columns = [0, *numbers] if 0 not in numbers else list(numbers)
        header = [numbers.get(column, "nm") for column in columns]
        lines = (line for line in grid[place + 1 :] if any(line))
        return [header, *([line[c] if c < len(line) else "" for c in columns] for line in lines)]
    return None


def _has_wavelengths_down(rows: Grid) -> bool:
    for column in range(3):
        texts = [cells.wavelength_in(row[column]) for row in rows if len(row) > column]
        numbers = _floats([text for text in texts if text])
        steps = np.diff(numbers)
        is_ordered = len(numbers) > 6 and ((steps > 0).all() or (steps < 0).all())
        if is_ordered and any(
            100 <= min(numbers) * u <= 450 < 650 <= max(numbers) * u for u in (1, 1e3)
        ):
            return True
    return False

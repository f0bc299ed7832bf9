"""Convert a file with one number on each line into an ordinary table.

The numbers may be arranged in three ways:

- Each wavelength is followed by its value, or by a value for each of several curves.
- All wavelengths come first, and then all values.
- The first numbers are a first wavelength, perhaps a last wavelength, and a step.
"""

import itertools
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import cells, layouts
from mscc_data.formats.curve_files.cells import Table
from mscc_data.formats.curve_files.labels import COMMENT_START
from mscc_data.formats.curve_files.wavelength_axis import try_parse_wavelengths
from mscc_data.formats.wavelengths import NANOMETRE, guess_unit, in_nanometres
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

_MIN_WAVELENGTHS = 6
_MAX_CURVES = 16
# So many numbers, such as a count or a total, may stand before the wavelengths, and after them.
_MAX_OTHER_NUMBERS = 8
# One step between wavelengths is at most this many times the step before it, and the reverse.
_MAX_RATIO_OF_STEPS = 5.5
# Wavelengths that are listed before all values have nearly even steps.
_MAX_RATIO_OF_LISTED_STEPS = 1.5
# Values differ from their wavelengths by more than this many steps. The numbers of a curve that
# rises steadily do not.
_MIN_STEPS_FROM_WAVELENGTH = 2


def convert_single_column(path: Path, table: Table, notes: list[Note]) -> Table | None:
    """Rewrite each long run of lines that have one number as rows of a wavelength and its values.

    Parameters
    ----------
    path
        The file that the table comes from. It is used only in the error message.
    table
        The table's cleaned cells.
    notes
        What is assumed about the layout is appended to this list.

    Returns
    -------
    Table or None
        An ordinary table, or None if the table has no such run with wavelengths in it.

    Raises
    ------
    MsccError
        If wavelengths and values stop alternating, as they do after a lost line.
    """
    runs = _find_runs(table)
    if not runs:
        return None
    # One cell for each line of text keeps a title's second word from being taken for a name.
    converted = [[" ".join(row).strip()] for row in table]
    run_notes: list[Note] = []
    for lines in runs:
        texts = ["".join(table[line]) for line in lines]
        numbers = try_parse_wavelengths(texts)
        if numbers is None:
            continue
        groups = _group_alternating(path, numbers, lines) or _group_listed(numbers)
        if not groups:
            if stepped := layouts.convert_first_and_step([texts], notes):
                return [*converted[: lines[0]], *map(list, zip(*stepped, strict=True))]
            continue
        # Each row stays on its wavelength's line, so that messages give the right line.
        for line in lines:
            converted[line] = []
        wavelengths = in_nanometres(path, numbers[[group[0] for group in groups]], "", run_notes)
        for wavelength, (first, *others) in zip(wavelengths, groups, strict=True):
            values = [texts[position] for position in others]
            converted[lines[first]] = [cells.format_wavelength(wavelength), *values]
        run_notes.append(
            Note.info("one-number-a-line", "took the single numbers for wavelengths and values")
        )
        if other_count := len(lines) - sum(map(len, groups)):
            text = f"assumed that {other_count} of the numbers are no part of the curves"
            run_notes.append(Note.warning("figures-left-out", text))
    notes.extend(dict.fromkeys(run_notes))
    return converted if run_notes else None


def _find_runs(table: Table) -> list[list[int]]:
    """List the long runs of lines with one number each. Blank lines and comments do not end one."""
    filled_lines = [
        line for line, row in enumerate(table) if any(row) and not COMMENT_START.match(row[0])
    ]

    def has_one_number(line: int) -> bool:
        first, *others = filter(None, table[line])
        return not others and cells.is_number(first)

    runs = [list(run) for is_run, run in itertools.groupby(filled_lines, has_one_number) if is_run]
    # The short curves of a larger table leave such lines too, where their values are missing.
    is_most_of_table = sum(map(len, runs)) > len(filled_lines) / 2
    return [run for run in runs if len(run) >= 2 * _MIN_WAVELENGTHS] if is_most_of_table else []


def _group_alternating(path: Path, numbers: FloatArray, lines: list[int]) -> list[range]:
    """Group the positions of each wavelength and the values after it, or return []."""
    candidates = []
    for size, start in itertools.product(range(2, _MAX_CURVES + 2), range(_MAX_OTHER_NUMBERS + 1)):
        count = _count_wavelengths(numbers[start::size], _MAX_RATIO_OF_STEPS)
        stop = start + size * count
        if count and _stand_out(numbers[start:stop], size):
            candidates.append((count, -size, -start))
    if not candidates:
        return []
    count, size, start = map(abs, max(candidates))
    stop = start + size * count
    if stop > len(numbers):
        raise MsccError(f"{path} is cut short: its last wavelength lacks a value. Copy it again.")
    groups = [range(first, first + size) for first in range(start, stop, size)]
    if len(numbers) - stop <= _MAX_OTHER_NUMBERS:
        return groups
    raise MsccError(
        f"{path}, line {lines[stop] + 1}: wavelengths and values stop alternating here. Look for a "
        "missing or surplus line, or put a title above each curve."
    )


def _stand_out(numbers: FloatArray, size: int) -> bool:
    """Return whether every `size`th number is unlike the numbers next to it."""
    wavelengths = numbers[::size]
    values = numbers[1::size]
    step = np.median(np.abs(np.diff(wavelengths)))
    distance = np.median(np.abs(values - wavelengths[: len(values)]))
    return bool(distance > _MIN_STEPS_FROM_WAVELENGTH * step)


def _group_listed(numbers: FloatArray) -> list[range]:
    """Group the positions if all wavelengths come before the values, or return []."""
    count = _count_wavelengths(numbers, _MAX_RATIO_OF_LISTED_STEPS)
    if not count or count == len(numbers) or len(numbers) % count != 0:
        return []
    steps = np.abs(np.diff(numbers[:count]))
    if steps.max() > _MAX_RATIO_OF_LISTED_STEPS * steps.min():
        return []
    return [range(first, len(numbers), count) for first in range(count)]


def _count_wavelengths(numbers: FloatArray, max_ratio: float) -> int:
    """Count the first numbers that step steadily in one direction, or 0 if they are no axis."""
    steps = np.diff(numbers)
    with np.errstate(all="ignore"):
        ratios = steps[1:] / steps[:-1]
    is_steady = (1 / max_ratio <= ratios) & (ratios <= max_ratio)
    count = 2 + int(np.argmin(np.r_[is_steady, False]))
    if count < _MIN_WAVELENGTHS:
        return 0
    unit = guess_unit(numbers[:count])
    # Values between 0 and 1 pass for micrometres too easily, unless they are evenly spaced.
    is_even = np.allclose(steps[: count - 1], steps[0])
    return count if unit == NANOMETRE or (unit and is_even) else 0

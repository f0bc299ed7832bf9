"""Give wavelengths to a table that lists only values.

The wavelengths come from the user, or from the text above the values, such as `Start 380` and
`Step 5`, or `380-780 nm`. The values may have a column for each curve or a row for each curve, or
be one curve that is wrapped over several lines.
"""

import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscc_data.formats.curve_files import cells, labels
from mscc_data.formats.curve_files.cells import Table, cell_at
from mscc_data.formats.curve_files.labels import COMMENT_START, MIN_WAVELENGTHS
from mscc_data.formats.curve_files.layouts import Sampling
from mscc_data.formats.curve_files.wavelength_axis import (
    RANGE_OF_PLOTS_NM,
    find_wavelength_axis,
)
from mscc_data.formats.wavelengths import ANGSTROM, NANOMETRE, guess_unit
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

# These patterns are matched against lower-case text, in which underscores have become spaces.
_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
# What may stand between a keyword and its number, as in "starting wavelength [nm] = 380".
_FILLER = r"(?:wavelength|wave|wv?l|lambda|nm|x|ing|imum|size|width|at|of|[^\w\n])*"
_FIRST = re.compile(rf"(?:start|first|begin|initial|min|from){_FILLER}{_NUMBER}")
_LAST = re.compile(rf"(?:end|last|stop|final|max|\bto){_FILLER}{_NUMBER}")
_STEP = re.compile(rf"(?:step|interval|increment|delta|spacing|pitch|\bby){_FILLER}{_NUMBER}")
_RANGE = re.compile(rf"{_NUMBER} *(?:nm)? *(?:-|to|~|\.\.+) *{_NUMBER}")
_RANGE_WITH_STEP = re.compile(rf"{_NUMBER}:{_NUMBER}:{_NUMBER}")

_MAX_HEADING_ROWS = 200
_MAX_CELLS_OF_SETTING = 20
_MAX_STEP_NM = 50
# How far a number of steps may be from a whole number, since a step such as 3.33 is rounded.
_STEP_COUNT_TOLERANCE = 0.25
# If the text states no step, the step has to be a multiple of 1/12 nm, as 0.25, 3 1/3 and 5 are, or
# of 0.1 nm. A value too many or too few then shows.
_ROUND_STEPS_PER_NM = (12, 10)
# A column of the table holds the same wavelengths if its ends differ by at most this share.
_SAME_END_TOLERANCE = 0.05
# The standard deviation of the steps between wavelengths, as a share of their mean.
_MAX_SPREAD_OF_STEPS = 0.4
_MAX_SPREAD_OF_EVEN_STEPS = 0.01
# Fewer values than this may be a note or a setting, so their count is not reported as wrong.
_MIN_VALUES_TO_REPORT = 8


class _StatedRange(NamedTuple):
    """The wavelengths, in nm, that a heading states. One of `last` and `step` may be None."""

    first: float
    last: float | None
    step: float | None

    def list_wavelengths(self, count: int) -> FloatArray | None:
        """Return the wavelengths of `count` values, or None if the range has another number."""
        if self.last is None:
            sampling = Sampling(self.first, self.step or 0, count)
            return (
                self.first + sampling.step * np.arange(count) if sampling.is_plausible() else None
            )
        span = self.last - self.first
        if self.step:
            fits = abs(span / self.step - (count - 1)) <= _STEP_COUNT_TOLERANCE
        else:
            step = span / (count - 1)
            multiples = step * np.array(_ROUND_STEPS_PER_NM)
            fits = step <= _MAX_STEP_NM and bool(np.isclose(multiples, multiples.round()).any())
        return np.linspace(self.first, self.last, count) if fits else None

    def describe(self) -> str:
        """Describe the range for a message, as in "from 380 to 780 nm by 5"."""
        end = f" to {self.last:g}" if self.last else ""
        step = f" by {self.step:g}" if self.step else ""
        return f"from {self.first:g}{end} nm{step}"


class _Values(NamedTuple):
    """The largest run of rows with numbers in a table, and the rows above that run."""

    heading: Table
    rows: Table
    numbers: Table
    """The cells with numbers in each of `rows`."""
    is_alone: bool
    """Whether no other rows of the table look like these."""


class _Reading(NamedTuple):
    """One way to take the values for curves."""

    names: list[str]
    curves: Table


def add_wavelengths(
    path: Path, table: Table, given: FloatArray | None, notes: list[Note]
) -> Table | None:
    """Rewrite a table of bare values with a column of wavelengths.

    Parameters
    ----------
    path
        The file that the table comes from. It is used only in the error message.
    table
        The table's cleaned cells.
    given
        The user's wavelengths in nm, or None.
    notes
        What is assumed about the wavelengths is appended to this list.

    Returns
    -------
    Table or None
        An ordinary table, or None if the table has wavelengths of its own, or if none are known
        that fit its values.

    Raises
    ------
    MsccError
        If the wavelengths fit both the rows and the columns.
    """
    if given is None and _find_stated_range(_find_text_at_top(table)) is None:
        return None  # This spares most tables the search for their values.
    values = _find_values(table)
    stated = _find_stated_range(values.heading)
    # Without a last wavelength, nothing would show that a mistyped value has split the run.
    can_use_heading = stated and (stated.last or values.is_alone)
    fits = _find_fits(values, stated.list_wavelengths) if stated and can_use_heading else []
    if not fits and given is not None:
        stated = None
        fits = _find_fits(values, lambda count: given if count == len(given) else None)
    if not fits or _has_own_wavelengths(table, fits[0][1], are_given=not stated):
        return None
    if len(fits) > 1:
        raise MsccError(
            f"{path}: the wavelengths fit both the rows and the columns of its values. Save the "
            "wavelengths in a column beside the values."
        )
    reading, wavelengths = fits[0]
    if stated:
        text = (
            f"assumed the wavelengths {wavelengths[0]:g} to {wavelengths[-1]:g} nm, by the heading"
        )
        notes.append(Note.warning("heading-wavelengths", text))

    # One cell for each line of the heading keeps its settings from being taken for names.
    heading = [[" ".join(row).strip()] for row in values.heading]
    wavelength_cells = map(cells.format_wavelength, wavelengths)
    body = [list(row) for row in zip(wavelength_cells, *reading.curves, strict=True)]
    return [*heading, ["nm", *reading.names], *body]


def refuse_wrong_count(path: Path, table: Table, given: FloatArray | None) -> None:
    """Raise an MsccError if a table without wavelengths has values that the known ones miss."""
    values = _find_values(table)
    stated = _find_stated_range(values.heading)
    readings = _list_readings(values) or [_as_one_curve(values)]
    count = max(len(reading.curves[0]) for reading in readings)
    if count < _MIN_VALUES_TO_REPORT:
        return
    if given is not None:
        source = f"the {len(given)} given wavelengths"
    elif stated:
        source = f"the wavelengths {stated.describe()} that its heading states"
    else:
        return
    first_line = len(values.heading) + 1
    raise MsccError(
        f"{path} has a run of {count} values from line {first_line} on, which does not fit "
        f"{source}. Check the wavelengths, and look for a missing or mistyped value."
    )


def _find_text_at_top(table: Table) -> Table:
    """Return the starts of a table's first rows, which is where a heading has its settings."""
    return [row[:_MAX_CELLS_OF_SETTING] for row in table[:_MAX_HEADING_ROWS]]


def _find_values(table: Table) -> _Values:
    """Find the run with the most numbers among the runs of rows that start theirs in one column."""
    runs: list[tuple[int | None, list[int]]] = []
    for index, row in enumerate(table):
        if not any(row) or COMMENT_START.match(row[0]):
            continue
        start = _find_start_of_numbers(row)
        if not runs or runs[-1][0] != start:
            runs.append((start, []))
        runs[-1][1].append(index)
    starts = [start for start, _ in runs]

    def count_cells(run: tuple[int | None, list[int]]) -> int:
        start, indices = run
        return 0 if start is None else sum(sum(map(bool, table[i][start:])) for i in indices)

    start, indices = max(runs, key=count_cells, default=(None, []))
    if start is None:
        return _Values([], [], [], is_alone=True)
    rows = [table[index] for index in indices]
    numbers = [[cell for cell in row[start:] if cell] for row in rows]
    return _Values(table[: indices[0]], rows, numbers, is_alone=starts.count(start) == 1)


def _find_start_of_numbers(row: list[str]) -> int | None:
    """Return the column from which a row has only numbers. A row such as "380 to 780" has none."""
    start = next((column for column, cell in enumerate(row) if cells.is_number(cell)), None)
    rest = [cell for cell in row[start:] if cell]
    return start if cells.are_plain_numbers(rest) or all(map(cells.is_number, rest)) else None


def _list_readings(values: _Values) -> list[_Reading]:
    """Take the values for curves by columns and by rows, if all rows have the same length."""
    rows = values.numbers
    if len({len(row) for row in rows}) != 1:
        return []
    columns = [list(column) for column in zip(*rows, strict=True)]
    readings = [_Reading(_name_columns(values), columns), _Reading(_name_rows(values), rows)]
    return [reading for reading in readings if len(reading.curves[0]) >= MIN_WAVELENGTHS]


def _as_one_curve(values: _Values) -> _Reading:
    """Take all values, line by line, for one curve."""
    return _Reading([], [list(itertools.chain.from_iterable(values.numbers))])


def _name_columns(values: _Values) -> list[str]:
    """Return the last row of the heading if it has one name for each column, or else []."""
    header = next((row for row in reversed(values.heading) if any(row)), [""])
    names = [name for name in (COMMENT_START.sub("", header[0], count=1), *header[1:]) if name]
    return names if len(names) == len(values.numbers[0]) and not _is_setting(header) else []


def _is_setting(row: list[str]) -> bool:
    """Return whether a row of the heading gives a setting, and not the names of the columns."""
    text = " ".join(row).lower().replace("_", " ")
    states_wavelengths = any(pattern.search(text) for pattern in (_FIRST, _LAST, _STEP, _RANGE))
    return states_wavelengths or "=" in text or ":" in text


def _name_rows(values: _Values) -> list[str]:
    """Return the text before each row's numbers, or [] if a row has none."""
    names = [cell_at(row, 0) for row in values.rows]
    return [] if any(not name or cells.is_number(name) for name in names) else names


def _find_fits(
    values: _Values, list_wavelengths: Callable[[int], FloatArray | None]
) -> list[tuple[_Reading, FloatArray]]:
    """Pair each reading with the wavelengths for its number of values, if there are any."""
    # The lines of a wrapped curve have the same length, except that the last may be shorter.
    is_wrapped = len({len(row) for row in values.numbers[:-1]}) == 1
    for readings in (_list_readings(values), [_as_one_curve(values)] if is_wrapped else []):
        fits = []
        for reading in readings:
            count = len(reading.curves[0])
            wavelengths = list_wavelengths(count) if count >= MIN_WAVELENGTHS else None
            if wavelengths is not None:
                fits.append((reading, wavelengths))
        if fits:
            return fits
    return []


def _find_stated_range(heading: Table) -> _StatedRange | None:
    """Find a first wavelength in a heading, with a last wavelength, a step or both."""
    text = "\n".join(" ".join(row) for row in heading).lower().replace("_", " ")
    lowest, highest = RANGE_OF_PLOTS_NM[0] / 2, RANGE_OF_PLOTS_NM[1]
    for numbers in _find_numbers(_RANGE_WITH_STEP, text):
        step, first, last = sorted(numbers)  # MATLAB puts the step second, and mscc last.
        if 0 < step <= _MAX_STEP_NM and lowest <= first <= highest and first < last:
            return _StatedRange(first, last, step)

    steps = [step for (step,) in _find_numbers(_STEP, text) if 0 < step <= _MAX_STEP_NM]
    firsts = [first for (first,) in _find_numbers(_FIRST, text) if lowest <= first <= highest]
    lasts = [last for (last,) in _find_numbers(_LAST, text)]
    ranges = [*itertools.product(firsts[:1], lasts), *_find_numbers(_RANGE, text)]
    for first, last in ranges:
        if lowest <= first <= highest and first < last and guess_unit(np.array([first, last])):
            return _StatedRange(first, last, steps[0] if steps else None)
    return _StatedRange(firsts[0], None, steps[0]) if firsts and steps else None


def _find_numbers(pattern: re.Pattern[str], text: str) -> list[list[float]]:
    """Return the numbers in each match of a pattern. A comma in a number marks its decimals."""
    return [
        [float(number.replace(",", ".")) for number in match.groups()]
        for match in pattern.finditer(text)
    ]


def _has_own_wavelengths(table: Table, wavelengths: FloatArray, are_given: bool) -> bool:
    """Return whether a table has wavelengths for sure, and not just a curve that rises steadily."""
    axis = find_wavelength_axis(table)
    if axis is None:
        return False
    unit = guess_unit(axis.wavelengths) or ANGSTROM
    own = unit * axis.wavelengths
    if unit == NANOMETRE and not are_given:
        return True  # The heading may be about something else, such as the meter's full range.
    steps = np.diff(own)
    # A few values between 0 and 1 pass for roughly even micrometres too easily.
    tolerance = _MAX_SPREAD_OF_STEPS if unit == NANOMETRE else _MAX_SPREAD_OF_EVEN_STEPS
    is_even = steps.std() <= tolerance * abs(steps.mean())
    has_same_ends = np.allclose(
        [own.min(), own.max()], [wavelengths.min(), wavelengths.max()], rtol=_SAME_END_TOLERANCE
    )
    # A setting such as "Start wavelength" may stand above bare values by chance.
    has_label = labels.is_axis_name(axis.cell_above())
    has_header = axis.unit_name or (has_label and not _is_setting(axis.table[axis.rows[0] - 1]))
    return bool(has_header or has_same_ends or is_even)

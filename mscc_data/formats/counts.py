"""Read one measurement of an ambient light sensor, such as the AS7341, from a text table.

Such a sensor is an MS sensor with a single pixel, so a measurement is one *count* for each channel.
The file has the counts in a row, perhaps below a header, or in a column, perhaps beside their
names. It may also have fields that are not spectral bands, such as Clear, NIR, the gain or the
time. Those fields are recognised by their names and skipped.
"""

import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.cells import Table
from mscc_data.formats.curve_files.delimited import split_with_each_separator
from mscc_data.formats.guards import diagnose_read_errors
from mscc_data.formats.text import read_text
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_names
from mscc_data.spectra import GRID

SUFFIXES = (".csv", ".tsv", ".txt")

_MIN_BANDS = 3
# A table with many numeric rows, and no more columns than this, has its counts in a column.
_MAX_WIDTH_OF_COLUMN_LAYOUT = 4
_MAX_LINES_TRIED_ALONE = 9
# The peaks of individual sensors, and those in the editions of a datasheet, differ by about 10 nm.
_PEAK_TOLERANCE_NM = 12.0

_COMMENT_LINE = re.compile(rf"(?m)^\s*{cells.COMMENT}")
# A whole word in the name of a field that is not a spectral band. FD is flicker detection, and
# AGAIN, ATIME, ASTEP and TINT are settings of the gain and the integration time.
_NON_BAND_WORD = re.compile(
    r"(?<![a-z])(clear|clr|vis|n?ir|near.?(ir|infrared)|infrared|fd|flicker|dark|a?gain|[at]?time\w*"
    r"|tint|astep|date\w*|integration|exposure|temp\w*|index|id|sample|frame|lux|cct)(?![a-z])",
    re.IGNORECASE,
)
_BAND_NAME = re.compile(
    r"(f|ch(annel)?|band)[ _]?(\d+|z|y|xl)(\W.*|_.*)?"  # Such as F1, FXL, ch_2 or "Band 3 (blue)".
    r"|\d{3}(\.\d+)? ?(nm)?:?",  # Or a wavelength, such as 415 or "415 nm:".
    re.IGNORECASE,
)
# A number from 300 to below 1100 that is not part of a longer number.
_WAVELENGTH = re.compile(r"(?<![\d.])(?:[3-9]|10)\d\d(?:\.\d+)?(?!\d)")
_LOWER_CASE_WORD = re.compile(r"[a-z\d]+")
# A number such as 1.780, whose point could separate thousands.
_POSSIBLE_THOUSANDS = re.compile(r"[1-9]\d?\.\d{3}")
_TENS_OR_HUNDREDS = re.compile(r"\d{2,3}")


class _Field(NamedTuple):
    """One value of the measurement, as text, with its name. The name is "" if the file has none."""

    name: str
    value: str


def read_counts(
    path: Path,
    channel_count: int,
    labels: Sequence[str],
    peaks: Sequence[float],
    notes: list[Note],
) -> FloatArray:
    """Read one measurement, and put its counts in the order of the sensor's channels.

    The file's fields are matched with the channels by their labels. If that fails, they are matched
    by the wavelengths in their names. If that fails too, they are taken in the file's order.

    Parameters
    ----------
    path
        The text file.
    channel_count
        The number of channels that the sensor has.
    labels
        The maker's name for each channel, such as "F1". It is empty if the names are not known.
    peaks
        The peak wavelength of each channel, in nm. It is empty if the peaks are not known.
    notes
        If any of the file's fields are skipped, a note that names them is appended to this list.

    Returns
    -------
    FloatArray
        The counts as the file has them, shaped (channel,).

    Raises
    ------
    MsccError
        If the file does not hold exactly one measurement, if its bands do not fit the sensor, or if
        a count is missing, malformed or ambiguous.
    """
    with diagnose_read_errors(path, "a table"):
        fields = _find_fields(path, read_text(path))
    bands = [field for field in fields if not _NON_BAND_WORD.search(field.name)]
    bands = (
        _match_by_label(bands, labels)
        or _match_by_wavelength(path, bands, channel_count, peaks)
        or bands
    )
    if len(bands) != channel_count:
        names = format_names([band.name for band in bands if band.name], 20)
        names_in_brackets = f" ({names})" if names else ""
        raise MsccError(
            f"{path} has {len(bands)} bands{names_in_brackets}, but the weights take "
            f"{channel_count}. Name the columns in a header, so that channels such as Clear and "
            "NIR can be recognised, or give weights that were trained for this sensor."
        )

    # Fields are compared by identity, since two fields may have equal names and values.
    band_ids = {id(band) for band in bands}
    skipped_names = [field.name or "a column" for field in fields if id(field) not in band_ids]
    if skipped_names:
        notes.append(
            Note.info("channels-ignored", f"passed over {format_names(skipped_names, 10)}")
        )
    return _parse_counts(path, bands)


def _find_fields(path: Path, text: str) -> list[_Field]:
    """Find the measurement's fields, trying each separator, first in a row and then in a column."""
    text = _COMMENT_LINE.sub("", text)
    lines = [line for line in text.split("\n") if line.strip()]
    # Beside a title or a footer, the separator may occur in only one line, which is too few for it
    # to be tried on the whole text. The first lines are therefore also tried by themselves.
    for excerpt in (text, *lines[:_MAX_LINES_TRIED_ALONE]):
        for _, raw_table in split_with_each_separator(excerpt):
            table = [[cells.tidy(cell) for cell in row] for row in raw_table]
            table = [row for row in table if any(row)]
            if fields := _read_row_layout(path, table) or _read_column_layout(path, table):
                return fields
    raise MsccError(f"{path} has no row of counts. Save a header, and one row of numbers below it.")


def _read_row_layout(path: Path, table: Table) -> list[_Field]:
    """Read a table that has its counts in one row. Return [] if the table has another layout."""
    numeric_rows = [index for index, row in enumerate(table) if _is_mostly_numbers(row)]
    if len(numeric_rows) > 1 and _are_wavelengths(table[numeric_rows[0]]):
        numeric_rows = numeric_rows[1:]  # The first is a header that names the bands by wavelength.
    if not numeric_rows:
        return []
    is_narrow = max(map(len, table)) <= _MAX_WIDTH_OF_COLUMN_LAYOUT
    if is_narrow and len(numeric_rows) > _MIN_BANDS:
        return []
    if len(numeric_rows) > 1:
        raise MsccError(
            f"{path} has {len(numeric_rows)} rows of counts. Keep only the row that was measured "
            "when the picture was taken."
        )

    values = table[numeric_rows[0]]
    header = _choose_header(table[: numeric_rows[0]], values)
    if header is None:
        return [_Field("", value) for value in values if value]
    has_surplus_names = any(header[len(values) :])
    has_surplus_values = any(values[len(header) :])
    if has_surplus_names or has_surplus_values:
        raise MsccError(
            f"{path} has {_count_filled(header)} names, but {_count_filled(values)} values. Save "
            "one value below each name, and write decimals with a point, not a comma."
        )
    fields = [_Field(name, value) for name, value in zip(header, values, strict=False)]
    # pandas saves its index as a first column, which is the only column without a name.
    if not fields[0].name and all(field.name for field in fields[1:]):
        fields = fields[1:]
    return [field for field in fields if field.name or field.value]


def _choose_header(rows_above: Table, values: list[str]) -> list[str] | None:
    """Return the row that best names the values, or None if the rows above are only titles."""
    max_cells_of_title = max(2, _count_filled(values) / 2)
    headers = [row for row in rows_above if _count_filled(row) > max_cells_of_title]
    # The nearest row may hold only units, so the row with the most distinct cells is preferred.
    return max(headers, key=lambda row: (len(set(row)), len(row) == len(values)), default=None)


def _read_column_layout(path: Path, table: Table) -> list[_Field]:
    """Read a table with one line for each count, or return [] if no column is mostly numbers."""
    rows = [row for row in table if any(map(cells.is_number, row)) or any(map(_is_band_name, row))]
    columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
    numeric_columns = [column for column in columns if _is_mostly_numbers(column)]
    if not numeric_columns:
        return []
    candidates = [
        column
        for column in numeric_columns
        if not _is_row_index(column) and not _are_wavelengths(column)
    ]
    if len(candidates) > 1:
        raise MsccError(
            f"{path} has several columns of numbers, or one column with decimal commas. Save a "
            "header, and one row of numbers below it."
        )
    # Counts can look like wavelengths by chance. The last numeric column then holds the counts.
    values = candidates[0] if candidates else numeric_columns[-1]

    name_columns = [
        column
        for column in columns
        if column is not values and sum(map(_is_band_name, column)) >= _MIN_BANDS
    ]
    if not name_columns:
        text_columns = [
            column for column in columns if column not in numeric_columns and all(column)
        ]
        name_columns = text_columns[:1]
    fields = []
    for row, value in enumerate(values):
        name = " ".join(column[row] for column in name_columns)
        fields.append(_Field(name, value))
    return fields


def _count_filled(row: list[str]) -> int:
    """Count the cells that are not empty."""
    return sum(1 for cell in row if cell)


def _is_band_name(cell: str) -> bool:
    """Return whether a cell could name a band, as `F1`, `channel 2` and `415 nm` do."""
    return _BAND_NAME.fullmatch(cell) is not None


def _is_row_index(column: list[str]) -> bool:
    """Return whether a column only counts up from 0 or from 1."""
    from_zero = [str(number) for number in range(len(column))]
    from_one = [str(number + 1) for number in range(len(column))]
    return column in (from_zero, from_one)


def _is_mostly_numbers(row_or_column: list[str]) -> bool:
    """Return whether at least three cells, and at least half of the filled cells, are numbers."""
    number_count = sum(map(cells.is_number, row_or_column))
    return number_count >= _MIN_BANDS and number_count >= _count_filled(row_or_column) / 2


def _are_wavelengths(row_or_column: list[str]) -> bool:
    """Return whether the numbers among the cells are all distinct, and could all be nanometres."""
    numbers = [cell for cell in row_or_column if cells.is_number(cell)]
    return all(map(_WAVELENGTH.fullmatch, numbers)) and len(set(numbers)) == len(numbers)


def _match_by_label(bands: list[_Field], labels: Sequence[str]) -> list[_Field]:
    """Return the band whose name has each label as a word, or [] unless each label has just one."""
    matched = []
    for label in labels:
        bands_with_label = [
            band for band in bands if label.lower() in _LOWER_CASE_WORD.findall(band.name.lower())
        ]
        if len(bands_with_label) != 1:
            return []
        matched.append(bands_with_label[0])
    return matched


def _match_by_wavelength(
    path: Path, bands: list[_Field], channel_count: int, peaks: Sequence[float]
) -> list[_Field]:
    """Choose bands by the wavelengths in their names. Return [] if the names do not suffice."""
    matches = [_WAVELENGTH.search(band.name) for band in bands]
    wavelengths = np.array([float(match[0]) for match in matches if match])
    if len(wavelengths) < len(bands) or len(set(wavelengths)) < channel_count:
        return []
    if len(peaks) == channel_count:
        return [bands[index] for index in _assign_to_peaks(path, wavelengths, peaks)]

    # Without the sensor's peaks, the file's order is kept, and only surplus infrared is dropped.
    if len(bands) == channel_count:
        return bands
    longest_visible = GRID[-1] + 2 * _PEAK_TOLERANCE_NM
    return [bands[index] for index in np.flatnonzero(wavelengths <= longest_visible)]


def _assign_to_peaks(path: Path, wavelengths: FloatArray, peaks: Sequence[float]) -> list[int]:
    """Give each peak the index of a different wavelength, with the least total squared distance."""
    from scipy.optimize import linear_sum_assignment

    distances = np.abs(np.subtract.outer(peaks, wavelengths))
    peak_indices, wavelength_indices = linear_sum_assignment(distances**2)
    assigned_distances = distances[peak_indices, wavelength_indices]
    if assigned_distances.max() > _PEAK_TOLERANCE_NM:
        worst_peak = peaks[assigned_distances.argmax()]
        raise MsccError(
            f"{path} has no band near {worst_peak:g} nm, but the weights need one. Give weights "
            "that were trained for this sensor."
        )
    return wavelength_indices.tolist()


def _parse_counts(path: Path, bands: list[_Field]) -> FloatArray:
    """Parse the bands' values. Raise an MsccError if one is missing, malformed or ambiguous."""
    texts = [band.value for band in bands]
    _refuse_ambiguous_points(path, texts)
    try:
        counts = cells.parse_numbers(texts)
    except ValueError as error:
        raise MsccError(f"{path}: {error}.") from error
    for number, (band, count) in enumerate(zip(bands, counts, strict=True), start=1):
        if not np.isfinite(count):
            raise MsccError(
                f"{path} has no count for the band {band.name or number}, or the count is not "
                "finite. Fill in a number."
            )
    return counts


def _refuse_ambiguous_points(path: Path, texts: list[str]) -> None:
    """Raise an MsccError for counts such as 560 and 1.780, where the point may mark thousands."""
    texts_with_point = [text for text in texts if "." in text]
    may_be_thousands = all(_POSSIBLE_THOUSANDS.fullmatch(text) for text in texts_with_point)
    has_tens_or_hundreds = any(_TENS_OR_HUNDREDS.fullmatch(text) for text in texts)
    if texts_with_point and may_be_thousands and has_tens_or_hundreds:
        raise MsccError(
            f'{path}: the point in "{texts_with_point[0]}" could mark decimals or thousands. Save '
            "the counts without thousands separators."
        )

"""Read spectra from a CGATS file, such as the `.sp` files of ArgyllCMS.

CGATS is a text format for colour measurements. A file has one or more tables. After some keywords
with their values, the names of a table's fields stand between BEGIN_DATA_FORMAT and
END_DATA_FORMAT. Its rows of values stand between BEGIN_DATA and END_DATA. Each row is one spectrum,
with one field for each wavelength.
"""

import csv
import itertools
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.cells import Table
from mscc_data.formats.curve_files.curve_set import (
    CurveFormat,
    CurveSet,
    give_unique_titles,
    make_curve_set,
)
from mscc_data.formats.curve_files.meaning import PERCENT
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_count

# A quoted string, a comment up to the end of its line, or a word.
_TOKEN = re.compile(r'"[^"\n]*"|#.*|[^\s"]+')
# The name of a field for one wavelength, such as SPEC_400, SPECTRAL_NM_400, nm400 or R_400.
_SPECTRAL_FIELD = re.compile(
    r"(?:SPEC_?|SPECTRAL_?(?:NM_?)?|NM_?|R_)(?P<wavelength>\d+(?:\.\d+)?)", re.IGNORECASE
)
# The first two names of fields, with a comma or a semicolon between them.
_FIELDS_AS_CSV = re.compile(r'BEGIN_DATA_FORMAT\W+\w+"?(?P<delimiter>[,;])"?\w')
_MAX_ROUNDING_ERROR_NM = 0.5
# The fields that can name a row, in the order of preference, without their underscores.
_NAME_FIELDS = ("SAMPLENAME", "SAMPLEID", "SAMPLELOC")
_DECIMAL_NUMBER = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?")


@dataclass
class _DataTable:
    """One table of a CGATS file, as text."""

    keywords: dict[str, str] = field(default_factory=dict)
    fields: list[str] = field(default_factory=list)
    lines: dict[int, str] = field(default_factory=dict)
    """The lines of data, by their numbers in the file."""

    def find_name_column(self) -> int | None:
        """Return the column that names the rows, or None if there is none."""
        names = [name.upper().replace("_", "") for name in self.fields]
        return next((names.index(name) for name in _NAME_FIELDS if name in names), None)


def read(path: Path, text: str, _wavelengths: FloatArray | None) -> list[CurveSet]:
    """Read each table that has spectra as one set."""
    tables = _split_into_tables(path, _undo_csv(text))
    spectral_tables = [
        table
        for table in tables
        if table.lines and any(map(_SPECTRAL_FIELD.fullmatch, table.fields))
    ]
    if not spectral_tables:
        raise MsccError(
            f"{path} has no table with spectral fields such as SPEC_400 and rows of data. Export "
            "the file again with the spectra."
        )
    sets = [_read_spectra(path, table) for table in spectral_tables]
    if other_count := len(tables) - len(spectral_tables):
        text = f"left out {format_count(other_count, 'table')} without spectra"
        for curves in sets:
            curves.notes.append(Note.info("tables-left-out", text))
    if len(sets) > 1:
        give_unique_titles(sets, "table")
    return sets


def _undo_csv(text: str) -> str:
    """Put tabs between the cells of a file that a spreadsheet has saved as CSV."""
    match = _FIELDS_AS_CSV.search(text)
    if not match:
        return text
    rows = csv.reader(text.split("\n"), delimiter=match["delimiter"])
    return "\n".join("\t".join(row) for row in rows)


def _split_into_tokens(line: str) -> list[str]:
    """Split a line into its words and quoted strings, without any comment."""
    return [token for token in _TOKEN.findall(line) if not token.startswith("#")]


def _split_into_tables(path: Path, text: str) -> list[_DataTable]:
    """Sort a file's lines into tables. A table that lists no fields has those of the one before."""
    tables = []
    table = _DataTable()
    section = ""
    for number, line in enumerate(text.split("\n"), start=1):
        words = [cells.tidy(token) for token in _split_into_tokens(line)]
        if section == "BEGIN_DATA" and "END_DATA" not in words:
            if words:
                table.lines[number] = line
            continue
        for position, word in enumerate(words):
            if word == "BEGIN_DATA_FORMAT":
                section = word
                table.fields = []
            elif word in ("END_DATA_FORMAT", "BEGIN_DATA"):
                section = word
            elif word == "END_DATA":
                section = word
                tables.append(table)
                table = _DataTable(fields=table.fields)
            elif section == "BEGIN_DATA_FORMAT":
                table.fields.append(word)
            elif section == "BEGIN_DATA":  # The data shares its line with a keyword.
                table.lines[number] = f'{table.lines.get(number, "")} "{word}"'
            elif position == 0:
                table.keywords[word] = " ".join(words[1:])
    if section != "END_DATA":
        raise MsccError(f"{path} is cut short: it has no END_DATA. Copy it again.")
    return tables


def _read_spectra(path: Path, table: _DataTable) -> CurveSet:
    """Read the spectral fields of a table's rows."""
    notes: list[Note] = []
    rows = _split_into_rows(path, table, notes)
    stated_count = table.keywords.get("NUMBER_OF_SETS", "")
    if stated_count.isdecimal() and int(stated_count) != len(rows):
        text = f"has {format_count(len(rows), 'row')}, though its NUMBER_OF_SETS is {stated_count}"
        notes.append(Note.warning("row-count", text))

    matches = [_SPECTRAL_FIELD.fullmatch(name) for name in table.fields]
    field_wavelengths = np.array([float(match["wavelength"]) for match in matches if match])
    value_texts = [cell for row in rows for cell in itertools.compress(row, matches)]
    values = cells.parse_numbers(value_texts).reshape(len(rows), -1)
    name_column = table.find_name_column()
    names = [] if name_column is None else [cells.tidy(row[name_column]) for row in rows]
    # A row may leave its name empty.
    names = [name or str(number) for number, name in enumerate(names, start=1)]

    title = table.keywords.get("TABLE_NAME") or table.keywords.get("DESCRIPTOR", "")
    wavelengths = _undo_rounding(field_wavelengths, table.keywords)
    curves = make_curve_set(path, values, wavelengths, names, title=title)
    curves.notes += notes
    norm = table.keywords.get("SPECTRAL_NORM", "")
    if cells.is_number(norm) and cells.parse_number(norm, {"."}) == PERCENT:
        curves.full_scale = PERCENT
    return curves


def _split_into_rows(path: Path, table: _DataTable, notes: list[Note]) -> Table:
    """Split a table's data into rows that have one cell for each field."""
    width = len(table.fields)
    rows = {number: _split_line(line, width) for number, line in table.lines.items()}
    entries = [cell for row in rows.values() for cell in row]
    # A row may be wrapped over several lines, or a line may hold several rows.
    line_ends = np.cumsum([len(row) for row in rows.values()])
    row_ends = np.arange(width, len(entries) + 1, width)
    rows_end_with_lines = np.isin(row_ends, line_ends).all() or np.isin(line_ends, row_ends).all()
    stated_count = table.keywords.get("NUMBER_OF_SETS")
    if len(entries) % width == 0 and (rows_end_with_lines or stated_count == str(len(row_ends))):
        return [entries[end - width : end] for end in row_ends]

    notes.append(
        Note.warning("unquoted-names", "assumed that the surplus words are parts of names")
    )
    return [_join_name(path, number, row, table) for number, row in rows.items()]


def _split_line(line: str, width: int) -> list[str]:
    """Split a line at its tabs if that gives `width` cells, and otherwise at any white space."""
    # Programs that write tabs often leave out the quotes around names with spaces.
    tokens = _split_into_tokens(line)
    for text in (line, line.rstrip(), line.strip()):
        row = text.split("\t")
        if len(row) == width and (len(tokens) != width or not all(map(str.strip, row))):
            return row
    return tokens


def _join_name(path: Path, line_number: int, row: list[str], table: _DataTable) -> list[str]:
    """Join a row's surplus words to its name. Raise an MsccError if they cannot belong there."""
    surplus = len(row) - len(table.fields)
    if surplus == 0:
        return row
    column = table.find_name_column()
    if surplus > 0 and column is not None:
        words = row[column : column + surplus + 1]
        if not cells.is_number(words[0]) and not any(map(_DECIMAL_NUMBER.fullmatch, words)):
            return [*row[:column], " ".join(words), *row[column + surplus + 1 :]]
    raise MsccError(
        f"{path}, line {line_number}: there are {len(row)} values for {len(table.fields)} fields. "
        "Put quotes around any name with a space, or export the file again."
    )


def _undo_rounding(field_wavelengths: FloatArray, keywords: dict[str, str]) -> FloatArray:
    """Recover the exact wavelengths from the stated range, since field names are rounded to nm."""
    ends = [keywords.get(keyword, "") for keyword in ("SPECTRAL_START_NM", "SPECTRAL_END_NM")]
    if not all(map(cells.is_number, ends)):
        return field_wavelengths
    first, last = cells.parse_numbers(ends)
    exact = np.linspace(first, last, len(field_wavelengths))
    agrees_with_fields = np.abs(exact - field_wavelengths).max() <= _MAX_ROUNDING_ERROR_NM
    return exact if agrees_with_fields else field_wavelengths


FORMAT = CurveFormat(read, text_pattern="BEGIN_DATA_FORMAT", damage_signs=(ValueError, csv.Error))

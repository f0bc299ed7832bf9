"""Read spectra from a CGATS file, such as the `.sp` files of ArgyllCMS.

CGATS is a text format for colour measurements. After some keywords with their values, the names of
the fields stand between BEGIN_DATA_FORMAT and END_DATA_FORMAT. The rows of values stand between
BEGIN_DATA and END_DATA. Each row is one spectrum, with one field for each wavelength.
"""

import re
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, make_curve_set
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError

# A quoted string, a comment up to the end of its line, or a word.
_TOKEN = re.compile(r'"[^"\n]*"|#.*|[^\s"]+')
# The name of a field for one wavelength, such as SPEC_400, SPECTRAL_NM_400, nm400 or R_400.
_SPECTRAL_FIELD = re.compile(
    r"(?:SPEC_|SPECTRAL_(?:NM_?)?|NM_?|R_)(?P<wavelength>\d+(?:\.\d+)?)", re.IGNORECASE
)
_MAX_ROUNDING_ERROR_NM = 0.5


def read(path: Path, text: str) -> list[CurveSet]:
    """Read the spectra of the file's first table as one set."""
    tokens = [token for token in _TOKEN.findall(text) if not token.startswith("#")]
    if "END_DATA" not in tokens:
        raise MsccError(f"{path} is cut short: it has no END_DATA. Copy it again.")
    fields = _tokens_between(tokens, "BEGIN_DATA_FORMAT", "END_DATA_FORMAT")
    entries = _tokens_between(tokens, "BEGIN_DATA", "END_DATA")

    spectral_columns = []
    field_wavelengths = []
    for column, field in enumerate(fields):
        if match := _SPECTRAL_FIELD.fullmatch(field):
            spectral_columns.append(column)
            field_wavelengths.append(float(match["wavelength"]))
    if not spectral_columns or not entries or len(entries) % len(fields) != 0:
        raise MsccError(
            f"{path} has no spectral fields such as SPEC_400, or its rows of data are missing or "
            "incomplete. Export the file again with the spectra."
        )

    table = np.array(entries).reshape(-1, len(fields))
    wavelengths = _undo_rounding(np.array(field_wavelengths), tokens)
    value_texts = table[:, spectral_columns].ravel().tolist()
    values = cells.parse_numbers(value_texts).reshape(len(table), -1)
    return [make_curve_set(path, values, wavelengths, _read_sample_names(table, fields))]


def _tokens_between(tokens: list[str], opening: str, closing: str) -> list[str]:
    """Return the tokens between the first `opening` keyword and the first `closing` keyword."""
    return tokens[tokens.index(opening) + 1 : tokens.index(closing)]


def _undo_rounding(field_wavelengths: FloatArray, tokens: list[str]) -> FloatArray:
    """Recover the exact wavelengths from the stated range, since field names are rounded to nm."""
    keywords = ("SPECTRAL_START_NM", "SPECTRAL_END_NM")
    if not all(keyword in tokens for keyword in keywords):
        return field_wavelengths
    first, last = cells.parse_numbers([tokens[tokens.index(keyword) + 1] for keyword in keywords])
    exact = np.linspace(first, last, len(field_wavelengths))
    agrees_with_fields = np.abs(exact - field_wavelengths).max() <= _MAX_ROUNDING_ERROR_NM
    return exact if agrees_with_fields else field_wavelengths


def _read_sample_names(table: Array, fields: list[str]) -> list[str]:
    """Return each row's name, or else its ID, or an empty list if the table has neither field."""
    for field in ("SAMPLE_NAME", "SAMPLE_ID"):
        if field in fields:
            return [cells.tidy(name) for name in table[:, fields.index(field)]]
    return []


FORMAT = CurveFormat(read, text_pattern="BEGIN_DATA_FORMAT", damage_signs=(ValueError,))

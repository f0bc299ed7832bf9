"""Read spectral sensitivity functions (SSF) from the JSON files of rawtoaces and dcamprof.

A rawtoaces file may hold several titled sets, each with its channel names and its values::

    {"spectral_data": {"index": {"main": ["R", "G", "B"]}, "data": {"main": {"380": [0, 0, 0]}}}}

A dcamprof file holds one camera. Its bands are a list of wavelengths, or [first, last, step]::

    {"ssf_bands": [400, 720, 10], "red_ssf": [...], "green_ssf": [...], "blue_ssf": [...]}
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, make_curve_set
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

# Both patterns match whole strings too, so that nothing inside a string is removed.
_STRING = r'(?P<string>"(?:\\.|[^"\\])*")'
_STRING_OR_COMMENT = re.compile(_STRING + r"|//[^\n]*|/\*.*?\*/", re.DOTALL)
_STRING_OR_TRAILING_COMMA = re.compile(_STRING + r"|,(?=\s*[\]}])")
_DCAMPROF_CHANNELS = ["red_ssf", "green_ssf", "blue_ssf"]


def read(path: Path, text: str, _wavelengths: FloatArray | None) -> list[CurveSet]:
    """Read the curves of a rawtoaces or dcamprof file. Comments and trailing commas are allowed."""
    document = json.loads(_to_strict_json(text), object_pairs_hook=_build_object)
    if isinstance(document, dict) and "spectral_data" in document:
        return _read_rawtoaces(path, document["spectral_data"])
    if isinstance(document, dict) and "ssf_bands" in document:
        return [_read_dcamprof(path, document)]
    raise MsccError(
        f"{path} has neither rawtoaces' `spectral_data` nor dcamprof's `ssf_bands`. "
        "Save the curves as CSV."
    )


def _to_strict_json(text: str) -> str:
    """Remove the comments and the trailing commas, which JSON does not allow."""
    for pattern in (_STRING_OR_COMMENT, _STRING_OR_TRAILING_COMMA):
        text = pattern.sub(lambda match: match["string"] or "", text)
    return text


def _build_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object's dictionary. Raise a ValueError if a key has two different values."""
    members: dict[str, Any] = {}
    for key, value in pairs:
        first_value = members.setdefault(key, value)
        if first_value != value:
            raise ValueError(f'the key "{key}" appears twice, with different values')
    return members


def _read_rawtoaces(path: Path, spectral_data: dict[str, Any]) -> list[CurveSet]:
    """Read each titled set in the `spectral_data` of a rawtoaces file."""
    names_by_title = spectral_data["index"]
    tables_by_title = spectral_data["data"]
    value_unit = str(spectral_data.get("units", ""))
    sets = []
    for title, values_by_wavelength in tables_by_title.items():
        values = np.array(list(values_by_wavelength.values()), float).T
        wavelengths = list(values_by_wavelength)
        names = names_by_title[title]
        sets.append(
            make_curve_set(path, values, wavelengths, names, title=title, heading=value_unit)
        )
    return sets


def _read_dcamprof(path: Path, document: dict[str, Any]) -> CurveSet:
    """Read the red, green and blue sensitivities of a dcamprof file."""
    values = np.array([document[channel] for channel in _DCAMPROF_CHANNELS], float)
    bands = document["ssf_bands"]
    # In a list of three wavelengths, the third would be larger than the first. A step is smaller.
    if len(bands) == 3 and bands[2] < bands[0]:
        first, last, step = bands
        bands = np.linspace(first, last, round((last - first) / step) + 1)
    return make_curve_set(path, values, bands, _DCAMPROF_CHANNELS)


FORMAT = CurveFormat(
    read,
    suffixes=(".json",),
    text_pattern=r"\A\s*\{",  # The text starts with a brace.
    damage_signs=("json", ValueError, LookupError, TypeError, AttributeError),
)

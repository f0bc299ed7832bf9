"""Sensitivities in JSON, as rawtoaces and dcamprof keep them."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, stated
from mscc_data.runtime.errors import MsccError

_STRING_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\])*")|//[^\n]*|/\*.*?\*/', re.DOTALL)
_STRING_OR_LAST_COMMA = re.compile(r'("(?:\\.|[^"\\])*")|,(?=\s*[\]}])')
_DCAMPROF_CHANNELS = ["red_ssf", "green_ssf", "blue_ssf"]


def read(path: Path, text: str) -> list[CurveSet]:
    """rawtoaces' or dcamprof's curves. Comments and trailing commas are allowed."""
    for surplus in (_STRING_OR_COMMENT, _STRING_OR_LAST_COMMA):
        text = surplus.sub(lambda match: match[1] or "", text)
    document = json.loads(text, object_pairs_hook=_without_repeats)
    if isinstance(document, dict) and "spectral_data" in document:
        names, tables = document["spectral_data"]["index"], document["spectral_data"]["data"]
        units = str(document["spectral_data"].get("units", ""))
        return [
            stated(path, np.array([*rows.values()], float).T, [*rows], names[title], title, units)
            for title, rows in tables.items()
        ]
    if isinstance(document, dict) and "ssf_bands" in document:
        values = np.array([document[key] for key in _DCAMPROF_CHANNELS], float)
        bands = document["ssf_bands"]
        if len(bands) == 3 and bands[2] < bands[0]:  # First, last and step.
            bands = np.linspace(bands[0], bands[1], round((bands[1] - bands[0]) / bands[2]) + 1)
        return [stated(path, values, bands, _DCAMPROF_CHANNELS)]
    raise MsccError(
        f"{path} has neither rawtoaces' `spectral_data` nor dcamprof's `ssf_bands`. "
        "Save the curves as CSV."
    )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if table.setdefault(key, value) != value:
            raise ValueError(f'"{key}" stands twice, with different values')
    return table


FORMAT = CurveFormat(
    read,
    (".json",),
    pattern=r"\A\s*\{",
    damage=("json", ValueError, LookupError, TypeError, AttributeError),
)

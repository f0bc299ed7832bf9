"""Curves in marked-up text: rawtoaces' and dcamprof's JSON, IES TM-27 and CGATS."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.curve_files import cells
from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.formats.text import parse_xml
from mscc_data.formats.wavelengths import in_nanometres
from mscc_data.runtime.errors import MsccError

_STRING_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\])*")|//[^\n]*|/\*.*?\*/', re.DOTALL)
_STRING_OR_LAST_COMMA = re.compile(r'("(?:\\.|[^"\\])*")|,(?=\s*[\]}])')
_CGATS_WAVELENGTH = re.compile(
    r"(?:SPEC_|SPECTRAL_(?:NM_?)?|NM_?|R_)(\d+(?:\.\d+)?)", re.IGNORECASE
)
_DCAMPROF_CHANNELS = ["red_ssf", "green_ssf", "blue_ssf"]


def read_json(path: Path, text: str) -> list[CurveSet]:
    """rawtoaces' or dcamprof's curves. Comments and trailing commas are allowed."""
    for surplus in (_STRING_OR_COMMENT, _STRING_OR_LAST_COMMA):
        text = surplus.sub(lambda match: match[1] or "", text)
    document = json.loads(text, object_pairs_hook=_without_repeats)
    if isinstance(document, dict) and "spectral_data" in document:
        names, tables = document["spectral_data"]["index"], document["spectral_data"]["data"]
        return [
            _curves(path, np.array(list(table.values()), float).T, list(table), names[title], title)
            for title, table in tables.items()
        ]
    if isinstance(document, dict) and "ssf_bands" in document:
        values, bands = (
            np.array([document[key] for key in _DCAMPROF_CHANNELS], float),
            document["ssf_bands"],
        )
        if len(bands) == 3 and bands[2] < bands[0]:  # First, last and step.
            bands = np.linspace(bands[0], bands[1], round((bands[1] - bands[0]) / bands[2]) + 1)
        return [_curves(path, values, bands, _DCAMPROF_CHANNELS)]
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


def read_tm27(path: Path, text: str) -> list[CurveSet]:
    """The spectrum of an IES TM-27-14 document."""
    points = [e for e in parse_xml(path, text).iter() if e.tag.rpartition("}")[2] == "SpectralData"]
    if not points:
        raise MsccError(f"{path} has no SpectralData, as IES TM-27 has. Save the curves as CSV.")
    values = _numbers([point.text or "" for point in points])
    return [_curves(path, values, _numbers([point.attrib["wavelength"] for point in points]), [])]


def read_cgats(path: Path, text: str) -> list[CurveSet]:
    """The spectra of a CGATS table, such as ArgyllCMS's `.sp`."""
    words = [word for word in re.findall(r'"[^"\n]*"|#.*|[^\s"]+', text) if word[0] != "#"]
    if "END_DATA" not in words:
        raise MsccError(f"{path} is cut short: it has no END_DATA. Copy it again.")
    fields = words[words.index("BEGIN_DATA_FORMAT") + 1 : words.index("END_DATA_FORMAT")]
    entries = words[words.index("BEGIN_DATA") + 1 : words.index("END_DATA")]
    bands = {i: float(m[1]) for i, f in enumerate(fields) if (m := _CGATS_WAVELENGTH.fullmatch(f))}
    if not bands or not entries or len(entries) % len(fields):
        raise MsccError(f"{path} has no whole rows of fields such as SPEC_400. Export the spectra.")
    table = np.array(entries).reshape(-1, len(fields))
    wavelengths = np.array(list(bands.values()))
    if {"SPECTRAL_START_NM", "SPECTRAL_END_NM"} <= set(words):
        # The fields' names are rounded to whole nanometres.
        ends = _numbers([words[words.index(f"SPECTRAL_{end}_NM") + 1] for end in ("START", "END")])
        exact = np.linspace(ends[0], ends[1], len(bands))
        wavelengths = exact if np.abs(exact - wavelengths).max() <= 0.5 else wavelengths
    label = next((fields.index(f) for f in ("SAMPLE_NAME", "SAMPLE_ID") if f in fields), None)
    names = [] if label is None else [cells.tidy(name) for name in table[:, label]]
    values = _numbers(table[:, list(bands)].ravel().tolist()).reshape(len(table), -1)
    return [_curves(path, values, wavelengths, names)]


def _numbers(texts: list[str]) -> Any:
    tidied = [cells.tidy(text) for text in texts]
    marks = cells.decimal_marks(tidied)
    return np.array([cells.to_float(text, marks) for text in tidied])


def _curves(
    path: Path, values: Any, wavelengths: Any, names: list[str], title: str = ""
) -> CurveSet:
    notes: list[str] = []
    nanometres = in_nanometres(path, np.array(wavelengths, float), "", notes)
    return CurveSet(np.atleast_2d(values), nanometres, list(map(str, names)), title, notes)

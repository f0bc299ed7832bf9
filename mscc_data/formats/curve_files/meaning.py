"""Which of a file's columns and blocks are curves, and in which unit. It holds for every format."""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import some_of

Units = Literal["energy", "photons", "qe"]

_PIVOT = 550.0  # A conversion leaves the value at this wavelength as it is.
_FILLER = re.compile(r"[\[(].*?[\])]|\b(spectrum|spectra|signal|data|values?|scan|frame)\b|[\W_]")
_ROLES = {
    "dark": r"dark(counts?|current|ref(erence)?)?|background|baseline",
    "aside": r"(white)?ref(erence)?(counts?)?|std(ev)?|sd|sigma|err(or)?|uncertainty|noise|fwhm"
    r"|bandwidth|pixel(no|number)?|index|calibration(factor)?",
    "raw": r"raw(counts?)?|sample|scope|counts?|target",
}
_LETTERS = {"d": "dark", "r": "aside", "s": "raw", "p": ""}  # Ocean Optics' W, D, R, S and P.
_OF_A_SENSOR = re.compile(r"quantum[ _]?eff|\be?qe\b|(per|/) ?photon|quantal sens|quanteneff")
_OF_A_LIGHT = re.compile(
    r"(\b|[u\u03bc])mol\b.*nm|[u\u03bc]e(instein)?s? ?(/|m).*nm|\bqntm\b|\bquanta\b|\bq[._]irrad"
    r"|\bphotons? ?(/|s-1|per|irrad|radiance|flux|units?)"
    r"|(in|units?:?) photons|^photons?$|[\[(]photons"
)
_SUMMED = re.compile(r"\bp?pfd\b|\bpar\b")
_FOR_THE_EYE = re.compile(r"\b(lu?x|lm|cd)\b.*nm|[\[(]lux[\])]")


def stated_units(text: str) -> Units:
    """What a column's name or a heading says of its unit."""
    for line in _plain(text).replace("_", " ").splitlines():
        if _OF_A_SENSOR.search(line):
            return "qe"
        if _OF_A_LIGHT.search(line) and not _SUMMED.search(line):
            return "photons"
    return "energy"


def is_aside(name: str) -> bool:
    """Whether a name is that of something beside the curves, such as a band's width."""
    return _roles([name]) in (["dark"], ["aside"])


def results_among(sets: list[CurveSet]) -> list[CurveSet]:
    """A file's sets, less its dark and raw ones, and those that restate others in another unit."""
    kept = [sets[row] for row in _result_rows([curves.title for curves in sets])]
    restated = [
        stated_units(c.heading) == "photons" or _FOR_THE_EYE.search(_plain(c.heading)) for c in kept
    ]
    plain = [c for c, is_restated in zip(kept, restated, strict=True) if not is_restated]
    shapes = {c.values.shape for c in plain}
    kept = [
        c
        for c, other in zip(kept, restated, strict=True)
        if not (other and c.values.shape in shapes)
    ]
    if left := [curves.title for curves in sets if not any(curves is other for other in kept)]:
        note = Note.info(
            "sets-left-out",
            f"left out {some_of(left)}: a dark, raw or reference set, or the same in another unit",
        )
        return [replace(curves, notes=[*curves.notes, note]) for curves in kept]
    return kept


def curves_among(path: Path, curves: CurveSet) -> CurveSet:
    """A set, less the columns that are wavelengths again, or only went into its result."""
    steps = np.diff(curves.values[:, np.argsort(curves.wavelengths, kind="stable")])
    # An axis seldom turns back, and most curves often do.
    steady = np.minimum((steps > 0).sum(axis=1), (steps < 0).sum(axis=1)) <= steps.shape[1] / 20
    rows = np.flatnonzero(steady).tolist()
    axes = [row for row in rows if _is_axis(curves.values[row], curves.wavelengths)]
    if len(axes) == len(curves.values):
        raise MsccError(
            f"{path}: its values look like wavelengths, not like a curve. If they are one, pick it "
            f'by name, as in "{path}#{curves.names[0]}".'
        )
    own = [row for row in axes if not _restates(curves.values[row], curves.wavelengths)]
    if own and len(curves.values) == 2 * len(own) + 1:
        raise MsccError(
            f"{path} has as many sets of wavelengths as curves, but not in pairs. Put each "
            "curve's wavelengths just before it."
        )
    if axes:
        names = some_of([curves.names[row] for row in axes])
        curves = curves.select([row for row in range(len(curves.values)) if row not in axes])
        curves.notes.append(
            Note.warning(
                "wavelength-column", f"assumed that {names} holds wavelengths, and is no curve"
            )
        )
    roles, rows = _roles(curves.names), _result_rows(curves.names)
    if len(rows) == len(curves.values):
        return curves
    kept, left = curves.select(rows), [n for row, n in enumerate(curves.names) if row not in rows]
    kept.notes.append(
        Note.warning(
            "intermediate-columns",
            f"assumed that {some_of(left)} only went into the result; FILE#NAME picks any",
        )
    )
    if [roles[row] for row in rows] == ["raw"] and roles.count("dark") == 1:
        kept.values = kept.values - curves.values[roles.index("dark")]
        kept.notes.append(Note.info("dark-subtracted", "took the dark values off the raw ones"))
    return kept


def in_energy(curves: CurveSet, given: Units | None, role: Units | None = None) -> CurveSet:
    """Curves for light that is measured in energy. `role` is the unit that their use would have."""
    heading = stated_units(curves.heading)
    own = [stated_units(name) for name in curves.names]
    # A heading speaks for all columns, unless some state a unit for themselves.
    units = own if set(own) != {"energy"} else [heading] * len(own)
    units = [given or (role if role and unit != "energy" else unit) for unit in units]
    powers = np.array([{"energy": 0, "photons": -1, "qe": 1}[unit] for unit in units])
    notes = [*curves.notes]
    for unit, what in (("photons", "photons"), ("qe", "quantum efficiency")):
        if unit in units:
            how = "" if given else ", as the file states; FILE@energy leaves them"
            notes.append(
                Note.info("converted-to-energy", f"converted the values from {what} to energy{how}")
            )
    if not powers.any():
        return curves
    factors = np.where(
        powers[:, None] > 0, curves.wavelengths / _PIVOT, _PIVOT / curves.wavelengths
    )
    return replace(
        curves, values=curves.values * np.where(powers[:, None], factors, 1), notes=notes
    )


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower()


def _roles(names: list[str]) -> list[str]:
    words = [_FILLER.sub("", _plain(name).replace("_", " ")) for name in names]
    if "p" in words and set(words) <= _LETTERS.keys():
        return [_LETTERS[word] for word in words]
    return [next((r for r, p in _ROLES.items() if re.fullmatch(p, word)), "") for word in words]


def _result_rows(names: list[str]) -> list[int]:
    roles = _roles(names)
    is_measurement = "dark" in roles or "aside" in roles or any("raw" in _plain(n) for n in names)
    for wanted in (("",) if is_measurement else ("", "raw"), ("raw",)):
        if rows := [row for row, role in enumerate(roles) if role in wanted]:
            return rows
    return list(range(len(names)))


def _restates(values: FloatArray, wavelengths: FloatArray) -> bool:
    """Whether values are the wavelengths again, in any unit."""
    values, nm = values[known := np.isfinite(values)], wavelengths[known]
    forms = np.array([nm, nm / 1e3, nm / 1e9, nm * 10, 1e7 / nm, 1239.842 / nm])
    return bool((np.abs(values - forms) <= 2e-3 * np.abs(forms)).all(axis=1).any())


def _is_axis(values: FloatArray, wavelengths: FloatArray) -> bool:
    """Whether values are about the same wavelengths in some unit."""
    known = np.isfinite(values)
    values, nm = values[known], wavelengths[known]
    if len(values) < 3:
        return False
    if _restates(values, nm):
        return True
    steps, ends = np.diff(values[np.argsort(nm, kind="stable")]), [values.min(), values.max()]
    is_ordered = max((steps > 0).mean(), (steps < 0).mean()) > 0.95
    is_near = np.abs(np.subtract(ends, [nm.min(), nm.max()])) < np.ptp(nm) / 4
    return bool(is_ordered and is_near.all())

"""Detect the units of curves. Convert photons to energy, and percentages to fractions.

Rendering measures light as energy. A photon's energy is inversely proportional to its wavelength,
so there are two conversions:

- An illuminant in *photons* is multiplied by 550 nm / wavelength.
- A sensitivity in *quantum efficiency* (QE), which is a response per photon, is multiplied by
  wavelength / 550 nm.

Only the shapes of the curves matter, so the conversions are scaled to keep the value at 550 nm.
"""

import re
import unicodedata
from dataclasses import replace
from typing import Literal

import numpy as np

from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.note import Note
from mscc_data.numerics.types import BoolArray

Units = Literal["energy", "photons", "qe"]
"""How a curve measures light: as energy, as a number of photons, or as quantum efficiency."""

PERCENT = 100.0
"""The value of a perfect reflector in a file of percentages."""
MAX_REFLECTANCE = 2.0
"""A fluorescent surface may exceed 1, but only counts and percentages go beyond this value."""

_REFERENCE_WAVELENGTH_NM = 550.0
_UNIT_NAMES_IN_NOTES: dict[Units, str] = {"photons": "photons", "qe": "quantum efficiency"}

# These patterns are matched against lower-case text. U+03BC is the Greek mu.
_QUANTUM_EFFICIENCY = re.compile(
    r"quantum[ _]?eff|\be?qe\b|(per|/) ?photon|quantal sens"
    r"|quanteneff"  # German: Quanteneffizienz.
)
_PHOTON_UNITS = re.compile(
    r"(\b|[u\u03bc])mol\b.*nm"  # Moles of photons per nm, as in "umol m-2 s-1 nm-1".
    r"|[u\u03bc]e(instein)?s? ?(/|m).*nm"  # Microeinsteins per nm, as in "uE/m2/s/nm".
    r"|\bqntm\b|\bquanta\b|\bq[._]irrad"
    r"|\bphotons? ?(/|s-1|per|irrad|radiance|flux|units?)"
    r"|(in|units?:?) photons|^photons?$|[\[(]photons"
)
# Photon flux density (PFD, PPFD) and photosynthetically active radiation (PAR) are totals over
# all wavelengths. A meter may list them above a spectrum that is in energy units.
_PHOTON_TOTAL = re.compile(r"\bp?pfd\b|\bpar\b")
# Lux, lumens or candelas per nm, or "(lux)".
_PHOTOMETRIC_UNITS = re.compile(r"\b(lu?x|lm|cd)\b.*nm|[\[(]lux[\])]")
# A percent sign that is a unit. It neither follows a number, as in "Battery 80 %", nor starts a
# comment.
_PERCENT_UNIT = re.compile(r"(?m)[^\d\s] *%|^ *%(?= *$|[rt]\b)|\bper ?cent|\bpct\b")


def detect_units(text: str) -> Units:
    """Return the units that a curve's name or a heading states, or "energy" if it states none."""
    for line in normalise_text(text).replace("_", " ").splitlines():
        if _QUANTUM_EFFICIENCY.search(line):
            return "qe"
        if _PHOTON_UNITS.search(line) and not _PHOTON_TOTAL.search(line):
            return "photons"
    return "energy"


def states_photometric_units(text: str) -> bool:
    """Return whether a heading states a unit that is weighted for the eye, such as lux per nm."""
    return _PHOTOMETRIC_UNITS.search(normalise_text(text)) is not None


def normalise_text(text: str) -> str:
    """Return a text in lower case, with signs such as superscripts in their ordinary forms."""
    return unicodedata.normalize("NFKC", text).lower()


def convert_to_energy(
    curves: CurveSet, given_units: Units | None, quantum_units: Units | None = None
) -> CurveSet:
    """Convert the curves that are in photons or in quantum efficiency to energy units.

    Parameters
    ----------
    curves
        A set with a name for each curve.
    given_units
        The units of all curves according to the user, which override what the file states. If
        None, the units are detected from the curves' names and from the set's heading.
    quantum_units
        What it means if the file states either photons or quantum efficiency: "photons" if the
        curves are known to be illuminants, and "qe" if they are known to be sensitivities. If None,
        the file's words are taken as they are.

    Returns
    -------
    CurveSet
        A new set with a note for each kind of conversion, or `curves` if nothing is converted.
    """
    if given_units:
        curve_units = [given_units for _ in curves.names]
    else:
        curve_units = _detect_units_of_each_curve(curves)
        if quantum_units:
            curve_units = [units if units == "energy" else quantum_units for units in curve_units]
    if all(units == "energy" for units in curve_units):
        return curves

    notes = list(curves.notes)
    reason = "" if given_units else ", as the file states; FILE@energy leaves them"
    for units, unit_name in _UNIT_NAMES_IN_NOTES.items():
        if units in curve_units:
            text = f"converted the values from {unit_name} to energy{reason}"
            notes.append(Note.info("converted-to-energy", text))

    factors_by_units = {
        "energy": np.ones(len(curves.wavelengths)),
        "photons": _REFERENCE_WAVELENGTH_NM / curves.wavelengths,
        "qe": curves.wavelengths / _REFERENCE_WAVELENGTH_NM,
    }
    values = curves.values * np.array([factors_by_units[units] for units in curve_units])
    return replace(curves, values=values, notes=notes)


def convert_to_fractions(curves: CurveSet) -> CurveSet:
    """Divide reflectances by 100 if their file shows that they are percentages.

    Parameters
    ----------
    curves
        Reflectances, with a name for each curve.

    Returns
    -------
    CurveSet
        A new set with a note, or `curves` if nothing in the file speaks of percentages.
    """
    if curves.full_scale is None:
        is_percent = _detect_percentages(curves)
    else:
        is_percent = np.full(len(curves.names), curves.full_scale == PERCENT)
    if not is_percent.any():
        return curves

    # A header may keep its "%" after the values were divided, or formatted as percentages.
    if curves.full_scale is None and not (curves.values[is_percent] > MAX_REFLECTANCE).any():
        note = Note.warning(
            "small-percentages",
            "assumed that the values are on a scale of 0 to 1, though the file states percent: "
            f"none is above {MAX_REFLECTANCE:g}",
        )
        return replace(curves, notes=[*curves.notes, note])
    note = Note.info("percentages", "divided the percentages by 100")
    values = curves.values / np.where(is_percent, PERCENT, 1)[:, None]
    return replace(curves, values=values, notes=[*curves.notes, note], full_scale=1.0)


def _detect_percentages(curves: CurveSet) -> BoolArray:
    """Return which curves are in percent: by their names if any states it, else by the heading."""
    in_names = np.array([_states_percent(name) for name in curves.names])
    return in_names if in_names.any() else np.full(len(in_names), _states_percent(curves.heading))


def _states_percent(text: str) -> bool:
    """Return whether a curve's name or a heading gives percent as a unit."""
    return _PERCENT_UNIT.search(normalise_text(text).replace("_", " ")) is not None


def _detect_units_of_each_curve(curves: CurveSet) -> list[Units]:
    """Take the units from the curves' names if any name states photons or QE, else the heading."""
    units_in_names = [detect_units(name) for name in curves.names]
    if any(units != "energy" for units in units_in_names):
        return units_in_names
    units_in_heading = detect_units(curves.heading)
    return [units_in_heading for _ in curves.names]

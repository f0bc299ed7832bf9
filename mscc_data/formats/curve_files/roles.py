"""Tell the results in a file from the other columns and sets that instruments save with them.

A spectrometer's export may hold a dark spectrum, a white reference and raw counts beside the
finished spectrum. The *role* of each column or set is guessed from its name, or else from the
`relations` between the numbers. A file may also repeat its wavelengths in another column, repeat a
spectrum in another unit, or add the total of its curves. The functions here leave all of these out,
for every file format, and add a note that says so.
"""

import re
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files import relations
from mscc_data.formats.curve_files.alignment import make_unpaired_error
from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.formats.curve_files.meaning import (
    MAX_REFLECTANCE,
    PERCENT,
    detect_units,
    normalise_text,
    states_photometric_units,
)
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_names


class _Role(Enum):
    """What a column or a set is, according to its name."""

    RESULT = auto()
    """A finished curve. This is the role of every name that is not recognised."""
    RATIO = auto()
    """The target over the reference, before the reference panel's own reflectance is applied."""
    RAW = auto()
    """The counts of a measurement, before the dark spectrum is subtracted."""
    DARK = auto()
    """The counts without light."""
    REFERENCE = auto()
    """The counts of a white reference."""
    AUXILIARY = auto()
    """Other data for each wavelength, such as an uncertainty, a bandwidth or a logarithm."""


_SUPPORTING_ROLES = (_Role.DARK, _Role.REFERENCE, _Role.AUXILIARY)


# What is removed from a name before its role is looked up: text in brackets, general words, spaces
# and punctuation. For example, "Dark spectrum [counts]" becomes "dark".
_FILLER = re.compile(r"[\[(].*?[\])]|\b(spectrum|spectra|signal|data|values?|scan|frame)\b|[\W_]")
_NAMES_BY_ROLE = {
    _Role.DARK: r"dark(counts?|current|ref(erence)?)?|background|baseline",
    _Role.REFERENCE: r"(white)?ref(erence)?(counts?|panel)?",
    _Role.AUXILIARY: (
        r"std(ev)?|sd|sigma|err(or)?|uncertainty|noise|fwhm|bandwidth|pixel(no|number)?|chan|index"
        r"|calibration(factor)?|log(10)?reflect(ance)?"
    ),
    _Role.RAW: r"raw(counts?)?|sample|scope|counts?|target|tgt",
    _Role.RATIO: r"(tgt|target)ref(erence)?",
}
# Field spectrometers name a quantity and what was measured, as in "Norm. DN (Ref.)" or "Target
# radiance". The quantity is removed from such a name, and the brackets from what was measured.
_QUANTITY = re.compile(r"\b(raw|counts?|dn|norm\w*|(ir)?rad(iance)?|irr|intensity|energy)\b")
_SUBJECT_IN_BRACKETS = re.compile(r"[\[(]\s*(ref|reference|target|tgt|sample|dark)\W*[\])]")
_RAW_IN_NAME = re.compile(r"(?<![a-z])raw")
# Ocean Optics names its columns W (wavelength), D (dark), R (reference), S (sample), P (processed).
_OCEAN_OPTICS_ROLES = {"d": _Role.DARK, "r": _Role.REFERENCE, "s": _Role.RAW, "p": _Role.RESULT}
# A name that allows a curve to be the ratio of the others: such a word, or only a column's number.
_NAME_OF_RATIO = re.compile(r"refl|transm|ratio|albedo|%|^\d$")
# A line of a heading that says that the target was measured against the reference.
_MEASUREMENT_OF_RATIO = re.compile(r"(measurement|mode)\W+(reflect|transmi)")

# Planck's constant times the speed of light. Dividing it by a wavelength gives the photon's energy.
_PLANCK_TIMES_LIGHT_SPEED_EV_NM = 1239.842
# A column repeats the wavelengths if no value is further from them than this relative error.
_REPEAT_TOLERANCE = 2e-3
_MIN_VALUES_TO_JUDGE = 3


def is_auxiliary(name: str) -> bool:
    """Return whether a name means a dark spectrum, or data about the bands such as their width."""
    (role,) = _guess_roles([name])
    return role in _SUPPORTING_ROLES


def keep_result_sets(sets: list[CurveSet]) -> list[CurveSet]:
    """Leave out a file's dark, raw and reference sets, and sets that repeat others in other units.

    Returns
    -------
    list of CurveSet
        The remaining sets. If any set is left out, each remaining set has a note that names it.
    """
    results = [sets[index] for index in _find_results([curves.title for curves in sets])]
    # A set in photons or lux is taken for a repeat if a set in other units has the same shape.
    original_shapes = {curves.values.shape for curves in results if not _has_derived_units(curves)}
    kept = []
    for curves in results:
        is_repeat = _has_derived_units(curves) and curves.values.shape in original_shapes
        if not is_repeat:
            kept.append(curves)

    kept_ids = {id(curves) for curves in kept}
    dropped_titles = [curves.title for curves in sets if id(curves) not in kept_ids]
    if not dropped_titles:
        return kept
    note = Note.info(
        "sets-left-out",
        f"left out {format_names(dropped_titles)}: a dark, raw or reference set, "
        "or the same in another unit",
    )
    return [replace(curves, notes=[*curves.notes, note]) for curves in kept]


def _has_derived_units(curves: CurveSet) -> bool:
    """Return whether a set's heading states photons or a photometric unit, such as lux."""
    return detect_units(curves.heading) == "photons" or states_photometric_units(curves.heading)


def keep_result_curves(path: Path, curves: CurveSet, are_reflectances: bool) -> CurveSet:
    """Leave out a set's columns that are wavelengths, or that only went into the result.

    Parameters
    ----------
    path
        The file that the curves come from. It is used only in error messages.
    curves
        A set with a name for each curve.
    are_reflectances
        Whether the user has given the file as one of reflectances.

    Returns
    -------
    CurveSet
        The remaining curves, with notes on what was left out. If all that remains is one raw
        curve, and the set has exactly one dark curve, the dark curve is subtracted. The raw curve
        is also divided by the set's reference, if the user or the file speaks of reflectance.

    Raises
    ------
    MsccError
        If every column looks like wavelengths, or if the curves seem to have columns of
        wavelengths of their own that could not be paired with them.
    """
    curves = _drop_wavelength_columns(path, curves)
    return _drop_statistics(_drop_intermediate_columns(curves, are_reflectances))


def _drop_wavelength_columns(path: Path, curves: CurveSet) -> CurveSet:
    """Leave out the supposed curves that are really wavelengths."""
    axis_rows = [
        row
        for row in _find_nearly_monotonic_curves(curves)
        if _resembles_wavelengths(curves.values[row], curves.wavelengths)
    ]
    if not axis_rows:
        return curves
    if len(axis_rows) == len(curves.values):
        raise MsccError(
            f"{path}: the values look like wavelengths, not like a curve. If they are a curve, "
            f'pick that curve by name, as in "{path}#{curves.names[0]}".'
        )
    # If each of N curves has its own wavelengths, then the set has N curves and N - 1 other axes.
    other_axis_count = sum(
        not _repeats_wavelengths(curves.values[row], curves.wavelengths) for row in axis_rows
    )
    if other_axis_count > 0 and len(curves.values) == 2 * other_axis_count + 1:
        raise make_unpaired_error(path)
    axis_names = format_names([curves.names[row] for row in axis_rows])
    kept = curves.select([row for row in range(len(curves.values)) if row not in axis_rows])
    kept.notes.append(
        Note.warning(
            "wavelength-column", f"assumed that {axis_names} holds wavelengths, and is no curve"
        )
    )
    return kept


def _find_nearly_monotonic_curves(curves: CurveSet) -> list[int]:
    """Return the rows of the curves in which at most 1 step in 20 goes against the others."""
    # Wavelengths seldom turn back, whereas most curves do so often. This test is quick, and spares
    # most curves of a large set the slower tests.
    steps = np.diff(curves.values[:, np.argsort(curves.wavelengths, kind="stable")])
    contrary_step_counts = np.minimum((steps > 0).sum(axis=1), (steps < 0).sum(axis=1))
    return np.flatnonzero(contrary_step_counts <= steps.shape[1] / 20).tolist()


def _resembles_wavelengths(values: FloatArray, wavelengths: FloatArray) -> bool:
    """Return whether values repeat the wavelengths, or run in order over about the same range."""
    has_value = np.isfinite(values)
    values = values[has_value]
    wavelengths = wavelengths[has_value]
    if len(values) < _MIN_VALUES_TO_JUDGE:
        return False
    if _repeats_wavelengths(values, wavelengths):
        return True
    steps = np.diff(values[np.argsort(wavelengths, kind="stable")])
    is_ordered = max((steps > 0).mean(), (steps < 0).mean()) > 0.95
    margin = np.ptp(wavelengths) / 4
    has_similar_start = abs(values.min() - wavelengths.min()) < margin
    has_similar_end = abs(values.max() - wavelengths.max()) < margin
    return bool(is_ordered and has_similar_start and has_similar_end)


def _repeats_wavelengths(values: FloatArray, wavelengths: FloatArray) -> bool:
    """Return whether the finite values equal the wavelengths, in nm or in another usual unit."""
    has_value = np.isfinite(values)
    nanometres = wavelengths[has_value]
    equivalents = np.array(
        [
            nanometres,
            nanometres / 1e3,  # Micrometres.
            nanometres / 1e9,  # Metres.
            nanometres * 10,  # Angstroms.
            1e7 / nanometres,  # Wavenumbers, per centimetre.
            _PLANCK_TIMES_LIGHT_SPEED_EV_NM / nanometres,  # Photon energies, in electronvolts.
        ]
    )
    is_close = np.abs(values[has_value] - equivalents) <= _REPEAT_TOLERANCE * np.abs(equivalents)
    return bool(is_close.all(axis=1).any())


def _drop_statistics(curves: CurveSet) -> CurveSet:
    """Leave out the curves that are only the total or the mean of the others."""
    rows = relations.find_statistics(curves.values, curves.names)
    if not rows:
        return curves
    return _leave_out(curves, rows, "statistic-curves", "only sums up the other curves")


def _leave_out(curves: CurveSet, rows: list[int], code: str, reason: str) -> CurveSet:
    """Return a set without the given rows, with a warning that names them and gives the reason."""
    names = format_names([curves.names[row] for row in rows])
    kept = curves.select([row for row in range(len(curves.values)) if row not in rows])
    kept.notes.append(Note.warning(code, f"assumed that {names} {reason}; FILE#NAME picks any"))
    return kept


def _drop_intermediate_columns(curves: CurveSet, are_reflectances: bool) -> CurveSet:
    """Leave out the columns that only went into the result. Finish lone raw counts."""
    result_rows = _find_result_rows(curves)
    dropped_rows = [row for row in range(len(curves.values)) if row not in result_rows]
    if not dropped_rows:
        return curves
    kept = _leave_out(curves, dropped_rows, "intermediate-columns", "only went into the result")
    if len(result_rows) > 1:
        return kept

    (result_row,) = result_rows
    roles = _guess_roles(curves.names)
    if roles[result_row] is not _Role.RAW:
        if ratio := relations.find_ratio(curves.values, result_row):
            kept.full_scale = ratio.scale
        return kept

    if roles.count(_Role.DARK) == 1:
        dark = curves.values[roles.index(_Role.DARK)]
        kept.notes.append(Note.info("dark-subtracted", "took the dark values off the raw ones"))
    else:
        dark = 0.0
    if not _calls_for_ratio(curves, roles, are_reflectances):
        return replace(kept, values=kept.values - dark)
    reference_row = roles.index(_Role.REFERENCE)
    note = Note.warning(
        "divided-by-reference",
        f"assumed that the result is {kept.names[0]} divided by {curves.names[reference_row]}",
    )
    values = relations.divide_by_reference(kept.values, curves.values[reference_row], dark)
    # The heading's unit is that of the counts, and a ratio has none.
    return replace(kept, values=values, notes=[*kept.notes, note], heading="", full_scale=1.0)


def _calls_for_ratio(curves: CurveSet, roles: list[_Role], are_reflectances: bool) -> bool:
    """Return whether a set's raw curve has to be divided by its reference."""
    if roles.count(_Role.REFERENCE) != 1:
        return False
    # A "Reference" may also be the reflectance of a standard, with which a "Sample" is compared.
    row = roles.index(_Role.REFERENCE)
    is_signal = (
        _Role.DARK in roles
        or _QUANTITY.search(normalise_text(curves.names[row]))
        or (curves.values[row] > MAX_REFLECTANCE * PERCENT).any()
    )
    states_ratio = _MEASUREMENT_OF_RATIO.search(normalise_text(curves.heading))
    return bool(is_signal and (are_reflectances or states_ratio))


def _find_result_rows(curves: CurveSet) -> list[int]:
    """Return the rows of a set's results: by the curves' names, or else by their numbers."""
    rows = _find_results(curves.names)
    if len(rows) < len(curves.values):
        repeats = relations.find_repeats_in_percent(curves.values[rows])
        return [row for position, row in enumerate(rows) if position not in repeats]
    # Any two of a reference, a target and their ratio give the third. Instruments save the ratio
    # last.
    may_be_ratio = _NAME_OF_RATIO.search(normalise_text(curves.names[-1]))
    if may_be_ratio and (ratio := relations.find_ratio(curves.values, rows[-1])):
        return [row for row in rows if row not in ratio.input_rows]
    return rows


def _find_results(names: list[str]) -> list[int]:
    """Return the indices of the results among names; failing that, of the raw data; else all."""
    roles = _guess_roles(names)
    # A name such as "Sample" means raw data only beside other signs of a measurement in steps.
    has_supporting_data = any(role in _SUPPORTING_ROLES for role in roles)
    if has_supporting_data or any(_RAW_IN_NAME.search(normalise_text(name)) for name in names):
        for wanted_role in (_Role.RESULT, _Role.RATIO, _Role.RAW):
            if wanted_role in roles:
                return [index for index, role in enumerate(roles) if role is wanted_role]
    return list(range(len(names)))


def _guess_roles(names: list[str]) -> list[_Role]:
    """Guess the role of each of a set's columns, or of each of a file's sets, from its name."""
    names = [normalise_text(name).replace("_", " ") for name in names]
    keywords = [_FILLER.sub("", name) for name in names]
    # Single letters are roles only if all names fit Ocean Optics' scheme. Otherwise R may be red.
    letters = set(keywords)
    if letters <= _OCEAN_OPTICS_ROLES.keys() and ("p" in letters or {"d", "s"} <= letters):
        return [_OCEAN_OPTICS_ROLES[keyword] for keyword in keywords]

    roles = [_look_up_role(keyword) for keyword in keywords]
    subjects = [_look_up_role(_remove_quantity(name)) for name in names]
    # "Target radiance" is a result, unless the set also has the same quantity of a reference.
    has_quantity_of_reference = any(
        subject is _Role.REFERENCE and role is not subject
        for role, subject in zip(roles, subjects, strict=True)
    )
    if not has_quantity_of_reference:
        return roles
    return [
        role if subject is _Role.RESULT else subject
        for role, subject in zip(roles, subjects, strict=True)
    ]


def _remove_quantity(name: str) -> str:
    """Reduce a lower-case name to what was measured: "rad. (target)" becomes "target"."""
    without_brackets = _SUBJECT_IN_BRACKETS.sub(r" \1 ", name)
    return _FILLER.sub("", _QUANTITY.sub("", without_brackets))


def _look_up_role(keyword: str) -> _Role:
    """Return the role of a lower-case name from which the filler has been removed."""
    for role, pattern in _NAMES_BY_ROLE.items():
        if re.fullmatch(pattern, keyword):
            return role
    return _Role.RESULT

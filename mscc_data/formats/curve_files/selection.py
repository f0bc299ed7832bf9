"""Select the curves that the user wants from all the curve sets in a file.

The user may give a *pick*, which is the NAME in `FILE#NAME`. A pick is the title of a set, such as
a camera or a sheet, or a list of the names of curves, such as `R,G1,B`. Without a pick, the file's
results are selected, and data such as dark spectra is left out.
"""

import re
from dataclasses import replace
from pathlib import Path

from mscc_data.formats.curve_files.alignment import merge_curve_sets
from mscc_data.formats.curve_files.curve_set import CurveSet, NoCurves, name_sheet
from mscc_data.formats.curve_files.meaning import convert_to_fractions, detect_units
from mscc_data.formats.curve_files.roles import keep_result_curves, keep_result_sets
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError, unknown_name_error
from mscc_data.runtime.text import format_names

_NOT_LETTER_OR_DIGIT = re.compile(r"[\W_]")


def select_curves(
    path: Path, sets: list[CurveSet], pick: str | None, are_reflectances: bool = False
) -> list[CurveSet]:
    """Select the picked sets or curves of a file, or the file's results if there is no pick.

    Parameters
    ----------
    path
        The file that the sets come from. It is used only in error messages.
    sets
        All sets of the file. Curves without names are given default names, in place.
    pick
        The title of a set, the name of a curve, or several names of curves with commas between
        them. Case, spaces and punctuation need not match.
    are_reflectances
        Whether the user has given the file as one of reflectances. They are then brought to a scale
        of 0 to 1, as far as the file shows how.

    Returns
    -------
    list of CurveSet
        One or more sets, with a name for each curve. Sets that each hold a single curve in the same
        units, such as the channels of a camera, are merged into one set.

    Raises
    ------
    MsccError
        If the pick matches nothing, if a sheet that it does not rule out cannot be read, or if a
        set does not have one value for each wavelength.
    """
    sets = _drop_unread_sheets(path, sets, pick)
    for curves in sets:
        _name_unnamed_curves(curves)
        _check_shape(path, curves)
    if not pick:
        chosen_sets = keep_result_sets(sets)
    else:
        chosen_sets = _find_sets_by_title(sets, pick)
        if not chosen_sets:
            picked = _pick_curves_by_name(path, sets, pick)
            return [convert_to_fractions(picked) if are_reflectances else picked]
    chosen_sets = [
        keep_result_curves(name_sheet(path, curves.sheet), curves, are_reflectances)
        for curves in chosen_sets
    ]
    if are_reflectances:
        chosen_sets = [convert_to_fractions(curves) for curves in chosen_sets]
    return _merge_single_curves(path, chosen_sets)


def _drop_unread_sheets(path: Path, sets: list[CurveSet], pick: str | None) -> list[CurveSet]:
    """Leave out the sheets that give no curves. Raise the error of one that may be wanted."""
    problems = {curves.sheet: curves.problem for curves in sets if curves.problem}
    if not problems:
        return sets
    readable = [curves for curves in sets if not curves.problem]
    if picked := _find_sets_by_title(sets, pick) if pick else []:
        if picked[0].problem:
            raise picked[0].problem
        return readable

    faults = [problem for problem in problems.values() if not isinstance(problem, NoCurves)]
    if faults and not readable:
        raise faults[0]
    if faults and not pick:
        # Nothing tells whether the user wants the faulty sheet or the others.
        other = name_sheet(path, readable[0].title)
        raise MsccError(f'{faults[0]} To read only other curves, pick them, as in "{other}".')
    names = format_names(list(problems))
    if len(problems) == 1 and not readable:
        raise problems[names]
    if not readable:
        raise MsccError(
            f"{path}: none of {names} has a row or column of wavelengths with values beside it. "
            "Put the wavelengths, in nm, in the first column."
        )
    text = f"left out {names}, where no curves could be read"
    note = Note("sheets-left-out", "warning" if faults else "info", text)
    return [replace(curves, notes=[*curves.notes, note]) for curves in readable]


def _name_unnamed_curves(curves: CurveSet) -> None:
    """If a set has no names, call its only curve "value", or number its curves from 1."""
    if curves.names:
        return
    count = len(curves.values)
    curves.names = ["value"] if count == 1 else [str(number) for number in range(1, count + 1)]


def _check_shape(path: Path, curves: CurveSet) -> None:
    """Raise an MsccError if a set is empty, or its values do not fit its names and wavelengths."""
    expected_shape = (len(curves.names), len(curves.wavelengths))
    if curves.values.shape != expected_shape or len(curves.values) == 0:
        raise MsccError(f"{path} does not have one value for each wavelength. Export it again.")


def _simplify_name(name: str) -> str:
    """Reduce a name to its letters and digits, without case, for a tolerant comparison."""
    return _NOT_LETTER_OR_DIGIT.sub("", name.casefold())


def _find_sets_by_title(sets: list[CurveSet], title: str) -> list[CurveSet]:
    """Return the sets with exactly this title or sheet, or else those that match if simplified."""
    if exact_matches := [curves for curves in sets if title in (curves.title, curves.sheet)]:
        return exact_matches
    wanted = _simplify_name(title)
    return [
        curves
        for curves in sets
        if wanted in (_simplify_name(curves.title), _simplify_name(curves.sheet or curves.title))
    ]


def _pick_curves_by_name(path: Path, sets: list[CurveSet], pick: str) -> CurveSet:
    """Return the curves that `pick` names. The file must have one set, once sets are merged."""
    curves, *other_sets = _merge_single_curves(path, sets)
    if other_sets:
        raise _make_pick_error(path, pick, [each_set.title for each_set in sets])
    names = [_simplify_name(name) for name in curves.names]
    # A curve's name may contain a comma, so the pick is first tried as a single name.
    if _simplify_name(pick) in names:
        wanted_names = [_simplify_name(pick)]
    else:
        wanted_names = [_simplify_name(name) for name in pick.split(",")]
    if any(names.count(name) != 1 for name in wanted_names):
        raise _make_pick_error(path, pick, curves.names)
    return curves.select([names.index(name) for name in wanted_names])


def _make_pick_error(path: Path, pick: str, choices: list[str]) -> MsccError:
    """Build the error for a pick that is not among the file's `choices`."""
    problem = unknown_name_error(
        "unique curve or set of curves called",
        pick,
        choices,
        f"the file has {format_names(choices)}",
    )
    return MsccError(f"{path}: {problem}")


def _merge_single_curves(path: Path, sets: list[CurveSet]) -> list[CurveSet]:
    """Merge several sets into one if each has a single curve and all have the same units."""
    if len(sets) == 1 or any(len(curves.values) > 1 for curves in sets):
        return sets
    # The unit may be stated in a set's heading or in its curve's name.
    unit_texts = [f"{curves.heading}\n{curves.names[0]}" for curves in sets]
    if len({detect_units(text) for text in unit_texts}) > 1:
        return sets
    # Each curve is named by the title of its set, so the heading has to keep the stated unit.
    renamed = [replace(curves, names=[curves.title or curves.names[0]]) for curves in sets]
    return [replace(merge_curve_sets(path, renamed), heading=unit_texts[0])]

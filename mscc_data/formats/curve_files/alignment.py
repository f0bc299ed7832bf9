"""Put the wavelengths of curves in order, and bring curves onto common wavelengths."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files.curve_set import CurveSet, name_sheet
from mscc_data.formats.curve_files.gaps import FADED_SHARE_OF_PEAK, fill_dark_gaps
from mscc_data.note import Note
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_names
from mscc_data.spectra import GRID, LARGEST_GAP, near_grid

# The values at a repeated wavelength conflict if they differ by more than this share of the peak.
_CONFLICT_SHARE_OF_PEAK = 0.1
# Conflicts at more than this share of the wavelengths mean several curves in one column.
_MAX_SHARE_OF_CONFLICTS = 0.2
# A long measurement may repeat a wavelength where two detectors overlap, and the values are then
# averaged. In a table of fewer wavelengths than this, a conflict is more likely a typing error.
_MIN_WAVELENGTHS_TO_ALLOW_CONFLICT = 10

# A detector has at least this many wavelengths, which tells it from points added to a plot later.
_MIN_WAVELENGTHS_OF_DETECTOR = 10

# A traced curve that ends below this share of its peak is on its way down to 0.
_FALLING_SHARE_OF_PEAK = 0.5
# If more than this share of the wavelengths lack some curve's value, each curve has its own ones.
_MAX_SHARE_OF_INCOMPLETE = 0.25

# Merging gives every curve the wavelengths of all curves. This limit keeps the result to 400 MB.
_MAX_MERGED_VALUES = 5 * 10**7


def clean_wavelengths(path: Path, curves: CurveSet) -> CurveSet:
    """Sort a set by wavelength, drop the wavelengths with missing values, and average repeats.

    Parameters
    ----------
    path
        The file that the curves come from. It is used only in error messages.
    curves
        The set as it was read.

    Returns
    -------
    CurveSet
        A new set with strictly rising wavelengths and finite values. Its notes say what was
        dropped or averaged.

    Raises
    ------
    MsccError
        If fewer than two wavelengths remain, or if the values at repeated wavelengths differ so
        much that they should not be averaged.
    """
    path = name_sheet(path, curves.sheet)
    if _have_own_wavelengths(curves):
        single_curves = [
            replace(curves.select([row]), sheet="") for row in range(len(curves.values))
        ]
        merged = merge_curve_sets(path, [_drop_blanks(single) for single in single_curves])
        return replace(
            curves, values=merged.values, wavelengths=merged.wavelengths, notes=merged.notes
        )
    curves = _average_overlapping_detectors(path, curves)
    order = np.argsort(curves.wavelengths, kind="stable")
    curves = replace(curves, values=curves.values[:, order], wavelengths=curves.wavelengths[order])
    curves = _drop_incomplete_wavelengths(path, curves)
    return _average_repeated_wavelengths(path, curves)


def _have_own_wavelengths(curves: CurveSet) -> bool:
    """Return whether curves share a column of wavelengths, but each fills only some of its rows."""
    has_value = np.isfinite(curves.values)
    used_count = has_value.any(axis=0).sum()
    incomplete_count = used_count - has_value.all(axis=0).sum()
    return bool(incomplete_count > max(1, _MAX_SHARE_OF_INCOMPLETE * used_count))


def _drop_blanks(curve: CurveSet) -> CurveSet:
    """Keep only the wavelengths at which a set's only curve has a value."""
    has_value = np.isfinite(curve.values[0])
    values = curve.values[:, has_value]
    return replace(curve, values=values, wavelengths=curve.wavelengths[has_value])


def _average_overlapping_detectors(path: Path, curves: CurveSet) -> CurveSet:
    """Where one detector starts before the previous one has ended, take the mean of the two."""
    # Merely sorted, the values would alternate between the detectors, like the teeth of a saw.
    wavelengths = curves.wavelengths
    restarts = np.flatnonzero(np.diff(wavelengths) < 0) + 1
    detectors = np.split(np.arange(len(wavelengths)), restarts)
    if len(detectors) == 1 or min(map(len, detectors)) < _MIN_WAVELENGTHS_OF_DETECTOR:
        return curves

    values = curves.values.astype(float)
    overlaps = []
    for earlier, later in itertools.pairwise(detectors):
        end_of_earlier = earlier[wavelengths[earlier] >= wavelengths[later[0]]]
        start_of_later = later[wavelengths[later] <= wavelengths[earlier[-1]]]
        for own, other in ((end_of_earlier, later), (start_of_later, earlier)):
            for row, curve in enumerate(curves.values):
                other_values = np.interp(wavelengths[own], wavelengths[other], curve[other])
                values[row, own] = (curve[own] + other_values) / 2
        if len(end_of_earlier) > len(earlier) / 2 or len(start_of_later) > len(later) / 2:
            # The parts cover much the same range, so they are not detectors.
            _refuse_different_curves(path, curves, values, start_of_later)
            return curves
        overlaps.append(f"{wavelengths[later[0]]:g} to {wavelengths[earlier[-1]]:g}")
    note = Note.warning(
        "overlapping-detectors",
        f"assumed the mean of two detectors where they overlap: {format_names(overlaps)} nm",
    )
    return replace(curves, values=values, notes=[*curves.notes, note])


def _refuse_different_curves(
    path: Path, curves: CurveSet, means: FloatArray, positions: Array
) -> None:
    """Raise an MsccError if the second pass over a range, at `positions`, is another curve."""
    differences = 2 * np.abs(curves.values - means)[:, positions]
    peaks = np.abs(curves.values).max(axis=1, keepdims=True)
    has_conflict = (differences > _CONFLICT_SHARE_OF_PEAK * peaks).any(axis=0)
    if has_conflict.mean() > _MAX_SHARE_OF_CONFLICTS:
        raise MsccError(
            f"{path} starts again at {curves.wavelengths[positions[0]]:g} nm, with different "
            "values. Put a title above each curve, or give each curve its own column."
        )


def _drop_incomplete_wavelengths(path: Path, curves: CurveSet) -> CurveSet:
    """Keep only the wavelengths at which every curve has a finite value."""
    has_value = np.isfinite(curves.values)
    is_complete = has_value.all(axis=0)
    wavelengths = curves.wavelengths[is_complete]
    if len(set(wavelengths)) < 2:
        raise MsccError(
            f"{path} has fewer than two wavelengths at which every curve has a value. Fill in the "
            "missing values."
        )

    # A table of many cameras is blank beyond each camera's range. A wavelength without any value
    # is therefore reported only if it lies from 400 to 700 nm, the range that is rendered.
    is_worth_reporting = has_value.any(axis=0) | near_grid(curves.wavelengths)
    gaps = curves.wavelengths[~is_complete & is_worth_reporting]
    notes = list(curves.notes)
    if gaps.size:
        text = f"left out {_format_wavelengths(gaps)} nm, where a value is missing"
        notes.append(Note.info("missing-values", text))
    values = curves.values[:, is_complete]
    return replace(curves, values=values, wavelengths=wavelengths, notes=notes)


def _average_repeated_wavelengths(path: Path, curves: CurveSet) -> CurveSet:
    """Replace the values at each repeated wavelength by their mean. The set must be sorted."""
    values = curves.values
    # Equal wavelengths are neighbours, so `reduceat` can reduce each run of them from its start.
    wavelengths, run_starts, run_lengths = np.unique(
        curves.wavelengths, return_index=True, return_counts=True
    )
    spread = np.maximum.reduceat(values, run_starts, axis=1)
    spread = spread - np.minimum.reduceat(values, run_starts, axis=1)
    has_different_values = spread.any(axis=0)
    if not has_different_values.any():
        return replace(curves, values=values[:, run_starts], wavelengths=wavelengths)

    peaks = np.abs(values).max(axis=1, keepdims=True)
    has_conflict = (spread > _CONFLICT_SHARE_OF_PEAK * peaks).any(axis=0)
    has_few_wavelengths = len(wavelengths) < _MIN_WAVELENGTHS_TO_ALLOW_CONFLICT
    has_many_conflicts = has_conflict.mean() > _MAX_SHARE_OF_CONFLICTS
    if has_conflict.any() and (has_few_wavelengths or has_many_conflicts):
        raise MsccError(
            f"{path} gives {wavelengths[has_conflict][0]:g} nm twice, with different values. "
            "Keep one line for each wavelength, and one column for each curve."
        )
    repeated = _format_wavelengths(wavelengths[has_different_values])
    note = Note.warning(
        "repeated-wavelengths",
        f"assumed the mean of the values where a wavelength is repeated: {repeated} nm",
    )
    means = np.add.reduceat(values, run_starts, axis=1) / run_lengths
    return replace(curves, values=means, wavelengths=wavelengths, notes=[*curves.notes, note])


def lies_on(points: CurveSet, curves: CurveSet) -> bool:
    """Return whether each of a set's points is close to the matching curve of another set."""
    if len(points.values) != len(curves.values):
        return False
    order = np.argsort(curves.wavelengths)
    for own_values, curve in zip(points.values, curves.values[:, order], strict=True):
        expected = np.interp(points.wavelengths, curves.wavelengths[order], curve)
        if not (np.abs(own_values - expected) <= _CONFLICT_SHARE_OF_PEAK * curve.max()).all():
            return False
    return True


def make_unpaired_error(path: Path) -> MsccError:
    """Build the error for curves whose own wavelengths do not stand before them."""
    return MsccError(
        f"{path} has as many sets of wavelengths as curves, but they are not arranged in pairs. "
        "Put each curve's wavelengths directly before that curve's values."
    )


def _format_wavelengths(wavelengths: FloatArray) -> str:
    """List the first few wavelengths, for use in a note."""
    return format_names([f"{wavelength:g}" for wavelength in wavelengths])


def merge_curve_sets(path: Path, sets: list[CurveSet]) -> CurveSet:
    """Merge sets into one set, interpolating each curve linearly to the wavelengths of all sets.

    Parameters
    ----------
    path
        The file that the curves come from. It is used only in error messages.
    sets
        One or more sets, each with wavelengths of its own.

    Returns
    -------
    CurveSet
        All curves, over the range that every curve covers. A curve that has died away at an end
        counts as 0 beyond that end, so such an end does not limit the range. If that range is too
        short to render, an end below half of the peak counts likewise, with a warning. The result
        has no title, has the first set's heading, and has names only if every curve has a name.

    Raises
    ------
    MsccError
        If the curves have no range in common, or the result would be too large.
    """
    sets = [clean_wavelengths(path, curves) for curves in sets]
    all_wavelengths = np.unique(np.concatenate([curves.wavelengths for curves in sets]))
    curve_count = sum(len(curves.values) for curves in sets)
    if len(all_wavelengths) * curve_count > _MAX_MERGED_VALUES:
        raise MsccError(
            f"{path} has too many curves with different wavelengths to merge them. Save fewer "
            "curves in one file, or give all curves the same wavelengths."
        )

    # `dict.fromkeys` drops the repeated notes and keeps the order.
    notes = list(dict.fromkeys(note for curves in sets for note in curves.notes))
    names = [name for curves in sets for name in curves.names]
    if len(names) != curve_count:
        names = []
    values = _interpolate_sets(sets, all_wavelengths, FADED_SHARE_OF_PEAK)
    is_covered = np.isfinite(values).all(axis=0)
    if not _spans_grid(all_wavelengths[is_covered]):
        is_partial = np.array([np.isnan(curve).any() for curve in values])
        values = _interpolate_sets(sets, all_wavelengths, _FALLING_SHARE_OF_PEAK)
        is_now_covered = np.isfinite(values).all(axis=0)
        if is_now_covered.sum() > is_covered.sum():
            notes.append(_make_partial_curves_note(names, is_partial))
        is_covered = is_now_covered
    wavelengths = all_wavelengths[is_covered]
    if len(wavelengths) < 2:
        raise MsccError(
            f"{path}: each curve covers only a part of the range, and the curves share no range of "
            "wavelengths. Extend the curves, or save each curve in a separate file."
        )

    if any(_has_gap(curves, all_wavelengths) for curves in sets):
        text = (
            f"assumed straight lines across a curve's gaps of more than {2 * LARGEST_GAP:g} nm, or "
            "0 if the curve has died away on both sides"
        )
        notes.append(Note.warning("gaps-in-curves", text))
    if any(len(curves.wavelengths) != len(all_wavelengths) for curves in sets):
        notes.append(
            Note.info(
                "common-wavelengths",
                "each curve has its own wavelengths: interpolated them from "
                f"{wavelengths[0]:g} to {wavelengths[-1]:g} nm, "
                "with 0 past an end that has died away",
            )
        )
    return CurveSet(values[:, is_covered], wavelengths, names, notes=notes, heading=sets[0].heading)


def _spans_grid(wavelengths: FloatArray) -> bool:
    """Return whether sorted wavelengths reach near enough to both ends of the grid to render."""
    if not wavelengths.size:
        return False
    return bool(
        wavelengths[0] <= GRID[0] + LARGEST_GAP and wavelengths[-1] >= GRID[-1] - LARGEST_GAP
    )


def _has_gap(curves: CurveSet, all_wavelengths: FloatArray) -> bool:
    """Return whether other sets have visible wavelengths deep inside a gap of this set."""
    own = curves.wavelengths
    inner = all_wavelengths[(own[0] < all_wavelengths) & (all_wavelengths < own[-1])]
    inner = inner[near_grid(inner)]
    above = np.searchsorted(own, inner)
    distances = np.minimum(own[above] - inner, inner - own[above - 1])
    return bool((distances > LARGEST_GAP).any())


def _make_partial_curves_note(names: list[str], is_partial: Array) -> Note:
    """Build the warning for curves that were set to 0 beyond an end that had not died away."""
    partial_names = list(itertools.compress(names, is_partial))
    return Note.warning(
        "partial-curves",
        "each curve covers only a part of the range: assumed 0 beyond the ends of "
        f"{format_names(partial_names) or 'the curves'}, though they have not died away there",
    )


def _interpolate_sets(
    sets: list[CurveSet], new_wavelengths: FloatArray, faded_share: float
) -> FloatArray:
    """Interpolate linearly. Beyond an end, give 0 if it is below that share of the peak, or NaN."""
    rows = []
    for curves in sets:
        wavelengths, values = fill_dark_gaps(curves.wavelengths, curves.values, with_ends=False)
        for curve in values:
            has_faded = np.abs(curve[[0, -1]]) < faded_share * curve.max()
            left, right = np.where(has_faded, 0, np.nan)
            rows.append(np.interp(new_wavelengths, wavelengths, curve, left, right))
    return np.array(rows)

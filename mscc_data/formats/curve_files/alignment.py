"""Curves on rising wavelengths without gaps, and curves of different wavelengths on shared ones."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import some_of
from mscc_data.spectra import near_grid

_FADED = 0.02  # Of a curve's peak: where it ends below this, it has died away.
_FEW = 10


def in_order(path: Path, curves: CurveSet) -> CurveSet:
    """Each wavelength once, and only those at which every curve has a value."""
    order = np.argsort(curves.wavelengths, kind="stable")
    values, wavelengths, notes = curves.values[:, order], curves.wavelengths[order], [*curves.notes]
    whole = np.isfinite(values).all(axis=0)
    if len(set(wavelengths[whole])) < 2:
        raise MsccError(f"{path} has fewer than two wavelengths with every value. Fill them in.")
    # A table of many cameras is blank beyond each one's range, which is no gap.
    visible = near_grid(wavelengths)
    matters = np.isfinite(values).any(axis=0) | visible
    if gaps := [f"{nm:g}" for nm in wavelengths[~whole & matters]]:
        notes.append(
            Note.info("missing-values", f"left out {some_of(gaps)} nm, where a value is missing")
        )
    values, wavelengths = values[:, whole], wavelengths[whole]
    distinct, starts, counts = np.unique(wavelengths, return_index=True, return_counts=True)
    spread = np.maximum.reduceat(values, starts, 1) - np.minimum.reduceat(values, starts, 1)
    if not (differs := spread.any(axis=0)).any():
        return replace(curves, values=values[:, starts], wavelengths=distinct, notes=notes)
    is_far = (spread > 0.1 * np.abs(values).max(axis=1, keepdims=True)).any(axis=0)
    # Many such are several curves in one column; among few values, one is most likely mistyped.
    if is_far.any() and (len(distinct) < _FEW or is_far.mean() > 0.2):
        raise MsccError(
            f"{path} gives {distinct[is_far][0]:g} nm twice, with different values. Keep one "
            "line for each wavelength, and one column for each curve."
        )
    repeated = some_of([f"{nm:g}" for nm in distinct[differs]])
    notes.append(
        Note.warning(
            "repeated-wavelengths",
            f"assumed the mean of the values where a wavelength is repeated: {repeated} nm",
        )
    )
    means = np.add.reduceat(values, starts, 1) / counts
    return replace(curves, values=means, wavelengths=distinct, notes=notes)


def joined(path: Path, sets: list[CurveSet]) -> CurveSet:
    """Sets as one, at all of their wavelengths in the range that each has data for."""
    sets = [in_order(path, curves) for curves in sets]
    notes = list(dict.fromkeys(note for curves in sets for note in curves.notes))
    grid = np.unique(np.concatenate([curves.wavelengths for curves in sets]))
    if len(grid) * sum(len(curves.values) for curves in sets) > 5 * 10**7:
        raise MsccError(f"{path} has too many curves with wavelengths of their own. Save fewer.")
    rows = []
    for curves in sets:
        for curve in curves.values:
            ends = np.where(np.abs(curve[[0, -1]]) < _FADED * curve.max(), 0, np.nan)
            rows.append(np.interp(grid, curves.wavelengths, curve, *ends))
    if (shared := np.isfinite(rows).all(axis=0)).sum() < 2:
        raise MsccError(f"{path}: its curves share no range of wavelengths. Save each by itself.")
    if any(len(curves.wavelengths) != len(grid) for curves in sets):
        notes.append(
            Note.info(
                "common-wavelengths",
                "each curve has its own wavelengths: interpolated them from "
                f"{grid[shared][0]:g} to {grid[shared][-1]:g} nm, "
                "with 0 past an end that has died away",
            )
        )
    names = [name for curves in sets for name in curves.names]
    names = names if len(names) == len(rows) else []
    return CurveSet(np.array(rows)[:, shared], grid[shared], names, "", notes, sets[0].heading)

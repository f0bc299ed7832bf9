"""From any file of curves to `Spectra`: choice, order and gaps are settled here."""

import dataclasses
import functools
import os
import re
from pathlib import Path
from typing import Literal

import numpy as np

from mscc_data.formats.curve_files import FORMATS, cells
from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.formats.guards import reading
from mscc_data.formats.text import read_text
from mscc_data.runtime.errors import MsccError, unknown_name
from mscc_data.runtime.text import counted, some_of
from mscc_data.spectra import GRID, Spectra, coverage_notes


def read_spectra(path: str | os.PathLike[str], *, pick: str | None = None) -> Spectra:
    """Read sensitivities or illuminants. Their `notes` say what was assumed.

    `pick`, or `FILE#NAME` as the path, takes one camera or sheet of several, or curves by their
    names, as in `R,G1,B`. Channels that are named as red, green and blue come in that order.
    """
    file, named = split_pick(os.fspath(path))
    return _spectra(file, _picked(file, _read(file), pick or named))


def split_pick(text: str) -> tuple[Path, str | None]:
    """The file and the name in `FILE#NAME`."""
    for mark in re.finditer("#", text):
        if not Path(text).exists() and Path(text[: mark.start()]).is_file():
            return Path(text[: mark.start()]), text[mark.end() :]
    return Path(text), None


def read_curves_for_rendering(
    path: Path, kind: Literal["camera", "ms sensor", "illuminants"], pick: str | None
) -> Spectra:
    """Curves that are fit for their part: they cover the grid, and a camera's are R, G and B."""
    sets = _picked(path, _read(path), pick)
    if len(sets) > 1:
        titles = [curves.title for curves in sets]
        raise MsccError(
            f"{path} holds {len(sets)} sets of curves: {some_of(titles)}. "
            f'Pick one, as in "{path}#{titles[0]}".'
        )
    spectra = _spectra(path, sets)
    try:
        notes = spectra.notes + coverage_notes(spectra.wavelengths)
    except MsccError as error:
        raise MsccError(f"{path}: {error}") from None
    visible = np.abs(spectra.wavelengths - GRID.mean()) <= np.ptp(GRID) / 2
    for name, curve in zip(spectra.names, spectra.values[:, visible], strict=True):
        if curve.max() <= 0:
            raise MsccError(f'{path}: "{name}" has no signal from 400 to 700 nm. Remove it.')
    if (spectra.values[:, visible] < 0).any():
        notes += ("assumed that the negative values are noise, and set them to 0",)
    spectra = dataclasses.replace(spectra, notes=notes)
    return _as_camera(path, spectra) if kind == "camera" else spectra


def _read(path: Path) -> list[CurveSet]:
    with reading(path, "curves"):
        if path.is_dir():
            raise MsccError(f"{path} is a folder. Give one file that holds the curves.")
        with path.open("rb") as file:
            start, text = file.read(16), ""
        for known in FORMATS:
            fits = path.suffix.lower() in known.suffixes or start.startswith(known.starts)
            if known.pattern is not None:
                text = text or read_text(path)
                fits |= re.search(known.pattern, text) is not None
            if fits:
                break
    with reading(path, "curves", *known.damage):
        return known.read(path, text)


def _picked(path: Path, sets: list[CurveSet], pick: str | None) -> list[CurveSet]:
    def plain(name: str) -> str:
        return re.sub(r"[\W_]", "", name.casefold())

    for curves in sets:
        count = len(curves.values)
        numbered = ["value"] if count == 1 else [f"{n + 1}" for n in range(count)]
        curves.names = curves.names or numbered
        if curves.values.shape != (len(curves.names), len(curves.wavelengths)):
            raise MsccError(f"{path} does not have one value for each wavelength. Export it again.")
    if not pick:
        return sets
    titled = [curves for curves in sets if curves.title == pick]
    if titled := titled or [curves for curves in sets if plain(curves.title) == plain(pick)]:
        return titled
    curves, known = sets[0], [curves.title for curves in sets]
    if len(sets) == 1:
        known, names = curves.names, [plain(name) for name in curves.names]
        wanted = [plain(pick)] if plain(pick) in names else list(map(plain, pick.split(",")))
        if all(names.count(name) == 1 for name in wanted):
            rows = [names.index(name) for name in wanted]
            chosen = [curves.names[row] for row in rows]
            return [dataclasses.replace(curves, values=curves.values[rows], names=chosen)]
    raise MsccError(f"{path}: {unknown_name('curves', pick, known, f'it has {some_of(known)}')}")


def _spectra(path: Path, sets: list[CurveSet]) -> Spectra:
    """The sets as one, at the wavelengths where all have values."""
    parts = [_in_order(path, curves) for curves in sets]
    if len(parts) == 1:
        return parts[0]
    common = functools.reduce(np.intersect1d, (part.wavelengths for part in parts))
    if len(common) < 2:
        titles = some_of([curves.title for curves in sets])
        raise MsccError(f'{path}: {titles} share no wavelengths. Pick one, as in "{path}#NAME".')
    values = np.concatenate([part.values[:, np.isin(part.wavelengths, common)] for part in parts])
    names = (f"{c.title} {n}" for c, part in zip(sets, parts, strict=True) for n in part.names)
    note = f"holds {len(sets)} sets of curves; FILE#NAME picks one"
    return Spectra(values, common, tuple(names), (*parts[0].notes, note))


def _in_order(path: Path, curves: CurveSet) -> Spectra:
    order = np.argsort(curves.wavelengths, kind="stable")
    values, wavelengths, notes = curves.values[:, order], curves.wavelengths[order], curves.notes
    whole = np.isfinite(values).all(axis=0)
    if whole.sum() < 2:
        raise MsccError(f"{path} has fewer than two wavelengths with every value. Fill them in.")
    # A table of many cameras is blank beyond each one's range, which is no gap.
    visible = (GRID[0] <= wavelengths) & (wavelengths <= GRID[-1])
    matters = np.isfinite(values).any(axis=0) | visible
    if gaps := [f"{nm:g}" for nm in wavelengths[~whole & matters]]:
        notes = [*notes, f"left out {some_of(gaps)} nm, where a value is missing"]
    values, wavelengths = values[:, whole], wavelengths[whole]
    repeated = np.diff(wavelengths, prepend=0) == 0
    for column in np.flatnonzero(repeated):
        if (values[:, column] != values[:, column - 1]).any():
            raise MsccError(
                f"{path} gives {wavelengths[column]:g} nm twice, with different values. Keep one "
                "line for each wavelength, and one column for each curve."
            )
    spectra = Spectra(values[:, ~repeated], wavelengths[~repeated], tuple(curves.names), (*notes,))
    channels = [cells.channel_of(name) for name in spectra.names]
    if len(channels) == 3 and set(channels) == {0, 1, 2}:
        return spectra.select([channels.index(channel) for channel in range(3)])
    return spectra


def _as_camera(path: Path, spectra: Spectra) -> Spectra:
    if len(spectra.names) != 3:
        raise MsccError(
            f"{path} has {counted(len(spectra.names), 'curve')} ({some_of(list(spectra.names))}), "
            f'and a camera has 3. Pick them by name, as in "{path}#R,G,B".'
        )
    curves = np.array([np.interp(GRID, spectra.wavelengths, c.clip(0)) for c in spectra.values])
    by_colour = np.argsort(-(curves @ GRID / curves.sum(axis=1)), kind="stable").tolist()
    if by_colour == [0, 1, 2]:
        return spectra
    if [cells.channel_of(name) for name in spectra.names] == [0, 1, 2]:
        note = "assumed that the names are right, though red, green and blue peak in another order"
        return dataclasses.replace(spectra, notes=(*spectra.notes, note))
    ordered = spectra.select(by_colour)
    note = f"assumed that the curves {', '.join(ordered.names)} are R, G and B, by where they peak"
    return dataclasses.replace(ordered, notes=(*ordered.notes, note))

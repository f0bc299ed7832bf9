"""From any file of curves to `Spectra`: choice, order and gaps are settled here."""

import dataclasses
import functools
import os
import re
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from mscc_data.formats.containers.zarr_folders import is_zarr
from mscc_data.formats.curve_files import FORMATS, cells, named_arrays
from mscc_data.formats.curve_files.alignment import in_order, joined
from mscc_data.formats.curve_files.curve_set import CurveSet
from mscc_data.formats.curve_files.meaning import (
    Units,
    curves_among,
    in_energy,
    results_among,
    stated_units,
)
from mscc_data.formats.guards import reading
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.formats.text import read_text
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError, unknown_name
from mscc_data.runtime.text import counted, some_of
from mscc_data.spectra import GRID, Spectra, coverage_notes, near_grid


def read_spectra(
    path: str | os.PathLike[str], *, pick: str | None = None, units: Units | None = None
) -> Spectra:
    """Read sensitivities or illuminants, for light in energy. Their `notes` say what was assumed.

    `pick`, or `FILE#NAME` as the path, takes one camera, sheet or block of several, or curves by
    their names, as in `R,G1,B`. Channels that are named as red, green and blue come in that order.
    `units`, or `FILE@UNITS`, overrides what the file states: `energy`, `photons` or `qe`.
    """
    file, named, suffixed = split_choices(os.fspath(path))
    if units not in (None, *get_args(Units)):
        raise MsccError(f'no units "{units}". Give {", ".join(get_args(Units))}.')
    sets = _picked(file, _read(file), pick or named)
    return _as_one(file, [in_energy(curves, units or suffixed) for curves in sets])


def split_choices(text: str) -> tuple[Path, str | None, Any]:
    """The file, the name and the units in `FILE#NAME@UNITS`."""
    rest, _, units = text.rpartition("@")
    if Path(text).exists() or units not in get_args(Units) or not rest:
        rest, units = text, ""
    for mark in re.finditer("#", rest):
        if not Path(rest).exists() and Path(rest[: mark.start()]).exists() and mark.start():
            return Path(rest[: mark.start()]), rest[mark.end() :], units or None
    return Path(rest), None, units or None


def read_curves_for_rendering(
    path: Path,
    kind: Literal["camera", "ms sensor", "illuminants"],
    pick: str | None,
    units: Units | None = None,
) -> Spectra:
    """Curves that are fit for their part: they cover the grid, and a camera's are R, G and B."""
    role: Units = "photons" if kind == "illuminants" else "qe"
    given = role if units in ("photons", "qe") else units
    sets = [in_energy(curves, given, role) for curves in _picked(path, _read(path), pick)]
    if len(sets) > 1:
        titles = [curves.title for curves in sets]
        raise MsccError(
            f"{path} holds {len(sets)} sets of curves: {some_of(titles)}. "
            f'Pick one, as in "{path}#{titles[0]}".'
        )
    spectra = _as_one(path, sets)
    try:
        notes = spectra.notes + coverage_notes(spectra.wavelengths)
    except MsccError as error:
        raise MsccError(f"{path}: {error}") from None
    visible = near_grid(spectra.wavelengths)
    for name, curve in zip(spectra.names, spectra.values[:, visible], strict=True):
        if curve.max() <= 0:
            raise MsccError(f'{path}: "{name}" has no signal from 400 to 700 nm. Remove it.')
    if (spectra.values[:, visible] < 0).any():
        notes += (
            Note.warning(
                "negative-values", "assumed that the negative values are noise, and set them to 0"
            ),
        )
    spectra = dataclasses.replace(spectra, notes=notes)
    return _as_camera(path, spectra) if kind == "camera" else spectra


def _read(path: Path) -> list[CurveSet]:
    notes: list[Note] = []
    with reading(path, "curves"):
        if path.is_dir():
            if not is_zarr(path):
                raise MsccError(f"{path} is a folder. Give one file that holds the curves.")
            return named_arrays.read(path, "")
        with path.open("rb") as file:
            start, text = file.read(16), None
        suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        for known in FORMATS:
            fits = suffix in known.suffixes or start.startswith(known.starts)
            if known.pattern is not None:
                text = read_text(path, notes=notes) if text is None else text
                fits |= re.search(known.pattern, text) is not None
            if fits:
                break
    try:
        with reading(path, "curves", *known.damage):
            sets = known.read(path, text or "")
    except MsccError:
        if text is not None and not start.startswith(b"\x1f\x8b"):
            refuse_other_kind(path)
        raise
    return [dataclasses.replace(curves, notes=[*notes, *curves.notes]) for curves in sets]


def _picked(path: Path, sets: list[CurveSet], pick: str | None) -> list[CurveSet]:
    """What is picked or, without a pick, what the file gives as its results."""

    def plain(name: str) -> str:
        return re.sub(r"[\W_]", "", name.casefold())

    for curves in sets:
        count = len(curves.values)
        numbered = ["value"] if count == 1 else [f"{n + 1}" for n in range(count)]
        curves.names = curves.names or numbered
        if curves.values.shape != (len(curves.names), len(curves.wavelengths)) or not count:
            raise MsccError(f"{path} does not have one value for each wavelength. Export it again.")
    titled = [curves for curves in sets if pick and curves.title == pick]
    titled = titled or [curves for curves in sets if pick and plain(curves.title) == plain(pick)]
    if titled or not pick:
        return _together(path, [curves_among(path, c) for c in titled or results_among(sets)])
    curves, *others = _together(path, sets)
    known = [curves.title for curves in sets]
    if not others:
        known, names = curves.names, [plain(name) for name in curves.names]
        wanted = [plain(pick)] if plain(pick) in names else list(map(plain, pick.split(",")))
        if all(names.count(name) == 1 for name in wanted):
            return [curves.select([names.index(name) for name in wanted])]
    raise MsccError(f"{path}: {unknown_name('curves', pick, known, f'it has {some_of(known)}')}")


def _together(path: Path, sets: list[CurveSet]) -> list[CurveSet]:
    """Blocks of one curve each, such as a camera's channels, as one set."""
    units = {stated_units(f"{curves.heading}\n{curves.names[0]}") for curves in sets}
    if len(sets) == 1 or len(units) > 1 or any(len(curves.values) > 1 for curves in sets):
        return sets
    named = [dataclasses.replace(c, names=[c.title or c.names[0]]) for c in sets]
    return [
        dataclasses.replace(joined(path, named), heading=f"{sets[0].heading}\n{sets[0].names[0]}")
    ]


def _as_one(path: Path, sets: list[CurveSet]) -> Spectra:
    """The sets as one, at the wavelengths where all have values."""
    parts = [_as_spectra(path, curves) for curves in sets]
    if len(parts) == 1:
        return parts[0]
    common = functools.reduce(np.intersect1d, (part.wavelengths for part in parts))
    if len(common) < 2:
        titles = some_of([curves.title for curves in sets])
        raise MsccError(f'{path}: {titles} share no wavelengths. Pick one, as in "{path}#NAME".')
    values = np.concatenate([part.values[:, np.isin(part.wavelengths, common)] for part in parts])
    names = (f"{c.title} {n}" for c, part in zip(sets, parts, strict=True) for n in part.names)
    note = Note.info("several-sets", f"holds {len(sets)} sets of curves; FILE#NAME picks one")
    return Spectra(values, common, tuple(names), (*parts[0].notes, note))


def _as_spectra(path: Path, curves: CurveSet) -> Spectra:
    curves = in_order(path, curves)
    spectra = Spectra(curves.values, curves.wavelengths, tuple(curves.names), (*curves.notes,))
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
        note = Note.warning(
            "channels-by-name",
            "assumed that the names are right, though red, green and blue peak in another order",
        )
        return dataclasses.replace(spectra, notes=(*spectra.notes, note))
    ordered = spectra.select(by_colour)
    note = Note.warning(
        "channels-by-peak",
        f"assumed that the curves {', '.join(ordered.names)} are R, G and B, by where they peak",
    )
    return dataclasses.replace(ordered, notes=(*ordered.notes, note))

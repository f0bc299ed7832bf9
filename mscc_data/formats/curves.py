"""Read any file of spectral curves as `Spectra`: sensitivities, illuminants or reflectances.

Reading has the same steps for every format:

1. The file's format is detected, and its reader returns one or more `CurveSet`s.
2. The curves that the user has picked, or else the file's results, are selected.
3. Curves in photons or in quantum efficiency are converted to energy units.
4. The wavelengths are sorted, and missing and repeated values are dealt with.

A user may write a path as `FILE#NAME@UNITS`, in which both `#NAME` and `@UNITS` are optional. For a
file that states no wavelengths, `@FIRST:LAST:STEP` at the end of the path gives them.
"""

import functools
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple, get_args

import numpy as np

from mscc_data.formats.containers.zarr_folders import is_zarr
from mscc_data.formats.curve_files import FORMATS, cells, named_arrays
from mscc_data.formats.curve_files.alignment import clean_wavelengths
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet
from mscc_data.formats.curve_files.gaps import cover_grid
from mscc_data.formats.curve_files.meaning import Units, convert_to_energy
from mscc_data.formats.curve_files.selection import select_curves
from mscc_data.formats.guards import diagnose_read_errors
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.formats.text import GZIP_SIGNATURE, read_text
from mscc_data.formats.wavelengths import (
    GivenWavelengths,
    is_wavelength_range,
    parse_wavelengths_option,
)
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_count, format_names
from mscc_data.spectra import GRID, Spectra, near_grid

_UNIT_CHOICES: tuple[Units, ...] = get_args(Units)
_SIGNATURE_BYTES = 16


def read_spectra(
    path: str | os.PathLike[str],
    *,
    pick: str | None = None,
    units: Units | None = None,
    wavelengths: GivenWavelengths | None = None,
) -> Spectra:
    """Read spectral sensitivities, illuminants or reflectances from a file.

    The format is detected from the file's suffix and content. mscc reads text tables such as CSV,
    Excel workbooks, the exports of common spectrometers, rawtoaces and dcamprof JSON, CGATS,
    JCAMP-DX, IES TM-27, and HDF5, NetCDF, MATLAB, NumPy and Zarr files.

    Parameters
    ----------
    path
        The file, or a Zarr folder. It may be written as ``FILE#NAME``, ``FILE@UNITS`` or
        ``FILE#NAME@UNITS``, to give `pick` and `units` as part of the path. Likewise,
        ``FILE@400:700:10`` gives `wavelengths`.
    pick
        The title of one camera, sheet or block in a file that has several, or the names of curves
        with commas between them, such as ``"R,G1,B"``. Case, spaces and punctuation need not match.
        By default all curves are read, except for data such as dark and reference spectra.
        This argument overrides a ``#NAME`` in the path.
    units
        The units of the file's values: ``"energy"``, ``"photons"``, or ``"qe"`` for quantum
        efficiency. Photons are multiplied by 550 nm / wavelength, and quantum efficiency by
        wavelength / 550 nm. By default the units that the file states are used, or else energy.
        This argument overrides an ``@UNITS`` in the path.
    wavelengths
        The wavelengths of the values, used only if the file states none: numbers in nm, a range
        such as ``"400:700:10"``, or a file that lists them. This argument overrides a range in the
        path.

    Returns
    -------
    Spectra
        The curves in energy units, shaped (curve, wavelength), at the file's wavelengths in nm in
        rising order. Three curves that are named as red, green and blue come in that order. The
        `notes` say what was assumed, converted or left out.

    Raises
    ------
    MsccError
        If the file cannot be read, is ambiguous or holds no curves, if `pick` matches nothing, or
        if `units` is not one of the three choices.

    Examples
    --------
    >>> camera = mscc_data.read_spectra("camspec_database.txt", pick="Nikon D3X")
    >>> camera.names
    ('R', 'G', 'B')
    """
    source = split_choices(os.fspath(path))
    if units is not None and units not in _UNIT_CHOICES:
        raise MsccError(
            f'the units "{units}" are not known. Give one of these: {", ".join(_UNIT_CHOICES)}.'
        )
    sets = _read_curve_sets(source.path, source.wavelengths if wavelengths is None else wavelengths)
    sets = select_curves(source.path, sets, pick or source.pick)
    sets = [convert_to_energy(curves, units or source.units) for curves in sets]
    return _combine_as_spectra(source.path, sets)


def read_reflectances(file: str) -> Spectra:
    """Read a file as `read_spectra` does, and bring its reflectances to a scale of 0 to 1.

    Percentages are divided by 100 if the file shows that they are percentages. A target that has a
    white reference beside it, but no result, is divided by that reference.

    Returns
    -------
    Spectra
        The reflectances at the file's wavelengths, with notes on what was done.
    """
    source = split_choices(file)
    sets = _read_curve_sets(source.path, source.wavelengths)
    sets = select_curves(source.path, sets, source.pick, are_reflectances=True)
    sets = [convert_to_energy(curves, source.units) for curves in sets]
    return _combine_as_spectra(source.path, sets)


class CurveSource(NamedTuple):
    """The parts of `FILE#NAME@UNITS@FIRST:LAST:STEP`. A part that is not given is None."""

    path: Path
    pick: str | None
    units: Units | None
    wavelengths: str | None


def split_choices(text: str) -> CurveSource:
    """Parse a path with choices. A `#` or `@` in an existing file's name is not a separator."""
    units = None
    wavelengths = None
    file_and_pick = text
    while not Path(file_and_pick).exists():
        before_at_sign, _, choice = file_and_pick.rpartition("@")
        if before_at_sign and not units and choice in _UNIT_CHOICES:
            units = choice
        elif before_at_sign and not wavelengths and is_wavelength_range(choice):
            wavelengths = choice
        else:
            break
        file_and_pick = before_at_sign

    # Both the file's name and the pick may contain `#`, so each `#` is tried in turn.
    if not Path(file_and_pick).exists():
        for hash_sign in re.finditer("#", file_and_pick):
            file = file_and_pick[: hash_sign.start()]
            if file and Path(file).exists():
                return CurveSource(Path(file), file_and_pick[hash_sign.end() :], units, wavelengths)
    return CurveSource(Path(file_and_pick), None, units, wavelengths)


def read_curves_for_rendering(
    path: Path,
    kind: Literal["camera", "ms sensor", "illuminants"],
    pick: str | None,
    units: Units | None = None,
    wavelengths: GivenWavelengths | None = None,
) -> Spectra:
    """Read a camera, an MS sensor or illuminants, and check that they can be rendered with.

    Parameters
    ----------
    path
        The file, without `#NAME` or `@UNITS`.
    kind
        What the curves will be used as.
    pick, units, wavelengths
        As for `read_spectra`, except that "photons" and "qe" mean the same here. Illuminants are
        always converted as photons, and sensitivities as quantum efficiency.

    Returns
    -------
    Spectra
        The curves in energy units, at the file's wavelengths. A camera's are in the order R, G, B.
        Negative values are noted but kept: they become 0 when the curves are resampled.

    Raises
    ------
    MsccError
        If the file cannot be read, if it has several sets of curves and none is picked, if the
        curves do not cover 400 to 700 nm or one has no signal there, or if a camera does not have
        three curves.
    """
    quantum_units: Units = "photons" if kind == "illuminants" else "qe"
    given_units = quantum_units if units in ("photons", "qe") else units
    sets = select_curves(path, _read_curve_sets(path, wavelengths), pick)
    sets = [convert_to_energy(curves, given_units, quantum_units) for curves in sets]
    if len(sets) > 1:
        titles = [curves.title for curves in sets]
        raise MsccError(
            f"{path} holds {len(sets)} sets of curves: {format_names(titles)}. "
            f'Pick one, as in "{path}#{titles[0]}".'
        )
    spectra = _check_visible_range(path, _to_spectra(path, sets[0]))
    return _order_camera_channels(path, spectra) if kind == "camera" else spectra


def _read_curve_sets(path: Path, wavelengths: GivenWavelengths | None) -> list[CurveSet]:
    """Read all sets of curves in a file, and warn if the user's wavelengths are not theirs."""
    given = parse_wavelengths_option(wavelengths)
    sets = _read_by_format(path, given)
    note = Note.warning(
        "own-wavelengths", "has its own wavelengths, so the given ones are not used"
    )
    for curves in sets:
        if given is not None and not np.array_equal(curves.wavelengths, given):
            curves.notes = [*curves.notes, note]
    return sets


def _read_by_format(path: Path, given: FloatArray | None) -> list[CurveSet]:
    """Read all sets of curves in a file or a Zarr folder, with the reader of its format."""
    encoding_notes: list[Note] = []
    with diagnose_read_errors(path, "curves"):
        if path.is_dir():
            if not is_zarr(path):
                raise MsccError(f"{path} is a folder. Give one file that holds the curves.")
            return named_arrays.read(path, "", given)
        with path.open("rb") as file:
            signature = file.read(_SIGNATURE_BYTES)
        curve_format, text = _detect_format(path, signature, encoding_notes)
    try:
        with diagnose_read_errors(path, "curves", *curve_format.damage_signs):
            sets = curve_format.read(path, text or "", given)
    except MsccError:
        # A file that was taken for text may be something else, such as a PDF. Saying so helps more
        # than the reader's error. Gzipped text is exempt, or it would be refused as an archive.
        if text is not None and not signature.startswith(GZIP_SIGNATURE):
            refuse_other_kind(path)
        raise
    return [replace(curves, notes=[*encoding_notes, *curves.notes]) for curves in sets]


def _detect_format(
    path: Path, signature: bytes, encoding_notes: list[Note]
) -> tuple[CurveFormat, str | None]:
    """Return the first format that matches a file, and the file's text if that had to be read."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    text = None
    for curve_format in FORMATS:
        if curve_format.text_pattern is not None:
            if text is None:
                text = read_text(path, notes=encoding_notes)
            if re.search(curve_format.text_pattern, text):
                break
        if suffix in curve_format.suffixes or signature.startswith(curve_format.signatures):
            break
    # The last format matches every text, so the loop always ends at a match.
    return curve_format, text


def _combine_as_spectra(path: Path, sets: list[CurveSet]) -> Spectra:
    """Convert sets to one `Spectra`. Several sets keep only the wavelengths that all share."""
    parts = [_to_spectra(path, curves) for curves in sets]
    if len(parts) == 1:
        return parts[0]
    wavelengths = functools.reduce(np.intersect1d, (part.wavelengths for part in parts))
    if len(wavelengths) < 2:
        titles = format_names([curves.title for curves in sets])
        raise MsccError(
            f"{path}: the sets of curves {titles} share fewer than two wavelengths. Pick one set, "
            f'as in "{path}#NAME".'
        )

    values = []
    names = []
    for curves, part in zip(sets, parts, strict=True):
        values.append(part.values[:, np.isin(part.wavelengths, wavelengths)])
        names += [f"{curves.title} {name}" for name in part.names]
    # `dict.fromkeys` drops the repeated notes and keeps the order.
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    notes.append(
        Note.info("several-sets", f"holds {len(sets)} sets of curves; FILE#NAME picks one")
    )
    if any(len(part.wavelengths) > len(wavelengths) for part in parts):
        text = f"kept only the {len(wavelengths)} wavelengths that all sets share"
        notes.append(Note.warning("shared-wavelengths", text))
    return Spectra(np.concatenate(values), wavelengths, tuple(names), tuple(notes))


def _to_spectra(path: Path, curves: CurveSet) -> Spectra:
    """Convert a set to `Spectra`. Three curves named as red, green and blue get that order."""
    curves = clean_wavelengths(path, curves)
    spectra = Spectra(curves.values, curves.wavelengths, tuple(curves.names), tuple(curves.notes))
    if not cells.are_rgb_names(spectra.names):
        return spectra
    channels = [cells.find_rgb_channel(name) for name in spectra.names]
    return spectra.select([channels.index(channel) for channel in cells.RGB_CHANNELS])


def _check_visible_range(path: Path, spectra: Spectra) -> Spectra:
    """Refuse curves without data or signal from 400 to 700 nm, and add notes on lesser faults."""
    try:
        spectra = cover_grid(spectra)
    except MsccError as error:
        raise MsccError(f"{path}: {error}") from None
    notes = spectra.notes
    visible_values = spectra.values[:, near_grid(spectra.wavelengths)]
    for name, curve in zip(spectra.names, visible_values, strict=True):
        if curve.max() <= 0:
            raise MsccError(
                f'{path}: the curve "{name}" has no signal from 400 to 700 nm. Remove that curve.'
            )
    if (visible_values < 0).any():
        notes += (
            Note.warning(
                "negative-values", "assumed that the negative values are noise, and set them to 0"
            ),
        )
    return replace(spectra, notes=notes)


def _order_camera_channels(path: Path, spectra: Spectra) -> Spectra:
    """Put a camera's three curves in the order R, G, B: by their names, or else by their shapes."""
    if len(spectra.names) != len(cells.RGB_CHANNELS):
        raise MsccError(
            f"{path} has {format_count(len(spectra.names), 'curve')} "
            f"({format_names(list(spectra.names))}), but a camera needs exactly 3. Pick the red, "
            f'green and blue curves by name, as in "{path}#R,G,B".'
        )
    sensitivities = np.array(
        [np.interp(GRID, spectra.wavelengths, curve.clip(0)) for curve in spectra.values]
    )
    centroid_wavelengths = sensitivities @ GRID / sensitivities.sum(axis=1)
    longest_first = np.argsort(-centroid_wavelengths, kind="stable").tolist()
    if longest_first == [0, 1, 2]:
        return spectra

    # Curves that are named as red, green and blue have been put in that order by `_to_spectra`.
    if cells.are_rgb_names(spectra.names):
        note = Note.warning(
            "channels-by-name",
            "assumed that the names are right, though red, green and blue peak in another order",
        )
        return replace(spectra, notes=(*spectra.notes, note))
    ordered = spectra.select(longest_first)
    note = Note.warning(
        "channels-by-peak",
        f"assumed that the curves {', '.join(ordered.names)} are R, G and B, by where they peak",
    )
    return replace(ordered, notes=(*ordered.notes, note))

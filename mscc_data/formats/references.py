"""Find a raw capture's dark and white reference frames, and calibrate the capture with them.

A hyperspectral camera usually saves several files for one capture:

- the raw counts, such as `leaf.hdr`;
- a dark reference, taken without light, such as `DARKREF_leaf.hdr` or `leaf_dark.hdr`;
- a white reference, taken of a white target, such as `WHITEREF_leaf.hdr` or `leaf_white.hdr`;
- perhaps a dark reference for the white one, such as `WHITEDARKREF_leaf.hdr`;
- perhaps the reflectance that the camera computed, such as `REFLECTANCE_leaf.hdr`.

The files are recognised by their names alone. The "role" of a reference is `dark`, `white` or
`whitedark`.
"""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.scene import Scene
from mscc_data.spectra import near_grid

# A role, perhaps followed by a word that confirms it: `dark`, `WHITEREF` or `dark_current`.
_ROLE = r"(?P<role>white_?dark|white|dark)[ _-]?(?P<confirmation>ref(erence)?|frame|current)?"
# `DARKREF_leaf`, or `DARKREF` alone.
_ROLE_THEN_CAPTURE = re.compile(rf"{_ROLE}([ _-](?P<capture>.+))?", re.IGNORECASE)
# `leaf_dark`.
_CAPTURE_THEN_ROLE = re.compile(rf"(?P<capture>.+?)[ _-]{_ROLE}", re.IGNORECASE)
# `REFLECTANCE_leaf` or `leaf_refl`. The capture's stem is in the first or in the second group.
_REFLECTANCE_NAME = re.compile(
    r"reflectance[ _-](.+)|(.+)[ _-](?:refl?|reflectance|rf)", re.IGNORECASE
)
# The suffix of an ENVI data file, which remains in the stem of a header such as `leaf.raw.hdr`.
_DATA_SUFFIX = re.compile(r"\.(raw|dat|img|b[si][qlp])$", re.IGNORECASE)
_ANY_ROLE = re.compile("white|dark", re.IGNORECASE)

Candidates = dict[str, list[Path]]
"""Files that are named like references, by their `ReferenceName.capture`."""


class ReferenceName(NamedTuple):
    """What the name of a reference file says about the reference.

    Attributes
    ----------
    role
        `dark`, `white` or `whitedark`.
    capture
        The stem of the capture that the reference belongs to. It is empty if the reference serves
        every capture in its folder.
    is_unambiguous
        True for a name such as `room_darkref`. False for a name such as `room_dark`, which an
        ordinary scene could also have.
    """

    role: str
    capture: str
    is_unambiguous: bool


def capture_stem(path: Path) -> str:
    """Return a file's name without suffixes: `leaf` for both `leaf.hdr` and `leaf.raw.hdr`."""
    return _DATA_SUFFIX.sub("", path.stem)


def parse_reference_name(path: Path) -> ReferenceName | None:
    """Parse the name of a reference file. Return None if the file is not named like a reference."""
    stem = capture_stem(path)
    match = _ROLE_THEN_CAPTURE.fullmatch(stem) or _CAPTURE_THEN_ROLE.fullmatch(stem)
    if not match:
        return None
    return ReferenceName(
        role=match["role"].lower().replace("_", ""),
        capture=match["capture"] or "",
        is_unambiguous=bool(match["confirmation"]),
    )


def is_unambiguous_reference(path: Path) -> bool:
    """Return whether a file has a name that only a reference has, such as `DARKREF_leaf`."""
    name = parse_reference_name(path)
    return name is not None and name.is_unambiguous


def group_by_capture(paths: Iterable[Path]) -> Candidates:
    """Group those files that are named like references by the capture that each belongs to."""
    candidates: Candidates = {}
    for path in paths:
        if name := parse_reference_name(path):
            candidates.setdefault(name.capture, []).append(path)
    return candidates


def candidates_in(folder: Path) -> Candidates:
    """Find the files of a folder that are named like references."""
    # A user may name each of thousands of files, and this runs for each. So it works on plain text.
    names = filter(_ANY_ROLE.search, os.listdir(folder))  # noqa: PTH208
    return group_by_capture(folder / name for name in names)


def parse_reflectance_name(path: Path) -> str:
    """Return the capture's stem in a name such as `REFLECTANCE_leaf`, or "" for other names."""
    match = _REFLECTANCE_NAME.fullmatch(capture_stem(path))
    if not match:
        return ""
    return match[1] or match[2]


def find_references(capture: Path, candidates: Sequence[Path]) -> dict[str, Path]:
    """Choose the reference files of a raw capture.

    Parameters
    ----------
    capture
        The file with the raw counts.
    candidates
        Files in the same folder.

    Returns
    -------
    dict
        The file for each role that has one. A reference that is named after the capture takes
        precedence over a reference for the whole folder.
    """
    folder_references = _references_named_after("", capture, candidates)
    capture_references = _references_named_after(capture_stem(capture), capture, candidates)
    return folder_references | capture_references


def _references_named_after(
    stem: str, capture: Path, candidates: Sequence[Path]
) -> dict[str, Path]:
    """Return, by role, the references for the capture `stem`, or for the folder if `stem` is ""."""
    names = {}
    for path in candidates:
        name = parse_reference_name(path)
        if name and name.capture == stem and path != capture:
            names[path] = name
    roles = {name.role for name in names.values()}
    # A scene may be called `room_dark`, but hardly if there is also a `room_white`.
    is_pair = bool(stem) and {"white", "dark"} <= roles
    return {name.role: path for path, name in names.items() if name.is_unambiguous or is_pair}


def calibrate(path: Path, raw: Scene, references: dict[str, Scene], exposure_ratio: float) -> Scene:
    """Convert raw counts to reflectance: `exposure_ratio * (raw - dark) / (white - whitedark)`.

    A missing `whitedark` is replaced by `dark`, and a missing `dark` by zero. Without `white`,
    only `dark` is subtracted, and the result counts as radiance.

    Parameters
    ----------
    path
        The capture's file, for messages.
    raw
        The raw counts. Their cube is overwritten, to save memory.
    references
        The reference frames by role.
    exposure_ratio
        The exposure time of the white reference divided by that of the capture.

    Returns
    -------
    Scene
        The calibrated scene, with notes on what was done. Pixels are masked where the white
        reference has no signal in some visible band.

    Raises
    ------
    MsccError
        If a reference has other wavelengths or another width than the capture.
    """
    frames = {role: _fit_to_capture(path, raw, role, scene) for role, scene in references.items()}
    dark = frames.get("dark", np.zeros(()))
    cube = raw.cube
    cube -= dark.astype(cube.dtype)
    if "white" not in frames:
        note = Note.info(
            "dark-reference", "took its dark reference off the raw counts; it has no white one"
        )
        return replace(raw, cube=cube, is_radiance=True, notes=(*raw.notes, note))

    white = frames["white"] - frames.get("whitedark", dark)
    cube *= _divide_where_positive(exposure_ratio, white).astype(cube.dtype)
    notes = (*raw.notes, _calibration_note("dark" in frames, exposure_ratio))

    visible_bands = near_grid(raw.wavelengths)
    has_signal = (white[visible_bands] > 0).all(axis=0)
    valid = np.broadcast_to(has_signal, cube.shape[1:])
    if raw.valid is not None:
        valid = valid & raw.valid
    if valid.all():
        return replace(raw, cube=cube, valid=None, is_radiance=False, notes=notes)
    cube *= valid
    masked_note = Note.info(
        "reference-masked", "masked the pixels in which a reference has no signal or no data"
    )
    return replace(raw, cube=cube, valid=valid, is_radiance=False, notes=(*notes, masked_note))


def _divide_where_positive(numerator: float, denominator: FloatArray) -> FloatArray:
    """Return the quotient where the denominator is positive, and 0 elsewhere."""
    return np.divide(numerator, denominator, out=np.zeros_like(denominator), where=denominator > 0)


def _calibration_note(has_dark: bool, exposure_ratio: float) -> Note:
    """Return the note that says which references turned the counts into reflectance."""
    roles = "dark and white" if has_dark else "white"
    text = f"calibrated the raw counts to reflectance by the {roles} reference beside them"
    if exposure_ratio != 1:
        text += f", times {exposure_ratio:g} for their exposures"
    return Note.info("white-reference", text)


def _fit_to_capture(path: Path, raw: Scene, role: str, reference: Scene) -> FloatArray:
    """Return a reference's values in a shape that broadcasts to the capture's (band, y, x)."""
    _, height, width = raw.cube.shape
    _, reference_height, reference_width = reference.cube.shape
    if not np.array_equal(reference.wavelengths, raw.wavelengths) or reference_width != width:
        raise MsccError(
            f"{path}: the {role} reference has other bands or another width than the capture. Put "
            "the matching reference beside the capture, or move the wrong reference away."
        )
    if reference_height == height:
        return reference.cube
    # A line-scan camera records every row with the same sensor line, so the mean row serves all.
    return reference.cube.mean(axis=1, keepdims=True, dtype=np.float64)

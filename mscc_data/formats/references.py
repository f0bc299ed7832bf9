"""A camera's capture: raw counts, their dark and white references, and perhaps a result."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.scene import Scene
from mscc_data.spectra import near_grid

_ROLE = r"(?P<role>white_?dark|white|dark)[ _-]?(?P<sure>ref(erence)?|frame|current)?"
_BEFORE = re.compile(rf"{_ROLE}([ _-](?P<of>.+))?", re.IGNORECASE)
_AFTER = re.compile(rf"(?P<of>.+?)[ _-]{_ROLE}", re.IGNORECASE)
_FINISHED = re.compile(r"reflectance[ _-](.+)|(.+)[ _-](?:refl?|reflectance|rf)", re.IGNORECASE)


def stem_of(path: Path) -> str:
    """`leaf` of `leaf.hdr` and `leaf.raw.hdr`."""
    return re.sub(r"(?i)\.(raw|dat|img|b[si][qlp])$", "", path.stem)


class Reference(NamedTuple):
    """What a file's name says of it as a dark or white frame."""

    role: str
    capture: str
    """Empty if it serves its whole folder."""
    is_sure: bool
    """Whether the name could be nothing else."""


def reference_of(path: Path) -> Reference | None:
    """None unless the file is named as one."""
    if not (match := _BEFORE.fullmatch(stem_of(path)) or _AFTER.fullmatch(stem_of(path))):
        return None
    return Reference(match["role"].lower().replace("_", ""), match["of"] or "", bool(match["sure"]))


def is_surely_reference(path: Path) -> bool:
    """Whether a file's name could not be a scene's."""
    return (reference := reference_of(path)) is not None and reference.is_sure


def references_for(raw: Path, beside: Sequence[Path]) -> dict[str, Path]:
    """A capture's references by role: its own, or else those of its whole folder."""
    found: dict[str, Path] = {}
    for owner in ("", stem_of(raw)):
        named = {
            path: r
            for path in beside
            if (r := reference_of(path)) and r.capture == owner and path != raw
        }
        # A scene may be called room_dark, but hardly beside a room_white.
        is_pair = {"white", "dark"} <= {role for role, _, _ in named.values()} and bool(owner)
        found |= {role: path for path, (role, _, is_sure) in named.items() if is_sure or is_pair}
    return found


def finished_from(path: Path) -> str:
    """If a file is named as a finished reflectance, the stem of its raw capture."""
    match = _FINISHED.fullmatch(stem_of(path))
    return (match[1] or match[2]) if match else ""


def calibrated(path: Path, raw: Scene, references: dict[str, Scene], gain: float) -> Scene:
    """(raw - dark) / (white - its dark), times `gain`: the white's exposure over the capture's."""
    frames = {role: _frame(path, raw, role, scene) for role, scene in references.items()}
    cube, dark = raw.cube, frames.get("dark", np.zeros(()))
    cube -= dark.astype(cube.dtype)
    if "white" not in frames:
        note = Note.info(
            "dark-reference", "took its dark reference off the raw counts; it has no white one"
        )
        return replace(raw, cube=cube, is_radiance=True, notes=(*raw.notes, note))
    white = frames["white"] - frames.get("whitedark", dark)
    cube *= np.divide(gain, white, out=np.zeros_like(white), where=white > 0).astype(cube.dtype)
    visible = near_grid(raw.wavelengths)
    valid = np.broadcast_to((white[visible] > 0).all(axis=0), cube.shape[1:])
    valid = valid if raw.valid is None else valid & raw.valid
    used = " and ".join(role for role in ("dark", "white") if role in frames)
    text = f"calibrated the raw counts to reflectance by the {used} reference beside them"
    if gain != 1:
        text += f", times {gain:g} for their exposures"
    notes = (*raw.notes, Note.info("white-reference", text))
    if not valid.all():
        cube *= valid
        notes += (
            Note.info(
                "reference-masked",
                "masked the pixels in which a reference has no signal or no data",
            ),
        )
    return replace(
        raw, cube=cube, valid=None if valid.all() else valid, is_radiance=False, notes=notes
    )


def _frame(path: Path, raw: Scene, role: str, reference: Scene) -> FloatArray:
    """A reference pixel by pixel or, if it has other rows, as a line-scan camera's mean line."""
    (_, rows, columns), shape = reference.cube.shape, raw.cube.shape
    if not np.array_equal(reference.wavelengths, raw.wavelengths) or columns != shape[2]:
        raise MsccError(
            f"{path}: its {role} reference has other bands or another width. Put the right one "
            "beside it, or move that one away."
        )
    values = reference.cube
    return values if rows == shape[1] else values.mean(axis=1, keepdims=True, dtype=np.float64)

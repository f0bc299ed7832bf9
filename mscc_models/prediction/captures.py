"""A user's own images as linear values of 0..1."""

import math
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from mscc_data import MsccError
from mscc_data.formats import picture_files
from mscc_data.formats.guards import NotACube, reading, shape_text
from mscc_data.formats.images import TIFF_SUFFIXES
from mscc_data.formats.kinds import refuse_finished_picture, refuse_other_kind
from mscc_data.formats.picture_files.picture import Gamma, full_scale
from mscc_data.formats.raw_files import Shot, is_raw, read_raw
from mscc_data.formats.scene_files import format_of, named_arrays, tiff
from mscc_data.formats.scene_files.stored import StoredCube, of_picture
from mscc_data.formats.scenes import true_values
from mscc_data.note import Note, log_note
from mscc_data.numerics.types import Array
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import counted

_FRAME_KEYS = ("ms", "mis")  # The second is Beyond RGB's.


@dataclass(frozen=True)
class Coding:
    """What a user says of an image's numbers. `role` is `rgb` or `ms`, and `black` is in codes."""

    role: str
    bits: int | None = None
    black: float = 0
    gamma: Gamma | None = None

    def check_black(self, top: float) -> None:
        """Refuse a black level that leaves no range."""
        if not 0 <= self.black < top:
            raise MsccError(
                f"--{self.role}-black {self.black:g} is not between 0 and {top:g}. "
                "Give it in codes."
            )


def read_rgb(path: Path, coding: Coding, usual_bits: int) -> tuple[Tensor, Shot | None]:
    """A camera's image as a batch (1, 3, y, x), and what a raw file says of it."""
    if not is_raw(path):
        if path.is_file() and coding.gamma is None and coding.bits is None and usual_bits > 8:
            refuse_finished_picture(path, ", or --gamma if it holds the camera's own RGB after all")
        return read_linear(path, 3, coding, usual_bits)[0], None
    notes: list[Note] = []
    pixels, shot = read_raw(path, notes)
    if coding.bits or coding.black or coding.gamma not in (None, 1):
        notes.append(
            Note.warning(
                "own-levels",
                "assumed that its own levels hold, not --rgb-bits, --rgb-black or --gamma",
            )
        )
    for note in notes:
        log_note(path, note)
    return torch.from_numpy(pixels)[None], shot


def read_linear(path: Path, channels: int, coding: Coding, usual_bits: int) -> tuple[Tensor, float]:
    """A linear image as a batch (1, channel, y, x) of 0..1, and the step between its codes.

    Integers are codes of `coding.bits`; failing that, of the depth that the file states, or of
    `usual_bits`. Floats are on the scale 0..1.
    """
    stored = _stored(path, coding.role, channels)
    values = _channels_first(path, stored, coding.role, channels)
    bits = coding.bits or _stated_bits(stored, values, coding.gamma) or usual_bits
    top, black = 2**bits - 1, coding.black
    values = _decoded(path, stored, values, coding.gamma, top)
    for note in stored.notes:
        log_note(path, note)
    coding.check_black(top)
    _check_range(path, values, bits, f"--{coding.role}-bits")
    image = torch.from_numpy(np.array(values, np.float32, order="C"))[None]
    scale = top if values.dtype.kind == "f" else 1
    return image.sub_(black / scale).mul_(scale / (top - black)).clamp_(min=0), 1 / (top - black)


def _is_encoded(stored: StoredCube, gamma: Gamma | None) -> bool:
    return (stored.gamma if gamma is None else gamma) != 1


def _stated_bits(stored: StoredCube, values: Array, gamma: Gamma | None) -> int | None:
    """Linear codes often fill only part of their type, so its depth alone states nothing."""
    is_stated = stored.top > 1 and (stored.top != full_scale(values) or _is_encoded(stored, gamma))
    return round(math.log2(stored.top + 1)) if is_stated else None


def _decoded(path: Path, stored: StoredCube, values: Array, gamma: Gamma | None, top: int) -> Array:
    """Linear values, black where masked. Codes stay codes, unless they are scaled or encoded."""
    is_scaled = np.any(stored.gain != 1 / stored.top) or np.any(stored.offset != 0)
    is_encoded = _is_encoded(stored, gamma)
    if not is_scaled:
        stored.gain = 1 / top if is_encoded and values.dtype.kind != "f" else 1.0
    if is_scaled or is_encoded or stored.no_data or np.isfinite(stored.valid_range).any():
        finite = np.isfinite(values).all()
        true = true_values(path, stored, values.copy(), gamma)
        true = np.nan_to_num(true, posinf=np.inf) if finite or stored.no_data else true
        values = true if is_scaled or is_encoded else true.astype(values.dtype)
    if stored.valid is not None and not stored.valid.all():
        values = values * stored.valid
        stored.notes.append(Note.info("masked-as-black", "took its masked pixels for black"))
    return values


def _check_range(path: Path, values: Array, bits: int, option: str) -> None:
    largest, top = values.max(), 2**bits - 1
    if not np.isfinite(largest) or not np.isfinite(values.min()):
        raise MsccError(f"{path} holds values that are not finite. Replace them with 0.")
    if values.dtype.kind == "f":
        if largest > 2:
            raise MsccError(
                f"{path} holds floats up to {largest:g}. Scale them to 0..1, or save codes as "
                "integers."
            )
    elif largest > top:
        raise MsccError(
            f"{path} holds codes up to {largest}, beyond {bits} bits. Give its depth with {option}."
        )
    elif bits > 8 * values.itemsize:
        raise MsccError(
            f"{path} has {8 * values.itemsize} bits, not the {bits} expected. If it is linear raw "
            f"data, add {option} {8 * values.itemsize}."
        )
    elif largest < top / 16:
        log.warning(
            "%s reaches only %d of %d. If it has fewer bits, give %s.", path, largest, top, option
        )


def _stored(path: Path, role: str, channels: int) -> StoredCube:
    with reading(path, "an image"):
        if not path.exists():
            raise FileNotFoundError(path)
        if path.suffix.lower() in TIFF_SUFFIXES:
            with reading(path, "an image", *tiff.FORMAT.damage):
                return tiff.read_any(path)
        known = format_of(path)
        if known is None and path.suffix.lower() not in picture_files.SUFFIXES:
            refuse_other_kind(path)
            raise MsccError(
                f"{path} is not a kind of image that mscc reads. "
                "Give a raw file, PNG, TIFF, OpenEXR, ENVI, or a file of arrays."
            )
        if known is named_arrays.FORMAT:
            return _of_arrays(path, role, channels)
        with suppress(NotACube) if path.suffix.lower() in picture_files.SUFFIXES else nullcontext():
            if known:
                with reading(path, "an image", *known.damage):
                    return known.read(path, None)
        return of_picture(picture_files.read_picture(path), axis_is_stated=True)


def _of_arrays(path: Path, role: str, channels: int) -> StoredCube:
    if channels == 1 and (frame := named_arrays.read_frame(path, _FRAME_KEYS)):
        return frame
    try:
        return named_arrays.read(path, role)
    except named_arrays.UnknownKey:
        return named_arrays.read(path, None)
    except NotACube:
        if frame := named_arrays.read_frame(path, _FRAME_KEYS):
            return frame  # To be refused with the right remedy.
        raise


def _channels_first(path: Path, stored: StoredCube, role: str, channels: int) -> Array:
    values, usual = stored.values, stored.band_axis or 0
    axes = [usual] if stored.axis_is_stated else [usual, 2 - usual]
    if not values.size or not (axes := [axis for axis in axes if values.shape[axis] == channels]):
        raise _other_channels(path, values.shape, role, channels)
    if len(axes) > 1:
        stored.notes.append(
            Note.warning(
                "channel-axis",
                f"assumed that the {'last' if axes[0] else 'first'} of its axes holds the channels",
            )
        )
    return np.moveaxis(values, axes[0], 0)


def _other_channels(path: Path, shape: tuple[int, ...], role: str, channels: int) -> MsccError:
    held = f"{path} holds {shape_text(shape)} values"
    if role == "ms" and channels == 1:
        return MsccError(
            f"{held}, not one frame. If its channels are apart, leave out --ms-mosaic."
        )
    remedy = "Give other weights or images"
    if 1 in shape:
        remedy = "If it is a mosaic, give " + {"ms": "--ms-mosaic", "rgb": "the raw file"}[role]
    return MsccError(
        f"{held}, but the method takes an {role.upper()} image of {counted(channels, 'channel')}. "
        f"{remedy}."
    )

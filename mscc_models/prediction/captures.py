"""A user's own RGB and MS images, and the files that corrected images are saved in."""

import io
import math
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from mscc_data import MsccError
from mscc_data.formats import picture_files
from mscc_data.formats.guards import NotACube, reading, shape_text
from mscc_data.formats.images import (
    JPEG_SUFFIXES,
    TIFF_SUFFIXES,
    encode_image,
)
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.formats.picture_files.picture import Gamma, full_scale
from mscc_data.formats.scene_files import format_of, tiff
from mscc_data.formats.scene_files.named_arrays import UnknownKey
from mscc_data.formats.scene_files.stored import StoredCube, of_picture
from mscc_data.formats.scenes import true_values
from mscc_data.imaging.srgb import srgb_codes
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.progress import log, tell
from mscc_data.runtime.saving import save_whole

_PICTURES = (".png", *JPEG_SUFFIXES, *TIFF_SUFFIXES)
_OUTPUTS = (*_PICTURES, ".npy", ".h5")
_ROWS_AT_ONCE = 64


def read_capture(
    path: Path,
    role: str,
    channels: int,
    bits: int | None,
    usual_bits: int,
    black: float,
    gamma: Gamma | None,
) -> Tensor:
    """A linear image as a batch (1, channel, y, x) of 0..1. `role` is `rgb` or `ms`.

    Integers are codes of `bits`; failing that, of the depth that the file states, or of
    `usual_bits`. Floats are on the scale 0..1. `black` is in codes.
    """
    stored = _stored(path, role)
    values, stated = _channels_first(path, stored, role, channels), round(math.log2(stored.top + 1))
    is_scaled = np.any(stored.gain != 1 / stored.top) or np.any(stored.offset != 0)
    is_encoded = (stored.gamma if gamma is None else gamma) != 1
    is_stated = stored.top > 1 and stored.top != full_scale(values)
    bits = bits or (stated if is_stated or (is_encoded and stored.top > 1) else usual_bits)
    top, option = 2**bits - 1, f"--{role}-bits"
    if values.dtype.kind != "f" and is_encoded and not is_scaled:
        stored.gain = 1 / top
    elif not is_scaled:
        stored.gain = 1.0
    if is_scaled or is_encoded or stored.no_data or np.isfinite(stored.valid_range).any():
        finite = np.isfinite(values).all()
        true = true_values(path, stored, values.copy(), gamma)
        true = np.nan_to_num(true, posinf=np.inf) if finite or stored.no_data else true
        values = true if is_scaled or is_encoded else true.astype(values.dtype)
    if stored.valid is not None and not stored.valid.all():
        values = values * stored.valid
        stored.notes.append("took its masked pixels for black")
    for note in stored.notes:
        tell(path, note)
    if not 0 <= black < top:
        raise MsccError(f"--{role}-black {black:g} is not between 0 and {top}. Give it in codes.")
    largest, is_codes = values.max(), values.dtype.kind != "f"
    if not np.isfinite(largest) or not np.isfinite(values.min()):
        raise MsccError(f"{path} holds values that are not finite. Replace them with 0.")
    if not is_codes and largest > 2:
        raise MsccError(
            f"{path} holds floats up to {largest:g}. Scale them to 0..1, or save codes as integers."
        )
    if is_codes and largest > top:
        raise MsccError(
            f"{path} holds codes up to {largest}, beyond {bits} bits. Give its depth with {option}."
        )
    if is_codes and bits > 8 * values.itemsize:
        raise MsccError(
            f"{path} has {8 * values.itemsize} bits, not the {bits} expected. If it is linear raw "
            f"data, add {option} {8 * values.itemsize}."
        )
    if is_codes and largest < top / 16:
        log.warning(
            "%s reaches only %d of %d. If it has fewer bits, give %s.", path, largest, top, option
        )
    image = torch.from_numpy(np.array(values, np.float32, order="C"))[None]
    scale = 1 if is_codes else top
    return image.sub_(black / scale).mul_(scale / (top - black)).clamp_(min=0)


def _stored(path: Path, role: str) -> StoredCube:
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
                "Give PNG, TIFF, OpenEXR, ENVI, or a file of arrays."
            )
        with suppress(NotACube) if path.suffix.lower() in picture_files.SUFFIXES else nullcontext():
            if known:
                with reading(path, "an image", *known.damage):
                    try:
                        return known.read(path, role)
                    except UnknownKey:
                        return known.read(path, None)
        return of_picture(picture_files.read_picture(path), axis_is_stated=True)


def _channels_first(path: Path, stored: StoredCube, role: str, channels: int) -> Array:
    values, usual = stored.values, stored.band_axis or 0
    axes = [usual] if stored.axis_is_stated else [usual, 2 - usual]
    if not values.size or not (axes := [axis for axis in axes if values.shape[axis] == channels]):
        raise MsccError(
            f"{path} holds {shape_text(values.shape)} values, but the weights take an "
            f"{role.upper()} image of {channels} channels. Give other weights or images."
        )
    if len(axes) > 1:
        stored.notes.append(
            f"assumed that the {'last' if axes[0] else 'first'} of its axes holds the channels"
        )
    return np.moveaxis(values, axes[0], 0)


def check_output(path: Path, space: str | None) -> str:
    """The colour space that a file will hold."""
    suffix = path.suffix.lower()
    if suffix not in _OUTPUTS:
        raise MsccError(f"{path}: its name must end in one of {', '.join(_OUTPUTS)}.")
    if space not in (None, "srgb", "xyz") or (space == "xyz" and suffix in JPEG_SUFFIXES):
        raise MsccError(
            f"{path} cannot hold {space}. Give srgb, or xyz in PNG, TIFF, HDF5 or NumPy."
        )
    return space or ("srgb" if suffix in _PICTURES else "xyz")


def write_result(path: Path, xyz: FloatArray, space: str, bits: int) -> None:
    """Save XYZ (3, y, x) as 8-bit sRGB, or as it is: floats, but codes of `bits` in a PNG."""
    suffix, image = path.suffix.lower(), xyz
    if space == "srgb" or suffix == ".png":
        top, strips = 2**bits - 1, np.array_split(xyz, -(-xyz.shape[1] // _ROWS_AT_ONCE), axis=1)
        codes = srgb_codes if space == "srgb" else lambda xyz: np.rint(xyz * top).astype(np.uint16)
        image = np.concatenate(list(map(codes, strips)), axis=1)
    content = io.BytesIO()
    if suffix == ".npy":
        np.save(content, image)
    elif suffix == ".h5":
        import h5py

        with h5py.File(content, "w") as file:
            file[space] = image
    elif suffix in TIFF_SUFFIXES:
        import tifffile

        tifffile.imwrite(content, np.moveaxis(image, 0, 2), photometric="rgb")
    else:
        content.write(encode_image(image, suffix))
    save_whole(path, content.getvalue())

"""A user's own RGB and MS images, and the files that corrected images are saved in."""

import io
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from mscc_data import MsccError
from mscc_data.formats import containers
from mscc_data.formats.guards import shape_text
from mscc_data.formats.images import (
    IMAGE_SUFFIXES,
    JPEG_SUFFIXES,
    TIFF_SUFFIXES,
    encode_image,
    read_image,
)
from mscc_data.imaging.srgb import srgb_codes
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.progress import log
from mscc_data.runtime.saving import save_whole
from mscc_data.runtime.text import some_of

_PICTURES = (".png", *JPEG_SUFFIXES, *TIFF_SUFFIXES)
_OUTPUTS = (*_PICTURES, ".npy", ".h5")
_ROWS_AT_ONCE = 64


def read_capture(path: Path, role: str, channels: int, bits: int, black: float) -> Tensor:
    """A linear image as a batch (1, channel, y, x) of 0..1. `role` is `rgb` or `ms`.

    Integers are codes of `bits`, and floats are on the scale 0..1. `black` is in codes.
    """
    values = _channels_first(path, _array(path, role), role, channels)
    top, option = 2**bits - 1, f"--{role}-bits"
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


def _array(path: Path, role: str) -> Array:
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return read_image(path)
    if path.suffix.lower() not in containers.SUFFIXES:
        raise MsccError(
            f"{path} is not a kind of image that mscc reads. Give PNG, TIFF, HDF5 or NumPy."
        )
    with containers.open_container(path) as (variables, _):
        images = [name for name, variable in variables.items() if len(variable.shape) == 3]
        if len(images := [role] if role in images else images) != 1:
            raise MsccError(
                f"{path} holds {some_of(images) or 'no array'} with three axes. Save one image, "
                f"or call it `{role}`."
            )
        return variables[images[0]].load()


def _channels_first(path: Path, values: Array, role: str, channels: int) -> Array:
    first, last = values.shape[0] == channels, values.shape[2] == channels
    if first and last and path.suffix.lower() not in IMAGE_SUFFIXES:
        log.warning("%s: assumed that the first of its axes holds the channels.", path)
    if not values.size or not (first or last):
        raise MsccError(
            f"{path} holds {shape_text(values.shape)} values, but the weights take an "
            f"{role.upper()} image of {channels} channels. Give other weights or images."
        )
    return values if first else np.moveaxis(values, 2, 0)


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

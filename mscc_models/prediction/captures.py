"""Reading a user's images as linear values from 0 to 1.

Reading undoes any gamma, subtracts the black level, and scales the white level to 1. The module
`input_coding` explains the terms *code* and *role*.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mscc_data import MsccError, Note
from mscc_data.formats import picture_files
from mscc_data.formats.guards import NotACube, diagnose_read_errors, format_shape
from mscc_data.formats.images import TIFF_SUFFIXES
from mscc_data.formats.kinds import refuse_finished_picture, refuse_other_kind
from mscc_data.formats.picture_files.picture import Gamma, full_scale
from mscc_data.formats.raw_files import RawMetadata, is_raw, read_raw
from mscc_data.formats.scene_files import format_of, named_arrays, tiff
from mscc_data.formats.scene_files.stored import StoredCube, cube_from_picture
from mscc_data.formats.scenes import to_linear_values
from mscc_data.formats.white_levels import check_given_white, find_lower_white
from mscc_data.imaging.clipping import sampling_step
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.progress import log, log_note
from mscc_data.runtime.text import format_count
from mscc_models.prediction.highlights import CLIPPED_LEVEL
from mscc_models.prediction.input_coding import MAX_FLOAT_VALUE, InputCoding

# The names of a mosaic frame in a file of several arrays. The dataset Beyond RGB uses `mis`.
_FRAME_KEYS = ("ms", "mis")
# An image that stays below this share of the highest code probably has fewer bits than assumed.
_MIN_PLAUSIBLE_PEAK = 1 / 16


class LinearImage(NamedTuple):
    """An image of linear values, and how finely the sensor quantised them."""

    image: Tensor
    """The values from 0 to 1, shaped (1, channel, y, x)."""
    code_step: float
    """The difference between two neighbouring codes, on the scale of `image`."""


def read_rgb(
    path: Path, coding: InputCoding, default_bits: int
) -> tuple[Tensor, RawMetadata | None]:
    """Read a camera's image from a raw file, or from a file of linear RGB.

    Parameters
    ----------
    path
        The file.
    coding
        The user's description of the file's numbers. A raw file takes only the white level.
    default_bits
        The bit depth to assume if neither the user nor the file states one.

    Returns
    -------
    rgb : Tensor
        Linear RGB without white balance, shaped (1, 3, y, x), from 0 to 1.
    raw_metadata
        The metadata of a raw file, or None for any other file.
    """
    if is_raw(path):
        return _read_raw_rgb(path, coding)
    is_described = coding.gamma is not None or coding.bits is not None
    if path.is_file() and not is_described and default_bits > 8:
        refuse_finished_picture(
            path, ", or add --gamma if this file does hold the camera's uncorrected RGB"
        )
    return read_linear(path, 3, coding, default_bits).image, None


def read_linear(
    path: Path, channel_count: int, coding: InputCoding, default_bits: int
) -> LinearImage:
    """Read an image that is not a raw file, and scale it to linear values from 0 to 1.

    Parameters
    ----------
    path
        The file. Its integers are taken as codes, and its floats as values on the scale 0..1.
    channel_count
        The number of channels that the image must have.
    coding
        The user's description of the file's numbers.
    default_bits
        The bit depth to assume if neither the user nor the file states one.

    Returns
    -------
    LinearImage
        The image, and the step between its codes.

    Raises
    ------
    MsccError
        If the file cannot be read, has another number of channels, or has values out of range.
    """
    stored = _read_stored(path, coding.role, channel_count)
    values = _move_channels_first(path, stored, coding.role, channel_count)
    bits = coding.choose_bits(_stated_bits(stored, values, coding.gamma), default_bits)
    max_code = 2**bits - 1
    file_has_floats = _holds_floats(values)
    values = _linearise(path, stored, values, coding.gamma, max_code)
    values = _blacken_masked_pixels(stored, values)
    for note in stored.notes:
        log_note(path, note)
    levels = coding.in_linear_codes(max_code, file_has_floats, coding.gamma or stored.gamma)
    highest_code = max_code * MAX_FLOAT_VALUE if file_has_floats else max_code
    code_range = levels.code_range(highest_code, nominal_white=max_code)
    _check_range(path, values, bits, levels)

    codes_per_unit = max_code if _holds_floats(values) else 1
    image = torch.from_numpy(np.array(values, np.float32, order="C"))[None]
    # In place, because the image may be large.
    image.sub_(levels.black / codes_per_unit)
    image.mul_(codes_per_unit / code_range)
    image.clamp_(min=0)

    notes = _notes_on_unused_bits(coding) if file_has_floats else []
    file_unit = max_code if file_has_floats else 1
    stated_range = (levels.black / file_unit, max_code / file_unit)
    code_range *= _clip_at_white_level(image, coding, stated_range, notes)
    for note in notes:
        log_note(path, note)
    return LinearImage(image, code_step=1 / code_range)


def _clip_at_white_level(
    image: Tensor, coding: InputCoding, stated_range: tuple[float, float], notes: list[Note]
) -> float:
    """Clip an image (1, channel, y, x), in place, at the user's or at its real white level.

    Returns
    -------
    float
        The value of the image that has become 1. It is below 1 if the image is the camera's, and
        its highlights show that it clips below the top of `stated_range`.
    """
    white = None
    if coding.white is not None:
        check_given_white(_sample_pixels(image), f"--{coding.role}-white", notes)
        white = 1.0
    elif coding.role == "rgb":
        white = find_lower_white(_sample_pixels(image), stated_range, CLIPPED_LEVEL, None, notes)
    if white is None:
        return 1
    image.div_(white).clamp_(max=1)
    return white


def _sample_pixels(image: Tensor) -> FloatArray:
    """Take the values (channel, pixel) on an even grid of an image (1, channel, y, x)."""
    step = sampling_step(image[0, 0].numel())
    return image[0, :, ::step, ::step].flatten(1).numpy()


def _notes_on_unused_bits(coding: InputCoding) -> list[Note]:
    """Note that the camera's floats need no bit depth, unless a level is given in codes."""
    has_level_in_codes = coding.black >= 1 or (coding.white or 0) > MAX_FLOAT_VALUE
    # The MS sensor's bit depth is always used, since it tells how coarse the signals are.
    if coding.role != "rgb" or not coding.bits or has_level_in_codes:
        return []
    text = "ignored --rgb-bits, because the file holds floats, whose scale is 0 to 1"
    return [Note.warning("bits-unused", text)]


def _read_raw_rgb(path: Path, coding: InputCoding) -> tuple[Tensor, RawMetadata]:
    """Read a raw file as a batch of one image, and log what the reader assumed."""
    notes: list[Note] = []
    pixels, raw_metadata = read_raw(path, notes, coding.white)
    if coding.bits or coding.black or coding.gamma not in (None, 1):
        text = (
            "ignored --rgb-bits, --rgb-black and --gamma, because a raw file is linear and "
            "states its own black and white levels"
        )
        notes.append(Note.warning("own-levels", text))
    for note in notes:
        log_note(path, note)
    return torch.from_numpy(pixels)[None], raw_metadata


def _read_stored(path: Path, role: str, channel_count: int) -> StoredCube:
    """Read a file's unscaled numbers and its metadata, with the reader of its format."""
    suffix = path.suffix.lower()
    is_picture = suffix in picture_files.SUFFIXES
    with diagnose_read_errors(path, "an image"):
        if not path.exists():
            raise FileNotFoundError(path)
        if suffix in TIFF_SUFFIXES:
            with diagnose_read_errors(path, "an image", *tiff.FORMAT.damage_signs):
                return tiff.read_any(path)
        cube_format = format_of(path)
        if cube_format is None and not is_picture:
            refuse_other_kind(path)
            raise MsccError(
                f"{path} is not a kind of image that mscc reads. "
                "Give a raw file, PNG, TIFF, OpenEXR, ENVI, or a file of arrays."
            )
        if cube_format is named_arrays.FORMAT:
            return _read_named_array(path, role, channel_count)
        if cube_format:
            try:
                with diagnose_read_errors(path, "an image", *cube_format.damage_signs):
                    return cube_format.read(path, None)
            except NotACube:
                # Some formats, such as OpenEXR, hold either a cube or an ordinary picture.
                if not is_picture:
                    raise
        return cube_from_picture(picture_files.read_picture(path), axis_is_stated=True)


def _read_named_array(path: Path, role: str, channel_count: int) -> StoredCube:
    """Read an image from a file of named arrays, preferring the array named after the role."""
    if channel_count == 1 and (frame := named_arrays.read_frame(path, _FRAME_KEYS)):
        return frame
    try:
        return named_arrays.read(path, role)
    except named_arrays.UnknownKey:
        return named_arrays.read(path, None)
    except NotACube:
        if frame := named_arrays.read_frame(path, _FRAME_KEYS):
            return frame  # The check of its channels refuses it, with advice on mosaics.
        raise


def _move_channels_first(path: Path, stored: StoredCube, role: str, channel_count: int) -> Array:
    """Find the axis that holds the channels, and return the numbers shaped (channel, y, x)."""
    values = stored.values
    usual_axis = stored.band_axis or 0
    opposite_axis = 2 - usual_axis
    possible_axes = [usual_axis] if stored.axis_is_stated else [usual_axis, opposite_axis]
    fitting_axes = [axis for axis in possible_axes if values.shape[axis] == channel_count]
    if not values.size or not fitting_axes:
        raise _channel_count_error(path, values.shape, role, channel_count)
    channel_axis = fitting_axes[0]
    if len(fitting_axes) > 1:
        position = "first" if channel_axis == 0 else "last"
        text = f"assumed that the {position} axis of the array holds the channels"
        stored.notes.append(Note.warning("channel-axis", text))
    return np.moveaxis(values, channel_axis, 0)


def _channel_count_error(
    path: Path, shape: tuple[int, ...], role: str, channel_count: int
) -> MsccError:
    """Build the error for an image that does not have the required number of channels."""
    content = f"{path} holds an array shaped {format_shape(shape)}"
    if role == "ms" and channel_count == 1:
        return MsccError(
            f"{content}, not a single mosaic frame. If the file already has separate channels, "
            "leave out --ms-mosaic."
        )
    if 1 not in shape:
        remedy = "Give such an image, or weights that suit this file"
    elif role == "ms":
        remedy = "If the file is a mosaic, add --ms-mosaic"
    else:
        remedy = "If the file is a mosaic, give the camera's raw file instead"
    channels = format_count(channel_count, "channel")
    return MsccError(
        f"{content}, but the method takes an {role.upper()} image of {channels}. {remedy}."
    )


def _stated_bits(stored: StoredCube, values: Array, gamma: Gamma | None) -> int | None:
    """Return the bit depth that the file states, if it states one."""
    if stored.full_scale <= 1:
        return None
    # Linear codes often fill only a part of their integer type, as 12 bits do in a 16-bit PNG. So
    # the size of the type counts as a statement only for values that have a gamma.
    if stored.full_scale == full_scale(values) and not _has_gamma(stored, gamma):
        return None
    return round(math.log2(stored.full_scale + 1))


def _linearise(
    path: Path, stored: StoredCube, values: Array, gamma: Gamma | None, max_code: int
) -> Array:
    """Apply the file's gain and offset, undo its gamma, and set missing values to 0.

    Returns
    -------
    Array
        Floats if there is such a gain, offset or gamma. Otherwise codes stay codes.
    """
    has_scale = np.any(stored.gain != 1 / stored.full_scale) or np.any(stored.offset != 0)
    has_gamma = _has_gamma(stored, gamma)
    if not has_scale:
        # A gamma is defined on 0..1, so only codes with a gamma are scaled here.
        stored.gain = 1 / max_code if has_gamma and not _holds_floats(values) else 1.0
    marks_missing_values = stored.no_data or np.isfinite(stored.valid_range).any()
    if not (has_scale or has_gamma or marks_missing_values):
        return values

    was_finite = np.isfinite(values).all()
    linear = to_linear_values(path, stored, values.copy(), gamma)
    # NaN now marks a missing value. A NaN that the file does not explain stays, and is refused.
    if was_finite or stored.no_data:
        linear = np.nan_to_num(linear, posinf=np.inf)
    return linear if has_scale or has_gamma else linear.astype(values.dtype)


def _blacken_masked_pixels(stored: StoredCube, values: Array) -> Array:
    """Set to 0 the pixels that the file's mask marks as invalid, and add a note of that."""
    if stored.valid is None or stored.valid.all():
        return values
    stored.notes.append(Note.info("masked-as-black", "set the masked pixels to black"))
    masked_values: Array = values * stored.valid
    return masked_values


def _check_range(path: Path, values: Array, bits: int, levels: InputCoding) -> None:
    """Refuse values that do not fit the bit depth, and warn if they use very little of it."""
    bits_option = f"--{levels.role}-bits"
    max_code = 2**bits - 1
    largest = values.max()
    if not np.isfinite(largest) or not np.isfinite(values.min()):
        raise MsccError(f"{path} holds values that are not finite. Replace them with 0.")
    largest_code = float(largest) * (max_code if _holds_floats(values) else 1)
    if levels.black and largest_code <= levels.black:
        message = "%s: no value lies above --%s-black, so the image is black. Check that level."
        log.warning(message, path, levels.role)
    if _holds_floats(values):
        if largest > MAX_FLOAT_VALUE:
            raise MsccError(
                f"{path} holds floats up to {largest:g}, but floats must be from 0 to 1. Scale "
                "them to that range, or save raw sensor values as integers."
            )
        return

    type_bits = 8 * values.itemsize
    if largest > max_code:
        raise MsccError(
            f"{path} holds values up to {largest}, which do not fit in {bits} bits. Give the bit "
            f"depth with {bits_option}."
        )
    if bits > type_bits:
        raise MsccError(
            f"{path} has {type_bits} bits, not the {bits} expected. If it is linear raw data, add "
            f"{bits_option} {type_bits}."
        )
    if levels.white is None and largest < max_code * _MIN_PLAUSIBLE_PEAK:
        message = (
            "%s: the largest value is only %d out of a possible %d. If the file has a lower bit "
            "depth, give that depth with %s."
        )
        log.warning(message, path, largest, max_code, bits_option)


def _has_gamma(stored: StoredCube, user_gamma: Gamma | None) -> bool:
    """Tell whether the values are not linear, according to the user or else to the file."""
    gamma = stored.gamma if user_gamma is None else user_gamma
    return gamma != 1


def _holds_floats(values: Array) -> bool:
    return values.dtype.kind == "f"

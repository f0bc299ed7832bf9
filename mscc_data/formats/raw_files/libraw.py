"""Decoding of a raw file's codes, levels and colour metadata with LibRaw, through rawpy.

In this module, `raw` is the `rawpy.RawPy` object that `open_raw` gives.
"""

import io
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mscc_data.formats import exif
from mscc_data.formats.guards import damage_error
from mscc_data.formats.raw_files import truncation
from mscc_data.formats.raw_files.dng_checks import CONVERSION_ADVICE
from mscc_data.formats.raw_files.frame import Frame, check_filter_tile
from mscc_data.imaging.demosaicking import repeat_tile
from mscc_data.imaging.dng_matrices import ColourMatrix, DngMatrices
from mscc_data.note import Note
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.extras import install_advice

# TIFF's Orientation for each value of LibRaw's `flip`.
_ORIENTATION_BY_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)

# LibRaw's colour indices. The two greens of a Bayer tile can have different black levels.
_GREEN = 1
_SECOND_GREEN = 3

_BAYER_SIDE = 2
_X_TRANS_SIDE = 6

# These bytes are put after a file's end, to see whether its pixels depend on what lies there.
_PADDING = bytes(range(1, 255)) * 256

_STDERR = 2  # The file descriptor.
_CORRUPTION_MESSAGE = re.compile(rb"(?m)^.*: (Unexpected end of file|data corrupted at \d+)\r?\n")


@contextmanager
def open_raw(path: Path, expected_bytes: int = 0) -> Iterator[Any]:
    """Open and decode a raw file.

    Parameters
    ----------
    path
        The file.
    expected_bytes
        The length that the file should have, if that is known. It explains a failure.

    Yields
    ------
    rawpy.RawPy
        The decoded file, which is closed when the block ends.

    Raises
    ------
    MsccError
        If rawpy is not installed, LibRaw does not know the format, or the file is damaged.
    """
    try:
        import rawpy
    except ImportError as error:
        advice = install_advice("rawpy")
        raise MsccError(f"{path} is a raw file, which needs rawpy. {advice}") from error
    with rawpy.RawPy() as raw:
        try:
            with path.open("rb") as file:
                _unpack(raw, file)
        except rawpy.LibRawUnsufficientMemoryError as error:
            raise MemoryError from error
        except (rawpy.LibRawError, EOFError) as error:
            if expected_bytes > path.stat().st_size:
                raise truncation.cut_short_error(path, expected_bytes) from error
            if not isinstance(error, rawpy.LibRawFileUnsupportedError):
                raise damage_error(path) from error
            version = ".".join(map(str, rawpy.libraw_version))
            raise MsccError(
                f"{path} is not a raw file that LibRaw {version} reads, or it is cut short or "
                "damaged. Copy it again, or convert it to DNG."
            ) from error
        yield raw


@contextmanager
def open_complete_raw(path: Path, notes: list[Note]) -> Iterator[Any]:
    """Open and decode a file in a camera maker's format, and refuse it if pixels are missing.

    Some makers overstate the lengths of a file's parts, and some formats do not state them. So a
    file that seems short, or whose length is unknown, is decoded a second time to settle it.

    Yields
    ------
    rawpy.RawPy
        The decoded file, which is closed when the block ends.
    """
    expected_bytes = truncation.find_expected_length(path)
    with open_raw(path, expected_bytes or 0) as raw:
        if expected_bytes is None:
            if _reads_beyond_end(path, raw):
                raise damage_error(path)
        elif expected_bytes > path.stat().st_size:
            if _reads_beyond_end(path, raw):
                raise truncation.cut_short_error(path, expected_bytes)
            text = "assumed that it is usable: it seems to be cut short, but has all its pixels"
            notes.append(Note.warning("shorter-than-stated", text))
        yield raw


def _unpack(raw: Any, file: BinaryIO) -> None:
    """Decode an open file into `raw`. Raise LibRaw's errors, or EOFError for corrupt data."""
    with _raise_on_corruption():
        # rawpy's `open_file` would fail for a path that is not valid UTF-8.
        raw.open_buffer(file)
        raw.unpack()


def _reads_beyond_end(path: Path, raw: Any) -> bool:
    """Tell whether the decoded pixels change when other bytes follow the file's end."""
    import rawpy

    with rawpy.RawPy() as padded:
        try:
            _unpack(padded, io.BytesIO(path.read_bytes() + _PADDING))
        except rawpy.LibRawFileUnsupportedError:
            return False  # LibRaw recognises some cameras by the exact length of their files.
        except (rawpy.LibRawError, EOFError):
            return True
        return not np.array_equal(raw.raw_image, padded.raw_image)


@contextmanager
def _raise_on_corruption() -> Iterator[None]:
    """Raise EOFError if LibRaw reports corrupt data inside the block.

    LibRaw only prints such a report to standard error, and then continues. So standard error is
    captured during the block. Whatever else is printed, as by other threads, is passed on after it.
    """
    sys.stderr.flush()
    with tempfile.TemporaryFile() as captured:
        original_stderr = os.dup(_STDERR)
        os.dup2(captured.fileno(), _STDERR)
        try:
            yield
        finally:
            os.dup2(original_stderr, _STDERR)
            os.close(original_stderr)
            captured.seek(0)
            other_output, report_count = _CORRUPTION_MESSAGE.subn(b"", captured.read())
            os.write(_STDERR, other_output)
    if report_count:
        raise EOFError


def visible_frame(path: Path, raw: Any, is_dng: bool) -> Frame:
    """Return the sensor's codes without the masked margins, with LibRaw's black and white levels.

    Returns
    -------
    Frame
        A frame whose codes are a view of LibRaw's memory, and are valid only while `raw` is open.

    Raises
    ------
    MsccError
        If the file is neither a Bayer mosaic, an X-Trans mosaic nor a linear RGB DNG.
    """
    codes = np.atleast_3d(raw.raw_image_visible)
    is_mosaic = codes.shape[2] == 1
    if raw.num_colors != 3 or raw.color_desc[:3] != b"RGB":
        raise MsccError(f"{path} has colours other than red, green and blue. Give an RGB capture.")
    # The pixels of a Super CCD lie on a diagonal grid, so its codes do not have the image's size.
    has_image_size = codes.shape[:2] == (raw.sizes.height, raw.sizes.width)
    if not has_image_size or not (is_mosaic or is_dng):
        raise MsccError(
            f"{path} is a kind of raw file, such as Foveon, Super CCD or small raw, whose stored "
            f"values are not the camera's RGB. {CONVERSION_ADVICE}."
        )

    black_by_colour = np.array(raw.black_level_per_channel, np.float64)
    # Many cameras saturate below their largest code, and state that level in their files. For a
    # DNG, LibRaw gives the LinearResponseLimit instead, which is not where the sensor saturates.
    saturation_levels = () if is_dng else raw.camera_white_level_per_channel or ()
    white_level = min([raw.white_level, *saturation_levels])
    orientation = _ORIENTATION_BY_FLIP[raw.sizes.flip % len(_ORIENTATION_BY_FLIP)]
    if not is_mosaic:
        return Frame(
            codes=codes[..., :3],
            cfa_pattern=None,
            black_levels=black_by_colour[None, None, :3],
            white_levels=np.full(3, white_level),
            orientation=orientation,
        )
    colour_indices = _filter_tile(path, raw)
    return Frame(
        codes=codes,
        cfa_pattern=_merge_greens(colour_indices),
        black_levels=black_by_colour[colour_indices][..., None],
        white_levels=np.full(1, white_level),
        orientation=orientation,
    )


def _filter_tile(path: Path, raw: Any) -> Array:
    """Return the repeating tile of LibRaw's colour indices, from the visible area's top left."""
    top = raw.sizes.top_margin
    left = raw.sizes.left_margin
    # This many pixels show whether even the largest tile repeats.
    offsets = range(2 * _X_TRANS_SIDE)
    colours = np.array([[raw.raw_color(top + y, left + x) for x in offsets] for y in offsets])
    tiles = [colours[:side, :side] for side in (_BAYER_SIDE, _X_TRANS_SIDE)]
    repeating = [tile for tile in tiles if (repeat_tile(tile, 0, colours.shape) == colours).all()]
    check_filter_tile(path, _merge_greens(repeating[0]) if repeating else None)
    return repeating[0]


def _merge_greens(colour_indices: Array) -> Array:
    return np.where(colour_indices == _SECOND_GREEN, _GREEN, colour_indices)


def read_exif(raw: Any) -> exif.Exif:
    """Return the Exif values that LibRaw has found, some of which only the maker's notes hold."""
    values: dict[str, exif.ExifValue] = {}
    # Older versions of rawpy lack these attributes, and a damaged text or time cannot be converted.
    with suppress(AttributeError, ValueError, OverflowError, OSError):
        shot = raw.other
        values["PhotographicSensitivity"] = (shot.iso_speed,)
        # LibRaw's floats have 7 significant digits, so 2.8 would otherwise become 2.79999995.
        values["ExposureTime"] = (float(f"{shot.shutter_speed:.6g}"),)
        values["FNumber"] = (float(f"{shot.aperture:.6g}"),)
        values["FocalLength"] = (float(f"{shot.focal_length:.6g}"),)
        values["LensMake"] = raw.lens.make.strip()
        values["LensModel"] = raw.lens.model.strip()
        if shot.timestamp and shot.timestamp.timestamp() > 0:
            values["DateTimeOriginal"] = f"{shot.timestamp:%Y:%m:%d %H:%M:%S}"
    return exif.keep_stated(values)


def colour_matrices(raw: Any) -> DngMatrices | None:
    """Return LibRaw's matrix for the camera model under D65, or None if LibRaw has none."""
    from_xyz = np.array(raw.rgb_xyz_matrix[:3], np.float64)
    if np.linalg.det(from_xyz) == 0:
        return None
    return DngMatrices((ColourMatrix("D65", from_xyz),))


def as_shot_white(raw: Any) -> FloatArray | None:
    """Return the camera's estimate of the illuminant as raw RGB (3,), or None if there is none."""
    white_balance_gains = np.array(raw.camera_whitebalance[:3])
    return 1 / white_balance_gains if white_balance_gains.min() > 0 else None

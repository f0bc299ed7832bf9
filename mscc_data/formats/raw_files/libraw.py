"""Decoding of a raw file's codes, levels and colour metadata with LibRaw, through rawpy.

In this module, `raw` is the `rawpy.RawPy` object that `open_raw` gives.
"""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.raw_files.dng_checks import CONVERSION_ADVICE
from mscc_data.formats.raw_files.frame import Frame
from mscc_data.imaging.demosaicking import repeat_tile
from mscc_data.imaging.dng_matrices import ColourMatrix, DngMatrices
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.extras import install_advice

# TIFF's Orientation for each value of LibRaw's `flip`.
_ORIENTATION_BY_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)

# LibRaw's colour indices. The two greens of a Bayer tile can have different black levels.
_RED = 0
_GREEN = 1
_BLUE = 2
_SECOND_GREEN = 3

_BAYER_SIDE = 2
_X_TRANS_SIDE = 6
_MIN_GREEN_SHARE = 0.5

_STDERR = 2  # The file descriptor.
_CORRUPTION_MESSAGE = re.compile(rb"(?m)^.*: (Unexpected end of file|data corrupted at \d+)\r?\n")


@contextmanager
def open_raw(path: Path) -> Iterator[Any]:
    """Open and decode a raw file.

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
            with _raise_on_corruption(), path.open("rb") as file:
                # rawpy's `open_file` would fail for a path that is not valid UTF-8.
                raw.open_buffer(file)
                raw.unpack()
        except rawpy.LibRawFileUnsupportedError as error:
            version = ".".join(map(str, rawpy.libraw_version))
            raise MsccError(
                f"{path} is not a raw file that LibRaw {version} reads, or its start is damaged. "
                "Copy it again, or convert it to DNG."
            ) from error
        except rawpy.LibRawUnsufficientMemoryError as error:
            raise MemoryError from error
        except (rawpy.LibRawError, EOFError) as error:
            raise MsccError(f"{path} is cut short or damaged. Copy it again.") from error
        yield raw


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
    # Many cameras saturate below their largest code, and state that level in their files.
    saturation_levels = raw.camera_white_level_per_channel or [raw.white_level]
    white_level = min(raw.white_level, *saturation_levels)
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
        cfa_pattern=np.where(colour_indices == _SECOND_GREEN, _GREEN, colour_indices),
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
    for side in (_BAYER_SIDE, _X_TRANS_SIDE):
        tile = colours[:side, :side]
        if (repeat_tile(tile, 0, colours.shape) == colours).all():
            if _can_demosaic(tile):
                return tile
            break
    raise MsccError(
        f"{path} has a colour filter pattern that is neither Bayer nor X-Trans. "
        f"{CONVERSION_ADVICE}."
    )


def _can_demosaic(tile: Array) -> bool:
    """Return whether a 2x2 or 6x6 tile of colour indices has the colours that `demosaic` needs."""
    is_green = np.isin(tile, (_GREEN, _SECOND_GREEN))
    has_red_and_blue = _RED in tile and _BLUE in tile
    if not has_red_and_blue or is_green.mean() < _MIN_GREEN_SHARE:
        return False
    # The two greens of a Bayer tile lie both on its main diagonal, or both off it.
    return len(tile) == _X_TRANS_SIDE or is_green.trace() in (0, 2)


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

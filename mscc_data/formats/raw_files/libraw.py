"""A raw file's codes, levels and colour, as LibRaw decodes them."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.raw_files.dng import CONVERT
from mscc_data.formats.raw_files.frame import Frame
from mscc_data.imaging.demosaicking import repeat_tile
from mscc_data.imaging.dng_matrices import ColourMatrix, DngMatrices
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.extras import install_advice

_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # TIFF's, by LibRaw's `flip`.
_SECOND_GREEN = 3
_COMPLAINT = re.compile(rb"(?m)^.*: (Unexpected end of file|data corrupted at \d+)\r?\n")


@contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """A file as rawpy's object."""
    try:
        import rawpy
    except ImportError as error:
        advice = install_advice("rawpy")
        raise MsccError(f"{path} is a raw file, which needs rawpy. {advice}") from error
    with rawpy.RawPy() as raw:
        try:
            with _complaints_raised(), path.open("rb") as file:
                raw.open_buffer(file)  # By its path, it would have to have a name in UTF-8.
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
def _complaints_raised() -> Iterator[None]:
    """LibRaw only prints that data is corrupt, and goes on. Other threads' lines are passed on."""
    sys.stderr.flush()
    with tempfile.TemporaryFile() as printed:
        usual = os.dup(2)
        os.dup2(printed.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(usual, 2)
            os.close(usual)
            printed.seek(0)
            others, complaints = _COMPLAINT.subn(b"", printed.read())
            os.write(2, others)
    if complaints:
        raise EOFError


def frame_of(path: Path, raw: Any, is_dng: bool) -> Frame:
    """The visible part of the sensor's frame. It is a view of what `raw` holds."""
    codes, sizes = np.atleast_3d(raw.raw_image_visible), raw.sizes
    if raw.num_colors != 3 or raw.color_desc[:3] != b"RGB":
        raise MsccError(f"{path} has other colours than red, green and blue. Give an RGB capture.")
    is_askew = codes.shape[:2] != (sizes.height, sizes.width)
    if is_askew or (codes.shape[2] > 1 and not is_dng):
        raise MsccError(
            f"{path} is of a kind whose values are not yet the camera's RGB, such as Foveon, "
            f"Super CCD or a small raw. {CONVERT}."
        )
    black = np.array(raw.black_level_per_channel, np.float64)
    # Many cameras saturate below their largest code, and say where.
    white = min(raw.white_level, *(raw.camera_white_level_per_channel or [raw.white_level]))
    orientation = _ORIENTATIONS[sizes.flip % 8]
    if codes.shape[2] > 1:
        return Frame(codes[..., :3], None, black[None, None, :3], np.full(3, white), orientation)
    sites = _sites(path, raw)
    tile = np.where(sites == _SECOND_GREEN, 1, sites)
    return Frame(codes, tile, black[sites][..., None], np.full(1, white), orientation)


def _sites(path: Path, raw: Any) -> Array:
    """The tile of LibRaw's four colours, from the visible part's corner."""
    top, left = raw.sizes.top_margin, raw.sizes.left_margin
    sites = np.array([[raw.raw_color(top + y, left + x) for x in range(12)] for y in range(12)])
    for side in (2, 6):
        tile = sites[:side, :side]
        greens = np.isin(tile, (1, _SECOND_GREEN))
        is_known = {0, 2} < set(tile.flat) and (side == 6 or greens.trace() in (0, 2))
        if (repeat_tile(tile, 0, sites.shape) == sites).all():
            if is_known and greens.mean() >= 0.5:
                return tile
            break
    raise MsccError(f"{path} has a tile of filters that is not Bayer's or X-Trans. {CONVERT}.")


def matrices_of(raw: Any) -> DngMatrices | None:
    """LibRaw's matrix for the camera, if it has one."""
    from_xyz = np.array(raw.rgb_xyz_matrix[:3], np.float64)
    return DngMatrices((ColourMatrix("D65", from_xyz),)) if np.linalg.det(from_xyz) else None


def white_of(raw: Any) -> FloatArray | None:
    """The camera's RGB of the light, as the camera judged it."""
    gains = np.array(raw.camera_whitebalance[:3])
    return 1 / gains if gains.min() > 0 else None

"""Raw files as linear RGB. LibRaw decodes them, and a DNG's own tags have the last word."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mscc_data.formats.guards import reading
from mscc_data.formats.images import TIFF_SUFFIXES
from mscc_data.formats.kinds import refuse_finished_picture, refuse_other_kind
from mscc_data.formats.raw_files import libraw, names
from mscc_data.formats.raw_files.dng import Dng
from mscc_data.imaging.dng_matrices import DngMatrices
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

SUFFIXES = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".fff", ".iiq", ".kdc"),
    *(".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2"),
    *(".srf", ".srw", ".x3f"),
)


@dataclass(frozen=True, eq=False)
class Shot:
    """What a raw file says of its camera and of the light."""

    camera: str
    """Its make and model."""
    white: FloatArray | None
    """The camera's RGB of the light, as the camera judged it."""
    matrices: DngMatrices | None
    channel_gains: FloatArray
    """What the camera multiplied its channels by."""
    orientation: int
    """TIFF's, 1 to 8: how the sensor's frame was turned to be upright."""


def is_raw(path: Path) -> bool:
    """Whether a file is a camera's, by its name, or a DNG that is named as a TIFF."""
    if path.suffix.lower() in TIFF_SUFFIXES and path.is_file():
        with reading(path, "an image"):
            return names.DNG_VERSION in names.first_tags(path)
    return path.suffix.lower() in SUFFIXES


def read_raw(path: Path, notes: list[Note]) -> tuple[FloatArray, Shot]:
    """Upright RGB (3, y, x) of 0..1, without white balance. What was done is added to `notes`."""
    with reading(path, "a raw file", "tifffile", struct.error, ValueError, TypeError, IndexError):
        refuse_other_kind(path, only_impostors=True)
        refuse_finished_picture(path)
        tags = names.first_tags(path)
        dng = _dng(path, notes) if names.DNG_VERSION in tags or _is_named_dng(path) else None
        with libraw.unpacked(path) as raw:
            frame = libraw.frame_of(path, raw, dng is not None)
            if dng:
                dng.amend(frame, (raw.sizes.top_margin, raw.sizes.left_margin))
                matrices = dng.matrices()
                facts = dng.camera, dng.white(matrices), matrices, dng.channel_gains
            else:
                title = names.camera_title(tags.get(names.MAKE), tags.get(names.MODEL))
                facts = title, libraw.white_of(raw), libraw.matrices_of(raw), np.ones(3)
            if frame.black.max() >= frame.white.min():
                raise MsccError(
                    f"{path} has its black level, {frame.black.max():g}, at or above its white "
                    f"level, {frame.white.min():g}. Correct its tags."
                )
            return frame.linear_rgb(), Shot(*facts, frame.orientation)


def _is_named_dng(path: Path) -> bool:
    return path.suffix.lower() == ".dng"


def _dng(path: Path, notes: list[Note]) -> Dng:
    import tifffile

    with tifffile.TiffFile(path) as file:
        return Dng(path, file, notes)

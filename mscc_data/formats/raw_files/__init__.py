"""Reading of cameras' raw files as linear RGB.

LibRaw decodes a file into a `Frame`: the sensor's codes, with their black and white levels. For a
DNG (Adobe's Digital Negative format), the file's tags then replace the values that LibRaw rounds or
leaves out. The frame is scaled and demosaicked by mscc, not by LibRaw.

The "white as shot" is the camera's own estimate of the illuminant, as the raw RGB of a white
surface.
"""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import diagnose_read_errors
from mscc_data.formats.images import TIFF_SUFFIXES
from mscc_data.formats.kinds import refuse_finished_picture, refuse_other_kind
from mscc_data.formats.raw_files import identification, libraw
from mscc_data.formats.raw_files.dng import Dng
from mscc_data.formats.raw_files.frame import Frame
from mscc_data.imaging.dng_matrices import DngMatrices
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

SUFFIXES = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".fff", ".iiq", ".kdc"),
    *(".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2"),
    *(".srf", ".srw", ".x3f"),
)
"""The suffixes of raw files, in lower case."""


@dataclass(frozen=True, eq=False)
class RawMetadata:
    """A raw file's metadata about its camera and the illuminant.

    Attributes
    ----------
    make_and_model
        The camera's make and model, or an empty string if the file does not state them.
    as_shot_white
        The white as shot, at any scale, shaped (3,), or None if the file has none.
    matrices
        The camera's colour matrices, or None if neither the file nor LibRaw has any.
    channel_gains
        The gains (3,) that the camera applied to red, green and blue before it stored them.
    orientation
        TIFF's Orientation, from 1 to 8: how the sensor's frame was turned to be upright.
    """

    make_and_model: str
    as_shot_white: FloatArray | None
    matrices: DngMatrices | None
    channel_gains: FloatArray
    orientation: int


def is_raw(path: Path) -> bool:
    """Return whether a file has a raw file's suffix, or is a DNG with a TIFF's suffix."""
    if path.suffix.lower() in TIFF_SUFFIXES and path.is_file():
        with diagnose_read_errors(path, "an image"):
            return identification.DNG_VERSION in identification.read_tags(path)
    return path.suffix.lower() in SUFFIXES


def read_raw(path: Path, notes: list[Note]) -> tuple[FloatArray, RawMetadata]:
    """Read a raw file as a demosaicked, linear image.

    Parameters
    ----------
    path
        The raw file.
    notes
        A list to which notes are appended on what was applied, skipped or assumed.

    Returns
    -------
    image : FloatArray
        The upright camera RGB of 0..1, without white balance, shaped (3, y, x).
    metadata : Shot
        What the file states about its camera and the illuminant.

    Raises
    ------
    MsccError
        If the file is damaged, is not a raw file, or is of a kind that LibRaw would misread.
    """
    with diagnose_read_errors(
        path, "a raw file", "tifffile", struct.error, ValueError, TypeError, IndexError
    ):
        refuse_other_kind(path, only_impostors=True)
        refuse_finished_picture(path)
        tags = identification.read_tags(path)
        is_dng = identification.DNG_VERSION in tags or path.suffix.lower() == ".dng"
        dng = _read_dng_tags(path, notes) if is_dng else None

        with libraw.open_raw(path) as raw:
            frame = libraw.visible_frame(path, raw, is_dng)
            if dng:
                dng.amend_frame(frame, (raw.sizes.top_margin, raw.sizes.left_margin))
                metadata = _metadata_from_dng(dng, frame.orientation)
            else:
                metadata = _metadata_from_libraw(raw, tags, frame.orientation)
            _check_levels(path, frame)
            # The frame's codes are LibRaw's memory, so they must be used while the file is open.
            return frame.linear_rgb(), metadata


def _read_dng_tags(path: Path, notes: list[Note]) -> Dng:
    """Read and check the tags of a DNG file."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        return Dng(path, file, notes)


def _metadata_from_dng(dng: Dng, orientation: int) -> RawMetadata:
    """Gather the metadata of a DNG file from its tags."""
    matrices = dng.colour_matrices()
    return RawMetadata(
        make_and_model=dng.make_and_model,
        as_shot_white=dng.as_shot_white(matrices),
        matrices=matrices,
        channel_gains=dng.channel_gains,
        orientation=orientation,
    )


def _metadata_from_libraw(raw: Any, tags: dict[int, Any], orientation: int) -> RawMetadata:
    """Gather the metadata of a file in a camera maker's format, which LibRaw has opened."""
    make = tags.get(identification.MAKE)
    model = tags.get(identification.MODEL)
    return RawMetadata(
        make_and_model=identification.join_make_and_model(make, model),
        as_shot_white=libraw.as_shot_white(raw),
        matrices=libraw.colour_matrices(raw),
        channel_gains=np.ones(3),
        orientation=orientation,
    )


def _check_levels(path: Path, frame: Frame) -> None:
    """Refuse a frame whose black level is not below its white level."""
    black_level = frame.black_levels.max()
    white_level = frame.white_levels.min()
    if black_level >= white_level:
        raise MsccError(
            f"{path} has its black level, {black_level:g}, at or above its white "
            f"level, {white_level:g}. Correct its tags."
        )

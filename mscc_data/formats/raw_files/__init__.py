"""Reading of cameras' raw files as linear RGB.

A file is decoded into a `Frame`: the sensor's codes, with their black and white levels. LibRaw does
that for the camera makers' formats, and the module `dng` for Adobe's Digital Negative format. The
white level is then checked against the codes. The frame is scaled and demosaicked by mscc, not by
LibRaw.

The "white as shot" is the camera's own estimate of the illuminant, as the raw RGB of a white
surface.
"""

import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.exif import Exif, read_exif
from mscc_data.formats.guards import diagnose_read_errors
from mscc_data.formats.images import TIFF_SUFFIXES
from mscc_data.formats.kinds import refuse_finished_picture, refuse_other_kind
from mscc_data.formats.raw_files import dng_colour, identification, libraw, truncation
from mscc_data.formats.raw_files.dng import Dng
from mscc_data.formats.raw_files.levels import settle_white_level
from mscc_data.imaging.dng_matrices import DngMatrices
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray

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
    exposure_gain
        The factor by which the file asks that its picture be brightened. It has not been applied.
    exif
        The tags that a finished picture takes over: the camera, lens, time and exposure.
    """

    make_and_model: str
    as_shot_white: FloatArray | None
    matrices: DngMatrices | None
    channel_gains: FloatArray
    orientation: int
    exposure_gain: float = 1.0
    exif: Exif = field(default_factory=dict)


def is_raw(path: Path) -> bool:
    """Return whether a file has a raw file's suffix, or is a DNG with a TIFF's suffix."""
    if path.suffix.lower() in TIFF_SUFFIXES and path.is_file():
        with diagnose_read_errors(path, "an image"):
            return identification.DNG_VERSION in identification.read_tags(path)
    return path.suffix.lower() in SUFFIXES


def read_raw(
    path: Path, notes: list[Note], white_level: float | None = None
) -> tuple[FloatArray, RawMetadata]:
    """Read a raw file as a demosaicked, linear image.

    Parameters
    ----------
    path
        The raw file.
    notes
        A list to which notes are appended on what was applied, skipped or assumed.
    white_level
        The code at which the sensor clips, with the black level included. The default is the level
        that the file states, or a lower one if the highlights show that they clip there.

    Returns
    -------
    image : FloatArray
        The upright camera RGB of 0..1, without white balance, shaped (3, y, x).
    metadata : RawMetadata
        What the file states about its camera and the illuminant.

    Raises
    ------
    MsccError
        If the file is damaged, is not a raw file or is of a kind that mscc does not read, or if
        `white_level` does not suit it.
    """
    damage_signs = (struct.error, ValueError, TypeError, IndexError, EOFError)
    with diagnose_read_errors(path, "a raw file", "tifffile", "imagecodecs", *damage_signs):
        refuse_other_kind(path, only_impostors=True)
        refuse_finished_picture(path)
        tags = identification.read_tags(path)
        is_dng = identification.DNG_VERSION in tags or path.suffix.lower() == ".dng"
        if not is_dng:
            return _read_makers_format(path, tags, notes, white_level)
        with truncation.explain_unreadable_directories(path):
            return _read_dng(path, tags, notes, white_level)


def _read_dng(
    path: Path, tags: dict[int, Any], notes: list[Note], white_level: float | None
) -> tuple[FloatArray, RawMetadata]:
    """Read a DNG file, whose identifying tags are given."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        dng = Dng(path, file, notes)
        with dng.open_frame() as frame:
            matrices = dng_colour.read_colour_matrices(dng.tags, notes)
            metadata = RawMetadata(
                make_and_model=identification.name_camera(tags),
                as_shot_white=dng_colour.read_as_shot_white(dng.tags, matrices),
                matrices=matrices,
                channel_gains=dng_colour.read_channel_gains(dng.tags),
                orientation=frame.orientation,
                exposure_gain=dng.exposure_gain,
                exif=read_exif(path),
            )
            settle_white_level(path, frame, white_level, metadata.as_shot_white, notes)
            return frame.linear_rgb(), metadata


def _read_makers_format(
    path: Path, tags: dict[int, Any], notes: list[Note], white_level: float | None
) -> tuple[FloatArray, RawMetadata]:
    """Read a file in a camera maker's own format, whose identifying tags are given."""
    with libraw.open_complete_raw(path, notes) as raw:
        frame = libraw.visible_frame(path, raw, is_dng=False)
        metadata = RawMetadata(
            make_and_model=identification.name_camera(tags),
            as_shot_white=libraw.as_shot_white(raw),
            matrices=libraw.colour_matrices(raw),
            channel_gains=np.ones(3),
            orientation=frame.orientation,
            exif={**libraw.read_exif(raw), **read_exif(path)},
        )
        settle_white_level(path, frame, white_level, metadata.as_shot_white, notes)
        # The frame's codes are LibRaw's memory, so they must be used while the file is open.
        return frame.linear_rgb(), metadata

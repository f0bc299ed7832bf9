"""The choice of a frame's white level: the user's, the file's, or the one that its codes show."""

from pathlib import Path

import numpy as np

from mscc_data.formats.raw_files.frame import SATURATION_LEVEL, Frame
from mscc_data.formats.white_levels import check_given_white, find_lower_white
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

# Floats that exceed the white level by less than this factor do so only by rounding or noise.
_FLOAT_HEADROOM = 1.05


def settle_white_level(
    path: Path,
    frame: Frame,
    given_level: float | None,
    as_shot_white: FloatArray | None,
    notes: list[Note],
) -> None:
    """Check a frame's levels, and replace its white level, in place, if another one holds.

    Parameters
    ----------
    path
        The file, for messages.
    frame
        The frame, with the levels that the file states.
    given_level
        The white level that the user gave, or None.
    as_shot_white
        The camera's RGB of the illuminant, shaped (3,), if the file records it.
    notes
        A list to which notes are appended on a level that was changed, or that is doubtful.

    Raises
    ------
    MsccError
        If the white level is not above the black level, or is beyond the range of the codes.
    """
    if given_level is not None:
        _check_given_level(path, frame, given_level)
        # The planes of a linear DNG may have scales of their own, whose ratios must be kept.
        black_levels = frame.black_levels.mean(axis=(0, 1))
        stated_ranges = frame.white_levels - black_levels
        ratios = stated_ranges / stated_ranges.max() if stated_ranges.min() > 0 else 1
        widest_range = given_level - black_levels[stated_ranges.argmax()]
        frame.white_levels = black_levels + widest_range * ratios
    if frame.highest_black_level >= frame.white_levels.min():
        raise MsccError(
            f"{path} has its black level, {frame.highest_black_level:g}, at or above its white "
            f"level, {frame.white_levels.min():g}. Correct its tags, or give --rgb-white."
        )

    if frame.has_floats:
        _limit_floats(frame, notes, is_given=given_level is not None)
    if given_level is not None:
        check_given_white(frame.sample_colours(), "--rgb-white", notes)
    else:
        _lower_to_clipping_level(frame, as_shot_white, notes)


def _check_given_level(path: Path, frame: Frame, level: float) -> None:
    """Refuse a white level that the frame's codes cannot have."""
    code_type = frame.codes.dtype
    highest = np.finfo(code_type).max if code_type.kind == "f" else np.iinfo(code_type).max
    if not frame.highest_black_level < level <= float(highest):  # NaN fails this test too.
        raise MsccError(
            f"--rgb-white {level:g} does not suit {path}, whose black level is "
            f"{frame.highest_black_level:g} and whose stated white level is "
            f"{frame.white_levels.max():g}. Give the level in the file's own values."
        )


def _limit_floats(frame: Frame, notes: list[Note], is_given: bool) -> None:
    """Limit floats, in place, so that huge ones do not spread in demosaicking or overflow."""
    limits = (_FLOAT_HEADROOM * frame.white_levels).astype(np.float32)
    largest = frame.codes.max(axis=(0, 1))
    if (largest > limits).any() and not is_given:
        text = (
            f"assumed that its values above the white level, {frame.white_levels.max():g}, are "
            f"clipped. They reach {largest.max():g}; give that as --rgb-white to keep them"
        )
        notes.append(Note.warning("above-white-level", text))
    frame.codes.clip(-limits, limits, out=frame.codes)


def _lower_to_clipping_level(
    frame: Frame, as_shot_white: FloatArray | None, notes: list[Note]
) -> None:
    """Lower a frame's white levels, in place, if its highlights clip below them."""
    black_levels = frame.black_levels.mean(axis=(0, 1))
    stated_range = (black_levels[0], frame.white_levels[0])
    samples = frame.sample_colours()
    share = find_lower_white(samples, stated_range, SATURATION_LEVEL, as_shot_white, notes)
    if share is not None:
        frame.white_levels = black_levels + share * (frame.white_levels - black_levels)

"""The white level of a photograph: the level that its file states, or a lower one that it shows."""

from mscc_data.imaging.clipping import find_clipping_level
from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray

# Some cameras clip at under two thirds of their range, at the ISO speeds between the whole stops.
# A still lower level is more likely that of a picture that was scaled down, so it is only reported.
_MIN_ADOPTED_SHARE = 0.6
# A channel that clips above this share changes nothing, if another channel shows its highlights.
_NEARLY_STATED_SHARE = 0.98
_MIN_SHOWN_HIGHLIGHTS = 0.5
_MAX_PLAUSIBLE_CLIPPED_AREA = 0.5


def find_lower_white(
    shares: FloatArray,
    stated_range: tuple[float, float],
    clipped_share: float,
    white: FloatArray | None,
    notes: list[Note],
) -> float | None:
    """Find out whether a photograph clips below its stated white level, and write a note if so.

    All channels then get the level of the one that clips first. A level of its own for each channel
    would change the ratios of the channels, and so every colour.

    Parameters
    ----------
    shares
        A sample of the camera's RGB, shaped (3, pixel), with the stated range scaled to 0..1.
    stated_range
        The black level and the white level, in the file's values, for the note.
    clipped_share
        The value from which the caller takes a pixel as clipped anyway.
    white
        The camera's RGB of the illuminant, shaped (3,), or None if it is not known.
    notes
        A list to which the note is appended.

    Returns
    -------
    float or None
        The real white level on the scale of `shares`, or None if the stated level holds.
    """
    share = find_clipping_level(shares, white)
    if share is None or not 0 < share < clipped_share:
        return None
    if share > _NEARLY_STATED_SHARE:
        largest_channel = shares.max(axis=0)
        highlights = largest_channel[largest_channel >= share]
        if (highlights >= clipped_share).mean() > _MIN_SHOWN_HIGHLIGHTS:
            return None
    black_level, white_level = stated_range
    level = black_level + share * (white_level - black_level)
    finding = f"clips at {level:.5g}, below its white level of {white_level:g}"
    if share < _MIN_ADOPTED_SHARE:
        text = (
            f"kept its white level, though it looks as if it {finding}. If highlights have a "
            f"false colour, add --rgb-white {level:.5g}"
        )
        notes.append(Note.warning("white-level-doubtful", text))
        return None
    text = f"assumed that it {finding}, as its highlights show; --rgb-white gives another level"
    notes.append(Note.warning("white-level-lowered", text))
    return share


def check_given_white(shares: FloatArray, option: str, notes: list[Note]) -> None:
    """Write a note if most of an image, with the user's white level at 1, lies above that level."""
    area = (shares > 1).mean()
    if area > _MAX_PLAUSIBLE_CLIPPED_AREA:
        text = (
            f"{area:.0%} of its values lie above {option}, and were clipped. Give the level in the "
            "file's own values, with the black level included"
        )
        notes.append(Note.warning("white-level-implausible", text))

"""`Picture`: an image's pixels, together with what the file's tags say about their meaning."""

from dataclasses import dataclass, field

import numpy as np

from mscc_data.imaging import srgb
from mscc_data.note import Note
from mscc_data.numerics.types import Array, BoolArray, FloatArray

Gamma = float | str
"""How values are encoded: the exponent that makes them linear, such as 2.2, or `"srgb"`."""

IGNORED_PROFILE_NOTE = Note.warning(
    "assumed-linear",
    "assumed linear values: its ICC profile or curve is not applied, but --gamma can be",
)

EXIF_COLOUR_SPACE_SRGB = 1
"""The value of Exif's tag ColorSpace that stands for sRGB."""

EXIF_GAMMA_TAG = 0xA500
"""The number of Exif's tag Gamma."""

# The tag Orientation of TIFF and Exif has the values 1 to 8, of which 1 means upright. An image is
# made upright by transposing it, and then flipping it, if its orientation is listed here.
_TRANSPOSED_FROM_ORIENTATION = 5
_VERTICALLY_FLIPPED_ORIENTATIONS = (3, 4, 7, 8)
_HORIZONTALLY_FLIPPED_ORIENTATIONS = (2, 3, 6, 7)


@dataclass
class Picture:
    """An image as its file stores it, before it is scaled to 0..1 and made linear.

    Attributes
    ----------
    pixels
        The stored values, shaped (channel, y, x). The readers move any alpha channel to `valid`.
    full_scale
        The stored value that stands for 1, such as 255 for 8-bit codes, or 1 for floats.
    gamma
        The encoding that the file declares. It has not been undone.
    valid
        A mask (y, x) that is false where a pixel has no data. None means that all pixels are valid.
    notes
        What the reader assumed or changed.
    """

    pixels: Array
    full_scale: float = 1.0
    gamma: Gamma = 1.0
    valid: BoolArray | None = None
    notes: list[Note] = field(default_factory=list)

    def convert_alpha_to_mask(self, channel: int = -1) -> None:
        """Remove the alpha channel from `pixels`, and mask the fully transparent pixels."""
        alpha = self.pixels[channel]
        self.pixels = np.delete(self.pixels, channel, axis=0)
        self.add_mask(alpha > 0)
        is_partly_transparent = (alpha > 0) & (alpha < self.full_scale)
        if is_partly_transparent.any():
            self.notes.append(
                Note.warning(
                    "partial-transparency",
                    "assumed that the pixels that are partly transparent are opaque",
                )
            )

    def add_mask(self, valid: BoolArray) -> None:
        """Mask the pixels where `valid` (y, x) is false, in addition to those already masked."""
        self.valid = valid if self.valid is None else self.valid & valid

    def turn_upright(self, orientation: object) -> None:
        """Apply the value of the tag Orientation. Any value other than 2 to 8 changes nothing."""
        if isinstance(orientation, int) and 2 <= orientation <= 8:
            self.pixels = upright(self.pixels, orientation)
            if self.valid is not None:
                self.valid = upright(self.valid, orientation)
            self.notes.append(
                Note.info("orientation", "turned the image upright, as its orientation says")
            )


def upright(image: Array, orientation: int) -> Array:
    """Return an upright view of an array (..., y, x) that has an Exif orientation of 1 to 8."""
    if orientation >= _TRANSPOSED_FROM_ORIENTATION:
        image = image.swapaxes(-1, -2)
    row_step = -1 if orientation in _VERTICALLY_FLIPPED_ORIENTATIONS else 1
    column_step = -1 if orientation in _HORIZONTALLY_FLIPPED_ORIENTATIONS else 1
    return image[..., ::row_step, ::column_step]


def full_scale(image: Array) -> float:
    """Return the value that stands for 1: 255 for uint8, 65535 for uint16, and otherwise 1."""
    if image.dtype.kind == "u" and image.dtype.itemsize <= 2:
        return 256.0**image.dtype.itemsize - 1
    return 1.0


def linearise(values: FloatArray, gamma: Gamma) -> FloatArray:
    """Undo the gamma of values on the scale 0..1. Negative values keep their sign."""
    if gamma == "srgb":
        return srgb.decode(values)
    return np.copysign(np.abs(values) ** float(gamma), values)

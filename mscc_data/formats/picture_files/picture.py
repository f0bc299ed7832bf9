"""An image together with what its tags say that its pixels mean."""

from dataclasses import dataclass, field

import numpy as np

from mscc_data.imaging import srgb
from mscc_data.note import Note
from mscc_data.numerics.types import Array, BoolArray, FloatArray

Gamma = float | str
"""The power that makes values linear, or `srgb`."""

ICC_NOTE = Note.warning(
    "assumed-linear",
    "assumed linear values: its ICC profile or curve is not applied, but --gamma can be",
)


@dataclass
class Picture:
    """`pixels` is (channel, y, x), without alpha. Codes of `top` stand for 1."""

    pixels: Array
    top: float = 1.0
    gamma: Gamma = 1.0
    valid: BoolArray | None = None
    notes: list[Note] = field(default_factory=list)

    def take_alpha(self, channel: int = -1) -> None:
        """Take a channel out, and mask where it is transparent."""
        alpha = self.pixels[channel]
        self.pixels = np.delete(self.pixels, channel, axis=0)
        self.mask(alpha > 0)
        if ((alpha > 0) & (alpha < self.top)).any():
            self.notes.append(
                Note.warning(
                    "partial-transparency",
                    "assumed that the pixels that are partly transparent are opaque",
                )
            )

    def mask(self, valid: BoolArray) -> None:
        """Mask the other pixels too."""
        self.valid = valid if self.valid is None else self.valid & valid

    def turn_upright(self, orientation: object) -> None:
        """Obey the orientation, 1 to 8, of TIFF and Exif."""
        if isinstance(orientation, int) and 2 <= orientation <= 8:
            self.pixels = upright(self.pixels, orientation)
            self.valid = None if self.valid is None else upright(self.valid, orientation)
            self.notes.append(
                Note.info("orientation", "turned the image upright, as its orientation says")
            )


def upright(image: Array, orientation: int) -> Array:
    """An array whose last axes are y and x, as it is meant to be seen."""
    image = image.swapaxes(-1, -2) if orientation >= 5 else image
    return image[
        ...,
        :: -1 if orientation in (3, 4, 7, 8) else 1,
        :: -1 if orientation in (2, 3, 6, 7) else 1,
    ]


def full_scale(image: Array) -> float:
    """The value that stands for 1 in an image file of this type."""
    is_codes = image.dtype.kind == "u" and image.dtype.itemsize <= 2
    return 256.0**image.dtype.itemsize - 1 if is_codes else 1.0


def linear(values: FloatArray, gamma: Gamma) -> FloatArray:
    """Encoded values of 0..1 as linear ones."""
    if gamma == "srgb":
        return srgb.decoded(values)
    return np.copysign(np.abs(values) ** float(gamma), values)

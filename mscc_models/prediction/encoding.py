"""Encoding a corrected image as the content of a file.

A file holds one of two colour spaces. `srgb` is a picture for viewing, as integers (codes). `xyz`
is linear CIE XYZ from 0 to 1, as floats, or as integers in a PNG.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mscc_data import MsccError
from mscc_data.formats import pictures
from mscc_data.formats.exif import Exif
from mscc_data.formats.images import JPEG_SUFFIXES, TIFF_SUFFIXES
from mscc_data.formats.raw_files import RawMetadata
from mscc_data.imaging import display
from mscc_data.numerics.types import FloatArray
from mscc_models.prediction import array_files

_SUFFIXES = (*pictures.SUFFIXES, *array_files.SUFFIXES)
_DEFAULT_SRGB_BITS = 8
_AUTO = "auto"
_MAX_BRIGHTNESS = 1000


@dataclass(frozen=True)
class Encoding:
    """The format and the content of an output file.

    Attributes
    ----------
    suffix
        The file's suffix in lower case, which decides its format.
    space
        The colour space, `srgb` or `xyz`.
    bits
        The bit depth of sRGB, 8 or 16. None means 8.
    brightness
        The factor by which the image is multiplied before it becomes sRGB, or `auto`. None means
        `auto` for a raw file, and 1 for any other input.
    """

    suffix: str
    space: str
    bits: int | None
    brightness: float | str | None

    @classmethod
    def from_options(
        cls, path: Path, space: str | None, bits: int | None, brightness: float | str | None
    ) -> "Encoding":
        """Check the user's options for an output file, and fill in its colour space.

        Parameters
        ----------
        path
            The output file.
        space
            The colour space. None means `srgb` for PNG, JPEG and TIFF, and otherwise `xyz`.
        bits, brightness
            The values of `--bits` and `--brightness`, or None if they were not given.

        Returns
        -------
        Encoding
            The checked options.

        Raises
        ------
        MsccError
            If the suffix is unknown, or if an option does not suit the format or the colour space.
        """
        suffix = path.suffix.lower()
        if suffix not in _SUFFIXES:
            raise MsccError(f"{path}: its name must end in one of {', '.join(_SUFFIXES)}.")
        is_jpeg = suffix in JPEG_SUFFIXES
        if space not in (None, "srgb", "xyz") or (space == "xyz" and is_jpeg):
            raise MsccError(
                f"{path} cannot hold {space}. Give srgb, or xyz in PNG, TIFF, HDF5 or NumPy."
            )
        if space is None:
            space = "srgb" if suffix in pictures.SUFFIXES else "xyz"
        if space == "xyz" and (bits is not None or brightness is not None):
            raise MsccError(
                f"{path} will hold XYZ, but --bits and --brightness apply only to sRGB. Leave them "
                "out, or add --space srgb."
            )
        if bits not in (None, 8, 16) or (bits == 16 and is_jpeg):
            raise MsccError(
                f"{path} cannot hold {bits} bits. Give 8, or 16 for any format but JPEG."
            )
        return cls(suffix, space, bits, _parse_brightness(brightness))

    def choose_brightness(self, xyz: FloatArray, raw_metadata: RawMetadata | None) -> float:
        """Return the brightness factor for the sRGB picture of a corrected image (3, y, x)."""
        # Other inputs are taken to be exposed as a dataset's images are, with white at about 1.
        default = _AUTO if raw_metadata else 1
        brightness = default if self.brightness is None else self.brightness
        if brightness == _AUTO:
            # An HDR merge keeps room for its highlights, and states how far it is darker for that.
            headroom = max(raw_metadata.exposure_gain, 1) if raw_metadata else 1
            return display.auto_brightness(xyz, headroom)
        return float(brightness)

    def encode_srgb(
        self, xyz: FloatArray, brightness: float, highlight_blend: FloatArray | None, exif: Exif
    ) -> bytes:
        """Convert a corrected image to sRGB, and encode it as a file.

        Parameters
        ----------
        xyz
            The corrected image, shaped (3, y, x).
        brightness
            The factor by which the image is multiplied.
        highlight_blend
            How far each pixel is blended towards white, from 0 to 1, shaped (y, x), or None. The
            blend keeps clipped highlights from taking on a false colour.
        exif
            The tags that a PNG, JPEG or TIFF file takes over.

        Returns
        -------
        bytes
            The file. In `.npy` and `.h5`, the codes are shaped (3, y, x).
        """
        codes = display.to_srgb_codes(
            xyz, brightness, highlight_blend, self.bits or _DEFAULT_SRGB_BITS
        )
        if self.suffix in pictures.SUFFIXES:
            return pictures.encode_picture(codes, self.suffix, exif)
        return array_files.encode_array(np.moveaxis(codes, 2, 0), self.suffix, self.space)

    def encode_xyz(self, xyz: FloatArray, png_bits: int, exif: Exif) -> bytes:
        """Clip a corrected image to 0..1 in place, and encode it as a file.

        Parameters
        ----------
        xyz
            The corrected image, shaped (3, y, x).
        png_bits
            The bit depth of the codes in a PNG, up to 16. The PNG has 16 bits and the codes are not
            scaled, so 12-bit codes end at 4095, as in a dataset. The other formats hold floats.
        exif
            The tags that a PNG or TIFF file takes over.

        Returns
        -------
        bytes
            The file. In `.npy` and `.h5`, the values are shaped (3, y, x).
        """
        np.clip(xyz, 0, 1, out=xyz)
        if self.suffix in TIFF_SUFFIXES:
            return pictures.encode_picture(np.moveaxis(xyz, 0, 2), self.suffix, exif, is_srgb=False)
        if self.suffix != ".png":
            return array_files.encode_array(xyz, self.suffix, self.space)
        max_code = 2**png_bits - 1
        # Channel by channel, to keep the temporary arrays small.
        codes = np.dstack([np.rint(channel * max_code).astype(np.uint16) for channel in xyz])
        return pictures.encode_picture(codes, self.suffix, exif, is_srgb=False)


def _parse_brightness(brightness: float | str | None) -> float | str | None:
    """Convert the value of `--brightness` to a valid factor, unless it is `auto` or None."""
    if brightness in (None, _AUTO):
        return brightness
    try:
        factor = float(str(brightness))
    except ValueError:
        factor = math.nan
    if not 0 < factor <= _MAX_BRIGHTNESS:  # NaN fails this test too.
        raise MsccError(
            f"--brightness {brightness} must be above 0 and at most {_MAX_BRIGHTNESS}. Give a "
            f"factor such as 2, which is one stop brighter, or {_AUTO}."
        )
    return factor

"""The files that a corrected image is saved in."""

import io
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mscc_data import MsccError
from mscc_data.formats import pictures
from mscc_data.formats.images import JPEG_SUFFIXES, TIFF_SUFFIXES, encode_image
from mscc_data.imaging import display
from mscc_data.numerics.types import Array, FloatArray

SUFFIXES = (*pictures.SUFFIXES, ".npy", ".h5")
AUTO = "auto"

_MOST_BRIGHTNESS = 1000


@dataclass(frozen=True)
class Encoding:
    """What a file holds: `srgb` as codes, or `xyz` as it is, which is floats but in a PNG."""

    suffix: str
    space: str
    bits: int | None
    brightness: float | str | None

    @classmethod
    def of(
        cls, path: Path, space: str | None, bits: int | None, brightness: float | str | None
    ) -> "Encoding":
        """For a file of this name. Options that do not suit it are refused."""
        if (suffix := path.suffix.lower()) not in SUFFIXES:
            raise MsccError(f"{path}: its name must end in one of {', '.join(SUFFIXES)}.")
        if space not in (None, "srgb", "xyz") or (space == "xyz" and suffix in JPEG_SUFFIXES):
            raise MsccError(
                f"{path} cannot hold {space}. Give srgb, or xyz in PNG, TIFF, HDF5 or NumPy."
            )
        space = space or ("srgb" if suffix in pictures.SUFFIXES else "xyz")
        if space == "xyz" and (bits, brightness) != (None, None):
            raise MsccError(
                f"{path} gets XYZ as it is, which --bits and --brightness do not change. Leave "
                "those out, or add --space srgb."
            )
        if bits not in (None, 8, 16) or (bits == 16 and suffix in JPEG_SUFFIXES):
            raise MsccError(f"{path} cannot hold {bits} bits. Give 8, or 16 in a PNG or TIFF.")
        return cls(suffix, space, bits, _checked(brightness))

    def factor(self, xyz: FloatArray, is_raw: bool) -> float:
        """An image's brightness. Arrays are on a store's scale, and keep it unless told."""
        if self.space == "srgb" and (self.brightness == AUTO or (not self.brightness and is_raw)):
            return display.sensible_brightness(xyz)
        return float(self.brightness or 1)

    def of_srgb(self, xyz: FloatArray, brightness: float, whiteness: FloatArray | None) -> bytes:
        """The file of the picture."""
        codes = display.picture(xyz, brightness, whiteness, self.bits or 8)
        if self.suffix in pictures.SUFFIXES:
            return pictures.encode_picture(codes, self.suffix)
        return self._of_array(np.moveaxis(codes, 2, 0))

    def of_xyz(self, xyz: FloatArray, bits: int) -> bytes:
        """The file of XYZ (3, y, x), clipped to 0..1 in place. A PNG has codes of `bits`."""
        np.clip(xyz, 0, 1, out=xyz)
        if self.suffix != ".png":
            return self._of_array(xyz)
        return encode_image(np.array([np.rint(own * (2**bits - 1)).astype("u2") for own in xyz]))

    def _of_array(self, image: Array) -> bytes:
        content = io.BytesIO()
        if self.suffix in TIFF_SUFFIXES:
            import tifffile

            tifffile.imwrite(content, np.moveaxis(image, 0, 2), photometric="rgb")
        elif self.suffix == ".h5":
            import h5py

            with h5py.File(content, "w") as file:
                file[self.space] = image
        else:
            np.save(content, image)
        return content.getvalue()


def _checked(brightness: float | str | None) -> float | str | None:
    if brightness in (None, AUTO):
        return brightness
    try:
        factor = float(str(brightness))
    except ValueError:
        factor = math.nan
    if not 0 < factor <= _MOST_BRIGHTNESS:
        raise MsccError(
            f"--brightness {brightness} is no factor above 0 and up to {_MOST_BRIGHTNESS}. Give "
            f"one such as 2, which is a stop brighter, or {AUTO}."
        )
    return factor


def refuse_overwriting(outputs: list[Path], inputs: list[Path]) -> None:
    """Under whatever name or link an input goes."""
    for output in outputs:
        if output.is_dir():
            raise MsccError(f"{output} is a folder. Name a file.")
        if output.exists() and any(own.exists() and output.samefile(own) for own in inputs):
            raise MsccError(f"{output} is one of the inputs. Choose another output.")

"""Pictures of data for people to look at. They are for the eye, not for measuring."""

from itertools import cycle
from pathlib import Path

import cv2
import numpy as np

from mscc_data.formats.images import JPEG_SUFFIXES, encode_image
from mscc_data.imaging import calibration
from mscc_data.imaging.formation import band_response
from mscc_data.imaging.srgb import srgb_codes
from mscc_data.numerics.types import Array, BoolArray, FloatArray
from mscc_data.pages.charts import PALETTE, Chart
from mscc_data.pages.line_picture import line_picture
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.saving import save_whole
from mscc_data.scene import Scene
from mscc_data.spectra import GRID, Spectra

_MASK_COLOUR = (255, 0, 255)


def shrink(image: Array, longest: int) -> FloatArray:
    """An image (channel, y, x) averaged down until no side is longer than `longest`."""
    height, width = image.shape[1:]
    scale = min(1.0, longest / max(height, width))
    size = max(1, round(width * scale)), max(1, round(height * scale))
    planes = (np.asarray(plane, np.float32) for plane in image)
    return np.array([cv2.resize(plane, size, interpolation=cv2.INTER_AREA) for plane in planes])


def with_gamma(linear: FloatArray) -> Array:
    """Linear values of 0..1 as 8 bits that a screen shows evenly."""
    return np.asarray(np.rint(255 * np.clip(linear, 0, 1) ** (1 / 2.2)), np.uint8)


def xyz_as_srgb(xyz: FloatArray) -> Array:
    """A store's XYZ (3, y, x), where white's Z is 1, as 8-bit sRGB."""
    return srgb_codes(np.nan_to_num(xyz))


def write_picture(path: Path, image: Array) -> None:
    """Save an 8-bit RGB image (3, y, x)."""
    if path.suffix.lower() not in (".png", *JPEG_SUFFIXES):
        raise MsccError(f"{path}: a picture is saved as PNG or JPEG. End its name with .png.")
    save_whole(path, encode_image(image, path.suffix.lower()))


def write_scene(path: Path, scene: Scene, valid: BoolArray) -> None:
    """A scene under daylight, or in grey if it lacks the visible range. Masks are magenta."""
    cube = scene.cube / max(float(np.quantile(scene.cube.max(axis=0)[valid], 0.995)), 1e-30)
    if np.array_equal(scene.wavelengths, GRID):
        response = band_response(calibration.observer(GRID), calibration.d65(GRID))[0]
        image = xyz_as_srgb(np.tensordot(response.astype(cube.dtype), cube, 1))
    else:
        image = with_gamma(cube.mean(axis=0))[None].repeat(3, axis=0)
    image[:, ~valid] = np.array(_MASK_COLOUR)[:, None]
    write_picture(path, image)


def write_curves(path: Path, spectra: Spectra) -> None:
    """The curves over wavelength, on one scale, with their names."""
    low, high = min(0.0, spectra.values.min()), spectra.values.max()
    span = spectra.wavelengths[0], spectra.wavelengths[-1]
    chart = Chart("Wavelength, nm", "Value", span, (low, high if high > low else low + 1))
    for curve, colour, name in zip(spectra.values, cycle(PALETTE), spectra.names, strict=False):
        chart.add(spectra.wavelengths, curve, colour, name)
    write_picture(path, line_picture(chart))

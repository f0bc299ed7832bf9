"""Pictures of data for people to look at. They are for the eye, not for measuring."""

from pathlib import Path

import cv2
import numpy as np

from mscc_data.formats.images import JPEG_SUFFIXES, encode_image
from mscc_data.imaging import calibration
from mscc_data.imaging.formation import band_response
from mscc_data.imaging.srgb import srgb_codes
from mscc_data.numerics.types import Array, BoolArray, FloatArray
from mscc_data.pages.charts import PALETTE
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.saving import save_whole
from mscc_data.scene import Scene
from mscc_data.spectra import GRID, Spectra

_MASK_COLOUR = (255, 0, 255)
_CHART = (480, 800)
_MARGIN = 50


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


def _write(canvas: Array, text: str, corner: tuple[int, int]) -> None:
    cv2.putText(canvas, text, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.5, (50, 50, 50), 1, cv2.LINE_AA)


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
    """The curves over wavelength, on one scale."""
    height, width = _CHART
    canvas = np.full((height, width, 3), 255, np.uint8)
    first, last = spectra.wavelengths[[0, -1]]
    low, high = min(0.0, spectra.values.min()), spectra.values.max()

    def place(wavelength: Array, value: Array) -> Array:
        x = _MARGIN + (wavelength - first) / (last - first) * (width - 2 * _MARGIN)
        y = height - _MARGIN - (value - low) / (high - low or 1) * (height - 2 * _MARGIN)
        return np.stack([x, y], axis=-1).round().astype(np.int32)

    step = 50 * max(1, round((last - first) / 500))
    for tick in np.arange(np.ceil(first / step) * step, last + 1, step):
        bottom, top = place(np.array([tick, tick]), np.array([low, high])).tolist()
        cv2.line(canvas, bottom, top, (220, 220, 220))
        _write(canvas, f"{tick:g}", (bottom[0] - 16, bottom[1] + 22))
    for index, curve in enumerate(spectra.values):
        colour = tuple(bytes.fromhex(PALETTE[index % len(PALETTE)][1:]))
        cv2.polylines(canvas, [place(spectra.wavelengths, curve)], False, colour, 2, cv2.LINE_AA)
    write_picture(path, canvas.transpose(2, 0, 1))

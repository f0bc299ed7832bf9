"""Preview images of scenes and curves. They are meant for looking at, not for measuring."""

from itertools import cycle
from pathlib import Path

import cv2
import numpy as np

from mscc_data.formats.images import JPEG_SUFFIXES, encode_image
from mscc_data.imaging.colorimetry import d65, observer
from mscc_data.imaging.formation import band_response
from mscc_data.imaging.srgb import srgb_codes
from mscc_data.numerics.types import Array, BoolArray, FloatArray
from mscc_data.pages.chart_image import draw_line_chart
from mscc_data.pages.charts import PALETTE, Chart
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.saving import save_atomically
from mscc_data.scene import Scene
from mscc_data.spectra import GRID, Spectra

_MASK_COLOUR = (255, 0, 255)  # Magenta.
_DISPLAY_GAMMA = 2.2

# A scene is exposed by this quantile, and not by its maximum, so that a few highlights do not
# darken the whole preview.
_WHITE_QUANTILE = 0.995
_MIN_WHITE_LEVEL = 1e-30  # Avoids a division by zero for a black scene.


def shrink(image: Array, max_side: int) -> FloatArray:
    """Downscale an image (channel, y, x) by averaging, to float32 with no side above `max_side`."""
    height, width = image.shape[1:]
    scale = min(1.0, max_side / max(height, width))
    new_width = max(1, round(width * scale))
    new_height = max(1, round(height * scale))
    resized_channels = []
    for channel in image:
        values = np.asarray(channel, np.float32)
        resized = cv2.resize(values, (new_width, new_height), interpolation=cv2.INTER_AREA)
        resized_channels.append(resized)
    return np.array(resized_channels)


def encode_gamma(linear: FloatArray) -> Array:
    """Encode linear values, clipped to 0..1, as 8-bit codes with a gamma of 2.2."""
    codes = np.rint(255 * np.clip(linear, 0, 1) ** (1 / _DISPLAY_GAMMA))
    return np.asarray(codes, np.uint8)


def xyz_as_srgb(xyz: FloatArray) -> Array:
    """Convert a store's XYZ (3, y, x), where white has Z = 1, to 8-bit sRGB. NaN counts as 0."""
    return srgb_codes(np.nan_to_num(xyz))


def write_scene(path: Path, scene: Scene, valid: BoolArray) -> None:
    """Save a preview of a scene.

    A scene whose bands are mscc's grid, 400 to 700 nm in steps of 10 nm, is shown in sRGB under
    D65. Any other scene is shown in grey, as the mean of its bands.

    Parameters
    ----------
    path
        The PNG or JPEG file to write.
    scene
        The scene to show.
    valid
        Shaped (y, x), and false at the masked pixels, which are shown in magenta.
    """
    white_level = float(np.quantile(scene.cube.max(axis=0)[valid], _WHITE_QUANTILE))
    cube = scene.cube / max(white_level, _MIN_WHITE_LEVEL)
    if np.array_equal(scene.wavelengths, GRID):
        bands_to_xyz = band_response(observer(GRID), d65(GRID))[0]
        image = xyz_as_srgb(np.tensordot(bands_to_xyz.astype(cube.dtype), cube, 1))
    else:
        grey = encode_gamma(cube.mean(axis=0))
        image = grey[None].repeat(3, axis=0)
    image[:, ~valid] = np.array(_MASK_COLOUR)[:, None]
    _write_image(path, image)


def write_curves(path: Path, spectra: Spectra) -> None:
    """Save a PNG or JPEG chart of curves against wavelength, on one scale and with their names."""
    lowest = min(0.0, spectra.values.min())
    highest = spectra.values.max()
    # The axis needs a length even if all values are equal.
    value_range = (lowest, highest if highest > lowest else lowest + 1)
    wavelength_range = (spectra.wavelengths[0], spectra.wavelengths[-1])
    chart = Chart("Wavelength, nm", "Value", wavelength_range, value_range)
    for curve, colour, name in zip(spectra.values, cycle(PALETTE), spectra.names, strict=False):
        chart.add(spectra.wavelengths, curve, colour, name)
    _write_image(path, draw_line_chart(chart))


def _write_image(path: Path, image: Array) -> None:
    """Save an 8-bit RGB image (3, y, x) as PNG or JPEG, according to the path's suffix."""
    suffix = path.suffix.lower()
    if suffix not in (".png", *JPEG_SUFFIXES):
        raise MsccError(
            f'{path}: a picture can be saved only as PNG or JPEG. End the name with ".png" or '
            '".jpg".'
        )
    save_atomically(path, encode_image(image, suffix))

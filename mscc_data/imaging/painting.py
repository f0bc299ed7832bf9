"""Synthetic scenes: shapes of measured reflectances, with texture and shading.

All is computed in float64 and then rounded coarsely, so that the last digits of a sine, which
differ between processors and versions, change no pixel. For that reason too, nothing is OpenCV's.
"""

import functools

import numpy as np
from scipy import ndimage

from mscc_data.numerics.colour_science import import_colour, remembered
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID

_CHECKERS = ("cc_ohta", "babel_average", "PMC")
_LEVELS = 2**16


@functools.cache
@remembered
def measured_reflectances() -> FloatArray:
    """colour-science's charts and test samples on the grid, shaped (surface, band)."""
    colour = import_colour()
    tables = [patch for name in _CHECKERS for patch in colour.SDS_COLOURCHECKERS[name].values()]
    for samples in (
        colour.quality.cfi2017.load_TCS_CIE2017(colour.SpectralShape(380, 780, 5)),
        colour.characterisation.read_training_data_rawtoaces_v1(),
    ):
        tables += samples.to_sds()
    return np.clip([np.interp(GRID, table.wavelengths, table.values) for table in tables], 0, 1)


def paint_scene(
    size: tuple[int, int], random: np.random.Generator, surfaces: FloatArray
) -> FloatArray:
    """A reflectance cube (band, y, x): a backdrop, and objects that cast soft shadows on it."""
    y, x = np.mgrid[: size[0], : size[1]] / max(size)

    def surface() -> FloatArray:
        """Two reflectances, blended by a texture."""
        first, second = surfaces[random.integers(len(surfaces), size=2)]
        blend = _texture(x, y, random)[..., None] * random.choice([0.1, 0.3, 1.0])
        mixed: FloatArray = first + (second - first) * blend
        return mixed

    light = random.uniform(0, 2 * np.pi)
    image = surface() * (0.35 + 0.5 * _noise(size, 3, random))[..., None]
    for _ in range(random.integers(8, 22)):
        height = _object(x, y, random)
        cover = np.clip(height * max(size) / 12, 0, 1)
        image *= (1 - 0.55 * _shadow(cover, light))[..., None]
        roundness = random.choice([0.0, 0.5, 0.75])
        shade = (1 - roundness + roundness * np.sqrt(height)) * random.uniform(0.6, 1)
        gloss = random.choice([0.0, 0.0, 0.3]) * roundness * height**40
        inside = cover > 0
        colours = surface()[inside] * shade[inside, None] + gloss[inside, None]
        image[inside] += (colours - image[inside]) * cover[inside, None]
    grain = random.random((*size, 1), np.float32).astype(float)  # No real surface is flat.
    levels = np.rint(np.clip(image * (1 - 0.02 * grain), 0, 1) * _LEVELS)
    return np.ascontiguousarray(levels.transpose(2, 0, 1) / _LEVELS, np.float32)


def _shadow(cover: FloatArray, light: float) -> FloatArray:
    """An object's outline, moved away from the light and blurred."""
    side = max(cover.shape)
    shift = np.array([np.sin(light), np.cos(light)]) * side / 60
    moved = ndimage.shift(cover, shift, order=1, mode="grid-constant")
    radius = (round(side / 10 + 1) | 1) // 2
    return ndimage.gaussian_filter(moved, side / 80, mode="mirror", radius=radius)


def _object(x: FloatArray, y: FloatArray, random: np.random.Generator) -> FloatArray:
    """A dome of height 0..1 over a diamond, an ellipse or a rounded box."""
    across, down = x - random.uniform(0, x.max()), y - random.uniform(0, y.max())
    turn, (width, length) = random.uniform(0, np.pi), random.uniform(0.05, 0.22, 2)
    u = (across * np.cos(turn) + down * np.sin(turn)) / width
    v = (down * np.cos(turn) - across * np.sin(turn)) / length
    power = random.choice([1.2, 2.0, 2.0, 8.0])
    radius = (np.abs(u) ** power + np.abs(v) ** power) ** (1 / power)
    return np.clip(1 - radius**2, 0, 1)


def _texture(x: FloatArray, y: FloatArray, random: np.random.Generator) -> FloatArray:
    """Mottling, stripes or checks, from 0 to 1."""
    kind, turn, cycles = random.integers(4), random.uniform(0, np.pi), random.uniform(40, 130)
    if kind < 2:
        return _noise((x.shape[0], x.shape[1]), int(random.integers(6, 48)), random)
    waves = np.sin(cycles * (x * np.cos(turn) + y * np.sin(turn)))
    if kind == 3:
        waves *= np.sin(cycles * (y * np.cos(turn) - x * np.sin(turn)))
    return np.clip(0.5 + 2 * waves, 0, 1)


def _noise(size: tuple[int, int], cells: int, random: np.random.Generator) -> FloatArray:
    coarse = random.random((cells, cells), np.float32)
    down, across = (_cubic_weights(side, cells) for side in size)
    return np.clip(down @ coarse @ across.T, 0, 1)


def _cubic_weights(side: int, cells: int) -> FloatArray:
    """Keys' cubic convolution with a = -0.75, as a matrix (pixel, cell)."""
    centres = (np.arange(side) + 0.5) * cells / side - 0.5
    taps = np.arange(-2, cells + 2)
    t = np.abs(centres[:, None] - taps)
    near, far = (1.25 * t - 2.25) * t * t + 1, -0.75 * (((t - 5) * t + 8) * t - 4)
    return np.where(t <= 1, near, far * (t < 2)) @ np.eye(cells)[taps.clip(0, cells - 1)]

"""Synthetic scenes: shapes that are painted with measured reflectances, with texture and shading.

A scene is a backdrop with objects that are laid over it one after another, as in a dead-leaves
model. The arrays `x` and `y` hold each pixel's coordinates, as shares of the image's longer side.

The same seed must give the same scene everywhere. The last digits of a sine differ between
processors and library versions, so everything is computed in float64 and then rounded coarsely.
For the same reason, OpenCV is not used. Changing the order of the random draws changes every scene.
"""

import numpy as np
from scipy import ndimage

from mscc_data.numerics.types import FloatArray

_REFLECTANCE_STEPS = 2**16
_GRAIN_DEPTH = 0.02

# A "range" below is drawn from uniformly, without its upper end. Of some "choices" one is drawn,
# so a value that is listed twice is twice as likely.
_BACKDROP_MIN_SHADING = 0.35
_BACKDROP_SHADING_SPAN = 0.5
_BACKDROP_NOISE_CELLS = 3

_OBJECT_COUNT_RANGE = (8, 22)
_SEMI_AXIS_RANGE = (0.05, 0.22)
# As the exponent of a superellipse, 1.2 gives a diamond, 2 an ellipse and 8 a rounded box.
_SHAPE_EXPONENT_CHOICES = (1.2, 2.0, 2.0, 8.0)
# An object is opaque where its height exceeds this number divided by the image's longer side in
# pixels. So its edge is about equally soft, in pixels, at any image size.
_EDGE_SOFTNESS = 12
_ROUNDNESS_CHOICES = (0.0, 0.5, 0.75)
_OBJECT_BRIGHTNESS_RANGE = (0.6, 1)
_GLOSS_CHOICES = (0.0, 0.0, 0.3)
_HIGHLIGHT_EXPONENT = 40

_SHADOW_DEPTH = 0.55
# The image's longer side is divided by these numbers to give lengths in pixels.
_SHADOW_OFFSET_DIVISOR = 60
_SHADOW_SIGMA_DIVISOR = 80
_SHADOW_KERNEL_DIVISOR = 10

_TEXTURE_CHOICES = ("mottling", "mottling", "stripes", "checks")
_TEXTURE_STRENGTH_CHOICES = (0.1, 0.3, 1.0)
_MOTTLING_CELLS_RANGE = (6, 48)
_WAVENUMBER_RANGE = (40, 130)  # In radians over the image's longer side.

# The free parameter of Keys' cubic convolution kernel.
_KEYS_A = -0.75


def paint_scene(
    size: tuple[int, int], rng: np.random.Generator, reflectances: FloatArray
) -> FloatArray:
    """Paint a random scene: a backdrop, and objects that cast soft shadows.

    Parameters
    ----------
    size
        The scene's height and width in pixels.
    rng
        The source of all random choices.
    reflectances
        The surfaces to paint with, as values of 0..1 shaped (surface, band).

    Returns
    -------
    FloatArray
        A float32 cube of reflectances of 0..1, shaped (band, y, x).
    """
    height, width = size
    y, x = np.mgrid[:height, :width] / max(size)
    shadow_angle = rng.uniform(0, 2 * np.pi)

    image = _draw_surface(x, y, reflectances, rng)
    noise = _draw_value_noise(size, _BACKDROP_NOISE_CELLS, rng)
    image *= (_BACKDROP_MIN_SHADING + _BACKDROP_SHADING_SPAN * noise)[..., None]
    for _ in range(rng.integers(*_OBJECT_COUNT_RANGE)):
        _paint_object(image, x, y, shadow_angle, reflectances, rng)

    # No real surface is perfectly even, so each pixel is darkened a little at random.
    grain = rng.random((height, width, 1), np.float32).astype(float)
    steps = np.rint(np.clip(image * (1 - _GRAIN_DEPTH * grain), 0, 1) * _REFLECTANCE_STEPS)
    return np.ascontiguousarray(steps.transpose(2, 0, 1) / _REFLECTANCE_STEPS, np.float32)


def _paint_object(
    image: FloatArray,
    x: FloatArray,
    y: FloatArray,
    shadow_angle: float,
    reflectances: FloatArray,
    rng: np.random.Generator,
) -> None:
    """Paint one random object and its shadow over an image (y, x, band), in place."""
    dome = _draw_dome(x, y, rng)
    opacity = np.clip(dome * max(dome.shape) / _EDGE_SOFTNESS, 0, 1)
    image *= (1 - _SHADOW_DEPTH * _cast_shadow(opacity, shadow_angle))[..., None]

    # A round object gets darker towards its rim, and may have a white highlight on its top.
    roundness = rng.choice(_ROUNDNESS_CHOICES)
    brightness = rng.uniform(*_OBJECT_BRIGHTNESS_RANGE)
    gloss = rng.choice(_GLOSS_CHOICES)
    shading = (1 - roundness + roundness * np.sqrt(dome)) * brightness
    highlight = gloss * roundness * dome**_HIGHLIGHT_EXPONENT

    is_covered = opacity > 0
    surface = _draw_surface(x, y, reflectances, rng)[is_covered]
    shaded_surface = surface * shading[is_covered, None] + highlight[is_covered, None]
    image[is_covered] += (shaded_surface - image[is_covered]) * opacity[is_covered, None]


def _draw_surface(
    x: FloatArray, y: FloatArray, reflectances: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Blend two random reflectances by a random texture, as an image shaped (y, x, band)."""
    first, second = reflectances[rng.integers(len(reflectances), size=2)]
    texture = _draw_texture(x, y, rng)
    second_share = texture[..., None] * rng.choice(_TEXTURE_STRENGTH_CHOICES)
    surface: FloatArray = first + (second - first) * second_share
    return surface


def _cast_shadow(opacity: FloatArray, angle: float) -> FloatArray:
    """Shift an object's opacity (y, x) in the direction of an angle, in radians, and blur it."""
    side = max(opacity.shape)
    offset = np.array([np.sin(angle), np.cos(angle)]) * side / _SHADOW_OFFSET_DIVISOR
    shifted = ndimage.shift(opacity, offset, order=1, mode="grid-constant")
    sigma = side / _SHADOW_SIGMA_DIVISOR
    kernel_width = round(side / _SHADOW_KERNEL_DIVISOR + 1)
    return ndimage.gaussian_filter(shifted, sigma, mode="mirror", radius=kernel_width // 2)


def _draw_dome(x: FloatArray, y: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Draw a height map (y, x) that is 1 at the centre of a random superellipse and 0 outside."""
    from_centre_x = x - rng.uniform(0, x.max())
    from_centre_y = y - rng.uniform(0, y.max())
    angle = rng.uniform(0, np.pi)
    semi_axis_u, semi_axis_v = rng.uniform(*_SEMI_AXIS_RANGE, size=2)
    exponent = rng.choice(_SHAPE_EXPONENT_CHOICES)

    # These coordinates run along the superellipse's axes, and reach 1 on its outline.
    u = (from_centre_x * np.cos(angle) + from_centre_y * np.sin(angle)) / semi_axis_u
    v = (from_centre_y * np.cos(angle) - from_centre_x * np.sin(angle)) / semi_axis_v
    radius = (np.abs(u) ** exponent + np.abs(v) ** exponent) ** (1 / exponent)
    return np.clip(1 - radius**2, 0, 1)


def _draw_texture(x: FloatArray, y: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Draw mottling, stripes or checks, as values of 0..1 shaped (y, x)."""
    kind = _TEXTURE_CHOICES[rng.integers(len(_TEXTURE_CHOICES))]
    angle = rng.uniform(0, np.pi)
    wavenumber = rng.uniform(*_WAVENUMBER_RANGE)
    if kind == "mottling":
        height, width = x.shape
        cells_per_side = int(rng.integers(*_MOTTLING_CELLS_RANGE))
        return _draw_value_noise((height, width), cells_per_side, rng)

    waves = np.sin(wavenumber * (x * np.cos(angle) + y * np.sin(angle)))
    if kind == "checks":
        waves *= np.sin(wavenumber * (y * np.cos(angle) - x * np.sin(angle)))
    # Amplifying and clipping the waves makes them almost square.
    return np.clip(0.5 + 2 * waves, 0, 1)


def _draw_value_noise(
    size: tuple[int, int], cells_per_side: int, rng: np.random.Generator
) -> FloatArray:
    """Draw smooth noise of 0..1 shaped (y, x), by bicubic enlargement of a coarse random grid."""
    height, width = size
    coarse = rng.random((cells_per_side, cells_per_side), np.float32)
    vertical_weights = _cubic_weights(height, cells_per_side)
    horizontal_weights = _cubic_weights(width, cells_per_side)
    return np.clip(vertical_weights @ coarse @ horizontal_weights.T, 0, 1)


def _cubic_weights(pixel_count: int, cell_count: int) -> FloatArray:
    """Return the matrix (pixel, cell) that resamples one axis by Keys' cubic convolution."""
    pixel_centres = (np.arange(pixel_count) + 0.5) * cell_count / pixel_count - 0.5
    # The kernel reaches up to two cells beyond each end.
    cells = np.arange(-2, cell_count + 2)
    distance = np.abs(pixel_centres[:, None] - cells)
    # The kernel is one cubic polynomial up to a distance of 1, and another from 1 to 2.
    inner = ((_KEYS_A + 2) * distance - (_KEYS_A + 3)) * distance * distance + 1
    outer = _KEYS_A * (((distance - 5) * distance + 8) * distance - 4)
    weights = np.where(distance <= 1, inner, outer)
    weights[distance >= 2] = 0
    # A cell beyond an end repeats the cell at that end, so its weight is added to that cell's.
    to_nearest_cell = np.eye(cell_count)[cells.clip(0, cell_count - 1)]
    return weights @ to_nearest_cell

"""Random scenes for training ms-fit, given as the reflectances at scattered positions.

A scene is never built as an image. It is evaluated only at the *positions* that are asked for,
which are points from -0.5 to 0.5 along both axes. A scene is made in three steps:

1. Up to 12 surfaces share the scene, with shading and gloss.
2. Sometimes, a window of a real scene covers all or a part of the scene.
3. The scene gets the errors of a hyperspectral camera, since measured scenes have those too.
"""

import torch
from torch import Tensor

from mscc_data import Store
from mscc_data.spectra import GRID
from mscc_models.data.selection import read_subsampled_cubes
from mscc_models.methods.ms_fit import surfaces
from mscc_models.simulation.curves import BAND_STEP, WAVELENGTHS
from mscc_models.simulation.rng import RandomGenerator

# So many of each are drawn once, and every scene chooses from them.
_SURFACE_COUNT = 2**15
_NATURAL_SURFACE_COUNT = 2**14
_INSTRUMENT_COUNT = 2**14

_MIN_REGIONS = 2
_MAX_REGIONS = 12
_REGION_LIMIT_RANGE = 15  # This reaches past the maximum, so that many scenes use all regions.
_UNUSED_REGION_PENALTY = 100
_MAX_SIZE_STD = 3
_MAX_COMPACTNESS = 30
_MAX_SCATTER = 4
_MAX_SHARPNESS = 5
_MIN_COVERAGE = 1e-6

_MAX_DIMMING_STOPS = 3
_MAX_SHADING_STOPS = 3
_MAX_GLOSS = 0.5
_GLOSS_EXPONENT = 12  # A high exponent leaves only a few pixels with a highlight.

_OUTDOOR_PROBABILITY = 0.25
_MAX_GREENNESS_STD = 0.3

# Each real scene is kept as a square grid of pixels, which is smaller if there are many scenes.
_MIN_REAL_SIDE = 16
_MAX_REAL_SIDE = 128
_MAX_REAL_PIXELS = 2**22
# The probability of a real window grows with the number of real scenes.
_MIN_REAL_PROBABILITY = 0.3
_MAX_REAL_PROBABILITY = 0.6
_REAL_PROBABILITY_PER_SCENE = 1 / 500

_BACKGROUND_BRIGHTNESS = 0.5  # Of the synthetic scene beside a real window.
_WINDOW_SHIFT_PROBABILITY = 0.6
_WINDOW_SHIFT_STD = 15  # In nm.
_FULL_COVER_PROBABILITY = 0.5


def read_real_scenes(store: Store, scenes: tuple[str, ...]) -> Tensor:
    """Read an even grid of pixels from each scene's cube, as codes shaped (scene, y, x, 31)."""
    side_that_fits = int((_MAX_REAL_PIXELS / len(scenes)) ** 0.5)
    side = min(_MAX_REAL_SIDE, max(_MIN_REAL_SIDE, side_that_fits))
    return torch.from_numpy(read_subsampled_cubes(store, scenes, side)).float()


class SceneGenerator:
    """Draws any number of different scenes.

    Parameters
    ----------
    real_scenes
        The result of `read_real_scenes`, or None for synthetic scenes only.
    builtin
        Whether to use only the measured surfaces that need no download.
    rng
        The source of the surfaces and the instrument errors that all scenes choose from.

    Attributes
    ----------
    surface_sets
        The names of the catalogue's sets of surfaces that are used.
    """

    def __init__(self, real_scenes: Tensor | None, builtin: bool, rng: RandomGenerator) -> None:
        self.surface_sets = (surfaces.BUILTIN_SET,) if builtin else tuple(surfaces.SET_SHARES)
        self._real_scenes = None
        self._real_probability = 0.0
        real_pixels = None
        if real_scenes is not None:
            peaks = real_scenes.amax((1, 2, 3), keepdim=True).clamp(min=1e-9)
            self._real_scenes = real_scenes / peaks
            real_pixels = self._real_scenes.flatten(0, 2)
            probability = _MIN_REAL_PROBABILITY + _REAL_PROBABILITY_PER_SCENE * len(real_scenes)
            self._real_probability = min(_MAX_REAL_PROBABILITY, probability)
        self._surfaces = surfaces.draw_surfaces(self.surface_sets, real_pixels, _SURFACE_COUNT, rng)
        self._natural_surfaces = surfaces.draw_natural_surfaces(_NATURAL_SURFACE_COUNT, rng)
        self._errors = surfaces.draw_instrument_errors(_INSTRUMENT_COUNT, rng)

    def draw(self, positions: Tensor, rng: RandomGenerator) -> Tensor:
        """Draw a scene for each set of positions, shaped (scene, pixel, 2).

        Returns
        -------
        Tensor
            The reflectances, shaped (scene, pixel, 31). In each scene, the brightest pixel has a
            mean of about 1.
        """
        count = len(positions)
        scenes = self._draw_synthetic(positions, rng)
        rows = rng.bernoulli(self._real_probability, count).nonzero()[:, 0]
        if self._real_scenes is not None and len(rows):
            background = _BACKGROUND_BRIGHTNESS * scenes[rows]
            scenes[rows] = _overlay_real_window(background, self._real_scenes, positions[rows], rng)
        # With the small constant, a black window stays black except for the stray light.
        brightest = scenes.mean(2, keepdim=True).amax(1, keepdim=True) + 1e-6
        gains = rng.choice(self._errors.gains, count, 1) / brightest
        stray_light = rng.choice(self._errors.stray_light, count, 1)
        return torch.addcmul(stray_light, scenes, gains)

    def _draw_synthetic(self, positions: Tensor, rng: RandomGenerator) -> Tensor:
        """Draw scenes (scene, pixel, 31) of regions with one surface each, shaded and glossy."""
        count, pixel_count = positions.shape[:2]
        coverage = _draw_regions(positions, rng)

        # Each scene draws the strength of an effect, and each region or pixel a share of that.
        dimming_stops = rng.uniform(count, 1, 1, high=_MAX_DIMMING_STOPS)
        region_dimming = 2 ** (-dimming_stops * rng.uniform(count, _MAX_REGIONS, 1))
        shading_stops = rng.uniform(count, 1, 1, high=_MAX_SHADING_STOPS)
        pixel_shading = 2 ** (-shading_stops * rng.uniform(count, 1, pixel_count) ** 2)
        gloss_strength = _MAX_GLOSS * rng.uniform(count, 1, 1) ** 2
        gloss = gloss_strength * rng.uniform(count, pixel_count, 1) ** _GLOSS_EXPONENT

        region_surfaces = self._draw_region_surfaces(count, rng) * region_dimming
        # A pixel is its regions' surfaces, blended and shaded, plus the gloss, which is white.
        return torch.baddbmm(gloss, (coverage * pixel_shading).mT, region_surfaces)

    def _draw_region_surfaces(self, count: int, rng: RandomGenerator) -> Tensor:
        """Draw a reflectance (scene, region, 31) for each region. Outdoors, most are natural."""
        ordinary = rng.choice(self._surfaces, count, _MAX_REGIONS)
        region_draws = rng.uniform(count, _MAX_REGIONS, 1)
        # A share above 1 makes every region natural.
        natural_share = rng.uniform(count, 1, 1, low=0.5, high=1.5)
        is_outdoors = rng.bernoulli(_OUTDOOR_PROBABILITY, count, 1, 1)
        is_natural = is_outdoors & (region_draws < natural_share)

        # The natural surfaces are in order of greenness, and those of one scene are alike.
        mean_rank = rng.uniform(count, 1)
        rank_std = rng.uniform(count, 1, high=_MAX_GREENNESS_STD)
        ranks = (mean_rank + rank_std * rng.normal(count, _MAX_REGIONS)).clamp(0, 1)
        natural = self._natural_surfaces[(ranks * (len(self._natural_surfaces) - 1)).long()]
        return torch.where(is_natural, natural, ordinary)


def _draw_regions(positions: Tensor, rng: RandomGenerator) -> Tensor:
    """Divide each scene into regions, which may be compact or scattered, and sharp or blended.

    Each region has a score at each pixel, which is higher near the region's centre. A softmax turns
    the scores into shares.

    Returns
    -------
    Tensor
        How much of each pixel each region covers, shaped (scene, region, pixel).
    """
    count = len(positions)
    centres = rng.uniform(count, _MAX_REGIONS, 2, low=-0.5, high=0.5)
    # This is minus the squared distance, without a term that is the same for all regions.
    nearness = 2 * centres @ positions.mT - centres.square().sum(2, keepdim=True)

    region_limit = _MIN_REGIONS + rng.uniform(count, 1, 1, high=_REGION_LIMIT_RANGE)
    is_unused = torch.arange(_MAX_REGIONS)[:, None] >= region_limit
    size_std = rng.uniform(count, 1, 1, high=_MAX_SIZE_STD)
    sizes = size_std * rng.normal(count, _MAX_REGIONS, 1) - _UNUSED_REGION_PENALTY * is_unused

    compactness = rng.uniform(count, 1, 1, high=_MAX_COMPACTNESS)
    scatter = rng.uniform(count, 1, 1, high=_MAX_SCATTER)
    scores = compactness * nearness + sizes + scatter * rng.uniform(*nearness.shape)
    sharpness = rng.uniform(count, 1, 1, low=1, high=_MAX_SHARPNESS)
    coverage = (scores * sharpness).softmax(1)
    # Tiny shares are set to 0, because subnormal numbers would slow all that follows.
    return coverage * (coverage > _MIN_COVERAGE)


def _overlay_real_window(
    background: Tensor, real_scenes: Tensor, positions: Tensor, rng: RandomGenerator
) -> Tensor:
    """Cover all or a part of each scene with a window of a real scene, perhaps in other colours.

    Parameters
    ----------
    background
        The scenes to cover, shaped (scene, pixel, 31).
    real_scenes
        Square images of reflectances, shaped (real scene, y, x, 31).
    positions
        Where the background's pixels lie, shaped (scene, pixel, 2).
    rng
        The source of random numbers.

    Returns
    -------
    Tensor
        The covered scenes, with the shape of `background`.
    """
    count = len(background)
    side = real_scenes.shape[1]
    fractions = positions + 0.5  # From 0 to 1.
    # The window's height and width are from a quarter of the real scene's to the whole.
    window_size = rng.uniform(count, 1, 2, low=0.25, high=1.15).clamp(max=1)
    window_corner = rng.uniform(count, 1, 2) * (1 - window_size)
    real_positions = window_corner + fractions * window_size
    rows, columns = (real_positions * side).long().clamp(max=side - 1).unbind(2)
    real_pixels = real_scenes[rng.integers(len(real_scenes), count, 1), rows, columns]

    # All pixels of a window get the same shift in wavelength, as one matrix of linear weights.
    shifts = rng.normal(count, 1, std=_WINDOW_SHIFT_STD)
    shifts *= rng.bernoulli(_WINDOW_SHIFT_PROBABILITY, count, 1)
    source_wavelengths = (WAVELENGTHS + shifts).clamp(GRID[0], GRID[-1])
    distances = (source_wavelengths[:, None] - WAVELENGTHS[:, None]).abs()
    real_pixels = real_pixels @ (1 - distances / BAND_STEP).relu()

    # The window covers either the whole scene, or one side of a random line.
    point_on_line = rng.uniform(count, 1, 2)
    is_on_covered_side = (fractions - point_on_line) @ rng.normal(count, 2, 1) > 0
    is_covered = is_on_covered_side | rng.bernoulli(_FULL_COVER_PROBABILITY, count, 1, 1)
    return torch.where(is_covered, real_pixels, background)

"""What a recipe draws for each sample. It follows from the seed, the scene and the light."""

from dataclasses import dataclass

import numpy as np

from mscc_data.imaging import geometry, mixing, noise
from mscc_data.imaging.formation import CUBE_TOP
from mscc_data.imaging.geometry import Window
from mscc_data.numerics.seeding import keyed_number
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.store.arrays import is_misaligned, kind_of
from mscc_data.store.manifest import Manifest, Misalignment, SceneRecord

_SHIFTS = 16  # Few, so that scenes share their weights.


@dataclass(frozen=True)
class Draws:
    """One sample's `exposure`, its ISO gain over the lowest, how many nm its MS curves are shifted
    towards the red, and in mixed light the id of its other illuminant."""

    exposure: float
    iso_gain: float
    ms_shift: float
    second_illuminant: int | None


def draws_of(manifest: Manifest, scene: SceneRecord, row: int) -> Draws:
    """Those of a scene under the illuminant of a row."""
    recipe, ids = manifest.recipe, manifest.illuminant_ids
    key = recipe.seed, scene.content, ids[row]
    return Draws(
        noise.draw_exposure(recipe.exposure_stops, *key),
        noise.draw_gain(recipe.iso_stops, *key) if recipe.iso_stops else 1.0,
        ms_shift(manifest, scene),
        ids[second_rows(manifest, scene)[row]] if manifest.recipe.mixed_light else None,
    )


def ms_shift(manifest: Manifest, scene: SceneRecord) -> float:
    """In nm. Each scene is taken by another unit of the sensor."""
    if not (recipe := manifest.recipe).ms_shift:
        return 0.0
    level = keyed_number("shift", recipe.seed, scene.content) % _SHIFTS
    return recipe.ms_shift * ((2 * level + 1) / _SHIFTS - 1)


def second_rows(manifest: Manifest, scene: SceneRecord) -> Array:
    """For each illuminant's row, that of another, which joins it in this scene."""
    count, seed = len(manifest.illuminant_ids), manifest.recipe.seed
    bits = np.random.PCG64(keyed_number("second", seed, scene.content)).random_raw(count)
    return (np.arange(count) + 1 + (bits % np.uint64(count - 1)).astype(np.intp)) % count


def drawn_homography(misalignment: Misalignment, scene: SceneRecord) -> int:
    """Which of the homographies a scene gets. No other scene has a say in it."""
    return keyed_number("homography", misalignment.seed, scene.content) % len(misalignment.names)


def as_ms_sees(manifest: Manifest, scene: SceneRecord, cube: Array, misaligned: bool) -> Array:
    """Images of a scene (band, y, x) at the MS sensor's size, after its warp if `misaligned`."""
    if misaligned:
        drawn = manifest.misalignment
        assert drawn is not None
        matrix = np.array(drawn.matrices[drawn_homography(drawn, scene)])
        cube = geometry.warp(cube, geometry.scale_homography(matrix, manifest.size))
    return geometry.resize(cube, manifest.ms_size, manifest.recipe.ms_resampling)


def light_share(
    manifest: Manifest, scene: SceneRecord, row: int, array: str, window: Window | None
) -> FloatArray:
    """The share (y, x) of the luminance that is a sample's own light's, in an array's pixels."""
    key = manifest.recipe.seed, scene.content, manifest.illuminant_ids[row]
    whole = Window(slice(0, manifest.size[0]), slice(0, manifest.size[1]), manifest.size)
    if kind_of(array).sensor != "ms":
        return mixing.share_map(window or whole, *key) / CUBE_TOP
    (codes,) = as_ms_sees(
        manifest, scene, mixing.share_map(whole, *key)[None], is_misaligned(array)
    )
    return (window.of(codes) if window else codes).clip(0, CUBE_TOP) / CUBE_TOP

"""The random choices that a recipe makes for each sample of a store.

Every choice follows from the recipe's seed, the checksum of the scene's pixels and the illuminant,
so none has to be saved. An illuminant's *row* is its position among the store's illuminants, and
its *id* is its number in the set that it came from.
"""

from dataclasses import dataclass

import numpy as np

from mscc_data.imaging import geometry, mixing, noise
from mscc_data.imaging.formation import MAX_CUBE_CODE
from mscc_data.imaging.geometry import Window
from mscc_data.numerics.seeding import hash_to_integer
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.store.arrays import is_misaligned, kind_of
from mscc_data.store.manifest import Manifest, Misalignment, SceneRecord

_SHIFT_LEVELS = 16  # There are few levels, so that scenes can share the weights of a shift.


@dataclass(frozen=True)
class Draws:
    """The random choices that a store's recipe made for one sample.

    Attributes
    ----------
    exposure
        The factor by which the RGB and MS signals were multiplied, from 2**-exposure_stops to 1.
    iso_gain
        The ISO setting as a multiple of the lowest, from 1 to 2**iso_stops. A higher gain gives
        more noise, and does not change the brightness.
    ms_shift
        How far the MS sensor's curves were shifted towards the red, in nm. A negative shift is
        towards the blue.
    second_illuminant
        The id of the sample's other illuminant, or None if the recipe has no `mixed_light`.
    """

    exposure: float
    iso_gain: float
    ms_shift: float
    second_illuminant: int | None


def sample_key(manifest: Manifest, scene: SceneRecord, row: int) -> noise.Key:
    """Return the key from which a sample's random numbers follow."""
    return manifest.recipe.seed, scene.content, manifest.illuminant_ids[row]


def draws_of(manifest: Manifest, scene: SceneRecord, row: int) -> Draws:
    """Return the random choices for a scene under the illuminant in `row`."""
    recipe = manifest.recipe
    key = sample_key(manifest, scene, row)
    second_illuminant = None
    if recipe.mixed_light:
        second_row = second_rows(manifest, scene)[row]
        second_illuminant = manifest.illuminant_ids[second_row]
    return Draws(
        exposure=noise.draw_exposure(recipe.exposure_stops, *key),
        iso_gain=noise.draw_iso_gain(recipe.iso_stops, *key) if recipe.iso_stops else 1.0,
        ms_shift=draw_ms_shift(manifest, scene),
        second_illuminant=second_illuminant,
    )


def draw_ms_shift(manifest: Manifest, scene: SceneRecord) -> float:
    """Draw the shift of the MS curves in nm, as if another unit of the sensor took each scene."""
    recipe = manifest.recipe
    if not recipe.ms_shift:
        return 0.0
    level = hash_to_integer("shift", recipe.seed, scene.content) % _SHIFT_LEVELS
    # The range from -1 to 1 is cut into equal parts, and each level is the centre of one part.
    relative_shift = (2 * level + 1) / _SHIFT_LEVELS - 1
    return recipe.ms_shift * relative_shift


def second_rows(manifest: Manifest, scene: SceneRecord) -> Array:
    """Draw, for each illuminant's row, the row of the other illuminant that joins it in a scene."""
    count = len(manifest.illuminant_ids)
    generator = np.random.PCG64(hash_to_integer("second", manifest.recipe.seed, scene.content))
    # A step from 1 to count - 1 never leads back to the same row.
    steps = 1 + (generator.random_raw(count) % np.uint64(count - 1)).astype(np.intp)
    return (np.arange(count) + steps) % count


def drawn_homography(misalignment: Misalignment, scene: SceneRecord) -> int:
    """Draw the index of a scene's homography, which does not depend on the store's other scenes."""
    return hash_to_integer("homography", misalignment.seed, scene.content) % len(misalignment.names)


def resample_to_ms(manifest: Manifest, scene: SceneRecord, cube: Array, misaligned: bool) -> Array:
    """Resize integer images (band, y, x) to the MS image's size, after a warp if `misaligned`."""
    if misaligned:
        misalignment = manifest.misalignment
        assert misalignment is not None
        homography = np.array(misalignment.matrices[drawn_homography(misalignment, scene)])
        homography = geometry.scale_homography(homography, manifest.size, misalignment.size)
        cube = geometry.warp(cube, homography, paper_crop=misalignment.follows_paper)
    return geometry.resize(cube, manifest.ms_size, manifest.recipe.ms_resampling)


def illuminant_share(
    manifest: Manifest, scene: SceneRecord, row: int, array: str, window: Window | None
) -> FloatArray:
    """Draw the first illuminant's share of the luminance in a sample with two illuminants.

    Parameters
    ----------
    manifest, scene
        The store and the sample's scene.
    row
        The row of the sample's first illuminant.
    array
        The name of the array whose pixels the map is for. For an MS array, the map is warped and
        resized just as the scene is.
    window
        The part of that array's image to return, or None for the whole image.

    Returns
    -------
    FloatArray
        The shares, from 0 to 1, shaped (y, x).
    """
    key = sample_key(manifest, scene, row)
    height, width = manifest.size
    whole_image = Window(slice(0, height), slice(0, width), manifest.size)
    if kind_of(array).sensor != "ms":
        return mixing.draw_share_map(window or whole_image, *key) / MAX_CUBE_CODE
    scene_codes = mixing.draw_share_map(whole_image, *key)
    ms_codes = resample_to_ms(manifest, scene, scene_codes[None], is_misaligned(array))[0]
    if window:
        ms_codes = window.crop(ms_codes)
    # A spline may overshoot the range of the codes.
    return ms_codes.clip(0, MAX_CUBE_CODE) / MAX_CUBE_CODE

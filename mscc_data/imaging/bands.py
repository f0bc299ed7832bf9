"""From a scene's own bands to reflectance on the grid."""

import dataclasses

import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.scene import Rectangle, Scene
from mscc_data.spectra import GRID, coverage_notes

_STEP = float(GRID[1] - GRID[0])
_SAMPLES_IN_A_BAND = 200


def band_weights(wavelengths: FloatArray) -> FloatArray:
    """The (grid band, source band) matrix. The source is taken as linear between its bands.

    Where it is finer than the grid, a grid band is its mean over that band's 10 nm.
    """
    offsets = ((np.arange(_SAMPLES_IN_A_BAND) + 0.5) / _SAMPLES_IN_A_BAND - 0.5) * _STEP
    positions = np.arange(len(wavelengths))
    weights = np.zeros((len(GRID), len(wavelengths)))
    for row, centre in zip(weights, GRID, strict=True):
        near = wavelengths[np.abs(wavelengths - centre) < 0.95 * _STEP]
        is_finer = len(near) > 1 and np.diff(near).min() < 0.95 * _STEP
        places = np.interp(centre + offsets if is_finer else [centre], wavelengths, positions)
        before, share = np.divmod(places, 1)
        np.add.at(row, before.astype(int), (1 - share) / len(places))
        np.add.at(row, np.ceil(places).astype(int), share / len(places))
    return weights


def on_grid(scene: Scene) -> Scene:
    """The scene resampled to the grid's 31 bands."""
    notes = scene.notes + coverage_notes(scene.wavelengths)
    if np.array_equal(scene.wavelengths, GRID):
        return scene
    cube = np.zeros((len(GRID), *scene.cube.shape[1:]), scene.cube.dtype)
    for image, weights in zip(cube, band_weights(scene.wavelengths), strict=True):
        # Band by band, in a fixed order: a BLAS product's last bit depends on the processor.
        for band in np.flatnonzero(weights):
            image += scene.cube[band] * cube.dtype.type(weights[band])
    return dataclasses.replace(scene, cube=cube, wavelengths=GRID, notes=notes)


def divide_by_white(scene: Scene, patch: Rectangle) -> Scene:
    """Radiance as reflectance: each band over its mean in a patch that shows a perfect white."""
    _, height, width = scene.cube.shape
    where = f"the white patch {','.join(map(str, patch))}"
    if not (0 <= patch.x < patch.x + patch.width <= width) or not (
        0 <= patch.y < patch.y + patch.height <= height
    ):
        raise MsccError(
            f"{where} does not lie inside the image, which is {width} wide and {height} high. "
            "Give it as x,y,width,height."
        )
    pixels = scene.cube[:, *patch.slices].reshape(len(scene.cube), -1)
    if scene.valid is not None:
        pixels = pixels[:, scene.valid[patch.slices].ravel()]
    # Summed in order, which numpy's own sum does not promise.
    white = np.array([np.cumsum(band, dtype=np.float64)[-1] for band in pixels if band.size])
    if not white.size or (white <= 0).any():
        raise MsccError(f"{where} is masked, or black in some band. Choose another.")
    cube = scene.cube / (white / pixels.shape[1]).astype(scene.cube.dtype)[:, None, None]
    notes = (*scene.notes, Note.info("divided-by-white", "divided by the white patch"))
    return dataclasses.replace(scene, cube=cube, is_radiance=False, notes=notes)

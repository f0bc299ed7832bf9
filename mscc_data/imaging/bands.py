"""Conversion of a scene to reflectance on the grid: 31 bands, from 400 to 700 nm every 10 nm.

`resample_to_grid` resamples a scene's bands to the grid. `divide_by_white` turns radiance into
reflectance with the help of a white reference in the scene.
"""

import dataclasses

import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.scene import Rectangle, Scene
from mscc_data.spectra import GRID, coverage_notes

_GRID_STEP_NM = float(GRID[1] - GRID[0])
# Bands that lie closer together than this count as finer than the grid.
_FINE_STEP_NM = 0.95 * _GRID_STEP_NM
# The mean over a grid band is taken by the midpoint rule, with this many points.
_POINTS_PER_BAND = 200


def resample_to_grid(scene: Scene) -> Scene:
    """Resample a scene to the grid's 31 bands, with notes on any wavelengths that it lacks."""
    notes = scene.notes + coverage_notes(scene.wavelengths)
    if np.array_equal(scene.wavelengths, GRID):
        return scene
    cube = np.zeros((len(GRID), *scene.cube.shape[1:]), scene.cube.dtype)
    for image, weights in zip(cube, _band_weights(scene.wavelengths), strict=True):
        # Bands are added in a fixed order: a BLAS product's last bit depends on the processor.
        for band in np.flatnonzero(weights):
            image += scene.cube[band] * cube.dtype.type(weights[band])
    return dataclasses.replace(scene, cube=cube, wavelengths=GRID, notes=notes)


def _band_weights(wavelengths: FloatArray) -> FloatArray:
    """Compute the matrix that resamples a spectrum from the given wavelengths, in nm, to the grid.

    The source spectrum is interpolated linearly. Where the source is finer than the grid, a grid
    band is the mean over the 10 nm around its centre. Elsewhere it is the value at its centre.

    Returns
    -------
    FloatArray
        Weights shaped (grid band, source band). Each row adds up to 1.
    """
    midpoints = (np.arange(_POINTS_PER_BAND) + 0.5) / _POINTS_PER_BAND
    offsets_nm = (midpoints - 0.5) * _GRID_STEP_NM
    band_indices = np.arange(len(wavelengths))
    weights = np.zeros((len(GRID), len(wavelengths)))
    for row, centre in zip(weights, GRID, strict=True):
        nearby = wavelengths[np.abs(wavelengths - centre) < _FINE_STEP_NM]
        is_finer = len(nearby) > 1 and np.diff(nearby).min() < _FINE_STEP_NM
        points_nm = centre + offsets_nm if is_finer else [centre]
        # A position of 2.25 lies a quarter of the way from source band 2 to source band 3.
        positions = np.interp(points_nm, wavelengths, band_indices)
        band_below, fraction = np.divmod(positions, 1)
        band_above = np.ceil(positions)
        np.add.at(row, band_below.astype(int), (1 - fraction) / len(positions))
        np.add.at(row, band_above.astype(int), fraction / len(positions))
    return weights


def divide_by_white(scene: Scene, patch: Rectangle) -> Scene:
    """Convert a scene from radiance to reflectance, by dividing each band by its mean in a patch.

    Parameters
    ----------
    scene
        A scene whose cube holds radiance.
    patch
        A region of the scene that shows a perfect white. Its pixels without data are ignored.

    Returns
    -------
    Scene
        The scene as reflectance, with a note that records the division.

    Raises
    ------
    MsccError
        If the patch is not wholly inside the image, has no valid pixel, or is black in a band.
    """
    band_count, height, width = scene.cube.shape
    description = f"the white patch {','.join(map(str, patch))}"
    fits_width = 0 <= patch.x < patch.x + patch.width <= width
    fits_height = 0 <= patch.y < patch.y + patch.height <= height
    if not (fits_width and fits_height):
        raise MsccError(
            f"{description} does not lie inside the image, which is {width} pixels wide and "
            f'{height} pixels high. Give the patch as "x,y,width,height".'
        )

    pixels = scene.cube[:, *patch.slices].reshape(band_count, -1)
    if scene.valid is not None:
        pixels = pixels[:, scene.valid[patch.slices].ravel()]
    # `cumsum` adds the pixels in a fixed order, which numpy's `sum` does not promise.
    band_sums = np.array([np.cumsum(band, dtype=np.float64)[-1] for band in pixels if band.size])
    if not band_sums.size or (band_sums <= 0).any():
        raise MsccError(
            f"{description} is masked, or is black in at least one band. Choose another patch."
        )

    white = (band_sums / pixels.shape[1]).astype(scene.cube.dtype)
    reflectance = scene.cube / white[:, None, None]
    notes = (*scene.notes, Note.info("divided-by-white", "divided by the white patch"))
    return dataclasses.replace(scene, cube=reflectance, is_radiance=False, notes=notes)

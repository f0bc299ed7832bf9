"""Generate synthetic hyperspectral scenes, so that mscc can be tried without any download.

`imaging/painting.py` paints a scene. This module chooses the reflectances and writes the files.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mscc_data.building.execution import open_pool
from mscc_data.catalogue.surfaces import read_surfaces
from mscc_data.formats import published
from mscc_data.imaging.painting import paint_scene
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.saving import save_atomically
from mscc_data.spectra import GRID

_ALLOWED_SIDES = range(8, 4097)
# An existing file holds the same scene if no reflectance differs by more than this.
_REFLECTANCE_TOLERANCE = 1e-3


def synth(
    folder: str | Path,
    *,
    scenes: int = 16,
    size: tuple[int, int] = (256, 256),
    seed: int = 0,
    surfaces: str | Path | Sequence[str | Path] = (),
) -> list[Path]:
    """Paint synthetic scenes with measured reflectances, and save them as HDF5 cubes.

    Each cube has 31 bands, from 400 to 700 nm. A scene depends only on its number, `size`, `seed`
    and `surfaces`, so a later call with more `scenes` adds to the folder.

    Parameters
    ----------
    folder
        The folder for the files `scene-000.h5`, `scene-001.h5` and so on. It is created if needed.
    scenes
        The number of scenes, at least 1.
    size
        Each scene's height and width, of 8 to 4096 pixels.
    seed
        The random seed, 0 or more.
    surfaces
        The reflectances to paint with: names from `mscc-data list surfaces`, `"all"`, or files of
        curves, as in `read_surfaces`. The default is `builtin-surfaces`, which needs no download.

    Returns
    -------
    list[Path]
        The paths of the scenes, including those that existed already.

    Raises
    ------
    MsccError
        If an argument is out of range, the surfaces cannot be read, or one of the files exists and
        holds another scene.
    """
    if scenes < 1 or seed < 0 or not all(side in _ALLOWED_SIDES for side in size):
        raise MsccError(
            f"synth needs at least 1 scene, a height and a width of {_ALLOWED_SIDES[0]} to "
            f"{_ALLOWED_SIDES[-1]} pixels, and a seed of 0 or more."
        )
    paths = [Path(folder, f"scene-{number:03d}.h5") for number in range(scenes)]
    reflectances = read_surfaces(surfaces or "builtin-surfaces").values
    write_scene = partial(_write_scene, size, seed, reflectances)
    with open_pool() as pool:
        pool.run(write_scene, list(enumerate(paths)), "Painting", "scenes")
    return paths


def _write_scene(
    size: tuple[int, int], seed: int, reflectances: FloatArray, task: tuple[int, Path]
) -> None:
    """Paint the scene with a task's number, and save it, or check the file that exists."""
    number, path = task
    rng = np.random.default_rng([seed, number])
    cube = paint_scene(size, rng, reflectances)
    if not path.exists():
        save_atomically(path, published.encode_spec(cube, GRID))
        return
    existing, _ = published.read_spec(path)
    if existing.shape != cube.shape or np.abs(existing - cube).max() > _REFLECTANCE_TOLERANCE:
        raise MsccError(f"{path} exists and holds another scene. Choose another folder.")

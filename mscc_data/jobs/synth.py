"""Make synthetic scenes."""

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
from mscc_data.runtime.saving import save_whole
from mscc_data.spectra import GRID

_SIDES = range(8, 4097)


def synth(
    folder: str | Path,
    *,
    scenes: int = 16,
    size: tuple[int, int] = (256, 256),
    seed: int = 0,
    surfaces: str | Path | Sequence[str | Path] = (),
) -> list[Path]:
    """Write scenes of measured reflectances as HDF5 cubes, and give their paths.

    A scene depends only on its number, `size`, `seed` and `surfaces`, so asking for more adds to
    a folder. The surfaces are those of `read_surfaces`; by default, the built-in ones.
    """
    if scenes < 1 or seed < 0 or not all(side in _SIDES for side in size):
        raise MsccError(
            f"synth needs at least 1 scene, sides of {_SIDES[0]} to {_SIDES[-1]} pixels, and a "
            "seed of 0 or more."
        )
    paths = [Path(folder, f"scene-{number:03d}.h5") for number in range(scenes)]
    paints = read_surfaces(surfaces or "builtin-surfaces").values
    with open_pool() as pool:
        pool.run(partial(_write, size, seed, paints), list(enumerate(paths)), "Painting", "scenes")
    return paths


def _write(size: tuple[int, int], seed: int, paints: FloatArray, task: tuple[int, Path]) -> None:
    number, path = task
    cube = paint_scene(size, np.random.default_rng([seed, number]), paints)
    if not path.exists():
        return save_whole(path, published.encode_spec(cube, GRID))
    old = published.read_spec(path)[0]
    if old.shape != cube.shape or np.abs(old - cube).max() > 1e-3:
        raise MsccError(f"{path} exists and holds another scene. Choose another folder.")

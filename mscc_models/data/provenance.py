"""What a run or a score depends on, by content."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import mscc_data
from mscc_data import Store
from mscc_data.numerics.fingerprints import fingerprint
from mscc_data.numerics.types import FloatArray

NONE_HELD = "none"


def data_fingerprints(
    store: Store, camera: str, misaligned: bool, *splits: Sequence[str]
) -> dict[str, str]:
    """Of all that decides a camera's samples of these lists of scenes, and of nothing else."""
    unused = ("split",) if misaligned else ("split", "misalignment")
    found = {key: value for key, value in store.fingerprints(camera).items() if key not in unused}
    scenes = [store.scenes_fingerprint(split, camera, misaligned) for split in splits]
    held = fingerprint(store.held_illuminants) if store.held_illuminants else NONE_HELD
    return found | {"scenes": fingerprint(scenes), "held_lights": held}


def light_sketches(values: FloatArray) -> list[str]:
    """Spectra (light, band) as short texts, by which their twins are known in any store."""
    codes = np.rint(255 * values / values.max(axis=1, keepdims=True)).astype(np.uint8)
    return [row.tobytes().hex() for row in codes]


def sketched_lights(sketches: Sequence[str]) -> FloatArray:
    """The spectra (light, band) of such texts."""
    return np.array([list(bytes.fromhex(sketch)) for sketch in sketches], float)


def sizes_of(store: Store) -> dict[str, tuple[int, int]]:
    """The height and width of `rgb` and `ms`."""
    return {"rgb": store.size, "ms": store.ms_shape[1:]}


@functools.cache
def mscc_fingerprint() -> str:
    """Of mscc's own code, whose version number does not change with every commit."""
    packages = Path(mscc_data.__file__).parent, Path(__file__).parents[1]
    files = (file for package in packages for file in package.rglob("*.py"))
    return fingerprint(sorted(file.read_text("utf-8") for file in files))

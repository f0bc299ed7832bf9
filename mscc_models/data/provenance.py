"""Records of the data and the code that a run or a score depends on.

Most records are fingerprints: short hashes of a thing's content, which do not depend on its name.
"""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import mscc_data
from mscc_data import Store
from mscc_data.numerics.fingerprints import fingerprint
from mscc_data.numerics.types import FloatArray

NO_HOLD_OUT_FINGERPRINT = "none"
"""The fingerprint `held_lights` of a store that has no held-out illuminants."""


def data_fingerprints(
    store: Store, camera: str, misaligned: bool, *splits: Sequence[str]
) -> dict[str, str]:
    """Return the fingerprints of everything that decides a camera's samples, and of nothing else.

    Parameters
    ----------
    store
        The store that holds the samples.
    camera
        The camera's name.
    misaligned
        Whether the samples have the misaligned MS images.
    *splits
        One or more lists of scene names, such as the training and the validation scenes.

    Returns
    -------
    dict
        Fingerprints under the keys `scenes`, `held_lights` and `recipe` and, as far as they are
        known and matter, `camera`, `ms_sensor`, `illuminants` and `misalignment`.
    """
    fingerprints = dict(store.fingerprints(camera))
    fingerprints.pop("split", None)  # It also covers scenes that are not in `splits`.
    if not misaligned:
        fingerprints.pop("misalignment", None)
    by_split = [store.scenes_fingerprint(scenes, camera, misaligned) for scenes in splits]
    fingerprints["scenes"] = fingerprint(by_split)
    held_out = store.held_illuminants
    fingerprints["held_lights"] = fingerprint(held_out) if held_out else NO_HOLD_OUT_FINGERPRINT
    return fingerprints


def encode_illuminants(values: FloatArray) -> list[str]:
    """Encode illuminant spectra as short texts, which a run saves with its weights.

    The texts let an evaluation recognise the same or a very similar illuminant in any store.

    Parameters
    ----------
    values
        Spectra shaped (illuminant, band), on any scale.

    Returns
    -------
    list of str
        For each spectrum, two hexadecimal digits for each band, with the peak scaled to 255.
    """
    peaks = values.max(axis=1, keepdims=True)
    codes = np.rint(255 * values / peaks).astype(np.uint8)
    return [row.tobytes().hex() for row in codes]


def decode_illuminants(sketches: Sequence[str]) -> FloatArray:
    """Decode the texts of `encode_illuminants` into spectra (illuminant, band) that peak at 255."""
    return np.array([list(bytes.fromhex(sketch)) for sketch in sketches], float)


def image_sizes(store: Store) -> dict[str, tuple[int, int]]:
    """Return the height and width of a store's `rgb` and `ms` images."""
    return {"rgb": store.size, "ms": store.ms_shape[1:]}


@functools.cache
def mscc_fingerprint() -> str:
    """Return the fingerprint of mscc's source, which changes more often than its version does."""
    data_package = Path(mscc_data.__file__).parent
    models_package = Path(__file__).parents[1]
    files = [*data_package.rglob("*.py"), *models_package.rglob("*.py")]
    return fingerprint(sorted(file.read_text("utf-8") for file in files))

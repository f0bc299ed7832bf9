"""Choosing which of a store's illuminants, samples and pixels to use.

A store may hold out some illuminants from training. A sample is `unseen` if a held-out illuminant
shines in it, alone or as a part of mixed light, and `seen` otherwise.
"""

from collections.abc import Sequence

import numpy as np

from mscc_data import MsccError, Store
from mscc_data.numerics.seeding import hash_to_integer
from mscc_data.numerics.types import Array, BoolArray
from mscc_data.runtime.errors import unknown_name_error

_LIGHTS_CHOICES = ("seen", "unseen", "all")


def select_samples(
    store: Store, scenes: Sequence[str], lights: str, max_illuminants: int | None
) -> BoolArray:
    """Select the samples of some scenes by their illuminants.

    Parameters
    ----------
    store
        The store that holds the scenes.
    scenes
        The scenes' names.
    lights
        `seen`, `unseen` or `all`.
    max_illuminants
        The largest number of illuminants to keep, or None for no limit.

    Returns
    -------
    BoolArray
        A mask shaped (scene, illuminant), whose columns are in the order of `store.illuminants`.
    """
    if lights not in _LIGHTS_CHOICES:
        raise unknown_name_error(
            "lights", lights, _LIGHTS_CHOICES, 'choose "seen", "unseen" or "all"'
        )
    if lights == "unseen" and not store.held_illuminants:
        raise MsccError(
            f"{store.location} has no held-out illuminants, so none is unseen. Run `mscc-data "
            "split --test-lights 0.2` on the store before training."
        )
    if max_illuminants is not None and max_illuminants < 1:
        raise MsccError(f"--most-lights must be at least 1, not {max_illuminants}.")
    mask = np.ones((len(scenes), len(store.illuminants)), bool)
    if lights != "all" and store.held_illuminants:
        for row, scene in enumerate(scenes):
            is_unseen = store.lit_by_held(scene)
            mask[row] = is_unseen if lights == "unseen" else ~is_unseen
    if scenes and not mask.any():
        raise MsccError(
            f"{store.location}: every sample of the chosen scenes is lit by a held-out "
            "illuminant, so no seen sample is left. Hold out fewer illuminants with `mscc-data "
            "split --test-lights`."
        )
    used_columns = np.flatnonzero(mask.any(axis=0)).tolist()
    if max_illuminants and len(used_columns) > max_illuminants:
        kept_columns = _stratified_subset(store, used_columns, max_illuminants)
        mask &= np.isin(np.arange(len(store.illuminants)), kept_columns)
    return mask


def training_illuminant_rows(store: Store) -> list[int]:
    """Return the positions in `store.illuminants` of the illuminants that are not held out."""
    is_held_out = np.isin(store.illuminants, store.held_illuminants)
    return np.flatnonzero(~is_held_out).tolist()


def read_subsampled_cubes(store: Store, scenes: Sequence[str], side: int) -> Array:
    """Read an even grid of `side` by `side` pixels from each scene's reflectance cube.

    Returns
    -------
    Array
        The 16-bit codes of the reflectances, shaped (scene, y, x, band).
    """
    height, width = store.size
    rows = np.linspace(0, height - 1, side).round().astype(int)
    columns = np.linspace(0, width - 1, side).round().astype(int)
    grids = [store.read("cube", scene)[:, rows[:, None], columns] for scene in scenes]
    bands_last = np.moveaxis(np.array(grids), 1, 3)
    return np.ascontiguousarray(bands_last)


def _stratified_subset(store: Store, positions: list[int], count: int) -> list[int]:
    """Pick `count` of these positions in `store.illuminants`, keeping each kind's share."""

    def kind_then_random(position: int) -> tuple[str, int]:
        fixed_random_number = hash_to_integer("subset", store.illuminants[position])
        return store.illuminant_kinds[position], fixed_random_number

    ordered = sorted(positions, key=kind_then_random)
    # Take the middle of each of `count` equal parts of the ordered list.
    return [ordered[(2 * part + 1) * len(ordered) // (2 * count)] for part in range(count)]

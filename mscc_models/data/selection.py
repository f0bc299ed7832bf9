"""Which of a store's lights and pixels are used: seen or held lights, or a few of either."""

from collections.abc import Sequence

import numpy as np

from mscc_data import MsccError, Store
from mscc_data.numerics.seeding import keyed_number
from mscc_data.numerics.types import Array, BoolArray
from mscc_data.runtime.errors import unknown_name

LIGHTS = ("seen", "unseen", "all")


def chosen_samples(store: Store, scenes: Sequence[str], lights: str, most: int | None) -> BoolArray:
    """For each (scene, illuminant), whether it is one of the samples asked for."""
    if lights not in LIGHTS:
        raise unknown_name("lights", lights, LIGHTS, "there are seen, unseen and all")
    if lights == "unseen" and not store.held_illuminants:
        raise MsccError(
            f"{store.location} holds no lights back. Run `mscc-data split --test-lights 0.2` on it "
            "before training."
        )
    if most is not None and most < 1:
        raise MsccError(f"--most-lights {most} leaves no light. Give 1 or more.")
    chosen = np.ones((len(scenes), len(store.illuminants)), bool)
    if lights != "all" and store.held_illuminants:
        for own, scene in zip(chosen, scenes, strict=True):
            own[:] = store.lit_by_held(scene) == (lights == "unseen")
    if scenes and not chosen.any():
        raise MsccError(
            f"a held light shines in every sample of these scenes of {store.location}. Hold fewer "
            "back, with `mscc-data split --test-lights`."
        )
    if most and (rows := np.flatnonzero(chosen.any(axis=0))).size > most:
        chosen &= np.isin(np.arange(len(store.illuminants)), _subset(store, rows.tolist(), most))
    return chosen


def seen_rows(store: Store) -> list[int]:
    """The rows, in `store.illuminants`, of the lights that training may use."""
    return np.flatnonzero(~np.isin(store.illuminants, store.held_illuminants)).tolist()


def sampled_cubes(store: Store, scenes: Sequence[str], side: int) -> Array:
    """The codes (scene, y, x, band) of an even grid of each cube's pixels."""
    rows, columns = (np.linspace(0, length - 1, side).round().astype(int) for length in store.size)
    cubes = [store.read("cube", scene)[:, rows[:, None], columns] for scene in scenes]
    return np.ascontiguousarray(np.moveaxis(np.array(cubes), 1, 3))


def _subset(store: Store, rows: list[int], count: int) -> list[int]:
    """Evenly spaced in a seeded order that runs kind by kind, so that each kind keeps its share."""
    ids, kinds = store.illuminants, store.illuminant_kinds
    order = sorted(rows, key=lambda row: (kinds[row], keyed_number("subset", ids[row])))
    return [order[(2 * place + 1) * len(order) // (2 * count)] for place in range(count)]

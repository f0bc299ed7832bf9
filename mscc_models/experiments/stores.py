"""The compact stores that an experiment makes for itself. The user's own is never changed."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

import msgspec

import mscc_data
from mscc_data import Store
from mscc_data.catalogue.entries import Section, defaults, entries, slug
from mscc_data.catalogue.recipes import find_recipe
from mscc_data.numerics.fingerprints import fingerprint
from mscc_data.runtime.progress import log
from mscc_data.runtime.saving import save_whole

Location = str | os.PathLike[str]


class Rendering(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """How an experiment renders a folder of scenes."""

    illuminants: str
    recipe: str
    camera: str


def _planned(section: Section, name: str, builtin: bool) -> str:
    """A plan's choice. With `builtin`, one that needs a download gives way."""
    entry = entries(section).get(slug(name))
    if not builtin or entry is None or entry.model:
        return name
    stand_in = defaults(section, builtin)[0]
    log.info("With --builtin, %s takes the place of %s.", stand_in, name)
    return stand_in


def of_scenes(
    scenes: Location,
    folder: Path,
    how: Rendering,
    cameras: Sequence[str],
    test_lights: str,
    builtin: bool,
) -> Path:
    """The split store of a folder of scenes, which grows with it."""
    store = mscc_data.render(
        scenes,
        path := folder / "stores" / "scenes.zarr",
        cameras=cameras or _planned("camera", how.camera, builtin),
        illuminants=_planned("illuminants", how.illuminants, builtin),
        recipe=how.recipe,
        builtin=builtin,
        compact=True,
        digest=False,
    )
    if not store.splits:
        mscc_data.split(path, test_lights=test_lights or None)
    return path


def with_held_lights(location: Location, folder: Path, rule: str) -> Location:
    """The store if it holds lights back, or else a copy that does."""
    if (store := mscc_data.open(location)).held_illuminants:
        return location
    path = _place(store, folder, "held", rule)
    if not mscc_data.render(location, path, compact=True, digest=False).held_illuminants:
        mscc_data.split(path, lists=location if store.splits else None, test_lights=rule)
    return path


def with_recipe(location: Location, folder: Path, name: str) -> Path:
    """The store with all that sets the recipe `name` apart from `physical`."""
    store, wanted = mscc_data.open(location), find_recipe(name)
    usual = msgspec.structs.asdict(find_recipe("physical"))
    changes = {key: v for key, v in msgspec.structs.asdict(wanted).items() if v != usual[key]}
    changes |= {"noise": True} if wanted.iso_stops or wanted.noise_floor else {}
    recipe = msgspec.structs.replace(store.recipe, **changes)
    title = f"{store.recipe.name}-{wanted.name}" if recipe.differences(wanted) else wanted.name
    settings = {k: v for k, v in recipe.as_saved().items() if k != "name" and v is not None}
    lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
    save_whole(file := folder / "stores" / f"{title}.toml", lines)
    path = _place(store, folder, wanted.name, lines)
    mscc_data.render(location, path, recipe=file, compact=True, digest=False)
    return path


def _place(store: Store, folder: Path, name: str, settings: str) -> Path:
    """By content, so that a store that has changed gets new ones."""
    scenes = store.scenes_fingerprint(store.scenes, store.cameras[0], misaligned=False)
    parts = [store.fingerprints(camera) for camera in store.cameras]
    mark = fingerprint([parts, scenes, store.scenes, settings])[:8]
    return folder / "stores" / f"{name}-{mark}.zarr"

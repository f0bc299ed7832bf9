"""The stores that an experiment makes for itself, in `stores/` of its output folder.

A store is a rendered dataset, and its recipe holds the settings that it was rendered with. The
user's store is never changed. The new stores are compact: they keep only the scenes' spectral
cubes, and render each image when it is read. Rendering into an existing store does only what is
missing, so every function here may be called again.
"""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

import mscc_data
from mscc_data import Store
from mscc_data.catalogue.entries import Section, default_names, entries, slug
from mscc_data.catalogue.recipes import find_recipe
from mscc_data.numerics.fingerprints import fingerprint
from mscc_data.runtime.overwriting import foreign_files_error
from mscc_data.runtime.progress import log
from mscc_data.runtime.saving import save_atomically
from mscc_models.experiments.plan import Rendering

Location = str | os.PathLike[str]
"""The path or URL of a store, or the path of a folder of scenes."""

_CHECKSUM_LENGTH = 8  # Characters, in the name of a derived store.
_RECIPE_HEADING = "# mscc-experiment wrote this file, and will replace it.\n"

# For a set that a shipped experiment renders with, the set that an earlier release used instead.
_SUPERSEDED_ILLUMINANTS = {"measured-white": "world"}


def render_scenes(
    scenes: Location,
    output: Path,
    rendering: Rendering,
    cameras: Sequence[str],
    test_lights: str,
    builtin: bool,
) -> Path:
    """Render a folder of scenes to a store with splits. A later call adds any new scenes.

    Parameters
    ----------
    scenes
        The folder of scenes.
    output
        The experiment's output folder.
    rendering
        The plan's illuminant set, recipe and camera.
    cameras
        The user's cameras, as names or files. If there are any, they replace the plan's camera.
    test_lights
        Which illuminants to hold out, as `--test-lights` takes them, or empty for none.
    builtin
        Whether to download nothing, and use built-in curves instead.

    Returns
    -------
    Path
        The path of the store.
    """
    path = output / "stores" / "scenes.zarr"
    illuminants = _avoid_download("illuminants", rendering.illuminants, builtin)
    store = mscc_data.render(
        scenes,
        path,
        cameras=cameras or _avoid_download("camera", rendering.camera, builtin),
        illuminants=_keep_superseded_illuminants(path, illuminants),
        recipe=rendering.recipe,
        builtin=builtin,
        compact=True,
        digest=False,
    )
    # In a store that has splits, `render` has already assigned any new scenes to them.
    if not store.splits:
        mscc_data.split(path, test_lights=test_lights or None)
    return path


def ensure_held_out_illuminants(location: Location, output: Path, test_lights: str) -> Location:
    """Return the store if it holds out illuminants, or else a copy that holds out `test_lights`."""
    store = mscc_data.open(location)
    if store.held_illuminants:
        return location
    path = _derived_store_path(store, output, "held", test_lights)
    copy = mscc_data.render(location, path, compact=True, digest=False)
    if not copy.held_illuminants:
        # If the original has splits of scenes, the copy takes the same ones.
        source_of_splits = location if store.splits else None
        mscc_data.split(path, lists=source_of_splits, test_lights=test_lights)
    return path


def add_recipe_effects(location: Location, output: Path, recipe_name: str, overwrite: bool) -> Path:
    """Render a copy of a store with the effects of another recipe, such as `phone`.

    A recipe's effects are the settings in which it differs from the recipe `physical`. The store
    keeps its other settings, so that the methods which were trained on the store still fit.

    Parameters
    ----------
    location, output
        The store, and the experiment's output folder.
    recipe_name
        The name or the file of the recipe.
    overwrite
        Whether the combined recipe's file may replace a file that no experiment wrote.

    Returns
    -------
    Path
        The path of the copy.
    """
    store = mscc_data.open(location)
    named_recipe = find_recipe(recipe_name)
    physical_settings = msgspec.structs.asdict(find_recipe("physical"))
    effects = {
        key: value
        for key, value in msgspec.structs.asdict(named_recipe).items()
        if value != physical_settings[key]
    }
    # `physical` has noise too, so noise is not among the differences. But an ISO gain and a noise
    # floor need it, and the store may have none.
    if named_recipe.iso_stops or named_recipe.noise_floor:
        effects["noise"] = True
    combined = msgspec.structs.replace(store.recipe, **effects)

    # A recipe takes its name from its file. The combination may be called `phone`, for example,
    # only if it has exactly that recipe's settings.
    file_stem = named_recipe.name
    if combined.differences(named_recipe):
        file_stem = f"{store.recipe.name}-{named_recipe.name}"
    recipe_file = output / "stores" / f"{file_stem}.toml"
    recipe_text = _format_recipe(combined.as_saved())
    _save_recipe(recipe_file, recipe_text, overwrite)

    path = _derived_store_path(store, output, named_recipe.name, recipe_text)
    mscc_data.render(location, path, recipe=recipe_file, compact=True, digest=False)
    return path


def _avoid_download(section: Section, name: str, builtin: bool) -> str:
    """Return a catalogue name or, if it needs a download and `builtin` is set, a built-in one."""
    entry = entries(section).get(slug(name))
    # An entry with a `model` is computed, not downloaded. A name without an entry may be a file.
    needs_download = entry is not None and not entry.model
    if not (builtin and needs_download):
        return name
    substitute = default_names(section, builtin)[0]
    log.info("With --builtin, %s is used instead of %s, which needs a download.", substitute, name)
    return substitute


def _keep_superseded_illuminants(path: Path, illuminants: str) -> str:
    """Return the illuminants to render, so that a folder begun under a superseded set resumes."""
    superseded = _SUPERSEDED_ILLUMINANTS.get(illuminants)
    has_store = (path / "manifest.json").exists()
    if not (superseded and has_store and mscc_data.open(path).illuminant_set == superseded):
        return illuminants
    log.warning(
        "%s was begun with the illuminants %s, and keeps them. Choose another output to use %s.",
        path,
        superseded,
        illuminants,
    )
    return superseded


def _save_recipe(path: Path, text: str, overwrite: bool) -> None:
    """Save a recipe under a heading by which a later call knows the file as its own."""
    if path.exists() and not overwrite:
        saved_text = path.read_text("utf-8", errors="replace")
        # Earlier releases wrote no heading.
        if not saved_text.startswith(_RECIPE_HEADING) and saved_text != text:
            raise foreign_files_error([path], "mscc-experiment")
    save_atomically(path, _RECIPE_HEADING + text)


def _format_recipe(settings: dict[str, Any]) -> str:
    """Return a recipe's settings as the text of a TOML file."""
    # TOML spells numbers, booleans, strings and lists as JSON does.
    return "".join(
        f"{key} = {json.dumps(value)}\n"
        for key, value in settings.items()
        if key != "name" and value is not None
    )


def _derived_store_path(source: Store, output: Path, name: str, settings: str) -> Path:
    """Return a path that depends on the source's content, so a changed source gets a new copy."""
    # One camera's aligned samples are enough to identify the scenes' content.
    content = source.scenes_fingerprint(source.scenes, source.cameras[0], misaligned=False)
    ingredients = [source.fingerprints(camera) for camera in source.cameras]
    checksum = fingerprint([ingredients, content, source.scenes, settings])[:_CHECKSUM_LENGTH]
    return output / "stores" / f"{name}-{checksum}.zarr"

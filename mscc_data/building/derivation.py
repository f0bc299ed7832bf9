"""Deriving a store with other illuminants, sensors or another recipe from an existing store.

The existing store is the *origin*. Its cubes of reflectances take the place of the scenes' source
files, so those are not needed. This module only works out the new store's manifest, and `transfer`
then copies and renders the shards.
"""

from dataclasses import replace

import msgspec

from mscc_data.building.hold_out import match_hold_out
from mscc_data.building.ingredients import (
    IngredientChoice,
    NameOrFile,
    adapt_recipe_to_store,
    base_manifest,
    calibrate_and_add_cameras,
    chosen_illuminants,
    chosen_ms_sensor,
    illuminant_table,
    same_curves,
    sensor_table,
)
from mscc_data.catalogue.curves import CurveSection, SensorSection, find_curves
from mscc_data.catalogue.entries import entries
from mscc_data.catalogue.recipes import find_recipe
from mscc_data.catalogue.shipped import shipped_files
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log, log_warnings
from mscc_data.runtime.text import format_names
from mscc_data.sensor import Sensor
from mscc_data.store.arrays import is_cube, kind_of, shared_arrays
from mscc_data.store.manifest import Manifest, Table


def derive_manifest(origin: Manifest, choice: IngredientChoice, location: str) -> Manifest:
    """Build the manifest that rendering a store's sources with other ingredients would give.

    Parameters
    ----------
    origin
        The manifest of the existing store.
    choice
        The ingredients to change. All others are the origin's. If only cameras are chosen, they are
        added to the origin's cameras. If anything else changes too, they replace those cameras.
    location
        The origin's path or URL, for messages.

    Returns
    -------
    Manifest
        The new manifest. It lists those shards of the origin whose pixels stay the same.

    Raises
    ------
    MsccError
        If the origin's cubes or curves are not enough to render what was chosen.
    """
    recipe = find_recipe(choice.recipe) if choice.recipe else origin.recipe
    _require_same_cube_scaling(origin.recipe, recipe, location)
    curves = _CurveResolver(origin, recipe, choice, location)
    ms_sensor = curves.ms_sensor()
    illuminant_ids, illuminants = curves.illuminants()

    if not choice.recipe and ms_sensor.sensor_kind != origin.ms_sensor.sensor_kind:
        recipe = _recipe_without_sensor_adaptation(origin)
    recipe = adapt_recipe_to_store(origin, recipe.for_sensor(ms_sensor.sensor_kind))

    only_cameras_change = (
        not origin.recipe.differences(recipe)
        and illuminant_ids == origin.illuminant_ids
        and same_curves(origin.ms_sensor, ms_sensor)
        and same_curves(origin.illuminants, illuminants)
    )
    if only_cameras_change:
        manifest = origin.copy()
        cameras_to_add = [name for name in choice.cameras if not curves.origin_has_camera(name)]
    else:
        _require_cubes(origin, location)
        manifest = base_manifest(recipe, ms_sensor, illuminant_ids, illuminants)
        _inherit_scenes(manifest, origin)
        cameras_to_add = list(choice.cameras or origin.cameras)
    calibrate_and_add_cameras(manifest, [curves.camera(name) for name in cameras_to_add])
    return manifest


def _require_cubes(origin: Manifest, location: str) -> None:
    """Raise an MsccError if the origin was imported, and so cannot render anything."""
    if "cube" not in origin.arrays:
        raise MsccError(
            f"{location} was imported, so it has no cubes to render from. Import the cameras and "
            "illuminants that you need, or render from the original scene files."
        )


def _require_same_cube_scaling(origin_recipe: Recipe, recipe: Recipe, location: str) -> None:
    """Raise an MsccError if a recipe needs cubes that are scaled otherwise than the origin's."""
    if recipe.stretch != origin_recipe.stretch or recipe.cube_scale != origin_recipe.cube_scale:
        raise MsccError(
            f"the cubes of {location} were {_describe_cube_scaling(origin_recipe)}, but the recipe "
            f"{recipe.name} needs cubes that are {_describe_cube_scaling(recipe)}. Render from the "
            "original scene files, and copy this store's split with `mscc-data split --from`. Or "
            "set `stretch` and `max_reflectance` in the recipe to the store's values."
        )


def _describe_cube_scaling(recipe: Recipe) -> str:
    """Say how a recipe scales a cube, in words that complete "the cubes were ..."."""
    if recipe.stretch:
        return "stretched to 0..1"
    return f"kept as reflectance up to {recipe.max_reflectance:g}"


def _recipe_without_sensor_adaptation(origin: Manifest) -> Recipe:
    """Undo `Recipe.for_sensor`, which gives the store of an ambient sensor one MS pixel."""
    recipe = origin.recipe
    if recipe.name in shipped_files("recipe"):
        candidate = find_recipe(recipe.name)
    else:
        candidate = msgspec.structs.replace(recipe, ms_size=None)
    # The store does not save its first recipe. So a candidate counts only if it leads to the same.
    adapted_candidate = candidate.for_sensor(origin.ms_sensor.sensor_kind)
    return candidate if adapted_candidate == recipe else recipe


def _inherit_scenes(manifest: Manifest, origin: Manifest) -> None:
    """Give a new manifest the origin's scenes, splits, hold-out, misalignment and usable shards."""
    manifest.set_size(origin.size)
    manifest.compact = origin.compact
    manifest.scenes = list(origin.scenes)
    manifest.splits = {split: list(names) for split, names in origin.splits.items()}
    manifest.split_rule = origin.split_rule
    manifest.hold_out = match_hold_out(origin, manifest)
    manifest.default_homographies = origin.default_homographies
    if origin.misalignment:
        manifest.misalignment = origin.misalignment
        manifest.arrays += shared_arrays(misaligned=True)

    has_same_ms_cubes = (
        manifest.ms_size == origin.ms_size
        and manifest.recipe.ms_resampling == origin.recipe.ms_resampling
    )
    for array, shards in origin.shards.items():
        comes_from_scene_files = not kind_of(array).source
        if comes_from_scene_files or (is_cube(array) and has_same_ms_cubes):
            manifest.shards[array] = dict(shards)

    if caveat := manifest.recipe.ms_caveat(manifest.size):
        log_warnings([caveat])


class _CurveResolver:
    """Finds the curves of the new store: the chosen ones, or else the origin's.

    Each table that a method returns is sampled at the wavelengths of the new `recipe`.
    """

    def __init__(
        self, origin: Manifest, recipe: Recipe, choice: IngredientChoice, location: str
    ) -> None:
        self._origin = origin
        self._recipe = recipe
        self._choice = choice
        self._location = location
        self._has_same_wavelengths = recipe.integration_step == origin.recipe.integration_step

    def ms_sensor(self) -> Table:
        """Return the curves of the chosen MS sensor, or else of the origin's."""
        if self._choice.ms_sensor:
            return sensor_table(chosen_ms_sensor(self._choice), self._recipe)
        return self._resample_origin_sensor("ms-sensor", self._origin.ms_sensor)

    def origin_has_camera(self, name: NameOrFile) -> bool:
        """Return whether the origin has a camera. Warn if the catalogue has another of its name."""
        record = self._origin.cameras.get(str(name))
        if record is None:
            return False
        entry = entries("camera").get(str(name))
        source = record.curves.credit.source
        if entry and entry.source != source:
            log.warning(
                "the camera %s in %s comes from %s. It is not the catalogue's camera of that name.",
                name,
                self._location,
                source,
            )
        return True

    def camera(self, name: NameOrFile) -> Table:
        """Return a camera's curves, from the origin if it has a camera of this name."""
        _require_cubes(self._origin, self._location)
        if self.origin_has_camera(name):
            return self._resample_origin_sensor("camera", self._origin.cameras[str(name)].curves)
        camera = find_curves("camera", name, self._choice.builtin)
        return sensor_table(camera, self._recipe)

    def illuminants(self) -> tuple[tuple[int, ...], Table]:
        """Return the ids and the curves of the chosen illuminants, or else of the origin's."""
        choice = self._choice
        if choice.illuminants:
            return chosen_illuminants(choice, self._recipe)

        origin_ids = self._origin.illuminant_ids
        origin_table = self._origin.illuminants
        ids = origin_ids
        if choice.illuminant_ids is not None:
            ids = tuple(sorted(set(choice.illuminant_ids)))
        if ids == origin_ids and self._has_same_wavelengths:
            return ids, origin_table

        _require_cubes(self._origin, self._location)
        origin_has_ids = bool(ids) and set(ids) <= set(origin_ids)
        if origin_has_ids and self._has_same_wavelengths and origin_table.values:
            return ids, origin_table.select([origin_ids.index(id) for id in ids])

        # The origin lacks some of the illuminants or of the wavelengths, so load its set again.
        self._require_catalogue_illuminants()
        origin_set = replace(choice, illuminants=origin_table.credit.name, illuminant_ids=ids)
        return chosen_illuminants(origin_set, self._recipe)

    def _resample_origin_sensor(self, section: SensorSection, table: Table) -> Table:
        """Return a sensor of the origin, sampled at the new recipe's wavelengths."""
        if self._has_same_wavelengths:
            return table
        _require_cubes(self._origin, self._location)
        sensor = table.whole_sensor() or self._catalogue_sensor(section, table)
        return sensor_table(sensor, self._recipe)

    def _catalogue_sensor(self, section: SensorSection, table: Table) -> Sensor:
        """Find in the catalogue the sensor of an older store, which saved only samples of it."""
        if _is_from_catalogue(section, table):
            sensor = find_curves(section, table.credit.name, self._choice.builtin)
            if same_curves(table, sensor_table(sensor, self._origin.recipe)):
                return sensor
        raise self._missing_curves_error(section, table)

    def _require_catalogue_illuminants(self) -> None:
        """Raise an MsccError unless the catalogue has the very illuminants of the store."""
        table = self._origin.illuminants
        ids = self._origin.illuminant_ids
        if _is_from_catalogue("illuminants", table):
            illuminants = find_curves("illuminants", table.credit.name, self._choice.builtin)
            if same_curves(table, illuminant_table(illuminants.select(ids), self._origin.recipe)):
                return
        only_some = f", and only for the illuminant ids {format_names([str(id) for id in ids])}"
        raise self._missing_curves_error("illuminants", table, only_some)

    def _missing_curves_error(
        self, section: CurveSection, table: Table, further_limit: str = ""
    ) -> MsccError:
        """Make the error for curves of which the store has too little for the new recipe."""
        step = self._origin.recipe.integration_step
        return MsccError(
            f"{self._location} has the curves of {table.credit.name} only every {step} "
            f"nm{further_limit}. The new store needs the original curves. Give their file "
            f"({table.credit.source}) again with --{section}."
        )


def _is_from_catalogue(section: CurveSection, table: Table) -> bool:
    """Return whether a table credits a catalogue entry, and not a user's file of the same name."""
    entry = entries(section).get(table.credit.name)
    return entry is not None and entry.source == table.credit.source

"""A store's scenes under other lights, sensors or another recipe, without their sources."""

from dataclasses import replace

import msgspec

from mscc_data.building.holding import held_like
from mscc_data.building.ingredients import (
    Choice,
    NameOrFile,
    add_calibrated,
    as_used_by,
    chosen_illuminants,
    chosen_ms_sensor,
    illuminant_table,
    lit_manifest,
    same_curves,
    sensor_table,
)
from mscc_data.catalogue.curves import CurveSection, SensorSection, find_curves
from mscc_data.catalogue.entries import entries
from mscc_data.catalogue.recipes import find_recipe
from mscc_data.catalogue.shipped import shipped_files
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log, warn_of
from mscc_data.runtime.text import some_of
from mscc_data.sensor import Sensor
from mscc_data.store.arrays import is_cube, kind_of, shared_arrays
from mscc_data.store.manifest import Manifest, Table


def derived(origin: Manifest, choice: Choice, location: str) -> Manifest:
    """The manifest that rendering a store's sources with `choice` would give.

    What is not chosen is the store's own, and it lists the store's shards that still hold. Cameras
    are added to the store's, unless anything else changes too: then they take their place.
    """
    recipe = find_recipe(choice.recipe) if choice.recipe else origin.recipe
    tables = _Tables(origin, recipe, choice, location)
    sensor, (ids, lights) = tables.ms_sensor(), tables.illuminants()
    if not choice.recipe and sensor.sensor_kind != origin.ms_sensor.sensor_kind:
        recipe = _before_its_sensor(origin)
    recipe = as_used_by(origin, recipe.for_sensor(sensor.sensor_kind))
    is_same = not origin.recipe.differences(recipe) and ids == origin.illuminant_ids
    if is_same and all(map(same_curves, (origin.ms_sensor, origin.illuminants), (sensor, lights))):
        manifest = origin.copy()
        names = [name for name in choice.cameras if not tables.has_camera(name)]
    else:
        tables.require_cubes()
        manifest = _with_scenes_of(origin, lit_manifest(recipe, sensor, ids, lights))
        names = list(choice.cameras or origin.cameras)
    add_calibrated(manifest, list(map(tables.camera, names)))
    return manifest


def _before_its_sensor(origin: Manifest) -> Recipe:
    """A store's recipe, without the one pixel that its ambient sensor gave it."""
    recipe, kind = origin.recipe, origin.ms_sensor.sensor_kind
    if recipe.name in shipped_files("recipe"):
        return (
            shipped if (shipped := find_recipe(recipe.name)).for_sensor(kind) == recipe else recipe
        )
    unsized = msgspec.structs.replace(recipe, ms_size=None)
    return unsized if unsized.for_sensor(kind) == recipe else recipe


def _with_scenes_of(origin: Manifest, manifest: Manifest) -> Manifest:
    manifest.set_size(origin.size)
    manifest.scenes, manifest.compact = list(origin.scenes), origin.compact
    manifest.splits, manifest.split_rule = origin.copy().splits, origin.split_rule
    manifest.default_homographies = origin.default_homographies
    manifest.held_lights = held_like(origin, manifest)
    if misalignment := origin.misalignment:
        manifest.misalignment = misalignment
        manifest.arrays += shared_arrays(misaligned=True)
    reductions = {(m.ms_size, m.recipe.ms_resampling) for m in (origin, manifest)}
    for array, shards in origin.shards.items():
        if not kind_of(array).source or (is_cube(array) and len(reductions) == 1):
            manifest.shards[array] = dict(shards)
    warn_of(filter(None, [manifest.recipe.ms_caveat(manifest.size)]))
    return manifest


class _Tables:
    """The chosen curves, or else the store's, as the new recipe samples them."""

    def __init__(self, origin: Manifest, recipe: Recipe, choice: Choice, location: str) -> None:
        self._origin, self._recipe, self._choice, self._location = origin, recipe, choice, location
        self._samples_alike = recipe.integration_step == origin.recipe.integration_step
        if (recipe.stretch, recipe.cube_scale) != (origin.recipe.stretch, origin.recipe.cube_scale):
            ours, theirs = map(_preparation, (origin.recipe, recipe))
            raise MsccError(
                f"the cubes of {location} were {ours}, and the recipe {recipe.name} wants them "
                f"{theirs}, which only the sources can give. Render those, and take this split "
                "with `split --from`; or give the recipe that stretch and max_reflectance."
            )

    def ms_sensor(self) -> Table:
        if self._choice.ms_sensor:
            return sensor_table(chosen_ms_sensor(self._choice), self._recipe)
        return self._own("ms-sensor", self._origin.ms_sensor)

    def has_camera(self, name: NameOrFile) -> bool:
        if (record := self._origin.cameras.get(str(name))) is None:
            return False
        entry, source = entries("camera").get(str(name)), record.curves.credit.source
        if entry and entry.source != source:
            log.warning("%s of %s is from %s, not the catalogue's.", name, self._location, source)
        return True

    def camera(self, name: NameOrFile) -> Table:
        self.require_cubes()
        if self.has_camera(name):
            return self._own("camera", self._origin.cameras[str(name)].curves)
        return sensor_table(find_curves("camera", name, self._choice.builtin), self._recipe)

    def illuminants(self) -> tuple[tuple[int, ...], Table]:
        choice, own, table = self._choice, self._origin.illuminant_ids, self._origin.illuminants
        if choice.illuminants:
            return chosen_illuminants(choice, self._recipe)
        ids = own if choice.illuminant_ids is None else tuple(sorted(set(choice.illuminant_ids)))
        if ids == own and self._samples_alike:
            return ids, table
        self.require_cubes()
        if ids and set(ids) <= set(own) and self._samples_alike and table.values:
            return ids, table.select([own.index(id) for id in ids])
        self._require_catalogue_illuminants()
        again = replace(choice, illuminants=table.credit.name, illuminant_ids=ids)
        return chosen_illuminants(again, self._recipe)

    def require_cubes(self) -> None:
        if "cube" not in self._origin.arrays:
            raise MsccError(
                f"{self._location} was imported, so it has no cubes to render. Import the cameras "
                "and lights that you need, or render the sources."
            )

    def _own(self, section: SensorSection, table: Table) -> Table:
        """Return a sensor of the original store, sampled as the new recipe asks."""
        if self._samples_alike:
            return table
        self.require_cubes()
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
        only_some = f", and only the ids {some_of(list(map(str, ids)))}"
        raise self._missing_curves_error("illuminants", table, only_some)

    def _missing_curves_error(
        self, section: CurveSection, table: Table, further_limit: str = ""
    ) -> MsccError:
        """Make the error for curves of which the store has too little for the new recipe."""
        step = self._origin.recipe.integration_step
        return MsccError(
            f"{self._location} has the curves of {table.credit.name} only every {step} nm"
            f"{further_limit}. Give their file, {table.credit.source}, again with --{section}."
        )


def _is_from_catalogue(section: CurveSection, table: Table) -> bool:
    """Tell whether a table credits a catalogue entry, and not a user's file of the same name."""
    entry = entries(section).get(table.credit.name)
    return entry is not None and entry.source == table.credit.source


def _preparation(recipe: Recipe) -> str:
    if recipe.stretch:
        return "stretched to 0..1"
    return f"kept as reflectance up to {recipe.max_reflectance:g}"

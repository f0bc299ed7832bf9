"""Gathering a store's ingredients into a manifest, and comparing the ingredients of two stores.

An *ingredient* is anything but the scenes that decides a store's samples: the recipe, the cameras
with their calibrations, the multispectral (MS) sensor and the illuminants. A manifest holds curves
as a `Table`, which has their values at the recipe's wavelengths.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import msgspec
import numpy as np

from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.entries import default_names
from mscc_data.catalogue.recipes import find_recipe
from mscc_data.credit import Credit, IlluminantSet
from mscc_data.imaging.calibration import calibrate, unit_white
from mscc_data.imaging.colorimetry import d65, observer
from mscc_data.imaging.illuminants import have_undersampled_lines
from mscc_data.note import Note
from mscc_data.numerics.fingerprints import fingerprints_match
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log_note
from mscc_data.runtime.text import format_names
from mscc_data.sensor import Sensor, SensorRecord
from mscc_data.spectra import Spectra
from mscc_data.store.arrays import camera_arrays, shared_arrays
from mscc_data.store.manifest import CalibrationRecord, CameraRecord, Manifest, Table, Truth

NameOrFile = str | Path
"""The name of an entry in the catalogue, or the path of a user's file."""

_CURVE_TOLERANCE = 1e-9  # A relative difference that only rounding explains.


@dataclass(frozen=True)
class IngredientChoice:
    """The ingredients that a user has asked for.

    An ingredient that is left out is the catalogue's default or, when a store is derived from
    another, that store's ingredient.

    Attributes
    ----------
    cameras, ms_sensor, illuminants, recipe
        The ingredients, each as the name of an entry in the catalogue or as a file.
    illuminant_ids
        The ids of the illuminants to take from their set, counted from 0.
    builtin
        Whether to use only the ingredients that need no download.
    force_point_sampling
        Whether to take a file's illuminants at the recipe's wavelengths even if that loses narrow
        lines, and not to average them over each band. An existing store may hold them that way.
    """

    cameras: Sequence[NameOrFile] = ()
    ms_sensor: NameOrFile | None = None
    illuminants: NameOrFile | None = None
    illuminant_ids: Sequence[int] | None = None
    recipe: NameOrFile | None = None
    builtin: bool = False
    force_point_sampling: bool = False


def initial_manifest(choice: IngredientChoice, use_default_cameras: bool) -> Manifest:
    """Load the chosen ingredients, and build a manifest from them.

    Parameters
    ----------
    choice
        The ingredients.
    use_default_cameras
        Whether to take the default cameras if `choice` names no camera.

    Returns
    -------
    Manifest
        A manifest without scenes. Its size is 1x1 until `Manifest.set_size` is called.
    """
    recipe = find_recipe(choice.recipe or "paper")
    camera_names = choice.cameras
    if not camera_names and use_default_cameras:
        camera_names = default_names("camera", choice.builtin)
    cameras = [find_curves("camera", name, choice.builtin) for name in camera_names]
    ms_sensor = sensor_table(chosen_ms_sensor(choice), recipe)
    recipe = recipe.for_sensor(ms_sensor.sensor_kind)
    illuminant_ids, illuminants = chosen_illuminants(choice, recipe)

    manifest = base_manifest(recipe, ms_sensor, illuminant_ids, illuminants)
    manifest.default_homographies = default_names("homographies", choice.builtin)[0]
    calibrate_and_add_cameras(manifest, [sensor_table(camera, recipe) for camera in cameras])
    return manifest


def base_manifest(
    recipe: Recipe, ms_sensor: Table, illuminant_ids: tuple[int, ...], illuminants: Table
) -> Manifest:
    """Build a manifest with an MS sensor and illuminants, but with no cameras, scenes or size."""
    if recipe.mixed_light and len(illuminant_ids) < 2:
        raise MsccError(
            f"the recipe {recipe.name} mixes two illuminants in each sample. Give at least two "
            "illuminants."
        )
    wavelengths = recipe.wavelengths
    ms_sensitivities = np.array(ms_sensor.values)
    return Manifest(
        recipe=recipe,
        size=(1, 1),
        ms_size=(1, 1),
        illuminant_ids=illuminant_ids,
        illuminants=illuminants,
        ms_sensor=ms_sensor,
        ms_white=unit_white(ms_sensitivities, np.array(illuminants.values)).tolist(),
        ms_peaks=wavelengths[ms_sensitivities.argmax(axis=1)].tolist(),
        truth=Truth(d65(wavelengths).tolist(), observer(wavelengths).tolist()),
        arrays=shared_arrays(misaligned=False),
    )


def adapt_recipe_to_store(store: Manifest, recipe: Recipe) -> Recipe:
    """Adapt a recipe to the size of a store's scenes, unless the store has that very recipe."""
    return recipe.for_size(store.size) if store.recipe.differences(recipe) else recipe


def chosen_ms_sensor(choice: IngredientChoice) -> Sensor:
    """Load the MS sensor that the user has named, or else the default one."""
    name_or_file = choice.ms_sensor or default_names("ms-sensor", choice.builtin)[0]
    return find_curves("ms-sensor", name_or_file, choice.builtin)


def chosen_illuminants(choice: IngredientChoice, recipe: Recipe) -> tuple[tuple[int, ...], Table]:
    """Load the illuminants that the user has named, or else the default ones.

    Returns
    -------
    ids
        The ids of the chosen illuminants, in ascending order. By default, all are chosen.
    table
        Their curves at the recipe's wavelengths.

    Raises
    ------
    MsccError
        If the list of ids is empty, or has an id that the set lacks.
    """
    name_or_file = choice.illuminants or default_names("illuminants", choice.builtin)[0]
    illuminants = find_curves("illuminants", name_or_file, choice.builtin)
    count = len(illuminants.spectra.names)
    requested_ids = range(count) if choice.illuminant_ids is None else choice.illuminant_ids
    ids = sorted({int(id) for id in requested_ids})
    if not ids or ids[0] < 0 or ids[-1] >= count:
        raise MsccError(
            f"{illuminants.credit.name} has only the illuminant ids 0 to {count - 1}. Give one or "
            "more ids in that range."
        )
    if choice.force_point_sampling and illuminants.sampling == "as needed":
        illuminants = replace(illuminants, sampling="points")
    return tuple(ids), illuminant_table(illuminants.select(ids), recipe)


def sensor_table(sensor: Sensor, recipe: Recipe) -> Table:
    """Sample a sensor at a recipe's wavelengths, and keep the whole sensor beside the samples."""
    table = _make_table(sensor.spectra.at(recipe.wavelengths), sensor.credit)
    return msgspec.structs.replace(table, sensor=SensorRecord.from_sensor(sensor))


def illuminant_table(illuminants: IlluminantSet, recipe: Recipe) -> Table:
    """Sample illuminants at a recipe's wavelengths."""
    table = _make_table(_sample_illuminants(illuminants, recipe), illuminants.credit)
    return msgspec.structs.replace(table, kinds=illuminants.kinds, origins=illuminants.origins)


def _make_table(spectra: Spectra, credit: Credit) -> Table:
    """Make a table of sampled curves, and refuse a curve that the samples miss altogether."""
    for name, curve in zip(spectra.names, spectra.values, strict=True):
        if not curve.any():
            raise MsccError(
                f'{credit.source}: the curve "{name}" is 0 at every wavelength that the recipe '
                "samples. Use a recipe with `integration_step = 1`."
            )
    return Table(credit, spectra.names, spectra.values.tolist(), notes=spectra.notes)


def _sample_illuminants(illuminants: IlluminantSet, recipe: Recipe) -> Spectra:
    """Reduce illuminants to a recipe's wavelengths, in the way that their `sampling` names."""
    if illuminants.sampling == "bands":
        return illuminants.spectra.averaged(recipe.wavelengths)
    sampled = illuminants.spectra.at(recipe.wavelengths)
    if illuminants.sampling == "points":
        return sampled
    averaged = illuminants.spectra.averaged(recipe.wavelengths).values
    has_lines = have_undersampled_lines(sampled.values, averaged)
    if not has_lines.any():
        return sampled
    names = format_names(list(itertools.compress(sampled.names, has_lines)), 3)
    note = Note.info("band-averaged", f"averaged {names} over each band, to keep narrow lines")
    log_note(illuminants.credit.source, note)
    values = np.where(has_lines[:, None], averaged, sampled.values)
    return replace(sampled, values=values, notes=(*sampled.notes, note))


def calibrate_and_add_cameras(manifest: Manifest, cameras: list[Table]) -> None:
    """Calibrate cameras for a manifest's illuminants, and add them to the manifest."""
    illuminants = np.array(manifest.illuminants.values)
    for camera in cameras:
        sensitivities = np.array(camera.values)
        with np.errstate(all="ignore"):  # A division by zero is reported below, with its cause.
            calibration = calibrate(sensitivities, illuminants, manifest.recipe.wavelengths)
        arrays = {field.name: getattr(calibration, field.name) for field in fields(calibration)}
        if not all(np.isfinite(values).all() for values in arrays.values()):
            raise MsccError(
                f"{camera.credit.name} gives no signal under one of the illuminants, so it cannot "
                "be calibrated. Check the curves of the camera and of the illuminants."
            )
        lists = {name: values.tolist() for name, values in arrays.items()}
        add_camera(manifest, CameraRecord(camera, msgspec.convert(lists, CalibrationRecord)))


def add_camera(
    manifest: Manifest, record: CameraRecord, arrays: Sequence[str] | None = None
) -> None:
    """Add a camera and its arrays to a manifest, as far as the manifest lacks them.

    Parameters
    ----------
    manifest
        The manifest to change.
    record
        The camera's curves and calibration.
    arrays
        The names of the camera's arrays. By default, all that are rendered for a camera.

    Raises
    ------
    MsccError
        If the manifest has a camera of the same name with other curves.
    """
    name = record.curves.credit.name
    listed_record = manifest.cameras.setdefault(name, record)
    if not same_curves(listed_record.curves, record.curves):
        raise MsccError(
            f"two cameras with different curves are called {name}. Rename the file of the new "
            "camera."
        )
    arrays = arrays or camera_arrays(name)
    manifest.arrays += [array for array in arrays if array not in manifest.arrays]


def require_same_settings(existing: Manifest, requested: Manifest, location: str) -> None:
    """Check that a job asks for the settings that an existing store already has.

    Parameters
    ----------
    existing
        The store's manifest.
    requested
        The manifest that the job would give a new store. Its cameras and scenes are not compared.
    location
        The store's path or URL, for the message.

    Raises
    ------
    MsccError
        If the recipe, the illuminants, the MS sensor, the size or being compact differs. The
        message names the differences.
    """
    recipe_differences = existing.recipe.differences(requested.recipe)
    differences = [f"the recipe has {difference}" for difference in recipe_differences]
    if existing.illuminant_ids != requested.illuminant_ids:
        differences.append(
            f"the illuminant ids are {_format_ids(existing)}, not {_format_ids(requested)}"
        )
    if not differences:  # With another recipe or other ids, equal curves may give unequal tables.
        differences += _curve_differences(existing, requested)
    if existing.compact != requested.compact:
        differences.append(
            "the store is compact, not full"
            if existing.compact
            else "the store is full, not compact"
        )
    if existing.size != requested.size:
        differences.append("the size is {}x{}, not {}x{}".format(*existing.size, *requested.size))
    if differences:
        raise MsccError(
            f"{location} exists with other settings: {format_names(differences, 4)}. Use the same "
            "settings as the existing store, or choose another output."
        )


def _format_ids(manifest: Manifest) -> str:
    """List the first ids of a manifest's illuminants, for a message."""
    return format_names([str(id) for id in manifest.illuminant_ids], 6)


def _curve_differences(existing: Manifest, requested: Manifest) -> list[str]:
    """Describe how the MS sensors and the illuminants of two manifests differ."""
    differences = []
    for subject, existing_table, requested_table in (
        ("the MS sensor is", existing.ms_sensor, requested.ms_sensor),
        ("the illuminants are", existing.illuminants, requested.illuminants),
    ):
        if same_curves(existing_table, requested_table):
            continue
        existing_name = existing_table.credit.name
        requested_name = requested_table.credit.name
        if existing_name == requested_name:
            differences.append(f"{subject} {existing_name}, with other values")
        else:
            differences.append(f"{subject} {existing_name}, not {requested_name}")
    return differences


def same_curves(first: Table, second: Table) -> bool:
    """Return whether two tables have the same curves, apart from rounding errors."""
    # Only an imported store saves fingerprints. `same` gives None unless both tables have one.
    if fingerprints_match(first.fingerprint, second.fingerprint) is False:
        return False
    if first.values is None or second.values is None:
        return first.values is None and second.values is None
    if np.shape(first.values) != np.shape(second.values):
        return False
    absolute_tolerance = _CURVE_TOLERANCE * np.max(first.values)
    return np.allclose(first.values, second.values, rtol=_CURVE_TOLERANCE, atol=absolute_tolerance)

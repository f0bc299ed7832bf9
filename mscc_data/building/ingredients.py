"""The recipe, curves and calibration of a store: gathering them, and comparing two stores'."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import msgspec
import numpy as np

from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.entries import defaults
from mscc_data.catalogue.recipes import find_recipe
from mscc_data.credit import Credit, IlluminantSet
from mscc_data.imaging import calibration
from mscc_data.imaging.colorimetry import d65, observer
from mscc_data.imaging.lights import lose_their_lines
from mscc_data.note import Note, log_note
from mscc_data.numerics.fingerprints import same
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import some_of
from mscc_data.sensor import Sensor, SensorRecord
from mscc_data.spectra import Spectra
from mscc_data.store.arrays import camera_arrays, shared_arrays
from mscc_data.store.manifest import CalibrationRecord, CameraRecord, Manifest, Table, Truth

NameOrFile = str | Path


@dataclass(frozen=True)
class Choice:
    """What a user asked for. What is left out is the store's own, or else the default."""

    cameras: Sequence[NameOrFile] = ()
    ms_sensor: NameOrFile | None = None
    illuminants: NameOrFile | None = None
    illuminant_ids: Sequence[int] | None = None
    recipe: NameOrFile | None = None
    builtin: bool = False
    samples_lines: bool = False
    """Take a file's lights at the recipe's wavelengths whatever that loses, as a store may have."""


def first_manifest(choice: Choice, with_cameras: bool) -> Manifest:
    """A manifest of the chosen recipe and curves, which has no scenes, nor yet their size.

    It gets the default cameras only `with_cameras`.
    """
    recipe = find_recipe(choice.recipe or "paper")
    cameras = choice.cameras or (defaults("camera", choice.builtin) if with_cameras else [])
    chosen = [find_curves("camera", camera, choice.builtin) for camera in cameras]
    ms_table = sensor_table(chosen_ms_sensor(choice), recipe)
    recipe = recipe.for_sensor(ms_table.sensor_kind)
    manifest = lit_manifest(recipe, ms_table, *chosen_illuminants(choice, recipe))
    manifest.default_homographies = defaults("homographies", choice.builtin)[0]
    add_calibrated(manifest, [sensor_table(camera, recipe) for camera in chosen])
    return manifest


def lit_manifest(recipe: Recipe, sensor: Table, ids: tuple[int, ...], lights: Table) -> Manifest:
    """A manifest of this MS sensor and these lights, without cameras or scenes."""
    wavelengths, channels = recipe.wavelengths, np.array(sensor.values)
    if recipe.mixed_light and len(ids) < 2:
        raise MsccError(
            f"the recipe {recipe.name} mixes two lights. Give more illuminants than one."
        )
    return Manifest(
        recipe=recipe,
        size=(1, 1),
        ms_size=(1, 1),
        illuminant_ids=ids,
        illuminants=lights,
        ms_sensor=sensor,
        ms_white=calibration.unit_white(channels, np.array(lights.values)).tolist(),
        ms_peaks=wavelengths[channels.argmax(axis=1)].tolist(),
        truth=Truth(d65(wavelengths).tolist(), observer(wavelengths).tolist()),
        arrays=shared_arrays(misaligned=False),
    )


def as_used_by(store: Manifest, recipe: Recipe) -> Recipe:
    """A recipe as it suits the store's size, unless the store has it just as it is."""
    return recipe.for_size(store.size) if store.recipe.differences(recipe) else recipe


def add_camera(
    manifest: Manifest, record: CameraRecord, arrays: Sequence[str] | None = None
) -> None:
    """Add a camera and its arrays, unless the manifest has the same one."""
    name = record.curves.credit.name
    known = manifest.cameras.setdefault(name, record)
    if not same_curves(known.curves, record.curves):
        raise MsccError(
            f"two cameras with different curves are called {name}. Rename the file of the new one."
        )
    manifest.arrays += [a for a in arrays or camera_arrays(name) if a not in manifest.arrays]


def require_same(store: Manifest, asked: Manifest, location: str) -> None:
    """Refuse to mix two sets of settings in one store, and name how they differ."""
    found = [f"the recipe has {other}" for other in store.recipe.differences(asked.recipe)]
    if store.illuminant_ids != asked.illuminant_ids:
        ours, theirs = (some_of(list(map(str, m.illuminant_ids)), 6) for m in (store, asked))
        found.append(f"the illuminant ids are {ours}, not {theirs}")
    elif not found:
        for role, ours_table, theirs_table in (
            ("MS sensor is", store.ms_sensor, asked.ms_sensor),
            ("illuminants are", store.illuminants, asked.illuminants),
        ):
            if not same_curves(ours_table, theirs_table):
                name, other = ours_table.credit.name, theirs_table.credit.name
                instead = f"not {other}" if other != name else "with other values"
                found.append(f"the {role} {name}, {instead}")
    if store.compact != asked.compact:
        found.append("it is compact, not full" if store.compact else "it is full, not compact")
    if store.size != asked.size:
        found.append("the size is {}x{}, not {}x{}".format(*store.size, *asked.size))
    if found:
        raise MsccError(
            f"{location} exists with other settings: {some_of(found, 4)}. Repeat its settings, or "
            "choose another output."
        )


def same_curves(ours: Table, theirs: Table) -> bool:
    """Whether two tables have the same values, apart from rounding."""
    first, second = ours.values, theirs.values
    if same(ours.fingerprint, theirs.fingerprint) is False:
        return False
    if first is None or second is None:
        return first is second
    floor = 1e-9 * np.max(first)
    return np.shape(first) == np.shape(second) and np.allclose(first, second, 1e-9, floor)


def chosen_ms_sensor(choice: Choice) -> Sensor:
    """Return the MS sensor that the user named, or else the default one."""
    name_or_file = choice.ms_sensor or defaults("ms-sensor", choice.builtin)[0]
    return find_curves("ms-sensor", name_or_file, choice.builtin)


def sensor_table(sensor: Sensor, recipe: Recipe) -> Table:
    """Sample a sensor at a recipe's wavelengths, and keep the whole sensor beside the samples."""
    table = _table(sensor.spectra.at(recipe.wavelengths), sensor.credit)
    return msgspec.structs.replace(table, sensor=SensorRecord.from_sensor(sensor))


def illuminant_table(illuminants: IlluminantSet, recipe: Recipe) -> Table:
    """Sample illuminants at a recipe's wavelengths."""
    table = _table(_sample_illuminants(illuminants, recipe), illuminants.credit)
    return msgspec.structs.replace(table, kinds=illuminants.kinds)


def _table(spectra: Spectra, credit: Credit) -> Table:
    """Make a table of sampled curves, and refuse a curve that the samples miss altogether."""
    for name, curve in zip(spectra.names, spectra.values, strict=True):
        if not curve.any():
            raise MsccError(
                f'{credit.source}: "{name}" is 0 wherever the recipe samples it. '
                "Use a recipe with integration_step = 1."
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
    has_lines = lose_their_lines(sampled.values, averaged)
    if not has_lines.any():
        return sampled
    names = some_of(list(itertools.compress(sampled.names, has_lines)), 3)
    note = Note.info("band-averaged", f"averaged {names} over each band, to keep narrow lines")
    log_note(illuminants.credit.source, note)
    values = np.where(has_lines[:, None], averaged, sampled.values)
    return replace(sampled, values=values, notes=(*sampled.notes, note))


def chosen_illuminants(choice: Choice, recipe: Recipe) -> tuple[tuple[int, ...], Table]:
    """The ids of the chosen lights, and their table."""
    name_or_file = choice.illuminants or defaults("illuminants", choice.builtin)[0]
    curves = find_curves("illuminants", name_or_file, choice.builtin)
    count = len(curves.spectra.names)
    asked = range(count) if choice.illuminant_ids is None else choice.illuminant_ids
    ids = sorted(set(map(int, asked)))
    if not ids or not 0 <= ids[0] <= ids[-1] < count:
        raise MsccError(
            f"{curves.credit.name} has the illuminant ids 0 to {count - 1}. Give some of those."
        )
    if choice.samples_lines and curves.sampling == "as needed":
        curves = replace(curves, sampling="points")
    return tuple(ids), illuminant_table(curves.select(ids), recipe)


def add_calibrated(manifest: Manifest, cameras: list[Table]) -> None:
    """Add cameras, calibrated for the manifest's lights."""
    illuminants = np.array(manifest.illuminants.values)
    for table in cameras:
        sensor = np.array(table.values)
        with np.errstate(all="ignore"):
            found = calibration.calibrate(sensor, illuminants, manifest.recipe.wavelengths)
        arrays = {field.name: getattr(found, field.name) for field in fields(found)}
        if not all(np.isfinite(values).all() for values in arrays.values()):
            raise MsccError(
                f"{table.credit.name} gives no signal under one of the illuminants, so it cannot "
                "be calibrated. Check both sets of curves."
            )
        lists = {name: values.tolist() for name, values in arrays.items()}
        add_camera(manifest, CameraRecord(table, msgspec.convert(lists, CalibrationRecord)))

"""The recipe, curves and calibration of a store: gathering them, and comparing two stores'."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import msgspec
import numpy as np

from mscc_data.catalogue.curves import CurveSection, find_curves
from mscc_data.catalogue.entries import defaults, entries
from mscc_data.catalogue.recipes import find_recipe
from mscc_data.credit import Curves
from mscc_data.imaging import calibration
from mscc_data.numerics.fingerprints import same
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import some_of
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


def first_manifest(choice: Choice, with_cameras: bool) -> Manifest:
    """A manifest of the chosen recipe and curves, which has no scenes, nor yet their size.

    It gets the default cameras only `with_cameras`.
    """
    recipe = find_recipe(choice.recipe or "paper")
    cameras = choice.cameras or (defaults("camera", choice.builtin) if with_cameras else [])
    chosen = [find_curves("camera", camera, choice.builtin) for camera in cameras]
    sensor = _table(_curves("ms-sensor", choice.ms_sensor, choice.builtin), recipe)
    ids, illuminants = _illuminants(choice, recipe)
    wavelengths, channels = recipe.wavelengths, np.array(sensor.values)
    manifest = Manifest(
        recipe=recipe,
        size=(1, 1),
        ms_size=(1, 1),
        illuminant_ids=ids,
        illuminants=illuminants,
        ms_sensor=sensor,
        ms_white=calibration.unit_white(channels, np.array(illuminants.values)).tolist(),
        ms_peaks=wavelengths[channels.argmax(axis=1)].tolist(),
        truth=Truth(
            calibration.d65(wavelengths).tolist(), calibration.observer(wavelengths).tolist()
        ),
        default_homographies=defaults("homographies", choice.builtin)[0],
        arrays=shared_arrays(misaligned=False),
    )
    _add_curves(manifest, chosen)
    return manifest


def add_cameras(manifest: Manifest, choice: Choice, location: str) -> None:
    """Add the chosen cameras to a store's manifest. Any other choice must be the store's own."""
    asked = manifest.emptied()
    if choice.recipe:
        asked.recipe = as_used_by(manifest, find_recipe(choice.recipe))
    if choice.ms_sensor:
        sensor = _curves("ms-sensor", choice.ms_sensor, choice.builtin)
        asked.ms_sensor = _table(sensor, asked.recipe)
    if choice.illuminants:
        asked.illuminant_ids, asked.illuminants = _illuminants(choice, asked.recipe)
    elif choice.illuminant_ids is not None:
        asked.illuminant_ids = tuple(sorted(set(choice.illuminant_ids)))
    require_same(manifest, asked, location)
    new = [camera for camera in choice.cameras if camera not in manifest.cameras]
    for name in set(map(str, choice.cameras)) & manifest.cameras.keys() & entries("camera").keys():
        if (source := manifest.cameras[name].curves.credit.source) != entries("camera")[
            name
        ].source:
            log.warning("%s of %s is from %s, not the catalogue's.", name, location, source)
    if new and "cube" not in manifest.arrays:
        raise MsccError(
            f"{location} was imported, so it has no cubes to render. Import the camera."
        )
    _add_curves(manifest, [find_curves("camera", camera, choice.builtin) for camera in new])


def as_used_by(store: Manifest, recipe: Recipe) -> Recipe:
    """A recipe as it suits the store's size, unless the store has it just as it is."""
    return recipe.for_size(store.size) if store.recipe.differences(recipe) else recipe


def add_camera(
    manifest: Manifest, record: CameraRecord, arrays: Sequence[str] | None = None
) -> None:
    """Add a camera and its arrays, unless the manifest has the same one."""
    name = record.curves.credit.name
    known = manifest.cameras.setdefault(name, record)
    if not _same_curves(known.curves, record.curves):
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
            if not _same_curves(ours_table, theirs_table):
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


def _same_curves(ours: Table, theirs: Table) -> bool:
    first, second = ours.values, theirs.values
    if same(ours.fingerprint, theirs.fingerprint) is False:
        return False
    if first is None or second is None:
        return first is second
    floor = 1e-9 * np.max(first)
    return np.shape(first) == np.shape(second) and np.allclose(first, second, 1e-9, floor)


def _curves(section: CurveSection, name_or_file: NameOrFile | None, builtin: bool) -> Curves:
    return find_curves(section, name_or_file or defaults(section, builtin)[0], builtin)


def _table(curves: Curves, recipe: Recipe) -> Table:
    spectra = curves.spectra.at(recipe.wavelengths)
    for name, curve in zip(spectra.names, spectra.values, strict=True):
        if not curve.any():
            raise MsccError(
                f'{curves.credit.source}: "{name}" is 0 wherever the recipe samples it. '
                "Use a recipe with integration_step = 1."
            )
    return Table(curves.credit, spectra.names, spectra.values.tolist(), notes=spectra.notes)


def _illuminants(choice: Choice, recipe: Recipe) -> tuple[tuple[int, ...], Table]:
    curves = _curves("illuminants", choice.illuminants, choice.builtin)
    count = len(curves.spectra.names)
    asked = range(count) if choice.illuminant_ids is None else choice.illuminant_ids
    ids = sorted(set(map(int, asked)))
    if not ids or not 0 <= ids[0] <= ids[-1] < count:
        raise MsccError(
            f"{curves.credit.name} has the illuminant ids 0 to {count - 1}. Give some of those."
        )
    return tuple(ids), _table(Curves(curves.spectra.select(ids), curves.credit), recipe)


def _add_curves(manifest: Manifest, cameras: list[Curves]) -> None:
    for curves in cameras:
        table = _table(curves, manifest.recipe)
        sensor, illuminants = np.array(table.values), np.array(manifest.illuminants.values)
        with np.errstate(all="ignore"):
            found = calibration.calibrate(sensor, illuminants, manifest.recipe.wavelengths)
        arrays = {field.name: getattr(found, field.name) for field in fields(found)}
        if not all(np.isfinite(values).all() for values in arrays.values()):
            raise MsccError(
                f"{curves.credit.name} gives no signal under one of the illuminants, so it cannot "
                "be calibrated. Check both sets of curves."
            )
        lists = {name: values.tolist() for name, values in arrays.items()}
        add_camera(manifest, CameraRecord(table, msgspec.convert(lists, CalibrationRecord)))

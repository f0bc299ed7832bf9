"""From any cube file to a `Scene`: axes, wavelengths, scale and masks are settled here."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from mscc_data.formats import archives, references
from mscc_data.formats.containers.zarr_folders import is_zarr
from mscc_data.formats.discovery import SceneFiles, find_scenes
from mscc_data.formats.guards import NotACube, reading, shape_text
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.formats.picture_files.picture import Gamma, linear
from mscc_data.formats.reading_options import GivenRange, ReadingOptions
from mscc_data.formats.scene_files import band_images, format_of, kinds_of_scene, named_arrays
from mscc_data.formats.scene_files.stored import StoredCube
from mscc_data.formats.wavelengths import GivenWavelengths, in_nanometres
from mscc_data.note import Note
from mscc_data.numerics.types import Array, BoolArray, FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import counted, some_of
from mscc_data.scene import Scene
from mscc_data.spectra import GRID, LARGEST_GAP, near_grid


def read_scene(
    path: str | os.PathLike[str],
    *,
    wavelengths: GivenWavelengths | None = None,
    key: str | None = None,
    gamma: Gamma | None = None,
    valid_range: GivenRange | None = None,
) -> Scene:
    """Read a cube from a file, a folder or a zip. Its `notes` say what was assumed.

    `wavelengths` (numbers in nm, `FIRST:LAST:STEP` or a file) serve where the file states none.
    `key` names the cube in a file that has several. `gamma` (a power, or `srgb`) overrides the
    file's. Pixels with a value outside `valid_range` (low, high) are masked.
    """
    options = ReadingOptions.given(wavelengths, key, gamma, valid_range)
    found = find_scenes(Path(path))
    found = [scene for scene in found if scene.path == Path(path)] or found
    if not found:
        raise MsccError(f"{path} holds no scene. Give {kinds_of_scene()}.")
    if len(found) > 1:
        names = some_of([scene.name for scene in found])
        raise MsccError(f"{path} holds {len(found)} scenes ({names}). Name one.")
    with found[0].unpacked() as files:
        return read_files(files, options)


def read_files(found: SceneFiles, options: ReadingOptions) -> Scene:
    """Read a scene that `find_scenes` gave, and calibrate it if it has references."""
    if not found.references:
        return _scene(found, options)[0]
    of_counts = replace(options, valid_range=None)
    (scene, exposure), frames, gain = _scene(found, of_counts), {}, 1.0
    for role, path in found.references:
        frames[role], own = _scene(SceneFiles(path, [path]), of_counts)
        gain = own / exposure if role == "white" and own and exposure else gain
    with reading(found.path, "a cube"):
        scene = references.calibrated(found.path, scene, frames, gain)
        if options.valid_range is None:
            return scene
        limits = ReadingOptions(valid_range=options.valid_range)
        stored = StoredCube(scene.cube, valid=scene.valid, notes=[*scene.notes])
        cube, nanometres, valid = _cube_and_mask(
            found.path, stored, scene.cube, scene.wavelengths, limits
        )
    return replace(scene, cube=cube, wavelengths=nanometres, valid=valid, notes=tuple(stored.notes))


def _scene(found: SceneFiles, options: ReadingOptions) -> tuple[Scene, float | None]:
    path = found.path
    with reading(path, "a cube"), np.errstate(all="ignore"):
        stored = _stored(found, options.key)
        if not stored.values.size:
            raise MsccError(f"{path} holds an empty cube. Export it again.")
        nanometres = _wavelengths(path, stored, options.wavelengths)
        values = np.moveaxis(stored.values, _band_axis(path, stored, len(nanometres)), 0)
        cube, nanometres, valid = _cube_and_mask(path, stored, values, nanometres, options)
    notes = (*found.notes, *stored.notes)
    scene = Scene(found.name, cube, nanometres, valid, stored.hidden, stored.is_radiance, notes)
    return scene, stored.exposure


def _stored(found: SceneFiles, key: str | None) -> StoredCube:
    if (path := found.path).is_dir():
        return (
            named_arrays.read(path, key) if is_zarr(path) else band_images.read(path, found.files)
        )
    if archives.is_archive(path):
        archives.members(path)  # Says what is wrong with it, if its list of files is.
        raise MsccError(f"{path} is a damaged zip archive. Copy it again.")
    try:
        if known := format_of(path):
            with reading(path, "a cube", *known.damage):
                return known.read(path, key)
    except NotACube:
        raise
    except MsccError:
        refuse_other_kind(path, only_impostors=True)
        raise
    refuse_other_kind(path)
    raise NotACube(f"{path} is not a kind of scene that mscc reads. Give {kinds_of_scene()}.")


def _layout_note(dataset: str, wavelengths: FloatArray) -> Note:
    """Say that the wavelengths were taken from the public dataset whose layout the file has."""
    code = f"{dataset.lower()}-layout"
    text = f"has {dataset}'s layout: {wavelengths[0]:g} to {wavelengths[-1]:g} nm"
    if np.ptp(np.diff(wavelengths)) > 0.1:
        text += ", unevenly"
    # Cubes of 31 or 32 bands are common enough for Foster's layout to be a coincidence.
    if dataset == "Foster" and len(wavelengths) < 33:
        return Note.warning(code, f"assumed that it {text}")
    return Note.info(code, text)


def _wavelengths(path: Path, stored: StoredCube, given: FloatArray | None) -> FloatArray:
    shape, notes = stored.values.shape, stored.notes
    lengths = [shape[axis] for axis in _possible_axes(stored)]
    if stored.wavelengths is not None:
        stated = in_nanometres(path, stored.wavelengths, stored.units, notes)
        if given is not None and (len(given) != len(stated) or np.abs(given - stated).max() > 0.5):
            notes.append(
                Note.warning(
                    "own-wavelengths",
                    "assumed that the file's own wavelengths are right, not --wavelengths",
                )
            )
        return stated
    if given is not None and (len(given) in lengths or stored.dataset is None):
        return given
    if stored.dataset and len(known := stored.dataset[1]) in lengths:
        notes.append(_layout_note(stored.dataset[0], known))
        return known
    if len(GRID) in lengths:
        notes.append(
            Note.warning(
                "default-wavelengths",
                "assumed 400 to 700 nm by 10, since its 31 bands have no wavelengths; "
                "--wavelengths gives others",
            )
        )
        return GRID
    is_picture = min(shape) <= 4 and not stored.axis_is_stated
    raise (NotACube if is_picture else MsccError)(
        f"{path} holds {shape_text(shape)} values, but no wavelengths. Give them with "
        "--wavelengths FIRST:LAST:STEP, or in a file."
    )


def _possible_axes(stored: StoredCube) -> list[int]:
    return [stored.band_axis or 0] if stored.axis_is_stated else [0, 1, 2]


def _band_axis(path: Path, stored: StoredCube, bands: int) -> int:
    shape = stored.values.shape
    axes = [axis for axis in _possible_axes(stored) if shape[axis] == bands]
    if not axes:
        raise MsccError(
            f"{path} holds {shape_text(shape)} values, which do not fit {bands} wavelengths. "
            "Give one wavelength for each band."
        )
    if len(axes) == 1:
        return axes[0]
    if stored.band_axis in axes:
        stored.notes.append(
            Note.warning(
                "band-axis", f"assumed that axis {stored.band_axis} holds the bands, as is usual"
            )
        )
        return stored.band_axis
    raise MsccError(
        f"{path} holds {shape_text(shape)} values, so more than one axis could be its {bands} "
        "bands. Save it in HDF5 as `spec`, with the bands first."
    )


def _cube_and_mask(
    path: Path, stored: StoredCube, values: Array, wavelengths: FloatArray, options: ReadingOptions
) -> tuple[FloatArray, FloatArray, BoolArray | None]:
    """The cube with its scale applied and its bands in order, their wavelengths, and its mask."""
    good = np.ones(len(values), bool) if stored.good_bands is None else stored.good_bands.copy()
    if len(good) != len(values):
        raise MsccError(f"{path}: its list of bad bands does not fit its bands. Correct it.")
    cube = true_values(path, stored, values, options.gamma)
    if limits := options.valid_range:
        for image in cube:
            image[(image < limits[0]) | (image > limits[1])] = np.nan
    valid = np.ones(cube.shape[1:], bool) if stored.valid is None else stored.valid.copy()
    if valid.shape != cube.shape[1:]:
        raise MsccError(f"{path}: its mask has another size than its cube. Export it again.")
    # A hole far in the infrared costs no visible pixel.
    matters = near_grid(wavelengths, LARGEST_GAP)
    if 0 in stored.no_data:
        valid &= values.any(axis=0)  # In one band alone, 0 is just dark.
    for band in np.flatnonzero(good):
        holes = ~np.isfinite(cube[band])
        if holes.all():
            good[band] = False
        elif holes.any():
            cube[band][holes] = 0
            if matters[band] or not matters.any():
                valid &= ~holes
    if not good.any():
        raise MsccError(f"{path}: no band holds data. Check the file's no-data value.")
    if not good.all():
        stored.notes.append(
            Note.info("bad-bands", f"left out {counted(int((~good).sum()), 'bad or empty band')}")
        )
    cube, wavelengths = _sorted_bands(cube, wavelengths, good, stored.notes)
    if valid.all():
        return cube, wavelengths, None
    cube *= valid
    stored.notes.append(
        Note.info("no-data", f"masked {counted(int((~valid).sum()), 'pixel')} without data")
    )
    return cube, wavelengths, valid


def true_values(path: Path, stored: StoredCube, values: Array, gamma: Gamma | None) -> FloatArray:
    """`values` (band, y, x), scaled and linear, with NaN for no data."""
    dtype = np.result_type(values.dtype.newbyteorder("="), np.float32)
    cube: FloatArray = np.require(values, dtype, ["C", "W"])
    with np.errstate(over="ignore"):
        kind = dtype if values.dtype.kind == "f" else float
        markers = np.array([m for m in stored.no_data if m and m == m]).astype(kind)
    low, high = stored.valid_range
    for image in cube if markers.size or np.isfinite([low, high]).any() else ():
        image[np.isin(image, markers) | (image < low) | (image > high)] = np.nan
    if np.any(stored.gain != 1) or np.any(stored.offset != 0):
        if {np.size(stored.gain), np.size(stored.offset)} - {1, len(cube)}:
            raise MsccError(f"{path}: its scale factors do not fit its bands. Correct them.")
        cube *= np.reshape(stored.gain, (-1, 1, 1)).astype(dtype)
        cube += np.reshape(stored.offset, (-1, 1, 1)).astype(dtype)
        stored.notes.append(
            Note.info(
                "scale-applied",
                f"multiplied the values by the file's scale, {np.mean(stored.gain):.6g}",
            )
        )
    if gamma is not None:
        stored.notes[:] = [note for note in stored.notes if note.code != "assumed-linear"]
    if (power := stored.gamma if gamma is None else gamma) != 1:
        for image in cube:
            image[:] = linear(image, power)
        stored.notes.append(
            Note.info("given-gamma", f"undid the gamma {power}")
            if gamma
            else Note.warning(
                "declared-gamma",
                f"assumed that its declared gamma, {power}, is true, and undid it; if the values "
                "are linear all the same, add --gamma 1",
            )
        )
    return cube


def _sorted_bands(
    cube: FloatArray, wavelengths: FloatArray, good: BoolArray, notes: list[Note]
) -> tuple[FloatArray, FloatArray]:
    if good.all() and (np.diff(wavelengths) > 0).all():
        return cube, wavelengths
    distinct = np.unique(wavelengths[good])
    if len(distinct) < good.sum():
        notes.append(
            Note.info("repeated-bands", "averaged the bands that have the same wavelength")
        )
    if (np.diff(wavelengths) < 0).any():
        notes.append(Note.info("bands-sorted", "sorted the bands by wavelength"))
    ordered = np.empty((len(distinct), *cube.shape[1:]), cube.dtype)
    for band, wavelength in enumerate(distinct):
        ordered[band] = cube[good & (wavelengths == wavelength)].mean(axis=0)
    return ordered, distinct

"""Read a hyperspectral cube in any supported format as a `Scene`.

The steps are the same for all formats:

1. `discovery.py` finds the scene's files.
2. A reader in `scene_files/` returns the stored numbers and their metadata, as a `StoredCube`.
3. `scene_files/band_axis.py` chooses the wavelengths and the axis that holds the bands.
4. This module scales the values, undoes any gamma, masks the missing values, drops the bad bands
   and sorts the other bands by wavelength.
5. `references.py` calibrates a raw capture that has dark or white reference frames.

Cubes are large, so the steps work in place where they can, and one band at a time.
"""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscc_data.formats import archives, references
from mscc_data.formats.containers.zarr_folders import is_zarr
from mscc_data.formats.discovery import SceneFiles, find_scenes
from mscc_data.formats.guards import NotACube, diagnose_read_errors
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.formats.picture_files.picture import Gamma, linearise
from mscc_data.formats.reading_options import GivenRange, ReadingOptions
from mscc_data.formats.scene_files import (
    band_images,
    describe_scene_formats,
    format_of,
    named_arrays,
)
from mscc_data.formats.scene_files.band_axis import choose_band_axis, choose_wavelengths
from mscc_data.formats.scene_files.stored import StoredCube
from mscc_data.formats.wavelengths import GivenWavelengths
from mscc_data.note import Note
from mscc_data.numerics.types import Array, BoolArray, FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_count, format_names
from mscc_data.scene import Scene
from mscc_data.spectra import LARGEST_GAP, near_grid


class _CleanCube(NamedTuple):
    """A finite, linear cube (band, y, x), its rising wavelengths in nm, and its mask if any."""

    cube: FloatArray
    wavelengths: FloatArray
    valid: BoolArray | None


def read_scene(
    path: str | os.PathLike[str],
    *,
    wavelengths: GivenWavelengths | None = None,
    key: str | None = None,
    gamma: Gamma | None = None,
    valid_range: GivenRange | None = None,
) -> Scene:
    """Read a hyperspectral cube from a file, a folder or a zip archive.

    The formats are ENVI, HDF5, NetCDF, Zarr, MATLAB, NumPy, TIFF, OpenEXR, and folders with one
    numbered grey image for each band. Raw counts are calibrated if dark or white reference frames
    lie beside them.

    Parameters
    ----------
    path
        A cube's file, or a folder or a zip archive that holds exactly one scene.
    wavelengths
        The wavelengths of the bands, used only if the file states none: numbers in nm, a string
        `"FIRST:LAST:STEP"` such as `"400:700:10"`, or the path of a file that lists them. Without
        them, 31 bands are taken as 400 to 700 nm in steps of 10 nm.
    key
        The name of the cube to read from a file that holds several.
    gamma
        How the values are encoded: `"srgb"`, or the exponent of 0.1 to 10 that makes them linear.
        It overrides what the file declares, so 1 keeps the values as they are.
    valid_range
        The lowest and the highest valid value, as `(low, high)` or `"LOW:HIGH"`. An end that is
        None or empty is unlimited. The range applies after scaling, linearisation and calibration.
        A value outside it counts as missing, which masks the pixel if the band lies between 370
        and 730 nm.

    Returns
    -------
    Scene
        The linear cube, shaped (band, y, x), with its rising wavelengths in nm and its mask. The
        scene's `notes` say what was assumed, converted or left out.

    Raises
    ------
    MsccError
        If `path` holds no scene or several, a file is damaged, the wavelengths are unknown, or an
        argument is invalid.
    """
    options = ReadingOptions.parse(wavelengths, key, gamma, valid_range)
    candidates = find_scenes(Path(path))
    # If the folder itself is a scene, other scenes in or below the folder are ignored.
    exact_matches = [scene for scene in candidates if scene.path == Path(path)]
    if exact_matches:
        candidates = exact_matches
    if not candidates:
        raise MsccError(f"{path} holds no scene. Give {describe_scene_formats()}.")
    if len(candidates) > 1:
        names = format_names([scene.name for scene in candidates])
        raise MsccError(
            f"{path} holds {len(candidates)} scenes ({names}). Give the path of one scene."
        )
    with candidates[0].unpacked() as scene_files:
        return read_scene_files(scene_files, options)


def read_scene_files(scene_files: SceneFiles, options: ReadingOptions) -> Scene:
    """Read a scene whose files are on the disk, and calibrate it if it has reference frames."""
    if not scene_files.references:
        scene, _ = _read_scene_and_exposure(scene_files, options)
        return scene

    # The user's valid range is meant for the calibrated values, not for the raw counts.
    count_options = replace(options, valid_range=None)
    raw, raw_exposure = _read_scene_and_exposure(scene_files, count_options)
    frames = {}
    exposure_ratio = 1.0
    for role, path in scene_files.references:
        frames[role], exposure = _read_scene_and_exposure(SceneFiles(path, [path]), count_options)
        if role == "white" and exposure and raw_exposure:
            exposure_ratio = exposure / raw_exposure
    with diagnose_read_errors(scene_files.path, "a cube"):
        scene = references.calibrate(scene_files.path, raw, frames, exposure_ratio)
        if options.valid_range is None:
            return scene
        return _apply_valid_range(scene_files.path, scene, options.valid_range)


def _apply_valid_range(path: Path, scene: Scene, valid_range: tuple[float, float]) -> Scene:
    """Treat those values of a calibrated scene as missing that lie outside `valid_range`."""
    stored = StoredCube(scene.cube, valid=scene.valid, notes=list(scene.notes))
    options = ReadingOptions(valid_range=valid_range)
    clean = _clean_cube(path, stored, scene.cube, scene.wavelengths, options)
    return replace(
        scene,
        cube=clean.cube,
        wavelengths=clean.wavelengths,
        valid=clean.valid,
        notes=tuple(stored.notes),
    )


def _read_scene_and_exposure(
    scene_files: SceneFiles, options: ReadingOptions
) -> tuple[Scene, float | None]:
    """Read one cube without calibrating it. Also return its exposure time, if the file has one."""
    path = scene_files.path
    # Overflows and NaNs in a file's values are dealt with below, so NumPy need not warn of them.
    with diagnose_read_errors(path, "a cube"), np.errstate(all="ignore"):
        stored = _read_stored_cube(scene_files, options.key)
        if stored.values.size == 0:
            raise MsccError(f"{path} holds an empty cube. Export it again.")
        wavelengths = choose_wavelengths(path, stored, options.wavelengths)
        band_axis = choose_band_axis(path, stored, len(wavelengths))
        bands_first = np.moveaxis(stored.values, band_axis, 0)
        clean = _clean_cube(path, stored, bands_first, wavelengths, options)
    scene = Scene(
        name=scene_files.name,
        cube=clean.cube,
        wavelengths=clean.wavelengths,
        valid=clean.valid,
        hidden=stored.hidden_regions,
        is_radiance=stored.is_radiance,
        notes=(*scene_files.notes, *stored.notes),
    )
    return scene, stored.exposure


def _read_stored_cube(scene_files: SceneFiles, key: str | None) -> StoredCube:
    """Call the reader for the scene's format, or raise an error that says what the file is."""
    path = scene_files.path
    if path.is_dir():
        if is_zarr(path):
            return named_arrays.read(path, key)
        return band_images.read(path, scene_files.files)
    if archives.is_archive(path):
        # The search lists an archive as a scene only if the archive is damaged. If the damage is
        # in the list of members, this call raises a more precise error than the next line.
        archives.list_members(path)
        raise MsccError(f"{path} is a damaged zip archive. Copy it again.")
    try:
        if cube_format := format_of(path):
            with diagnose_read_errors(path, "a cube", *cube_format.damage_signs):
                return cube_format.read(path, key)
    except NotACube:
        raise
    except MsccError:
        # If the file is what a failed download leaves, report that instead of the reader's error.
        refuse_other_kind(path, only_impostors=True)
        raise
    refuse_other_kind(path)
    raise NotACube(
        f"{path} is not a kind of scene that mscc reads. Give {describe_scene_formats()}."
    )


def _clean_cube(
    path: Path, stored: StoredCube, values: Array, wavelengths: FloatArray, options: ReadingOptions
) -> _CleanCube:
    """Turn stored values into a linear cube that has no missing values and no bad bands.

    Parameters
    ----------
    path
        The cube's file or folder, for messages.
    stored
        The cube's metadata. Notes on what is done are added to it.
    values
        The stored values, shaped (band, y, x). They may be overwritten.
    wavelengths
        The wavelength of each band of `values`, in nm.
    options
        The user's options, of which `gamma` and `valid_range` are used.

    Returns
    -------
    _CleanCube
        The good bands, sorted by wavelength. Missing values and masked pixels are 0.
    """
    good_bands = _copy_or_all_true(stored.good_bands, (len(values),))
    if len(good_bands) != len(values):
        raise MsccError(
            f"{path}: the list of bad bands does not have one entry for each band. Correct the "
            "list."
        )
    cube = to_linear_values(path, stored, values, options.gamma)
    if options.valid_range:
        low, high = options.valid_range
        for band_image in cube:
            band_image[(band_image < low) | (band_image > high)] = np.nan

    valid = _copy_or_all_true(stored.valid, cube.shape[1:])
    if valid.shape != cube.shape[1:]:
        raise MsccError(
            f"{path}: the mask and the cube differ in height or width. Export the file again."
        )
    if 0 in stored.no_data:
        # A 0 in a single band is just dark, so a pixel has no data only if all its bands are 0.
        valid &= values.any(axis=0)
    _resolve_missing_values(cube, wavelengths, good_bands, valid)

    if not good_bands.any():
        raise MsccError(f"{path}: no band holds data. Check the file's no-data value.")
    if not good_bands.all():
        bad_bands = format_count(int((~good_bands).sum()), "bad or empty band")
        stored.notes.append(Note.info("bad-bands", f"left out {bad_bands}"))
    cube, wavelengths = _select_and_sort_bands(cube, wavelengths, good_bands, stored.notes)

    if valid.all():
        return _CleanCube(cube, wavelengths, valid=None)
    cube *= valid
    masked_pixels = format_count(int((~valid).sum()), "pixel")
    stored.notes.append(Note.info("no-data", f"masked {masked_pixels} without data"))
    return _CleanCube(cube, wavelengths, valid)


def _copy_or_all_true(flags: BoolArray | None, shape: tuple[int, ...]) -> BoolArray:
    return np.ones(shape, bool) if flags is None else flags.copy()


def _resolve_missing_values(
    cube: FloatArray, wavelengths: FloatArray, good_bands: BoolArray, valid: BoolArray
) -> None:
    """Deal with the values of the good bands that are NaN or infinite, changing arrays in place.

    A band without any finite value is marked as bad in `good_bands`. In the other bands of `cube`,
    such values are set to 0, and their pixels are masked in `valid` (y, x).
    """
    # Rendering uses only the bands near the visible range, so a value that is missing far in the
    # infrared does not mask its pixel. If the cube has no such bands, every band counts.
    masks_pixels = near_grid(wavelengths, LARGEST_GAP)
    if not masks_pixels.any():
        masks_pixels = np.ones_like(masks_pixels)
    for band in np.flatnonzero(good_bands):
        is_missing = ~np.isfinite(cube[band])
        if is_missing.all():
            good_bands[band] = False
        elif is_missing.any():
            cube[band][is_missing] = 0
            if masks_pixels[band]:
                valid &= ~is_missing


def _select_and_sort_bands(
    cube: FloatArray, wavelengths: FloatArray, good_bands: BoolArray, notes: list[Note]
) -> tuple[FloatArray, FloatArray]:
    """Return the good bands and their wavelengths, rising. Equal wavelengths are averaged."""
    steps = np.diff(wavelengths)
    if good_bands.all() and (steps > 0).all():
        return cube, wavelengths
    sorted_wavelengths = np.unique(wavelengths[good_bands])
    if len(sorted_wavelengths) < good_bands.sum():
        notes.append(
            Note.info("repeated-bands", "averaged the bands that have the same wavelength")
        )
    if (steps < 0).any():
        notes.append(Note.info("bands-sorted", "sorted the bands by wavelength"))
    sorted_cube = np.empty((len(sorted_wavelengths), *cube.shape[1:]), cube.dtype)
    for band, wavelength in enumerate(sorted_wavelengths):
        sorted_cube[band] = cube[good_bands & (wavelengths == wavelength)].mean(axis=0)
    return sorted_cube, sorted_wavelengths


def to_linear_values(
    path: Path, stored: StoredCube, values: Array, gamma: Gamma | None
) -> FloatArray:
    """Convert stored numbers to linear physical values, with NaN where a value is missing.

    Parameters
    ----------
    path
        The cube's file or folder, for messages.
    stored
        The cube's metadata: its no-data values, valid range, gain, offset and gamma. Notes on what
        is done are added to it.
    values
        The stored numbers, shaped (band, y, x). They are overwritten if they already are a
        writable, contiguous array of the result's type.
    gamma
        The user's gamma, which overrides the file's, or None.

    Returns
    -------
    FloatArray
        `values * gain + offset` with the gamma undone, shaped (band, y, x). The type is float32,
        or wider if the stored type needs that.

    Raises
    ------
    MsccError
        If the number of gains or offsets is neither 1 nor the number of bands.
    """
    native_dtype = values.dtype.newbyteorder("=")
    float_dtype = np.result_type(native_dtype, np.float32)
    cube: FloatArray = np.require(values, float_dtype, ["C_CONTIGUOUS", "WRITEABLE"])
    _replace_no_data_by_nan(cube, stored, stored_as_floats=values.dtype.kind == "f")
    _apply_gain_and_offset(path, cube, stored)
    _undo_gamma(cube, stored, gamma)
    return cube


def _replace_no_data_by_nan(cube: FloatArray, stored: StoredCube, stored_as_floats: bool) -> None:
    """Set to NaN the unscaled values that mark no data or lie outside the file's valid range."""
    # A marker of 0 is left to `_clean_cube`, since 0 is also an ordinary dark value.
    marker_values = [value for value in stored.no_data if value != 0 and not math.isnan(value)]
    # A marker for floats must be rounded as the stored floats were, or it would equal none of them.
    marker_dtype = cube.dtype if stored_as_floats else np.dtype(np.float64)
    with np.errstate(over="ignore"):
        markers = np.array(marker_values).astype(marker_dtype)
    low, high = stored.valid_range
    has_limits = np.isfinite([low, high]).any()
    if markers.size or has_limits:
        for image in cube:
            image[np.isin(image, markers) | (image < low) | (image > high)] = np.nan


def _apply_gain_and_offset(path: Path, cube: FloatArray, stored: StoredCube) -> None:
    """Multiply the cube by the file's gain and add the file's offset, in place."""
    is_scaled = np.any(stored.gain != 1) or np.any(stored.offset != 0)
    if not is_scaled:
        return
    allowed_sizes = (1, len(cube))
    if np.size(stored.gain) not in allowed_sizes or np.size(stored.offset) not in allowed_sizes:
        raise MsccError(
            f"{path}: the number of scale factors or offsets is neither 1 nor the number of bands. "
            "Correct them."
        )
    cube *= np.reshape(stored.gain, (-1, 1, 1)).astype(cube.dtype)
    cube += np.reshape(stored.offset, (-1, 1, 1)).astype(cube.dtype)
    mean_gain = np.mean(stored.gain)
    stored.notes.append(
        Note.info("scale-applied", f"multiplied the values by the file's scale, {mean_gain:.6g}")
    )


def _undo_gamma(cube: FloatArray, stored: StoredCube, user_gamma: Gamma | None) -> None:
    """Make the cube linear in place, by the user's gamma, or else by the gamma of the file."""
    if user_gamma is None:
        gamma = stored.gamma
    else:
        gamma = user_gamma
        # The user has stated the encoding, so the reader's assumption about it does not apply.
        stored.notes[:] = [note for note in stored.notes if note.code != "assumed-linear"]
    if gamma == 1:
        return
    for band_image in cube:
        band_image[:] = linearise(band_image, gamma)
    if user_gamma is None:
        note = Note.warning(
            "declared-gamma",
            f"assumed that its declared gamma, {gamma}, is true, and undid it; if the values "
            "are linear all the same, add --gamma 1",
        )
    else:
        note = Note.info("given-gamma", f"undid the gamma {gamma}")
    stored.notes.append(note)

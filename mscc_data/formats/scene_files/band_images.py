"""Read a cube from a folder that has one numbered grey image for each band.

The images' names differ only in their numbers, as in `leaf_01.png`, `leaf_02.png`, and so on. The
wavelengths come from those numbers (`leaf_400nm.png`), or from a file `wavelengths.txt` or
`wavelengths.csv` in the folder.
"""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mscc_data.formats.guards import check_size
from mscc_data.formats.picture_files import SUFFIXES, read_picture
from mscc_data.formats.scene_files.stored import PublicDataset, StoredCube
from mscc_data.formats.wavelengths import guess_unit, parse_wavelengths_option
from mscc_data.note import Note
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.spectra import GRID

_MIN_BANDS = 4
_WAVELENGTH_FILE_NAMES = ("wavelengths.txt", "wavelengths.csv")

# Numbers without a unit count as wavelengths only if they typically differ by at least this much.
# A camera's file counter, as in `IMG_0401`, goes up by 1.
_MIN_WAVELENGTH_STEP = 2

# A step in the numbering that is more than this many times the usual step means a missing image.
_MAX_STEP_RATIO = 1.5

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_NUMBER_IN_NM = re.compile(r"\d[ _]?nm", re.IGNORECASE)
_CAVE_NAME_ENDING = re.compile(r"_ms_\d+$")  # As in `balloons_ms_01`.


def group_numbered_images(files: Iterable[Path]) -> list[list[Path]]:
    """Group the images whose names differ only in their numbers.

    Parameters
    ----------
    files
        The files of one folder. Those that are not images are ignored.

    Returns
    -------
    list of list of Path
        Each series of at least four images, sorted by the numbers in the names.
    """
    groups: dict[str, list[Path]] = {}
    for file in files:
        if file.suffix.lower() in SUFFIXES:
            name_pattern = _NUMBER.sub("#", file.stem) + file.suffix
            groups.setdefault(name_pattern.lower(), []).append(file)
    large_groups = [group for group in groups.values() if len(group) >= _MIN_BANDS]
    return [sorted(group, key=_numbers_in_name) for group in large_groups]


def find_wavelength_file(files: Iterable[Path]) -> list[Path]:
    """Return a list of the first `wavelengths.txt` or `wavelengths.csv`, or an empty list."""
    matches = [file for file in files if file.name.lower() in _WAVELENGTH_FILE_NAMES]
    return matches[:1]


def is_grey(image: Array) -> bool:
    """Return whether an image (channel, y, x) has one channel, or three equal channels."""
    if len(image) == 3:
        return np.array_equal(image[:2], image[1:], equal_nan=True)
    return len(image) == 1


def read(folder: Path, files: list[Path]) -> StoredCube:
    """Read a series of band images as a cube.

    Parameters
    ----------
    folder
        The scene's folder, for messages.
    files
        The band images, and the file of wavelengths if the folder has one.

    Returns
    -------
    StoredCube
        The cube (band, y, x) as float32, with integer codes scaled to 0..1.

    Raises
    ------
    MsccError
        If the images form several series, an image is missing or damaged, or the images differ in
        size or gamma.
    """
    all_series = group_numbered_images(files)
    images = all_series[0]
    # A name can hold several numbers. `numbers` has a row for each image, and a column for each
    # number in the name.
    numbers = np.array([_numbers_in_name(file) for file in images])
    varying_columns = [column for column in numbers.T if np.ptp(column) != 0]
    # With names such as `scene1_band1` and `scene2_band1`, no column identifies an image.
    has_unique_numbers = any(len(set(column)) == len(column) for column in varying_columns)
    if len(all_series) > 1 or not has_unique_numbers:
        raise MsccError(
            f"{folder} holds more than one series of images, such as {images[0].name} and "
            f"{all_series[-1][-1].name}. Put each scene into a separate folder, with a different "
            "number in the name of each band's image."
        )

    cube = _stack_images(folder, images)
    cube.wavelengths = _wavelengths_from_names(images, varying_columns)
    if cube.wavelengths is None:
        _check_no_band_is_missing(folder, images, varying_columns[-1])
        if wavelength_files := find_wavelength_file(files):
            cube.wavelengths = parse_wavelengths_option(wavelength_files[0])
    else:
        cube.notes.append(
            Note.info("wavelengths-from-names", "took the wavelengths from the images' names")
        )
    if _CAVE_NAME_ENDING.search(images[0].stem):
        cube.dataset = PublicDataset("CAVE", GRID)
    return cube


def _numbers_in_name(file: Path) -> list[float]:
    return [float(number) for number in _NUMBER.findall(file.stem)]


def _stack_images(folder: Path, images: list[Path]) -> StoredCube:
    """Read grey images of one size and gamma into a cube, and combine their masks and notes."""
    first_picture = read_picture(images[0])
    height, width = first_picture.pixels.shape[1:]
    shape = (len(images), height, width)
    stored_bytes = sum(file.stat().st_size for file in images)
    check_size(folder, shape, first_picture.pixels.itemsize, stored_bytes)
    cube = StoredCube(
        np.empty(shape, np.float32), band_axis=0, axis_is_stated=True, gamma=first_picture.gamma
    )
    for band, file in enumerate(images):
        picture = first_picture if band == 0 else read_picture(file)
        if picture.pixels.shape[1:] != (height, width) or not is_grey(picture.pixels):
            raise MsccError(
                f"{file} is not a grey image of {height}x{width} pixels (height x width), as "
                f"{images[0].name} is. Replace {file.name}, or move it out of the folder."
            )
        if picture.gamma != first_picture.gamma:
            raise MsccError(
                f"{file} declares the gamma {picture.gamma}, but {images[0].name} declares "
                f"{first_picture.gamma}. Save all bands with the same gamma."
            )
        np.divide(picture.pixels[0], np.float32(picture.full_scale), out=cube.values[band])
        if picture.valid is not None:
            cube.valid = picture.valid if cube.valid is None else cube.valid & picture.valid
        cube.notes += [note for note in picture.notes if note not in cube.notes]
    return cube


def _wavelengths_from_names(images: list[Path], columns: list[FloatArray]) -> FloatArray | None:
    """Return the last column of the names' numbers that can be wavelengths in nm, or None."""
    names_state_nm = _NUMBER_IN_NM.search(images[0].stem) is not None
    for column in reversed(columns):
        nanometres_per_unit = guess_unit(column)
        if nanometres_per_unit != 1:
            continue
        typical_step = np.median(np.abs(np.diff(column)))
        if names_state_nm or typical_step >= _MIN_WAVELENGTH_STEP:
            return column
    return None


def _check_no_band_is_missing(folder: Path, images: list[Path], band_numbers: FloatArray) -> None:
    """Raise `MsccError` if the numbering of the images has a gap."""
    steps = np.diff(band_numbers)
    gaps = np.flatnonzero(steps > _MAX_STEP_RATIO * np.median(steps))
    if gaps.size:
        before_gap = images[gaps[0]]
        after_gap = images[gaps[0] + 1]
        raise MsccError(
            f"{folder}: a band is missing between {before_gap.name} and {after_gap.name}. "
            "Copy the folder again."
        )

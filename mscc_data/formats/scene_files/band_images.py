"""A folder with one numbered grey image for each band."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mscc_data.formats.guards import check_size
from mscc_data.formats.picture_files import SUFFIXES, read_picture
from mscc_data.formats.scene_files.stored import StoredCube
from mscc_data.formats.wavelengths import given_wavelengths, unit_of
from mscc_data.note import Note
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.spectra import GRID

FEWEST_BANDS = 4

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_WAVELENGTH_LISTS = ("wavelengths.txt", "wavelengths.csv")


def numbered_series(files: Iterable[Path]) -> list[list[Path]]:
    """The groups of images whose names differ only in numbers, each in natural order."""
    groups: dict[str, list[Path]] = {}
    for file in files:
        if file.suffix.lower() in SUFFIXES:
            pattern = _NUMBER.sub("#", file.stem) + file.suffix
            groups.setdefault(pattern.lower(), []).append(file)
    return [sorted(group, key=_numbers) for group in groups.values() if len(group) >= FEWEST_BANDS]


def wavelength_list(files: Iterable[Path]) -> list[Path]:
    """The file among these that gives a band folder's wavelengths, if there is one."""
    return [file for file in files if file.name.lower() in _WAVELENGTH_LISTS][:1]


def is_grey(image: Array) -> bool:
    """Whether an image is one band, perhaps saved as RGB."""
    return len(image) == 1 or (len(image) == 3 and np.array_equal(image[:2], image[1:], True))


def read(folder: Path, files: list[Path]) -> StoredCube:
    """The cube of a folder's series of images, and of its list of wavelengths if it has one."""
    series = numbered_series(files)
    numbers = np.array([_numbers(file) for file in series[0]])
    varying = [column for column in numbers.T if np.ptp(column)]
    if len(series) > 1 or not any(len(set(column)) == len(column) for column in varying):
        raise MsccError(
            f"{folder} holds more than one series of images, such as {series[0][0].name} and "
            f"{series[-1][-1].name}. Give each scene a folder of its own."
        )
    images = series[0]
    cube = _stack(folder, images)
    cube.wavelengths = _named_wavelengths(images, varying)
    if cube.wavelengths is None:
        _require_every_number(folder, images, varying[-1])
        for listing in wavelength_list(files):
            cube.wavelengths = given_wavelengths(listing)
    else:
        cube.notes.append(
            Note.info("wavelengths-from-names", "took the wavelengths from the images' names")
        )
    if re.search(r"_ms_\d+$", images[0].stem):
        cube.dataset = "CAVE", GRID
    return cube


def _numbers(file: Path) -> list[float]:
    return [float(number) for number in _NUMBER.findall(file.stem)]


def _stack(folder: Path, images: list[Path]) -> StoredCube:
    first = read_picture(images[0])
    shape = (len(images), *first.pixels.shape[1:])
    check_size(folder, shape, first.pixels.itemsize, sum(file.stat().st_size for file in images))
    cube = StoredCube(np.empty(shape, np.float32), 0, axis_is_stated=True, gamma=first.gamma)
    for band, file in enumerate(images):
        picture = read_picture(file) if band else first
        if picture.pixels.shape[1:] != shape[1:] or not is_grey(picture.pixels):
            raise MsccError(
                f"{file} is not a grey image of {shape[1]}x{shape[2]} pixels, as {images[0].name} "
                "is. Replace it, or move it out of the folder."
            )
        if picture.gamma != first.gamma:
            raise MsccError(
                f"{file} declares the gamma {picture.gamma}, and {images[0].name} {first.gamma}. "
                "Save all bands alike."
            )
        np.divide(picture.pixels[0], np.float32(picture.top), out=cube.values[band])
        if picture.valid is not None:
            cube.valid = picture.valid if cube.valid is None else cube.valid & picture.valid
        cube.notes += [note for note in picture.notes if note not in cube.notes]
    return cube


def _named_wavelengths(images: list[Path], columns: list[FloatArray]) -> FloatArray | None:
    has_unit = re.search(r"\d[ _]?nm", images[0].stem, re.IGNORECASE)
    for column in reversed(columns):
        # A camera's counter, as in IMG_0401, goes up by one.
        if unit_of(column) == 1 and (has_unit or np.median(np.abs(np.diff(column))) >= 2):
            return column
    return None


def _require_every_number(folder: Path, images: list[Path], numbers: FloatArray) -> None:
    steps = np.diff(numbers)
    if (gaps := np.flatnonzero(steps > 1.5 * np.median(steps))).size:
        raise MsccError(
            f"{folder}: a band is missing between {images[gaps[0]].name} and "
            f"{images[gaps[0] + 1].name}. Copy the folder again."
        )

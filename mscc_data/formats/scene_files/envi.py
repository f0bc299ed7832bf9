"""Read ENVI cubes: a text header (`.hdr`) beside a data file of raw values.

The header gives the cube's size as `bands`, `lines` (y) and `samples` (x). Its `interleave` gives
the order of the axes in the data file:

- `bsq`, band sequential: (band, y, x);
- `bil`, band interleaved by line: (y, band, x);
- `bip`, band interleaved by pixel: (y, x, band).

The data file has the header's stem, and almost any suffix or none. An ENVI header can also describe
a TIFF file, whose reader then calls `apply_sidecar_header`.
"""

import glob
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.guards import NotACube, check_shape, check_size
from mscc_data.formats.images import TIFF_SUFFIXES
from mscc_data.formats.scene_files.envi_header import EnviHeader
from mscc_data.formats.scene_files.stored import CubeFormat, StoredCube
from mscc_data.formats.wavelengths import wavelengths_in_labels
from mscc_data.note import Note
from mscc_data.numerics.types import Array

_HEADER_SUFFIX = ".hdr"
_USUAL_DATA_SUFFIXES = (
    "",
    ".raw",
    ".dat",
    ".img",
    ".bil",
    ".bip",
    ".bsq",
    ".bin",
    ".cube",
    ".envi",
)

# The suffixes of files that may share the header's stem, but never hold its raw values.
_NON_DATA_SUFFIX = re.compile(
    r"""\.(
        hdr
        | tiff? | png | jpe?g | bmp | gif | exr                         # Pictures.
        | txt | csv | xml | json | log | md | pdf | html? | ini | cfg   # Documents and settings.
        | sta | stx | enp | aux | ovr | prj | rrd | clr | b.w           # Sidecars of GIS programs.
        | zip | gz | h5 | hdf5? | nc | mat | np[yz] | xlsx? | bak       # Other formats and backups.
    )""",
    re.VERBOSE,
)

# The keys under which cameras state the exposure time, in order of preference.
_EXPOSURE_KEYS = ("tint", "integration time", "exposure time", "exposure", "shutter")
_DECIMAL_NUMBER = re.compile(r"\d+(\.\d+)?")
_NON_ZERO_DIGIT = re.compile("[1-9]")

# NumPy's type for each of ENVI's codes for `data type`. Complex numbers are not read.
_DTYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_BAND_AXIS_BY_INTERLEAVE = {"bsq": 0, "bil": 1, "bip": 2}

# ENVI's `byte order` is 0 for little-endian values and 1 for big-endian values.
_BIG_ENDIAN = 1
_BYTE_ORDER_NOT_STATED = -1

# For guessing the byte order: how many values are examined, and the magnitudes that measured floats
# can plausibly have.
_BYTE_ORDER_SAMPLE_SIZE = 100_000
_MIN_PLAUSIBLE_FLOAT = 1e-12
_MAX_PLAUSIBLE_FLOAT = 1e12


def find_files(path: Path) -> list[Path]:
    """Find the files of an ENVI cube.

    Parameters
    ----------
    path
        A header, or a file that may be the data of a header.

    Returns
    -------
    list of Path
        For a header: the header, and then every file that could be its data. If there is no such
        file but there is a TIFF file of that name: the TIFF file, and then the header.
        For a data file: its header, and then the data file. For any other file: an empty list.
    """
    if path.suffix.lower() != _HEADER_SUFFIX:
        for header in find_headers(path):
            if path in find_files(header)[1:]:
                return [header, path]
        return []
    candidates = _find_files_named_like(path)
    data_files = [
        file for file in candidates if not _NON_DATA_SUFFIX.fullmatch(file.suffix.lower())
    ]
    tiff_files = [file for file in candidates if file.suffix.lower() in TIFF_SUFFIXES]
    if tiff_files and not data_files:
        return [tiff_files[0], path]
    return [path, *data_files]


def _find_files_named_like(header: Path) -> list[Path]:
    """Return the files with the header's stem and a usual data suffix, or else with any suffix."""
    files: list[Path] = []
    for suffix in (*_USUAL_DATA_SUFFIXES, *map(str.upper, _USUAL_DATA_SUFFIXES)):
        file = header.with_name(header.stem + suffix)
        # On a file system that ignores case, `leaf.raw` and `leaf.RAW` are the same file.
        if file.is_file() and not any(file.samefile(other) for other in (header, *files)):
            files.append(file)
    if files:
        return files
    same_prefix = sorted(header.parent.glob(f"{glob.escape(header.stem)}.*"))
    return [file for file in same_prefix if file.stem == header.stem and file.is_file()]


def find_headers(path: Path) -> list[Path]:
    """Return the headers named after a file: `leaf.raw.hdr` and `leaf.hdr` for `leaf.raw`."""
    headers = []
    for base_name in (path.name, path.stem):
        for suffix in (_HEADER_SUFFIX, _HEADER_SUFFIX.upper()):
            header = path.with_name(base_name + suffix)
            if header.is_file():
                headers.append(header)
    return headers


def apply_sidecar_header(cube: StoredCube, header_path: Path) -> None:
    """Add an ENVI header's wavelengths, bad bands and scale to a cube from another format."""
    header = EnviHeader(header_path)
    band_count = header.integer("bands")
    _add_band_metadata(cube, header, band_count)
    if band_count not in cube.values.shape:
        raise header.error(
            f"the header's {band_count} bands do not fit the image",
            "Correct the header, or remove it.",
        )
    _add_scale(cube, header, band_count)


def read(path: Path, key: str | None) -> StoredCube:
    """Read an ENVI cube.

    Parameters
    ----------
    path
        The header, or the data file.
    key
        Ignored, since an ENVI file holds only one cube.

    Returns
    -------
    StoredCube
        The cube, whose values are a read-only memory map of the data file.

    Raises
    ------
    NotACube
        If the header describes a single band or a library of spectra.
    MsccError
        If the header is invalid, or the data file is missing or has the wrong size.
    """
    header_path, *data_files = find_files(path)
    header = EnviHeader(header_path)
    band_count = header.integer("bands")
    height = header.integer("lines")
    width = header.integer("samples")
    _check_is_plain_cube(header, band_count)
    band_axis = _parse_band_axis(header)
    dtype = _parse_dtype(header)
    shape = [height, width]
    shape.insert(band_axis, band_count)

    notes: list[Note] = []
    little_endian = _map_data_file(header, data_files, shape, dtype, notes)
    values = _apply_byte_order(header, little_endian, notes)
    cube = StoredCube(values, band_axis, axis_is_stated=True, notes=notes)
    _add_band_metadata(cube, header, band_count)
    _add_scale(cube, header, band_count)
    cube.exposure = _parse_exposure(header)
    return cube


def _check_is_plain_cube(header: EnviHeader, band_count: int) -> None:
    """Raise an error unless the header describes several bands, uncompressed and without gaps."""
    if "library" in header.text("file type").lower() or band_count == 1:
        raise NotACube(f"{header.path} describes a single band or a spectral library, not a cube.")
    if header.integer("file compression", default=0):
        raise header.error(
            "the data is compressed",
            "Unpack the data file, and remove `file compression` from the header.",
        )
    for key in ("major frame offsets", "minor frame offsets"):
        if _NON_ZERO_DIGIT.search(header.text(key)):
            raise header.error(
                "the data has gaps between rows or bands", "Export the cube without frame offsets."
            )


def _parse_band_axis(header: EnviHeader) -> int:
    """Return the axis of the data file that holds the bands."""
    interleave = header.text("interleave").lower()
    if interleave not in _BAND_AXIS_BY_INTERLEAVE:
        raise header.error(
            "the header states no known interleave", 'Set `interleave` to "bsq", "bil" or "bip".'
        )
    return _BAND_AXIS_BY_INTERLEAVE[interleave]


def _parse_dtype(header: EnviHeader) -> np.dtype[Any]:
    """Return the number type of the data file, without its byte order."""
    data_type = header.text("data type")
    # An ESRI type that ENVI lacks is given in words. Letters sort after digits.
    is_in_words = data_type[:1] > "9"
    code = None if is_in_words else header.integer("data type")
    if code is None or code not in _DTYPES:
        raise header.error(
            f"mscc does not read data type {data_type}", "Export the cube as floats."
        )
    return np.dtype(_DTYPES[code])


def _parse_exposure(header: EnviHeader) -> float | None:
    """Return the exposure time without its unit, or None if the header states none."""
    for key in _EXPOSURE_KEYS:
        if number := _DECIMAL_NUMBER.match(header.text(key)):
            return float(number[0])
    return None


def _map_data_file(
    header: EnviHeader, files: list[Path], shape: list[int], dtype: np.dtype[Any], notes: list[Note]
) -> Array:
    """Memory-map the data file among `files` as little-endian values, after checking its size."""
    offset = header.integer("header offset", default=0)  # The bytes before the first value.
    cube_bytes = dtype.itemsize * math.prod(shape)
    expected_bytes = offset + cube_bytes
    check_shape(header.path, shape)
    data_file = _choose_data_file(header, files, expected_bytes)

    file_bytes = data_file.stat().st_size
    surplus_bytes = file_bytes - expected_bytes
    mismatch = (
        f"the header promises {expected_bytes:,} bytes, but {data_file.name} has {file_bytes:,}"
    )
    if surplus_bytes < 0:
        raise header.error(mismatch, "Copy the file again.")
    # A surplus of whole rows, columns or bands means that the header describes a different cube.
    slice_sizes = [cube_bytes // side for side in shape]
    if surplus_bytes and any(surplus_bytes % slice_bytes == 0 for slice_bytes in slice_sizes):
        raise header.error(mismatch, "Correct the sizes or the data type in the header.")
    check_size(header.path, shape, dtype.itemsize, cube_bytes)
    if surplus_bytes:
        notes.append(
            Note.warning(
                "surplus-bytes",
                f"assumed that the last {surplus_bytes:,} bytes of the data file are not pixels",
            )
        )
    mapped = np.memmap(data_file, dtype.newbyteorder("<"), "r", offset, tuple(shape))
    return mapped.view(np.ndarray)


def _choose_data_file(header: EnviHeader, files: list[Path], expected_bytes: int) -> Path:
    """Return the only file that has the expected size, or else the only file of any size."""
    of_expected_size = [file for file in files if file.stat().st_size == expected_bytes]
    candidates = of_expected_size or files
    if not candidates:
        raise header.error(
            "the data file is missing", f"Put {header.path.stem}.raw beside the header."
        )
    if len(candidates) > 1:
        names = " and ".join(file.name for file in candidates)
        raise header.error(
            f"{names} could each be the data file",
            "Give the path of the data file instead of the header.",
        )
    return candidates[0]


def _apply_byte_order(header: EnviHeader, little_endian: Array, notes: list[Note]) -> Array:
    """Return a view of the values in the byte order that the header states, or else a guess."""
    big_endian = little_endian.view(little_endian.dtype.newbyteorder(">"))
    byte_order = header.integer("byte order", default=_BYTE_ORDER_NOT_STATED)
    if byte_order > _BIG_ENDIAN:
        raise header.error(f"byte order {byte_order} is neither 0 nor 1", "Correct it.")
    is_big_endian = byte_order == _BIG_ENDIAN
    if byte_order == _BYTE_ORDER_NOT_STATED and little_endian.itemsize > 1:
        # Little-endian is the usual order, so big-endian must be better by a factor of 2.
        is_big_endian = _noisiness(big_endian) < _noisiness(little_endian) / 2
        notes.append(
            Note.warning(
                "byte-order",
                f"assumed {'big' if is_big_endian else 'little'}-endian values: "
                "the header states no byte order",
            )
        )
    return big_endian if is_big_endian else little_endian


def _noisiness(values: Array) -> float:
    """Score how much the values in the middle of the file look like noise, as swapped bytes do."""
    middle = values.size // 2
    sample = values.reshape(-1)[middle : middle + _BYTE_ORDER_SAMPLE_SIZE]
    with np.errstate(all="ignore"):
        numbers = sample.astype(np.float64)
        if values.dtype.kind == "f":
            # Swapped bytes give floats random exponents. The score is the share of absurd values.
            magnitudes = np.abs(numbers)
            is_huge = magnitudes > _MAX_PLAUSIBLE_FLOAT
            is_tiny = (magnitudes < _MIN_PLAUSIBLE_FLOAT) & (magnitudes > 0)
            return float(np.mean(is_huge | is_tiny))
        # Swapped bytes make neighbouring integers differ as much as unrelated integers do.
        mean_step = np.abs(np.diff(numbers)).mean()
        return float(mean_step / numbers.std())


def _add_band_metadata(cube: StoredCube, header: EnviHeader, band_count: int) -> None:
    """Set the cube's wavelengths, from their list or from the bands' names, and its bad bands."""
    unit = header.text("wavelength units")
    key = "wavelength" if header.text("wavelength") else "wavelengths"
    # With the unit "Index", the list holds band numbers rather than wavelengths.
    wavelengths = None if unit.lower() == "index" else header.numbers(key, band_count)
    if wavelengths is not None:
        cube.wavelengths = wavelengths
        cube.wavelength_unit = unit
    else:
        band_names = header.text("band names").split(",")
        from_names = wavelengths_in_labels(band_names) if len(band_names) == band_count else None
        if from_names:
            cube.wavelengths, cube.wavelength_unit = from_names

    # `bbl` is the "bad band list": 1 for a good band, and 0 for a bad band.
    band_flags = header.numbers("bbl", band_count)
    if band_flags is not None:
        cube.good_bands = band_flags != 0


def _add_scale(cube: StoredCube, header: EnviHeader, band_count: int) -> None:
    """Set the cube's no-data value, gain and offset, as far as the header states them."""
    no_data = header.numbers("data ignore value", 1)
    if no_data is not None:
        cube.no_data = (float(no_data[0]),)

    # Prefer the gains and offsets that give reflectance, if the header has those.
    prefix = "data reflectance" if header.text("data reflectance gain values") else "data"
    gains = header.numbers(f"{prefix} gain values", band_count)
    if gains is not None:
        cube.gain = gains
        cube.full_scale = 1.0
    offsets = header.numbers(f"{prefix} offset values", band_count)
    if offsets is not None:
        cube.offset = offsets

    scale_factor = header.numbers("reflectance scale factor", 1)
    if scale_factor is not None:
        divisor = scale_factor[0]  # The value that stands for a reflectance of 1, such as 10000.
        if not 0 < divisor < np.inf:
            raise header.error(
                "the reflectance scale factor is not a positive, finite number", "Correct it."
            )
        # The gain of a TIFF cube may already divide by the full scale. The divisor replaces that.
        cube.gain = cube.gain * cube.full_scale / divisor
        cube.offset = cube.offset / divisor
        cube.full_scale = 1.0


FORMAT = CubeFormat(
    "ENVI",
    (_HEADER_SUFFIX,),
    read,
    companions=(*_USUAL_DATA_SUFFIXES, ".hyspex", ".fla"),
    find_files=find_files,
)

"""Containers: files that hold named arrays. The readers of both scenes and curves use them.

There is one module for each format: HDF5, classic NetCDF, MATLAB, NumPy and Zarr. Each module
presents a file's arrays as a dictionary of `Variable`s, whose values are loaded only on demand.
A variable's name is its path in the file, such as `group/cube`. An attribute that lists numbers is
a variable too, with a name such as `group/cube@wavelength`.

This module opens a container of any format, and finds the wavelengths among its variables.
"""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscc_data.formats.containers import hdf5, matlab, netcdf, numpy_files, zarr_folders
from mscc_data.formats.containers.variable import Variable, load_unpacked
from mscc_data.formats.guards import diagnose_read_errors
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.formats.wavelengths import NANOMETRE, guess_unit
from mscc_data.note import Note
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4", ".cdf", ".mat", ".npy", ".npz", ".zarr")
WAVELENGTH_NAME = re.compile(r"wa?v|lambda|^wls?$|^nm$|^bands?(_?cent.*)?$", re.IGNORECASE)
"""Matches a name that suggests wavelengths, such as `wvs`, `wl`, `bands` or `band_centres`."""

# An error from one of these libraries means that the file is damaged.
_PARSING_LIBRARIES = (
    "h5py",
    "scipy",
    "zipfile",
    "zlib",
    "zarr",
    "numcodecs",
    "json",
    "base64",
    "binascii",
)
_SIGNATURE_BYTES = 128

# Psychtoolbox states wavelengths as [first, step, count], in a vector named `S` or `S_something`.
_PSYCHTOOLBOX_SAMPLING_NAME = re.compile(r"S(_.*)?")
# A name for another property of the bands than their centres, such as `wavelength_bounds`.
_OTHER_BAND_PROPERTY_NAME = re.compile(r"fwhm|width|bound|bnds|edge|good|bad", re.IGNORECASE)
# The start of a name for angstroms, nanometres or micrometres.
_WAVELENGTH_UNIT_NAME = re.compile(r"(?i)\u00e5|angs|nm|nano|[u\u00b5\u03bc]m|micro")

# The lower-case names that files give to the dimension of each axis of a cube.
_DIMENSION_NAMES_BY_AXIS = {
    "band": r"wa?v.*|lambda|wls?|nm|.*bands?|spectr.*|channels?|c",
    "y": r"[jn]?y|rows?|lines?|lat.*|height|north.*|down_?track|along_?track",
    "x": r"[in]?x|col(umn)?s?|samples?|lon.*|width|east.*|a?cross_?track",
}
# A prefix or suffix that says nothing about the axis, as in `number_of_lines` or `x_dim`.
_DIMENSION_NAME_AFFIX = re.compile(r"^(n|num|number_of)_|_?dim$")


@contextmanager
def open_container(path: Path) -> Iterator[tuple[dict[str, Variable], bool]]:
    """Open a file of named arrays, recognising its format by its first bytes.

    Load the variables inside the `with` block. There the file is open, and a library's error about
    a damaged file is turned into an `MsccError`.

    Parameters
    ----------
    path
        An HDF5, NetCDF, MATLAB or NumPy file, or a Zarr folder.

    Yields
    ------
    variables
        The file's numeric arrays, and any MATLAB objects, by name.
    is_matlab
        Whether the file is a MATLAB file.

    Raises
    ------
    MsccError
        If the file is damaged, or is of another format.
    """
    with diagnose_read_errors(
        path, "HDF5, NetCDF, MATLAB, NumPy or Zarr data", *_PARSING_LIBRARIES
    ):
        if path.is_dir():
            yield zarr_folders.read_variables(path), False
            return
        with path.open("rb") as file:
            signature = file.read(_SIGNATURE_BYTES)
            file.seek(0)
            suffix = path.suffix.lower()
            has_matlab_header = signature.startswith(b"MATLAB")
            is_matlab = has_matlab_header or suffix == ".mat"
            if signature.startswith(b"\x93NUMPY"):
                yield {path.stem: numpy_files.read_npy(path, file)}, False
            elif signature.startswith(b"PK"):  # An `.npz` file is a zip archive.
                with zipfile.ZipFile(file) as archive:
                    yield numpy_files.read_npz(path, archive), False
            elif signature.startswith(b"CDF"):
                yield netcdf.read_variables(path), False
            elif not matlab.is_version_5(signature) and hdf5.is_hdf5(path):
                with hdf5.open_variables(path, is_matlab) as variables:
                    yield variables, is_matlab
            elif has_matlab_header or (is_matlab and matlab.is_version_4(signature)):
                yield matlab.read_variables(path), True
            else:
                refuse_other_kind(path)
                raise MsccError(
                    f"{path} does not start as a {suffix} file does, so it is damaged or has "
                    "another format. Copy or export it again."
                )


class _Candidate(NamedTuple):
    """A vector that could hold the wavelengths."""

    name: str
    values: Array
    unit_name: str
    """The unit that the vector's attributes state, or "" if the unit has to be guessed."""
    has_wavelength_name: bool
    """Whether the name says that the vector holds wavelengths."""


def find_wavelengths(
    path: Path, variables: dict[str, Variable], lengths: tuple[int, ...], notes: list[Note]
) -> tuple[Array, str] | None:
    """Find the vector of wavelengths among a file's variables.

    A vector whose name suggests wavelengths is preferred. If there is none, a vector of any name is
    taken if no other vector has a fitting length and rising values that look like nanometres.

    Parameters
    ----------
    path
        The file. It is used only in the error message.
    variables
        The variables to search, by name.
    lengths
        The lengths of the axes that could be the data's spectral axis.
    notes
        A warning is appended to this list if a vector is chosen by its values alone.

    Returns
    -------
    tuple or None
        The wavelengths, not yet converted to nanometres, and the name of their unit, which is ""
        if the unit has to be guessed. None if no vector qualifies. A vector with a wavelength name
        is returned even if its length does not fit, so that the caller can report the mismatch.

    Raises
    ------
    MsccError
        If several vectors have wavelength names and fitting lengths, but different values.
    """
    candidates = []
    for name, variable in variables.items():
        if candidate := _load_candidate(name, variable, lengths):
            candidates.append(candidate)

    named = [candidate for candidate in candidates if candidate.has_wavelength_name]
    fitting = [candidate for candidate in named if len(candidate.values) in lengths]
    if fitting:
        first, *others = fitting
        if not all(np.array_equal(first.values, other.values) for other in others):
            names = " and ".join(candidate.name for candidate in fitting)
            raise MsccError(
                f"{path}: {names} could each be the wavelengths, but their values differ. Keep "
                "only one of these variables."
            )
        return first.values, first.unit_name
    if named:
        return named[0].values, ""

    plausible = [candidate for candidate in candidates if _looks_like_wavelengths(candidate)]
    if len(plausible) != 1:
        return None
    guess = plausible[0]
    notes.append(
        Note.warning("wavelength-variable", f'assumed that "{guess.name}" holds the wavelengths')
    )
    return guess.values, ""


def _load_candidate(name: str, variable: Variable, lengths: tuple[int, ...]) -> _Candidate | None:
    """Load a variable if it is a vector that could hold the wavelengths, or else return None."""
    short_name = base_name(name)
    if len(variable.squeezed_shape) != 1 or _OTHER_BAND_PROPERTY_NAME.search(short_name):
        return None
    if variable.squeezed_shape == (3,) and _PSYCHTOOLBOX_SAMPLING_NAME.fullmatch(short_name):
        return _expand_psychtoolbox_sampling(name, variable, lengths)

    has_wavelength_name = WAVELENGTH_NAME.search(short_name) is not None
    if not has_wavelength_name and variable.squeezed_shape[0] not in lengths:
        return None
    values = load_unpacked(variable).ravel()
    unit_name = variable.text("units") or variable.text("unit")
    if has_wavelength_name and _WAVELENGTH_UNIT_NAME.match(unit_name):
        return _Candidate(name, values, unit_name, has_wavelength_name)
    if guess_unit(values):
        return _Candidate(name, values, "", has_wavelength_name)
    return None


def _expand_psychtoolbox_sampling(
    name: str, variable: Variable, lengths: tuple[int, ...]
) -> _Candidate | None:
    """Expand [first, step, count] to wavelengths, or return None if they cannot fit the data."""
    first, step, count = variable.load().ravel().astype(float)
    if count in lengths and step > 0:
        wavelengths = first + step * np.arange(count)
        if guess_unit(wavelengths):
            return _Candidate(name, wavelengths, "", has_wavelength_name=True)
    return None


def _looks_like_wavelengths(candidate: _Candidate) -> bool:
    """Return whether a vector has rising nanometres, and is not named after an axis such as `x`."""
    if guess_unit(candidate.values) != NANOMETRE or cube_axis_named(base_name(candidate.name)):
        return False
    return bool((np.diff(candidate.values) > 0).all())


def cube_axis_named(dimension: str) -> str:
    """Return the cube axis that a dimension's name means: "band", "y", "x", or "" if unknown."""
    name = _DIMENSION_NAME_AFFIX.sub("", dimension.strip().lower())
    for axis, pattern in _DIMENSION_NAMES_BY_AXIS.items():
        if re.fullmatch(pattern, name):
            return axis
    return ""


def base_name(name: str) -> str:
    """Return the last part of a variable's name: `wl` for both `group/wl` and `cube@wl`."""
    return re.split(r"[/@]", name)[-1]

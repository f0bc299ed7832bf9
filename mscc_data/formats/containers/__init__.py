"""Files of named arrays, one module a format. An array is read only when it is asked for."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mscc_data.formats.containers import hdf5, matlab, netcdf, numpy_files, zarr_folders
from mscc_data.formats.containers.variable import Variable, unpacked
from mscc_data.formats.guards import reading
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.formats.wavelengths import unit_of
from mscc_data.note import Note
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4", ".cdf", ".mat", ".npy", ".npz", ".zarr")
WAVELENGTH_NAME = re.compile(r"wa?v|lambda|^wls?$|^nm$|^bands?(_?cent.*)?$", re.IGNORECASE)

_PARSERS = ("h5py", "scipy", "zipfile", "zlib", "zarr", "numcodecs", "json", "base64", "binascii")
_SAMPLING = re.compile(r"S(_.*)?")
_NOT_CENTRES = re.compile(r"fwhm|width|bound|bnds|edge|good|bad", re.IGNORECASE)


@contextmanager
def open_container(path: Path) -> Iterator[tuple[dict[str, Variable], bool]]:
    """A file's arrays by name, and whether it is MATLAB's."""
    with reading(path, "HDF5, NetCDF, MATLAB, NumPy or Zarr data", *_PARSERS):
        if path.is_dir():
            yield zarr_folders.variables(path), False
            return
        with path.open("rb") as file:
            start, suffix = file.read(128), path.suffix.lower()
            file.seek(0)
            is_matlab = start.startswith(b"MATLAB") or suffix == ".mat"
            if start.startswith(b"\x93NUMPY"):
                yield {path.stem: numpy_files.npy(path, file)}, False
            elif start.startswith(b"PK"):
                with zipfile.ZipFile(file) as archive:
                    yield numpy_files.npz(path, archive), False
            elif start.startswith(b"CDF"):
                yield netcdf.variables(path), False
            elif not start.startswith(b"MATLAB 5") and hdf5.is_hdf5(path):
                with hdf5.opened(path, is_matlab) as variables:
                    yield variables, is_matlab
            elif start.startswith(b"MATLAB") or (is_matlab and 0 in start[:4]):
                yield dict(matlab.variables(path)), True
            else:
                refuse_other_kind(path)
                raise MsccError(
                    f"{path} does not start as a {suffix} file does, so it is damaged or of "
                    "another kind. Copy or export it again."
                )


def find_wavelengths(
    path: Path, variables: dict[str, Variable], lengths: tuple[int, ...], notes: list[Note]
) -> tuple[Array, str] | None:
    """The wavelengths along an axis of one of these `lengths`, and their stated unit."""
    vectors, named, units = dict[str, Array](), dict[str, Array](), dict[str, str]()
    for name, variable in variables.items():
        if len(variable.axes) != 1 or _NOT_CENTRES.search(leaf(name)):
            continue
        is_named = WAVELENGTH_NAME.search(leaf(name))
        if variable.axes == (3,) and _SAMPLING.fullmatch(leaf(name)):  # Psychtoolbox's.
            first, step, count = variable.load().ravel().astype(float)
            if count in lengths and step > 0 and unit_of(values := first + step * np.arange(count)):
                named[name] = values
        elif is_named or variable.axes[0] in lengths:
            values, unit = (
                unpacked(variable).ravel(),
                variable.text("units") or variable.text("unit"),
            )
            is_stated = is_named and re.match(
                r"(?i)\u00e5|angs|nm|nano|[u\u00b5\u03bc]m|micro", unit
            )
            if is_stated or unit_of(values):
                (named if is_named else vectors)[name], units[name] = values, unit * bool(is_stated)
    if fitting := {name: values for name, values in named.items() if len(values) in lengths}:
        name, *others = fitting
        if not all(np.array_equal(fitting[name], fitting[other]) for other in others):
            raise MsccError(
                f"{path}: {' and '.join(fitting)} could each be the wavelengths. Remove one."
            )
        return fitting[name], units.get(name, "")
    if named:
        return next(iter(named.values())), ""  # Its length is wrong, which the caller reports.
    rising = {
        name: values
        for name, values in vectors.items()
        if unit_of(values) == 1 and (np.diff(values) > 0).all() and not axis_of(leaf(name))
    }
    if len(rising) != 1:
        return None
    notes.append(
        Note.warning(
            "wavelength-variable", f'assumed that "{next(iter(rising))}" holds the wavelengths'
        )
    )
    return next(iter(rising.values())), ""


def axis_of(dimension: str) -> str:
    """`band`, `y` or `x` for the name of a dimension that says which it is."""
    patterns = {
        "band": r"wa?v.*|lambda|wls?|nm|.*bands?|spectr.*|channels?|c",
        "y": r"[jn]?y|rows?|lines?|lat.*|height|north.*|down_?track|along_?track",
        "x": r"[in]?x|col(umn)?s?|samples?|lon.*|width|east.*|a?cross_?track",
    }
    name = re.sub(r"^(n|num|number_of)_|_?dim$", "", dimension.strip().lower())
    return next((axis for axis, pattern in patterns.items() if re.fullmatch(pattern, name)), "")


def leaf(name: str) -> str:
    """A variable's name without its group, or the array that it is an attribute of."""
    return re.split(r"[/@]", name)[-1]

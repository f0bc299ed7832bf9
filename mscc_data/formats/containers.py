"""Files of named arrays: HDF5, MATLAB and NumPy. An array is read only when it is asked for."""

import functools
import math
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from mscc_data.formats.guards import check_size, reading
from mscc_data.formats.wavelengths import unit_of
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".mat", ".npy", ".npz")

_WAVELENGTH_NAME = re.compile(r"wa?v|lambda|^wls?$|^nm$|^bands?(_?cent.*)?$", re.IGNORECASE)
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+|logical")


@dataclass(frozen=True)
class Variable:
    """An array of numbers in a file. MATLAB's axes are in MATLAB's order."""

    shape: tuple[int, ...]
    load: Callable[[], Array]
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def axes(self) -> tuple[int, ...]:
        """The lengths that are more than 1."""
        return tuple(side for side in self.shape if side != 1)


@contextmanager
def open_container(path: Path) -> Iterator[tuple[dict[str, Variable], bool]]:
    """A file's arrays by name, and whether it is MATLAB's."""
    with reading(path, "HDF5, MATLAB or NumPy data"), path.open("rb") as file:
        start = file.read(128)
        file.seek(0)
        is_matlab = start.startswith(b"MATLAB") or path.suffix.lower() == ".mat"
        if not start:
            raise MsccError(f"{path} is empty. Copy it again.")
        if start.startswith(b"\x93NUMPY"):
            yield {path.stem: _npy(path, file)}, False
        elif start.startswith(b"PK"):
            with zipfile.ZipFile(file) as archive:
                yield dict(_npz(path, archive)), False
        elif path.suffix.lower() in (".npy", ".npz"):
            raise MsccError(
                f"{path} is not a NumPy file; a pickle is never read. Save it with numpy.save."
            )
        elif start.startswith(b"MATLAB 5") or (is_matlab and not _is_hdf5(path)):
            yield dict(_matlab_5(path)), True
        else:
            import h5py

            with h5py.File(path, "r", locking=False) as root:
                yield _hdf5(path, root, is_matlab), is_matlab


def find_wavelengths(
    path: Path, variables: dict[str, Variable], lengths: tuple[int, ...], notes: list[str]
) -> Array | None:
    """The vector that gives the wavelengths along an axis of one of these `lengths`."""
    vectors = {
        name: values
        for name, variable in variables.items()
        if len(variable.axes) == 1
        and (variable.axes[0] in lengths or _WAVELENGTH_NAME.search(leaf(name)))
        and unit_of(values := variable.load().ravel())
    }
    named = {name: v for name, v in vectors.items() if _WAVELENGTH_NAME.search(leaf(name))}
    if fitting := {name: values for name, values in named.items() if len(values) in lengths}:
        first, *others = fitting.values()
        if not all(np.array_equal(first, other) for other in others):
            raise MsccError(
                f"{path}: {' and '.join(fitting)} could each be the wavelengths. Remove one."
            )
        return first
    if named:
        return next(iter(named.values()))  # Its length is wrong, which the caller reports.
    rising = {n: v for n, v in vectors.items() if unit_of(v) == 1 and (v[1:] > v[:-1]).all()}
    if len(rising) != 1:
        return None
    notes.append(f'assumed that "{next(iter(rising))}" holds the wavelengths')
    return next(iter(rising.values()))


def leaf(name: str) -> str:
    """A variable's name without its group, or the array that it is an attribute of."""
    return re.split(r"[/@]", name)[-1]


def _is_hdf5(path: Path) -> bool:
    import h5py

    return bool(h5py.is_hdf5(path))


def _in_memory(values: Array) -> Variable:
    return Variable(values.shape, lambda: values)


def _hdf5(path: Path, root: Any, is_matlab: bool) -> dict[str, Variable]:
    import h5py

    variables: dict[str, Variable] = {}

    def load(dataset: Any, reverse: bool) -> Array:
        check_size(path, dataset.shape, dataset.dtype.itemsize, path.stat().st_size)
        if dataset.external or dataset.is_virtual:
            raise MsccError(f"{path}: {dataset.name} lies in other files. Save it into this one.")
        values = np.asarray(dataset[()])
        return values.T if reverse else values

    def add(name: str, item: Any) -> None:
        if name.startswith("#"):  # MATLAB's own references.
            return
        attributes = dict(item.attrs)
        for key, value in attributes.items():
            if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1:
                variables[f"{name}@{key}"] = _in_memory(value)
        is_numbers = isinstance(item, h5py.Dataset) and item.dtype.kind in "fiub"
        if is_numbers and item.shape is not None and attributes.get("MATLAB_class") != b"char":
            reverse = is_matlab or "MATLAB_class" in attributes
            shape = item.shape[::-1] if reverse else item.shape
            variables[name] = Variable(shape, functools.partial(load, item, reverse), attributes)

    add("", root)
    root.visititems(add)
    return variables


def _matlab_5(path: Path) -> Iterator[tuple[str, Variable]]:
    from scipy.io import loadmat, whosmat

    def load(name: str, shape: tuple[int, ...], itemsize: int) -> Array:
        check_size(path, shape, itemsize, path.stat().st_size)
        return np.asarray(loadmat(path, variable_names=[name], appendmat=False)[name])

    listed = whosmat(path, appendmat=False)
    has_cube = any(len(shape) >= 3 for _, shape, _ in listed)
    for name, shape, kind in listed:
        if _MATLAB_NUMBERS.fullmatch(kind):
            yield name, Variable(shape, functools.partial(load, name, shape, 4))
        elif kind == "struct" and shape == (1, 1) and not has_cube:
            record = load(name, shape, 8)[0, 0]
            for key in record.dtype.names or ():
                if isinstance(record[key], np.ndarray) and record[key].dtype.kind in "fiub":
                    yield f"{name}/{key}", _in_memory(record[key])


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (
        formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    )(file)
    return shape, dtype


def _npy(path: Path, file: IO[bytes]) -> Variable:
    shape, dtype = _npy_header(file)
    if dtype.kind not in "fiub":
        held = "pickled objects, which are never read" if dtype.hasobject else f"{dtype} values"
        raise MsccError(f"{path} holds {held}. Save a plain array of numbers with numpy.save.")
    promised, size = file.tell() + math.prod(shape) * dtype.itemsize, path.stat().st_size

    def load() -> Array:
        check_size(path, shape, dtype.itemsize, promised)
        if size < promised:
            raise MsccError(
                f"{path}: the header promises {promised:,} bytes, but the file has {size:,}. "
                "Copy the file again."
            )
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))

    return Variable(shape, load)


def _npz(path: Path, archive: zipfile.ZipFile) -> Iterator[tuple[str, Variable]]:
    def load(member: zipfile.ZipInfo, shape: tuple[int, ...], itemsize: int) -> Array:
        check_size(path, shape, itemsize, member.compress_size)
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    found, pickled = False, False
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with archive.open(member) as file:
                shape, dtype = _npy_header(file)
            pickled |= dtype.hasobject
            if dtype.kind in "fiub":
                found = True
                loader = functools.partial(load, member, shape, dtype.itemsize)
                yield member.filename.removesuffix(".npy"), Variable(shape, loader)
    if pickled and not found:
        raise MsccError(
            f"{path} holds pickled objects, which are never read. Save plain arrays of numbers."
        )

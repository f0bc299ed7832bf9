"""Files of named arrays: HDF5, MATLAB and NumPy. An array is read only when it is asked for."""

import functools
import math
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Annotated, Any

import msgspec
import numpy as np

from mscc_data.formats.guards import check_shape, check_size, reading
from mscc_data.formats.wavelengths import unit_of
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".mat", ".npy", ".npz")

_WAVELENGTH_NAME = re.compile(r"wa?v|lambda|^wls?$|^nm$|^bands?(_?cent.*)?$", re.IGNORECASE)
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+|logical")
_MOST_HEADER_BYTES = 10_000
_PICKLES = "pickled objects, which are never read"
_NpyReader = Callable[[np.dtype[Any], int, int], Array]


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
    parsers = ("h5py", "scipy", "zipfile")
    with reading(path, "HDF5, MATLAB or NumPy data", *parsers), path.open("rb") as file:
        start = file.read(128)
        file.seek(0)
        is_matlab = start.startswith(b"MATLAB") or path.suffix.lower() == ".mat"
        if not start:
            raise MsccError(f"{path} is empty. Copy it again.")
        if start.startswith(b"\x93NUMPY"):
            yield {path.stem: _lone_npy(path, file)}, False
        elif start.startswith(b"PK"):
            with zipfile.ZipFile(file) as archive:
                yield _npz(path, archive), False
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


class _NpyHeader(msgspec.Struct, forbid_unknown_fields=True):
    descr: str | list[Any]
    fortran_order: bool
    shape: tuple[Annotated[int, msgspec.Meta(ge=0)], ...]


def _npy(path: Path, file: IO[bytes], size: int, read: _NpyReader) -> Variable | str:
    """The array in a `.npy` file of `size` bytes or, unless it holds numbers, what it holds.

    The header is read as JSON: numpy uses `ast`, which two threads break in CPython 3.11.
    """
    version = file.read(8)[6:7]
    length = int.from_bytes(file.read(2 if version == b"\1" else 4), "little")
    text = file.read(min(length, _MOST_HEADER_BYTES)).decode("latin-1")
    text = re.sub(r",\s*(?=[)}])|(?<=\d)L", "", text).translate(str.maketrans("'()TF", '"[]tf'))
    try:
        header = msgspec.json.decode(text, type=_NpyHeader)
    except msgspec.DecodeError:
        raise MsccError(f"{path}: a NumPy header is damaged or cut short. Copy it again.") from None
    if not re.fullmatch(r"[<>|=]?(b1|[iu][1248]|f(2|4|8|16))", kind := str(header.descr)):
        return _PICKLES if "|O" in kind else f"values of the type {kind[:40]}"
    dtype, shape, start = np.dtype(kind), header.shape, file.tell()

    def load() -> Array:
        check_shape(path, shape)
        if size < (promised := start + math.prod(shape) * dtype.itemsize):
            raise MsccError(
                f"{path}: the header promises {promised:,} bytes, but the file has {size:,}. "
                "Copy the file again."
            )
        check_size(path, shape, dtype.itemsize, path.stat().st_size)
        values = read(dtype, start, math.prod(shape))
        return values.reshape(shape, order="F" if header.fortran_order else "C")

    return Variable(shape, load)


def _lone_npy(path: Path, file: IO[bytes]) -> Variable:
    def read(dtype: np.dtype[Any], start: int, count: int) -> Array:
        return np.asarray(np.memmap(path, dtype, "r", start, (count,)))

    if isinstance(found := _npy(path, file, path.stat().st_size, read), str):
        raise MsccError(f"{path} holds {found}. Save a plain array of numbers with numpy.save.")
    return found


def _npz(path: Path, archive: zipfile.ZipFile) -> dict[str, Variable]:
    def read(member: zipfile.ZipInfo, dtype: np.dtype[Any], start: int, count: int) -> Array:
        values = np.empty(count, dtype)
        with archive.open(member) as file:
            file.seek(start)
            for part in np.array_split(values.view(np.uint8), 1 + values.nbytes // 2**22):
                if file.readinto(part) < part.size:  # type: ignore[attr-defined]
                    raise MsccError(f"{path}: {member.filename} is cut short. Copy it again.")
        return values

    found = {}
    for member in (member for member in archive.infolist() if member.filename.endswith(".npy")):
        with archive.open(member) as file:
            name = member.filename.removesuffix(".npy")
            found[name] = _npy(path, file, member.file_size, functools.partial(read, member))
    variables = {name: item for name, item in found.items() if isinstance(item, Variable)}
    if not variables and _PICKLES in found.values():
        raise MsccError(f"{path} holds {_PICKLES}. Save plain arrays of numbers.")
    return variables

"""HDF5, and so NetCDF-4 and MATLAB 7.3 too."""

import functools
import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.containers.variable import Variable, as_text, listed_in
from mscc_data.formats.guards import check_size
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

_MOST_LABELS = 100_000
_HEAP = b"GCOL\x01\0\0\0"


def is_hdf5(path: Path) -> bool:
    """Whether a file has HDF5's signature, which need not be at its start."""
    import h5py

    return bool(h5py.is_hdf5(path))


@contextmanager
def opened(path: Path, is_matlab: bool) -> Iterator[dict[str, Variable]]:
    """The file's arrays of numbers."""
    import h5py

    variables: dict[str, Variable] = {}

    def add(name: str, item: Any) -> None:
        if (name := as_text(name)).startswith("#"):  # MATLAB's own references.
            return
        keys = (key for key in item.attrs if not as_text(key).endswith("_LIST"))
        attributes = {as_text(key): item.attrs[key] for key in keys}
        variables.update(listed_in(name, attributes))
        is_numbers = isinstance(item, h5py.Dataset) and item.dtype.kind in "fiub"
        is_name_only = "not a netCDF variable" in as_text(attributes.get("NAME", ""))
        is_text = as_text(attributes.get("MATLAB_class")) == "char"
        if is_numbers and item.shape is not None and not (is_text or is_name_only):
            variables[name] = _variable(path, item, attributes, is_matlab)

    with h5py.File(path, "r", locking=False) as root:
        _check_heaps(path, root.id.get_create_plist().get_sizes()[1])
        add("", root)
        root.visititems(add)
        yield variables


def _check_heaps(path: Path, length_bytes: int) -> None:
    """HDF5 never ends reading a heap of texts in which an entry has no length."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:

        def length_at(place: int) -> int:
            return int.from_bytes(data[place + 8 : place + 8 + length_bytes], "little")

        start = 0
        while (start := data.find(_HEAP, start + 1)) > 0:
            place, end = start + 16, min(start + length_at(start), len(data))
            while place + 16 <= end:
                length, is_free = length_at(place), data[place : place + 2] == b"\0\0"
                place += length if is_free else 16 + -(-length // 8) * 8
                if place > end or (is_free and not length):
                    raise MsccError(f"{path} is cut short or damaged. Copy it again.")


def _variable(path: Path, dataset: Any, attributes: dict[str, Any], is_matlab: bool) -> Variable:
    if is_matlab or "MATLAB_class" in attributes:
        return Variable(dataset.shape[::-1], lambda: _load(path, dataset).T, attributes)
    stated = [as_text(label) for label in np.ravel(attributes.get("DIMENSION_LABELS", ()))]
    names, labels = stated if len(stated) == dataset.ndim else [""] * dataset.ndim, {}
    if "DIMENSION_LIST" in dataset.attrs:
        for axis, scales in enumerate(dataset.attrs["DIMENSION_LIST"][: dataset.ndim]):
            if len(np.ravel(scales)):
                scale = dataset.file[scales[0]]
                names[axis] = names[axis] or str(scale.name).rpartition("/")[2]
                fits = getattr(scale, "shape", None) == (dataset.shape[axis],)
                if fits and scale.dtype.kind in "OS" and len(scale) <= _MOST_LABELS:
                    labels[axis] = list(map(as_text, scale[()]))
    load = functools.partial(_load, path, dataset)
    return Variable(dataset.shape, load, attributes, tuple(names) * any(names), labels)


def _load(path: Path, dataset: Any) -> Array:
    for shape in (dataset.shape, dataset.chunks or ()):
        check_size(path, shape, dataset.dtype.itemsize, path.stat().st_size)
    if dataset.external or dataset.is_virtual:
        raise MsccError(f"{path}: {dataset.name} lies in other files. Save it into this one.")
    return np.asarray(dataset[()])

"""Read the arrays of an HDF5 file. NetCDF-4 files and MATLAB 7.3 files are HDF5 files too."""

import functools
import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.containers.variable import (
    MAX_AXIS_LABELS,
    Variable,
    attributes_as_variables,
    decode_text,
)
from mscc_data.formats.guards import check_size, damage_error, diagnose_read_errors
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

# HDF5 keeps strings of variable length in "global heaps". A heap is a header and a run of objects,
# each with a header of its own. Both kinds of header have 16 bytes, with a length at byte 8.
_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_HEAP_HEADER_BYTES = 16
_HEAP_LENGTH_OFFSET = 8
_HEAP_ALIGNMENT_BYTES = 8
# An object's header starts with a 16-bit index. The index 0 stands for the heap's free space.
_FREE_SPACE_INDEX = b"\0\0"


def is_hdf5(path: Path) -> bool:
    """Return whether a file has HDF5's signature, which need not be at the file's start."""
    import h5py

    return bool(h5py.is_hdf5(path))


@contextmanager
def open_variables(path: Path, is_matlab: bool) -> Iterator[dict[str, Variable]]:
    """Open an HDF5 file and list its numeric arrays.

    Parameters
    ----------
    path
        The HDF5 file.
    is_matlab
        Whether the file is a MATLAB file, whose arrays are stored with their axes reversed.

    Yields
    ------
    dict
        The numeric datasets of all groups, and the attributes that list numbers, by name. The
        datasets can be loaded only inside the `with` block.
    """
    import h5py

    variables: dict[str, Variable] = {}

    def add_node(raw_name: str | bytes, node: Any) -> None:
        """Add a group or a dataset, and its numeric attributes, to `variables`."""
        name = decode_text(raw_name)
        if name.startswith("#"):  # MATLAB keeps its internal data in groups such as `#refs#`.
            return
        attributes = _read_attributes(node)
        if "MATLAB_object_decode" in attributes:  # The numbers of an object only refer to its data.
            object_class = decode_text(attributes.get("MATLAB_class", "object"))
            variables[name] = Variable.from_object_class(object_class)
            return
        variables.update(attributes_as_variables(name, attributes))
        if isinstance(node, h5py.Dataset) and _holds_numbers(node, attributes):
            variables[name] = _make_variable(path, node, attributes, is_matlab)

    with h5py.File(path, "r", locking=False) as root:
        _, length_field_bytes = root.id.get_create_plist().get_sizes()
        _check_global_heaps(path, length_field_bytes)
        add_node("", root)
        root.visititems(add_node)
        yield variables


def check_matlab_objects(path: Path) -> None:
    """Raise an MsccError if a dataset of a MATLAB file is not safe for another library to load."""
    import h5py

    def check_node(_name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            _check_dataset(path, node)

    with diagnose_read_errors(path, "MATLAB data", "h5py"), h5py.File(path, locking=False) as root:
        root.visititems(check_node)


def _read_attributes(node: Any) -> dict[str, Any]:
    """Read a node's attributes, except for the lists of references such as `DIMENSION_LIST`."""
    keys = [key for key in node.attrs if not decode_text(key).endswith("_LIST")]
    return {decode_text(key): node.attrs[key] for key in keys}


def _holds_numbers(dataset: Any, attributes: dict[str, Any]) -> bool:
    """Return whether a dataset holds real numeric data, rather than text or a placeholder."""
    is_numeric = dataset.dtype.kind in "fiub"
    # NetCDF-4 writes a placeholder dataset for each dimension that has no coordinates.
    is_placeholder = "not a netCDF variable" in decode_text(attributes.get("NAME", ""))
    # MATLAB stores text as integers.
    is_text = decode_text(attributes.get("MATLAB_class")) == "char"
    # In place of an empty array, MATLAB stores the array's shape.
    is_empty = dataset.shape is None or "MATLAB_empty" in attributes
    return is_numeric and not (is_empty or is_text or is_placeholder)


def _check_global_heaps(path: Path, length_field_bytes: int) -> None:
    """Raise an MsccError if an object in a global heap has no length, or overruns the heap.

    The HDF5 library would loop for ever on an object without a length. `length_field_bytes` is the
    size of the integers in which this file states lengths.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        heap_start = content.find(_HEAP_SIGNATURE, 1)
        while heap_start > 0:
            if not _is_heap_intact(content, heap_start, length_field_bytes):
                raise damage_error(path)
            heap_start = content.find(_HEAP_SIGNATURE, heap_start + 1)


def _is_heap_intact(content: mmap.mmap, heap_start: int, length_field_bytes: int) -> bool:
    """Walk through a heap's objects, and return whether each step advances and stays inside."""

    def read_length(header_start: int) -> int:
        field_start = header_start + _HEAP_LENGTH_OFFSET
        return int.from_bytes(content[field_start : field_start + length_field_bytes], "little")

    heap_end = min(heap_start + read_length(heap_start), len(content))
    position = heap_start + _HEAP_HEADER_BYTES
    while position + _HEAP_HEADER_BYTES <= heap_end:
        length = read_length(position)
        if content[position : position + len(_FREE_SPACE_INDEX)] == _FREE_SPACE_INDEX:
            object_bytes = length  # The length of the free space includes its header.
        else:
            padding = -length % _HEAP_ALIGNMENT_BYTES
            object_bytes = _HEAP_HEADER_BYTES + length + padding
        position += object_bytes
        if object_bytes == 0 or position > heap_end:
            return False
    return True


def _make_variable(
    path: Path, dataset: Any, attributes: dict[str, Any], is_matlab: bool
) -> Variable:
    """Describe a dataset as a Variable, without loading its values."""
    if is_matlab or "MATLAB_class" in attributes:
        # MATLAB's arrays are column-major, so HDF5 sees their axes in reverse order.
        return Variable(dataset.shape[::-1], lambda: _load_dataset(path, dataset).T, attributes)

    dimensions = [decode_text(name) for name in np.ravel(attributes.get("DIMENSION_LABELS", ()))]
    if len(dimensions) != dataset.ndim:
        dimensions = [""] * dataset.ndim
    labels = {}
    for axis, scale in _find_dimension_scales(dataset):
        if not dimensions[axis]:
            dimensions[axis] = str(scale.name).rpartition("/")[2]
        fits_axis = getattr(scale, "shape", None) == (dataset.shape[axis],)
        is_text_of_axis = fits_axis and scale.dtype.kind in "OS"
        if is_text_of_axis and len(scale) <= MAX_AXIS_LABELS:
            labels[axis] = [decode_text(label) for label in scale[()]]
    return Variable(
        dataset.shape,
        load=functools.partial(_load_dataset, path, dataset),
        attributes=attributes,
        dimensions=tuple(dimensions) if any(dimensions) else (),
        labels=labels,
    )


def _find_dimension_scales(dataset: Any) -> Iterator[tuple[int, Any]]:
    """Yield each axis that has a dimension scale (a dataset of coordinates), with that scale."""
    if "DIMENSION_LIST" not in dataset.attrs:
        return
    for axis, references in enumerate(dataset.attrs["DIMENSION_LIST"][: dataset.ndim]):
        if len(np.ravel(references)):
            yield axis, dataset.file[references[0]]


def _load_dataset(path: Path, dataset: Any) -> Array:
    """Load a dataset's values, unless they are too large or are stored in other files."""
    _check_dataset(path, dataset)
    return np.asarray(dataset[()])


def _check_dataset(path: Path, dataset: Any) -> None:
    """Raise an MsccError if a dataset's values are too large or are stored in other files."""
    for shape in (dataset.shape, dataset.chunks or ()):
        check_size(path, shape, dataset.dtype.itemsize, path.stat().st_size)
    if dataset.external or dataset.is_virtual:
        raise MsccError(
            f"{path}: the values of {dataset.name} are stored in other files, which mscc does not "
            "open. Save the values in this file."
        )

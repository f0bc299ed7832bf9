"""Read the arrays of a Zarr folder of version 2 or 3, as the zarr and xarray libraries write it.

A Zarr folder is a tree of *nodes*. Each node is a group or an array, and is a folder with a JSON
file of metadata. An array's values are stored in chunks, one file for each chunk or for each shard
of several chunks.
"""

import base64
import functools
import json
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.containers.variable import MAX_AXIS_LABELS, Variable, attributes_as_variables
from mscc_data.formats.guards import check_size
from mscc_data.note import Note
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

# Version 3 has `zarr.json` for every node. Version 2 has one name for arrays and one for groups.
_METADATA_FILE_NAMES = ("zarr.json", ".zarray", ".zgroup")
# Metadata that names a pickle codec. Decoding a pickle can run any code.
_PICKLE_CODEC = re.compile(r'"(id|name)": "[^"]*pickle', re.IGNORECASE)
_MAX_CHUNKS = 10**6
# The number of characters that the 8 bytes of a float take in Base64.
_BASE64_FLOAT_LENGTH = 12


def is_zarr(folder: Path) -> bool:
    """Return whether a folder is a Zarr array or group."""
    return any((folder / name).is_file() for name in _METADATA_FILE_NAMES)


def read_variables(folder: Path) -> dict[str, Variable]:
    """List the numeric arrays and numeric attributes of a Zarr folder, at any depth, by name."""
    import zarr

    folder_bytes = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    nodes = _open_nodes(folder)
    arrays = {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}
    variables: dict[str, Variable] = {}
    for name, node in nodes.items():
        attributes = dict(node.attrs)
        variables |= attributes_as_variables(name, attributes)
        if name in arrays and arrays[name].dtype.kind in "fiub":
            siblings = _find_siblings(name, arrays)
            variables[name] = _make_variable(folder, folder_bytes, node, attributes, siblings)
    return variables


def _open_nodes(folder: Path) -> dict[str, Any]:
    """Open every group and array, by its path in the folder. The root is named after the folder."""
    import zarr

    metadata_files = [file for name in _METADATA_FILE_NAMES for file in folder.rglob(name)]
    nodes = {}
    for file in sorted(metadata_files):
        # Writing the JSON anew removes any escapes and spacing that could hide a codec's name.
        metadata = json.dumps(json.loads(file.read_bytes()))
        if _PICKLE_CODEC.search(metadata):
            raise MsccError(
                f"{file} uses the pickle codec, which mscc does not read because a pickle can run "
                "code. Save plain arrays of numbers."
            )
        name = "/".join(file.parent.relative_to(folder).parts) or folder.stem
        with warnings.catch_warnings():
            # zarr warns of data types and codecs that are not in the standard.
            warnings.simplefilter("ignore")
            nodes[name] = zarr.open(zarr.storage.LocalStore(file.parent, read_only=True), mode="r")
    return nodes


def _find_siblings(name: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """Return the arrays in the same group as the array `name`, by their names inside the group."""
    group = name.rpartition("/")[0]
    siblings = {}
    for other_name, array in arrays.items():
        other_group, _, short_name = other_name.rpartition("/")
        if other_group == group:
            siblings[short_name] = array
    return siblings


def _make_variable(
    folder: Path,
    folder_bytes: int,
    array: Any,
    attributes: dict[str, Any],
    siblings: dict[str, Any],
) -> Variable:
    """Describe a Zarr array as a Variable. Its `siblings` may hold the labels of its axes."""
    dimensions = _read_dimension_names(array, attributes)
    _normalise_fill_value(array, attributes)
    if array.nchunks > _MAX_CHUNKS:
        raise MsccError(
            f"{folder} has more than {_MAX_CHUNKS:,} chunks. Save the array with larger chunks."
        )
    labels = {}
    for axis, dimension in enumerate(dimensions):
        coordinates = siblings.get(dimension)
        # The kinds U, T and O are NumPy's three ways of holding strings.
        if coordinates is not None and coordinates.dtype.kind in "UTO" and coordinates.ndim == 1:
            labels[axis] = _load_labels(folder, folder_bytes, coordinates)
    return Variable(
        array.shape,
        load=functools.partial(_load_array, folder, folder_bytes, array),
        attributes=attributes,
        dimensions=dimensions,
        labels=labels,
        notes=_note_missing_chunks(array),
    )


def _read_dimension_names(array: Any, attributes: dict[str, Any]) -> tuple[str, ...]:
    """Return the axes' names, from the metadata of version 3 or else from xarray's attribute."""
    names = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS")
    return tuple(str(name or "") for name in names or ())


def _normalise_fill_value(array: Any, attributes: dict[str, Any]) -> None:
    """Set `attributes["_FillValue"]` to xarray's no-data value as a number, if there is one."""
    fill_value = attributes.get("_FillValue")
    if isinstance(fill_value, str) and len(fill_value) == _BASE64_FLOAT_LENGTH:
        # In version 3, xarray writes a floating-point fill value in Base64.
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(fill_value), "<f8")
    elif "_ARRAY_DIMENSIONS" in attributes and array.fill_value is not None:
        # In version 2, xarray uses the array's own fill value.
        attributes.setdefault("_FillValue", array.fill_value)


def _note_missing_chunks(array: Any) -> tuple[Note, ...]:
    """Return a warning if an array without shards lacks chunks, which read as its fill value."""
    if array.shards:
        return ()
    missing_count = array.nchunks - array.nchunks_initialized
    if missing_count <= 0:
        return ()
    text = f"assumed that {missing_count:,} chunks without a file hold {array.fill_value}"
    return (Note.warning("missing-chunks", text),)


def _load_labels(folder: Path, folder_bytes: int, coordinates: Any) -> list[str]:
    """Load a vector of strings, or return an empty list if there are too many strings."""
    if coordinates.size > MAX_AXIS_LABELS:
        return []
    labels = _load_array(folder, folder_bytes, coordinates)
    if labels.dtype.kind == "U":
        code_points = labels.astype(str).view(np.uint32)
        if (code_points > sys.maxunicode).any():
            raise MsccError(f"{folder} is damaged: its labels are not text. Copy it again.")
    return [str(label) for label in labels]


def _load_array(folder: Path, folder_bytes: int, array: Any) -> Array:
    """Load an array, unless it is too large for the limits or for a folder of `folder_bytes`."""
    for shape in (array.shape, array.chunks, array.shards or ()):
        check_size(folder, shape, array.dtype.itemsize, folder_bytes)
    try:
        return np.asarray(array[...])
    except SystemError as error:
        # numcodecs trusts the length that a chunk declares, even if that length is negative.
        if "Negative size" not in str(error):
            raise
        raise MsccError(f"{folder} has a damaged chunk. Copy it again.") from error

"""Zarr, versions 2 and 3, as zarr and xarray write it."""

import base64
import functools
import json
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.containers.variable import Variable, listed_in
from mscc_data.formats.guards import check_size
from mscc_data.note import Note
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

_ARRAYS = ("zarr.json", ".zarray")
_UNSAFE = re.compile(r'"(id|name)": "[^"]*pickle', re.IGNORECASE)
_MOST_CHUNKS, _MOST_LABELS = 10**6, 100_000


def is_zarr(folder: Path) -> bool:
    """Whether a folder is a Zarr array or group."""
    return any((folder / name).is_file() for name in (*_ARRAYS, ".zgroup"))


def variables(folder: Path) -> dict[str, Variable]:
    """The folder's arrays of numbers."""
    import zarr

    size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    nodes = {}
    for file in sorted(f for name in (*_ARRAYS, ".zgroup") for f in folder.rglob(name)):
        if _UNSAFE.search(json.dumps(json.loads(file.read_bytes()))):
            raise MsccError(f"{file} asks for a pickle, which is never read. Save plain numbers.")
        name = "/".join(file.parent.relative_to(folder).parts) or folder.stem
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of types and codecs that are not in the standard.
            nodes[name] = zarr.open(zarr.storage.LocalStore(file.parent, read_only=True), mode="r")
    arrays = {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}
    found: dict[str, Variable] = {}
    for name, node in nodes.items():
        found |= listed_in(name, attributes := dict(node.attrs))
        if name in arrays and arrays[name].dtype.kind in "fiub":
            group = name.rpartition("/")[0]
            beside = {
                n.rpartition("/")[2]: a for n, a in arrays.items() if n.rpartition("/")[0] == group
            }
            found[name] = _variable(folder, size, node, attributes, beside)
    return found


def _variable(
    folder: Path, size: int, array: Any, attributes: dict[str, Any], beside: dict[str, Any]
) -> Variable:
    names = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS")
    dimensions = tuple(str(name or "") for name in names or ())
    fill = attributes.get("_FillValue")
    if isinstance(fill, str) and len(fill) == 12:  # xarray's floats.
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")
    elif "_ARRAY_DIMENSIONS" in attributes and array.fill_value is not None:
        attributes.setdefault("_FillValue", array.fill_value)
    if array.nchunks > _MOST_CHUNKS:
        raise MsccError(f"{folder} has over {_MOST_CHUNKS:,} chunks. Save it in larger ones.")
    labels = {
        axis: _labels(folder, size, coordinate)
        for axis, coordinate in enumerate(map(beside.get, dimensions))
        if coordinate is not None and coordinate.dtype.kind in "UTO" and coordinate.ndim == 1
    }
    notes: tuple[Note, ...] = ()
    if not array.shards and (absent := array.nchunks - array.nchunks_initialized) > 0:
        notes = (
            Note.warning(
                "missing-chunks",
                f"assumed that {absent:,} chunks without a file hold {array.fill_value}",
            ),
        )
    load = functools.partial(_load, folder, size, array)
    return Variable(array.shape, load, attributes, dimensions, labels, notes)


def _labels(folder: Path, size: int, coordinate: Any) -> list[str]:
    if coordinate.size > _MOST_LABELS:
        return []
    texts = _load(folder, size, coordinate)
    if texts.dtype.kind == "U" and (texts.astype(str).view(np.uint32) > sys.maxunicode).any():
        raise MsccError(f"{folder} is damaged: its labels are not text. Copy it again.")
    return list(map(str, texts))


def _load(folder: Path, size: int, array: Any) -> Array:
    for shape in (array.shape, array.chunks, array.shards or ()):
        check_size(folder, shape, array.dtype.itemsize, size)
    try:
        return np.asarray(array[...])
    except SystemError as error:  # numcodecs trusts the length that a chunk declares.
        if "Negative size" not in str(error):
            raise
        raise MsccError(f"{folder} has a damaged chunk. Copy it again.") from error

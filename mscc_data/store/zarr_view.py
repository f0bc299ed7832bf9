"""The metadata and the small arrays with which zarr, xarray and TensorStore read a store.

mscc itself reads only the manifest and the shards. The files that are made here present the same
store as a hierarchy of Zarr version 3, for other programs. A *node* of that hierarchy is a group or
an array, and has its metadata in a file `zarr.json`. There are two sorts of array:

- The *sharded* arrays are the store's images and cubes. Only their metadata is made here.
- The *small* arrays restate parts of the manifest, such as the coordinates, the curves and the
  calibrations. Each is one uncompressed chunk.

The root's `zarr.json` also has the *consolidated metadata*: a copy of the metadata of all nodes, so
that a reader need not list the folders.
"""

import json
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import msgspec
import numpy as np
from numcodecs import VLenUTF8

from mscc_data.numerics.types import Array
from mscc_data.spectra import GRID
from mscc_data.store import shards
from mscc_data.store.draws import drawn_homography, draws_of
from mscc_data.store.manifest import Manifest

_Metadata = dict[str, Any]

# A small array's name, the names of its dimensions, and its values, which are None if not known.
_SmallArray = tuple[str, tuple[str, ...], Any]

_GROUP_METADATA = {"attributes": {}, "zarr_format": 3, "node_type": "group"}

# A colour matrix multiplies a row vector, so its rows are the inputs.
_COLOUR_MATRIX_DIMENSIONS = ("from", "to")
_PER_ILLUMINANT_CALIBRATION_DIMENSIONS = {
    "illuminant_rgb": ("illuminant", "channel"),
    "cct_interp": ("illuminant", *_COLOUR_MATRIX_DIMENSIONS),
}


def zarr_files(manifest: Manifest) -> dict[str, bytes]:
    """Generate the Zarr metadata and the small arrays of a store.

    Returns
    -------
    dict
        The content of each file, by its path in the store. The root's `zarr.json` comes last, so
        that it can be written after everything that it lists.
    """
    array_nodes = {
        array: _sharded_array_metadata(manifest, array)
        for array in manifest.arrays
        if manifest.is_stored(array)
    }
    files = {}
    for name, dimensions, values in _small_arrays(manifest):
        if values is None or len(values) == 0:
            continue
        data = np.array(values)
        array_nodes[name] = _small_array_metadata(data, dimensions)
        chunk_path = f"{name}/c" + "/0" * data.ndim
        files[chunk_path] = _encode_chunk(data)

    groups = {str(group) for name in array_nodes for group in PurePosixPath(name).parents} - {"."}
    for name, metadata in array_nodes.items():
        files[f"{name}/zarr.json"] = _encode_json(metadata)
    for name in groups:
        files[f"{name}/zarr.json"] = _encode_json(_GROUP_METADATA)

    files = dict(sorted(files.items()))
    files["zarr.json"] = _encode_json(_root_metadata(manifest, array_nodes, groups))
    return files


def _encode_json(metadata: _Metadata) -> bytes:
    return json.dumps(metadata, indent=2).encode()


def _encode_chunk(data: Array) -> bytes:
    """Encode a small array as its only chunk."""
    if _is_text(data.dtype):
        return bytes(VLenUTF8().encode(data.astype(object)))
    return data.astype(data.dtype.newbyteorder("<")).tobytes()


def _is_text(dtype: np.dtype[Any]) -> bool:
    return dtype.kind == "U"


def _root_metadata(
    manifest: Manifest, array_nodes: dict[str, _Metadata], groups: set[str]
) -> _Metadata:
    """Build the metadata of the root group, with the consolidated metadata of all other nodes."""
    # The list is flat, as zarr writes it: each node has its full path, and a group lists nothing.
    nodes = array_nodes | dict.fromkeys(groups, _consolidated_group({}))
    root = _consolidated_group(dict(sorted(nodes.items())))
    root["attributes"] = {
        "mscc_format_version": manifest.version,
        "recipe": manifest.recipe.as_saved(),
        "digest": manifest.digest(),
    }
    return root


def _consolidated_group(nodes: dict[str, _Metadata]) -> _Metadata:
    """Build the metadata of a group that lists the metadata of these nodes."""
    consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
    return _GROUP_METADATA | {"consolidated_metadata": consolidated}


def _small_array_metadata(data: Array, dimensions: tuple[str, ...]) -> _Metadata:
    """Build the metadata of an array that is one uncompressed chunk."""
    codec = _extension("vlen-utf8") if _is_text(data.dtype) else _bytes_codec(data.dtype)
    return _array_metadata(data.dtype, data.shape, data.shape, dimensions, codec)


def _sharded_array_metadata(manifest: Manifest, array: str) -> _Metadata:
    """Build the metadata of an array whose files `shards` writes, one for each scene."""
    layout = manifest.layout(array)
    dtype = np.dtype(layout.dtype)
    if layout.along:
        dimensions = ("scene", layout.along, *layout.dimensions)
        scene_shape = (layout.length, *layout.chunk)
        chunk_shape = (1, 1, *layout.chunk)
    else:
        dimensions = ("scene", *layout.dimensions)
        scene_shape = layout.chunk
        chunk_shape = (1, *layout.chunk)

    crc_codec = {"name": "crc32c"}
    blosc_codec = _extension(
        "blosc",
        typesize=dtype.itemsize,
        cname="lz4",
        clevel=shards.BLOSC_LEVEL,
        shuffle="bitshuffle",
        blocksize=shards.BLOSC_BLOCK_BYTES,
    )
    sharding_codec = _extension(
        "sharding_indexed",
        chunk_shape=chunk_shape,
        codecs=[_bytes_codec(dtype), blosc_codec, crc_codec],
        index_codecs=[_bytes_codec(np.dtype("<u8")), crc_codec],
        index_location="end",
    )
    array_shape = (len(manifest.scenes), *scene_shape)
    shard_shape = (1, *scene_shape)
    return _array_metadata(dtype, array_shape, shard_shape, dimensions, sharding_codec)


def _array_metadata(
    dtype: np.dtype[Any],
    shape: tuple[int, ...],
    file_shape: tuple[int, ...],
    dimensions: tuple[str, ...],
    codec: _Metadata,
) -> _Metadata:
    """Build the metadata of an array, each of whose files holds a block of `file_shape`."""
    return {
        "shape": shape,
        "data_type": "string" if _is_text(dtype) else dtype.name,
        "chunk_grid": _extension("regular", chunk_shape=file_shape),
        "chunk_key_encoding": _extension("default", separator="/"),
        "fill_value": np.zeros((), dtype).item(),
        "codecs": [codec],
        "attributes": {},
        "dimension_names": dimensions,
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def _extension(name: str, **configuration: object) -> _Metadata:
    """Build the object by which Zarr's metadata names a codec, a chunk grid or a key encoding."""
    return {"name": name, "configuration": configuration}


def _bytes_codec(dtype: np.dtype[Any]) -> _Metadata:
    """Name the codec for plain little-endian values. A single byte has no byte order."""
    return _extension("bytes", endian="little") if dtype.itemsize > 1 else {"name": "bytes"}


def _small_arrays(manifest: Manifest) -> Iterator[_SmallArray]:
    """Yield the name, the dimensions and the values of each small array."""
    yield from _coordinates(manifest)
    yield from _illuminant_and_ms_arrays(manifest)
    yield from _scene_arrays(manifest)
    yield from _sample_arrays(manifest)
    yield from _camera_arrays(manifest)


def _coordinates(manifest: Manifest) -> Iterator[_SmallArray]:
    """Yield the arrays that are named after a dimension, which xarray takes as its labels."""
    yield "scene", ("scene",), [scene.name for scene in manifest.scenes]
    yield "illuminant", ("illuminant",), manifest.illuminant_ids
    yield "channel", ("channel",), range(3)
    yield "ms_channel", ("ms_channel",), range(len(manifest.ms_sensor.names))
    yield "band", ("band",), GRID
    yield "wavelength", ("wavelength",), manifest.recipe.wavelengths


def _illuminant_and_ms_arrays(manifest: Manifest) -> Iterator[_SmallArray]:
    """Yield the arrays that describe the illuminants and the MS sensor."""
    yield "illuminant_name", ("illuminant",), manifest.illuminants.names
    yield "illuminant_kind", ("illuminant",), manifest.illuminants.kinds
    yield "illuminant_spectra", ("illuminant", "wavelength"), manifest.illuminants.values
    if manifest.hold_out:
        is_held_out = np.isin(manifest.illuminant_ids, manifest.hold_out.ids)
        yield "illuminant_held", ("illuminant",), is_held_out
    yield "ms_sensitivities", ("ms_channel", "wavelength"), manifest.ms_sensor.values
    yield "ms_white", ("illuminant", "ms_channel"), manifest.ms_white


def _scene_arrays(manifest: Manifest) -> Iterator[_SmallArray]:
    """Yield each scene's split and homography, if the store has them."""
    if manifest.splits:
        split_by_scene = manifest.split_by_scene()
        yield "split", ("scene",), [split_by_scene.get(scene.name, "") for scene in manifest.scenes]
    if misalignment := manifest.misalignment:
        indices = [drawn_homography(misalignment, scene) for scene in manifest.scenes]
        matrices = [misalignment.matrices[index] for index in indices]
        yield "homography", ("scene", "to", "from"), matrices


def _sample_arrays(manifest: Manifest) -> Iterator[_SmallArray]:
    """Yield an array for each field of `Draws` that the recipe varies."""
    recipe = manifest.recipe
    setting_by_field = {
        "exposure": recipe.exposure_stops,
        "iso_gain": recipe.iso_stops,
        "ms_shift": recipe.ms_shift,
        "second_illuminant": recipe.mixed_light,
    }
    varied_fields = [field for field, setting in setting_by_field.items() if setting]
    if not varied_fields:
        return
    rows = range(len(manifest.illuminant_ids))
    all_draws = [[draws_of(manifest, scene, row) for row in rows] for scene in manifest.scenes]
    for field in varied_fields:
        values = [[getattr(draws, field) for draws in scene_draws] for scene_draws in all_draws]
        yield field, ("scene", "illuminant"), values


def _camera_arrays(manifest: Manifest) -> Iterator[_SmallArray]:
    """Yield each camera's curves and calibration, in a group of its own."""
    for camera, record in manifest.cameras.items():
        group = f"calibration/{camera}"
        yield f"{group}/sensitivities", ("channel", "wavelength"), record.curves.values
        if record.calibration is None:
            continue
        for name, values in msgspec.structs.asdict(record.calibration).items():
            dimensions = _PER_ILLUMINANT_CALIBRATION_DIMENSIONS.get(name, _COLOUR_MATRIX_DIMENSIONS)
            yield f"{group}/{name}", dimensions, values

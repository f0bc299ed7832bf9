"""The metadata and small arrays by which zarr, xarray and TensorStore read a store."""

import dataclasses
import itertools
import json
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import msgspec
import numpy as np
from numcodecs import VLenUTF8

from mscc_data.spectra import GRID
from mscc_data.store import shards
from mscc_data.store.draws import Draws, drawn_homography, draws_of
from mscc_data.store.manifest import Manifest

_Node = dict[str, Any]
_GROUP = {"attributes": {}, "zarr_format": 3, "node_type": "group"}
_MATRIX = ("from", "to")
_CALIBRATION_DIMENSIONS = {
    "illuminant_rgb": ("illuminant", "channel"),
    "cct_interp": ("illuminant", *_MATRIX),
}


def zarr_files(manifest: Manifest) -> dict[str, bytes]:
    """The files, by their path in the store. The consolidated metadata comes last."""
    nodes = {a: _sharded(manifest, a) for a in manifest.arrays if manifest.is_stored(a)}
    files = {}
    for name, dimensions, values in _tables(manifest):
        if values is not None and len(values):
            data = np.array(values)
            is_text = data.dtype.kind == "U"
            codec = _named("vlen-utf8") if is_text else _bytes_codec(data.dtype)
            nodes[name] = _array(data.dtype, data.shape, data.shape, dimensions, codec)
            plain = data.astype(object if is_text else data.dtype.newbyteorder("<"))
            chunk = bytes(VLenUTF8().encode(plain)) if is_text else plain.tobytes()
            files[f"{name}/c" + "/0" * data.ndim] = chunk
    groups = {str(group) for name in nodes for group in PurePosixPath(name).parents} - {"."}
    nodes |= dict.fromkeys(sorted(groups), _GROUP)
    files |= {f"{name}/zarr.json": json.dumps(n, indent=2).encode() for name, n in nodes.items()}
    recipe, digest = manifest.recipe.as_saved(), manifest.digest()
    attributes = {"mscc_format_version": manifest.version, "recipe": recipe, "digest": digest}
    listed = dict(sorted((nodes | dict.fromkeys(groups, _consolidated({}))).items()))
    root = _consolidated(listed) | {"attributes": attributes}
    return dict(sorted(files.items())) | {"zarr.json": json.dumps(root, indent=2).encode()}


def _consolidated(nodes: dict[str, _Node]) -> _Node:
    listed = {"kind": "inline", "must_understand": False, "metadata": nodes}
    return _GROUP | {"consolidated_metadata": listed}


def _named(name: str, **configuration: object) -> _Node:
    return {"name": name, "configuration": configuration}


def _bytes_codec(dtype: np.dtype[Any]) -> _Node:
    return _named("bytes", endian="little") if dtype.itemsize > 1 else {"name": "bytes"}


def _array(
    dtype: np.dtype[Any], shape: object, chunk: object, names: object, codec: _Node
) -> _Node:
    return {
        "shape": shape,
        "data_type": "string" if dtype.kind == "U" else dtype.name,
        "chunk_grid": _named("regular", chunk_shape=chunk),
        "chunk_key_encoding": _named("default", separator="/"),
        "fill_value": np.zeros((), dtype).item(),
        "codecs": [codec],
        "attributes": {},
        "dimension_names": names,
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def _sharded(manifest: Manifest, array: str) -> _Node:
    layout, crc = manifest.layout(array), {"name": "crc32c"}
    along, dtype = (layout.along,) if layout.along else (), np.dtype(layout.dtype)
    shard = (layout.length,) * len(along) + layout.chunk
    blosc = {"cname": "lz4", "clevel": shards.BLOSC_LEVEL, "shuffle": "bitshuffle"}
    blosc = _named("blosc", typesize=dtype.itemsize, **blosc, blocksize=shards.BLOSC_BLOCK_BYTES)
    codec = _named(
        "sharding_indexed",
        chunk_shape=(1,) * (1 + len(along)) + layout.chunk,
        codecs=[_bytes_codec(dtype), blosc, crc],
        index_codecs=[_bytes_codec(np.dtype("<u8")), crc],
        index_location="end",
    )
    dimensions = ("scene", *along, *layout.dimensions)
    return _array(dtype, (len(manifest.scenes), *shard), (1, *shard), dimensions, codec)


def _tables(manifest: Manifest) -> Iterator[tuple[str, tuple[str, ...], Any]]:
    """Each small array's name, dimensions and values."""
    scenes = manifest.scenes
    yield "scene", ("scene",), [scene.name for scene in scenes]
    yield "illuminant", ("illuminant",), manifest.illuminant_ids
    yield "channel", ("channel",), range(3)
    yield "ms_channel", ("ms_channel",), range(len(manifest.ms_sensor.names))
    yield "band", ("band",), GRID
    yield "wavelength", ("wavelength",), manifest.recipe.wavelengths
    yield "illuminant_name", ("illuminant",), manifest.illuminants.names
    yield "illuminant_spectra", ("illuminant", "wavelength"), manifest.illuminants.values
    yield "ms_sensitivities", ("ms_channel", "wavelength"), manifest.ms_sensor.values
    yield "ms_white", ("illuminant", "ms_channel"), manifest.ms_white
    if manifest.splits:
        split_of = manifest.split_of()
        yield "split", ("scene",), [split_of.get(scene.name, "") for scene in scenes]
    recipe, ids = manifest.recipe, manifest.illuminant_ids
    if manifest.illuminants.kinds:
        yield "illuminant_kind", ("illuminant",), manifest.illuminants.kinds
    if held := manifest.held_lights:
        yield "illuminant_held", ("illuminant",), np.isin(ids, held.ids)
    used = (recipe.exposure_stops, recipe.iso_stops, recipe.ms_shift, manifest.recipe.mixed_light)
    if any(used):
        samples = [[draws_of(manifest, scene, row) for row in range(len(ids))] for scene in scenes]
        for field in itertools.compress(dataclasses.fields(Draws), used):
            values = [[getattr(sample, field.name) for sample in own] for own in samples]
            yield field.name, ("scene", "illuminant"), values
    if drawn := manifest.misalignment:
        matrices = [drawn.matrices[drawn_homography(drawn, scene)] for scene in scenes]
        yield "homography", ("scene", "to", "from"), matrices
    for camera, record in manifest.cameras.items():
        group = f"calibration/{camera}"
        yield f"{group}/sensitivities", ("channel", "wavelength"), record.curves.values
        if record.calibration:
            for name, values in msgspec.structs.asdict(record.calibration).items():
                yield f"{group}/{name}", _CALIBRATION_DIMENSIONS.get(name, _MATRIX), values

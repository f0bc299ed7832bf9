"""The metadata and small arrays by which zarr, xarray and TensorStore read a store."""

import warnings
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from mscc_data.spectra import GRID
from mscc_data.store import shards
from mscc_data.store.manifest import Manifest
from mscc_data.store.manifest_file import FORMAT_VERSION
from mscc_data.store.rendering import Renderer, drawn_homography

_MATRIX = ("from", "to")
_CALIBRATION_DIMENSIONS = {
    "illuminant_rgb": ("illuminant", "channel"),
    "cct_interp": ("illuminant", *_MATRIX),
}


def zarr_files(manifest: Manifest) -> dict[str, bytes]:
    """The files, by their path in the store. The consolidated metadata comes last."""
    contents: dict[str, Any] = {}
    memory = MemoryStore(contents)
    attributes = {
        "mscc_format_version": FORMAT_VERSION,
        "recipe": msgspec.to_builtins(manifest.recipe),
        "digest": manifest.digest(),
    }
    root = zarr.create_group(memory, attributes=attributes)
    for array in filter(manifest.is_stored, manifest.arrays):
        _declare_shards(root, manifest, array)
    for name, dimensions, values in _tables(manifest):
        if values is not None and len(values):
            data = np.array(values)
            if data.dtype.kind == "U":
                data = data.astype(np.dtypes.StringDType())
            root.create_array(
                name,
                data=data,
                chunks=data.shape,
                dimension_names=dimensions,
                compressors=None,
                config={"write_empty_chunks": True},
            )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(memory)
    paths = sorted(contents, key=lambda path: (path == "zarr.json", path))
    return {path: contents[path].to_bytes() for path in paths}


def _declare_shards(root: zarr.Group, manifest: Manifest, array: str) -> None:
    layout = manifest.layout(array)
    along = (layout.along,) if layout.along else ()
    shard = (layout.length,) * len(along) + layout.chunk
    blosc = BloscCodec(
        cname="lz4",
        clevel=shards.BLOSC_LEVEL,
        shuffle="bitshuffle",
        typesize=np.dtype(layout.dtype).itemsize,
        blocksize=shards.BLOSC_BLOCK_BYTES,
    )
    root.create_array(
        array,
        shape=(len(manifest.scenes), *shard),
        dtype=layout.dtype,
        shards=(1, *shard),
        chunks=(1,) * (1 + len(along)) + layout.chunk,
        compressors=(blosc, Crc32cCodec()),
        dimension_names=("scene", *along, *layout.dimensions),
    )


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
    if manifest.recipe.exposure_stops:
        exposure, ids = Renderer(manifest).exposure, manifest.illuminant_ids
        gains = [[exposure(scene, illuminant) for illuminant in ids] for scene in scenes]
        yield "exposure", ("scene", "illuminant"), gains
    if drawn := manifest.misalignment:
        matrices = [drawn.matrices[drawn_homography(drawn, scene)] for scene in scenes]
        yield "homography", ("scene", "to", "from"), matrices
    for camera, record in manifest.cameras.items():
        group = f"calibration/{camera}"
        yield f"{group}/sensitivities", ("channel", "wavelength"), record.curves.values
        if record.calibration:
            for name, values in msgspec.structs.asdict(record.calibration).items():
                yield f"{group}/{name}", _CALIBRATION_DIMENSIONS.get(name, _MATRIX), values

"""`manifest.json`: a versioned, checksummed envelope. Its content may come from anyone."""

import re
from typing import Any

import msgspec
import numpy as np
import xxhash

from mscc_data.files.access import LOCK, Files, Forbidden
from mscc_data.files.local_files import LocalFiles
from mscc_data.runtime.errors import MsccError
from mscc_data.store.arrays import KINDS, camera_of, family, is_per_camera, kind_of
from mscc_data.store.manifest import Manifest, ShardKey
from mscc_data.store.saved_notes import decode_with_notes, encode_with_notes
from mscc_data.store.shards import largest_size

MANIFEST = "manifest.json"
FORMAT_VERSION = 2

_FORMAT = "mscc-store"
_MOST_MANIFEST_BYTES = 2**30
_MOST_CHUNK_BYTES = 2**30
_MOST_ILLUMINANTS = 20_000
_MOST_SHARDS = 10_000_000
_CAMERA_NAME = re.compile(r"[a-z0-9][a-z0-9-]{0,199}")
_INNER_PATH = re.compile(r"\w[\w.-]*(/\w[\w.-]*)*", re.ASCII)


class _Version(msgspec.Struct):
    format: str
    version: int


class _Envelope(_Version):
    checksum: str
    store: msgspec.Raw


def checksum(content: bytes | msgspec.Raw) -> str:
    """XXH3-128, as `xxhsum -H2` prints it."""
    return xxhash.xxh3_128_hexdigest(memoryview(content))


def encode(manifest: Manifest) -> bytes:
    """The content of `manifest.json`."""
    body = encode_with_notes(msgspec.structs.replace(manifest, recipe=manifest.recipe.as_saved()))
    envelope = _Envelope(_FORMAT, manifest.version, checksum(body), msgspec.Raw(body))
    return msgspec.json.encode(envelope)


def load(files: Files) -> Manifest | None:
    """The store's manifest, checked; None if there is none."""
    place = files.describe(MANIFEST)
    try:
        content = files.read(MANIFEST, _MOST_MANIFEST_BYTES)
    except (FileNotFoundError, NotADirectoryError):
        return None
    try:
        found = msgspec.json.decode(content, type=_Version)
        _require(found.format == _FORMAT and found.version > 0, "it is not a store's manifest")
        if found.version > FORMAT_VERSION:
            raise MsccError(
                f"{place}: the store has format version {found.version}, and this mscc reads up "
                f"to version {FORMAT_VERSION}. Upgrade mscc."
            )
        envelope = msgspec.json.decode(content, type=_Envelope)
        _require(checksum(envelope.store) == envelope.checksum, "its checksum does not match")
        manifest = decode_with_notes(envelope.store, Manifest)
        check(manifest)
    except (ValueError, msgspec.MsgspecError, RecursionError) as error:
        raise MsccError(
            f"{place} is damaged, or was not written by mscc: {error}. Copy it again from the "
            "original store."
        ) from error
    return manifest


def is_store(files: Files) -> bool:
    """Whether a place has a store's manifest; a folder of scenes may have a list of that name."""
    if isinstance(files, LocalFiles) and not files.root.is_dir():
        return False
    try:
        return f'"{_FORMAT}"'.encode() in files.read_range(MANIFEST, 0, 64)
    except (FileNotFoundError, NotADirectoryError, Forbidden):
        return False


def require(files: Files) -> Manifest:
    """The manifest of a store that must exist."""
    if (manifest := load(files)) is None:
        if isinstance(files, LocalFiles) and (files.root / LOCK).exists():
            raise MsccError(
                f"{files.location} is unfinished: no shard has been written yet. "
                "Run the command that was writing it again."
            )
        raise MsccError(
            f"{files.location} is not a store: it has no {MANIFEST}. Check the path, or make one "
            "with `mscc-data render`."
        )
    return manifest


def check(manifest: Manifest) -> None:
    """Raise ValueError unless the manifest is consistent, and its names and sizes are harmless."""
    names = [scene.name for scene in manifest.scenes]
    for name in names:
        _require(is_scene_name(name), f"the scene name {name!r} is a path")
    for camera, record in manifest.cameras.items():
        _require(_CAMERA_NAME.fullmatch(camera), f"{camera!r} is not a camera's name")
        _require(record.curves.credit.name == camera, f"{camera} has another's credit")
    for name in (manifest.ms_sensor.credit.name, manifest.illuminants.credit.name):
        _require(_CAMERA_NAME.fullmatch(name), f"{name!r} is not a name for curves")
    for path in manifest.descriptions:
        _require(_INNER_PATH.fullmatch(path), f"the path {path!r} leads out of the store")
    ids = manifest.illuminant_ids
    _require(0 < len(ids) <= _MOST_ILLUMINANTS, f"a store has 1 to {_MOST_ILLUMINANTS} illuminants")
    _require(len(names) * len(manifest.arrays) <= _MOST_SHARDS, f"over {_MOST_SHARDS} shards")
    placed = [name for members in manifest.splits.values() for name in members]
    for listed in (names, ids, manifest.arrays, placed):
        _require(len(set(listed)) == len(listed), "a scene, illuminant or array is listed twice")
    _require(set(placed) <= set(names), "a split names a scene that the store lacks")
    held = set(manifest.held_lights.ids) if manifest.held_lights else set()
    _require(held < set(ids), "the held illuminants are not some of the store's")
    _require(len(manifest.illuminants.kinds) in (0, len(ids)), "a light lacks its kind")
    _require(
        len(ids) > 1 or not manifest.recipe.mixed_light, "mixed light needs two illuminants or more"
    )
    _check_arrays(manifest)
    _check_tables(manifest)


def is_scene_name(name: str) -> bool:
    """Whether a name can stand in a file's name without leading to another folder."""
    return 0 < len(name) <= 255 and name not in (".", "..") and not re.search(r"[/\\\0]", name)


def _check_arrays(manifest: Manifest) -> None:
    for array in manifest.arrays:
        per_camera = is_per_camera(family(array))
        known = camera_of(array) in manifest.cameras if per_camera else array in KINDS
        _require(known, f"no array is called {array!r}")
        fits = 0 < manifest.layout(array).chunk_bytes <= _MOST_CHUNK_BYTES
        _require(fits, f"an image of {array} is empty or over 1 GiB")
    for array, shards in manifest.shards.items():
        _require(array in manifest.arrays, f"no array is called {array!r}")
        smallest, largest = 20 * manifest.layout(array).length, largest_size(manifest.layout(array))
        for scene, shard in shards.items():
            _require(0 <= scene < len(manifest.scenes), f"{array} has no scene {scene}")
            possible = not shard.size or smallest < shard.size <= largest
            _require(possible, f"a shard of {array} cannot have {shard.size} bytes")
    for key in manifest.unchecked or ():
        _require(manifest.shard(ShardKey(*key)), f"{key} is not a listed shard")


def _check_tables(manifest: Manifest) -> None:
    wavelengths = len(manifest.recipe.wavelengths)
    illuminants, channels = len(manifest.illuminant_ids), len(manifest.ms_sensor.names)
    renders = manifest.compact or "cube" in manifest.arrays
    cameras = [(record.curves, 3) for record in manifest.cameras.values()]
    tables = [*cameras, (manifest.illuminants, illuminants), (manifest.ms_sensor, channels)]
    for table, rows in tables:
        _require(len(table.names) == rows, f"{table.credit.name} has the wrong number of curves")
        _require(table.values or not renders, f"the curves of {table.credit.name} are missing")
        _require_shape(table.values, rows, wavelengths)
        if table.sensor:
            _require(table.sensor.names == table.names, f"{table.credit.name} has another's sensor")
    _require_shape(manifest.ms_white, illuminants, channels)
    _require_shape(manifest.ms_peaks, channels)
    _require(manifest.truth or not renders, "the observer is missing")
    if manifest.truth:
        _require_shape(manifest.truth.illuminant, 1, wavelengths)
        _require_shape(manifest.truth.observer, 3, wavelengths)
    warps = any(kind_of(array).step == "warp" for array in manifest.arrays)
    _require(manifest.misalignment or not warps, "no homography")
    if manifest.misalignment:
        _require_shape(manifest.misalignment.matrices, len(manifest.misalignment.names), 3, 3)
    for record in manifest.cameras.values():
        if record.calibration:
            white, *matrices, blended = msgspec.structs.astuple(record.calibration)
            _require_shape(white, illuminants, 3)
            _require_shape(matrices, 4, 3, 3)
            _require_shape(blended, illuminants, 3, 3)


def _require_shape(values: Any, *shape: int) -> None:
    _require(values is None or np.shape(values) == shape, f"a table is not of shape {shape}")


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)

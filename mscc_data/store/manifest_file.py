"""Saving, loading and checking a store's `manifest.json`.

The file is an *envelope* around the manifest. The envelope names the format and its version, and
holds a checksum of the manifest's bytes.

A store may come from anyone. So `check` refuses a manifest that contradicts itself, that names a
path outside the store, or whose sizes would exhaust the memory. All later code relies on that.
"""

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
from mscc_data.store.shards import possible_file_sizes

MANIFEST = "manifest.json"

FORMAT_VERSION = 3
"""The newest version of the store format that this release reads."""

_FORMAT_NAME = "mscc-store"
_FORMAT_NAME_WITHIN_BYTES = 64  # The envelope starts with the format's name.

_MAX_MANIFEST_BYTES = 2**30
_MAX_CHUNK_BYTES = 2**30
_MAX_ILLUMINANTS = 20_000
_MAX_SHARDS = 10_000_000
_MAX_SCENE_NAME_LENGTH = 255

_CURVES_NAME = re.compile(r"[a-z0-9][a-z0-9-]{0,199}")
_PATH_INSIDE_STORE = re.compile(r"\w[\w.-]*(/\w[\w.-]*)*", re.ASCII)


class _Header(msgspec.Struct):
    """The keys that the file has in every version of the format."""

    format: str
    version: int


class _Envelope(_Header):
    """The whole file. `store` is the manifest's JSON, and `checksum` is of exactly those bytes."""

    checksum: str
    store: msgspec.Raw


def checksum(content: bytes | msgspec.Raw) -> str:
    """Compute the XXH3-128 checksum of some bytes, in hexadecimal as `xxhsum -H2` prints it."""
    return xxhash.xxh3_128_hexdigest(memoryview(content))


def encode(manifest: Manifest) -> bytes:
    """Encode a manifest as the content of `manifest.json`."""
    with_saved_recipe = msgspec.structs.replace(manifest, recipe=manifest.recipe.as_saved())
    body = encode_with_notes(with_saved_recipe)
    envelope = _Envelope(_FORMAT_NAME, manifest.version, checksum(body), msgspec.Raw(body))
    return msgspec.json.encode(envelope)


def load(files: Files) -> Manifest | None:
    """Read and check the manifest of a store that may not exist.

    Returns
    -------
    Manifest or None
        The manifest, or None if there is no `manifest.json`.

    Raises
    ------
    MsccError
        If the file is damaged, is not a store's manifest, or is of a newer version of the format.
    """
    file_location = files.describe(MANIFEST)
    try:
        content = files.read(MANIFEST, _MAX_MANIFEST_BYTES)
    except (FileNotFoundError, NotADirectoryError):
        return None
    try:
        header = msgspec.json.decode(content, type=_Header)
        _require(
            header.format == _FORMAT_NAME and header.version > 0, "it is not a store's manifest"
        )
        if header.version > FORMAT_VERSION:
            raise MsccError(
                f"{file_location}: the store has format version {header.version}, and this mscc "
                f"reads up to version {FORMAT_VERSION}. Upgrade mscc."
            )
        envelope = msgspec.json.decode(content, type=_Envelope)
        _require(checksum(envelope.store) == envelope.checksum, "its checksum does not match")
        manifest = decode_with_notes(envelope.store, Manifest)
        check(manifest)
    except (ValueError, msgspec.MsgspecError, RecursionError) as error:
        raise MsccError(
            f"{file_location} is damaged, or was not written by mscc: {error}. Copy it again from "
            "the original store."
        ) from error
    return manifest


def require(files: Files) -> Manifest:
    """Read and check the manifest of a store. Unlike `load`, raise MsccError if there is none."""
    manifest = load(files)
    if manifest is not None:
        return manifest
    if isinstance(files, LocalFiles) and (files.root / LOCK).exists():
        raise MsccError(
            f"{files.location} is unfinished: no shard has been written yet. Repeat the command "
            "that was writing the store."
        )
    raise MsccError(
        f"{files.location} is not a store: it has no {MANIFEST}. Check the path, or make a store "
        "with `mscc-data render`."
    )


def is_store(files: Files) -> bool:
    """Return whether a location holds a store, by the first bytes of its `manifest.json`."""
    if isinstance(files, LocalFiles) and not files.root.is_dir():
        return False
    try:
        first_bytes = files.read_range(MANIFEST, 0, _FORMAT_NAME_WITHIN_BYTES)
    except (FileNotFoundError, NotADirectoryError, Forbidden):
        return False
    # The file's name is not enough: a folder of scenes may list its scenes under the same name.
    return f'"{_FORMAT_NAME}"'.encode() in first_bytes


def is_scene_name(name: str) -> bool:
    """Return whether a name can be part of a file's name without leading to another folder."""
    if not 0 < len(name) <= _MAX_SCENE_NAME_LENGTH or name in (".", ".."):
        return False
    return not re.search(r"[/\\\0]", name)


def check(manifest: Manifest) -> None:
    """Raise ValueError unless a manifest is consistent, and its names and sizes are harmless."""
    _check_names(manifest)
    _check_lists(manifest)
    _check_illuminants(manifest)
    _check_arrays(manifest)
    _check_shards(manifest)
    _check_curves(manifest)
    _check_misalignment(manifest)
    _check_calibrations(manifest)


def _check_names(manifest: Manifest) -> None:
    """Check that no name, if it is used in a path, can lead out of a folder."""
    for scene in manifest.scenes:
        _require(
            is_scene_name(scene.name), f"the scene name {scene.name!r} is not a valid file name"
        )
    for name, camera in manifest.cameras.items():
        _require(_CURVES_NAME.fullmatch(name), f"{name!r} is not a valid name for a camera")
        _require(
            camera.curves.credit.name == name,
            f"the credit of the camera {name} names a different camera",
        )
    for name in (manifest.ms_sensor.credit.name, manifest.illuminants.credit.name):
        _require(_CURVES_NAME.fullmatch(name), f"{name!r} is not a valid name for curves")
    for path in manifest.descriptions:
        _require(_PATH_INSIDE_STORE.fullmatch(path), f"the path {path!r} leads out of the store")


def _check_lists(manifest: Manifest) -> None:
    """Check that the lists of illuminants, scenes, arrays and splits are bounded and consistent."""
    ids = manifest.illuminant_ids
    _require(
        0 < len(ids) <= _MAX_ILLUMINANTS, f"a store must have 1 to {_MAX_ILLUMINANTS} illuminants"
    )
    shard_count = len(manifest.scenes) * len(manifest.arrays)
    _require(shard_count <= _MAX_SHARDS, f"a store can have at most {_MAX_SHARDS} shards")
    scene_names = [scene.name for scene in manifest.scenes]
    scenes_in_splits = [name for names in manifest.splits.values() for name in names]
    for items in (scene_names, ids, manifest.arrays, scenes_in_splits):
        _require(len(set(items)) == len(items), "a scene, illuminant or array is listed twice")
    _require(
        set(scenes_in_splits) <= set(scene_names), "a split names a scene that the store lacks"
    )


def _check_illuminants(manifest: Manifest) -> None:
    """Check that the hold-out, the kinds and the recipe fit the store's illuminants."""
    ids = manifest.illuminant_ids
    held_out_ids = set(manifest.hold_out.ids) if manifest.hold_out else set()
    _require(
        held_out_ids < set(ids),
        "the held-out illuminants must be some of the store's illuminants, but not all",
    )
    for labels in (manifest.illuminants.kinds, manifest.illuminants.origins):
        _require(
            len(labels) in (0, len(ids)),
            "the numbers of illuminants and of their kinds or origins differ",
        )
    if manifest.recipe.mixed_light:
        _require(len(ids) > 1, "mixed light needs two illuminants or more")


def _check_arrays(manifest: Manifest) -> None:
    """Check that each array is of a known kind and camera, and that its chunks fit in memory."""
    for array in manifest.arrays:
        if is_per_camera(family(array)):
            is_known = camera_of(array) in manifest.cameras
        else:
            is_known = array in KINDS
        _require(is_known, f"{array!r} is not a valid name for an array of this store")
        chunk_bytes = manifest.layout(array).chunk_bytes
        _require(
            0 < chunk_bytes <= _MAX_CHUNK_BYTES,
            f"an image of {array} is empty or larger than 1 GiB",
        )


def _check_shards(manifest: Manifest) -> None:
    """Check that each shard belongs to an array and a scene, and has a possible size."""
    for array, shards in manifest.shards.items():
        _require(array in manifest.arrays, f"shards are listed for the unknown array {array!r}")
        possible_sizes = possible_file_sizes(manifest.layout(array))
        for row, shard in shards.items():
            _require(
                0 <= row < len(manifest.scenes),
                f"{array} has a shard for the scene number {row}, which the store lacks",
            )
            is_possible = not shard.size or shard.size in possible_sizes
            _require(is_possible, f"a shard of {array} cannot have {shard.size} bytes")
    for key in manifest.unchecked or ():
        _require(manifest.shard(ShardKey(*key)), f"{key} is not a listed shard")


def _check_curves(manifest: Manifest) -> None:
    """Check the shapes of all curves, and that a store that renders has the curves to do so."""
    wavelength_count = len(manifest.recipe.wavelengths)
    illuminant_count = len(manifest.illuminant_ids)
    ms_channel_count = len(manifest.ms_sensor.names)
    needs_curves = manifest.compact or "cube" in manifest.arrays

    tables_with_counts = [(camera.curves, 3) for camera in manifest.cameras.values()]
    tables_with_counts.append((manifest.illuminants, illuminant_count))
    tables_with_counts.append((manifest.ms_sensor, ms_channel_count))
    for table, curve_count in tables_with_counts:
        name = table.credit.name
        _require(len(table.names) == curve_count, f"{name} has the wrong number of curves")
        _require(table.values or not needs_curves, f"the curves of {name} are missing")
        _require_shape(table.values, curve_count, wavelength_count)
        if table.sensor:
            _require(
                table.sensor.names == table.names,
                f"the curves and the sensor of {name} have different channel names",
            )

    _require_shape(manifest.ms_white, illuminant_count, ms_channel_count)
    _require_shape(manifest.ms_peaks, ms_channel_count)
    _require(manifest.truth or not needs_curves, "the observer is missing")
    if manifest.truth:
        _require_shape(manifest.truth.illuminant, 1, wavelength_count)
        _require_shape(manifest.truth.observer, 3, wavelength_count)


def _check_misalignment(manifest: Manifest) -> None:
    """Check that a store with a warped cube has homographies, and that each is a 3x3 matrix."""
    misalignment = manifest.misalignment
    has_warped_cube = any(kind_of(array).step == "warp" for array in manifest.arrays)
    _require(
        misalignment or not has_warped_cube, "the store has misaligned images, but no homography"
    )
    if misalignment:
        _require_shape(misalignment.matrices, len(misalignment.names), 3, 3)


def _check_calibrations(manifest: Manifest) -> None:
    """Check the shapes of each camera's white points and matrices."""
    illuminant_count = len(manifest.illuminant_ids)
    for camera in manifest.cameras.values():
        if camera.calibration:
            whites, *matrices, interpolated = msgspec.structs.astuple(camera.calibration)
            _require_shape(whites, illuminant_count, 3)
            _require_shape(matrices, 4, 3, 3)  # ill_cct, cct_base, cct_2500K and cct_6500K.
            _require_shape(interpolated, illuminant_count, 3, 3)


def _require_shape(values: Any, *shape: int) -> None:
    """Raise ValueError unless nested lists have this shape, or are None."""
    _require(
        values is None or np.shape(values) == shape,
        f"a table does not have the expected shape {shape}",
    )


def _require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)

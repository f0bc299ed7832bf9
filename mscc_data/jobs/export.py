"""Export a store in the layout of the paper's published dataset: PNG, HDF5 and JSON files.

`formats/published.py` describes the layout. While an export is unfinished, a marker file in its
folder holds the checksum of the store's manifest, so that only the same export can resume there.
"""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import msgspec
import numpy as np

from mscc_data.building.disk_space import estimate_bytes, require_disk_space
from mscc_data.building.execution import open_pool
from mscc_data.building.published_survey import assumed_camera, paper_illuminants
from mscc_data.catalogue.entries import entries, slug
from mscc_data.catalogue.weights import IMPORTED_ILLUMINANTS
from mscc_data.files.access import LOCK, SCRATCH
from mscc_data.files.local_files import LocalFiles
from mscc_data.files.locations import Location, files_at
from mscc_data.formats import published
from mscc_data.formats.images import encode_image
from mscc_data.numerics.types import Array
from mscc_data.runtime.arguments import as_list
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log_warnings
from mscc_data.spectra import GRID
from mscc_data.store import manifest_file
from mscc_data.store.arrays import camera_of, family, kind_of
from mscc_data.store.manifest import Manifest, ShardKey
from mscc_data.store.reader import Store

_UNFINISHED_MARKER = f"{SCRATCH}/export"
_CACHE_BYTES = 64 * 2**20
# An imported white is floored already. This margin keeps rounding from lowering it by another code.
_FLOOR_MARGIN = 1e-9
_MS_FOLDERS = {"ms": published.MS, "ms_misaligned": published.MS_MISALIGNED}

_File = tuple[Path, bytes]
"""The path of a file, relative to the export's folder, and its content."""


def export_published(
    store: Location,
    output: str | Path,
    *,
    cameras: str | Sequence[str] = (),
    workers: int | None = None,
) -> None:
    """Write a store as PNG, HDF5 and JSON files, in the layout that the paper's authors published.

    The same call finishes an export that was stopped. A warning names whatever the layout cannot
    hold, such as each sample's exposure.

    Parameters
    ----------
    store
        The path or URL of a finished store.
    output
        The folder to write, which must be new or empty.
    cameras
        The names of the cameras to export. The default is all of the store's cameras.
    workers
        The number of threads. The default is one for each core.

    Raises
    ------
    MsccError
        If the store is unfinished or lacks a camera, `output` holds other files, or the disk is
        too small.
    """
    store_files = files_at(store)
    target = LocalFiles(output)
    manifest = manifest_file.require(store_files)
    source = Store(store_files, manifest, cache_bytes=_CACHE_BYTES)
    source.require_finished()
    camera_names = [source.credit(camera).name for camera in as_list(cameras) or source.cameras]
    keys = [key for key in manifest.shard_keys() if _is_exported(key.array, camera_names)]

    manifest_checksum = manifest_file.checksum(manifest_file.encode(manifest)).encode()
    if not target.is_vacant() and not _is_unfinished_export(target, manifest_checksum):
        raise MsccError(
            f"{output} exists and is not empty. Choose another output, or move the existing one "
            "away."
        )
    with target.lock():
        written_bytes = sum(target.sizes().values())
        require_disk_space(target, estimate_bytes(manifest, keys) - written_bytes)
        target.write(_UNFINISHED_MARKER, [manifest_checksum])
        with open_pool(workers) as pool:
            pool.run(partial(_export_shard, source, manifest, target), keys, "Exporting", "shards")
        for path, content in _metadata_files(source, manifest, camera_names):
            target.write(path.as_posix(), [content])
        target.remove(SCRATCH)
    target.remove(LOCK)
    log_warnings(_describe_lost_information(manifest))


def _is_exported(array: str, cameras: list[str]) -> bool:
    """Return whether the layout has a place for an array, and the array's camera is wanted."""
    camera = camera_of(array)
    return family(array) in published.FAMILIES and (not camera or camera in cameras)


def _is_unfinished_export(target: LocalFiles, manifest_checksum: bytes) -> bool:
    """Return whether a folder holds a stopped export of the store with this manifest."""
    marker = target.root / _UNFINISHED_MARKER
    return marker.is_file() and marker.read_bytes() == manifest_checksum


def _describe_lost_information(manifest: Manifest) -> list[str]:
    """Return a warning for each feature of the store that the layout cannot hold."""
    recipe = manifest.recipe
    losses = []
    if recipe.exposure_stops:
        losses.append(
            "each sample's exposure, so programs that read the export will compare darkened images "
            "with a ground truth at full exposure"
        )
    if recipe.iso_stops:
        losses.append("each sample's noise level")
    if recipe.ms_shift:
        losses.append(
            "each scene's shift of the MS curves, so the exported white points are those of the "
            "unshifted sensor"
        )
    if recipe.mixed_light:
        losses.append(
            "a second illuminant or the map that mixes the two, so each sample's white point is "
            "that of its first illuminant"
        )
    if manifest.hold_out:
        losses.append(
            "held-out illuminants: the train and val lists leave out their samples, but a store "
            "that is imported from the export would use those samples for training"
        )
    return [f"the published layout cannot hold {loss}" for loss in losses]


def _camera_folder(camera: str) -> str:
    """Return the name of a camera's folder, such as `CANON_R5` for `canon-r5`."""
    return camera.upper().replace("-", "_")


def _export_shard(store: Store, manifest: Manifest, target: LocalFiles, key: ShardKey) -> None:
    """Write one scene's images of one array, except those that a stopped export has written."""
    array = family(key.array)
    camera = camera_of(key.array)
    scene = store.scenes[key.scene]
    place = published.image_folder_of(Path(), array, _camera_folder(camera))
    for illuminant in store.illuminants if kind_of(array).along else [None]:
        path = place.file(scene, illuminant)
        if (target.root / path).exists():
            continue
        image = store.read(array, scene, camera or None, illuminant)
        if place.suffix == ".png":
            content = _encode_png(store, array, scene, image)
        else:
            full_scale = 2 ** store.bits(array) - 1 if image.dtype.kind == "u" else 1
            content = published.encode_spec(image / full_scale, np.array(manifest.ms_peaks))
        target.write(path.as_posix(), [content])


def _encode_png(store: Store, array: str, scene: str, image: Array) -> bytes:
    """Encode an image. The ground truth carries the checksums that identify its scene."""
    content = encode_image(image)
    if array != "xyz":
        return content
    group = store.scene_record(scene).group
    return published.embed_checksums(content, [group, *sorted(store.marks(scene))])


def _metadata_files(store: Store, manifest: Manifest, cameras: list[str]) -> Iterator[_File]:
    """Yield all the files of the export that are not images."""
    yield from _illuminant_files(store, manifest, cameras)
    yield from _split_files(store)
    if not _has_paper_settings(store, manifest, cameras):
        yield _origin_file(store, manifest, cameras)


def _illuminant_files(store: Store, manifest: Manifest, cameras: list[str]) -> Iterator[_File]:
    """Yield each illuminant's spectrum, its MS response to white, and the cameras' calibrations."""
    root = Path()
    spectra = store.illuminant_spectra
    ms_full_scale = 2**store.recipe.ms_bits - 1
    ms_folders = [folder for array, folder in _MS_FOLDERS.items() if array in store.arrays]
    for row, illuminant in enumerate(store.illuminants):
        if spectra:
            content = published.encode_spec(spectra.values[row], GRID)
            yield published.spectrum_file(root, published.TRUTH, illuminant), content
        if manifest.ms_white:
            white_codes = np.floor(np.array(manifest.ms_white[row]) * ms_full_scale + _FLOOR_MARGIN)
            white = white_codes / ms_full_scale
            for folder in ms_folders:
                content = published.encode_spec(white, np.array(manifest.ms_peaks))
                yield published.spectrum_file(root, folder, illuminant), content
        for camera in cameras:
            if calibration := manifest.cameras[camera].calibration:
                fields = msgspec.structs.asdict(calibration)
                fields |= {field: fields[field][row] for field in published.PER_ILLUMINANT}
                path = published.calibration_file(root, _camera_folder(camera), illuminant)
                yield path, json.dumps(fields).encode()


def _split_files(store: Store) -> Iterator[_File]:
    """Yield each split's list of samples. Only the test list has held-out illuminants."""
    for split, scenes in store.splits.items():
        lines = [
            f"{scene}_{published.illuminant_stem(illuminant)}\n"
            for scene in scenes
            for illuminant, is_held_out in zip(
                store.illuminants, store.lit_by_held(scene), strict=True
            )
            if split == "test" or not is_held_out
        ]
        yield Path(published.SPLIT_LISTS, "scene_wise", f"{split}.txt"), "".join(lines).encode()


def _has_paper_settings(store: Store, manifest: Manifest, cameras: list[str]) -> bool:
    """Return whether the recipe and the curves are those that an import assumes by default."""
    illuminants = manifest.illuminants.credit
    return (
        not store.recipe.differences()
        and manifest.ms_sensor.credit == entries("ms-sensor")[slug(published.MS)].credit
        and (illuminants.name == IMPORTED_ILLUMINANTS or illuminants == paper_illuminants().credit)
        and all(store.credit(name) == assumed_camera(_camera_folder(name)) for name in cameras)
    )


def _origin_file(store: Store, manifest: Manifest, cameras: list[str]) -> _File:
    """Make the file that tells an import which recipe and curves the images were rendered with."""
    fingerprints = {
        f"camera/{camera}": store.fingerprints(camera).get("camera", "") for camera in cameras
    }
    for role in ("ms_sensor", "illuminants"):
        fingerprints[role] = store.fingerprints().get(role, "")
    origin = published.Origin(
        recipe=store.recipe,
        ms_sensor=manifest.ms_sensor.credit,
        illuminants=manifest.illuminants.credit,
        cameras={camera: store.credit(camera) for camera in cameras},
        illuminant_ids=store.illuminants,
        fingerprints=fingerprints,
    )
    saved_origin = msgspec.structs.replace(origin, recipe=store.recipe.as_saved())
    return Path(published.ORIGIN), msgspec.json.format(msgspec.json.encode(saved_origin))

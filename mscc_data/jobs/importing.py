"""Import the paper's published dataset, or a part of it, into a store.

`building/published_survey.py` finds out what the folders hold. This module merges that into the
store's manifest, and converts the images to shards. Each shard records a checksum of the files
that it came from, so that a later import notices a changed file.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import xxhash

from mscc_data.building.disk_space import estimate_bytes, require_disk_space
from mscc_data.building.execution import Pool, open_pool
from mscc_data.building.ingredients import add_camera, require_same_settings
from mscc_data.building.published_survey import image_files, survey_dataset
from mscc_data.building.splitting import assign_new_scenes
from mscc_data.files.access import WritableFiles
from mscc_data.files.locations import Location
from mscc_data.formats import published
from mscc_data.formats.guards import diagnose_read_errors, format_shape
from mscc_data.formats.images import read_image
from mscc_data.formats.published import ImageFolder
from mscc_data.numerics.types import Array
from mscc_data.runtime.arguments import as_list, parse_ids
from mscc_data.runtime.errors import MsccError
from mscc_data.store import reader, shards
from mscc_data.store.arrays import camera_of, kind_of
from mscc_data.store.manifest import Manifest, Shard, ShardKey
from mscc_data.store.writer import Writer, writing

# How far from a whole code a published value may be, in codes. It allows for float rounding.
_CODE_TOLERANCE = 0.01


class _ImportTask(NamedTuple):
    """One shard of the store, and the image files that make it up."""

    key: ShardKey
    files: list[Path]


def import_published(
    folder: str | Path,
    output: Location,
    *,
    cameras: str | Sequence[str] = (),
    illuminant_ids: int | str | Sequence[int] | None = None,
    skip_bad: bool = False,
    workers: int | None = None,
) -> reader.Store:
    """Convert the dataset that the paper's authors published, or any part of it, to a store.

    A later import into the same store finishes it, or adds scenes and cameras. An imported store
    has no hyperspectral cubes, so it cannot be rendered again with other curves.

    Parameters
    ----------
    folder
        The folder that contains `GT` and the cameras' folders, such as `CANON_R5`. It may also be
        the output of `export_published`.
    output
        The path or URL of the store to write.
    cameras
        The names of the cameras to import, such as `"canon-r5"`. The default is all in `folder`.
    illuminant_ids
        The illuminants to import, by the numbers in the file names. Text such as `"0,17,40-45"`
        may hold inclusive ranges. The default is every illuminant that has an image.
    skip_bad
        Whether to leave out the scenes that lack some images, with a warning, instead of raising.
    workers
        The number of threads. The default is one for each core.

    Returns
    -------
    Store
        The finished store, open for reading.

    Raises
    ------
    MsccError
        If a file is missing or damaged, a camera is unknown, `output` exists with other content,
        or the disk is too small.
    """
    ids = None if illuminant_ids is None else parse_ids(illuminant_ids)
    incoming, places = survey_dataset(Path(folder), as_list(cameras), ids, skip_bad)
    with writing(output, create=True) as writer, open_pool(workers) as pool:
        location = writer.files.location
        manifest = incoming if writer.is_new else _merge_manifests(writer, incoming)
        tasks = _plan_tasks(manifest, incoming, places)
        _require_complete(manifest, tasks, folder, location)

        written_shards = manifest.files()
        earlier_tasks = [task for task in tasks if task.key in written_shards]
        new_tasks = [task for task in tasks if task.key not in written_shards]
        _require_unchanged(pool, manifest, earlier_tasks, location)
        require_disk_space(writer.files, estimate_bytes(manifest, (task.key for task in new_tasks)))

        writer.commit(manifest)
        pool.run(
            partial(_import_shard, writer.files, manifest.without_scenes()),
            new_tasks,
            "Importing",
            "images",
            on_result=lambda task, shard: writer.record(task.key, shard),
            size_of=lambda task: len(task.files),
        )
    return reader.open(output)


def _merge_manifests(writer: Writer, incoming: Manifest) -> Manifest:
    """Return the existing store's manifest with the incoming cameras, arrays and scenes added."""
    manifest = writer.manifest.copy()
    location = writer.files.location
    if "cube" in manifest.arrays:
        raise MsccError(
            f"{location} was rendered, so imported images cannot be added to it. Choose another "
            "output with -o."
        )
    _share_tables(manifest, incoming)
    require_same_settings(manifest, incoming, location)
    _merge_cameras(manifest, incoming, location)
    manifest.arrays += [array for array in incoming.arrays if array not in manifest.arrays]
    existing_names = {scene.name for scene in manifest.scenes}
    manifest.scenes += [scene for scene in incoming.scenes if scene.name not in existing_names]
    assign_new_scenes(manifest)
    return manifest


def _share_tables(manifest: Manifest, incoming: Manifest) -> None:
    """Fill in the tables that one manifest lacks from the other, as either copy may be partial."""
    if not manifest.ms_sensor.names:
        manifest.ms_sensor = incoming.ms_sensor
        manifest.ms_size = incoming.ms_size
    manifest.ms_white = manifest.ms_white or incoming.ms_white
    manifest.ms_peaks = manifest.ms_peaks or incoming.ms_peaks
    if incoming.illuminant_ids == manifest.illuminant_ids:
        if manifest.illuminants.values is None:
            manifest.illuminants = incoming.illuminants
        elif incoming.illuminants.values is None:
            incoming.illuminants = manifest.illuminants


def _merge_cameras(manifest: Manifest, incoming: Manifest, location: str) -> None:
    """Add the incoming cameras. A stored camera may gain a calibration, but may not change it."""
    for camera, record in incoming.cameras.items():
        camera_arrays = [array for array in incoming.arrays if camera_of(array) == camera]
        add_camera(manifest, record, camera_arrays)
        stored_calibration = manifest.cameras[camera].calibration
        if stored_calibration is None:
            manifest.cameras[camera] = record
        elif record.calibration not in (None, stored_calibration):
            raise MsccError(
                f"the metadata of {camera} has changed since it was imported into {location}. "
                "Import into a new store."
            )


def _plan_tasks(
    manifest: Manifest, incoming: Manifest, places: dict[str, ImageFolder]
) -> list[_ImportTask]:
    """List the store's shards whose images are in the folder, whether or not they are imported."""
    incoming_scenes = {scene.name for scene in incoming.scenes}
    tasks = []
    for key in manifest.shard_keys():
        scene = manifest.scenes[key.scene].name
        if key.array in places and scene in incoming_scenes:
            files = image_files(key.array, places[key.array], scene, manifest.illuminant_ids)
            tasks.append(_ImportTask(key, files))
    return tasks


def _require_complete(
    manifest: Manifest, tasks: list[_ImportTask], folder: str | Path, location: str
) -> None:
    """Raise an MsccError if the store would still lack a shard after all the tasks."""
    unavailable_keys = set(manifest.missing()) - {task.key for task in tasks}
    if unavailable_keys:
        key = min(unavailable_keys)
        raise MsccError(
            f"{location} would lack the array {key.array} of the scene "
            f"{manifest.scenes[key.scene].name}, because this import from {folder} does not "
            "include those images. Include them in the import, or choose another output."
        )


def _require_unchanged(
    pool: Pool, manifest: Manifest, tasks: list[_ImportTask], location: str
) -> None:
    """Raise an MsccError if the files of an imported shard have changed since its import."""
    written_shards = manifest.files()

    def compare(task: _ImportTask, checksum: str) -> None:
        if checksum != written_shards[task.key].imported:
            scene = manifest.scenes[task.key.scene].name
            raise MsccError(
                f"an image of {scene} in {task.files[0].parent} has changed since it was imported "
                f"into {location}. Import into a new store."
            )

    pool.run(_checksum_of_files, tasks, "Comparing with the store", "shards", on_result=compare)


def _read_bytes(file: Path) -> bytes:
    with diagnose_read_errors(file, "an image"):
        return file.read_bytes()


def _checksum_of_files(task: _ImportTask) -> str:
    """Return the checksum that `_import_shard` would record for a task's files."""
    checksum = xxhash.xxh3_128()
    for file in task.files:
        checksum.update(_read_bytes(file))
    return checksum.hexdigest()


def _import_shard(store_files: WritableFiles, manifest: Manifest, task: _ImportTask) -> Shard:
    """Write one shard from its image files, with only one image in memory at a time."""
    layout = manifest.layout(task.key.array)
    expected_dtype = np.dtype(layout.dtype)
    checksum = xxhash.xxh3_128()

    def read_images() -> Iterator[Array]:
        for file in task.files:
            content = _read_bytes(file)
            checksum.update(content)
            image = _decode_image(file, content, manifest, task.key.array)
            if image.shape != layout.chunk or image.dtype != expected_dtype:
                raise MsccError(
                    f"{file} holds {format_shape(image.shape)} values of type {image.dtype}, not "
                    f"{format_shape(layout.chunk)} of type {expected_dtype}. Copy it again."
                )
            yield image

    shard = shards.write_shard(store_files, manifest.path(task.key), read_images())
    return msgspec.structs.replace(shard, imported=checksum.hexdigest())


def _decode_image(file: Path, content: bytes, manifest: Manifest, array: str) -> Array:
    """Decode a PNG or HDF5 image. MS values of 0 to 1 are converted back to integer codes."""
    if file.suffix == ".png":
        return read_image(file, content)
    values, _ = published.read_spec(file, content)
    if kind_of(array).step != "codes":
        return values
    full_scale = 2 ** manifest.bits(array) - 1
    scaled_values = values * full_scale
    codes: Array = np.rint(scaled_values).clip(0, full_scale)
    if np.abs(codes - scaled_values).max() > _CODE_TOLERANCE:
        raise MsccError(
            f"{file} does not hold integer codes divided by {full_scale}, as the published files "
            "do. Copy it again."
        )
    return codes.astype(np.uint16)

"""Turn the published folders into a store."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import xxhash

from mscc_data.building.disk_space import estimate_bytes, require_disk_space
from mscc_data.building.execution import open_pool
from mscc_data.building.ingredients import add_camera, require_same
from mscc_data.building.published_survey import image_files, survey
from mscc_data.building.splitting import assign_new_scenes
from mscc_data.files.access import WritableFiles
from mscc_data.files.locations import Location
from mscc_data.formats import published
from mscc_data.formats.guards import reading, shape_text
from mscc_data.formats.images import read_image
from mscc_data.numerics.types import Array
from mscc_data.runtime.arguments import id_list, listed
from mscc_data.runtime.errors import MsccError
from mscc_data.store import reader, shards
from mscc_data.store.arrays import camera_of, kind_of
from mscc_data.store.manifest import Manifest, Shard, ShardKey
from mscc_data.store.writer import Writer, writing


class _Part(NamedTuple):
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
    """Import the authors' published folders, or the part of them at hand, and open the store.

    With `skip_bad`, scenes that lack some of their images are left out. A later import into the
    same store finishes it, or adds scenes and cameras.
    """
    ids = None if illuminant_ids is None else id_list(illuminant_ids)
    found, places = survey(Path(folder), listed(cameras), ids, skip_bad)
    with writing(output, create=True) as writer, open_pool(workers) as pool:
        manifest = found if writer.is_new else _merged(writer, found)
        at_hand, written = {scene.name for scene in found.scenes}, manifest.files()
        parts = [
            _Part(key, image_files(key.array, places[key.array], name, manifest.illuminant_ids))
            for key in manifest.shard_keys()
            if key.array in places and (name := manifest.scenes[key.scene].name) in at_hand
        ]
        _require_all(manifest, parts, folder, writer)

        def compare(part: _Part, checksum: str) -> None:
            if checksum != written[part.key].imported:
                raise MsccError(
                    f"an image of {manifest.scenes[part.key.scene].name} in {part.files[0].parent} "
                    f"has changed since it was imported into {writer.files.location}. "
                    "Import into a new store."
                )

        earlier = [part for part in parts if part.key in written]
        pool.run(_checksum, earlier, "Comparing with the store", "shards", compare)
        new = [part for part in parts if part.key not in written]
        require_disk_space(writer.files, estimate_bytes(manifest, (part.key for part in new)))
        writer.commit(manifest)
        pool.run(
            partial(_import, writer.files, manifest.emptied()),
            new,
            "Importing",
            "images",
            on_result=lambda part, shard: writer.record(part.key, shard),
            size_of=lambda part: len(part.files),
        )
    return reader.open(output)


def _merged(writer: Writer, found: Manifest) -> Manifest:
    manifest, location = writer.manifest.copy(), writer.files.location
    if "cube" in manifest.arrays:
        raise MsccError(f"{location} was rendered, and cannot take imported images. Give a new -o.")
    # Either may lack what the other has.
    if not manifest.ms_sensor.names:
        manifest.ms_sensor, manifest.ms_size = found.ms_sensor, found.ms_size
    manifest.ms_white = manifest.ms_white or found.ms_white
    manifest.ms_peaks = manifest.ms_peaks or found.ms_peaks
    if found.illuminant_ids == manifest.illuminant_ids:
        if manifest.illuminants.values is None:
            manifest.illuminants = found.illuminants
        elif found.illuminants.values is None:
            found.illuminants = manifest.illuminants
    require_same(manifest, found, location)
    for name, record in found.cameras.items():
        add_camera(manifest, record, [array for array in found.arrays if camera_of(array) == name])
        if (known := manifest.cameras[name]).calibration is None:
            manifest.cameras[name] = record
        elif record.calibration not in (None, known.calibration):
            raise MsccError(
                f"the metadata of {name} has changed since it was imported into {location}. "
                "Import into a new store."
            )
    manifest.arrays += [array for array in found.arrays if array not in manifest.arrays]
    names = {scene.name for scene in manifest.scenes}
    manifest.scenes += [scene for scene in found.scenes if scene.name not in names]
    assign_new_scenes(manifest)
    return manifest


def _require_all(
    manifest: Manifest, parts: list[_Part], folder: str | Path, writer: Writer
) -> None:
    if key := min(set(manifest.missing()) - {part.key for part in parts}, default=None):
        raise MsccError(
            f"{writer.files.location} would lack {key.array} of {manifest.scenes[key.scene].name}, "
            f"which is not among what is imported from {folder}. Add it, or choose another output."
        )


def _content(file: Path) -> bytes:
    with reading(file, "an image"):
        return file.read_bytes()


def _checksum(part: _Part) -> str:
    checksum = xxhash.xxh3_128()
    for file in part.files:
        checksum.update(_content(file))
    return checksum.hexdigest()


def _import(files: WritableFiles, manifest: Manifest, part: _Part) -> Shard:
    layout, checksum = manifest.layout(part.key.array), xxhash.xxh3_128()

    def images() -> Iterator[Array]:
        for file in part.files:
            checksum.update(content := _content(file))
            image = _decode(file, content, manifest, part.key.array)
            if (image.shape, image.dtype) != (layout.chunk, np.dtype(layout.dtype)):
                raise MsccError(
                    f"{file} holds {shape_text(image.shape)} values of type {image.dtype}, not "
                    f"{shape_text(layout.chunk)} of type {np.dtype(layout.dtype)}. Copy it again."
                )
            yield image

    shard = shards.write_shard(files, manifest.path(part.key), images())
    return msgspec.structs.replace(shard, imported=checksum.hexdigest())


def _decode(file: Path, content: bytes, manifest: Manifest, array: str) -> Array:
    if file.suffix == ".png":
        return read_image(file, content)
    values = published.read_spec(file, content)[0]
    if kind_of(array).step != "codes":
        return values
    top = 2 ** manifest.bits(array) - 1
    codes: Array = np.rint(values * top).clip(0, top)
    if np.abs(codes - values * top).max() > 0.01:
        raise MsccError(
            f"{file} does not hold codes divided by {top}, as published. Copy it again."
        )
    return codes.astype(np.uint16)

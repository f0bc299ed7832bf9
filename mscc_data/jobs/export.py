"""Write a store in the layout of the published dataset."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import msgspec
import numpy as np

from mscc_data.building.disk_space import estimate_bytes, require_disk_space
from mscc_data.building.execution import open_pool
from mscc_data.building.published_survey import assumed_camera, default_lights
from mscc_data.catalogue.entries import entries, slug
from mscc_data.catalogue.weights import IMPORTED_ILLUMINANTS
from mscc_data.files.access import LOCK, SCRATCH
from mscc_data.files.local_files import LocalFiles
from mscc_data.files.locations import Location, files_at
from mscc_data.formats import published
from mscc_data.formats.images import encode_image
from mscc_data.runtime.arguments import listed
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import warn_of
from mscc_data.spectra import GRID
from mscc_data.store import manifest_file
from mscc_data.store.arrays import camera_of, family, kind_of
from mscc_data.store.manifest import Manifest, ShardKey
from mscc_data.store.reader import Store

_UNFINISHED = f"{SCRATCH}/export"


def export_published(
    store: Location,
    output: str | Path,
    *,
    cameras: str | Sequence[str] = (),
    workers: int | None = None,
) -> None:
    """Write the store, or some of its cameras, into the new folder `output`. It resumes."""
    source, target = files_at(store), LocalFiles(output)
    manifest = manifest_file.require(source)
    opened = Store(source, manifest, cache_bytes=64 * 2**20)
    opened.require_finished()
    chosen = [opened.credit(camera).name for camera in listed(cameras) or opened.cameras]
    keys = [key for key in manifest.shard_keys() if family(key.array) in published.FAMILIES]
    keys = [key for key in keys if camera_of(key.array) in ("", *chosen)]
    identity = manifest_file.checksum(manifest_file.encode(manifest)).encode()
    marker = target.root / _UNFINISHED
    if not target.is_vacant() and not (marker.is_file() and marker.read_bytes() == identity):
        raise MsccError(
            f"{output} exists and is not empty. Choose another output, or move it away."
        )
    with target.lock():
        require_disk_space(target, estimate_bytes(manifest, keys) - sum(target.sizes().values()))
        target.write(_UNFINISHED, [identity])
        with open_pool(workers) as pool:
            pool.run(partial(_export, opened, manifest, target), keys, "Exporting", "shards")
        for path, content in _tables(opened, manifest, chosen):
            target.write(path.as_posix(), [content])
        target.remove(SCRATCH)
    target.remove(LOCK)
    warn_of(_losses(manifest))


def _losses(manifest: Manifest) -> list[str]:
    """What the layout cannot hold."""
    recipe = manifest.recipe
    losses = {
        "each sample's exposure: programs that read it will compare darkened images with a truth "
        "at full exposure": recipe.exposure_stops,
        "each sample's noise level": recipe.iso_stops,
        "each scene's shift of the MS curves: its whites are the nominal sensor's": recipe.ms_shift,
        "a second light, or its map: a sample's white is that of its first": recipe.mixed_light,
        "held lights: the lists of train and val leave out their samples, but an import would "
        "train on them": manifest.held_lights,
    }
    return [f"the layout cannot hold {loss}" for loss, is_used in losses.items() if is_used]


def _folder(camera: str) -> str:
    return camera.upper().replace("-", "_")


def _export(store: Store, manifest: Manifest, target: LocalFiles, key: ShardKey) -> None:
    name, camera, scene = family(key.array), camera_of(key.array), store.scenes[key.scene]
    place = published.place_of(Path(), name, _folder(camera))
    for illuminant in store.illuminants if kind_of(name).along else [None]:
        if not (target.root / (path := place.file(scene, illuminant))).exists():
            image = store.read(name, scene, camera or None, illuminant)
            if place.suffix == ".png":
                content = encode_image(image)
                if name == "xyz":
                    group = store.scene_record(scene).group
                    content = published.with_marks(content, [group, *sorted(store.marks(scene))])
            else:
                top = 2 ** store.bits(name) - 1 if image.dtype.kind == "u" else 1
                content = published.encode_spec(image / top, np.array(manifest.ms_peaks))
            target.write(path.as_posix(), [content])


def _tables(store: Store, manifest: Manifest, cameras: list[str]) -> Iterator[tuple[Path, bytes]]:
    root, top, spectra = Path(), 2**store.recipe.ms_bits - 1, store.illuminant_spectra
    sensors = {"ms": published.MS, "ms_misaligned": published.MS_MISALIGNED}
    for row, illuminant in enumerate(store.illuminants):
        if spectra:
            content = published.encode_spec(spectra.values[row], GRID)
            yield published.spectrum_file(root, published.TRUTH, illuminant), content
        for array in sensors.keys() & store.arrays if manifest.ms_white else ():
            # The nudge keeps an imported white, which is floored already, as it is.
            white = np.floor(np.array(manifest.ms_white)[row] * top + 1e-9) / top
            content = published.encode_spec(white, np.array(manifest.ms_peaks))
            yield published.spectrum_file(root, sensors[array], illuminant), content
        for camera in cameras:
            if record := manifest.cameras[camera].calibration:
                tables = msgspec.structs.asdict(record)
                tables |= {name: tables[name][row] for name in published.PER_ILLUMINANT}
                content = json.dumps(tables).encode()
                yield published.calibration_file(root, _folder(camera), illuminant), content
    for split, scenes in store.splits.items():
        lines = (
            f"{scene}_{published.illuminant_stem(light)}\n"
            for scene in scenes
            for light, is_held in zip(store.illuminants, store.lit_by_held(scene), strict=True)
            if split == "test" or not is_held
        )
        yield Path("data_splits", "scene_wise", f"{split}.txt"), "".join(lines).encode()
    if origin := _origin(store, manifest, cameras):
        saved = msgspec.structs.replace(origin, recipe=origin.recipe.as_saved())
        yield Path(published.ORIGIN), msgspec.json.format(msgspec.json.encode(saved))


def _origin(store: Store, manifest: Manifest, cameras: list[str]) -> published.Origin | None:
    """None if an import would take the folders for what they are: the paper's recipe and curves."""
    sensor, lights = manifest.ms_sensor.credit, manifest.illuminants.credit
    credits = {camera: store.credit(camera) for camera in cameras}
    if (
        not store.recipe.differences()
        and sensor == entries("ms-sensor")[slug(published.MS)].credit
        and (lights.name == IMPORTED_ILLUMINANTS or lights == default_lights().credit)
        and all(credit == assumed_camera(_folder(name)) for name, credit in credits.items())
    ):
        return None
    known = {f"camera/{camera}": store.fingerprints(camera).get("camera", "") for camera in cameras}
    known |= {key: store.fingerprints().get(key, "") for key in ("ms_sensor", "illuminants")}
    return published.Origin(store.recipe, sensor, lights, credits, store.illuminants, known)

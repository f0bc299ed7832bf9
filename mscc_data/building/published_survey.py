"""What a copy of the published folders holds, as the manifest of the store that it will be."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from mscc_data.catalogue.entries import Entry, defaults, entries, slug
from mscc_data.catalogue.weights import IMPORTED_ILLUMINANTS
from mscc_data.credit import Credit
from mscc_data.formats import published
from mscc_data.formats.guards import reading
from mscc_data.formats.images import read_image
from mscc_data.formats.published import Origin, Place
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError, unknown_name
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import counted, some_of
from mscc_data.spectra import GRID
from mscc_data.store.arrays import is_per_camera, kind_of
from mscc_data.store.manifest import (
    CalibrationRecord,
    CameraRecord,
    Manifest,
    Rows,
    SceneRecord,
    Table,
)

_SAMPLE = re.compile(r"(.+)_ILL(\d{3,6})")


def survey(
    root: Path, cameras: Sequence[str], illuminant_ids: Sequence[int] | None, skip_bad: bool
) -> tuple[Manifest, dict[str, Place]]:
    """A manifest without shards, and where each of its arrays' images lie."""
    folders = _camera_folders(root, cameras)
    places = {}
    for name in published.FAMILIES:
        for camera, folder in folders.items() if is_per_camera(name) else [("", "")]:
            places[f"{name}/{camera}".rstrip("/")] = published.place_of(root, name, folder)
    stems = {array: found for array, place in places.items() if (found := _stems(place))}
    samples = [
        (match[1], int(match[2]))
        for array in stems
        if kind_of(array).along
        for match in map(_SAMPLE.fullmatch, stems[array])
        if match and (illuminant_ids is None or int(match[2]) in illuminant_ids)
    ]
    if not samples:
        raise MsccError(
            f"{root} holds no images such as CANON_R5/imgs/SC000_B_ILL000.png. Give the folder "
            "that has GT and the cameras' folders in it."
        )
    ids = tuple(sorted(set(illuminant_ids or (illuminant for _, illuminant in samples))))
    scenes, arrays = _whole_scenes(places, stems, sorted({s for s, _ in samples}), ids, skip_bad)
    places = {array: places[array] for array in arrays}
    origin = _origin(root)
    manifest = _described(root, origin, places, scenes[0], ids)
    present = [camera for camera in folders if f"rgb/{camera}" in places]
    manifest.cameras = {camera: _camera(root, origin, folders[camera], ids) for camera in present}
    manifest.scenes = [_record(places, scene, ids) for scene in scenes]
    return manifest, places


def image_files(array: str, place: Place, scene: str, ids: Sequence[int]) -> list[Path]:
    """The files of one scene's part of an array."""
    return [place.file(scene, id) for id in (ids if kind_of(array).along else [None])]


def default_lights() -> Entry:
    """The paper's illuminants."""
    return entries("illuminants")[defaults("illuminants", False)[0]]


def assumed_camera(folder: str) -> Credit:
    """The camera that a folder's name stands for, if nothing says otherwise."""
    entry = entries("camera").get(slug(folder))
    return entry.credit if entry else Credit(slug(folder), folder)


def _camera_folders(root: Path, wanted: Sequence[str]) -> dict[str, str]:
    if not root.is_dir():
        raise MsccError(f"{root} is not a folder. Check the path.")
    folders = {
        slug(folder.name): folder.name
        for folder in sorted(root.iterdir())
        if _stems(published.place_of(root, "rgb", folder.name))
    }
    for camera in wanted:
        if slug(camera) not in folders:
            remedy = f"{root} has {', '.join(folders) or 'none'}"
            raise unknown_name("camera", camera, folders, remedy)
    return {name: folders[name] for name in map(slug, wanted or folders)}


def _stems(place: Place) -> set[str]:
    names = os.listdir(place.folder) if place.folder.is_dir() else []  # noqa: PTH208 (for speed)
    return {n.removesuffix(place.suffix) for n in names if n.endswith(place.suffix) and n[0] != "."}


def _whole_scenes(
    places: dict[str, Place],
    stems: dict[str, set[str]],
    scenes: list[str],
    ids: Sequence[int],
    skip_bad: bool,
) -> tuple[list[str], list[str]]:
    """The scenes that have every image, and the arrays that all of those have."""

    def absent(array: str, scene: str) -> list[Path]:
        files = image_files(array, places[array], scene, ids)
        return [file for file in files if file.stem not in stems[array]]

    needed = [array for array in stems if kind_of(array).along or array == "xyz"]
    gaps = {s: files for s in scenes if (files := [f for a in needed for f in absent(a, s)])}
    if gaps:
        fault = (
            f"{counted(len(gaps), 'scene')} ({some_of(list(gaps), 3)}) cannot be imported whole: "
            f"{some_of([str(file) for files in gaps.values() for file in files], 2)} missing"
        )
        if not skip_bad or len(gaps) == len(scenes):
            raise MsccError(
                f"{fault}. Download the rest, or narrow the import with --camera, "
                "--illuminant-ids or --skip-bad."
            )
        log.warning("%s; left out.", fault)
    scenes = [scene for scene in scenes if scene not in gaps]
    partial = [a for a in stems if a not in needed and any(absent(a, scene) for scene in scenes)]
    for array in partial:
        log.warning("%s lacks some scenes, so it is left out.", places[array].folder)
    return scenes, [array for array in stems if array not in partial]


def _described(
    root: Path, origin: Origin, places: dict[str, Place], scene: str, ids: tuple[int, ...]
) -> Manifest:
    first = {p.suffix: image_files(a, p, scene, ids)[0] for a, p in reversed(places.items())}
    size = read_image(first[".png"]).shape[1:] if ".png" in first else (1, 1)
    no_ms = np.empty((0, 1, 1)), GRID[:0]
    ms, peaks = published.read_spec(first[".h5"]) if ".h5" in first else no_ms
    if ms.ndim != 3:
        raise MsccError(f"{first['.h5']} does not hold an image. Copy it again.")
    is_gridded = origin.recipe.integration_step == 10
    spectra = _spectra(root, published.TRUTH, ids, len(GRID)) if is_gridded else None
    white = _spectra(root, published.MS, ids, len(ms))
    white = white or _spectra(root, published.MS_MISALIGNED, ids, len(ms))
    lights = origin.fingerprints.get("illuminants", "") * (ids == origin.illuminant_ids)
    channels = tuple(str(channel + 1) for channel in range(len(ms)))
    return Manifest(
        recipe=origin.recipe,
        size=(size[0], size[1]),
        ms_size=(ms.shape[1], ms.shape[2]),
        illuminant_ids=ids,
        illuminants=Table(
            origin.illuminants, tuple(map(published.illuminant_stem, ids)), spectra, lights
        ),
        ms_sensor=Table(origin.ms_sensor, channels, None, origin.fingerprints.get("ms_sensor", "")),
        ms_white=white,
        ms_peaks=peaks.tolist() or None,
        arrays=list(places),
    )


def _origin(root: Path) -> Origin:
    if not (path := root / published.ORIGIN).exists():
        illuminants = default_lights().credit
        title, source = "The published illuminants", "GT/illums_spd"
        unverified = replace(illuminants, name=IMPORTED_ILLUMINANTS, title=title, source=source)
        return Origin(Recipe(), entries("ms-sensor")[slug(published.MS)].credit, unverified)
    with reading(path, "a dataset's origin", "msgspec"):
        origin = msgspec.convert(published.read_json(path), Origin)
    if origin.recipe.exposure_stops or not origin.recipe.is_of_version_1:
        raise MsccError(
            f"{root} was exported from a store with a spread of exposures, noise levels, lights or "
            "MS curves, which this layout does not hold. Copy that store with `mscc-data pull`."
        )
    return origin


def _spectra(root: Path, sensor: str, ids: Sequence[int], length: int) -> Rows | None:
    files = [published.spectrum_file(root, sensor, illuminant) for illuminant in ids]
    if not length or not all(file.exists() for file in files):
        return None
    rows = []
    for file in files:
        if (values := published.read_spec(file)[0]).shape != (length,):
            raise MsccError(f"{file} does not hold {length} values. Copy it again.")
        rows.append(values.tolist())
    return rows


def _camera(root: Path, origin: Origin, folder: str, ids: Sequence[int]) -> CameraRecord:
    credit = origin.cameras.get(name := slug(folder), assumed_camera(folder))
    curves = Table(credit, ("R", "G", "B"), None, origin.fingerprints.get(f"camera/{name}", ""))
    files = [published.calibration_file(root, folder, illuminant) for illuminant in ids]
    if absent := [file for file in files if not file.exists()]:
        log.warning(
            "%s is missing, so %s has no calibration and cannot be trained on.", absent[0], folder
        )
        return CameraRecord(curves)
    tables = []
    for file in files:
        with reading(file, "a calibration", "msgspec", KeyError, TypeError):
            table = published.read_json(file)
            table |= {key: [table[key]] for key in published.PER_ILLUMINANT}
            tables.append(msgspec.convert(table, CalibrationRecord))
    rows = {key: [getattr(table, key)[0] for table in tables] for key in published.PER_ILLUMINANT}
    return CameraRecord(curves, msgspec.structs.replace(tables[0], **rows))


def _record(places: dict[str, Place], scene: str, ids: Sequence[int]) -> SceneRecord:
    array = "xyz" if "xyz" in places else next(iter(places))
    file = image_files(array, places[array], scene, ids)[0]
    checksum = hashlib.sha256(content := file.read_bytes()).hexdigest()
    group, *marks = published.marks_of(content) or [checksum[:32]]
    source = f"{file.parent.name}/{file.name}"
    return SceneRecord(scene, checksum[:32], group, source, checksum, marks=tuple(marks))

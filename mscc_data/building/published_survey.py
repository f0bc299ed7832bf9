"""Survey a copy of the published dataset, and make the manifest of the store that will import it.

`formats/published.py` describes the folders. A copy may be partial: it may lack cameras, scenes,
illuminants or whole arrays. The survey goes by the names of the files, and reads only the small
tables and a few images.
"""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from mscc_data.catalogue.entries import Entry, default_names, entries, slug
from mscc_data.catalogue.weights import IMPORTED_ILLUMINANTS
from mscc_data.credit import Credit
from mscc_data.formats import published
from mscc_data.formats.guards import diagnose_read_errors
from mscc_data.formats.images import read_image
from mscc_data.formats.passed_over import report_passed_over
from mscc_data.formats.published import ImageFolder, Origin
from mscc_data.numerics.types import Array
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError, unknown_name_error
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import format_count, format_names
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

# The name of a sample's file without its suffix, such as SC000_B_ILL017.
_SAMPLE_STEM = re.compile(r"(?P<scene>.+)_ILL(?P<illuminant>\d{3,6})")
_GRID_STEP_NM = 10
_CONTENT_CHECKSUM_DIGITS = 32


def survey_dataset(
    root: Path, cameras: Sequence[str], illuminant_ids: Sequence[int] | None, skip_bad: bool
) -> tuple[Manifest, dict[str, ImageFolder]]:
    """Find out what a copy of the published dataset holds.

    Parameters
    ----------
    root
        The folder that contains `GT` and the cameras' folders.
    cameras
        The names of the cameras to import. An empty sequence means all of them.
    illuminant_ids
        The illuminants to import, or None for every illuminant that has an image.
    skip_bad
        Whether to leave out the scenes that lack some images, instead of refusing them.

    Returns
    -------
    manifest : Manifest
        The manifest of the future store, without shards.
    places : dict[str, Place]
        The folder and the suffix of the images of each of the manifest's arrays.

    Raises
    ------
    MsccError
        If the folder holds no samples, a camera is unknown, a scene is incomplete, or a file is
        damaged.
    """
    camera_folders = _find_camera_folders(root, cameras)
    places = _array_places(root, camera_folders)
    stems_by_array = {}
    for array, place in places.items():
        if stems := _list_stems(place):
            stems_by_array[array] = stems

    scenes_with_images, ids_with_images = _find_samples(stems_by_array, illuminant_ids)
    if not scenes_with_images:
        raise MsccError(
            f"{root} holds no images such as CANON_R5/imgs/SC000_B_ILL000.png. Give the folder "
            "that has GT and the cameras' folders in it."
        )
    ids = tuple(sorted(set(illuminant_ids or ids_with_images)))
    scenes, arrays = _keep_complete(
        places, stems_by_array, sorted(scenes_with_images), ids, skip_bad
    )
    places = {array: places[array] for array in arrays}

    origin = _read_origin(root)
    manifest = _make_manifest(root, origin, places, scenes[0], ids)
    manifest.cameras = {
        camera: _read_camera(root, origin, folder, ids)
        for camera, folder in camera_folders.items()
        if f"rgb/{camera}" in places
    }
    manifest.scenes = [_make_scene_record(places, scene, ids) for scene in scenes]
    return manifest, places


def image_files(array: str, place: ImageFolder, scene: str, ids: Sequence[int]) -> list[Path]:
    """List the files of one scene in one array: one for each illuminant, or else a single file."""
    if kind_of(array).along:
        return [place.file(scene, illuminant) for illuminant in ids]
    return [place.file(scene, None)]


def paper_illuminants() -> Entry:
    """Return the catalogue's entry for the illuminants that the paper uses."""
    name = default_names("illuminants", builtin=False)[0]
    return entries("illuminants")[name]


def assumed_camera(folder: str) -> Credit:
    """Return the credit that an import assumes for a camera, from the name of its folder alone."""
    name = slug(folder)
    entry = entries("camera").get(name)
    return entry.credit if entry else Credit(name, folder)


def _find_camera_folders(root: Path, cameras: Sequence[str]) -> dict[str, str]:
    """Return the folder's name for each requested camera, or for all that have raw images."""
    if not root.is_dir():
        raise MsccError(f"{root} is not a folder. Check the path.")
    folders = {
        slug(folder.name): folder.name
        for folder in sorted(root.iterdir())
        if _list_stems(published.image_folder_of(root, "rgb", folder.name))
    }
    known_names = {*folders.values(), published.TRUTH, published.MS, published.MS_MISALIGNED}
    known_names.add(published.SPLIT_LISTS)
    others = [path for path in sorted(root.glob("[!.]*")) if path.name not in known_names]
    # Files beside the folders are the dataset's lists and documents.
    other_folders = [path for path in others if path.is_dir()]
    if folders:
        rule = "A camera's folder is read only if it has images in a folder `imgs`."
        report_passed_over(root, other_folders, rule)
    for camera in cameras:
        if slug(camera) not in folders:
            remedy = f"{root} has {', '.join(folders) or 'none'}"
            raise unknown_name_error("camera", camera, folders, remedy)
    names = [slug(camera) for camera in cameras or folders]
    return {name: folders[name] for name in names}


def _array_places(root: Path, camera_folders: dict[str, str]) -> dict[str, ImageFolder]:
    """Return where the images of every possible array would be, whether or not they exist."""
    places = {}
    for family in published.FAMILIES:
        if is_per_camera(family):
            for camera, folder in camera_folders.items():
                array = f"{family}/{camera}".rstrip("/")
                places[array] = published.image_folder_of(root, family, folder)
        else:
            places[family] = published.image_folder_of(root, family)
    return places


def _list_stems(place: ImageFolder) -> set[str]:
    """List the images in a folder by their names without the suffix. Ignore hidden files."""
    if not place.folder.is_dir():
        return set()
    names = os.listdir(place.folder)  # noqa: PTH208 (faster than pathlib for large folders)
    return {
        name.removesuffix(place.suffix)
        for name in names
        if name.endswith(place.suffix) and not name.startswith(".")
    }


def _find_samples(
    stems_by_array: dict[str, set[str]], illuminant_ids: Sequence[int] | None
) -> tuple[set[str], set[int]]:
    """Return the scenes and the illuminants of the images under the requested illuminants."""
    scenes = set()
    ids = set()
    for array, stems in stems_by_array.items():
        if not kind_of(array).along:
            continue
        for stem in stems:
            if match := _SAMPLE_STEM.fullmatch(stem):
                illuminant = int(match["illuminant"])
                if illuminant_ids is None or illuminant in illuminant_ids:
                    scenes.add(match["scene"])
                    ids.add(illuminant)
    return scenes, ids


def _keep_complete(
    places: dict[str, ImageFolder],
    stems_by_array: dict[str, set[str]],
    scenes: list[str],
    ids: Sequence[int],
    skip_bad: bool,
) -> tuple[list[str], list[str]]:
    """Return the scenes that have all essential images, and the arrays that have those scenes."""

    def missing_files(array: str, scene: str) -> list[Path]:
        files = image_files(array, places[array], scene, ids)
        return [file for file in files if file.stem not in stems_by_array[array]]

    # The essential images are the samples and the XYZ ground truth. A gap in any other array
    # leaves out that array instead of the scene.
    essential_arrays = [array for array in stems_by_array if kind_of(array).along or array == "xyz"]
    gaps_by_scene = {}
    for scene in scenes:
        if gaps := [file for array in essential_arrays for file in missing_files(array, scene)]:
            gaps_by_scene[scene] = gaps
    complete_scenes = [scene for scene in scenes if scene not in gaps_by_scene]

    if gaps_by_scene:
        paths = [str(file) for gaps in gaps_by_scene.values() for file in gaps]
        fault = (
            f"{format_count(len(gaps_by_scene), 'scene')} ({format_names(list(gaps_by_scene), 3)}) "
            f"cannot be imported, because files are missing: {format_names(paths, 2)}"
        )
        if not skip_bad or not complete_scenes:
            raise MsccError(
                f"{fault}. Download the missing files, or import less with --camera, "
                "--illuminant-ids or --skip-bad."
            )
        log.warning("%s. The incomplete scenes are left out.", fault)

    complete_arrays = []
    for array in stems_by_array:
        is_essential = array in essential_arrays
        if is_essential or not any(missing_files(array, scene) for scene in complete_scenes):
            complete_arrays.append(array)
        else:
            log.warning(
                "the folder %s lacks images of some scenes, so the whole folder is left out.",
                places[array].folder,
            )
    return complete_scenes, complete_arrays


def _make_manifest(
    root: Path, origin: Origin, places: dict[str, ImageFolder], scene: str, ids: tuple[int, ...]
) -> Manifest:
    """Make a manifest without cameras or scenes. One scene's images give the sizes."""
    example_files: dict[str, Path] = {}
    for array, place in places.items():
        example_files.setdefault(place.suffix, image_files(array, place, scene, ids)[0])
    size = read_image(example_files[".png"]).shape[1:] if ".png" in example_files else (1, 1)
    ms_image, ms_peaks = _read_example_ms_image(example_files.get(".h5"))
    channel_count, ms_height, ms_width = ms_image.shape

    # The files hold spectra on the 31-band grid, which cannot stand in for a recipe's finer steps.
    spectra = None
    if origin.recipe.integration_step == _GRID_STEP_NM:
        spectra = _read_illuminant_rows(root, published.TRUTH, ids, len(GRID))
    ms_white = _read_illuminant_rows(root, published.MS, ids, channel_count)
    if not ms_white:
        ms_white = _read_illuminant_rows(root, published.MS_MISALIGNED, ids, channel_count)

    # The fingerprint covers all the exported illuminants, so it is wrong for a selection of them.
    has_all_illuminants = ids == origin.illuminant_ids
    illuminants = Table(
        credit=origin.illuminants,
        names=tuple(published.illuminant_stem(illuminant) for illuminant in ids),
        values=spectra,
        fingerprint=origin.fingerprints.get("illuminants", "") if has_all_illuminants else "",
    )
    ms_sensor = Table(
        credit=origin.ms_sensor,
        names=tuple(str(channel + 1) for channel in range(channel_count)),
        fingerprint=origin.fingerprints.get("ms_sensor", ""),
    )
    return Manifest(
        recipe=origin.recipe,
        size=(size[0], size[1]),
        ms_size=(ms_height, ms_width),
        illuminant_ids=ids,
        illuminants=illuminants,
        ms_sensor=ms_sensor,
        ms_white=ms_white,
        ms_peaks=ms_peaks.tolist() or None,
        arrays=list(places),
    )


def _read_example_ms_image(file: Path | None) -> tuple[Array, Array]:
    """Read an MS image (channel, y, x) and its peak wavelengths. No file gives no channels."""
    if file is None:
        return np.empty((0, 1, 1)), np.empty(0)
    image, peaks = published.read_spec(file)
    if image.ndim != 3:
        raise MsccError(f"{file} does not hold an image. Copy it again.")
    return image, peaks


def _read_origin(root: Path) -> Origin:
    """Read how an exported dataset was made. Without that file, assume the paper's settings."""
    path = root / published.ORIGIN
    if not path.exists():
        # The illuminants get another name, because nothing proves that they are the catalogue's.
        illuminants = replace(
            paper_illuminants().credit,
            name=IMPORTED_ILLUMINANTS,
            title="The published illuminants",
            source="GT/illums_spd",
        )
        ms_sensor = entries("ms-sensor")[slug(published.MS)].credit
        return Origin(Recipe(), ms_sensor, illuminants)
    with diagnose_read_errors(path, "a dataset's origin", "msgspec"):
        origin = msgspec.convert(published.read_json(path), Origin)
    if origin.recipe.exposure_stops or not origin.recipe.is_of_version_1:
        raise MsccError(
            f"{root} was exported from a store whose recipe varies the exposure, the noise level "
            "or the MS curves, or mixes illuminants. The published layout cannot record these "
            "settings. Copy the original store with `mscc-data pull` instead."
        )
    return origin


def _read_illuminant_rows(
    root: Path, top_folder: str, ids: Sequence[int], length: int
) -> Rows | None:
    """Read `length` values for each illuminant from `illums_spd`, or None if a file is missing."""
    files = [published.spectrum_file(root, top_folder, illuminant) for illuminant in ids]
    if length == 0 or not all(file.exists() for file in files):
        return None
    rows = []
    for file in files:
        values, _ = published.read_spec(file)
        if values.shape != (length,):
            raise MsccError(f"{file} does not hold {length} values. Copy it again.")
        rows.append(values.tolist())
    return rows


def _read_camera(root: Path, origin: Origin, folder: str, ids: Sequence[int]) -> CameraRecord:
    """Read a camera's calibration, if it is complete. The layout holds no sensitivity curves."""
    name = slug(folder)
    curves = Table(
        credit=origin.cameras.get(name, assumed_camera(folder)),
        names=("R", "G", "B"),
        fingerprint=origin.fingerprints.get(f"camera/{name}", ""),
    )
    files = [published.calibration_file(root, folder, illuminant) for illuminant in ids]
    if missing := [file for file in files if not file.exists()]:
        log.warning(
            "%s is missing, so the camera %s has no calibration and cannot be used for training.",
            missing[0],
            folder,
        )
        return CameraRecord(curves)

    calibrations = [_read_calibration(file) for file in files]
    stacked_fields = {
        field: [getattr(calibration, field)[0] for calibration in calibrations]
        for field in published.PER_ILLUMINANT
    }
    # The other fields are the same in every file.
    return CameraRecord(curves, msgspec.structs.replace(calibrations[0], **stacked_fields))


def _read_calibration(file: Path) -> CalibrationRecord:
    """Read one illuminant's calibration file, as a calibration for that illuminant alone."""
    with diagnose_read_errors(file, "a calibration", "msgspec", KeyError, TypeError):
        fields = published.read_json(file)
        fields |= {field: [fields[field]] for field in published.PER_ILLUMINANT}
        return msgspec.convert(fields, CalibrationRecord)


def _make_scene_record(
    places: dict[str, ImageFolder], scene: str, ids: Sequence[int]
) -> SceneRecord:
    """Make a scene's record. The file of its ground truth, or of another image, identifies it."""
    array = "xyz" if "xyz" in places else next(iter(places))
    file = image_files(array, places[array], scene, ids)[0]
    file_content = file.read_bytes()
    file_checksum = hashlib.sha256(file_content).hexdigest()
    content_checksum = file_checksum[:_CONTENT_CHECKSUM_DIGITS]
    # A file that mscc exported carries the scene's earlier checksums, starting with its group.
    group, *marks = published.read_embedded_checksums(file_content) or [content_checksum]
    return SceneRecord(
        name=scene,
        content=content_checksum,
        group=group,
        source=f"{file.parent.name}/{file.name}",
        source_checksum=file_checksum,
        marks=tuple(marks),
    )

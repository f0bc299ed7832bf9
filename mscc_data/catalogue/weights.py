"""The checkpoints that the paper's authors released, and the data that they were trained on.

The *paper* is Cogo et al., "Leveraging Multispectral Sensors for Color Correction in Mobile
Cameras" (CVPR 2026). This module fetches its checkpoints, and compares a user's store with its
dataset, so that a report can say whether scores are comparable with the paper's.
"""

import re
from pathlib import Path

from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import entries
from mscc_data.catalogue.splits import find_split_lists
from mscc_data.numerics.fingerprints import fingerprints_match
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError
from mscc_data.store.reader import Store

IMPORTED_ILLUMINANTS = "published"
"""The name of an imported store's set of illuminants, since the published folders give none."""

PAPER_ILLUMINANTS = "sfu-102"
"""The catalogue's name for the paper's set of illuminants."""

PAPER_SIZES = {"rgb": (512, 512), "ms": (64, 64)}
"""The height and width of the paper's images, in pixels."""

_PAPER_MS_SENSOR = "spectricity-s1"
_PAPER_ILLUMINANT_COUNT = 102
# The number of scenes in each split.
_PAPER_SCENE_COUNTS = {"train": 731, "val": 185, "test": 228}
_PAPER_SCENE_NAME = re.compile(r"SC\d{3}_[BK]")
# The codes of the notes on a scene from one of the two datasets that the paper uses.
_PAPER_LAYOUT_CODES = {"kaust-layout", "bjtu-uva-layout", "bjtu-uva-even-layout"}


def has_released_weights(file: str, camera: str) -> bool:
    """Return whether the authors released the checkpoint `file` (without `.pth`) for a camera."""
    entry = entries("weights").get(camera)
    return entry is not None and f"{file}.pth" in entry.files


def fetch_released_weights(file: str, camera: str) -> Path:
    """Fetch a released checkpoint. Its licence is logged when it is first downloaded.

    Parameters
    ----------
    file
        The checkpoint's file name without ``.pth``, such as ``"SpectralLPIENet"``.
    camera
        The catalogue's name for the camera that the checkpoint was trained for.

    Returns
    -------
    Path
        The checkpoint in the cache.

    Raises
    ------
    MsccError
        If no such checkpoint was released, or if the download fails.
    """
    if not has_released_weights(file, camera):
        cameras = [name for name in entries("weights") if has_released_weights(file, name)]
        alternatives = f", only for {', '.join(cameras)}" if cameras else ""
        raise MsccError(
            f"no {file} weights were released for {camera}{alternatives}. Train a model for this "
            "camera with mscc-train."
        )
    (path,) = fetch(entries("weights")[camera], [f"{file}.pth"]).values()
    return path


def released_camera(store: Store, camera: str) -> str:
    """Find the name under which to look for released checkpoints for a store's camera.

    Returns
    -------
    str
        The name of the paper's camera that has the same curves, whatever the store calls it. If
        there is no such camera, `camera` itself.
    """
    fingerprint = store.fingerprints(camera).get("camera")
    for name in entries("weights"):
        if fingerprints_match(fingerprint, entries("camera")[name].fingerprint):
            return name
    return camera


def paper_fingerprints(camera: str = "") -> dict[str, str]:
    """Return the fingerprints of the paper's MS sensor, illuminants, recipe and named camera."""
    fingerprints = {
        "ms_sensor": entries("ms-sensor")[_PAPER_MS_SENSOR].fingerprint,
        "illuminants": entries("illuminants")[PAPER_ILLUMINANTS].fingerprint,
        "recipe": Recipe().fingerprint,
    }
    if camera:
        fingerprints["camera"] = entries("camera")[camera].fingerprint
    return fingerprints


def scenes_seen_by_released_weights(store: Store) -> tuple[set[str], set[str]]:
    """Find the scenes of a store that the released checkpoints were trained or validated on.

    The authors published only the names of those scenes, so a renamed scene cannot be identified.

    Parameters
    ----------
    store
        The store whose scenes are checked.

    Returns
    -------
    seen : set of str
        The scenes that are in the paper's training or validation split.
    possibly_seen : set of str
        The scenes whose files have the layout of one of the paper's two source datasets, but whose
        names are not of the paper's form.
    """
    records = {scene: store.scene_record(scene) for scene in store.scenes}
    paper_names = {
        scene: record.whole_name
        for scene, record in records.items()
        if _PAPER_SCENE_NAME.fullmatch(record.whole_name)
    }
    if store.split_source == "paper":
        seen = {*store.splits["train"], *store.splits["val"]}
    else:
        # The paper's lists are downloaded only if a scene could be in them.
        paper_splits = find_split_lists("paper") if paper_names else {}
        seen = {
            scene
            for scene, name in paper_names.items()
            if paper_splits.get(name) in ("train", "val")
        }
    with_paper_layout = {
        scene
        for scene, record in records.items()
        if any(note.code in _PAPER_LAYOUT_CODES for note in record.notes)
    }
    return seen, with_paper_layout - paper_names.keys()


def is_paper_store(store: Store) -> bool:
    """Return whether a store has the paper's recipe, MS sensor, illuminants and split."""
    return (
        not store.recipe.differences()
        and _has_paper_ms_sensor(store)
        and _has_paper_illuminants(store)
        and _has_paper_split(store)
    )


def _has_paper_ms_sensor(store: Store) -> bool:
    curves_match = fingerprints_match(
        store.fingerprints().get("ms_sensor"), paper_fingerprints()["ms_sensor"]
    )
    if curves_match is None:  # An imported store may know only the sensor's name.
        return store.ms_sensor == _PAPER_MS_SENSOR
    return curves_match


def _has_paper_illuminants(store: Store) -> bool:
    if len(store.illuminants) != _PAPER_ILLUMINANT_COUNT:
        return False
    if store.illuminant_set == IMPORTED_ILLUMINANTS:
        return True
    return bool(
        fingerprints_match(
            store.fingerprints().get("illuminants"), paper_fingerprints()["illuminants"]
        )
    )


def _has_paper_split(store: Store) -> bool:
    scene_counts = {split: len(scenes) for split, scenes in store.splits.items()}
    return store.split_source == "paper" and scene_counts == _PAPER_SCENE_COUNTS

"""What the paper's authors released: their checkpoints, and the store that their tables are of."""

import re
from pathlib import Path

from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import entries
from mscc_data.catalogue.splits import find_split_lists
from mscc_data.numerics.fingerprints import same
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError
from mscc_data.store.reader import Store

IMPORTED_ILLUMINANTS = "published"
"""The name of an imported store's illuminants, since the published folders give none."""

PAPER_LIGHTS = "sfu-102"
PAPER_SIZES = {"rgb": (512, 512), "ms": (64, 64)}

_SENSOR = "spectricity-s1"
_PAPER_NAME = re.compile(r"SC\d{3}_[BK]")
# The codes of the notes on a scene from one of the two datasets that the paper uses.
_PAPER_LAYOUTS = {"kaust-layout", "bjtu-uva-layout", "bjtu-uva-even-layout"}
_PAPER_SCENES = {"train": 731, "val": 185, "test": 228}


def has_released_weights(file: str, camera: str) -> bool:
    """Whether the authors released the checkpoint `file` (without `.pth`) for a camera."""
    entry = entries("weights").get(camera)
    return entry is not None and f"{file}.pth" in entry.files


def released_weights(file: str, camera: str) -> Path:
    """The cached copy of a released checkpoint. Its licence is told when it is first fetched."""
    if not has_released_weights(file, camera):
        cameras = [name for name in entries("weights") if has_released_weights(file, name)]
        raise MsccError(
            f"no {file} weights were released for {camera}"
            + (f", only for {', '.join(cameras)}" if cameras else "")
            + ". Train your own with mscc-train."
        )
    (path,) = fetch(entries("weights")[camera], [f"{file}.pth"]).values()
    return path


def released_camera(store: Store, camera: str) -> str:
    """The released weights' name for a store's camera: that of the same curves, or its own."""
    own = store.fingerprints(camera).get("camera")
    alike = (name for name in entries("weights") if same(own, entries("camera")[name].fingerprint))
    return next(alike, camera)


def paper_fingerprints(camera: str = "") -> dict[str, str]:
    """Of what the released weights were trained on."""
    found = {
        "ms_sensor": entries("ms-sensor")[_SENSOR].fingerprint,
        "illuminants": entries("illuminants")[PAPER_LIGHTS].fingerprint,
        "recipe": Recipe().fingerprint,
    }
    return found | ({"camera": entries("camera")[camera].fingerprint} if camera else {})


def seen_by_released(store: Store) -> tuple[set[str], set[str]]:
    """The scenes that trained or chose the released weights, and those that may have.

    Of these scenes only the names are published.
    """
    records = {scene: store.scene_record(scene) for scene in store.scenes}
    named = {s: r.whole_name for s, r in records.items() if _PAPER_NAME.fullmatch(r.whole_name)}
    if store.split_source == "paper":
        seen = {*store.splits["train"], *store.splits["val"]}
    else:
        listed = find_split_lists("paper") if named else {}
        seen = {scene for scene, name in named.items() if listed.get(name, "test") != "test"}
    alike = {
        scene
        for scene, record in records.items()
        if any(note.code in _PAPER_LAYOUTS for note in record.notes)
    }
    return seen, alike - named.keys()


def is_paper_store(store: Store) -> bool:
    """Whether a store has the paper's recipe, sensor, illuminants and split."""
    sizes = {split: len(scenes) for split, scenes in store.splits.items()}
    own, papers = store.fingerprints(), paper_fingerprints()
    is_sensor = same(own.get("ms_sensor"), papers["ms_sensor"])
    return bool(
        not store.recipe.differences()
        and (store.ms_sensor == _SENSOR if is_sensor is None else is_sensor)
        and len(store.illuminants) == 102
        and (
            store.illuminant_set == IMPORTED_ILLUMINANTS
            or same(own.get("illuminants"), papers["illuminants"])
        )
        and (store.split_source, sizes) == ("paper", _PAPER_SCENES)
    )

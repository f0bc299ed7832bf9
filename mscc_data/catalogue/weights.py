"""What the paper's authors released: their checkpoints, and the store that their tables are of."""

from pathlib import Path

from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import entries
from mscc_data.runtime.errors import MsccError
from mscc_data.store.reader import Store

IMPORTED_ILLUMINANTS = "published"
"""The name of an imported store's illuminants, since the published folders give none."""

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


def is_paper_store(store: Store) -> bool:
    """Whether a store has the paper's recipe, sensor, illuminants and split."""
    sizes = {split: len(scenes) for split, scenes in store.splits.items()}
    return (
        not store.recipe.differences()
        and (store.ms_sensor, len(store.illuminants)) == ("spectricity-s1", 102)
        and store.illuminant_set in ("sfu-102", IMPORTED_ILLUMINANTS)
        and (store.split_source, sizes) == ("paper", _PAPER_SCENES)
    )

"""Lists of the scenes in each split: the paper's, or a user's."""

import re
from pathlib import Path

from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import entries, find_entry
from mscc_data.formats.text import read_text
from mscc_data.runtime.errors import MsccError
from mscc_data.store.manifest import SPLITS, Split

_MOST_BYTES = 256 * 2**20
_ILLUMINANT = re.compile(r"_ILL\d+(\.png|\.h5)?$")


def find_split_lists(name_or_folder: str | Path) -> dict[str, Split]:
    """Each listed scene's split, from `train.txt`, `val.txt` and `test.txt`.

    A line names a scene, or a sample such as `SC068_B_ILL000`.
    """
    folder = Path(name_or_folder)
    if str(name_or_folder) in entries("split") or not folder.exists():
        paths = fetch(find_entry("split", str(name_or_folder)))
    else:
        paths = {path.name.lower(): path for path in folder.glob("*")}
    lists = {split: paths[f"{split}.txt"] for split in SPLITS if f"{split}.txt" in paths}
    if not lists:
        raise MsccError(
            f"{folder} is not a folder with train.txt, val.txt or test.txt. "
            "Write the scenes of each split into its file, one a line."
        )
    placed: dict[str, Split] = {}
    for split, path in lists.items():
        for scene in _scenes(path):
            if placed.setdefault(scene, split) != split:
                raise MsccError(
                    f'{path}: "{scene}" is in {lists[placed[scene]].name} too. A split is by '
                    "scene: list each scene in one file."
                )
    if not placed:
        raise MsccError(f"the lists in {folder} are empty. Write one scene a line.")
    return placed


def _scenes(path: Path) -> list[str]:
    # A spreadsheet quotes a cell, and may leave the separators of empty ones.
    lines = (line.strip().rstrip(",;\t ") for line in read_text(path, _MOST_BYTES).splitlines())
    cells = (line.strip('"').strip() for line in lines if not line.startswith("#"))
    return [_ILLUMINANT.sub("", cell) for cell in cells if cell]

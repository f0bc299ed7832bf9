"""Lists of the scenes in each split: the paper's, or a user's."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import entries, find_entry
from mscc_data.formats.text import read_text
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import composed
from mscc_data.store.manifest import SPLITS, Split

_MOST_BYTES = 256 * 2**20
_ILLUMINANT = re.compile(r"_ILL\d+(\.png|\.h5)?$")


def find_split_lists(name_or_folder: str | Path, scenes: Iterable[str] = ()) -> dict[str, Split]:
    """Each listed scene's split, from `train.txt`, `val.txt` and `test.txt`.

    A line names a scene, or a sample such as `SC068_B_ILL000`. It is taken as literally as it
    takes to name one of `scenes`; only a line that names none can be a comment.
    """
    known = {composed(name).replace("\n", "\\n"): name for name in scenes}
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
        for scene in _scenes(path, known):
            if placed.setdefault(scene, split) != split:
                raise MsccError(
                    f'{path}: "{scene}" is in {lists[placed[scene]].name} too. A split is by '
                    "scene: list each scene in one file."
                )
    if not placed:
        raise MsccError(f"the lists in {folder} are empty. Write one scene a line.")
    return placed


def _scenes(path: Path, known: dict[str, str]) -> Iterator[str]:
    for line in composed(read_text(path, _MOST_BYTES)).split("\n"):
        readings = list(_readings(line))
        if name := next((known[reading] for reading in readings if reading in known), None):
            yield name
        elif readings[-1] and not line.lstrip().startswith("#"):
            yield readings[-1]


def _readings(line: str) -> Iterator[str]:
    """What a line may stand for, from the most literal reading on."""
    # A spreadsheet quotes a cell, leaves the separators of empty ones, and marks text with '.
    cell = line.strip().rstrip(",;\t ")
    if quoted := re.fullmatch(r'"(.*)"', cell):
        cell = quoted[1].replace('""', '"')
    for text in dict.fromkeys((line, line.strip(), cell, cell.strip().removeprefix("'"))):
        yield text
        yield _ILLUMINANT.sub("", text)

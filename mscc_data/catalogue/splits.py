"""Reading the lists that assign scenes to the training, validation and test splits.

The lists are the files `train.txt`, `val.txt` and `test.txt`, from the catalogue or from a user's
folder. Each line names a scene, such as `SC068_B`, or one of its samples, such as `SC068_B_ILL000`.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from mscc_data.catalogue.download import fetch
from mscc_data.catalogue.entries import entries, find_entry
from mscc_data.formats.text import read_text
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import normalise_unicode
from mscc_data.store.manifest import SPLITS, Split

_MAX_LIST_BYTES = 256 * 2**20
_ILLUMINANT_SUFFIX = re.compile(r"_ILL\d+(\.png|\.h5)?$")


def find_split_lists(name_or_folder: str | Path, scenes: Iterable[str] = ()) -> dict[str, Split]:
    """Read which split each listed scene belongs to.

    Parameters
    ----------
    name_or_folder
        A split of the catalogue, such as ``"paper"``, or a folder with at least one of the lists.
    scenes
        The names of the scenes that exist. A line loses its spaces, quotes and illuminant suffix
        only until it matches one of these names. A line that starts with ``#`` is a comment, unless
        it matches one of these names.

    Returns
    -------
    dict
        Each listed scene's split, by the scene's name. Scenes that are listed but are not among
        `scenes` are included.

    Raises
    ------
    MsccError
        If there is no list, if all the lists are empty, or if a scene is in two lists.
    """
    # A name with a line break can only be listed with the break written as a backslash and an n.
    scene_by_spelling = {normalise_unicode(name).replace("\n", "\\n"): name for name in scenes}
    list_files = _find_list_files(name_or_folder)
    split_by_scene: dict[str, Split] = {}
    for split, path in list_files.items():
        for scene in _read_scene_names(path, scene_by_spelling):
            first_split = split_by_scene.setdefault(scene, split)
            if first_split != split:
                raise MsccError(
                    f'{path}: the scene "{scene}" is also listed in '
                    f"{list_files[first_split].name}. A scene can belong to only one split, so "
                    "list it in only one file."
                )
    if not split_by_scene:
        raise MsccError(
            f"the lists in {Path(name_or_folder)} are empty. Write one scene name on each line."
        )
    return split_by_scene


def _find_list_files(name_or_folder: str | Path) -> dict[Split, Path]:
    """Return the file of each split that has a list."""
    folder = Path(name_or_folder)
    if str(name_or_folder) in entries("split") or not folder.exists():
        paths = fetch(find_entry("split", str(name_or_folder)))
    else:
        paths = {path.name.lower(): path for path in folder.glob("*")}
    list_files = {split: paths[f"{split}.txt"] for split in SPLITS if f"{split}.txt" in paths}
    if not list_files:
        raise MsccError(
            f"{folder} is not a folder with train.txt, val.txt or test.txt. Write the scenes of "
            "each split into that split's file, one name on each line."
        )
    return list_files


def _read_scene_names(path: Path, scene_by_spelling: dict[str, str]) -> Iterator[str]:
    """Yield the scene that each line names, leaving out blank lines and comments."""
    text = normalise_unicode(read_text(path, _MAX_LIST_BYTES))
    for line in text.split("\n"):
        spellings = list(_possible_spellings(line))
        matches = (scene_by_spelling[name] for name in spellings if name in scene_by_spelling)
        cleaned_name = spellings[-1]
        if existing_scene := next(matches, None):
            yield existing_scene
        elif cleaned_name and not line.lstrip().startswith("#"):
            yield cleaned_name


def _possible_spellings(line: str) -> Iterator[str]:
    """Yield the names that a line may stand for, from the most literal to the most cleaned."""
    # A spreadsheet leaves the separators of empty cells, quotes a cell, and marks text with '.
    cell = line.strip().rstrip(",;\t ")
    if quoted := re.fullmatch(r'"(.*)"', cell):
        cell = quoted[1].replace('""', '"')
    unmarked_cell = cell.strip().removeprefix("'")
    for text in dict.fromkeys((line, line.strip(), cell, unmarked_cell)):
        yield text
        yield _ILLUMINANT_SUFFIX.sub("", text)

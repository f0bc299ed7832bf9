"""Which scenes a folder holds, and which files make up each."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from mscc_data.formats.guards import ReadFailure
from mscc_data.formats.images import read_image
from mscc_data.formats.scene_files import band_images, format_by_suffix, format_of
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import composed

# Hidden files, archives' leftovers, and the reference frames that Specim cameras save.
_STRAY = re.compile(r"[.~]|__MACOSX$|(WHITE|DARK|WHITEDARK)REF_")


class SceneFiles(NamedTuple):
    """A scene's file or band folder, and every file that reading it may open."""

    path: Path
    files: list[Path]

    @property
    def name(self) -> str:
        """The file's stem or the folder's name, less CAVE's `_ms`."""
        name = self.path.name or self.path.resolve().name
        if self.path in self.files:
            name, known = self.path.stem, format_by_suffix(self.path)
            if known and Path(name).suffix.lower() in known.companions:
                name = Path(name).stem
        return plain_name(name.removesuffix("_ms") or name)


def plain_name(name: str) -> str:
    """A file's name as the same valid text on every system, and never as a path."""
    text = name.encode(errors="surrogateescape").decode(errors="replace")
    return composed(text).replace("\\", "_")


def find_scenes(path: Path, fetch: Callable[[Path], None] = lambda file: None) -> list[SceneFiles]:
    """The scene at `path`, or those in and below it. `fetch` is called before a file is opened.

    A file that proves not to hold a cube is among them: only reading it tells.
    """
    if not path.exists():
        raise MsccError(f"{path} does not exist. Check the path.")
    if not path.is_dir():
        return [_file_scene(path)]
    return list(_search(path, fetch, set()))


def _file_scene(path: Path) -> SceneFiles:
    known = format_of(path)
    return SceneFiles(path, (known and known.find(path)) or [path])


def _search(folder: Path, fetch: Callable[[Path], None], seen: set[Path]) -> Iterator[SceneFiles]:
    if folder.resolve() in seen or (folder / "zarr.json").exists() or (folder / ".lock").exists():
        return  # A link that loops, or a store.
    seen.add(folder.resolve())
    entries = sorted(entry for entry in folder.iterdir() if not _STRAY.match(entry.name))
    files = [entry for entry in entries if not entry.is_dir()]
    series = [group for group in band_images.numbered_series(files) if _is_bands(group, fetch)]
    bands = [file for group in series for file in group]
    cubes = [file for file in files if format_by_suffix(file) and file not in bands]
    # As many grey images as cubes are their masks or previews.
    if series and 2 * len(cubes) < len(bands):
        yield SceneFiles(folder, bands + band_images.wavelength_list(files))
    yield from map(_file_scene, cubes)
    for entry in entries:
        if entry.is_dir():
            yield from _search(entry, fetch, seen)


def _is_bands(images: list[Path], fetch: Callable[[Path], None]) -> bool:
    fetch(images[0])
    try:
        return band_images.is_grey(read_image(images[0]))
    except ReadFailure:
        raise
    except MsccError:
        # Kept, so that reading reports the damage: here, unless each could be a cube.
        return format_by_suffix(images[0]) is None

"""The scenes that a user points to, on a disk or at an fsspec URL, and how each is to be read."""

import dataclasses
import hashlib
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from mscc_data.files.access import Files
from mscc_data.files.local_files import LocalFiles
from mscc_data.files.locations import Location, files_at
from mscc_data.formats.archives import is_archive
from mscc_data.formats.discovery import SceneFiles, find_among, find_scenes, plain_name
from mscc_data.formats.guards import reading
from mscc_data.formats.reading_options import ReadingOptions
from mscc_data.formats.scene_files import format_by_suffix, kinds_of_scene
from mscc_data.formats.scenes import read_files
from mscc_data.imaging.bands import divide_by_white, on_grid
from mscc_data.imaging.quality import quality_flags
from mscc_data.runtime.errors import MsccError, unknown_name
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import composed, counted, some_of
from mscc_data.scene import Rectangle, Scene

Regions = Mapping[str | None, Sequence[Sequence[int]]]
"""Rectangles (x, y, width, height) by the name of their scene; those of None are in every scene."""


@dataclass(frozen=True, eq=False)
class Source:
    """One scene's files. Those at a URL are relative to `remote`; all others are absolute."""

    found: SceneFiles
    name: str
    label: str
    """Its own name after its folder's, by which a store knows it again on any machine."""
    shown: str
    is_named: bool
    """Whether the user named it, rather than a folder around it."""
    remote: Files | None = None
    options: ReadingOptions = field(default_factory=ReadingOptions)
    masks: tuple[Rectangle, ...] = ()
    white: Rectangle | None = None

    @property
    def file_name(self) -> str:
        """The last part of its `label`."""
        return self.label.partition("/")[2]

    @property
    def folder_name(self) -> str:
        """The first part."""
        return self.label.partition("/")[0]

    @property
    def settings(self) -> str:
        """The options by which it is read, as they would be typed."""
        options = [f"--mask {','.join(map(str, mask))}" for mask in sorted(self.masks)]
        if self.white:
            options.append(f"--white {','.join(map(str, self.white))}")
        return " ".join(options + self.options.as_typed())

    @contextmanager
    def local_files(self) -> Iterator[SceneFiles]:
        """Its files on this machine: fetched for the time being, if they are at a URL."""
        with ExitStack() as stack:
            found = self.found
            if self.remote:
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                for file in [found.archive] if found.archive else found.files:
                    _download(self.remote, file, folder)
                found = found.moved(Path(), folder)
            yield found

    def read(self, files: SceneFiles) -> Scene:
        """The scene as its files have it, with the user's masks."""
        scene = read_files(files, self.options)
        return dataclasses.replace(scene, hidden=scene.hidden + self.masks)

    def prepare(self, scene: Scene) -> tuple[Scene, dict[str, str]]:
        """The scene as reflectance on the grid, and its quality flags."""
        gridded = on_grid(scene)
        return divide_by_white(gridded, self.white) if self.white else gridded, quality_flags(scene)


def checksum_of(files: SceneFiles) -> str:
    """The SHA-256 of a scene's one file, or of the SHA-256s of its several."""
    digests = []
    for path in files.files:
        with reading(path, "a scene"), path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    joined = hashlib.sha256("".join(digests).encode()).hexdigest()
    return digests[0] if len(digests) == 1 else joined


def find_sources(
    locations: Iterable[Location],
    options: ReadingOptions,
    masks: Regions | None = None,
    whites: Regions | None = None,
) -> list[Source]:
    """Every scene at these places, once, sorted by its file's name."""
    found: dict[object, Source] = {}
    for location in locations:
        files = files_at(location)
        passed: list[Path] = []
        sources = _local(files, passed) if isinstance(files, LocalFiles) else _remote(files, passed)
        names = some_of([plain_name(path.name) for path in passed])
        if not sources:
            others = f", only {names}" * bool(passed)
            raise MsccError(f"{files.location} holds no scene{others}. Give {kinds_of_scene()}.")
        if passed:
            log.warning(
                "%s: passed over %s that may be data: %s. `mscc-data inspect` says what each is.",
                *(files.location, counted(len(passed), "file"), names),
            )
        for source in sources:
            first = source.found.files[0]
            place = source.remote.describe(first.as_posix()) if source.remote else first.resolve()
            found.setdefault(place, source)
    ordered = sorted(found.values(), key=lambda s: (s.found.path.name, s.label, s.shown))
    masks, whites = (
        {name and composed(name): r for name, r in (given or {}).items()}
        for given in (masks, whites)
    )
    known = {name for source in ordered for name in _spellings(source)}
    if unknown := {*masks, *whites} - known - {None}:
        remedy = f"there are {some_of([source.name for source in ordered])}"
        raise unknown_name("scene", min(map(str, unknown)), known, remedy)
    return [
        dataclasses.replace(
            source,
            options=options,
            masks=_regions(masks, source),
            white=next(reversed(_regions(whites, source)), None),
        )
        for source in ordered
    ]


def _spellings(source: Source) -> tuple[str, str]:
    return source.name, f"{source.folder_name}_{source.name}"


def _regions(regions: Regions, source: Source) -> tuple[Rectangle, ...]:
    groups = [regions.get(name, ()) for name in (None, *_spellings(source))]
    rows = (row for group in groups for row in np.reshape(group, (-1, 4)))  # Or one alone.
    return tuple(Rectangle(*map(int, row)) for row in rows)


def _source(found: SceneFiles, shown: str, is_named: bool, remote: Files | None = None) -> Source:
    label = "/".join(map(plain_name, (found.path.parent.name, found.path.name)))
    return Source(found, found.name, label, shown, is_named, remote)


def _local(files: LocalFiles, passed: list[Path]) -> list[Source]:
    if not files.root.exists():
        raise MsccError(f"{files.location} does not exist. Check the path.")
    root = files.root.resolve() if files.root.name == ".." else files.root
    scenes = find_scenes(root, passed=passed)
    if root.is_file() and not is_archive(root):
        return [_source(scenes[0], files.location, True)]
    return [
        _source(found, str(files.location / found.path.relative_to(root)), found.path == root)
        for found in scenes
    ]


def _remote(files: Files, passed: list[Path]) -> list[Source]:
    listed, (folder, name) = files.listing(), files.parent()
    paths = [Path(name, file) for file in listed or () if ".." not in Path(file).parts]
    if not paths and name:
        known, stem = format_by_suffix(Path(name)), Path(name).stem
        companions = (stem + suffix for suffix in known.companions) if known else ()
        paths = [Path(file) for file in (name, *filter(folder.has, companions))]
    scenes = find_among(paths, Path(name), partial(_download, folder), passed)
    return [
        _source(s, folder.describe(s.path.as_posix()), not (listed or s.archive), folder)
        for s in scenes
    ]


def _download(remote: Files, file: Path, folder: Path) -> None:
    (folder / file).parent.mkdir(parents=True, exist_ok=True)
    try:
        with (folder / file).open("wb") as copy:
            copy.writelines(remote.blocks(file.as_posix()))
    except FileNotFoundError:
        place = remote.describe(file.as_posix())
        raise MsccError(f"{place} does not exist. Check the address.") from None

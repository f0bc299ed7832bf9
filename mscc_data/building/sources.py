"""Find the scenes at the paths and URLs that a user gives, with the options for reading each.

A *source* is the set of files that holds one scene, before the scene is in a store. The files are
on a disk or at a URL, and possibly inside a zip archive.
"""

import dataclasses
import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from mscc_data.building.downloads import SharedDownload, download
from mscc_data.files.access import Files
from mscc_data.files.local_files import LocalFiles
from mscc_data.files.locations import Location, files_at
from mscc_data.formats.archives import is_archive
from mscc_data.formats.discovery import (
    SceneFiles,
    find_scenes,
    find_scenes_in_listing,
    portable_name,
)
from mscc_data.formats.guards import diagnose_read_errors
from mscc_data.formats.reading_options import ReadingOptions
from mscc_data.formats.scene_files import describe_scene_formats, format_by_suffix
from mscc_data.formats.scenes import read_scene_files
from mscc_data.imaging.bands import divide_by_white, resample_to_grid
from mscc_data.imaging.quality import quality_flags
from mscc_data.runtime.errors import MsccError, unknown_name_error
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import format_count, format_names, normalise_unicode
from mscc_data.scene import Rectangle, Scene

Regions = Mapping[str | None, Sequence[Sequence[int]]]
"""Rectangles (x, y, width, height) in pixels, by scene name. The key None means every scene."""


@dataclass(frozen=True, eq=False)
class Source:
    """The files of one scene, and the options for reading them.

    Attributes
    ----------
    scene_files
        The paths of the files. They are relative to `remote` if that is set, and else absolute.
    name
        The scene's default name, which comes from the name of its file.
    label
        `FOLDER/FILE`: the last two parts of the path. A store recognises the source by this label
        on any machine.
    display_path
        The path or URL for messages, starting as the user typed it.
    is_explicit
        True if the user gave the path of this very scene, and False if a search found the scene.
    remote
        The folder at a URL that holds the files, or None for files on a disk.
    options
        The options for reading the files.
    masks
        The rectangles to hide.
    white
        The rectangle of a white patch, by which radiance is converted to reflectance.
    archive_download
        For a scene in an archive at a URL, the download that the archive's scenes share.
    """

    scene_files: SceneFiles
    name: str
    label: str
    display_path: str
    is_explicit: bool
    remote: Files | None = None
    options: ReadingOptions = field(default_factory=ReadingOptions)
    masks: tuple[Rectangle, ...] = ()
    white: Rectangle | None = None
    archive_download: SharedDownload | None = None

    @property
    def file_name(self) -> str:
        """The name of the scene's main file, or of its folder of band images."""
        return self.label.partition("/")[2]

    @property
    def folder_name(self) -> str:
        """The name of the folder that contains the scene."""
        return self.label.partition("/")[0]

    @property
    def qualified_name(self) -> str:
        """The name `FOLDER_SCENE`, which tells apart scenes of one name in different folders."""
        return f"{self.folder_name}_{self.name}"

    @property
    def settings(self) -> str:
        """The masks, the white patch and the reading options, as command-line text."""
        options = [f"--mask {_format_rectangle(mask)}" for mask in sorted(self.masks)]
        if self.white:
            options.append(f"--white {_format_rectangle(self.white)}")
        return " ".join(options + self.options.as_command_line())

    @contextmanager
    def local_files(self) -> Iterator[SceneFiles]:
        """Provide the files on this machine for a `with` block, downloading them if necessary."""
        if not self.remote:
            yield self.scene_files
            return
        files_download = self.archive_download or SharedDownload(
            self.remote, self.scene_files.files
        )
        with files_download.folder() as folder:
            yield self.scene_files.moved(Path(), folder)

    def read(self, files: SceneFiles) -> Scene:
        """Read the scene from its local, unpacked files, and add the user's masks."""
        scene = read_scene_files(files, self.options)
        return dataclasses.replace(scene, hidden=scene.hidden + self.masks)

    def prepare(self, scene: Scene) -> tuple[Scene, dict[str, str]]:
        """Resample a scene to the 31-band grid, divide it by its white patch, and check it.

        Returns
        -------
        prepared : Scene
            The scene on the grid. Without a white patch, the scene is only resampled.
        flags : dict[str, str]
            The quality flags of the scene as it was read, each with its evidence.
        """
        prepared = resample_to_grid(scene)
        if self.white:
            prepared = divide_by_white(prepared, self.white)
        return prepared, quality_flags(scene)


def source_checksum(files: SceneFiles) -> str:
    """Return the SHA-256 of a scene's only file, or else the SHA-256 of its files' SHA-256s."""
    digests = []
    for path in files.files:
        with diagnose_read_errors(path, "a scene"), path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    if len(digests) == 1:
        return digests[0]
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def find_sources(
    locations: Iterable[Location],
    options: ReadingOptions,
    masks: Regions | None = None,
    whites: Regions | None = None,
) -> list[Source]:
    """Find every scene at the given locations.

    Parameters
    ----------
    locations
        Paths or URLs of scenes, or of folders and zip archives to search.
    options
        The options for reading, which apply to every scene.
    masks
        The rectangles to hide. A key is a scene's name, `FOLDER_SCENE`, or None for every scene.
    whites
        The white patches, with keys as for `masks`. If several apply to a scene, the last one with
        the most specific key is used.

    Returns
    -------
    list[Source]
        The sources, sorted by file name. A scene that several locations contain is listed once.

    Raises
    ------
    MsccError
        If a location holds no scene, or `masks` or `whites` names a scene that was not found.
    """
    sources_by_path: dict[str | Path, Source] = {}
    for location in locations:
        for source in _search(files_at(location)):
            sources_by_path.setdefault(_unique_path(source), source)
    sources = sorted(sources_by_path.values(), key=_sort_key)

    masks = _normalise_names(masks)
    whites = _normalise_names(whites)
    for name, patches in whites.items():
        if len(np.reshape(patches, (-1, 4))) > 1:
            log.warning(
                "%s has several --white patches. Only the last is used.", name or "every scene"
            )
    known_names = {name for source in sources for name in (source.name, source.qualified_name)}
    unknown_names = {name for name in (*masks, *whites) if name is not None} - known_names
    if unknown_names:
        remedy = f"the scenes are {format_names([source.name for source in sources])}"
        raise unknown_name_error("scene", min(unknown_names), known_names, remedy)
    return [_with_options(source, options, masks, whites) for source in sources]


def _search(files: Files) -> list[Source]:
    """Find the scenes at one location, and warn of other files there that may hold data."""
    skipped: list[Path] = []
    if isinstance(files, LocalFiles):
        sources = _search_disk(files, skipped)
    else:
        sources = _search_url(files, skipped)
    skipped_names = format_names([portable_name(path.name) for path in skipped])
    if not sources:
        only_skipped = f", only {skipped_names}" if skipped else ""
        raise MsccError(
            f"{files.location} holds no scene{only_skipped}. Give {describe_scene_formats()}."
        )
    if skipped:
        log.warning(
            "%s: skipped %s that may hold data: %s. Run `mscc-data inspect` on a file to see what "
            "it holds.",
            files.location,
            format_count(len(skipped), "file"),
            skipped_names,
        )
    return sources


def _search_disk(files: LocalFiles, skipped: list[Path]) -> list[Source]:
    """Find the scenes at a local path. Add the files that may hold other data to `skipped`."""
    root = files.root
    if not root.exists():
        raise MsccError(f"{files.location} does not exist. Check the path.")
    if root.name == "..":
        root = root.resolve()  # The scenes' labels need the folder's real name.
    scenes = find_scenes(root, skipped=skipped)
    if root.is_file() and not is_archive(root):
        return [_make_source(scenes[0], files.location, is_explicit=True)]
    sources = []
    for scene_files in scenes:
        display_path = str(files.location / scene_files.path.relative_to(root))
        is_explicit = scene_files.path == root
        sources.append(_make_source(scene_files, display_path, is_explicit))
    return sources


def _search_url(files: Files, skipped: list[Path]) -> list[Source]:
    """Find the scenes at a URL. Add the files that may hold other data to `skipped`."""
    listing = files.listing()
    parent, name = files.parent()
    # A listed name with ".." could make a download leave its temporary folder.
    paths = [Path(name, file) for file in listing or () if ".." not in Path(file).parts]
    if not paths and name:
        # The URL is no folder that can be listed, so it is taken for a single file.
        paths = _file_and_companions(parent, name)
    scenes = find_scenes_in_listing(paths, Path(name), partial(download, parent), skipped)
    scene_counts = Counter(scene_files.archive for scene_files in scenes)
    downloads: dict[Path | None, SharedDownload] = {
        archive: SharedDownload(parent, [archive], count)
        for archive, count in scene_counts.items()
        if archive
    }
    sources = []
    for scene_files in scenes:
        display_path = parent.describe(scene_files.path.as_posix())
        is_explicit = not listing and not scene_files.archive
        source = _make_source(scene_files, display_path, is_explicit, remote=parent)
        archive_download = downloads.get(scene_files.archive)
        sources.append(dataclasses.replace(source, archive_download=archive_download))
    return sources


def _file_and_companions(folder: Files, name: str) -> list[Path]:
    """List a remote file with the existing files that belong to it, such as an ENVI header."""
    path = Path(name)
    cube_format = format_by_suffix(path)
    suffixes = cube_format.companions if cube_format else ()
    companions = [path.stem + suffix for suffix in suffixes]
    return [path] + [Path(companion) for companion in companions if folder.has(companion)]


def _make_source(
    scene_files: SceneFiles, display_path: str, is_explicit: bool, remote: Files | None = None
) -> Source:
    """Make a source with the default options, whose name and label come from its path."""
    path = scene_files.path
    label = f"{portable_name(path.parent.name)}/{portable_name(path.name)}"
    return Source(scene_files, scene_files.name, label, display_path, is_explicit, remote)


def _unique_path(source: Source) -> str | Path:
    """Return the URL or the real path of a source's first file, however the user spelt it."""
    first_file = source.scene_files.files[0]
    if source.remote:
        return source.remote.describe(first_file.as_posix())
    return first_file.resolve()


def _sort_key(source: Source) -> tuple[str, str, str]:
    return source.scene_files.path.name, source.label, source.display_path


def _normalise_names(regions: Regions | None) -> Regions:
    """Bring the scenes' names in `regions` into the Unicode form that sources' names have."""
    return {
        normalise_unicode(name) if name else name: rectangles
        for name, rectangles in (regions or {}).items()
    }


def _with_options(
    source: Source, options: ReadingOptions, masks: Regions, whites: Regions
) -> Source:
    """Return a copy of a source with the options, and the masks and white patch that apply."""
    source_masks = _rectangles_for(source, masks)
    white_patches = _rectangles_for(source, whites)
    white = white_patches[-1] if white_patches else None
    return dataclasses.replace(source, options=options, masks=source_masks, white=white)


def _rectangles_for(source: Source, regions: Regions) -> tuple[Rectangle, ...]:
    """Collect the rectangles that apply to a source, with the most specific ones last."""
    rectangles = []
    for name in (None, source.name, source.qualified_name):
        # Reshaping also accepts a single rectangle in place of a list of rectangles.
        for x, y, width, height in np.reshape(regions.get(name, ()), (-1, 4)):
            rectangles.append(Rectangle(int(x), int(y), int(width), int(height)))
    return tuple(rectangles)


def _format_rectangle(rectangle: Rectangle) -> str:
    return ",".join(str(number) for number in rectangle)

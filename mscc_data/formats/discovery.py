"""Find the scenes in a folder or a zip archive, and the files that make up each scene.

A scene is a cube file (perhaps with a header, other sidecar files and reference frames), a Zarr
folder, or a folder with one grey image for each band. The search decides by file names. It opens
only archives, and the first image of each numbered series.

The same search serves files that are not on the disk, because they are in an archive or at a URL:
`find_scenes_in_listing` searches empty placeholder files with the same names.
"""

import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from mscc_data.formats import archives, picture_files, references
from mscc_data.formats.containers.zarr_folders import is_zarr
from mscc_data.formats.guards import ReadFailure
from mscc_data.formats.scene_files import band_images, format_by_suffix, format_of
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import normalise_unicode

Fetch = Callable[[Path], None]
"""A function that fills a placeholder file with its real content, before the file is opened."""

# The names that are never data: hidden and temporary files, files that operating systems create,
# and a dataset's documentation. A scene may be called `license_plate`, so those words stand alone.
_IGNORED_NAME = re.compile(
    r"[.~]|__MACOSX$|(?i:thumbs\.db|desktop\.ini|(readme|licen[cs]es?|citation)(\.\w+)?$)"
)
# The suffixes of documents, scripts and metadata, which are skipped without a warning.
_DOCUMENT_SUFFIX = re.compile(
    r"\.(txt|md|pdf|html?|xml|xsl|json|toml|ya?ml|csv|log|ini|py|m|sta|prj|md5|sha256)"
)
# A part of a name that suggests the image of one band, as in `leaf_550nm` or `band_07`.
_BAND_IN_NAME = re.compile(r"\d[ _]?nm|band", re.IGNORECASE)

_REFLECTANCE_NOTE = Note.info(
    "finished-reflectance",
    "took the camera's finished reflectance, and passed over its raw capture",
)


class SceneFiles(NamedTuple):
    """The files of one scene.

    Attributes
    ----------
    path
        The scene's main file, or its folder.
    files
        Every file that reading the scene may open, including those of its references.
    references
        For a raw capture, the role (`dark`, `white` or `whitedark`) and the main file of each
        reference frame.
    notes
        What the search decided about the scene.
    archive
        The zip file that holds the scene, if there is one. The other paths then treat the archive
        as a folder, as in `scenes.zip/leaf.hdr`.
    """

    path: Path
    files: list[Path]
    references: tuple[tuple[str, Path], ...] = ()
    notes: tuple[Note, ...] = ()
    archive: Path | None = None

    @property
    def name(self) -> str:
        """The scene's name: that of its file or folder, without suffixes."""
        folder_name = self.path.name or self.path.resolve().name  # The path `.` has no name.
        is_folder = self.path not in self.files and self.path != self.archive
        name = folder_name.removesuffix(".zarr") if is_folder else _strip_suffixes(self.path)
        # The CAVE dataset appends `_ms` to the name of each scene.
        return portable_name(name.removesuffix("_ms") or name)

    def moved(self, old_root: Path, new_root: Path) -> "SceneFiles":
        """Return a copy in which every path starts with `new_root` instead of `old_root`.

        Parameters
        ----------
        old_root
            A folder or an archive above the scene's files. If this is the scene's archive, the
            copy stands for the extracted files, and has no archive.
        new_root
            The replacement for `old_root`. No file is moved on the disk.

        Returns
        -------
        SceneFiles
            The scene with the new paths.
        """

        def relocate(path: Path) -> Path:
            return new_root / path.relative_to(old_root)

        archive = None
        if self.archive and self.archive != old_root:
            archive = relocate(self.archive)
        return SceneFiles(
            path=relocate(self.path),
            files=[relocate(file) for file in self.files],
            references=tuple((role, relocate(path)) for role, path in self.references),
            notes=self.notes,
            archive=archive,
        )

    @contextmanager
    def unpacked(self) -> Iterator["SceneFiles"]:
        """Extract the scene from its archive, if it is in one, for the length of a `with` block.

        Yields
        ------
        SceneFiles
            The scene with paths that can be opened. Extracted files are deleted after the block.
        """
        if self.archive is None:
            yield self
            return
        with tempfile.TemporaryDirectory() as temporary:
            # Band images at the archive's root are a scene that is named after this folder.
            folder = Path(temporary, self.archive.stem)
            folder.mkdir()
            members = (file.relative_to(self.archive) for file in self.files)
            archives.extract_members(self.archive, members, folder)
            try:
                yield self.moved(self.archive, folder)
            except MsccError as error:
                # The user knows the archive, but not the temporary folder.
                message = str(error).replace(str(folder), str(self.archive))
                raise type(error)(message) from error


def _strip_suffixes(path: Path) -> str:
    """Return a cube file's name without suffixes: `leaf` for `leaf.raw.hdr` or `leaf.ome.tif`."""
    stem = Path(path.stem)
    cube_format = format_by_suffix(path)
    if cube_format and stem.suffix.lower() in (*cube_format.companions, ".ome"):
        return stem.stem
    return path.stem


def portable_name(name: str) -> str:
    """Return a file's name as valid Unicode that is the same on every system, and is not a path."""
    # Python keeps the bytes of a name that are not UTF-8 as surrogates, which cannot be saved.
    valid_text = name.encode(errors="surrogateescape").decode(errors="replace")
    # Windows would take a backslash for a path separator.
    return normalise_unicode(valid_text).replace("\\", "_")


def find_scenes(
    path: Path, fetch: Fetch = lambda file: None, skipped: list[Path] | None = None
) -> list[SceneFiles]:
    """Find the scene at `path`, or all scenes in and below it.

    Parameters
    ----------
    path
        A file, a folder or a zip archive.
    fetch
        Called with the path of each file that the search is about to open.
    skipped
        A list to which the skipped files are appended that look like data but belong to no scene.

    Returns
    -------
    list of SceneFiles
        The scenes. Some may turn out not to hold a cube, which only reading them can show.

    Raises
    ------
    MsccError
        If `path` does not exist, or is a damaged archive.
    """
    if not path.exists():
        raise MsccError(f"{path} does not exist. Check the path.")
    search = _SceneSearch(fetch, skipped=[] if skipped is None else skipped)
    if archives.is_archive(path):
        return search.search_archive(path)
    if path.is_dir():
        return _prefer_reflectance(list(search.search_folder(path)))
    return [_attach_references(_scene_of_file(path), references.candidates_in(path.parent))]


def find_scenes_in_listing(
    paths: Iterable[Path], root: Path, fetch: Callable[[Path, Path], None], skipped: list[Path]
) -> list[SceneFiles]:
    """Find scenes in a listing of files that are not on the disk.

    The search runs on empty placeholder files in a temporary folder, so that only the few files
    that it opens have to be downloaded or extracted.

    Parameters
    ----------
    paths
        The relative path of every file in the listing.
    root
        The relative path of the file or the folder to search.
    fetch
        A function `fetch(path, folder)` that writes the real content of `path` to `folder / path`.
    skipped
        A list to which the skipped files are appended that look like data but belong to no scene.

    Returns
    -------
    list of SceneFiles
        The scenes, with relative paths like those of the listing.
    """
    skipped_placeholders: list[Path] = []
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for path in paths:
            placeholder = folder / path
            placeholder.parent.mkdir(parents=True, exist_ok=True)
            placeholder.touch()
        if not (folder / root).exists():
            (folder / root).mkdir()

        def fill_placeholder(placeholder: Path) -> None:
            fetch(placeholder.relative_to(folder), folder)

        scenes = find_scenes(folder / root, fill_placeholder, skipped_placeholders)
    skipped.extend(path.relative_to(folder) for path in skipped_placeholders)
    return [scene.moved(folder, Path()) for scene in scenes]


class _SceneSearch:
    """One recursive search. It appends files that may be data but are in no scene to `skipped`."""

    def __init__(self, fetch: Fetch, skipped: list[Path]) -> None:
        self._fetch = fetch
        self._skipped = skipped
        self._visited_folders: set[Path] = set()

    def search_folder(self, folder: Path) -> Iterator[SceneFiles]:
        """Yield the scenes in a folder, and then those in its subfolders."""
        # A symbolic link can lead back to a folder that has been visited.
        if _is_store(folder) or folder.resolve() in self._visited_folders:
            return
        self._visited_folders.add(folder.resolve())
        if is_zarr(folder):
            yield SceneFiles(folder, sorted(file for file in folder.rglob("*") if file.is_file()))
            return
        entries = sorted(entry for entry in folder.iterdir() if not _IGNORED_NAME.match(entry.name))
        files = [entry for entry in entries if not entry.is_dir()]
        scenes = self._group_into_scenes(folder, files) + self._search_archives_among(files)
        yield from scenes
        self._record_skipped(files, scenes)
        for entry in entries:
            if entry.is_dir():
                yield from self.search_folder(entry)

    def search_archive(self, archive: Path) -> list[SceneFiles]:
        """Return the scenes in a zip archive. Archives inside the archive are skipped."""
        self._fetch(archive)
        members = archives.list_members(archive)
        root = Path("archive")  # The folder that stands for the archive among the placeholders.

        def extract(path: Path, folder: Path) -> None:
            archives.extract_members(archive, [path.relative_to(root)], folder / root)

        paths = (root / member for member in members if not archives.is_archive(member))
        skipped_paths: list[Path] = []
        scenes = find_scenes_in_listing(paths, root, extract, skipped_paths)
        self._skipped += [archive / path.relative_to(root) for path in skipped_paths]
        self._skipped += [archive / member for member in members if archives.is_archive(member)]
        return [scene.moved(root, archive)._replace(archive=archive) for scene in scenes]

    def _group_into_scenes(self, folder: Path, files: list[Path]) -> list[SceneFiles]:
        """Group the files of one folder into cube files and at most one scene of band images."""
        band_files: list[Path] = []
        for series in band_images.group_numbered_images(files):
            if self._is_band_series(series):
                band_files += series
        scenes = _find_cube_scenes(files, band_files)
        # Up to two grey images for each cube are taken for the cubes' masks or previews.
        if len(band_files) > 2 * len(scenes):
            wavelength_files = band_images.find_wavelength_file(files)
            scenes.insert(0, SceneFiles(folder, band_files + wavelength_files))
        return scenes

    def _is_band_series(self, images: list[Path]) -> bool:
        """Return whether numbered images are the bands of a scene, judging by the first image."""
        self._fetch(images[0])
        try:
            return band_images.is_grey(picture_files.read_picture(images[0]).pixels)
        except ReadFailure:
            raise
        except MsccError:
            # The unreadable image must stay in some scene, so that reading reports the damage. A
            # TIFF or OpenEXR file can be a scene by itself. Any other image can only be a band.
            return format_by_suffix(images[0]) is None

    def _search_archives_among(self, files: list[Path]) -> list[SceneFiles]:
        """Return the scenes in those of a folder's files that are zip archives."""
        scenes = []
        for archive in filter(archives.is_archive, files):
            if archive.with_suffix("").is_dir():
                continue  # It was unpacked into this folder, and would give every scene twice.
            try:
                scenes += self.search_archive(archive)
            except ReadFailure:
                raise
            except MsccError:
                # List the damaged archive as a scene, so that reading reports the damage.
                scenes.append(SceneFiles(archive, [archive]))
        return scenes

    def _record_skipped(self, files: list[Path], scenes: list[SceneFiles]) -> None:
        """Record those files of a folder that may be data, but belong to none of its scenes."""
        used = {file for scene in scenes for file in (*scene.files, scene.archive)}
        for file in files:
            if file not in used and _may_be_data(file, folder_has_scenes=bool(scenes)):
                self._skipped.append(file)


def _is_store(folder: Path) -> bool:
    """Return whether a folder is an mscc store of rendered images, perhaps still being written."""
    return (folder / ".lock").exists() or (is_zarr(folder) and (folder / "manifest.json").exists())


def _may_be_data(file: Path, folder_has_scenes: bool) -> bool:
    """Return whether a file that belongs to no scene is neither a document nor a preview."""
    suffix = file.suffix.lower()
    if suffix in picture_files.SUFFIXES:
        return not folder_has_scenes and _BAND_IN_NAME.search(file.stem) is not None
    return _DOCUMENT_SUFFIX.fullmatch(suffix) is None


def _find_cube_scenes(files: list[Path], band_files: list[Path]) -> list[SceneFiles]:
    """Return a scene for each cube file of one folder, except for bands and reference frames."""
    # Two files can lead to the same scene, as a TIFF file and its ENVI header do.
    cubes_by_path = {}
    for file in sorted(set(files) - set(band_files)):
        if format_by_suffix(file):
            cube = _scene_of_file(file)
            cubes_by_path[cube.path] = cube
    cubes = [cube for path, cube in cubes_by_path.items() if path not in band_files]

    candidates = [cube.path for cube in cubes if references.parse_reference_name(cube.path)]
    candidates_by_capture = references.group_by_capture(candidates)
    cubes = [_attach_references(cube, candidates_by_capture) for cube in cubes]
    reference_paths = {path for cube in cubes for _, path in cube.references}
    reference_paths.update(filter(references.is_unambiguous_reference, candidates))
    return [cube for cube in cubes if cube.path not in reference_paths]


def _scene_of_file(path: Path) -> SceneFiles:
    """Return the scene that a file belongs to, with its sidecar files but without references."""
    cube_format = format_of(path)
    files = cube_format.find_files(path) if cube_format else []
    if not files:
        files = [path]
    if format_of(files[0]) is not cube_format:
        # The file only describes a cube in another format, as an ENVI header of a TIFF file does.
        return _scene_of_file(files[0])
    return SceneFiles(path, files)


def _attach_references(scene: SceneFiles, candidates: references.Candidates) -> SceneFiles:
    """Return the scene with its dark and white reference frames, chosen among `candidates`."""
    is_reference = references.is_unambiguous_reference(scene.path)
    is_reflectance = bool(references.parse_reflectance_name(scene.path))
    if is_reference or is_reflectance:
        return scene
    stem = references.capture_stem(scene.path)
    own_and_shared = [*candidates.get(stem, ()), *candidates.get("", ())]
    same_format = [path for path in own_and_shared if path.suffix == scene.path.suffix]
    paths_by_role = references.find_references(scene.path, same_format)
    files = list(scene.files)
    for path in paths_by_role.values():
        files += _scene_of_file(path).files
    return scene._replace(files=files, references=tuple(paths_by_role.items()))


def _prefer_reflectance(scenes: list[SceneFiles]) -> list[SceneFiles]:
    """Drop each raw capture whose camera also saved a reflectance, and note that on the latter."""
    scenes_by_stem: dict[str, list[SceneFiles]] = {}
    for scene in scenes:
        scenes_by_stem.setdefault(references.capture_stem(scene.path), []).append(scene)

    raw_path_by_reflectance: dict[Path, Path] = {}
    for scene in scenes:
        raw_stem = references.parse_reflectance_name(scene.path)
        for raw in scenes_by_stem.get(raw_stem, ()):
            if _is_same_capture(raw, reflectance=scene):
                raw_path_by_reflectance[scene.path] = raw.path

    raw_paths = set(raw_path_by_reflectance.values())
    kept = []
    for scene in scenes:
        if scene.path in raw_paths:
            continue
        replaces_raw = scene.path in raw_path_by_reflectance
        kept.append(scene._replace(notes=(_REFLECTANCE_NOTE,)) if replaces_raw else scene)
    return kept


def _is_same_capture(raw: SceneFiles, reflectance: SceneFiles) -> bool:
    """Return whether two scenes with matching names lie where a camera saves one capture."""
    raw_folder = raw.path.parent
    reflectance_folder = reflectance.path.parent
    # Some cameras save the raw counts in `capture/`, and the reflectance in a folder next to it.
    if raw_folder.name == "capture" and raw_folder.parent == reflectance_folder.parent:
        return True
    return bool(raw.references) and raw_folder == reflectance_folder

"""Which scenes a folder or an archive holds, and which files make up each."""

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
from mscc_data.runtime.text import composed

Fetch = Callable[[Path], None]

_STRAY = re.compile(r"[.~]|__MACOSX$|(?i:thumbs\.db|desktop\.ini|readme|licen[cs]e|citation)")
_DOCUMENTS = re.compile(
    r"\.(txt|md|pdf|html?|xml|xsl|json|toml|ya?ml|csv|log|ini|py|m|sta|prj|md5|sha256)"
)


class SceneFiles(NamedTuple):
    """A scene's file or folder, and every file that reading it may open."""

    path: Path
    files: list[Path]
    references: tuple[tuple[str, Path], ...] = ()
    """A raw capture's dark and white frames, by role."""
    notes: tuple[Note, ...] = ()
    archive: Path | None = None
    """The zip that the paths lead into."""

    @property
    def name(self) -> str:
        """The file's stem or the folder's name, less CAVE's `_ms`."""
        name = (self.path.name or self.path.resolve().name).removesuffix(".zarr")
        if self.path in self.files or self.path == self.archive:
            name, known = self.path.stem, format_by_suffix(self.path)
            if known and Path(name).suffix.lower() in (*known.companions, ".ome"):
                name = Path(name).stem
        return plain_name(name.removesuffix("_ms") or name)

    def moved(self, source: Path, target: Path) -> "SceneFiles":
        """The same scene, with the folder `target` in place of `source`."""

        def move(path: Path) -> Path:
            return target / path.relative_to(source)

        frames = tuple((role, move(path)) for role, path in self.references)
        archive = move(self.archive) if self.archive and self.archive != source else None
        return SceneFiles(move(self.path), list(map(move, self.files)), frames, self.notes, archive)

    @contextmanager
    def unpacked(self) -> Iterator["SceneFiles"]:
        """Its files on the disk: for the time being, if they are in an archive."""
        if self.archive is None:
            yield self
            return
        with tempfile.TemporaryDirectory() as scratch:
            (folder := Path(scratch, self.archive.stem)).mkdir()
            archives.unpack(self.archive, (f.relative_to(self.archive) for f in self.files), folder)
            try:
                yield self.moved(self.archive, folder)
            except MsccError as error:
                raise type(error)(str(error).replace(str(folder), str(self.archive))) from error


def plain_name(name: str) -> str:
    """A file's name as the same valid text on every system, and never as a path."""
    text = name.encode(errors="surrogateescape").decode(errors="replace")
    return composed(text).replace("\\", "_")


def find_scenes(
    path: Path, fetch: Fetch = lambda file: None, passed: list[Path] | None = None
) -> list[SceneFiles]:
    """The scene at `path`, or those in and below it. `fetch` is called before a file is opened.

    A file that proves not to hold a cube is among them: only reading it tells. What looks like data
    and is part of no scene is added to `passed`.
    """
    if not path.exists():
        raise MsccError(f"{path} does not exist. Check the path.")
    search = _Search(fetch, [] if passed is None else passed)
    if archives.is_archive(path):
        return search.archive(path)
    if path.is_dir():
        return search.finished_only(list(search.folder(path)))
    scene = _file_scene(path)
    beside = [file for file in path.parent.iterdir() if file.suffix == scene.path.suffix]
    return [_with_references(scene, beside)]


def find_among(
    paths: Iterable[Path], top: Path, fetch: Callable[[Path, Path], None], passed: list[Path]
) -> list[SceneFiles]:
    """The scenes at `top`, among paths that are not on this disk. `fetch` puts one in a folder.

    It searches a skeleton of empty files, so that little but the listing is needed.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder, left = Path(scratch), list[Path]()
        for path in paths:
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).touch()
        if not (folder / top).exists():
            (folder / top).mkdir()
        found = find_scenes(
            folder / top, lambda file: fetch(file.relative_to(folder), folder), left
        )
    passed += (path.relative_to(folder) for path in left)
    return [scene.moved(folder, Path()) for scene in found]


class _Search:
    def __init__(self, fetch: Fetch, passed: list[Path]) -> None:
        self._fetch, self._passed, self._seen = fetch, passed, set[Path]()

    def folder(self, folder: Path) -> Iterator[SceneFiles]:
        is_store = (folder / ".lock").exists() or (
            is_zarr(folder) and (folder / "manifest.json").exists()
        )
        if folder.resolve() in self._seen or is_store:
            return  # A link that loops, or a store.
        self._seen.add(folder.resolve())
        if is_zarr(folder):
            yield SceneFiles(folder, sorted(file for file in folder.rglob("*") if file.is_file()))
            return
        entries = sorted(entry for entry in folder.iterdir() if not _STRAY.match(entry.name))
        files = [entry for entry in entries if not entry.is_dir()]
        scenes = self._scenes_of(folder, files)
        yield from scenes
        used = {file for scene in scenes for file in (*scene.files, scene.archive)}
        for file in (file for file in files if file not in used):
            is_picture = file.suffix.lower() in picture_files.SUFFIXES
            is_band = is_picture and not scenes and re.search(r"\d[ _]?nm|band", file.stem, re.I)
            if is_band or not (is_picture or _DOCUMENTS.fullmatch(file.suffix.lower())):
                self._passed.append(file)
        for entry in entries:
            if entry.is_dir():
                yield from self.folder(entry)

    def archive(self, archive: Path) -> list[SceneFiles]:
        self._fetch(archive)
        top, left = Path("archive"), list[Path]()
        names = archives.members(archive)
        found = find_among(
            (top / name for name in names if not archives.is_archive(name)),
            top,
            lambda file, folder: archives.unpack(archive, [file.relative_to(top)], folder / top),
            left,
        )
        self._passed += [archive / name.relative_to(top) for name in left]
        self._passed += [archive / name for name in names if archives.is_archive(name)]
        return [scene.moved(top, archive)._replace(archive=archive) for scene in found]

    def finished_only(self, scenes: list[SceneFiles]) -> list[SceneFiles]:
        """One scene for each capture: its finished reflectance, where the camera has saved one."""
        by_stem: dict[str, list[SceneFiles]] = {}
        for scene in scenes:
            by_stem.setdefault(references.stem_of(scene.path), []).append(scene)
        twins: dict[Path, Path] = {}
        for scene in scenes:
            for raw in by_stem.get(references.finished_from(scene.path), ()):
                is_sibling = (raw.path.parent.name, raw.path.parent.parent) == (
                    "capture",
                    scene.path.parent.parent,
                )
                if is_sibling or (raw.references and raw.path.parent == scene.path.parent):
                    twins[scene.path] = raw.path
        note = (
            Note.info(
                "finished-reflectance",
                "took the camera's finished reflectance, and passed over its raw capture",
            ),
        )
        raws = set(twins.values())
        return [
            s._replace(notes=note) if s.path in twins else s for s in scenes if s.path not in raws
        ]

    def _scenes_of(self, folder: Path, files: list[Path]) -> list[SceneFiles]:
        series = [group for group in band_images.numbered_series(files) if self._is_bands(group)]
        bands = [file for group in series for file in group]
        known = (file for file in sorted(set(files) - set(bands)) if format_by_suffix(file))
        cubes = list({scene.path: scene for scene in map(_file_scene, known)}.values())
        cubes = [cube for cube in cubes if cube.path not in bands]
        frames = [cube.path for cube in cubes if references.reference_of(cube.path)]
        cubes = [_with_references(cube, frames) for cube in cubes]
        taken = {path for cube in cubes for _, path in cube.references}
        taken |= set(filter(references.is_surely_reference, frames))
        scenes = [cube for cube in cubes if cube.path not in taken]
        # As many grey images as cubes are their masks or previews.
        if series and 2 * len(scenes) < len(bands):
            scenes.insert(0, SceneFiles(folder, bands + band_images.wavelength_list(files)))
        # An archive beside the folder that it was unpacked into would give every scene twice.
        for archive in (
            f for f in files if archives.is_archive(f) and not f.with_suffix("").is_dir()
        ):
            try:
                scenes += self.archive(archive)
            except ReadFailure:
                raise
            except MsccError:
                scenes.append(SceneFiles(archive, [archive]))  # So that reading reports the damage.
        return scenes

    def _is_bands(self, images: list[Path]) -> bool:
        self._fetch(images[0])
        try:
            return band_images.is_grey(picture_files.read_picture(images[0]).pixels)
        except ReadFailure:
            raise
        except MsccError:
            # Kept, so that reading reports the damage: here, unless each could be a cube.
            return format_by_suffix(images[0]) is None


def _file_scene(path: Path) -> SceneFiles:
    known = format_of(path)
    files = (known and known.find(path)) or [path]
    # The file may only describe one of another format.
    return SceneFiles(path, files) if format_of(files[0]) is known else _file_scene(files[0])


def _with_references(scene: SceneFiles, beside: list[Path]) -> SceneFiles:
    if references.is_surely_reference(scene.path) or references.finished_from(scene.path):
        return scene
    frames = references.references_for(
        scene.path, [b for b in beside if b.suffix == scene.path.suffix]
    )
    files = [file for path in frames.values() for file in _file_scene(path).files]
    return scene._replace(files=scene.files + files, references=tuple(frames.items()))

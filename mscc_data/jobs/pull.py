"""Copy a store, or some of its cameras, splits and scenes, from a path or a URL."""

from collections.abc import Sequence

from mscc_data.building.execution import open_pool
from mscc_data.building.shard_rendering import has_image_checksums
from mscc_data.building.transfer import copy_store
from mscc_data.files.locations import Location, files_at
from mscc_data.runtime.arguments import as_list
from mscc_data.runtime.cores import core_count
from mscc_data.runtime.errors import MsccError, unknown_name_error
from mscc_data.runtime.text import format_names, normalise_unicode
from mscc_data.store import manifest_file, reader
from mscc_data.store.manifest import Manifest
from mscc_data.store.writer import Writer, writing

# Copying mostly waits for the network, so it gains from more threads than a small machine's cores.
_MIN_DEFAULT_WORKERS = 8


def pull(
    source: Location,
    output: Location,
    *,
    cameras: str | Sequence[str] = (),
    splits: str | Sequence[str] = (),
    without: str | Sequence[str] = (),
    workers: int | None = None,
) -> reader.Store:
    """Copy a store, or a part of it, and check every file against its checksum.

    A later pull into the same output finishes the copy, or adds cameras and scenes to it.

    Parameters
    ----------
    source
        The path or URL of a finished store.
    output
        The path or URL of the copy. A new copy is compact if `source` is compact.
    cameras
        The names of the cameras to copy. The default is all of them.
    splits
        The splits whose scenes are copied: `"train"`, `"val"` or `"test"`. The default is every
        scene.
    without
        The names of scenes to leave out. The name of a tiled scene stands for all its tiles.
    workers
        The number of files that are copied at once. The default is 8, or one for each core if
        that is more.

    Returns
    -------
    Store
        The finished copy, open for reading.

    Raises
    ------
    MsccError
        If the source is unfinished or damaged, a name is unknown, no scene is left to copy,
        `output` exists with other content or a conflicting split, or the disk is too small.
    """
    source_files = files_at(source)
    location = source_files.location
    camera_names = as_list(cameras)
    source_manifest = manifest_file.require(source_files)
    source_store = reader.Store(source_files, source_manifest)
    source_store.require_finished()
    for camera in camera_names:
        source_store.credit(camera)  # Raises an error if the store lacks the camera.

    # To `copy_store`, an empty set of scenes means all of them.
    scenes = _scenes_in_splits(source_store, as_list(splits))
    excluded_scenes = _resolve_scene_names(source_manifest, as_list(without), location)
    if excluded_scenes:
        scenes = (scenes or set(source_store.scenes)) - excluded_scenes
        if not scenes:
            raise MsccError(f"no scene of {location} is left to copy. Leave out fewer scenes.")

    with writing(output, create=True) as writer:
        if source_files.is_same_place(writer.files):
            raise MsccError(f"{location} is both source and output. Choose another output.")
        if not writer.is_new:
            _require_absent(writer, excluded_scenes)
        compact = source_manifest.compact if writer.is_new else writer.manifest.compact
        with open_pool(workers or max(_MIN_DEFAULT_WORKERS, core_count())) as pool:
            copy_store(
                source_files,
                source_manifest,
                writer,
                pool,
                compact=compact,
                digest=has_image_checksums(source_manifest),
                cameras=camera_names,
                scenes=scenes,
            )
    return reader.open(output)


def _scenes_in_splits(store: reader.Store, splits: list[str]) -> set[str]:
    """Return the scenes of the named splits. Raise an MsccError for an unknown or empty split."""
    filled_splits = [name for name, scenes in store.splits.items() if scenes]
    for name in splits:
        if name not in filled_splits:
            remedy = f"{store.location} has {', '.join(filled_splits) or 'no splits'}"
            raise unknown_name_error("scene in the split", name, filled_splits, remedy)
    return {scene for name in splits for scene in store.splits[name]}


def _resolve_scene_names(manifest: Manifest, names: list[str], location: str) -> set[str]:
    """Return the scenes with these names, where the name of a tiled scene gives all its tiles."""
    requested = {normalise_unicode(str(name)) for name in names}
    known_names = {name for scene in manifest.scenes for name in (scene.name, scene.whole_name)}
    if unknown_names := requested - known_names:
        remedy = f"{location} has {format_names(sorted(known_names))}"
        raise unknown_name_error("scene", min(unknown_names), known_names, remedy)
    return {
        scene.name
        for scene in manifest.scenes
        if scene.name in requested or scene.whole_name in requested
    }


def _require_absent(writer: Writer, excluded_scenes: set[str]) -> None:
    """Raise an MsccError if the existing output already has a scene that is to be left out."""
    present = excluded_scenes & {scene.name for scene in writer.manifest.scenes}
    if present:
        raise MsccError(
            f"{writer.files.location} already has {format_names(sorted(present))}, which you asked "
            "to leave out, and scenes cannot be removed from a store. Choose another output."
        )

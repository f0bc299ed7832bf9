"""Copy a store, or some of its cameras and splits."""

from collections.abc import Sequence

from mscc_data.building.execution import open_pool
from mscc_data.building.shard_rendering import has_image_checksums
from mscc_data.building.transfer import copy_store
from mscc_data.files.locations import Location, files_at
from mscc_data.runtime.arguments import listed
from mscc_data.runtime.cores import core_count
from mscc_data.runtime.errors import MsccError, unknown_name
from mscc_data.runtime.text import composed, some_of
from mscc_data.store import manifest_file, reader
from mscc_data.store.manifest import Manifest
from mscc_data.store.writer import writing

_CONNECTIONS = 8


def pull(
    source: Location,
    output: Location,
    *,
    cameras: str | Sequence[str] = (),
    splits: str | Sequence[str] = (),
    without: str | Sequence[str] = (),
    workers: int | None = None,
) -> reader.Store:
    """Copy the store at a path or URL to `output`, and open the copy.

    Only the `cameras` and `splits` named are copied, or all if none is, `without` the scenes named.
    A later pull into the same output finishes it or adds to it.
    """
    files, cameras, splits = files_at(source), listed(cameras), listed(splits)
    origin = manifest_file.require(files)
    store = reader.Store(files, origin)
    store.require_finished()
    for camera in cameras:
        store.credit(camera)  # Refuses one that the store lacks.
    for name in splits:
        if not store.splits.get(name):
            filled = [split for split, scenes in store.splits.items() if scenes]
            remedy = f"{files.location} has {', '.join(filled) or 'no splits'}"
            raise unknown_name("scenes in the split", name, filled, remedy)
    left_out = _named_scenes(origin, listed(without), files.location)
    scenes = {scene for name in splits for scene in store.splits[name]}
    if left_out and not (scenes := (scenes or set(store.scenes)) - left_out):
        raise MsccError(f"no scene of {files.location} is left to copy. Leave out fewer.")
    with writing(output, create=True) as writer:
        if files.is_same_place(writer.files):
            raise MsccError(f"{files.location} is both source and output. Choose another output.")
        if not writer.is_new and (held := left_out & {s.name for s in writer.manifest.scenes}):
            raise MsccError(
                f"{writer.files.location} has {some_of(sorted(held))} already, and a store loses "
                "no scene. Choose another output."
            )
        compact = origin.compact if writer.is_new else writer.manifest.compact
        with open_pool(workers or max(_CONNECTIONS, core_count())) as pool:
            copy_store(
                files,
                origin,
                writer,
                pool,
                compact=compact,
                digest=has_image_checksums(origin),
                cameras=cameras,
                scenes=scenes,
            )
    return reader.open(output)


def _named_scenes(manifest: Manifest, names: list[str], location: str) -> set[str]:
    """The scenes of these names, and the tiles of those that were cut up."""
    wanted = set(map(composed, map(str, names)))
    known = {name for scene in manifest.scenes for name in (scene.name, scene.whole_name)}
    if unknown := wanted - known:
        raise unknown_name("scene", min(unknown), known, f"{location} has {some_of(sorted(known))}")
    return {scene.name for scene in manifest.scenes if wanted & {scene.name, scene.whole_name}}

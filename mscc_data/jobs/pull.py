"""Copy a store, or some of its cameras and splits."""

from collections.abc import Sequence

from mscc_data.building.execution import core_count, open_pool
from mscc_data.building.transfer import copy_store
from mscc_data.files.locations import Location, files_at
from mscc_data.runtime.arguments import listed
from mscc_data.runtime.errors import MsccError, unknown_name
from mscc_data.store import manifest_file, reader
from mscc_data.store.writer import writing

_CONNECTIONS = 8


def pull(
    source: Location,
    output: Location,
    *,
    cameras: str | Sequence[str] = (),
    splits: str | Sequence[str] = (),
    workers: int | None = None,
) -> reader.Store:
    """Copy the store at a path or URL to `output`, and open the copy.

    Only the `cameras` and `splits` named are copied, or all if none is. A later pull into the same
    output finishes it or adds to it.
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
    scenes = {scene for name in splits for scene in store.splits[name]}
    with writing(output, create=True) as writer:
        if files.is_same_place(writer.files):
            raise MsccError(f"{files.location} is both source and output. Choose another output.")
        compact = origin.compact if writer.is_new else writer.manifest.compact
        with open_pool(workers or max(_CONNECTIONS, core_count())) as pool:
            copy_store(files, origin, writer, pool, compact=compact, cameras=cameras, scenes=scenes)
    return reader.open(output)

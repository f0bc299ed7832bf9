"""Rendering whatever a manifest calls for and lacks. Every job that adds to a store ends here."""

import math
import threading
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from mscc_data.building.execution import Pool
from mscc_data.files.access import Files, WritableFiles
from mscc_data.numerics.types import Array, Codes
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import byte_count, some_of
from mscc_data.store import shards
from mscc_data.store.arrays import camera_of, is_cube, kind_of
from mscc_data.store.cache import Cache
from mscc_data.store.manifest import Manifest, SceneRecord, Shard, ShardKey
from mscc_data.store.rendering import Renderer
from mscc_data.store.writer import Writer

_CUBES: Cache[Array] = Cache(48 * 2**20, lambda cube: cube.nbytes)
_this_thread = threading.local()
_LAST = "xyz"  # In a compact store, its checksum marks a scene whose cameras have theirs.


class _Task(NamedTuple):
    row: int
    scene: SceneRecord
    cube: Shard
    arrays: list[str]


def complete(writer: Writer, pool: Pool, digest: bool) -> None:
    """Render the missing shards from their scenes' cubes.

    For a `digest`, a compact store gets the checksums of its images instead, but for a camera that
    is added later.
    """
    manifest = writer.manifest
    wanted = manifest.missing()
    if lost := [manifest.scenes[key.scene].name for key in wanted if not can_render(manifest, key)]:
        raise MsccError(
            f"{writer.files.location} lacks shards of {some_of(list(dict.fromkeys(lost)))} that "
            "only the source can give. Run the render, pull or import that made it again."
        )
    require_room(writer.files, expected_bytes(manifest, wanted))
    if manifest.compact and digest:
        new = {key.scene for key in unknown_images(manifest) if key.array == _LAST}
        wanted += [k for k in unknown_images(manifest) if k.scene in new or not camera_of(k.array)]
    render_keys(pool, writer.files, manifest, wanted, writer.record)


def keeps_a_digest(manifest: Manifest) -> bool:
    """Whether a store has checksums of images, as it has unless it was made without."""
    return bool(manifest.shards.get(_LAST))


def can_render(manifest: Manifest, key: ShardKey) -> bool:
    """Whether a shard can be made from what the store holds."""
    cube = manifest.shard(ShardKey("cube", key.scene))
    return bool(kind_of(key.array).source) and cube is not None and cube.size > 0


def unknown_images(manifest: Manifest) -> list[ShardKey]:
    """The parts of a compact store whose checksums have never been computed."""
    keys = (key for key in manifest.shard_keys() if not manifest.is_stored(key.array))
    return [key for key in keys if not manifest.shard(key)]


def render_keys(
    pool: Pool,
    files: Files,
    manifest: Manifest,
    keys: Iterable[ShardKey],
    record: Callable[[ShardKey, Shard], None],
) -> None:
    """Render these parts; write those that the store keeps in files, and `record` each."""
    by_scene: dict[int, set[str]] = {}
    for key in keys:
        by_scene.setdefault(key.scene, set()).add(key.array)
    groups = _groups(manifest)
    tasks = [
        _Task(row, manifest.scenes[row], manifest.shards["cube"][row], arrays)
        for row, wanted in sorted(by_scene.items())
        for group in groups
        if (arrays := [array for array in group if array in wanted])
    ]

    def images(task: _Task) -> int:
        return sum(manifest.layout(array).length for array in task.arrays)

    def done(task: _Task, made: list[Shard]) -> None:
        for array, shard in zip(task.arrays, made, strict=True):
            record(ShardKey(array, task.row), shard)

    work = partial(_render, files, Renderer(manifest))
    pool.run(work, tasks, ("Rendering", "images"), done, images)


def expected_bytes(manifest: Manifest, keys: Iterable[ShardKey]) -> int:
    """About how much room these shards take."""
    sizes = {}
    for array in manifest.arrays:
        layout, bits = manifest.layout(array), manifest.bits(array) - kind_of(array).spare_bits
        sizes[array] = layout.length * math.prod(layout.chunk) * bits / 8
    return round(sum(sizes[key.array] for key in keys))


def require_room(files: WritableFiles, needed: int, tell: bool = True) -> None:
    """Refuse to begin what the disk cannot hold."""
    free = files.free_bytes()
    if free is not None and needed > free:
        raise MsccError(
            f"{files.location} needs about {byte_count(needed)} more, and its disk has "
            f"{byte_count(free)} free. Free some space, or use --compact or fewer cameras."
        )
    if tell and needed >= 10**6:
        room = "" if free is None else f"; {byte_count(free)} are free"
        log.info("About %s are still to be written%s.", byte_count(needed), room)


def _groups(manifest: Manifest) -> list[list[str]]:
    """The arrays that one task makes together: those of one camera and cube, the largest first."""
    groups: dict[tuple[str, str], list[str]] = {}
    for array in sorted(manifest.arrays, key=lambda array: (not camera_of(array), array == _LAST)):
        cube = array if is_cube(array) else kind_of(array).source
        groups.setdefault((cube, "" if manifest.compact else camera_of(array)), []).append(array)
    return list(groups.values())


def _room(shape: tuple[int, ...]) -> Codes:
    """The thread's own memory, again and again: fresh pages cost the system time."""
    if len(getattr(_this_thread, "room", ())) < (size := math.prod(shape)):
        _this_thread.room = ()
        _this_thread.room = np.empty(size, np.uint16)
    return _this_thread.room[:size].reshape(shape)


def _render(files: Files, renderer: Renderer, task: _Task) -> list[Shard]:
    manifest = renderer.manifest

    def read_cube() -> Array:
        path = manifest.path(ShardKey("cube", task.row))
        return shards.read_shard(files, path, task.cube, manifest.layout("cube"))

    cubes = {"cube": _CUBES.get((task.cube.checksum, manifest.size), read_cube)}

    def cube(array: str) -> Array:
        if array not in cubes:
            (cubes[array],) = renderer.images(array, task.scene, cubes[kind_of(array).source])
        return cubes[array]

    made = []
    for array in task.arrays:
        source = cube(kind_of(array).source)
        rendered = renderer.images(array, task.scene, source, room=_room)
        images = [cube(array)] if is_cube(array) else rendered
        if manifest.is_stored(array):
            assert isinstance(files, WritableFiles)
            made.append(shards.write_shard(files, manifest.path(ShardKey(array, task.row)), images))
        else:
            made.append(Shard(shards.pixel_checksum(images)))
    return made

"""Render the shards that a manifest describes and the store lacks, from the scenes' cubes.

A *shard* is one scene's part of one array, such as its RGB images under every illuminant. The
manifest records each shard's checksums, as a `Shard`. A scene's *row* is its position in the
manifest, which a `ShardKey` has as `scene`.

This one step serves to make a new store, to resume a stopped job, to add scenes or cameras, and to
repair damage.

A *full* store keeps every image in a file. A *compact* store keeps only the cubes, and renders an
image when the image is read. A compact store can still have a *digest*, the checksum of the whole
dataset: its images are then rendered once, and only their checksums are kept.
"""

import math
import threading
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from mscc_data.building.disk_space import estimate_bytes, require_disk_space
from mscc_data.building.execution import Pool
from mscc_data.files.access import Files, WritableFiles
from mscc_data.numerics.types import Array, Codes
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_names
from mscc_data.store import shards
from mscc_data.store.arrays import camera_of, is_cube, kind_of
from mscc_data.store.cache import Cache
from mscc_data.store.manifest import Manifest, SceneRecord, Shard, ShardKey
from mscc_data.store.rendering import Renderer
from mscc_data.store.writer import Writer

# Consecutive tasks render the same scene for different cameras, and can share its decoded cube.
_CUBE_CACHE_BYTES = 48 * 2**20
_cube_cache: Cache[Array] = Cache(_CUBE_CACHE_BYTES, lambda cube: cube.nbytes)
_thread_state = threading.local()

# This array's checksum is recorded last for each scene. In a compact store, a scene that has this
# checksum therefore has the checksums of all the cameras that the store had at that time.
_LAST_ARRAY = "xyz"


class _RenderTask(NamedTuple):
    """Some arrays of one scene that are rendered together, with the shard of the scene's cube."""

    row: int
    scene: SceneRecord
    cube_shard: Shard
    arrays: list[str]


def render_missing_shards(writer: Writer, pool: Pool, digest: bool) -> None:
    """Render and record every shard that the writer's store lacks.

    Parameters
    ----------
    writer
        The store, with its final manifest already committed.
    pool
        The workers that render.
    digest
        Whether a compact store also gets the checksums of its images. Checksums of a camera that
        was added to existing scenes are left to `verify`, so that adding a camera is quick.

    Raises
    ------
    MsccError
        If a missing shard cannot be rendered from the store's cubes, or the disk is too small.
    """
    manifest = writer.manifest
    keys = manifest.missing()
    unrenderable = [key for key in keys if not can_render(manifest, key)]
    if unrenderable:
        scene_names = dict.fromkeys(manifest.scenes[key.scene].name for key in unrenderable)
        raise MsccError(
            f"{writer.files.location} lacks shards of {format_names(list(scene_names))} that "
            "cannot be rendered from the store itself. Repeat the render, pull or import command "
            "that made the store."
        )
    require_disk_space(writer.files, estimate_bytes(manifest, keys))
    if manifest.compact and digest:
        keys += _keys_to_checksum_now(manifest)
    render_shards(pool, writer.files, manifest, keys, writer.record)


def _keys_to_checksum_now(manifest: Manifest) -> list[ShardKey]:
    """List the shards without a checksum, except those of a camera that an old scene has gained."""
    keys = keys_without_checksum(manifest)
    rows_of_new_scenes = {key.scene for key in keys if key.array == _LAST_ARRAY}
    return [key for key in keys if key.scene in rows_of_new_scenes or not camera_of(key.array)]


def has_image_checksums(manifest: Manifest) -> bool:
    """Return whether a store records its images' checksums, which `--no-digest` turns off."""
    return bool(manifest.shards.get(_LAST_ARRAY))


def can_render(manifest: Manifest, key: ShardKey) -> bool:
    """Return whether a shard is derived from its scene's cube, and the store has that cube."""
    is_derived = bool(kind_of(key.array).source)
    cube_shard = manifest.shard(ShardKey("cube", key.scene))
    has_cube_file = cube_shard is not None and cube_shard.size > 0
    return is_derived and has_cube_file


def keys_without_checksum(manifest: Manifest) -> list[ShardKey]:
    """List the shards that a compact store renders on reading, and has no checksum for."""
    unstored = (key for key in manifest.shard_keys() if not manifest.is_stored(key.array))
    return [key for key in unstored if not manifest.shard(key)]


def render_shards(
    pool: Pool,
    files: Files,
    manifest: Manifest,
    keys: Iterable[ShardKey],
    on_shard: Callable[[ShardKey, Shard], None],
) -> None:
    """Render the given shards, and write those that the store keeps in files.

    Parameters
    ----------
    pool
        The workers that render.
    files
        The store's files. They must be writable if any of the shards is kept in a file.
    manifest
        The store's manifest, which this function does not change.
    keys
        The shards to render. The store must have the cubes of their scenes.
    on_shard
        Called on the caller's thread with the key and the checksums of each finished shard.
    """

    def image_count(task: _RenderTask) -> int:
        return sum(manifest.layout(array).length for array in task.arrays)

    def report_shards(task: _RenderTask, rendered: list[Shard]) -> None:
        for array, shard in zip(task.arrays, rendered, strict=True):
            on_shard(ShardKey(array, task.row), shard)

    tasks = _plan_tasks(manifest, keys)
    work = partial(_run_task, files, Renderer(manifest))
    pool.run(work, tasks, "Rendering", "images", on_result=report_shards, size_of=image_count)


def _plan_tasks(manifest: Manifest, keys: Iterable[ShardKey]) -> list[_RenderTask]:
    """Divide shards into tasks, one for each scene and group of arrays, in order of the scenes."""
    arrays_by_row: dict[int, set[str]] = {}
    for key in keys:
        arrays_by_row.setdefault(key.scene, set()).add(key.array)

    groups = _group_arrays(manifest)
    tasks = []
    for row, wanted_arrays in sorted(arrays_by_row.items()):
        for group in groups:
            if arrays := [array for array in group if array in wanted_arrays]:
                cube_shard = manifest.shards["cube"][row]
                tasks.append(_RenderTask(row, manifest.scenes[row], cube_shard, arrays))
    return tasks


def _group_arrays(manifest: Manifest) -> list[list[str]]:
    """Group the arrays by the cube that they are rendered from and, in a full store, by camera."""

    def rendering_order(array: str) -> tuple[bool, bool]:
        # The cameras' arrays come first, because they are the largest.
        return not camera_of(array), array == _LAST_ARRAY

    groups: dict[tuple[str, str], list[str]] = {}
    for array in sorted(manifest.arrays, key=rendering_order):
        cube_array = array if is_cube(array) else kind_of(array).source
        camera = "" if manifest.compact else camera_of(array)
        groups.setdefault((cube_array, camera), []).append(array)
    return list(groups.values())


def _run_task(files: Files, renderer: Renderer, task: _RenderTask) -> list[Shard]:
    """Render a task's arrays on a worker, and return the checksums of each array's shard."""
    manifest = renderer.manifest

    def read_cube() -> Array:
        path = manifest.path(ShardKey("cube", task.row))
        return shards.read_shard(files, path, task.cube_shard, manifest.layout("cube"))

    # The same bytes make another cube in a store of another height and width.
    cache_key = task.cube_shard.checksum, manifest.size
    cubes = {"cube": _cube_cache.get(cache_key, read_cube)}

    def get_cube(array: str) -> Array:
        """Return the scene's cube, or its version at the MS sensor's size or misaligned view."""
        if array not in cubes:
            source_cube = cubes[kind_of(array).source]
            (cubes[array],) = renderer.images(array, task.scene, source_cube)
        return cubes[array]

    rendered = []
    for array in task.arrays:
        images: Iterable[Array]
        if is_cube(array):
            images = [get_cube(array)]
        else:
            source_cube = get_cube(kind_of(array).source)
            images = renderer.images(array, task.scene, source_cube, allocate=_thread_buffer)
        if manifest.is_stored(array):
            assert isinstance(files, WritableFiles)
            path = manifest.path(ShardKey(array, task.row))
            rendered.append(shards.write_shard(files, path, images))
        else:
            rendered.append(Shard(shards.pixel_checksum(images)))
    return rendered


def _thread_buffer(shape: tuple[int, ...]) -> Codes:
    """Return an uninitialised array in memory that this thread reuses, since new pages are slow."""
    size = math.prod(shape)
    if len(getattr(_thread_state, "buffer", ())) < size:
        _thread_state.buffer = ()  # Free the old buffer before the new one is allocated.
        _thread_state.buffer = np.empty(size, np.uint16)
    return _thread_state.buffer[:size].reshape(shape)

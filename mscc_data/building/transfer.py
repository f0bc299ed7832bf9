"""Copying a store, or part of one, into another. Each file is checked as it passes."""

import shlex
from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from mscc_data.building.disk_space import estimate_bytes, require_disk_space
from mscc_data.building.execution import Pool
from mscc_data.building.ingredients import add_camera, require_same
from mscc_data.building.shard_rendering import can_render, render_missing_shards
from mscc_data.building.splitting import assign_new_scenes, find_leaking_families
from mscc_data.files.access import Files, WritableFiles
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import some_of
from mscc_data.store import card, shards
from mscc_data.store.arrays import camera_of, kind_of
from mscc_data.store.manifest import Manifest, Shard, ShardKey
from mscc_data.store.writer import Writer

_ATTEMPTS = 3


class _Copy(NamedTuple):
    key: ShardKey
    shard: Shard
    source: str
    target: str


def copy_store(
    source: Files,
    origin: Manifest,
    writer: Writer,
    pool: Pool,
    *,
    compact: bool,
    digest: bool,
    cameras: Collection[str] = (),
    scenes: Collection[str] = (),
) -> None:
    """Add `origin`, or the chosen cameras and scenes, to the writer's store, and complete it.

    What the source has in files is copied, and all else is rendered from the cubes.
    """
    if compact and "cube" not in origin.arrays:
        raise MsccError(f"{source.location} was imported, so it has no cubes. Leave out --compact.")
    manifest = _merged(origin, writer, compact, cameras, scenes)
    _merge_splits(origin, manifest, writer, source.location, bool(scenes))
    rows = {scene.name: row for row, scene in enumerate(origin.scenes)}
    copies, missing = [], set(manifest.missing())
    for key in manifest.shard_keys():
        row = rows.get(manifest.scenes[key.scene].name, -1)
        if (theirs := origin.shard(ShardKey(key.array, row))) is None:
            continue
        ours = manifest.shards.setdefault(key.array, {}).setdefault(key.scene, Shard(theirs.pixels))
        if ours.pixels != theirs.pixels:
            raise MsccError(
                f"{writer.files.location} holds another dataset than {source.location}: "
                f"{key.array} of {origin.scenes[row].name} differs. Choose another output."
            )
        if key in missing and theirs.size:
            their_path = origin.path(ShardKey(key.array, row))
            copies.append(_Copy(key, theirs, their_path, manifest.path(key)))
    rendered = missing - {copy.key for copy in copies}
    cubes = {copy.key.scene for copy in copies if copy.key.array == "cube"}
    for key in rendered:
        if not (can_render(manifest, key) or (key.scene in cubes and kind_of(key.array).source)):
            name = manifest.scenes[key.scene].name
            raise MsccError(
                f"{source.location} has no {key.array} of {name}, and nothing to render it from. "
                "Finish that store first, or choose another output."
            )
    size = sum(copy.shard.size for copy in copies)
    require_disk_space(
        writer.files, size + estimate_bytes(manifest, rendered), announce=not rendered
    )
    writer.commit(manifest)
    if card.take_over_readme(source, writer.files):
        writer.describe_again()
    pool.run(
        partial(_copy, source, writer.files),
        copies,
        "Copying",
        "MB",
        on_result=lambda copy, _: writer.record(copy.key, copy.shard),
        size_of=lambda copy: round(copy.shard.size / 10**6),
    )
    render_missing_shards(writer, pool, digest)


def _merged(
    origin: Manifest,
    writer: Writer,
    compact: bool,
    cameras: Collection[str],
    scenes: Collection[str],
) -> Manifest:
    manifest = origin.emptied()
    manifest.compact, manifest.cameras, manifest.arrays = compact, {}, []
    if not writer.is_new:
        require_same(writer.manifest, manifest, writer.files.location)
        manifest = writer.manifest.copy()
    ours, theirs = (m.held_lights and m.held_lights.ids for m in (manifest, origin))
    if ours and theirs and ours != theirs:
        log.warning(
            "%s keeps its own held lights, which are not the source's.", writer.files.location
        )
    manifest.held_lights = manifest.held_lights or origin.held_lights
    if origin.misalignment and manifest.misalignment not in (None, origin.misalignment):
        raise MsccError(
            f"{writer.files.location} is misaligned in another way. Choose another output."
        )
    manifest.misalignment = manifest.misalignment or origin.misalignment
    manifest.arrays += [a for a in origin.arrays if not camera_of(a) and a not in manifest.arrays]
    for name, record in origin.cameras.items():
        if not cameras or name in cameras:
            add_camera(manifest, record, [a for a in origin.arrays if camera_of(a) == name])
    known = {scene.name for scene in manifest.scenes}
    new = (scene for scene in origin.scenes if scene.name not in known)
    manifest.scenes += [scene for scene in new if not scenes or scene.name in scenes]
    return manifest


def _merge_splits(
    origin: Manifest, manifest: Manifest, writer: Writer, source: str, is_by_split: bool
) -> None:
    """Give the copy the source's split or leave it its own, but never some of each."""
    if not origin.splits:
        return assign_new_scenes(manifest)
    ours, theirs, target = manifest.split_of(), origin.split_of(), writer.files.location
    had = {scene.name for scene in writer.manifest.scenes} if manifest.splits else set()
    shared = [scene.name for scene in origin.scenes if scene.name in had]
    moved = [name for name in shared if ours.get(name) != theirs.get(name)]
    if moved and not is_by_split and len(had) == len(manifest.scenes):
        return log.warning("%s keeps its own split, which is not that of %s.", target, source)
    if had - set(shared):  # The copy's own scenes may be twins of those that come.
        before = find_leaking_families(origin.scenes, theirs) + find_leaking_families(
            writer.manifest.scenes, ours
        )
        known = {name for names in before for name in names}
        moved += [
            n
            for f in find_leaking_families(manifest.scenes, theirs | ours)
            for n in f
            if n not in known
        ]
    if moved:
        raise MsccError(
            f"{target} and {source} are split in different ways ({some_of(moved, 3)}), and a mix "
            "would put test scenes into training. Choose another output, or first take the "
            f"source's split: mscc-data split {shlex.quote(target)} --from {shlex.quote(source)}"
        )
    if had <= set(shared):
        manifest.split_rule = origin.split_rule
    manifest.set_splits(theirs | ours)


def _copy(source: Files, target: WritableFiles, copy: _Copy) -> None:
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            return target.write(copy.target, shards.checked_blocks(source, copy.source, copy.shard))
        except shards.DamagedShard:
            if attempt == _ATTEMPTS:  # Before that, the fault may lie on the way.
                raise

"""Copy a store, or some of its cameras and scenes, into another store.

The *source* is the store that is read, and the *target* is the store that is written. The target
may exist already. Shards that the source has in files are copied, and checked against their
checksums on the way. The target's other shards are rendered from the copied cubes.
"""

import shlex
from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from mscc_data.building.disk_space import estimate_bytes, require_disk_space
from mscc_data.building.execution import Pool
from mscc_data.building.ingredients import add_camera, require_same_settings
from mscc_data.building.shard_rendering import can_render, render_missing_shards
from mscc_data.building.splitting import assign_new_scenes, find_leaking_families
from mscc_data.files.access import Files, WritableFiles
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import format_names
from mscc_data.store import card, shards
from mscc_data.store.arrays import camera_of, kind_of
from mscc_data.store.manifest import Manifest, Shard, ShardKey
from mscc_data.store.writer import Writer

_COPY_ATTEMPTS = 3
_BYTES_PER_MB = 10**6


class _CopyTask(NamedTuple):
    """One shard to copy. The key is the target's, because a scene's row may differ there."""

    key: ShardKey
    shard: Shard
    source_path: str
    target_path: str


def copy_store(
    source_files: Files,
    source: Manifest,
    writer: Writer,
    pool: Pool,
    *,
    compact: bool,
    digest: bool,
    cameras: Collection[str] = (),
    scenes: Collection[str] = (),
) -> None:
    """Add the content of one store to another store, and finish that store.

    Parameters
    ----------
    source_files
        The files of the source.
    source
        The source's manifest, or a manifest derived from it that lists the shards that still apply.
    writer
        The target.
    pool
        The workers that copy and render.
    compact
        Whether the target keeps only the cubes. An existing target must already be so.
    digest
        Whether a compact target gets the checksums of its images.
    cameras, scenes
        The names of the cameras and of the scenes to copy. An empty collection means all of them.

    Raises
    ------
    MsccError
        If the stores differ in their settings, pixels or splits, a shard can be neither copied nor
        rendered, a file is damaged, or the disk is too small.
    """
    source_location = source_files.location
    if compact and "cube" not in source.arrays:
        raise MsccError(
            f"{source_location} was imported, so it has no cubes, which a compact store needs. "
            "Leave out --compact."
        )
    target = _merge_manifests(source, writer, compact, cameras, scenes)
    _merge_splits(source, target, writer, source_location, is_selection=bool(scenes))

    copies = _plan_copies(source, target, source_location, writer.files.location)
    to_render = set(target.missing()) - {copy.key for copy in copies}
    _require_renderable(target, to_render, copies, source_location)
    needed_bytes = sum(copy.shard.size for copy in copies) + estimate_bytes(target, to_render)
    # If anything is rendered, the rendering step announces the size.
    require_disk_space(writer.files, needed_bytes, announce=not to_render)

    writer.commit(target)
    if card.merge_readme(source_files, writer.files):
        writer.mark_descriptions_stale()
    pool.run(
        partial(_copy_shard, source_files, writer.files),
        copies,
        "Copying",
        "MB",
        on_result=lambda copy, _: writer.record(copy.key, copy.shard),
        size_of=lambda copy: round(copy.shard.size / _BYTES_PER_MB),
    )
    render_missing_shards(writer, pool, digest)


def _merge_manifests(
    source: Manifest,
    writer: Writer,
    compact: bool,
    cameras: Collection[str],
    scenes: Collection[str],
) -> Manifest:
    """Return the target's manifest with the chosen cameras and scenes, but not their splits."""
    location = writer.files.location
    target = source.without_scenes()
    target.compact = compact
    target.cameras = {}
    target.arrays = []
    if not writer.is_new:
        require_same_settings(writer.manifest, target, location)
        target = writer.manifest.copy()

    target_hold_out = target.hold_out.ids if target.hold_out else ()
    source_hold_out = source.hold_out.ids if source.hold_out else ()
    if target_hold_out and source_hold_out and target_hold_out != source_hold_out:
        log.warning(
            "%s and the source hold out different illuminants. The output's hold-out is kept.",
            location,
        )
    target.hold_out = target.hold_out or source.hold_out

    if source.misalignment and target.misalignment not in (None, source.misalignment):
        raise MsccError(
            f"{location} already has a misalignment that differs from the source's. Choose another "
            "output."
        )
    target.misalignment = target.misalignment or source.misalignment

    shared_arrays = [array for array in source.arrays if not camera_of(array)]
    target.arrays += [array for array in shared_arrays if array not in target.arrays]
    for camera, record in source.cameras.items():
        if not cameras or camera in cameras:
            camera_arrays = [array for array in source.arrays if camera_of(array) == camera]
            add_camera(target, record, camera_arrays)

    existing_names = {scene.name for scene in target.scenes}
    chosen_scenes = [scene for scene in source.scenes if not scenes or scene.name in scenes]
    target.scenes += [scene for scene in chosen_scenes if scene.name not in existing_names]
    return target


def _merge_splits(
    source: Manifest, target: Manifest, writer: Writer, source_location: str, is_selection: bool
) -> None:
    """Give the target the source's split, or leave it its own, but never mix conflicting splits.

    Parameters
    ----------
    source
        The source's manifest.
    target
        The merged manifest, which this function changes.
    writer
        The target as it was before the merge.
    source_location
        The source's path or URL, for messages.
    is_selection
        Whether only some scenes are copied, such as those of one of the source's splits.
    """
    if not source.splits:
        assign_new_scenes(target)
        return
    target_location = writer.files.location
    source_split_of = source.split_by_scene()
    target_split_of = target.split_by_scene()
    merged_split_of = source_split_of | target_split_of

    # The scenes that the target had before. They constrain nothing if the target was never split.
    earlier_names = {scene.name for scene in writer.manifest.scenes} if target.splits else set()
    shared_names = [scene.name for scene in source.scenes if scene.name in earlier_names]
    conflicts = [
        name for name in shared_names if target_split_of.get(name) != source_split_of.get(name)
    ]
    gains_no_scene = len(earlier_names) == len(target.scenes)
    if conflicts and gains_no_scene and not is_selection:
        log.warning(
            "%s and %s are split in different ways. The output's split is kept.",
            target_location,
            source_location,
        )
        return

    has_other_scenes = bool(earlier_names - set(shared_names))
    if has_other_scenes:
        # The target's other scenes may be duplicates of incoming ones. Only new leaks count.
        old_leaks = find_leaking_families(source.scenes, source_split_of)
        old_leaks += find_leaking_families(writer.manifest.scenes, target_split_of)
        already_leaking = {name for family in old_leaks for name in family}
        for family in find_leaking_families(target.scenes, merged_split_of):
            conflicts += [name for name in family if name not in already_leaking]
    if conflicts:
        raise MsccError(
            f"{target_location} and {source_location} are split in different ways "
            f"({format_names(conflicts, 3)}), and mixing the splits would put test scenes into "
            "training. Choose another output, or first copy the source's split: mscc-data split "
            f"{shlex.quote(target_location)} --from {shlex.quote(source_location)}"
        )
    if not has_other_scenes:
        target.split_rule = source.split_rule
    target.set_splits(merged_split_of)


def _plan_copies(
    source: Manifest, target: Manifest, source_location: str, target_location: str
) -> list[_CopyTask]:
    """List the missing shards that the source has in files.

    The source's pixel checksums are also entered into the target's manifest. So a shard that is
    rendered instead of copied must come out with the source's pixels.

    Returns
    -------
    list[_CopyTask]
        The shards to copy, scene by scene.
    """
    source_rows = {scene.name: row for row, scene in enumerate(source.scenes)}
    missing = set(target.missing())
    copies = []
    for key in target.shard_keys():
        scene_name = target.scenes[key.scene].name
        if scene_name not in source_rows:
            continue
        source_key = ShardKey(key.array, source_rows[scene_name])
        source_shard = source.shard(source_key)
        if source_shard is None:
            continue
        shards_by_row = target.shards.setdefault(key.array, {})
        target_shard = shards_by_row.setdefault(key.scene, Shard(source_shard.pixels))
        if target_shard.pixels != source_shard.pixels:
            raise MsccError(
                f"{target_location} and {source_location} hold different datasets: the array "
                f"{key.array} of the scene {scene_name} differs. Choose another output."
            )
        if key in missing and source_shard.size:
            copies.append(_CopyTask(key, source_shard, source.path(source_key), target.path(key)))
    return copies


def _require_renderable(
    target: Manifest, keys: set[ShardKey], copies: list[_CopyTask], source_location: str
) -> None:
    """Raise an MsccError unless every shard in `keys` can be rendered once the copies are made."""
    rows_with_copied_cube = {copy.key.scene for copy in copies if copy.key.array == "cube"}
    for key in keys:
        is_derived = bool(kind_of(key.array).source)
        if can_render(target, key) or (is_derived and key.scene in rows_with_copied_cube):
            continue
        raise MsccError(
            f"{source_location} lacks the array {key.array} of the scene "
            f"{target.scenes[key.scene].name}, and has nothing to render it from. Finish that "
            "store first, or choose another output."
        )


def _copy_shard(source_files: Files, target_files: WritableFiles, copy: _CopyTask) -> None:
    """Copy one shard. A wrong checksum leads to a retry, because the network may be at fault."""
    for attempt in range(1, _COPY_ATTEMPTS + 1):
        try:
            blocks = shards.checked_blocks(source_files, copy.source_path, copy.shard)
            target_files.write(copy.target_path, blocks)
            return
        except shards.DamagedShard:
            if attempt == _COPY_ATTEMPTS:
                raise

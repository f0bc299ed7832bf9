"""Find near-duplicate scenes, such as one scene that was saved in two formats.

Exact duplicates already share a `group`, because their checksums are equal. Near-duplicates differ
by rounding, so they are found in two steps:

1. Each scene has a *sketch*, a vector of 32 block means (see `imaging/near_duplicates.py`). Scenes
   with similar sketches are candidates.
2. The cubes of each pair of candidates are compared pixel by pixel.

Near-duplicates are put into one `group`, which keeps them in the same split. A scene that was cut
into tiles is compared as a whole.
"""

from collections.abc import Iterator

import msgspec
import numpy as np

from mscc_data.files.access import Files
from mscc_data.imaging import near_duplicates
from mscc_data.imaging.quality import DUPLICATE, flag_note
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.progress import log, progress
from mscc_data.store import shards
from mscc_data.store.manifest import Manifest, Shard, ShardKey

_NEIGHBOUR_COUNT = 4
# For up to this many scenes, importing scipy's k-d tree takes longer than comparing all pairs.
_MAX_SCENES_WITHOUT_TREE = 200

_WholeScene = tuple[int, ...]
"""The rows of all the tiles of a scene, or the single row of a scene that was not tiled."""

_CubeFiles = dict[int, tuple[str, Shard]]
"""The path and the shard of each scene's cube, by the scene's row."""


def group_near_duplicates(
    files: Files, manifest: Manifest, staged_cubes: _CubeFiles | None = None
) -> None:
    """Put near-duplicate scenes into one group, flag them in the manifest, and warn of them.

    Only new scenes are compared with the others. A scene is new if its cube is staged, or if it has
    no sketch yet. Missing sketches are added to the manifest.

    Parameters
    ----------
    files
        The store's files.
    manifest
        The manifest to change. It must already list the staged scenes.
    staged_cubes
        The path and the shard of each cube that is still in the scratch folder, by its scene's row.
    """
    scenes = manifest.scenes
    staged_cubes = staged_cubes or {}
    cube_files = _stored_cube_files(manifest) | staged_cubes
    whole_scenes = _group_tiles(manifest, sorted(cube_files))

    def read_cubes(rows: _WholeScene) -> Iterator[Array]:
        for row in rows:
            path, shard = cube_files[row]
            yield shards.read_shard(files, path, shard, manifest.layout("cube"))

    new_scenes = [
        rows for rows in whole_scenes if rows[0] in staged_cubes or not scenes[rows[0]].sketch
    ]
    without_sketch = [rows for rows in new_scenes if not scenes[rows[0]].sketch]
    with progress("Looking for duplicates", len(without_sketch), "scenes") as advance:
        for rows in without_sketch:
            sketch = near_duplicates.sketch(read_cubes(rows))
            for row in rows:
                scenes[row] = msgspec.structs.replace(scenes[row], sketch=sketch)
            advance(1)

    for first, second in _find_candidate_pairs(manifest, whole_scenes, new_scenes):
        share_group = scenes[first[0]].group == scenes[second[0]].group
        first_tiles = [scenes[row].tile for row in first]
        second_tiles = [scenes[row].tile for row in second]
        if share_group or first_tiles != second_tiles:
            continue
        cube_pairs = zip(read_cubes(first), read_cubes(second), strict=True)
        if near_duplicates.are_near_duplicates(cube_pairs):
            _merge_groups(manifest, first[0], second[0])


def _stored_cube_files(manifest: Manifest) -> _CubeFiles:
    """Return the cubes that the store has in files."""
    cube_files = {}
    for row in range(len(manifest.scenes)):
        key = ShardKey("cube", row)
        shard = manifest.shard(key)
        if shard and shard.size:
            cube_files[row] = manifest.path(key), shard
    return cube_files


def _group_tiles(manifest: Manifest, rows: list[int]) -> list[_WholeScene]:
    """Group rows by the whole scene that they belong to."""
    rows_by_name: dict[str, list[int]] = {}
    for row in rows:
        rows_by_name.setdefault(manifest.scenes[row].whole_name, []).append(row)
    return [tuple(tile_rows) for tile_rows in rows_by_name.values()]


def _find_candidate_pairs(
    manifest: Manifest, all_scenes: list[_WholeScene], new_scenes: list[_WholeScene]
) -> list[tuple[_WholeScene, _WholeScene]]:
    """Pair each new scene with the scenes whose sketches are similar. The pairs are sorted."""
    if len(all_scenes) < 2 or not new_scenes:
        return []

    def sketch_vectors(whole_scenes: list[_WholeScene]) -> FloatArray:
        sketches = (manifest.scenes[rows[0]].sketch for rows in whole_scenes)
        return np.array([near_duplicates.decode_sketch(sketch) for sketch in sketches])

    neighbours = _nearest_neighbours(sketch_vectors(all_scenes), sketch_vectors(new_scenes))
    pairs = set()
    for scene, indices in zip(new_scenes, neighbours, strict=True):
        for index in indices:
            if index < len(all_scenes) and all_scenes[index] != scene:
                first, second = sorted((scene, all_scenes[index]))
                pairs.add((first, second))
    return sorted(pairs)


def _nearest_neighbours(points: FloatArray, queries: FloatArray) -> Array:
    """Find the few points that are nearest to each query, within the sketches' radius.

    Returns
    -------
    Array
        Indices into `points`, shaped (query, neighbour). As in scipy, `len(points)` stands for a
        neighbour that does not exist.
    """
    radius = near_duplicates.SKETCH_RADIUS
    if len(points) > _MAX_SCENES_WITHOUT_TREE:
        from scipy.spatial import KDTree

        _, indices = KDTree(points).query(queries, _NEIGHBOUR_COUNT, distance_upper_bound=radius)
        return indices
    distances = np.linalg.norm(queries[:, None] - points, axis=2)
    indices = np.argsort(distances, kind="stable")[:, :_NEIGHBOUR_COUNT]
    is_near = np.take_along_axis(distances, indices, axis=1) < radius
    return np.where(is_near, indices, len(points))


def _merge_groups(manifest: Manifest, original_row: int, duplicate_row: int) -> None:
    """Merge the groups of two scenes, and flag the second scene as a duplicate of the first."""
    original = manifest.scenes[original_row]
    duplicate = manifest.scenes[duplicate_row]
    # The smaller checksum is kept, so that the split does not depend on which scene came first.
    kept_group, dropped_group = sorted((original.group, duplicate.group))
    evidence = f"the same pixels as {original.whole_name}, but for rounding"
    log.warning("%s: %s: %s.", duplicate.whole_name, DUPLICATE, evidence)
    for row, scene in enumerate(manifest.scenes):
        if scene.group == dropped_group:
            # The old checksum is remembered, because other stores still know the scene by it.
            marks = (*scene.marks, dropped_group)
            scene = msgspec.structs.replace(scene, group=kept_group, marks=marks)
        if scene.whole_name == duplicate.whole_name and DUPLICATE not in scene.flags:
            flags = (*scene.flags, DUPLICATE)
            notes = (*scene.notes, flag_note(DUPLICATE, evidence))
            scene = msgspec.structs.replace(scene, flags=flags, notes=notes)
        manifest.scenes[row] = scene

"""Finding a scene that was saved twice. Sketches give a few candidates, and pixels decide."""

from collections.abc import Iterator

import msgspec
import numpy as np

from mscc_data.files.access import Files
from mscc_data.imaging import likeness
from mscc_data.imaging.quality import DUPLICATE, flag_note
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.progress import log, progress
from mscc_data.store import shards
from mscc_data.store.manifest import Manifest, Shard, ShardKey

_CANDIDATES, _FEW_SCENES = 4, 200


def join_twins(
    files: Files, manifest: Manifest, waiting: dict[int, tuple[str, Shard]] | None = None
) -> None:
    """Put near twins into one group, among the scenes that have not been compared yet.

    Those are the `waiting` ones, whose cubes lie at other paths, and any without a sketch.
    """
    scenes, waiting = manifest.scenes, waiting or {}
    places = {
        row: (manifest.path(key), shard)
        for row in range(len(scenes))
        if (shard := manifest.shard(key := ShardKey("cube", row))) and shard.size
    } | waiting
    wholes: dict[str, list[int]] = {}
    for row in sorted(places):
        wholes.setdefault(scenes[row].whole_name, []).append(row)

    def cubes(rows: list[int]) -> Iterator[Array]:
        return (shards.read_shard(files, *places[row], manifest.layout("cube")) for row in rows)

    new = [rows for rows in wholes.values() if rows[0] in waiting or not scenes[rows[0]].sketch]
    unsketched = [rows for rows in new if not scenes[rows[0]].sketch]
    with progress("Looking for duplicates", len(unsketched), "scenes") as advance:
        for rows in unsketched:
            sketch = likeness.sketch(cubes(rows))
            for row in rows:
                scenes[row] = msgspec.structs.replace(scenes[row], sketch=sketch)
            advance(1)
    for first, second in _candidates(manifest, list(wholes.values()), new):
        is_open = scenes[first[0]].group != scenes[second[0]].group
        same_tiles = [scenes[row].tile for row in first] == [scenes[row].tile for row in second]
        if (
            is_open
            and same_tiles
            and likeness.are_alike(zip(cubes(first), cubes(second), strict=True))
        ):
            _join(manifest, first[0], second[0])


def _candidates(
    manifest: Manifest, wholes: list[list[int]], new: list[list[int]]
) -> list[tuple[list[int], list[int]]]:
    if len(wholes) < 2 or not new:
        return []
    points, asked = (
        np.array([likeness.as_point(manifest.scenes[rows[0]].sketch) for rows in group])
        for group in (wholes, new)
    )
    pairs = {
        tuple(sorted((tuple(rows), tuple(wholes[other]))))
        for rows, others in zip(new, _nearest(points, asked), strict=True)
        for other in others
        if other < len(wholes) and wholes[other] != rows
    }
    return [(list(first), list(second)) for first, second in sorted(pairs)]


def _nearest(points: FloatArray, asked: FloatArray) -> Array:
    """For each point `asked`, the rows of the nearest few; `len(points)` where none is near."""
    if len(points) > _FEW_SCENES:  # For fewer, the import takes longer than the search.
        from scipy.spatial import KDTree

        radius = likeness.SKETCH_RADIUS
        return KDTree(points).query(asked, _CANDIDATES, distance_upper_bound=radius)[1]
    distances = np.linalg.norm(asked[:, None] - points, axis=2)
    rows = np.argsort(distances, kind="stable")[:, :_CANDIDATES]
    is_near = np.take_along_axis(distances, rows, 1) < likeness.SKETCH_RADIUS
    return np.where(is_near, rows, len(points))


def _join(manifest: Manifest, first: int, second: int) -> None:
    """Both take the smaller group, so that the order of arrival decides no split."""
    ours, theirs = manifest.scenes[first], manifest.scenes[second]
    kept, given_up = sorted((ours.group, theirs.group))
    evidence = f"the same pixels as {ours.whole_name}, but for rounding"
    log.warning("%s: %s: %s.", theirs.whole_name, DUPLICATE, evidence)
    for row, scene in enumerate(manifest.scenes):
        if scene.group == given_up:
            scene = msgspec.structs.replace(scene, group=kept, marks=(*scene.marks, given_up))
        if scene.whole_name == theirs.whole_name and DUPLICATE not in scene.flags:
            flags = (*scene.flags, DUPLICATE)
            notes = (*scene.notes, flag_note(DUPLICATE, evidence))
            scene = msgspec.structs.replace(scene, flags=flags, notes=notes)
        manifest.scenes[row] = scene

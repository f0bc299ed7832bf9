"""A store's ingredients and scenes, by their content."""

from collections.abc import Iterable

import numpy as np

from mscc_data.numerics.fingerprints import curves_fingerprint, fingerprint
from mscc_data.spectra import GRID
from mscc_data.store.manifest import Manifest, ShardKey, Table

_MARK_LENGTH = 16


def ingredients(manifest: Manifest, camera: str | None) -> dict[str, str]:
    """The fingerprints of all but the scenes. An imported store may not know its curves'."""
    found = {
        "camera": table_fingerprint(manifest.cameras[camera].curves) if camera else "",
        "ms_sensor": table_fingerprint(manifest.ms_sensor),
        "illuminants": table_fingerprint(manifest.illuminants, together=False),
        "recipe": manifest.recipe.fingerprint,
    }
    if drawn := manifest.misalignment:
        found["misalignment"] = fingerprint([drawn.seed, drawn.matrices])
    if manifest.splits:
        split_of = manifest.split_of()
        # By the sources, so that stores of other recipes show that they share a split.
        places = ((s.source_checksum, s.tile, split_of.get(s.name, "")) for s in manifest.scenes)
        held = [manifest.held_lights.ids] if manifest.held_lights else []
        found["split"] = fingerprint([*sorted(places), *held])
    return {key: value for key, value in found.items() if value}


def table_fingerprint(table: Table, together: bool = True) -> str:
    """Of a sensor's curves or, unless they are scaled `together`, of lights."""
    if table.fingerprint or not table.values:
        return table.fingerprint
    samples_in_a_band = (len(table.values[0]) - 1) // (len(GRID) - 1)
    return curves_fingerprint(np.array(table.values), samples_in_a_band, together)


def scenes_fingerprint(manifest: Manifest, rows: Iterable[int], camera: str, ms: str) -> str:
    """Of these scenes' cubes and masks or, in an imported store, of their images."""
    arrays = ("cube", "valid") if "cube" in manifest.arrays else ("xyz", f"rgb/{camera}", ms)
    shards = (manifest.shard(ShardKey(array, row)) for row in rows for array in arrays)
    return fingerprint([manifest.illuminant_ids, *(shard and shard.pixels for shard in shards)])


def marks(manifest: Manifest, row: int) -> set[str]:
    """Checksums by which a scene is known again: in any recipe, as a tile, or once exported."""
    scene, truth = manifest.scenes[row], manifest.shard(ShardKey("xyz", row))
    checksums = (scene.group, scene.source_checksum, truth and truth.pixels, *scene.marks)
    return {checksum[:_MARK_LENGTH] for checksum in checksums if checksum}

"""A store in figures, from its manifest alone."""

from collections import Counter
from typing import Any

from mscc_data.files.locations import Location, files_at
from mscc_data.note import Note
from mscc_data.store import identity, manifest_file
from mscc_data.store.manifest import Manifest


def store_info(store: Location) -> dict[str, Any]:
    """What `mscc-data info` prints."""
    files = files_at(store)
    manifest = manifest_file.require(files)
    written, missing, drawn = manifest.files(), len(manifest.missing()), manifest.misalignment
    cameras = {name: identity.table_fingerprint(c.curves) for name, c in manifest.cameras.items()}
    return {
        "store": files.location,
        "format_version": manifest.version,
        "compact": manifest.compact,
        "finished": not missing,
        "shards_written": len(written),
        "shards_missing": missing,
        "bytes": sum(shard.size for shard in written.values()),
        "digest": None if missing else manifest.digest(),
        "fingerprints": identity.ingredients(manifest, None) | {"cameras": cameras},
        "recipe": manifest.recipe.as_saved(),
        "size": manifest.size,
        "ms_sensor": manifest.ms_sensor.credit.name if manifest.ms_sensor.names else None,
        "ms_shape": (len(manifest.ms_sensor.names), *manifest.ms_size),
        "illuminant_set": manifest.illuminants.credit.name,
        "illuminants": manifest.illuminant_ids,
        "illuminant_kinds": dict(Counter(manifest.light_kinds())),
        "held_illuminants": manifest.held_lights.ids if manifest.held_lights else (),
        "cameras": list(manifest.cameras),
        "scenes": [scene.name for scene in manifest.scenes],
        "splits": manifest.splits,
        "misaligned": "ms_misaligned" in manifest.arrays,
        "homographies": {"name": drawn.credit.name, "seed": drawn.seed} if drawn else None,
        "caveats": manifest.caveats(),
        "notes": _notes(manifest),
        "flags": {scene.name: scene.flags for scene in manifest.scenes if scene.flags},
    }


def _notes(manifest: Manifest) -> dict[Note, list[str]]:
    """What reading assumed, converted or left out, each with its curves or scenes."""
    tables = [
        *(c.curves for c in manifest.cameras.values()),
        manifest.ms_sensor,
        manifest.illuminants,
    ]
    subjects = [(table.credit.name, table.notes) for table in tables]
    subjects += [(scene.name, scene.reading_notes) for scene in manifest.scenes]
    found: dict[Note, list[str]] = {}
    for name, notes in subjects:
        for note in notes:
            found.setdefault(note, []).append(name)
    return found

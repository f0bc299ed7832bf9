"""Summarise a store for the command `mscc-data info`, by reading only its manifest."""

from collections import Counter
from typing import Any

from mscc_data.files.locations import Location, files_at
from mscc_data.note import Note
from mscc_data.store import identity, manifest_file
from mscc_data.store.manifest import Manifest


def store_info(store: Location) -> dict[str, Any]:
    """Collect the facts about a store, which may be unfinished.

    Parameters
    ----------
    store
        The store's path or URL.

    Returns
    -------
    dict[str, Any]
        What `mscc-data info --json` prints. `size` is (height, width), and `ms_shape` is
        (channels, height, width). `digest` is None until every image has its checksum.

    Raises
    ------
    MsccError
        If there is no readable store at that place.
    """
    files = files_at(store)
    manifest = manifest_file.require(files)
    written_shards = manifest.files()
    missing_count = len(manifest.missing())
    camera_fingerprints = {
        name: identity.table_fingerprint(camera.curves) for name, camera in manifest.cameras.items()
    }
    homographies: dict[str, Any] | None = None
    if misalignment := manifest.misalignment:
        homographies = {"name": misalignment.credit.name, "seed": misalignment.seed}
        if misalignment.size:
            homographies["size"] = misalignment.size
    return {
        "store": files.location,
        "format_version": manifest.version,
        "compact": manifest.compact,
        "finished": missing_count == 0,
        "shards_written": len(written_shards),
        "shards_missing": missing_count,
        "bytes": sum(shard.size for shard in written_shards.values()),
        "digest": None if missing_count else manifest.digest(),
        "fingerprints": identity.ingredients(manifest, None) | {"cameras": camera_fingerprints},
        "recipe": manifest.recipe.as_saved(),
        "size": manifest.size,
        "ms_sensor": manifest.ms_sensor.credit.name if manifest.ms_sensor.names else None,
        "ms_shape": (len(manifest.ms_sensor.names), *manifest.ms_size),
        "illuminant_set": manifest.illuminants.credit.name,
        "illuminants": manifest.illuminant_ids,
        "illuminant_kinds": dict(Counter(manifest.illuminant_kinds())),
        "illuminant_origins": dict(Counter(manifest.illuminant_origins())),
        "held_illuminants": manifest.hold_out.ids if manifest.hold_out else (),
        "cameras": list(manifest.cameras),
        "scenes": [scene.name for scene in manifest.scenes],
        "splits": manifest.splits,
        "misaligned": "ms_misaligned" in manifest.arrays,
        "homographies": homographies,
        "caveats": manifest.caveats(),
        "notes": _subjects_by_note(manifest),
        "flags": {scene.name: scene.flags for scene in manifest.scenes if scene.flags},
    }


def _subjects_by_note(manifest: Manifest) -> dict[Note, list[str]]:
    """Map each note of what reading assumed or changed to the curves and scenes that have it."""
    tables = [camera.curves for camera in manifest.cameras.values()]
    tables += [manifest.ms_sensor, manifest.illuminants]
    subjects = [(table.credit.name, table.notes) for table in tables]
    subjects += [(scene.name, scene.reading_notes) for scene in manifest.scenes]
    subjects_by_note: dict[Note, list[str]] = {}
    for name, notes in subjects:
        for note in notes:
            subjects_by_note.setdefault(note, []).append(name)
    return subjects_by_note

"""Check a store against its manifest, and mend it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from mscc_data.building.execution import Pool, open_pool
from mscc_data.building.shard_rendering import can_render, keys_without_checksum, render_shards
from mscc_data.files.access import Files
from mscc_data.files.local_files import LocalFiles
from mscc_data.files.locations import Location, files_at
from mscc_data.runtime.errors import MsccError
from mscc_data.store import manifest_file, shards
from mscc_data.store.manifest import Manifest, Shard, ShardKey
from mscc_data.store.writer import writing

_MOST_DESCRIPTION_BYTES = 2**30


@dataclass(frozen=True)
class Damage:
    """A file of the store and what is wrong with it; for a shard, its scene too."""

    path: str
    fault: str
    scene: str = ""


@dataclass(frozen=True)
class Verification:
    """How many shards were checked, what is still `damaged`, and what was `repaired`.

    `digest` is the dataset's identity, or None unless the store is whole.
    """

    shards: int
    damaged: tuple[Damage, ...]
    repaired: tuple[Damage, ...]
    digest: str | None


def verify(
    store: Location,
    *,
    repair: bool = False,
    pixels: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Verification:
    """Check every file's size and checksum; with `pixels`, every image's too.

    With `repair`, damaged shards are rendered again. Those that only a source can give are marked
    as missing, so that the render, pull or import that made the store fetches just them.
    """
    with open_pool(workers, scheduler) as pool:
        if not repair:
            files = files_at(store)
            manifest = manifest_file.require(files)
            found, _ = _check(pool, files, manifest, pixels)
            return found if found.damaged else _with_digest(found, pool, files, manifest)
        with writing(store) as writer:
            found, keys = _check(pool, writer.files, writer.manifest, pixels)
            writer.forget(keys)
            manifest = writer.manifest
            renderable = [key for key in manifest.missing() if can_render(manifest, key)]
            render_shards(pool, writer.files, manifest, renderable, writer.record)
            if found.damaged:
                writer.describe_again()
            if not manifest.missing():
                render_shards(
                    pool, writer.files, manifest, keys_without_checksum(manifest), writer.record
                )
    mended = {manifest.path(key) for key in renderable}
    is_whole = not manifest.missing()
    repaired = [d for d in found.damaged if d.path in mended or (is_whole and not d.scene)]
    left = tuple(damage for damage in found.damaged if damage not in repaired)
    return Verification(found.shards, left, tuple(repaired), None if left else manifest.digest())


def _check(
    pool: Pool, files: Files, manifest: Manifest, pixels: bool
) -> tuple[Verification, list[ShardKey]]:
    faults = dict.fromkeys(manifest.missing(), "missing")
    listed = list(manifest.files().items())

    def done(task: tuple[ShardKey, Shard], fault: str | None) -> None:
        if fault:
            faults[task[0]] = fault

    pool.run(
        partial(_find_damage, files, manifest.emptied(), pixels),
        listed,
        "Checking",
        "shards",
        done,
    )
    if pixels and not faults:

        def compare(key: ShardKey, shard: Shard) -> None:
            if (known := manifest.shard(key)) and known.pixels != shard.pixels:
                faults[key] = "rendered here with other pixels than the manifest records"

        unstored = (key for key in manifest.shard_keys() if not manifest.is_stored(key.array))
        render_shards(pool, files, manifest, unstored, compare)
    damaged = [
        Damage(manifest.path(key), fault, manifest.scenes[key.scene].name)
        for key, fault in sorted(faults.items())
    ]
    if manifest.unchecked is None:
        damaged += _check_descriptions(files, manifest)
    elif not damaged:
        damaged.append(Damage("zarr.json", "out of date, since a writer is at work or was stopped"))
    checked = len(listed) + len(manifest.missing())
    return Verification(checked, tuple(damaged), (), None), list(faults)


def _find_damage(
    files: Files, manifest: Manifest, pixels: bool, task: tuple[ShardKey, Shard]
) -> str | None:
    key, shard = task
    path, layout = manifest.path(key), manifest.layout(key.array)
    if (fault := shards.find_damage(files, path, shard)) or not pixels:
        return fault
    try:
        found = shards.pixel_checksum(shards.read_chunks(files, path, shard, layout))
    except shards.DamagedShard as damage:
        return damage.fault
    return None if found == shard.pixels else "wrong: its pixels are not those recorded"


def _check_descriptions(files: Files, manifest: Manifest) -> list[Damage]:
    damaged = []
    for path, checksum in manifest.descriptions.items():
        try:
            if manifest_file.checksum(files.read(path, _MOST_DESCRIPTION_BYTES)) != checksum:
                damaged.append(Damage(path, "changed: its checksum does not match"))
        except FileNotFoundError:
            damaged.append(Damage(path, "missing"))
    return damaged


def _with_digest(found: Verification, pool: Pool, files: Files, manifest: Manifest) -> Verification:
    """A compact store that has gained a camera learns that camera's checksums here."""
    learnt: dict[ShardKey, Shard] = {}
    render_shards(pool, files, manifest, keys_without_checksum(manifest), learnt.__setitem__)
    if learnt and isinstance(files, LocalFiles):
        # Kept for next time, unless the store is read-only or has changed meanwhile.
        with suppress(OSError, MsccError), writing(files.root) as writer:
            if writer.manifest == manifest:
                for key, shard in learnt.items():
                    writer.record(key, shard)
    for key, shard in learnt.items():
        manifest.shards.setdefault(key.array, {})[key.scene] = shard
    return replace(found, digest=manifest.digest())

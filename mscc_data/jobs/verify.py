"""Check a store's files against the checksums in its manifest, and repair the store.

Besides its shards, a store has *descriptions*: the Zarr metadata and the other small files that
restate the manifest for other programs. These can always be written again from the manifest.
"""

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

_MAX_DESCRIPTION_BYTES = 2**30


@dataclass(frozen=True)
class Damage:
    """A missing or damaged file of a store.

    Attributes
    ----------
    path
        The file's path inside the store.
    fault
        What is wrong, in words that follow "the file is", such as `missing`.
    scene
        The name of the scene whose images the file holds. Empty for a file of metadata.
    """

    path: str
    fault: str
    scene: str = ""


@dataclass(frozen=True)
class Verification:
    """The result of `verify`.

    Attributes
    ----------
    shards
        The number of shards (files of images) that were checked, including the missing ones.
    damaged
        The files that are still missing or damaged. Empty if the store is sound.
    repaired
        The files that were missing or damaged, and have been written again.
    digest
        The checksum of all the store's images, which identifies the dataset. None if a file is
        still damaged.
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
    """Check the size and the checksum of every file of a store, and compute the store's digest.

    If a compact store lacks the checksums of some images, those images are rendered to get them.
    The new checksums are saved if the store is on a disk and can be written.

    Parameters
    ----------
    store
        The store's path or URL.
    repair
        Whether to render missing and damaged files again. A file that cannot be rendered, such as
        a scene's cube, is marked as missing. The `render`, `pull` or `import_published` call that
        made the store then restores only those files.
    pixels
        Whether also to decode every stored image, render every other image, and check their
        pixels. This takes longer.
    workers
        The number of threads. The default is one for each core.
    scheduler
        The address of a dask scheduler, whose cluster then does the work instead of threads.

    Returns
    -------
    Verification
        The damaged and the repaired files, and the digest. Damage raises no error.

    Raises
    ------
    MsccError
        If the store's manifest cannot be read, or `repair` is true and the store cannot be written.
    """
    with open_pool(workers, scheduler) as pool:
        if repair:
            return _check_and_repair(pool, store, pixels)
        files = files_at(store)
        manifest = manifest_file.require(files)
        result, _ = _check_store(pool, files, manifest, pixels)
        if result.damaged:
            return result
        _add_missing_checksums(pool, files, manifest)
        return replace(result, digest=manifest.digest())


def _check_and_repair(pool: Pool, store: Location, pixels: bool) -> Verification:
    """Check a store while holding its lock, and write again whatever is damaged and can be."""
    with writing(store) as writer:
        result, damaged_keys = _check_store(pool, writer.files, writer.manifest, pixels)
        writer.forget(damaged_keys)
        manifest = writer.manifest
        renderable_keys = [key for key in manifest.missing() if can_render(manifest, key)]
        render_shards(pool, writer.files, manifest, renderable_keys, writer.record)
        if result.damaged:
            writer.mark_descriptions_stale()
        if not manifest.missing():
            unhashed_keys = keys_without_checksum(manifest)
            render_shards(pool, writer.files, manifest, unhashed_keys, writer.record)

    rendered_paths = {manifest.path(key) for key in renderable_keys}
    is_finished = not manifest.missing()
    repaired = []
    still_damaged = []
    for damage in result.damaged:
        # The writer rewrites the descriptions only once no shard is missing.
        is_rewritten_description = is_finished and not damage.scene
        if damage.path in rendered_paths or is_rewritten_description:
            repaired.append(damage)
        else:
            still_damaged.append(damage)
    digest = None if still_damaged else manifest.digest()
    return Verification(result.shards, tuple(still_damaged), tuple(repaired), digest)


def _check_store(
    pool: Pool, files: Files, manifest: Manifest, pixels: bool
) -> tuple[Verification, list[ShardKey]]:
    """Check all files. Return the result without a digest, and the keys of the damaged shards."""
    faults = dict.fromkeys(manifest.missing(), "missing")
    written_shards = list(manifest.files().items())
    shard_count = len(written_shards) + len(faults)

    def keep_fault(task: tuple[ShardKey, Shard], fault: str | None) -> None:
        key, _ = task
        if fault:
            faults[key] = fault

    find_fault = partial(_find_shard_fault, files, manifest.without_scenes(), pixels)
    pool.run(find_fault, written_shards, "Checking", "shards", on_result=keep_fault)
    if pixels and not faults:
        faults |= _check_unstored_images(pool, files, manifest)

    damaged = [
        Damage(manifest.path(key), fault, manifest.scenes[key.scene].name)
        for key, fault in sorted(faults.items())
    ]
    last_writer_finished = manifest.unchecked is None
    if last_writer_finished:
        damaged += _check_descriptions(files, manifest)
    elif not damaged:
        damaged.append(
            Damage(
                "zarr.json",
                "out of date, because a process is still writing the store or was stopped",
            )
        )
    result = Verification(shard_count, tuple(damaged), repaired=(), digest=None)
    return result, list(faults)


def _find_shard_fault(
    files: Files, manifest: Manifest, pixels: bool, task: tuple[ShardKey, Shard]
) -> str | None:
    """Say what is wrong with a shard's file, or return None if the file is sound."""
    key, shard = task
    path = manifest.path(key)
    if fault := shards.find_damage(files, path, shard):
        return fault
    if not pixels:
        return None
    try:
        images = shards.read_chunks(files, path, shard, manifest.layout(key.array))
        checksum = shards.pixel_checksum(images)
    except shards.DamagedShard as damage:
        return damage.fault
    return (
        None
        if checksum == shard.pixels
        else "wrong: its pixels are not those that the manifest records"
    )


def _check_unstored_images(pool: Pool, files: Files, manifest: Manifest) -> dict[ShardKey, str]:
    """Render the images that have no files, and return a fault for each wrong checksum."""
    faults = {}

    def compare(key: ShardKey, rendered: Shard) -> None:
        recorded = manifest.shard(key)
        if recorded and recorded.pixels != rendered.pixels:
            faults[key] = (
                "wrong: rendering it on this machine gives other pixels than the manifest records"
            )

    unstored_keys = (key for key in manifest.shard_keys() if not manifest.is_stored(key.array))
    render_shards(pool, files, manifest, unstored_keys, compare)
    return faults


def _check_descriptions(files: Files, manifest: Manifest) -> list[Damage]:
    """List the descriptions that are missing or have changed."""
    damaged = []
    for path, checksum in manifest.descriptions.items():
        try:
            content = files.read(path, _MAX_DESCRIPTION_BYTES)
        except FileNotFoundError:
            damaged.append(Damage(path, "missing"))
            continue
        if manifest_file.checksum(content) != checksum:
            damaged.append(Damage(path, "changed: its checksum does not match"))
    return damaged


def _add_missing_checksums(pool: Pool, files: Files, manifest: Manifest) -> None:
    """Render the images without a checksum, as of a compact store's new camera, and record them."""
    new_shards: dict[ShardKey, Shard] = {}
    render_shards(pool, files, manifest, keys_without_checksum(manifest), new_shards.__setitem__)
    if new_shards and isinstance(files, LocalFiles):
        # Save the checksums for next time, unless the store is read-only or has changed meanwhile.
        with suppress(OSError, MsccError), writing(files.root) as writer:
            if writer.manifest == manifest:
                for key, shard in new_shards.items():
                    writer.record(key, shard)
    for key, shard in new_shards.items():
        manifest.shards.setdefault(key.array, {})[key.scene] = shard

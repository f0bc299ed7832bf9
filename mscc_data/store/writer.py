"""Changing a store, with one writer at a time and a manifest that is true at every moment.

A job first *commits* a manifest that calls for the scenes and arrays that it wants. The job then
writes the missing shards, and *records* each in the manifest once its file is complete. The saved
manifest therefore lists no unfinished file, and a job that was stopped can continue from it.

Only the manifest is synced to the disk, so a power cut can damage a recorded shard. For that reason
the manifest lists new shards as `unchecked` until the writer finishes normally, and the next writer
checks any that are still listed.
"""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from mscc_data.files.access import SCRATCH, WritableFiles
from mscc_data.files.locations import Location, writable_files_at
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import progress
from mscc_data.store import manifest_file, shards
from mscc_data.store.manifest import Manifest, Shard, ShardKey

_MIN_AUTOSAVE_PAUSE_SECONDS = 0.25
_PAUSE_TO_SAVE_RATIO = 20  # Saving the manifest thus takes at most a twentieth of the time.


@contextmanager
def writing(location: Location, *, create: bool = False) -> Iterator["Writer"]:
    """Lock a store for a `with` block, and recover from any earlier writer that was stopped.

    Parameters
    ----------
    location
        The store's path or URL.
    create
        Whether the store may be new. `Writer.commit` gives a new store its first manifest.

    Yields
    ------
    Writer
        The store's writer. If the block raises an exception, the finished shards are kept.

    Raises
    ------
    MsccError
        If the location holds something other than a store, if the store does not exist and `create`
        is false, or if another process is writing to the store.
    """
    files = writable_files_at(location)
    if not create:
        manifest_file.require(files)
    elif not files.is_vacant() and manifest_file.load(files) is None:
        raise MsccError(
            f"{files.location} exists and is not a store. Choose another output, or move the "
            "existing one away."
        )
    with files.lock():
        writer = Writer(files, manifest_file.load(files))
        try:
            if not writer.is_new:
                writer.recover()
            yield writer
            writer.finish()
        except BaseException as error:
            # On a full disk this fails too, but the manifest that was saved last is still true.
            with suppress(OSError, MsccError):
                writer.abandon(keep_scratch=not isinstance(error, MsccError))
            raise


class Writer:
    """Records finished shards in a store's manifest, which a background thread saves regularly.

    Get a writer from `writing`, which holds the store's lock.

    Attributes
    ----------
    files
        Access to the store's files.
    """

    def __init__(self, files: WritableFiles, manifest: Manifest | None) -> None:
        self.files = files
        self._manifest = manifest
        self._has_unsaved_changes = False
        self._manifest_lock = threading.Lock()  # Held while the manifest is changed or encoded.
        self._save_lock = threading.Lock()  # Keeps an older save from overwriting a newer one.
        self._autosave_thread: threading.Thread | None = None
        self._stop_event = threading.Event()

    @property
    def is_new(self) -> bool:
        """Whether the store has no manifest yet."""
        return self._manifest is None

    @property
    def manifest(self) -> Manifest:
        """The store's manifest. To change it, `commit` a changed copy."""
        assert self._manifest is not None
        return self._manifest

    def commit(self, manifest: Manifest) -> None:
        """Check a manifest and save it as the store's. The shards that it lacks are now missing."""
        try:
            manifest_file.check(manifest)
        except ValueError as error:
            raise MsccError(
                f"{self.files.location} cannot be written, because the store would be invalid: "
                f"{error}."
            ) from error
        if manifest == self._manifest:
            return
        with self._manifest_lock:
            self._manifest = manifest
            self._mark_changed()
        self._save()

    def recover(self) -> None:
        """Forget shards whose files are gone, have the wrong size, or are unchecked and damaged."""
        manifest = self.manifest
        file_sizes = self.files.sizes()
        listed_shards = manifest.files()
        lost = {
            key
            for key, shard in listed_shards.items()
            if file_sizes.get(manifest.path(key)) != shard.size
        }
        present = listed_shards.keys() - lost
        to_check = sorted(present.intersection(manifest.unchecked or ()))
        with progress("Checking what the stopped writer left", len(to_check), "shards") as advance:
            for key in to_check:
                if shards.find_damage(self.files, manifest.path(key), listed_shards[key]):
                    lost.add(key)
                advance(1)
        self.forget(lost)

    def record(self, key: ShardKey, shard: Shard) -> None:
        """List a finished shard. Raise MsccError if the manifest knows it with other pixels."""
        previous = self.manifest.shard(key)
        if previous and previous.pixels != shard.pixels:
            raise MsccError(
                f"{self.files.location}: the array {key.array} of the scene "
                f"{self.manifest.scenes[key.scene].name} now has other pixels than the manifest "
                "records. Make the store again from its sources."
            )
        with self._manifest_lock:
            unchecked = self._mark_changed()
            self.manifest.shards.setdefault(key.array, {})[key.scene] = shard
            if shard.size:
                unchecked.append(key)

    def forget(self, keys: Iterable[ShardKey]) -> None:
        """Mark the files of these shards as missing, but keep the checksums of their pixels."""
        for key in keys:
            if shard := self.manifest.shard(key):
                self.record(key, Shard(shard.pixels))

    def mark_descriptions_stale(self) -> None:
        """Make `finish` rewrite the card and the Zarr metadata, even if nothing else changes."""
        with self._manifest_lock:
            self._mark_changed()

    def finish(self) -> None:
        """End normally. If the store has changed and is complete, rewrite its descriptions."""
        self._stop_autosave()
        has_changed = self._manifest is not None and self._manifest.unchecked is not None
        if has_changed:
            if not self.manifest.missing():
                self._write_descriptions()
            self.manifest.unchecked = None
            self._save()
        self.files.remove(SCRATCH)

    def abandon(self, *, keep_scratch: bool) -> None:
        """End early, and save the list of the shards that are finished.

        Parameters
        ----------
        keep_scratch
            Whether to keep the folder of temporary files, so that the next writer can reuse the
            cubes that are staged there.
        """
        self._stop_autosave()
        if not keep_scratch:
            self.files.remove(SCRATCH)
        if self._has_unsaved_changes:
            self._save()

    def _mark_changed(self) -> list[ShardKey]:
        """Schedule a save, and return the list of unchecked shards. Hold the manifest's lock."""
        self._has_unsaved_changes = True
        if self._autosave_thread is None:
            self._autosave_thread = threading.Thread(target=self._autosave, daemon=True)
            self._autosave_thread.start()
        if self.manifest.unchecked is None:
            self.manifest.unchecked = []
        return self.manifest.unchecked

    def _autosave(self) -> None:
        """Save the manifest's changes at intervals, until `_stop_autosave` is called."""
        pause = _MIN_AUTOSAVE_PAUSE_SECONDS
        while not self._stop_event.wait(pause):
            if self._has_unsaved_changes:
                start = time.monotonic()
                with suppress(OSError, MsccError):  # If the error persists, the last save raises.
                    self._save()
                save_seconds = time.monotonic() - start
                pause = max(_MIN_AUTOSAVE_PAUSE_SECONDS, _PAUSE_TO_SAVE_RATIO * save_seconds)

    def _stop_autosave(self) -> None:
        self._stop_event.set()
        if self._autosave_thread:
            self._autosave_thread.join()

    def _save(self) -> None:
        """Write the manifest, and sync it to the disk."""
        with self._save_lock:
            with self._manifest_lock:
                content = manifest_file.encode(self.manifest)
                self._has_unsaved_changes = False
            try:
                self.files.write(manifest_file.MANIFEST, [content], durable=True)
            except BaseException:
                self._has_unsaved_changes = True
                raise

    def _write_descriptions(self) -> None:
        """Write the card, the Croissant metadata and the Zarr metadata."""
        from mscc_data.store import card
        from mscc_data.store.zarr_view import zarr_files

        if self._has_unsaved_changes:
            self._save()
        card.write_readme(self.files, self.manifest)
        contents = card.metadata_files(self.manifest) | zarr_files(self.manifest)
        for path, content in contents.items():
            self.files.write(path, [content])
        self.manifest.descriptions = {
            path: manifest_file.checksum(content) for path, content in contents.items()
        }

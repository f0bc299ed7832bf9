"""Changing a store: one writer at a time, and a manifest that is true at every moment."""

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

_SHORTEST_PAUSE = 0.25
_PAUSE_PER_SAVE = 20  # Saving the manifest takes at most a twentieth of the time.


@contextmanager
def writing(location: Location, *, create: bool = False) -> Iterator["Writer"]:
    """Lock a store, take stock of its files, and give its writer.

    With `create`, the store need not exist yet; `Writer.commit` then gives it its first manifest.
    """
    files = writable_files_at(location)
    if not create:
        manifest_file.require(files)
    elif not files.is_vacant() and manifest_file.load(files) is None:
        raise MsccError(
            f"{files.location} exists and is not a store. Choose another output, or move it away."
        )
    with files.lock():
        writer = Writer(files, manifest_file.load(files))
        try:
            if not writer.is_new:
                writer.recover()
            yield writer
            writer.finish()
        except BaseException as error:
            # On a full disk this fails too; the manifest that was saved last is still true.
            with suppress(OSError, MsccError):
                writer.abandon(keep_scratch=not isinstance(error, MsccError))
            raise


class Writer:
    """Records finished shards, and saves the manifest now and then from a thread of its own."""

    def __init__(self, files: WritableFiles, manifest: Manifest | None) -> None:
        self.files = files
        self._manifest = manifest
        self._lock = threading.Lock()
        self._saving = threading.Lock()
        self._unsaved = False
        self._stopped = threading.Event()
        self._saver: threading.Thread | None = None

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
        """Make `manifest` the store's. Shards that it calls for and lacks are now missing."""
        try:
            manifest_file.check(manifest)
        except ValueError as error:
            raise MsccError(f"{self.files.location} cannot hold this: {error}.") from error
        if manifest == self._manifest:
            return
        with self._lock:
            self._manifest = manifest
            self._begin()
        self._save()

    def recover(self) -> None:
        """Forget shards whose files are gone or, after an unclean stop, did not reach the disk."""
        sizes, listed, path = self.files.sizes(), self.manifest.files(), self.manifest.path
        lost = {key for key, shard in listed.items() if sizes.get(path(key)) != shard.size}
        doubtful = sorted(set(self.manifest.unchecked or ()) & listed.keys() - lost)
        with progress("Checking what the stopped writer left", len(doubtful), "shards") as advance:
            for key in doubtful:
                if shards.find_damage(self.files, path(key), listed[key]):
                    lost.add(key)
                advance(1)
        self.forget(lost)

    def record(self, key: ShardKey, shard: Shard) -> None:
        """List a finished shard. It must have the pixels that it had before, if it was known."""
        earlier = self.manifest.shard(key)
        if earlier and earlier.pixels != shard.pixels:
            raise MsccError(
                f"{self.files.location}: {key.array} of {self.manifest.scenes[key.scene].name} now "
                "has other pixels than the manifest records. Make the store again from its sources."
            )
        with self._lock:
            unchecked = self._begin()
            self.manifest.shards.setdefault(key.array, {})[key.scene] = shard
            if shard.size:
                unchecked.append(key)

    def forget(self, keys: Iterable[ShardKey]) -> None:
        """Mark shards' files as missing. What their pixels must be stays known."""
        for key in keys:
            if shard := self.manifest.shard(key):
                self.record(key, Shard(shard.pixels))

    def describe_again(self) -> None:
        """Have `finish` rewrite the card and the Zarr metadata."""
        with self._lock:
            self._begin()

    def finish(self) -> None:
        """End in order. A finished store's descriptions are brought up to date."""
        self._stop_saver()
        if self._manifest is not None and self.manifest.unchecked is not None:
            if not self.manifest.missing():
                self._describe()
            self.manifest.unchecked = None
            self._save()
        self.files.remove(SCRATCH)

    def abandon(self, *, keep_scratch: bool) -> None:
        """End early, and keep what is finished."""
        self._stop_saver()
        if not keep_scratch:
            self.files.remove(SCRATCH)
        if self._unsaved:
            self._save()

    def _begin(self) -> list[ShardKey]:
        self._unsaved = True
        if self._saver is None:
            self._saver = threading.Thread(target=self._save_now_and_then, daemon=True)
            self._saver.start()
        if self.manifest.unchecked is None:
            self.manifest.unchecked = []
        return self.manifest.unchecked

    def _save_now_and_then(self) -> None:
        pause = _SHORTEST_PAUSE
        while not self._stopped.wait(pause):
            if self._unsaved:
                start = time.monotonic()
                with suppress(OSError, MsccError):  # The last save reports what lasts.
                    self._save()
                pause = max(_SHORTEST_PAUSE, _PAUSE_PER_SAVE * (time.monotonic() - start))

    def _stop_saver(self) -> None:
        self._stopped.set()
        if self._saver:
            self._saver.join()

    def _save(self) -> None:
        with self._saving:
            with self._lock:
                content, self._unsaved = manifest_file.encode(self.manifest), False
            try:
                self.files.write(manifest_file.MANIFEST, [content], durable=True)
            except BaseException:
                self._unsaved = True
                raise

    def _describe(self) -> None:
        from mscc_data.store import card
        from mscc_data.store.zarr_view import zarr_files

        if self._unsaved:
            self._save()
        card.write_readme(self.files, self.manifest)
        contents = card.metadata_files(self.manifest) | zarr_files(self.manifest)
        for path, content in contents.items():
            self.files.write(path, [content])
        self.manifest.descriptions = {
            path: manifest_file.checksum(content) for path, content in contents.items()
        }

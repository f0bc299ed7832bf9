"""A store in a bucket, or at any other URL that fsspec knows."""

import json
import os
import socket
import tempfile
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec
import psutil

from mscc_data.files.access import BLOCK_BYTES, LOCK, SCRATCH, WritableFiles
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log

_RENEWAL_SECONDS = 5.0
_LEASE_SECONDS = 30.0


class FsspecFiles(WritableFiles):
    """Object stores replace a file in one step, which is what makes a write whole."""

    def __init__(self, url: str) -> None:
        super().__init__(url.rstrip("/"))
        self._lease_lost = False

    def blocks(self, name: str) -> Iterator[bytes]:
        with self._at(name) as (system, path), system.open(path, cache_type="none") as file:
            while block := file.read(4 * BLOCK_BYTES):
                yield block

    def read_range(self, name: str, start: int, length: int) -> bytes:
        with self._at(name) as (system, path):
            return bytes(system.cat_file(path, start=start, end=start + length))

    def write(self, name: str, blocks: Iterable[bytes], *, durable: bool = False) -> None:
        if self._lease_lost:
            raise self.busy()
        # Gathered first, since closing a half-written upload would publish it.
        with tempfile.TemporaryDirectory() as folder:
            whole = Path(folder, "upload")
            with whole.open("wb") as file:
                file.writelines(blocks)
            with self._at(name) as (system, path):
                system.put_file(str(whole), path)

    def move(self, source: str, target: str) -> None:
        with self._at(source) as (system, origin), self._at(target) as (_, path):
            system.cp_file(origin, path)
            system.rm_file(origin)

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError), self._at(name) as (system, path):
            if system.exists(path):
                system.rm(path, recursive=True)

    def sizes(self) -> dict[str, int]:
        with self._at("") as (system, root):
            found = system.find(root, detail=True)
        return {path[len(root) :].lstrip("/"): int(about["size"]) for path, about in found.items()}

    def is_vacant(self) -> bool:
        return all(name.partition("/")[0] in (LOCK, SCRATCH) for name in self.sizes())

    def free_bytes(self) -> None:
        return None

    @contextmanager
    def lock(self) -> Iterator[None]:
        """A lease: its holder rewrites the lock file, and one that stays unchanged is void."""
        self._await_void_lease()
        token = uuid.uuid4().hex
        try:
            self._write_lease(token, "create")
        except FileExistsError:
            raise self.busy() from None
        ended = threading.Event()
        renewer = threading.Thread(target=self._renew, args=(token, ended), daemon=True)
        renewer.start()
        try:
            yield
        finally:
            ended.set()
            renewer.join()
            if not self._lease_lost:
                self.remove(LOCK)

    def _await_void_lease(self) -> None:
        if (lease := self._read_lease()) is None:
            return
        if lease.get("host") == socket.gethostname():
            if psutil.pid_exists(lease["process"]):
                raise self.busy()
        elif lease:  # The empty lock of a local store comes along when its folder is uploaded.
            log.info("%s is locked; watching for %.0f s", self.location, _LEASE_SECONDS)
            deadline = time.monotonic() + _LEASE_SECONDS
            while time.monotonic() < deadline:
                time.sleep(1)
                if (now := self._read_lease()) is None:
                    return
                if now != lease:
                    raise self.busy()
        self.remove(LOCK)

    def _renew(self, token: str, ended: threading.Event) -> None:
        while not ended.wait(_RENEWAL_SECONDS):
            with suppress(MsccError):
                if (self._read_lease() or {}).get("token") != token:
                    self._lease_lost = True
                    return
                self._write_lease(token, "overwrite")

    def _read_lease(self) -> dict[str, Any] | None:
        try:
            with self._at(LOCK) as (system, path):
                content = system.cat_file(path)
        except FileNotFoundError:
            return None
        return dict(json.loads(content or "{}"))

    def _write_lease(self, token: str, mode: str) -> None:
        holder = {"host": socket.gethostname(), "process": os.getpid(), "token": token}
        with self._at(LOCK) as (system, path):
            system.pipe_file(path, json.dumps({**holder, "at": time.time()}).encode(), mode=mode)

    @contextmanager
    def _at(self, name: str) -> Iterator[tuple[Any, str]]:
        """The file system and a file's path in it. Each back end's own errors become ours."""
        try:
            system, root = fsspec.core.url_to_fs(self.location)
            system.invalidate_cache()
            yield system, f"{root}/{name}" if name else root
        except (FileNotFoundError, FileExistsError, MsccError):
            raise
        except ImportError as error:
            raise MsccError(f"{self.location}: {error}, and run the command again.") from error
        except Exception as error:
            raise MsccError(
                f"{self.describe(name)}: {error}. Check the address, the connection and your "
                "credentials."
            ) from error

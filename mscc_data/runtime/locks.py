"""Keeping a second writer out: by the system's lock, or by a lease where there is none."""

import errno
import json
import re
import socket
import sys
import tempfile
import threading
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.saving import save_whole

LEASE_SUFFIX = ".lease"

_RENEWAL_SECONDS, _LEASE_SECONDS, _GLANCE_SECONDS = 5.0, 30.0, 0.5
_KERNELS_ENOTSUPP = 524
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, _KERNELS_ENOTSUPP)


@contextmanager
def locked(path: Path, busy: Exception | None) -> Iterator[None]:
    """Hold the lock of this name, or raise `busy`; without `busy`, wait for it.

    A dead holder's lock is void.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    lease = _FileLease(path.with_name(path.name + LEASE_SUFFIX))
    with ExitStack() as stack:
        while True:
            try:
                with ExitStack() as attempt:
                    has_locks = attempt.enter_context(_system_lock(path))
                    # Another machine may mount the same folder without locks.
                    if not has_locks or lease.read() is not None:
                        attempt.enter_context(lease.held())
                    stack.push(attempt.pop_all())
                break
            except BlockingIOError:
                if busy:
                    raise busy from None
                time.sleep(_GLANCE_SECONDS / 5)
        yield


@contextmanager
def _system_lock(path: Path) -> Iterator[bool]:
    """Whether the file system has locks. BlockingIOError if another process holds this one."""
    if sys.platform == "win32":
        import filelock

        try:
            held: AbstractContextManager[object] = filelock.FileLock(path).acquire(blocking=False)
        except filelock.Timeout:
            raise BlockingIOError from None
        with held:
            yield True
        return
    import fcntl

    # Not filelock's, which takes a lack of locks for a held one, or for a reason to have none.
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
        else:
            try:
                yield True
            finally:
                fcntl.flock(file, fcntl.LOCK_UN)  # A forked child shares the open file.
            return
    yield False


class Lease(ABC):
    """A lock that its holder rewrites every few seconds. One that stays unchanged is void.

    Containers share host names and process ids, so those prove nothing. The holder also locks a
    temporary file, by which a writer that can see it knows at once whether the holder lives.
    """

    def __init__(self, place: str) -> None:
        self._place, self._token = place, uuid.uuid4().hex
        self._renewed, self._is_lost = 0.0, False

    @abstractmethod
    def read(self) -> bytes | None:
        """The lease as it stands, if there is one."""

    @abstractmethod
    def write(self, content: bytes, is_first: bool) -> None:
        """Write it. The first time, raise FileExistsError if there is one."""

    @abstractmethod
    def remove(self) -> None:
        """Remove it, if it is there."""

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold it, or raise BlockingIOError."""
        with ExitStack() as stack:
            witness = _witness(self._token)
            stack.callback(witness.unlink, missing_ok=True)
            if not stack.enter_context(_system_lock(witness)):
                witness.unlink()
            self._take()
            ended = threading.Event()
            renewer = threading.Thread(target=self._renew, args=(ended,), daemon=True)
            renewer.start()
            try:
                yield
            finally:
                ended.set()
                renewer.join()
                if not self.is_lost():
                    self.remove()

    def is_lost(self) -> bool:
        """Whether another writer has taken it, as one may while this machine sleeps."""
        if time.time() - self._renewed > _LEASE_SECONDS / 2:
            self._is_lost |= not self._is_ours()
        return self._is_lost

    def _take(self) -> None:
        if (earlier := self.read()) is not None:
            self._await_end(earlier)
            if self.read() not in (earlier, None):
                raise BlockingIOError
            self.remove()
        try:
            self._write(is_first=True)
        except FileExistsError:
            raise BlockingIOError from None
        if earlier:
            time.sleep(_GLANCE_SECONDS)  # Whoever else found it void has written by then.
        if not self._is_ours():
            raise BlockingIOError

    def _await_end(self, lease: bytes) -> None:
        if not lease:
            return  # A local store's empty lock comes along when its folder is uploaded.
        token = re.search(rb'"token": "([0-9a-f]{32})"', lease)
        if token and (witness := _witness(token[1].decode())).exists():
            with suppress(PermissionError), _system_lock(witness) as has_ended:
                if has_ended:
                    return witness.unlink(missing_ok=True)
        log.info(
            "%s is locked. Watching for %.0f s if its writer lives.", self._place, _LEASE_SECONDS
        )
        deadline = time.monotonic() + _LEASE_SECONDS
        while time.monotonic() < deadline and self.read() == lease:
            time.sleep(_GLANCE_SECONDS)

    def _renew(self, ended: threading.Event) -> None:
        while not (ended.wait(_RENEWAL_SECONDS) or self._is_lost):
            with suppress(MsccError, OSError):
                self._is_lost |= not self._is_ours()
                if not self._is_lost:
                    self._write(is_first=False)

    def _is_ours(self) -> bool:
        return self._token.encode() in (self.read() or b"")

    def _write(self, is_first: bool) -> None:
        now = time.time()
        self.write(json.dumps({"token": self._token, "at": now}).encode(), is_first)
        self._renewed = now


def _witness(token: str) -> Path:
    # Under the host's name, since a shared folder's locks may hold on one machine only.
    return Path(tempfile.gettempdir(), f"mscc-{socket.gethostname()}-{token}.lock")


class _FileLease(Lease):
    def __init__(self, path: Path) -> None:
        super().__init__(str(path.parent))
        self._path = path

    def read(self) -> bytes | None:
        try:
            return self._path.read_bytes() or b"being written"
        except FileNotFoundError:
            return None

    def write(self, content: bytes, is_first: bool) -> None:
        if not is_first:
            return save_whole(self._path, content)
        with self._path.open("xb") as file:
            file.write(content)

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)

"""Locks that keep a second process from writing to the same store or folder.

There are two mechanisms:

- A *system lock* is the operating system's lock on a file (`flock`). The system releases the lock
  when its holder ends, for whatever reason.
- A *lease* serves where there are no system locks: in buckets, and on some network file systems.
  A lease is a small JSON file with a random token and a time, which the holder rewrites every few
  seconds. A lease that stays unchanged for 30 s has expired, and another process may take it.

Inside this module, BlockingIOError always means that another process holds the lock.
"""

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
from mscc_data.runtime.saving import save_atomically

_LEASE_SUFFIX = ".lease"
_LEASE_SECONDS = 30.0
_RENEWAL_SECONDS = 5.0
_POLL_SECONDS = 0.5
_LOCK_RETRY_SECONDS = 0.1

# The token in a lease's JSON. A search also copes with a lease that is not valid JSON.
_LEASE_TOKEN = re.compile(rb'"token": "([0-9a-f]{32})"')

_KERNEL_ENOTSUPP = 524  # A code internal to Linux, which the module `errno` does not name.
_LOCKS_UNSUPPORTED_ERRNOS = (
    errno.ENOSYS,
    errno.ENOLCK,
    errno.EOPNOTSUPP,
    errno.EINVAL,
    _KERNEL_ENOTSUPP,
)


@contextmanager
def locked(path: Path, busy_error: Exception | None) -> Iterator[None]:
    """Hold an exclusive lock during a `with` block. A dead holder's lock does not count.

    Parameters
    ----------
    path
        The lock file. The file and the folders above it are created if necessary.
    busy_error
        The exception to raise if another process holds the lock, or None to wait for the lock.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    lease = _FileLease(path.with_name(path.name + _LEASE_SUFFIX))
    while True:
        try:
            held_locks = _try_to_lock(path, lease)
            break
        except BlockingIOError:
            if busy_error:
                raise busy_error from None
            time.sleep(_LOCK_RETRY_SECONDS)
    with held_locks:
        yield


def _try_to_lock(path: Path, lease: "Lease") -> ExitStack:
    """Take the system lock, and the lease if needed. Return a stack that releases them on exit."""
    with ExitStack() as stack:
        has_system_lock = stack.enter_context(_system_lock(path))
        # An existing lease counts even if system locks work here, because another machine may
        # mount the same folder without them.
        if not has_system_lock or lease.read() is not None:
            stack.enter_context(lease.hold())
        return stack.pop_all()


@contextmanager
def _system_lock(path: Path) -> Iterator[bool]:
    """Hold the system lock on a file, or raise BlockingIOError if another process holds the lock.

    Yields
    ------
    bool
        True if the lock is held. False if the file system does not support locks.
    """
    if sys.platform == "win32":
        import filelock

        try:
            lock: AbstractContextManager[object] = filelock.FileLock(path).acquire(blocking=False)
        except filelock.Timeout:
            raise BlockingIOError from None
        with lock:
            yield True
        return
    import fcntl

    # filelock is not used here. On a file system without locks, it either reports the lock as held
    # by another process, or goes on without a real lock.
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _LOCKS_UNSUPPORTED_ERRNOS:
                raise
        else:
            try:
                yield True
            finally:
                # Closing the file is not enough, because a forked child shares the open file.
                fcntl.flock(file, fcntl.LOCK_UN)
            return
    yield False


class Lease(ABC):
    """A lock in the form of a file that its holder rewrites every few seconds.

    The holder is identified by a random token. A host name and a process id would prove nothing,
    because containers share them.

    The holder also keeps a system lock on a *liveness file* in its temporary folder. A process
    that can see the liveness file knows at once whether the holder is alive, and need not wait for
    the lease to expire.

    A subclass decides where the lease is stored, by implementing `read`, `write` and `remove`.

    Parameters
    ----------
    location
        The path or URL of what the lease protects, for messages.
    """

    def __init__(self, location: str) -> None:
        self._location = location
        self._token = uuid.uuid4().hex
        self._last_renewal_time = 0.0
        self._is_lost = False

    @abstractmethod
    def read(self) -> bytes | None:
        """Return the content of the lease file, or None if there is no such file."""

    @abstractmethod
    def write(self, content: bytes, must_be_new: bool) -> None:
        """Write the lease file. If `must_be_new`, raise FileExistsError if the file exists."""

    @abstractmethod
    def remove(self) -> None:
        """Remove the lease file, if it exists."""

    @contextmanager
    def hold(self) -> Iterator[None]:
        """Hold the lease during a `with` block, and renew the lease on a background thread.

        Raises
        ------
        BlockingIOError
            If a living process holds the lease.
        """
        with ExitStack() as stack:
            liveness_file = _liveness_path(self._token)
            stack.callback(liveness_file.unlink, missing_ok=True)
            has_system_lock = stack.enter_context(_system_lock(liveness_file))
            if not has_system_lock:
                liveness_file.unlink()  # Without a lock, the file says nothing about its holder.
            self._acquire()
            stop_renewing = threading.Event()
            renewer = threading.Thread(target=self._renew_until, args=(stop_renewing,), daemon=True)
            renewer.start()
            try:
                yield
            finally:
                stop_renewing.set()
                renewer.join()
                if not self.is_lost():
                    self.remove()

    def is_lost(self) -> bool:
        """Return whether another process has taken the lease, as it may while this one sleeps."""
        # A recently renewed lease cannot have expired, so the file need not be read.
        if time.time() - self._last_renewal_time > _LEASE_SECONDS / 2:
            self._check_for_loss()
        return self._is_lost

    def _acquire(self) -> None:
        """Take the lease if it is free or has expired; otherwise raise BlockingIOError."""
        previous_content = self.read()
        if previous_content is not None:
            self._wait_for_expiry_or_change(previous_content)
            was_rewritten = self.read() not in (previous_content, None)
            if was_rewritten:
                raise BlockingIOError
            self.remove()
        try:
            self._write_token(must_be_new=True)
        except FileExistsError:
            raise BlockingIOError from None
        if previous_content:
            # Another process may also have found the lease expired, and may replace this process's
            # lease. After this pause the other process has written, so the check below can tell.
            time.sleep(_POLL_SECONDS)
        if not self._file_has_our_token():
            raise BlockingIOError

    def _wait_for_expiry_or_change(self, content: bytes) -> None:
        """Wait until another holder's lease, which now has this content, expires or changes.

        If the holder's liveness file is visible, there is no wait: the method returns if the holder
        is dead, and raises BlockingIOError if the holder is alive.
        """
        if not content:
            # This is no lease, but the empty lock file of a local store that was uploaded.
            return
        if _holder_is_known_to_be_dead(content):
            return
        log.info(
            "%s is locked. Waiting up to %.0f s to see whether the process that locked it is "
            "still running.",
            self._location,
            _LEASE_SECONDS,
        )
        deadline = time.monotonic() + _LEASE_SECONDS
        while time.monotonic() < deadline and self.read() == content:
            time.sleep(_POLL_SECONDS)

    def _renew_until(self, stop: threading.Event) -> None:
        """Rewrite the lease every few seconds, until `stop` is set or the lease is lost."""
        while not stop.wait(_RENEWAL_SECONDS) and not self._is_lost:
            with suppress(MsccError, OSError):  # The next renewal may succeed.
                self._check_for_loss()
                if not self._is_lost:
                    self._write_token(must_be_new=False)

    def _check_for_loss(self) -> None:
        """Mark the lease as lost for good if its file does not hold this holder's token."""
        if not self._file_has_our_token():
            self._is_lost = True

    def _file_has_our_token(self) -> bool:
        return self._token.encode() in (self.read() or b"")

    def _write_token(self, must_be_new: bool) -> None:
        """Write the lease with the current time, which makes each renewal's content differ."""
        now = time.time()
        self.write(json.dumps({"token": self._token, "at": now}).encode(), must_be_new)
        self._last_renewal_time = now


def _liveness_path(token: str) -> Path:
    """Return the path of the file that the holder with this token keeps locked while alive."""
    # The name includes the host, because locks in a shared folder may hold on one machine only.
    return Path(tempfile.gettempdir(), f"mscc-{socket.gethostname()}-{token}.lock")


def _holder_is_known_to_be_dead(lease_content: bytes) -> bool:
    """Test the liveness file of a lease's holder, and delete the file if the holder is dead.

    Returns
    -------
    bool
        True if the holder is dead. False if this process cannot see or test the liveness file.

    Raises
    ------
    BlockingIOError
        If the holder is alive.
    """
    match = _LEASE_TOKEN.search(lease_content)
    if not match:
        return False
    liveness_file = _liveness_path(match[1].decode())
    if not liveness_file.exists():
        return False
    with suppress(PermissionError), _system_lock(liveness_file) as has_system_lock:
        if has_system_lock:
            liveness_file.unlink(missing_ok=True)
            return True
    return False


class _FileLease(Lease):
    """A lease that is stored in a folder, for a file system without system locks."""

    def __init__(self, path: Path) -> None:
        super().__init__(str(path.parent))
        self._path = path

    def read(self) -> bytes | None:
        try:
            content = self._path.read_bytes()
        except FileNotFoundError:
            return None
        # An empty file was just created by another process, so it must not pass for "no lease".
        return content or b"being written"

    def write(self, content: bytes, must_be_new: bool) -> None:
        if must_be_new:
            with self._path.open("xb") as file:
                file.write(content)
        else:
            save_atomically(self._path, content)

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)

"""Saving so that a stop at any moment, or a second writer, leaves the old file or the new one."""

import os
from contextlib import AbstractContextManager
from pathlib import Path


def save_whole(path: Path, content: bytes | str) -> None:
    """Write a file, and the folders above it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.partial")
    try:
        with unfinished.open("wb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        unfinished.unlink(missing_ok=True)
        error.filename = str(path)
        raise


def locked(path: Path, busy: Exception | None) -> AbstractContextManager[object]:
    """Take the system's lock, which ends with the process that holds it, or raise `busy`.

    Without `busy`, wait for it.
    """
    import filelock

    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        return filelock.FileLock(path, blocking=busy is None).acquire()
    except filelock.Timeout as timeout:
        raise busy or timeout from None

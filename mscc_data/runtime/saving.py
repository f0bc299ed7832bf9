"""Atomic saving of files, and the location of mscc's cache.

A file is written under a temporary name and then renamed. So an interruption at any moment leaves
either the old file or the new file, and a reader never sees a part of a file. Each writer has a
temporary name of its own, so several may save the same file at once, and the last one wins.
"""

import errno
import os
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

_RETRY_DELAYS_SECONDS = (0.01, 0.05, 0.2, 0.5, 1, 1, 2)

_TEMPORARY_SUFFIX = ".partial"
_UNIQUE_DIGITS = 12
# A temporary name keeps only the start of the file's name, which may be at the limit of length.
_KEPT_NAME_LENGTH = 40


def cache_folder() -> Path:
    """Return the folder for downloads and computed tables: `MSCC_CACHE`, or the user's cache."""
    import platformdirs

    folder = os.environ.get("MSCC_CACHE") or platformdirs.user_cache_dir("mscc")
    return Path(folder).expanduser()


def save_atomically(path: Path, content: bytes | str) -> None:
    """Write a file atomically, and create the folders above it. Text is saved as UTF-8."""
    save_together({path: content})


def save_together(content_by_path: Mapping[Path, bytes | str]) -> None:
    """Write several files atomically. If any cannot be written, none is put in place."""
    temporary_paths = {path: _temporary_path(path) for path in content_by_path}
    try:
        for path, content in content_by_path.items():
            with _errors_naming(path):
                _write_beside(path, temporary_paths[path], content)
        for path, temporary_path in temporary_paths.items():
            with _errors_naming(path):
                replace_file(temporary_path, path)
    except BaseException:
        for temporary_path in temporary_paths.values():
            with suppress(OSError):
                temporary_path.unlink()
        raise


def remove_unfinished_files(folder: Path) -> None:
    """Remove what killed writers left in a folder. The caller must hold the folder's lock."""
    for path in folder.glob(f".*.{'[0-9a-f]' * _UNIQUE_DIGITS}{_TEMPORARY_SUFFIX}"):
        path.unlink(missing_ok=True)


def _temporary_path(path: Path) -> Path:
    unique_part = uuid.uuid4().hex[:_UNIQUE_DIGITS]
    return path.parent / f".{path.name[:_KEPT_NAME_LENGTH]}.{unique_part}{_TEMPORARY_SUFFIX}"


def _write_beside(path: Path, temporary_path: Path, content: bytes | str) -> None:
    """Write the content of `path` under its temporary name, and wait until it is on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # Otherwise a folder in the way would show only at the rename, after other files were replaced.
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
    with temporary_path.open("xb") as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    """Make an `OSError` name the file to save, since the user does not know the temporary name."""
    try:
        yield
    except FileExistsError as error:  # From `mkdir`, if a file stands where a folder should be.
        raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), str(path)) from error
    except OSError as error:
        error.filename = str(path)
        raise


def replace_file(source: Path, target: Path) -> None:
    """Rename `source` to `target`, replacing any file of that name.

    Windows refuses the rename while either file is open, so the rename is retried for about 5 s.
    """
    for delay in _RETRY_DELAYS_SECONDS:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(delay)
    try:
        source.replace(target)
    except PermissionError as error:
        cause = "the file cannot be replaced. Close any program that has it open"
        raise PermissionError(error.errno, cause, str(target)) from error

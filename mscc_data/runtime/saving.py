"""Atomic saving of files, and the location of mscc's cache.

A file is written under a temporary name and then renamed. So an interruption at any moment leaves
either the old file or the new file, and a reader never sees a part of a file.
"""

import os
import time
from pathlib import Path

_RETRY_DELAYS_SECONDS = (0.01, 0.05, 0.2, 0.5, 1, 1, 2)


def cache_folder() -> Path:
    """Return the folder for downloads and computed tables: `MSCC_CACHE`, or the user's cache."""
    import platformdirs

    folder = os.environ.get("MSCC_CACHE") or platformdirs.user_cache_dir("mscc")
    return Path(folder).expanduser()


def save_atomically(path: Path, content: bytes | str) -> None:
    """Write a file atomically, and create the folders above it. Text is saved as UTF-8."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary_path = path.with_name(f".{path.name}.partial")
    try:
        with temporary_path.open("wb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        replace_file(temporary_path, path)
    except OSError as error:
        temporary_path.unlink(missing_ok=True)
        error.filename = str(path)  # The user does not know the temporary name.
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

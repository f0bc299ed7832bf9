"""Saving so that a stop at any moment, or a second writer, leaves the old file or the new one."""

import os
import time
from pathlib import Path

_PAUSES = (0.01, 0.05, 0.2, 0.5, 1, 1, 2)


def cache_folder() -> Path:
    """Where downloads, and tables that are slow to derive, are kept."""
    import platformdirs

    return Path(os.environ.get("MSCC_CACHE") or platformdirs.user_cache_dir("mscc")).expanduser()


def save_whole(path: Path, content: bytes | str) -> None:
    """Write a file, and the folders above it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.partial")
    try:
        with unfinished.open("wb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        put_in_place(unfinished, path)
    except OSError as error:
        unfinished.unlink(missing_ok=True)
        error.filename = str(path)
        raise


def put_in_place(source: Path, target: Path) -> None:
    """Rename a file over another. Windows refuses while either is open, so it waits a little."""
    for pause in (*_PAUSES, None):
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if pause is None:
                cause = "it cannot be replaced. Close any program that has it open"
                raise PermissionError(error.errno, cause, str(target)) from error
            time.sleep(pause)

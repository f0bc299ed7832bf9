"""Temporary copies of the scenes' files that lie at a URL."""

import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mscc_data.files.access import Files
from mscc_data.runtime.errors import MsccError


class SharedDownload:
    """Files that are downloaded when the first scene needs them, and deleted after the last scene.

    All scenes of a zip archive share one download, so the archive is fetched only once for them.

    Parameters
    ----------
    remote
        The folder at a URL.
    paths
        The files to download, relative to that folder.
    scene_count
        The number of scenes that will ask for the files.
    """

    def __init__(self, remote: Files, paths: Sequence[Path], scene_count: int = 1) -> None:
        self._remote = remote
        self._paths = paths
        self._scenes_left = scene_count
        self._lock = threading.Lock()
        self._folder: Path | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Give a task on another machine a download of its own."""
        return SharedDownload, (self._remote, self._paths)

    @contextmanager
    def folder(self) -> Iterator[Path]:
        """Provide a local folder that holds the files, for one scene's `with` block."""
        with self._lock:
            folder = self._folder or self._download_all()
            self._folder = folder
        try:
            yield folder
        finally:
            with self._lock:
                self._scenes_left -= 1
                if self._scenes_left <= 0:
                    shutil.rmtree(folder, ignore_errors=True)
                    self._folder = None

    def _download_all(self) -> Path:
        folder = Path(tempfile.mkdtemp())
        # A job that fails does not come to its last scene.
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        for path in self._paths:
            download(self._remote, path, folder)
        return folder


def download(remote: Files, path: Path, folder: Path) -> None:
    """Copy a remote file to the same relative path in a local folder."""
    local_path = folder / path
    local_path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with local_path.open("wb") as local_file:
            local_file.writelines(remote.blocks(path.as_posix()))
    except FileNotFoundError:
        url = remote.describe(path.as_posix())
        raise MsccError(f"{url} does not exist. Check the address.") from None

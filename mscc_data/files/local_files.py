"""Files in a folder of the local file system."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mscc_data.files.access import (
    BLOCK_BYTES,
    LOCK,
    SCRATCH,
    Files,
    WritableFiles,
    is_lock_or_scratch,
)
from mscc_data.runtime.locks import locked
from mscc_data.runtime.saving import replace_file


class LocalFiles(WritableFiles):
    """The files below a local folder.

    Attributes
    ----------
    root
        The folder's absolute path. `location` keeps the path as the user gave it.
    """

    def __init__(self, location: str | Path) -> None:
        super().__init__(str(location))
        # The path must be absolute, because a cluster's workers have other working folders.
        self.root = Path(location).expanduser().absolute()

    def is_same_place(self, other: Files) -> bool:
        """Return whether `other` is the same folder, once symbolic links are resolved."""
        return isinstance(other, LocalFiles) and self.root.resolve() == other.root.resolve()

    def blocks(self, name: str) -> Iterator[bytes]:
        """Read a whole file, block by block."""
        with (self.root / name).open("rb", buffering=0) as file:
            while block := file.read(BLOCK_BYTES):
                yield block

    def read_range(self, name: str, start: int, length: int) -> bytes:
        """Read `length` bytes from the offset `start`, or fewer if the file ends first."""
        with (self.root / name).open("rb") as file:
            file.seek(start)
            return file.read(length)

    def write(self, name: str, blocks: Iterable[bytes], *, durable: bool = False) -> None:
        """Write a file atomically, by writing it in the scratch folder and then renaming it.

        If `durable` is true, the content reaches the disk before the file is renamed.
        """
        temporary_name = f"{SCRATCH}/{uuid.uuid4().hex}.tmp"
        temporary_path = self.root / temporary_name
        try:
            # The root is not created here. A worker that cannot see the store's folder must fail,
            # and must not start a folder of its own.
            (self.root / SCRATCH).mkdir(exist_ok=True)
            with temporary_path.open("wb") as file:
                file.writelines(blocks)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            self.move(temporary_name, name)
        except BaseException as error:
            temporary_path.unlink(missing_ok=True)
            # An error of writing, such as a full disk, names no file by itself.
            if isinstance(error, OSError) and error.filename is None:
                error.filename = self.describe(name)
            raise

    def move(self, source: str, target: str) -> None:
        """Rename a file, creating the target's folders and replacing any file of that name."""
        (self.root / target).parent.mkdir(parents=True, exist_ok=True)
        replace_file(self.root / source, self.root / target)

    def remove(self, name: str) -> None:
        """Remove a file, or a folder with its content, if it exists."""
        path = self.root / name
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def sizes(self) -> dict[str, int]:
        """Return every file's size in bytes by its name, including the files in subfolders."""
        paths = (path for path in self.root.rglob("*") if path.is_file())
        return {path.relative_to(self.root).as_posix(): path.stat().st_size for path in paths}

    def is_vacant(self) -> bool:
        """Return whether the folder is missing, or holds only a lock, scratch or `.DS_Store`."""
        if not self.root.is_dir():
            return not self.root.exists()
        names = (path.name for path in self.root.iterdir())
        # macOS's Finder leaves ".DS_Store" in folders that it has shown.
        return all(is_lock_or_scratch(name) or name == ".DS_Store" for name in names)

    def free_bytes(self) -> int | None:
        """Return the free space of the folder's disk, in bytes."""
        return shutil.disk_usage(self.root).free

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Hold the folder's lock during a `with` block; raise MsccError if another writer does.

        Locking creates the folder. If nothing is then written to a new folder, the folder is
        removed again, so that a command that fails early leaves nothing behind.
        """
        is_new_folder = not self.root.exists()
        try:
            with locked(self.root / LOCK, self._busy_error()):
                yield
        finally:
            if is_new_folder and all(path.name == LOCK for path in self.root.iterdir()):
                with suppress(OSError):
                    self.remove(LOCK)
                    self.root.rmdir()

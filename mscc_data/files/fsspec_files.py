"""Files in a bucket, such as `s3://bucket/store`, or at any other URL that fsspec supports."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import fsspec

from mscc_data.files.access import BLOCK_BYTES, LOCK, Files, WritableFiles, is_lock_or_scratch
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.extras import install_advice
from mscc_data.runtime.locks import Lease

# The "user:password@" that may follow "://" in a URL.
_CREDENTIALS_IN_URL = re.compile(r"(?<=://)[^/@:]*:[^/]*@")

# Each block costs a request, so blocks are larger than those of a local file.
_DOWNLOAD_BLOCK_BYTES = 4 * BLOCK_BYTES

# A bucket has no real folders. Web consoles and some clients leave an empty object for each folder,
# named as the folder or with one of these endings.
_FOLDER_MARKER_SUFFIXES = ("/", "_$folder$")


class FsspecFiles(WritableFiles):
    """Files that are read and written through fsspec.

    A write is atomic because an object store replaces a file in one step. A bucket has no system
    locks, so writers exclude each other by a lease: a lock file that its holder keeps rewriting.
    """

    def __init__(self, url: str) -> None:
        self._url = url.rstrip("/")
        self._lease: Lease | None = None
        super().__init__(_CREDENTIALS_IN_URL.sub("", self._url))

    def parent(self) -> tuple[Files, str]:
        """Return the parent folder and this URL's last name. A bucket's root gives `self`, ""."""
        folder_url, _, name = self._url.rpartition("/")
        if folder_url.endswith(":/"):  # Only the protocol is left, as in "s3:/".
            return self, ""
        return FsspecFiles(folder_url), name

    def blocks(self, name: str) -> Iterator[bytes]:
        """Read a whole file, block by block."""
        with (
            self._access(name) as (file_system, path),
            file_system.open(path, cache_type="none") as file,
        ):
            while block := file.read(_DOWNLOAD_BLOCK_BYTES):
                yield block

    def read_range(self, name: str, start: int, length: int) -> bytes:
        """Read `length` bytes from the offset `start`, or fewer if the file ends first."""
        with self._access(name) as (file_system, path):
            return bytes(file_system.cat_file(path, start=start, end=start + length))

    def write(self, name: str, blocks: Iterable[bytes], *, durable: bool = False) -> None:
        """Upload a file, unless this writer has lost its lease. `durable` makes no difference."""
        if self._lease and self._lease.is_lost():
            raise self._busy_error()
        # The blocks go to a local file first, because closing a half-written upload after an error
        # would publish the incomplete file.
        with tempfile.TemporaryDirectory() as folder:
            local_copy = Path(folder, "upload")
            with local_copy.open("wb") as file:
                file.writelines(blocks)
            with self._access(name) as (file_system, path):
                file_system.put_file(str(local_copy), path)

    def move(self, source: str, target: str) -> None:
        """Rename a file, by copying the file and then removing the original."""
        with (
            self._access(source) as (file_system, source_path),
            self._access(target) as (_, target_path),
        ):
            file_system.cp_file(source_path, target_path)
            file_system.rm_file(source_path)

    def remove(self, name: str) -> None:
        """Remove a file, or a folder with its content, if it exists."""
        with suppress(FileNotFoundError), self._access(name) as (file_system, path):
            if file_system.exists(path):
                file_system.rm(path, recursive=True)

    def sizes(self) -> dict[str, int]:
        """Return every file's size in bytes by its name, without objects that mark folders."""
        with self._access("") as (file_system, root):
            details_by_path = file_system.find(root, detail=True)
        sizes = {}
        for path, details in details_by_path.items():
            if details["type"] != "directory" and not path.endswith(_FOLDER_MARKER_SUFFIXES):
                name = path[len(root) :].lstrip("/")
                sizes[name] = int(details["size"])

        # A folder marker without a special ending is recognised by the files below its name.
        folders = {""}
        for name in sizes:
            folders.update(str(folder) for folder in PurePosixPath(name).parents)
        return {name: size for name, size in sizes.items() if name not in folders}

    def is_vacant(self) -> bool:
        """Return whether the location holds nothing but an earlier writer's lock and scratch."""
        return all(is_lock_or_scratch(name) for name in self.sizes())

    def free_bytes(self) -> None:
        """Return None, since fsspec does not report free space."""
        return None

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Hold the store's lease during a `with` block; raise MsccError if another writer does."""
        lease = _FsspecLease(self)
        with ExitStack() as stack:
            try:
                stack.enter_context(lease.hold())
            except BlockingIOError:
                raise self._busy_error() from None
            self._lease = lease
            try:
                yield
            finally:
                self._lease = None

    @contextmanager
    def _access(self, name: str) -> Iterator[tuple[Any, str]]:
        """Give access to a file, and turn the back end's errors in the `with` block into MsccError.

        Only FileNotFoundError and FileExistsError pass unchanged, because callers handle those.

        Yields
        ------
        tuple[Any, str]
            fsspec's file system, and the file's path in it. An empty name gives the root's path.
        """
        try:
            file_system, root = fsspec.core.url_to_fs(self._url)
            file_system.invalidate_cache()  # Another process may have changed the files.
            path = f"{root}/{name}" if name else root
            yield file_system, path
        except (FileNotFoundError, FileExistsError, MsccError):
            raise
        except ImportError as error:
            # fsspec raises its own ImportError from the one that names the missing package.
            package = getattr(error.__cause__, "name", "")
            if advice := install_advice(package):
                raise MsccError(f"{self.location} needs {package}. {advice}") from error
            raise MsccError(
                f"{self.location} needs a package that is not installed: {error}. Install the "
                "package, and run the command again."
            ) from error
        except Exception as error:
            raise MsccError(
                f"{self.describe(name)}: {error}. Check the address, the connection and your "
                "credentials."
            ) from error


class _FsspecLease(Lease):
    """A lease that is stored as the lock file of a store in a bucket."""

    def __init__(self, files: FsspecFiles) -> None:
        super().__init__(files.location)
        self._files = files

    def read(self) -> bytes | None:
        try:
            with self._files._access(LOCK) as (file_system, path):
                return bytes(file_system.cat_file(path))
        except FileNotFoundError:
            return None

    def write(self, content: bytes, must_be_new: bool) -> None:
        with self._files._access(LOCK) as (file_system, path):
            file_system.pipe_file(path, content, mode="create" if must_be_new else "overwrite")

    def remove(self) -> None:
        self._files.remove(LOCK)

"""A store in a bucket, or at any other URL that fsspec knows."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import fsspec

from mscc_data.files.access import BLOCK_BYTES, LOCK, Files, WritableFiles, is_writers
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.extras import install_advice
from mscc_data.runtime.locks import Lease

_PASSWORD = re.compile(r"(?<=://)[^/@:]*:[^/]*@")
_FOLDER_MARKS = ("/", "_$folder$")


class FsspecFiles(WritableFiles):
    """Object stores replace a file in one step, which is what makes a write whole."""

    def __init__(self, url: str) -> None:
        self._url = url.rstrip("/")
        self._lease: Lease | None = None
        super().__init__(_PASSWORD.sub("", self._url))

    def parent(self) -> tuple[Files, str]:
        folder, _, name = self._url.rpartition("/")
        return (self, "") if folder.endswith(":/") else (FsspecFiles(folder), name)

    def blocks(self, name: str) -> Iterator[bytes]:
        with self._at(name) as (system, path), system.open(path, cache_type="none") as file:
            while block := file.read(4 * BLOCK_BYTES):
                yield block

    def read_range(self, name: str, start: int, length: int) -> bytes:
        with self._at(name) as (system, path):
            return bytes(system.cat_file(path, start=start, end=start + length))

    def write(self, name: str, blocks: Iterable[bytes], *, durable: bool = False) -> None:
        if self._lease and self._lease.is_lost():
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
        sizes = {
            path[len(root) :].lstrip("/"): int(about["size"])
            for path, about in found.items()
            if about["type"] != "directory" and not path.endswith(_FOLDER_MARKS)
        }
        # Consoles and some clients leave an empty object for each folder.
        folders = {str(folder) for name in sizes for folder in PurePosixPath(name).parents}
        return {name: size for name, size in sizes.items() if name and name not in folders}

    def is_vacant(self) -> bool:
        return all(map(is_writers, self.sizes()))

    def free_bytes(self) -> None:
        return None

    @contextmanager
    def lock(self) -> Iterator[None]:
        with ExitStack() as stack:
            try:
                stack.enter_context((lease := _Lease(self)).held())
            except BlockingIOError:
                raise self.busy() from None
            self._lease = lease
            stack.callback(setattr, self, "_lease", None)
            yield

    @contextmanager
    def _at(self, name: str) -> Iterator[tuple[Any, str]]:
        """The file system and a file's path in it. Each back end's own errors become ours."""
        try:
            system, root = fsspec.core.url_to_fs(self._url)
            system.invalidate_cache()
            yield system, f"{root}/{name}" if name else root
        except (FileNotFoundError, FileExistsError, MsccError):
            raise
        except ImportError as error:
            package = getattr(error.__cause__, "name", "")
            if advice := install_advice(package):
                raise MsccError(f"{self.location} needs {package}. {advice}") from error
            raise MsccError(f"{self.location}: {error}, and run the command again.") from error
        except Exception as error:
            raise MsccError(
                f"{self.describe(name)}: {error}. Check the address, the connection and your "
                "credentials."
            ) from error


class _Lease(Lease):
    def __init__(self, files: FsspecFiles) -> None:
        super().__init__(files.location)
        self._files = files

    def read(self) -> bytes | None:
        try:
            with self._files._at(LOCK) as (system, path):
                return bytes(system.cat_file(path))
        except FileNotFoundError:
            return None

    def write(self, content: bytes, is_first: bool) -> None:
        with self._files._at(LOCK) as (system, path):
            system.pipe_file(path, content, mode="create" if is_first else "overwrite")

    def remove(self) -> None:
        self._files.remove(LOCK)

"""Files in a folder."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mscc_data.files.access import BLOCK_BYTES, LOCK, SCRATCH, Files, WritableFiles, is_writers
from mscc_data.runtime.locks import locked
from mscc_data.runtime.saving import put_in_place


class LocalFiles(WritableFiles):
    """A store in a folder."""

    def __init__(self, location: str | Path) -> None:
        super().__init__(str(location))
        # Absolute, since a cluster's workers have other working folders.
        self.root = Path(location).expanduser().absolute()

    def is_same_place(self, other: Files) -> bool:
        return isinstance(other, LocalFiles) and self.root.resolve() == other.root.resolve()

    def blocks(self, name: str) -> Iterator[bytes]:
        with (self.root / name).open("rb", buffering=0) as file:
            while block := file.read(BLOCK_BYTES):
                yield block

    def read_range(self, name: str, start: int, length: int) -> bytes:
        with (self.root / name).open("rb") as file:
            file.seek(start)
            return file.read(length)

    def write(self, name: str, blocks: Iterable[bytes], *, durable: bool = False) -> None:
        scratch = f"{SCRATCH}/{uuid.uuid4().hex}.tmp"
        try:
            # Not with its parents: a worker that cannot see the store must not make its own.
            (self.root / SCRATCH).mkdir(exist_ok=True)
            with (self.root / scratch).open("wb") as file:
                file.writelines(blocks)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            self.move(scratch, name)
        except BaseException as error:
            (self.root / scratch).unlink(missing_ok=True)
            if isinstance(error, OSError) and error.filename is None:
                error.filename = self.describe(name)
            raise

    def move(self, source: str, target: str) -> None:
        (self.root / target).parent.mkdir(parents=True, exist_ok=True)
        put_in_place(self.root / source, self.root / target)

    def remove(self, name: str) -> None:
        path = self.root / name
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def sizes(self) -> dict[str, int]:
        paths = (path for path in self.root.rglob("*") if path.is_file())
        return {path.relative_to(self.root).as_posix(): path.stat().st_size for path in paths}

    def is_vacant(self) -> bool:
        if not self.root.is_dir():
            return not self.root.exists()
        return all(is_writers(p.name) or p.name == ".DS_Store" for p in self.root.iterdir())

    def free_bytes(self) -> int | None:
        return shutil.disk_usage(self.root).free

    @contextmanager
    def lock(self) -> Iterator[None]:
        is_new, held = not self.root.exists(), locked(self.root / LOCK, self.busy())
        try:
            with held:
                yield
        finally:
            if is_new and {path.name for path in self.root.iterdir()} <= {LOCK}:
                with suppress(OSError):
                    self.remove(LOCK)
                    self.root.rmdir()

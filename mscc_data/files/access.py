"""A store's files, wherever they lie. Names are relative to the store, with forward slashes."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager

from mscc_data.runtime.errors import MsccError

LOCK = ".lock"
SCRATCH = ".partial"
"""The folder of unfinished files, which is no part of the dataset."""

BLOCK_BYTES = 4 * 2**20


class Forbidden(MsccError):
    """A host's refusal, which is also how many say that a file is not there."""


def is_writers(name: str) -> bool:
    """Whether a file is a writer's own, and no part of the dataset."""
    return re.match(rf"\.?{re.escape(LOCK)}\b|{re.escape(SCRATCH)}(/|$)", name) is not None


class Files(ABC):
    """Picklable access to one store. Reading what is not there raises FileNotFoundError."""

    def __init__(self, location: str) -> None:
        self.location = location
        """The store's path or URL, as messages show it."""

    def describe(self, name: str) -> str:
        """A file's path or URL, for a message."""
        return f"{self.location.rstrip('/')}/{name}"

    def is_same_place(self, other: "Files") -> bool:
        """Whether both are one store."""
        return self.describe("") == other.describe("")

    def read(self, name: str, limit: int) -> bytes:
        """A whole file, which is refused once it passes `limit` bytes."""
        content = bytearray()
        for block in self.blocks(name):
            content += block
            if len(content) > limit:
                raise MsccError(
                    f"{self.describe(name)} is larger than the {limit:,} bytes that it may have. "
                    "Check that the address is a store's."
                )
        return bytes(content)

    def parent(self) -> tuple["Files", str]:
        """The folder around this place, and its name in that. The top is its own, with no name."""
        return self, ""

    def listing(self) -> dict[str, int] | None:
        """Every file below this place, with its size; None where they cannot be listed."""
        return None

    def has(self, name: str) -> bool:
        """Whether there is such a file."""
        try:
            self.read_range(name, 0, 1)
        except (FileNotFoundError, IsADirectoryError, Forbidden):
            return False
        return True

    @abstractmethod
    def blocks(self, name: str) -> Iterator[bytes]:
        """A whole file, piece by piece."""

    @abstractmethod
    def read_range(self, name: str, start: int, length: int) -> bytes:
        """Part of a file; less than `length` only where the file ends."""


class WritableFiles(Files):
    """The files of a store that can be changed."""

    @abstractmethod
    def write(self, name: str, blocks: Iterable[bytes], *, durable: bool = False) -> None:
        """Write a file, which appears whole or not at all. If `durable`, wait for the disk."""

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """Rename a file."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """Remove a file or a folder, if it is there."""

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """Every file, with its size."""

    def listing(self) -> dict[str, int]:
        return self.sizes()

    @abstractmethod
    def is_vacant(self) -> bool:
        """Whether nothing is here but, at most, the lock and scratch of an earlier writer."""

    @abstractmethod
    def free_bytes(self) -> int | None:
        """The room that is left, where that is known."""

    @abstractmethod
    def lock(self) -> AbstractContextManager[None]:
        """Keep other writers out; MsccError if one is at work. A dead writer's lock is void."""

    def busy(self) -> MsccError:
        """The error for a store whose lock another writer holds."""
        return MsccError(
            f"{self.location}: another process is writing to this store. "
            "Wait for it to end, and run the command again."
        )

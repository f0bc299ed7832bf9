"""The interfaces `Files` and `WritableFiles`, which hide where a store's files are kept.

A store is mscc's dataset: a tree of files below one location, which is a path or a URL. The same
interfaces also serve to download scenes and curves. A file's name is relative to the location, and
uses forward slashes.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager

from mscc_data.runtime.errors import MsccError

LOCK = ".lock"
"""The file by which the process that writes to a store keeps other writers out."""

SCRATCH = ".partial"
"""The folder for unfinished files, which is not part of the dataset."""

BLOCK_BYTES = 4 * 2**20

# Matches the lock file, its lease ".lock.lease" and the lease's temporary file
# "..lock.lease.DIGITS.partial"; or the scratch folder and everything in that folder.
_LOCK_OR_SCRATCH = re.compile(rf"\.?{re.escape(LOCK)}\b|{re.escape(SCRATCH)}(/|$)")


class Forbidden(MsccError):
    """A web host refused a request. Many hosts also answer so for a file that does not exist."""


def is_lock_or_scratch(name: str) -> bool:
    """Return whether a file only serves the writing of a store, and is not part of the dataset."""
    return _LOCK_OR_SCRATCH.match(name) is not None


class Files(ABC):
    """Read access to the files below one path or URL.

    Reading a missing file raises FileNotFoundError. Instances can be pickled, and so can be sent to
    worker processes.

    Attributes
    ----------
    location
        The path or URL as messages show it, without any password.
    """

    def __init__(self, location: str) -> None:
        self.location = location

    def describe(self, name: str) -> str:
        """Return a file's full path or URL, for use in a message."""
        return f"{self.location.rstrip('/')}/{name}"

    def is_same_place(self, other: "Files") -> bool:
        """Return whether `other` refers to the same location."""
        return self.describe("") == other.describe("")

    def read(self, name: str, limit: int) -> bytes:
        """Read a whole file, but raise MsccError as soon as more than `limit` bytes have come."""
        content = bytearray()
        for block in self.blocks(name):
            content += block
            if len(content) > limit:
                raise MsccError(
                    f"{self.describe(name)} is larger than {limit:,} bytes, which is the limit for "
                    "such a file. Check that the address points to a store."
                )
        return bytes(content)

    def parent(self) -> tuple["Files", str]:
        """Split the location into its parent folder and its last name.

        A URL of a single file is read in this way: as a name within its parent folder.

        Returns
        -------
        tuple[Files, str]
            The parent folder, and the location's name in that folder. A location that has no
            parent, or that is not split, gives itself and an empty name.
        """
        return self, ""

    def listing(self) -> dict[str, int] | None:
        """Return every file's size in bytes by its name, or None if files cannot be listed."""
        return None

    def has(self, name: str) -> bool:
        """Return whether a file exists. A file that a web host refuses counts as missing."""
        try:
            self.read_range(name, 0, 1)
        except (FileNotFoundError, IsADirectoryError, Forbidden):
            return False
        return True

    @abstractmethod
    def blocks(self, name: str) -> Iterator[bytes]:
        """Read a whole file, block by block."""

    @abstractmethod
    def read_range(self, name: str, start: int, length: int) -> bytes:
        """Read `length` bytes from the offset `start`, or fewer if the file ends first."""


class WritableFiles(Files):
    """Read and write access to the files below one path or URL."""

    @abstractmethod
    def write(self, name: str, blocks: Iterable[bytes], *, durable: bool = False) -> None:
        """Write a file atomically. If `durable`, wait until the content has reached the disk."""

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """Rename a file, replacing any file of the target's name."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """Remove a file, or a folder with its content, if it exists."""

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """Return every file's size in bytes by its name, including the files in subfolders."""

    def listing(self) -> dict[str, int]:
        """Return `sizes()`, since writable files can always be listed."""
        return self.sizes()

    @abstractmethod
    def is_vacant(self) -> bool:
        """Return whether the location holds nothing but an earlier writer's lock and scratch."""

    @abstractmethod
    def free_bytes(self) -> int | None:
        """Return the free space in bytes, or None if the free space is unknown."""

    @abstractmethod
    def lock(self) -> AbstractContextManager[None]:
        """Keep other writers out during a `with` block. A dead writer's lock does not count.

        Raises
        ------
        MsccError
            If another process is writing.
        """

    def _busy_error(self) -> MsccError:
        """Build the error for a store whose lock is held by another writer."""
        return MsccError(
            f"{self.location}: another process is writing to this store. Wait for that process to "
            "end, and run the command again."
        )

"""List and extract the members of zip archives.

Callers extract one scene at a time, and only into a temporary folder. An archive is refused if it
declares an implausible size (a "zip bomb"), or if a member's name could lead out of that folder.
"""

import functools
import io
import shutil
import threading
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from mscc_data.formats.guards import ReadFailure, diagnose_read_errors
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_bytes

_MAX_MEMBERS = 200_000
_MAX_SCENE_BYTES = 64 * 10**9
_MAX_COMPRESSION_RATIO = 1_100  # Just over the best ratio that deflate can reach.
_SMALL_CONTENT_BYTES = 2**28  # Up to this unpacked size, any compression ratio is accepted.
_MAX_NAME_BYTES = 255  # The usual limit of file systems for the name of one file or folder.
_MAX_PATH_DEPTH = 40
_COPY_CHUNK_BYTES = 2**20
_REMEMBERED_ARCHIVES = 8

_ZIP_SIGNATURE = b"PK"
_ENCRYPTED_FLAG = 0x1

# An exception from one of these libraries means that the archive is damaged.
_ZIP_LIBRARIES = ("zipfile", "zlib", "bz2", "lzma", "_lzma")


class _Directory(NamedTuple):
    """An archive whose central directory has been read, with its checked entries by path."""

    zip_file: zipfile.ZipFile
    entries: dict[Path, zipfile.ZipInfo]


class _Cursor(threading.local):
    position = 0


class _UnheldFile(io.RawIOBase):
    """A file that is open only during each read, so that it can be moved or deleted in between.

    Each thread has its own position, because some versions of `zipfile` seek from the current one.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._cursor = _Cursor()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        start = self._cursor.position if whence == io.SEEK_CUR else 0
        if whence == io.SEEK_END:
            start = self._path.stat().st_size
        if start + offset < 0:
            raise OSError("the position lies before the start of the file")
        self._cursor.position = start + offset
        return self._cursor.position

    def readinto(self, buffer: Any) -> int:
        with self._path.open("rb") as file:
            file.seek(self._cursor.position)
            count = file.readinto(buffer)
        self._cursor.position += count
        return count


def is_archive(path: Path) -> bool:
    """Return whether `path` is named like a zip archive and is not a folder."""
    return path.suffix.lower() == ".zip" and not path.is_dir()


def list_members(archive: Path) -> list[Path]:
    """Return the paths of the files in an archive, relative to the archive's root."""
    with diagnose_read_errors(archive, "a zip archive", *_ZIP_LIBRARIES):
        return list(_directory_of(archive).entries)


def extract_members(archive: Path, names: Iterable[Path], folder: Path) -> None:
    """Extract some files of one scene from an archive.

    Parameters
    ----------
    archive
        The zip file.
    names
        The members to extract, as `list_members` names them.
    folder
        An existing temporary folder. Each member is written to `folder / name`.

    Raises
    ------
    MsccError
        If the archive is damaged, unsafe or encrypted, or the members are too large for one scene.
    ReadFailure
        If the disk of `folder` has too little free space.
    """
    with diagnose_read_errors(archive, "a zip archive", *_ZIP_LIBRARIES):
        zip_file, entries = _directory_of(archive)
        selected = {name: entries[name] for name in names}
        unpacked_bytes = sum(entry.file_size for entry in selected.values())
        _check_room(archive, unpacked_bytes, folder)
        for name, entry in selected.items():
            if entry.flag_bits & _ENCRYPTED_FLAG:
                raise MsccError(f"{archive} needs a password. Unpack it first.")
            target = folder / name
            target.parent.mkdir(parents=True, exist_ok=True)
            with zip_file.open(entry) as source, target.open("wb") as copy:
                shutil.copyfileobj(source, copy, _COPY_CHUNK_BYTES)


def _check_room(archive: Path, unpacked_bytes: int, folder: Path) -> None:
    """Refuse a scene that exceeds the size limit, or the free space on the disk of `folder`."""
    if unpacked_bytes > _MAX_SCENE_BYTES:
        raise MsccError(
            f"{archive} holds a scene of {format_bytes(unpacked_bytes)}, but the limit is "
            f"{format_bytes(_MAX_SCENE_BYTES)}. Cut the scene into parts."
        )
    if unpacked_bytes > shutil.disk_usage(folder).free:
        raise ReadFailure(
            f"{archive}: unpacking a scene needs {format_bytes(unpacked_bytes)}, which is more "
            "than the temporary folder has free. Set TMPDIR to a folder on a larger disk."
        )


def _directory_of(archive: Path) -> _Directory:
    """Return an archive's directory, which is read again only if the file has changed."""
    status = archive.stat()
    version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _read_directory(archive, archive.absolute(), version)


# Without the cache, each scene would read the entries of all the others.
@functools.lru_cache(maxsize=_REMEMBERED_ARCHIVES)
def _read_directory(archive: Path, absolute_path: Path, _version: tuple[int, ...]) -> _Directory:
    """Read an archive's directory. If the file has another known format, the error names it."""
    with archive.open("rb") as file:
        if file.read(len(_ZIP_SIGNATURE)) != _ZIP_SIGNATURE:
            refuse_other_kind(archive)
    zip_file = zipfile.ZipFile(_UnheldFile(absolute_path))
    return _Directory(zip_file, _read_entries(archive, zip_file))


def _read_entries(archive: Path, zip_file: zipfile.ZipFile) -> dict[Path, zipfile.ZipInfo]:
    """Return the entries of an archive's files by path, after checking their sizes and names."""
    all_entries = zip_file.infolist()
    declared_bytes = sum(entry.file_size for entry in all_entries)
    plausible_bytes = max(_SMALL_CONTENT_BYTES, _MAX_COMPRESSION_RATIO * archive.stat().st_size)
    if len(all_entries) > _MAX_MEMBERS or declared_bytes > plausible_bytes:
        raise MsccError(
            f"{archive} declares more than {_MAX_MEMBERS:,} files, or far more bytes than an "
            "archive of its size can hold. Copy it again, or unpack the files that you need."
        )

    file_entries = {}
    for entry in all_entries:
        name = PurePosixPath(entry.filename.replace("\\", "/"))
        if _is_unsafe_name(name):
            raise MsccError(
                f'{archive} has a file named "{name}", which could be unpacked outside the target '
                "folder. Do not use this archive."
            )
        is_folder = entry.filename.endswith(("/", "\\"))
        if name.parts and not is_folder:
            file_entries[Path(name)] = entry

    folders = {folder for name in file_entries for folder in name.parents}
    if file_entries.keys() & folders:
        raise MsccError(
            f"{archive} has a file and a folder with the same name. Copy the archive again."
        )
    return file_entries


def _is_unsafe_name(name: PurePosixPath) -> bool:
    """Return whether a member's path could lead out of the target folder, or is too long."""
    if name.is_absolute() or len(name.parts) > _MAX_PATH_DEPTH:
        return True
    for part in name.parts:
        is_windows_drive = ":" in part[:2]
        is_too_long = len(part.encode(errors="replace")) > _MAX_NAME_BYTES
        if part == ".." or is_windows_drive or is_too_long:
            return True
    return False

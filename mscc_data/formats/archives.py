"""List and extract the members of zip archives.

Callers extract one scene at a time, and only into a temporary folder. An archive is refused if it
declares an implausible size (a "zip bomb"), or if a member's name could lead out of that folder.
"""

import shutil
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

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

_ZIP_SIGNATURE = b"PK"
_ENCRYPTED_FLAG = 0x1

# An exception from one of these libraries means that the archive is damaged.
_ZIP_LIBRARIES = ("zipfile", "zlib", "bz2", "lzma", "_lzma")


def is_archive(path: Path) -> bool:
    """Return whether `path` is named like a zip archive and is not a folder."""
    return path.suffix.lower() == ".zip" and not path.is_dir()


def list_members(archive: Path) -> list[Path]:
    """Return the paths of the files in an archive, relative to the archive's root."""
    with (
        diagnose_read_errors(archive, "a zip archive", *_ZIP_LIBRARIES),
        _open_zip(archive) as zip_file,
    ):
        return list(_read_entries(archive, zip_file))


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
    with (
        diagnose_read_errors(archive, "a zip archive", *_ZIP_LIBRARIES),
        _open_zip(archive) as zip_file,
    ):
        entries = _read_entries(archive, zip_file)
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


def _open_zip(archive: Path) -> zipfile.ZipFile:
    """Open an archive. If the file has another known format, raise an error that names it."""
    with archive.open("rb") as file:
        if file.read(len(_ZIP_SIGNATURE)) != _ZIP_SIGNATURE:
            refuse_other_kind(archive)
    return zipfile.ZipFile(archive)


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

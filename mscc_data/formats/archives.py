"""Zip archives. They are unpacked one scene at a time, and only into a temporary folder."""

import shutil
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from mscc_data.formats.guards import ReadFailure, reading
from mscc_data.formats.kinds import refuse_other_kind
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import byte_count

_MOST_MEMBERS, _MOST_BYTES, _SMALL_BYTES = 200_000, 64 * 10**9, 2**28
_BEST_COMPRESSION = 1_100  # Just over deflate's limit.
_DAMAGE = ("zipfile", "zlib", "bz2", "lzma", "_lzma")


def is_archive(path: Path) -> bool:
    """Whether a file is a zip archive, by its name."""
    return path.suffix.lower() == ".zip" and not path.is_dir()


def members(archive: Path) -> list[Path]:
    """The files in an archive, by their paths within it."""
    with reading(archive, "a zip archive", *_DAMAGE), _opened(archive) as file:
        return list(_entries(archive, file))


def unpack(archive: Path, names: Iterable[Path], folder: Path) -> None:
    """Write these members below a folder."""
    with reading(archive, "a zip archive", *_DAMAGE), _opened(archive) as file:
        entries = _entries(archive, file)
        wanted = {name: entries[name] for name in names}
        if (size := sum(entry.file_size for entry in wanted.values())) > _MOST_BYTES:
            raise MsccError(f"{archive} holds a scene of {byte_count(size)}. Cut it into parts.")
        if size > shutil.disk_usage(folder).free:
            raise ReadFailure(
                f"{archive}: a scene needs {byte_count(size)}, more than the temporary folder has. "
                "Set TMPDIR to a larger disk."
            )
        for name, entry in wanted.items():
            if entry.flag_bits & 1:
                raise MsccError(f"{archive} needs a password. Unpack it first.")
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with file.open(entry) as source, (folder / name).open("wb") as copy:
                shutil.copyfileobj(source, copy, 2**20)


def _opened(archive: Path) -> zipfile.ZipFile:
    with archive.open("rb") as file:
        if file.read(2) != b"PK":
            refuse_other_kind(archive)
    return zipfile.ZipFile(archive)


def _entries(archive: Path, file: zipfile.ZipFile) -> dict[Path, zipfile.ZipInfo]:
    listed = file.infolist()
    most = max(_SMALL_BYTES, _BEST_COMPRESSION * archive.stat().st_size)
    if len(listed) > _MOST_MEMBERS or sum(entry.file_size for entry in listed) > most:
        raise MsccError(
            f"{archive} declares over {_MOST_MEMBERS:,} files, or far more bytes than it can hold. "
            "Copy it again, or unpack what you need."
        )
    entries = {}
    for entry in listed:
        name = PurePosixPath(entry.filename.replace("\\", "/"))
        is_odd = any(
            p == ".." or ":" in p[:2] or len(p.encode(errors="replace")) > 255 for p in name.parts
        )
        if name.is_absolute() or is_odd or len(name.parts) > 40:
            raise MsccError(
                f"{archive} has the name {name}, which could lead out of it. Do not use it."
            )
        if name.parts and not entry.filename.endswith(("/", "\\")):
            entries[Path(name)] = entry
    if entries.keys() & {folder for name in entries for folder in name.parents}:
        raise MsccError(f"{archive} has a file and a folder of one name. Copy it again.")
    return entries

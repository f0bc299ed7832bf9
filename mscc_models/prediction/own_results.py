"""Telling the earlier results of `mscc-predict` from a user's files of the same names.

A picture says in a tag that mscc wrote it. A NumPy file has no place for a tag. So a folder of
results that are arrays gets a hidden file, the *record*, with one checksum on each line.
"""

from collections.abc import Iterable
from pathlib import Path

import xxhash

from mscc_data.formats import pictures
from mscc_data.runtime.overwriting import foreign_files_error

_RECORD = ".mscc-predict"


def require_no_foreign_files(folder: Path, paths: Iterable[Path]) -> None:
    """Raise an `MsccError` if any of these files of a folder exists, and is no earlier result."""
    record = folder / _RECORD
    checksums = set(record.read_bytes().split()) if record.is_file() else set()

    def is_own(path: Path) -> bool:
        if _is_picture(path):
            return pictures.is_written_by_mscc(path)
        return bool(checksums) and _checksum(path.read_bytes()) in checksums

    if foreign := [path for path in paths if path.is_file() and not is_own(path)]:
        raise foreign_files_error(foreign, "mscc-predict")


def record_result(path: Path, content: bytes) -> None:
    """Enter an array in its folder's record. Do so before saving, or a stop could leave it out."""
    if _is_picture(path):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    # Appending lets several processes share the record.
    with path.with_name(_RECORD).open("ab") as record:
        record.write(_checksum(content) + b"\n")


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() in pictures.SUFFIXES


def _checksum(content: bytes) -> bytes:
    return xxhash.xxh3_128_hexdigest(content).encode()

"""Catalogue files: fetched on first use, checked by SHA-256, and cached."""

import hashlib
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mscc_data.catalogue.entries import Entry
from mscc_data.files.access import Files
from mscc_data.files.locations import files_at
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.saving import cache_folder

_MOST_BYTES = 256 * 2**20
_CONNECTIONS = 8


def fetch(entry: Entry, files: Iterable[str] | None = None) -> dict[str, Path]:
    """The cached copies of an entry's files: all of them, or those named."""
    paths = {file: cache_folder() / entry.mirrored(file) for file in files or entry.files}
    if absent := [file for file, path in paths.items() if not _matches(path, entry.files[file])]:
        _download_all(entry, {file: paths[file] for file in absent})
    return paths


def _matches(path: Path, sha256: str) -> bool:
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == sha256


def _download_all(entry: Entry, paths: dict[str, Path]) -> None:
    import pooch

    mirror = os.environ.get("MSCC_MIRROR")
    sources = [files_at(base) for base in ([mirror] if mirror else entry.base_urls)]
    place = entry.mirrored if mirror else entry.path
    log.info("Fetching %s: %s. Licence: %s.", entry.name, entry.title, entry.licence)
    chatter = pooch.get_logger()
    level = chatter.level
    chatter.setLevel("WARNING")
    pool = ThreadPoolExecutor(_CONNECTIONS)
    try:
        list(
            pool.map(lambda file: _download(entry, file, paths[file], sources, place(file)), paths)
        )
    finally:
        pool.shutdown(cancel_futures=True)
        chatter.setLevel(level)


def _download(entry: Entry, file: str, path: Path, sources: list[Files], name: str) -> None:
    faults = []
    path.parent.mkdir(parents=True, exist_ok=True)
    for source in sources:
        place = source.describe(name)
        try:
            _retrieve(source, name, entry.files[file], path)
        except (FileNotFoundError, NotADirectoryError):
            faults.append(f"{place} does not exist")
        except ValueError:
            faults.append(f"{place} is corrupt: its SHA-256 is not the catalogue's")
        except MsccError as error:
            faults.append(str(error).rstrip("."))
        else:
            return
    raise MsccError(
        f"could not fetch {entry.name}: {faults[0]}. Set MSCC_MIRROR to a folder or URL that has "
        "a good copy, or add --builtin, which needs no download."
    )


def _retrieve(source: Files, name: str, sha256: str, path: Path) -> None:
    import pooch

    def copy(url: str, output: str, _: object) -> None:
        Path(output).write_bytes(source.read(name, _MOST_BYTES))

    pooch.retrieve(name, f"sha256:{sha256}", path.name, path.parent, downloader=copy)

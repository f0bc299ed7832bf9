"""Catalogue files: fetched on first use, checked by SHA-256, and cached."""

import hashlib
import os
from collections.abc import Iterable, Sequence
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
    paths = {file: _cached(entry, file) for file in files or entry.files}
    _download_absent([(entry, file) for file in paths], f"{entry.name}: {entry.title}")
    return paths


def fetch_together(many: Iterable[Entry], title: str) -> None:
    """Cache the files of many entries side by side, with one notice."""
    _download_absent([(entry, file) for entry in many for file in entry.files], title)


def _cached(entry: Entry, file: str) -> Path:
    return cache_folder() / entry.mirrored(file)


def _is_cached(entry: Entry, file: str) -> bool:
    path = _cached(entry, file)
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == entry.files[file]


def _download_absent(wanted: list[tuple[Entry, str]], title: str) -> None:
    if not (absent := [pair for pair in wanted if not _is_cached(*pair)]):
        return
    import pooch

    mirror = os.environ.get("MSCC_MIRROR")

    def bases_of(entry: Entry) -> Sequence[str]:
        return [mirror] if mirror else entry.base_urls

    bases = {base for entry, _ in absent for base in bases_of(entry)}
    hosts = {base: files_at(base) for base in bases}

    def download(entry: Entry, file: str) -> None:
        sources = [hosts[base] for base in bases_of(entry)]
        name = entry.mirrored(file) if mirror else entry.path(file)
        _download(entry, file, _cached(entry, file), sources, name)

    licences = dict.fromkeys(entry.licence for entry, _ in absent)
    log.info("Fetching %s. Licence: %s.", title, ", and ".join(licences))
    chatter = pooch.get_logger()
    level = chatter.level
    chatter.setLevel("WARNING")
    pool = ThreadPoolExecutor(_CONNECTIONS)
    try:
        list(pool.map(download, *zip(*absent, strict=True)))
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
        "a good copy. To do without downloads, render and train with --builtin."
    )


def _retrieve(source: Files, name: str, sha256: str, path: Path) -> None:
    import pooch

    def copy(url: str, output: str, _: object) -> None:
        Path(output).write_bytes(source.read(name, _MOST_BYTES))

    pooch.retrieve(name, f"sha256:{sha256}", path.name, path.parent, downloader=copy)

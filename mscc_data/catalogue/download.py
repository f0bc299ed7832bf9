"""Downloading the catalogue's files on first use, checking their SHA-256, and caching them.

A file comes from the first of its entry's base URLs that has a good copy. If the environment
variable `MSCC_MIRROR` names a folder or a URL, files come from that *mirror* and from nowhere else.
The cache has the same layout as a mirror, so one machine's cache can be another machine's mirror.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from mscc_data.catalogue.entries import Entry
from mscc_data.files.access import Files
from mscc_data.files.locations import files_at
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.saving import cache_folder

_MAX_FILE_BYTES = 256 * 2**20
_MAX_CONNECTIONS = 8


def fetch(entry: Entry, files: Iterable[str] | None = None) -> dict[str, Path]:
    """Return the paths of an entry's files in the cache, after downloading those that are missing.

    Parameters
    ----------
    entry
        The entry of the catalogue.
    files
        The names of the wanted files. The default is all of `entry.files`.

    Returns
    -------
    dict
        Each file's path by its name. Every file has the SHA-256 that the entry states.

    Raises
    ------
    MsccError
        If no source has a good copy of a file.
    """
    paths = {file: _cache_path(entry, file) for file in files or entry.files}
    _download_missing([(entry, file) for file in paths], f"{entry.name}: {entry.title}")
    return paths


def fetch_together(entries: Iterable[Entry], title: str) -> None:
    """Cache the files of many entries in parallel, with one log message that calls them `title`."""
    _download_missing([(entry, file) for entry in entries for file in entry.files], title)


def _cache_path(entry: Entry, file: str) -> Path:
    return cache_folder() / entry.mirror_path(file)


def _is_cached(entry: Entry, file: str) -> bool:
    """Return whether the cache has an undamaged copy of the file."""
    path = _cache_path(entry, file)
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == entry.files[file]


def _download_missing(wanted: list[tuple[Entry, str]], title: str) -> None:
    """Download in parallel the wanted files that are not cached, and log their licences."""
    missing = [(entry, file) for entry, file in wanted if not _is_cached(entry, file)]
    if not missing:
        return
    mirror = os.environ.get("MSCC_MIRROR")

    def base_locations(entry: Entry) -> Sequence[str]:
        return [mirror] if mirror else entry.base_urls

    locations = {location for entry, _ in missing for location in base_locations(entry)}
    source_at = {location: files_at(location) for location in locations}

    def download(entry_and_file: tuple[Entry, str]) -> None:
        entry, file = entry_and_file
        sources = [source_at[location] for location in base_locations(entry)]
        source_path = entry.mirror_path(file) if mirror else entry.path(file)
        _download_from_any(entry, file, sources, source_path)

    licences = dict.fromkeys(entry.licence for entry, _ in missing)
    log.info("Fetching %s. Licence: %s.", title, ", and ".join(licences))
    with _quiet_pooch():
        pool = ThreadPoolExecutor(_MAX_CONNECTIONS)
        try:
            list(pool.map(download, missing))  # Reading the results raises a thread's error.
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def _quiet_pooch() -> Iterator[None]:
    """Stop the library pooch from logging a line for every file."""
    import pooch

    logger = pooch.get_logger()
    previous_level = logger.level
    logger.setLevel("WARNING")
    try:
        yield
    finally:
        logger.setLevel(previous_level)


def _download_from_any(entry: Entry, file: str, sources: list[Files], source_path: str) -> None:
    """Cache a file from the first source that has a good copy at `source_path`."""
    cache_path = _cache_path(entry, file)
    cache_path.parent.mkdir(parents=True, exist_ok=True)
    failures = []
    for source in sources:
        location = source.describe(source_path)
        try:
            _copy_and_verify(source, source_path, entry.files[file], cache_path)
        except (FileNotFoundError, NotADirectoryError):
            failures.append(f"{location} does not exist")
        except ValueError:
            failures.append(
                f"{location} is corrupt: its SHA-256 differs from the checksum in the catalogue"
            )
        except MsccError as error:
            failures.append(str(error).rstrip("."))
        else:
            return
    raise MsccError(
        f"could not fetch {entry.name}: {failures[0]}. Set MSCC_MIRROR to a folder or URL that has "
        "a good copy. To work without downloads, render and train with --builtin."
    )


def _copy_and_verify(source: Files, source_path: str, sha256: str, target: Path) -> None:
    """Copy a file to `target`. If its SHA-256 is wrong, keep nothing and raise `ValueError`."""
    import pooch

    def copy(_url: str, temporary_file: str, _pooch: object) -> None:
        Path(temporary_file).write_bytes(source.read(source_path, _MAX_FILE_BYTES))

    pooch.retrieve(source_path, f"sha256:{sha256}", target.name, target.parent, downloader=copy)

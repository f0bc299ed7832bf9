"""The choice of the class that gives access to a path or URL.

The classes for URLs are imported only when they are needed, since their libraries load slowly.
"""

import os
import re
from urllib.parse import urlsplit

from mscc_data.files.access import Files, WritableFiles
from mscc_data.files.local_files import LocalFiles
from mscc_data.runtime.errors import MsccError

Location = str | os.PathLike[str]
"""A local path or a URL."""

# A protocol of two or more characters, so that a Windows drive letter does not match, and "://".
# Colons are allowed for fsspec's chains, such as "simplecache::s3://".
_PROTOCOL_PREFIX = re.compile(r"[a-zA-Z][\w+.:-]+://")


def is_url(location: Location) -> bool:
    """Return whether a location starts with a protocol, as `s3://bucket/store` does."""
    return _PROTOCOL_PREFIX.match(os.fspath(location)) is not None


def files_at(location: Location) -> Files:
    """Return access to the files at a path or URL, without reading anything yet."""
    path_or_url = os.fspath(location)
    if path_or_url.startswith("file://"):
        from urllib.request import url2pathname

        return LocalFiles(url2pathname(urlsplit(path_or_url).path))
    if not is_url(path_or_url):
        return LocalFiles(path_or_url)
    if path_or_url.lower().startswith(("http://", "https://")):
        from mscc_data.files.http_files import HttpFiles

        return HttpFiles(path_or_url)
    # The Hugging Face Hub's buckets are not repositories, so they are left to fsspec.
    if path_or_url.startswith("hf://") and not path_or_url.startswith("hf://buckets/"):
        from mscc_data.files.hub_files import HubFiles

        return HubFiles(path_or_url)
    from mscc_data.files.fsspec_files import FsspecFiles

    return FsspecFiles(path_or_url)


def writable_files_at(location: Location) -> WritableFiles:
    """Return write access to the files at a path or URL; raise MsccError if it is read-only."""
    files = files_at(location)
    if not isinstance(files, WritableFiles):
        hub_advice = (
            " You can then publish the copy with `hf upload`."
            if files.location.startswith("hf://")
            else ""
        )
        raise MsccError(
            f"{files.location} can only be read. Copy the store into a folder with `mscc-data "
            f"pull`, and work on the copy.{hub_advice}"
        )
    return files

"""From a path or URL to a store's files."""

import os
import re
from urllib.parse import urlsplit

from mscc_data.files.access import Files, WritableFiles
from mscc_data.files.local_files import LocalFiles
from mscc_data.runtime.errors import MsccError

Location = str | os.PathLike[str]


def is_url(location: Location) -> bool:
    """Whether a location names a protocol, as `s3://bucket/store` does."""
    return re.match(r"[a-zA-Z][\w+.:-]+://", os.fspath(location)) is not None


def files_at(location: Location) -> Files:
    """The files at a path or URL. Nothing is read yet."""
    text = os.fspath(location)
    if text.startswith("file://"):
        from urllib.request import url2pathname

        return LocalFiles(url2pathname(urlsplit(text).path))
    if not is_url(text):
        return LocalFiles(text)
    if text.lower().startswith(("http://", "https://")):
        from mscc_data.files.http_files import HttpFiles

        return HttpFiles(text)
    if text.startswith("hf://") and not text.startswith("hf://buckets/"):
        from mscc_data.files.hub_files import HubFiles

        return HubFiles(text)
    from mscc_data.files.fsspec_files import FsspecFiles

    return FsspecFiles(text)


def writable_files_at(location: Location) -> WritableFiles:
    """The files at a path or URL that can be written to."""
    files = files_at(location)
    if not isinstance(files, WritableFiles):
        upload = " `hf upload` publishes it." * files.location.startswith("hf://")
        raise MsccError(
            f"{files.location} can only be read. Work on a copy in a folder, which "
            f"`mscc-data pull` makes.{upload}"
        )
    return files

"""Read-only files on any static web host."""

from collections.abc import Iterator
from urllib.parse import quote, unquote, urlsplit

from mscc_data.files.access import Files
from mscc_data.files.web import WebResource


class HttpFiles(Files):
    """The files below an `http://` or `https://` URL. They cannot be listed.

    The URL's query is sent with every request, because the query may be a signature that grants
    access to the whole folder.
    """

    def __init__(self, url: str) -> None:
        self._url = urlsplit(url)
        # The URL that the user gave for a file, by the file's name. `parent` fills this in.
        self._original_urls: dict[str, str] = {}
        # Passwords and signatures must stay out of messages and run folders.
        host = self._url.netloc.rpartition("@")[2]
        url_without_secrets = self._url._replace(netloc=host, query="", fragment="")
        super().__init__(url_without_secrets.geturl())

    def parent(self) -> tuple[Files, str]:
        """Return the parent folder, and the name under which that folder reads this exact URL."""
        folder_path, _, last_segment = self._url.path.rstrip("/").rpartition("/")
        folder = HttpFiles(self._url._replace(path=folder_path).geturl())
        # Some hosts escape the slashes of a path, so the last segment can hold folders too.
        name = unquote(last_segment).rpartition("/")[2]
        folder._original_urls[name] = self._url.geturl()
        return folder, name

    def blocks(self, name: str) -> Iterator[bytes]:
        """Download a whole file, block by block."""
        return self._resource(name).download()

    def read_range(self, name: str, start: int, length: int) -> bytes:
        """Download `length` bytes from the offset `start`, or fewer if the file ends first."""
        return b"".join(self._resource(name).download(start, start + length))

    def _resource(self, name: str) -> WebResource:
        """Return the web resource of a file in this folder."""
        if name in self._original_urls:
            url = self._original_urls[name]
        else:
            path = f"{self._url.path.rstrip('/')}/{quote(name)}"
            url = self._url._replace(path=path).geturl()
        return WebResource(url, display_name=self.describe(name))

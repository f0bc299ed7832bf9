"""Files on any static web host."""

from collections.abc import Iterator
from urllib.parse import quote, unquote, urlsplit

from mscc_data.files.access import Files
from mscc_data.files.web import Address


class HttpFiles(Files):
    """The URL's query goes with every request, as a signature for a whole folder needs."""

    def __init__(self, url: str) -> None:
        self._url = urlsplit(url)
        self._given: dict[str, str] = {}
        # Passwords and signatures stay out of messages and run folders.
        host = self._url.netloc.rpartition("@")[2]
        super().__init__(self._url._replace(netloc=host, query="", fragment="").geturl())

    def parent(self) -> tuple[Files, str]:
        path, _, segment = self._url.path.rstrip("/").rpartition("/")
        folder = HttpFiles(self._url._replace(path=path).geturl())
        name = unquote(segment).rpartition("/")[2]  # Some hosts escape the slashes of a path.
        folder._given[name] = self._url.geturl()
        return folder, name

    def blocks(self, name: str) -> Iterator[bytes]:
        return self._address(name).blocks()

    def read_range(self, name: str, start: int, length: int) -> bytes:
        return b"".join(self._address(name).blocks(start, start + length))

    def _address(self, name: str) -> Address:
        url = self._url._replace(path=f"{self._url.path.rstrip('/')}/{quote(name)}").geturl()
        return Address(self._given.get(name, url), self.describe(name))

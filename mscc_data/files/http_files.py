"""A store on any static web host."""

import functools
import os
import re
import threading
import time
from collections.abc import Iterator
from urllib.parse import quote, urlsplit

import requests
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from mscc_data.files.access import Files
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log

_ATTEMPTS = 6
_FIRST_PAUSE = 0.1
_LONGEST_RETRY_AFTER = 600
_TIMEOUTS = (10, 60)  # Seconds to connect, and of silence.
_BLOCK_BYTES = 2**18
_TRANSIENT = {408, 425, 429, 500, 502, 503, 504}

_this_thread = threading.local()


class _TryAgain(Exception):
    def __init__(self, cause: str, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class HttpFiles(Files):
    """Reads by range, resumes broken transfers, and backs off as the server asks."""

    def __init__(self, url: str) -> None:
        self._url = urlsplit(url)
        # Passwords and signatures stay out of messages and run folders.
        host = self._url.netloc.rpartition("@")[2]
        super().__init__(self._url._replace(netloc=host, query="", fragment="").geturl())

    def blocks(self, name: str) -> Iterator[bytes]:
        return self._patient_blocks(name, 0, None)

    def read_range(self, name: str, start: int, length: int) -> bytes:
        return b"".join(self._patient_blocks(name, start, start + length))

    def _patient_blocks(self, name: str, start: int, stop: int | None) -> Iterator[bytes]:
        failures = 0
        while start != stop:
            try:
                for block in self._request(name, start, stop):
                    start, failures = start + len(block), 0
                    yield block
                return
            except (requests.RequestException, _TryAgain) as error:
                failures += 1
                asked = error.retry_after if isinstance(error, _TryAgain) else 0.0
                if failures == _ATTEMPTS or asked > _LONGEST_RETRY_AFTER:
                    raise MsccError(
                        f"{self.describe(name)}: {_cause(error)} (attempt {failures}). "
                        "Check the address and the connection, and try again later."
                    ) from error
                if asked >= 5:
                    log.info("%s: waiting %.0f s, as the server asks", self.location, asked)
                time.sleep(max(asked, _FIRST_PAUSE * 2**failures))

    def _request(self, name: str, start: int, stop: int | None) -> Iterator[bytes]:
        url = self._url._replace(path=f"{self._url.path.rstrip('/')}/{quote(name)}").geturl()
        headers = {"Accept-Encoding": "identity"}
        if start or stop:
            headers["Range"] = f"bytes={start}-{stop - 1 if stop else ''}"
        with _session().get(url, headers=headers, stream=True, timeout=_TIMEOUTS) as response:
            if response.status_code == requests.codes.range_not_satisfiable:
                return
            self._check_status(name, response)
            position = _first_byte(response)
            if position > start:
                raise _TryAgain("the server sent another range than was asked for")
            if start and response.status_code == requests.codes.ok:
                _warn_of_ignored_ranges(self.location)
            for block in response.iter_content(_BLOCK_BYTES):
                wanted = block[max(0, start - position) : None if stop is None else stop - position]
                position += len(block)
                if wanted:
                    yield wanted
                if stop is not None and position > stop:
                    return

    def _check_status(self, name: str, response: requests.Response) -> None:
        status = response.status_code
        answer = f"the server answered {status} {response.reason}"
        if status in (requests.codes.not_found, requests.codes.gone):
            raise FileNotFoundError(self.describe(name))
        if status in _TRANSIENT:
            try:
                asked = Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
            except InvalidHeader:
                asked = 0.0
            raise _TryAgain(answer + (f" and asks for {asked:.0f} s" if asked else ""), asked)
        if status not in (requests.codes.ok, requests.codes.partial_content):
            raise MsccError(
                f"{self.describe(name)}: {answer}. Check the address, and that you may read it."
            )


def _first_byte(response: requests.Response) -> int:
    if response.status_code == requests.codes.ok:
        return 0
    if match := re.match(r"bytes (\d+)-", response.headers.get("Content-Range", "")):
        return int(match[1])
    raise _TryAgain("the server did not say which range it sent")


def _cause(error: Exception) -> str:
    if isinstance(error, _TryAgain):
        return str(error)
    if isinstance(error, requests.Timeout):
        return "the server does not answer"
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection could be made"
    return "the connection failed or was dropped"


@functools.cache
def _warn_of_ignored_ranges(location: str) -> None:
    log.warning("%s ignores byte ranges, so reads are slow. `mscc-data pull` copies it.", location)


def _session() -> requests.Session:
    """One a thread and process: connections survive neither sharing nor a fork."""
    if getattr(_this_thread, "process", None) != os.getpid():
        _this_thread.process, _this_thread.session = os.getpid(), requests.Session()
    session: requests.Session = _this_thread.session
    return session

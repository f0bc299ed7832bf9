"""Asking a web server: by range, with broken transfers resumed, and as slowly as it wishes."""

import functools
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.parse import quote, urlsplit

import requests
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from mscc_data.files.access import Forbidden
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log

_ATTEMPTS, _MOST_WAITS = 6, 20
_FIRST_PAUSE, _LONGEST_WAIT = 0.1, 600
_TIMEOUTS = (10, 60)  # Seconds to connect, and of silence.
_BLOCK_BYTES = 2**18
_TRANSIENT = {408, 425, 429, 500, 502, 503, 504}

_this_thread = threading.local()
_waits_end: dict[str, float] = {}


class _TryAgain(Exception):
    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait


@dataclass(frozen=True)
class Address:
    """What is asked for. Only `shown` may appear in a message: `url` can hold a secret."""

    url: str
    shown: str
    token: Callable[[], str] = str
    """Gives the bearer token, if any. requests drops it on a redirect to another host or port."""
    check: Callable[[requests.Response], None] = lambda response: None
    """Sees each answer first, and may raise."""

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
        """The content, or a range of it. FileNotFoundError if there is none."""
        failures = waits = 0
        while start != stop:
            try:
                for block in self._range(start, stop):
                    start, failures, waits = start + len(block), 0, 0
                    yield block
                return
            except (requests.RequestException, _TryAgain) as error:
                wait = error.wait if isinstance(error, _TryAgain) else 0.0
                failures, waits = failures + (not wait), waits + bool(wait)
                if failures == _ATTEMPTS or waits == _MOST_WAITS or wait > _LONGEST_WAIT:
                    # Without the cause, whose text holds the whole URL.
                    raise MsccError(
                        f"{self.shown}: {_cause(error)} (attempt {failures + waits}). "
                        "Check the address and the connection, and try again later."
                    ) from None
                self._tell_of(wait)
                time.sleep(wait or _FIRST_PAUSE * 2**failures)

    @property
    def _host(self) -> str:
        return urlsplit(self.url).netloc.rpartition("@")[2]

    def _tell_of(self, wait: float) -> None:
        """Once, however many threads wait."""
        if wait and (now := time.monotonic()) >= _waits_end.get(self._host, 0):
            _waits_end[self._host] = now + wait
            log.warning("%s limits the rate of requests: waiting %.0f s.", self._host, wait)

    def _range(self, start: int, stop: int | None) -> Iterator[bytes]:
        headers = {"Accept-Encoding": "identity"}
        if start or stop:
            headers["Range"] = f"bytes={start}-{stop - 1 if stop else ''}"
        with self._answer(headers) as response:
            if response.status_code == requests.codes.range_not_satisfiable:
                return
            self.check(response)
            self._check_status(response)
            position = _first_byte(response)
            if position > start:
                raise _TryAgain("the server sent another range than was asked for")
            if start and response.status_code == requests.codes.ok:
                _warn_of_ignored_ranges(self._host)
            for block in response.iter_content(_BLOCK_BYTES):
                wanted = block[max(0, start - position) : None if stop is None else stop - position]
                position += len(block)
                if wanted:
                    yield wanted
                if stop is not None and position > stop:
                    return

    @contextmanager
    def _answer(self, headers: dict[str, str]) -> Iterator[requests.Response]:
        session = _session()
        request = session.prepare_request(requests.Request("GET", self.url, headers))
        if token := self.token():
            request.headers["Authorization"] = f"Bearer {token}"
        # As given: requests decodes some escapes, and a signature covers the very characters.
        given, legal = urlsplit(self.url), "%/:@!$&'()*+,;=?"
        target = {"path": quote(given.path, legal), "query": quote(given.query, legal)}
        request.url = urlsplit(str(request.url))._replace(**target).geturl()
        settings = session.merge_environment_settings(request.url, {}, True, None, None)
        with session.send(request, timeout=_TIMEOUTS, **settings) as response:
            yield response

    def _check_status(self, response: requests.Response) -> None:
        status = response.status_code
        answer = f"the server answered {status} {response.reason}"
        if status in (requests.codes.not_found, requests.codes.gone):
            raise FileNotFoundError(self.shown)
        if status in _TRANSIENT:
            wait = _wait_asked(response)
            raise _TryAgain(answer + (f" and asks for {wait:.0f} s" if wait else ""), wait)
        if status not in (requests.codes.ok, requests.codes.partial_content):
            raise Forbidden(f"{self.shown}: {answer}. Check the address, and that you may read it.")


def _wait_asked(response: requests.Response) -> float:
    try:
        waits = [Retry().parse_retry_after(response.headers.get("Retry-After", "0"))]
    except InvalidHeader:
        waits = []
    if response.status_code == requests.codes.too_many_requests:
        limits = response.headers.get("RateLimit", "").split(",")
        for limit in [limit for limit in limits if re.search(r"\br\s*=\s*0\b", limit)] or limits:
            # One more, since the seconds are rounded down.
            waits += [float(t) + 1 for t in re.findall(r";\s*t\s*=\s*(\d+)", limit)]
    return max(waits, default=0.0)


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
def _warn_of_ignored_ranges(host: str) -> None:
    log.warning("%s ignores byte ranges, so reads are slow. `mscc-data pull` makes a copy.", host)


def _session() -> requests.Session:
    """One a thread and process: connections survive neither sharing nor a fork."""
    if getattr(_this_thread, "process", None) != os.getpid():
        _this_thread.process, _this_thread.session = os.getpid(), requests.Session()
    session: requests.Session = _this_thread.session
    return session

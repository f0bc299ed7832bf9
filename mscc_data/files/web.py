"""HTTP downloads that support byte ranges, resume broken transfers and obey rate limits."""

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

# A download gives up after so many failures, or so many waits that the server asked for, without
# any data in between. It also gives up if the server asks for a longer wait than this.
_MAX_FAILURES = 6
_MAX_WAITS = 20
_MAX_WAIT_SECONDS = 600

_BACKOFF_BASE_SECONDS = 0.1  # The pause after the n-th failure in a row is this times 2**n.
_CONNECT_TIMEOUT_SECONDS = 10
_READ_TIMEOUT_SECONDS = 60
_BLOCK_BYTES = 2**18

_RETRYABLE_STATUSES = {
    requests.codes.request_timeout,
    requests.codes.too_early,
    requests.codes.too_many_requests,
    requests.codes.internal_server_error,
    requests.codes.bad_gateway,
    requests.codes.service_unavailable,
    requests.codes.gateway_timeout,
}

# Punctuation that is legal in a URL's path or query (RFC 3986), and "%", which starts an escape.
_LEGAL_URL_PUNCTUATION = "%/:@!$&'()*+,;=?"

# The header RateLimit lists quotas, such as `"api";r=0;t=55`. There, r is the number of requests
# that remain, and t is the number of seconds until the quota is reset.
_QUOTA_EXHAUSTED = re.compile(r"\br\s*=\s*0\b")
_QUOTA_RESET_SECONDS = re.compile(r";\s*t\s*=\s*(\d+)")

# The start of the header Content-Range, such as "bytes 200-299/1000".
_CONTENT_RANGE_START = re.compile(r"bytes (\d+)-")

_thread_state = threading.local()
_wait_end_by_host: dict[str, float] = {}
"""For each host, the `time.monotonic()` at which the wait that was last logged ends."""


class _RetryableError(Exception):
    """A bad response after which the request is worth repeating, perhaps after a stated wait."""

    def __init__(self, cause: str, wait_seconds: float = 0.0) -> None:
        super().__init__(cause)
        self.wait_seconds = wait_seconds


@dataclass(frozen=True)
class WebResource:
    """A file or an API's answer that can be downloaded over HTTP.

    Attributes
    ----------
    url
        The full URL. It can hold a password or a signature, so it must never appear in a message.
    display_name
        The name of the resource in messages.
    get_token
        A function that returns the bearer token, or "" if there is none. requests drops the token
        on a redirect to another host or port.
    check_response
        A function that sees each response before the status is checked, and may raise an error.
    """

    url: str
    display_name: str
    get_token: Callable[[], str] = lambda: ""
    check_response: Callable[[requests.Response], None] = lambda response: None

    def download(self, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
        """Download the content, or a range of it. A broken transfer is resumed where it broke.

        Parameters
        ----------
        start
            The offset of the first byte.
        stop
            The offset after the last byte, or None to read to the end.

        Yields
        ------
        bytes
            The consecutive blocks of the range. They end early if the content does.

        Raises
        ------
        FileNotFoundError
            If the server has no such resource.
        MsccError
            If the server refuses the request, or if the retries are used up.
        """
        position = start
        failure_count = 0
        wait_count = 0
        while position != stop:
            try:
                for block in self._download_once(position, stop):
                    position += len(block)
                    failure_count = 0
                    wait_count = 0
                    yield block
                return
            except (requests.RequestException, _RetryableError) as error:
                wait_seconds = error.wait_seconds if isinstance(error, _RetryableError) else 0.0
                if wait_seconds:
                    wait_count += 1
                else:
                    failure_count += 1
                if (
                    failure_count == _MAX_FAILURES
                    or wait_count == _MAX_WAITS
                    or wait_seconds > _MAX_WAIT_SECONDS
                ):
                    # `from None`, because the text of the original error holds the full URL.
                    raise MsccError(
                        f"{self.display_name}: {_describe_failure(error)} "
                        f"(attempt {failure_count + wait_count}). "
                        "Check the address and the connection, and try again later."
                    ) from None
                if wait_seconds:
                    _warn_of_rate_limit(self._host, wait_seconds)
                    time.sleep(wait_seconds)
                else:
                    time.sleep(_BACKOFF_BASE_SECONDS * 2**failure_count)

    @property
    def _host(self) -> str:
        """The URL's host and port, without any user name or password."""
        return urlsplit(self.url).netloc.rpartition("@")[2]

    def _download_once(self, start: int, stop: int | None) -> Iterator[bytes]:
        """Send one request, and yield the blocks of the bytes from `start` up to `stop`."""
        # Without compression, the offsets in the response are the offsets in the file.
        headers = {"Accept-Encoding": "identity"}
        if start or stop:
            last_byte = stop - 1 if stop else ""
            headers["Range"] = f"bytes={start}-{last_byte}"
        with self._send_request(headers) as response:
            if response.status_code == requests.codes.range_not_satisfiable:
                return  # The content ends before `start`.
            self.check_response(response)
            self._raise_for_status(response)
            position = _first_byte_offset(response)
            if position > start:
                raise _RetryableError(
                    "the server sent a different byte range from the one requested"
                )
            if start and response.status_code == requests.codes.ok:
                _warn_of_ignored_ranges(self._host)

            # The server may send more than the range, so each block is cut to the range.
            for block in response.iter_content(_BLOCK_BYTES):
                start_in_block = max(0, start - position)
                stop_in_block = None if stop is None else stop - position
                wanted_bytes = block[start_in_block:stop_in_block]
                position += len(block)
                if wanted_bytes:
                    yield wanted_bytes
                if stop is not None and position > stop:
                    return

    @contextmanager
    def _send_request(self, headers: dict[str, str]) -> Iterator[requests.Response]:
        """Send a GET request, and yield the response with its body still to be streamed."""
        session = _thread_session()
        request = session.prepare_request(requests.Request("GET", self.url, headers))
        if token := self.get_token():
            request.headers["Authorization"] = f"Bearer {token}"

        # requests has decoded some escapes in the URL. The original path and query are put back,
        # because a signature covers their exact characters.
        original_url = urlsplit(self.url)
        path = quote(original_url.path, safe=_LEGAL_URL_PUNCTUATION)
        query = quote(original_url.query, safe=_LEGAL_URL_PUNCTUATION)
        request.url = urlsplit(str(request.url))._replace(path=path, query=query).geturl()

        settings = session.merge_environment_settings(
            request.url, proxies={}, stream=True, verify=None, cert=None
        )
        timeouts = (_CONNECT_TIMEOUT_SECONDS, _READ_TIMEOUT_SECONDS)
        with session.send(request, timeout=timeouts, **settings) as response:
            yield response

    def _raise_for_status(self, response: requests.Response) -> None:
        """Raise the error that suits the response's status, unless the response holds content."""
        status = response.status_code
        cause = f"the server answered {status} {response.reason}"
        if status in (requests.codes.not_found, requests.codes.gone):
            raise FileNotFoundError(self.display_name)
        if status in _RETRYABLE_STATUSES:
            wait_seconds = _requested_wait_seconds(response)
            if wait_seconds:
                cause += f" and asks for a wait of {wait_seconds:.0f} s"
            raise _RetryableError(cause, wait_seconds)
        if status not in (requests.codes.ok, requests.codes.partial_content):
            raise Forbidden(
                f"{self.display_name}: {cause}. Check the address, and that you have permission to "
                "read it."
            )


def _requested_wait_seconds(response: requests.Response) -> float:
    """Return the longest wait that the headers Retry-After and RateLimit ask for, or 0."""
    try:
        waits = [Retry().parse_retry_after(response.headers.get("Retry-After", "0"))]
    except InvalidHeader:
        waits = []
    if response.status_code == requests.codes.too_many_requests:
        quotas = response.headers.get("RateLimit", "").split(",")
        exhausted_quotas = [quota for quota in quotas if _QUOTA_EXHAUSTED.search(quota)]
        # If no quota is marked as exhausted, any of the quotas may be the cause.
        for quota in exhausted_quotas or quotas:
            # One second is added, because the server rounds the seconds down.
            waits += [float(seconds) + 1 for seconds in _QUOTA_RESET_SECONDS.findall(quota)]
    return max(waits, default=0.0)


def _first_byte_offset(response: requests.Response) -> int:
    """Return the offset, within the whole content, at which the response's body starts."""
    if response.status_code == requests.codes.ok:
        return 0
    if match := _CONTENT_RANGE_START.match(response.headers.get("Content-Range", "")):
        return int(match[1])
    raise _RetryableError("the server did not say which byte range it sent")


def _describe_failure(error: Exception) -> str:
    """Describe why a request failed, in words that do not reveal the URL."""
    if isinstance(error, _RetryableError):
        return str(error)
    if isinstance(error, requests.Timeout):
        return "the server does not answer"
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection could be made"
    return "the connection failed or was dropped"


def _warn_of_rate_limit(host: str, wait_seconds: float) -> None:
    """Log that a host asks for a wait: once for each wait, however many threads are waiting."""
    now = time.monotonic()
    if now >= _wait_end_by_host.get(host, 0):
        _wait_end_by_host[host] = now + wait_seconds
        log.warning("%s limits the rate of requests: waiting %.0f s.", host, wait_seconds)


@functools.cache
def _warn_of_ignored_ranges(host: str) -> None:
    """Log that a host sends whole files in place of ranges. The cache makes it once a host."""
    log.warning(
        "%s ignores byte ranges, so reads are slow. Make a local copy with `mscc-data pull`.", host
    )


def _thread_session() -> requests.Session:
    """Return this thread's session, whose connections are kept open between requests."""
    # Connections cannot be shared between threads, nor with the parent of a forked process.
    if getattr(_thread_state, "process_id", None) != os.getpid():
        _thread_state.process_id = os.getpid()
        _thread_state.session = requests.Session()
    session: requests.Session = _thread_state.session
    return session

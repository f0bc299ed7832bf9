"""Real servers on loopback: a static web host that can misbehave, and an S3 one."""

import re
import socket
import threading
import time
import uuid
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Handler(SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def do_GET(self):
        self.server.requests.append((time.monotonic(), self.path, self.headers))
        fault, path = self.server.fault(self.path), Path(self.translate_path(self.path))
        if isinstance(fault, int) or not path.is_file():
            return self._answer(fault or 404, b"", {"Retry-After": self.server.retry_after})
        content = path.read_bytes()
        if fault == "flip":
            content = content[:20] + bytes([content[20] ^ 1]) + content[21:]
        span = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if not span or fault == "ignore range":
            return self._answer(200, content, {}, fault == "drop")
        part = content[int(span[1]) : int(span[2]) + 1 if span[2] else None]
        described = f"bytes {span[1]}-{int(span[1]) + len(part) - 1}/{len(content)}"
        self._answer(206 if part else 416, part, {"Content-Range": described}, fault == "drop")

    def _answer(self, status, content, headers, drop=False):
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if drop else content)
        self.close_connection = drop


class _Server(ThreadingHTTPServer):
    request_queue_size = 64

    def handle_error(self, request, client_address):
        pass  # A client that hangs up is part of the tests.


@pytest.fixture
def serve():
    """Serves a folder. `fault(path)` gives None, a status, "drop", "flip" or "ignore range"."""
    servers = []

    def start(folder, fault=lambda path: None, retry_after=0, handler=Handler):
        server = _Server(("127.0.0.1", 0), partial(handler, directory=str(folder)))
        server.fault, server.retry_after, server.requests = fault, retry_after, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture(scope="session")
def _s3():
    import fsspec
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", free_port(), verbose=False)
    server.start()
    settings = {
        "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        yield fsspec.filesystem("s3")
    server.stop()


@pytest.fixture
def bucket(_s3):
    """An empty bucket's URL, and the file system that reaches it."""
    name = f"test-{uuid.uuid4().hex}"
    _s3.mkdir(name)
    return f"s3://{name}", _s3

"""A stand-in for the Hugging Face Hub, as its own client expects it to be.

It has one private dataset, limits by fixed windows, and redirects to a second port for shards.
"""

import json
import math
import re
import threading
import time
from collections import Counter
from urllib.parse import parse_qs, quote, unquote, urlsplit

import pytest

from tests.servers import Handler

TOKEN, REPOSITORY = "hf_dummy_secret", "datasets/lab/colours"
_ROUTE = re.compile(r"/(api/)?(datasets/[^/]+/[^/]+)/(revision|tree|resolve)/([^/]+)/?(.*)")
_PAGE = 5


class _Hub(Handler):
    def do_HEAD(self):
        self.do_GET()

    def _answer(self, status, content, headers, drop=False):
        headers = {"Content-Length": len(content), **headers}
        super()._answer(status, content * (self.command == "GET"), headers)

    def _refuse(self, status, code):
        self._answer(status, b"", {"X-Error-Code": code})

    def do_GET(self):
        hub, url = self.server, urlsplit(self.path)
        if not (route := _ROUTE.fullmatch(url.path)):
            return self._answer(404, b"", {})
        is_api, repository, verb, revision, path = route[1], *map(unquote, route.groups()[1:])
        bucket = "api" if is_api else "resolvers"
        with hub.counting:
            window, passed = divmod(time.monotonic() - hub.start, hub.window)
            hub.calls.update([bucket, (bucket, window)])
            is_over = hub.calls[bucket, window] > hub.limits[bucket]
            hub.calls["refused"] += is_over
        if is_over:
            left = math.floor(hub.window - passed)
            return self._answer(429, b"", {"RateLimit": f'"{bucket}";r=0;t={left}'})
        if self.headers["Authorization"] != f"Bearer {TOKEN}":
            return self._answer(401, b"", {})
        if repository != REPOSITORY:
            return self._refuse(404, "RepoNotFound")
        if (commit := hub.branches.get(revision, revision)) not in hub.commits:
            return self._refuse(404, "RevisionNotFound")
        if verb == "revision":
            return self._answer(200, json.dumps({"id": "lab/colours", "sha": commit}).encode(), {})
        if verb == "tree":
            return self._tree(hub.commits[commit], path, url)
        self._file(commit, hub.commits[commit] / path)

    def _tree(self, root, path, url):
        if not (root / path).is_dir():
            return self._refuse(404, "EntryNotFound")
        first, found = int(parse_qs(url.query).get("cursor", [0])[0]), (root / path).rglob("*")
        entries = [
            {"type": "file" if f.is_file() else "directory", "size": f.stat().st_size}
            | {"path": f.relative_to(root).as_posix()}
            for f in sorted(found)
        ]
        if first > self.server.last_cursor:
            return self._answer(404, b"", {})
        link = (
            f'<{self.server.link_base}{url.path}?recursive=true&cursor={first + _PAGE}>; rel="next"'
        )
        headers = {"Link": link} if first + _PAGE < len(entries) else {}
        self._answer(200, json.dumps(entries[first : first + _PAGE]).encode(), headers)

    def _file(self, commit, file):
        if not file.is_file():
            return self._refuse(404, "EntryNotFound")
        headers = {"X-Repo-Commit": commit, "ETag": f'"{file.stat().st_ino}"'}
        if file.suffix in (".json", ".md"):
            return self._answer(200, file.read_bytes(), headers)
        inner = file.relative_to(self.server.files).as_posix()
        target = f"{self.server.storage.url}/{quote(inner)}?Signature=abc"
        self._answer(302, b"", headers | {"Location": target})


@pytest.fixture
def hub(serve, monkeypatch, tmp_path, tmp_path_factory):
    """`hub.commit(folder)` publishes a folder, and `hub.address` is the dataset's."""
    server = serve(tmp_path, handler=_Hub)
    server.files = tmp_path_factory.getbasetemp()
    server.storage, server.address = serve(server.files), f"hf://{REPOSITORY}"
    server.limits, server.window = {"api": 500, "resolvers": 3000}, 300
    server.calls, server.counting, server.start = Counter(), threading.Lock(), time.monotonic()
    server.commits, server.branches = {}, {}
    server.link_base, server.last_cursor = server.url, math.inf

    def commit(folder, branch="main"):
        server.branches[branch] = name = f"{len(server.commits) + 1:040x}"
        server.commits[name] = folder
        return name

    server.commit = commit
    monkeypatch.setenv("HF_ENDPOINT", server.url)
    monkeypatch.setenv("HF_TOKEN", TOKEN)
    return server

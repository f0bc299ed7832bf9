"""Files in a repository of the Hugging Face Hub, all of one commit.

The Hub allows few calls of its API, and many more downloads. So one call settles the commit, and
files come by their `resolve` URLs.
"""

import copy
import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import requests

from mscc_data.files.access import Files
from mscc_data.files.web import Address
from mscc_data.runtime.errors import MsccError

_URL = re.compile(
    r"hf://(?:(?P<kind>dataset|space|model)s/)?+(?P<repository>[\w.-]+/[\w.-]+)"
    r"(?:@(?P<revision>refs/(?:convert/[\w.-]+|pr/\d+)|[^/]+))?(?:/(?P<path>.*))?"
)
_LOG_IN = "set HF_TOKEN or run `hf auth login`"


class HubFiles(Files):
    """`hf://datasets/OWNER/NAME[@REVISION][/FOLDER]`. It never holds the token."""

    def __init__(self, url: str) -> None:
        super().__init__(url.rstrip("/"))
        if not (parts := _URL.fullmatch(self.location)):
            raise MsccError(f"{url} is no repository of the Hub. Give hf://datasets/OWNER/NAME.")
        self._endpoint = (os.environ.get("HF_ENDPOINT") or "https://huggingface.co").rstrip("/")
        self._repository = f"{parts['kind'] or 'model'}s/{parts['repository']}"
        self._revision, self._path = unquote(parts["revision"] or "main"), parts["path"] or ""
        self._commit = ""

    def __getstate__(self) -> dict[str, Any]:
        self._settled()  # So that workers read the same commit.
        return self.__dict__

    def parent(self) -> tuple[Files, str]:
        if not self._path:
            return self, ""
        folder = copy.copy(self)
        folder._path, _, name = self._path.rpartition("/")
        folder.location = self.location.rpartition("/")[0]
        return folder, name

    def listing(self) -> dict[str, int]:
        tree = f"{self._endpoint}/api/{self._repository}/tree/{self._settled()}"
        url = f"{tree}/{quote(self._path, '')}".rstrip("/") + "?recursive=true"
        sizes: dict[str, int] = {}
        with suppress(FileNotFoundError):
            while url.startswith(f"{self._endpoint}/"):
                entries, url = self._ask(url)
                sizes |= {e["path"]: e["size"] for e in entries if e["type"] == "file"}
        inside = ((path.removeprefix(self._path).lstrip("/"), n) for path, n in sizes.items())
        return {name: size for name, size in inside if name}

    def blocks(self, name: str) -> Iterator[bytes]:
        return self._address(name).blocks()

    def read_range(self, name: str, start: int, length: int) -> bytes:
        return b"".join(self._address(name).blocks(start, start + length))

    def _address(self, name: str) -> Address:
        path, repository = f"{self._path}/{name}".lstrip("/"), self._repository
        url = f"{self._endpoint}/{repository.removeprefix('models/')}/resolve/{self._settled()}"
        return Address(f"{url}/{quote(path)}", self.describe(name), _token, self._explain)

    def _settled(self) -> str:
        if not self._commit:
            url = f"{self._endpoint}/api/{self._repository}/revision/{quote(self._revision, '')}"
            try:
                self._commit = quote(self._ask(f"{url}?expand=sha")[0]["sha"], "")
            except FileNotFoundError:
                raise self._not_found() from None
            except (KeyError, TypeError):
                raise self._not_the_hub() from None
        return self._commit

    def _ask(self, url: str) -> tuple[Any, str]:
        """An answer of the API, and the URL of its next page."""
        following = []

        def check(response: requests.Response) -> None:
            self._explain(response)
            following.append(response.links.get("next", {}).get("url", ""))

        content = b"".join(Address(url, self.location, _token, check).blocks())
        try:
            return json.loads(content), following[-1]
        except ValueError:
            raise self._not_the_hub() from None

    def _explain(self, response: requests.Response) -> None:
        code = response.headers.get("X-Error-Code")
        if code == "RevisionNotFound":
            raise MsccError(
                f'{self.location}: the repository has no revision "{self._revision}". Give a '
                "branch, a tag or a commit."
            )
        if code == "GatedRepo":
            raise MsccError(
                f"{self.location} is gated. Accept its terms on the Hub, and {_LOG_IN}."
            )
        if code == "RepoNotFound" or response.status_code == requests.codes.unauthorized:
            raise self._not_found()

    def _not_found(self) -> MsccError:
        kind, _, name = self._repository.partition("/")
        remedy = "check that your token is valid, and may read it" if _token() else _LOG_IN
        hint = f" A dataset's address is hf://datasets/{name}." * (kind == "models")
        return MsccError(
            f"{self.location}: the Hub has no such repository, or it is private. If it is, "
            f"{remedy}.{hint}"
        )

    def _not_the_hub(self) -> MsccError:
        return MsccError(f"{self.location}: the answer is not the Hub's. Check HF_ENDPOINT.")


def _token() -> str:
    """From where the Hub's own client takes it."""
    setting = os.environ.get
    if setting("HF_HUB_DISABLE_IMPLICIT_TOKEN", "").upper() in ("1", "ON", "YES", "TRUE"):
        return ""
    token = (setting("HF_TOKEN") or setting("HUGGING_FACE_HUB_TOKEN") or _saved_login()).strip()
    if not re.fullmatch(r"[!-~]*", token):
        raise MsccError(
            f"the Hub's token holds a space or a stray character. To mend it, {_LOG_IN}."
        )
    return token


def _saved_login() -> str:
    setting = os.environ.get
    home = setting("HF_HOME") or f"{setting('XDG_CACHE_HOME') or '~/.cache'}/huggingface"
    path = Path(os.path.expandvars(setting("HF_TOKEN_PATH") or f"{home}/token")).expanduser()
    try:
        token = path.read_text("utf-8-sig", errors="replace")
    except OSError:
        return ""
    with suppress(OSError, ImportError):
        # A login through the browser expires, and the client that saved it renews it.
        if b"refresh_token" in path.with_name("stored_tokens").read_bytes():
            from huggingface_hub import get_token

            return get_token() or token
    return token

"""Read-only files in a repository on the Hugging Face Hub.

The Hub allows few calls of its API, but many more downloads. So one API call resolves the branch or
tag to a commit. Every file is then downloaded from that commit, by the file's `resolve` URL.
"""

import copy
import json
import os
import re
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import requests

from mscc_data.files.access import Files
from mscc_data.files.hub_token import LOGIN_ADVICE, offline_variable, read_hub_token
from mscc_data.files.web import WebResource
from mscc_data.runtime.errors import MsccError

_ResponseCheck = Callable[[requests.Response], None]

_HUB_URL = re.compile(
    r"hf://"
    # The kind is optional. "?+" never gives it back, so "datasets" is not taken for an owner.
    r"(?:(?P<kind>dataset|space|model)s/)?+"
    r"(?P<repository>[\w.-]+/[\w.-]+)"  # OWNER/NAME
    # A revision has no slash, except for the Hub's special "refs/convert/..." and "refs/pr/...".
    r"(?:@(?P<revision>refs/(?:convert/[\w.-]+|pr/\d+)|[^/]+))?"
    r"(?:/(?P<path>.*))?"
)


class HubFiles(Files):
    """The files below `hf://datasets/OWNER/NAME[@REVISION][/FOLDER]`, all from one commit.

    The access token is read anew for each request. An instance never holds the token, so pickling
    an instance does not leak the token.
    """

    def __init__(self, url: str) -> None:
        super().__init__(url.rstrip("/"))
        match = _HUB_URL.fullmatch(self.location)
        if not match:
            raise MsccError(
                f"{url} is not the address of a repository on the Hugging Face Hub. Give an "
                'address of the form "hf://datasets/OWNER/NAME".'
            )
        self._endpoint = (os.environ.get("HF_ENDPOINT") or "https://huggingface.co").rstrip("/")
        kind = match["kind"] or "model"
        self._repository = f"{kind}s/{match['repository']}"  # Such as "datasets/OWNER/NAME".
        self._revision = unquote(match["revision"] or "main")
        self._path = match["path"] or ""
        self._commit = ""  # Empty until `_resolve_commit` has asked the Hub.

    def __getstate__(self) -> dict[str, Any]:
        """Resolve the commit before pickling, so that all workers read the same commit."""
        self._resolve_commit()
        return self.__dict__

    def parent(self) -> tuple[Files, str]:
        """Return the parent folder and this URL's last name; for a repository, `self` and ""."""
        if not self._path:
            return self, ""
        folder = copy.copy(self)
        folder._path, _, name = self._path.rpartition("/")
        folder.location = self.location.rpartition("/")[0]
        return folder, name

    def listing(self) -> dict[str, int]:
        """Return every file's size in bytes by its name. Anything but a folder has no files."""
        tree_url = f"{self._endpoint}/api/{self._repository}/tree/{self._resolve_commit()}"
        folder_url = f"{tree_url}/{quote(self._path, safe='')}".rstrip("/")
        sizes: dict[str, int] = {}
        for entry in self._list_entries(f"{folder_url}?recursive=true"):
            if entry["type"] == "file":
                name = entry["path"].removeprefix(self._path).lstrip("/")
                sizes[name] = entry["size"]
        sizes.pop("", None)  # The location itself, if the location is a file.
        return sizes

    def blocks(self, name: str) -> Iterator[bytes]:
        """Download a whole file, block by block."""
        return self._resource(name).download()

    def read_range(self, name: str, start: int, length: int) -> bytes:
        """Download `length` bytes from the offset `start`, or fewer if the file ends first."""
        return b"".join(self._resource(name).download(start, start + length))

    def _list_entries(self, first_url: str) -> Iterator[dict[str, Any]]:
        """Yield the entries of every page of a listing, or none if there is no such folder."""
        asked_urls: set[str] = set()
        page_url = first_url
        while page_url:
            if page_url in asked_urls:
                raise self._incomplete_listing_error()
            asked_urls.add(page_url)
            try:
                entries, link = self._call_api(page_url)
            except FileNotFoundError:
                if page_url == first_url:
                    return
                raise self._incomplete_listing_error() from None
            yield from entries
            page_url = self._next_page_url(page_url, link) if link else ""

    def _next_page_url(self, page_url: str, link: str) -> str:
        """Return the URL of the page that a link names, always on this endpoint."""
        if link.startswith(f"{self._endpoint}/"):
            return link
        # A mirror passes on the Hub's own link. Following it would send the token to another host.
        # Only the query tells one page from another, so the mirror is asked with that query.
        return urlsplit(page_url)._replace(query=urlsplit(link).query).geturl()

    def _web_resource(self, url: str, description: str, check: _ResponseCheck) -> WebResource:
        """Return a web resource of the Hub, unless the user has forbidden requests to the Hub."""
        if variable := offline_variable():
            raise MsccError(
                f"{self.location} cannot be read, because {variable} is set, and mscc keeps no "
                f"copies of the Hub's files. Unset {variable}, or give the path of a local copy."
            )
        return WebResource(url, description, read_hub_token, check)

    def _resource(self, name: str) -> WebResource:
        """Return the web resource of a file at the resolved commit."""
        path = f"{self._path}/{name}".lstrip("/")
        # The download URLs of models, unlike their API URLs, do not name the kind of repository.
        repository = self._repository.removeprefix("models/")
        url = f"{self._endpoint}/{repository}/resolve/{self._resolve_commit()}/{quote(path)}"
        return self._web_resource(url, self.describe(name), self._raise_for_hub_error)

    def _resolve_commit(self) -> str:
        """Return the hash of the revision's commit. Only the first call asks the Hub."""
        if not self._commit:
            revision = quote(self._revision, safe="")
            url = f"{self._endpoint}/api/{self._repository}/revision/{revision}?expand=sha"
            try:
                answer, _ = self._call_api(url)
                self._commit = quote(answer["sha"], safe="")
            except FileNotFoundError:
                raise self._repository_not_found_error() from None
            except (KeyError, TypeError):
                raise self._unexpected_answer_error() from None
        return self._commit

    def _call_api(self, url: str) -> tuple[Any, str]:
        """Return the API's parsed JSON answer, and the URL of the next page ("" after the last)."""
        next_page_url = ""

        def check_response(response: requests.Response) -> None:
            nonlocal next_page_url
            self._raise_for_hub_error(response)
            next_page_url = response.links.get("next", {}).get("url", "")

        resource = self._web_resource(url, self.location, check_response)
        content = b"".join(resource.download())
        try:
            return json.loads(content), next_page_url
        except (ValueError, RecursionError):
            raise self._unexpected_answer_error() from None

    def _raise_for_hub_error(self, response: requests.Response) -> None:
        """Raise MsccError if the Hub reports an unknown revision or an inaccessible repository."""
        code = response.headers.get("X-Error-Code")
        if code == "RevisionNotFound":
            raise MsccError(
                f'{self.location}: the repository has no revision "{self._revision}". Give a '
                "branch, a tag or a commit."
            )
        if code == "GatedRepo":
            raise MsccError(
                f"{self.location} is gated. Accept its terms on the Hub, and {LOGIN_ADVICE}."
            )
        if code == "RepoNotFound" or response.status_code == requests.codes.unauthorized:
            raise self._repository_not_found_error()

    def _repository_not_found_error(self) -> MsccError:
        """Build the error for a repository that is missing or private; the Hub hides which."""
        kind, _, name = self._repository.partition("/")
        has_token = bool(read_hub_token())
        remedy = (
            "check that your token is valid and has permission to read the repository"
            if has_token
            else LOGIN_ADVICE
        )
        hint = (
            f' If it is a dataset, its address is "hf://datasets/{name}".'
            if kind == "models"
            else ""
        )
        return MsccError(
            f"{self.location}: the Hub has no such repository, or the repository is private. If it "
            f"is private, {remedy}.{hint}"
        )

    def _incomplete_listing_error(self) -> MsccError:
        return MsccError(
            f"{self.location}: the server does not give the next page of the list of files, so "
            "some files would be missing. Check HF_ENDPOINT, or download the files first."
        )

    def _unexpected_answer_error(self) -> MsccError:
        return MsccError(
            f"{self.location}: the server did not answer as the Hugging Face Hub does. Check "
            "HF_ENDPOINT."
        )

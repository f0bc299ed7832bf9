"""Headless Chromium, for the pages that the product writes."""

import os
import shutil

import pytest

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def _chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = os.environ.get("MSCC_BROWSER") or next(filter(None, map(shutil.which, names)), None)
    if program is None:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("needs Chromium on the PATH, or its path in MSCC_BROWSER")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        yield browser
        browser.close()


@pytest.fixture
def browse(_chromium):
    """Opens a file. The test fails on a console error, a dialog, or a request beyond the page."""
    faults, pages = [], []

    def open_page(path, width=1280):
        url = path.resolve().as_uri()
        page = _chromium.new_page(viewport={"width": width, "height": 900})
        pages.append(page)

        def watch(request):
            if request.url != url and not request.url.startswith("data:"):
                faults.append(f"request for {request.url}")

        page.on("request", watch)
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append("a dialog opened"), dialog.dismiss()))
        page.goto(url)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []

"""The HTML page that `report` writes about a store, as a real browser shows it."""

import numpy as np
import pytest

import mscc_data
from tests.commands import run
from tests.cubes import random_cube, render, save_cube

HTML_INJECTION = "<script>alert(1)<!--\"'><img src=x onerror=alert(2)>"


@pytest.fixture(scope="module")
def report(tiny_store, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    run("mscc-data", "report", tiny_store, "-o", path)
    return path


def test_each_control_changes_what_depends_on_it(browse, report):
    page = browse(report)

    def pictures():
        return {
            name: page.get_attribute(f"#{name}", "src")
            for name in ("raw", "bands", "truth", "overlay")
        }

    changed_by_control = {
        "camera": {"raw"},
        "illuminant": {"raw", "bands"},
        "scene": {"raw", "bands", "truth", "overlay"},
    }
    for control, changed in changed_by_control.items():
        before = pictures()
        page.select_option(f"#{control}", index=1)
        assert {name for name, source in pictures().items() if source != before[name]} == changed
    assert "sigma-sd-merrill" in page.inner_text(".camera:visible")
    assert page.get_attribute("#spectra .chosen", "data-key") == page.input_value("#illuminant")
    page.click("[aria-label='Show scene-004']")
    assert page.input_value("#scene") == "scene-004"
    page.wait_for_function("() => document.getElementById('raw').naturalWidth === 64")


def test_the_page_fits_the_width_of_a_phone(browse, report):
    assert browse(report, width=360).evaluate("document.documentElement.scrollWidth") <= 360


def test_html_in_names_is_escaped_and_quality_flags_are_shown(browse, tmp_path):
    cube = random_cube()
    cube[3] = 0  # The band at 430 nm.
    render(
        save_cube(tmp_path / f"{HTML_INJECTION}.h5", cube), tmp_path / "s", credit=HTML_INJECTION
    )
    mscc_data.report(tmp_path / "s", tmp_path / "page.html")
    page = browse(tmp_path / "page.html")
    assert page.input_value("#scene") == HTML_INJECTION
    assert "empty-band: no signal at 430 nm" in page.inner_text("details")


def test_control_characters_do_not_reach_the_terminal(tmp_path):
    render(save_cube(tmp_path / "\x1b[2Jwiped.h5"), tmp_path / "s")
    assert "\\x1b[2Jwiped" in run("mscc-data", "info", tmp_path / "s").stdout


def test_a_large_store_is_sampled_and_the_page_says_so(browse, tmp_path):
    for seed in range(260):
        np.save(tmp_path / f"{seed}.npy", random_cube(seed, (8, 8)))
    render(tmp_path, tmp_path / "s", compact=True)
    mscc_data.report(tmp_path / "s", tmp_path / "page.html")
    page = browse(tmp_path / "page.html")
    assert "12 of 260 scenes" in page.inner_text("#sampled")
    assert page.locator(".scenes img").count() <= 240

"""Names, downloads and recipes."""

import csv
import json
import shutil
from typing import get_args
from urllib.parse import unquote

import pytest

from mscc_data import MsccError
from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.entries import Section, entries
from mscc_data.catalogue.homographies import find_homographies
from mscc_data.catalogue.recipes import find_recipe
from mscc_data.catalogue.shipped import shipped_files
from mscc_data.recipe import Recipe
from tests.commands import refusal, run


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MSCC_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_every_checksum_is_the_mirrors(shared):
    lines = (shared / "mirror" / "SHA256SUMS").read_text().splitlines()
    sums = {line[66:]: line[:64] for line in lines}
    with (shared / "mirror/other/SOURCES.tsv").open() as file:
        others = list(csv.DictReader(file, delimiter="\t"))
    sums |= {"other/{repository}/{path}".format(**row): row["sha256"] for row in others}
    known = [entry for section in get_args(Section) for entry in entries(section).values()]
    listed = {e.mirrored(file): sha for e in known for file, sha in e.files.items()}
    assert listed.items() <= sums.items()
    assert len(listed) == 96 + 1 + 1 + 168 + 3 + 7 * 9 + len(others)
    urls = {f"{url}/{e.path(file)}" for e in known for file in e.files for url in e.base_urls}
    form = "https://raw.githubusercontent.com/{repository}/{commit}/{path}"
    assert {form.format(**row) for row in others} <= urls


def test_every_entry_can_be_used(shared):
    assert all(
        find_curves("camera", name).spectra.values.shape[0] == 3 for name in entries("camera")
    )
    assert [
        len(find_curves("illuminants", name).spectra.names) for name in entries("illuminants")
    ] == [102, 227, 96, 136, 318, 401, 2600, 102, 614]
    assert [len(find_curves("ms-sensor", name).spectra.names) for name in entries("ms-sensor")] == [
        15,
        8,
        10,
        15,
    ]
    assert [len(find_homographies(name).names) for name in entries("homographies")] == [168, 168]


def test_a_file_is_downloaded_once_and_again_if_the_cache_is_damaged(
    shared, serve, cache, monkeypatch
):
    server = serve(shared / "mirror")
    monkeypatch.setenv("MSCC_MIRROR", server.url)
    first = find_curves("camera", "Canon R5").spectra.values
    find_curves("camera", "canon-r5")
    assert [unquote(path) for _, path, _ in server.requests] == [
        "/data/ImageEngineering_SSFs/h5/Canon R5.h5"
    ]
    next(cache.rglob("*.h5")).write_bytes(b"damaged")
    assert (find_curves("camera", "canon-r5").spectra.values == first).all()


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "does not exist"), (b"<html>", "is corrupt")]
)
def test_a_failed_download_names_the_ways_out(tiny_scenes, tmp_path, serve, cache, content, cause):
    if content:
        (file := tmp_path / "data/ImageEngineering_SSFs/h5/Canon R5.h5").parent.mkdir(parents=True)
        file.write_bytes(content)
    message = refusal(
        "mscc-data",
        "render",
        tiny_scenes,
        "-o",
        tmp_path / "s",
        env={"MSCC_MIRROR": serve(tmp_path).url},
    )
    assert all(word in message for word in ("Canon R5.h5", cause, "--builtin", "MSCC_MIRROR"))
    assert not (tmp_path / "s").exists()
    assert not list(cache.rglob("*.h5"))


def test_an_unknown_camera_gets_the_closest_names(tiny_scenes, tmp_path):
    message = refusal(
        "mscc-data",
        "render",
        tiny_scenes,
        "-o",
        tmp_path / "s",
        "--builtin",
        "--camera",
        "canon r6",
    )
    assert 'no camera "canon r6"' in message
    assert "canon-r5" in message
    assert not (tmp_path / "s").exists()


def test_list_shows_source_and_licence():
    sections = json.loads(run("mscc-data", "list", "--json").stdout)
    assert sum(row["source"].startswith("https://") for row in sections["camera"]) == 96 + 52
    assert all(row["licence"] and row["source"] for rows in sections.values() for row in rows)
    assert "approximation" in run("mscc-data", "list", "ms-sensor").stdout


def test_the_papers_recipe_is_the_default():
    assert find_recipe("paper") == Recipe()


def test_an_edited_copy_does_not_pass_for_the_original(tmp_path):
    copy = shutil.copy(shipped_files("recipe")["physical"], tmp_path / "physical.toml")
    assert find_recipe(copy) == find_recipe("physical")
    copy.write_text(
        copy.read_text().replace("rgb_bits = 12", "rgb_bits = 14"), "utf-16", newline="\r\n"
    )
    assert (find_recipe(copy).name, find_recipe(copy).rgb_bits) == ("physical-edited", 14)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rgb_bit = 12", 'no recipe key "rgb_bit".*rgb_bits'),
        ("rgb_bits = 40", "<= 16"),
        ("noise = True", "not valid TOML"),
    ],
)
def test_a_wrong_recipe_is_explained(tmp_path, line, cause):
    (tmp_path / "mine.toml").write_text(line)
    with pytest.raises(MsccError, match=f"mine.toml.*{cause}"):
        find_recipe(tmp_path / "mine.toml")

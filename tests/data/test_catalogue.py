"""The catalogue's names, its downloads, and recipes."""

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

CANON_R5_FILE = "data/ImageEngineering_SSFs/h5/Canon R5.h5"


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MSCC_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def count_curves(section):
    """Return the number of curves in each entry of a section."""
    return [len(find_curves(section, name).spectra.values) for name in entries(section)]


def test_every_checksum_and_url_agrees_with_the_mirror(shared):
    # Each line is 64 hexadecimal digits, two spaces and a path.
    lines = (shared / "mirror" / "SHA256SUMS").read_text().splitlines()
    mirror_checksums = {line[66:]: line[:64] for line in lines}
    with (shared / "mirror/other/SOURCES.tsv").open() as file:
        other_sources = list(csv.DictReader(file, delimiter="\t"))
    for row in other_sources:
        mirror_checksums["other/{repository}/{path}".format(**row)] = row["sha256"]

    files = [
        (entry, file)
        for section in get_args(Section)
        for entry in entries(section).values()
        for file in entry.files
    ]
    checksums = {entry.mirror_path(file): entry.files[file] for entry, file in files}
    assert checksums.items() <= mirror_checksums.items()
    # Cameras, the MS sensor, the illuminants, homographies, split lists, and checkpoints.
    paper_file_count = 96 + 1 + 1 + 168 + 3 + 7 * 9
    assert len(checksums) == paper_file_count + len(other_sources)

    urls = {f"{base}/{entry.path(file)}" for entry, file in files for base in entry.base_urls}
    url_template = "https://raw.githubusercontent.com/{repository}/{commit}/{path}"
    assert {url_template.format(**row) for row in other_sources} <= urls


def test_every_entry_can_be_loaded(shared):
    assert set(count_curves("camera")) == {3}
    assert count_curves("illuminants") == [102, 533, 227, 96, 136, 318, 401, 2600, 102, 614]
    assert count_curves("ms-sensor") == [15, 8, 10, 15]
    assert [len(find_homographies(name).names) for name in entries("homographies")] == [168, 168]


def test_a_file_is_downloaded_once_and_again_if_the_cache_is_damaged(
    shared, serve, empty_cache, monkeypatch
):
    server = serve(shared / "mirror")
    monkeypatch.setenv("MSCC_MIRROR", server.url)
    sensitivities = find_curves("camera", "Canon R5").spectra.values
    find_curves("camera", "canon-r5")
    assert [unquote(path) for _, path, _ in server.requests] == [f"/{CANON_R5_FILE}"]

    (empty_cache / CANON_R5_FILE).write_bytes(b"damaged")
    assert (find_curves("camera", "canon-r5").spectra.values == sensitivities).all()


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "does not exist"), (b"<html>", "is corrupt")]
)
def test_a_failed_download_names_the_cause_and_the_remedies(
    tiny_scenes, tmp_path, serve, empty_cache, content, cause
):
    if content:
        file = tmp_path / CANON_R5_FILE
        file.parent.mkdir(parents=True)
        file.write_bytes(content)
    output = tmp_path / "store"
    environment = {"MSCC_MIRROR": serve(tmp_path).url}
    message = refusal("mscc-data", "render", tiny_scenes, "-o", output, env=environment)
    assert all(word in message for word in ("Canon R5.h5", cause, "--builtin", "MSCC_MIRROR"))
    assert not output.exists()
    assert not list(empty_cache.rglob("*.h5"))


def test_an_unknown_camera_is_answered_with_the_closest_names(tiny_scenes, tmp_path):
    output = tmp_path / "store"
    options = ("--builtin", "--camera", "canon r6")
    message = refusal("mscc-data", "render", tiny_scenes, "-o", output, *options)
    assert 'no camera "canon r6"' in message
    assert "canon-r5" in message
    assert not output.exists()


def test_list_shows_source_and_licence():
    sections = json.loads(run("mscc-data", "list", "--json").stdout)
    downloadable = [row for row in sections["camera"] if row["source"].startswith("https://")]
    assert len(downloadable) == 96 + 52  # From the paper's repository, and from rawtoaces.
    assert all(row["licence"] and row["source"] for rows in sections.values() for row in rows)
    assert "approximation" in run("mscc-data", "list", "ms-sensor").stdout


def test_the_papers_recipe_is_the_default():
    assert find_recipe("paper") == Recipe()


def test_an_edited_copy_of_a_shipped_recipe_gets_another_name(tmp_path):
    copy = shutil.copy(shipped_files("recipe")["physical"], tmp_path / "physical.toml")
    assert find_recipe(copy) == find_recipe("physical")

    edited_text = copy.read_text().replace("rgb_bits = 12", "rgb_bits = 14")
    copy.write_text(edited_text, "utf-16", newline="\r\n")  # As a Windows editor may save it.
    edited = find_recipe(copy)
    assert edited.name == "physical-edited"
    assert edited.rgb_bits == 14


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rgb_bit = 12", 'no recipe key "rgb_bit".*rgb_bits'),
        ("rgb_bits = 40", "<= 16"),
        ("noise = True", "not valid TOML"),
    ],
)
def test_an_invalid_recipe_is_explained(tmp_path, line, cause):
    (tmp_path / "mine.toml").write_text(line)
    with pytest.raises(MsccError, match=f"mine.toml.*{cause}"):
        find_recipe(tmp_path / "mine.toml")

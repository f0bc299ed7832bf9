"""`hf://`, against a stand-in that the Hub's own client accepts."""

import pickle
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import mscc_data
from mscc_data import MsccError
from tests.commands import refusal, run
from tests.cubes import random_cube, render, save_cube
from tests.hub import TOKEN

ROOT = Path(__file__).parents[2]


def test_2000_files_are_pulled_within_the_limits_and_the_token_stays_home(hub, tmp_path):
    tiles = save_cube(tmp_path / "wide.h5", random_cube(size=(8 * 10, 8 * 19)))
    options = {"size": (8, 8), "fit": "tile", "illuminant_ids": [0], "cameras": ()}
    local = render(tiles, tmp_path / "published", **options)
    assert sum(path.is_file() for path in (tmp_path / "published").rglob("*")) >= 2000
    hub.commit(tmp_path / "published")
    result = run("mscc-data", "pull", hub.address, "-o", tmp_path / "copy")
    assert mscc_data.verify(tmp_path / "copy").digest == local.digest
    assert (hub.calls["api"], hub.calls["refused"]) == (1, 0)
    assert len(hub.storage.requests) > 1900
    assert not any("Authorization" in headers for *_, headers in hub.storage.requests)
    kept = [p.read_bytes() for p in (tmp_path / "copy").glob("*.*")]
    kept += [pickle.dumps(mscc_data.open(hub.address)), (result.stdout + result.stderr).encode()]
    assert not any(TOKEN.encode() in content for content in kept)


def test_a_limit_is_waited_out_as_the_hub_says(hub, tiny_store, tmp_path):
    hub.commit(tiny_store)
    hub.limits["resolvers"], hub.window = 16, 2
    told = run("mscc-data", "pull", hub.address, "-o", tmp_path / "s", "--split", "test").stderr
    assert not mscc_data.verify(tmp_path / "s").damaged
    if hub.calls["refused"]:  # Unless a busy machine was slow enough.
        assert re.search(r"limits the rate of requests: waiting [12] s", told)
    assert hub.calls["refused"] <= 8
    hub.limits["api"], hub.window = 0, 10**6
    assert re.search(r"429 .* asks for a wait of \d+ s", refusal("mscc-data", "info", hub.address))


def test_a_store_stays_at_the_commit_that_it_was_opened_at(hub, tiny_store, tmp_path):
    other = render(save_cube(tmp_path / "a.h5"), tmp_path / "repository" / "sets" / "my data")
    first, local = hub.commit(tiny_store), mscc_data.open(tiny_store)
    store = pickle.loads(pickle.dumps(mscc_data.open(hub.address)))
    for branch in ("main", "refs/pr/3", "try/it"):
        hub.commit(tmp_path / "repository", branch)
    np.testing.assert_array_equal(store.read("xyz", "scene-002"), local.read("xyz", "scene-002"))
    assert mscc_data.open(f"{hub.address}@{first}").digest == local.digest
    for revision in ("", "@refs/pr/3", "@try%2Fit"):
        assert mscc_data.open(f"{hub.address}{revision}/sets/my data").digest == other.digest
    with pytest.raises(MsccError, match='no revision "v2"'):
        mscc_data.open(f"{hub.address}@v2")


def test_the_saved_login_serves_and_a_refusal_says_what_to_do(
    hub, tiny_store, tmp_path, monkeypatch
):
    hub.commit(tiny_store)
    for token, remedy in (
        ("", "set HF_TOKEN"),
        ("hf_old", "is valid"),
        ("hf_a\nb", "invalid character"),
    ):
        message = refusal("mscc-data", "info", hub.address, env={"HF_TOKEN": token})
        assert remedy in message
        assert not token or token[:4] not in message
    assert "hf://datasets/lab/colours" in refusal("mscc-data", "info", "hf://lab/colours")
    assert "hf upload" in refusal("mscc-data", "pull", tiny_store, "-o", hub.address)
    monkeypatch.delenv("HF_TOKEN")
    monkeypatch.setenv("HF_HOME", str(tmp_path))
    (tmp_path / "token").write_text(TOKEN + "\n")
    assert mscc_data.open(hub.address).scenes


def test_scenes_are_rendered_from_a_repository(hub, tiny_scenes, tmp_path):
    shutil.copytree(tiny_scenes, tmp_path / "repository" / "cubes")
    hub.commit(tmp_path / "repository")
    expected = render(tiny_scenes, tmp_path / "local").digest
    for number, place in enumerate(("", "/cubes")):
        assert render(hub.address + place, tmp_path / str(number)).digest == expected
    assert render(f"{hub.address}/cubes/scene-001.h5", tmp_path / "one").scenes == ("scene-001",)
    assert hub.calls["api"] <= 12


def test_the_hubs_own_client_takes_the_stand_in_the_card_and_the_manuals_command(hub, tiny_store):
    hub.commit(tiny_store)
    (upload,) = re.findall(r"(?m)^hf (.*)", (ROOT / "docs" / "store.md").read_text())
    name, *words = shlex.split(upload)
    code = f"""
from huggingface_hub import DatasetCard, dataset_info
from huggingface_hub.cli.hf import app
assert len(dataset_info("lab/colours", revision="main", expand=["sha"]).sha) == 40
card = DatasetCard.load("lab/colours")
print(card.data.license, card.data.license_name)
app.resolve_command(app.make_context("hf", ["env"]), [{name!r}])[1].make_context("hf", {words!r})
"""
    assert re.fullmatch(r"other [a-z0-9.-]+\n", run("python", "-c", code).stdout)


def test_a_copy_keeps_what_the_publisher_added_to_the_card(store_copy, tmp_path):
    card, copy = store_copy / "README.md", tmp_path / "s" / "README.md"
    text = card.read_text().replace("viewer: false", "viewer: false\npretty_name: Ours")
    card.write_text(text.replace("license_name", "old") + "Shot in Bergen.\n", newline="\r\n")
    mscc_data.pull(store_copy, copy.parent, splits="test")
    assert "1 scene of" in copy.read_text()
    copy.write_text(copy.read_text() + "My own note.\n")
    for _ in range(2):
        mscc_data.pull(store_copy, copy.parent)
    parts = ("6 scenes of", "pretty_name: Ours", "license_name", "Bergen", "My own note", "viewer")
    assert [copy.read_text().count(part) for part in parts] == [1] * len(parts)


@pytest.mark.filterwarnings("ignore")
def test_croissant_gives_the_names_as_they_are_from_a_url(serve, tmp_path):
    import mlcroissant

    names = ["001", "1e3", "=1+1", "NA"]
    for seed, name in enumerate(names):
        save_cube(tmp_path / "scenes" / f"{name}.h5", seed=seed)
    render(tmp_path / "scenes", tmp_path / "s")
    for place in (f"{serve(tmp_path).url}/s/croissant.json", tmp_path / "s/croissant.json"):
        records = mlcroissant.Dataset(place).records("scenes")
        assert [record["scenes/scene"] for record in records] == names


@pytest.mark.parametrize("links_to_other_host", [True, False])
def test_a_mirror_is_asked_for_every_page_whatever_host_it_links_to(
    hub, serve, tmp_path, links_to_other_host
):
    other_host = serve(tmp_path)
    hub.link_base = other_host.url if links_to_other_host else ""
    for seed in range(12):
        save_cube(tmp_path / "scenes" / f"{seed}.h5", seed=seed)
    hub.commit(tmp_path / "scenes")
    assert len(render(hub.address, tmp_path / "all", compact=True).scenes) == 12
    assert not other_host.requests

    hub.last_cursor = 5
    with pytest.raises(MsccError, match="does not give the next page"):
        render(hub.address, tmp_path / "some", compact=True)


def test_offline_mode_sends_no_request(hub, tiny_store, monkeypatch):
    hub.commit(tiny_store)
    message = refusal("mscc-data", "info", hub.address, env={"HF_HUB_OFFLINE": "1"})
    assert "Unset HF_HUB_OFFLINE" in message
    assert not hub.calls
    monkeypatch.setenv("HF_HUB_OFFLINE", "0")
    assert mscc_data.open(hub.address).scenes

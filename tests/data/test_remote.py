"""Stores behind HTTP and S3."""

import itertools
import json
import traceback
from collections import Counter

import numpy as np
import pytest

import mscc_data
from mscc_data import MsccError
from mscc_data.files import web
from tests.commands import refusal, run
from tests.cubes import assert_same_pixels, render, save_cube, shard_snapshot
from tests.data import cube_writers
from tests.servers import free_port


def first_times(fault, times=1):
    """The fault for each file's first requests, and then none."""
    asked = Counter()

    def decide(path):
        asked[path] += 1
        return fault if asked[path] <= times else None

    return decide


def test_a_static_host_publishes_a_store(tiny_store, serve):
    url = f"{serve(tiny_store.parent).url}/{tiny_store.name}"
    assert_same_pixels(mscc_data.open(url), local := mscc_data.open(tiny_store))
    assert json.loads(run("mscc-data", "info", url, "--json").stdout)["digest"] == local.digest
    assert mscc_data.verify(url).digest == local.digest
    assert "can only be read" in refusal("mscc-data", "split", url)


@pytest.mark.parametrize("fault", ["drop", 429, 503, "ignore range"])
def test_a_faulty_server_still_gives_the_right_data(tiny_store, serve, tmp_path, fault):
    def server():
        return serve(tiny_store, first_times(fault, 10**6 if fault == "ignore range" else 1))

    local = mscc_data.open(tiny_store)
    ours, expected = (
        s.sample("scene-002", "nikon-d5100", 64) for s in (mscc_data.open(server().url), local)
    )
    np.testing.assert_array_equal(ours.rgb, expected.rgb)
    mscc_data.pull(server().url, tmp_path / "s", workers=32)
    assert mscc_data.verify(tmp_path / "s").digest == local.digest


def test_retries_honour_retry_after_back_off_and_end(tiny_store, serve, monkeypatch):
    monkeypatch.setattr(web, "_BACKOFF_BASE_SECONDS", first := web._BACKOFF_BASE_SECONDS / 5)
    patient = serve(tiny_store, first_times(429), retry_after=1)
    mscc_data.open(patient.url)
    assert patient.requests[1][0] - patient.requests[0][0] >= 1
    broken = serve(tiny_store, lambda path: 503)
    with pytest.raises(MsccError, match=r"manifest\.json: the server answered 503"):
        mscc_data.open(broken.url)
    pauses = [later[0] - earlier[0] for earlier, later in itertools.pairwise(broken.requests)]
    assert all(pause >= 2 * first * 2**count for count, pause in enumerate(pauses))


def test_bytes_that_change_on_the_way_are_never_kept(tiny_store, serve, tmp_path):
    def flipping(times):
        decide = first_times("flip", times)
        return serve(tiny_store, lambda path: decide(path) if "xyz/c/4" in path else None)

    with pytest.raises(MsccError, match=r"xyz/c/4.*checksum"):
        mscc_data.pull(flipping(99).url, tmp_path / "s")
    assert not (tmp_path / "s/xyz/c/4/0/0/0").exists()
    server = flipping(1)
    mscc_data.pull(server.url, tmp_path / "s")
    assert mscc_data.verify(tmp_path / "s").digest == mscc_data.open(tiny_store).digest
    assert len(server.requests) < 45


def test_pull_copies_only_what_is_asked_and_adds_later(tiny_store, serve, tmp_path):
    server, whole, output = serve(tiny_store), mscc_data.open(tiny_store), tmp_path / "s"
    run("mscc-data", "pull", server.url, "-o", output, "--camera", "nikon-d5100", "--split", "test")
    part = mscc_data.open(output)
    assert (part.cameras, part.scenes, part.splits["train"]) == (
        ("nikon-d5100",),
        whole.splits["test"],
        (),
    )
    assert len(server.requests) == 2 + 12  # The manifest and the card
    assert not mscc_data.verify(output, pixels=True).damaged
    before = shard_snapshot(output)
    assert mscc_data.pull(server.url, output).digest == whole.digest
    assert before.items() < shard_snapshot(output).items()


def test_a_pulled_compact_store_expands_to_the_publishers_digest(tiny_store, serve, tmp_path):
    mscc_data.render(tiny_store, tmp_path / "published", compact=True)
    assert mscc_data.pull(serve(tmp_path / "published").url, tmp_path / "mine").is_compact
    run("mscc-data", "render", tmp_path / "mine", "-o", tmp_path / "full")
    assert (
        mscc_data.verify(tmp_path / "full", pixels=True).digest == mscc_data.open(tiny_store).digest
    )


def test_pull_never_mixes_two_datasets(tmp_path):
    for seed in (0, 1):
        render(save_cube(tmp_path / f"in{seed}" / "a.h5", seed=seed), tmp_path / str(seed))
    with pytest.raises(MsccError, match="hold different datasets"):
        mscc_data.pull(tmp_path / "0", tmp_path / "1")


@pytest.mark.filterwarnings("ignore")
def test_a_store_is_uploaded_read_and_pulled_with_s3(tiny_store, bucket, tmp_path):
    (url, _), local = bucket, mscc_data.open(tiny_store)
    uploaded = mscc_data.pull(tiny_store, f"{url}/data.zarr")
    ours, expected = (store.sample("scene-002", "nikon-d5100", 64) for store in (uploaded, local))
    np.testing.assert_array_equal(ours.rgb, expected.rgb)
    run("mscc-data", "pull", f"{url}/data.zarr", "-o", tmp_path / "s")
    assert mscc_data.verify(tmp_path / "s").digest == local.digest
    assert "is not a store" in refusal("mscc-data", "info", f"{url}/other.zarr")


@pytest.mark.filterwarnings("ignore")
def test_scenes_and_store_can_both_lie_in_s3(bucket, tmp_path):
    (url, s3), scenes = bucket, tmp_path / "scenes"
    save_cube(scenes / "first.h5")
    cube_writers.bands(
        scenes, np.random.default_rng(0).integers(9999, size=(31, 16, 24), dtype=np.uint16)
    )
    s3.put(str(scenes), f"{url}/scenes", recursive=True)
    assert render(f"{url}/scenes", f"{url}/s").digest == render(scenes, tmp_path / "s").digest
    assert not mscc_data.verify(f"{url}/s").damaged


@pytest.mark.parametrize("path", ["my%20leaf%7e%2B.h5", "a%2Fmy%20leaf~+.h5"])
def test_a_scenes_link_is_sent_as_given_and_its_query_is_kept_secret(serve, tmp_path, path):
    for folder in ("web", "web/a"):
        save_cube(tmp_path / folder / "my leaf~+.h5")
    link = f"/{path}?Signature=s3cr3t%2F%7E&Expires=1"
    server = serve(tmp_path / "web", lambda asked: None if asked.lower() == link.lower() else 403)
    options = ("--builtin", "--illuminant-ids", "0")
    result = run("mscc-data", "render", server.url + link, "-o", tmp_path / "s", *options)
    assert mscc_data.open(tmp_path / "s").scenes == ("my leaf~+",)
    expired = refusal("mscc-data", "render", f"{server.url}{link}0", "-o", tmp_path / "t", *options)
    assert "403" in expired
    kept = [file.read_text() for file in (tmp_path / "s").glob("*.*")]
    assert "s3cr3t" not in "".join([result.stdout, result.stderr, expired, *kept])


def test_not_even_a_traceback_shows_a_query(monkeypatch):
    monkeypatch.setattr(web, "_BACKOFF_BASE_SECONDS", 0)
    link = f"http://me:s3cr3t@127.0.0.1:{free_port()}/store?Signature=s3cr3t"
    with pytest.raises(MsccError, match="connection failed") as caught:
        mscc_data.open(link)
    assert "s3cr3t" not in "".join(traceback.format_exception(caught.value))


def test_a_header_on_the_web_brings_its_data(serve, tmp_path):
    cube = np.random.default_rng(0).integers(9999, size=(31, 16, 24), dtype=np.uint16)
    header = cube_writers.WRITERS["envi bil <u2"](tmp_path, cube)
    remote = render(f"{serve(tmp_path).url}/{header.name}", tmp_path / "s")
    assert remote.digest == render(header, tmp_path / "t").digest


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("mark", ["/", "", "_$folder$"])
def test_folder_markers_in_a_bucket_change_nothing(bucket, tmp_path, mark):
    (url, s3), scene = bucket, save_cube(tmp_path / "scenes" / "day" / "first.h5")

    def mark_folders(*folders):
        for folder in folders:
            s3.call_s3("put_object", Bucket=url.removeprefix("s3://"), Key=folder + mark, Body=b"")

    s3.put(str(scene), f"{url}/scenes/day/first.h5")
    mark_folders("scenes", "scenes/day", "scenes/empty", "s")
    expected = render(scene, tmp_path / "s").digest
    assert render(f"{url}/scenes", f"{url}/s").digest == expected
    mark_folders("s/xyz", "s/xyz/c", "s/xyz/c/0", "s/.partial")
    mscc_data.misalign(f"{url}/s")
    assert not mscc_data.verify(f"{url}/s").damaged
    assert (
        mscc_data.pull(f"{url}/s", tmp_path / "t").digest
        == mscc_data.misalign(tmp_path / "s").digest
    )

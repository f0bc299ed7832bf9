"""Damaged shards are named, never read, and mended."""

import json

import numpy as np
import pytest

import mscc_data
from mscc_data import MsccError
from tests.commands import refusal, run
from tests.cubes import shard_snapshot

SHARD, OTHER = "rgb/nikon-d5100/c/1/0/0/0/0", "rgb/nikon-d5100/c/2/0/0/0/0"


def flip(path, position=100):
    content = bytearray(path.read_bytes())
    content[position] ^= 4
    path.write_bytes(content)


DAMAGE = {
    "missing": lambda store: (store / SHARD).unlink(),
    "truncated": lambda store: (store / SHARD).write_bytes((store / SHARD).read_bytes()[:-9]),
    "swapped": lambda store: (store / SHARD).write_bytes((store / OTHER).read_bytes()),
    "flipped": lambda store: flip(store / SHARD),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_named_never_read_and_alone_rendered_again(store_copy, damage):
    digest = mscc_data.open(store_copy).digest
    DAMAGE[damage](store_copy)
    with pytest.raises(MsccError, match=SHARD):
        mscc_data.open(store_copy).sample("scene-001", "nikon-d5100", 0)
    found = mscc_data.verify(store_copy)
    assert [(d.path, d.scene) for d in found.damaged] == [(SHARD, "scene-001")]
    assert found.digest is None
    before = shard_snapshot(store_copy)
    mended = mscc_data.verify(store_copy, repair=True)
    assert ([d.path for d in mended.repaired], mended.damaged, mended.digest) == (
        [SHARD],
        (),
        digest,
    )
    assert [path for path, _ in shard_snapshot(store_copy).items() - before.items()] == [
        store_copy / SHARD
    ]
    assert mscc_data.verify(store_copy, pixels=True).digest == digest


def test_no_flipped_bit_gives_a_wrong_pixel(store_copy):
    store, original = mscc_data.open(store_copy), (store_copy / SHARD).read_bytes()
    truth = {
        light: store.read("rgb", "scene-001", "nikon-d5100", light) for light in store.illuminants
    }
    positions = [*np.random.default_rng(0).integers(len(original), size=30), *range(-124, 0, 5)]
    for position in positions:
        (store_copy / SHARD).write_bytes(original)
        flip(store_copy / SHARD, position)
        store, refused = mscc_data.open(store_copy), 0
        for light, image in truth.items():
            try:
                np.testing.assert_array_equal(
                    store.read("rgb", "scene-001", "nikon-d5100", light), image
                )
            except MsccError:
                refused += 1
        assert refused


def test_a_damaged_cube_comes_back_from_its_source(store_copy, tiny_scenes):
    store = mscc_data.open(store_copy)
    flip(store_copy / "cube/c/3/0/0/0")
    assert "repeat the render" in refusal("mscc-data", "verify", store_copy, "--repair")
    assert "unfinished: 83 of 84 shards" in run("mscc-data", "info", store_copy).stdout
    message = refusal(
        "mscc-train",
        store_copy,
        "--method",
        "convmean",
        "--camera",
        "nikon-d5100",
        "-o",
        store_copy.with_name("run"),
    )
    assert "is unfinished" in message
    mscc_data.render(tiny_scenes, store_copy, builtin=True, illuminant_ids=store.illuminants)
    assert (
        json.loads(run("mscc-data", "verify", store_copy, "--json").stdout)["digest"]
        == store.digest
    )


def test_damaged_zarr_metadata_is_named_and_rewritten(store_copy):
    original = (store_copy / "xyz/zarr.json").read_bytes()
    flip(store_copy / "xyz/zarr.json")
    assert [damage.path for damage in mscc_data.verify(store_copy).damaged] == ["xyz/zarr.json"]
    assert not mscc_data.verify(store_copy, repair=True).damaged
    assert (store_copy / "xyz/zarr.json").read_bytes() == original

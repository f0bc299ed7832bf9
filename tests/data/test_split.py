"""Splitting a store by scene: at random, by lists of names, or like another store."""

from collections import Counter

import numpy as np
import pytest

import mscc_data
from mscc_data import MsccError
from mscc_data.building.splitting import split_sizes
from mscc_data.catalogue.splits import find_split_lists
from mscc_data.store.manifest import SplitRule
from tests.commands import run
from tests.cubes import random_cube, render, save_cube


def splits_as_sets(store):
    return {name: set(members) for name, members in store.splits.items()}


@pytest.mark.parametrize(
    ("count", "sizes"),
    [(1, (1, 0, 0)), (2, (1, 0, 1)), (3, (1, 1, 1)), (8, (6, 1, 1)), (100, (64, 16, 20))],
)
def test_few_scenes_still_fill_the_splits(count, sizes):
    train, val, test = sizes
    assert split_sizes(count, SplitRule()) == {"train": train, "val": val, "test": test}


def test_a_split_depends_on_the_seed_and_not_on_the_order_of_the_scenes(tmp_path):
    paths = [save_cube(tmp_path / f"{seed}.h5", seed=seed) for seed in range(12)]
    render(paths, tmp_path / "forward", compact=True)
    for part in (paths[8:], paths[:8]):
        render(part, tmp_path / "backward", compact=True)
    forward = splits_as_sets(mscc_data.split(tmp_path / "forward"))
    backward = splits_as_sets(mscc_data.split(tmp_path / "backward"))
    assert forward == backward
    assert splits_as_sets(mscc_data.split(tmp_path / "forward", seed=1)) != forward


def test_tiles_and_duplicates_stay_in_one_split(tmp_path):
    for number in range(5):
        save_cube(tmp_path / "in" / f"s{number}.h5", random_cube(number))
    np.save(tmp_path / "in" / "s0-again.npy", np.moveaxis(random_cube(0), 0, 2))
    render(tmp_path / "in", tmp_path / "s", size=(8, 12), fit="tile", compact=True)
    for seed in range(8):
        splits = mscc_data.split(tmp_path / "s", seed=seed).splits
        # The first two characters of a name say which of the five cubes a tile is from.
        origins = [{name[:2] for name in members} for members in splits.values()]
        assert sorted(map(len, origins)) == [1, 1, 3]
    (tmp_path / "train.txt").write_text("s0")
    (tmp_path / "test.txt").write_text("s0-again")
    with pytest.raises(MsccError, match="show the same scene"):
        mscc_data.split(tmp_path / "s", lists=tmp_path)


def test_lists_may_have_comments_quotes_sample_names_and_windows_encoding(
    store_copy, tmp_path, caplog
):
    (tmp_path / "Train.txt").write_text(
        '# comment\n"scene-000",\n\n scene-001_ILL017 \n', "utf-16", newline="\r\n"
    )
    (tmp_path / "test.txt").write_text("scene-002\nscene-099")
    store = mscc_data.split(store_copy, lists=tmp_path)
    assert store.splits == {"train": ("scene-000", "scene-001"), "val": (), "test": ("scene-002",)}
    assert "scene-099" in caplog.text
    assert "does not list 3 scenes" in caplog.text
    assert "moved to another split" in caplog.text


def test_the_papers_split_applies_to_scenes_with_the_papers_names(
    shared, tiny_scenes, store_copy, tmp_path
):
    listed = find_split_lists("paper")
    assert Counter(listed.values()) == {"train": 731, "val": 185, "test": 228}
    render(tiny_scenes, tmp_path / "s", names="SC{index:03d}_B")
    for name, members in mscc_data.split(tmp_path / "s", lists="paper").splits.items():
        published_list = shared / "mirror/data/data_splits/scene_wise" / f"{name}.txt"
        # A line names a sample, such as SC000_B_ILL017.
        published_scenes = {
            line.partition("_ILL")[0] for line in published_list.read_text().split()
        }
        assert set(members) == published_scenes & {f"SC{index:03d}_B" for index in range(6)}
    with pytest.raises(MsccError, match="--names"):
        mscc_data.split(store_copy, lists="paper")


def test_a_list_can_name_any_scene(tmp_path):
    line_by_name = {
        "#7 pot": "#7 pot",
        "caf\u00e9": "cafe\u0301",
        'a "b", c': '"a ""b"", c",,',
        "end;": "end;",
        " space": " space",
        "=1": "'=1",
        "x_ILL017": "x_ILL017",
        "line\u2028break": "line\u2028break",
    }
    # No line names the scene x, although "#x" and "x_ILL017" could be mistaken for it.
    names = [*line_by_name, "x"]
    paths = [
        save_cube(tmp_path / "in" / f"{name}.h5", seed=seed) for seed, name in enumerate(names)
    ]
    render(paths, tmp_path / "s", compact=True, masks={"cafe\u0301": (0, 0, 2, 2)})
    (tmp_path / "test.txt").write_text(
        "\n".join(["# a remark", "#x", *line_by_name.values()]), "utf-8"
    )
    store = mscc_data.split(tmp_path / "s", lists=tmp_path)
    assert set(store.splits["test"]) == set(line_by_name)
    assert (~store.read("valid", "cafe\u0301")).sum() == 4


def test_two_stores_share_a_split_whatever_they_call_their_scenes(
    tiny_scenes, tiny_store, serve, tmp_path
):
    render(
        tiny_scenes,
        tmp_path / "s",
        recipe="physical",
        names="n{index}",
        size=(24, 32),
        fit="tile",
        compact=True,
    )
    run("mscc-data", "split", tmp_path / "s", "--from", serve(tiny_store).url)
    for split, scenes in mscc_data.open(tiny_store).splits.items():
        tiles = mscc_data.open(tmp_path / "s").splits[split]
        # The scene "scene-003" has become four tiles whose names start with "n3".
        assert [tile[1] for tile in tiles] == [scene[-1] for scene in scenes for _ in range(4)]
    render(save_cube(tmp_path / "other.h5"), tmp_path / "t")
    with pytest.raises(MsccError, match="none of this store's scenes"):
        mscc_data.split(tmp_path / "t", lists=tiny_store)


def test_a_copy_never_mixes_two_splits(store_copy, tmp_path, caplog):
    copy = mscc_data.pull(store_copy, tmp_path / "c", splits=["train"], cameras=["nikon-d5100"])
    source = mscc_data.split(store_copy, seed=1)
    assert set(source.splits["test"]) & set(copy.splits["train"])
    with pytest.raises(MsccError, match=r"split in different ways.*mscc-data split .* --from"):
        mscc_data.pull(store_copy, tmp_path / "c", splits=["test"])
    assert mscc_data.open(tmp_path / "c").splits == copy.splits
    mscc_data.split(tmp_path / "c", lists=store_copy)
    full_copy = mscc_data.pull(store_copy, tmp_path / "c", cameras=["nikon-d5100"])
    assert splits_as_sets(full_copy) == splits_as_sets(source)
    assert full_copy.fingerprints()["split"] == source.fingerprints()["split"]
    splits_of_copy = mscc_data.split(tmp_path / "c", seed=2).splits
    assert mscc_data.pull(store_copy, tmp_path / "c").splits == splits_of_copy
    assert "The output's split is kept" in caplog.text


@pytest.fixture
def unsplit(tmp_path):
    paths = [save_cube(tmp_path / "scenes" / f"{seed}.h5", seed=seed) for seed in range(10)]
    render(paths, tmp_path / "store", compact=True, digest=False, illuminant_ids=range(0, 102, 5))
    return tmp_path / "store"


def test_a_store_without_a_split_gets_the_defaults(unsplit, tmp_path):
    mscc_data.pull(unsplit, tmp_path / "copy")
    explicit = mscc_data.split(tmp_path / "copy", test=0.2, val=0.2, seed=0, test_lights=0.25)
    assert mscc_data.split(unsplit, test_lights=0.25).fingerprints() == explicit.fingerprints()


def test_an_option_that_is_left_out_keeps_the_stores_setting(unsplit, tmp_path):
    mscc_data.pull(unsplit, tmp_path / "copy")
    run("mscc-data", "split", unsplit, "--test", "0.5", "--seed", "3")
    before = mscc_data.open(unsplit).splits
    assert "moved" not in run("mscc-data", "split", unsplit, "--test-lights", "0.25").stderr
    assert mscc_data.open(unsplit).splits == before

    in_steps = mscc_data.split(unsplit, val=0.4)
    at_once = mscc_data.split(tmp_path / "copy", test=0.5, val=0.4, seed=3, test_lights=0.25)
    assert in_steps.splits == at_once.splits
    assert in_steps.held_illuminants == at_once.held_illuminants


def test_a_split_from_lists_stays_until_a_draw_is_asked_for(unsplit, tmp_path):
    for name, scenes in {"train": "012", "val": "34", "test": "56789"}.items():
        (tmp_path / f"{name}.txt").write_text("\n".join(scenes))
    listed = mscc_data.split(unsplit, lists=tmp_path).splits
    for options in ([], ["--test-lights", "0.25"], ["--test-lights", "0.25", "--seed", "4"]):
        run("mscc-data", "split", unsplit, *options)
        assert mscc_data.open(unsplit).splits == listed
    assert len(mscc_data.split(unsplit, test=0.2).splits["test"]) == 2


def test_a_split_from_another_store_warns_when_it_frees_illuminants(unsplit, tmp_path):
    mscc_data.pull(unsplit, tmp_path / "other")
    mscc_data.split(tmp_path / "other")
    held_count = len(mscc_data.split(unsplit, test_lights="led").held_illuminants)
    warning = run("mscc-data", "split", unsplit, "--from", tmp_path / "other").stderr
    assert f"Warning: freed {held_count} illuminants" in warning
    assert "--test-lights led" in warning

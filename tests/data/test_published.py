"""The authors' folder layout, in and out."""

import json
import shutil

import cv2
import h5py
import numpy as np
import pytest

import mscc_data
from mscc_data import MsccError
from tests.commands import run
from tests.cubes import assert_same_pixels, code_distance, shard_snapshot


def contents(folder):
    """Every file's values, read without mscc."""
    found = {}
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        if path.suffix == ".h5":
            with h5py.File(path) as file:
                values = {key: file[key][()] for key in file}
        elif path.suffix == ".png":
            values = {"": cv2.imread(str(path), cv2.IMREAD_UNCHANGED)}
        else:
            values = {key: np.array(value) for key, value in json.loads(path.read_text()).items()}
        found |= {f"{path.relative_to(folder)} {key}": value for key, value in values.items()}
    return found


def test_the_published_folders_come_back_as_they_were(shared, tmp_path):
    original = shared / "formats" / "published_layout"
    run("mscc-data", "import", original, "-o", tmp_path / "s")
    run("mscc-data", "export", tmp_path / "s", "-o", tmp_path / "out")
    ours, theirs = contents(tmp_path / "out"), contents(original)
    assert ours.keys() == theirs.keys()
    for name, values in theirs.items():
        np.testing.assert_array_equal(ours[name], values, err_msg=name, strict=True)
    store = mscc_data.split(tmp_path / "s", lists="paper")
    assert sorted(sum(store.splits.values(), ())) == ["SC000_B", "SC000_K"]
    rgb = theirs["CANON_R5/imgs/SC000_K_ILL002.png "][..., ::-1].transpose(2, 0, 1)
    np.testing.assert_array_equal(store.sample("SC000_K", "canon-r5", 2).rgb, rgb)


def test_our_render_exports_to_what_the_authors_made_of_the_same_scenes(shared, tmp_path):
    for scene, names in (("pompoms", "SC{index:03d}_K"), ("sponges", "SC{index:03d}_B")):
        path = shared / "formats" / "h5" / f"{scene}.h5"
        mscc_data.render(
            path, tmp_path / "s", cameras=["canon-r5"], illuminant_ids=range(3), names=names
        )
    mscc_data.export_published(tmp_path / "s", tmp_path / "out")
    ours, theirs = contents(tmp_path / "out"), contents(shared / "formats" / "published_layout")
    assert ours.keys() == theirs.keys()
    for name, values in theirs.items():
        if values.dtype.kind == "u":
            assert code_distance(ours[name], values) <= 1, name
        else:
            np.testing.assert_allclose(
                ours[name], values, atol=1.001 / 1023 if "imgs" in name else 1e-4, err_msg=name
            )


@pytest.fixture
def exported(tiny_store, tmp_path):
    mscc_data.export_published(tiny_store, tmp_path / "out")
    return tmp_path / "out"


def test_any_store_survives_the_round_trip(tiny_store, exported, tmp_path):
    original, imported = (
        mscc_data.open(tiny_store),
        mscc_data.import_published(exported, tmp_path / "s"),
    )
    assert_same_pixels(original, imported)
    assert imported.ms_sensor == "s1-like"
    assert (
        mscc_data.split(tmp_path / "s", lists=exported / "data_splits/scene_wise").splits
        == original.splits
    )
    with pytest.raises(MsccError, match="exists and is not empty"):
        mscc_data.export_published(tiny_store, exported)


def test_a_part_is_imported_and_grows(exported, tmp_path):
    output, aside = tmp_path / "s", tmp_path / "aside.png"
    image = exported / "NIKON_D5100/imgs/scene-004_ILL017.png"
    image.rename(aside)
    shutil.move(exported / "SPECTRICITY_S1_MISALIGNED", tmp_path)
    with pytest.raises(MsccError, match=r"missing: .*scene-004_ILL017\.png.*--skip-bad"):
        mscc_data.import_published(exported, output)
    assert (
        len(
            mscc_data.import_published(
                exported, output, cameras=["nikon-d5100"], skip_bad=True
            ).scenes
        )
        == 5
    )
    before = shard_snapshot(output)
    aside.rename(image)
    shutil.move(tmp_path / "SPECTRICITY_S1_MISALIGNED", exported)
    grown = mscc_data.import_published(exported, output)
    assert grown.digest == mscc_data.import_published(exported, tmp_path / "whole").digest
    assert before.items() < shard_snapshot(output).items()
    shutil.copy(image.with_name("scene-003_ILL017.png"), image)
    with pytest.raises(MsccError, match=r"scene-004.*has changed"):
        mscc_data.import_published(exported, output)


@pytest.mark.parametrize("kept", ["NIKON_D5100", "SPECTRICITY_S1"])
def test_one_sensors_folder_alone_is_imported(exported, tmp_path, kept):
    shutil.move(exported / kept, tmp_path / "part" / kept)
    store = mscc_data.import_published(tmp_path / "part", tmp_path / "s")
    assert store.read(store.arrays[0], "scene-000", illuminant=17).any()
    with pytest.raises(MsccError, match="has no xyz images"):
        store.read("xyz", "scene-000")
    mscc_data.report(tmp_path / "s", tmp_path / "page.html")
    assert "scene-005" in (tmp_path / "page.html").read_text()

"""What a folder or an archive of scenes holds: each scene once, and nothing lost in silence."""

import json
import pickle
import shutil
import tarfile
import zipfile

import msgspec
import numpy as np
import pytest

import mscc_data
from mscc_data import MsccError, read_scene, read_spectra
from mscc_data.store.writer import writing
from tests.commands import run
from tests.cubes import random_cube, render, save_cube
from tests.data import cube_writers as save

CODES = (random_cube() * 65535).astype(np.uint16)


def test_scenes_whose_names_sound_like_references_stay_scenes(tmp_path):
    names = ("dark_room", "room", "room_dark", "room_ref", "white")
    for seed, name in enumerate(names):
        save_cube(tmp_path / "in" / f"{name}.h5", seed=seed)
    assert render(tmp_path / "in", tmp_path / "s", compact=True).scenes == names


def test_references_for_a_whole_folder_calibrate_each_capture(tmp_path):
    for name, cube in (("a", CODES + 0.0), ("b", CODES / 2), ("whiteReference", CODES * 0 + 4e4)):
        save.envi(tmp_path, cube, dtype="<f4", names=(f"{name}.hdr", name))
    assert render(tmp_path, tmp_path / "s", compact=True).scenes == ("a", "b")
    scene = read_scene(tmp_path / "b.hdr", valid_range=":0.818")
    np.testing.assert_allclose(
        scene.cube, CODES / 8e4 * (CODES <= 0.818 * 8e4).all(axis=0), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mat", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        ("a.tif", b"<!DOCTYPE html><html>Quota exceeded", "a web page"),
        ("a.zip", b"<html>Sign in", "a web page"),
        ("a.hdf", b"\x0e\x03\x13\x01" + bytes(99), "HDF4"),
        ("a.fits", b"SIMPLE  =   T" + bytes(99), "FITS"),
        ("a.data", b"\x93NUMPY\1\0", "End its name with .npy"),
        ("a.pkl", pickle.dumps([1.0] * 99), "pickle"),
        ("a.pdf", b"%PDF-1.7\n" + bytes(range(256)), "PDF"),
    ],
)
def test_a_refusal_says_what_the_file_seems_to_be(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    for read in (read_scene, read_spectra):
        with pytest.raises(MsccError, match=f"{name}.*{cause}"):
            read(tmp_path / name)


def test_what_may_be_data_is_never_passed_over_in_silence(tmp_path, caplog):
    folder = save_cube(tmp_path / "in" / "a.h5").parent
    with tarfile.open(folder / "more.tar.gz", "w:gz") as file:
        file.add(folder / "a.h5")
    (folder / "few").mkdir()
    for name in ("lost.raw", "notes.txt", "preview.jpg", "few/450nm.png", "README"):
        (folder / name).write_bytes(b"x")
    render(folder, tmp_path / "s", compact=True)
    assert "3 files that may hold data: lost.raw, more.tar.gz, 450nm.png." in caplog.text


def test_a_zip_gives_the_store_that_its_folder_gives(tiny_scenes, serve, tmp_path):
    (tmp_path / "in").mkdir()
    archive = shutil.make_archive(tmp_path / "in" / "all", "zip", tiny_scenes)
    expected = render(tiny_scenes, tmp_path / "plain", compact=True).digest
    for number, source in enumerate(
        (archive, tmp_path / "in", f"{serve(tmp_path / 'in').url}/all.zip")
    ):
        assert render(source, tmp_path / str(number), compact=True).digest == expected
    assert [path.name for path in (tmp_path / "in").iterdir()] == ["all.zip"]


def test_a_harmful_archive_is_refused_and_a_damaged_one_can_be_skipped(tmp_path, caplog):
    scene, folder = save_cube(tmp_path / "in" / "good.h5"), tmp_path / "in"
    with zipfile.ZipFile(folder / "out.zip", "w") as file:
        file.writestr("../../escaped.h5", scene.read_bytes())
    for name in ("bomb", "flipped"):
        with zipfile.ZipFile(folder / f"{name}.zip", "w") as file:
            file.write(scene, f"{name}.h5")
            if name == "bomb":
                file.infolist()[0].file_size = 2**31 - 2
    content = bytearray((folder / "flipped.zip").read_bytes())
    content[9000] ^= 1
    (folder / "flipped.zip").write_bytes(content)
    assert render(folder, tmp_path / "s", skip_bad=True).scenes == ("good",)
    for cause in ("outside the target folder", "far more bytes than", "Bad CRC"):
        assert cause in caplog.text


def test_zarr_never_unpickles(tmp_path):
    path = save.zarr(tmp_path, CODES, version=2)
    metadata = json.loads((path / "values/.zarray").read_text())
    (path / "values/.zarray").write_text(json.dumps(metadata | {"filters": [{"id": "pickle"}]}))
    with pytest.raises(MsccError, match="uses the pickle codec"):
        read_scene(path)


def changed_records(store, **changes):
    with writing(store) as writer:
        manifest = writer.manifest.copy()
        manifest.scenes = [msgspec.structs.replace(s, **changes) for s in manifest.scenes]
        writer.commit(manifest)


def test_near_twins_stay_together_and_other_scenes_apart(tiny_scenes, tmp_path):
    folder, random = shutil.copytree(tiny_scenes, tmp_path / "in"), np.random.default_rng(0)
    cubes = [read_scene(path).cube for path in sorted(folder.iterdir())]
    save_cube(folder / "noisy.h5", cubes[1] + random.normal(0, 0.02, cubes[1].shape))
    cubes[2][:, :3, :3] += 0.2
    save_cube(folder / "changed.h5", cubes[2])
    options = {"size": (24, 32), "fit": "tile", "compact": True}
    render(folder, tmp_path / "s", **options)
    save.bands(folder, np.rint(cubes[0] * 255).astype(np.uint8), inner="twin")
    store = render(folder, tmp_path / "s", **options)
    groups = {scene[:-5]: store.scene_record(scene).group for scene in store.scenes}
    assert (groups["twin"], len(set(groups.values()))) == (groups["scene-000"], 8)
    for seed in range(4):
        for part in mscc_data.split(tmp_path / "s", seed=seed).splits.values():
            assert ("twin_r0c0" in part) == ("scene-000_r1c1" in part)


def test_a_new_split_finds_the_twins_of_a_store_that_knew_none(tiny_scenes, tmp_path, monkeypatch):
    cube = read_scene(tiny_scenes / "scene-000.h5").cube
    paths = [save_cube(tmp_path / f"{digits}.h5", cube.round(digits)) for digits in (3, 6)]
    with monkeypatch.context() as patch:
        patch.setattr("mscc_data.building.ingest.group_near_duplicates", lambda *_: None)
        render(paths, tmp_path / "s", compact=True)
    changed_records(tmp_path / "s", sketch="")
    assert mscc_data.split(tmp_path / "s").splits["train"] == ("3", "6")


def test_the_owner_of_a_store_with_even_bjtu_bands_is_told(tmp_path):
    render(save.npy(tmp_path / "gtRef_1.npy", random_cube(bands=204).T), tmp_path / "s")
    assert "Render these scenes again" not in run("mscc-data", "info", tmp_path / "s").stdout
    # A plain sentence is saved without a code, as the first release saved it.
    changed_records(tmp_path / "s", notes=("has BJTU-UVA's layout: 397.32 to 1003.58 nm",))
    assert "Render these scenes again" in run("mscc-data", "info", tmp_path / "s").stdout
    assert "Render these scenes again" in run("mscc-data", "split", tmp_path / "s").stderr

"""`render` and `misalign`: what goes into a store, and what is kept out."""

import platform
import shutil

import numpy as np
import pytest

import mscc_data
from mscc_data import MsccError
from tests.commands import refusal, run
from tests.cubes import (
    assert_same_pixels,
    code_distance,
    random_cube,
    render,
    save_cube,
    save_recipe,
    shard_snapshot,
    snapshot,
)

TWO_CAMERAS = ["nikon-d5100", "sigma-sd-merrill"]


@pytest.fixture
def scenes(tmp_path):
    for seed, name in enumerate("abc"):
        save_cube(tmp_path / "scenes" / f"{name}.h5", seed=seed)
    return tmp_path / "scenes"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "store.zarr"


@pytest.mark.parametrize("recipe", ["paper", "physical"])
def test_compact_full_and_any_number_of_workers_give_the_same_pixels(scenes, tmp_path, recipe):
    variants = {"full": {"workers": 1}, "two": {"workers": 2}, "compact": {"compact": True}}
    for name, options in variants.items():
        render(scenes, tmp_path / name, recipe=recipe, cameras=TWO_CAMERAS, **options)
        mscc_data.misalign(tmp_path / name)
    mscc_data.render(tmp_path / "compact", tmp_path / "expanded")
    mscc_data.render(tmp_path / "full", tmp_path / "shrunk", compact=True)
    full = mscc_data.open(tmp_path / "full")
    others = [mscc_data.open(tmp_path / name) for name in ("two", "compact", "expanded", "shrunk")]
    assert [store.is_compact for store in others] == [False, True, False, True]
    for other in others:
        assert_same_pixels(full, other)
        assert other.digest == full.digest is not None


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 kernels")
def test_another_blas_kernel_gives_the_same_pixels(tiny_scenes, tiny_store, output):
    old_cpu = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4"}
    probe = "import numpy, threadpoolctl; print(threadpoolctl.threadpool_info())"
    assert "Nehalem" in run("python", "-c", probe, env=old_cpu, cold=True).stdout
    options = ["--builtin", "--illuminant-ids", "0,17,42,64,85,99"]
    run("mscc-data", "render", tiny_scenes, "-o", output, *options, env=old_cpu, cold=True)
    run("mscc-data", "misalign", output, env=old_cpu, cold=True)
    assert mscc_data.open(output).digest == mscc_data.open(tiny_store).digest


def test_an_illuminants_id_is_its_index_in_its_set(scenes, tmp_path):
    one = render(scenes, tmp_path / "one", illuminant_ids=[50], recipe="physical")
    three = render(scenes, tmp_path / "three", illuminant_ids=[3, 50, 60], recipe="physical")
    np.testing.assert_array_equal(one.sample("a").rgb, three.sample("a", illuminant=50).rgb)
    with pytest.raises(MsccError, match="has the ids 50"):
        one.sample("a", illuminant=0)


def test_a_rerun_writes_nothing_even_from_a_moved_folder(scenes, output):
    render(scenes, output)
    before = snapshot(output, "[!.]*")
    render(scenes.rename(scenes.with_name("moved")), output)
    assert snapshot(output, "[!.]*") == before


@pytest.mark.parametrize(
    ("options", "difference"),
    [
        ({"recipe": "physical"}, "stretch = True, not False"),
        ({"illuminant_ids": [0, 1]}, "ids are 0, 50, not 0, 1"),
        ({"names": "SC{index}"}, "as a, but --names would call it SC0"),
        ({"compact": True}, "full, not compact"),
        ({"size": (8, 8)}, "16x24, not 8x8"),
        ({"masks": {None: [(0, 0, 2, 2)]}}, "no options, and this command gives --mask 0,0,2,2"),
    ],
)
def test_other_settings_are_refused_and_the_error_names_the_difference(
    scenes, output, options, difference
):
    render(scenes, output)
    before = snapshot(output, "[!.]*")
    with pytest.raises(MsccError, match=difference):
        render(scenes, output, **options)
    assert snapshot(output, "[!.]*") == before


def test_a_changed_source_is_refused(scenes, output):
    digest = render(scenes, output).digest
    save_cube(scenes / "b.h5", seed=9)
    message = refusal(
        "mscc-data", "render", scenes, "-o", output, "--builtin", "--illuminant-ids", "0,50"
    )
    assert "b.h5 has changed" in message
    assert mscc_data.verify(output).digest == digest


def test_a_folder_of_other_files_is_left_alone(scenes):
    before = snapshot(scenes)
    assert "is not a store" in refusal("mscc-data", "render", scenes, "-o", scenes, "--builtin")
    assert snapshot(scenes) == before


def test_a_bad_scene_is_named_before_any_work_and_can_be_skipped(scenes, output, caplog):
    (scenes / "b.h5").write_bytes(b"not HDF5")
    np.save(scenes / "wavelengths.npy", np.arange(31))
    message = refusal("mscc-data", "render", scenes, "-o", output, "--builtin")
    assert "b.h5 does not start as a .h5 file does" in message
    assert "--skip-bad" in message
    assert not output.exists()
    store = render(scenes, output, skip_bad=True, names="SC{index:03d}_B")
    assert store.scenes == ("SC000_B", "SC002_B")
    assert "b.h5" in caplog.text


@pytest.mark.parametrize("compact", [False, True])
def test_adding_scenes_and_cameras_keeps_existing_shards_and_splits(
    scenes, tmp_path, output, compact
):
    render(scenes, output, compact=compact)
    mscc_data.misalign(output)
    splits = mscc_data.split(output).splits
    before = shard_snapshot(output)
    for seed in range(3, 10):
        save_cube(scenes / f"0{seed}.h5", seed=seed)
    grown = render(scenes, output, cameras=TWO_CAMERAS, compact=compact)
    assert before.items() < shard_snapshot(output).items()
    assert all(set(members) <= set(grown.splits[name]) for name, members in splits.items())
    assert [len(members) for members in grown.splits.values()] == [6, 2, 2]
    render(scenes, tmp_path / "at once", cameras=TWO_CAMERAS)
    assert mscc_data.verify(output).digest == mscc_data.misalign(tmp_path / "at once").digest


def test_adding_a_camera_to_a_compact_store_renders_no_pixel(scenes, output):
    render(scenes, output, compact=True)
    for cube in (output / "cube" / "c").glob("*/0/0/0"):
        cube.write_bytes(bytes(cube.stat().st_size))  # Rendering from it would fail.
    assert mscc_data.render(output, output, cameras=TWO_CAMERAS).cameras == tuple(TWO_CAMERAS)


def test_equal_names_in_different_folders_do_not_collide(tmp_path, output):
    for seed, folder in enumerate(("monday", "tuesday", "friday")):
        save_cube(tmp_path / folder / "scan.h5", seed=seed)
    render([tmp_path / "tuesday", tmp_path / "monday"], output)
    assert render(tmp_path, output).scenes == ("monday_scan", "tuesday_scan", "scan")


def test_a_copy_of_a_scene_is_flagged(scenes, output):
    render(scenes, output)
    shutil.copytree(scenes, scenes / "backup", ignore=shutil.ignore_patterns("[bc]*"))
    assert render(scenes, output).scene_record("backup_a").flags == ("duplicate",)


def test_different_sizes_are_listed_and_can_be_fitted(scenes, tmp_path, output):
    large = random_cube(7, (32, 50))
    save_cube(scenes / "large.h5", large)
    with pytest.raises(MsccError, match=r"16x24 \(a, b, c\), 32x50 \(large\).*--size"):
        render(scenes, output)
    whole = render(scenes / "large.h5", tmp_path / "whole").read("xyz", "large")
    crop, resize, tile = (
        render(scenes, tmp_path / fit, size=(16, 24), fit=fit) for fit in ("crop", "resize", "tile")
    )
    np.testing.assert_array_equal(crop.read("xyz", "large"), whole[:, 8:24, 13:37])
    np.testing.assert_array_equal(tile.read("xyz", "large_r1c1"), whole[:, 16:, 24:48])
    assert resize.read("cube", "large").mean() / 65535 == pytest.approx(large.mean(), abs=1e-3)
    with pytest.raises(MsccError, match="--fit crop, and this command gives --fit tile"):
        render(scenes, tmp_path / "crop", size=(16, 24), fit="tile")


def test_masks_blank_a_region_after_the_stretch(tmp_path, output):
    cube = random_cube() / 2
    cube[:, 1:3, 2:6] = 1
    plain_store = render(save_cube(tmp_path / "plain.h5", cube), tmp_path / "plain")
    plain = plain_store.sample("plain", illuminant=0)
    # One mask comes from the scene's file, and one from the command line.
    path = save_cube(tmp_path / "a.h5", cube, rois=[[2, 1, 4, 2]])
    options = ["--builtin", "--illuminant-ids", "0", "--mask", "a:20,10,4,6"]
    run("mscc-data", "render", path, "-o", output, *options)
    sample = mscc_data.open(output).sample("a", "nikon-d5100")
    valid = np.ones((16, 24), bool)
    valid[1:3, 2:6] = False
    valid[10:, 20:] = False
    np.testing.assert_array_equal(sample.valid, valid)
    np.testing.assert_array_equal(sample.rgb, plain.rgb * valid)


def test_a_white_patch_turns_radiance_into_reflectance(tmp_path):
    recipe = save_recipe(tmp_path / "r.toml", stretch=False)
    cube = random_cube()
    cube[:, :3, :4] = 1  # The white patch.
    illuminant = np.linspace(300, 4000, 31)[:, None, None]
    radiance = save_cube(tmp_path / "lit" / "a.h5", cube * illuminant)
    with pytest.raises(MsccError, match=r"not reflectance.*--white"):
        render(radiance, tmp_path / "converted", recipe=recipe)
    converted = render(
        radiance, tmp_path / "converted", recipe=recipe, whites={None: [(0, 0, 4, 3)]}
    )
    expected = render(save_cube(tmp_path / "a.h5", cube), tmp_path / "expected", recipe=recipe)
    assert code_distance(converted.read("xyz", "a"), expected.read("xyz", "a")) <= 1


def test_misalign_changes_only_the_ms_and_is_replaced_only_on_request(store_copy, tmp_path):
    store = mscc_data.open(store_copy)
    before = shard_snapshot(store_copy)
    aligned = store.sample("scene-000", "nikon-d5100", 0, misaligned=False)
    misaligned = store.sample("scene-000", "nikon-d5100", 0, misaligned=True)
    assert code_distance(aligned.ms, misaligned.ms) > 20
    np.save(tmp_path / "shift.npy", [[1, 0, 0], [0, 1, 600], [0, 0, 1]])
    with pytest.raises(MsccError, match="leaves nothing"):
        mscc_data.misalign(store_copy, homographies=tmp_path / "shift.npy", replace=True)
    with pytest.raises(MsccError, match=r"seed 0.*--replace"):
        mscc_data.misalign(store_copy, seed=1)
    assert mscc_data.misalign(store_copy, seed=1, replace=True).digest != store.digest
    assert mscc_data.misalign(store_copy, replace=True).digest == store.digest
    assert shard_snapshot(store_copy) == before

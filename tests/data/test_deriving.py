"""Stores without a digest, stores from stores, and windows: each gives the long way's pixels."""

import json

import numpy as np
import pytest

import mscc_data
from mscc_data import MsccError
from mscc_data.imaging.colorimetry import colour_temperature
from mscc_data.numerics.colour_science import import_colour
from tests.commands import refusal, run
from tests.cubes import assert_same_pixels, render, save_cube, save_recipe
from tests.data.older_stores import forget_whole_sensors

MASKS = {"scene-001": [(3, 4, 10, 10)]}


def made(scenes, output, **options):
    render(scenes, output, masks=MASKS, credit="Ours, CC0", **options)
    mscc_data.misalign(output, seed=3)
    return mscc_data.split(output, seed=5)


def curves_file(path, count, step=7):
    nm = np.arange(380, 781, step)
    peaks = np.linspace(620, 450, count)[:, None]
    np.savetxt(path, np.vstack([nm, np.exp(-(((nm - peaks) / 50) ** 2))]).T)
    return path


@pytest.fixture(scope="module")
def compact(tiny_scenes, tmp_path_factory):
    return made(tiny_scenes, tmp_path_factory.mktemp("compact") / "s", compact=True)


def test_no_digest_renders_no_image_until_verify(tiny_scenes, compact, tmp_path):
    options = ("--builtin", "--camera", "nikon-d5100", "--illuminant-ids", "0,50", "--no-digest")
    line = ("mscc-data", "render", tiny_scenes, "-o", path := tmp_path / "s", *options)
    assert "Add --compact" in refusal(*line)
    told = run(*line, "--compact", "--mask", "scene-001:3,4,10,10").stdout
    assert "none: `mscc-data verify` computes it" in told
    mscc_data.misalign(path, seed=3)
    assert mscc_data.pull(path, tmp_path / "copy").digest is None
    shards = json.loads((tmp_path / "copy/manifest.json").read_text())["store"]["shards"]
    assert shards.keys() == {"cube", "valid", "ms_cube", "ms_cube_misaligned"}
    assert_same_pixels(mscc_data.open(path), compact)
    assert mscc_data.verify(path).digest == mscc_data.open(path).digest == compact.digest


@pytest.mark.parametrize("change", ["ids", "more ids", "lights", "sensor", "recipe", "finer"])
def test_a_store_from_a_store_is_the_one_that_its_sources_give(
    tiny_scenes, compact, tmp_path, change
):
    noisy = {"noise": True, "exposure_stops": 1, "ms_size": [1, 1], "rgb_bits": 10}
    options = {
        "ids": {"illuminant_ids": [50]},
        "more ids": {"illuminant_ids": [3, 50], "cameras": [curves_file(tmp_path / "c.txt", 3)]},
        "lights": {"illuminants": curves_file(tmp_path / "l.txt", 4), "illuminant_ids": None},
        "sensor": {"ms_sensor": curves_file(tmp_path / "ms.txt", 8)},
        "recipe": {"recipe": save_recipe(tmp_path / "noisy.toml", **noisy)},
        "finer": {"recipe": save_recipe(tmp_path / "fine.toml", integration_step=1)},
    }[change]
    expected = made(tiny_scenes, tmp_path / "sources", compact=True, **options)
    store = mscc_data.render(compact.location, tmp_path / "s", compact=change != "ids", **options)
    assert (store.digest, store.splits) == (expected.digest, compact.splits)
    assert store.fingerprints() == expected.fingerprints()
    assert list(map(store.scene_record, store.scenes)) == list(
        map(compact.scene_record, store.scenes)
    )
    np.testing.assert_allclose(store.calibration().cct_interp, expected.calibration().cct_interp)
    assert not mscc_data.verify(tmp_path / "s").damaged


def test_what_the_cubes_cannot_give_is_refused_with_the_reason(compact, tmp_path):
    with pytest.raises(MsccError, match=r"were stretched.*physical wants them kept as reflectance"):
        mscc_data.render(compact.location, tmp_path / "s", recipe="physical")
    with pytest.raises(MsccError, match="exists with other settings: the illuminant ids"):
        mscc_data.render(compact.location, compact.location, illuminant_ids=[0])
    own, fine = (
        curves_file(tmp_path / "ms.txt", 8),
        save_recipe(tmp_path / "r.toml", integration_step=1),
    )
    render(save_cube(tmp_path / "a.h5"), tmp_path / "own", ms_sensor=own, compact=True)
    forget_whole_sensors(tmp_path / "own")
    with pytest.raises(MsccError, match=r"only every 10 nm. Give their file, ms.txt, again"):
        mscc_data.render(tmp_path / "own", tmp_path / "s", recipe=fine)
    assert not (tmp_path / "s").exists()
    assert mscc_data.render(tmp_path / "own", tmp_path / "s", recipe=fine, ms_sensor=own).digest


def test_a_copy_without_a_scene_is_the_store_of_the_others(tiny_scenes, compact, tmp_path):
    run("mscc-data", "pull", compact.location, "-o", tmp_path / "s", "--without", "scene-002")
    copy, others = mscc_data.open(tmp_path / "s"), set(tiny_scenes.iterdir())
    others -= {tiny_scenes / "scene-002.h5"}
    assert copy.digest == made(list(others), tmp_path / "t", compact=True).digest
    assert copy.splits == {
        k: tuple(s for s in v if s != "scene-002") for k, v in compact.splits.items()
    }
    for without, cause in (
        ("scene-003", "already"),
        ("scene-9", "closest"),
        (compact.scenes, "no scene"),
    ):
        with pytest.raises(MsccError, match=cause):
            mscc_data.pull(compact.location, tmp_path / "s", without=without)


@pytest.mark.parametrize("recipe", ["paper", "physical"])
@pytest.mark.parametrize("is_compact", [True, False])
def test_a_window_has_the_whole_images_pixels(tiny_scenes, tmp_path, recipe, is_compact):
    scene, random = tiny_scenes / "scene-000.h5", np.random.default_rng(0)
    store = render(scene, tmp_path / "s", recipe=recipe, compact=is_compact, size=(45, 59))
    for array in ("rgb", "ms", "xyz", "valid", "cube"):
        whole = store.read(array, "scene-000", illuminant=50)
        for _ in range(12):
            ends = (sorted(random.choice(side + 1, 2, replace=False)) for side in whole.shape[-2:])
            window = tuple(slice(*pair) for pair in ends)
            part = store.read(array, "scene-000", illuminant=50, window=window)
            np.testing.assert_array_equal(part, whole[..., *window])
    for window in (np.s_[::2, :], np.s_[50:60, :], np.s_[3, :]):
        with pytest.raises(MsccError, match="not a rectangle within 45x59"):
            store.read("rgb", "scene-000", illuminant=50, window=window)


def test_colour_science_is_imported_once_and_a_bad_cache_does_no_harm(tiny_scenes, tmp_path):
    code = f"""
import mscc_data, tempfile
from mscc_data.numerics.colour_science import import_colour as imported
before = sum(imported.cache_info()[:2])
options = dict(builtin=True, illuminant_ids=[5], recipe="physical", compact=True)
scene = {str(tiny_scenes / "scene-000.h5")!r}
store = mscc_data.render(scene, tempfile.mkdtemp(dir="."), **options)
print(store.digest, sum(imported.cache_info()[:2]) > before)
"""

    def rendered(cache):
        return run("python", "-c", code, env={"MSCC_CACHE": cache}, cwd=tmp_path).stdout.split()

    digest, was_used = rendered(cache := tmp_path / "cache")
    assert (was_used, rendered(cache)) == ("True", [digest, "False"])
    for file in cache.rglob("*/*"):
        file.write_bytes(file.read_bytes()[:-1] + b"\1")
    assert rendered(cache) == rendered(tiny_scenes / "scene-000.h5") == [digest, "True"]


def test_colour_temperatures_are_colour_sciences():
    xyz = np.random.default_rng(0).uniform(0.05, 1, (500, 3))
    uv = xyz[:, :2] * [4, 6] / (xyz @ [1, 15, 3])[:, None]
    expected = import_colour().temperature.uv_to_CCT_Robertson1968(uv)[:, 0]
    np.testing.assert_allclose(colour_temperature(xyz), expected, rtol=1e-9)

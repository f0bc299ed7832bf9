"""Shortcuts give the same pixels as rendering whole images from the source files.

The shortcuts are: rendering without a digest, deriving a store from a store, reading a window, and
the cache of colour-science's tables.
"""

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


def render_misalign_and_split(scenes, output, **options):
    render(scenes, output, masks=MASKS, credit="Ours, CC0", **options)
    mscc_data.misalign(output, seed=3)
    return mscc_data.split(output, seed=5)


def save_gaussian_curves(path, count):
    """Save Gaussian curves with peaks from red to blue, on wavelengths that miss most bands."""
    wavelengths = np.arange(380, 781, 7)
    peaks = np.linspace(620, 450, count)[:, None]
    curves = np.exp(-(((wavelengths - peaks) / 50) ** 2))
    np.savetxt(path, np.vstack([wavelengths, curves]).T)
    return path


@pytest.fixture(scope="module")
def compact(tiny_scenes, tmp_path_factory):
    path = tmp_path_factory.mktemp("compact") / "s"
    return render_misalign_and_split(tiny_scenes, path, compact=True)


def test_no_digest_renders_no_image_until_verify(tiny_scenes, compact, tmp_path):
    options = ("--builtin", "--camera", "nikon-d5100", "--illuminant-ids", "0,50", "--no-digest")
    path = tmp_path / "s"
    command = ("mscc-data", "render", tiny_scenes, "-o", path, *options)
    assert "Add --compact" in refusal(*command)
    output = run(*command, "--compact", "--mask", "scene-001:3,4,10,10").stdout
    assert "none: `mscc-data verify` computes it" in output
    mscc_data.misalign(path, seed=3)
    assert mscc_data.pull(path, tmp_path / "copy").digest is None
    shards = json.loads((tmp_path / "copy/manifest.json").read_text())["store"]["shards"]
    assert shards.keys() == {"cube", "valid", "ms_cube", "ms_cube_misaligned"}
    assert_same_pixels(mscc_data.open(path), compact)
    assert mscc_data.verify(path).digest == mscc_data.open(path).digest == compact.digest


@pytest.mark.parametrize("change", ["ids", "more ids", "illuminants", "sensor", "recipe", "finer"])
def test_a_store_from_a_store_is_the_one_that_its_sources_give(
    tiny_scenes, compact, tmp_path, change
):
    noisy = {"noise": True, "exposure_stops": 1, "ms_size": [1, 1], "rgb_bits": 10}
    camera_file = save_gaussian_curves(tmp_path / "c.txt", 3)
    illuminants_file = save_gaussian_curves(tmp_path / "l.txt", 4)
    sensor_file = save_gaussian_curves(tmp_path / "ms.txt", 8)
    options = {
        "ids": {"illuminant_ids": [50]},
        "more ids": {"illuminant_ids": [3, 50], "cameras": [camera_file]},
        "illuminants": {"illuminants": illuminants_file, "illuminant_ids": None},
        "sensor": {"ms_sensor": sensor_file},
        "recipe": {"recipe": save_recipe(tmp_path / "noisy.toml", **noisy)},
        "finer": {"recipe": save_recipe(tmp_path / "fine.toml", integration_step=1)},
    }[change]
    expected = render_misalign_and_split(tiny_scenes, tmp_path / "sources", compact=True, **options)
    store = mscc_data.render(compact.location, tmp_path / "s", compact=change != "ids", **options)
    assert (store.digest, store.splits) == (expected.digest, compact.splits)
    assert store.fingerprints() == expected.fingerprints()
    for scene in store.scenes:
        assert store.scene_record(scene) == compact.scene_record(scene)
    np.testing.assert_allclose(store.calibration().cct_interp, expected.calibration().cct_interp)
    assert not mscc_data.verify(tmp_path / "s").damaged


def test_what_the_cubes_cannot_give_is_refused_with_the_reason(compact, tmp_path):
    with pytest.raises(
        MsccError, match=r"were stretched.*physical needs cubes that are kept as reflectance"
    ):
        mscc_data.render(compact.location, tmp_path / "s", recipe="physical")
    with pytest.raises(MsccError, match="exists with other settings: the illuminant ids"):
        mscc_data.render(compact.location, compact.location, illuminant_ids=[0])
    assert not (tmp_path / "s").exists()


def test_an_older_store_needs_its_sensors_file_for_a_finer_recipe(tmp_path):
    sensor_file = save_gaussian_curves(tmp_path / "ms.txt", 8)
    fine = save_recipe(tmp_path / "r.toml", integration_step=1)
    older = tmp_path / "older"
    render(save_cube(tmp_path / "a.h5"), older, ms_sensor=sensor_file, compact=True)
    forget_whole_sensors(older)
    with pytest.raises(MsccError, match=r"only every 10 nm.*Give their file .ms.txt. again"):
        mscc_data.render(older, tmp_path / "s", recipe=fine)
    assert not (tmp_path / "s").exists()
    assert mscc_data.render(older, tmp_path / "s", recipe=fine, ms_sensor=sensor_file).digest


def test_a_copy_without_a_scene_is_the_store_of_the_others(tiny_scenes, compact, tmp_path):
    run("mscc-data", "pull", compact.location, "-o", tmp_path / "s", "--without", "scene-002")
    copy = mscc_data.open(tmp_path / "s")
    other_files = [path for path in tiny_scenes.iterdir() if path.name != "scene-002.h5"]
    expected = render_misalign_and_split(other_files, tmp_path / "t", compact=True)
    assert copy.digest == expected.digest
    assert copy.splits == {
        split: tuple(scene for scene in scenes if scene != "scene-002")
        for split, scenes in compact.splits.items()
    }
    for without, cause in (
        ("scene-003", "already"),
        ("scene-9", "closest"),
        (compact.scenes, "no scene"),
    ):
        with pytest.raises(MsccError, match=cause):
            mscc_data.pull(compact.location, tmp_path / "s", without=without)


def random_slice(rng, length):
    """Draw a slice that is not empty, within an axis of this length."""
    start, stop = sorted(rng.choice(length + 1, 2, replace=False))
    return slice(start, stop)


@pytest.mark.parametrize("recipe", ["paper", "physical"])
@pytest.mark.parametrize("is_compact", [True, False])
def test_a_window_has_the_whole_images_pixels(tiny_scenes, tmp_path, recipe, is_compact):
    scene = tiny_scenes / "scene-000.h5"
    rng = np.random.default_rng(0)
    store = render(scene, tmp_path / "s", recipe=recipe, compact=is_compact, size=(45, 59))
    for array in ("rgb", "ms", "xyz", "valid", "cube"):
        whole = store.read(array, "scene-000", illuminant=50)
        for _ in range(12):
            window = tuple(random_slice(rng, length) for length in whole.shape[-2:])
            part = store.read(array, "scene-000", illuminant=50, window=window)
            np.testing.assert_array_equal(part, whole[..., *window])
    for window in (np.s_[::2, :], np.s_[50:60, :], np.s_[3, :]):
        with pytest.raises(MsccError, match="not a rectangle within the image of 45x59"):
            store.read("rgb", "scene-000", illuminant=50, window=window)


def test_colour_science_is_imported_once_and_a_bad_cache_does_no_harm(tiny_scenes, tmp_path):
    code = f"""
import mscc_data, tempfile
from mscc_data.numerics.colour_science import import_colour
def count_calls():
    return import_colour.cache_info().hits + import_colour.cache_info().misses
calls_before = count_calls()
options = dict(builtin=True, illuminant_ids=[5], recipe="physical", compact=True)
scene = {str(tiny_scenes / "scene-000.h5")!r}
store = mscc_data.render(scene, tempfile.mkdtemp(dir="."), **options)
print(store.digest, count_calls() > calls_before)
"""

    def render_with_cache(cache):
        """Return the store's digest, and whether the render needed colour-science."""
        output = run("python", "-c", code, env={"MSCC_CACHE": cache}, cwd=tmp_path).stdout
        digest, used_colour_science = output.split()
        return digest, used_colour_science == "True"

    cache = tmp_path / "cache"
    digest, used_colour_science = render_with_cache(cache)
    assert used_colour_science
    assert render_with_cache(cache) == (digest, False)

    for file in cache.rglob("*/*"):
        file.write_bytes(file.read_bytes()[:-1] + b"\1")
    assert render_with_cache(cache) == (digest, True)

    not_a_folder = tiny_scenes / "scene-000.h5"
    assert render_with_cache(not_a_folder) == (digest, True)


def test_colour_temperatures_agree_with_colour_science():
    xyz = np.random.default_rng(0).uniform(0.05, 1, (500, 3))
    uv = xyz[:, :2] * [4, 6] / (xyz @ [1, 15, 3])[:, None]  # The CIE 1960 UCS.
    expected = import_colour().temperature.uv_to_CCT_Robertson1968(uv)[:, 0]
    np.testing.assert_allclose(colour_temperature(xyz), expected, rtol=1e-9)

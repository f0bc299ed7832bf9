"""A user's own homographies: their size, their crop, and the stores that hold them."""

import json

import numpy as np
import pytest

import mscc_data
from mscc_data import MsccError
from mscc_data.store import manifest_file
from mscc_data.store.writer import writing
from tests.commands import refusal, run
from tests.cubes import random_cube, render, save_cube, save_recipe

SIZE = (40, 56)


def make_store(folder, **options):
    scene = save_cube(folder / "scene.h5", random_cube(size=SIZE))
    return render(scene, folder / "store", **options).location


def save_matrix(path, matrix):
    np.save(path, np.array(matrix, float))
    return path


def ms_images(store, array):
    return np.array([store.read(array, "scene", illuminant=id) for id in store.illuminants])


@pytest.mark.parametrize("recipe", ["paper", "physical", "mixed"])
@pytest.mark.parametrize(("scale", "compact"), [(1, False), (0.1, True)])
def test_the_identity_changes_nothing(tmp_path, recipe, scale, compact):
    path = make_store(tmp_path, recipe=recipe, compact=compact)
    identity = save_matrix(tmp_path / "identity.npy", scale * np.eye(3))
    store = mscc_data.misalign(path, homographies=identity)
    np.testing.assert_array_equal(ms_images(store, "ms_misaligned"), ms_images(store, "ms"))


@pytest.mark.parametrize("factor", [1, 10])
def test_a_shift_is_in_the_pixels_of_the_given_size(tmp_path, factor):
    recipe = save_recipe(tmp_path / "recipe.toml", stretch=False, ms_size=[8, 8])
    path = make_store(tmp_path, recipe=recipe)
    shift = save_matrix(
        tmp_path / "shift.npy", [[1, 0, 6 * factor], [0, 1, -4 * factor], [0, 0, 1]]
    )
    size = f"{SIZE[0] * factor}x{SIZE[1] * factor}"
    result = run("mscc-data", "misalign", path, "--homographies", shift, "--homography-size", size)
    assert "Warning" not in result.stderr
    assert f"for an image of {size}" in result.stdout

    # What stays in view is the scene without its top 4 rows and its right 6 columns.
    (tmp_path / "cut").mkdir()
    cut = save_cube(tmp_path / "cut" / "scene.h5", random_cube(size=SIZE)[:, 4:, :-6])
    expected = render(cut, tmp_path / "cut" / "store", recipe=recipe)
    found = ms_images(mscc_data.open(path), "ms_misaligned")
    np.testing.assert_array_equal(found, ms_images(expected, "ms"))


def test_an_assumed_size_is_stated_and_later_calls_keep_the_settings(tmp_path):
    path = make_store(tmp_path)
    shift = save_matrix(tmp_path / "shift.npy", [[1, 0, 40], [0, 1, 0], [0, 0, 1]])
    first = run("mscc-data", "misalign", path, "--homographies", shift, "--seed", "5")
    assert "Warning: the matrices of shift.npy are taken to be in the pixels of a 512x512" in (
        first.stderr
    )
    assert run("mscc-data", "misalign", path).stdout == first.stdout
    assert "--replace" in refusal("mscc-data", "misalign", path, "--homography-size", "100")
    before = mscc_data.open(path).fingerprints()["misalignment"]
    resized = mscc_data.misalign(path, homography_size=(100, 100), replace=True)
    assert resized.fingerprints()["misalignment"] != before
    identity = save_matrix(tmp_path / "identity.npy", np.eye(3))
    replaced = run("mscc-data", "misalign", path, "--homographies", identity, "--replace")
    assert "seed 5, with matrices for an image of 100x100" in replaced.stdout
    assert json.loads(run("mscc-data", "info", path, "--json").stdout)["format_version"] == 3


def test_the_catalogues_sets_keep_their_size_and_the_stores_version(tmp_path):
    path = make_store(tmp_path)
    with pytest.raises(MsccError, match="zurich-like are the catalogue's"):
        mscc_data.misalign(path, homography_size=SIZE)
    with pytest.raises(MsccError, match="not a height and a width"):
        mscc_data.misalign(path, homography_size=(0, 5))
    info = json.loads(run("mscc-data", "misalign", path, "--json").stdout)
    assert (info["format_version"], info["homographies"]["seed"]) == (1, 0)


def test_an_earlier_store_keeps_its_crop_until_it_is_replaced(tmp_path):
    path = make_store(tmp_path, compact=True, digest=False)
    identity = save_matrix(tmp_path / "identity.npy", np.eye(3))
    mscc_data.misalign(path, homographies=identity)
    with writing(path) as writer:  # Earlier releases saved no size.
        saved = manifest_file.encode(writer.manifest)
        manifest = writer.manifest.copy()
        old = manifest.misalignment
        manifest.misalignment = type(old)(old.credit, old.seed, old.names, old.matrices)
        manifest.shards.pop("ms_cube_misaligned")
        writer.commit(manifest)

    resumed = mscc_data.misalign(path, homographies=identity)
    assert (ms_images(resumed, "ms_misaligned") != ms_images(resumed, "ms")).any()
    mscc_data.misalign(path, homographies=identity, replace=True)
    with writing(path) as writer:
        assert manifest_file.encode(writer.manifest) == saved


def test_a_folder_of_matrices_says_what_it_passes_over(tmp_path):
    path = make_store(tmp_path)
    (tmp_path / "warps" / "more").mkdir(parents=True)
    save_matrix(tmp_path / "warps" / "a.npy", np.eye(3))
    (tmp_path / "warps" / "b.txt").write_text("1 0 0")
    result = run("mscc-data", "misalign", path, "--homographies", tmp_path / "warps")
    assert "passed over 1 subfolder (more) and 1 file (b.txt)" in result.stderr

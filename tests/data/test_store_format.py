"""The parts of the store format on which other programs and later releases rely."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import msgspec
import numpy as np
import pytest
import tensorstore
import xarray
import xxhash
import zarr

import mscc_data
from mscc_data import MsccError
from mscc_data.catalogue.recipes import find_recipe
from mscc_data.recipe import Recipe
from tests.commands import refusal
from tests.cubes import all_samples, render, save_cube

STORED = Path(__file__).parents[1] / "stored"

# Release 1a37b4d computed all of these fingerprints. Weights and runs hold them: never change one.
RELEASED_SHIPPED_RECIPES = {
    "paper": "4f53cda18c2baa0c",
    "physical": "5c6b0df85ddc35be",
    "phone": "c222f389077bdadb",
    "mixed": "97a6e29db343d1b8",
}
RELEASED_SETTINGS = [
    ({}, "4f53cda18c2baa0c"),
    ({"stretch": False}, "714c26606fdc8eb4"),
    ({"max_reflectance": 1.5}, "980a6cd2e9442fa1"),
    ({"integration_step": 1}, "ab71490f74d60693"),
    ({"rgb_bits": 14}, "f87058c694cda34a"),
    ({"ms_bits": 16}, "48425a671c0ca5b6"),
    ({"xyz_bits": 8}, "5f7ca141467ae4d1"),
    ({"rounding": "nearest"}, "d2248f8c9061aded"),
    ({"ms_reduction": 4}, "6710dc6203225280"),
    ({"ms_size": [3, 5]}, "275390f0c79b4320"),
    ({"ms_resampling": "area"}, "23f3e169a39cc6cf"),
    ({"noise": True}, "9d2a6c7a7323c34c"),
    ({"rgb_full_well": 1e12}, "0effd9dff34129f6"),
    ({"rgb_read_noise": 0}, "93c828117f3b21a1"),
    ({"ms_full_well": 800}, "0399013969027320"),
    ({"ms_read_noise": 1.25}, "2efb743dd91d50a8"),
    ({"exposure_stops": 3}, "120ccde038d61e3b"),
    ({"seed": 7}, "b3ff414f4602f452"),
    ({"iso_stops": 2.5, "noise": True}, "458354fc04941ec4"),
    ({"noise_floor": 1e-5, "noise": True}, "10831cedf60362f4"),
    ({"mixed_light": True}, "81ebce580c0f7816"),
    ({"ms_shift": 4}, "cb23d1c8a1de6bb8"),
]
# All settings at once, which also fixes the order of the keys.
ALL_SETTINGS = {key: value for settings, _ in RELEASED_SETTINGS for key, value in settings.items()}
RELEASED_SETTINGS.append((ALL_SETTINGS, "96077c5a3225242d"))


class LaterRecipe(Recipe, frozen=True, kw_only=True):
    """The recipe of a later release, which has one more key."""

    flare: float = 0.01


def test_zarr_and_xarray_read_the_same_pixels(tiny_store):
    store = mscc_data.open(tiny_store)
    group = zarr.open_group(tiny_store, mode="r")
    tree = xarray.open_datatree(tiny_store, engine="zarr")
    # The store has as many scenes as illuminants, so these pairs cover each once.
    for row, (scene, illuminant) in enumerate(zip(store.scenes, store.illuminants, strict=True)):
        sample = store.sample(scene, "nikon-d5100", illuminant)
        misaligned = store.sample(scene, "nikon-d5100", illuminant, misaligned=True)
        images = {"rgb/nikon-d5100": sample.rgb, "ms": sample.ms, "ms_misaligned": misaligned.ms}
        for name, image in images.items():
            np.testing.assert_array_equal(group[name][row, row], image, strict=True)
            np.testing.assert_array_equal(tree[name].sel(scene=scene, illuminant=illuminant), image)
        np.testing.assert_array_equal(tree["xyz"].sel(scene=scene), sample.xyz)
        white = tree["calibration/nikon-d5100/illuminant_rgb"].sel(illuminant=illuminant)
        np.testing.assert_array_equal(white, sample.illuminant_rgb)


def test_tensorstore_reads_the_same_pixels(tiny_store):
    store = mscc_data.open(tiny_store)
    expected = store.read("rgb", store.scenes[-1], "nikon-d5100", store.illuminants[1])
    spec = {
        "driver": "zarr3",
        "kvstore": {"driver": "file", "path": str(tiny_store / "rgb/nikon-d5100")},
    }
    array = tensorstore.open(spec).result()
    np.testing.assert_array_equal(array[len(store.scenes) - 1, 1].read().result(), expected)


def test_opening_reads_the_manifest_alone(tiny_store, serve):
    server = serve(tiny_store)
    assert len(mscc_data.open(server.url).scenes) == 6
    assert [path for _, path, _ in server.requests] == ["/manifest.json"]


def test_a_store_can_be_pickled_and_its_samples_changed(tiny_store):
    store = pickle.loads(pickle.dumps(mscc_data.open(tiny_store)))
    store.sample("scene-000", "nikon-d5100", 0).xyz[:] = 0
    assert store.sample("scene-000", "nikon-d5100", 0).xyz.any()


@pytest.mark.parametrize("name", ["full.zarr", "compact.zarr"])
def test_stores_of_format_1_open_whole_and_can_grow(tmp_path, name):
    expected = json.loads((STORED / "v1" / "expected.json").read_text())[name]
    path = shutil.copytree(STORED / "v1" / name, tmp_path / name)
    store = mscc_data.open(path)
    pixels = b"".join(image.tobytes() for image in all_samples(store))
    assert xxhash.xxh3_128_hexdigest(pixels) == expected["samples"]
    assert {split: list(scenes) for split, scenes in store.splits.items()} == expected["splits"]
    assert mscc_data.verify(path, pixels=True).digest == expected["digest"]
    converted = mscc_data.render(path, tmp_path / "other", compact=not store.is_compact)
    assert converted.digest == expected["digest"]
    assert len(mscc_data.render(path, path, cameras=["sigma-sd-merrill"]).cameras) == 2


def rewrite_manifest(store, change, version=1):
    """Apply `change` to a manifest's JSON, and save the result with a correct checksum."""
    body = json.loads((store / "manifest.json").read_text())["store"]
    change(body)
    text = json.dumps(body)
    checksum = xxhash.xxh3_128_hexdigest(text.encode())
    head = f'"format":"mscc-store","version":{version},"checksum":"{checksum}"'
    (store / "manifest.json").write_text(f'{{{head},"store":{text}}}')


def test_a_newer_format_is_refused(store_copy):
    rewrite_manifest(store_copy, lambda body: None)
    assert mscc_data.open(store_copy).scenes
    rewrite_manifest(store_copy, dict.clear, version=4)
    assert "version 4" in refusal("mscc-data", "info", store_copy)


HARMFUL_CHANGES = {
    "scene above": lambda m: m["scenes"][0].update(name="../../escaped"),
    "array above": lambda m: m["arrays"].append("../escaped"),
    "absolute array": lambda m: m["arrays"].append("/tmp/escaped"),
    "camera above": lambda m: m["cameras"].update({"../escaped": m["cameras"]["nikon-d5100"]}),
    "description above": lambda m: m["descriptions"].update({"../escaped": "0" * 32}),
    "huge images": lambda m: m.update(size=[60_000, 60_000]),
    "huge shard": lambda m: m["shards"]["xyz"]["0"].__setitem__(1, 10**15),
    "negative shard": lambda m: m["shards"]["xyz"].update({"-1": m["shards"]["xyz"]["0"]}),
}


@pytest.mark.parametrize("change", HARMFUL_CHANGES)
def test_a_harmful_manifest_is_refused_and_nothing_is_written(store_copy, tmp_path, change):
    rewrite_manifest(store_copy, HARMFUL_CHANGES[change])
    for job in (mscc_data.pull, mscc_data.export_published):
        with pytest.raises(MsccError, match=r"manifest\.json is damaged"):
            job(store_copy, tmp_path / "deep" / "out")
    assert list(tmp_path.iterdir()) == [store_copy]


def test_a_changed_manifest_is_noticed(store_copy):
    manifest = store_copy / "manifest.json"
    manifest.write_bytes(manifest.read_bytes().replace(b'"rgb_bits":12', b'"rgb_bits":13'))
    with pytest.raises(MsccError, match="checksum does not match"):
        mscc_data.open(store_copy)


@pytest.mark.filterwarnings("ignore")
def test_the_card_and_croissant_are_current_safe_and_without_paths(tmp_path):
    import mlcroissant

    for seed, name in enumerate(("=1+1", "<script>alert(1)")):
        save_cube(tmp_path / "private" / f"{name}.h5", seed=seed)
    illuminant_file = tmp_path / "<img src=x>.txt"
    np.savetxt(
        illuminant_file, [[400, 1], [450, 2], [500, 1], [550, 2], [600, 1], [650, 2], [700, 1]]
    )
    options = {
        "illuminants": illuminant_file,
        "illuminant_ids": None,
        "credit": "Ours | <b>CC0</b>",
    }
    store = tmp_path / "s"
    render(tmp_path / "private", store, **options)
    with (store / "README.md").open("a") as card:
        card.write("Our own words.")
    save_cube(tmp_path / "private" / "third.h5", seed=3)
    digest = render(tmp_path / "private", store, **options).digest

    card = (store / "README.md").read_text()
    for text in ("3 scenes", digest, "BSD-3-Clause", "Darrodi", "Our own words."):
        assert text in card
    for html in ("<img", "<b>"):
        assert html not in card
    for path in store.rglob("*"):
        if path.is_file():
            assert str(tmp_path).encode() not in path.read_bytes(), path
    with (store / "scenes.csv").open() as file:
        assert "'=1+1" in [row["scene"] for row in csv.DictReader(file)]
    dataset = mlcroissant.Dataset(store / "croissant.json")
    assert not dataset.metadata.issues.errors
    assert len(list(dataset.records("scenes"))) == 3


def test_the_metadata_is_what_zarr_writes(tiny_store):
    members = dict(zarr.open_consolidated(tiny_store).members(max_depth=None))
    metadata_paths = tiny_store.glob("*/**/zarr.json")
    files = {str(path.parent.relative_to(tiny_store)): path for path in metadata_paths}
    assert members.keys() == files.keys()
    for name, node in members.items():
        expected = json.loads(json.dumps(node.metadata.to_dict()))
        expected.pop("consolidated_metadata", None)
        assert json.loads(files[name].read_text()) == expected


@pytest.mark.parametrize(("name", "released"), RELEASED_SHIPPED_RECIPES.items())
def test_a_shipped_recipe_keeps_its_released_fingerprint(name, released):
    assert find_recipe(name).fingerprint == released


@pytest.mark.parametrize("recipe_type", [Recipe, LaterRecipe])
def test_settings_keep_their_released_fingerprint_even_beside_a_later_key(recipe_type):
    for settings, released in RELEASED_SETTINGS:
        recipe = msgspec.convert(settings | {"name": "any"}, recipe_type)
        assert recipe.fingerprint == released, settings


def test_a_later_key_changes_the_fingerprint_once_it_is_set():
    assert len({LaterRecipe(flare=flare).fingerprint for flare in (0.0, 0.01, 0.02)}) == 3


def test_the_fingerprint_does_not_depend_on_the_wording_of_differences(monkeypatch):
    monkeypatch.setattr(Recipe, "differences", lambda *_: ["reworded"])
    assert find_recipe("phone").fingerprint == RELEASED_SHIPPED_RECIPES["phone"]

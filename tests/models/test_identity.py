"""Things are known by their content, so no run or score outlives what it was made from."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import mscc_data
import mscc_models
from mscc_data import MsccError
from tests.commands import run
from tests.cubes import bells, random_cube, render, save_cube, save_curves, save_recipe, snapshot
from tests.models.conftest import CAMERA, short_epochs

METHOD = "spectral-convmean"
MS_CURVES = bells(np.linspace(420, 680, 6))
CAMERA_CURVES = bells([600, 540, 460])
ILLUMINANTS = 0.2 + bells([450, 650], 120)
ORIGINAL = {
    "ms_sensor": MS_CURVES,
    "cameras": CAMERA_CURVES,
    "illuminants": ILLUMINANTS,
    "recipe": 14,
}
REPLACEMENTS = {
    "ms_sensor": (MS_CURVES[::-1], "MS sensor"),
    "cameras": (bells([610, 540, 460]), "camera"),
    "illuminants": (0.2 + bells([470, 650], 120), None),
    "recipe": (13, "recipe"),
}


def store_from_files(scenes, folder, name="own", **changes):
    """Render and split a store from curve and recipe files that are all called `name`."""
    options = ORIGINAL | changes
    folder.mkdir(parents=True)
    recipe = save_recipe(folder / f"{name}.toml", rgb_bits=options.pop("recipe"))
    files = {key: save_curves(folder / key / f"{name}.csv", v) for key, v in options.items()}
    files["cameras"] = [files["cameras"]]
    render(scenes, folder / "s", recipe=recipe, illuminant_ids=None, compact=True, **files)
    return mscc_data.split(folder / "s").location


@pytest.fixture(scope="module")
def original_run(tiny_scenes, tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    mscc_models.train(store_from_files(tiny_scenes, folder / "a"), METHOD, folder / "run", epochs=1)
    return folder / "run"


def warnings_of(store, weights, output, methods=(), **options):
    warnings = mscc_models.evaluate(store, methods, output, weights=weights, **options)["warnings"]
    for file in ("summary.md", "report.html"):
        assert (output / file).read_text().count("Warning: ") == len(warnings)
    return " ".join(warnings)


@pytest.mark.parametrize("key", REPLACEMENTS)
def test_another_file_of_the_same_name_is_another_thing(tiny_scenes, original_run, tmp_path, key):
    values, noun = REPLACEMENTS[key]
    store = store_from_files(tiny_scenes, tmp_path / "b", **{key: values})
    before = snapshot(original_run)
    with pytest.raises(MsccError, match=f"a run with other settings.*{noun or key}"):
        mscc_models.train(store, METHOD, original_run, epochs=1)
    assert snapshot(original_run) == before
    if noun:
        assert f"another {noun} called own" in warnings_of(store, original_run, tmp_path / "out")


def test_the_same_curves_are_the_same_under_any_name_and_scale(tiny_scenes, original_run, tmp_path):
    store = store_from_files(tiny_scenes, tmp_path / "b", "renamed", ms_sensor=100 * MS_CURVES)
    assert warnings_of(store, original_run, tmp_path / "out") == ""


def test_curves_are_known_again_in_another_recipe_and_after_an_import(tiny_scenes, tmp_path):
    scene = tiny_scenes / "scene-000.h5"
    paper, fine = (
        render(scene, tmp_path / r, recipe=r).fingerprints() for r in ("paper", "physical")
    )
    assert [fine[key].startswith(paper[key]) for key in paper] == [True, True, True, False]
    mscc_data.export_published(tmp_path / "paper", tmp_path / "out")
    assert mscc_data.import_published(tmp_path / "out", tmp_path / "s").fingerprints() == paper


def test_a_finished_runs_record_is_never_rewritten(tiny_scenes, store_copy, tmp_path):
    mscc_models.train(store_copy, "convmean", tmp_path / "run", camera=CAMERA, epochs=1)
    before = snapshot(tmp_path / "run", "[!.]*")
    mscc_data.misalign(store_copy, seed=1, replace=True)  # Another digest, but not its data.
    mscc_models.train(store_copy, "convmean", tmp_path / "run", camera=CAMERA, epochs=1)
    assert snapshot(tmp_path / "run", "[!.]*") == before


def test_another_misalignment_is_another_run(store_copy, tmp_path):
    options = {"camera": CAMERA, "epochs": 1, "misaligned": True}
    mscc_models.train(store_copy, METHOD, tmp_path / "run", **options)
    mscc_data.misalign(store_copy, seed=1, replace=True)
    with pytest.raises(MsccError, match="another misalignment"):
        mscc_models.train(store_copy, METHOD, tmp_path / "run", **options)


def test_released_weights_go_by_the_cameras_curves_and_the_images_size(shared, tmp_path):
    real = shutil.copy(
        shared / "mirror/data/ImageEngineering_SSFs/h5/Canon R5.h5", tmp_path / "my.h5"
    )
    cameras = [save_curves(tmp_path / "canon-r5.csv", CAMERA_CURVES), real]
    store = mscc_data.render(
        save_cube(tmp_path / "a.h5"), tmp_path / "s", cameras=cameras, illuminant_ids=[0]
    )
    options = {"methods": "convmean", "split": "all"}
    impostor, renamed = (
        warnings_of(store.location, "released", tmp_path / name, cameras=[name], **options)
        for name in store.cameras
    )
    assert "another camera called canon-r5" in impostor
    assert (
        renamed
        == "the weights of convmean were trained on RGB images of the size 512x512, not 16x24"
    )


def test_the_catalogues_fingerprints_are_those_of_its_curves(shared, tmp_path):
    from mscc_data.catalogue.weights import paper_fingerprints

    store = mscc_data.render(save_cube(tmp_path / "a.h5"), tmp_path / "s", compact=True)
    assert len(store.cameras) == 7
    for camera in store.cameras:
        assert store.fingerprints(camera) == paper_fingerprints(camera)


def test_the_released_weights_scenes_are_known_in_any_split(shared, tiny_scenes, tmp_path):
    options = {"cameras": ["canon-r5"], "illuminant_ids": [0], "names": "SC{index:03d}_B"}
    store = mscc_data.render(tiny_scenes, tmp_path / "s", **options).location
    tested = (shared / "mirror/data/data_splits/scene_wise/test.txt").read_text()
    seen = sum(f"SC00{index}_B" not in tested for index in range(6))
    warnings = warnings_of(store, "released", tmp_path / "out", "convmean", split="all")
    assert f"had {seen} of the scored scenes" in warnings


def experiment(store, output, method, cameras=(CAMERA,), name="aligned", **options):
    options = {"cameras": cameras, "methods": (method,), "epochs": 1} | options
    return mscc_models.run_experiment(name, store, output, **options)


def test_init_takes_the_new_stores_lights(tiny_scenes, matrix_run, tmp_path):
    store = render(
        tiny_scenes, tmp_path / "s", illuminant_ids=[5, 30, 50, 70, 90, 101], compact=True
    )
    mscc_data.split(store.location)
    with short_epochs(256):
        mscc_models.train(store.location, "ms-matrix", tmp_path / "run", init=matrix_run, epochs=1)
    module = mscc_models.load("ms-matrix", tmp_path / "run")
    lights = store.illuminant_spectra.values
    np.testing.assert_allclose(module.spectra, lights / lights.mean(axis=1)[:, None], rtol=1e-5)
    batch = torch.utils.data.default_collate(list(mscc_models.StoreDataset(store)))
    recognised = module.estimate(batch["ms"]).logits.argmax(1)
    assert (recognised == batch["index"] % 6).float().mean() > 0.8


def test_first_weights_are_known_by_content_wherever_they_lie(tiny_store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = experiment(tiny_store, "out", "cmkan-light", name="misaligned")["rows"]
    before = snapshot(tmp_path, "*.safetensors")
    assert (
        experiment(tiny_store, tmp_path / "out", "cmkan-light", name="misaligned")["rows"] == first
    )
    assert snapshot(tmp_path, "*.safetensors") == before
    experiment(tiny_store, "out", "cmkan-light", name="misaligned", epochs=2)
    assert Path("out/runs", CAMERA, "cmkan-light-misaligned.outdated-1").exists()


def test_an_experiments_table_gathers_what_is_run_in_parts(store_copy, tmp_path):
    def saved():
        return json.loads((tmp_path / "out" / "aligned.json").read_text())

    cameras = mscc_data.open(store_copy).cameras
    for method in ("grey-world", "convmean"):
        for camera in cameras:
            experiment(store_copy, tmp_path / "out", method, (camera,))
    whole = experiment(store_copy, tmp_path / "all", "", (), methods=("grey-world", "convmean"))
    assert saved()["rows"] == whole["rows"]
    experiment(store_copy, tmp_path / "out", "convmean", cameras[:1], epochs=2)
    assert "cameras differ in epochs" in (tmp_path / "out" / "aligned.md").read_text()
    mscc_data.split(store_copy, seed=1)
    experiment(store_copy, tmp_path / "out", "grey-world", cameras[:1])
    assert [row["cameras"] for row in saved()["rows"]] == [[cameras[0]]]
    assert "out of date" in saved()["warnings"][0]


def test_an_experiment_repeats_the_warnings_of_its_scores(tiny_store, tmp_path):
    line = ["aligned", tiny_store, "-o", tmp_path, "--camera", CAMERA, "--method", "convmean"]
    experiment(tiny_store, tmp_path, "convmean", split="all")
    result = run("mscc-experiment", *line, "--epochs", 1, "--split", "all")
    saved = ((tmp_path / f"aligned.{suffix}").read_text() for suffix in ("json", "md"))
    for text in (result.stderr, result.stdout, *saved):
        assert "had 5 of the scored scenes" in text


@pytest.mark.parametrize("trained_on", ["physical", "imported"])
def test_training_scenes_are_known_after_export_and_import(tiny_scenes, tmp_path, trained_on):
    for recipe in ("paper", "physical"):
        render(tiny_scenes, tmp_path / recipe, recipe=recipe)
    mscc_data.export_published(tmp_path / "paper", tmp_path / "published")
    mscc_data.import_published(tmp_path / "published", tmp_path / "imported")
    mscc_data.split(tmp_path / trained_on)
    mscc_models.train(tmp_path / trained_on, "convmean", tmp_path / "run", epochs=1)
    other = tmp_path / ({"physical", "imported"} - {trained_on}).pop()
    assert "had 5 of the" in warnings_of(other, tmp_path / "run", tmp_path / "out", split="all")


def test_tiles_stay_together_after_export_and_import(tmp_path):
    paths = [save_cube(tmp_path / f"s{seed}.h5", random_cube(seed)) for seed in range(4)]
    render(paths, tmp_path / "s", size=(8, 12), fit="tile")
    mscc_data.export_published(tmp_path / "s", tmp_path / "out")
    mscc_data.import_published(tmp_path / "out", tmp_path / "t")
    origins = [
        {name[:2] for name in part} for part in mscc_data.split(tmp_path / "t").splits.values()
    ]
    assert sorted(map(len, origins)) == [1, 1, 2]

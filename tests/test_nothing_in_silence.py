"""An option or a file that a command does not use is named, and is never dropped in silence."""

import shutil

import numpy as np
import pytest

import mscc_data
import mscc_models
from mscc_data.catalogue.curves import find_curves
from tests.commands import run
from tests.cubes import render, save_cube
from tests.models.conftest import CAMERA, short_epochs


def save_camera(path):
    curves = find_curves("camera", CAMERA).spectra
    np.savetxt(path, np.c_[curves.wavelengths, curves.values.T**1.1], delimiter=",")
    return path


def test_a_scene_whose_name_starts_like_a_document_is_found(tmp_path):
    names = ("license_plate", "Readme-sign", "citations/wall")
    for seed, name in enumerate(names):
        save_cube(tmp_path / "scenes" / f"{name}.h5", seed=seed)
    assert len(render(tmp_path / "scenes", tmp_path / "store").scenes) == len(names)


def test_render_names_the_options_that_it_does_not_use(tmp_path, caplog):
    scene = save_cube(tmp_path / "a.h5")
    store = render(scene, tmp_path / "store", credit="First")
    render(scene, tmp_path / "store", credit="First")
    assert "--credit" not in caplog.text
    render(scene, tmp_path / "store", credit="Second")
    assert "--credit is only for new scenes" in caplog.text
    mscc_data.render(store.location, tmp_path / "copy", wavelengths="400:700:10", skip_bad=True)
    assert "--wavelengths and --skip-bad are ignored" in caplog.text
    render(scene, tmp_path / "white", whites={"a": [(0, 0, 8, 8), (8, 8, 8, 8)]})
    assert "a has several --white patches" in caplog.text


def test_inspect_names_the_options_that_curves_do_not_take(tmp_path):
    result = run("mscc-data", "inspect", save_camera(tmp_path / "own.csv"), "--key", "cube")
    assert "--key is ignored" in result.stderr


def test_import_names_a_folder_that_is_not_a_cameras(tmp_path, caplog):
    store = render(save_cube(tmp_path / "a.h5"), tmp_path / "store")
    mscc_data.split(store.location)
    mscc_data.export_published(store.location, tmp_path / "published")
    shutil.copytree(tmp_path / "published/NIKON_D5100/imgs", tmp_path / "published/MINE/raws")
    mscc_data.import_published(tmp_path / "published", tmp_path / "imported")
    assert "passed over 1 subfolder (MINE)" in caplog.text


@pytest.mark.parametrize(
    ("method", "options", "warning"),
    [
        ("convmean", {"loss": "released", "crop": 16}, "--loss is ignored"),
        ("ms-matrix", {"crop": 16}, "--crop is ignored"),
    ],
)
def test_train_names_the_options_that_change_nothing(
    tiny_store, tmp_path, caplog, method, options, warning
):
    with short_epochs(2**8):
        mscc_models.train(tiny_store, method, tmp_path, camera=CAMERA, epochs=1, **options)
    assert warning in caplog.text


def test_an_experiment_scores_a_camera_from_a_file_beside_a_named_one(
    tiny_scenes, tmp_path, caplog
):
    (tmp_path / "plan.toml").write_text(
        'title = "Own"\nmethods = ["white-patch"]\nmost_lights = 2\n'
        f'render = {{ illuminants = "builtin-102", recipe = "paper", camera = "{CAMERA}" }}\n'
    )
    cameras = [str(save_camera(tmp_path / "own.csv")), CAMERA]
    options = {"cameras": cameras, "builtin": True, "released": True, "epochs": 3}
    summary = mscc_models.run_experiment(
        tmp_path / "plan.toml", tiny_scenes, tmp_path / "out", **options
    )
    assert {camera for row in summary["rows"] for camera in row["cameras"]} == {"own", CAMERA}
    assert "--epochs is ignored, because --released trains nothing" in caplog.text


def test_a_label_without_weights_for_a_camera_is_named(shared, tiny_scenes, tmp_path):
    cameras = ["canon-r5", CAMERA]
    store = mscc_data.render(tiny_scenes, tmp_path / "store", cameras=cameras, illuminant_ids=0)
    mscc_data.split(store.location)
    mscc_models.train(store.location, "convmean", tmp_path / "run", camera=CAMERA, epochs=1)
    options = {"cameras": cameras, "weights": ["theirs=released", tmp_path / "run"]}
    summary = mscc_models.evaluate(store.location, "convmean", tmp_path / "scores", **options)
    assert f"theirs has no weights for {CAMERA}, and so no scores" in summary["warnings"]

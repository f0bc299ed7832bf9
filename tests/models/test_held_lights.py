"""Lights that training never saw: no way leads them into a run, and scores tell them apart."""

import csv
import json

import numpy as np
import pytest
import torch

import mscc_data
import mscc_models
from mscc_data import MsccError
from mscc_data.spectra import GRID
from mscc_models.loading import load_model
from mscc_models.methods.ms_matrix.pixel_sets import PixelSets
from mscc_models.methods.registry import METHODS
from mscc_models.weights import Card, read_tensors
from tests.commands import refusal, run
from tests.cubes import render, save_cube, save_recipe
from tests.data.test_world import angles
from tests.models.conftest import CAMERA

IDS = [0, 4, 28, 31, 53, 60, 84, 90]


def made(scenes, path, **options):
    render(scenes, path, compact=True, digest=False, **{"illuminant_ids": IDS} | options)
    return mscc_data.split(path, test=0.5, test_lights="led")


@pytest.fixture(scope="module")
def held(tiny_scenes, tmp_path_factory):
    return made(tiny_scenes, tmp_path_factory.mktemp("held") / "s")


@pytest.fixture(scope="module")
def few_sets():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mscc_models.methods.ms_matrix.pixel_sets._FEWEST_SETS", 256)
        yield


@pytest.mark.parametrize("method", ["ms-matrix", "spectral-convmean"])
def test_other_held_lights_change_no_weight(tiny_scenes, tmp_path, few_sets, method):
    """In mixed light, so that training, validation and second lights are all covered."""
    recipe, states = save_recipe(tmp_path / "r.toml", mixed_light=True), []
    for number, period in enumerate((2, 3)):
        lights = [(GRID / 550) ** power for power in (-2, -1, 0, 1, 3, 5)]
        lights += [(np.arange(31) % period == phase) + 0.01 for phase in (0, 1)]
        lamps, header = tmp_path / f"{number}.csv", "nm,a,b,c,d,e,f,led 1,led 2"
        np.savetxt(lamps, np.transpose([GRID, *lights]), delimiter=",", header=header)
        options = {"illuminants": lamps, "illuminant_ids": None, "recipe": recipe}
        store = made(tiny_scenes, tmp_path / f"s{number}", **options)
        found = mscc_models.train(store.location, method, tmp_path / f"r{number}", epochs=1)
        state = read_tensors(tmp_path / f"r{number}" / "best.safetensors", Card)[0]
        states.append(state | {"loss": torch.tensor(found["best_val_loss"])})
    torch.testing.assert_close(*states, rtol=0, atol=0)
    parts = (
        mscc_models.StoreDataset(store, None, "all", lights=s).samples for s in ("seen", "unseen")
    )
    for samples, has_held in zip(parts, (False, True), strict=True):
        pairs = [{light, store.draws(scene, light).second_illuminant} for scene, light in samples]
        assert {bool(pair & {6, 7}) for pair in pairs} == {has_held}


def test_no_blend_is_the_twin_of_a_held_light(tiny_scenes, tmp_path):
    render(tiny_scenes, tmp_path / "s", illuminant_ids="9-27", compact=True, digest=False)
    store = mscc_data.split(tmp_path / "s", test_lights=0.3)
    spectra = store.illuminant_spectra.values[np.isin(store.illuminants, store.held_illuminants)]
    sets = PixelSets(mscc_models.StoreDataset(store, None, "train"), 0)
    assert 1 < angles(sets._spectra.double().numpy(), spectra).min() < 1.5


def test_scores_are_given_by_hold_out_and_by_kind_of_illuminant(held, tmp_path):
    line = ("mscc-eval", held.location, "--method", "grey-world", "--json", "--lights")
    found = {
        s: json.loads(run(*line, s, "-o", tmp_path / s).stdout) for s in ("seen", "unseen", "all")
    }
    with (tmp_path / "all" / "samples.csv").open() as file:
        rows = list(csv.DictReader(file))
    whole = found["all"]["results"][0]
    assert found["unseen"]["illuminant_ids"] == [84, 90]
    for side in ("seen", "unseen"):
        mean = found[side]["results"][0]["delta_e00"]["mean"]
        assert whole["by_lights"][side]["delta_e00"]["mean"] == pytest.approx(mean)
    lamps = [float(row["delta_e00"]) for row in rows if row["illuminant"] in ("53", "60")]
    assert whole["by_kind"]["fluorescent"]["delta_e00"]["mean"] == pytest.approx(np.mean(lamps))
    for name in ("summary.md", "report.html"):
        assert "by kind of light" in (tmp_path / "all" / name).read_text()
    few = mscc_models.evaluate(held.location, "grey-world", tmp_path / "few", most_lights=4)
    assert len(few["results"][0]["by_kind"]) == 4
    assert "a seeded subset of 4 illuminants out of 8" in (tmp_path / "few/summary.md").read_text()


def test_weights_that_saw_the_held_lights_are_warned_of_and_do_not_resume(held, tmp_path):
    mscc_data.pull(held.location, path := tmp_path / "s")
    mscc_data.split(path, test=0.5, test_lights=0)
    assert "has no held-out illuminants" in refusal(
        "mscc-eval", path, "--method", "grey-world", "--lights", "unseen", "-o", tmp_path / "x"
    )
    for store, name in ((path, "all"), (held.location, "seen")):
        mscc_models.train(store, "spectral-convmean", tmp_path / name, epochs=1)
    summary = mscc_models.evaluate(
        held.location, [], tmp_path / "x", weights=[tmp_path / "all", tmp_path / "seen"]
    )
    (warning,) = (text for text in summary["warnings"] if "illuminants" in text)
    assert "(all) were, or may have been, trained on 2 of the 2 held-out illuminants" in warning
    with pytest.raises(MsccError, match="held-out"):
        mscc_models.train(held.location, "spectral-convmean", tmp_path / "all", epochs=2)


def test_true_illuminant_undoes_mixed_light_by_its_map(tmp_path):
    scene = save_cube(tmp_path / "a.h5", np.full((31, 32, 32), 0.5, np.float32))
    recipe = save_recipe(tmp_path / "r.toml", mixed_light=True, stretch=False)
    render(scene, tmp_path / "s", recipe=recipe, illuminant_ids=[4, 28])
    summary = mscc_models.evaluate(
        tmp_path / "s", ["true-illuminant", "grey-world"], tmp_path / "x", split="all"
    )
    oracle, best_single = (row["reproduction"]["mean"] for row in summary["results"])
    assert oracle < best_single / 4


def test_every_method_runs_on_an_ambient_sensor(tiny_scenes, tmp_path, few_sets):
    store = made(tiny_scenes, tmp_path / "s", ms_sensor="as7343")
    sample = mscc_models.StoreDataset(store, crop=32)[0]
    for name in (name for name, method in METHODS.items() if "ms" in method.inputs):
        output = load_model(name, None, ms_channels=10)({k: v[None] for k, v in sample.items()})
        output.sum().backward()
        assert output.isfinite().all(), name
    mscc_models.train(store.location, "ms-matrix", tmp_path / "run", epochs=1)
    assert mscc_models.evaluate(store.location, [], tmp_path / "x", weights=tmp_path / "run")


def test_open_world_is_one_table_and_leaves_the_store_alone(tiny_store, tmp_path):
    before = (tiny_store / "manifest.json").read_bytes()
    line = ("mscc-experiment", "open-world", tiny_store, "-o", tmp_path, "--camera", CAMERA)
    line += ("--method", "white-patch", "--method", "spectral-convmean", "--epochs", "1")
    first = run(*line).stdout
    header, *rows = (row.split()[-5:] for row in first.split("\n\n")[1].splitlines())
    assert header == ["method", "seen", "unseen", "phone", "mixed"]
    assert [row[0] for row in rows] == ["white-patch", "spectral-convmean"]
    # A trained method's scores may be equal by chance, so only the classic one's must differ.
    assert len(set(rows[0][1:])) == 4
    again = run(*line)
    assert (again.stdout, "Scoring" in again.stderr) == (first, False)
    assert (tiny_store / "manifest.json").read_bytes() == before


def test_an_experiment_holds_lights_of_a_folder_back_without_a_warning(tiny_scenes, tmp_path):
    (tmp_path / "plan.toml").write_text(
        'title = "Own"\nmethods = ["white-patch"]\ntest_lights = "led"\n'
        f'render = {{ illuminants = "builtin-102", recipe = "paper", camera = "{CAMERA}" }}\n'
    )
    line = ("mscc-experiment", "plan.toml", tiny_scenes, "--builtin", "-o", "out")
    result = run(*line, cwd=tmp_path)
    assert "Warning" not in result.stderr
    (store,) = map(mscc_data.open, (tmp_path / "out" / "stores").iterdir())
    assert {store.illuminant_kinds[row] for row in store.held_illuminants} == {"led"}


def test_open_world_on_a_folder_downloads_nothing_with_builtin(tiny_scenes, tmp_path):
    line = ("mscc-experiment", "open-world", tiny_scenes, "--builtin", "--method", "white-patch")
    result = run(*line, "--most-lights", "2", "-o", tmp_path / "out")
    assert "builtin-102 is used instead of measured-white" in result.stderr
    store = mscc_data.open(tmp_path / "out" / "stores" / "scenes.zarr")
    assert list(store.cameras) == [CAMERA]
    asked = refusal(*line, "--camera", "canon-r5", "-o", tmp_path / "other")
    assert "canon-r5 has to be downloaded" in asked


def test_an_open_world_folder_that_was_begun_under_world_resumes(shared, tiny_scenes, tmp_path):
    (tmp_path / "earlier.toml").write_text(
        'title = "Earlier"\nmethods = ["white-patch"]\ntest_lights = "0.2"\n'
        f'render = {{ illuminants = "world", recipe = "physical", camera = "{CAMERA}" }}\n'
    )
    options = {"cameras": CAMERA, "methods": "white-patch", "most_lights": 2}
    mscc_models.run_experiment(tmp_path / "earlier.toml", tiny_scenes, tmp_path / "out", **options)
    mscc_models.run_experiment("open-world", tiny_scenes, tmp_path / "out", **options)
    assert mscc_data.open(tmp_path / "out" / "stores" / "scenes.zarr").illuminant_set == "world"


def test_released_weights_say_why_they_cannot_use_an_ambient_sensor(shared):
    with pytest.raises(MsccError, match=r"take the 15 channels of spectricity-s1, but .* has 8"):
        mscc_models.load("cmkan-light", "released", "canon-r5", ms_channels=8)

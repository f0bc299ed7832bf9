"""`mscc-eval` and the experiments."""

import csv
import json
import shutil
from collections import Counter

import numpy as np
import pytest

import mscc_data
import mscc_models
from mscc_data import MsccError
from mscc_data.catalogue import weights
from mscc_data.catalogue.shipped import shipped_folder
from mscc_data.catalogue.splits import find_split_lists
from mscc_data.numerics.colour_science import import_colour
from mscc_models import experiments
from mscc_models.experiments.plan import read_plan
from tests.commands import refusal, run
from tests.cubes import random_cube, render, save_cube, snapshot
from tests.models.conftest import CAMERA


def samples(folder):
    with (folder / "samples.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def scored(tiny_store, cmkan_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scores")
    options = [
        "--method",
        "cmkan-light",
        "grey-world",
        "--method",
        "true-illuminant",
        "--split",
        "all",
    ]
    cameras = ["--camera", CAMERA, "--camera", "sigma-sd-merrill"]
    return folder, run(
        "mscc-eval", tiny_store, *options, *cameras, "--weights", cmkan_run, "-o", folder
    )


def test_the_files_and_the_table_agree(scored):
    folder, result = scored
    rows, summary = samples(folder), json.loads((folder / "summary.json").read_text())
    metrics = ["delta_e00", "reproduction", "delta_e76"]
    assert list(rows[0]) == [
        "scene",
        "illuminant",
        "camera",
        "method",
        *metrics,
        "reproduction_left_out",
    ]
    assert len(rows) == 6 * 6 * 2 * 3
    means = []
    for row in (row for row in summary["results"] if row["method"] == "grey-world"):
        own = [
            float(r["delta_e00"])
            for r in rows
            if (r["camera"], r["method"]) == (row["camera"], "grey-world")
        ]
        low, high = row["delta_e00"]["intervals"]["mean"]
        assert low < row["delta_e00"]["mean"] == pytest.approx(np.mean(own), abs=1e-6)
        assert np.mean(own) < high
        means.append(np.median(own))
    average = next(row for row in summary["averages"] if row["method"] == "grey-world")
    assert average["delta_e00"]["median"] == pytest.approx(np.mean(means), abs=1e-6)
    for text in (result.stdout, (folder / "summary.md").read_text()):
        assert "Protocol standard, recipe paper" in text
        assert f"{average['delta_e00']['mean']:.2f}" in text


def test_seen_scenes_and_another_cameras_weights_are_warned_of(
    scored, tiny_store, cmkan_run, tmp_path
):
    assert "had 5 of the scored scenes in their training" in scored[1].stderr
    assert "belong to the camera nikon-d5100, not to sigma-sd-merrill" in scored[1].stderr
    assert mscc_models.evaluate(tiny_store, [], tmp_path, weights=cmkan_run)["warnings"] == []


def test_a_score_is_colour_sciences_over_the_unmasked_pixels(tmp_path):
    colour, cube = import_colour(), random_cube()
    cube[:, :5] = np.nan
    store = render(save_cube(tmp_path / "=1+1.h5", cube), tmp_path / "s")
    mscc_models.evaluate(
        store.location,
        "tests.models.own_methods:Unchanged",
        tmp_path / "out",
        split="all",
        exposure=0.5,
    )
    sample, white = store.sample("=1+1", illuminant=0), colour.XYZ_to_xyY([0.95047, 1, 1.08883])
    labs = (colour.XYZ_to_Lab(image[:, 5:].T / 4095, white) for image in (sample.rgb, sample.xyz))
    row = samples(tmp_path / "out")[0]
    assert float(row["delta_e00"]) == pytest.approx(colour.delta_E(*labs).mean(), abs=1e-3)
    assert row["scene"] == "'=1+1"


def test_misaligned_images_change_only_the_methods_that_see_them(tiny_store, matrix_run, tmp_path):
    aligned, moved = (
        mscc_models.evaluate(
            tiny_store,
            ["ms-matrix", "grey-world"],
            tmp_path / str(flag),
            weights=matrix_run,
            misaligned=flag,
        )["results"]
        for flag in (False, True)
    )
    assert [first == second for first, second in zip(aligned, moved, strict=True)] == [False, True]


def test_mistakes_get_one_message_and_destroy_nothing(scored, tiny_store, cmkan_run, tmp_path):
    before = snapshot(scored[0])
    assert "--overwrite" in refusal(
        "mscc-eval", tiny_store, "--method", "white-patch", "-o", scored[0]
    )
    assert snapshot(scored[0]) == before
    for method, options, cause in (
        ("cmkan", {}, "closest are cmkan-light"),
        ("lpienet", {}, "needs weights"),
        ("lpienet", {"weights": cmkan_run}, "of cmkan-light, not of lpienet"),
        ("lpienet", {"weights": "released"}, "released for nikon-d5100"),
        ("fc4", {"weights": "released"}, "no weights were released for fc4"),
        ("grey-world", {"exposure": 0}, "--exposure must be from"),
        ("os:getcwd", {}, "not a torch.nn.Module"),
    ):
        with pytest.raises(MsccError, match=cause):
            mscc_models.evaluate(tiny_store, method, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_page_shows_each_cameras_and_methods_samples(browse, scored):
    page, rows = browse(scored[0] / "report.html", width=360), samples(scored[0])
    first = page.get_attribute(".sample img >> nth=1", "src")
    chosen = "sigma-sd-merrill", "grey-world"
    page.select_option("#camera", chosen[0])
    page.select_option("#method", chosen[1])
    own = [
        row for row in rows if (row["camera"], row["method"]) == ("sigma-sd-merrill", "grey-world")
    ]
    worst = max(own, key=lambda row: float(row["delta_e00"]))
    assert f"Worst: {worst['scene']} under illuminant {worst['illuminant']}," in page.inner_text(
        ".sample >> nth=2"
    )
    assert page.get_attribute(".sample img >> nth=1", "src") != first
    assert page.locator(".camera:visible circle.chosen").count() == 6
    results = json.loads((scored[0] / "summary.json").read_text())["results"]
    (kinds,) = (r["by_kind"] for r in results if (r["camera"], r["label"]) == chosen)
    means = np.array([kind["delta_e00"]["mean"] for kind in kinds.values()])
    bars = page.locator(".camera:visible rect.chosen").all()
    heights = np.array([float(bar.get_attribute("height")) for bar in bars])
    np.testing.assert_allclose(heights / heights.max(), means / means.max(), atol=0.01)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_names_stay_text_on_the_page(browse, tmp_path):
    name = "<script>alert(1)<!--<img src=x onerror=alert(2)>"
    render(save_cube(tmp_path / f"{name}.h5"), tmp_path / name)
    mscc_models.evaluate(tmp_path / name, "grey-world", tmp_path / "out", split="all")
    assert browse(tmp_path / "out" / "report.html").inner_text("body").count(name) == 5
    assert "<script>" not in (tmp_path / "out" / "summary.md").read_text()


def test_an_experiment_trains_what_it_needs_and_resumes(tiny_store, tmp_path):
    options = ["misaligned", tiny_store, "-o", tmp_path, "--camera", CAMERA, "--epochs", 1]
    options += ["--method", "cmkan-light", "--method", "spectral-convmean"]
    printed = run("mscc-experiment", *options).stdout
    assert "The paper's scores are left out" in printed
    runs = {
        path.name: json.loads((path / "settings.json").read_text())["settings"]
        for path in (tmp_path / "runs" / CAMERA).iterdir()
    }
    tuned = {name: settings["spectral_only"] for name, settings in runs.items()}
    assert tuned == {
        "cmkan-light": False,
        "cmkan-light-misaligned": True,
        "spectral-convmean-misaligned": False,
    }
    before = snapshot(tmp_path, "*.safetensors") | snapshot(tmp_path, "samples.csv")
    shutil.rmtree(next((tmp_path / "scores").glob("*/*/spectral-convmean")))
    assert run("mscc-experiment", *options).stdout == printed
    assert len(before.items() - snapshot(tmp_path).items()) == 1


def test_an_experiment_scores_a_retrained_run_again(tiny_store, tmp_path):
    def mean(epochs):
        options = {"cameras": (CAMERA,), "methods": ("convmean",), "epochs": epochs}
        summary = mscc_models.run_experiment("aligned", tiny_store, tmp_path, **options)
        return summary["rows"][0]["delta_e00"]

    first = mean(1)
    shutil.rmtree(tmp_path / "runs")
    assert mean(3) != first


def test_an_experiment_scores_a_users_trained_method_at_every_call(tiny_store, tmp_path):
    options = {"cameras": CAMERA, "methods": "tests.models.own_methods:Linear", "epochs": 1}
    mscc_models.run_experiment("aligned", tiny_store, tmp_path, **options)
    weights, scores = snapshot(tmp_path, "*.safetensors"), snapshot(tmp_path, "samples.csv")
    mscc_models.run_experiment("aligned", tiny_store, tmp_path, **options)
    assert snapshot(tmp_path, "*.safetensors") == weights
    assert snapshot(tmp_path, "samples.csv") != scores


def test_the_shipped_experiments_hold_the_papers_means(shared):
    with (shared / "golden" / "paper_results.csv").open() as file:
        paper = {(r["data"], r["cameras"], r["method"]): r for r in csv.DictReader(file)}
    plans = {
        path.stem: read_plan(path.stem)
        for path in (shipped_folder("manifests") / "experiments").iterdir()
    }
    assert {name: len(plan.methods) for name, plan in plans.items()} == {
        "aligned": 15,
        "misaligned": 5,
        "without-ms": 6,
        "exposure": 3,
        "open-world": 7,
    }
    ours = {
        (name, f.cameras, f.method): (f.delta_e00, f.reproduction)
        for name in ("aligned", "misaligned")
        for f in plans[name].paper
    }
    assert ours == {
        key: (float(r["delta_e00_mean"]), float(r["reproduction_mean"])) for key, r in paper.items()
    }


def test_on_the_papers_store_its_figures_stand_beside_ours(shared, tmp_path, monkeypatch):
    listed = find_split_lists("paper")
    assert Counter(listed.values()) == weights._PAPER_SCENE_COUNTS
    few = dict(sorted(listed.items())[:16])
    monkeypatch.setattr(weights, "_PAPER_SCENE_COUNTS", Counter(few.values()))
    for seed, name in enumerate(few):
        np.save(tmp_path / f"{name}.npy", random_cube(seed, (2, 2)))
    mscc_data.render(tmp_path, tmp_path / "s", cameras=["canon-r5"], compact=True)
    mscc_data.split(tmp_path / "s", lists="paper")
    summary = mscc_models.run_experiment(
        "aligned", tmp_path / "s", tmp_path / "out", methods=("white-patch", "fc4"), released=True
    )
    assert summary["skipped"] == ["fc4"]
    assert experiments.table(summary)[1][4::2] == ["5.08", "5.93"]

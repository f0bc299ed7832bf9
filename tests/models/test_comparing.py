"""Scores that mean what they seem to, and what a comparison of methods needs."""

import csv
import json

import cv2
import numpy as np
import pytest
import torch
from torch import nn

import mscc_data
import mscc_models
from mscc_data import MsccError
from mscc_data.numerics.colour_science import import_colour
from tests.commands import run
from tests.cubes import bells, random_cube, render, save_cube, save_curves, save_recipe
from tests.models.conftest import CAMERA

UNCHANGED = "tests.models.own_methods:Unchanged"


def means(store, methods, folder, **options):
    summary = mscc_models.evaluate(store, methods, folder, split="all", overwrite=True, **options)
    return [row["delta_e00"]["mean"] for row in summary["results"]]


def test_a_perfect_prediction_is_perfect_at_any_exposure(tmp_path):
    colour = import_colour()
    eye = colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"][np.arange(400, 701, 10)].T
    daylight = colour.SDS_ILLUMINANTS["D65"][np.arange(400, 701, 10)]
    curves = {"cameras": [save_curves(tmp_path / "eye.csv", eye)], "illuminant_ids": None}
    curves["illuminants"] = save_curves(tmp_path / "d65.csv", [daylight])
    store = render(save_cube(tmp_path / "a.h5"), tmp_path / "s", **curves).location
    for exposure in (0.25, 4):
        assert means(store, UNCHANGED, tmp_path / "out", exposure=exposure)[0] < 1e-3


def test_the_standard_protocol_divides_every_exposure_out(tiny_scenes, tmp_path):
    scene, methods = tiny_scenes / "scene-000.h5", [UNCHANGED, "true-illuminant"]
    bright, dim = (
        render(
            scene,
            tmp_path / str(stops),
            recipe=save_recipe(tmp_path / "r.toml", rgb_bits=16, exposure_stops=stops),
        ).location
        for stops in (0, 3)
    )
    expected = means(bright, methods, tmp_path / "out")
    for store, exposure in ((bright, 0.25), (bright, 4), (dim, 1)):
        found = means(store, methods, tmp_path / "out", exposure=exposure)
        assert found == pytest.approx(expected, rel=5e-3)
    darker, full = (
        means(bright, methods, tmp_path / "out", protocol="released", exposure=e) for e in (0.25, 1)
    )
    assert darker[0] < 0.9 * full[0]


@pytest.mark.parametrize("settings", [{"ms_size": [1, 1]}, {"ms_reduction": 24}])
def test_an_ambient_sensor_sees_the_mean(tmp_path, settings):
    cube, recipe = random_cube(), save_recipe(tmp_path / "r.toml", **settings)
    cube[:, :2, :2] = 0
    for _ in range(2):  # The same command finds its store again.
        store = render(save_cube(tmp_path / "a.h5", cube), tmp_path / "s", recipe=recipe)
    expected = store.response("ms")[0] @ cube.mean(axis=(1, 2)) / cube.max() * 1023
    np.testing.assert_allclose(store.read("ms", "a", None, 0).ravel(), expected, atol=1)


def test_an_ms_image_of_a_few_points_is_warned_of(tiny_scenes, matrix_run, tmp_path, caplog):
    render(tiny_scenes, tmp_path / "s", recipe=save_recipe(tmp_path / "r.toml", ms_size=[2, 2]))
    assert "holds single points" in caplog.text
    summary = mscc_models.evaluate(
        tmp_path / "s", [], tmp_path / "out", weights=matrix_run, split="all"
    )
    assert "holds single points" in summary["warnings"][0]
    assert "MS images of the size 6x8, not 2x2" in " ".join(summary["warnings"])


@pytest.mark.parametrize(
    ("size", "resampling"), [([1, 1], "area"), ([2, 3], "area"), ([3, 3], "spline")]
)
def test_ms_matrix_learns_from_ms_images_like_the_stores(tiny_scenes, tmp_path, size, resampling):
    from mscc_models.methods.ms_matrix.pixel_sets import PixelSets

    recipe = save_recipe(tmp_path / "r.toml", ms_size=size, ms_resampling=f'"{resampling}"')
    camera = save_curves(tmp_path / "both.csv", bells([600, 540, 460]))
    store = render(tiny_scenes, tmp_path / "s", recipe=recipe, cameras=[camera], ms_sensor=camera)
    batch = PixelSets(mscc_models.StoreDataset(store), 0).draw(64, 0)
    assert batch["ms"][0, 0].numel() == size[0] * size[1]
    apart = (batch["ms"].mean((2, 3)) - batch["rgb"].mean((2, 3))).abs().quantile(0.9)
    assert (apart < 2e-3) == (resampling == "area")


@pytest.fixture(scope="module")
def compared(tiny_store, tmp_path_factory):
    """Two seeds of one method, in folders of the same name, against a classic one."""
    folder = tmp_path_factory.mktemp("compared")
    for seed in (0, 1):
        options = {"camera": CAMERA, "epochs": 1, "seed": seed}
        mscc_models.train(tiny_store, "convmean", folder / f"seed{seed}" / "run", **options)
    line = ["--weights", "seed0/run", "--weights", "seed1/run", "--weights", folder / "seed1/run"]
    line += ["--method", "convmean", "true-illuminant", "--split", "all"]
    result = run(
        "mscc-eval", tiny_store, *line, "--against", "white-patch", "-o", "out", cwd=folder
    )
    return folder, result.stdout, json.loads((folder / "out" / "summary.json").read_text())


def test_runs_of_one_method_stand_side_by_side_with_their_paired_differences(compared):
    folder, printed, summary = compared
    scores = {}
    with (folder / "out" / "samples.csv").open() as file:
        for row in csv.DictReader(file):
            scores.setdefault(row["method"], []).append(float(row["delta_e00"]))
    labels = ["convmean (seed0/run)", "convmean (seed1/run)", "true-illuminant", "white-patch"]
    assert list(scores) == [row["label"] for row in summary["results"]] == labels
    assert len({row["fingerprints"]["weights"] for row in summary["results"][:2]}) == 2
    assert "difference" not in summary["results"][3]
    for row in summary["results"][:3]:
        steps, found = (
            np.subtract(scores[row["label"]], scores["white-patch"]),
            row["difference"]["delta_e00"],
        )
        assert (found["mean"], found["won"]) == pytest.approx(
            (steps.mean(), (steps < 0).mean()), abs=1e-5
        )
        half = 2.571 * steps.reshape(6, 6).mean(axis=1).std(ddof=1) / 6**0.5  # Student's.
        assert (
            found["interval"][0] < steps.mean() - half < steps.mean() + half < found["interval"][1]
        )
        for text in (printed, (folder / "out" / "summary.md").read_text()):
            assert f"{found['mean']:+.3f}" in text


def test_weights_can_be_named_and_none_is_dropped_in_silence(
    compared, tiny_store, cmkan_run, tmp_path
):
    runs = [compared[0] / f"seed{seed}" / "run" for seed in (0, 1)]
    with pytest.raises(MsccError, match=r'Give one of "convmean \(seed0/run\)", "convmean \(seed1'):
        mscc_models.evaluate(tiny_store, [], tmp_path, weights=runs, against="convmean")
    named = [f"old={runs[0]}", f"new={runs[1]}", cmkan_run]
    summary = mscc_models.evaluate(tiny_store, "convmean", tmp_path, weights=named, against="old")
    assert [(row["label"], "difference" in row) for row in summary["results"]] == [
        ("old", False),
        ("new", True),
    ]
    assert "the weights cmkan were not scored" in summary["warnings"][0]
    assert summary["results"][1]["difference"]["delta_e00"]["interval"] is None


def test_two_scenes_give_no_interval(tiny_scenes, tmp_path):
    render(sorted(tiny_scenes.iterdir())[:2], tmp_path / "s", size=(24, 32), fit="tile")
    summary = mscc_models.evaluate(tmp_path / "s", "grey-world", tmp_path / "out", split="all")
    assert not any(summary["results"][0]["delta_e00"]["intervals"].values())


def test_the_page_names_what_was_scored_and_has_a_table_by_scene(browse, compared, tiny_store):
    folder, _, summary = compared
    page, row = browse(folder / "out" / "report.html"), summary["results"][1]
    text = page.inner_text("body")
    names = mscc_data.open(tiny_store).illuminant_spectra.names
    for name in (
        "builtin-102",
        "MS sensor s1-like",
        "seed1/run",
        row["fingerprints"]["weights"],
        *names,
    ):
        assert name in text
    cells = page.locator(
        "details:has-text('by scene') tr:has-text('scene-004') td"
    ).all_inner_texts()
    assert cells[2] == f"{row['by_scene']['delta_e00'][4]:.2f}"


def test_the_picture_labels_its_rows_and_columns(compared):
    picture = cv2.imread(str(compared[0] / "out" / "comparison.png")).astype(int)
    is_ink = (picture.max(axis=2) < 100) & (np.ptp(picture, axis=2) == 0)
    top, left = (np.argmax((np.ptp(picture, axis=2) > 0).any(axis=axis)) for axis in (1, 0))
    assert all(part.sum() > 40 for part in np.array_split(is_ink[top - 24 : top, left:], 4, axis=1))
    assert all(part.sum() > 40 for part in np.array_split(is_ink[top:, :left], 4))


def test_a_module_in_memory_is_scored_and_left_as_it_was(tiny_store, cmkan_run, tmp_path):
    class Dropping(nn.Dropout):
        def forward(self, rgb, ms):
            return super().forward(rgb)

    options = {"cameras": CAMERA, "split": "all", "overwrite": True}
    expected = mscc_models.evaluate(
        tiny_store, [UNCHANGED, "cmkan-light"], tmp_path, weights=cmkan_run, **options
    )
    modules = [Dropping(), mscc_models.load("cmkan-light", cmkan_run)]
    found = mscc_models.evaluate(tiny_store, modules, tmp_path, **options)
    assert [r["delta_e00"] for r in found["results"]] == [
        r["delta_e00"] for r in expected["results"]
    ]
    assert found["warnings"] == expected["warnings"] != []
    assert modules[0].training
    named = mscc_models.evaluate(tiny_store, {"mine": modules[0]}, tmp_path, **options)
    assert named["results"][0]["label"] == "mine"


def test_the_public_colour_functions_are_colour_sciences():
    colour, xyz = import_colour(), np.random.default_rng(0).random((2, 50, 3))
    first, second = (mscc_models.xyz_to_lab(torch.tensor(values)) for values in xyz)
    np.testing.assert_allclose(mscc_models.delta_e00(first, second), colour.delta_E(first, second))
    expected = colour.XYZ_to_sRGB(xyz[0]).clip(0, 1)
    np.testing.assert_allclose(mscc_models.xyz_to_srgb(xyz[0]), expected, atol=1e-9)
    with pytest.raises(MsccError, match=r"image\[None\]"):
        mscc_models.xyz_to_srgb(torch.ones(3, 4, 5))


def test_a_labelled_run_is_scored_on_every_camera(tiny_store, tmp_path):
    cameras = mscc_data.open(tiny_store).cameras
    runs = [tmp_path / camera for camera in cameras]
    for camera, folder in zip(cameras, runs, strict=True):
        mscc_models.train(tiny_store, "convmean", folder, camera=camera, epochs=1)

    def score(*labels):
        weights = [f"{label}={folder}" for label, folder in zip(labels, runs, strict=True)]
        options = {"cameras": cameras, "weights": weights, "overwrite": True}
        summary = mscc_models.evaluate(tiny_store, [], tmp_path / "scores", **options)
        rows = {(row["label"], row["camera"]): row["weights"] for row in summary["results"]}
        return rows, " ".join(summary["warnings"])

    first, second = cameras
    rows, warnings = score("a", "b")
    assert rows == {
        ("a", first): first,
        ("a", second): first,
        ("b", first): second,
        ("b", second): second,
    }
    assert f"the weights of a belong to the camera {first}, not to {second}" in warnings
    rows, warnings = score("ours", "ours")
    assert rows == {("ours", first): first, ("ours", second): second}
    assert "belong to" not in warnings


class MostlyBlack(nn.Module):
    def __init__(self, kept_rows):
        super().__init__()
        self.kept_rows = kept_rows

    def forward(self, rgb, ms):
        xyz = torch.zeros_like(rgb)
        xyz[:, :, : self.kept_rows] = 0.5
        return xyz


def test_pixels_without_a_reproduction_error_are_counted_and_warned_of(tmp_path):
    store = render(save_cube(tmp_path / "a.h5", random_cube(size=(16, 24))), tmp_path / "store")
    methods = {"one row": MostlyBlack(1), "all but one": MostlyBlack(15), "all": MostlyBlack(16)}
    summary = mscc_models.evaluate(store.location, methods, tmp_path / "scores", split="all")
    shares = [row["reproduction_left_out"]["mean"] for row in summary["results"]]
    assert shares == pytest.approx([15 / 16, 1 / 16, 0])
    (warning,) = (text for text in summary["warnings"] if "leaves out" in text)
    assert "of one row leaves out up to 93.8% of the pixels" in warning
    tables = (tmp_path / "scores" / "summary.md").read_text()
    assert "pixels left out" in tables
    assert "The estimate of the illuminant" not in tables

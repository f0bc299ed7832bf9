"""A metric is scored wherever the truth that it declares is known, with or without a store."""

import csv
import json

import numpy as np
import pytest
import torch
from torch import nn

import mscc_models
from mscc_data import MsccError
from mscc_data.numerics.colour_science import import_colour
from mscc_models import Correction, MatrixTransform, Method, colour
from mscc_models.evaluation.aggregation import summarise_differences, summarise_metrics
from mscc_models.evaluation.metrics import METRICS, Metric
from mscc_models.evaluation.predicting import Predicted
from mscc_models.evaluation.samples import ChartPatches, DenseXyz, SampleBatch, Truth, Truths
from mscc_models.evaluation.scoring import score_batch, score_models
from mscc_models.loading import as_model, load_model
from mscc_models.methods.model import Model
from mscc_models.protocols import STANDARD
from tests.models.conftest import CAMERA


class Unchanged(nn.Module):
    inputs = ("rgb",)

    def forward(self, rgb, ms):
        return rgb


class InMemory:
    """A source of samples that is no store."""

    def __init__(self, *batches):
        self._batches = batches

    def __len__(self):
        return sum(map(len, self._batches))

    def batches(self, wanted):
        self.wanted = wanted
        return iter(self._batches)


def uniform(seed, *shape):
    return torch.tensor(np.random.default_rng(seed).uniform(0.1, 0.9, shape))


def batch_of(rgb, **truths):
    names = tuple(f"photograph {index}" for index in range(len(rgb)))
    return SampleBatch(names=names, rgb=rgb, truths=Truths(**truths))


def degrees_between(first, second):
    first, second = np.asarray(first), np.asarray(second)
    lengths = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return np.degrees(np.arccos((first * second).sum(axis=1) / lengths))


@pytest.fixture
def angular_error(monkeypatch):
    def compute(estimate, white, protocol):
        return colour.angle(estimate, white)

    needs = Truth.ILLUMINANT_RGB, Predicted.ILLUMINANT_RGB
    metric = Metric("angular_error", "Angular error", "degrees", *needs, compute)
    monkeypatch.setitem(METRICS, metric.key, metric)


@pytest.fixture
def chart_error(monkeypatch):
    def compute(xyz, chart, protocol):
        weights = chart.pixels / chart.pixels.sum((2, 3), keepdim=True).double()
        means = torch.einsum("bcyx,bpyx->bcp", xyz, weights)
        return protocol.delta_e(*map(colour.xyz_to_lab, (means, chart.reference_xyz))).mean(1)

    metric = Metric("chart_error", "Chart error", "", Truth.CHART, Predicted.XYZ, compute)
    monkeypatch.setitem(METRICS, metric.key, metric)


def test_samples_with_only_a_white_are_scored_and_summarised(angular_error, chart_error):
    rgb, whites = uniform(0, 6, 3, 8, 8), uniform(1, 6, 3)
    source = InMemory(
        batch_of(rgb[:4], illuminant_rgb=whites[:4]), batch_of(rgb[4:], illuminant_rgb=whites[4:])
    )
    models = [load_model("grey-world", None), load_model("true-illuminant", None)]
    grey_world, oracle, image_method = score_models(
        [*models, as_model(Unchanged())], source, STANDARD
    )
    expected = degrees_between(rgb.mean((2, 3)), whites)
    assert list(grey_world) == ["angular_error"]
    np.testing.assert_allclose(grey_world["angular_error"], expected, atol=1e-4)
    np.testing.assert_allclose(oracle["angular_error"], 0, atol=1e-4)
    assert image_method == {}  # It estimates no illuminant.

    figures = summarise_metrics([grey_world], groups=np.arange(6))["angular_error"]
    assert figures["median"] == pytest.approx(np.median(expected), abs=1e-4)
    assert figures["intervals"]["mean"][0] < expected.mean() < figures["intervals"]["mean"][1]
    assert summarise_differences([oracle], [grey_world], np.arange(6))["angular_error"]["won"] == 1


def test_samples_with_only_chart_patches_are_scored(angular_error, chart_error):
    image, reference = uniform(0, 2, 3, 4, 6), uniform(1, 2, 3, 3)
    pixels = torch.zeros(2, 3, 4, 6, dtype=torch.bool)
    for patch in range(3):
        pixels[:, patch, 1:3, 2 * patch : 2 * patch + 2] = True
    source = InMemory(batch_of(image, chart=ChartPatches(pixels, reference)))
    (scores,) = score_models([as_model(Unchanged())], source, STANDARD)

    science = import_colour()
    means = image[:, :, 1:3].reshape(2, 3, 2, 3, 2).mean((2, 4))
    white = science.XYZ_to_xyY(colour.LAB_WHITE)
    labs = (science.XYZ_to_Lab(xyz.mT.numpy(), white) for xyz in (means, reference))
    assert list(scores) == ["chart_error"]
    np.testing.assert_allclose(scores["chart_error"], science.delta_E(*labs).mean(axis=1))


def test_samples_that_lack_a_truth_have_no_score_in_its_metrics(angular_error):
    rgb = uniform(0, 2, 3, 4, 4)
    source = InMemory(batch_of(rgb), batch_of(rgb, illuminant_rgb=uniform(1, 2, 3)))
    (scores,) = score_models([load_model("white-patch", None)], source, STANDARD)
    assert np.isnan(scores["angular_error"]).tolist() == [True, True, False, False]


def test_an_estimator_gives_no_xyz_without_the_cameras_profile():
    rgb = uniform(0, 2, 3, 4, 4)
    batch = batch_of(rgb, xyz=DenseXyz(rgb, torch.ones(2, 4, 4, dtype=torch.bool)))
    assert score_batch(load_model("grey-world", None), batch, STANDARD) == {}
    assert score_batch(as_model(Unchanged()), batch, STANDARD)["delta_e00"].max() < 1e-9


def test_a_method_whose_input_is_not_known_is_refused():
    with pytest.raises(MsccError, match="takes illuminant_rgb, which these samples do not have"):
        score_batch(load_model("true-illuminant", None), batch_of(uniform(0, 1, 3, 4, 4)), STANDARD)


def test_a_method_with_an_oracle_is_scored_on_its_estimates_too(angular_error):
    rgb, whites = uniform(0, 2, 3, 4, 4), uniform(1, 2, 3)
    estimated, true = uniform(2, 2, 31), uniform(3, 2, 31)

    def explain(module, rgb, ms):
        identity = MatrixTransform(torch.eye(3).expand(2, 3, 3))
        return Correction(identity, illuminant_rgb=torch.ones(2, 3), spectrum=estimated)

    method = Method(Unchanged, ("rgb",), explain=explain, told=lambda _, rgb, ms, spectra: rgb / 2)
    batch = batch_of(
        rgb,
        xyz=DenseXyz(rgb / 2, torch.ones(2, 4, 4, dtype=torch.bool)),
        illuminant_rgb=whites,
        illuminant_spectra=true[:, :, None, None],
    )
    source = InMemory(batch)
    (scores,) = score_models([Model("mine", method, Unchanged())], source, STANDARD)
    np.testing.assert_allclose(scores["light_error"], degrees_between(estimated, true))
    expected = degrees_between(np.ones((2, 3)), whites)
    np.testing.assert_allclose(scores["angular_error"], expected, atol=1e-4)
    assert scores["told_delta_e00"].max() < 1e-9 < scores["delta_e00"].min()
    assert Truth.ILLUMINANT_SPECTRA in source.wanted

    (scores,) = score_models([as_model(Unchanged())], source, STANDARD)
    assert not scores.keys() & {"light_error", "told_delta_e00"}
    assert Truth.ILLUMINANT_SPECTRA not in source.wanted


def test_every_report_follows_from_the_registry(angular_error, chart_error, tiny_store, tmp_path):
    methods = ["grey-world", "tests.models.own_methods:Unchanged"]
    options = {"cameras": CAMERA, "split": "all", "against": "white-patch"}
    mscc_models.evaluate(tiny_store, methods, tmp_path, **options)
    with (tmp_path / "samples.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[-1] == "angular_error"
    scored = {row["method"] for row in rows if row["angular_error"]}
    assert scored == {"grey-world", "white-patch"}

    estimator, image_method, _ = json.loads((tmp_path / "summary.json").read_text())["results"]
    errors = [float(row["angular_error"]) for row in rows if row["method"] == "grey-world"]
    assert estimator["angular_error"]["mean"] == pytest.approx(np.mean(errors), abs=1e-5)
    assert "angular_error" in estimator["difference"].keys() & estimator["by_scene"].keys()
    assert "angular_error" not in image_method.keys() | image_method["difference"].keys()
    for name in ("summary.md", "report.html"):
        assert "Angular error, degrees: paired differences" in (tmp_path / name).read_text()
    for name in ("samples.csv", "summary.json", "summary.md", "report.html"):
        text = (tmp_path / name).read_text()
        assert "chart_error" not in text and "Chart error" not in text  # A store has no chart.

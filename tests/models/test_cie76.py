"""The CIE 1976 colour difference, and folders from releases that did not have it."""

import csv
import json
from contextlib import contextmanager

import numpy as np
import pytest
import torch

import mscc_models
from mscc_data.numerics.colour_science import import_colour
from mscc_models import experiments
from mscc_models.colour import LAB_WHITE
from mscc_models.evaluation import summary as evaluation_summary, tables
from mscc_models.evaluation.metrics import METRICS
from mscc_models.evaluation.samples import DenseXyz
from mscc_models.protocols import RELEASED, STANDARD
from tests.cubes import snapshot
from tests.models.conftest import CAMERA

NAMES = ["scene", "illuminant", "camera", "method"]


def read_rows(folder):
    with (folder / "samples.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@contextmanager
def as_release_1a37b4d(other_fingerprint=True):
    """Write files as that release did: without CIE76, and under another fingerprint of mscc."""
    registry = dict(METRICS)
    with pytest.MonkeyPatch.context() as patch:
        if other_fingerprint:
            patch.setattr(evaluation_summary, "mscc_fingerprint", lambda: "0123456789abcdef")
        for key in registry.keys() - {"delta_e00", "reproduction", "light_error", "told_delta_e00"}:
            del METRICS[key]
        try:
            yield
        finally:
            METRICS.clear()
            METRICS.update(registry)


def run_aligned(store, output, *methods, cameras=(CAMERA,)):
    options = {"cameras": cameras, "methods": methods, "epochs": 1}
    return mscc_models.run_experiment("aligned", store, output, **options)


@pytest.mark.parametrize("protocol", [STANDARD, RELEASED], ids=lambda protocol: protocol.name)
def test_it_is_colour_sciences_under_the_protocols_clipping_and_masks(protocol):
    colour, random = import_colour(), np.random.default_rng(0)
    prediction, truth = random.uniform(-0.1, 1.2, (2, 9, 7, 3)), random.random((2, 9, 7, 3))
    valid = random.random((2, 9, 7)) < 0.7
    dense = DenseXyz(torch.tensor(truth).movedim(3, 1), torch.tensor(valid))
    scores = METRICS["delta_e76"].compute(torch.tensor(prediction).movedim(3, 1), dense, protocol)

    if protocol is STANDARD:
        prediction = prediction.clip(0, 1)
    labs = (colour.XYZ_to_Lab(xyz, colour.XYZ_to_xyY(LAB_WHITE)) for xyz in (prediction, truth))
    differences = colour.delta_E(*labs, "CIE 1976")
    expected = differences.mean(axis=(1, 2), where=valid if protocol is STANDARD else True)
    np.testing.assert_allclose(scores, expected)


def test_it_is_in_every_report_after_the_earlier_columns(tiny_store, tmp_path):
    methods = {"fit": mscc_models.load("ms-fit"), "white-patch": None}
    options = {"cameras": CAMERA, "against": "white-patch"}
    summary = mscc_models.evaluate(tiny_store, methods, tmp_path, **options)
    rows = read_rows(tmp_path)
    earlier = ["delta_e00", "reproduction", "light_error", "told_delta_e00"]
    assert list(rows[0]) == [*NAMES, *earlier, "delta_e76", "reproduction_left_out"]
    for result in summary["results"]:
        scores = [float(row["delta_e76"]) for row in rows if row["method"] == result["label"]]
        assert result["delta_e76"]["median"] == pytest.approx(np.median(scores), abs=1e-5)
        for name in ("summary.md", "report.html"):
            text = (tmp_path / name).read_text()
            assert "Delta E76: paired differences" in text
            assert f"{result['delta_e76']['mean']:.2f}" in text


def test_earlier_scores_are_still_shown_and_are_replaced_by_the_same_figures(tiny_store, tmp_path):
    with as_release_1a37b4d():
        mscc_models.evaluate(tiny_store, "grey-world", tmp_path, against="white-patch")
    earlier_rows = read_rows(tmp_path)
    assert list(earlier_rows[0]) == [*NAMES, "delta_e00", "reproduction"]
    earlier = json.loads((tmp_path / "summary.json").read_text())
    assert tables.format_markdown(earlier) == (tmp_path / "summary.md").read_text()

    # No `overwrite` is needed, since the settings are the same.
    summary = mscc_models.evaluate(tiny_store, "grey-world", tmp_path, against="white-patch")
    assert tables.all_tables(earlier).items() < tables.all_tables(summary).items()
    for before, after in zip(earlier_rows, read_rows(tmp_path), strict=True):
        assert list(after.items())[: len(before)] == list(before.items())


def test_an_earlier_experiment_resumes_without_training_again(tiny_store, tmp_path):
    with as_release_1a37b4d():
        earlier = run_aligned(tiny_store, tmp_path, "grey-world", "convmean")
    assert "Delta E76" not in experiments.table(earlier)[0]
    weights = snapshot(tmp_path, "*.safetensors")

    run_aligned(tiny_store, tmp_path, "convmean")
    assert "leaves out grey-world for nikon-d5100" in (tmp_path / "aligned.md").read_text()
    summary = run_aligned(tiny_store, tmp_path, "grey-world", "convmean")
    assert snapshot(tmp_path, "*.safetensors") == weights
    assert [line[:-1] for line in experiments.table(summary)] == experiments.table(earlier)
    for before, after in zip(earlier["rows"], summary["rows"], strict=True):
        assert after == before | {"delta_e76": after["delta_e76"]}
        assert after["delta_e76"] > 0


def test_a_mean_over_cameras_is_not_given_if_one_camera_lacks_the_metric(tiny_store, tmp_path):
    with as_release_1a37b4d(other_fingerprint=False):
        run_aligned(tiny_store, tmp_path, "grey-world")
    summary = run_aligned(tiny_store, tmp_path, "grey-world", "white-patch", cameras=())
    _, partly_earlier, current = experiments.table(summary)
    assert "n/a" not in partly_earlier[:-1] + current
    assert partly_earlier[-1] == "n/a"

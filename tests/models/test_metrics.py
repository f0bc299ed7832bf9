"""Colour differences, losses and statistics."""

import numpy as np
import pytest
import torch

import mscc_data
import mscc_models
from mscc_data.numerics.colour_science import import_colour
from mscc_models import losses
from mscc_models.colour import LAB_WHITE, delta_e00, xyz_to_lab
from mscc_models.evaluation.statistics import compute_statistics
from mscc_models.protocols import STANDARD, reproduction_error

LOSSES = [losses.delta_e76_loss, losses.delta_e94_loss, losses.released_loss, losses.angular_loss]


def images(seed, *shape):
    return torch.tensor(np.random.default_rng(seed).random((2, 3, *shape)))


def test_ciede2000_matches_the_published_pairs_in_both_orders(shared):
    table = torch.tensor(np.loadtxt(shared / "formats/ciede2000/ciede2000_test_data.txt"))
    first, second = table[:, 2:5], table[:, 17:20]
    assert len(table) == 34
    for pair in ((first, second), (second, first)):
        torch.testing.assert_close(delta_e00(*pair), table[:, 15], rtol=0, atol=1e-4)


def test_lab_and_the_differences_match_colour_science():
    colour, pair = import_colour(), (images(0, 40, 40) ** 3 - 0.01, images(1, 40, 40) ** 3)
    white = colour.XYZ_to_xyY(LAB_WHITE)
    ours, truth = (colour.XYZ_to_Lab(xyz.movedim(1, 3).numpy(), white) for xyz in pair)
    np.testing.assert_allclose(xyz_to_lab(pair[0]).movedim(1, 3), ours, atol=1e-9)
    expected = colour.delta_E(truth, ours, "CIE 2000")
    np.testing.assert_allclose(delta_e00(*map(xyz_to_lab, pair)), expected, atol=1e-9)
    np.testing.assert_allclose(
        delta_e00(*(xyz_to_lab(xyz.float()) for xyz in pair)), expected, atol=1e-3
    )
    assert losses.delta_e76_loss(*pair) == pytest.approx(
        colour.delta_E(truth, ours, "CIE 1976").mean()
    )
    assert losses.delta_e94_loss(*pair) == pytest.approx(
        colour.delta_E(truth, ours, "CIE 1994").mean()
    )


@pytest.mark.parametrize("loss", LOSSES)
def test_losses_pass_gradcheck(loss):
    truth = images(1, 2, 3)  # Predictions lie on both sides of Lab's knee, off the loss's floor.
    assert torch.autograd.gradcheck(
        lambda ours: loss(ours, truth), (images(0, 2, 3) ** 4 + 1e-4).requires_grad_()
    )


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("ours", "truth"), [(0, 0), (0, 1), (1, 0), (1, 1), (-1, 1), (-1, 0)])
def test_gradients_are_finite_on_black_equal_and_negative_inputs(loss, ours, truth):
    image = images(0, 2, 3).float()
    prediction = (ours * image).requires_grad_()
    (value := loss(prediction, truth * image)).backward()
    assert value.isfinite()
    assert prediction.grad.isfinite().all()


def test_reproduction_error_is_the_angle_of_the_ratio_to_white():
    truth = images(0, 4, 4)
    tinted = truth * torch.tensor([1, 1, 0.5]).view(3, 1, 1)
    expected = np.degrees(np.arccos(4 / np.sqrt(3 * 6)))
    np.testing.assert_allclose(reproduction_error(tinted, truth), expected)
    np.testing.assert_allclose(reproduction_error(0.3 * truth, truth), 0, atol=1e-9)


def test_masked_and_black_pixels_are_left_out():
    truth, valid = images(0, 4, 4), torch.ones(2, 4, 4, dtype=bool)
    truth[..., 0, 0], valid[:, 1] = 0, False
    prediction = torch.where(valid[:, None], truth, 0.9)
    np.testing.assert_allclose(STANDARD.scores(prediction, truth, valid), 0, atol=1e-9)
    assert (
        losses.delta_e76_loss(prediction, truth, valid)
        < 1e-9
        < losses.delta_e76_loss(prediction, truth)
    )


def test_the_pipeline_uses_the_stores_matrix_and_survives_any_estimate(tiny_store):
    calibration, rgb = mscc_data.open(tiny_store).calibration("nikon-d5100"), images(0, 4, 4) / 4
    lights = calibration.illuminant_rgb[:2]
    expected = np.einsum("bcyx,bc,bcd->bdyx", rgb, 1 / lights, calibration.cct_interp[:2]).clip(
        0, 1
    )
    np.testing.assert_allclose(
        mscc_models.classic_pipeline(rgb, torch.tensor(lights), calibration), expected, atol=1e-9
    )
    wild = torch.tensor(
        [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, 2, 0], [np.nan, 1, np.inf]]
    )
    result = mscc_models.classic_pipeline(rgb[:1].expand(6, -1, -1, -1), wild, calibration)
    assert ((result >= 0) & (result <= 1)).all()


@pytest.mark.parametrize("count", [1, 2, 9, 500])
def test_the_statistics_are_numpys(count):
    scores = np.random.default_rng(count).exponential(size=count)
    q1, median, q3, p95, p99 = np.percentile(scores, [25, 50, 75, 95, 99])
    ends = scores[scores <= q1].mean(), scores[scores >= q3].mean()
    expected = [scores.mean(), median, (q1 + 2 * median + q3) / 4, *ends, p95, p99, scores.max()]
    np.testing.assert_allclose(compute_statistics(scores), expected)

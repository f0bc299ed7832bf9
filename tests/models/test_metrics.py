"""Colour differences, losses and statistics, against colour-science, geometry and physics."""

import csv

import numpy as np
import pytest
import torch

import mscc_data
import mscc_models
from mscc_data.numerics.colour_science import import_colour
from mscc_models import losses
from mscc_models.colour import LAB_WHITE, angle, delta_e00, xyz_to_lab, xyz_to_srgb
from mscc_models.evaluation.statistics import compute_statistics
from mscc_models.protocols import RELEASED, STANDARD, reproduction_error
from tests.cubes import random_cube, render, save_cube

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


def lab_of(lightness, chroma, hue_degrees):
    """Lab (colour, 3) from its polar form."""
    hue = np.radians(hue_degrees)
    return np.stack(np.broadcast_arrays(lightness, chroma * np.cos(hue), chroma * np.sin(hue)), 1)


def hard_pairs(kind, count=2000):
    """Two sets of Lab colours at which an implementation of CIEDE2000 tends to go wrong."""
    random = np.random.default_rng(0)
    lightness, chroma = random.uniform(0, 100, (2, count)), random.uniform(1, 120, (2, count))
    hue = random.uniform(0, 360, (2, count))
    side = random.choice([-1, 1], count)
    if kind == "either side of hue 0":
        hue = random.uniform(0, 40, (2, count)) * [side, -side]
    elif kind == "nearly opposite hues":  # The mean hue jumps by half a turn between the sides.
        hue[1] = hue[0] + 180 + side * 10 ** random.uniform(-6, 0, count)
    elif kind == "blues":  # Only here does the rotation term matter.
        hue = random.uniform(250, 300, (2, count))
    elif kind == "on the axes":
        hue = 90 * random.integers(4, size=count) + [[0], [90]]
    elif kind == "nearly grey":
        chroma = 10 ** random.uniform(-6, 0, (2, count))
    elif kind == "one grey":
        chroma[0] = 0
    elif kind == "two greys":
        chroma[:] = 0
    return [lab_of(*polar).round(12) for polar in zip(lightness, chroma, hue, strict=True)]


@pytest.mark.parametrize(
    "kind",
    [
        "any",
        "either side of hue 0",
        "nearly opposite hues",
        "blues",
        "on the axes",
        "nearly grey",
        "one grey",
        "two greys",
    ],
)
def test_ciede2000_matches_colour_science_on_hard_pairs_in_both_orders(kind):
    first, second = hard_pairs(kind)
    expected = import_colour().delta_E(first, second, "CIE 2000")
    for pair in ((first, second), (second, first)):
        np.testing.assert_allclose(delta_e00(*map(torch.tensor, pair)), expected, atol=1e-8)
    assert delta_e00(torch.tensor(first), torch.tensor(first)).max() == 0


def test_lab_puts_white_black_and_middle_grey_where_the_standard_does():
    xyz = torch.tensor(np.outer([1, 0, (66 / 116) ** 3], LAB_WHITE))
    np.testing.assert_allclose(xyz_to_lab(xyz), [[100, 0, 0], [0, 0, 0], [50, 0, 0]], atol=1e-9)


def test_cie94_takes_the_truth_as_its_reference_at_each_pixel():
    colour, pair = import_colour(), (images(0, 20, 20) ** 3, images(1, 20, 20) ** 3)
    white = colour.XYZ_to_xyY(LAB_WHITE)
    ours, truth = (colour.XYZ_to_Lab(xyz.movedim(1, 3).numpy(), white) for xyz in pair)
    expected = colour.delta_E(truth, ours, "CIE 1994")
    np.testing.assert_allclose(losses.delta_e94(*pair), expected, atol=1e-9)


def test_srgb_matches_colour_science_on_both_parts_of_its_curve():
    colour, srgb = import_colour(), np.random.default_rng(0).random((2000, 3)) ** 3
    assert 0.2 < (srgb < 0.04).mean() < 0.8
    xyz = colour.sRGB_to_XYZ(srgb)
    np.testing.assert_allclose(xyz_to_srgb(xyz), colour.XYZ_to_sRGB(xyz).clip(0, 1), atol=1e-9)
    # The standard's two matrices are each other's inverse only to four decimals.
    np.testing.assert_allclose(xyz_to_srgb(xyz), srgb, atol=2e-3)


@pytest.mark.parametrize("channels", [3, 31])
def test_the_angle_is_that_of_a_rotation_whatever_the_lengths(channels):
    random = np.random.default_rng(channels)
    degrees = np.r_[1e-6, 90, 180, random.uniform(0, 180, 200)]
    planes, _ = np.linalg.qr(random.normal(size=(len(degrees), channels, 2)))
    start, across = planes[..., 0], planes[..., 1]
    radians = np.radians(degrees)[:, None]
    turned = start * np.cos(radians) + across * np.sin(radians)
    lengths = 10 ** random.uniform(-3, 3, (2, len(degrees), 1))
    pair = torch.tensor(start * lengths[0]), torch.tensor(turned * lengths[1])
    np.testing.assert_allclose(angle(*pair), degrees, rtol=1e-6)
    assert losses.angular_loss(*pair) == pytest.approx(degrees.mean())


def test_reproduction_error_follows_its_definition_and_ignores_a_common_tint():
    prediction, truth = images(0, 20, 20) + 0.01, images(1, 20, 20) + 0.01
    ratio = (truth / prediction).numpy()
    expected = np.degrees(np.arccos(ratio.sum(1) / np.linalg.norm(ratio, axis=1) / np.sqrt(3)))
    np.testing.assert_allclose(reproduction_error(prediction, truth), expected, atol=1e-6)
    tint = torch.tensor([0.3, 1, 2]).view(3, 1, 1)
    tinted = reproduction_error(prediction * tint, truth * tint)
    np.testing.assert_allclose(tinted, expected, atol=1e-6)


def test_the_released_reproduction_error_is_the_plain_angle():
    prediction, truth = images(0, 20, 20), images(1, 20, 20)
    expected = torch.cosine_similarity(prediction, truth).acos().rad2deg()
    np.testing.assert_allclose(RELEASED.reproduction(prediction, truth), expected, atol=1e-2)


@pytest.fixture(scope="module")
def black_bodies():
    """Temperatures in kelvin, and the XYZ that Planck's law gives them."""
    kelvins = np.random.default_rng(0).uniform(2000, 10_000, 100)
    observer = import_colour().MSDS_CMFS["CIE 1931 2 Degree Standard Observer"]
    metres = observer.wavelengths * 1e-9
    second_radiation_constant = 1.4388e-2
    spectra = metres**-5 / np.expm1(second_radiation_constant / np.outer(kelvins, metres))
    xyz = spectra @ observer.values
    return kelvins, xyz / xyz[:, 1:2]


def test_the_colour_temperature_of_a_black_body_is_its_temperature(black_bodies):
    kelvins, xyz = black_bodies
    rgb_to_xyz = np.eye(3) + np.random.default_rng(1).uniform(0, 0.3, (3, 3))
    rgb = xyz @ np.linalg.inv(rgb_to_xyz)
    np.testing.assert_allclose(STANDARD.temperature(rgb, rgb_to_xyz), kelvins, rtol=1e-3)
    # McCamy's cubic is less exact, and the authors' code takes the matrix transposed.
    np.testing.assert_allclose(RELEASED.temperature(rgb, rgb_to_xyz.T), kelvins, rtol=2e-2)


def test_the_colour_temperature_off_the_locus_is_colour_sciences(black_bodies):
    colour = import_colour()
    xyz = black_bodies[1] * np.random.default_rng(2).uniform(0.97, 1.03, (100, 3))
    uv = colour.UCS_to_uv(colour.XYZ_to_UCS(xyz))
    expected = colour.uv_to_CCT(uv, "Robertson 1968")[:, 0]
    np.testing.assert_allclose(STANDARD.temperature(xyz, np.eye(3)), expected, rtol=1e-6)


def test_evaluation_gives_each_sample_the_scores_of_an_independent_computation(tmp_path):
    scenes = [save_cube(tmp_path / f"{seed}.h5", random_cube(seed) ** 2) for seed in range(3)]
    options = {"masks": {"1": [(2, 3, 9, 8)]}, "illuminant_ids": [0, 17, 64, 85]}
    store = render(scenes, tmp_path / "s", **options)
    methods = ["tests.models.own_methods:Unchanged", "true-illuminant"]
    mscc_models.evaluate(store.location, methods, tmp_path / "out", split="all")
    with (tmp_path / "out" / "samples.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 2 * 3 * 4
    assert not store.read("valid", "1").all()

    colour, calibration = import_colour(), store.calibration()
    white = colour.XYZ_to_xyY([0.95047, 1, 1.08883])
    for row in rows:
        illuminant = int(row["illuminant"])
        sample = store.sample(row["scene"], illuminant=illuminant)
        result, truth = (image[:, sample.valid].T / 4095 for image in (sample.rgb, sample.xyz))
        if row["method"] == "true-illuminant":
            matrix = calibration.cct_interp[store.illuminants.index(illuminant)]
            result = (result / sample.illuminant_rgb @ matrix).clip(0, 1)
        labs = colour.XYZ_to_Lab(result, white), colour.XYZ_to_Lab(truth, white)
        ratio = truth / result.clip(min=1e-12)
        cosines = ratio.sum(1) / np.linalg.norm(ratio, axis=1) / np.sqrt(3)
        expected = {
            "delta_e00": colour.delta_E(*labs, "CIE 2000").mean(),
            "reproduction": np.degrees(np.arccos(cosines.clip(max=1))).mean(),
            "delta_e76": colour.delta_E(*labs, "CIE 1976").mean(),
        }
        assert {key: float(row[key]) for key in expected} == pytest.approx(expected, abs=1e-3)

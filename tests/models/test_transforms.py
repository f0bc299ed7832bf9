"""Typed colour transforms, and what the weights' card records of their camera and MS sensor."""

import logging

import msgspec
import numpy as np
import pytest
import torch
from torch.nn import functional

import mscc_data
import mscc_models
from mscc_data import MsccError
from mscc_data.numerics.colour_science import import_colour
from mscc_models import Explanation, MatrixTransform
from mscc_models.transforms import MatrixGridTransform
from mscc_models.transforms.correction import as_correction
from mscc_models.weights import Card, read_card
from tests.cubes import random_cube, render, save_cube
from tests.data.test_sensors import save_sensor
from tests.models.conftest import CAMERA


def random(*shape, seed=0):
    """Draw a repeatable tensor of float64 values from 0 to 1."""
    return torch.rand(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize(("degree", "terms"), [(1, 3), (2, 6)])
def test_a_matrix_transform_equals_the_root_polynomial_of_colour_science(degree, terms):
    matrix = random(1, 3, terms)
    rgb = random(1, 3, 5, 7, seed=1)
    expected = import_colour().characterisation.apply_matrix_colour_correction_Finlayson2015(
        rgb[0].permute(1, 2, 0).numpy(), matrix[0].numpy(), degree
    )
    transform = MatrixTransform(matrix)
    np.testing.assert_allclose(transform.apply(rgb)[0].permute(1, 2, 0), expected)
    assert (len(transform.terms), transform.scope) == (terms, "global")


@pytest.mark.parametrize("shape", [(3, 3), (1, 3, 4), (1, 6, 3)])
def test_a_matrix_of_another_shape_is_refused(shape):
    with pytest.raises(MsccError, match=r"shaped \(batch, 3, 3\) or \(batch, 3, 6\)"):
        MatrixTransform(torch.ones(shape))


@pytest.mark.parametrize("cells", [1, 4])
def test_a_grid_of_matrices_is_interpolated_bilinearly_whole_or_in_strips(cells):
    matrices = random(2, cells, cells, 3, 6).float()
    rgb = random(2, 3, 150, 9, seed=1).float()
    planes = matrices.flatten(3).movedim(3, 1)
    by_pixel = functional.interpolate(planes, rgb.shape[2:], mode="bilinear").unflatten(1, (3, 6))
    terms = torch.cat([rgb, (rgb * rgb[:, [1, 2, 0]]).sqrt()], dim=1)
    expected = (by_pixel * terms[:, None]).sum(2)
    transform = MatrixGridTransform(matrices, torch.tensor(0.0), torch.tensor(0.0))
    torch.testing.assert_close(transform.apply(rgb), expected)
    torch.testing.assert_close(transform.apply(rgb[:, :, 70:90], 70, 150), expected[:, :, 70:90])


def test_an_untyped_explanation_keeps_its_findings_and_their_order():
    findings = {"spectrum": random(1, 31), "gain": random(1), "matrix": random(1, 3, 3)}
    local = Explanation(lambda rgb, top=0, height=0: rgb + top, findings, is_local=True)
    correction = as_correction(local)
    assert list(correction.outputs()) == list(findings)
    assert correction.spectrum is findings["spectrum"]
    assert correction.transform.apply(torch.zeros(1), 5, 9) == 5


def test_the_classic_pipeline_takes_a_profile_as_it_takes_a_calibration(tiny_store):
    store = mscc_data.open(tiny_store)
    calibration = store.calibration(CAMERA)
    rgb = random(2, 3, 4, 4) / 8
    whites = calibration.illuminant_rgb[:2]
    expected = np.einsum("bcyx,bc,bcd->bdyx", rgb, 1 / whites, calibration.cct_interp[:2])
    for camera in (store.profile(CAMERA), calibration):
        result = mscc_models.classic_pipeline(rgb, torch.tensor(whites), camera)
        np.testing.assert_allclose(result, expected.clip(0, 1), atol=1e-12)


def test_weights_know_a_sensors_channels_by_its_curves_and_not_by_its_name(tmp_path, caplog):
    scenes = [save_cube(tmp_path / f"{seed}.h5", seed=seed) for seed in range(5)]
    store = render(scenes, tmp_path / "store", ms_sensor=save_sensor(tmp_path / "as7341.csv"))
    mscc_data.split(store.location)
    mscc_models.train(store.location, "spectral-convmean", tmp_path / "run", epochs=1)
    sensor = read_card(tmp_path / "run" / "best.safetensors").find_ms_sensor()
    np.testing.assert_array_equal(sensor.spectra.values, store.sensor("ms").spectra.values)

    np.save(tmp_path / "rgb.npy", random_cube(bands=3) / 2)
    estimates = []
    # The same counts, with their columns in two orders.
    for text in ("F1,F2,F3,F4\n10,300,200,900", "F4,F2,F1,F3\n900,300,10,200"):
        (tmp_path / "counts.csv").write_text(text)
        files = (tmp_path / name for name in ("rgb.npy", "counts.csv", "out.npy"))
        with caplog.at_level(logging.INFO):
            report = mscc_models.predict(*files, weights=tmp_path / "run")
        estimates.append(report["illuminant_rgb"])
    assert estimates[0] == estimates[1]
    assert "as in mscc's model" not in caplog.text


def test_older_weights_that_saved_only_a_name_get_the_built_in_sensor():
    card = msgspec.json.decode('{"method": "m", "ms_sensor": "as7341"}', type=Card)
    assert card.find_ms_sensor().channel_labels[:2] == ("F1", "F2")
    assert Card(method="m", ms_sensor="unit").find_ms_sensor() is None

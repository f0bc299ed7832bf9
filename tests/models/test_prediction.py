"""Using a model: `mscc-predict` and `mscc-export`."""

import json
from pathlib import Path

import cv2
import h5py
import numpy as np
import onnxruntime
import pytest
import tifffile
import torch

import mscc_data
import mscc_models
from mscc_data import MsccError
from mscc_data.numerics.colour_science import import_colour
from mscc_models.methods import lpienet
from tests.commands import run
from tests.models.conftest import CAMERA


@pytest.fixture
def sample(tiny_store, tmp_path):
    """A training sample under D50, also saved as `rgb.png` and `ms.npy`."""
    store = mscc_data.open(tiny_store)
    sample = store.sample(store.splits["train"][0], CAMERA, 0)
    cv2.imwrite(str(tmp_path / "rgb.png"), sample.rgb[::-1].transpose(1, 2, 0))
    np.save(tmp_path / "ms.npy", sample.ms)
    return sample


def predict(folder, run, rgb="rgb.png", ms="ms.npy", **options):
    mscc_models.predict(folder / rgb, folder / ms, folder / "out.npy", weights=run, **options)
    return np.load(folder / "out.npy")


def test_ms_matrix_gives_the_light_its_temperature_and_a_matrix_that_makes_the_result(
    sample, matrix_run, tmp_path
):
    line = ["rgb.png", "ms.npy", "--weights", matrix_run, "-o", "out.png"]
    found = json.loads(run("mscc-predict", *line, "--json", cwd=tmp_path).stdout)
    assert found["cct"] == pytest.approx(5003, abs=600)
    r, g, b = sample.rgb / 4095
    xyz = np.tensordot(
        found["matrix"], [r, g, b, np.sqrt(r * g), np.sqrt(g * b), np.sqrt(b * r)], 1
    ).clip(0, 1)
    np.testing.assert_allclose(predict(tmp_path, matrix_run), xyz, atol=1e-5)
    expected = import_colour().XYZ_to_sRGB(xyz.transpose(1, 2, 0)).clip(0, 1) * 255
    assert np.abs(cv2.imread(str(tmp_path / "out.png"))[..., ::-1] - expected).max() < 1.1
    assert f"{found['cct']} K" in run("mscc-predict", *line, cwd=tmp_path).stdout


def test_any_format_depth_and_black_level_give_the_same_result(sample, cmkan_run, tmp_path):
    inputs = (
        torch.tensor(sample.rgb / 4095).float()[None],
        torch.tensor(sample.ms / 1023).float()[None],
    )
    expected = mscc_models.load("cmkan-light", cmkan_run)(*inputs)[0].detach().clamp(0, 1)
    deep = np.rint(sample.rgb / 4095 * (65535 - 2048) + 2048).astype(np.uint16)
    tifffile.imwrite(tmp_path / "rgb.tif", deep.transpose(1, 2, 0))
    tifffile.imwrite(tmp_path / "ms.tif", sample.ms, photometric="minisblack")
    with h5py.File(tmp_path / "both.h5", "w") as file:
        file.update(rgb=sample.rgb / 4095, ms=sample.ms.transpose(1, 2, 0))
    for files, options in (
        ((), {}),
        (("rgb.tif", "ms.tif"), {"rgb_bits": 16, "rgb_black": 2048}),
        (("both.h5",) * 2, {}),
    ):
        np.testing.assert_allclose(
            predict(tmp_path, cmkan_run, *files, **options), expected, atol=1e-4
        )


def test_a_mismatch_with_the_weights_is_reported(sample, matrix_run, tmp_path, caplog):
    predict(tmp_path, matrix_run, camera="canon-r5", ms_sensor="spectricity-s1")
    assert "camera nikon-d5100, not to canon-r5" in caplog.text
    assert "sensor s1-like, not to spectricity-s1" in caplog.text
    for array, cause in (
        (sample.ms[:9], "15 channels"),
        (sample.ms * 16, "--ms-bits"),
        (sample.ms * 1.0, "Scale them"),
    ):
        np.save(tmp_path / "ms.npy", array)
        with pytest.raises(MsccError, match=f"ms.npy.*{cause}"):
            predict(tmp_path, matrix_run)


def test_an_estimators_run_carries_its_calibration(sample, tiny_store, tmp_path):
    mscc_models.train(tiny_store, "convmean", tmp_path / "run", camera=CAMERA, epochs=1)
    rgb, calibration = (
        torch.tensor(sample.rgb / 4095).float()[None],
        mscc_data.open(tiny_store).calibration(CAMERA),
    )
    expected = mscc_models.classic_pipeline(
        rgb, mscc_models.load("convmean", tmp_path / "run")(rgb, None), calibration
    )
    np.testing.assert_allclose(predict(tmp_path, tmp_path / "run"), expected[0], atol=1e-5)


def test_weights_cannot_make_mscc_import_a_module(sample, tiny_store, tmp_path):
    method = "tests.models.own_methods:Linear"
    mscc_models.train(tiny_store, method, tmp_path / "run", camera=CAMERA, epochs=1)
    with pytest.raises(MsccError, match="If you trust the code"):
        predict(tmp_path, tmp_path / "run")
    assert predict(tmp_path, tmp_path / "run", method=method).shape == sample.rgb.shape


@pytest.mark.parametrize("method", ["ms-matrix", "cmkan-light", "lpienet-small-no-ms"])
def test_onnxruntime_agrees_with_torch_at_two_sizes(
    tiny_store, matrix_run, cmkan_run, tmp_path, monkeypatch, method
):
    weights = {"ms-matrix": matrix_run, "cmkan-light": cmkan_run}.get(method, tmp_path / "run")
    path = tmp_path / "model.onnx"
    if weights.exists():
        run("mscc-export", weights, "-o", path)
    else:
        # An export takes as long as the network is deep, so one of each stage's two blocks goes.
        whole = lpienet._stage
        monkeypatch.setattr(lpienet, "_stage", lambda *a: whole(*a)[:2] + whole(*a)[3:])
        mscc_models.train(tiny_store, method, weights, camera=CAMERA, epochs=1)
        mscc_models.export_onnx(weights, path)
    session, module = onnxruntime.InferenceSession(path), mscc_models.load(method, weights)
    torch.manual_seed(0)
    for count, size, ms_size in ((1, (256, 320), (32, 40)), (3, (45, 31), (7, 4))):
        inputs = {"rgb": torch.rand(count, 3, *size), "ms": torch.rand(count, 15, *ms_size)}
        (xyz,) = session.run(
            ["xyz"], {port.name: inputs[port.name].numpy() for port in session.get_inputs()}
        )
        np.testing.assert_allclose(xyz, module(**inputs).detach(), rtol=0, atol=1e-4)
    if method == "cmkan-light":  # Its sums over all pixels are where rounding would build up.
        inputs = {"rgb": torch.full((1, 3, 1024, 1024), 0.3), "ms": torch.rand(1, 15, 8, 8)}
        (xyz,) = session.run(["xyz"], {name: image.numpy() for name, image in inputs.items()})
        with torch.no_grad():
            np.testing.assert_allclose(xyz, module(**inputs), rtol=0, atol=5e-6)
    assert json.loads(session.get_modelmeta().custom_metadata_map["mscc"])["camera"] == CAMERA
    assert str(Path(mscc_models.__file__).parent).encode() not in path.read_bytes()


def test_a_users_method_owns_its_samples_objective_defaults_and_explanation(
    sample, tiny_store, tmp_path
):
    method, folder = "tests.models.own_methods:DOUBLE", tmp_path / "run"
    assert mscc_models.train(tiny_store, method, folder, camera=CAMERA)["steps"] == 20 * 12 / 4
    inputs = (tmp_path / name for name in ("rgb.png", "ms.npy", "out.npy"))
    said = mscc_models.predict(*inputs, weights=folder, method=method)
    assert said["gain"] == pytest.approx(2, abs=0.01)
    expected = (sample.rgb / 4095 * said["gain"] + 0.01).clip(0, 1)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected, atol=1e-6)
    mscc_models.export_onnx(folder, tmp_path / "model.onnx", method=method)
    fed = {"rgb": np.ones((2, 3, 4, 5), np.float32)}
    (gains,) = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(["gain"], fed)
    assert gains.tolist() == [said["gain"]] * 2

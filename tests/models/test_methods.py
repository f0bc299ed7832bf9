"""What each method promises by its construction."""

import numpy as np
import pytest
import torch
from scipy.interpolate import BSpline
from torch.utils.data import default_collate

import mscc_data
import mscc_models
from mscc_models.cli.options import method_list
from mscc_models.colour import angle, unit
from mscc_models.methods.cmkan.network import CmKanLight
from mscc_models.methods.cmkan.spline_curve import apply_curve
from mscc_models.methods.registry import METHODS
from tests.models.conftest import CAMERA


@pytest.fixture(autouse=True)
def _inference():
    torch.manual_seed(0)
    with torch.no_grad():
        yield


@pytest.mark.parametrize("name", sorted(METHODS.keys() - {"true-illuminant", "as-shot"}))
def test_any_size_and_channel_count_is_taken_and_black_too(name):
    module = mscc_models.load(name, ms_channels=7)
    for size, ms_size, gain in (((1, 1), (1, 1), 0), ((37, 50), (5, 3), 1)):
        output = module(gain * torch.rand(2, 3, *size), gain * torch.rand(2, 7, *ms_size))
        assert output.shape == ((2, 3, *size) if METHODS[name].output == "xyz" else (2, 3))
        assert output.isfinite().all()
    assert name in method_list().replace(",", " ").split()


def test_the_curve_is_made_of_scipys_b_splines():
    parameters = torch.randn(1, 90, 200).double()
    colours = 3 * torch.rand(1, 3, 200).double() - 1
    c, p, r = (part[0].numpy() for part in parameters.split([72, 9, 9], dim=1))
    x = colours[0].numpy()
    knots = np.linspace(-0.6, 1.6, 12)
    basis = np.nan_to_num(
        [BSpline.basis_element(knots[j : j + 5], extrapolate=False)(x) for j in range(8)]
    )
    splines = np.einsum("oijn,jin->oin", c.reshape(3, 3, 8, -1), basis)
    expected = (r.reshape(3, 3, -1) * x / (1 + np.exp(-x)) + p.reshape(3, 3, -1) * splines).sum(1)
    np.testing.assert_allclose(apply_curve(parameters, colours)[0], expected, atol=1e-12)


def test_reference_pixels_free_cmkan_from_the_images_size():
    released = CmKanLight(None)
    scaled = CmKanLight(None, reference_pixels=512**2)
    scaled.load_state_dict(released.state_dict())
    tile = torch.rand(1, 3, 16, 16)

    def drift(module):
        crop, whole = (module(tile.repeat(1, 1, n, n))[..., 16:32, 16:32] for n in (4, 32))
        return (crop - whole).abs().mean()

    assert drift(scaled) < drift(released) / 5
    torch.testing.assert_close(
        *(module(tile.repeat(1, 1, 32, 32)) for module in (scaled, released))
    )


@pytest.mark.parametrize(
    "name",
    [
        "grey-world",
        "white-patch",
        "shades-of-grey",
        "general-grey-world",
        "grey-edge-1",
        "grey-edge-2",
    ],
)
def test_a_colourless_scene_gives_the_lights_colour(name):
    illuminant = torch.tensor([[0.8, 0.5, 0.2]])
    module = mscc_models.load(name)
    image = torch.rand(1, 1, 30, 30) * illuminant[..., None, None]
    assert angle(module(image, None), illuminant) < 0.01


@pytest.fixture
def batch(tiny_store):
    dataset = mscc_models.StoreDataset(tiny_store, CAMERA, "train")
    return default_collate([dataset[index] for index in range(len(dataset))])


def test_ms_matrix_scales_with_exposure_and_ignores_where_pixels_lie(matrix_run, batch):
    module = mscc_models.load("ms-matrix", matrix_run)
    rgb = batch["rgb"]
    ms = batch["ms"]
    expected = module(rgb, ms)
    torch.testing.assert_close(module(0.3 * rgb, 0.07 * ms), 0.3 * expected, rtol=1e-3, atol=1e-4)
    shuffled = ms.flatten(2)[:, :, torch.randperm(48), None]
    torch.testing.assert_close(module(rgb, shuffled), expected, rtol=1e-3, atol=1e-4)
    bordered = torch.nn.functional.pad(ms, (2, 2, 2, 2))
    torch.testing.assert_close(module(rgb, bordered), expected, rtol=1e-2, atol=1e-3)


def test_ms_matrix_finds_the_illuminant(matrix_run, batch, tiny_store):
    estimate = mscc_models.load("ms-matrix", matrix_run).estimate(batch["ms"])
    spectra = mscc_data.open(tiny_store).illuminant_spectra.values[batch["index"] % 6]
    grey_world_error = angle(batch["rgb"].mean((2, 3)), batch["illuminant_rgb"]).mean()
    assert angle(estimate.illuminant_rgb, batch["illuminant_rgb"]).mean() < grey_world_error / 5
    # The baseline for the spectrum ignores the images, and always answers the mean illuminant.
    true_spectra = torch.tensor(spectra).float()
    baseline_error = angle(true_spectra, unit(true_spectra).mean(0, keepdim=True)).mean()
    assert angle(estimate.spectrum, true_spectra).mean() < baseline_error / 5


def test_ms_matrix_stays_finite_however_far_its_network_strays():
    module = mscc_models.load("ms-matrix")
    ms = torch.rand(2, 15, 8, 8)
    for bias in (-4000, 4000):
        torch.nn.init.constant_(module.correct.bias, bias)
        assert all(part.isfinite().all() for part in module.estimate(ms))

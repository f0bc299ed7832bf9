"""The capture in torch, which training uses, agrees with the capture in NumPy, which renders."""

import dataclasses

import msgspec
import numpy as np
import pytest
import torch

from mscc_data.catalogue.recipes import find_recipe
from mscc_data.catalogue.shipped import shipped_files
from mscc_data.imaging import capture as numpy_capture, geometry
from mscc_data.imaging.colorimetry import observer
from mscc_data.recipe import Recipe
from mscc_models.simulation import capture as torch_capture
from mscc_models.simulation.curves import shift_curves
from mscc_models.simulation.rng import RandomGenerator
from mscc_models.simulation.sensors import draw_noise
from tests.cubes import random_cube, save_cube
from tests.smooth_rig import (
    CUBE_TOP_CODE,
    CURVES,
    ILLUMINANTS,
    reflectances_of,
    render_with,
    sampled,
)

# For each key of a recipe: settings in which that key differs from its default, and matters.
TRIALS = {
    "stretch": {"stretch": False},
    "max_reflectance": {"max_reflectance": 4, "stretch": False},
    "integration_step": {"integration_step": 1},
    "rgb_bits": {"rgb_bits": 8},
    "ms_bits": {"ms_bits": 6},
    "xyz_bits": {"xyz_bits": 9},
    "rounding": {"rounding": "nearest"},
    "ms_reduction": {"ms_reduction": 3},
    "ms_size": {"ms_size": [10, 14]},
    "ms_resampling": {"ms_resampling": "area"},
    "noise": {"noise": True},
    "rgb_full_well": {"rgb_full_well": 300, "noise": True},
    "rgb_read_noise": {"rgb_read_noise": 200, "noise": True},
    "ms_full_well": {"ms_full_well": 300, "noise": True},
    "ms_read_noise": {"ms_read_noise": 200, "noise": True},
    "exposure_stops": {"exposure_stops": 3},
    "seed": {"seed": 7, "exposure_stops": 3},
    "iso_stops": {"iso_stops": 6, "noise": True},
    "noise_floor": {"noise_floor": 0.03, "noise": True},
    "mixed_light": {"mixed_light": True},
    "ms_shift": {"ms_shift": 20},
}
NOISE_OFF = {"noise": False, "iso_stops": 0, "noise_floor": 0}
NOISY_COPIES = 100


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """Random spectra that run from nearly black at the left to clipped at the right."""
    cube = (0.5 + random_cube(size=(48, 64))) * np.linspace(0.002, 1.3, 64, dtype=np.float32)
    return save_cube(tmp_path_factory.mktemp("scene") / "ramp.h5", cube)


def first_weight(store, sensor, row):
    """Work out the first illuminant's weight (y, x) from its share of the luminance."""
    share = store.illuminant_share(store.scenes[0], row)
    if sensor == "ms":
        codes = np.rint(share * CUBE_TOP_CODE).astype(np.uint16)[None]
        resized = geometry.resize(codes, store.ms_shape[1:], store.recipe.ms_resampling)
        share = resized[0].clip(0, CUBE_TOP_CODE) / CUBE_TOP_CODE
    wavelengths = store.recipe.wavelengths
    illuminants = sampled(ILLUMINANTS[[row, 1 - row]], wavelengths)
    whites = (illuminants @ sampled(CURVES[sensor], wavelengths).T).max(axis=1)
    first, second = whites / (illuminants @ observer(wavelengths)[1])
    return share * first / (share * first + (1 - share) * second)


def torch_weights(store, sensor, row):
    """Return the responses (illuminant, channel, band) to a sample's illuminant and the other."""
    if store.recipe.integration_step == 1:
        # Training has only the 31 bands, and takes finer integrals from the store.
        return torch.tensor(store.response(sensor)[[row, 1 - row]]).float()
    curves = torch.tensor(sampled(CURVES[sensor])).float()
    if sensor == "ms":
        shift = store.draws(store.scenes[0], row).ms_shift
        curves = shift_curves(curves, torch.full((len(curves), 1), shift))
    illuminants = torch.tensor(sampled(ILLUMINANTS[[row, 1 - row]])).float()
    return torch_capture.response_matrix(curves, illuminants)


def torch_codes(store, sensor, row, copies):
    """Record a store's sample in torch, with the store's draws, as codes (copy, pixel, channel)."""
    recipe = store.recipe
    drawn = store.draws(store.scenes[0], row)
    rgb_capture, ms_capture = torch_capture.draw_captures(recipe, copies, RandomGenerator(0))
    capture = ms_capture if sensor == "ms" else rgb_capture
    capture = dataclasses.replace(capture, exposure=drawn.exposure)
    if recipe.iso_stops:
        electrons = recipe.electrons(sensor, torch.full((copies, 1, 1), drawn.iso_gain))
        noise = torch_capture.Noise(*map(torch.as_tensor, electrons))
        capture = dataclasses.replace(capture, noise=noise)
    if recipe.mixed_light:
        weight = torch.tensor(first_weight(store, sensor, row)).float().view(1, -1, 1)
        capture = dataclasses.replace(capture, first_weight=weight.expand(copies, -1, -1))
    image = reflectances_of(store, "ms_cube" if sensor == "ms" else "cube")
    pixels = torch.tensor(image).float().flatten(0, 1).expand(copies, -1, -1)
    weights = torch_weights(store, sensor, row).expand(copies, -1, -1, -1)
    return (torch_capture.record(weights, pixels, capture) * capture.top_code).round().numpy()


def store_codes(store, array, row=None):
    """Return a store's image as codes (pixel, channel)."""
    image = store.read(array, store.scenes[0], None, row)
    return image.reshape(len(image), -1).T.astype(float)


def assert_same_to_rounding(ours, theirs):
    # float32 may carry a value across the border between two codes, but only rarely.
    assert np.abs(ours - theirs).max() <= 1
    assert (ours != theirs).mean() < 0.01


def assert_same_distribution(copies, image):
    """Check that an image could be one more of the noisy copies, in its dark and bright halves."""
    mean = copies.mean(axis=0)
    variance = copies.var(axis=0, ddof=1)
    is_dark = mean < np.median(mean)
    for half in (is_dark, ~is_dark):
        residuals = (image - mean)[half]
        assert abs(residuals.mean()) < 0.08 * variance[half].mean() ** 0.5
        assert (residuals**2).mean() == pytest.approx(variance[half].mean(), rel=0.15)


def assert_twins_agree(store):
    for sensor in ("rgb", "ms"):
        for row in range(len(ILLUMINANTS)):
            image = store_codes(store, sensor, row)
            if store.recipe.noise:
                assert_same_distribution(torch_codes(store, sensor, row, NOISY_COPIES), image)
            else:
                assert_same_to_rounding(torch_codes(store, sensor, row, 1)[0], image)
    weights = torch.tensor(store.response("xyz")).float()
    pixels = torch.tensor(reflectances_of(store)).float().flatten(0, 1)[None]
    xyz = torch_capture.record_truth(weights, pixels, store.recipe)[0] * (
        2 ** store.bits("xyz") - 1
    )
    assert_same_to_rounding(xyz.round().numpy(), store_codes(store, "xyz"))


def test_both_list_the_same_effects_in_the_same_order():
    numpy_names, torch_names = (
        [effect.__name__ for effect in module.SENSOR_EFFECTS]
        for module in (numpy_capture, torch_capture)
    )
    assert numpy_names == torch_names


def test_every_recipe_key_has_a_trial():
    assert set(TRIALS) == set(Recipe.__struct_fields__) - {"name"}, "Add the new key to TRIALS."
    for key, settings in TRIALS.items():
        assert settings[key] != getattr(Recipe(), key)


@pytest.mark.parametrize("key", TRIALS)
def test_they_agree_on_each_recipe_key(scene, tmp_path, key):
    assert_twins_agree(render_with(tmp_path / "s", scene, {"ms_reduction": 1} | TRIALS[key]))


@pytest.mark.parametrize("changes", [{}, NOISE_OFF], ids=["as shipped", "without noise"])
@pytest.mark.parametrize("name", shipped_files("recipe"))
def test_they_agree_on_each_shipped_recipe(scene, tmp_path, name, changes):
    shipped = msgspec.structs.asdict(find_recipe(name))
    settings = {key: value for key, value in shipped.items() if key in TRIALS and value is not None}
    # The MS image is as large as the scene, so that its noise can be measured.
    assert_twins_agree(render_with(tmp_path / "s", scene, settings | changes | {"ms_reduction": 1}))


@pytest.mark.parametrize("modules", [[numpy_capture], [torch_capture]], ids=["NumPy", "torch"])
def test_an_effect_on_one_side_only_is_noticed(scene, tmp_path, monkeypatch, modules):
    add_flare(modules, monkeypatch)
    with pytest.raises(AssertionError):
        assert_twins_agree(render_with(tmp_path / "s", scene, TRIALS["exposure_stops"]))


def test_an_effect_is_one_function_and_one_line_on_each_side(scene, tmp_path, monkeypatch):
    add_flare([numpy_capture, torch_capture], monkeypatch)
    store = render_with(tmp_path / "s", scene, TRIALS["exposure_stops"])
    assert_twins_agree(store)
    assert store_codes(store, "rgb", 0).min() > 0


def add_flare(modules, monkeypatch):
    def flare(signals, capture):
        full_scale = capture.top_code if isinstance(signals, np.ndarray) else 1
        return signals + 0.01 * full_scale

    for module in modules:
        monkeypatch.setattr(module, "SENSOR_EFFECTS", (flare, *module.SENSOR_EFFECTS))


def test_a_new_recipe_key_leaves_the_renderers_fast_path_by_itself(monkeypatch):
    class LaterRecipe(Recipe, frozen=True, kw_only=True):
        flare: float = 0.0

    monkeypatch.setattr(numpy_capture, "IDEAL_RECIPE", LaterRecipe())
    assert not numpy_capture.has_effects(LaterRecipe(ms_bits=8))
    assert numpy_capture.has_effects(LaterRecipe(flare=0.01))


def test_exposures_and_iso_gains_are_drawn_as_a_store_draws_them(tmp_path):
    settings = {"exposure_stops": 2, "iso_stops": 5, "noise": True}
    small_scene = save_cube(tmp_path / "small.h5", random_cube(size=(8, 8)))
    store = render_with(tmp_path / "s", small_scene, settings, ILLUMINANTS.repeat(200, axis=0))
    drawn = [store.draws("small", illuminant) for illuminant in store.illuminants]
    rgb, ms = torch_capture.draw_captures(store.recipe, 4000, RandomGenerator(0))
    iso_gains = store.recipe.rgb_full_well / rgb.noise.full_well
    torch.testing.assert_close(store.recipe.ms_full_well / ms.noise.full_well, iso_gains)
    torch.testing.assert_close(ms.exposure, rgb.exposure)
    for ours, theirs, stops in (
        (rgb.exposure, [sample.exposure for sample in drawn], 2),
        (iso_gains, [sample.iso_gain for sample in drawn], 5),
    ):
        quantiles = [
            np.quantile(np.log2(v), [0, 0.25, 0.5, 0.75, 1]) for v in (ours.numpy(), theirs)
        ]
        np.testing.assert_allclose(*quantiles, atol=0.1 * stops)


def ideal_capture(**settings):
    defaults = {"recipe": Recipe(), "sensor": "ms", "top_code": 2**20, "rounding": "nearest"}
    return torch_capture.Capture(rng=RandomGenerator(0), **defaults | settings)


def test_each_sample_has_its_own_noise_whose_variance_is_its_mean_in_electrons():
    full_well = torch.tensor([400.0, 20_000.0, torch.inf]).view(3, 1, 1)
    capture = ideal_capture(noise=torch_capture.Noise(full_well, torch.zeros(3, 1, 1)))
    recorded = torch_capture.read_out(torch.full((3, 20_000, 2), 0.25), capture)
    electrons = (recorded * full_well)[:2].flatten(1)
    torch.testing.assert_close(electrons.mean(1), torch.tensor([100.0, 5000.0]), rtol=0.01, atol=0)
    torch.testing.assert_close(electrons.var(1), electrons.mean(1), rtol=0.05, atol=0)
    assert (recorded[2] == 0.25).all()


def test_random_noise_levels_reach_from_none_to_a_phones_at_iso_3200():
    full_well = draw_noise(4000, RandomGenerator(0)).full_well
    phone_at_iso_3200, _ = find_recipe("phone").electrons("rgb", 32)
    assert full_well.isinf().float().mean() == pytest.approx(0.5, abs=0.05)
    assert full_well.min() == pytest.approx(phone_at_iso_3200, rel=0.25)


def test_mixing_two_signals_is_recording_under_the_mixed_spectrum():
    rng = RandomGenerator(0)
    sensors = rng.uniform(3, 5, 31)
    pairs = rng.uniform(3, 2, 31) * torch.tensor([[1.0], [4.0]])
    reflectances = rng.uniform(3, 7, 31)
    weight = rng.uniform(2, 7, 1)  # The third sample has only its first illuminant.
    responses = torch_capture.response_to_pairs(sensors, pairs)
    signals = torch_capture.form_signals(responses, reflectances, weight)
    weight = torch.cat([weight, torch.ones(1, 7, 1)])
    spectra = weight * pairs[:, :1] + (1 - weight) * pairs[:, 1:]
    brightest_white = (pairs @ sensors.mT).amax((1, 2), keepdim=True)
    torch.testing.assert_close(signals, (reflectances * spectra) @ sensors.mT / brightest_white)

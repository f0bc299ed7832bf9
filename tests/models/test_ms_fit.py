"""ms-fit: its colour fit against physics and reference values, and what the method promises."""

import csv
import json

import numpy as np
import onnxruntime
import pytest
import torch
from torch.utils.data import default_collate

import mscc_data
import mscc_models
from mscc_data import MsccError
from mscc_data.catalogue.curves import find_curves
from mscc_data.spectra import GRID
from mscc_models.colour import angle, delta_e00, unit, xyz_to_lab
from mscc_models.data.provenance import decode_illuminants
from mscc_models.loading import load_model
from mscc_models.methods.ms_fit import correction
from mscc_models.methods.ms_fit.objective import IlluminantObjective
from mscc_models.methods.ms_fit.rgb_noise import estimate_rgb_noise
from mscc_models.methods.rig import rig_for_training, rig_of
from mscc_models.methods.settings import Settings
from mscc_models.pipeline import classic_pipeline
from mscc_models.prediction.sensor_response import sampled_response_caveats
from mscc_models.simulation.illuminants import draw_pairs, draw_varied_illuminants
from mscc_models.simulation.measured_illuminants import gather_illuminants
from mscc_models.simulation.rng import RandomGenerator
from mscc_models.weights import Card, read_card, read_tensors
from tests.commands import refusal, run
from tests.cubes import render, save_recipe
from tests.data.test_world import angles
from tests.models.conftest import CAMERA, short_epochs


@pytest.fixture(scope="module")
def batch(tiny_store):
    dataset = mscc_models.StoreDataset(tiny_store, CAMERA)
    return default_collate([dataset[index] for index in range(0, len(dataset), 5)])


@pytest.fixture(params=["ms-fit", "ms-fit-local"])
def module(request, fit_run):
    with torch.no_grad():
        yield mscc_models.load(request.param, fit_run, CAMERA)


def difference(first, second):
    return delta_e00(*(xyz_to_lab(xyz.clamp(0, 1)) for xyz in (first, second))).mean().item()


def enlarge(images):
    return images.repeat_interleave(3, 2).repeat_interleave(5, 3)


def classic_difference(store, batch, whites):
    """Return the colour error of the classic pipeline for estimates of the illuminant's RGB."""
    profile = mscc_data.open(store).profile(CAMERA)
    return difference(classic_pipeline(batch["rgb"], whites, profile), batch["xyz"])


def means(summary, key="delta_e00"):
    return {(r["camera"], r["label"]): r[key]["mean"] for r in summary["results"] if key in r}


def test_with_the_oracle_illuminant_it_reaches_the_reference_values(shared, tmp_path):
    cameras = {"canon-r5": 0.840, "google-pixel-3": 0.926}
    options = {"cameras": list(cameras), "illuminant_ids": [0, 17, 42, 64, 85, 99]}
    store = mscc_data.render(shared / "cave", tmp_path / "s", compact=True, digest=False, **options)
    illuminants = torch.tensor(store.illuminant_spectra.values).float()[:, None, :, None, None]
    for camera, reference in cameras.items():
        model = load_model("ms-fit", None).with_rig(rig_of(store, camera))
        errors = []
        for index, sample in enumerate(mscc_models.StoreDataset(store, camera)):
            rgb, xyz = (sample[name][None, :, 1::3, 1::3] for name in ("rgb", "xyz"))
            corrected = correction.correct_with_oracle(
                model.module, rgb, sample["ms"][None], illuminants[index % 6]
            )
            errors.append(difference(corrected, xyz))
        assert np.mean(errors) <= reference, camera


@pytest.mark.parametrize("name", ["ms-fit", "ms-fit-local"])
def test_a_camera_that_sees_as_the_eye_does_needs_no_correction_under_d65(name):
    import colour

    grid = colour.SpectralShape(400, 700, 10)
    eye = colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"].copy().align(grid).values.T
    daylight = torch.tensor(colour.SDS_ILLUMINANTS["D65"].copy().align(grid).values).float()
    module = mscc_models.load(name)
    module.use(mscc_models.Rig(camera=eye))
    surfaces = torch.tensor(mscc_data.read_surfaces("builtin-surfaces").values[:64]).float()
    seen = module.sensor * daylight
    rgb, ms = torch.rand(1, 3, 9, 7), (seen @ surfaces.T / seen.sum(1).max()).view(1, 15, 8, 8)
    corrected = correction.correct_with_oracle(module, rgb, ms, daylight.view(1, 31, 1, 1))
    torch.testing.assert_close(corrected, rgb, atol=2e-3, rtol=0)


def test_one_run_beats_the_classic_methods_on_every_camera(fit_run, tiny_store, tmp_path):
    line = ("mscc-eval", tiny_store, "--split", "all", "--weights", fit_run, "-o", tmp_path)
    summary = json.loads(run(*line, "--json", "--method", "ms-fit", "white-patch").stdout)
    errors = means(summary)
    oracle_errors = means(summary, "told_delta_e00")
    assert len(oracle_errors) == 2
    assert not [warning for warning in summary["warnings"] if "weights" in warning]
    for camera, _ in oracle_errors:
        assert oracle_errors[camera, "ms-fit"] < errors[camera, "ms-fit"]
        assert errors[camera, "ms-fit"] < errors[camera, "white-patch"]
    # The baseline for the spectrum ignores the images, and always answers the mean illuminant.
    spectra = torch.tensor(mscc_data.open(tiny_store).illuminant_spectra.values)
    mean_spectrum = unit(spectra).mean(0, keepdim=True)
    assert max(means(summary, "light_error").values()) < angle(spectra, mean_spectrum).mean() / 2
    with (tmp_path / "samples.csv").open() as file:
        filled = {(row["method"], bool(row["light_error"])) for row in csv.DictReader(file)}
    assert filled == {("ms-fit", True), ("white-patch", False)}
    assert "oracle illuminant" in (tmp_path / "report.html").read_text()


def test_training_improves_on_the_library_for_new_scenes_and_illuminants(fit_run, tmp_path):
    with short_epochs(64):
        mscc_models.train(None, "ms-fit", tmp_path, builtin=True, epochs=1, learning_rate=1e-9)
    settings = Settings(method="ms-fit", camera="", builtin=True, seed=1)
    models = (
        load_model(None, run).with_rig(rig_for_training(settings, None))
        for run in (fit_run, tmp_path)
    )
    objectives = [IlluminantObjective(model, None, settings) for model in models]
    new = objectives[0].samples(None).draw(1024, 0)
    trained, untrained = (objective(new).item() for objective in objectives)
    assert trained < 0.8 * untrained


def test_with_the_oracle_the_local_transform_follows_mixed_illuminants(
    fit_run, tiny_scenes, tmp_path
):
    recipe = save_recipe(tmp_path / "r.toml", mixed_light=True, ms_reduction=2)
    render(tiny_scenes, tmp_path / "s", recipe=recipe, illuminant_ids=[3, 28])
    methods = ["ms-fit", "ms-fit-local"]
    summary = mscc_models.evaluate(
        tmp_path / "s", methods, tmp_path / "x", weights=fit_run, split="all"
    )
    whole, local = means(summary, "told_delta_e00").values()
    assert local < whole / 3


def save_narrow_sensor(path):
    """Save channels 8 nm wide, which the bands' centres meet at every phase, up to both ends."""
    wavelengths = np.arange(380.0, 721)
    peaks = np.linspace(402, 698, 12)
    curves = 0.5 ** ((2 * (wavelengths[:, None] - peaks) / 8) ** 2)
    np.savetxt(path, np.c_[wavelengths, curves], delimiter=",")
    return path


@pytest.mark.parametrize("recipe", ["paper", "physical"])
def test_a_method_is_given_the_response_that_made_the_pixels(tiny_scenes, tmp_path, recipe):
    sensor = save_narrow_sensor(tmp_path / "narrow.csv")
    # Under a flat spectrum, the store's response is the sensor's alone.
    (tmp_path / "flat.csv").write_text("".join(f"{nm},1\n" for nm in range(380, 781, 5)))
    light = {"illuminants": tmp_path / "flat.csv", "illuminant_ids": None}
    store = render(tiny_scenes, tmp_path / "s", ms_sensor=sensor, recipe=recipe, **light)
    rig = rig_of(store, CAMERA)
    curves = [("rgb", rig.camera), ("ms", rig.ms_sensor)]
    if recipe == "physical":  # A run without a store is for the real sensor, which integrates too.
        settings = Settings(method="ms-fit", camera="", ms_sensor=str(sensor))
        curves.append(("ms", rig_for_training(settings, None).ms_sensor))
    for array, sensitivities in curves:
        response = sensitivities / sensitivities.sum(1).max()
        assert response == pytest.approx(store.response(array, CAMERA)[0], abs=1e-9)


def test_predict_warns_of_a_run_whose_curves_were_sampled(fit_run, tiny_scenes, tmp_path, caplog):
    store = render(tiny_scenes, tmp_path / "store", ms_sensor="as7343")
    mscc_data.split(store.location)
    with short_epochs(2**11):
        mscc_models.train(store.location, "ms-fit", tmp_path / "run", builtin=True, epochs=1)
    assert sampled_response_caveats(load_model(None, fit_run)) == []
    sample = store.sample("scene-000", CAMERA, 0)
    np.save(tmp_path / "rgb.npy", sample.rgb)
    (tmp_path / "ms.csv").write_text(",".join(map(str, sample.ms.ravel())))
    files = (tmp_path / "rgb.npy", tmp_path / "ms.csv", tmp_path / "out.png")
    mscc_models.predict(*files, weights=tmp_path / "run", camera=CAMERA)
    assert "take the curves of as7343 at every 10 nm" in caplog.text


@torch.no_grad()
def test_the_estimate_allows_for_curves_that_differ_from_the_trained_ones(fit_run, batch):
    module = mscc_models.load("ms-fit", fit_run, CAMERA)
    assert torch.equal(module.to_trained_channels, torch.eye(15))
    rgb, ms = 0.5 * batch["rgb"], 0.5 * batch["ms"]
    expected = correction.explain(module, rgb, ms).spectrum

    gains = 1 + 0.15 * torch.cos(2.0 * torch.arange(15))
    other_ms = ms * gains[:, None, None]
    unadapted = correction.explain(module, rgb, other_ms).spectrum
    module.use(mscc_models.Rig(ms_sensor=(module.sensor * gains[:, None]).numpy()))
    adapted = correction.explain(module, rgb, other_ms).spectrum
    assert angle(adapted, expected).mean() < 0.1 * angle(unadapted, expected).mean()


def test_exposure_and_image_size_change_nothing(module, batch):
    rgb, ms = 0.9 * batch["rgb"], 0.9 * batch["ms"]
    expected = module(rgb, ms)
    assert difference(module(0.3 * rgb, 0.02 * ms) / 0.3, expected) < 0.02
    assert difference(module(rgb, enlarge(ms)), expected) < 0.02
    # Repeating the RGB pixels hides their noise, which the fit allows for. So both sizes repeat.
    large_rgb = enlarge(rgb[:4])
    from_larger = module(enlarge(large_rgb), ms[:4])[..., 1::3, 2::5]
    assert difference(from_larger, module(large_rgb, ms[:4])) < 0.02


def test_noise_and_clipped_highlights_cost_little_of_its_lead(module, batch, tiny_store):
    rgb = batch["rgb"]
    ms = torch.nn.functional.interpolate(batch["ms"], 32)
    clean_error = difference(module(rgb, ms), batch["xyz"])
    grey_world_error = classic_difference(tiny_store, batch, whites=rgb.mean((2, 3)))
    lead = grey_world_error - clean_error
    noise = torch.randn(ms.shape, generator=torch.Generator().manual_seed(0))
    noisy = ms + noise * (2e-3 * ms + 1e-5).sqrt()
    clipped = ms.clone()
    highlight = ms[:, :, :4, :12]
    clipped[:, :, :4, :12] = (8 * highlight / highlight.amax(1, keepdim=True)).clamp(0, 1)
    for spoilt in (noisy, clipped):
        assert difference(module(rgb, spoilt), batch["xyz"]) - clean_error < lead / 3


def test_a_black_clipped_or_plain_ms_image_beats_no_correction(module, batch):
    rgb = batch["rgb"]
    plain = batch["ms"].mean((2, 3), keepdim=True)
    black = torch.zeros_like(batch["ms"])
    for ms in (black, black + 1, plain.expand_as(black), plain):
        assert difference(module(rgb, ms), batch["xyz"]) < 0.7 * difference(rgb, batch["xyz"])
    assert module(0 * rgb, black).abs().max() < 1e-6


def test_the_export_agrees_on_a_photograph_and_on_one_reading(fit_run, batch, tmp_path):
    file, options = tmp_path / "m.onnx", {"method": "ms-fit-local", "camera": CAMERA}
    mscc_models.export_onnx(fit_run, file, **options)
    session, module = (
        onnxruntime.InferenceSession(file),
        mscc_models.load(weights=fit_run, **options),
    )
    rgb = batch["rgb"][:3]
    for ms in (batch["ms"][:3], batch["ms"][:3].mean((2, 3), keepdim=True)):
        xyz, spectra = session.run(["xyz", "spectrum_map"], {"rgb": rgb.numpy(), "ms": ms.numpy()})
        assert difference(torch.from_numpy(xyz), module(rgb, ms)) < 0.02
        assert spectra.shape == (3, 8, 8, 31)


def test_a_photograph_is_corrected_in_strips_for_a_cameras_file(fit_run, batch, tmp_path):
    curves = find_curves("camera", CAMERA).spectra
    table = np.c_[curves.wavelengths, curves.values.T]
    np.savetxt(tmp_path / "mine.csv", table, delimiter=",", header="nm,R,G,B", comments="")
    rgb, ms = batch["rgb"][:1].repeat_interleave(12, 2), batch["ms"][:1]
    np.save(tmp_path / "rgb.npy", rgb[0]), np.save(tmp_path / "ms.npy", ms[0])
    line = ("mscc-predict", "rgb.npy", "ms.npy", "--weights", fit_run, "-o", "xyz.npy")
    assert "--camera" in refusal(*line, cwd=tmp_path)
    line += ("--camera", "mine.csv", "--method", "ms-fit-local")
    report = json.loads(run(*line, "--json", cwd=tmp_path).stdout)
    expected = mscc_models.load("ms-fit-local", fit_run, CAMERA)(rgb, ms).detach().clamp(0, 1)
    np.testing.assert_allclose(np.load(tmp_path / "xyz.npy"), expected[0], atol=1e-4)
    true_white = batch["illuminant_rgb"][:1]
    white_error = angle(torch.tensor([report["illuminant_rgb"]]), true_white)
    assert white_error < angle(torch.ones(1, 3), true_white)
    assert np.median(report["cct_map"]) == pytest.approx(report["cct"], rel=0.1)
    assert "map, in K" in run(*line, cwd=tmp_path).stdout


def test_no_held_out_illuminant_nor_its_twin_reaches_training(tiny_scenes, tmp_path):
    render(tiny_scenes, tmp_path / "s", illuminant_ids="0-101", compact=True, digest=False)
    store = mscc_data.split(tmp_path / "s", test_lights=0.3)
    held_out = store.illuminant_spectra.values[np.isin(store.illuminants, store.held_illuminants)]
    measured = gather_illuminants(store, builtin=True)
    rng = RandomGenerator(0)
    illuminants = draw_varied_illuminants(measured, 2**16, rng)
    first, second = draw_pairs(illuminants, measured, 2**14, rng)[:400].double().unbind(1)
    blends = torch.cat([first.lerp(second, share) for share in np.linspace(0, 1, 100)])
    for spectra in (measured.spectra, illuminants, blends):
        assert 1.09 < angles(spectra.double().numpy(), held_out).min() < 3
    with short_epochs(64):
        mscc_models.train(store.location, "ms-fit", tmp_path / "run", builtin=True, epochs=1)
    state, card = read_tensors(tmp_path / "run" / "best.safetensors", Card)
    known = state["estimator.library.log_spectra"].exp() - 0.02
    assert angles(np.r_[known, decode_illuminants(card.lights_seen)], held_out).min() > 0.9
    assert (card.illuminants, card.surfaces) == ("builtin-102", ("builtin-surfaces",))
    assert set(card.seen) >= store.marks(store.splits["train"][0])
    assert not set(card.seen) & store.marks(store.splits["test"][0])


def test_a_held_out_illuminant_is_known_in_every_set_and_sampling(shared, tiny_scenes, tmp_path):
    options = {"illuminants": "sfu-102", "recipe": "physical", "compact": True, "digest": False}
    mscc_data.render(tiny_scenes, tmp_path / "s", cameras=CAMERA, **options)
    store = mscc_data.split(tmp_path / "s", test_lights=0.5)
    illuminants = find_curves("illuminants", "sfu-102").spectra.select(store.held_illuminants)
    measured = gather_illuminants(store, builtin=False).spectra.double().numpy()
    assert len(measured) > 1000
    assert angles(measured, illuminants.at(GRID).values).min() > 0.5


def test_an_ambient_sensor_and_a_file_of_curves_are_trained_for(tiny_scenes, tiny_store, tmp_path):
    curves = find_curves("ms-sensor", "as7341").spectra
    np.savetxt(
        file := tmp_path / "mine.csv", np.c_[curves.wavelengths, curves.values.T], delimiter=","
    )
    render(tiny_scenes, tmp_path / "s", ms_sensor="as7341", illuminant_ids=[3, 28, 53, 84])
    options = {"builtin": True, "epochs": 1, "batch_size": 64}
    with short_epochs(2**12):
        mscc_models.train(tiny_store, "ms-fit", tmp_path / "run", ms_sensor=file, **options)
    assert read_card(tmp_path / "run" / "best.safetensors").ms_channels == 8
    methods, weights = ["ms-fit", "grey-world"], tmp_path / "run"
    summary = mscc_models.evaluate(
        tmp_path / "s", methods, tmp_path / "x", weights=weights, split="all"
    )
    assert not [warning for warning in summary["warnings"] if "MS sensor" in warning]
    ms_fit_error, classic_error = means(summary).values()
    assert ms_fit_error < classic_error
    with pytest.raises(MsccError, match="take 8 MS channels"):
        mscc_models.evaluate(tiny_store, methods, tmp_path / "y", weights=weights)


def test_a_run_goes_on_only_as_it_was(tmp_path):
    options = {"builtin": True, "batch_size": 32}
    with short_epochs(64):
        mscc_models.train(None, "ms-fit-local", tmp_path, epochs=1, **options)
        assert mscc_models.train(None, "ms-fit", tmp_path, epochs=2, **options)["steps"] == 4
        with pytest.raises(MsccError, match="ms_sensor was None, and is now as7343"):
            mscc_models.train(None, "ms-fit", tmp_path, epochs=2, ms_sensor="as7343", **options)


def test_other_methods_need_a_store_and_take_no_sensor(tiny_store, tmp_path):
    line = ("mscc-train", "--method", "ms-matrix", "-o", tmp_path, "--camera", CAMERA)
    assert "needs a store" in refusal(*line)
    assert "--ms-sensor does not apply" in refusal(*line, tiny_store, "--ms-sensor", "as7343")


def test_an_experiment_trains_once_for_all_cameras(tiny_store, tmp_path):
    options = {"methods": ["ms-fit", "ms-fit-local"], "builtin": True, "epochs": 1}
    with short_epochs(64):
        summary = mscc_models.run_experiment("misaligned", tiny_store, tmp_path, **options)
    assert [len(row["cameras"]) for row in summary["rows"]] == [2, 2]
    assert len(list(tmp_path.glob("runs/*/*"))) == 1


def test_the_rgb_images_noise_is_measured_whatever_its_texture():
    random = torch.Generator().manual_seed(0)
    shading = 0.3 + 0.3 * torch.rand(1, 1, 128, 128, generator=random)
    clean = torch.tensor([0.9, 1.0, 0.8]).view(1, 3, 1, 1) * shading
    noisy = clean + (2e-3 * clean).sqrt() * torch.randn(clean.shape, generator=random)
    assert estimate_rgb_noise(clean) < 1e-8
    assert estimate_rgb_noise(noisy).item() == pytest.approx(2e-3 / clean.mean().item(), rel=0.15)


def test_under_a_phones_noise_it_beats_the_classic_bound(fit_run, tiny_scenes, tmp_path):
    render(tiny_scenes, tmp_path / "s", recipe="phone", illuminant_ids=[3, 28, 53, 84])
    methods = ["ms-fit", "true-illuminant"]
    summary = mscc_models.evaluate(
        tmp_path / "s", methods, tmp_path / "x", weights=fit_run, split="all"
    )
    ms_fit_error, classic_error = means(summary).values()
    assert ms_fit_error < classic_error

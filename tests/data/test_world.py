"""Real lamps, mixed light, a phone's noise and ambient sensors, against physics."""

import json
from collections import Counter

import numpy as np
import pytest
import xarray

import mscc_data
from mscc_data import MsccError
from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.entries import entries
from mscc_data.catalogue.recipes import find_recipe
from mscc_data.imaging.colorimetry import colour_temperature, observer
from mscc_data.numerics.colour_science import import_colour
from mscc_data.spectra import GRID
from tests.commands import refusal, run
from tests.cubes import assert_same_pixels, random_cube, render, save_cube, save_recipe

EXACT = {"stretch": False, "integration_step": 1, "rgb_bits": 16, "ms_bits": 16}
EXACT |= {"rounding": '"nearest"', "ms_resampling": '"area"'}
LIGHTS = [4, 28, 53, 84]


def angles(first, second):
    first, second = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (first, second))
    return np.degrees(np.arccos((first @ second.T).clip(-1, 1)))


def exact(tmp_path, name, cube, **keys):
    recipe, options = save_recipe(tmp_path / f"{name}.toml", **EXACT | keys), {"compact": True}
    scene = save_cube(tmp_path / "a.h5", cube)
    return render(scene, tmp_path / name, recipe=recipe, illuminant_ids=LIGHTS, **options)


def grey(level=0.5, size=(48, 64)):
    return np.full((31, *size), level, np.float32)


def test_a_mixed_sample_is_the_blend_of_its_lights_at_equal_luminance(tmp_path):
    cube = random_cube(size=(48, 64))
    mixed, single = exact(tmp_path, "m", cube, mixed_light=True), exact(tmp_path, "s", cube)
    np.testing.assert_array_equal(mixed.read("xyz", "a"), single.read("xyz", "a"))
    spectra = find_curves("illuminants", "builtin-102").spectra.at(fine := np.arange(400.0, 701))
    lights = spectra.values / (spectra.values @ observer(fine)[1])[:, None]
    sensors = {"rgb": ("camera", "nikon-d5100"), "ms": ("ms-sensor", "s1-like")}
    for light in LIGHTS:
        pair, shares = [light, mixed.draws("a", light).second_illuminant], {}
        assert pair[1] in set(LIGHTS) - {light}
        for array, name in sensors.items():
            first, second = (single.read(array, "a", None, id).astype(float) for id in pair)
            step, image = first - second, mixed.read(array, "a", None, light)
            weight = ((image - second) * step).sum(axis=0) / (step * step).sum(axis=0)
            np.testing.assert_allclose(image, second + weight * step, atol=2)
            peaks = (lights[pair] @ find_curves(*name).spectra.at(fine).values.T).max(axis=1)
            shares[array] = weight / peaks[0] / (weight / peaks[0] + (1 - weight) / peaks[1])
        assert np.ptp(shares["rgb"]) > 0.4
        reduced = shares["rgb"].reshape(6, 8, 8, 8).mean(axis=(1, 3))
        np.testing.assert_allclose(shares["ms"], reduced, atol=2e-3)


def test_a_grey_scenes_colour_is_the_map_which_is_smooth_but_for_some_edges(tmp_path):
    store, steepest = exact(tmp_path, "m", grey(size=(128, 128)), mixed_light=True), []
    for light in LIGHTS:
        rgb, whites = store.read("rgb", "a", None, light), store.illuminant_map("a", None, light)
        np.testing.assert_allclose(rgb / np.linalg.norm(rgb, axis=0), whites, atol=1e-4)
        steps = np.abs(np.diff(whites)).max(axis=0) / np.ptp(whites, axis=(1, 2)).max()
        assert np.quantile(steps, 0.9) < 0.03
        steepest.append(steps.max())
    assert max(steepest) > 0.1
    plain = exact(tmp_path, "s", grey())
    assert (plain.calibration().illuminant_rgb[0] == plain.illuminant_map("a", None, 4).T).all()


def test_the_variance_follows_the_drawn_level_over_a_phones_range(tmp_path):
    for gain, b1, b2 in ((1, 2.28e-4, 2e-6), (8, 1.76e-3, 1.2e-5), (32, 7.03e-3, 1.79e-4)):
        full_well, read_noise = find_recipe("phone").electrons("rgb", gain)
        assert 1 / full_well == pytest.approx(b1, rel=0.03)
        assert (read_noise / full_well) ** 2 == pytest.approx(b2, rel=0.1)
    scene = save_cube(tmp_path / "a.h5", grey(0.6, (128, 128)))
    store = render(scene, tmp_path / "s", recipe="phone", illuminant_ids="0-39", compact=True)
    gains = [store.draws("a", light).iso_gain for light in store.illuminants]
    assert (1 <= min(gains) < 1.6, 20 < max(gains) <= 32) == (True, True)
    for light, gain in enumerate(gains):
        green = store.read("rgb", "a", None, light)[1] / 4095
        full_well, read_noise = store.recipe.electrons("rgb", gain)
        expected = green.mean() / full_well + (read_noise / full_well) ** 2
        assert green.var() == pytest.approx(expected, rel=0.05)


def test_shifted_ms_curves_are_rendered_and_the_nominal_ones_recorded(tmp_path):
    cube = grey(0, (8, 8)) + np.linspace(0.1, 0.9, 31, dtype=np.float32)[:, None, None] ** 2
    shifted, plain = exact(tmp_path, "m", cube, ms_shift=8), exact(tmp_path, "s", cube)
    shift, fine = shifted.draws("a", 4).ms_shift, np.arange(400.0, 701)
    assert 0 < abs(shift) <= 8
    assert shifted.fingerprints()["ms_sensor"] == plain.fingerprints()["ms_sensor"]
    np.testing.assert_array_equal(*(s.read("rgb", "a", None, 4) for s in (shifted, plain)))
    curves = find_curves("ms-sensor", "s1-like").spectra.values
    response = np.array([np.interp(fine - shift, fine, curve) for curve in curves])
    response *= find_curves("illuminants", "builtin-102").spectra.at(fine).values[4]
    expected = response @ np.interp(fine, GRID, cube[:, 0, 0]) / response.sum(axis=1).max()
    np.testing.assert_allclose(
        shifted.read("ms", "a", None, 4).ravel() / 65535, expected, atol=1e-4
    )


@pytest.mark.parametrize("recipe", ["phone", "mixed", "shifted"])
def test_every_tool_works_under_the_new_recipes(tiny_scenes, tmp_path, caplog, recipe):
    if recipe == "shifted":
        recipe = save_recipe(tmp_path / "r.toml", ms_shift=5, mixed_light=True)
    for kind in ("full", "compact"):
        options = {"recipe": recipe, "compact": kind == "compact", "illuminant_ids": LIGHTS}
        render(sorted(tiny_scenes.iterdir())[:3], tmp_path / kind, size=(32, 40), **options)
        mscc_data.misalign(tmp_path / kind)
        compact = mscc_data.split(tmp_path / kind, test_lights="led")
    full = mscc_data.pull(tmp_path / "full", tmp_path / "copy")
    assert_same_pixels(full, compact)
    assert mscc_data.verify(compact.location, pixels=True).digest == full.digest
    for array, window in (("rgb", np.s_[5:22, 9:31]), ("ms_misaligned", np.s_[1:3, 2:5])):
        part = compact.read(array, "scene-001", None, 28, window=window)
        np.testing.assert_array_equal(part, full.read(array, "scene-001", None, 28)[:, *window])
    tree = xarray.open_datatree(tmp_path / "copy", engine="zarr")
    assert tree["illuminant_held"].values.tolist() == [False, False, False, True]
    name = "iso_gain" if recipe == "phone" else "second_illuminant"
    drawn = getattr(full.draws("scene-001", 28), name)
    assert tree[name].sel(scene="scene-001", illuminant=28) == drawn
    mscc_data.report(full.location, tmp_path / "page.html")
    assert ("The map of the light" in (tmp_path / "page.html").read_text()) == full.is_mixed
    mscc_data.export_published(full.location, tmp_path / "png")
    assert ("noise level" if recipe == "phone" else "second light") in caplog.text
    assert "ILL084" not in (tmp_path / "png/data_splits/scene_wise/train.txt").read_text()
    with pytest.raises(MsccError, match="which this layout does not hold"):
        mscc_data.import_published(tmp_path / "png", tmp_path / "back")


def test_only_what_an_older_reader_would_misread_is_of_version_2(store_copy, tmp_path):
    def saved(path):
        envelope = json.loads((path / "manifest.json").read_text())
        return envelope["version"], len(envelope["store"]["recipe"])

    scene = save_cube(tmp_path / "a.h5")
    for name, options in (("a", {"ms_sensor": "as7341"}), ("b", {"recipe": "mixed"})):
        render(scene, tmp_path / name, **options)
    assert list(map(saved, (store_copy, tmp_path / "a", tmp_path / "b"))) == [
        (1, 18),
        (1, 18),
        (2, 19),
    ]
    for rule, version in (("0.3", 2), (None, 2), (0, 1)):
        mscc_data.split(store_copy, test_lights=rule)
        assert saved(store_copy)[0] == version


@pytest.mark.parametrize("recipe", ["paper", "physical"])
def test_a_line_keeps_its_power(tmp_path, recipe):
    nm = np.arange(380, 780.1, 0.25)
    lines = sum(np.exp(-(((nm - centre) / 0.3) ** 2)) for centre in (435.5, 546.25, 610))
    np.savetxt(lamp := tmp_path / "lamp.txt", np.c_[nm, 0.002 + lines])
    scene = save_cube(tmp_path / "a.h5")
    store = render(scene, tmp_path / "s", illuminants=lamp, illuminant_ids=None, recipe=recipe)
    camera = find_curves("camera", "nikon-d5100").spectra.at(nm).values
    expected = camera * (np.abs(nm - 550) <= 150) @ (0.002 + lines)
    assert angles(store.calibration().illuminant_rgb, expected[None]) < 1


@pytest.mark.parametrize(("name", "channels"), [("as7341", 8), ("as7343", 10)])
def test_an_ambient_sensor_sees_the_mean_unless_the_recipe_says_otherwise(tmp_path, name, channels):
    scene = save_cube(tmp_path / "a.h5")
    store = render(scene, tmp_path / "s", ms_sensor=name, compact=True)
    mean = store.read("cube", "a").mean(axis=(1, 2)) / 65535
    expected = store.response("ms")[0] @ mean * 1023
    np.testing.assert_allclose(store.read("ms", "a", None, 0)[:, 0, 0], expected, atol=1.01)
    assert "model" in entries("ms-sensor")[name].title
    wide = save_recipe(tmp_path / "r.toml", ms_size=[2, 3])
    assert render(scene, tmp_path / "t", ms_sensor=name, recipe=wide).ms_shape == (channels, 2, 3)
    imaging = mscc_data.render(store.location, tmp_path / "u", ms_sensor="s1-like")
    assert imaging.digest == render(scene, tmp_path / "v").digest
    assert mscc_data.render(imaging.location, tmp_path / "w", ms_sensor=name).digest == store.digest


@pytest.fixture(scope="module")
def world(shared, tiny_scenes, tmp_path_factory):
    path, options = tmp_path_factory.mktemp("world") / "s", {"compact": True, "digest": False}
    return mscc_data.render(tiny_scenes, path, cameras="nikon-z-f", illuminants="world", **options)


def test_the_world_is_varied_and_its_ids_never_change(world):
    kinds, spectra = Counter(world.illuminant_kinds), world.illuminant_spectra.values
    assert len(set(world.illuminant_names)) == len(spectra) >= 600
    assert kinds.keys() == {"daylight", "incandescent", "fluorescent", "led", "discharge"}
    assert max(kinds.values()) < len(spectra) / 2
    assert np.sort(angles(spectra, spectra))[:, 1].min() > 0.5
    assert world.fingerprints()["illuminants"] == "20d17f0ee55a9a78"


def test_lamps_temperatures_are_colour_sciences_at_1_nm(world):
    colour, lamps = import_colour(), find_curves("illuminants", "world").spectra
    eye = colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"][lamps.wavelengths]
    uv = colour.UCS_to_uv(colour.XYZ_to_UCS(lamps.values @ eye))
    expected = colour.temperature.uv_to_CCT_Robertson1968(uv)[:, 0]
    ours = colour_temperature(world.illuminant_spectra.values @ observer(GRID).T)
    mireds = np.abs(1e6 / ours - 1e6 / expected)
    assert (np.median(mireds) < 1.5, mireds.max() < 8) == (True, True), np.sort(mireds)[::-100]


@pytest.mark.parametrize("rule", ["0.2", "led", "incandescent,discharge"])
def test_held_lights_have_no_twin_among_the_others(world, tmp_path, rule):
    mscc_data.pull(world.location, path := tmp_path / "s")
    assert "held back" in run("mscc-data", "split", path, "--test-lights", rule).stdout
    store = mscc_data.open(path)
    held, kinds = (
        np.isin(store.illuminants, store.held_illuminants),
        np.array(store.illuminant_kinds),
    )
    spectra = store.illuminant_spectra.values
    assert angles(spectra[held], spectra[~held]).min() > 1
    if rule == "0.2":
        assert (abs(held.mean() - 0.2) < 0.005, len(set(kinds[held]))) == (True, 5)
    else:
        assert held[np.isin(kinds, rule.split(","))].all()
    part = mscc_data.render(path, tmp_path / "t", illuminant_ids="0-99", compact=True, digest=False)
    assert part.held_illuminants == tuple(id for id in store.held_illuminants if id < 100)


def test_twins_of_other_kinds_go_along_and_an_empty_side_is_refused(tmp_path):
    lights = np.array([GRID, GRID * 2 + 9, GRID[::-1], GRID[::-1] + 5, (GRID - 550) ** 2 + 1]).T
    header = "nm,LED a,tungsten,sky 1,sky 2,odd"
    np.savetxt(lamps := tmp_path / "l.csv", np.c_[GRID, lights**3], delimiter=",", header=header)
    render(
        save_cube(tmp_path / "a.h5"), path := tmp_path / "s", illuminants=lamps, illuminant_ids=None
    )
    store = mscc_data.split(path, test_lights="led")
    assert store.illuminant_kinds == ("led", "incandescent", "daylight", "daylight", "unknown")
    assert store.held_illuminants == (0, 1)
    for seed in range(6):
        held = mscc_data.split(path, test_lights=0.4, seed=seed).held_illuminants
        assert (0 in held, 2 in held) == (1 in held, 3 in held)
    render(tmp_path / "a.h5", tmp_path / "t", illuminants=lamps, illuminant_ids=None)
    assert mscc_data.split(tmp_path / "t", lists=path).held_illuminants == held
    for rule, cause in (
        ("led,daylight,unknown", "no light for training"),
        ("lde", "closest"),
        (20, "share"),
    ):
        with pytest.raises(MsccError, match=cause):
            mscc_data.split(path, test_lights=rule)
    line = ("mscc-data", "render", tmp_path / "a.h5", "-o", tmp_path / "u", "--builtin")
    assert "two lights" in refusal(*line, "--recipe", "mixed", "--illuminant-ids", "3")


def test_the_new_entries_come_from_a_mirror_and_then_from_the_cache(
    shared, serve, tmp_path, monkeypatch
):
    monkeypatch.setenv("MSCC_MIRROR", serve(shared / "mirror").url)
    monkeypatch.setenv("MSCC_CACHE", str(tmp_path / "cache"))
    cameras = [name for name, entry in entries("camera").items() if entry.licence == "Apache-2.0"]
    assert [len(find_curves("camera", name).spectra.names) for name in cameras] == [3] * 52
    counts = {"cie-leds": 227, "cie-rgb-leds": 96, "osram-leds": 136, "tm30": 318, "houser": 401}
    assert {name: len(find_curves("illuminants", name).kinds) for name in counts} == counts
    libraries = [name for name in entries("surfaces") if name != "builtin-surfaces"]
    assert mscc_data.read_surfaces(libraries).values.shape == (2232, 31)
    monkeypatch.setenv("MSCC_MIRROR", str(tmp_path / "cache"))
    monkeypatch.setenv("MSCC_CACHE", str(tmp_path / "other"))
    run(
        "mscc-data",
        "synth",
        tmp_path / "s",
        "--scenes",
        "1",
        "--size",
        "16x16",
        "--surfaces",
        "skin",
    )
    cube = mscc_data.read_scene(tmp_path / "s").cube
    assert (cube[25] > cube[5]).all()  # Skin is red.

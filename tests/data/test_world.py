"""Measured and mixed illuminants, a phone's noise and ambient sensors, against physics."""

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

# With these settings a code differs from the physical signal only by rounding to 16 bits.
PRECISE_SETTINGS = {
    "stretch": False,
    "integration_step": 1,
    "rgb_bits": 16,
    "ms_bits": 16,
    "rounding": '"nearest"',
    "ms_resampling": '"area"',
}
FINE_WAVELENGTHS = np.arange(400.0, 701)
# One each of the built-in daylight, tungsten, fluorescent and LED illuminants.
ILLUMINANTS = [4, 28, 53, 84]


def angles(first, second):
    """Return the angle in degrees between each row of `first` and each row of `second`."""
    first = first / np.linalg.norm(first, axis=1, keepdims=True)
    second = second / np.linalg.norm(second, axis=1, keepdims=True)
    return np.degrees(np.arccos((first @ second.T).clip(-1, 1)))


def render_precisely(tmp_path, name, cube, **settings):
    """Render the cube as the scene `a`, into a store of that name."""
    recipe = save_recipe(tmp_path / f"{name}.toml", **PRECISE_SETTINGS | settings)
    scene = save_cube(tmp_path / "a.h5", cube)
    return render(scene, tmp_path / name, recipe=recipe, illuminant_ids=ILLUMINANTS, compact=True)


def grey_cube(reflectance=0.5, size=(48, 64)):
    return np.full((31, *size), reflectance, np.float32)


def fine_curves(section, name):
    return find_curves(section, name).spectra.at(FINE_WAVELENGTHS).values


def test_a_mixed_sample_is_the_blend_of_two_illuminants_of_equal_luminance(tmp_path):
    cube = random_cube(size=(48, 64))
    mixed = render_precisely(tmp_path, "mixed", cube, mixed_light=True)
    single = render_precisely(tmp_path, "single", cube)
    np.testing.assert_array_equal(mixed.read("xyz", "a"), single.read("xyz", "a"))

    spectra = fine_curves("illuminants", "builtin-102")
    luminances = spectra @ observer(FINE_WAVELENGTHS)[1]
    unit_luminance_spectra = spectra / luminances[:, None]

    def share_of_first_illuminant(array, sensitivities, pair):
        """Check that the image is a blend, and recover the blend at each pixel."""
        first, second = (single.read(array, "a", None, id).astype(float) for id in pair)
        image = mixed.read(array, "a", None, pair[0])
        difference = first - second
        weight = ((image - second) * difference).sum(axis=0) / (difference**2).sum(axis=0)
        np.testing.assert_allclose(image, second + weight * difference, atol=2)
        # Each single image was exposed for its own white. Undo that exposure.
        white_peaks = (unit_luminance_spectra[pair] @ sensitivities.T).max(axis=1)
        first_luminance = weight / white_peaks[0]
        second_luminance = (1 - weight) / white_peaks[1]
        return first_luminance / (first_luminance + second_luminance)

    for illuminant in ILLUMINANTS:
        second_illuminant = mixed.draws("a", illuminant).second_illuminant
        assert second_illuminant in set(ILLUMINANTS) - {illuminant}
        pair = [illuminant, second_illuminant]
        rgb_share = share_of_first_illuminant("rgb", fine_curves("camera", "nikon-d5100"), pair)
        ms_share = share_of_first_illuminant("ms", fine_curves("ms-sensor", "s1-like"), pair)
        assert np.ptp(rgb_share) > 0.4
        block_means = rgb_share.reshape(6, 8, 8, 8).mean(axis=(1, 3))
        np.testing.assert_allclose(ms_share, block_means, atol=2e-3)


def test_a_grey_scene_shows_the_illuminant_map_which_is_smooth_except_at_some_edges(tmp_path):
    mixed = render_precisely(tmp_path, "mixed", grey_cube(size=(128, 128)), mixed_light=True)
    largest_steps = []
    for illuminant in ILLUMINANTS:
        rgb = mixed.read("rgb", "a", None, illuminant)
        illuminant_map = mixed.illuminant_map("a", None, illuminant)
        np.testing.assert_allclose(rgb / np.linalg.norm(rgb, axis=0), illuminant_map, atol=1e-4)
        map_range = np.ptp(illuminant_map, axis=(1, 2)).max()
        relative_steps = np.abs(np.diff(illuminant_map)).max(axis=0) / map_range
        assert np.quantile(relative_steps, 0.9) < 0.03
        largest_steps.append(relative_steps.max())
    assert max(largest_steps) > 0.1

    single = render_precisely(tmp_path, "single", grey_cube())
    uniform_map = single.illuminant_map("a", None, ILLUMINANTS[0])
    assert (single.calibration().illuminant_rgb[0] == uniform_map.T).all()


def test_the_variance_follows_the_drawn_iso_gain_over_a_phones_range(tmp_path):
    # The variance of a signal of 0..1 is `shot_factor * signal + read_variance`.
    for gain, shot_factor, read_variance in (
        (1, 2.28e-4, 2e-6),
        (8, 1.76e-3, 1.2e-5),
        (32, 7.03e-3, 1.79e-4),
    ):
        full_well, read_noise = find_recipe("phone").electrons("rgb", gain)
        assert 1 / full_well == pytest.approx(shot_factor, rel=0.03)
        assert (read_noise / full_well) ** 2 == pytest.approx(read_variance, rel=0.1)

    scene = save_cube(tmp_path / "a.h5", grey_cube(0.6, (128, 128)))
    store = render(scene, tmp_path / "store", recipe="phone", illuminant_ids="0-39", compact=True)
    gains = [store.draws("a", illuminant).iso_gain for illuminant in store.illuminants]
    assert 1 <= min(gains) < 1.6
    assert 20 < max(gains) <= 32
    for illuminant, gain in enumerate(gains):
        green = store.read("rgb", "a", None, illuminant)[1] / 4095
        full_well, read_noise = store.recipe.electrons("rgb", gain)
        expected = green.mean() / full_well + (read_noise / full_well) ** 2
        assert green.var() == pytest.approx(expected, rel=0.05)


def test_shifted_ms_curves_are_rendered_and_the_nominal_curves_are_recorded(tmp_path):
    reflectance = np.linspace(0.1, 0.9, 31, dtype=np.float32) ** 2
    cube = np.tile(reflectance[:, None, None], (1, 8, 8))
    shifted = render_precisely(tmp_path, "shifted", cube, ms_shift=8)
    nominal = render_precisely(tmp_path, "nominal", cube)
    illuminant = ILLUMINANTS[0]
    shift = shifted.draws("a", illuminant).ms_shift
    assert 0 < abs(shift) <= 8
    assert shifted.fingerprints()["ms_sensor"] == nominal.fingerprints()["ms_sensor"]
    np.testing.assert_array_equal(
        shifted.read("rgb", "a", None, illuminant), nominal.read("rgb", "a", None, illuminant)
    )

    curves = find_curves("ms-sensor", "s1-like").spectra.values
    shifted_curves = [np.interp(FINE_WAVELENGTHS - shift, FINE_WAVELENGTHS, c) for c in curves]
    response = np.array(shifted_curves) * fine_curves("illuminants", "builtin-102")[illuminant]
    white_peak = response.sum(axis=1).max()
    expected = response @ np.interp(FINE_WAVELENGTHS, GRID, reflectance) / white_peak
    ms_codes = shifted.read("ms", "a", None, illuminant)
    np.testing.assert_allclose(ms_codes.ravel() / 65535, expected, atol=1e-4)


@pytest.mark.parametrize("recipe", ["phone", "mixed", "shifted"])
def test_every_command_works_with_recipes_that_draw_for_each_sample(
    tiny_scenes, tmp_path, caplog, recipe
):
    if recipe == "shifted":
        recipe = save_recipe(tmp_path / "recipe.toml", ms_shift=5, mixed_light=True)
    scenes = sorted(tiny_scenes.iterdir())[:3]

    def build(path, compact):
        options = {"recipe": recipe, "compact": compact, "illuminant_ids": ILLUMINANTS}
        render(scenes, path, size=(32, 40), **options)
        mscc_data.misalign(path)
        return mscc_data.split(path, test_lights="led")

    build(tmp_path / "full", compact=False)
    full = mscc_data.pull(tmp_path / "full", tmp_path / "copy")
    compact = build(tmp_path / "compact", compact=True)
    assert_same_pixels(full, compact)
    assert mscc_data.verify(compact.location, pixels=True).digest == full.digest
    for array, window in (("rgb", np.s_[5:22, 9:31]), ("ms_misaligned", np.s_[1:3, 2:5])):
        part = compact.read(array, "scene-001", None, 28, window=window)
        np.testing.assert_array_equal(part, full.read(array, "scene-001", None, 28)[:, *window])

    tree = xarray.open_datatree(tmp_path / "copy", engine="zarr")
    assert tree["illuminant_held"].values.tolist() == [False, False, False, True]
    draw_name = "iso_gain" if recipe == "phone" else "second_illuminant"
    drawn_value = getattr(full.draws("scene-001", 28), draw_name)
    assert tree[draw_name].sel(scene="scene-001", illuminant=28) == drawn_value

    mscc_data.report(full.location, tmp_path / "page.html")
    assert ("The map of the light" in (tmp_path / "page.html").read_text()) == full.is_mixed

    mscc_data.export_published(full.location, tmp_path / "png")
    assert ("noise level" if recipe == "phone" else "second illuminant") in caplog.text
    assert "ILL084" not in (tmp_path / "png/data_splits/scene_wise/train.txt").read_text()
    with pytest.raises(MsccError, match="layout cannot record"):
        mscc_data.import_published(tmp_path / "png", tmp_path / "imported")


def test_a_store_has_version_2_only_if_an_older_reader_would_misread_it(store_copy, tmp_path):
    def version_and_recipe_key_count(path):
        manifest = json.loads((path / "manifest.json").read_text())
        return manifest["version"], len(manifest["store"]["recipe"])

    scene = save_cube(tmp_path / "a.h5")
    render(scene, tmp_path / "ambient", ms_sensor="as7341")
    render(scene, tmp_path / "mixed", recipe="mixed")
    assert version_and_recipe_key_count(store_copy) == (1, 18)
    assert version_and_recipe_key_count(tmp_path / "ambient") == (1, 18)
    assert version_and_recipe_key_count(tmp_path / "mixed") == (2, 19)

    # None keeps the hold-out of illuminants, and 0 removes it.
    for hold_out, expected_version in (("0.3", 2), (None, 2), (0, 1)):
        mscc_data.split(store_copy, test_lights=hold_out)
        version, _ = version_and_recipe_key_count(store_copy)
        assert version == expected_version


@pytest.mark.parametrize("recipe", ["paper", "physical"])
def test_a_narrow_emission_line_keeps_its_power(tmp_path, recipe):
    wavelengths = np.arange(380, 780.1, 0.25)
    lines = sum(np.exp(-(((wavelengths - centre) / 0.3) ** 2)) for centre in (435.5, 546.25, 610))
    spectrum = 0.002 + lines
    file = tmp_path / "illuminant.txt"
    np.savetxt(file, np.c_[wavelengths, spectrum])
    scene = save_cube(tmp_path / "a.h5")
    store = render(scene, tmp_path / "store", illuminants=file, illuminant_ids=None, recipe=recipe)

    camera = find_curves("camera", "nikon-d5100").spectra.at(wavelengths).values
    is_rendered = (wavelengths >= 400) & (wavelengths <= 700)
    expected_white = (camera * is_rendered) @ spectrum
    assert angles(store.calibration().illuminant_rgb, expected_white[None]) < 1


@pytest.mark.parametrize(("sensor", "channel_count"), [("as7341", 8), ("as7343", 10)])
def test_an_ambient_sensor_sees_the_mean_unless_the_recipe_sets_a_size(
    tmp_path, sensor, channel_count
):
    assert "model" in entries("ms-sensor")[sensor].title
    scene = save_cube(tmp_path / "a.h5")
    ambient = render(scene, tmp_path / "ambient", ms_sensor=sensor, compact=True)
    mean_reflectance = ambient.read("cube", "a").mean(axis=(1, 2)) / 65535
    expected = ambient.response("ms")[0] @ mean_reflectance * 1023
    np.testing.assert_allclose(ambient.read("ms", "a", None, 0)[:, 0, 0], expected, atol=1.01)

    recipe = save_recipe(tmp_path / "recipe.toml", ms_size=[2, 3])
    sized = render(scene, tmp_path / "sized", ms_sensor=sensor, recipe=recipe)
    assert sized.ms_shape == (channel_count, 2, 3)

    # A store that is derived with the other kind of sensor equals a store rendered from scratch.
    imaging = mscc_data.render(ambient.location, tmp_path / "imaging", ms_sensor="s1-like")
    assert imaging.digest == render(scene, tmp_path / "direct").digest
    ambient_again = mscc_data.render(imaging.location, tmp_path / "again", ms_sensor=sensor)
    assert ambient_again.digest == ambient.digest


@pytest.fixture(scope="module")
def world_store(shared, tiny_scenes, tmp_path_factory):
    """A store under `world`, the catalogue's largest set of illuminants of every kind."""
    path = tmp_path_factory.mktemp("world") / "store"
    return mscc_data.render(
        tiny_scenes, path, cameras="nikon-z-f", illuminants="world", compact=True, digest=False
    )


def test_the_world_set_is_varied_and_its_ids_never_change(world_store):
    spectra = world_store.illuminant_spectra.values
    assert len(set(world_store.illuminant_names)) == len(spectra) >= 600
    kind_counts = Counter(world_store.illuminant_kinds)
    assert kind_counts.keys() == {"daylight", "incandescent", "fluorescent", "led", "discharge"}
    assert max(kind_counts.values()) < len(spectra) / 2
    # Column 0 is each spectrum's angle to itself.
    angles_to_nearest = np.sort(angles(spectra, spectra))[:, 1]
    assert angles_to_nearest.min() > 0.5
    assert world_store.fingerprints()["illuminants"] == "20d17f0ee55a9a78"


@pytest.mark.filterwarnings("ignore:Minimal distance index")  # Blue LEDs have no temperature.
def test_measured_white_holds_the_lights_of_world_that_are_measured_and_white(world_store):
    colour = import_colour()
    world = find_curves("illuminants", "world")
    cie_observer = colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"]
    xyz = world.spectra.values @ cie_observer[world.spectra.wavelengths]
    uv = colour.UCS_to_uv(colour.XYZ_to_UCS(xyz))
    kelvin, duv = colour.temperature.uv_to_CCT_Ohno2013(uv).T
    max_kelvin = np.where(np.array(world.kinds) == "daylight", 25_000, 10_000)
    is_white = (np.abs(duv) <= 0.02) & (kelvin >= 2000) & (kelvin <= max_kelvin)
    is_measured = np.array(world_store.illuminant_origins) == "measured"

    chosen = find_curves("illuminants", "measured-white")
    assert list(chosen.spectra.names) == list(np.array(world.spectra.names)[is_white & is_measured])
    assert set(chosen.origins) == {"measured"}
    assert Counter(chosen.kinds) == {
        "led": 203,
        "daylight": 261,
        "fluorescent": 42,
        "discharge": 15,
        "incandescent": 12,
    }
    assert Counter(world_store.illuminant_origins) == {"measured": 562, "modelled": 52}


def test_no_light_that_its_source_calls_a_model_is_listed_as_measured(shared):
    for name in entries("illuminants"):
        rows = json.loads(run("mscc-data", "list", "illuminants", name, "--json").stdout)
        assert sum(row["origin"] == "unknown" for row in rows) < 0.15 * len(rows)
        for row in rows:
            if any(word in row["name"] for word in ("model", "CIE ", "Planck", "cie-rgb")):
                assert row["origin"] == "modelled", row


def test_a_store_says_which_lights_are_measured(tiny_scenes, tmp_path):
    rows = json.loads(run("mscc-data", "list", "illuminants", "builtin-102", "--json").stdout)
    id_by_name = {row["name"]: row["id"] for row in rows}
    ids = [id_by_name["daylight-d65"], id_by_name["fluorescent-philips-tl-84"]]
    store = render(tiny_scenes, tmp_path / "both", illuminant_ids=ids, compact=True)
    assert store.illuminant_origins == ("modelled", "measured")
    assert "1 modelled, 1 measured" in run("mscc-data", "info", store.location).stdout
    derived = mscc_data.render(store.location, tmp_path / "one", illuminant_ids=ids[1:])
    assert derived.illuminant_origins == ("measured",)


def test_colour_temperatures_match_colour_sciences_at_1_nm(world_store):
    colour = import_colour()
    spectra = find_curves("illuminants", "world").spectra
    cie_observer = colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"][spectra.wavelengths]
    uv = colour.UCS_to_uv(colour.XYZ_to_UCS(spectra.values @ cie_observer))
    expected = colour.temperature.uv_to_CCT_Robertson1968(uv)[:, 0]

    temperatures = colour_temperature(world_store.illuminant_spectra.values @ observer(GRID).T)
    mired_errors = np.abs(1e6 / temperatures - 1e6 / expected)
    assert np.median(mired_errors) < 1.5
    assert mired_errors.max() < 8


@pytest.mark.parametrize("hold_out", ["0.2", "led", "incandescent,discharge"])
def test_held_out_illuminants_have_no_near_duplicate_in_training(world_store, tmp_path, hold_out):
    path = tmp_path / "store"
    mscc_data.pull(world_store.location, path)
    assert "held back" in run("mscc-data", "split", path, "--test-lights", hold_out).stdout

    store = mscc_data.open(path)
    is_held_out = np.isin(store.illuminants, store.held_illuminants)
    kinds = np.array(store.illuminant_kinds)
    spectra = store.illuminant_spectra.values
    assert angles(spectra[is_held_out], spectra[~is_held_out]).min() > 1
    if hold_out == "0.2":
        assert abs(is_held_out.mean() - 0.2) < 0.005
        assert len(set(kinds[is_held_out])) == 5
    else:
        assert is_held_out[np.isin(kinds, hold_out.split(","))].all()

    subset = mscc_data.render(
        path, tmp_path / "subset", illuminant_ids="0-99", compact=True, digest=False
    )
    assert subset.held_illuminants == tuple(id for id in store.held_illuminants if id < 100)


def test_near_duplicates_are_held_out_together_and_an_empty_side_is_refused(tmp_path):
    # Illuminants 0 and 1 are near-duplicates, and so are 2 and 3. The kinds of 0 and 1 differ.
    spectra = np.array([GRID, GRID * 2 + 9, GRID[::-1], GRID[::-1] + 5, (GRID - 550) ** 2 + 1]) ** 3
    file = tmp_path / "illuminants.csv"
    header = "nm,LED a,tungsten,sky 1,sky 2,odd"
    np.savetxt(file, np.c_[GRID, spectra.T], delimiter=",", header=header)
    scene = save_cube(tmp_path / "a.h5")
    path = tmp_path / "store"
    render(scene, path, illuminants=file, illuminant_ids=None)

    store = mscc_data.split(path, test_lights="led")
    assert store.illuminant_kinds == ("led", "incandescent", "daylight", "daylight", "unknown")
    assert store.held_illuminants == (0, 1)
    for seed in range(6):
        held_out = mscc_data.split(path, test_lights=0.4, seed=seed).held_illuminants
        assert (0 in held_out) == (1 in held_out)
        assert (2 in held_out) == (3 in held_out)

    render(scene, tmp_path / "other", illuminants=file, illuminant_ids=None)
    assert mscc_data.split(tmp_path / "other", lists=path).held_illuminants == held_out

    for hold_out, cause in (
        ("led,daylight,unknown", "no illuminant for training"),
        ("lde", "closest"),
        (20, "share"),
    ):
        with pytest.raises(MsccError, match=cause):
            mscc_data.split(path, test_lights=hold_out)


def test_mixed_illumination_needs_two_illuminants(tmp_path):
    scene = save_cube(tmp_path / "a.h5")
    options = ("--builtin", "--recipe", "mixed", "--illuminant-ids", "3")
    assert "two illuminants" in refusal(
        "mscc-data", "render", scene, "-o", tmp_path / "store", *options
    )


def test_entries_of_other_repositories_come_from_a_mirror_and_a_cache_can_be_a_mirror(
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
    monkeypatch.setenv("MSCC_CACHE", str(tmp_path / "second-cache"))
    options = ("--scenes", "1", "--size", "16x16", "--surfaces", "skin")
    run("mscc-data", "synth", tmp_path / "scenes", *options)
    cube = mscc_data.read_scene(tmp_path / "scenes").cube
    assert (cube[25] > cube[5]).all()  # Skin reflects more at 650 nm than at 450 nm.

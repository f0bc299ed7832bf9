"""The imaging maths, compared with other libraries and with the models that it implements."""

import hashlib

import cv2
import numpy as np
import pytest
from scipy import ndimage

import mscc_data
from mscc_data import MsccError, Scene, Spectra
from mscc_data.catalogue.homographies import find_homographies
from mscc_data.imaging import formation, geometry
from mscc_data.imaging.bands import resample_to_grid
from mscc_data.imaging.quality import quality_flags
from mscc_data.spectra import GRID
from tests.cubes import code_distance, random_cube, render, save_cube, save_recipe


def random_codes(seed, size):
    return np.random.default_rng(seed).integers(65536, size=(3, *size), dtype=np.uint16)


@pytest.mark.parametrize("seed", range(5))
def test_the_sum_over_bands_equals_integer_arithmetic(seed):
    rng = np.random.default_rng(seed)
    cube = rng.integers(65536, size=(31, 9, 13), dtype=np.uint16)
    camera = rng.random((3, 31))
    illuminants = rng.random((4, 31))
    weights = formation.exact_weights(formation.band_response(camera, illuminants), 4095, 1.0)
    codes = np.empty((4, 3, 9, 13), np.uint16)
    formation.form_codes(weights, cube, 4095, "floor", codes)

    fraction_bits = 30
    integer_weights = (weights * 2**fraction_bits).astype(np.int64)
    integer_sums = np.tensordot(integer_weights, cube.astype(np.int64), 1)
    np.testing.assert_array_equal(codes, integer_sums >> fraction_bits)
    signals = formation.integrate(weights, cube)
    np.testing.assert_array_equal(signals * 2**fraction_bits, integer_sums)


@pytest.mark.parametrize("size", [(64, 64), (40, 72)])
def test_spline_resizing_matches_scipys_zoom(size):
    cube = random_codes(0, size)
    expected = ndimage.zoom(cube.astype(float), (1, 1 / 8, 1 / 8), order=3, mode="mirror")
    assert np.abs(geometry.resize(cube, expected.shape[1:], "spline") - expected).max() < 0.6


def test_spline_taps_match_scipys_in_every_bit_that_is_kept():
    random_sizes = np.random.default_rng(0).integers(1, [520, 70], (40, 2)).tolist()
    for source, target in [(512, 64), (1, 3), (2, 5), (3, 1), *random_sizes]:
        expected = ndimage.zoom(np.eye(source), (target / source, 1), order=3, mode="mirror")
        taps = geometry._taps(source, target, "spline")
        np.testing.assert_array_equal(taps * 2**28, np.rint(expected * 2**28))


def test_area_resizing_matches_opencv():
    cube = random_codes(1, (45, 70))
    expected = [
        cv2.resize(band.astype(float), (9, 6), interpolation=cv2.INTER_AREA) for band in cube
    ]
    assert np.abs(geometry.resize(cube, (6, 9), "area") - expected).max() < 0.6


@pytest.mark.parametrize("index", range(4))
def test_a_warp_moves_each_pixel_to_where_the_homography_maps_it(index):
    height, width = size = (96, 160)
    matrix = geometry.scale_homography(find_homographies("zurich-like").matrices[index], size)
    # Each pixel holds its own position, so the warped image tells where each pixel came from.
    y, x = np.mgrid[:height, :width]
    steps_per_pixel = 256
    positions = np.array([x, y], np.uint16) * steps_per_pixel
    origins = geometry.warp(positions, matrix) / steps_per_pixel

    destinations = cv2.perspectiveTransform(np.moveaxis(origins, 0, 2), matrix)
    rows, columns = geometry.covered_region(matrix, size)
    expected = np.stack(np.meshgrid(columns, rows), axis=2)
    assert np.abs(destinations - expected).max() < 1 / 32


def test_finer_bands_are_averaged_not_sampled():
    wavelengths = np.arange(380.0, 721.0)
    ripple = 0.2 * np.cos(np.pi * wavelengths)  # Its sign changes with every band.
    cube = (wavelengths / 1000 + ripple)[:, None, None]
    resampled = resample_to_grid(Scene("a", cube, wavelengths))
    np.testing.assert_allclose(resampled.cube.ravel(), GRID / 1000, atol=1e-6)


def test_a_small_gap_repeats_the_nearest_band_and_a_large_gap_is_refused():
    cube = random_cube()
    resampled = resample_to_grid(Scene("a", cube, GRID + 30))
    np.testing.assert_array_equal(resampled.cube[:5], cube[[0, 0, 0, 0, 1]])
    assert "nearest value holds" in resampled.notes[0]
    with pytest.raises(MsccError, match="no data within 30 nm of 400 nm"):
        resample_to_grid(Scene("a", cube, GRID + 31))


@pytest.mark.parametrize("wavelengths", [np.arange(380.0, 781, 4), np.geomspace(380, 780, 101)])
def test_interpolation_never_makes_a_spiky_spectrum_negative(wavelengths):
    spikes = (np.random.default_rng(0).random((5, 101)) > 0.9).astype(float)
    spectra = Spectra(spikes, wavelengths, tuple("abcde"))
    interpolated = spectra.at(np.arange(400.0, 701)).values
    assert interpolated.min() == 0
    assert interpolated.max() > 0.9


@pytest.mark.parametrize(
    ("array", "full_well", "read_noise", "max_code"),
    [("rgb", 3000, 6, 4095), ("ms", 500, 3, 1023)],
)
@pytest.mark.parametrize("reflectance", [0.1, 0.6])
def test_the_variance_is_the_sum_of_shot_read_and_quantisation_noise(
    tmp_path, array, full_well, read_noise, max_code, reflectance
):
    settings = {
        "stretch": False,
        "ms_reduction": 1,
        "rounding": '"nearest"',
        f"{array}_full_well": full_well,
        f"{array}_read_noise": read_noise,
    }
    scene = save_cube(tmp_path / "a.h5", np.full((31, 160, 160), reflectance))

    def render_image(noise):
        recipe = save_recipe(tmp_path / "recipe.toml", noise=noise, **settings)
        store = render(scene, tmp_path / f"noise-{noise}", recipe=recipe)
        return store.read(array, "a", None, 0)

    noisy = render_image(noise=True)
    clean = render_image(noise=False)
    brightest_channel = clean[:, 0, 0].argmax()
    signal = float(clean[brightest_channel, 0, 0])
    assert noisy[brightest_channel].mean() == pytest.approx(signal, abs=1)

    codes_per_electron = max_code / full_well
    shot_variance = signal * codes_per_electron
    read_variance = (read_noise * codes_per_electron) ** 2
    quantisation_variance = 1 / 12
    expected = shot_variance + read_variance + quantisation_variance
    assert noisy[brightest_channel].var() == pytest.approx(expected, rel=0.03)


def test_a_random_exposure_scales_both_images_and_is_reported(tmp_path):
    scene = save_cube(tmp_path / "a.h5")
    illuminants = range(40)
    recipe = save_recipe(tmp_path / "recipe.toml", exposure_stops=2)
    fixed = render(scene, tmp_path / "fixed", illuminant_ids=illuminants)
    varied = render(scene, tmp_path / "varied", illuminant_ids=illuminants, recipe=recipe)

    exposures = []
    for illuminant in illuminants:
        full = fixed.sample("a", None, illuminant)
        darker = varied.sample("a", None, illuminant)
        assert code_distance(darker.rgb, full.rgb * darker.exposure) <= 1
        assert code_distance(darker.ms, full.ms * darker.exposure) <= 1
        exposures.append(darker.exposure)
    assert 0.25 <= min(exposures) < 0.35
    assert 0.8 < max(exposures) <= 1


# For each quality flag: a region of a cube, and the value there that should raise the flag.
FAULTS = {
    "empty-band": (np.s_[7], 0),
    "dead-band": (np.s_[7], 0.3),
    "saturation": (np.s_[10:, :12, :12], 1.0),
    "missing-rows": (np.s_[:, 20:22], 0),
    "hot-pixels": (np.s_[3, 9, 9], 50),
    "outlier": (np.s_[:, 20:30, 1:], -9999),
}


@pytest.mark.parametrize("flag", FAULTS)
def test_each_fault_raises_its_own_flag_and_no_other(flag):
    cube = random_cube(size=(40, 40))
    assert quality_flags(Scene("a", cube, GRID)) == {}
    region, value = FAULTS[flag]
    cube[region] = value
    assert list(quality_flags(Scene("a", cube, GRID))) == [flag]


def test_synthetic_scenes_are_seeded_varied_and_never_overwritten(tiny_scenes, tmp_path):
    paths = mscc_data.synth(tmp_path, scenes=2, size=(48, 64))
    first, second = (mscc_data.read_scene(path).cube for path in paths)
    np.testing.assert_array_equal(first, mscc_data.read_scene(tiny_scenes / "scene-000.h5").cube)
    assert 0 <= first.min() < first.max() <= 1
    assert np.abs(first - second).mean() > 0.05
    assert np.linalg.matrix_rank(first.reshape(31, -1), tol=0.05) > 6
    with pytest.raises(MsccError, match="holds another scene"):
        mscc_data.synth(tmp_path, scenes=2, size=(48, 64), seed=1)


def test_synth_paints_the_same_pixels_with_any_library_versions(tiny_scenes):
    cube = mscc_data.read_scene(tiny_scenes / "scene-001.h5").cube
    assert hashlib.sha256(cube.tobytes()).hexdigest()[:16] == "3d6fb81512761943"

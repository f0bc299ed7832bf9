"""The maths against other libraries and against its own models."""

import hashlib

import cv2
import numpy as np
import pytest
from scipy import ndimage

import mscc_data
from mscc_data import MsccError, Scene, Spectra
from mscc_data.catalogue.homographies import find_homographies
from mscc_data.imaging import formation, geometry
from mscc_data.imaging.bands import on_grid
from mscc_data.imaging.quality import quality_flags
from mscc_data.spectra import GRID
from tests.cubes import code_distance, random_cube, render, save_cube, save_recipe


def codes(seed, size):
    return np.random.default_rng(seed).integers(65536, size=(3, *size), dtype=np.uint16)


@pytest.mark.parametrize("seed", range(5))
def test_the_sum_over_bands_is_exact(seed):
    random = np.random.default_rng(seed)
    cube = random.integers(65536, size=(31, 9, 13), dtype=np.uint16)
    response = formation.band_response(random.random((3, 31)), random.random((4, 31)))
    weights = formation.exact_weights(response, 4095, 1.0)
    out = np.empty((4, 3, 9, 13), np.uint16)
    formation.form_codes(weights, cube, 4095, "floor", out)
    integers = np.tensordot((weights * 2**30).astype(np.int64), cube.astype(np.int64), 1)
    np.testing.assert_array_equal(out, integers >> 30)
    np.testing.assert_array_equal(formation.integrate(weights, cube) * 2**30, integers)


@pytest.mark.parametrize("size", [(64, 64), (40, 72)])
def test_the_spline_reduction_is_scipys_zoom(size):
    cube = codes(0, size)
    expected = ndimage.zoom(cube.astype(float), (1, 1 / 8, 1 / 8), order=3, mode="mirror")
    assert np.abs(geometry.resize(cube, expected.shape[1:], "spline") - expected).max() < 0.6


def test_the_area_reduction_is_opencvs():
    cube = codes(1, (45, 70))
    expected = [
        cv2.resize(band.astype(float), (9, 6), interpolation=cv2.INTER_AREA) for band in cube
    ]
    assert np.abs(geometry.resize(cube, (6, 9), "area") - expected).max() < 0.6


@pytest.mark.parametrize("number", range(4))
def test_a_warp_moves_a_ramp_where_the_homography_says(number):
    size = 96, 160
    matrix = geometry.scale_homography(find_homographies("zurich-like").matrices[number], size)
    y, x = np.mgrid[: size[0], : size[1]]
    warped = geometry.warp(np.array([x, y], np.uint16) * 256, matrix) / 256
    rows, columns = geometry.covered_region(matrix, size)
    moved = cv2.perspectiveTransform(np.moveaxis(warped, 0, 2), matrix)
    assert np.abs(moved - np.stack(np.meshgrid(columns, rows), axis=2)).max() < 1 / 32


def test_finer_bands_are_averaged_not_picked():
    wavelengths = np.arange(380.0, 721.0)
    cube = (wavelengths / 1000 + 0.2 * np.cos(np.pi * wavelengths))[:, None, None]
    np.testing.assert_allclose(
        on_grid(Scene("a", cube, wavelengths)).cube.ravel(), GRID / 1000, atol=1e-6
    )


def test_a_small_gap_holds_the_nearest_band_and_a_large_one_is_refused():
    held = on_grid(Scene("a", cube := random_cube(), GRID + 30))
    np.testing.assert_array_equal(held.cube[:5], cube[[0, 0, 0, 0, 1]])
    assert "nearest value holds" in held.notes[0]
    with pytest.raises(MsccError, match="leave 400 nm more than 30 nm"):
        on_grid(Scene("a", cube, GRID + 31))


@pytest.mark.parametrize("wavelengths", [np.arange(380.0, 781, 4), np.geomspace(380, 780, 101)])
def test_a_spiky_spectrum_is_never_made_negative(wavelengths):
    spikes = (np.random.default_rng(0).random((5, 101)) > 0.9).astype(float)
    fine = Spectra(spikes, wavelengths, tuple("abcde")).at(np.arange(400.0, 701)).values
    assert fine.min() == 0
    assert fine.max() > 0.9


@pytest.mark.parametrize(
    ("array", "full_well", "read_noise", "top"), [("rgb", 3000, 6, 4095), ("ms", 500, 3, 1023)]
)
@pytest.mark.parametrize("reflectance", [0.1, 0.6])
def test_the_noises_variance_follows_its_model(
    tmp_path, array, full_well, read_noise, top, reflectance
):
    sensor = {f"{array}_full_well": full_well, f"{array}_read_noise": read_noise}
    settings = {"stretch": False, "ms_reduction": 1, "rounding": '"nearest"', **sensor}
    scene = save_cube(tmp_path / "a.h5", np.full((31, 160, 160), reflectance))
    noisy, quiet = (
        render(
            scene,
            tmp_path / str(noise),
            recipe=save_recipe(tmp_path / "r.toml", noise=noise, **settings),
        ).read(array, "a", None, 0)
        for noise in (True, False)
    )
    brightest, gain = quiet[:, 0, 0].argmax(), top / full_well
    signal = float(quiet[brightest, 0, 0])
    assert noisy[brightest].mean() == pytest.approx(signal, abs=1)
    expected = signal * gain + (read_noise * gain) ** 2 + 1 / 12
    assert noisy[brightest].var() == pytest.approx(expected, rel=0.03)


def test_the_exposure_spread_scales_both_images_and_is_told(tmp_path):
    scene, options = save_cube(tmp_path / "a.h5"), {"illuminant_ids": range(40)}
    plain = render(scene, tmp_path / "plain", **options)
    spread = render(
        scene,
        tmp_path / "spread",
        recipe=save_recipe(tmp_path / "r.toml", exposure_stops=2),
        **options,
    )
    samples = [
        (spread.sample("a", None, light), plain.sample("a", None, light)) for light in range(40)
    ]
    exposures = [sample.exposure for sample, _ in samples]
    assert 0.25 <= min(exposures) < 0.35 < 0.8 < max(exposures) <= 1
    for dark, full in samples:
        assert code_distance(dark.rgb, full.rgb * dark.exposure) <= 1
        assert code_distance(dark.ms, full.ms * dark.exposure) <= 1


FAULTS = {
    "empty-band": (np.s_[7], 0),
    "dead-band": (np.s_[7], 0.3),
    "saturation": (np.s_[10:, :12, :12], 1.0),
    "missing-rows": (np.s_[:, 20:22], 0),
    "hot-pixels": (np.s_[3, 9, 9], 50),
    "outlier": (np.s_[:, 20:30, 1:], -9999),
}


@pytest.mark.parametrize("flag", FAULTS)
def test_each_fault_earns_its_flag_alone(flag):
    cube = random_cube(size=(40, 40))
    assert quality_flags(Scene("a", cube, GRID)) == {}
    where, cube[where] = FAULTS[flag]
    assert list(quality_flags(Scene("a", cube, GRID))) == [flag]


def test_synthetic_scenes_are_seeded_varied_and_never_overwritten(tiny_scenes, tmp_path):
    again = mscc_data.synth(tmp_path, scenes=2, size=(48, 64))
    first, second = (mscc_data.read_scene(path).cube for path in again)
    np.testing.assert_array_equal(first, mscc_data.read_scene(tiny_scenes / "scene-000.h5").cube)
    assert 0 <= first.min() < first.max() <= 1
    assert np.abs(first - second).mean() > 0.05
    assert np.linalg.matrix_rank(first.reshape(31, -1), tol=0.05) > 6
    with pytest.raises(MsccError, match="holds another scene"):
        mscc_data.synth(tmp_path, scenes=2, size=(48, 64), seed=1)


def test_synth_paints_the_same_pixels_with_any_versions(tiny_scenes):
    cube = mscc_data.read_scene(tiny_scenes / "scene-001.h5").cube
    assert hashlib.sha256(cube.tobytes()).hexdigest()[:16] == "3d6fb81512761943"


def test_spline_taps_are_scipys_to_the_last_step():
    from scipy.ndimage import zoom

    from mscc_data.imaging.geometry import _taps

    sizes = np.random.default_rng(0).integers(1, [520, 70], (40, 2)).tolist()
    for source, target in [(512, 64), (1, 3), (2, 5), (3, 1), *sizes]:
        expected = zoom(np.eye(source), (target / source, 1), order=3, mode="mirror")
        np.testing.assert_array_equal(
            _taps(source, target, "spline") * 2**28, np.rint(expected * 2**28)
        )

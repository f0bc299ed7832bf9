"""The images of rendered stores against colour-science and against physics, without real data."""

import colour
import numpy as np
import pytest

import mscc_data
from mscc_data.spectra import GRID
from tests.cubes import random_cube, save_cube
from tests.smooth_rig import CURVES, EVERY_NM, ILLUMINANTS, reflectances_of, render_with, sampled

# With these settings, the codes are as near to the true signals as a store can be.
PRECISE = {
    "stretch": False,
    "rounding": "nearest",
    "rgb_bits": 16,
    "ms_bits": 16,
    "xyz_bits": 16,
    "ms_reduction": 1,
    "ms_resampling": "area",
}
TOLERANCE = 3 / 65_535


def image_of(store, array, illuminant=None):
    """Return an image (y, x, channel) of the store's only scene, on the scale from 0 to 1."""
    codes = store.read(array, store.scenes[0], None, illuminant)
    return np.moveaxis(codes, 0, 2) / (2 ** store.bits(array) - 1)


def at_every_nm(distribution):
    return distribution.copy().align(colour.SpectralShape(400, 700, 1)).values.T.clip(min=0)


def integrate_with_colour_science(reflectances, curves, illuminant, step):
    """Integrate (y, x, band) for three curves, and scale a white's largest channel to 1."""
    wavelengths = EVERY_NM[::step]
    with_white = np.vstack([reflectances.reshape(-1, len(GRID)), np.ones(len(GRID))])
    spectra = np.array([np.interp(wavelengths, GRID, spectrum) for spectrum in with_white])
    values = colour.msds_to_XYZ(
        spectra,
        colour.MultiSpectralDistributions(sampled(curves, wavelengths).T, wavelengths),
        colour.SpectralDistribution(sampled(illuminant, wavelengths), wavelengths),
        method="Integration",
        shape=colour.SpectralShape(400, 700, step),
    )
    return (values[:-1] / values[-1].max()).reshape(*reflectances.shape[:2], 3)


@pytest.mark.parametrize("step", [10, 1])
def test_a_synthetic_scene_renders_as_colour_science_integrates_it(tmp_path, step):
    (scene,) = mscc_data.synth(tmp_path / "scenes", scenes=1, size=(24, 32))
    camera = at_every_nm(colour.MSDS_CAMERA_SENSITIVITIES["Nikon 5100 (NPL)"])
    illuminants = np.array([at_every_nm(colour.SDS_ILLUMINANTS[name]) for name in ("A", "FL2")])
    settings = PRECISE | {"integration_step": step}
    store = render_with(tmp_path / "s", scene, settings, illuminants, camera)
    reflectances = np.moveaxis(mscc_data.read_scene(scene).cube, 0, 2).astype(float)

    eye = at_every_nm(colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"])
    d65 = at_every_nm(colour.SDS_ILLUMINANTS["D65"])
    xyz = integrate_with_colour_science(reflectances, eye, d65, step)
    np.testing.assert_allclose(image_of(store, "xyz"), xyz, atol=TOLERANCE)
    for row, illuminant in enumerate(illuminants):
        rgb = integrate_with_colour_science(reflectances, camera, illuminant, step)
        np.testing.assert_allclose(image_of(store, "rgb", row), rgb, atol=TOLERANCE)


@pytest.mark.parametrize("rounding", ["floor", "nearest"])
def test_a_perfect_white_has_the_illuminants_colour_and_just_reaches_the_top_code(
    tmp_path, rounding
):
    scene = save_cube(tmp_path / "white.h5", np.ones((31, 8, 8)))
    settings = {"stretch": False, "max_reflectance": 1, "rounding": rounding, "ms_reduction": 1}
    store = render_with(tmp_path / "s", scene, settings)
    for sensor, curves in CURVES.items():
        one_code = 1 / (2 ** store.bits(sensor) - 1)
        for row, illuminant in enumerate(ILLUMINANTS):
            white = sampled(curves) @ sampled(illuminant)
            recorded = image_of(store, sensor, row)[0, 0]
            assert recorded.max() == 1
            np.testing.assert_allclose(recorded, white / white.max(), atol=one_code)
    xyz = image_of(store, "xyz")[0, 0]
    # This is the chromaticity of D65. The bands lack the ends of the visible range.
    np.testing.assert_allclose(xyz[:2] / xyz.sum(), [0.3127, 0.3290], atol=1e-3)


@pytest.mark.parametrize("array", ["rgb", "ms", "xyz"])
def test_the_signal_is_linear_in_the_reflectance(tmp_path, array):
    first = random_cube(0)
    second = random_cube(1)
    cube = np.concatenate([first, second, 0.2 * first + 0.5 * second], axis=1)
    store = render_with(tmp_path / "s", save_cube(tmp_path / "a.h5", cube), PRECISE)
    of_first, of_second, of_blend = np.split(image_of(store, array, 0), 3)
    np.testing.assert_allclose(of_blend, 0.2 * of_first + 0.5 * of_second, atol=TOLERANCE)


@pytest.mark.parametrize("sensor", CURVES)
def test_the_signal_under_two_illuminants_is_the_sum_of_those_under_each(tmp_path, sensor):
    illuminants = np.array([*ILLUMINANTS, ILLUMINANTS.sum(axis=0)])
    store = render_with(tmp_path / "s", save_cube(tmp_path / "a.h5"), PRECISE, illuminants)
    # Each image is scaled to its own white, which is undone here.
    whites = (sampled(illuminants) @ sampled(CURVES[sensor]).T).max(axis=1)
    first, second, both = (image_of(store, sensor, row) * whites[row] for row in range(3))
    np.testing.assert_allclose(both, first + second, atol=TOLERANCE * whites[2])


@pytest.mark.parametrize("sensor", CURVES)
def test_a_mixed_sample_is_lit_by_the_blend_of_two_spectra_of_equal_luminance(tmp_path, sensor):
    settings = PRECISE | {"mixed_light": True}
    store = render_with(tmp_path / "s", save_cube(tmp_path / "a.h5"), settings)
    luminosity = at_every_nm(colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"])[1]
    illuminants = sampled(ILLUMINANTS)
    first, second = illuminants / (illuminants @ sampled(luminosity))[:, None]
    share = store.illuminant_share("a", 0)[..., None]
    assert np.ptp(share) > 0.3

    curves = sampled(CURVES[sensor])
    signals = (reflectances_of(store) * (share * first + (1 - share) * second)) @ curves.T
    white_level = share * (curves @ first).max() + (1 - share) * (curves @ second).max()
    np.testing.assert_allclose(image_of(store, sensor, 0), signals / white_level, atol=TOLERANCE)


@pytest.mark.parametrize("sensor", CURVES)
def test_shot_noise_has_a_variance_equal_to_its_mean_in_electrons(tmp_path, sensor):
    full_well = 2000
    noise = {"noise": True, f"{sensor}_full_well": full_well, f"{sensor}_read_noise": 0}
    scene = save_cube(tmp_path / "grey.h5", np.full((31, 128, 128), 0.5))
    store = render_with(tmp_path / "s", scene, PRECISE | noise | {"exposure_stops": 2})
    for row in range(len(ILLUMINANTS)):
        electrons = image_of(store, sensor, row) * full_well
        means = electrons.mean(axis=(0, 1))
        assert means.max() == pytest.approx(0.5 * full_well * store.exposure("grey", row), rel=0.01)
        np.testing.assert_allclose(electrons.var(axis=(0, 1)), means, rtol=0.05)

"""Rendering, compared with the output of the paper's authors and with colour-science."""

import shutil

import numpy as np
import pytest

import mscc_data
from mscc_data.catalogue.curves import find_curves
from mscc_data.imaging.geometry import covered_region
from mscc_data.numerics.colour_science import import_colour
from mscc_data.spectra import GRID
from tests.cubes import code_distance, random_cube, render, save_cube, save_recipe

SCENES = ("flowers", "chart_and_stuffed_toy")
# Of the full-size images, the golden file keeps only every eighth row and column.
GOLDEN_PIXELS = np.s_[..., 3::8, 5::8]
MAX_CODE = 4095


@pytest.fixture(scope="module")
def golden(shared):
    """The images that the authors' own programs rendered."""
    with np.load(shared / "golden" / "render.npz") as arrays:
        return dict(arrays)


@pytest.mark.parametrize("scene", SCENES)
def test_every_image_is_within_one_code_of_the_authors(cave_store, golden, scene):
    store = mscc_data.open(cave_store)
    cameras = golden["cameras"]
    illuminants = golden["illuminants"]

    def read(array, camera=None, illuminant=None):
        return store.read(array, scene, camera, illuminant)[GOLDEN_PIXELS]

    rendered = {
        "xyz": read("xyz"),
        "srgb": read("srgb"),
        "rgb": [
            [read("rgb", camera, illuminant) for illuminant in illuminants] for camera in cameras
        ],
        "rgb_neutral": [read("rgb_neutral", camera) for camera in cameras],
        "ms": [store.read("ms", scene, illuminant=illuminant) for illuminant in illuminants],
    }
    for name, images in rendered.items():
        expected = golden[f"{scene}/{name}"]
        assert code_distance(np.array(images), expected) <= 1, name
        assert np.mean(images != expected) < 0.03, name


@pytest.mark.parametrize("index", [0, 1])
def test_misaligned_images_are_within_one_code_of_the_authors(
    cave_store, golden, shared, tmp_path, index
):
    folder = shared / "mirror" / "data" / "Zurich_homographies(512x512)"
    homography_file = folder / f"{golden['homographies'][index]}.npy"
    rows, columns = covered_region(np.load(homography_file), (512, 512))
    assert [len(rows), len(columns)] == list(golden["crop_sizes"][index])

    copy = shutil.copytree(cave_store, tmp_path / "store")
    store = mscc_data.misalign(copy, homographies=homography_file)
    illuminants = golden["illuminants"][:2]
    for scene in SCENES:
        images = [
            store.read("ms_misaligned", scene, None, illuminant) for illuminant in illuminants
        ]
        assert code_distance(np.array(images), golden[f"{scene}/ms_misaligned"][index]) <= 1


def test_curves_and_calibration_match_the_authors(shared, tmp_path):
    store = mscc_data.render(save_cube(tmp_path / "a.h5"), tmp_path / "store", compact=True)
    curves = {
        "wavelengths": store.illuminant_spectra.wavelengths,
        "camera_curves": [store.sensitivities(camera).values.T for camera in store.cameras],
        "s1_curves": store.ms_sensitivities.values.T,
        "illuminant_spectra": store.illuminant_spectra.values,
    }
    calibrations = [store.calibration(camera) for camera in store.cameras]
    with np.load(shared / "golden" / "metadata.npz") as golden:
        assert store.cameras == tuple(golden["cameras"])
        for name in set(golden) - {"cameras"}:
            if name in curves:
                actual = curves[name]
            else:
                actual = [getattr(calibration, name) for calibration in calibrations]
            tolerance = 1e-4 if name == "cct_interp" else 1e-6
            np.testing.assert_allclose(actual, golden[name], rtol=0, atol=tolerance, err_msg=name)


def test_the_true_xyz_matches_colour_sciences_integration(tmp_path):
    cube = random_cube()
    cube[0, 0, :2] = 0, 1  # With the full range in use, stretching changes nothing.
    store = render(save_cube(tmp_path / "a.h5", cube), tmp_path / "store")

    colour = import_colour()
    shape = colour.SpectralShape(400, 700, 10)
    observer = colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"].copy().align(shape)
    d65 = colour.SDS_ILLUMINANTS["D65"].copy().align(shape)

    def integrate(reflectances):
        return colour.msds_to_XYZ(reflectances, observer, d65, method="Integration", shape=shape)

    xyz = integrate(np.moveaxis(cube, 0, 2))
    white = integrate(np.ones((1, 31)))
    expected = np.floor(np.moveaxis(xyz, 2, 0) / white.max() * MAX_CODE)
    assert code_distance(store.read("xyz", "a"), expected) <= 1


def test_white_points_match_colour_sciences_integration_at_1_nm(shared, tmp_path):
    recipe = save_recipe(tmp_path / "fine.toml", stretch=False, integration_step=1, rgb_bits=16)
    white_scene = save_cube(tmp_path / "white.h5", np.ones((31, 8, 8)))
    store = mscc_data.render(white_scene, tmp_path / "store", cameras=["canon-r5"], recipe=recipe)

    colour = import_colour()
    shape = colour.SpectralShape(400, 700, 1)

    def distributions(section, name):
        spectra = find_curves(section, name).spectra
        return [
            colour.SpectralDistribution(curve, spectra.wavelengths).align(shape)
            for curve in spectra.values
        ]

    channels = [channel.values for channel in distributions("camera", "canon-r5")]
    camera = colour.MultiSpectralDistributions(np.transpose(channels), shape)
    perfect_white = colour.sd_ones(shape)
    expected = np.array(
        [
            colour.sd_to_XYZ(perfect_white, camera, illuminant, method="Integration")
            for illuminant in distributions("illuminants", "sfu-102")
        ]
    )

    pixels = [store.read("rgb", "white", None, illuminant)[:, 0, 0] for illuminant in range(102)]
    for whites in (store.calibration().illuminant_rgb, np.array(pixels, float)):
        cross_lengths = np.linalg.norm(np.cross(whites, expected), axis=1)
        dot_products = (whites * expected).sum(axis=1)
        assert np.degrees(np.arctan2(cross_lengths, dot_products)).max() < 0.05


def test_a_grey_scene_has_the_illuminants_colour_however_bright_the_illuminant(tmp_path):
    recipe = save_recipe(tmp_path / "plain.toml", stretch=False)
    scene = save_cube(tmp_path / "grey.h5", np.full((31, 8, 8), 0.5))

    def render_at_brightness(gain):
        file = tmp_path / f"illuminant{gain}.txt"
        np.savetxt(file, np.c_[GRID, gain * (GRID - 350)])
        output = tmp_path / f"store{gain}"
        return render(scene, output, illuminants=file, illuminant_ids=None, recipe=recipe)

    store = render_at_brightness(1)
    assert store.digest == render_at_brightness(2).digest
    sample = store.sample("grey")
    expected = sample.illuminant_rgb / sample.illuminant_rgb.max() * MAX_CODE / 2
    np.testing.assert_allclose(sample.rgb[:, 3, 3], expected, atol=1)

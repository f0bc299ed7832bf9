"""Rendering against the authors' own output, and against colour-science."""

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
KEPT = np.s_[..., 3::8, 5::8]


@pytest.fixture(scope="module")
def golden(shared):
    with np.load(shared / "golden" / "render.npz") as arrays:
        return dict(arrays)


@pytest.mark.parametrize("scene", SCENES)
def test_every_image_is_within_one_code_of_the_authors(cave_store, golden, scene):
    store, cameras, lights = mscc_data.open(cave_store), golden["cameras"], golden["illuminants"]
    ours = {
        "xyz": store.read("xyz", scene)[KEPT],
        "srgb": store.read("srgb", scene)[KEPT],
        "rgb": [[store.read("rgb", scene, c, light)[KEPT] for light in lights] for c in cameras],
        "rgb_neutral": [store.read("rgb_neutral", scene, camera)[KEPT] for camera in cameras],
        "ms": [store.read("ms", scene, illuminant=light) for light in lights],
    }
    for name, images in ours.items():
        reference = golden[f"{scene}/{name}"]
        assert code_distance(np.array(images), reference) <= 1, name
        assert np.mean(images != reference) < 0.03, name


@pytest.mark.parametrize("number", [0, 1])
def test_misaligned_images_are_within_one_code_of_the_authors(
    cave_store, golden, shared, tmp_path, number
):
    folder = shared / "mirror" / "data" / "Zurich_homographies(512x512)"
    homography = folder / f"{golden['homographies'][number]}.npy"
    store = mscc_data.misalign(shutil.copytree(cave_store, tmp_path / "s"), homographies=homography)
    assert [*map(len, covered_region(np.load(homography), (512, 512)))] == [
        *golden["crop_sizes"][number]
    ]
    for scene in SCENES:
        ours = [
            store.read("ms_misaligned", scene, None, light) for light in golden["illuminants"][:2]
        ]
        assert code_distance(np.array(ours), golden[f"{scene}/ms_misaligned"][number]) <= 1


def test_curves_and_calibration_match_the_authors(shared, tmp_path):
    store = mscc_data.render(save_cube(tmp_path / "a.h5"), tmp_path / "s", compact=True)
    with np.load(shared / "golden" / "metadata.npz") as golden:
        assert store.cameras == tuple(golden["cameras"])
        ours = {
            "wavelengths": store.illuminant_spectra.wavelengths,
            "camera_curves": [store.sensitivities(camera).values.T for camera in store.cameras],
            "s1_curves": store.ms_sensitivities.values.T,
            "illuminant_spectra": store.illuminant_spectra.values,
        }
        for name in set(golden) - {"cameras"}:
            found = (
                ours[name]
                if name in ours
                else [getattr(store.calibration(c), name) for c in store.cameras]
            )
            tolerance = 1e-4 if name == "cct_interp" else 1e-6
            np.testing.assert_allclose(found, golden[name], rtol=0, atol=tolerance, err_msg=name)


def test_the_truth_is_colour_sciences_integration(tmp_path):
    colour, cube = import_colour(), random_cube()
    cube[0, 0, :2] = 0, 1
    store = render(save_cube(tmp_path / "a.h5", cube), tmp_path / "s")
    shape = colour.SpectralShape(400, 700, 10)
    observer = colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"].copy().align(shape)
    daylight = colour.SDS_ILLUMINANTS["D65"].copy().align(shape)
    xyz, white = (
        colour.msds_to_XYZ(spectra, observer, daylight, method="Integration", shape=shape)
        for spectra in (np.moveaxis(cube, 0, 2), np.ones((1, 31)))
    )
    expected = np.floor(np.moveaxis(xyz, 2, 0) / white.max() * 4095)
    assert code_distance(store.read("xyz", "a"), expected) <= 1


def test_physical_white_points_match_colour_sciences_fine_integration(shared, tmp_path):
    colour = import_colour()
    recipe = save_recipe(tmp_path / "quiet.toml", stretch=False, integration_step=1, rgb_bits=16)
    white = save_cube(tmp_path / "white.h5", np.ones((31, 8, 8)))
    store = mscc_data.render(white, tmp_path / "s", cameras=["canon-r5"], recipe=recipe)
    shape = colour.SpectralShape(400, 700, 1)

    def tables(section, name):
        spectra = find_curves(section, name).spectra
        curves = (
            colour.SpectralDistribution(curve, spectra.wavelengths) for curve in spectra.values
        )
        return [curve.align(shape) for curve in curves]

    camera = colour.MultiSpectralDistributions(
        np.transpose([c.values for c in tables("camera", "canon-r5")]), shape
    )
    flat = colour.sd_ones(shape)
    expected = np.array(
        [
            colour.sd_to_XYZ(flat, camera, light, method="Integration")
            for light in tables("illuminants", "sfu-102")
        ]
    )
    rendered = np.array([store.read("rgb", "white", None, light)[:, 0, 0] for light in range(102)])
    for ours in (store.calibration().illuminant_rgb, rendered.astype(float)):
        degrees = np.degrees(
            np.arctan2(np.linalg.norm(np.cross(ours, expected), axis=1), (ours * expected).sum(1))
        )
        assert degrees.max() < 0.05


def test_a_grey_scene_has_the_lights_colour_however_bright_the_light(tmp_path):
    recipe = save_recipe(tmp_path / "plain.toml", stretch=False)
    scene = save_cube(tmp_path / "grey.h5", np.full((31, 8, 8), 0.5))
    stores = []
    for gain in (1, 2):
        np.savetxt(lamp := tmp_path / f"lamp{gain}.txt", np.c_[GRID, gain * (GRID - 350)])
        stores.append(
            render(
                scene, tmp_path / f"s{gain}", illuminants=lamp, illuminant_ids=None, recipe=recipe
            )
        )
    assert stores[0].digest == stores[1].digest
    sample = stores[0].sample("grey")
    expected = sample.illuminant_rgb / sample.illuminant_rgb.max() * 4095 / 2
    np.testing.assert_allclose(sample.rgb[:, 3, 3], expected, atol=1)

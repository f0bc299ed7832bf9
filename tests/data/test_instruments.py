"""Files that are shaped like instruments' own, and real ones, against values found elsewhere."""

import json
import re

import numpy as np
import pytest
import scipy.io

import mscc_data
from mscc_data import MsccError, read_scene, read_spectra
from tests.commands import run
from tests.cubes import render

CUBES = """
specim-raw-capture/101 specim-raw-capture/101/capture/101.raw specim-iq-folder/101
bjtu-uneven/gtRef_1246.npy harvard-calib/img1.mat icvl-rotated/park_0101-1200.mat
h5-dims-xy/leaf.h5 foster-31-32/scene1.mat foster-31-32/ref_scene5.mat psychtoolbox-S/render.mat
tiff-stated-wavelengths/stack.ome.tif tiff-stated-wavelengths/descriptions.tif
tiff-stated-wavelengths/dataset_level.tif netcdf-cube/leaf.nc envi-other-suffix/leaf_VNIR.hyspex
envi-other-suffix/apple.hdr tiff-sidecar-hdr tiff-sidecar-hdr/leaf.hdr envi-band-names/leaf.hdr
esri-header/leaf.hdr zip-download/toys_ms.zip zarr-cube/leaf.zarr exr-band-folder/box
tiff-12-bit/leaf.tif png-declared-gamma/leaf tiff-mask-page/leaf.tif h5-unsigned/leaf.h5
"""
CURVES = """
spd-pairs-a-line/pairs_four_a_line.spd spd-pairs-a-line/pairs_one_line.spd
jaz-dark-raw-columns/lamp.JazIrrad psychtoolbox-S/spd_lamp.mat netcdf-curves/camera.nc
nul-padded/lamp.trt nul-padded/sky.csv digitised-repeat-x/red.csv spectrapen-two-blocks/lamps.csv
jcamp-blocks/lamp.jdx sfu-illum/lamps.illum sfu-illum/lamps.illum.gz start-step-rows/camera.csv
cl500a-log/log.csv
"""


@pytest.fixture(scope="module")
def cases(shared):
    return shared / "cases"


def right(cases, name):
    folder, _, file = name.partition("/")
    expected = json.loads((cases / "EXPECTED.json").read_text())[folder]["right"]
    return expected.get(file, expected)


def at(spectra, nanometres):
    return np.array([np.interp(nanometres, spectra.wavelengths, c) for c in spectra.values])


@pytest.mark.parametrize("name", CUBES.split())
def test_a_cube_has_its_right_values(cases, name):
    expected = right(cases, name)
    scene = read_scene(cases / name, wavelengths="400:700:50" if "mask" in name else None)
    assert list(scene.cube.shape) == expected["shape"]
    assert scene.wavelengths[[0, -1]].tolist() == [expected["first_nm"], expected["last_nm"]]
    for place, value in expected["pixels (band,y,x)"].items():
        found = scene.cube[*map(int, re.findall(r"\d+", place))]
        assert found == pytest.approx(value, abs=expected.get("tolerance", 5e-4), rel=1e-6)
    np.testing.assert_allclose(
        scene.wavelengths, expected.get("all", scene.wavelengths), atol=0.011
    )
    if "masked" in expected:
        np.testing.assert_array_equal(scene.valid, np.indices((8, 12)).sum(axis=0) >= 4)


@pytest.mark.parametrize("name", CURVES.split())
def test_curves_have_their_right_values(cases, name):
    expected, spectra = right(cases, name), read_spectra(cases / name)
    assert list(spectra.values.shape) == expected["shape"]
    assert spectra.wavelengths[[0, -1]].tolist() == [expected["first_nm"], expected["last_nm"]]
    assert list(spectra.names) == (expected.get("names") or list(spectra.names))
    for key in (key for key in expected if key.startswith("@")):
        np.testing.assert_allclose(at(spectra, int(key[1:])), expected[key], rtol=2e-3)


def test_curves_with_wavelengths_of_their_own(cases, tmp_path):
    lamps, camera = (
        read_spectra(cases / "digitised-own-x" / f) for f in ("lamps.csv", "camera.csv")
    )
    assert (lamps.names, camera.names) == (("warm", "cool"), ("Red", "Green", "Blue"))
    assert lamps.wavelengths[[0, -1]].tolist() == [380, 760]
    assert (at(lamps, 550)[0], at(lamps, 450)[1]) == (0.7065, 1.1445)
    np.testing.assert_allclose(at(camera, 550), [0.291, 0.912, 0.037], atol=0.01)
    render(cases / "a-scene", tmp_path / "s", cameras=cases / "digitised-own-x/camera.csv")


def test_photons_become_energy_and_the_store_says_so(cases, tmp_path):
    folder = cases / "photon-units"
    for name in ("lamp.PRN", "lamp.csv"):
        np.testing.assert_allclose(read_spectra(folder / name).values, 1, rtol=1e-3)
        assert at(read_spectra(f"{folder / name}@energy"), 700)[0] == pytest.approx(1.273, abs=1e-3)
    camera = read_spectra(folder / "camera_qe.csv")
    assert at(camera, 605)[0] / at(camera, 460)[2] == pytest.approx(1.315, abs=1e-3)
    render(cases / "a-scene", tmp_path / "s", illuminants=folder / "lamp.PRN", illuminant_ids=0)
    notes = json.loads(run("mscc-data", "info", tmp_path / "s", "--json").stdout)["notes"]
    assert [names for note, names in notes.items() if "from photons" in note] == [["lamp"]]


@pytest.mark.parametrize(
    ("folder", "scenes"),
    [
        ("specim-raw-capture", ("101",)),
        ("specim-iq-folder", ("REFLECTANCE_101",)),
        ("netcdf-cube", ("leaf", "other")),
        ("tiff-sidecar-hdr", ("leaf",)),
        ("envi-other-suffix", ("apple", "leaf_VNIR")),
        ("zip-download", ("toys",)),
        ("zarr-cube", ("leaf",)),
    ],
)
def test_a_folder_gives_each_scene_once_and_leaves_nothing(cases, tmp_path, caplog, folder, scenes):
    assert render(cases / folder, tmp_path / "s", compact=True).scenes == scenes
    assert "may hold data" not in caplog.text


def test_an_undeclared_marker_is_flagged_with_the_option_that_masks_it(cases, tmp_path, caplog):
    path = cases / "undeclared-no-data/leaf.npz"
    assert render(path, tmp_path / "a").scene_record("leaf").flags == ("outlier",)
    (limits,) = re.findall(r"-9999 would set .* stretch.*--valid-range=(\S+)", caplog.text)
    with np.load(path) as file:
        np.savez(
            tmp_path / "leaf.npz",
            cube=np.where(file["cube"] < 0, np.nan, file["cube"]),
            wl=file["wavelengths"],
        )
    masked = render(path, tmp_path / "b", valid_range=limits)
    assert masked.digest == render(tmp_path / "leaf.npz", tmp_path / "c").digest
    assert np.argwhere(~masked.read("valid", "leaf")).tolist() == [[5, 7]]


def test_twins_in_two_formats_are_known(cases, tmp_path):
    store = render(cases / "twin-in-two-formats/scenes", tmp_path / "s", compact=True)
    first, second = map(store.scene_record, store.scenes)
    assert (first.group, "duplicate" in second.flags) == (second.group, True)
    assert sorted(map(len, mscc_data.split(tmp_path / "s").splits.values())) == [0, 0, 2]


def plainly(path):
    """(wavelengths, curves), read with no more than the file's own library."""
    if path.suffix == ".json":
        table = json.loads(path.read_bytes())["spectral_data"]["data"]["main"]
        return np.array(list(table), float), np.array(list(table.values())).T
    if path.suffix != ".mat":
        columns = np.loadtxt(path, delimiter=";" if path.suffix == ".csv" else ",").T
        return columns[0], columns[1:]
    arrays = {k: v for k, v in scipy.io.loadmat(path).items() if getattr(v, "dtype", "O") != "O"}
    values = max(arrays.values(), key=np.size).T
    if "wavelength" in arrays:
        return arrays["wavelength"].ravel(), values
    first, step, count = next(v for k, v in arrays.items() if k.startswith("S_")).ravel().tolist()
    return first + step * np.arange(count), values


def test_the_mirrors_curves_need_no_option(shared):
    files = [p for p in (shared / "mirror/other").rglob("*.*") if p.suffix not in (".tsv", ".txt")]
    assert len(files) > 60
    for path in files:
        spectra, (wavelengths, values) = read_spectra(path), plainly(path)
        np.testing.assert_allclose(spectra.wavelengths, wavelengths, rtol=1e-12, err_msg=path.name)
        np.testing.assert_allclose(spectra.values, values, rtol=1e-12, err_msg=path.name)
    folder = shared / "mirror/data/SFU_measured_with_sources_illums"
    lights = read_spectra(folder / "measured_with_sources.illum")
    np.testing.assert_allclose(lights.values, np.load(next(folder.glob("*.npy"))), rtol=1e-6)
    with pytest.raises(MsccError, match="no row or column of wavelengths"):
        read_spectra(next((shared / "mirror/other").rglob("*Sinfo.txt")))

"""Other people's small files, shaped like meters' own, against the values that come with them."""

import json

import numpy as np
import pytest

from mscc_data import read_scene, read_spectra, read_surfaces
from mscc_data.jobs.inspection import inspect_file
from tests.data.meter_files import at

CURVES = """
field-spectrometer-columns/leaf.sed field-spectrometer-columns/leaf.sig cgats-tabs/patches.txt
unit-after-wavelength/lamp.csv totals-below-table/lamp.csv pairs-one-number-a-line/lamp.DTA
matlab-curves-no-wavelengths/camera.mat matlab-table/camera.mat workbook-other-sheet/book.xlsx#Lamp
digitised-zero-gap/F2.csv pixel-coordinates/camera.txt figure-as-name/lamp.csv
digitiser-two-headers/camera.csv
"""


def read_case(shared, name):
    """The file's path, its right values, and the wavelengths that its command gives."""
    folder, _, file = name.partition("/")
    case = json.loads((shared / "field-cases" / "EXPECTED.json").read_text())[folder]
    wavelengths = case["command"].partition("--wavelengths ")[2] or None
    return f"{shared}/field-cases/{name}", case["right"].get(file, case["right"]), wavelengths


@pytest.mark.parametrize("name", CURVES.split())
def test_curves_have_their_right_values(shared, name):
    path, right, wavelengths = read_case(shared, name)
    spectra = read_spectra(path, wavelengths=wavelengths)
    report = inspect_file(path, wavelengths, None, None, None, (), (), None)
    names = [curve["name"] for curve in report["curves"]]
    assert names == right.get("names", list(spectra.names))
    if "shape" in right:
        assert [len(names), report["samples"]] == right["shape"]
        assert spectra.wavelengths[[0, -1]].tolist() == [right["first_nm"], right["last_nm"]]
    if "renders" in right:
        assert report["notes"]
        assert report["cannot_render"] is None

    probes = [key.split("@") for key in right if "@" in key]
    assert probes
    for curve, nanometres in probes:
        expected = right[f"{curve}@{nanometres}"]
        found = at(spectra, int(nanometres))[names.index(curve) if curve else slice(None)]
        if isinstance(expected, str):  # It gives a percentage first, and a fraction last.
            expected, *_, fraction = expected.split()
            np.testing.assert_allclose(at(read_surfaces(path), int(nanometres)), float(fraction))
        np.testing.assert_allclose(found, np.float64(expected), atol=right.get("tolerance", 1e-4))


def test_a_cube_beside_a_string_has_its_right_values(shared):
    path, right, _ = read_case(shared, "matlab-table/cube_and_string.mat")
    scene = read_scene(path)
    assert list(scene.cube.shape) == right["shape"]
    assert scene.wavelengths[[0, -1]].tolist() == [right["first_nm"], right["last_nm"]]
    for place, value in right["pixels (band,y,x)"].items():
        assert scene.cube[*map(int, place.strip("()").split(","))] == pytest.approx(value)

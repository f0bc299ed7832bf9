"""CGATS files, workbooks, MATLAB's objects and pixel coordinates."""

import importlib.util
import warnings

import numpy as np
import openpyxl
import openpyxl.chart
import pandas as pd
import pytest

from mscc_data import MsccError, read_scene, read_spectra
from mscc_data.jobs.inspection import inspect_file
from mscc_data.spectra import GRID
from tests.cubes import random_cube
from tests.data.meter_files import CAMERA, LAMP, NM, PAINT, assert_curves, codes, save

FIELDS = ["SAMPLE_ID", "SAMPLE_NAME", *(f"SPECTRAL_NM{nm:g}" for nm in NM)]


def cgats_table(names, values, fields=FIELDS):
    rows = [[n, name, *curve] for n, (name, curve) in enumerate(zip(names, values, strict=True))]
    return ["BEGIN_DATA_FORMAT", [fields], "END_DATA_FORMAT", "BEGIN_DATA", rows, "END_DATA"]


@pytest.mark.parametrize("separator", ["\t", " ", ";", ","])
@pytest.mark.parametrize("quote", ["", '"'])
def test_cgats_names_may_have_spaces(tmp_path, separator, quote):
    names = ("warm lamp 2", "brick")
    table = cgats_table([f"{quote}{name}{quote}" for name in names], [LAMP, PAINT])
    spectra = read_spectra(save(tmp_path / "a.txt", "CGATS.17", *table, separator=separator))
    assert_curves(spectra, [LAMP, PAINT])
    assert spectra.names == names
    assert ("unquoted-names" in codes(spectra)) == (separator == " " and not quote)


def test_cgats_cells_between_tabs_may_be_empty_or_hold_a_hash(tmp_path):
    table = cgats_table(["", "tile #4"], [LAMP, PAINT])
    spectra = read_spectra(save(tmp_path / "a.txt", *table, separator="\t"))
    assert_curves(spectra, [LAMP, PAINT])
    assert spectra.names == ("1", "tile #4")


def test_cgats_rows_of_wrong_lengths_are_refused_though_their_sum_fits(tmp_path):
    table = cgats_table(["a", "b"], [[*LAMP, 0.5], PAINT[1:]])
    with pytest.raises(MsccError, match="line 5: there are 84 values for 83 fields"):
        read_spectra(save(tmp_path / "a.txt", *table, separator=" "))


def test_every_cgats_table_with_spectra_is_read(tmp_path):
    parts = [
        *cgats_table(["a"], [[0.5]], ["SAMPLE_ID", "SAMPLE_NAME", "LAB_L"]),
        'DESCRIPTOR "camera"',
        *cgats_table("RGB", CAMERA),
        "NUMBER_OF_SETS 3",
        *cgats_table(["lamp", "paint"], [LAMP, PAINT]),
    ]
    spectra = read_spectra(path := save(tmp_path / "a.ti3", *parts, separator=" "))
    assert_curves(spectra, [*CAMERA, LAMP, PAINT])
    assert codes(spectra) == {"tables-left-out", "several-sets", "row-count"}
    assert_curves(read_spectra(path, pick="camera"), CAMERA)


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.title = "Empty"
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    chart = openpyxl.chart.LineChart()
    chart.add_data(openpyxl.chart.Reference(sheet, 2, 1, 2, 9))
    book.create_chartsheet("Plot", 0).add_chart(chart)
    book.create_chartsheet("Blank plot")
    book.save(path)
    return path


def test_a_bad_sheet_matters_only_if_it_may_be_wanted(tmp_path):
    good = [["nm", *"RGB"], *np.c_[NM, CAMERA.T].tolist()]
    bad = [*good[:9], [420, "tbd", 0, 0], *good[10:]]
    path = save_workbook(tmp_path / "a.xlsx", Draft=bad, Final=good)
    assert read_spectra(f"{path}#final").notes == ()
    assert_curves(read_spectra(f"{path}#Final"), CAMERA)
    assert "sheets-left-out" in codes(read_spectra(f"{path}#R,G,B"))
    for pick, message in {
        None: 'a.xlsx#Draft, line 10: "tbd" is not a number.*a.xlsx#Final',
        "Draft": 'a.xlsx#Draft, line 10: "tbd" is not a number',
        "Empty": "a.xlsx#Empty has no row or column of wavelengths",
        "Plot": "a.xlsx#Plot has no row or column of wavelengths",
    }.items():
        with pytest.raises(MsccError, match=message):
            read_spectra(path, pick=pick)


def test_sheets_without_curves_are_named_in_a_note(tmp_path):
    spectra = read_spectra(save_workbook(tmp_path / "a.xlsx", Lamp=np.c_[NM, LAMP].tolist()))
    assert_curves(spectra, LAMP)
    assert codes(spectra) == {"sheets-left-out"}


def test_a_sheet_of_blocks_is_picked_and_a_late_fault_names_its_sheet(tmp_path):
    blocks = [["lamp"], *np.c_[NM, LAMP].tolist(), ["paint"], *np.c_[NM, PAINT].tolist()]
    twice = [[400, 0.1], [410, 0.2], [410, 0.9], [420, 0.3]]
    path = save_workbook(tmp_path / "a.xlsx", Twice=twice, Both=blocks)
    assert_curves(read_spectra(path, pick="Both"), [LAMP, PAINT])
    with pytest.raises(MsccError, match=r"a\.xlsx#Twice gives 410 nm twice"):
        read_spectra(path)


CAMERA_TABLE = pd.DataFrame({"lambda": NM, "R": CAMERA[0], "G": CAMERA[1], "B": CAMERA[2]})
OBJECTS = {
    "remark": np.array([["indoors"]], np.dtypes.StringDType()),
    "taken": np.array([["2031-05-07"]], "datetime64[ms]"),
    "grade": pd.Categorical(["a", "b", "a"]),
    "log": pd.DataFrame({"exposure": [1.0, 2.0], "gain": [4.0, 8.0]}),
}


@pytest.fixture(params=["v7", "v7.3"])
def save_mat(request, tmp_path):
    with warnings.catch_warnings(action="ignore"):  # mat-io sets an option that pandas deprecates.
        from matio import save_to_mat

    def save_variables(**variables):
        save_to_mat(tmp_path / "a.mat", variables, version=request.param)
        return tmp_path / "a.mat"

    return save_variables


@pytest.fixture
def without_mat_io(monkeypatch):
    find_spec = importlib.util.find_spec

    def find_all_but_mat_io(name, *rest):
        return None if name == "matio" else find_spec(name, *rest)

    monkeypatch.setattr(importlib.util, "find_spec", find_all_but_mat_io)


def as_struct(**fields):
    struct = np.empty((1, 1), [(name, object) for name in fields])
    for name, value in fields.items():
        struct[name][0, 0] = value
    return struct


def test_a_matlab_table_is_read_alone_or_in_a_struct(save_mat):
    spectra = read_spectra(save_mat(**OBJECTS, T=CAMERA_TABLE))
    assert_curves(spectra, CAMERA)
    assert spectra.names == ("R", "G", "B")
    assert_curves(read_spectra(save_mat(data=as_struct(T=CAMERA_TABLE))), CAMERA)


def test_a_matlab_table_takes_the_wavelengths_beside_it(save_mat):
    assert_curves(read_spectra(save_mat(T=CAMERA_TABLE[["R", "G", "B"]], wl=NM)), CAMERA)


def test_without_mat_io_a_table_is_refused_with_the_remedies(save_mat, without_mat_io):
    path = save_mat(T=CAMERA_TABLE)
    with pytest.raises(MsccError, match=r"T is a MATLAB table.*writetable.*mscc\[matlab\]"):
        inspect_file(str(path), None, None, None, None, (), (), None)


def test_arrays_beside_matlab_objects_need_no_mat_io(save_mat, without_mat_io):
    cube = random_cube(size=(5, 7))
    arrays = {"cube": cube.transpose(1, 2, 0), "wl": GRID}
    for variables in ({**OBJECTS, **arrays}, {"scan": as_struct(**OBJECTS, **arrays)}):
        np.testing.assert_allclose(read_scene(save_mat(**variables)).cube, cube, rtol=1e-6)
    spectra = read_spectra(save_mat(**OBJECTS, wl=NM, lamp=LAMP))
    assert_curves(spectra, LAMP)
    assert "sheets-left-out" in codes(spectra)


def test_a_file_of_objects_says_what_it_holds(save_mat):
    with pytest.raises(MsccError, match=r"no cube, only remark \(a MATLAB string\)"):
        read_scene(save_mat(remark=OBJECTS["remark"]))


def save_pixels(path, to_pixels, separator="\t"):
    control = np.array([[400, 0], [700, 0], [400, 1], [700, 1], [550, 0.5]])
    parts = ["[Control]", "px py nm value", np.c_[to_pixels(control), control]]
    for name, curve in zip(("Blue", "Green", "Red"), CAMERA[::-1], strict=True):
        parts += ["", f"[{name}]", to_pixels(np.c_[NM, curve])]
    return save(path, *parts, separator=separator)


@pytest.mark.parametrize("separator", ["\t", ",", "; "])
def test_pixel_coordinates_of_a_tilted_scan_follow_the_control_points(tmp_path, separator):
    tilt = np.array([[1.7, 0.02], [4.0, -380.0]])
    path = save_pixels(tmp_path / "a.txt", lambda points: points @ tilt + [-600, 450], separator)
    spectra = read_spectra(path)
    np.testing.assert_allclose(spectra.wavelengths, NM)
    np.testing.assert_allclose(spectra.values, CAMERA, atol=1e-8)


def test_pixel_coordinates_on_a_curved_axis_are_refused(tmp_path):
    with pytest.raises(MsccError, match=r"pixel coordinates.*two linear axes"):
        read_spectra(save_pixels(tmp_path / "a.txt", lambda points: points**2))

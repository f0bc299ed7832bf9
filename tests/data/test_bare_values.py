"""Files with one number on each line, and curves whose wavelengths are stated elsewhere."""

import json

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io

from mscc_data import MsccError, read_spectra, read_surfaces
from mscc_data.catalogue.curves import find_curves
from mscc_data.spectra import GRID
from tests.commands import run
from tests.data.meter_files import CAMERA, LAMP, NM, PAINT, assert_curves, codes, save

RANGE = "380:780:5"
TUNGSTEN_COUNTS = (150 * (NM / 380) ** 3.5).round(2)  # They rise steadily, as wavelengths do.


def one_a_line(*numbers):
    return np.concatenate([np.ravel(part) for part in numbers])[:, None]


@pytest.mark.parametrize("seed", range(40))
def test_wavelengths_may_alternate_with_their_values(tmp_path, seed):
    random = np.random.default_rng(seed)
    nm = [NM, NM / 1000, (NM + random.uniform(-1, 1, len(NM))).round(2)][seed % 3]
    curves = [LAMP[None], CAMERA, TUNGSTEN_COUNTS[None], 600 * LAMP[None]][seed % 4]
    count = [len(nm)] * random.integers(2)
    numbers = one_a_line(count, np.c_[nm, curves.T][:: random.choice([1, -1])])
    path = save(tmp_path / "a.dta", "@ 7 May 2031", numbers, "End")
    if random.integers(2):
        path.write_text(path.read_text().replace(".", ","))
    spectra = read_spectra(path)
    assert_curves(spectra, curves, nm if nm[0] > 1 else NM)
    assert spectra.names in (("value",), ("1", "2", "3"))
    assert ("figures-left-out" in codes(spectra)) == bool(count)


@pytest.mark.parametrize("before", [NM, [380, 780, 5], [380, 5]])
def test_the_wavelengths_or_their_range_may_come_first(tmp_path, before):
    assert_curves(read_spectra(save(tmp_path / "a.txt", one_a_line(before, LAMP))), LAMP)


def test_each_titled_run_is_a_curve(tmp_path):
    parts = ["lamp", one_a_line(np.c_[NM, LAMP]), "paint", one_a_line(np.c_[NM, PAINT])]
    spectra = read_spectra(save(tmp_path / "a.txt", *parts))
    assert_curves(spectra, [LAMP, PAINT])
    assert spectra.names == ("lamp", "paint")


@pytest.mark.parametrize(("lost", "cause"), [(101, "stop alternating"), (161, "cut short")])
def test_a_lost_line_is_reported(tmp_path, lost, cause):
    numbers = np.delete(one_a_line(np.c_[NM, LAMP]), lost, axis=0)
    with pytest.raises(MsccError, match=cause):
        read_spectra(save(tmp_path / "a.txt", numbers))


@pytest.mark.parametrize("values", [LAMP, TUNGSTEN_COUNTS, 600 * LAMP, 600 * CAMERA[0]])
def test_values_alone_are_never_taken_for_pairs(tmp_path, values):
    with pytest.raises(MsccError, match=r"no row or column of wavelengths.*FILE@400:700:10"):
        read_spectra(save(tmp_path / "a.txt", one_a_line(values)))


@pytest.mark.parametrize("per_line", [1, 6, 81])
@pytest.mark.parametrize(
    "heading",
    [
        "Start wavelength (nm): 380\nStep (nm): 5",
        "StartWL=380.0\nEndWL=780.0\nPoints=81",
        "lambda_min 380\nlambda_max 780\ndelta_lambda 5",
        "# 380-780 nm, interval 5 nm",
        "Measured from 380 nm to 780 nm",
        "% wl = 380:5:780",
    ],
)
def test_a_heading_may_state_the_wavelengths(tmp_path, heading, per_line):
    rows = [LAMP[start : start + per_line] for start in range(0, len(LAMP), per_line)]
    spectra = read_spectra(save(tmp_path / "a.txt", "Meter 7", heading, rows, separator=" "))
    assert_curves(spectra, LAMP)
    assert (spectra.names, codes(spectra)) == (("value",), {"heading-wavelengths"})


@pytest.mark.parametrize("heading", ["380 to 780 nm by 5", "Range 380-780", "Start 380\nStep 5"])
def test_a_mistyped_value_does_not_shift_the_others(tmp_path, heading):
    path = save(tmp_path / "a.txt", heading, one_a_line(LAMP[:70]), "O.3", one_a_line(LAMP[71:]))
    with pytest.raises(MsccError, match=r"run of 70 values.*does not fit"):
        read_spectra(path)


def test_a_range_in_the_heading_does_not_replace_a_tables_wavelengths(tmp_path):
    nm = np.geomspace(300, 1100, len(LAMP)).round(1)
    assert_curves(read_spectra(save(tmp_path / "a.csv", "380-780 nm", np.c_[nm, LAMP])), LAMP, nm)


def save_without_wavelengths(folder, kind, values):
    named = dict(zip("bgr", values[::-1], strict=True))
    path = folder / f"a.{kind.split()[0]}"
    if kind == "mat":
        scipy.io.savemat(path, named)
    elif kind == "npy":
        np.save(path, values.T)
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            file["curves"] = values
    elif kind == "xlsx":
        book = openpyxl.Workbook()
        for row in values.T.tolist():
            book.active.append(row)
        book.save(path)
    elif kind == "csv down":
        save(path, "b,g,r", values[::-1].T)
    else:
        save(path, [[name, *curve] for name, curve in named.items()], separator=" ")
    return path


@pytest.mark.parametrize("kind", ["mat", "npy", "h5", "xlsx", "csv down", "txt across"])
def test_the_user_may_give_the_wavelengths(tmp_path, kind):
    path = save_without_wavelengths(tmp_path, kind, CAMERA)
    assert_curves(read_spectra(path, wavelengths=NM), CAMERA)
    assert_curves(find_curves("camera", f"{path}@{RANGE}").spectra, CAMERA)
    assert_curves(read_spectra(f"{path}@qe@{RANGE}"), CAMERA * NM / 550)
    assert_curves(read_surfaces(f"{path}@{RANGE}"), CAMERA[:, np.isin(NM, GRID)], GRID)
    with pytest.raises(MsccError, match="FILE@400:700:10"):
        read_spectra(path)
    with pytest.raises(MsccError, match=r"the 31 (given )?wavelengths"):
        read_spectra(path, wavelengths="400:700:10")

    rising = np.array([LAMP, TUNGSTEN_COUNTS, PAINT])
    path = save_without_wavelengths(tmp_path, kind, rising)
    assert_curves(read_spectra(path, wavelengths=RANGE), rising)


def test_a_files_own_wavelengths_win_with_a_warning(tmp_path):
    for header in ("nm,lamp", ""):
        path = save(tmp_path / "a.csv", header, np.c_[NM, LAMP])
        assert read_spectra(path, wavelengths=RANGE).notes == ()
        spectra = read_spectra(path, wavelengths=NM + 100)
        assert_curves(spectra, LAMP)
        assert codes(spectra) == {"own-wavelengths"}


def test_a_square_table_is_refused(tmp_path):
    values = np.random.default_rng(0).random((31, 31))
    with pytest.raises(MsccError, match="both the rows and the columns"):
        read_spectra(save(tmp_path / "a.csv", values), wavelengths=GRID)


def test_inspect_takes_the_wavelengths_of_curves(tmp_path):
    path = save_without_wavelengths(tmp_path, "mat", CAMERA)
    shown = run("mscc-data", "inspect", path, "--wavelengths", RANGE, "--json").stdout
    assert [curve["peak_wavelength"] for curve in json.loads(shown)["curves"]] == [605, 535, 460]

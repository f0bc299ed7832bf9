"""Files that hold a reference, a target and a result side by side."""

import numpy as np
import pytest

from mscc_data import MsccError, read_spectra, read_surfaces
from mscc_data.spectra import GRID
from tests.data.meter_files import LAMP, NM, PAINT, assert_curves, at, codes, gaussian, save

WHITE = 900 * LAMP
DARK = 40 + NM / 100
COLUMNS = {
    "Chan.#": np.arange(7, 7 + len(NM)),
    **{f"{name} (Ref.)": WHITE for name in ("Norm. DN", "Rad.", "Irrad.", "Raw Counts")},
    **{f"{name} (Target)": WHITE * PAINT for name in ("Norm. DN", "Rad.", "Irrad.", "Raw Counts")},
    "Reference radiance": WHITE,
    "Target radiance": WHITE * PAINT,
    "Reflect. %": 100 * PAINT,
    "Reflect. [1.0]": PAINT,
    "Tgt./Ref. %": 100 * PAINT,
    "-log Reflect.": -np.log10(PAINT),
    "D": DARK,
    "R": DARK + WHITE,
    "S": DARK + WHITE * PAINT,
    "P": 100 * PAINT,
}
SVC_SETTINGS = """/*** Spectra Vista SIG Data ***/
name= wall.sig
integration= 400.0, 500.0, 700.0, 400.0, 500.0, 700.0
temp= 25.1, -5.0, -9.9, 25.2, -5.0, -9.9
battery= 7.9, 7.8
data= """


def save_columns(path, names, heading="Version: 2.3"):
    table = np.c_[NM, *(COLUMNS[name] for name in names)]
    return save(path, heading, "Data:", [["Wvl", *names]], table, separator="\t")


def assert_is_the_paint(path, scale=1):
    expected = scale * PAINT[np.isin(NM, GRID)]
    np.testing.assert_allclose(read_surfaces(path).values, [expected], rtol=1e-6)


@pytest.mark.parametrize(
    "names",
    [
        "Reflect. %",
        "Reflect. [1.0]",
        "Norm. DN (Ref.)|Norm. DN (Target)|Reflect. %",
        "Raw Counts (Ref.)|Raw Counts (Target)|Reflect. [1.0]",
        "Irrad. (Ref.)|Irrad. (Target)|Tgt./Ref. %",
        "Rad. (Ref.)|Rad. (Target)|-log Reflect.|Reflect. %",
        "Rad. (Ref.)|Rad. (Target)|Tgt./Ref. %|Reflect. %",
        "Rad. (Ref.)|Rad. (Target)|Reflect. %|Reflect. [1.0]",
        "Chan.#|Rad. (Ref.)|Rad. (Target)|Reflect. %",
        "Reference radiance|Target radiance|Reflect. %",
        "D|R|S|P",
    ],
)
def test_the_result_is_the_only_curve_and_is_a_surface(tmp_path, names):
    names = names.split("|")
    spectra = read_spectra(path := save_columns(tmp_path / "a.sed", names))
    assert spectra.names == (names[-1],)
    assert_curves(spectra, COLUMNS[names[-1]])
    assert ("intermediate-columns" in codes(spectra)) == (len(names) > 1)
    assert_is_the_paint(path)


@pytest.mark.parametrize("names", [["Rad. (Ref.)", "Rad. (Target)"], ["D", "R", "S"]])
def test_a_target_is_divided_by_its_reference_only_for_a_reflectance(tmp_path, names):
    assert_curves(read_spectra(path := save_columns(tmp_path / "a.sed", names)), WHITE * PAINT)
    assert_is_the_paint(path)
    stated = read_spectra(save_columns(path, names, "Measurement: REFLECTANCE"))
    assert_curves(stated, PAINT)
    assert "divided-by-reference" in codes(stated)
    assert_curves(read_spectra(path, pick=names[0]), COLUMNS[names[0]])


def test_a_sample_is_not_divided_by_the_reflectance_of_its_standard(tmp_path):
    table = np.c_[NM, PAINT[::-1], PAINT]
    assert_is_the_paint(save(tmp_path / "a.csv", "nm,Reference,Sample", table))


@pytest.mark.parametrize("heading", [SVC_SETTINGS, ""])
@pytest.mark.parametrize("scale", [1, 0.01])
def test_unnamed_columns_are_known_by_their_format_or_their_ratio(tmp_path, heading, scale):
    table = np.c_[NM, WHITE, WHITE * PAINT * scale, 100 * PAINT * scale]
    path = save(tmp_path / "a.sig", heading, table, separator="  ")
    assert_curves(read_spectra(path), 100 * PAINT * scale)
    assert_is_the_paint(path, scale)


@pytest.mark.parametrize("seed", range(20))
def test_unrelated_or_nearly_equal_curves_are_never_taken_for_a_ratio(tmp_path, seed):
    random = np.random.default_rng(seed)
    whites = 0.98 + 0.01 * gaussian(random.uniform(400, 700, (3, 1)), 150)
    colours = gaussian(random.uniform(400, 700, (4, 1)), 80)
    for values in (whites, colours, np.array([whites[0], colours[0], colours[0]])):
        assert_curves(read_spectra(save(tmp_path / "a.csv", np.c_[NM, values.T])), values)


def test_overlapping_detectors_give_their_mean_without_a_sawtooth(tmp_path):
    detectors = [(np.arange(340, 1010, 1.5), 40), (np.arange(970.2, 1900, 3.8), 44)]
    rows = [[nm, 200, 2 * level, level] for wavelengths, level in detectors for nm in wavelengths]
    spectra = read_spectra(save(tmp_path / "a.sig", SVC_SETTINGS, rows, separator=" "))
    np.testing.assert_allclose(at(spectra, np.arange(972, 1005)), 42)
    assert at(spectra, [900, 1100]).tolist() == [[40, 44]]
    assert "overlapping-detectors" in codes(spectra)


def test_percentages_are_divided_once_and_only_if_the_file_states_them(tmp_path, caplog):
    path = tmp_path / "a.csv"
    assert_is_the_paint(save(path, "Reflectance in %", "nm,wall", np.c_[NM, 100 * PAINT]))
    signed = [[nm, f"{100 * value:.4f}%"] for nm, value in zip(NM, PAINT, strict=True)]
    assert_is_the_paint(save(path, "nm,R (%)", signed))
    assert "though the file states percent" in caplog.text
    with pytest.raises(MsccError, match="write % in their header"):
        read_surfaces(save(path, "% by MATLAB", "Humidity 40 %", "nm,wall", np.c_[NM, 100 * PAINT]))


@pytest.mark.parametrize("across", [False, True])
def test_the_total_and_the_mean_of_the_curves_are_no_curves(tmp_path, across):
    columns = [["nm", *NM], ["a", *LAMP], ["b", *PAINT]]
    columns += [["Total", *(LAMP + PAINT)], ["Mean", *(LAMP + PAINT) / 2], ["Max", *PAINT[::-1]]]
    path = save(tmp_path / "a.csv", columns if across else zip(*columns, strict=True))
    assert read_spectra(path).names == ("a", "b", "Max")
    assert "statistic-curves" in codes(read_spectra(path))
    assert_curves(read_spectra(path, pick="Total"), LAMP + PAINT)

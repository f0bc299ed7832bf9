"""Tables with units in their cells, and with a meter's figures above, below or beside them."""

import numpy as np
import pytest

from mscc_data import MsccError, read_spectra
from tests.data.meter_files import CAMERA, LAMP, NM, assert_curves, codes, save

TABLE = np.c_[NM, LAMP]


@pytest.mark.parametrize("layout", ["down", "across", "spaces"])
@pytest.mark.parametrize(
    ("form", "scale"),
    [
        *((form, 1) for form in ("{}nm", "{} nm", "{}[nm]", "{} (nm)", "{}_nm", "{} nanometers")),
        *((form, 1) for form in ("{}nm:", "{}(mW/m2/nm)", "{}nm [W m-2 nm-1]", "{} W/m2/nm")),
        *((form, 1e-3) for form in ("{} \u00b5m", "{}um", "{}microns")),
        ("{} \u00c5", 10),
    ],
)
def test_a_unit_may_follow_each_wavelength(tmp_path, form, scale, layout):
    columns = [[form.format(f"{nm * scale:g}") for nm in NM], LAMP]
    rows = columns if layout == "across" else zip(*columns, strict=True)
    spectra = read_spectra(
        save(tmp_path / "a.txt", rows, separator=" " if layout == "spaces" else ",")
    )
    assert_curves(spectra, LAMP)
    assert spectra.notes == ()


@pytest.mark.parametrize("line", ["{:g}(umol/m2/s/nm),{}", "{:g},{},umol/m2/s/nm"])
def test_photons_that_each_row_states_become_energy(tmp_path, line):
    lines = [line.format(nm, value * nm / 550) for nm, value in TABLE]
    assert_curves(read_spectra(save(tmp_path / "a.csv", *lines)), LAMP)


def test_a_header_may_state_angstroms(tmp_path):
    path = save(tmp_path / "a.csv", "Wavelength (\u00c5),flux", np.c_[10 * NM, LAMP])
    assert_curves(read_spectra(path), LAMP)


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("", "\nIntegrals\nW/m2,Lux,PPFD\n4.25,1250,17"),
        ("", "W/m2,Lux\n850,31000"),
        ("", "W/m2,Lux\n552,31000"),
        ("", "\n# totals\n850,31000"),
        ("", "\n4.25,1250"),
        ("", "46980,48.1"),
        ("", "Peak wavelength,Height\n450,0.82\n590,1.2\n611,1.1"),
        ("", "Bin,Rf\n" + "\n".join(f"{number},9{number % 7}" for number in range(1, 17))),
        ("380,780,5", ""),
        ("12,CCT(K),4100\n0,Ev(lx),310\n333,Purity(%),41.5", ""),
        ("X,Y,Z\n402.1,398.7,255.0\nSpectrum", ""),
        ("1.2.3,7\nSpectrum", ""),
    ],
)
def test_figures_above_and_below_are_left_out_with_a_note(tmp_path, above, below):
    spectra = read_spectra(save(tmp_path / "a.csv", above, TABLE, below))
    assert_curves(spectra, LAMP)
    assert (spectra.names, codes(spectra)) == (("value",), {"figures-left-out"})


@pytest.mark.parametrize("seed", range(30))
def test_random_totals_never_join_the_table(tmp_path, seed):
    random = np.random.default_rng(seed)
    totals = np.exp(random.uniform(-2, 9, random.integers([1, 2], [4, 5]))).round(2)
    totals[np.abs(totals - NM[-1]) < 20] = 1  # Such a row would continue the table.
    path = save(tmp_path / "a.csv", "nm,lamp", TABLE, "\n" * random.integers(2) + "Totals", totals)
    assert_curves(read_spectra(path), LAMP)


def test_a_header_on_each_page_does_not_end_the_table(tmp_path):
    pages = [part for start in range(0, 81, 40) for part in ("nm,lamp", TABLE[start : start + 40])]
    spectra = read_spectra(save(tmp_path / "a.csv", *pages, "81"))
    assert_curves(spectra, LAMP)
    assert spectra.notes == ()


@pytest.mark.parametrize(
    ("last_lines", "cause"),
    [("78O,0.3\n785,0.3", "not a wavelength"), ("785,O.3", "not a number"), ("785,0,3", "more")],
)
def test_a_mistyped_last_line_is_not_taken_for_a_total(tmp_path, last_lines, cause):
    with pytest.raises(MsccError, match=f"line 82: .*{cause}"):
        read_spectra(save(tmp_path / "a.csv", TABLE, last_lines))


@pytest.mark.parametrize("count", [1, 4, 12])
def test_labelled_figures_beside_the_table_do_not_cut_it_short(tmp_path, count):
    rows = [[*row, "", f"R{n}", 90 - n] if n < count else row for n, row in enumerate(TABLE)]
    assert_curves(read_spectra(save(tmp_path / "a.csv", rows)), LAMP)


def test_figures_below_rows_of_curves_do_not_cut_them_short(tmp_path):
    rows = [["nm", *NM], ["lamp", *LAMP], [], ["XYZ", 95.1, 100, 61.7]]
    spectra = read_spectra(save(tmp_path / "a.csv", rows))
    assert_curves(spectra, LAMP)
    assert "figures-left-out" in codes(spectra)


@pytest.mark.parametrize(
    "figure",
    ["LambdaD,583", "Peak Wavelength [nm],590", "Wavelength range,380-780", "Date,2031-04-05"],
)
def test_a_figure_does_not_name_the_curve(tmp_path, figure):
    assert read_spectra(save(tmp_path / "a.csv", figure, TABLE)).names == ("value",)


def test_a_header_may_name_curves_by_numbers(tmp_path):
    path = save(tmp_path / "a.csv", "Wavelength,2700,4000,6500", np.c_[NM, CAMERA.T])
    assert read_spectra(path).names == ("2700", "4000", "6500")


def test_settings_with_another_separator_are_not_the_table(tmp_path):
    settings = "splices,400,550,700\ngains,1.5,1.25,1.0"
    assert_curves(read_spectra(save(tmp_path / "a.txt", settings, TABLE, separator=" ")), LAMP)

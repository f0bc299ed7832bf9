"""Reading sensitivities and illuminants."""

import itertools
import json

import numpy as np
import openpyxl
import pytest
from PIL import Image

from mscc_data import MsccError, Spectra, read_spectra
from mscc_data.catalogue.curves import find_curves
from mscc_data.numerics.colour_science import import_colour
from mscc_data.pages.previews import write_curves
from mscc_data.spectra import GRID
from tests.commands import run
from tests.cubes import render, save_cube

CURVES = np.exp(-(((GRID - np.array([[600], [535], [460]])) / 50) ** 2)).round(4)
REAL = [
    "ssf/ARRI_D21_380_780_5.json",
    "ssf/camera-ssf.json",
    "ssf/camspec_database.txt#Canon 1DMarkIII",
    "ssf/camspec_database.txt#Nikon D3X",
    "spectrometer/RANDOM_001_02._3262K.csv",
    "spectrometer/ESPD2021_0104_231446.xls",
    "spectrometer/Fluorescent.spdx",
    "spectrometer/ocean_optics_flame_spectrometer.txt",
    "spectrometer/CIE_C.sp",
]


def rows(order=(0, 1, 2), unit="", header=True):
    lines = [
        [f"{nm:g}{unit}", *map(str, CURVES[list(order), band])] for band, nm in enumerate(GRID)
    ]
    return [["Wavelength (nm)", *("RGB"[channel] for channel in order)]] * header + lines


def as_text(lines, separator=","):
    return "\n".join(separator.join(line) for line in lines) + "\n"


def read(tmp_path, text, name="curves.csv", **options):
    (tmp_path / name).write_text(text, **options)
    return read_spectra(tmp_path / name)


def assert_are_the_curves(spectra):
    np.testing.assert_array_equal(spectra.wavelengths, GRID)
    np.testing.assert_allclose(spectra.values, CURVES, rtol=1e-12)


@pytest.mark.parametrize("name", REAL)
def test_real_files_agree_with_independent_readers_and_render(shared, tmp_path, name):
    file, _, pick = name.partition("#")
    expected = json.loads((shared / "formats" / "EXPECTED.json").read_text())[file]
    expected = expected["cameras"][pick] if pick else expected
    spectra = read_spectra(path := f"{shared}/formats/{name}")
    assert spectra.names == tuple(expected["channels"])
    assert len(spectra.wavelengths) == expected["samples"]
    assert spectra.wavelengths[[0, -1]].tolist() == [
        expected["first_wavelength"],
        expected["last_wavelength"],
    ]
    for channel, curve in zip(spectra.names, spectra.values, strict=True):
        assert curve.max() == expected["peak_value"][channel]
        assert spectra.wavelengths[curve.argmax()] == expected["peak_wavelength"][channel]
    part = {"cameras": [path]} if len(spectra.names) == 3 else {"illuminants": path}
    assert (
        render(save_cube(tmp_path / "a.h5"), tmp_path / "s", illuminant_ids=[0], **part)
        .sample("a")
        .rgb.any()
    )


@pytest.mark.filterwarnings("ignore")
def test_spectrometer_files_are_read_as_colour_science_reads_them(shared):
    colour, folder = import_colour(), shared / "formats" / "spectrometer"
    for name, reader in {
        "RANDOM_001_02._3262K.csv": colour.SpectralDistribution_Sekonic,
        "ESPD2021_0104_231446.xls": colour.SpectralDistribution_UPRTek,
        "Fluorescent.spdx": colour.SpectralDistribution_IESTM2714,
    }.items():
        np.testing.assert_array_equal(
            read_spectra(folder / name).values[0], reader(str(folder / name)).read().values
        )


def test_image_engineerings_table_needs_a_pick_and_matches_the_catalogue(shared):
    table = shared / "mirror/data/ImageEngineering_SSFs/Spectral_sensitivities_IE_202404.csv"
    with pytest.raises(MsccError, match=r"98 sets of curves.*Pick one"):
        find_curves("camera", table)
    picked, catalogued = (
        find_curves("camera", name) for name in (f"{table}#Google Pixel 3", "google-pixel-3")
    )
    assert picked.credit.name == "google-pixel-3"
    np.testing.assert_allclose(
        picked.spectra.at(GRID).values, catalogued.spectra.at(GRID).values, atol=1e-6
    )


@pytest.mark.parametrize("seed", range(200))
def test_a_table_saved_in_any_ordinary_way_gives_the_same_values(tmp_path, seed):
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    header, separator = one_of(True, True, False), one_of(",", ";", "\t", ", ")
    lines = rows(
        random.permutation(3) if header else (0, 1, 2), one_of("", "", " nm", ".0"), header
    )
    if one_of(False, True):
        lines[header:] = lines[header:][::-1]
    if one_of(False, False, True):
        lines = [list(column) for column in zip(*lines, strict=True)]
    quote = one_of("", '"')
    if one_of(False, True) and (quote or "," not in separator):
        lines = [[cell.replace(".", ",") for cell in line] for line in lines]
    before, after = one_of([], [], [""]), one_of([], ["", ""])
    lines = [[*before, *(f"{quote}{cell}{quote}" for cell in line), *after] for line in lines]
    lines.insert(one_of(2, 3), one_of([], ["", "", ""], ["# 550 was measured twice"]))
    top = one_of(
        [], [["Caméra à l'essai"], []], [["# made in 2024, lab 3"]], [["Serial", "1234"], ["sep=;"]]
    )
    encoding = one_of(
        "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac-roman"
    )
    text = as_text(top + lines + one_of([], [[], ["End of data"]]), separator)
    assert_are_the_curves(
        read(tmp_path, text, encoding=encoding, newline=one_of("\n", "\r\n", "\r"))
    )


@pytest.mark.parametrize("across", [False, True])
def test_a_workbook_is_read(tmp_path, across):
    book, lines = (
        openpyxl.Workbook(),
        [["nm", "Blue", "Green", "Red"], *np.c_[GRID, CURVES[::-1].T].tolist()],
    )
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Data")
    for line in [["Our camera"], [], *(zip(*lines, strict=True) if across else lines)]:
        sheet.append([None, *line])
    book.save(tmp_path / "a.xlsx")
    assert_are_the_curves(read_spectra(tmp_path / "a.xlsx"))


def test_what_numpy_and_pandas_save_is_read(tmp_path):
    table = np.c_[GRID, CURVES.T]
    np.savetxt(tmp_path / "a.txt", np.c_[GRID / 1000, CURVES[::-1].T], header="um b g r")
    np.save(tmp_path / "a.npy", table)
    np.savez(tmp_path / "a.npz", wavelengths=GRID, curves=CURVES.T)
    indexed = [
        ["", "wl", "R", "G", "B"],
        *([str(n), *map(str, row)] for n, row in enumerate(table)),
    ]
    (tmp_path / "a.csv").write_text(as_text(indexed))
    for path in tmp_path.iterdir():
        assert_are_the_curves(read_spectra(path))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("400,0,5\n410,0,25\n420,0,75\n", "commas could mark decimals or columns"),
        ("nm,power\n400,0,5\n410,0,25\n420,0,75\n", "commas could mark decimals or columns"),
        (
            "400;1,234\n410;2,345\n420;3,456\n",
            'line 1: the "," in "1,234" could mark decimals or thousands',
        ),
        ("400,0.5\n410,0.6\n410,0.7\n420,0.8\n", "410 nm twice"),
        ("400,0.5\n410,0.6\n420,O.7\n430,0.8\n", 'line 3: "O.7" is not a number'),
        ("400,0.5\n410,0.6\n42O,0.7\n430,0.8\n", 'line 3: "42O" is not a wavelength'),
        ("400,0.5\n410,0.6\n420,0,7\n430,0.8\n", "line 3: this line has more numbers"),
        ("400,about 0.5\n410,0.6\n420,0.7\n430,0.8\n", 'line 1: "about 0.5" is not a number'),
        ("0.1,0.2\n0.3,0.1\n0.2,0.4\n", "no row or column of wavelengths"),
        ("", "is empty"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><IESTM2714>&b;</IESTM2714>', "entities"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, cause):
    with pytest.raises(MsccError, match=f"curves.csv.*{cause}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "400;1.234,5\n410;980,25\n420;2.000\n",
        '400,"1,234.5"\n410,980.25\n420,"2,000"\n',
        "400\t1 234,5\n410\t980,25\n420\t2 000\n",
    ],
)
def test_thousands_are_read_where_the_table_settles_them(tmp_path, text):
    assert read(tmp_path, text).values.tolist() == [[1234.5, 980.25, 2000]]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3)))[1:])
def test_a_cameras_unnamed_channels_are_ordered_by_colour_with_a_warning(tmp_path, caplog, order):
    (tmp_path / "a.csv").write_text(as_text(rows(order, header=False)))
    assert_are_the_curves(find_curves("camera", tmp_path / "a.csv").spectra)
    assert "by where they peak" in caplog.text


def test_curves_are_picked_by_name(tmp_path):
    lines = [[*line, "G2" if not number else "0.5"] for number, line in enumerate(rows())]
    (path := tmp_path / "a.csv").write_text(as_text(lines))
    with pytest.raises(MsccError, match="a camera needs exactly 3"):
        find_curves("camera", path)
    assert_are_the_curves(find_curves("camera", f"{path}#R,G,B").spectra)


def test_inspect_shows_curves(tmp_path):
    (tmp_path / "a.csv").write_text(as_text(rows()))
    shown = run("mscc-data", "inspect", tmp_path / "a.csv", "--preview", tmp_path / "a.png").stdout
    assert "R: peak 1 at 600 nm" in shown
    picture = np.asarray(Image.open(tmp_path / "a.png")).astype(int)
    tops = [np.argwhere(picture[..., c] - picture.mean(2) > 40)[0] for c in range(3)]
    red, green, blue = (x for _, x in tops)
    assert (red - green) / (green - blue) == pytest.approx((600 - 535) / (535 - 460), abs=0.15)


def test_a_preview_names_its_curves_and_their_scale(tmp_path):
    def preview(name, scale):
        write_curves(tmp_path / "a.png", Spectra(CURVES[:1] * scale, GRID, (name,)))
        return np.asarray(Image.open(tmp_path / "a.png"))

    plain = preview("lamp", 1e-12)
    assert np.nonzero(plain != preview("Lampe\n\u706f", 1e-12))[1].min() > 0.75 * plain.shape[1]
    assert np.nonzero(plain != preview("lamp", 1e-13))[1].max() < 0.1 * plain.shape[1]


def test_a_guessed_code_page_is_told(tmp_path, caplog):
    assert_are_the_curves(read(tmp_path, "Камера\n" + as_text(rows()), encoding="cp1251"))
    assert "assumed a Western code page" in caplog.text


def test_curves_before_wavelengths_of_their_own_are_refused(tmp_path):
    rows = [f"0.{n % 7 + 1},{380 + 10 * n},0.{n % 5 + 1},{400 + 10 * n}" for n in range(35)]
    (path := tmp_path / "lamps.csv").write_text("\n".join(["cool,nm,warm,nm", *rows]))
    with pytest.raises(MsccError, match="not arranged in pairs"):
        read_spectra(path)

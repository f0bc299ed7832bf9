"""What plot digitisers save: curves with their own ranges, unsorted points, and gaps."""

import itertools

import numpy as np
import pytest

from mscc_data import MsccError, read_spectra
from mscc_data.catalogue.curves import find_curves
from mscc_data.spectra import GRID
from tests.data.meter_files import CAMERA, LAMP, NM, assert_curves, at, codes, gaussian, save

NAMES = ("cyan", "amber", "violet")
HEADERS = {
    "two rows": ["cyan,,amber,,violet,", "X,Y,X,Y,X,Y"],
    "repeated names": ["cyan,cyan,amber,amber,violet,violet", "X,Y,X,Y,X,Y"],
    "names only": ["cyan,,amber,,violet,"],
    "x and y": ["cyan x,cyan y,amber x,amber y,violet x,violet y"],
    "none": [],
}


def trace(random, centre, width, reach, shuffled=False):
    """Points on a Gaussian out to `reach` widths, with a repeated one and some added later."""
    count = random.integers(25, 40)
    nm = centre + width * reach * (np.linspace(-1, 1, count) + random.uniform(-0.01, 0.01, count))
    nm = np.r_[nm, nm[-1], np.sort(random.uniform(nm[0], nm[-1], random.integers(5)))].round(2)
    nm = random.permutation(nm) if shuffled else nm
    return np.c_[nm, gaussian(centre, width, nm).round(5)]


def in_pairs(traces):
    rows = itertools.zip_longest(*traces, fillvalue=("", ""))
    return [[cell for point in row for cell in point] for row in rows]


def assert_are_gaussians(spectra, centres, width):
    probes = np.sort(np.r_[centres, centres + width / 2])
    expected = gaussian(centres[:, None], width, probes)
    np.testing.assert_allclose(at(spectra, probes), expected, atol=0.02)


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("seed", range(8))
def test_pairs_of_columns_may_have_any_ranges_and_lengths(tmp_path, header, seed):
    random = np.random.default_rng(seed)
    centres = random.permutation([440.0, 545.0, 660.0])
    width = random.choice([10, 45])
    shuffled = seed % 2 and header not in ("none", "names only")
    traces = [trace(random, centre, width, 2.3, shuffled) for centre in centres]
    path = save(tmp_path / "a.csv", *HEADERS[header], in_pairs(traces))
    spectra = read_spectra(path)
    assert_are_gaussians(spectra, centres, width)
    assert header == "none" or tuple(name.removesuffix(" y") for name in spectra.names) == NAMES
    assert_are_gaussians(find_curves("ms-sensor", path).spectra, centres, width)


@pytest.mark.parametrize("layout", ["headers", "titles", "blank lines", "name column", "shared x"])
@pytest.mark.parametrize("order", [1, -1])
def test_curves_below_each_other_stay_apart(tmp_path, layout, order):
    centres = np.array([450.0, 540.0, 630.0])[::order]
    parts = []
    for number, (name, centre) in enumerate(zip(NAMES, centres, strict=True)):
        nm = np.linspace(centre - 69, centre + 69, 30).round(2)
        points = np.c_[nm, gaussian(centre, 30, nm).round(5)]
        parts += {
            "headers": [f"x,{name}", points, ""],
            "titles": [name, points],
            "blank lines": [points, ""],
            "name column": [[[name, *point] for point in points]],
            "shared x": [[[x, *[""] * number, y, *[""] * (2 - number)] for x, y in points]],
        }[layout]
    header = [",".join(["x", *NAMES])] if layout == "shared x" else []
    spectra = read_spectra(save(tmp_path / "a.csv", *header, *parts))
    assert_are_gaussians(spectra, centres, 30)
    assert layout == "blank lines" or spectra.names == NAMES


@pytest.mark.parametrize("seed", range(10))
def test_unsorted_and_added_points_belong_to_one_curve(tmp_path, seed):
    points = trace(np.random.default_rng(seed), 550, 60, 2.5, shuffled=seed % 2)
    assert_are_gaussians(read_spectra(save(tmp_path / "a.csv", points)), np.array([550]), 60)


def test_two_curves_in_one_column_without_a_break_are_refused(tmp_path):
    nm = np.r_[np.arange(400, 560, 7), np.arange(470.5, 760, 7)]
    centres = np.where(nm % 1, 600, 480)
    with pytest.raises(MsccError, match=r"starts again at 470\.5 nm"):
        read_spectra(save(tmp_path / "a.csv", np.c_[nm, gaussian(centres, 40, nm)]))


def test_curves_that_stop_on_their_way_down_get_a_warning(tmp_path):
    random = np.random.default_rng(0)
    centres = np.array([440.0, 545.0, 660.0])
    traces = [trace(random, centre, 25, 1.2) for centre in centres]
    spectra = read_spectra(save(tmp_path / "a.csv", *HEADERS["two rows"], in_pairs(traces)))
    assert_are_gaussians(spectra, centres, 25)
    assert "partial-curves" in codes(spectra)
    traces = [trace(random, centre, 25, 0.5) for centre in centres]
    with pytest.raises(MsccError, match="each curve covers only a part of the range"):
        read_spectra(save(tmp_path / "a.csv", *HEADERS["two rows"], in_pairs(traces)))


@pytest.mark.parametrize("far_points", [[], [[320, 0.0], [1000, 0.015]]])
def test_a_filter_is_zero_where_it_has_no_points(tmp_path, far_points):
    nm = np.arange(490.0, 551.0, 3)
    path = save(tmp_path / "a.csv", np.c_[nm, gaussian(520, 14, nm)], far_points)
    spectra = find_curves("ms-sensor", path).spectra
    assert "zero-gaps" in codes(spectra)
    values = spectra.at(GRID).values[0]
    np.testing.assert_allclose(values, gaussian(520, 14, GRID), atol=0.01)
    assert not values[(GRID < 490) | (GRID > 550)].any()


def test_a_gap_with_signal_at_one_side_is_not_taken_for_zero(tmp_path):
    nm = np.r_[np.arange(380, 541, 4), 800]
    points = np.c_[nm, gaussian(520, 30, nm)]
    with pytest.raises(MsccError, match="no data within 30 nm"):
        find_curves("ms-sensor", save(tmp_path / "a.csv", points))
    beside_a_lamp = save(tmp_path / "a.csv", "X,Y,X,Y", in_pairs([points, np.c_[NM, LAMP]]))
    assert "gaps-in-curves" in codes(read_spectra(beside_a_lamp))


def test_every_camera_beside_each_column_of_wavelengths_is_kept(tmp_path):
    cameras = ["", *"AAABBB", "", *"CCCDDD"]
    scaled = [scale * CAMERA.T for scale in (1, 0.5, 0.25, 0.125)]
    table = np.c_[NM, *scaled[:2], NM, *scaled[2:]]
    path = save(tmp_path / "a.csv", [cameras, ["nm", *"RGBRGB"] * 2], table)
    for name, values in zip("ABCD", scaled, strict=True):
        assert_curves(read_spectra(path, pick=name), values.T)


def test_three_curves_before_their_wavelengths_are_refused(tmp_path):
    table = np.c_[CAMERA[0], NM, CAMERA[1], NM + 20, CAMERA[2], NM - 20]
    with pytest.raises(MsccError, match="not arranged in pairs"):
        read_spectra(save(tmp_path / "a.csv", "a,nm,b,nm,c,nm", table))


def test_traced_values_before_their_wavelengths_are_refused(tmp_path):
    random = np.random.default_rng(0)
    traces = [trace(random, centre, 30, 2)[:, ::-1] for centre in (450, 540, 630)]
    with pytest.raises(MsccError, match="not arranged in pairs"):
        read_spectra(save(tmp_path / "a.csv", "Y,X,Y,X,Y,X", in_pairs(traces)))


def test_counts_that_level_off_are_not_a_second_column_of_wavelengths(tmp_path):
    counts = 950 + 200 * np.tanh((NM - 550) / 90)
    values = np.array([LAMP, counts, CAMERA[0]])
    assert_curves(read_spectra(save(tmp_path / "a.csv", np.c_[NM, values.T])), values)


def test_pixels_are_not_taken_for_wavelengths(tmp_path):
    with pytest.raises(MsccError, match="pixel coordinates"):
        read_spectra(save(tmp_path / "a.csv", "x (px),y (px)", np.c_[NM, 500 - 300 * LAMP]))

"""An MS sensor's mosaic tile and an ambient sensor's counts, as people save them."""

import numpy as np
import pytest

from mscc_data import MsccError
from mscc_data.catalogue.entries import find_entry
from mscc_data.formats.counts import read_counts
from mscc_data.formats.mosaics import read_tile
from tests.dng import mosaic

TILE = [[2, 0, 1], [1, 3, -1]]
COUNTS = [120, 340, 560, 1780, 2900, 2100, 950, 430]
ROW = ",".join(map(str, COUNTS))
LABELS = "F1,F2,F3,F4,F5,F6,F7,F8"
PEAKS = "415,445,480,515,555,590,630,680"


def counts(tmp_path, text, sensor="as7341", notes=None):
    (path := tmp_path / "a.csv").write_text(text)
    entry = find_entry("ms-sensor", sensor)
    known = entry.model["channels"], entry.channels, entry.model["peak"]
    return read_counts(path, *known, [] if notes is None else notes).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "2,0,1\n1,3,-1\n",
        "\ufeff# the tile\r\n2;0;1;\r\n\r\n1;3;-1;\r\n",
        'Sensor 7 tile\n"2"\t"0"\t"1"\n1\t3\t\u22121',
        "[[2, 0, 1], [1, 3, -1]]",
        "2.000e+00 0.000e+00 1.000e+00\n1.0 3.0 -1.0",
    ],
)
def test_a_tile_is_the_same_however_it_is_saved(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read_tile(tmp_path / "a.csv").channels.tolist() == TILE


def test_a_tile_may_be_typed():
    for typed in ("2,0,1/1,3,-1", "2 0 1; 1 3 -1", str(TILE)):
        assert read_tile(typed).channels.tolist() == TILE
    for typed in ("2x2", "0,1,2,3"):
        assert read_tile(typed).channels.tolist() == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("1,2/3,4", "lacks channel 0"),
        ("0,1/2", "rows have equal lengths"),
        ("0,1/2,-3", "channel -3"),
        ("40x40", "limit"),
        ("tile.csv", "does not exist"),
    ],
)
def test_a_wrong_tile_is_refused(typed, cause):
    with pytest.raises(MsccError, match=cause):
        read_tile(typed)


def test_a_slip_in_a_tiles_file_is_not_taken_for_a_title(tmp_path):
    for slip in ("O", "1.5"):
        (tmp_path / "a.csv").write_text(f"{slip},1\n0,1\n2,3")
        with pytest.raises(MsccError, match="not the number of a channel"):
            read_tile(tmp_path / "a.csv")


def test_a_channel_that_occurs_twice_is_averaged_unless_it_is_clipped():
    frame = np.array([[0.3, 0.1, 0.2, 0.3, 0.1, 1], [0.4, 0.5, 0.9, 0.4, 0.5, 0.9]], np.float32)
    pixels = [read_tile("2,0,1/1,3,-1").split("a", own).ravel() for own in np.hsplit(frame, 2)]
    np.testing.assert_allclose(pixels, [[0.1, 0.3, 0.3, 0.5], [0.1, 1, 0.3, 0.5]], atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        ROW,
        f"{LABELS},Clear,NIR\n{ROW},9000,77\n",
        f"Timestamp,Gain,clear,{LABELS},Near IR\n2026-01-02 10:00:00,64,9000,{ROW},77",
        f",{LABELS}\n0,{ROW}\n",
        f"Bench 3, left\n\n{PEAKS},Clear\n{ROW},9000\n".replace(",", ";"),
        f"{PEAKS.replace(',', ' nm,')} nm,910 nm\n{ROW},77",
        "F8,F7,F6,F5,F4,F3,F2,F1\n" + ",".join(map(str, COUNTS[::-1])),
        "\n".join(map(str, COUNTS)),
        "count,band,note\n" + "".join(f"{c},F{n + 1},clear sky\n" for n, c in enumerate(COUNTS)),
        "".join(f"{nm}\t{c}\n" for nm, c in zip(PEAKS.split(",")[::-1], COUNTS[::-1], strict=True)),
        "channel,count\n" + "".join(f"F{n + 1},{c}\n" for n, c in enumerate(COUNTS)) + "NIR,77",
        "".join(f"F{n + 1} : {count}\n" for n, count in enumerate(COUNTS)) + "Clear : 9000",
        LABELS.replace(",", ";") + "\n" + ROW.replace(",", ",0;") + ",0",
    ],
)
def test_counts_are_the_same_however_they_are_saved(tmp_path, text):
    assert counts(tmp_path, text) == COUNTS


def test_an_as7343s_registers_are_put_in_the_order_of_its_curves(tmp_path):
    header, notes = "FZ,FY,FXL,NIR,VIS,FD,F2,F3,F4,F6,VIS,FD,F1,F7,F8,F5", []
    peaks = "450,555,600,855,1,2,425,475,515,640,3,4,405,690,745,550"
    expected = [405, 425, 450, 475, 515, 550, 555, 600, 640, 690]
    assert counts(tmp_path, f"{header}\n{peaks}", "as7343", notes) == expected
    assert notes == ["passed over NIR, VIS, FD, VIS, FD, F8"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{ROW},9000,77", "10 bands.*Name the columns"),
        (f"{LABELS}\n{ROW}\n{ROW}", "2 rows of counts"),
        (f"{LABELS},Clear\n{ROW}", "9 names, but 8 values"),
        (f"{LABELS}\n{ROW.replace('560', '')}", "no count for the band F3"),
        (f"{LABELS}\n{ROW.replace('560', '56O')}", '"56O" is not a number'),
        (f"{LABELS}\n#N/A,{ROW.partition(',')[2]}", "no count for the band F1"),
        (f"{LABELS}\n#DIV/0!,{ROW.partition(',')[2]}", '"#DIV/0!" is not a number'),
        (f"{LABELS}\n{ROW.replace('1780', '1.780')}", "decimals or thousands"),
        (f"{PEAKS.replace('480', '495')}\n{ROW}", "no band near 480"),
        ("".join(f"{count},5\n" for count in COUNTS), "decimal commas"),
        (LABELS, "no row of counts"),
        ("", "no row of counts"),
    ],
)
def test_counts_that_leave_a_doubt_are_refused(tmp_path, text, cause):
    with pytest.raises(MsccError, match=f"a.csv.*{cause}"):
        counts(tmp_path, text)


def test_a_slope_gets_no_false_spectrum_and_whole_tiles_stay_as_they_are():
    random, tile = np.random.default_rng(0), read_tile("4x4")
    spectrum, (y, x) = random.uniform(0.2, 1, (16, 1, 1)), np.indices((96, 96))
    shaded = (spectrum * (0.5 + 0.4 * np.sin(x / 14) * np.cos(y / 16))).astype(np.float32)
    ratios = tile.split("a", mosaic(shaded, tile.channels))[:, 1:-1, 1:-1] / spectrum
    assert (ratios.std(0) / ratios.mean(0)).max() < 0.02
    whole = shaded[:, ::4, ::4] * random.uniform(0.9, 1, (16, 24, 24)).astype(np.float32)
    frame = mosaic(whole.repeat(4, 1).repeat(4, 2), tile.channels)
    np.testing.assert_array_equal(tile.split("a", frame), whole)

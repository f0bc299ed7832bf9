"""Every way in which a raw file stores its pixels gives them back, or a clear refusal."""

import struct

import numpy as np
import pytest
import rawpy
import tifffile

from mscc_data import MsccError
from mscc_data.formats.raw_files import read_raw
from tests.dng import BAYER, mosaic, opcodes, write_dng
from tests.raw_writers import (
    BYTE,
    CODES,
    INTERIOR,
    LONG,
    RAMPS,
    RATIONAL,
    SHORT,
    SIGNED_RATIONAL,
    box,
    makers_tiff,
    rw2,
    write_stored_dng,
)

BLACK_LEVEL, WHITE_LEVEL, BASELINE_EXPOSURE, RESPONSE_LIMIT = 50714, 50717, 50730, 50734
LINEARIZATION_TABLE, ACTIVE_AREA, ORIENTATION, OPCODE_LIST_2 = 50712, 50829, 274, 51009
FLOAT_CODINGS = [(1, 1), (8, 1), (8, 3), (8, 34894), (8, 34895)]  # Compression and predictor.
# Half the step between floats of so many bits, relative to the value. 32 bits round in mscc too.
PRECISION = {16: 2.0**-11, 24: 2.0**-17, 32: 2.0**-22}


def read(path, **options):
    notes = []
    image, _ = read_raw(path, notes, **options)
    return image, [note.code for note in notes]


def measured(image, is_mosaic):
    """The values that were stored, without those that demosaicking has added."""
    return mosaic(image, BAYER["RGGB"]) if is_mosaic else image


@pytest.mark.parametrize("is_mosaic", [True, False])
@pytest.mark.parametrize("bits", PRECISION)
@pytest.mark.parametrize(("compression", "predictor"), FLOAT_CODINGS)
def test_floats_keep_their_precision_ten_stops_down(
    tmp_path, is_mosaic, bits, compression, predictor
):
    dark = RAMPS / 1024
    coding = {"is_mosaic": is_mosaic, "compression": compression, "predictor": predictor}
    for layout, order in (("strip", "<"), ("strips", ">"), ("tiles", "<"), ("planes", "<")):
        path = write_stored_dng(
            tmp_path / "a.dng", dark, bits, layout=layout, order=order, **coding
        )
        image, notes = read(path)
        expected = measured(dark, is_mosaic)
        np.testing.assert_allclose(measured(image, is_mosaic), expected, rtol=2 * PRECISION[bits])
        np.testing.assert_allclose(image[INTERIOR], dark[INTERIOR], rtol=0.005)
        assert notes == []


@pytest.mark.parametrize("is_mosaic", [True, False])
@pytest.mark.parametrize("bits", PRECISION)
@pytest.mark.parametrize("predictor", [3, 34894, 34895])
def test_libraw_agrees_on_what_the_float_predictors_mean(tmp_path, is_mosaic, bits, predictor):
    coding = {"is_mosaic": is_mosaic, "layout": "tiles", "compression": 8, "predictor": predictor}
    tags = {WHITE_LEVEL: (LONG, 8192)}
    path = write_stored_dng(tmp_path / "a.dng", RAMPS * 8192, bits, tags=tags, **coding)
    with rawpy.imread(str(path)) as raw:
        theirs = raw.raw_image.copy() if is_mosaic else np.moveaxis(raw.raw_image, 2, 0)[:3].copy()
    np.testing.assert_allclose(measured(read(path)[0], is_mosaic) * 8192, theirs, atol=1.01)


@pytest.mark.parametrize("is_mosaic", [True, False])
@pytest.mark.parametrize(("black", "white"), [(0.0625, 1), (0, 4), (512, 16383), (2.5, 100_000)])
def test_floats_are_scaled_by_their_levels_and_by_nothing_else(tmp_path, is_mosaic, black, white):
    tags = {BLACK_LEVEL: (RATIONAL, black), WHITE_LEVEL: (LONG, white)}
    tags |= {RESPONSE_LIMIT: (RATIONAL, 0.5), BASELINE_EXPOSURE: (SIGNED_RATIONAL, 3)}
    values = black + RAMPS * (white - black)
    path = write_stored_dng(tmp_path / "a.dng", values, 32, is_mosaic=is_mosaic, tags=tags)
    image, notes = read(path)
    np.testing.assert_allclose(image[INTERIOR], RAMPS[INTERIOR], atol=1e-5)
    assert notes == ["tag-skipped"]


def test_floats_are_cropped_and_turned(tmp_path):
    padded = np.pad(RAMPS, ((0, 0), (3, 2), (5, 1)))
    tags = {ACTIVE_AREA: (LONG, [3, 5, 73, 65]), ORIENTATION: (SHORT, 6)}
    tags |= {33422: (BYTE, BAYER["BGGR"])}  # The pattern counts from the active area's corner.
    image, _ = read(write_stored_dng(tmp_path / "a.dng", padded, 32, tags=tags))
    expected = np.rot90(RAMPS, -1, axes=(1, 2))
    np.testing.assert_allclose(image[INTERIOR], expected[INTERIOR], atol=1e-5)


def test_floats_beyond_white_and_those_that_are_no_numbers_are_warned_of(tmp_path):
    path = write_stored_dng(tmp_path / "a.dng", RAMPS * 4, 32, is_mosaic=False)
    assert "above-white-level" in read(path)[1]
    image, notes = read(path, white_level=4)
    np.testing.assert_allclose(image, RAMPS, atol=1e-6)
    assert notes == []

    values = RAMPS.copy()
    values[:, 10, 10] = np.nan
    values[:, 20, 20] = np.inf
    image, notes = read(write_stored_dng(path, values, 16))
    assert "not-finite" in notes
    assert (image[0, 10, 10], image[0, 20, 20]) == pytest.approx((0, 1), abs=1e-6)
    np.testing.assert_allclose(image[:, 30:-4, 4:-4], RAMPS[:, 30:-4, 4:-4], atol=1e-3)


@pytest.mark.parametrize("is_mosaic", [True, False])
@pytest.mark.parametrize("layout", ["strip", "strips", "scattered", "tiles", "planes"])
def test_integers_are_exact_in_every_coding(tmp_path, is_mosaic, layout):
    codings = [(bits, 1, 1) for bits in (8, 10, 12, 14, 16, 32)]
    codings += [(bits, 8, predictor) for bits in (8, 16, 32) for predictor in (1, 2, 34892, 34893)]
    for bits, compression, predictor in [*codings, (12, 7, 1), (16, 7, 1)]:
        codes = np.rint(RAMPS * (2**bits - 1)).astype(np.uint32)
        coding = {"is_mosaic": is_mosaic, "compression": compression, "predictor": predictor}
        for order in "<>":
            path = tmp_path / "a.dng"
            image, _ = read(
                write_stored_dng(path, codes, bits, layout=layout, order=order, **coding)
            )
            expected = measured(codes, is_mosaic) / (2**bits - 1)
            message = f"{bits} bits, {coding}, {order}"
            np.testing.assert_allclose(measured(image, is_mosaic), expected, 1e-6, err_msg=message)


def test_a_table_makes_deflated_and_lossy_codes_linear(tmp_path):
    tags = {LINEARIZATION_TABLE: (SHORT, np.arange(256) ** 2), WHITE_LEVEL: (LONG, 255**2)}
    codes = np.rint(np.sqrt(RAMPS) * 255).astype(np.uint8)
    for compression in (8, 34892):
        coding = {"is_mosaic": False, "compression": compression}
        image, _ = read(write_stored_dng(tmp_path / "a.dng", codes, 8, tags=tags, **coding))
        assert np.abs(image - RAMPS).mean() < 0.005


def test_a_lossy_file_gets_its_polynomials_and_no_other_curve(tmp_path):
    def square(plane):
        return 8, struct.pack(">9I3d", 0, 0, 70, 60, plane, 1, 1, 1, 2, 0, 0, 1)

    codes = np.rint(RAMPS * 255).astype(np.uint8)
    coding = {"is_mosaic": False, "compression": 34892, "layout": "tiles"}
    squares = {OPCODE_LIST_2: (BYTE, list(opcodes(*map(square, range(3)))))}
    for tags, expected in (({}, RAMPS), (squares, RAMPS**2)):
        image, notes = read(write_stored_dng(tmp_path / "a.dng", codes, 8, tags=tags, **coding))
        assert np.abs(image - expected).mean() < 0.005
        assert notes == []
    with_black = squares | {BLACK_LEVEL: (RATIONAL, 9)}
    with pytest.raises(MsccError, match="besides its polynomials"):
        read(write_stored_dng(tmp_path / "a.dng", codes, 8, tags=with_black, **coding))
    floats = write_stored_dng(tmp_path / "a.dng", RAMPS, 32, tags=squares)
    assert read(floats)[1] == ["colour-opcode-skipped"]


@pytest.mark.parametrize("axis", [1, 2])
def test_thousands_of_black_levels_by_row_or_column_are_subtracted(tmp_path, axis):
    shape = [3, 24, 24]
    shape[axis] = 3000
    deltas = np.random.default_rng(0).integers(-100, 100, 3000)
    black = 200 + (deltas[:, None] if axis == 1 else deltas)
    codes = np.broadcast_to(np.rint(black + 0.25 * (4095 - black)), shape).astype(np.uint16)
    tags = {"BlackLevel": 200, "BlackLevelDeltaV" if axis == 1 else "BlackLevelDeltaH": deltas}
    image, _ = read(write_dng(tmp_path / "a.dng", codes, **tags))
    np.testing.assert_allclose(image, 0.25, atol=2 / 4095)


def test_a_damaged_float_file_is_either_read_or_named_in_one_message(tmp_path):
    coding = {"layout": "tiles", "compression": 8, "predictor": 34894}
    path = write_stored_dng(tmp_path / "a.dng", RAMPS, 24, **coding)
    content = path.read_bytes()
    path.write_bytes(content[:5000] + bytes([content[5000] ^ 1]) + content[5001:])
    with pytest.raises(MsccError, match=r"a\.dng is damaged"):
        read(path)
    rng = np.random.default_rng(0)
    for _ in range(300):
        damaged = bytearray(content)
        damaged[rng.integers(450)] = rng.integers(256)
        path.write_bytes(damaged)
        try:
            assert np.isfinite(read(path)[0]).all()
        except MsccError as error:
            assert "a.dng" in str(error)
            assert "mscc itself" not in str(error)


def test_a_dng_is_called_cut_short_wherever_it_is_cut(tmp_path):
    path = write_stored_dng(tmp_path / "a.dng", RAMPS, 16, layout="tiles")
    content = path.read_bytes()
    for length in (6, 9, 100, 300, 2000, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(MsccError, match=r"a\.dng is cut short"):
            read(path)


def test_a_dng_that_has_lost_only_a_tag_at_its_end_is_refused(tmp_path):
    path = write_dng(tmp_path / "a.dng", CODES, BlackLevel=64)
    with tifffile.TiffFile(path, mode="r+b") as file:
        file.pages.first.tags["BlackLevel"].overwrite((64, 1) * 4)  # This moves it to the end.
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(MsccError, match=r"cut short.*BlackLevel"):
        read(path)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.rw2", rw2()),
        ("a.cr2", makers_tiff("Canon", "Canon EOS 5D")),
        ("a.nef", makers_tiff("NIKON CORPORATION", "NIKON D700")),
        ("a.pef", makers_tiff("PENTAX", "PENTAX K-x", bits=12)),
        ("a.arw", makers_tiff("SONY", "ILCE-7")),
        ("a.orf", makers_tiff("OLYMPUS IMAGING CORP.", "E-M5", bits=12, magic=0x4F52)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_makers_file_is_refused_wherever_it_is_cut(tmp_path, capfd, name, content):
    path = tmp_path / name
    path.write_bytes(content)
    assert "shorter-than-stated" not in read(path)[1]
    for length in (6, 40, 2000, 5000, len(content) - 3000, len(content) - 40):
        path.write_bytes(content[:length])
        with pytest.raises(MsccError, match=f"{name} is cut short: it has {length:,} bytes"):
            read(path)
    assert capfd.readouterr().err == ""


def test_an_rw2_of_unknown_length_is_checked_by_decoding(tmp_path):
    content = rw2().replace(struct.pack("<2HIH", 45, 3, 1, 4), struct.pack("<2HIH", 45, 3, 1, 3))
    path = tmp_path / "a.rw2"
    path.write_bytes(content)
    assert read(path)[0].shape[0] == 3
    path.write_bytes(content[:-3000])
    with pytest.raises(MsccError, match=r"a\.rw2 is cut short"):
        read(path)


def test_a_cr3_or_raf_that_is_shorter_than_its_parts_is_called_cut_short(tmp_path):
    cr3 = box(b"ftyp", b"crx \0\0\0\1") + box(b"moov", bytes(64)) + box(b"mdat", bytes(9000))
    raf = b"FUJIFILMCCD-RAW ".ljust(84, b"0") + struct.pack(">6I", 200, 9, 300, 9, 400, 8696)
    for name, content in (("a.cr3", cr3), ("a.raf", raf.ljust(9096, b"\0"))):
        (tmp_path / name).write_bytes(content[:5000])
        with pytest.raises(MsccError, match=f"{name} is cut short.*needs at least 9,096"):
            read(tmp_path / name)


def test_an_overstated_length_does_not_refuse_a_file_with_all_its_pixels(tmp_path):
    path = tmp_path / "a.nef"
    path.write_bytes(makers_tiff("NIKON CORPORATION", "NIKON D700"))
    expected, _ = read(path)
    path.write_bytes(makers_tiff("NIKON CORPORATION", "NIKON D700", overstated_bytes=500))
    image, notes = read(path)
    np.testing.assert_array_equal(image, expected)
    assert notes == ["shorter-than-stated"]

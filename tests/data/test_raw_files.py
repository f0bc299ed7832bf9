"""Cameras' raw files, against the image that was written, LibRaw's own development, and physics."""

import json
import struct

import numpy as np
import pytest
import rawpy
import tifffile
from scipy.interpolate import RegularGridInterpolator

from mscc_data import MsccError
from mscc_data.catalogue.cameras import cameras_called, usual_cameras
from mscc_data.formats.raw_files import identification, is_raw, read_raw
from mscc_data.imaging import curve_estimation
from mscc_data.imaging.colorimetry import observer, truth_white
from mscc_data.imaging.demosaicking import demosaic
from mscc_data.imaging.dng_matrices import ColourMatrix, DngMatrices
from mscc_data.numerics.colour_science import import_colour
from mscc_data.spectra import GRID
from tests.dng import BAYER, CFA, SRGB, fitted_matrix, gain_map, mosaic, opcodes, write_dng

X_TRANS = [
    [1, 1, 0, 1, 1, 2],
    [1, 1, 2, 1, 1, 0],
    [2, 0, 1, 0, 2, 1],
    [1, 1, 2, 1, 1, 0],
    [1, 1, 0, 1, 1, 2],
    [0, 2, 1, 2, 0, 1],
]
SIZE = (150, 60)  # Three strips.
_Y, _X = np.indices(SIZE) / np.array(SIZE)[:, None, None]
RAMPS = np.array([0.1 + 0.3 * _X, 0.6 - 0.2 * _Y, 0.2 + 0.1 * _X + 0.2 * _Y])
CODES = np.rint(RAMPS * 4095).astype(np.uint16)
INSIDE = np.s_[:, 4:-4, 4:-4]


def read(path):
    return read_raw(path, [])[0]


def assert_close(image, expected, codes=2):
    np.testing.assert_allclose(image[INSIDE], expected[INSIDE], atol=codes / 4095)


@pytest.mark.parametrize("tile", [*BAYER.values(), X_TRANS, None])
def test_every_tile_gives_the_image_back(tmp_path, tile):
    image = read(write_dng(tmp_path / "a.dng", CODES, tile))
    assert_close(image, RAMPS, 12 if tile is X_TRANS else 2)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_file_is_turned_as_libraw_turns_it(tmp_path, orientation):
    path = write_dng(tmp_path / "a.dng", CODES, Orientation=orientation)
    plain = {"no_auto_scale": True, "no_auto_bright": True, "gamma": (1, 1), "output_bps": 16}
    with rawpy.imread(str(path)) as raw:
        theirs = raw.postprocess(output_color=rawpy.ColorSpace.raw, **plain)
    assert_close(read(path), np.moveaxis(theirs, 2, 0) / 4095, 4)


def test_strips_leave_no_seams_and_a_grey_edge_gets_no_fringe(tmp_path):
    noise = np.random.default_rng(0).integers(1000, 3000, SIZE, np.uint16)
    for row, column in np.ndindex(2, 2):
        noise[row::16, column::16] = 2000  # Where the balance is measured.
    whole = demosaic(noise.astype(np.float32) / 4095, np.array(BAYER["RGGB"]))
    ours = read(write_dng(tmp_path / "a.dng", np.array([noise] * 3)))
    np.testing.assert_allclose(ours, np.clip(whole, 0, 1), atol=1e-5)
    bars = np.where(_X * 60 % 10 < 5, 0.1, 0.8) * np.array([0.5, 1, 0.3])[:, None, None]
    assert_close(read(write_dng(tmp_path / "a.dng", np.rint(bars * 4095).astype("u2"))), bars, 60)


@pytest.mark.parametrize("order", BAYER)
@pytest.mark.parametrize("margins", [(0, 0), (3, 5), (4, 1)])
def test_black_levels_hold_by_site_row_and_column_from_the_active_areas_corner(
    tmp_path, order, margins
):
    random, sites = np.random.default_rng(0), np.array([[60.5, 80.25], [100.75, 40.5]])
    by_row, by_column = (random.integers(-20, 20, side) for side in SIZE)
    black = np.tile(sites, (75, 30)) + by_row[:, None] + by_column
    frame = np.rint(black + mosaic(RAMPS, BAYER[order]) * (4000 - black)).astype(np.uint16)
    frame = np.pad(frame, ((margins[0], 2), (margins[1], 2)))
    tags = {"BlackLevel": sites, "BlackLevelRepeatDim": (2, 2), "WhiteLevel": 4000}
    tags |= {"BlackLevelDeltaV": by_row, "BlackLevelDeltaH": by_column}
    tags["ActiveArea"] = (*margins, *np.add(margins, SIZE))
    image = read(write_dng(tmp_path / "a.dng", np.array([frame] * 3), BAYER[order], **tags))
    assert_close(image, RAMPS[:, margins[0] % 2 :, margins[1] % 2 :])


def test_linear_raw_has_levels_by_colour_and_may_be_floats_or_a_table(tmp_path):
    black, white = np.array([10, 200, 50]), np.array([3000, 4000, 3500])
    codes = np.rint(black + RAMPS.T * (white - black)).T.astype(np.uint16)
    path = write_dng(tmp_path / "a.dng", codes, None, BlackLevel=black, WhiteLevel=white)
    assert_close(read(path), RAMPS)
    assert_close(read(write_dng(path, RAMPS.astype(np.float32), None, WhiteLevel=1)), RAMPS)
    roots, table = np.rint(np.sqrt(RAMPS) * 4095).astype("u2"), np.arange(4096) ** 2 // 4095
    assert_close(read(write_dng(path, roots, LinearizationTable=table)), RAMPS, 4)


@pytest.mark.parametrize("kind", ["by site", "linear", "late"])
def test_a_gain_map_undoes_the_shading_and_what_is_left_out_is_said(tmp_path, kind):
    gains = np.random.default_rng(0).uniform(1, 1.2, (3, 4, 3))
    grid = RegularGridInterpolator((np.linspace(0, 1, 3), np.linspace(0, 1, 4)), gains)
    shading = np.moveaxis(grid((_Y + 0.5 / SIZE[0], _X + 0.5 / SIZE[1])), 2, 0)
    tile, codes = BAYER["GRBG"], np.rint(RAMPS / shading * 4095).astype(np.uint16)
    maps = [gain_map(gains[..., tile[y][x]], SIZE, y, x, 2) for y, x in np.ndindex(2, 2)]
    listed = opcodes(*(maps if kind == "by site" else [gain_map(gains, SIZE, planes=3)]), (1, b""))
    tags, notes = {"OpcodeList3" if kind == "late" else "OpcodeList2": listed}, []
    path = write_dng(tmp_path / "a.dng", codes, None if kind == "linear" else tile, **tags)
    assert_close(read_raw(path, notes)[0], RAMPS, 15)
    assert notes == [
        "applied its gain map, for lens shading",
        "did not apply its correction of lens distortion",
    ]
    read_raw(write_dng(path, codes, OpcodeList1=listed), notes)
    assert "without its gain map" in notes[2]


def test_what_was_clipped_is_exactly_one(tmp_path):
    codes = np.random.default_rng(0).integers(1000, 2000, (3, *SIZE), np.uint16)
    codes[1, 20:100, 10:50] = 4060
    image = read(write_dng(tmp_path / "a.dng", codes))
    assert (image[1, 22:98, 12:48] == 1).all()
    assert image[[0, 2]].max() < 0.9


def test_a_makers_own_format_gets_libraws_matrix_and_the_catalogues_curves(tmp_path):
    tags = {"Make": "NIKON CORPORATION", "Model": "NIKON D700", "DNGVersion": None}
    tags |= dict.fromkeys(("ColorMatrix1", "AsShotNeutral", "WhiteLevel"))
    path = write_dng(tmp_path / "a.NEF", CODES, **tags)
    image, shot = read_raw(path, [])
    visible = RAMPS[..., 2:-2]  # LibRaw knows this camera's margins.
    assert_close(image / image.mean(), visible / visible.mean(), 8)
    assert cameras_called(shot.camera) == ["nikon-d700", "nikon-d700-rawtoaces"]
    assert shot.matrices.camera_white(truth_white()).argmax() == 1
    assert shot.white is None
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(MsccError, match="cut short"):
        read(path)


def test_make_and_model_are_found_in_each_kind_of_container(tmp_path):
    plain = write_dng(tmp_path / "a.tif", CODES, Make="OLYMPUS IMAGING CORP.  ", Model="E-M5 ")
    assert is_raw(plain)
    content = plain.read_bytes()
    for wrapped in (b"IIRO" + content[4:], b"\0\0\0\x18ftypcrx CMT1", b"FUJIFILMCCD-RAW Exif\0\0"):
        (tmp_path / "b").write_bytes(wrapped + content)
        tags = identification.read_tags(tmp_path / "b")
        title = identification.join_make_and_model(
            tags[identification.MAKE], tags[identification.MODEL]
        )
        assert cameras_called(title) == ["olympus-e-m5"]
    for make, model, expected in (
        ("Canon", "Canon EOS R5", ["canon-r5", "canon-eos-r5"]),
        ("Canon", "Canon EOS R50", []),
        ("SONY", "ILCE-9M3", ["sony-alpha-9-iii"]),
        ("NIKON CORPORATION", "NIKON Z 6_2", ["nikon-z6-ii"]),
        ("Leica Camera AG", "LEICA Q (Typ 116)", ["leica-q"]),
        ("Google", "Pixel 3", ["google-pixel-3"]),
        ("Google", "Pixel 3a", []),
        (None, None, []),
    ):
        assert cameras_called(identification.join_make_and_model(make, model)) == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tile": np.kron(BAYER["RGGB"], np.ones((2, 2), int))}, "quad-Bayer"),
        ({"tile": [[0, 0], [1, 1]]}, "other filters"),
        ({"tile": [[0, 2], [1, 1]]}, "not Bayer's"),
        ({"CFAPlaneColor": [3, 4, 5]}, "other filters"),
        ({"CFALayout": 2}, "staggered"),
        ({"compression": "zlib"}, "zlib"),
        ({"codes": CODES[:, :20]}, "under 22"),
        ({"BlackLevel": 4095}, "black level"),
        ({"ColorMatrix1": [1, 2, 3]}, "ColorMatrix1"),
        ({"OpcodeList2": opcodes(gain_map(np.zeros((2, 2)), SIZE))}, "gain map"),
        ({"OpcodeList2": struct.pack(">I", 2**31)}, "cannot be read as a raw file"),
    ],
)
def test_what_libraw_would_misread_is_refused(tmp_path, options, cause, capfd):
    with pytest.raises(MsccError, match=f"a.dng.*({cause})"):
        read(write_dng(tmp_path / "a.dng", **{"codes": CODES} | options))
    assert capfd.readouterr().err == ""


def test_jpeg_xl_is_refused_by_name(tmp_path):
    with tifffile.TiffFile(write_dng(tmp_path / "a.dng", CODES), mode="r+b") as file:
        assert file.pages.first.photometric == CFA
        file.pages.first.tags["Compression"].overwrite(52546)
    with pytest.raises(MsccError, match="JPEG XL"):
        read(tmp_path / "a.dng")


def test_a_damaged_file_is_read_or_blamed_in_one_message(tmp_path, capfd):
    listed = opcodes(gain_map(np.ones((2, 2)), SIZE))
    whole = write_dng(tmp_path / "a.dng", CODES, BlackLevel=1, OpcodeList2=listed).read_bytes()
    random, path = np.random.default_rng(0), tmp_path / "b.dng"
    for length in (0, 3, 9, 100, 500, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(MsccError, match=r"b\.dng.*Copy (it|or export it) again"):
            read(path)
    for _ in range(300):
        changed = bytearray(whole)
        changed[random.integers(len(whole) - CODES[0].nbytes)] = random.integers(256)
        path.write_bytes(changed)
        try:
            assert np.isfinite(read(path)).all()
        except MsccError as error:
            assert "b.dng" in str(error)
            assert "mscc itself" not in str(error)
    assert capfd.readouterr().err == ""


def test_the_real_files_read_as_libraw_reads_them(shared):
    for known in json.loads((shared / "raws/EXPECTED.json").read_text())["files"]:
        image, shot = read_raw(shared / "raws" / known["file"], [])
        white = known["rawpy"]["as_shot_neutral_green_1"]
        np.testing.assert_allclose(shot.white / shot.white[1], white, atol=1e-4)
        plain = {"user_wb": [1] * 4, "no_auto_bright": True, "gamma": (1, 1), "output_bps": 16}
        with rawpy.imread(str(shared / "raws" / known["file"])) as raw:
            raw_colours = rawpy.ColorSpace.raw
            theirs = raw.postprocess(output_color=raw_colours, adjust_maximum_thr=0, **plain)
        assert np.abs(image - np.moveaxis(theirs, 2, 0) / 65535).mean() < 0.001


def test_two_matrices_are_blended_by_inverse_temperature_in_either_order(tmp_path):
    colour, warm = import_colour(), np.array(SRGB) * [[1.2], [1], [0.7]] + 0.05
    share = (1 / 4000 - 1 / 6504) / (1 / 2856 - 1 / 6504)
    light = colour.xy_to_XYZ(colour.temperature.CCT_to_xy(4000, "Kang 2002"))
    unit = np.diag([1.1, 1, 0.9])
    from_xyz = np.diag([2, 1, 1]) @ unit @ (share * warm + (1 - share) * np.array(SRGB))
    white = from_xyz @ light / (from_xyz @ light).max()
    adapted = colour.adaptation.matrix_chromatic_adaptation_VonKries(
        np.linalg.solve(from_xyz, white), truth_white(), "Bradford"
    )
    for first, second in ("12", "21"):
        tags = {f"ColorMatrix{first}": SRGB, f"CalibrationIlluminant{first}": 21}
        tags |= {f"ColorMatrix{second}": warm, f"CalibrationIlluminant{second}": 17}
        tags |= {"CameraCalibration1": unit, "CameraCalibration2": unit, "AnalogBalance": [2, 1, 1]}
        tags |= {"AsShotNeutral": None, "AsShotWhiteXY": colour.XYZ_to_xy(light)}
        shot = read_raw(write_dng(tmp_path / "a.dng", CODES, **tags), [])[1]
        np.testing.assert_allclose(shot.white / shot.white.max(), white, atol=0.003)
        expected = adapted @ np.linalg.inv(from_xyz)
        np.testing.assert_allclose(shot.matrices.to_xyz(white), expected, atol=0.01)


@pytest.mark.parametrize(("signature", "applies"), [("maker", True), ("another", False)])
def test_a_units_calibration_counts_only_under_the_profiles_signature(tmp_path, signature, applies):
    unit = np.diag([1.25, 1, 0.75])
    tags = {"CameraCalibrationSignature": "maker", "ProfileCalibrationSignature": signature}
    shot = read_raw(write_dng(tmp_path / "a.dng", CODES, CameraCalibration1=unit, **tags), [])[1]
    expected = unit if applies else np.eye(3)
    np.testing.assert_allclose(shot.matrices.by_illuminant[0].to_unit, expected)


def test_a_forward_matrix_takes_the_balanced_rgb_to_d50():
    colour, white = import_colour(), np.array([0.5, 1, 0.7])
    space = colour.RGB_COLOURSPACES["ProPhoto RGB"]
    profile = DngMatrices((ColourMatrix("D65", np.array(SRGB), forward=space.matrix_RGB_to_XYZ),))
    adapted = colour.adaptation.matrix_chromatic_adaptation_VonKries(
        colour.xy_to_XYZ(space.whitepoint), truth_white(), "Bradford"
    )
    expected = adapted @ space.matrix_RGB_to_XYZ / white
    np.testing.assert_allclose(profile.to_xyz(white), expected, atol=1e-3)


def test_curves_estimated_from_matrices_are_nearer_than_the_average_cameras(shared):
    cameras, gaps = usual_cameras(), []
    lights = [ColourMatrix(name, np.eye(3)).spectrum for name in ("D65", "A")]
    for name in list(cameras)[::10]:
        true, others = cameras[name], np.array([v for k, v in cameras.items() if k != name])
        pairs = zip(("D65", "A"), lights, strict=True)
        profile = DngMatrices(
            tuple(ColourMatrix(n, fitted_matrix(true, light)) for n, light in pairs)
        )
        ours = curve_estimation.estimate_curves(profile, others)
        for light, matrix in zip(lights, profile.by_illuminant, strict=True):
            white, stated = ours @ light, matrix.from_xyz @ observer(GRID) @ light
            np.testing.assert_allclose(white / white[1], stated / stated[1], rtol=0.02)
        shapes = [own / (own @ lights[0])[..., None] for own in (true, ours, others)]
        gaps.append([np.linalg.norm(own - shapes[0]) for own in (shapes[1], shapes[2].mean(0))])
        assert curve_estimation.could_have(profile, true * [[2], [1], [3]])
        assert not curve_estimation.could_have(profile, true[::-1])
    assert np.mean(gaps, 0)[0] < 0.7 * np.mean(gaps, 0)[1]

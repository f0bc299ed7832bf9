"""Reading raw files, against the image that was written, LibRaw's own development, and physics."""

import json
import struct

import numpy as np
import pytest
import rawpy
import tifffile
from scipy.interpolate import RegularGridInterpolator

from mscc_data import MsccError
from mscc_data.catalogue.cameras import find_camera_names, load_typical_cameras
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
MAX_CODE = 4095
SIZE = (150, 60)  # High enough to be processed in three strips.
# Each pixel's position, from 0 to 1.
Y, X = np.indices(SIZE) / np.array(SIZE)[:, None, None]
RAMPS = np.array([0.1 + 0.3 * X, 0.6 - 0.2 * Y, 0.2 + 0.1 * X + 0.2 * Y])
CODES = np.rint(RAMPS * MAX_CODE).astype(np.uint16)
# Demosaicking is less accurate at the border.
INTERIOR = np.s_[:, 4:-4, 4:-4]

# The options with which LibRaw leaves the sensor's linear colours as they are.
LIBRAW_LINEAR = {
    "output_color": rawpy.ColorSpace.raw,
    "no_auto_bright": True,
    "gamma": (1, 1),
    "output_bps": 16,
}
# Numbers from the DNG specification.
ILLUMINANT_A = 17
ILLUMINANT_D65 = 21
WARP_RECTILINEAR_OPCODE = 1
JPEG_XL_COMPRESSION = 52546


def read_image(path):
    return read_raw(path, [])[0]


def read_metadata(path):
    return read_raw(path, [])[1]


def to_codes(image):
    return np.rint(image * MAX_CODE).astype(np.uint16)


def assert_close(image, expected, codes=2):
    np.testing.assert_allclose(image[INTERIOR], expected[INTERIOR], atol=codes / MAX_CODE)


def bradford_adaptation(source_white):
    """Return colour-science's matrix that adapts XYZ from a white to the white of the truth."""
    adaptation = import_colour().adaptation
    return adaptation.matrix_chromatic_adaptation_VonKries(source_white, truth_white(), "Bradford")


@pytest.mark.parametrize("tile", [*BAYER.values(), X_TRANS, None])
def test_every_filter_pattern_gives_the_image_back(tmp_path, tile):
    image = read_image(write_dng(tmp_path / "a.dng", CODES, tile))
    assert_close(image, RAMPS, codes=12 if tile is X_TRANS else 2)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_image_is_oriented_as_libraw_orients_it(tmp_path, orientation):
    path = write_dng(tmp_path / "a.dng", CODES, Orientation=orientation)
    with rawpy.imread(str(path)) as raw:
        libraw_codes = raw.postprocess(no_auto_scale=True, **LIBRAW_LINEAR)
    assert_close(read_image(path), np.moveaxis(libraw_codes, 2, 0) / MAX_CODE, codes=4)


def test_demosaicking_in_strips_leaves_no_seams(tmp_path):
    noise = np.random.default_rng(0).integers(1000, 3000, SIZE, np.uint16)
    # The reader measures the channels' balance at these pixels. Equal values make it neutral.
    for row, column in np.ndindex(2, 2):
        noise[row::16, column::16] = 2000
    in_one_piece = demosaic(noise.astype(np.float32) / MAX_CODE, np.array(BAYER["RGGB"]))
    in_strips = read_image(write_dng(tmp_path / "a.dng", np.array([noise] * 3)))
    np.testing.assert_allclose(in_strips, np.clip(in_one_piece, 0, 1), atol=1e-5)


def test_a_grey_edge_gets_no_colour_fringe(tmp_path):
    raw_white = np.array([0.5, 1, 0.3])
    is_dark = X * SIZE[1] % 10 < 5
    bars = np.where(is_dark, 0.1, 0.8) * raw_white[:, None, None]
    assert_close(read_image(write_dng(tmp_path / "a.dng", to_codes(bars))), bars, codes=60)


@pytest.mark.parametrize("pattern", BAYER)
@pytest.mark.parametrize("margins", [(0, 0), (3, 5), (4, 1)])
def test_black_levels_apply_by_site_row_and_column_from_the_active_areas_corner(
    tmp_path, pattern, margins
):
    rng = np.random.default_rng(0)
    height, width = SIZE
    top, left = margins
    black_by_site = np.array([[60.5, 80.25], [100.75, 40.5]])
    black_by_row = rng.integers(-20, 20, height)
    black_by_column = rng.integers(-20, 20, width)
    tiled_black = np.tile(black_by_site, (height // 2, width // 2))
    black = tiled_black + black_by_row[:, None] + black_by_column
    white = 4000

    active_area = np.rint(black + mosaic(RAMPS, BAYER[pattern]) * (white - black))
    frame = np.pad(active_area.astype(np.uint16), ((top, 2), (left, 2)))
    path = write_dng(
        tmp_path / "a.dng",
        np.array([frame] * 3),
        BAYER[pattern],
        BlackLevel=black_by_site,
        BlackLevelRepeatDim=(2, 2),
        BlackLevelDeltaV=black_by_row,
        BlackLevelDeltaH=black_by_column,
        WhiteLevel=white,
        ActiveArea=(top, left, top + height, left + width),
    )
    # LibRaw rounds an odd margin up to an even one.
    assert_close(read_image(path), RAMPS[:, top % 2 :, left % 2 :])


def test_linear_raw_has_black_and_white_levels_for_each_colour(tmp_path):
    black = np.array([10, 200, 50])
    white = np.array([3000, 4000, 3500])
    codes = np.rint(black + RAMPS.T * (white - black)).T.astype(np.uint16)
    path = write_dng(tmp_path / "a.dng", codes, tile=None, BlackLevel=black, WhiteLevel=white)
    assert_close(read_image(path), RAMPS)


def test_linear_raw_may_hold_floats(tmp_path):
    path = write_dng(tmp_path / "a.dng", RAMPS.astype(np.float32), tile=None, WhiteLevel=1)
    assert_close(read_image(path), RAMPS)


def test_a_linearisation_table_is_applied(tmp_path):
    squares = np.arange(MAX_CODE + 1) ** 2 // MAX_CODE
    path = write_dng(tmp_path / "a.dng", to_codes(np.sqrt(RAMPS)), LinearizationTable=squares)
    assert_close(read_image(path), RAMPS, codes=4)


@pytest.mark.parametrize("kind", ["by site", "linear raw", "after demosaicking"])
def test_a_gain_map_undoes_the_shading_and_skipped_opcodes_are_noted(tmp_path, kind):
    gains = np.random.default_rng(0).uniform(1, 1.2, (3, 4, 3))  # (row, column, colour)
    interpolate = RegularGridInterpolator((np.linspace(0, 1, 3), np.linspace(0, 1, 4)), gains)
    pixel_centres = (Y + 0.5 / SIZE[0], X + 0.5 / SIZE[1])
    pixel_gains = np.moveaxis(interpolate(pixel_centres), 2, 0)
    shaded_codes = to_codes(RAMPS / pixel_gains)

    tile = BAYER["GRBG"]
    if kind == "by site":
        gain_maps = [
            gain_map(gains[..., tile[row][column]], SIZE, row, column, pitch=2)
            for row, column in np.ndindex(2, 2)
        ]
    else:
        gain_maps = [gain_map(gains, SIZE, planes=3)]
    opcode_list = opcodes(*gain_maps, (WARP_RECTILINEAR_OPCODE, b""))
    tags = {"OpcodeList3" if kind == "after demosaicking" else "OpcodeList2": opcode_list}
    path = write_dng(
        tmp_path / "a.dng", shaded_codes, None if kind == "linear raw" else tile, **tags
    )

    notes = []
    image, _ = read_raw(path, notes)
    assert_close(image, RAMPS, codes=15)
    assert notes == [
        "applied its gain map, for lens shading",
        "did not apply its correction of lens distortion",
    ]

    notes = []
    read_raw(write_dng(path, shaded_codes, OpcodeList1=opcode_list), notes)
    assert "without its gain map" in notes[0]


def test_clipped_pixels_are_exactly_one(tmp_path):
    codes = np.random.default_rng(0).integers(1000, 2000, (3, *SIZE), np.uint16)
    codes[1, 20:100, 10:50] = 4060  # Green saturates a little below the stated white level.
    image = read_image(write_dng(tmp_path / "a.dng", codes))
    assert (image[1, 22:98, 12:48] == 1).all()
    assert image[[0, 2]].max() < 0.9


def test_a_makers_own_format_gets_libraws_matrix_and_the_catalogues_curves(tmp_path):
    without_dng_tags = dict.fromkeys(("DNGVersion", "ColorMatrix1", "AsShotNeutral", "WhiteLevel"))
    path = write_dng(
        tmp_path / "a.NEF", CODES, Make="NIKON CORPORATION", Model="NIKON D700", **without_dng_tags
    )
    image, metadata = read_raw(path, [])
    visible = RAMPS[..., 2:-2]  # LibRaw knows this camera's margins.
    assert_close(image / image.mean(), visible / visible.mean(), codes=8)
    assert find_camera_names(metadata.make_and_model) == ["nikon-d700", "nikon-d700-rawtoaces"]
    assert metadata.matrices.camera_white(truth_white()).argmax() == 1
    assert metadata.as_shot_white is None

    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(MsccError, match="cut short"):
        read_image(path)


def test_make_and_model_are_found_in_each_kind_of_container(tmp_path):
    tiff = write_dng(tmp_path / "a.tif", CODES, Make="OLYMPUS IMAGING CORP.  ", Model="E-M5 ")
    assert is_raw(tiff)
    content = tiff.read_bytes()
    olympus_prefix = b"IIRO" + content[4:]
    canon_prefix = b"\0\0\0\x18ftypcrx CMT1"
    fujifilm_prefix = b"FUJIFILMCCD-RAW Exif\0\0"
    for prefix in (olympus_prefix, canon_prefix, fujifilm_prefix):
        (tmp_path / "b").write_bytes(prefix + content)
        tags = identification.read_tags(tmp_path / "b")
        title = identification.join_make_and_model(
            tags[identification.MAKE], tags[identification.MODEL]
        )
        assert find_camera_names(title) == ["olympus-e-m5"]


@pytest.mark.parametrize(
    ("make", "model", "names"),
    [
        ("Canon", "Canon EOS R5", ["canon-r5", "canon-eos-r5"]),
        ("Canon", "Canon EOS R50", []),
        ("SONY", "ILCE-9M3", ["sony-alpha-9-iii"]),
        ("NIKON CORPORATION", "NIKON Z 6_2", ["nikon-z6-ii"]),
        ("Leica Camera AG", "LEICA Q (Typ 116)", ["leica-q"]),
        ("Google", "Pixel 3", ["google-pixel-3"]),
        ("Google", "Pixel 3a", []),
        (None, None, []),
    ],
)
def test_make_and_model_find_exactly_that_camera_in_the_catalogue(make, model, names):
    assert find_camera_names(identification.join_make_and_model(make, model)) == names


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tile": np.kron(BAYER["RGGB"], np.ones((2, 2), int))}, "quad-Bayer"),
        ({"tile": [[0, 0], [1, 1]]}, "filters other than"),
        ({"tile": [[0, 2], [1, 1]]}, "neither Bayer"),
        ({"CFAPlaneColor": [3, 4, 5]}, "filters other than"),
        ({"CFALayout": 2}, "staggered"),
        ({"compression": "lzw"}, "LZW"),
        ({"codes": CODES[:, :20]}, "less than 22"),
        ({"BlackLevel": MAX_CODE}, "black level"),
        ({"ColorMatrix1": [1, 2, 3]}, "ColorMatrix1"),
        ({"OpcodeList2": opcodes(gain_map(np.zeros((2, 2)), SIZE))}, "gain map"),
        ({"OpcodeList2": struct.pack(">I", 2**31)}, "cannot be read as a raw file"),
    ],
)
def test_a_file_that_libraw_would_misread_is_refused(tmp_path, options, cause, capfd):
    with pytest.raises(MsccError, match=f"a.dng.*({cause})"):
        read_image(write_dng(tmp_path / "a.dng", **{"codes": CODES} | options))
    assert capfd.readouterr().err == ""


def test_jpeg_xl_is_refused_by_name(tmp_path):
    path = write_dng(tmp_path / "a.dng", CODES)
    with tifffile.TiffFile(path, mode="r+b") as file:
        assert file.pages.first.photometric == CFA
        file.pages.first.tags["Compression"].overwrite(JPEG_XL_COMPRESSION)
    with pytest.raises(MsccError, match="JPEG XL"):
        read_image(path)


def test_a_damaged_file_is_either_read_or_named_in_one_message(tmp_path, capfd):
    opcode_list = opcodes(gain_map(np.ones((2, 2)), SIZE))
    intact_file = write_dng(tmp_path / "a.dng", CODES, BlackLevel=1, OpcodeList2=opcode_list)
    content = intact_file.read_bytes()
    path = tmp_path / "b.dng"
    for length in (0, 3, 9, 100, 500, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(MsccError, match=r"b\.dng.*Copy (it|or export it) again"):
            read_image(path)

    rng = np.random.default_rng(0)
    header_length = len(content) - CODES[0].nbytes
    for _ in range(300):
        damaged = bytearray(content)
        damaged[rng.integers(header_length)] = rng.integers(256)
        path.write_bytes(damaged)
        try:
            assert np.isfinite(read_image(path)).all()
        except MsccError as error:
            assert "b.dng" in str(error)
            assert "mscc itself" not in str(error)
    assert capfd.readouterr().err == ""


def test_real_files_are_read_as_libraw_reads_them(shared):
    for expected in json.loads((shared / "raws/EXPECTED.json").read_text())["files"]:
        path = shared / "raws" / expected["file"]
        image, metadata = read_raw(path, [])
        expected_white = expected["rawpy"]["as_shot_neutral_green_1"]
        np.testing.assert_allclose(
            metadata.as_shot_white / metadata.as_shot_white[1], expected_white, atol=1e-4
        )
        with rawpy.imread(str(path)) as raw:
            libraw_codes = raw.postprocess(user_wb=[1] * 4, adjust_maximum_thr=0, **LIBRAW_LINEAR)
        assert np.abs(image - np.moveaxis(libraw_codes, 2, 0) / 65535).mean() < 0.001


@pytest.mark.parametrize(("cool_number", "warm_number"), [(1, 2), (2, 1)])
def test_two_matrices_are_blended_by_inverse_temperature_in_either_order(
    tmp_path, cool_number, warm_number
):
    colour = import_colour()
    cool_matrix = np.array(SRGB)
    warm_matrix = cool_matrix * [[1.2], [1], [0.7]] + 0.05
    unit_calibration = np.diag([1.1, 1, 0.9])
    analog_balance = [2, 1, 1]
    # The scene's illuminant has 4000 K, between illuminant A's 2856 K and D65's 6504 K.
    illuminant_xyz = colour.xy_to_XYZ(colour.temperature.CCT_to_xy(4000, "Kang 2002"))
    tags = {
        f"ColorMatrix{cool_number}": cool_matrix,
        f"CalibrationIlluminant{cool_number}": ILLUMINANT_D65,
        f"ColorMatrix{warm_number}": warm_matrix,
        f"CalibrationIlluminant{warm_number}": ILLUMINANT_A,
        "CameraCalibration1": unit_calibration,
        "CameraCalibration2": unit_calibration,
        "AnalogBalance": analog_balance,
        "AsShotNeutral": None,
        "AsShotWhiteXY": colour.XYZ_to_xy(illuminant_xyz),
    }
    metadata = read_metadata(write_dng(tmp_path / "a.dng", CODES, **tags))

    warm_weight = (1 / 4000 - 1 / 6504) / (1 / 2856 - 1 / 6504)
    blend = warm_weight * warm_matrix + (1 - warm_weight) * cool_matrix
    xyz_to_raw = np.diag(analog_balance) @ unit_calibration @ blend
    white = xyz_to_raw @ illuminant_xyz
    white /= white.max()
    np.testing.assert_allclose(
        metadata.as_shot_white / metadata.as_shot_white.max(), white, atol=0.003
    )
    adaptation = bradford_adaptation(np.linalg.solve(xyz_to_raw, white))
    expected = adaptation @ np.linalg.inv(xyz_to_raw)
    np.testing.assert_allclose(metadata.matrices.matrix_to_xyz(white), expected, atol=0.01)


@pytest.mark.parametrize(("signature", "applies"), [("maker", True), ("another", False)])
def test_a_units_calibration_applies_only_if_the_signatures_match(tmp_path, signature, applies):
    unit_calibration = np.diag([1.25, 1, 0.75])
    path = write_dng(
        tmp_path / "a.dng",
        CODES,
        CameraCalibration1=unit_calibration,
        CameraCalibrationSignature="maker",
        ProfileCalibrationSignature=signature,
    )
    expected = unit_calibration if applies else np.eye(3)
    np.testing.assert_allclose(read_metadata(path).matrices.by_illuminant[0].to_unit, expected)


def test_a_forward_matrix_takes_the_balanced_rgb_to_d50():
    colour = import_colour()
    prophoto = colour.RGB_COLOURSPACES["ProPhoto RGB"]  # Its white is D50.
    forward_matrix = prophoto.matrix_RGB_to_XYZ
    matrices = DngMatrices((ColourMatrix("D65", np.array(SRGB), forward=forward_matrix),))
    white = np.array([0.5, 1, 0.7])
    adaptation = bradford_adaptation(colour.xy_to_XYZ(prophoto.whitepoint))
    expected = adaptation @ forward_matrix / white
    np.testing.assert_allclose(matrices.matrix_to_xyz(white), expected, atol=1e-3)


def test_curves_estimated_from_matrices_beat_the_average_camera(shared):
    cameras = load_typical_cameras()
    illuminants = {name: ColourMatrix(name, np.eye(3)).spectrum for name in ("D65", "A")}

    def balance_for_d65(curves):
        return curves / (curves @ illuminants["D65"])[..., None]

    estimate_errors = []
    average_errors = []
    for camera in list(cameras)[::10]:
        true_curves = cameras[camera]
        other_cameras = np.array([curves for name, curves in cameras.items() if name != camera])
        colour_matrices = tuple(
            ColourMatrix(name, fitted_matrix(true_curves, spectrum))
            for name, spectrum in illuminants.items()
        )
        matrices = DngMatrices(colour_matrices)
        assert curve_estimation.curves_fit_matrices(matrices, true_curves * [[2], [1], [3]])
        assert not curve_estimation.curves_fit_matrices(matrices, true_curves[::-1])

        estimate = curve_estimation.estimate_curves(matrices, other_cameras)
        for spectrum, matrix in zip(illuminants.values(), matrices.by_illuminant, strict=True):
            white = estimate @ spectrum
            stated_white = matrix.from_xyz @ observer(GRID) @ spectrum
            np.testing.assert_allclose(white / white[1], stated_white / stated_white[1], rtol=0.02)

        truth = balance_for_d65(true_curves)
        average = balance_for_d65(other_cameras).mean(axis=0)
        estimate_errors.append(np.linalg.norm(balance_for_d65(estimate) - truth))
        average_errors.append(np.linalg.norm(average - truth))
    assert np.mean(estimate_errors) < 0.7 * np.mean(average_errors)

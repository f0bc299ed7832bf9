"""Each tag of a DNG that changes pixels or colours is applied, named in a note, or refused."""

import struct

import numpy as np
import pytest
import tifffile

from mscc_data import MsccError
from mscc_data.formats.raw_files import read_raw
from mscc_data.formats.raw_files.dng_tags import RULES, Treatment
from mscc_data.imaging.colorimetry import observer
from mscc_data.numerics.colour_science import import_colour
from mscc_data.spectra import GRID
from tests.dng import BAYER, SRGB, gain_map, mosaic, opcodes, tag_code, write_dng
from tests.raw_writers import CODES, INTERIOR, RAMPS, SIZE

ILLUMINANT_A, COOL_WHITE_FLUORESCENT, D65, D50, OTHER = 17, 14, 21, 23, 255
WARM = np.array(SRGB) * [[1.2], [1], [0.7]] + 0.05
GREENISH = np.array(SRGB) * [[0.9], [1.1], [0.8]] + 0.02
FORWARD = np.array([[0.44, 0.38, 0.14], [0.22, 0.72, 0.06], [0.01, 0.10, 0.71]])
GAINS = np.diag([1.1, 1, 0.9])
SHADING = opcodes(gain_map(np.full((2, 2), 1.2), SIZE, planes=3))

# The tags of DNG's range of codes that change neither pixels nor colours, by parts of their names.
WITHOUT_EFFECT = (
    *("Name", "CameraModel", "Digest", "Preview", "Original", "Depth", "Semantic", "MaskSubArea"),
    *("Noise", "Sharpness", "AntiAlias", "DefaultBlackRender", "JXL", "Cache", "Copyright"),
    *("DNGVersion", "Serial", "LensInfo", "Private", "MakerNote", "UniqueID", "EmbedPolicy"),
    *("TimeCodes", "FrameRate", "TStop", "CameraLabel", "EnhanceParams", "Sequence", "ImageStats"),
)
OF_OTHER_FORMATS = {50752, 50784, 50838, 50839, 50844, 50885, 50898, 50899, 50908, 50909, 51023}
OF_OTHER_FORMATS |= {51123, 51159, 51160}


def chromaticity_data(x, y):
    return struct.pack("<H4I", 0, round(x * 10**5), 10**5, round(y * 10**5), 10**5)


def spectrum_data(first_nm, step_nm, powers):
    terms = [term for value in (first_nm, step_nm, *powers) for term in (round(value * 1000), 1000)]
    return struct.pack(f"<HI{len(terms)}I", 1, len(powers), *terms)


def calibrations():
    """Three full calibrations, and a white that lies between their illuminants."""
    tags = {"AsShotNeutral": None, "AsShotWhiteXY": [0.37, 0.37]}
    places = ((0.31, 0.33), (0.45, 0.41), (0.36, 0.42))
    for number, (matrix, xy) in enumerate(zip((SRGB, WARM, GREENISH), places, strict=True), 1):
        tags |= {f"ColorMatrix{number}": matrix, f"CameraCalibration{number}": GAINS}
        tags |= {f"ForwardMatrix{number}": FORWARD, f"CalibrationIlluminant{number}": OTHER}
        tags |= {f"IlluminantData{number}": chromaticity_data(*xy)}
    return tags


BASE = calibrations() | {"BlackLevel": [10, 20, 30, 40], "BlackLevelRepeatDim": (2, 2)}
# For each tag that is applied, a value that differs from that of `BASE`.
APPLIED_VALUES = {
    "RowInterleaveFactor": 2,
    "ColumnInterleaveFactor": 2,
    "LinearizationTable": np.arange(4096) // 2,
    "BlackLevelRepeatDim": (1, 4),
    "BlackLevel": 100,
    "BlackLevelDeltaH": np.arange(SIZE[1]),
    "BlackLevelDeltaV": np.arange(SIZE[0]),
    "WhiteLevel": 3000,
    "OpcodeList2": SHADING,
    "OpcodeList3": SHADING,
    "CFAPattern": BAYER["GRBG"],
    "Orientation": 3,
    "ActiveArea": (2, 2, 60, 50),
    "DefaultScale": (2, 1),
    "AsShotNeutral": (0.5, 1, 0.7),
    "AsShotWhiteXY": (0.35, 0.36),
    "AnalogBalance": (2, 1, 1),
    "CameraCalibrationSignature": "this unit",
    "ProfileCalibrationSignature": "another unit",
}
for number in "123":
    APPLIED_VALUES[f"CalibrationIlluminant{number}"] = D50
    APPLIED_VALUES[f"IlluminantData{number}"] = chromaticity_data(0.39, 0.38)
    APPLIED_VALUES[f"ColorMatrix{number}"] = GAINS @ WARM
    APPLIED_VALUES[f"CameraCalibration{number}"] = np.eye(3)
    APPLIED_VALUES[f"ForwardMatrix{number}"] = FORWARD[:, ::-1]
OTHER_VALUES = {"DNGBackwardVersion": (1, 8, 0, 0), "CFAPlaneColor": (3, 4, 5)}
DEFAULTS = {"DNGBackwardVersion": (1, 7, 1, 0), "SubTileBlockSize": (1, 1), "CFALayout": 1}
DEFAULTS |= {"CFAPlaneColor": (0, 1, 2), "LinearResponseLimit": 1, "BaselineExposure": 0}
DEFAULTS |= {"DefaultCropOrigin": (0, 0), "DefaultCropSize": SIZE[::-1], "DefaultScale": (1, 1)}
DEFAULTS |= {"DefaultUserCrop": (0, 0, 1, 1), "BestQualityScale": 1, "ShadowScale": 1}
DEFAULTS |= {"BayerGreenSplit": 0, "ColorimetricReference": 0, "RowInterleaveFactor": 1}


def read(tmp_path, codes=CODES, **tags):
    notes = []
    return *read_raw(write_dng(tmp_path / "a.dng", codes, **tags), notes), notes


def result(tmp_path, **tags):
    """The pixels, the white and the matrix to XYZ, as one vector, and the notes."""
    image, metadata, notes = read(tmp_path, **tags)
    white = metadata.as_shot_white
    return np.concatenate([image, white, metadata.matrices.matrix_to_xyz(white)], axis=None), notes


def test_the_table_has_tifffiles_codes_and_every_tag_with_an_effect():
    assert {name: rule.code for name, rule in RULES.items()} == {n: tag_code(n) for n in RULES}
    listed = {rule.code for rule in RULES.values()} | OF_OTHER_FORMATS
    for code, name in tifffile.TIFF.TAGS.items():
        if 50706 <= code <= 52555 and code not in listed:
            assert any(part in name for part in WITHOUT_EFFECT), name


@pytest.mark.parametrize("name", RULES)
def test_each_tag_is_treated_as_the_table_says(tmp_path, name):
    treatment = RULES[name].treatment
    if treatment is Treatment.REFUSED:
        with pytest.raises(MsccError, match=rf"a\.dng has .*\({name}\).*Convert"):
            read(tmp_path, **{name: OTHER_VALUES.get(name, 2)})
    elif treatment is not Treatment.APPLIED:
        changed, (note,) = result(tmp_path, **{name: 2})
        assert name in note.text
        assert note.level == ("warning" if treatment is Treatment.WARNED else "info")
        np.testing.assert_array_equal(changed, result(tmp_path)[0])
    elif name == "OpcodeList1":
        (note,) = read(tmp_path, OpcodeList1=SHADING)[2]
        assert note.code == "colour-opcode-skipped"
    elif name == "CFARepeatPatternDim":
        with pytest.raises(MsccError, match="1x4 colour filter pattern"):
            read(tmp_path, CFARepeatPatternDim=(1, 4))
    else:
        plain, _ = result(tmp_path, **BASE)
        changed, notes = result(tmp_path, **BASE | {name: APPLIED_VALUES[name]})
        assert plain.shape != changed.shape or np.abs(changed - plain).max() > 1e-3
        assert {note.code for note in notes} <= {"gain-map", "default-scale"}


def test_tags_with_their_default_values_give_no_note(tmp_path):
    assert read(tmp_path, **DEFAULTS)[2] == []


@pytest.mark.parametrize("opcode", range(1, 16))
def test_every_opcode_but_the_gain_map_is_named(tmp_path, opcode):
    listed = SHADING if opcode == 9 else opcodes((opcode, b""))
    (note,) = read(tmp_path, OpcodeList3=listed)[2]
    assert note.level == ("warning" if opcode in (7, 8, 10, 11, 12, 13, 15) else "info")


@pytest.mark.parametrize(("kind", "code"), [(4, "mask-skipped"), (16, "enhanced-image-skipped")])
def test_a_mask_and_an_enhanced_image_are_named(tmp_path, kind, code):
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    with tifffile.TiffWriter(tmp_path / "b.dng") as file:
        plain = {"metadata": None, "photometric": 32803, "extrasamples": False}
        file.write(mosaic(CODES, BAYER["RGGB"]), subifds=1, extratags=tags, **plain)
        photometric = "mask" if kind == 4 else "minisblack"
        file.write(np.ones(SIZE, bool), subfiletype=kind, photometric=photometric, metadata=None)
    notes = []
    read_raw(tmp_path / "b.dng", notes)
    assert [note.code for note in notes] == [code]


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("is_mosaic", [True, False])
@pytest.mark.parametrize(("rows", "columns"), [(2, 1), (3, 1), (1, 2), (4, 7)])
def test_fields_are_put_in_order_before_the_crop(tmp_path, compression, is_mosaic, rows, columns):
    sensor = np.array([mosaic(CODES, BAYER["RGGB"])] * 3) if is_mosaic else CODES
    sensor = np.pad(sensor, ((0, 0), (2, 1), (4, 0)))
    stored = np.concatenate([sensor[:, field::rows] for field in range(rows)], axis=1)
    stored = np.concatenate([stored[..., field::columns] for field in range(columns)], axis=2)
    tags = {"RowInterleaveFactor": rows, "ColumnInterleaveFactor": columns}
    tags |= {"ActiveArea": (2, 4, 72, 64), "tile": BAYER["RGGB"] if is_mosaic else None}
    image, _, _ = read(tmp_path, stored, compression=compression, **tags)
    np.testing.assert_allclose(image[INTERIOR], RAMPS[INTERIOR], atol=2 / 4095)


@pytest.mark.parametrize(("across", "down"), [(2, 1), (1, 1.5), (0.75, 1.5), (1, 0.5)])
@pytest.mark.parametrize("orientation", [1, 6])
def test_the_default_scale_makes_pixels_square(tmp_path, across, down, orientation):
    image, _, _ = read(tmp_path, DefaultScale=(across, down), Orientation=orientation)
    image = image if orientation == 1 else np.rot90(image, axes=(1, 2))
    assert image.shape == (3, SIZE[0] * down, SIZE[1] * across)
    rows, columns = np.indices(image.shape[1:]) + 0.5
    red = 0.1 + 0.3 * (columns / across - 0.5) / SIZE[1]
    green = 0.6 - 0.2 * (rows / down - 0.5) / SIZE[0]
    np.testing.assert_allclose(image[:2, 8:-8, 8:-8], np.array([red, green])[:, 8:-8, 8:-8], 0.01)


@pytest.mark.parametrize(
    "tags",
    [
        {"DefaultScale": (0, 1)},
        {"DefaultScale": (1000, 1)},
        {"RowInterleaveFactor": 0},
        {"BlackLevelDeltaV": [1, 2, 3]},
        {"BlackLevel": [1, 2, 3], "BlackLevelRepeatDim": (2, 2)},
        {"IlluminantData1": chromaticity_data(0.7, 0.7), "CalibrationIlluminant1": OTHER},
        {"IlluminantData1": spectrum_data(400, 10, [1] * 31)[:-9], "CalibrationIlluminant1": OTHER},
    ],
)
def test_an_impossible_value_is_refused_with_the_tags_name(tmp_path, tags):
    with pytest.raises(MsccError, match=f"a.dng is damaged: its tag {next(iter(tags))}"):
        read(tmp_path, **tags)


def standard_xyz(name):
    colour = import_colour()
    return colour.xy_to_XYZ(colour.CCS_ILLUMINANTS["cie_2_1931"][name])


def test_each_of_three_matrices_holds_under_its_own_illuminant(tmp_path):
    tags = {"ColorMatrix2": WARM, "CalibrationIlluminant2": ILLUMINANT_A}
    tags |= {"ColorMatrix3": GREENISH, "CalibrationIlluminant3": COOL_WHITE_FLUORESCENT}
    matrices = read(tmp_path, **tags)[1].matrices
    for name, matrix in (("D65", SRGB), ("A", WARM), ("FL2", GREENISH)):
        xyz = standard_xyz(name)
        np.testing.assert_allclose(matrices.camera_white(xyz), matrix @ xyz, rtol=0.03)
        np.testing.assert_allclose(matrices.illuminant_xyz(matrix @ xyz), xyz, rtol=0.03)


def test_three_matrices_count_alike_midway_between_their_illuminants(tmp_path):
    colour = import_colour()
    middle = colour.xy_to_UCS_uv([(0.31, 0.33), (0.45, 0.41), (0.36, 0.42)]).mean(axis=0)
    xyz = colour.xy_to_XYZ(colour.UCS_uv_to_xy(middle))
    matrices = read(tmp_path, **calibrations())[1].matrices
    white = GAINS @ (SRGB + WARM + GREENISH) / 3 @ xyz
    np.testing.assert_allclose(matrices.camera_white(xyz), white, rtol=1e-3)
    np.testing.assert_allclose(matrices.illuminant_xyz(white), xyz, rtol=5e-3)


@pytest.mark.parametrize("form", ["chromaticity", "spectrum"])
def test_illuminant_data_stand_for_the_illuminant_that_they_describe(tmp_path, form):
    table = import_colour().SDS_ILLUMINANTS["A"]
    if form == "spectrum":
        data = spectrum_data(table.wavelengths[0], 5, table.values)
    else:
        data = chromaticity_data(0.44757, 0.40745)
    named = read(tmp_path, ColorMatrix2=WARM, CalibrationIlluminant2=ILLUMINANT_A)[1].matrices
    tags = {"ColorMatrix2": WARM, "CalibrationIlluminant2": OTHER, "IlluminantData2": data}
    _, metadata, notes = read(tmp_path, **tags)
    assert notes == []
    white = np.array([1.3, 1, 0.5])
    described = metadata.matrices
    np.testing.assert_allclose(
        described.matrix_to_xyz(white), named.matrix_to_xyz(white), atol=0.01
    )
    spectrum = described.by_illuminant[1].spectrum
    np.testing.assert_allclose(spectrum / spectrum[15], table[GRID] / table[550], rtol=0.03)


def test_a_line_between_the_bands_counts_in_an_illuminants_spectrum(tmp_path):
    powers = np.ones(401)
    powers[545 - 380] = 200
    tags = {"CalibrationIlluminant1": OTHER, "IlluminantData1": spectrum_data(380, 1, powers)}
    (matrix,) = read(tmp_path, **tags)[1].matrices.by_illuminant
    expected = observer(np.arange(380.0, 781)) @ powers
    for xyz in (matrix.illuminant_xyz, observer(GRID) @ matrix.spectrum):
        np.testing.assert_allclose(xyz / xyz[1], expected / expected[1], rtol=0.01)


@pytest.mark.parametrize(
    ("tags", "code"),
    [
        ({"CalibrationIlluminant1": OTHER}, "matrix-illuminant"),
        ({"ColorMatrix2": WARM}, "matrix-illuminant"),
        ({"ColorMatrix2": np.ones((3, 3))}, "matrix-ignored"),
        (calibrations() | {"ForwardMatrix3": None}, "forward-matrix-skipped"),
    ],
)
def test_an_incomplete_calibration_is_noted(tmp_path, tags, code):
    assert [note.code for note in read(tmp_path, **tags)[2]] == [code]

"""`mscc-predict`: white levels, Exif, options without an effect, and files from the field."""

import importlib.metadata
import json

import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image

import mscc_models
from mscc_data import MsccError
from mscc_data.formats.exif import read_exif
from mscc_data.formats.raw_files import read_raw
from mscc_models.prediction.captures import read_linear
from mscc_models.prediction.input_coding import InputCoding
from mscc_models.prediction.ms_captures import MsReader
from mscc_models.weights import Card
from tests.commands import refusal, run
from tests.data.test_white_levels import BLACK, STATED, WHITE, scene, to_codes
from tests.dng import write_dng
from tests.models.conftest import CAMERA
from tests.raw_writers import (
    ASCII,
    CODES,
    RAMPS,
    RATIONAL,
    SHORT,
    SIGNED_RATIONAL,
    box,
    makers_tiff,
    rw2,
    tiff,
    write_stored_dng,
)

TAG = ExifTags.Base
SOFTWARE = f"mscc {importlib.metadata.version('mscc')}"
CARRIED = {
    TAG.ExposureTime: (RATIONAL, 1 / 250),
    TAG.FNumber: (RATIONAL, 2.8),
    TAG.ISOSpeedRatings: (SHORT, 640),
    TAG.DateTimeOriginal: (ASCII, "2021:03:04 05:06:07"),
    TAG.SubsecTimeOriginal: (ASCII, "00"),
    TAG.OffsetTimeOriginal: (ASCII, "+00:00"),
    TAG.ExposureBiasValue: (SIGNED_RATIONAL, -0.5),
    TAG.FocalLength: (RATIONAL, 35),
    TAG.LensModel: (ASCII, "35mm F2"),
}
PRIVATE = {
    TAG.BodySerialNumber: (ASCII, "secret 1"),
    TAG.LensSerialNumber: (ASCII, "secret 2"),
    TAG.MakerNote: (ASCII, "secret 3"),
    TAG.CameraOwnerName: (ASCII, "secret 4"),
}
CLASSIC = {"method": "grey-world", "camera": CAMERA}


def picture(path):
    with Image.open(path) as image:
        return np.array(image)


def read_with_pillow(path):
    with Image.open(path) as image:
        tags = image.getexif()
        return dict(tags), dict(tags.get_ifd(ExifTags.IFD.Exif))


def assert_carried(exif_tags):
    for code, (kind, value) in CARRIED.items():
        assert (exif_tags[code] if kind == ASCII else float(exif_tags[code])) == value


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
@pytest.mark.parametrize("order", "<>")
def test_a_picture_has_the_dngs_exif_but_nothing_private(tmp_path, suffix, order):
    tags = {TAG.Orientation: (SHORT, 6), TAG.CameraSerialNumber: (ASCII, "secret 5")}
    tags |= {TAG.LensInfo: (RATIONAL, [24, 70, 2.8, 4])}
    source = tmp_path / "a.dng"
    write_stored_dng(source, CODES, 12, order=order, tags=tags, exif=CARRIED | PRIVATE)
    output = tmp_path / f"a.{suffix}"
    mscc_models.predict(source, output=output)
    main, exif = read_with_pillow(output)
    assert_carried(exif)
    assert [float(value) for value in exif[TAG.LensSpecification]] == [24, 70, 2.8, 4]
    assert (main[TAG.Make], main[TAG.Model], main[TAG.Software]) == ("Acme", "One", SOFTWARE)
    assert (main[TAG.Orientation], picture(output).shape) == (1, (60, 70, 3))
    assert b"secret" not in output.read_bytes()


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_a_pictures_exif_is_carried_without_its_place_and_its_turn(tmp_path, suffix):
    tags = Image.Exif()
    tags.update({TAG.Make: "Acme", TAG.Orientation: 8})
    tags[ExifTags.IFD.Exif] = {code: value for code, (_, value) in CARRIED.items()}
    tags[ExifTags.IFD.GPSInfo] = {ExifTags.GPS.GPSMapDatum: "secret"}
    source = tmp_path / f"a.{suffix}"
    Image.fromarray(np.moveaxis(CODES // 16, 0, 2).astype(np.uint8)).save(
        source, exif=tags.tobytes()
    )
    assert b"secret" in source.read_bytes()
    mscc_models.predict(source, output=tmp_path / "b.jpg", rgb_bits=8, **CLASSIC)
    main, exif = read_with_pillow(tmp_path / "b.jpg")
    assert_carried(exif)
    assert (main[TAG.Make], main[TAG.Orientation]) == ("Acme", 1)
    assert picture(tmp_path / "b.jpg").shape == (60, 70, 3)
    assert b"secret" not in (tmp_path / "b.jpg").read_bytes()


def test_exif_is_found_in_the_makers_containers(tmp_path):
    main = {TAG.Make: (ASCII, "Acme")}
    for content in (
        rw2(CARRIED),
        makers_tiff("OLYMPUS", "E-M5", magic=0x4F52, exif=CARRIED),
        box(b"ftyp", b"crx ") + box(b"CMT1", tiff(main)) + box(b"CMT2", tiff(CARRIED)),
        b"FUJIFILMCCD-RAW \xff\xd8\xff\xe1\x10\x08Exif\0\0" + tiff(main, CARRIED, ">"),
    ):
        (tmp_path / "a").write_bytes(content)
        found = read_exif(tmp_path / "a")
        assert (found["FNumber"], found["LensModel"]) == ((2.8,), "35mm F2")
        assert "Make" in found
    (tmp_path / "a.rw2").write_bytes(rw2())  # Only a tag of Panasonic's own has the ISO speed.
    exif = read_raw(tmp_path / "a.rw2", [])[1].exif
    assert exif.get("PhotographicSensitivity", (640,)) == (640,)  # Older rawpy does not give it.
    assert not {"FNumber", "ExposureTime", "DateTimeOriginal"} & set(exif)


def test_exif_values_that_are_unknown_or_impossible_are_left_out(tmp_path):
    exif = {TAG.FNumber: (RATIONAL, 0), TAG.DateTimeOriginal: (ASCII, "    :  :     :  :  ")}
    exif |= {TAG.ExposureTime: (SIGNED_RATIONAL, -1), TAG.FocalLength: (ASCII, "long")}
    source = write_stored_dng(tmp_path / "a.dng", CODES, 12, exif=exif, tags={271: (ASCII, "Åcme")})
    assert read_exif(source) == {"Make": "Åcme", "Model": "One"}
    for suffix in ("jpg", "png", "tif"):
        mscc_models.predict(source, output=tmp_path / f"a.{suffix}")
        assert "Åcme".encode() in (tmp_path / f"a.{suffix}").read_bytes()


def test_every_picture_names_mscc_even_if_its_source_has_no_exif(tmp_path):
    np.save(tmp_path / "a.npy", CODES)
    chart = "5,5,55,5,5,35,55,35"
    for name, options in (
        ("a.jpg", {"chart": chart}),
        ("a.png", {"bits": 16}),
        ("a.tif", {}),
        ("b.png", {"space": "xyz"}),
    ):
        mscc_models.predict(tmp_path / "a.npy", output=tmp_path / name, **CLASSIC, **options)
        assert read_with_pillow(tmp_path / name)[0][TAG.Software] == SOFTWARE
    assert read_with_pillow(tmp_path / "a-chart.png")[0][TAG.Software] == SOFTWARE
    mscc_models.predict(tmp_path / "a.npy", output=tmp_path / "b.tif", space="xyz", **CLASSIC)
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert (file.pages.first.software, file.pages.first.iccprofile) == (SOFTWARE, None)


def test_a_sky_that_clips_early_is_white_in_a_raw_file_and_in_an_array(tmp_path, caplog):
    codes = to_codes(scene(4), 15000)
    write_dng(tmp_path / "a.dng", codes, BlackLevel=BLACK, WhiteLevel=STATED, AsShotNeutral=WHITE)
    np.save(tmp_path / "a.npy", codes)
    as_array = CLASSIC | {"rgb_bits": 14, "rgb_black": BLACK}
    for name, options in (("a.dng", {}), ("a.npy", as_array)):
        pictures = []
        for level in (None, 15000, STATED):
            caplog.clear()
            output = tmp_path / "a.png"
            mscc_models.predict(tmp_path / name, output=output, rgb_white=level, **options)
            assert ("clips at 15000" in caplog.text) == (level is None)
            pictures.append(picture(output).astype(int))
        found, given, stated = pictures
        assert found[:20].min() == 255 > stated[:20].min()
        assert np.abs(found - given).max() <= 1


@pytest.mark.parametrize("role", ["rgb", "ms"])
def test_levels_are_in_the_files_own_values(tmp_path, role):
    expected = np.minimum(RAMPS * 2, 1)
    codes = np.rint(1000 + RAMPS * 2 * 14000).astype(np.uint16)
    with_gamma = np.rint((RAMPS * 2 * 0.25) ** 0.5 * 65535).astype(np.uint16)
    for values, coding in (
        (codes, {"black": 1000, "white": 15000, "bits": 16}),
        (np.minimum(codes, 16000), {"black": 1000, "white": 15000}),
        (codes / 65535, {"black": 1000, "white": 15000, "bits": 16}),
        (0.125 + RAMPS * 2 * 0.5, {"black": 0.125, "white": 0.625}),
        (with_gamma, {"white": 65535 / 2, "bits": 16, "gamma": 2}),
    ):
        np.save(tmp_path / "a.npy", values)
        image, _ = read_linear(tmp_path / "a.npy", 3, InputCoding(role, **coding), 12)
        np.testing.assert_allclose(image[0], expected, atol=1e-4)


def test_counts_are_clipped_at_their_white_level(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("1100,4600,18100\n")
    reader = MsReader(InputCoding("ms", black=100, white=18100), None)
    image, step = reader.read(tmp_path / "a.csv", Card(method="", ms_sensor="own", ms_channels=3))
    np.testing.assert_allclose(image.ravel(), [1 / 18, 0.25, 1], rtol=1e-6)
    assert step == 1 / 18000
    assert "a.csv is clipped" in caplog.text


def test_an_hdr_merge_is_brightened_beyond_the_usual_limit(tmp_path):
    usual = write_stored_dng(tmp_path / "a.dng", RAMPS, 32)
    tags = {TAG.BaselineExposure: (SIGNED_RATIONAL, 10)}
    merge = write_stored_dng(tmp_path / "b.dng", RAMPS / 1024, 32, tags=tags)
    reports = [mscc_models.predict(path, output=tmp_path / "a.png") for path in (usual, merge)]
    assert reports[1]["brightness"] / 1024 == pytest.approx(reports[0]["brightness"], rel=0.5)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("a.dng", {"camera": "nonsense"}, 'no camera "nonsense"'),
        ("a.dng", {"camera": "absent.csv"}, "absent.csv"),
        ("a.dng", {"lut_input": "log"}, "--lut-input log"),
        ("a.dng", {"rgb_bits": 0}, "--rgb-bits 0"),
        ("a.dng", {"ms_bits": 12.5}, "--ms-bits 12.5"),
        ("a.dng", {"ms_white": float("nan")}, "--ms-white must be"),
        ("a.npy", CLASSIC | {"rgb_white": -1}, "--rgb-white must be"),
        ("a.npy", CLASSIC | {"rgb_white": 5000, "rgb_bits": 12}, "above the highest code"),
        ("a.npy", CLASSIC | {"rgb_white": 300, "rgb_black": 300}, "--rgb-black must be"),
    ],
)
def test_a_value_that_cannot_be_right_is_refused(tmp_path, source, options, cause):
    write_dng(tmp_path / "a.dng", CODES)
    np.save(tmp_path / "a.npy", CODES)
    with pytest.raises(MsccError, match=cause):
        mscc_models.predict(tmp_path / source, output=tmp_path / "a.png", **options)
    assert not (tmp_path / "a.png").exists()


@pytest.mark.parametrize(
    ("source", "options", "warning"),
    [
        ("a.dng", {"camera": CAMERA}, "--camera is ignored"),
        ("a.dng", {"ms_sensor": "nonsense"}, "--ms-sensor is ignored"),
        ("a.dng", {"ms_mosaic": "4x4", "ms_bits": 10}, "--ms-mosaic and --ms-bits are ignored"),
        ("a.dng", {"ms_black": 64, "ms_white": 900}, "--ms-black and --ms-white are ignored"),
        ("a.dng", {"lut_input": "srgb"}, "--lut-input is ignored"),
        ("a.dng", {"weights": "", "lut": ""}, "--weights and --lut are ignored"),
        ("a.dng", {"rgb_black": 64}, "ignored --rgb-bits, --rgb-black"),
        ("floats.npy", CLASSIC | {"rgb_bits": 14}, "ignored --rgb-bits"),
    ],
)
def test_an_option_that_cannot_be_used_gives_one_warning(
    tmp_path, caplog, source, options, warning
):
    write_dng(tmp_path / "a.dng", CODES)
    np.save(tmp_path / "a.npy", CODES)
    np.save(tmp_path / "floats.npy", RAMPS)
    mscc_models.predict(tmp_path / source, output=tmp_path / "a.png", **options)
    (record,) = caplog.records
    assert record.levelname == "WARNING"
    assert warning in record.getMessage()


@pytest.mark.parametrize(("option", "level"), [("black", 4000), ("white", 0.9)])
def test_a_level_that_leaves_nothing_of_the_image_is_warned_of(tmp_path, caplog, option, level):
    np.save(tmp_path / "a.npy", CODES)
    options = CLASSIC | {f"rgb_{option}": level}
    mscc_models.predict(tmp_path / "a.npy", output=tmp_path / "a.png", **options)
    assert f"above --rgb-{option}" in caplog.text
    assert "found no illuminant" in caplog.text


def test_the_command_takes_the_white_levels_and_refuses_an_unknown_camera(tmp_path):
    line = ("mscc-predict", write_dng(tmp_path / "a.dng", CODES), "-o", tmp_path / "a.npy")
    assert 'no camera "nonsense"' in refusal(*line, "--camera", "nonsense")
    run(*line, "--rgb-white", "8190")
    halved = np.load(tmp_path / "a.npy")
    assert "--ms-white is ignored" in run(*line, "--ms-white", "900").stderr
    np.testing.assert_allclose(2 * halved, np.load(tmp_path / "a.npy"), atol=1e-5)


def test_the_raw_files_from_the_field_give_their_right_values(shared, tmp_path):
    cases = shared / "field-cases"
    output = tmp_path / "a.png"

    def predict(name, **options):
        return mscc_models.predict(cases / name, output=output, **options)

    predict("white-level-too-high/sky.dng")
    assert picture(output)[12, 70].tolist() == [255, 255, 255]
    found = predict("white-level-too-high/sky.dng", method="white-patch")["illuminant_rgb"]
    np.testing.assert_allclose(found, [0.338, 0.708, 0.621], atol=0.002)
    options = {"method": "white-patch", "camera": CAMERA, "rgb_bits": 14, "rgb_black": 2048}
    found = predict("white-level-too-high/sky.npy", **options)["illuminant_rgb"]
    # The right value is the light's own. The chart's white patch is not perfectly neutral.
    np.testing.assert_allclose(found, [0.6947, 0.6551, 0.2968], atol=0.01)

    for name in ("float-dng-shadows/hdr.dng", "float-dng-no-predictor/plain.dng"):
        assert predict(name, chart="12,12,132,12,12,84,132,84")["chart"]["mean_delta_e00"] < 0.5
    predict("dng-default-scale/squeezed.dng")
    right = json.loads((cases / "EXPECTED.json").read_text())["dng-default-scale"]["right"]
    assert list(picture(output).shape[:2]) == right["height, width"]

    for name in (
        "float-dng-white/limit.dng",
        "float-dng-white/black.dng",
        "dng-long-black-delta/rows.dng",
        "dng-row-interleave/fields.dng",
    ):
        image, _ = read_raw(cases / name, [])
        y, x = np.indices(image.shape[1:]) / np.array(image.shape[1:])[:, None, None]
        ramps = np.array([0.1 + 0.5 * x, 0.1 + 0.5 * y, 0.2 + 0.2 * x + 0.2 * y])
        np.testing.assert_allclose(image[:, 4:-4, 4:-4], ramps[:, 4:-4, 4:-4], atol=1e-3)

"""`mscc-predict` from a camera's raw file to a finished picture."""

import io
import json
import shutil

import cv2
import h5py
import numpy as np
import PyOpenColorIO as ocio
import pytest
import rawpy
import tifffile
import torch
from PIL import Image, ImageCms

import mscc_data
import mscc_models
from mscc_data import MsccError
from mscc_data.catalogue.curves import find_curves
from mscc_data.imaging.colorimetry import d65, observer
from mscc_data.numerics.colour_science import import_colour
from mscc_data.spectra import GRID
from tests.commands import finished, refusal, run
from tests.dng import BAYER, SRGB, chart_spectra, fitted_matrix, mosaic, write_dng
from tests.models.conftest import CAMERA, short_epochs

TILE = [[9, 11, 13, 14], [8, 10, 12, 14], [1, 3, 5, 7], [0, 2, 4, 6]]
NIKON = {"Make": "NIKON CORPORATION", "Model": "NIKON D5100"}
PITCH = 24
CORNERS = [12, 12, 132, 12, 12, 84, 132, 84]


class Scene:
    """A rendered ColorChecker under D50 that fills the frame, and its files."""

    def __init__(self, folder):
        cube = (0.9 * chart_spectra().T).reshape(31, 4, 6).repeat(PITCH, 1).repeat(PITCH, 2)
        cube[0, 0, :2] = 0, 1  # The recipe stretches a scene to this range.
        np.savez(folder / "chart.npz", cube=cube, wavelengths=GRID)
        options = {"builtin": True, "cameras": CAMERA, "illuminant_ids": 0}
        store = mscc_data.render(folder / "chart.npz", folder / "store", **options)
        self.sample, curves = store.sample("chart", CAMERA, 0), store.sensitivities(CAMERA).values
        self.tags = {"ColorMatrix1": fitted_matrix(curves, d65(GRID)[0])}
        self.tags |= {"AsShotNeutral": self.sample.illuminant_rgb}
        self.tags |= {"BlackLevel": 256, "WhiteLevel": 4095 + 256}
        self.rgb, self.ms, self.raw = folder / "rgb.npy", folder / "ms.npy", folder / "shot.dng"
        np.save(self.rgb, self.sample.rgb), np.save(self.ms, self.sample.ms)
        self.dng(self.raw)

    def dng(self, path, codes=None, **tags):
        return write_dng(
            path, (self.sample.rgb if codes is None else codes) + 256, **self.tags | tags
        )


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return Scene(tmp_path_factory.mktemp("chart"))


@pytest.fixture
def xyz(tmp_path):
    """Predicts, and gives the XYZ. `said` has the last findings."""

    def predict(*files, **options):
        predict.said = mscc_models.predict(*files, output=tmp_path / "xyz.npy", **options)
        return np.load(tmp_path / "xyz.npy")

    return predict


def differences(first, second):
    """By colour-science, of XYZ (3, ...)."""
    colour = import_colour()
    return colour.delta_E(*(colour.XYZ_to_Lab(np.moveaxis(own, 0, -1)) for own in (first, second)))


def away_from_edges(first, second):
    return differences(first, second).reshape(4, PITCH, 6, PITCH)[:, 6:-6, :, 6:-6].max()


def of_picture(encoded):
    return np.moveaxis(import_colour().sRGB_to_XYZ(encoded), -1, 0)


@pytest.mark.parametrize("order", BAYER)
@pytest.mark.parametrize("method", ["ms-fit", "ms-fit-local", "grey-world"])
def test_a_dng_on_its_side_gives_the_plain_arrays_result(
    scene, fit_run, tmp_path, xyz, order, method
):
    given = {"method": method, "weights": fit_run if "fit" in method else None}
    expected = xyz(scene.rgb, scene.ms, camera=CAMERA, **given)
    turned = [np.rot90(image, axes=(1, 2)) for image in (scene.sample.rgb, scene.sample.ms)]
    path = scene.dng(tmp_path / "a.dng", turned[0], tile=BAYER[order], Orientation=6, **NIKON)
    np.save(tmp_path / "turned.npy", turned[1])
    for ms in (scene.ms, tmp_path / "turned.npy"):
        assert away_from_edges(xyz(path, ms, **given), expected) < 0.3
    assert xyz.said["camera"] == CAMERA
    assert "make and model" in xyz.said["camera_source"]


def test_an_ms_mosaic_gives_the_plain_arrays_result(scene, fit_run, tmp_path, xyz, caplog):
    given = {"weights": fit_run, "camera": CAMERA}
    expected = xyz(scene.rgb, scene.ms, **given)
    frame = mosaic(scene.sample.ms.repeat(4, 1).repeat(4, 2), TILE)
    frame = np.rint(frame / 1023 * (4095 - 200) + 200).astype(np.uint16)
    np.savetxt(tmp_path / "tile.csv", TILE, "%d", ",")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(MIS=frame, other=frame[:5])
    cv2.imwrite(str(tmp_path / "a.png"), frame), tifffile.imwrite(tmp_path / "a.tif", frame)
    given |= {"ms_bits": 12, "ms_black": 200}
    for name in ("a.h5", "a.png", "a.tif"):
        found = xyz(scene.rgb, tmp_path / name, ms_mosaic=tmp_path / "tile.csv", **given)
        assert differences(found, expected).max() < 0.3
        with pytest.raises(MsccError, match=f"{name}.*add --ms-mosaic"):
            xyz(scene.rgb, tmp_path / name, **given)
    assert "clipped" not in caplog.text
    np.save(tmp_path / "a.npy", np.minimum(frame * 2, 4095))
    xyz(scene.rgb, tmp_path / "a.npy", ms_mosaic=str(TILE), **given)
    assert "a.npy is clipped in" in caplog.text


def test_an_ambient_sensors_counts_give_the_same_at_any_gain(scene, tmp_path, xyz, caplog):
    options = {"builtin": True, "cameras": CAMERA, "illuminant_ids": "0,1", "ms_sensor": "as7341"}
    mscc_data.synth(tmp_path / "scenes", scenes=3, size=(32, 32))
    store = mscc_data.render(tmp_path / "scenes", tmp_path / "store", **options)
    mscc_data.split(tmp_path / "store")
    with short_epochs(64):
        mscc_models.train(tmp_path / "store", "ms-fit", tmp_path / "run", builtin=True, epochs=1)
    sample, given = (
        store.sample("scene-000", CAMERA, 0),
        {"weights": tmp_path / "run", "camera": CAMERA},
    )
    np.save(tmp_path / "rgb.npy", sample.rgb), np.save(tmp_path / "ms.npy", sample.ms)
    expected, path = xyz(tmp_path / "rgb.npy", tmp_path / "ms.npy", **given), tmp_path / "a.csv"
    found = []
    for counts in (*(sample.ms.ravel() * gain for gain in (1, 8, 60)), np.full(8, 65535)):
        assert "clipped" not in caplog.text
        path.write_text(f"Clear,F1,F2,F3,F4,F5,F6,F7,F8,NIR\n65535,{str(counts.tolist())[1:-1]},7")
        found.append(xyz(tmp_path / "rgb.npy", path, **given))
    np.testing.assert_allclose(found[0], expected, atol=1e-5)
    assert differences(found[1], found[2]).mean() < 0.05
    assert "a.csv is clipped" in caplog.text
    assert "as in mscc's model of as7341" in caplog.text


def test_an_unknown_camera_is_served_by_its_matrices(scene, fit_run, tmp_path, xyz):
    truth = scene.sample.xyz / 4095
    assert np.median(differences(xyz(scene.raw), truth)) < 1.5
    assert (xyz.said["method"], xyz.said["camera"]) == ("as-shot", "Acme One")
    assert xyz.said["cct"] == pytest.approx(5003, abs=150)
    for given in ({"method": "white-patch"}, {"weights": fit_run}):
        expected = xyz(scene.rgb, scene.ms, camera=CAMERA, **given)
        assert np.median(differences(xyz(scene.raw, scene.ms, **given), expected)) < 2
        assert ("estimated" in xyz.said["camera_source"]) == ("weights" in given)
    with pytest.raises(MsccError, match=r'no colour matrix.*"Acme One" is not in.*--camera'):
        xyz(scene.dng(tmp_path / "a.dng", ColorMatrix1=None), method="grey-world")


def test_without_a_download_the_built_in_cameras_guide_the_estimate(scene, fit_run, tmp_path):
    empty = {"MSCC_MIRROR": tmp_path, "MSCC_CACHE": tmp_path}
    path = scene.dng(tmp_path / "a.dng", Make="Google", Model="Pixel 3")
    line = (path, scene.ms, "--weights", fit_run, "-o", tmp_path / "a.jpg")
    result = run("mscc-predict", *line, env=empty)
    assert "without the curves of google-pixel-3" in result.stderr
    assert "the built-in cameras only" in result.stderr
    assert "Google Pixel 3: curves estimated" in result.stdout


def test_measured_curves_take_the_files_gains_where_those_differ(scene, tmp_path, xyz, caplog):
    caplog.set_level("INFO", "mscc")
    gains, given = np.array([0.6, 1, 0.9]), {"method": "grey-world"}
    expected = xyz(scene.dng(tmp_path / "a.dng", scene.sample.rgb // 2, **NIKON), **given)
    codes = np.rint(scene.sample.rgb // 2 * gains[:, None, None]).astype(np.uint16)
    for tags in ({"AnalogBalance": gains}, {"CameraCalibration1": np.diag(gains)}):
        assert "scaled the curves" not in caplog.text
        found = xyz(scene.dng(tmp_path / "a.dng", codes, **NIKON | tags), **given)
        assert away_from_edges(found * expected[1].mean() / found[1].mean(), expected) < 0.5
    assert "scaled the curves of nikon-d5100" in caplog.text
    xyz(tmp_path / "a.dng", camera=CAMERA, **given)
    assert "assumed that the curves of nikon-d5100 are right" in caplog.text


def test_weights_of_another_camera_than_the_files_are_warned_of(
    scene, matrix_run, tmp_path, xyz, caplog
):
    xyz(scene.dng(tmp_path / "a.dng", **NIKON), scene.ms, weights=matrix_run)
    assert "belong to" not in caplog.text
    xyz(scene.raw, scene.ms, weights=matrix_run)
    assert "camera nikon-d5100, not to acme-one" in caplog.text


def test_a_classic_method_is_the_pipeline_that_evaluation_scores(scene, xyz):
    rgb = torch.tensor(scene.sample.rgb / 4095).float()[None]
    calibration = mscc_data.open(scene.rgb.with_name("store")).calibration(CAMERA)
    expected = mscc_models.classic_pipeline(rgb, mscc_models.load("grey-edge-1")(rgb), calibration)
    found = xyz(scene.rgb, method="grey-edge-1", camera=CAMERA)
    np.testing.assert_allclose(found, expected[0], atol=1e-5)


@pytest.mark.parametrize("method", ["as-shot", "white-patch", "ms-fit", "cmkan-light"])
def test_clipped_highlights_stay_white_and_a_clipped_red_stays_red(
    scene, fit_run, cmkan_run, tmp_path, method
):
    codes, white = scene.sample.rgb.copy(), scene.sample.illuminant_rgb
    codes[:, :24, :24] = 4095
    codes[:, :24, 24:48] = np.minimum(1.3 * white / white.max() * 4095, 4095)[:, None, None]
    codes[:, :24, 48:72] = np.array([4095, 500, 200])[:, None, None]
    weights = {"ms-fit": fit_run, "cmkan-light": cmkan_run}.get(method)
    files = scene.dng(tmp_path / "a.dng", codes, **NIKON), scene.ms, tmp_path / "a.png"
    for brightness in (None, 0.5):
        said = mscc_models.predict(*files, method=method, weights=weights, brightness=brightness)
        picture = np.array(Image.open(tmp_path / "a.png"))
        assert picture[4:20, 4:20].min() == picture[4:20, 28:44].min() == 255
    assert method == "cmkan-light" or picture[12, 60, 0] > 2 * picture[12, 60, 1:].max()
    if method == "white-patch":
        assert said["cct"] == pytest.approx(5003, abs=600)


def test_a_dark_capture_is_brightened_unless_the_brightness_is_given(scene, tmp_path, xyz):
    def mean(path, **options):
        said = mscc_models.predict(path, output=tmp_path / "a.tif", bits=16, **options)
        return of_picture(tifffile.imread(tmp_path / "a.tif") / 65535)[1].mean(), said["brightness"]

    dark = scene.dng(tmp_path / "dark.dng", scene.sample.rgb // 8)
    (usual, _), (brightened, factor) = mean(scene.raw), mean(dark)
    assert brightened == pytest.approx(usual, rel=0.02)
    assert 0.15 < usual < 0.32
    assert mean(dark, brightness=factor / 2)[0] == pytest.approx(usual / 2, rel=0.03)
    assert xyz(dark)[1].mean() == pytest.approx(scene.sample.xyz[1].mean() / 4095 / 8, rel=0.05)


@pytest.mark.parametrize(
    ("name", "bits"), [("a.png", 8), ("a.png", 16), ("a.tif", 8), ("a.tif", 16), ("a.jpg", 8)]
)
def test_a_picture_has_the_right_codes_and_says_that_it_is_srgb(scene, tmp_path, xyz, name, bits):
    mscc_models.predict(scene.raw, output=tmp_path / name, bits=bits, brightness=1)
    codes = cv2.imread(str(tmp_path / name), cv2.IMREAD_UNCHANGED)[..., ::-1]
    expected = (
        import_colour()
        .cctf_encoding((xyz(scene.raw).T @ np.transpose(SRGB)).clip(0, 1))
        .swapaxes(0, 1)
    )
    assert codes.dtype == f"uint{bits}"
    errors = np.abs(codes / (2**bits - 1) - expected)[12::PITCH, 12::PITCH]
    assert errors.max() < (2 if name == "a.jpg" else 0.51) / (2**bits - 1) + 1e-5
    with Image.open(tmp_path / name) as image:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(image.info["icc_profile"]))
    assert "sRGB" in ImageCms.getProfileDescription(profile)


def test_a_charts_errors_are_colour_sciences_in_any_order_and_turn(scene, tmp_path, xyz, caplog):
    ours = xyz(scene.raw, chart=CORNERS)[:, 12::PITCH, 12::PITCH].reshape(3, 24)
    eye = observer(GRID) * d65(GRID)
    due = eye @ chart_spectra().T / eye[1].sum()
    expected = differences(ours * np.exp(np.log(due[1] / ours[1])[19:23].mean()), due)
    turned = scene.dng(tmp_path / "a.dng", Orientation=5, WhiteLevel=9000)
    for path, corners in ((scene.raw, CORNERS), (turned, "84,132,12,12,12,132,84,12")):
        xyz(path, chart=corners)
        scores = xyz.said["chart"]
        np.testing.assert_allclose(list(scores["delta_e00"].values()), expected, atol=0.1)
        assert scores["mean_delta_e00"] == pytest.approx(expected.mean(), abs=0.02)
    with Image.open(tmp_path / "xyz-chart.png") as picture:
        assert picture.height > picture.width > 500
    assert not caplog.text
    xyz(
        scene.dng(tmp_path / "a.dng", np.minimum(scene.sample.rgb * 1.4, 4095).astype("u2")),
        chart=CORNERS,
    )
    assert "clipped, so their errors are not reliable: white" in caplog.text
    xyz(scene.raw, chart="40,10,90,10,40,40,90,40")
    assert "shows no ColorChecker" in caplog.text


@pytest.mark.parametrize(
    ("method", "output", "takes"),
    [
        ("ms-fit", "a.tif", "linear"),
        ("ms-matrix", "a.npy", "linear"),
        ("grey-world", "a.tif", "srgb"),
    ],
)
def test_opencolorio_applies_the_lut_to_the_same_result(
    scene, fit_run, matrix_run, tmp_path, method, output, takes
):
    shades = np.geomspace(0.01, 1.3, scene.sample.rgb.shape[1] // 4)[:, None].repeat(4, 1).T.ravel()
    rgb = np.minimum(scene.sample.rgb / 4095 * shades[:, None], 1).astype(np.float32)
    np.save(tmp_path / "rgb.npy", rgb)
    given = {"method": method, "weights": {"ms-fit": fit_run, "ms-matrix": matrix_run}.get(method)}
    given |= {"lut": tmp_path / "a.cube", "lut_input": takes, "camera": CAMERA}
    given |= {"bits": 16, "brightness": 2} if output == "a.tif" else {}
    mscc_models.predict(tmp_path / "rgb.npy", scene.ms, tmp_path / output, **given)
    pixels = np.moveaxis(rgb, 0, 2)
    pixels = np.array(
        import_colour().cctf_encoding(pixels) if takes == "srgb" else pixels, "f4", order="C"
    )
    table = ocio.FileTransform(str(tmp_path / "a.cube"), interpolation=ocio.INTERP_LINEAR)
    ocio.Config.CreateRaw().getProcessor(table).getDefaultCPUProcessor().applyRGB(pixels)
    if output == "a.npy":
        errors = differences(np.moveaxis(pixels, 2, 0), np.load(tmp_path / output))
    else:
        errors = differences(*map(of_picture, (pixels, tifffile.imread(tmp_path / output) / 65535)))
    assert errors.mean() < 0.3
    assert takes == "srgb" or np.quantile(errors, 0.95) < 0.3


def test_a_folder_is_paired_by_name_and_one_bad_file_stops_no_other(scene, fit_run, tmp_path, xyz):
    (shots := tmp_path / "shots").mkdir()
    for name in ("a.dng", "B.DNG", "cut.dng", "lone.dng", "._a.dng"):
        scene.dng(shots / name, **NIKON)
    for name in ("a.npy", "b_ms.npy", "cut.npy", "ms-c.npy"):
        shutil.copy(scene.ms, shots / name)
    shutil.copy(scene.rgb, shots / "c_rgb.npy")
    (shots / "cut.dng").write_bytes(scene.raw.read_bytes()[:5000])
    for name in ("a.jpg", "notes.txt", "Thumbs.db"):
        (shots / name).write_text("beside")
    line = ("--weights", fit_run, "--camera", CAMERA, "--format", "npy", "--json")
    result = finished("mscc-predict", shots, *line, "-o", tmp_path / "out")
    assert result.returncode == 1
    assert "5 of 5 captures" in result.stderr
    assert "Error: 2 of 5 captures failed: cut, lone" in result.stderr
    failures = [failure["error"] for failure in json.loads(result.stdout)["failures"]]
    assert ["cut short" in failures[0], "no MS file" in failures[1]] == [True, True]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["B.npy", "a.npy", "c.npy"]
    expected = xyz(shots / "a.dng", scene.ms, weights=fit_run)
    np.testing.assert_allclose(np.load(tmp_path / "out/B.npy"), expected, atol=1e-6)
    (tmp_path / "ms").mkdir(), shutil.copy(scene.ms, tmp_path / "ms/lone.npy")
    found = mscc_models.predict(shots, tmp_path / "ms", tmp_path / "out", weights=fit_run)
    assert [capture["output"] for capture in found["captures"]] == [str(tmp_path / "out/lone.png")]


def test_no_input_is_overwritten(scene, tmp_path):
    curves = find_curves("camera", CAMERA).spectra
    np.savez(tmp_path / "curves.npz", wavelengths=curves.wavelengths, curves=curves.values)
    for name, source in (("a-chart.png", scene.rgb), ("a.cube", scene.raw), ("b.npy", scene.rgb)):
        (tmp_path / name).symlink_to(source)
    (tmp_path / "c.npy").hardlink_to(tmp_path / "curves.npz")
    for rgb, output, options in (
        (scene.rgb, "a.png", {"chart": CORNERS}),
        (scene.raw, "a.png", {"lut": tmp_path / "a.cube"}),
        (scene.rgb, "b.npy", {}),
        (scene.rgb, "c.npy", {"camera": tmp_path / "curves.npz"}),
        (tmp_path, ".", {}),
    ):
        with pytest.raises(MsccError, match="the inputs"):
            mscc_models.predict(rgb, output=tmp_path / output, method="grey-world", **options)


def test_each_mistake_gives_one_message_and_no_file(scene, fit_run, cmkan_run, tmp_path):
    (tmp_path / "cut.dng").write_bytes(scene.raw.read_bytes()[:-100])
    (
        Image.new("RGB", (40, 40)).save(tmp_path / "a.jpg"),
        shutil.copy(tmp_path / "a.jpg", tmp_path / "b.dng"),
    )
    np.save(tmp_path / "frame.npy", np.ones((42, 40), np.uint16))
    raw, fit = scene.dng(tmp_path / "a.dng", **NIKON), ("--weights", fit_run)
    for line, cause in (
        (["cut.dng"], "cut.dng is cut short"),
        (["a.jpg"], "a.jpg is a JPEG picture"),
        (["b.dng"], "b.dng is a JPEG picture"),
        ([raw, "frame.npy", *fit, "--ms-mosaic", str(TILE)], "42 rows and 40 columns"),
        ([raw, "frame.npy", *fit, "--ms-mosaic", "2x2"], "4 channels, but the weights take 15"),
        ([raw, "--chart", "12,12,150,12,12,84,150,84"], "(150, 12) lies outside"),
        ([raw, "--chart", "1,2,3"], "needs 8 numbers"),
        ([raw, "--chart", "9,9,20,20,30,30,40,40"], "do not form a convex shape"),
        ([raw, scene.ms, *fit, "--method", "ms-fit-local", "--lut", "out/a.cube"], "varies"),
        ([raw, scene.ms, "--weights", cmkan_run, "--lut", "out/a.cube"], "surroundings"),
        ([raw, *fit], "needs the MS capture"),
        ([raw, scene.ms], "does not read one"),
        ([raw, scene.ms, "--method", "ms-fit"], "needs weights"),
        ([raw, "--method", "true-illuminant"], "needs the true illuminant"),
        ([scene.dng(tmp_path / "c.dng", AsShotNeutral=None)], "records none"),
        ([scene.rgb], "is not a raw file"),
        ([scene.rgb, "--method", "grey-world"], "Add --camera"),
        ([raw, "--brightness", "-1"], "must be above 0"),
        ([raw, "--space", "xyz", "--bits", "16"], "apply only to sRGB"),
    ):
        assert cause in refusal("mscc-predict", *line, "-o", "out/a.png", cwd=tmp_path)
    assert not (tmp_path / "out").exists()
    with pytest.raises(MsccError, match="which a store does not have"):
        mscc_models.evaluate(scene.rgb.with_name("store"), "as-shot", tmp_path / "out", split="all")


def test_as_shot_is_libraws_own_development_of_a_real_file(shared, xyz):
    path = shared / "raws/canon-550d-colorchecker.dng"
    known = json.loads((shared / "raws/EXPECTED.json").read_text())["files"][0]
    ours = xyz(path, chart=list(known["chart_centres_xy_approx"].values()))
    plain = {"no_auto_bright": True, "gamma": (1, 1), "output_bps": 16, "adjust_maximum_thr": 0}
    with rawpy.imread(str(path)) as raw:
        theirs = raw.postprocess(use_camera_wb=True, output_color=rawpy.ColorSpace.XYZ, **plain)
    pair = np.moveaxis(ours, 0, 2), theirs / 65535 / 1.08883
    means = (cv2.resize(image, (30, 20), interpolation=cv2.INTER_AREA).T for image in pair)
    assert differences(*means).mean() < 1
    errors = xyz.said["chart"]["delta_e00"]
    assert errors["white"] > errors["black"]


def test_only_a_matrix_that_suits_the_camera_chooses_among_its_measurements(
    shared, scene, tmp_path, xyz
):
    curves = find_curves("camera", "canon-eos-r5").spectra.at(GRID).values
    for matrix, name in ((SRGB, "canon-r5"), (fitted_matrix(curves, d65(GRID)[0]), "canon-eos-r5")):
        path = scene.dng(
            tmp_path / "a.dng", ColorMatrix1=matrix, Make="Canon", Model="Canon EOS R5"
        )
        xyz(path, method="grey-world")
        assert xyz.said["camera"] == name

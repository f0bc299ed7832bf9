"""Reading cubes."""

import json
import pickle
import re
import resource
import subprocess

import h5py
import numpy as np
import pytest
import spectral
from scipy.ndimage import gaussian_filter

from mscc_data import MsccError, read_scene
from mscc_data.spectra import GRID
from tests.commands import command_line, run
from tests.cubes import code_distance, random_cube, render, save_cube
from tests.data import cube_writers as save

REAL_CUBES = {
    "envi/corn-kernel-hyperspectral.hdr": True,
    "envi/ang20170323t202244_rdn_7000-7010.hdr": True,
    "envi/circuit_4_100_150_um.hdr": False,
    "mat/testMSI_2.mat": True,
    "mat/an_hsi_img_for_class_demo.mat": True,
    "tiff/caltech_4_100_150_nm_epsg4087.tif": False,
    "exr/Macbeth.exr": True,
    "exr/D65.exr": True,
}


def smooth_codes(seed, size=None):
    random = np.random.default_rng(seed)
    cube = gaussian_filter(
        random.random((31, *(size or random.choice(range(8, 30), 2, False)))), 1.5
    )
    return ((cube - cube.min()) / np.ptp(cube) * 65535).astype(np.uint16)


@pytest.mark.parametrize(("name", "covers_visible"), REAL_CUBES.items())
def test_real_files_agree_with_independent_readers(shared, tmp_path, name, covers_visible):
    path = shared / "formats" / name
    expected = json.loads((shared / "formats" / "EXPECTED.json").read_text())[name]
    scene, probe = read_scene(path), expected["probe"]
    assert scene.cube.shape == (expected["bands"], expected["height"], expected["width"])
    assert scene.cube[probe["band"], probe["row"], probe["column"]] == pytest.approx(probe["value"])
    raw = scene.cube if scene.valid is None else np.where(scene.valid, scene.cube, -9999)
    figures = [raw.min(), raw.mean(dtype=float), raw.max()]
    assert figures == pytest.approx([expected["min"], expected["mean"], expected["max"]])
    if expected["first_wavelength"]:
        unit = 1000 if expected.get("wavelength_units") == "Micrometers" else 1
        ends = [expected["first_wavelength"], expected["last_wavelength"]]
        assert scene.wavelengths[[0, -1]] / unit == pytest.approx(ends)
    if covers_visible:
        assert render(path, tmp_path / "s").read("xyz", scene.name).any()
    else:
        with pytest.raises(MsccError, match=f"{path.name}.*needs the visible range"):
            render(path, tmp_path / "s")


def test_a_real_label_map_is_not_a_cube(shared):
    with pytest.raises(MsccError, match=r"holds no cube, only gt \(512 x 614\)"):
        read_scene(shared / "formats" / "mat" / "KSC_gt.mat")


@pytest.fixture(scope="module")
def rendered_plainly(tmp_path_factory):
    folder, cubes = tmp_path_factory.mktemp("plain"), list(map(smooth_codes, range(5)))
    paths = [save_cube(folder / str(n) / "a.h5", cube) for n, cube in enumerate(cubes)]
    return list(zip(cubes, (render(path, path.with_name("s")) for path in paths), strict=True))


@pytest.mark.parametrize(("seed", "way"), list(enumerate(save.WRITERS)))
def test_one_cube_renders_the_same_however_it_is_saved(rendered_plainly, tmp_path, seed, way):
    cube, expected = rendered_plainly[seed % 5]
    ours = render(save.WRITERS[way](tmp_path, cube), tmp_path / "ours")
    assert ours.scenes == ("a",)
    for image in ("rgb", "ms", "xyz"):
        assert (
            code_distance(*(getattr(s.sample("a", None, 0), image) for s in (ours, expected))) <= 1
        )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("interleave", save.AXES)
def test_spectral_pythons_envi_files_are_read(tmp_path, interleave):
    cube, metadata = random_cube(), {"wavelength": GRID.tolist()}
    spectral.envi.save_image(
        str(tmp_path / "a.hdr"),
        np.moveaxis(cube, 0, 2),
        interleave=interleave,
        byteorder=1,
        metadata=metadata,
    )
    np.testing.assert_array_equal(read_scene(tmp_path / "a.hdr").cube, cube)


def test_envi_scale_no_data_and_bad_bands(tmp_path):
    cube = (random_cube() * 10_000).astype(np.int16)
    cube[:, 2, 3] = cube[4] = -9999
    good = "{" + ", ".join("0" if band == 9 else "1" for band in range(31)) + "}"
    keys = {"reflectance_scale_factor": "10000.0", "data_ignore_value": -9999, "bbl": good}
    scene = read_scene(save.envi(tmp_path, cube, dtype="<i2", **keys))
    np.testing.assert_array_equal(scene.wavelengths, np.delete(GRID, [4, 9]))
    np.testing.assert_allclose(scene.cube, np.delete(cube, [4, 9], 0).clip(0) / 1e4, rtol=1e-6)
    assert np.argwhere(~scene.valid).tolist() == [[2, 3]]


def test_overlapping_detectors_are_sorted_and_averaged(tmp_path):
    cube, wavelengths = random_cube(bands=33), np.r_[GRID[:16], 545, GRID[15:]]
    scene = read_scene(save_cube(tmp_path / "a.h5", cube, wavelengths))
    np.testing.assert_array_equal(scene.wavelengths, np.unique(wavelengths))
    np.testing.assert_allclose(scene.cube[[15, 16]], [cube[16], (cube[15] + cube[17]) / 2])


def test_eight_bit_bands_are_fractions_of_255(tmp_path):
    cube = (smooth_codes(0) >> 8).astype(np.uint8)
    np.testing.assert_allclose(read_scene(save.bands(tmp_path, cube)).cube, cube / 255, rtol=1e-6)


def layouts(folder, cube):
    last, ones = np.moveaxis(cube, 0, 2), np.ones(cube.shape[1:])
    return {
        "KAUST": lambda: save.hdf5(folder / "a.h5", **{"img\\": cube.swapaxes(1, 2)}),
        "BJTU-UVA": lambda: save.npy(folder / "gtRef_12.npy", last),
        "ICVL": lambda: save.matlab_73(
            folder / "a.mat", rad=np.rot90(last, -1), bands=GRID, rgb=last[..., :3]
        ),
        "ARAD": lambda: save.matlab_73(folder / "a.mat", cube=last, bands=GRID, norm_factor=2.0),
        "Harvard": lambda: save.matlab_5(folder / "a.mat", ref=last, lbl=ones),
        "KAIST": lambda: save.exr(folder, cube * 65535, "w{:g}nm", GRID + 20),
        "Foster": lambda: save.matlab_5(folder / "a.mat", reflectances=last),
    }


@pytest.mark.parametrize(
    ("dataset", "bands", "ends", "is_radiance"),
    [
        ("KAUST", 34, [400, 730], False),
        ("BJTU-UVA", 204, [397.32, 1003.58], False),
        ("ICVL", 31, [400, 700], True),
        ("ARAD", 31, [400, 700], True),
        ("Harvard", 31, [420, 720], True),
        ("KAIST", 31, [420, 720], False),
        ("Foster", 33, [400, 720], False),
    ],
)
def test_public_datasets_need_no_flags(tmp_path, caplog, dataset, bands, ends, is_radiance):
    cube = random_cube(bands=bands)
    scene = read_scene(path := layouts(tmp_path, cube)[dataset]())
    np.testing.assert_allclose(scene.cube, cube, rtol=1e-6)
    assert scene.wavelengths[[0, -1]].tolist() == ends
    render(path, tmp_path / "s")
    assert ("are radiance" in caplog.text) == is_radiance


def test_harvards_mask_and_nan_reach_the_store(tmp_path):
    cube, labels = random_cube(), np.ones((16, 24))
    cube[5, 1, 2], labels[7, 8] = np.nan, 0
    path = save.matlab_5(tmp_path / "a.mat", ref=np.moveaxis(cube, 0, 2), lbl=labels)
    sample = render(path, tmp_path / "s").sample("a", None, 0)
    assert np.argwhere(~sample.valid).tolist() == [[1, 2], [7, 8]]
    assert not sample.rgb[:, ~sample.valid].any()


@pytest.mark.parametrize(
    "text",
    [
        "450\n500\n550\n600\n650",
        "nm\n450,0\n500,0\n550,0\n600,0\n650,0",
        "450,500,550,600,650",
        "1;0.45\n2;0.5\n3;0.55\n4;0.6\n5;0.65",
    ],
)
def test_missing_wavelengths_are_asked_for_and_taken(tmp_path, text):
    path = save.npy(tmp_path / "a.npy", random_cube(bands=5))
    with pytest.raises(MsccError, match="--wavelengths"):
        read_scene(path)
    (tmp_path / "nm.txt").write_text(text, "utf-16")
    for given in ("450:650:50", tmp_path / "nm.txt"):
        assert read_scene(path, wavelengths=given).wavelengths.tolist() == [450, 500, 550, 600, 650]


def test_a_guess_is_never_silent(tmp_path, caplog):
    render(save.npy(tmp_path / "a.npy", random_cube()), tmp_path / "s")
    assert "assumed 400 to 700 nm by 10" in caplog.text


def test_ambiguities_are_named(tmp_path):
    two = save.hdf5(tmp_path / "two.h5", dark=random_cube(1), lit=random_cube(2), wvs=GRID)
    with pytest.raises(MsccError, match=r"several cubes: dark, lit.*--key"):
        read_scene(two)
    np.testing.assert_array_equal(read_scene(two, key="lit").cube, random_cube(2))
    with pytest.raises(MsccError, match="more than one axis"):
        read_scene(save.npy(tmp_path / "a.npy", random_cube(size=(12, 31))))
    folder = save.bands(tmp_path, smooth_codes(0))
    (folder / "band17.png").unlink()
    with pytest.raises(MsccError, match=r"missing between band16\.png and band18\.png"):
        read_scene(folder)
    with pytest.raises(MsccError, match="promises"):
        read_scene(save.envi(tmp_path, smooth_codes(0), dtype="<f4", data_type=12))


CUT = [
    "envi bil <u2",
    "hdf5 bsq",
    "npz bsq",
    "matlab_5 bip",
    "matlab_73 bip",
    "npy first",
    "tiff pages",
    "tiff labelled pages",
    "tiff samples",
    "exr",
    "png bands",
]


@pytest.mark.parametrize("way", CUT)
@pytest.mark.parametrize("share", [0, 0.3, 0.9])
def test_a_truncated_file_is_refused_by_name(tmp_path, way, share):
    path = save.WRITERS[way](tmp_path, smooth_codes(0, (40, 50)))
    data = {".hdr": path.with_suffix(".raw"), "": path / "band9.png"}.get(path.suffix, path)
    data.write_bytes(data.read_bytes()[: int(share * data.stat().st_size)])
    with pytest.raises(MsccError, match=re.escape(data.name)):
        read_scene(path)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_absurd_and_unsafe_files_are_refused_within_a_gigabyte(tmp_path):
    huge, folder = (31, 100_000, 100_000), tmp_path / "scenes"
    folder.mkdir()
    save.envi(folder, smooth_codes(0), Samples=huge[1], LINES=huge[2])
    for name, shape in (("huge.h5", huge), ("hollow.h5", (31, 9000, 9000))):
        with h5py.File(folder / name, "w") as file:
            file.create_dataset("spec", shape, "f4", chunks=(1, 64, 64))
    with (folder / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": huge}
        )
    np.save(folder / "objects.npy", np.array([Trap(tmp_path / "sprung")]), allow_pickle=True)
    (folder / "pickle.npy").write_bytes(pickle.dumps(Trap(tmp_path / "sprung")))
    entities = '<!DOCTYPE a [<!ENTITY b "c">]><GDALMetadata>&b;</GDALMetadata>'
    save.tiff(folder / "xml.tif", smooth_codes(0), extratags=[(42112, "s", 0, entities, True)])
    result = subprocess.run(
        command_line("mscc-data", "render", folder, "-o", tmp_path / "s", "--builtin"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)),
        capture_output=True,
        text=True,
        check=False,
    )
    causes = {
        "a.hdr": "the limit is",
        "huge.h5": "the limit is",
        "huge.npy": "the limit is",
        "hollow.h5": "holds only",
        "objects.npy": "pickled",
        "pickle.npy": "pickle",
        "xml.tif": "entities",
    }
    for name, cause in causes.items():
        assert re.search(f"{name}.*{cause}", result.stderr), result.stderr
    assert result.returncode == 1
    assert [path.name for path in tmp_path.iterdir()] == ["scenes"]


def test_inspect_tells_what_was_read_assumed_and_flagged(tmp_path):
    cube = random_cube()
    cube[4], cube[0, 0, 0] = 0, np.nan
    path = save.npy(tmp_path / "a.npy", cube)
    found = json.loads(
        run("mscc-data", "inspect", path, "--json", "--preview", tmp_path / "a.png").stdout
    )
    assert (found["height"], found["width"], found["masked_pixels"]) == (16, 24, 1)
    assert "440 nm" in found["flags"]["empty-band"]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "assumed 400 to 700 nm" in run("mscc-data", "inspect", path).stdout

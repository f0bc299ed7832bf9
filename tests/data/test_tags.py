"""What a file says that its pixels mean is obeyed, in scenes and in `mscc-predict`'s images."""

import json
import struct
import zlib

import cv2
import h5py
import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from mscc_data import MsccError, read_scene
from mscc_data.formats.picture_files import read_picture
from mscc_data.numerics.colour_science import import_colour
from mscc_data.spectra import GRID
from mscc_models.prediction.captures import InputCoding, read_linear
from tests.data import cube_writers as save

CODES = np.random.default_rng(0).integers(1, 4096, (31, 5, 7), dtype=np.uint16)
SHIFTED = GRID + 20


def with_chunk(path, kind, content):
    png, chunk = path.read_bytes(), kind + content
    framed = struct.pack(">I", len(content)) + chunk + struct.pack(">I", zlib.crc32(chunk))
    path.write_bytes(png[:33] + framed + png[33:])


def capture(path, role="ms", channels=31, bits=None, gamma=None):
    return read_linear(path, channels, InputCoding(role, bits, 0, gamma), 10)[0][0].numpy()


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_an_image_is_turned_as_pillow_turns_it(tmp_path, orientation, suffix):
    image, exif = Image.fromarray(CODES[0].astype(np.uint8)), Image.Exif()
    exif[274] = orientation
    for name in ("a.png", f"a{suffix}"):
        image.save(tmp_path / name, exif=exif)
    # Pillow scrambles a TIFF whose orientation swaps its sides.
    with Image.open(tmp_path / "a.png") as saved:
        expected = np.array(ImageOps.exif_transpose(saved))
    np.testing.assert_array_equal(read_picture(tmp_path / f"a{suffix}").pixels[0], expected)


@pytest.mark.parametrize(
    ("kind", "content", "curve"),
    [
        (b"gAMA", struct.pack(">I", 50_000), np.square),
        (b"sRGB", b"\0", lambda values: import_colour().models.eotf_sRGB(values)),
        (b"cICP", bytes([1, 13, 0, 1]), lambda values: import_colour().models.eotf_sRGB(values)),
    ],
)
def test_a_declared_encoding_is_undone_unless_it_is_denied(tmp_path, kind, content, curve):
    folder = save.bands(tmp_path, CODES * 16)
    for file in folder.glob("band*.png"):
        with_chunk(file, kind, content)
    scene, encoded = read_scene(folder), CODES * 16 / 65535
    np.testing.assert_allclose(scene.cube, curve(encoded), atol=1e-6)
    assert "--gamma 1" in " ".join(scene.notes)
    np.testing.assert_allclose(read_scene(folder, gamma=1).cube, encoded, atol=1e-6)
    np.testing.assert_allclose(
        capture(folder / "band1.png", channels=1)[0], curve(encoded[0]), atol=1e-6
    )


def test_what_is_not_obeyed_is_said(tmp_path):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    path = save.tiff(tmp_path / "a.tif", CODES, iccprofile=profile)
    assert "is not applied" in " ".join(read_scene(path).notes)
    given = read_scene(path, gamma=2)
    np.testing.assert_allclose(given.cube, (CODES / 65535) ** 2, rtol=1e-5)
    assert "is not applied" not in " ".join(given.notes)
    tifffile.imwrite(path, CODES[:4].T.astype(np.uint8), photometric="separated")
    with pytest.raises(MsccError, match="colour model SEPARATED"):
        read_scene(path)


def test_a_stated_depth_is_obeyed(tmp_path):
    (tmp_path / "pgm").mkdir()
    for number, band in enumerate(CODES):
        (tmp_path / "pgm" / f"{number}.pgm").write_bytes(
            b"P5 # c\n7 5 4095\n" + band.astype(">u2").tobytes()
        )
    ome = save.tiff(tmp_path / "a.ome.tif", CODES, metadata={"axes": "CYX", "SignificantBits": 12})
    for path in (tmp_path / "pgm", ome):
        np.testing.assert_allclose(read_scene(path).cube, CODES / 4095, rtol=1e-6)
    np.testing.assert_allclose(capture(ome), CODES / 4095, rtol=1e-6)


def test_what_is_transparent_is_masked(tmp_path):
    alpha = np.where(np.eye(5, 7), 0, 65535).astype(np.uint16)
    samples = np.moveaxis(np.concatenate([CODES, alpha[None]]), 0, 2)
    paths = [
        save.tiff(tmp_path / "a.tif", samples, planarconfig="contig", extrasamples=[0] * 30 + [2])
    ]
    paths += [save.bands(tmp_path, CODES, inner=name) for name in ("rgba", "key")]
    cv2.imwrite(str(paths[1] / "band4.png"), np.dstack([CODES[3]] * 3 + [alpha]))
    cv2.imwrite(str(paths[2] / "band4.png"), np.where(alpha, CODES[3], 9999).astype(np.uint16))
    with_chunk(paths[2] / "band4.png", b"tRNS", struct.pack(">H", 9999))
    planes = {f"T.{nm:g}nm": band / np.float32(65535) for nm, band in zip(GRID, CODES, strict=True)}
    OpenEXR.File({}, planes | {"A": alpha / np.float32(65535)}).write(str(tmp_path / "a.exr"))
    for path in (*paths, tmp_path / "a.exr"):
        scene = read_scene(path)
        np.testing.assert_array_equal(scene.valid, alpha > 0, path.name)
        np.testing.assert_allclose(scene.cube, CODES / 65535 * (alpha > 0), rtol=1e-6)


def test_packing_attributes_are_obeyed(tmp_path):
    stored = CODES.astype(np.int16)
    stored[3, 0, :4] = -1, -2, 5000, -7
    attributes = {"scale_factor": 0.02, "add_offset": 1.5, "_FillValue": np.int16(-1), "units": "%"}
    attributes |= {"missing_value": np.int16(-2), "valid_range": np.array([-5, 4500], np.int16)}
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update(values=stored, wavelength=GRID)
        file["values"].attrs.update(attributes)
    scene = read_scene(path)
    assert np.argwhere(~scene.valid).tolist() == [[0, 0], [0, 1], [0, 2], [0, 3]]
    np.testing.assert_allclose(scene.cube, (stored * 0.02 + 1.5) / 100 * scene.valid, rtol=1e-6)
    np.testing.assert_allclose(capture(path)[:, 1:], scene.cube[:, 1:], rtol=1e-6)


def test_wavelengths_are_taken_from_wherever_a_tiff_states_them(tmp_path):
    band = '<PAMRasterBand band="{}"><Metadata><MDI key="wavelength">{}</MDI></Metadata>'
    bands = "".join(band.format(*entry) + "</PAMRasterBand>" for entry in enumerate(SHIFTED, 1))
    (tmp_path / "0.tif.aux.xml").write_text(f"<PAMDataset>{bands}</PAMDataset>")
    ways = [
        {},
        {"description": json.dumps({"wavelengths": SHIFTED.tolist()}), "metadata": None},
        {"description": f"wavelength = {{{', '.join(map(str, SHIFTED))}}}", "metadata": None},
        {"description": " ".join(map(str, SHIFTED)), "metadata": None},
        {"imagej": True, "metadata": {"Labels": [f"{nm:g}" for nm in SHIFTED]}},
    ]
    for number, options in enumerate(ways):
        scene = read_scene(save.tiff(tmp_path / f"{number}.tif", CODES, **options))
        np.testing.assert_array_equal(scene.wavelengths, SHIFTED, str(options))


@pytest.mark.parametrize(
    "way", ["npy first", "tiff pages", "hdf5 bsq", "matlab_5 bsq", "envi bil <u2", "netcdf"]
)
def test_a_captures_axes_are_stated_or_warned_of_in_every_format(tmp_path, caplog, way):
    cube = np.random.default_rng(0).integers(200, 1024, (31, 4, 31), dtype=np.uint16)
    named = save.dataset(cube.astype(np.int16), ("x", "y", "wavelength"))
    named.to_netcdf(tmp_path / "a.nc", engine="scipy")
    image = capture(tmp_path / "a.nc" if way == "netcdf" else save.WRITERS[way](tmp_path, cube))
    is_stated = way.startswith(("envi", "netcdf"))
    assert ("axis of the array holds the channels" in caplog.text) != is_stated
    if not way.startswith("matlab"):
        np.testing.assert_allclose(image, cube / 1023, rtol=1e-6)

"""One cube (band, y, x) of 16-bit codes, saved in every way. Each gives the path to read."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import cv2
import h5py
import numpy as np
import OpenEXR
import scipy.io
import tifffile
import xarray

from mscc_data.spectra import GRID

AXES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}


def envi(folder, cube, interleave="bsq", dtype="<u2", names=("a.hdr", "a.raw"), skip=0, **keys):
    entries = {
        "Samples": cube.shape[2],
        "LINES": cube.shape[1],
        "bands": len(cube),
        "header offset": skip,
        "sensor type": "",
        "data type": {"u2": 12, "i2": 2, "i4": 3, "f4": 4, "f8": 5}[dtype[1:]],
        "interleave": interleave.upper(),
        "byte order": int(dtype[0] == ">"),
        "wavelength": "{\n" + ",\n".join(map(str, GRID)) + "}",
    } | {key.replace("_", " "): value for key, value in keys.items()}
    lines = (f"{key} = {value}" for key, value in entries.items() if value is not None)
    (folder / names[0]).write_text("ENVI\n; lines = 1\n" + "\n".join(lines), newline="\r\n")
    (folder / names[1]).write_bytes(
        bytes(skip) + cube.transpose(AXES[interleave]).astype(dtype).tobytes()
    )
    return folder / names[0]


def matlab_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def matlab_5(path, **arrays):
    scipy.io.savemat(path, arrays, do_compression=True)
    return path


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def npz(path, **arrays):
    np.savez_compressed(path, **arrays)
    return path


def npy(path, array):
    np.save(path, array)
    return path


def tiff(path, array, **options):
    tifffile.imwrite(path, array, **{"photometric": "minisblack"} | options)
    return path


def tiff_page_by_page(folder, cube):
    with tifffile.TiffWriter(folder / "a.tiff") as file:
        for band, nanometres in zip(cube[::-1], GRID[::-1], strict=True):
            file.write(band, description=f"{nanometres:g} nm", metadata=None)
    return folder / "a.tiff"


def exr(folder, cube, name="T.{:g},000000nm", wavelengths=GRID):
    planes = (cube / 65535).astype(np.float32)
    channels = {name.format(nm): plane for nm, plane in zip(wavelengths, planes, strict=True)}
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    OpenEXR.File(header, channels | dict.fromkeys("RGB", planes[0])).write(str(folder / "a.exr"))
    return folder / "a.exr"


def bands(folder, cube, name="band{0}.png", inner="a", channels=1):
    (folder / inner).mkdir(parents=True)
    for number, band in enumerate(cube):
        image = np.dstack([band] * 3 + [np.full_like(band, 65535)]) if channels == 4 else band
        cv2.imwrite(str(folder / inner / name.format(number + 1, int(GRID[number]))), image)
    (folder / inner / "Thumbs.db").write_bytes(b"\xd0\xcf")
    (folder / inner / "._band1.png").write_bytes(b"\0\5")
    cv2.imwrite(str(folder / inner / "a_RGB.bmp"), np.zeros((4, 4, 3), np.uint8))
    return folder / inner.partition("/")[0]


def dataset(cube, order=("wavelength", "y", "x")):
    named = xarray.DataArray(cube, {"wavelength": GRID}, ("wavelength", "y", "x"), name="values")
    return named.transpose(*order).to_dataset()


def netcdf(folder, cube):
    packed = dataset((cube.astype(int) - 2**15).astype(np.int16), ("x", "wavelength", "y"))
    packed["values"].attrs["add_offset"] = 2.0**15
    packed.to_netcdf(folder / "a.nc", engine="scipy")
    return folder / "a.nc"


def hdf5_with_scales(folder, cube):
    with h5py.File(folder / "a.nc", "w") as file:
        file.update(
            v=cube.T.astype(np.uint16).view(np.int16),
            band=GRID / 1000,
            lon=400 + np.arange(cube.shape[2]),
        )
        file["v"].attrs["_Unsigned"] = "true"
        for axis, name in ((0, "lon"), (2, "band")):
            file[name].make_scale()
            file["v"].dims[axis].attach_scale(file[name])
    return folder / "a.nc"


def zarr(folder, cube, version=3):
    dataset(cube, ("x", "y", "wavelength")).to_zarr(
        folder / "a.zarr", zarr_format=version, consolidated=False
    )
    return folder / "a.zarr"


def esri(folder, cube):
    lines = [f"{key} {n}" for key, n in zip(("NBANDS", "NROWS", "NCOLS"), cube.shape, strict=True)]
    (folder / "a.hdr").write_text("\n".join([*lines, "NBITS 16", "BYTEORDER M"]))
    (folder / "a.bil").write_bytes(cube.transpose(AXES["bil"]).astype(">u2").tobytes())
    return folder / "a.bil"


def zipped(folder, cube, write=bands):
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch), cube)
        return Path(shutil.make_archive(folder / "download", "zip", scratch))


def exr_bands(folder, cube):
    (folder / "a").mkdir()
    for nm, band in zip(GRID, cube.astype(np.float32), strict=True):
        OpenEXR.File({}, {"Y": band}).write(str(folder / "a" / f"{nm:g}nm.exr"))
    return folder / "a"


def capture(folder, cube):
    """As a line-scan camera saves it, with its white taken at half the exposure."""
    gain, dark = (
        np.linspace(1, 2, 31 * cube.shape[2]).reshape(31, 1, -1),
        np.full((31, 3, cube.shape[2]), 90.0),
    )
    frames = {
        "a": (cube * gain + 90, 20),
        "DARKREF_a": (dark, 20),
        "WHITEREF_a": (32767.5 * gain + dark, 10),
    }
    for name, (values, tint) in frames.items():
        envi(folder, values, "bil", "<f4", (f"{name}.hdr", f"{name}.raw"), tint=tint)
    return folder / "a.hdr"


def _ordered(save, suffix, order):
    return lambda folder, cube: save(
        folder / f"a{suffix}", data=cube.transpose(order), wavelengths=GRID
    )


def _last(cube):
    return np.moveaxis(cube, 0, 2)


WRITERS = {
    **{
        f"envi {interleave} {dtype}": partial(envi, interleave=interleave, dtype=dtype)
        for interleave in AXES
        for dtype in ("<u2", ">u2", ">f4", "<f8")
    },
    **{
        f"envi {dtype} unstated": partial(envi, dtype=dtype, byte_order=None)
        for dtype in ("<u2", ">u2", "<f4", ">f4")
    },
    "envi x.dat.hdr, offset": partial(envi, names=("a.dat.hdr", "a.dat"), skip=37),
    "envi no extension": partial(envi, names=("a.hdr", "a")),
    "envi by its data file": lambda folder, cube: envi(folder, cube).with_suffix(".raw"),
    "envi falling micrometres": lambda folder, cube: envi(
        folder, cube[::-1], wavelength="{" + ", ".join(map(str, GRID[::-1] / 1000)) + "}"
    ),
    **{
        f"{save.__name__} {name}": _ordered(save, suffix, order)
        for save, suffix in ((hdf5, ".h5"), (npz, ".npz"), (matlab_5, ".mat"), (matlab_73, ".mat"))
        for name, order in AXES.items()
    },
    "matlab struct": lambda f, cube: matlab_5(f / "a.mat", scan={"cube": _last(cube), "wl": GRID}),
    "npy first": lambda folder, cube: npy(folder / "a.npy", cube),
    "npy last, fortran": lambda f, cube: npy(f / "a.npy", np.asfortranarray(_last(cube), ">f4")),
    "tiff pages": lambda folder, cube: tiff(folder / "a.tif", cube, compression="lzw"),
    "tiff pages of rows": lambda folder, cube: tiff(folder / "a.tif", _last(cube)),
    "tiff samples": lambda f, cube: tiff(f / "a.tif", _last(cube), planarconfig="contig"),
    "tiff planes": lambda folder, cube: tiff(folder / "a.tif", cube, planarconfig="separate"),
    "tiff labelled pages": tiff_page_by_page,
    "tiff turned": lambda f, cube: tiff(
        f / "a.tif", np.rot90(cube, 1, (1, 2)), extratags=[(274, 3, 1, 6)]
    ),
    "tiff white is zero": lambda f, cube: tiff(f / "a.tif", 65535 - cube, photometric="miniswhite"),
    "ome": lambda f, cube: tiff(
        f / "a.ome.tif",
        cube[::-1],
        metadata={"axes": "CYX", "Channel": {"Name": list(map(str, GRID[::-1]))}},
    ),
    "envi other suffix": partial(envi, names=("a.hdr", "a.scan")),
    "envi band names": lambda f, cube: envi(
        f,
        cube[::-1],
        wavelength=None,
        band_names="{" + ",".join(f"Band {i} ({w:g})" for i, w in enumerate(GRID[::-1])) + "}",
    ),
    "esri": esri,
    "capture": capture,
    "netcdf": netcdf,
    "hdf5 with scales": hdf5_with_scales,
    "zarr 2": partial(zarr, version=2),
    "zarr 3": zarr,
    "zip of bands": zipped,
    "zip of envi": partial(zipped, write=envi),
    "pgm bands": partial(bands, name="{0}.pgm"),
    "exr bands": exr_bands,
    "exr": exr,
    "png bands": bands,
    "png bands as rgba": partial(bands, channels=4),
    "png bands nested": partial(bands, name="a_ms_{0:02d}.png", inner="a_ms/a_ms"),
    "tiff bands by wavelength": partial(bands, name="IMG_{0}_{1}nm.TIF"),
}

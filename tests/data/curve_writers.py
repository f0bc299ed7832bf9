"""Curves (curve, wavelength), saved in every layout. Each writer gives the path to read."""

import gzip
import json

import h5py
import numpy as np
import openpyxl
import scipy.io
import xarray


def _text(folder, rows, name="a.csv", separator=","):
    lines = (separator.join(map(str, row)) if not isinstance(row, str) else row for row in rows)
    (folder / name).write_text("\n".join(lines) + "\n", "utf-8")
    return folder / name


def _names(values):
    return [f"lamp {letter}" for letter in "abcdefgh"[: len(values)]]


def down(folder, nm, values):
    return _text(folder, [["nm", *_names(values)], *zip(nm, *values, strict=True)])


def across(folder, nm, values):
    return _text(
        folder, [["", *nm], *([n, *v] for n, v in zip(_names(values), values, strict=True))]
    )


def own_wavelengths(folder, nm, values):
    header = [cell for name in _names(values) for cell in ("Wavelength", name)]
    return _text(
        folder, [header, *zip(*(c for v in values for c in (nm, v)), strict=True)], separator=";"
    )


def own_wavelengths_unnamed(folder, nm, values):
    return _text(folder, zip(*(c for v in values for c in (nm, v)), strict=True), separator=" ")


def beside_other_columns(folder, nm, values):
    columns = [range(512, 512 + len(nm)), nm, 0.1 * values[0], *values, nm / 1000, values[0] / 9]
    header = ["Pixel", "Wavelength [nm]", "Dark [counts]", *_names(values), "again", "Std"]
    return _text(folder, [header, *zip(*columns, strict=True)], separator="\t")


def in_photons(folder, nm, values):
    heading = "Spectral irradiance, \u00b5mol m-2 s-1 nm-1"
    return _text(folder, [heading, ["PPFD", 12.5], "", *zip(nm, *(values * nm / 550), strict=True)])


def blocks(folder, nm, values):
    parts = (
        [name, "nm,power", *zip(nm, v, strict=True), ""]
        for name, v in zip(_names(values), values, strict=True)
    )
    return _text(folder, [row for part in parts for row in part])


def long_form(folder, nm, values):
    rows = (
        [n, w, v]
        for n, c in zip(_names(values), values, strict=True)
        for w, v in zip(nm, c, strict=True)
    )
    return _text(folder, [["lamp", "wavelength", "power"], *rows])


def pairs(folder, nm, values):
    numbers = np.c_[nm, values[0]].ravel().tolist()
    return _text(folder, [numbers[i : i + 6] for i in range(0, len(numbers), 6)], "a.spd", " ")


def one_number_a_line(folder, nm, values):
    return _text(folder, ["A title", *np.c_[nm, values.T].reshape(-1, 1)], "a.dta")


def range_in_heading(folder, nm, values):
    heading = f"{nm[0]:g} to {nm[-1]:g} nm, step {nm[1] - nm[0]:g}"
    return _text(folder, [heading, *values[0, :, None]], "a.txt")


def pixel_coordinates(folder, nm, values):
    control = ["[Control]", "0 0 0 0", "2000 0 1000 0", "0 -4000 0 1000"]
    return _text(folder, [*control, "[lamp]", *np.c_[2 * nm, -4 * values[0]]], "a.txt", " ")


def first_and_step(folder, nm, values):
    return _text(
        folder, ([n, nm[0], nm[1] - nm[0], *v] for n, v in zip(_names(values), values, strict=True))
    )


def log(folder, nm, values):
    header = ["Time", "Lux", "Peak wavelength [nm]", *(f"E{w:g}" for w in nm), "CRI"]
    return _text(
        folder,
        [header, *([f"10:0{i}", 400 + 99 * i, 450 + 70 * i, *v, 93] for i, v in enumerate(values))],
    )


def jcamp(folder, nm, values):
    rows = []
    for name, curve in zip([*_names(values), "Dark"], [*values, values[0] / 7], strict=True):
        keys = {
            "TITLE": name,
            "XUNITS": "NANOMETERS",
            "YFACTOR": 0.5,
            "FIRSTX": nm[0],
            "LASTX": nm[-1],
        }
        rows += [f"##{key}= {value}" for key, value in keys.items()] + ["##XYDATA= (X++(Y..Y))"]
        rows += [[nm[i], *2 * curve[i : i + 5]] for i in range(0, len(nm), 5)] + ["##END="]
    return _text(folder, rows, "a.jdx", " ")


def sfu_gzipped(folder, nm, values):
    text = f"#! t=i n={len(nm)} o={nm[0]} s={nm[1] - nm[0]}\n" + "\n".join(map(str, values.ravel()))
    (folder / "a.illum.gz").write_bytes(gzip.compress(text.encode()))
    return folder / "a.illum.gz"


def rawtoaces(folder, nm, values):
    table = dict(zip(map(str, nm), values.T.tolist(), strict=True))
    content = {"index": {"main": _names(values)}, "data": {"main": table}}
    return _text(folder, [json.dumps({"spectral_data": content}, indent=1)], "a.json")


def cgats(folder, nm, values):
    fields = ["BEGIN_DATA_FORMAT", [f"SPEC_{w:g}" for w in nm], "END_DATA_FORMAT"]
    return _text(folder, ["SPECT", *fields, "BEGIN_DATA", *values, "END_DATA"], "a.sp", " ")


def tm27(folder, nm, values):
    points = (
        f'<SpectralData wavelength="{w}">{v}</SpectralData>'
        for w, v in zip(nm, values[0], strict=True)
    )
    return _text(folder, ["<IESTM2714>", *points, "</IESTM2714>"], "a.spdx")


def workbook(folder, nm, values):
    book = openpyxl.Workbook()
    for row in [["nm", *_names(values)], *np.c_[nm, values.T].tolist()]:
        book.active.append(row)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def psychtoolbox(folder, nm, values):
    scipy.io.savemat(folder / "a.mat", {"spd_a": values.T, "S_a": [nm[0], nm[1] - nm[0], len(nm)]})
    return folder / "a.mat"


def hdf5(folder, nm, values):
    with h5py.File(folder / "a.h5", "w") as file:
        file.update(curves=values * 4, wavelength=nm * 10, fwhm=np.full(len(nm), 2.5))
        file["wavelength"].attrs["units"], file["curves"].attrs["scale_factor"] = "Angstrom", 0.25
    return folder / "a.h5"


def _dataset(nm, values):
    return xarray.Dataset({"power": (("wl", "lamp"), values.T)}, {"wl": nm, "lamp": _names(values)})


def netcdf(folder, nm, values):
    _dataset(nm, values).to_netcdf(folder / "a.nc", engine="scipy")
    return folder / "a.nc"


def zarr(folder, nm, values):
    _dataset(nm, values).to_zarr(folder / "a.zarr", zarr_format=2, consolidated=False)
    return folder / "a.zarr"


WRITERS = {
    writer.__name__: writer
    for writer in (
        *(down, across, own_wavelengths, own_wavelengths_unnamed, beside_other_columns, in_photons),
        *(
            blocks,
            long_form,
            pairs,
            first_and_step,
            log,
            jcamp,
            sfu_gzipped,
            rawtoaces,
            cgats,
            tm27,
        ),
        *(one_number_a_line, range_in_heading, pixel_coordinates),
        *(workbook, psychtoolbox, hdf5, netcdf, zarr),
    )
}
OF_ONE_CURVE = ("pairs", "tm27", "range_in_heading", "pixel_coordinates")

"""One module for each way of saving curves, and their table. The first that fits is taken."""

from mscc_data.formats.curve_files import cgats, delimited, json_ssf, named_arrays, tm27, workbook

FORMATS = [
    named_arrays.FORMAT,
    workbook.FORMAT,
    json_ssf.FORMAT,
    tm27.FORMAT,
    cgats.FORMAT,
    delimited.FORMAT,
]

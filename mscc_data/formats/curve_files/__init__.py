"""One module for each way of saving curves, and their table. The first that fits is taken."""

from mscc_data.formats.curve_files import (
    cgats,
    delimited,
    jcamp,
    json_ssf,
    named_arrays,
    sfu,
    tm27,
    workbook,
)

FORMATS = [
    named_arrays.FORMAT,
    workbook.FORMAT,
    json_ssf.FORMAT,
    tm27.FORMAT,
    cgats.FORMAT,
    jcamp.FORMAT,
    sfu.FORMAT,
    delimited.FORMAT,
]

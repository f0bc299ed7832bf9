"""The file formats of spectral curves: sensitivities, illuminants and reflectances.

Each format has a module with a `FORMAT`, whose reader returns a list of `CurveSet`s. The other
modules of this package are shared by the formats:

- `curve_set` defines `CurveSet` and `CurveFormat`.
- `table` finds the curves in a table of cells. It builds on `cells`, `layouts`, `wavelength_axis`,
  `table_values` and `table_headers`.
- `selection`, `roles`, `meaning` and `alignment` work on the curve sets of any format. They select
  the wanted curves, convert their units, and put their wavelengths in order.
"""

from mscc_data.formats.curve_files import (
    cgats,
    delimited,
    jcamp,
    json_ssf,
    named_arrays,
    sfu,
    svc,
    tm27,
    workbook,
)

# A file is read with the first format that matches. `delimited` matches any text, so it is last.
FORMATS = [
    named_arrays.FORMAT,
    workbook.FORMAT,
    json_ssf.FORMAT,
    tm27.FORMAT,
    cgats.FORMAT,
    jcamp.FORMAT,
    sfu.FORMAT,
    svc.FORMAT,
    delimited.FORMAT,
]

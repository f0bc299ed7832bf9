"""The file formats of spectral curves: sensitivities, illuminants and reflectances.

Each format has a module with a `FORMAT`, whose reader returns a list of `CurveSet`s. The other
modules of this package are shared by the formats:

- `curve_set` defines `CurveSet` and `CurveFormat`.
- `table` finds the curves in a table of cells, and `sheets` in several named tables.
  - `cells` and `labels` interpret single cells.
  - `layouts`, `single_column` and `bare_values` turn special layouts into ordinary tables.
  - `wavelength_axis` and `table_extent` find the wavelengths, and where the table ends.
  - `side_by_side` and `blocks` divide the table, and `table_values` and `table_headers` read it.
- `selection`, `roles`, `relations`, `meaning`, `alignment` and `gaps` work on the curve sets of any
  format. They select the wanted curves, convert their units, and put their wavelengths in order.
"""

from mscc_data.formats.curve_files import (
    cgats,
    delimited,
    jcamp,
    json_ssf,
    named_arrays,
    pixel_coordinates,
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
    pixel_coordinates.FORMAT,
    delimited.FORMAT,
]

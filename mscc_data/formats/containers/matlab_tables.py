"""Load MATLAB's `table` objects, with the optional package mat-io.

MATLAB keeps the content of its objects in an undocumented part of the file, which scipy does not
read. mat-io does, but it needs pandas, so it comes with the extra `matlab`.
"""

import importlib.util
import warnings
from pathlib import Path
from typing import Any

from mscc_data.formats.containers import hdf5, matlab
from mscc_data.formats.guards import diagnose_read_errors
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.extras import install_advice

_MAX_CELLS = 5 * 10**6
_REMEDY = "In MATLAB, save it as CSV with writetable, or as an array with table2array"


def load_table(path: Path, name: str) -> list[list[object]]:
    """Load one table of a MATLAB file.

    Parameters
    ----------
    path
        A MATLAB file of version 7 or 7.3.
    name
        The table's name, which is `struct/field` for a table in a struct.

    Returns
    -------
    list of list
        The names of the columns, and then each row. Any names of the rows are the first column.

    Raises
    ------
    MsccError
        If mat-io is not installed or cannot read the table, or if the file is damaged.
    """
    if importlib.util.find_spec("matio") is None:
        raise MsccError(
            f"{path}: {name} is a MATLAB table, which mscc reads only with the package mat-io. "
            f"{_REMEDY}. Or use mat-io. {install_advice('matio')}"
        )

    # mat-io trusts a file's structure, as scipy does.
    if hdf5.is_hdf5(path):
        hdf5.check_matlab_objects(path)
    else:
        matlab.check_objects(path)
    variable_name, *field_names = name.split("/")
    with diagnose_read_errors(path, "a MATLAB table", "matio"), warnings.catch_warnings():
        # mat-io warns when it is imported beside a new pandas, and of each object that it leaves
        # unconverted. If the table is such an object, that is reported below.
        warnings.simplefilter("ignore")
        from matio import load_from_mat

        frame: Any = load_from_mat(path, variable_names=[variable_name]).get(variable_name)
    for field_name in field_names:
        frame = frame[field_name].item()
    if not hasattr(frame, "columns") or frame.size > _MAX_CELLS:
        raise MsccError(
            f"{path}: the MATLAB table {name} is damaged, is of an unknown version, or has more "
            f"than {_MAX_CELLS:,} cells. {_REMEDY}."
        )
    has_row_names = frame.index.dtype.kind not in "iu"
    header = [""] * has_row_names + list(frame.columns)
    return [header, *map(list, frame.itertuples(index=has_row_names))]

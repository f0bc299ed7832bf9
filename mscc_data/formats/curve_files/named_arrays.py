"""Curves in HDF5, MATLAB and NumPy files."""

from pathlib import Path

import numpy as np

from mscc_data.formats.containers import SUFFIXES, find_wavelengths, leaf, open_container
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet
from mscc_data.formats.curve_files.table import read_grid
from mscc_data.formats.curve_files.workbook import cell_text
from mscc_data.formats.guards import shape_text
from mscc_data.formats.wavelengths import in_nanometres
from mscc_data.runtime.errors import MsccError

_MOST_VALUES = 5 * 10**6


def read(path: Path, _: str) -> list[CurveSet]:
    """A set for each array that runs along the wavelengths, or the one array as a table."""
    with open_container(path) as (everything, _is_matlab):
        variables = {
            name: variable
            for name, variable in everything.items()
            if len(variable.axes) in (1, 2) and np.prod(variable.shape, dtype=float) <= _MOST_VALUES
        }
        lengths = tuple(side for variable in variables.values() for side in variable.axes)
        notes: list[str] = []
        stated = find_wavelengths(path, variables, lengths, notes)
        arrays = {name: np.array(v.load(), np.float64).squeeze() for name, v in variables.items()}
    found = []
    if stated is not None:
        wavelengths = in_nanometres(path, stated, "", notes)
        along = {
            name: array
            for name, array in arrays.items()
            if len(stated) in array.shape and not np.array_equal(array, stated)
        }
        if vectors := [name for name, array in along.items() if array.ndim == 1]:
            values = np.array([along[name] for name in vectors])
            found.append(CurveSet(values, wavelengths, list(map(leaf, vectors)), "", notes))
        for name, array in along.items():
            if array.ndim == 2:
                if array.shape[0] == array.shape[1]:
                    raise MsccError(
                        f"{path}: {name} is {shape_text(array.shape)}, so either axis could be the "
                        "wavelengths. Save the curves as CSV."
                    )
                values = array if array.shape[1] == len(stated) else array.T
                names = ["R", "G", "B"] if leaf(name) == "rgb" and len(values) == 3 else []
                found.append(CurveSet(values, wavelengths, names, name, notes))
    elif len(arrays) == 1 and (table := next(iter(arrays.values()))).ndim == 2:
        found = read_grid(path, [list(map(cell_text, row)) for row in table.tolist()]) or []
    if not found:
        raise MsccError(
            f"{path} holds no curves with their wavelengths. Save them as `spec` and `wvs`, or "
            "with the wavelengths as the first row or column."
        )
    return found


FORMAT = CurveFormat(read, SUFFIXES)

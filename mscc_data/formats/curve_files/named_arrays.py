"""Curves in HDF5, NetCDF, MATLAB, NumPy and Zarr files."""

from pathlib import Path

import numpy as np

from mscc_data.formats.containers import SUFFIXES, axis_of, find_wavelengths, leaf, open_container
from mscc_data.formats.containers.variable import Variable, load_unpacked
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet
from mscc_data.formats.curve_files.meaning import is_aside
from mscc_data.formats.curve_files.table import read_grid
from mscc_data.formats.curve_files.workbook import cell_text
from mscc_data.formats.guards import shape_text
from mscc_data.formats.wavelengths import in_nanometres
from mscc_data.note import Note
from mscc_data.numerics.types import Array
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
        notes: list[Note] = []
        stated = find_wavelengths(path, variables, lengths, notes)
        arrays = {name: load_unpacked(variable).squeeze() for name, variable in variables.items()}
    found = []
    if stated is not None:
        wavelengths = in_nanometres(path, *stated, notes)
        along = {
            name: array
            for name, array in arrays.items()
            if len(wavelengths) in array.shape and not np.array_equal(array, stated[0])
        }
        if vectors := [name for name, array in along.items() if array.ndim == 1]:
            values, names = np.array([along[name] for name in vectors]), list(map(leaf, vectors))
            heading = "\n".join(_about(variables[name]) for name in vectors[:1])
            found.append(CurveSet(values, wavelengths, names, "", notes, heading))
        for name, array in along.items():
            if array.ndim == 2:
                values, names = _as_rows(path, name, array, variables[name], len(wavelengths))
                heading = f"{leaf(name)}\n{_about(variables[name])}"
                found.append(CurveSet(values, wavelengths, names, name, notes, heading))
        if len(found) > 1 and vectors and all(is_aside(leaf(name)) for name in vectors):
            del found[0]
    elif len(arrays) == 1 and (table := next(iter(arrays.values()))).ndim == 2:
        found = read_grid(path, [list(map(cell_text, row)) for row in table.tolist()]) or []
    if not found:
        raise MsccError(
            f"{path} holds no curves with their wavelengths. Save them as `spec` and `wvs`, or "
            "with the wavelengths as the first row or column."
        )
    return found


def _about(variable: Variable) -> str:
    return "\n".join(map(variable.text, ("units", "long_name")))


def _as_rows(
    path: Path, name: str, array: Array, variable: Variable, count: int
) -> tuple[Array, list[str]]:
    """A matrix as (curve, wavelength), and its curves' names."""
    kept = [axis for axis, side in enumerate(variable.shape) if side != 1]
    named = [axis_of("".join(variable.dimensions[axis : axis + 1])) == "band" for axis in kept]
    axes = [axis for axis in (0, 1) if array.shape[axis] == count]
    if len(axes) > 1 and len(axes := [axis for axis in axes if named[axis]]) != 1:
        raise MsccError(
            f"{path}: {name} is {shape_text(array.shape)}, so either axis could be the "
            "wavelengths. Save the curves as CSV."
        )
    values = array if axes[0] else array.T
    names = list(variable.labels.get(kept[1 - axes[0]], ()))
    return values, names or (["R", "G", "B"] if leaf(name) == "rgb" and len(values) == 3 else [])


FORMAT = CurveFormat(read, SUFFIXES)

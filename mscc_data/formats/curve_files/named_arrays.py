"""Read curves from a file of named arrays: HDF5, NetCDF, MATLAB, NumPy or Zarr.

Usually one vector holds the wavelengths, and the curves are the other vectors and matrices that
have an axis of the same length. A file with a single matrix may instead have the wavelengths in the
matrix itself, as a row or a column.
"""

from pathlib import Path

import numpy as np

from mscc_data.formats.containers import (
    SUFFIXES,
    base_name,
    cube_axis_named,
    find_wavelengths,
    open_container,
)
from mscc_data.formats.containers.variable import Variable, load_unpacked
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet
from mscc_data.formats.curve_files.roles import is_auxiliary
from mscc_data.formats.curve_files.table import read_table
from mscc_data.formats.curve_files.workbook import format_cell
from mscc_data.formats.guards import format_shape
from mscc_data.formats.wavelengths import in_nanometres
from mscc_data.note import Note
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError

_MAX_VALUES_PER_ARRAY = 5 * 10**6


def read(path: Path, _text: str) -> list[CurveSet]:
    """Read the file's curves: one set of all its vectors, and one set for each of its matrices."""
    notes: list[Note] = []
    with open_container(path) as (all_variables, _is_matlab):
        variables = {
            name: variable for name, variable in all_variables.items() if _may_be_curves(variable)
        }
        lengths = tuple(
            length for variable in variables.values() for length in variable.squeezed_shape
        )
        stated_wavelengths = find_wavelengths(path, variables, lengths, notes)
        arrays = {name: load_unpacked(variable).squeeze() for name, variable in variables.items()}

    if stated_wavelengths is None:
        sets = _read_only_matrix_as_table(path, list(arrays.values()))
    else:
        raw_wavelengths, unit_name = stated_wavelengths
        wavelengths = in_nanometres(path, raw_wavelengths, unit_name, notes)
        curve_arrays = {
            name: array
            for name, array in arrays.items()
            if len(wavelengths) in array.shape and not np.array_equal(array, raw_wavelengths)
        }
        sets = _make_curve_sets(path, curve_arrays, variables, wavelengths, notes)
    if not sets:
        raise MsccError(
            f"{path} holds no curves with their wavelengths. Save them as `spec` and `wvs`, or "
            "with the wavelengths as the first row or column."
        )
    return sets


def _may_be_curves(variable: Variable) -> bool:
    """Return whether a variable is a vector or a matrix that is small enough to be loaded."""
    is_vector_or_matrix = len(variable.squeezed_shape) in (1, 2)
    value_count = np.prod(variable.shape, dtype=float)
    return is_vector_or_matrix and bool(value_count <= _MAX_VALUES_PER_ARRAY)


def _read_only_matrix_as_table(path: Path, arrays: list[Array]) -> list[CurveSet]:
    """Read a file's only array as a table that includes wavelengths. Otherwise return []."""
    if len(arrays) != 1 or arrays[0].ndim != 2:
        return []
    table = [[format_cell(value) for value in row] for row in arrays[0].tolist()]
    return read_table(path, table)


def _make_curve_sets(
    path: Path,
    arrays: dict[str, Array],
    variables: dict[str, Variable],
    wavelengths: FloatArray,
    notes: list[Note],
) -> list[CurveSet]:
    """Group the arrays that run along the wavelengths into sets. `variables` has their metadata."""
    matrix_sets = []
    for name, array in arrays.items():
        if array.ndim == 2:
            variable = variables[name]
            values, curve_names = _orient_matrix(path, name, array, variable, len(wavelengths))
            heading = f"{base_name(name)}\n{_describe_quantity(variable)}"
            matrix_sets.append(
                CurveSet(values, wavelengths, curve_names, title=name, notes=notes, heading=heading)
            )

    vector_names = [name for name, array in arrays.items() if array.ndim == 1]
    curve_names = [base_name(name) for name in vector_names]
    # Beside a matrix of curves, a vector such as `fwhm` only describes the bands.
    are_vectors_auxiliary = bool(matrix_sets) and all(map(is_auxiliary, curve_names))
    if not vector_names or are_vectors_auxiliary:
        return matrix_sets
    values = np.array([arrays[name] for name in vector_names])
    heading = _describe_quantity(variables[vector_names[0]])
    return [CurveSet(values, wavelengths, curve_names, notes=notes, heading=heading), *matrix_sets]


def _describe_quantity(variable: Variable) -> str:
    """Return the attributes that may state the unit of a variable's values, one on each line."""
    return variable.text("units") + "\n" + variable.text("long_name")


def _orient_matrix(
    path: Path, name: str, matrix: Array, variable: Variable, wavelength_count: int
) -> tuple[Array, list[str]]:
    """Return a matrix shaped (curve, wavelength), and its curves' names if the file has any."""
    # The matrix has been squeezed, whereas the variable's metadata refers to the stored axes.
    stored_axes = [axis for axis, length in enumerate(variable.shape) if length != 1]
    spectral_axes = [axis for axis in (0, 1) if matrix.shape[axis] == wavelength_count]
    if len(spectral_axes) > 1:
        spectral_axes = [axis for axis in (0, 1) if _is_named_as_band(variable, stored_axes[axis])]
        if len(spectral_axes) != 1:
            raise MsccError(
                f"{path}: the array {name} has the shape {format_shape(matrix.shape)}, so either "
                "axis could be the wavelengths. Save the curves as CSV."
            )
    curve_axis = 1 - spectral_axes[0]
    values = matrix if curve_axis == 0 else matrix.T
    curve_names = list(variable.labels.get(stored_axes[curve_axis], ()))
    if not curve_names and base_name(name) == "rgb" and len(values) == 3:
        curve_names = ["R", "G", "B"]
    return values, curve_names


def _is_named_as_band(variable: Variable, axis: int) -> bool:
    """Return whether the file names an axis of a variable as the spectral one."""
    return axis < len(variable.dimensions) and cube_axis_named(variable.dimensions[axis]) == "band"


FORMAT = CurveFormat(read, SUFFIXES)

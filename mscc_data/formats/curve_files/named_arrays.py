"""Read curves from a file of named arrays: HDF5, NetCDF, MATLAB, NumPy or Zarr.

Usually one vector holds the wavelengths, and the curves are the other vectors and matrices that
have an axis of the same length. A file with a single matrix may instead have the wavelengths in the
matrix itself, as a row or a column. A MATLAB table is read as a workbook's sheet is.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mscc_data.formats.containers import (
    SUFFIXES,
    base_name,
    cube_axis_named,
    find_wavelengths,
    open_container,
)
from mscc_data.formats.containers.matlab_tables import load_table
from mscc_data.formats.containers.variable import Variable, describe_variables, load_unpacked
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet, NoCurves
from mscc_data.formats.curve_files.roles import is_auxiliary
from mscc_data.formats.curve_files.sheets import format_cell, make_unread_sheet, read_sheets
from mscc_data.formats.curve_files.table import GIVE_WAVELENGTHS, read_table
from mscc_data.formats.guards import ReadFailure, format_shape
from mscc_data.formats.wavelengths import in_nanometres
from mscc_data.note import Note
from mscc_data.numerics.types import Array, FloatArray
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_names

_MAX_VALUES_PER_ARRAY = 5 * 10**6


def read(path: Path, _text: str, given: FloatArray | None) -> list[CurveSet]:
    """Read the file's curves: one set of all its vectors, and one for each matrix and table."""
    notes: list[Note] = []
    with open_container(path) as (all_variables, _is_matlab):
        variables = {
            name: variable for name, variable in all_variables.items() if _may_be_curves(variable)
        }
        wavelengths, axis_values = _choose_wavelengths(path, variables, given, notes)
        arrays = {name: load_unpacked(variable).squeeze() for name, variable in variables.items()}

    sets = []
    if axis_values is None:
        sets = _read_only_matrix_as_table(path, list(arrays.values()), given)
    if not sets and wavelengths is not None:
        curve_arrays = {
            name: array
            for name, array in arrays.items()
            if len(wavelengths) in array.shape
            and not (axis_values is not None and np.array_equal(array, axis_values))
        }
        sets = _make_curve_sets(path, curve_arrays, variables, wavelengths, notes)
    sets = _add_tables(path, sets, all_variables, wavelengths)
    if not sets:
        raise _explain_no_curves(path, all_variables, wavelengths)
    return sets


def _choose_wavelengths(
    path: Path, variables: dict[str, Variable], given: FloatArray | None, notes: list[Note]
) -> tuple[FloatArray | None, Array | None]:
    """Return the file's wavelengths in nm, or else the given ones, and the file's as stored."""
    lengths = tuple(length for variable in variables.values() for length in variable.squeezed_shape)
    guesses: list[Note] = []
    stated = find_wavelengths(path, variables, lengths, guesses)
    # A vector that only looks like wavelengths may be a curve, such as a tungsten lamp's counts.
    if stated is None or (guesses and given is not None and len(given) in lengths):
        return given, None
    notes += guesses
    axis_values, unit_name = stated
    return in_nanometres(path, axis_values, unit_name, notes), axis_values


def _add_tables(
    path: Path, sets: list[CurveSet], variables: dict[str, Variable], wavelengths: FloatArray | None
) -> list[CurveSet]:
    """Return the sets of a file's arrays together with those of its MATLAB tables."""
    table_sets = []
    for name, variable in variables.items():
        if variable.object_class != "table":
            continue
        try:
            table = [[format_cell(value) for value in row] for row in load_table(path, name)]
        except ReadFailure:
            raise
        except MsccError as error:
            table_sets.append(make_unread_sheet(name, error))
        else:
            table_sets += read_sheets(path, {name: table}, wavelengths)
    unread_names = [curves.sheet for curves in table_sets if curves.problem]
    if not (sets and unread_names):
        return sets + table_sets
    # Beside arrays of curves, a table is most likely about the measurements, so it is no obstacle.
    text = f"left out the MATLAB table {format_names(unread_names)}; FILE#NAME says why"
    note = Note.warning("sheets-left-out", text)
    for curves in table_sets:
        curves.problem = curves.problem and NoCurves(str(curves.problem))
    return [replace(curves, notes=[*curves.notes, note]) for curves in sets] + table_sets


def _explain_no_curves(
    path: Path, variables: dict[str, Variable], wavelengths: FloatArray | None
) -> MsccError:
    """Build the error for a file in which no curves were found."""
    contents = describe_variables(variables)
    if not any(map(_may_be_curves, variables.values())):
        return NoCurves(
            f"{path} holds no curves, only {contents}. Save the curves and their wavelengths as "
            "numeric arrays, such as `spec` and `wvs`."
        )
    if wavelengths is not None:
        return MsccError(
            f"{path} holds {contents}, but no curves with a value for each of the "
            f"{len(wavelengths)} wavelengths. Check the wavelengths."
        )
    return MsccError(
        f"{path} holds {contents}, but no wavelengths. For curves, save their wavelengths as "
        f"`wvs`, or {GIVE_WAVELENGTHS}."
    )


def _may_be_curves(variable: Variable) -> bool:
    """Return whether a variable is a vector or a matrix that is small enough to be loaded."""
    is_vector_or_matrix = len(variable.squeezed_shape) in (1, 2)
    value_count = np.prod(variable.shape, dtype=float)
    return is_vector_or_matrix and bool(value_count <= _MAX_VALUES_PER_ARRAY)


def _read_only_matrix_as_table(
    path: Path, arrays: list[Array], given: FloatArray | None
) -> list[CurveSet]:
    """Read a file's only array as a table that includes wavelengths. Otherwise return []."""
    if len(arrays) != 1 or arrays[0].ndim != 2:
        return []
    table = [[format_cell(value) for value in row] for row in arrays[0].tolist()]
    if given is not None and len(given) not in arrays[0].shape:
        given = None  # The caller reports the mismatch, in terms of the array.
    return read_table(path, table, wavelengths=given)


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

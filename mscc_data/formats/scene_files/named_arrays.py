"""Read cubes from files of named arrays: HDF5, NetCDF, MATLAB, NumPy and Zarr.

The package `containers` presents each such file as a dictionary of `Variable` objects, which are
arrays that load on demand. Their names include their group, as in `scan/cube`. This module picks
the array that is the cube, and finds its band axis and its wavelengths.
"""

import re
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
from mscc_data.formats.containers.variable import Variable, describe_variables, load_packed
from mscc_data.formats.guards import NotACube
from mscc_data.formats.scene_files import public_datasets
from mscc_data.formats.scene_files.stored import MAX_PICTURE_CHANNELS, CubeFormat, StoredCube
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError, unknown_name_error
from mscc_data.runtime.text import format_names
from mscc_data.scene import Rectangle

_CUBE_AXES = ("band", "y", "x")

# A unit that contains the word "radiance", or steradians, as `W m-2 sr-1 nm-1` does.
_RADIANCE_UNIT = re.compile(r"\bsr\b|radiance", re.IGNORECASE)


class UnknownKey(MsccError):
    """The file holds cubes, but none of them has the name that was asked for."""


def read(path: Path, key: str | None) -> StoredCube:
    """Read a cube, and its metadata, from a file of named arrays.

    Parameters
    ----------
    path
        The file, or the Zarr folder.
    key
        The name of the cube, with or without its group. It is needed only if the file holds
        several cubes, and is ignored if the file holds only one array.

    Returns
    -------
    StoredCube
        The cube, with its wavelengths if the file has any.

    Raises
    ------
    NotACube
        If no array has three axes.
    UnknownKey
        If `key` names none of the file's cubes.
    MsccError
        If several arrays could be the cube, or the file is damaged.
    """
    with open_container(path) as (variables, is_matlab_file):
        name = _choose_cube(path, variables, key)
        variable = variables[name]
        cube = _load_cube(variable)
        is_matlab = is_matlab_file or "MATLAB_class" in variable.attributes
        if not cube.axis_is_stated:
            if is_matlab:
                cube.band_axis = 2  # MATLAB's images are (y, x, band).
            elif base_name(name) == "spec":
                cube.band_axis = 0  # As in the files of the published dataset.

        group, _, _ = name.rpartition("/")
        in_group = {other: variables[other] for other in variables if other.startswith(group)}
        _add_wavelengths(cube, path, search_order=(in_group, variables))
        siblings = {base_name(other): in_group[other] for other in in_group}
        public_datasets.apply_known_layout(cube, path, base_name(name), siblings, is_matlab)
        if "rois" in siblings:
            cube.hidden_regions = _load_regions(path, siblings["rois"])
    return cube


def read_frame(path: Path, preferred_names: tuple[str, ...]) -> StoredCube | None:
    """Read an array with two axes, such as a sensor's mosaic frame, as a cube of one band.

    Parameters
    ----------
    path
        A file of named arrays.
    preferred_names
        Lower-case names that identify the frame if several arrays have two axes.

    Returns
    -------
    StoredCube or None
        The frame, shaped (1, y, x), or None if no array has two axes.

    Raises
    ------
    MsccError
        If several arrays could be the frame, or the file is damaged.
    """
    with open_container(path) as (variables, _):
        two_dimensional = [
            name for name, variable in variables.items() if len(variable.squeezed_shape) == 2
        ]
        preferred = [name for name in two_dimensional if base_name(name).lower() in preferred_names]
        candidates = preferred or two_dimensional
        if len(candidates) > 1:
            raise MsccError(
                f"{path} holds several frames: {format_names(candidates)}. Rename the frame that "
                f'mscc should read to "{preferred_names[0]}".'
            )
        if not candidates:
            return None
        # The names of the dimensions are dropped, since a frame has no band axis to find.
        frame = _load_cube(replace(variables[candidates[0]], dimensions=()))
    frame.values = frame.values.squeeze()[None]
    frame.band_axis = 0
    frame.axis_is_stated = True
    return frame


def _choose_cube(path: Path, variables: dict[str, Variable], key: str | None) -> str:
    """Return the name of the array that is the cube, or raise an error unless exactly one fits."""
    cubes = [name for name, variable in variables.items() if _has_three_axes(variable)]
    array_count = sum(not variable.object_class for variable in variables.values())
    if key is not None and array_count > 1:
        matching = [name for name in cubes if key.strip("/") in (name, base_name(name))]
        if cubes and not matching:
            problem = unknown_name_error("cube", key, cubes, f"the file has {format_names(cubes)}")
            raise UnknownKey(f"{path}: {problem}")
        cubes = matching
    # An RGB preview also has three axes. It is ignored if some other array has more channels.
    spectral_cubes = [name for name in cubes if min(variables[name].shape) > MAX_PICTURE_CHANNELS]
    if spectral_cubes:
        cubes = spectral_cubes
    if not cubes:
        contents = describe_variables(variables)
        raise NotACube(
            f"{path} holds no cube, only {contents}. A scene needs an array with three axes."
        )
    if len(cubes) > 1:
        raise MsccError(f"{path} holds several cubes: {format_names(cubes)}. Name one with --key.")
    return cubes[0]


def _has_three_axes(variable: Variable) -> bool:
    """Return whether an array has three axes, either with or without its axes of length 1."""
    return len(variable.shape) == 3 or len(variable.squeezed_shape) == 3


def _load_cube(variable: Variable) -> StoredCube:
    """Load an array, with the scale, no-data values and order of axes that its attributes state."""
    stored = load_packed(variable)
    if len(variable.shape) == 3:
        kept_axes = [0, 1, 2]
    else:
        kept_axes = [axis for axis, length in enumerate(variable.shape) if length != 1]
    cube = StoredCube(
        stored.values.reshape([variable.shape[axis] for axis in kept_axes]),
        gain=stored.gain,
        offset=stored.offset,
        no_data=stored.no_data,
        valid_range=stored.valid_range,
        is_radiance=_RADIANCE_UNIT.search(variable.text("units")) is not None,
        notes=list(stored.notes),
    )
    dimension_names = variable.dimensions or variable.text("dimension_labels").split(",")
    if len(dimension_names) == len(variable.shape):
        _order_axes_by_name(cube, [dimension_names[axis] for axis in kept_axes])
    return cube


def _order_axes_by_name(cube: StoredCube, dimension_names: list[str]) -> None:
    """Transpose the cube to (band, y, x), if the names of its dimensions show the band axis."""
    # Each role is "band", "y" or "x", or "" for a name that says nothing.
    roles = [cube_axis_named(name) for name in dimension_names]
    if any(roles.count(role) > 1 for role in _CUBE_AXES):
        return
    if "band" not in roles and roles.count("") == 1:
        roles[roles.index("")] = "band"
    if "band" not in roles:
        return
    # The dimensions that are still unknown get the remaining roles, y before x.
    remaining_roles = [role for role in _CUBE_AXES if role not in roles]
    for axis, role in enumerate(roles):
        if not role:
            roles[axis] = remaining_roles.pop(0)

    band_axis, y_axis, x_axis = (roles.index(role) for role in _CUBE_AXES)
    cube.values = cube.values.transpose(band_axis, y_axis, x_axis)
    cube.band_axis = 0
    cube.axis_is_stated = True
    if x_axis < y_axis:
        cube.notes.append(
            Note.info(
                "width-dimension", f"took its dimension {dimension_names[x_axis]} for the width"
            )
        )


def _add_wavelengths(
    cube: StoredCube, path: Path, search_order: tuple[dict[str, Variable], ...]
) -> None:
    """Set the cube's wavelengths from the first set of arrays in `search_order` that has any."""
    # If the band axis is known, it has been moved to the front. Otherwise it could be any axis.
    possible_band_counts = cube.values.shape[:1] if cube.axis_is_stated else cube.values.shape
    for variables in search_order:
        if stated := find_wavelengths(path, variables, possible_band_counts, cube.notes):
            cube.wavelengths, cube.wavelength_unit = stated
            return


def _load_regions(path: Path, rois: Variable) -> tuple[Rectangle, ...]:
    """Load the array `rois` (regions of interest), whose rows are x, y, width and height."""
    numbers = rois.load()
    if numbers.size % 4 != 0 or not np.isfinite(numbers).all():
        raise MsccError(
            f"{path}: `rois` must hold rows of four finite numbers: x, y, width and height. "
            "Correct it."
        )
    return tuple(Rectangle(*map(int, row)) for row in numbers.reshape(-1, 4))


FORMAT = CubeFormat(
    "HDF5, NetCDF, Zarr, MATLAB, NumPy",
    SUFFIXES,
    read,
    find_files=public_datasets.find_harvard_files,
)

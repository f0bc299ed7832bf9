"""Cubes in HDF5, NetCDF, MATLAB, NumPy and Zarr files."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mscc_data.formats.containers import SUFFIXES, axis_of, find_wavelengths, leaf, open_container
from mscc_data.formats.containers.variable import Variable, packed
from mscc_data.formats.guards import NotACube, shape_text
from mscc_data.formats.scene_files import datasets
from mscc_data.formats.scene_files.stored import CubeFormat, StoredCube
from mscc_data.note import Note
from mscc_data.runtime.errors import MsccError, unknown_name
from mscc_data.runtime.text import some_of
from mscc_data.scene import Rectangle

_AXES = ("band", "y", "x")
_RADIANCE = re.compile(r"\bsr\b|radiance", re.IGNORECASE)


class UnknownKey(MsccError):
    """The file has cubes, but none of that name."""


def read(path: Path, key: str | None) -> StoredCube:
    """The file's one cube, or the one named `key`."""
    with open_container(path) as (variables, is_matlab):
        name = _choose(path, variables, key)
        variable = variables[name]
        cube = _cube(variable)
        is_matlab |= "MATLAB_class" in variable.attributes
        if not cube.axis_is_stated and (is_matlab or leaf(name) == "spec"):
            cube.band_axis = 2 if is_matlab else 0
        group = name.rpartition("/")[0]
        beside = {other: v for other, v in variables.items() if other.startswith(group)}
        lengths = cube.values.shape[: 1 if cube.axis_is_stated else 3]
        for scope in (beside, variables):
            if found := find_wavelengths(path, scope, lengths, cube.notes):
                cube.wavelengths, cube.units = found
                break
        others = {leaf(other): v for other, v in beside.items()}
        datasets.add_layout(cube, path, leaf(name), others, is_matlab)
        if "rois" in others:
            cube.hidden = _regions(path, others["rois"])
    return cube


def read_frame(path: Path, keys: tuple[str, ...]) -> StoredCube | None:
    """The file's one array of two axes, or the one of these `keys`, as a cube of one band."""
    with open_container(path) as (variables, _):
        frames = [name for name, variable in variables.items() if len(variable.axes) == 2]
        frames = [name for name in frames if leaf(name).lower() in keys] or frames
        if len(frames) > 1:
            raise MsccError(
                f'{path} holds several frames: {some_of(frames)}. Call one "{keys[0]}".'
            )
        if not frames:
            return None
        frame = _cube(replace(variables[frames[0]], dimensions=()))
    frame.values = frame.values.squeeze()[None]
    frame.band_axis, frame.axis_is_stated = 0, True
    return frame


def _choose(path: Path, variables: dict[str, Variable], key: str | None) -> str:
    cubes = [name for name, v in variables.items() if len(v.shape) == 3 or len(v.axes) == 3]
    if key is not None and len(variables) > 1:
        named = [name for name in cubes if key.strip("/") in (name, leaf(name))]
        if not named and cubes:
            raise UnknownKey(
                f"{path}: {unknown_name('cube', key, cubes, f'it has {some_of(cubes)}')}"
            )
        cubes = named
    # An RGB preview beside the cube leaves no doubt.
    if spectral := [name for name in cubes if min(variables[name].shape) > 4]:
        cubes = spectral
    if not cubes:
        held = some_of([f"{name} ({shape_text(v.shape)})" for name, v in variables.items()])
        raise NotACube(
            f"{path} holds no cube, only {held or 'other things than numbers'}. "
            "A scene needs an array with three axes."
        )
    if len(cubes) > 1:
        raise MsccError(f"{path} holds several cubes: {some_of(cubes)}. Name one with --key.")
    return cubes[0]


def _cube(variable: Variable) -> StoredCube:
    found = packed(variable)
    kept = [
        axis for axis, side in enumerate(variable.shape) if side != 1 or len(variable.shape) == 3
    ]
    cube = StoredCube(found.values.reshape([variable.shape[axis] for axis in kept]))
    cube.gain, cube.offset, cube.notes = found.gain, found.offset, [*found.notes]
    cube.no_data, cube.valid_range = found.no_data, found.valid_range
    cube.is_radiance = bool(_RADIANCE.search(variable.text("units")))
    names = variable.dimensions or variable.text("dimension_labels").split(",")
    if len(names) == len(variable.shape):
        _obey_dimensions(cube, [names[axis] for axis in kept])
    return cube


def _obey_dimensions(cube: StoredCube, names: list[str]) -> None:
    axes = list(map(axis_of, names))
    if any(axes.count(axis) > 1 for axis in _AXES):
        return
    if "band" not in axes and axes.count("") == 1:
        axes[axes.index("")] = "band"
    if "band" in axes:
        unnamed = [axis for axis in _AXES if axis not in axes]
        axes = [axis or unnamed.pop(0) for axis in axes]
        cube.values = cube.values.transpose([axes.index(axis) for axis in _AXES])
        cube.band_axis, cube.axis_is_stated = 0, True
        if axes.index("x") < axes.index("y"):
            cube.notes.append(
                Note.info(
                    "width-dimension", f"took its dimension {names[axes.index('x')]} for the width"
                )
            )


def _regions(path: Path, rois: Variable) -> tuple[Rectangle, ...]:
    if (regions := rois.load()).size % 4 or not np.isfinite(regions).all():
        raise MsccError(f"{path}: `rois` does not hold rows of x, y, width, height. Correct it.")
    return tuple(Rectangle(*map(int, row)) for row in regions.reshape(-1, 4))


FORMAT = CubeFormat(
    "HDF5, NetCDF, Zarr, MATLAB, NumPy", SUFFIXES, read, find=datasets.calibration_beside
)

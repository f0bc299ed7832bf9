"""Cubes in HDF5, MATLAB and NumPy files, and the layouts of the public datasets among them."""

from pathlib import Path

import numpy as np

from mscc_data.formats.containers import SUFFIXES, Variable, find_wavelengths, leaf, open_container
from mscc_data.formats.guards import NotACube, shape_text
from mscc_data.formats.scene_files.stored import CubeFormat, StoredCube
from mscc_data.runtime.errors import MsccError, unknown_name
from mscc_data.runtime.text import some_of
from mscc_data.scene import Rectangle

_NO_DATA_KEYS = ("_fillvalue", "missing_value", "data_ignore_value", "nodata", "no_data")


def read(path: Path, key: str | None) -> StoredCube:
    """The file's one cube, or the one named `key`."""
    with open_container(path) as (variables, is_matlab):
        name = _choose(path, variables, key)
        variable = variables[name]
        values = variable.load()
        cube = StoredCube(values if values.ndim == 3 else values.squeeze())
        if is_matlab or "MATLAB_class" in variable.attributes:
            cube.band_axis = 2
        elif leaf(name) == "spec":
            cube.band_axis = 0
        group = name.rpartition("/")[0]
        beside = {other: v for other, v in variables.items() if other.startswith(group)}
        for scope in (beside, variables):
            if cube.wavelengths is None:
                cube.wavelengths = find_wavelengths(path, scope, cube.values.shape, cube.notes)
        _add_attributes(cube, variable)
        _add_layout(cube, path, leaf(name), {leaf(other): v for other, v in beside.items()})
    return cube


def _choose(path: Path, variables: dict[str, Variable], key: str | None) -> str:
    cubes = [name for name, v in variables.items() if len(v.shape) == 3 or len(v.axes) == 3]
    if key is not None and len(variables) > 1:
        named = [name for name in cubes if key.strip("/") in (name, leaf(name))]
        if not named and cubes:
            raise MsccError(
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


def _add_attributes(cube: StoredCube, variable: Variable) -> None:
    numbers = {
        key.lower(): float(np.ravel(value)[0])
        for key, value in variable.attributes.items()
        if np.size(value) == 1 and np.asarray(value).dtype.kind in "fiu"
    }
    cube.no_data = next((numbers[key] for key in _NO_DATA_KEYS if key in numbers), None)
    cube.offset = numbers.get("add_offset", 0.0)
    cube.gain = numbers.get("scale_factor", 1.0)
    if cube.gain > 1 and cube.values.dtype.kind in "iu":
        # netCDF's factor multiplies. Archives of reflectance give 10000, and mean a divisor.
        cube.notes.append(f"assumed that the scale factor {cube.gain:g} divides the values")
        cube.gain = 1 / cube.gain


def _add_layout(cube: StoredCube, path: Path, name: str, others: dict[str, Variable]) -> None:
    shape = cube.values.shape
    if name == "img\\" and shape[0] == 34:
        cube.values, cube.band_axis = cube.values.swapaxes(1, 2), 0
        cube.dataset = "KAUST", np.arange(400.0, 731.0, 10.0)
    elif path.name.lower().startswith("gtref_") and shape[2] == 204:
        cube.dataset, cube.band_axis = ("BJTU-UVA", np.linspace(397.32, 1003.58, 204)), 2
    elif name == "reflectances" and shape[2] == 33:
        cube.dataset, cube.band_axis = ("Foster", np.arange(400.0, 721.0, 10.0)), 2
    elif name == "ref" and shape[2] == 31 and "lbl" in others:
        cube.dataset, cube.band_axis = ("Harvard", np.arange(420.0, 721.0, 10.0)), 2
        cube.valid, cube.is_radiance = others["lbl"].load() != 0, True
    elif name in ("rad", "radiance") or (name == "cube" and "norm_factor" in others):
        cube.is_radiance = True  # ICVL and ARAD.
    if "rois" in others and (regions := others["rois"].load()).size:
        if regions.size % 4:
            raise MsccError(
                f"{path}: `rois` does not hold rows of x, y, width, height. Correct it."
            )
        cube.hidden = tuple(Rectangle(*map(int, row)) for row in regions.reshape(-1, 4))


FORMAT = CubeFormat("HDF5, MATLAB, NumPy", SUFFIXES, read)

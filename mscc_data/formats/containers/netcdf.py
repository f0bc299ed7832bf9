"""Read the arrays of a NetCDF file in the classic or 64-bit offset format. NetCDF-4 is HDF5."""

import functools
import io
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.containers.variable import Variable, attributes_as_variables, decode_text
from mscc_data.formats.guards import damage_error
from mscc_data.runtime.errors import MsccError

# A file starts with the letters "CDF" and one byte for its version. scipy cannot read version 5.
_CDF5_VERSION = b"\5"


class _BoundedFile(io.FileIO):
    """A file that refuses to read past its end.

    scipy asks for as many bytes as a header declares, and the memory is allocated before the read.
    Without this check, a damaged header could use up the machine's memory.
    """

    def read(self, size: int | None = -1) -> bytes:
        """Read `size` bytes, or raise an MsccError if the file has fewer bytes left."""
        remaining_bytes = Path(self.name).stat().st_size - self.tell()
        if (size or 0) > remaining_bytes:
            raise damage_error(self.name)
        return super().read(size)


def read_variables(path: Path) -> dict[str, Variable]:
    """Read a whole file, and return its numeric arrays and numeric attributes by name."""
    from scipy.io import netcdf_file

    with _BoundedFile(path) as file:
        version = file.read(4)[3:]
        if version == _CDF5_VERSION:
            raise MsccError(
                f"{path} is in NetCDF's CDF-5 format, which mscc does not read. Save it as "
                "NetCDF-4."
            )
        file.seek(0)
        with netcdf_file(file, mmap=False) as dataset:
            arrays: dict[str, Any] = dict(dataset.variables)
            variables = attributes_as_variables("", dataset._attributes)
    for name, array in arrays.items():
        if array.data.dtype.kind in "fiu":
            variables[name] = Variable(
                array.data.shape,
                load=functools.partial(np.asarray, array.data),
                attributes=array._attributes,
                dimensions=array.dimensions,
                labels=_read_axis_labels(array.dimensions, arrays),
            )
            variables |= attributes_as_variables(name, array._attributes)
    return variables


def _read_axis_labels(dimensions: tuple[str, ...], arrays: dict[str, Any]) -> dict[int, list[str]]:
    """Return, by axis, the labels in the text array that has the name of the axis's dimension."""
    labels = {}
    for axis, dimension in enumerate(dimensions):
        if dimension not in arrays:
            continue
        # Classic NetCDF stores a list of strings as a matrix of characters, one string in each row.
        coordinates = arrays[dimension].data
        if coordinates.dtype.kind == "S" and coordinates.ndim == 2:
            labels[axis] = [decode_text(b"".join(characters)) for characters in coordinates]
    return labels

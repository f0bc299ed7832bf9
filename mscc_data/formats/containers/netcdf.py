"""NetCDF's classic and 64-bit formats. NetCDF-4 is HDF5."""

import functools
import io
from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.formats.containers.variable import Variable, as_text, listed_in
from mscc_data.runtime.errors import MsccError


class _WithinFile(io.FileIO):
    """Refuses to read past the end, for which scipy would first set the memory aside."""

    def read(self, size: int | None = -1) -> bytes:
        if (size or 0) > Path(self.name).stat().st_size - self.tell():
            raise MsccError(f"{self.name} is cut short or damaged. Copy it again.")
        return super().read(size)


def variables(path: Path) -> dict[str, Variable]:
    """The file's arrays of numbers."""
    from scipy.io import netcdf_file

    with _WithinFile(path) as file:
        if file.read(4)[3:] == b"\5":
            raise MsccError(f"{path} is NetCDF's CDF-5, which is not read. Save it as NetCDF-4.")
        file.seek(0)
        with netcdf_file(file, mmap=False) as dataset:
            stored: dict[str, Any] = dict(dataset.variables)
            found = listed_in("", dataset._attributes)
    for name, item in stored.items():
        if item.data.dtype.kind in "fiu":
            texts = {axis: stored.get(dimension) for axis, dimension in enumerate(item.dimensions)}
            labels = {
                axis: [as_text(b"".join(row)) for row in text.data]
                for axis, text in texts.items()
                if text is not None and text.data.dtype.kind == "S" and text.data.ndim == 2
            }
            load = functools.partial(np.asarray, item.data)
            found[name] = Variable(item.data.shape, load, item._attributes, item.dimensions, labels)
            found |= listed_in(name, item._attributes)
    return found

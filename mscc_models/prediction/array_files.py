"""Results as HDF5 or NumPy files, each with a mark by which mscc knows the file as its own.

An HDF5 file has the attribute `software`. A NumPy file has no place for a tag, but its header may
be padded with any number of spaces. Its mark is a longer header than numpy ever gives an image.
"""

import io
import struct
from pathlib import Path

import numpy as np

from mscc_data.numerics.types import Array

SUFFIXES = (".npy", ".h5")

_SOFTWARE = "mscc"

_NPY_SIGNATURE = b"\x93NUMPY\x01\x00"  # With the format's version, 1.0.
_NPY_DATA_OFFSET = 7 * 64  # The format asks for a multiple of 64. numpy itself takes 128.
_NPY_HEADER_LENGTH = _NPY_DATA_OFFSET - len(_NPY_SIGNATURE) - struct.calcsize("<H")
_NPY_START = _NPY_SIGNATURE + struct.pack("<H", _NPY_HEADER_LENGTH)


def encode_array(image: Array, suffix: str, name: str) -> bytes:
    """Put an image unchanged into a NumPy file, or into an HDF5 file as the dataset `name`."""
    if suffix == ".npy":
        image = np.ascontiguousarray(image)
        header = repr(np.lib.format.header_data_from_array_1_0(image))
        padded_header = header.ljust(_NPY_HEADER_LENGTH - 1) + "\n"
        return b"".join([_NPY_START, padded_header.encode(), image.data])

    import h5py

    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file[name] = image
        file.attrs["software"] = _SOFTWARE
    return content.getvalue()


def is_written_by_mscc(path: Path) -> bool:
    """Tell whether a file is as `encode_array` made it, with nothing added."""
    if path.suffix.lower() == ".npy":
        with path.open("rb") as file:
            return file.read(len(_NPY_START)) == _NPY_START

    import h5py

    try:
        with h5py.File(path) as hdf5_file:
            return len(hdf5_file) == 1 and str(hdf5_file.attrs.get("software")) == _SOFTWARE
    except OSError:
        return False

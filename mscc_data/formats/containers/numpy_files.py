"""Read the arrays of NumPy's `.npy` and `.npz` files. Pickled objects are never read.

A `.npy` file has a signature, a version, the length of the header, the header, and then the values.
The header is a Python dictionary in text, such as
`{'descr': '<f4', 'fortran_order': False, 'shape': (31, 512, 512), }`. An `.npz` file is a zip
archive of `.npy` files.

The header is parsed here, not by NumPy. NumPy uses the `ast` module, which fails in CPython 3.11
when two threads use it at the same time.
"""

import functools
import math
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Annotated, Any

import msgspec
import numpy as np

from mscc_data.formats.containers.variable import Variable
from mscc_data.formats.guards import check_shape, check_size
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

_MAX_HEADER_BYTES = 10_000
_CHUNK_BYTES = 2**22
_PICKLED_OBJECTS = "pickled objects, which mscc does not read because they can run code"

# What JSON does not allow in a header: a trailing comma, and the L of Python 2's long integers.
_NOT_IN_JSON = re.compile(r",\s*(?=[)}])|(?<=\d)L")
# Turns Python's quotes, tuples, True and False into those of JSON.
_PYTHON_TO_JSON = str.maketrans("'()TF", '"[]tf')
# The code of a boolean, integer or floating-point type in any byte order, such as "<f4".
_NUMERIC_TYPE_CODE = re.compile(r"[<>|=]?(b1|[iu][1248]|f(2|4|8|16))")

_ValueReader = Callable[[np.dtype[Any], int, int], Array]
"""Reads an array's values as a vector, given their data type, their byte offset and their count."""


class _NpyHeader(msgspec.Struct, forbid_unknown_fields=True):
    """The header of a `.npy` file. `descr` is NumPy's description of the data type."""

    descr: str | list[Any]
    fortran_order: bool
    shape: tuple[Annotated[int, msgspec.Meta(ge=0)], ...]

    def is_numeric(self) -> bool:
        """Return whether the array holds booleans, integers or real floating-point numbers."""
        return _NUMERIC_TYPE_CODE.fullmatch(str(self.descr)) is not None

    def is_pickled(self) -> bool:
        """Return whether the array holds Python objects, which NumPy saves as a pickle."""
        return "|O" in str(self.descr)


def read_npy(path: Path, file: IO[bytes]) -> Variable:
    """Return the array of an open `.npy` file. Loading the array maps the file into memory."""

    def map_values(dtype: np.dtype[Any], offset: int, count: int) -> Array:
        return np.asarray(np.memmap(path, dtype, "r", offset, (count,)))

    header = _read_header(path, file)
    if not header.is_numeric():
        type_code = str(header.descr)[:40]
        content = _PICKLED_OBJECTS if header.is_pickled() else f"values of the type {type_code}"
        raise MsccError(f"{path} holds {content}. Save a plain array of numbers with numpy.save.")
    return _make_variable(path, header, file.tell(), path.stat().st_size, map_values)


def read_npz(path: Path, archive: zipfile.ZipFile) -> dict[str, Variable]:
    """List the numeric arrays of an open `.npz` file by name, and skip its other arrays."""
    headers: dict[str, _NpyHeader] = {}
    variables: dict[str, Variable] = {}
    for member in archive.infolist():
        if not member.filename.endswith(".npy"):
            continue
        name = member.filename.removesuffix(".npy")
        with archive.open(member) as file:
            header = _read_header(path, file)
            offset = file.tell()
        headers[name] = header
        if header.is_numeric():
            read_values = functools.partial(_read_member_values, path, archive, member)
            variables[name] = _make_variable(path, header, offset, member.file_size, read_values)

    # If an archive has two members of the same name, only the last one counts.
    variables = {name: variables[name] for name, header in headers.items() if header.is_numeric()}
    if not variables and any(header.is_pickled() for header in headers.values()):
        raise MsccError(f"{path} holds {_PICKLED_OBJECTS}. Save plain arrays of numbers.")
    return variables


def _read_header(path: Path, file: IO[bytes]) -> _NpyHeader:
    """Parse the header at the start of `.npy` data, and leave `file` at the first value."""
    # The signature has 6 bytes, and the major and minor versions have one byte each.
    major_version = file.read(8)[6:7]
    length_field_bytes = 2 if major_version == b"\1" else 4
    header_length = int.from_bytes(file.read(length_field_bytes), "little")
    python_text = file.read(min(header_length, _MAX_HEADER_BYTES)).decode("latin-1")
    json_text = _NOT_IN_JSON.sub("", python_text).translate(_PYTHON_TO_JSON)
    try:
        return msgspec.json.decode(json_text, type=_NpyHeader)
    except msgspec.DecodeError:
        raise MsccError(f"{path}: a NumPy header is damaged or cut short. Copy it again.") from None


def _make_variable(
    path: Path, header: _NpyHeader, offset: int, npy_bytes: int, read_values: _ValueReader
) -> Variable:
    """Describe the array whose values start at byte `offset` of `.npy` data of `npy_bytes`."""
    dtype = np.dtype(str(header.descr))
    shape = header.shape

    def load() -> Array:
        """Check the array's size against the limits and against the file, then read the array."""
        check_shape(path, shape)
        value_count = math.prod(shape)
        promised_bytes = offset + value_count * dtype.itemsize
        if npy_bytes < promised_bytes:
            raise MsccError(
                f"{path}: the header promises {promised_bytes:,} bytes, "
                f"but the file has {npy_bytes:,}. Copy the file again."
            )
        check_size(path, shape, dtype.itemsize, path.stat().st_size)
        values = read_values(dtype, offset, value_count)
        return values.reshape(shape, order="F" if header.fortran_order else "C")

    return Variable(shape, load)


def _read_member_values(
    path: Path,
    archive: zipfile.ZipFile,
    member: zipfile.ZipInfo,
    dtype: np.dtype[Any],
    offset: int,
    count: int,
) -> Array:
    """Read `count` values from a member of an archive, in chunks so as to avoid a second copy."""
    values = np.empty(count, dtype)
    chunk_count = 1 + values.nbytes // _CHUNK_BYTES
    with archive.open(member) as file:
        file.seek(offset)
        for chunk in np.array_split(values.view(np.uint8), chunk_count):
            if file.readinto(chunk) < chunk.size:  # type: ignore[attr-defined]
                raise MsccError(f"{path}: {member.filename} is cut short. Copy it again.")
    return values

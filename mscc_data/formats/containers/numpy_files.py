"""NumPy's `.npy` and `.npz`. A pickle is never read."""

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

_MOST_HEADER_BYTES = 10_000
_PICKLES = "pickled objects, which are never read"
_NpyReader = Callable[[np.dtype[Any], int, int], Array]


class _NpyHeader(msgspec.Struct, forbid_unknown_fields=True):
    descr: str | list[Any]
    fortran_order: bool
    shape: tuple[Annotated[int, msgspec.Meta(ge=0)], ...]


def _array(path: Path, file: IO[bytes], size: int, read: _NpyReader) -> Variable | str:
    """The array in a `.npy` file of `size` bytes or, unless it holds numbers, what it holds.

    The header is read as JSON: numpy uses `ast`, which two threads break in CPython 3.11.
    """
    version = file.read(8)[6:7]
    length = int.from_bytes(file.read(2 if version == b"\1" else 4), "little")
    text = file.read(min(length, _MOST_HEADER_BYTES)).decode("latin-1")
    text = re.sub(r",\s*(?=[)}])|(?<=\d)L", "", text).translate(str.maketrans("'()TF", '"[]tf'))
    try:
        header = msgspec.json.decode(text, type=_NpyHeader)
    except msgspec.DecodeError:
        raise MsccError(f"{path}: a NumPy header is damaged or cut short. Copy it again.") from None
    if not re.fullmatch(r"[<>|=]?(b1|[iu][1248]|f(2|4|8|16))", kind := str(header.descr)):
        return _PICKLES if "|O" in kind else f"values of the type {kind[:40]}"
    dtype, shape, start = np.dtype(kind), header.shape, file.tell()

    def load() -> Array:
        check_shape(path, shape)
        if size < (promised := start + math.prod(shape) * dtype.itemsize):
            raise MsccError(
                f"{path}: the header promises {promised:,} bytes, but the file has {size:,}. "
                "Copy the file again."
            )
        check_size(path, shape, dtype.itemsize, path.stat().st_size)
        values = read(dtype, start, math.prod(shape))
        return values.reshape(shape, order="F" if header.fortran_order else "C")

    return Variable(shape, load)


def npy(path: Path, file: IO[bytes]) -> Variable:
    """The one array of a `.npy` file."""

    def read(dtype: np.dtype[Any], start: int, count: int) -> Array:
        return np.asarray(np.memmap(path, dtype, "r", start, (count,)))

    if isinstance(found := _array(path, file, path.stat().st_size, read), str):
        raise MsccError(f"{path} holds {found}. Save a plain array of numbers with numpy.save.")
    return found


def npz(path: Path, archive: zipfile.ZipFile) -> dict[str, Variable]:
    """The arrays of numbers in an `.npz` file."""

    def read(member: zipfile.ZipInfo, dtype: np.dtype[Any], start: int, count: int) -> Array:
        values = np.empty(count, dtype)
        with archive.open(member) as file:
            file.seek(start)
            for part in np.array_split(values.view(np.uint8), 1 + values.nbytes // 2**22):
                if file.readinto(part) < part.size:  # type: ignore[attr-defined]
                    raise MsccError(f"{path}: {member.filename} is cut short. Copy it again.")
        return values

    found = {}
    for member in (member for member in archive.infolist() if member.filename.endswith(".npy")):
        with archive.open(member) as file:
            name = member.filename.removesuffix(".npy")
            found[name] = _array(path, file, member.file_size, functools.partial(read, member))
    variables = {name: item for name, item in found.items() if isinstance(item, Variable)}
    if not variables and _PICKLES in found.values():
        raise MsccError(f"{path} holds {_PICKLES}. Save plain arrays of numbers.")
    return variables

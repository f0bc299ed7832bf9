"""MATLAB's files up to version 7."""

import functools
import io
import re
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mscc_data.formats.containers.variable import Variable, in_memory
from mscc_data.formats.guards import check_size
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

_NUMBERS = re.compile(r"double|single|u?int\d+|logical")
_HEADER_BYTES, _MOST_BYTES = 128, 2**32
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_PARTS = {4: 4, **dict.fromkeys(range(6, 16), 4)}  # Of text and of numbers, by their class.
_Order = Literal["little", "big"]


def variables(path: Path) -> Iterator[tuple[str, Variable]]:
    """The file's arrays of numbers, and those in its structs unless it has a cube."""
    from scipy.io import whosmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        listed = whosmat(path, appendmat=False)
    has_cube = any(len(shape) >= 3 for _, shape, _ in listed)
    for place, (name, shape, kind) in enumerate(listed):
        if _NUMBERS.fullmatch(kind):
            yield name, Variable(shape, functools.partial(_load, path, place, name, shape))
        elif kind == "struct" and shape == (1, 1) and not has_cube:
            record = _load(path, place, name, shape)[0, 0]
            for key in getattr(getattr(record, "dtype", None), "names", None) or ():
                if isinstance(record[key], np.ndarray) and record[key].dtype.kind in "fiub":
                    yield f"{name}/{key}", in_memory(record[key])


def _load(path: Path, place: int, name: str, shape: tuple[int, ...]) -> Array:
    from scipy.io import loadmat

    check_size(path, shape, 4, path.stat().st_size)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        header = file.read(_HEADER_BYTES)
        is_version_4 = 0 in header[:4]
        source: Any = (
            path if is_version_4 else io.BytesIO(header + _checked(path, file, header, place))
        )
        values = loadmat(source, variable_names=[name], appendmat=False).get(name)
    if not isinstance(values, np.ndarray) or values.dtype.kind == "c":
        raise MsccError(f"{path}: {name} does not hold real numbers. Export it again.")
    return values


def _checked(path: Path, file: io.BufferedReader, header: bytes, place: int) -> bytes:
    """A variable's element, unpacked. scipy trusts its tags, and crashes on damaged ones."""
    order: _Order = "little" if header.endswith(b"IM") else "big"
    length = 0
    for _ in range(place + 1):
        file.seek(length, io.SEEK_CUR)
        tag = file.read(8)
        length = min(int.from_bytes(tag[4:], order), path.stat().st_size)
    element = tag + file.read(length)
    if int.from_bytes(tag[:4], order) == _COMPRESSED:
        stream = zlib.decompressobj()
        element = stream.decompress(memoryview(element)[8:], _MOST_BYTES)
    if not _is_sound(memoryview(element), order):
        raise MsccError(f"{path} is cut short or damaged. Copy it again.")
    return element


def _is_sound(elements: memoryview, order: _Order, is_matrix: bool = False) -> bool:
    parts = []
    while len(elements) >= 8:
        kind, length = (int.from_bytes(elements[start : start + 4], order) for start in (0, 4))
        start = 4 if kind >> 16 else 8  # A small element has its length in its tag.
        kind, length = (kind & 0xFFFF, kind >> 16) if kind >> 16 else (kind, length)
        content = elements[start : start + length]
        is_known = _is_sound(content, order, True) if kind == _MATRIX else kind in _PLAIN_TYPES
        if len(content) < length or not is_known:
            return False
        parts.append((kind, content))
        elements = elements[-(-(start + length) // 8) * 8 :]
    if not (is_matrix and parts):
        return True
    flags = int.from_bytes(parts[0][1][:4], order)
    needed = _PARTS.get(flags & 0xFF, 0)
    is_plain = len(parts) >= needed + bool(flags & 0x800) and all(k != _MATRIX for k, _ in parts)
    return len(parts) >= 3 and (is_plain or not needed) and _fits(parts[1][1], order, parts)


def _fits(sides: memoryview, order: _Order, parts: list[tuple[int, memoryview]]) -> bool:
    """Whether an array has room for as many entries as its sides promise."""
    lengths = np.frombuffer(sides[: len(sides) // 4 * 4], "<u4" if order == "little" else ">u4")
    return bool(lengths.prod(dtype=float) <= 2**16 + sum(8 + len(content) for _, content in parts))

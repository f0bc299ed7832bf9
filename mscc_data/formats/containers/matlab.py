"""Read the arrays of a MATLAB file up to version 7. Files of version 7.3 are read as HDF5.

scipy parses the files, but scipy trusts their structure and can crash the process on a damaged
file. This module therefore checks each variable before scipy loads it.

From version 5 on, a file is a header of 128 bytes and then one *element* for each variable. An
element is a *tag* of 8 bytes, which gives a data type and a length, and then its content, padded to
a multiple of 8 bytes. A variable's element has the type "matrix", and may be wrapped in an element
of the type "compressed". The content of a matrix is again a run of elements: the flags, the
dimensions, the name, and then the data.
"""

import functools
import io
import re
import warnings
import zlib
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from mscc_data.formats.containers.variable import Variable
from mscc_data.formats.guards import check_size
from mscc_data.numerics.types import Array
from mscc_data.runtime.errors import MsccError

_NUMERIC_CLASS_NAME = re.compile(r"double|single|u?int\d+|logical")
# The limits on size are checked as if every value took this many bytes.
_ASSUMED_ITEM_BYTES = 4

_HEADER_BYTES = 128
_TAG_BYTES = 8
_SMALL_TAG_BYTES = 4
_ALIGNMENT_BYTES = 8
_MAX_ELEMENT_BYTES = 2**32

# The data types of elements. The primitive types are the integers, the floats and Unicode text.
_MATRIX_TYPE = 14
_COMPRESSED_TYPE = 15
_PRIMITIVE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}

# The flags of a matrix give its class, and say whether its numbers are complex.
_CLASS_MASK = 0xFF
_COMPLEX_FLAG = 0x800
_TEXT_CLASS = 4
_NUMERIC_CLASSES = range(6, 16)
# Every matrix starts with three elements: its flags, its dimensions and its name.
_DESCRIPTIVE_ELEMENT_COUNT = 3
# A matrix may declare this many entries more than it has bytes.
_ENTRY_COUNT_ALLOWANCE = 2**16

_ByteOrder = Literal["little", "big"]


class _Element(NamedTuple):
    """An element of a MATLAB file, without its tag and its padding."""

    data_type: int
    content: memoryview


def is_version_4(first_bytes: bytes) -> bool:
    """Return whether a MATLAB file is of version 4, which starts with a small number, not text."""
    return 0 in first_bytes[:4]


def read_variables(path: Path) -> dict[str, Variable]:
    """List the numeric arrays of a MATLAB file.

    Returns
    -------
    dict
        The arrays by name. The numeric fields of structs are included as `struct/field`, unless
        the file has an array of three or more axes outside its structs. A struct has to be loaded
        as a whole, whereas the other arrays are loaded on demand.
    """
    from scipy.io import whosmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        listing = whosmat(path, appendmat=False)
    has_cube = any(len(shape) >= 3 for _, shape, _ in listing)
    variables = {}
    for index, (name, shape, class_name) in enumerate(listing):
        load = functools.partial(_load_variable, path, index, name, shape)
        if _NUMERIC_CLASS_NAME.fullmatch(class_name):
            variables[name] = Variable(shape, load)
        elif class_name == "struct" and shape == (1, 1) and not has_cube:
            variables |= _fields_as_variables(name, load()[0, 0])
    return variables


def _fields_as_variables(struct_name: str, record: Any) -> dict[str, Variable]:
    """Present each numeric field of a loaded struct as a variable named `struct_name/field`."""
    # scipy gives an empty struct no data type with fields.
    dtype = getattr(record, "dtype", None)
    field_names = getattr(dtype, "names", None) or ()
    variables = {}
    for field_name in field_names:
        value = record[field_name]
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            variables[f"{struct_name}/{field_name}"] = Variable.from_array(value)
    return variables


def _load_variable(path: Path, index: int, name: str, shape: tuple[int, ...]) -> Array:
    """Load the variable that is number `index` in the file, counting from 0."""
    from scipy.io import loadmat

    check_size(path, shape, _ASSUMED_ITEM_BYTES, path.stat().st_size)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        header = file.read(_HEADER_BYTES)
        source: Path | io.BytesIO
        if is_version_4(header):
            source = path
        else:
            # scipy is given a file in memory that holds nothing but the checked variable.
            byte_order: _ByteOrder = "little" if header.endswith(b"IM") else "big"
            source = io.BytesIO(header + _read_checked_element(path, file, index, byte_order))
        values = loadmat(source, variable_names=[name], appendmat=False).get(name)
    if not isinstance(values, np.ndarray) or values.dtype.kind == "c":
        raise MsccError(f"{path}: {name} does not hold real numbers. Export it again.")
    return values


def _read_checked_element(
    path: Path, file: io.BufferedReader, index: int, byte_order: _ByteOrder
) -> bytes:
    """Read, decompress and check element number `index`. `file` must stand after the header."""
    length = 0
    for _ in range(index + 1):
        file.seek(length, io.SEEK_CUR)  # Skip the content of the previous element.
        tag = file.read(_TAG_BYTES)
        length = min(int.from_bytes(tag[4:], byte_order), path.stat().st_size)
    element = tag + file.read(length)
    if int.from_bytes(tag[:4], byte_order) == _COMPRESSED_TYPE:
        decompressor = zlib.decompressobj()
        element = decompressor.decompress(memoryview(element)[_TAG_BYTES:], _MAX_ELEMENT_BYTES)
    if _parse_elements(memoryview(element), byte_order) is None:
        raise MsccError(f"{path} is cut short or damaged. Copy it again.")
    return element


def _parse_elements(data: memoryview, byte_order: _ByteOrder) -> list[_Element] | None:
    """Split bytes into elements. Return None if any element, at any depth, is damaged."""
    elements = []
    while len(data) >= _TAG_BYTES:
        data_type, length, content_start = _parse_tag(data, byte_order)
        content_end = content_start + length
        content = data[content_start:content_end]
        if data_type == _MATRIX_TYPE:
            is_intact = _is_matrix_intact(content, byte_order)
        else:
            is_intact = data_type in _PRIMITIVE_TYPES
        if len(content) < length or not is_intact:
            return None
        elements.append(_Element(data_type, content))
        padding = -content_end % _ALIGNMENT_BYTES
        data = data[content_end + padding :]
    return elements


def _parse_tag(data: memoryview, byte_order: _ByteOrder) -> tuple[int, int, int]:
    """Return the first element's data type, its length in bytes, and where its content starts."""
    first_word = int.from_bytes(data[:4], byte_order)
    # A "small" element has both its length (upper 16 bits) and its type in the first word.
    if small_length := first_word >> 16:
        return first_word & 0xFFFF, small_length, _SMALL_TAG_BYTES
    return first_word, int.from_bytes(data[4:8], byte_order), _TAG_BYTES


def _is_matrix_intact(content: memoryview, byte_order: _ByteOrder) -> bool:
    """Return whether a matrix has the elements that its flags and its dimensions call for."""
    elements = _parse_elements(content, byte_order)
    if elements is None:
        return False
    if not elements:
        return True  # An empty array may be stored as a matrix without content.
    if len(elements) < _DESCRIPTIVE_ELEMENT_COUNT:
        return False

    flags = int.from_bytes(elements[0].content[:4], byte_order)
    matrix_class = flags & _CLASS_MASK
    if matrix_class == _TEXT_CLASS or matrix_class in _NUMERIC_CLASSES:
        # Complex numbers have one element for their real parts, and one for their imaginary parts.
        data_element_count = 2 if flags & _COMPLEX_FLAG else 1
        if len(elements) < _DESCRIPTIVE_ELEMENT_COUNT + data_element_count:
            return False
        if any(element.data_type == _MATRIX_TYPE for element in elements):
            return False
    return _has_room_for_entries(elements, byte_order)


def _has_room_for_entries(elements: list[_Element], byte_order: _ByteOrder) -> bool:
    """Return whether a matrix has about one byte, or more, for each entry that it declares."""
    dimension_bytes = elements[1].content
    dtype = np.dtype("<u4" if byte_order == "little" else ">u4")
    whole_length = len(dimension_bytes) // dtype.itemsize * dtype.itemsize
    entry_count = np.frombuffer(dimension_bytes[:whole_length], dtype).prod(dtype=float)
    stored_bytes = sum(_TAG_BYTES + len(element.content) for element in elements)
    return bool(entry_count <= _ENTRY_COUNT_ALLOWANCE + stored_bytes)
